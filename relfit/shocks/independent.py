"""Shocks that act independently of one another, and the two models in which each kills at once or not at all."""

from collections.abc import Iterator
from typing import Any, ClassVar

import numpy as np

from relfit.core import math as xp
from relfit.core.diagnostics import Diagnostic
from relfit.core.fields import Parameter, part
from relfit.core.math import Array
from relfit.data.shocks import Shocks
from relfit.lifetimes.base import Lifetime, Stratum
from relfit.lifetimes.standard import Lognormal
from relfit.shocks import arrivals
from relfit.shocks.base import PowerLawShocks
from relfit.shocks.history import History
from relfit.shocks.mechanism import State
from relfit.shocks.numerics import LOG_SCORE_WEIGHTS, SCORES, at_score, has_symbolic_quantile


class Independent(PowerLawShocks):
    """The cumulative hazard is the mean number of shocks that have proved fatal."""

    def _log_exposed(self, start: Array, further: Array) -> Array:
        """The log of that number for an average unit, among the shocks in the ``further`` after ``start``."""
        raise NotImplementedError

    def _log_threat(self, age: Array) -> Array:
        """The log hazard of an average unit."""
        raise NotImplementedError

    @property
    def _follows_rate(self) -> bool:
        return self.exposure is None

    def _log_exposed_by(self, age: Array) -> Array:
        return self._in_parts(type(self)._log_exposed, 0.0, age)

    def _cumulative_hazard(self, age: Array) -> Array:
        return -self._law._log_moment(0, self._log_exposed_by(age))

    def _log_hazard(self, age: Array) -> Array:
        own = self._in_parts(type(self)._log_threat, age)
        return own if self.exposure is None else own + self.exposure._log_mean(0, self._log_exposed_by(age))

    def _onward(self, log: History, further: Array) -> Array:
        return -self._log_escaping(log, self._in_parts(type(self)._log_exposed, log.end, further))

    def _strata(self) -> list[Stratum]:
        return [Stratum("", 0.0, self._replace(exposure=None), self.exposure)]


class _Sudden(Independent):
    """A shock kills at once, or leaves no trace."""

    _time_nodes: ClassVar[int]

    @property
    def _ageless(self) -> bool:
        raise NotImplementedError

    def _log_kill(self, age: Array, size: Array = None) -> Array:
        """The log chance that a shock kills, averaged over sizes if there are none."""
        raise NotImplementedError

    def _log_spare(self, age: Array, size: Array = None) -> Array:
        raise NotImplementedError

    def _log_exposed(self, start: Array, further: Array) -> Array:
        if self._ageless:
            return self._log_count(start, further) + self._log_kill(np.zeros(1))
        return self._over_shocks(lambda age, _: self._log_kill(age), start, further, self._time_nodes)

    def _log_threat(self, age: Array) -> Array:
        return self._log_rate(xp.log(age)) + self._log_kill(np.zeros(1) if self._ageless else age)

    def _age_at(self, total: Array) -> Array:
        if not self._ageless:
            return super()._age_at(total)
        log_count = self._law._log_exposure(total) - self._log_kill(np.zeros(1))
        return np.where(total > 0, np.exp((log_count - np.log(self.rate)) / self.power), 0.0)

    def _reads_each_shock(self, sized: bool) -> bool:
        return not self._ageless

    def _log_spared(self, log: History) -> Array:
        if self._ageless and log.size is None:
            return arrivals.times(log.count, self._log_spare(np.zeros(1)))
        return log.total(self._log_spare(log.age, log.size))

    def _log_fatal(self, log: History) -> Array:
        return self._log_spared(log) + self._log_kill(np.zeros(1) if self._ageless else log.end, log.blow)


class Extreme(_Sudden):
    """Each shock kills with a chance ``p``, or leaves no trace.

    At age t a shock is survived with a chance of ``(1 - p) * exp(-ageing * t)``. Lifetimes alone
    tell only ``p * rate``.

    Parameters
    ----------
    rate, power : parameter
        The mean number of shocks by age t is ``rate * t**power``.
    exposure : frailty law, optional
        The law of an unseen factor on each unit's shock rate.
    p : parameter
        The chance that a shock kills a new unit.
    ageing : parameter
        How fast that chance grows with age.

    Examples
    --------
    >>> model = rf.shocks.Extreme(rate=2, p=0.05)
    >>> model.survival(10).round(4)
    np.float64(0.3679)
    >>> log = rf.simulate(model, 300, end=10, log="unit", seed=1)
    >>> round(rf.fit(rf.shocks.Extreme(), log).params["p"], 2)
    0.05
    """

    p: Parameter = arrivals.chance_parameter()
    ageing: Parameter = arrivals.per_shock_parameter()
    _time_nodes = 65

    @property
    def _ageless(self) -> bool:
        return xp.is_constant(self.ageing, 0)

    @property
    def _nodes(self) -> int:  # type: ignore[override]
        return 1 if self._ageless else self._time_nodes

    def _log_spare(self, age: Array, size: Array = None) -> Array:
        return xp.log1p(-self.p) - self.ageing * age

    def _log_kill(self, age: Array, size: Array = None) -> Array:
        return xp.log(self.p - (1 - self.p) * xp.expm1(-self.ageing * age))

    def _strike(self, state: State, age: np.ndarray, size: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        return (rng.random(age.shape) < self.p) | (rng.exponential(size=age.shape) < self.ageing * age)

    def _limits(self, form: str) -> Iterator[tuple[list[str], int, str]]:
        if form == "lifetimes":
            if self._ageless:
                yield self._among("rate", "p"), 1, "the rate of fatal shocks, p times rate"
            yield self._among("power", "ageing"), 1, "that the hazard changes, not whether the unit or the shocks do"

    def _diagnose(self, data: Any, unfitted: Any) -> list[Diagnostic]:
        # With one of rate and p given, this is a plain Weibull law and claims no more.
        return [d for d in super()._diagnose(data, unfitted) if d.code != "mechanism" or not unfitted._ageless]


class StrengthLaws(PowerLawShocks):
    """Shocks of random size, against a random strength that may decline with age."""

    size: Lifetime = part(Lifetime, default=Lognormal(mu=None, sigma=None))
    strength: Lifetime = part(Lifetime, default=Lognormal(mu=None, sigma=None))
    decline: Parameter = arrivals.slow_parameter(0.0)

    @property
    def _ageless(self) -> bool:
        return xp.is_constant(self.decline, 0)

    @property
    def _reads_sizes(self) -> bool:
        return True

    @property
    def _symbolic(self) -> bool:  # type: ignore[override]
        return has_symbolic_quantile(self.strength)

    def _symbolic_with_log(self, sized: bool) -> bool:
        return sized or self._symbolic

    def _reads_each_shock(self, sized: bool) -> bool:
        return not self._ageless

    def _growth(self, age: Array) -> Array:
        """How much larger a shock is at this age, against the strength that is left."""
        return 1.0 if self._ageless else xp.exp(xp.minimum(self.decline * age, 300.0))

    def _log_exceeds(self, strength: Array, age: Array) -> Array:
        """The log chance that a shock is too much for a unit that had this strength when new."""
        return self.size._log_survival(xp.maximum(strength / self._growth(age), arrivals.TINY))

    def _log_withstands(self, strength: Array, age: Array) -> Array:
        return self.size._log_failed(xp.maximum(strength / self._growth(age), arrivals.TINY))

    def _strengths(self, *beside: Array) -> tuple[Array, Array]:
        """Quadrature nodes over the strength, and their log weights."""
        scores, log_weights = (xp.nodes(own, self._template(), *beside) for own in (SCORES, LOG_SCORE_WEIGHTS))
        return at_score(self.strength, scores), log_weights


class Fragility(StrengthLaws, _Sudden):
    """The chance that a shock kills rises with its size, along a fragility curve.

    The curve is the distribution function of ``strength``, which is drawn anew at every shock, so
    surviving a large shock says nothing about a unit. For a strength that lasts, see ``StressStrength``.

    Parameters
    ----------
    rate, power, exposure
        As in ``Extreme``.
    size, strength : Lifetime
        The laws of a shock's size and of the size that kills, as any lifetime family.
    decline : parameter
        Strength falls as ``exp(-decline * age)``.

    Examples
    --------
    >>> laws = {"size": rf.Lognormal(mu=0, sigma=0.4), "strength": rf.Lognormal(mu=1, sigma=0.3)}
    >>> rf.shocks.Fragility(rate=2, **laws).hazard(5).round(4)
    np.float64(0.0455)
    """

    _time_nodes = 257

    @property
    def _both_lognormal(self) -> bool:
        return isinstance(self.size, Lognormal) and isinstance(self.strength, Lognormal)

    @property
    def _nodes(self) -> int:  # type: ignore[override]
        return 1 if self._ageless else self._time_nodes * self._nodes_with_log(False)

    def _nodes_with_log(self, sized: bool) -> int:
        return 1 if sized or self._ageless or self._both_lognormal else len(SCORES)

    def _margin(self, age: Array) -> Array:
        size, strength = vars(self)["size"], vars(self)["strength"]
        return (strength.mu - self.decline * age - size.mu) / xp.sqrt(size.sigma**2 + strength.sigma**2)

    def _log_kill(self, age: Array, size: Array = None) -> Array:
        if size is not None:
            return self.strength._log_failed(size * self._growth(age))
        if self._both_lognormal:
            return xp.log_ndtr(-self._margin(age))
        strengths, log_weights = self._strengths(age)
        return xp.logsumexp(log_weights + self._log_exceeds(strengths, age))

    def _log_spare(self, age: Array, size: Array = None) -> Array:
        if size is not None:
            return self.strength._log_survival(size * self._growth(age))
        if self._both_lognormal:
            return xp.log_ndtr(self._margin(age))
        strengths, log_weights = self._strengths(age)
        return xp.logsumexp(log_weights + self._log_withstands(strengths, age))

    def _strike(self, state: State, age: np.ndarray, size: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        return size * self._growth(age) > self.strength._draw(rng, age.shape)

    def _limits(self, form: str) -> Iterator[tuple[list[str], int, str]]:
        if form == "sizes":
            return
        laws = [name for name in self._among("size", "strength") if ".coef." not in name]
        if form == "lifetimes" and self._ageless:
            yield self._among("rate") + laws, 1, "the rate of fatal shocks"
        told = "the chance that an average shock kills" + ("" if self._ageless else " and its trend")
        yield laws + self._among("decline"), 1 if self._ageless else 2, told
        if form == "lifetimes":
            yield self._among("power", "decline"), 1, "that the hazard changes, not whether the unit or the shocks do"

    def _obstacle(self, data: Any) -> str | None:
        if self._form(data) == "sizes" and len(self._among("strength")) > 1 and _separated(data):
            return (
                "Every fatal shock was larger than every shock that was survived, so the fragility curve steepens "
                "without limit. Fix its spread, as in strength=rf.Lognormal(sigma=0.3), or give that a prior."
            )
        return super()._obstacle(data)


def _separated(data: Shocks) -> bool:
    size = data._each_shock()[2]
    assert size is not None
    fatal = np.isin(np.arange(len(size)), (np.cumsum(data._met) - 1)[data.fatal])
    return bool(fatal.any() and size[fatal].min() >= size[~fatal].max(initial=0))
