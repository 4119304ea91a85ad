"""What a repair or a service does to a unit. Throughout, q is the share of age that is kept."""

import dataclasses
import math
from collections.abc import Mapping
from typing import Any, ClassVar

from relfit.core import checks, guides
from relfit.core import math as xp
from relfit.core.domains import NON_NEGATIVE, POSITIVE, REAL, UNIT, Domain
from relfit.core.errors import ModelError
from relfit.core.fields import Parameter, parameter, part
from relfit.core.guides import Guide, Scales
from relfit.core.math import Array
from relfit.core.piece import Piece
from relfit.core.wording import listed

AGE, INTENSITY, BATHTUB = "age", "intensity", "bathtub"


class Rule(Piece):
    """Base of the rules. A simple one multiplies the last ``_memory`` stretches of age by ``_q``."""

    _acts_on: ClassVar[str | None] = AGE
    """What is reduced. None goes with anything."""
    _least = 0.0
    """The lowest q that is searched. Tied failures raise it above 0."""

    @property
    def _q(self) -> Array:
        return vars(self)["q"]

    @property
    def _memory(self) -> float:
        return math.inf

    def _effects(self) -> list["Rule"]:
        """The simple rules of which each event has one."""
        return [self]

    def _reach(self, events: Array) -> Array:
        """Roughly the virtual age after this many events, as a share of the real age."""
        q, renewed = self._q, xp.exprel(-events)
        if math.isinf(self._memory):
            return xp.exprel(xp.minimum(events * (q - 1), 200.0))
        return renewed + (1 - renewed) * q**self._memory

    def _structure(self) -> tuple[Any, ...]:
        return (*super()._structure(), self._least)


def _kept_share(rule: Rule, _: Scales) -> Guide:
    # Maxima often lie within a few percent of either end.
    return guides.share().changed(domain=Domain(rule._least, 1.0, True, True), scatter=3.0)


def q_parameter() -> Any:
    """Estimated in [0, 1]. A fixed number or ``rf.Bounded`` may go above 1, which is harmful."""
    return parameter(NON_NEGATIVE, _kept_share)


def check_memory(rule: Any) -> None:
    if rule.memory != math.inf:
        vars(rule)["memory"] = checks.whole("memory", rule.memory, least=1)


class Minimal(Rule):
    """As bad as old: the unit runs on at the age it had, so failures are a Poisson process.

    Examples
    --------
    >>> data = rf.Repairs(time=[10, 40, 70], end=100)
    >>> round(rf.fit(rf.Repairable(rf.Weibull(), repair=rf.repair.Minimal()), data).params["shape"], 3)
    0.839
    """

    _acts_on = None

    @property
    def _q(self) -> Array:
        return 1.0

    def _reach(self, events: Array) -> Array:
        return 1.0


class Perfect(Rule):
    """As good as new: the unit is replaced, so failures are a renewal process.

    Examples
    --------
    >>> model = rf.Repairable(rf.Exponential(rate=0.1), repair=rf.repair.Perfect())
    >>> round(rf.loglik(model, rf.Repairs(time=[4], end=10)), 4)
    -3.3026
    """

    _acts_on: ClassVar[str | None] = None

    @property
    def _q(self) -> Array:
        return 0.0


class Kijima1(Rule):
    """Undoes part of the wear since the last event: the virtual age ``v`` becomes ``v + q * gap``.

    Parameters
    ----------
    q : parameter
        The share of that wear that is kept: 0 removes all of it, and 1 none. It is estimated in
        [0, 1], unless ``rf.Bounded(0, 3)`` or the like allows harmful repair.

    Examples
    --------
    >>> rf.Repairable(rf.Weibull(), repair=rf.repair.Kijima1(q=rf.Bounded(0, 3)))
    rf.Repairable(rf.Weibull(), repair=rf.repair.Kijima1(q=rf.Bounded(0.0, 3.0)))
    """

    q: Parameter = q_parameter()
    _search_width = 12

    @property
    def _memory(self) -> float:
        return 1


class Kijima2(Rule):
    """Undoes part of all the wear: the virtual age ``v`` becomes ``q * (v + gap)``.

    Parameters
    ----------
    q : parameter
        The share of the age that is kept: 0 is as good as new, and 1 as bad as old. It is
        estimated in [0, 1], unless ``rf.Bounded(0, 3)`` or the like allows harmful repair.

    Examples
    --------
    >>> model = rf.Repairable(rf.Weibull(shape=2, scale=10), repair=rf.repair.Kijima2(q=0.5))
    >>> round(rf.loglik(model, rf.Repairs(time=[10], end=20)), 4)
    -4.6094
    """

    q: Parameter = q_parameter()
    _search_width = 12


class ARA(Rule):
    """Arithmetic reduction of age: the wear of the last ``memory`` gaps is multiplied by ``q``.

    Parameters
    ----------
    q : parameter
        As in ``Kijima2``. Doyen and Gaudoin's efficiency is ``1 - q``.
    memory : int or math.inf
        1 gives ``Kijima1``, and infinity ``Kijima2``.

    Examples
    --------
    >>> rf.repair.ARA(q=0.3, memory=2)
    rf.repair.ARA(q=0.3, memory=2)
    """

    q: Parameter = q_parameter()
    memory: float = math.inf
    _search_width = 12
    _validate = check_memory

    @property
    def _memory(self) -> float:
        return self.memory


class ARI(ARA):
    """Arithmetic reduction of intensity: its rise over the last ``memory`` gaps is multiplied by ``q``.

    The unit keeps its age, so ``q = 0`` is not renewal. The baseline's hazard should not fall.

    Parameters
    ----------
    q : parameter
        The share of the intensity that is kept.
    memory : int or math.inf

    Examples
    --------
    >>> model = rf.Repairable(rf.Weibull(shape=2, scale=10), repair=rf.repair.ARI(q=0.5))
    >>> round(rf.loglik(model, rf.Repairs(time=[10], end=20)), 4)
    -4.6094
    """

    _acts_on = INTENSITY

    def _reach(self, events: Array) -> Array:
        return 1.0


class SincePM(Rule):
    """A service that undoes part of the wear since the last such service, whatever failed between.

    Parameters
    ----------
    q : parameter
        The share of that wear that is kept.

    Examples
    --------
    >>> rf.Repairable(rf.Weibull(), pm=rf.repair.SincePM())
    rf.Repairable(rf.Weibull(), pm=rf.repair.SincePM())
    """

    q: Parameter = q_parameter()
    _search_width = 12


def _ratio(_: Any, scales: Scales) -> Guide:
    return Guide(slope=1 / (1 + scales.extra["failures per unit"]), prior=guides.Normal(2.0))


class Geometric(Perfect):
    """Lam's geometric process: each repair renews the unit, which then ages ``ratio`` times as fast.

    Parameters
    ----------
    ratio : parameter
        Above 1, runs shorten and failures pile up within a finite time.

    Examples
    --------
    >>> rf.repair.Geometric(ratio=1.1)
    rf.repair.Geometric(ratio=1.1)
    """

    ratio: Parameter = parameter(POSITIVE, _ratio)
    _acts_on = AGE


_MINIMAL, _PERFECT = Minimal(), Perfect()


class Chance(Rule):
    """Base of the rules under which each repair is either minimal or perfect."""

    _search_width = 4

    def _effects(self) -> list[Rule]:
        return [_MINIMAL, _PERFECT]

    def _log_chances(self, age: Array) -> tuple[Array, Array]:
        """Of a minimal and of a perfect repair at this virtual age."""
        raise NotImplementedError


class BrownProschan(Chance):
    """Each repair is perfect with probability ``p``, and otherwise minimal.

    The data's ``type`` may be "perfect" or "minimal". Where it is empty or absent, both are summed over.

    Parameters
    ----------
    p : parameter
        The chance of a perfect repair, so it runs opposite to ``q``: 1 is as good as new.

    Examples
    --------
    >>> model = rf.Repairable(rf.Weibull(shape=2.4, scale=10), repair=rf.repair.BrownProschan(p=0.35))
    >>> round(rf.loglik(model, rf.Repairs(time=[7.5, 12, 19.5, 22, 27.5], end=30)), 4)
    -12.9377
    """

    p: Parameter = parameter(UNIT, lambda *_: guides.share())

    def _log_chances(self, age: Array) -> tuple[Array, Array]:
        return xp.log1p(-self.p), xp.log(self.p)

    def _reach(self, events: Array) -> Array:
        return xp.exprel(-events * self.p)


def _per_age(_: Any, scales: Scales) -> Guide:
    return guides.effect(xp.sqrt(1 + scales.extra["failures per unit"]) / scales.age)


class BlockBorgesSavits(Chance):
    """``BrownProschan`` with log odds of a perfect repair of ``intercept + slope * age``.

    Parameters
    ----------
    intercept, slope : parameter
        The age is that since the last perfect repair. The slope usually needs recorded types.

    Examples
    --------
    >>> rf.repair.BlockBorgesSavits(intercept=-2, slope=0.15)
    rf.repair.BlockBorgesSavits(intercept=-2.0, slope=0.15)
    """

    intercept: Parameter = parameter(REAL, lambda *_: guides.effect(sd=2.0).changed(scatter=1.5))
    slope: Parameter = parameter(REAL, _per_age)

    def _log_chances(self, age: Array) -> tuple[Array, Array]:
        odds = self.intercept + self.slope * age
        return xp.log_sigmoid(-odds), xp.log_sigmoid(odds)

    def _reach(self, events: Array) -> Array:
        return xp.exprel(-events / 2)


class ByType(Rule):
    """A rule of its own for each recorded type of repair or service.

    Parameters
    ----------
    rules : dict
        A rule for each word in the data's ``type``. Parameters are named as ``repair.major.q``.
    shares : dict, optional
        How often each type occurs, for simulations and forecasts. A fit takes them from its data.

    Examples
    --------
    >>> rf.repair.ByType({"major": rf.repair.Kijima2(), "minor": rf.repair.Minimal()})
    rf.repair.ByType({'major': rf.repair.Kijima2(), 'minor': rf.repair.Minimal()})
    """

    rules: dict[str, Rule] = part(Rule, kw_only=False)
    shares: Any = dataclasses.field(default=None)

    def _validate(self) -> None:
        if not isinstance(self.rules, dict) or not self.rules or not all(isinstance(n, str) and n for n in self.rules):
            raise ModelError("ByType takes a dict of rules by name, such as {'major': rf.repair.Kijima2()}.")
        if len({name.casefold() for name in self.rules}) < len(self.rules):
            raise ModelError(f"The types {listed(self.rules)} must differ in more than letter case.")
        if any(isinstance(rule, Chance | ByType) for rule in self.rules.values()):
            raise ModelError("Each type needs one definite effect, such as Kijima2(), Minimal() or Perfect().")
        vars(self)["rules"] = dict(self.rules)
        if self.shares is None:
            return
        if not isinstance(self.shares, Mapping) or set(self.shares) != set(self.rules):
            raise ModelError(f"'shares' must be a dict with the keys {listed(self.rules)}.")
        vars(self)["shares"] = {name: checks.number(name, self.shares[name]) for name in self.rules}
        if abs(sum(self.shares.values()) - 1) > 1e-9:
            raise ModelError(f"'shares' must sum to 1, not {sum(self.shares.values()):g}.")

    def _effects(self) -> list[Rule]:
        return list(self.rules.values())

    def _reach(self, events: Array) -> Array:
        return len(self.rules) / sum(1 / rule._reach(events) for rule in self.rules.values())

    def _structure(self) -> tuple[Any, ...]:
        return type(self), tuple((name, rule._structure()) for name, rule in self.rules.items())
