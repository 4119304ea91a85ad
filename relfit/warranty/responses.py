"""How each kind of unit responds to shocks that are given: its chance of being alive after them."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any, Self

import numpy as np
from scipy import special

from relfit.core import math as xp
from relfit.core.errors import ModelError
from relfit.core.math import Array
from relfit.degradation import wrappers
from relfit.degradation.record import Record
from relfit.degradation.running import RESTART
from relfit.lifetimes.base import Lifetime
from relfit.lifetimes.competing import CompetingRisks
from relfit.lifetimes.scaled import unchecked
from relfit.shocks import Extreme, Fragility, Recovery, Renewal, StressStrength, Susceptible, Vulnerable
from relfit.shocks.branches import branches, check, shock_models
from relfit.shocks.history import History
from relfit.shocks.models.lingering import Lingering
from relfit.shocks.numerical.integrals import at_score

_SCORES = np.linspace(-5.5, 5.5, 23)
"""The normal scores of a unit's own trait, such as its strength, that stand for all."""
_SHARES = np.exp(-(_SCORES**2) / 2) / np.exp(-(_SCORES**2) / 2).sum()
_CUTS = special.ndtr(np.r_[-np.inf, np.arange(-4.0, 1.6, 0.5), np.inf])
INDEPENDENT = "To give each unit shocks of its own, which narrows the intervals, set common_shocks=False."


@dataclass(frozen=True)
class Kind:
    """Units that respond alike. Arrays broadcast to ``(paths, rows)``."""

    log_weight: Array
    """Among new units."""
    struck: Any
    """Its ``_log_spared(log)`` is the chance of outliving a log. None for units that shocks do not harm."""
    others: tuple[Lifetime, ...] = ()
    """Failure modes that have nothing to do with the shocks."""
    read: bool = False
    """Whether this is the kind of the units that have readings, and of no others."""

    @property
    def memory(self) -> int | None:
        """How many of the latest shocks decide whether the last of them kills; None if all may."""
        if self.struck is None or isinstance(self.struck, Extreme | Fragility | Renewal | Strengths):
            return 1
        return 2 if isinstance(self.struck, Recovery | Vulnerable) else None

    @property
    def lingers(self) -> bool:
        return isinstance(self.struck, Lingering)

    @property
    def fails_between(self) -> bool:
        return bool(self.others) or (self.memory is None and self.struck._kills_between_shocks)

    @property
    def stays_new(self) -> bool:
        """Whether a working unit is as good as a new one."""
        return self.memory == 1 and not self.others and getattr(self.struck, "_ageless", True)


def lingering(model: Any, log: History) -> Array:
    """The log chance of being spared, apart from shocks that kill at once, which a repair undoes."""
    return log.total(model._log_unharmed(model._lags(log), log.age, log.size)) - model.background * log.end


def at_once(model: Any, log: History) -> Array:
    """The rest of that chance."""
    return log.total(model._log_passes(log.age, log.size))


def _wear(model: Any) -> Any:
    return next((process for process in wrappers.processes(model) if hasattr(process, "shock_rate")), None)


def has_shocks(model: Any) -> bool:
    return bool(shock_models(model)) or _wear(model) is not None


def remembers(model: Any) -> bool:
    """Whether a shock that a unit survives changes what later ones do to it."""
    traceless = Extreme | Fragility | Susceptible | StressStrength
    return _wear(model) is not None or any(not isinstance(own, traceless) for own in shock_models(model))


def check_common(model: Any) -> None:
    """Refuse a model that does not say what it means for units to meet the same shocks."""
    process = _wear(model)
    if isinstance(model, Lifetime) and process is None:
        try:
            return check(model, shared=True)
        except ModelError as error:
            raise ModelError(f"This model cannot be forecast under common shocks. {error}") from None
    modes = list(model.modes.values()) if isinstance(model, CompetingRisks) else [model]
    if process is None or not process._takes_log or [mode for mode in modes if has_shocks(mode)] != [process]:
        raise ModelError(
            "Common shocks need a model of rf.shocks, or rf.degradation.ShockWear alone or as one mode of "
            f"rf.CompetingRisks. {INDEPENDENT}"
        )
    return None


def source_of(model: Any) -> Any:
    """The shock model whose arrivals and sizes the fleet meets."""
    process = _wear(model)
    if process is None:
        return shock_models(model)[0]
    return unchecked(Extreme, rate=process.shock_rate, power=process.shock_power, exposure=None, p=0.0, ageing=0.0)


def kinds_of(model: Any, readings: Any, *, repaired: bool, sized: bool) -> list[Kind]:
    """The kinds of a model whose covariates are applied. ``readings`` has a unit for each row, if any has some.

    A unit that is ``repaired`` keeps its own trait, so each value of that is a kind. Otherwise one
    formula averages over them.
    """
    process = _wear(model)
    if process is not None:
        others = tuple(mode for mode in getattr(model, "modes", {}).values() if not has_shocks(mode))
        return [replace(kind, others=others) for kind in _kinds_of_wear(process, readings, repaired)]
    found = []
    for branch in branches(model):
        own = [(0.0, None if branch.immune else branch.model)]
        own = _traits(branch.model, sized) or own if repaired and not branch.immune else own
        found += [Kind(branch.log_weight + log_weight, struck, branch.others) for log_weight, struck in own]
    return found


def _traits(model: Any, sized: bool) -> list[tuple[float, Any]]:
    if isinstance(model, Susceptible):
        fixed = {"rate": model.rate, "power": model.power, "exposure": None, "ageing": 0.0}
        chances = (np.minimum(special.betaincinv(*model._shapes, special.ndtr(z)), 1 - 1e-12) for z in _SCORES)
        return [(np.log(share), unchecked(Extreme, p=p, **fixed)) for share, p in zip(_SHARES, chances, strict=True)]
    if not isinstance(model, StressStrength):
        return []
    if sized:
        return [(np.log(b - a), Strengths(model, a, b)) for a, b in pairwise(_CUTS)]
    levels = zip(_SHARES, special.ndtr(_SCORES), strict=True)
    return [(np.log(share), Strengths(model, level, level)) for share, level in levels]


@dataclass(frozen=True)
class Strengths:
    """The units between two quantiles of strength, which are equal if each unit feels a size of its own."""

    model: Any
    low: float
    high: float
    proven: Array = 0.0
    """The quantiles are of the strengths above this one."""

    _ageless = False

    def _map_draws(self, function: Callable[[Array], Array]) -> Self:
        return replace(self, model=self.model._map_draws(function), proven=function(self.proven))

    def _reads_each_shock(self, sized: bool) -> bool:
        return sized or not self.model._ageless

    def _log_spared(self, log: History) -> Array:
        law = self.model.strength
        if log.size is None:
            return self.model._log_withstood(at_score(law, special.ndtri(self.low)), log)
        below = -np.expm1(law._hazard_to(np.asarray(self.proven)) - law._hazard_to(self.model._proven(log)))
        return np.log(np.clip((self.high - below) / (self.high - self.low), 0.0, 1.0))

    def _hazard_to(self, age: Array) -> Array:
        """The mean number of shocks by this age that are too much for the middle strength."""
        middle = at_score(self.model.strength, special.ndtri((self.low + self.high) / 2))
        return np.exp(self.model._log_exposed(middle + 0 * age, 0.0, age))


@dataclass(frozen=True)
class _Worn:
    """A process of wear and jumps, from new or from each unit's last reading."""

    process: Any

    _kills_between_shocks = property(lambda self: not xp.is_constant(self.process.shape, 0))

    def _map_draws(self, function: Callable[[Array], Array]) -> Self:
        state = {name: getattr(self.process, name) for name in RESTART}
        changed = {name: function(value) for name, value in state.items() if value is not None}
        return replace(self, process=self.process._map_draws(function)._replace(**changed))

    def _reads_each_shock(self, sized: bool) -> bool:
        return False

    def _log_spared(self, log: History) -> Array:
        own = self.process
        logged = own._replace(_known=own._known + log.count, _logged_to=log.end, _record=Record({}, log="shared"))
        return logged._log_survival(log.end) + special.xlog1py(log.count, -own.p)

    def _hazard_to(self, age: Array) -> Array:
        return self.process._hazard_to(age)


def _kinds_of_wear(process: Any, readings: Any, repaired: bool) -> list[Kind]:
    kinds = [Kind(0.0, _Worn(process))]
    if repaired and len(process._strata()) > 1:
        units = [process._unit_at(score) for score in _SCORES]
        whole = xp.log_sum([log_density for log_density, _ in units])
        kinds = [Kind(log_density - whole, _Worn(own)) for log_density, own in units]
    return kinds if readings is None else [*kinds, Kind(-np.inf, _Worn(readings(process)), read=True)]
