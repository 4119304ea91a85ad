"""Units whose own readings or shock logs say more than their age does."""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from relfit.core.data import Data
from relfit.core.diagnostics import Diagnostic
from relfit.core.fields import part
from relfit.core.math import Array
from relfit.core.posterior import Posterior
from relfit.data.lifetimes import Lifetimes
from relfit.data.shocks import Shocks
from relfit.lifetimes.base import Lifetime
from relfit.lifetimes.scaled import unchecked
from relfit.warranty.first_failure import FirstFailure
from relfit.warranty.fleet import Fleet, first_alike, joined
from relfit.warranty.installed import fleet_from, left_out
from relfit.warranty.minimal_repair import MinimalRepair
from relfit.warranty.policies import Policy
from relfit.warranty.renewal import Renewed
from relfit.warranty.responses import remembers
from relfit.warranty.sources import Source
from relfit.warranty.stepping import Stepped
from relfit.warranty.tabled import gatherer

_KNOTS = np.linspace(0, 1, 33)
_WEAR_STAYS = Diagnostic(
    "repeats_assumed",
    "A free repair is minimal here: it leaves each unit's wear or damage in place, so a worn unit claims again and "
    "again. If a repair fits a new part, price rf.warranty.FreeReplacement.",
)
_CLASS_FORGOTTEN = Diagnostic(
    "approximation",
    "Units differ unseen under this model. Each is judged by its own record so far, but its coming claims are not "
    "taken as further signs that it is weak, so repeat claims and their spread are too low. A fleet given as a table "
    "of ages allows for them, and refunds and replacements do not depend on them.",
)


class _Watched(Lifetime):
    """The life of each row from now on, given its record."""

    base: Lifetime = part(Lifetime)
    ahead: Callable[[np.ndarray], np.ndarray]

    def _hazard_to(self, age: Array) -> Array:
        return self.ahead(age)


@dataclass
class Records:
    """The running units of degradation or shock data. The fleet's column ``_record`` says which is which."""

    data: Any
    fleet: Fleet
    found: list[Diagnostic]

    def units(self, model: Any) -> Any:
        """The running units as this model reads them; None if it does not."""
        recorder = model._recorder(self.data)
        return recorder._records_fleet(model, self.data) if _reads(recorder) else None

    def cautions(self, posterior: Posterior, policy: Policy) -> list[Diagnostic]:
        """What free repair means for units that have shocks or wear of their own."""
        if policy._action != "repair" or not self.fleet.recorded.any():
            return []
        lives = [m.point._given(m.point._design(self.fleet.columns[:1])) for m in posterior.members]
        wears = not isinstance(self.data, Shocks) or any(map(remembers, lives))
        strata = [life._strata() for life in lives if isinstance(life, Lifetime)]
        return [_WEAR_STAYS] * wears + [_CLASS_FORGOTTEN] * any(len(own) > 1 or bool(own[0].law) for own in strata)

    def source(self, model: Any, policy: Policy, fleet: Fleet) -> Source | None:
        """None where no row has a record that this model can use."""
        own = np.flatnonzero(fleet.recorded)
        if not len(own) or (units := self.units(model)) is None:
            return None
        own, population = own[np.argsort(fleet.record[own])], model._given(model._design(fleet.columns))
        units = units.rows(fleet.record[own])
        remaining = units.ahead(model) if hasattr(units, "ahead") else functools.partial(units.log_survival, model)

        def ahead(age: np.ndarray) -> np.ndarray:
            further = np.maximum(age - fleet.now, 0.0)[own]
            known = -np.atleast_2d(remaining(further))
            total = np.zeros((len(known), len(fleet))) + (0.0 if len(own) == len(fleet) else population._hazard_to(age))
            total[:, own] = np.where(further > 0, np.maximum(known, 0.0), 0.0)
            return total

        life = unchecked(_Watched, base=model, ahead=ahead)
        if policy._first_only:
            return FirstFailure(life, policy, fleet)
        if policy._action == "repair" and not (policy.renewing or policy._capped):
            return MinimalRepair(life, policy, fleet)
        return OwnRecords(life, policy, fleet, population)


def _reads(recorder: Any) -> bool:
    return hasattr(recorder, "_records_fleet")


def own_records(posterior: Posterior, given: Any, policy: Policy) -> Records | None:
    """The fleet of readings or shock logs, if that is what was given, alone or in a list."""
    items = list(given) if isinstance(given, list | tuple) else [given]
    lives = [member.point for member in posterior.members if isinstance(member.point, Lifetime)]
    logs = [item for item in items if isinstance(item, Data) and not isinstance(item, Lifetimes)]
    read = [(data, life) for data in logs for life in lives if _reads(life._recorder(data))]
    if not read:
        return None
    data, point = read[0]
    alive = point._recorder(data)._records_fleet(point, data)
    count = getattr(alive, "count", np.ones(len(alive)))
    if isinstance(data, Shocks) and data.shared:
        # Units that started and ended together have met the same shocks.
        needed = (alive.columns[name] for member in lives for piece in member._walk() for name in piece._covariates())
        count = np.bincount(first_alike([data._start[alive.index], alive.age, *needed], len(alive)), count, len(alive))
    fleet = Fleet.of(alive.age, count, columns=alive.columns.assign(_record=np.arange(len(alive))))
    others = items[: (place := [item is data for item in items].index(True))] + items[place + 1 :]
    found = left_out(alive.gone, policy)
    if others:
        more, said = fleet_from(others, policy, posterior.time_unit, posterior)
        fleet, found = joined(fleet, more), found + said
    return Records(data, fleet, found)


@dataclass
class OwnRecords(Stepped):
    """Simulates from a table of each row's own hazard."""

    spare: Any

    @property
    def span(self) -> np.ndarray:
        """How far ahead the table reaches."""
        endless = self.policy.renewing and self.policy._action == "repair"
        if endless:
            most = self.policy.max_length or self.policy.length * (self.policy.max_claims or 20)
            return np.maximum(most - self.fleet.now, self.window)
        return self.window

    @functools.cached_property
    def table(self) -> np.ndarray:
        totals = [self.model._hazard_to(self.fleet.now + self.span * knot) for knot in _KNOTS]
        return np.maximum.accumulate([np.broadcast_to(np.fmin(v - totals[0], 1e6), self.shape) for v in totals])

    @functools.cached_property
    def _spares(self) -> Any:
        return gatherer(self.spare, self.policy.length)

    def chance(self) -> np.ndarray:
        return -np.expm1(-self.model._hazard_over(self.fleet.now, self.window))

    def units(self, draw: np.ndarray, row: np.ndarray, rng: np.random.Generator) -> "_Tabulated":
        spare = None if self.policy._action == "repair" else self._spares(draw, row)
        return _Tabulated(self.table[:, draw, row], self.span[row], np.zeros(len(row)), spare, rng)


@dataclass
class _Tabulated:
    """Units on their own tabulated hazard, until they are replaced."""

    table: np.ndarray
    span: np.ndarray
    time: np.ndarray
    spare: Any
    rng: np.random.Generator
    renewed: Renewed | None = None

    def _total(self, time: np.ndarray) -> np.ndarray:
        position = np.clip(time / np.maximum(self.span, 1e-300), 0, 1) * (len(_KNOTS) - 1)
        knot, each = np.minimum(position.astype(int), len(_KNOTS) - 2), np.arange(len(time))
        return self.table[knot, each] + (position - knot) * (self.table[knot + 1, each] - self.table[knot, each])

    def fail(self, window: np.ndarray, certain: bool) -> np.ndarray:
        if self.renewed is not None:
            return self.renewed.fail(window, certain)
        start, each = self._total(self.time), np.arange(len(window))
        room = self._total(self.time + window) - start
        needed = -np.log1p(self.rng.random(len(window)) * (np.expm1(-room) if certain else -1.0))
        knot = np.clip((self.table < start + needed).sum(axis=0), 1, len(_KNOTS) - 1)
        low, high = self.table[knot - 1, each], self.table[knot, each]
        time = (knot - 1 + (start + needed - low) / np.maximum(high - low, 1e-300)) / (len(_KNOTS) - 1) * self.span
        return np.where(needed <= room, np.clip(time - self.time, 0.0, window), np.inf)

    def mend(self, kept: np.ndarray, gap: np.ndarray) -> tuple[Array, Array]:
        if self.spare is None:
            self.table, self.span, self.time = self.table[:, kept], self.span[kept], self.time[kept] + gap
            return 0.0, 0.0
        self.renewed = self.renewed or Renewed(self.spare, self.spare, np.zeros(0), self.rng)
        return self.renewed.mend(kept, gap)
