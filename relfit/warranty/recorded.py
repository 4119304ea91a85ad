"""Units whose own readings or shock logs say more than their age does."""

import functools
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from relfit.core.data import Data
from relfit.core.diagnostics import Diagnostic
from relfit.core.fields import part
from relfit.core.math import Array
from relfit.core.posterior import Posterior
from relfit.data.lifetimes import Lifetimes
from relfit.lifetimes.base import Lifetime
from relfit.lifetimes.scaled import unchecked
from relfit.warranty.first import FirstFailure
from relfit.warranty.fleet import Fleet, joined
from relfit.warranty.installed import fleet_from, left_out
from relfit.warranty.minimal import MinimalRepair
from relfit.warranty.policies import Policy
from relfit.warranty.renewal import Renewed
from relfit.warranty.sampling import Outcome, follow
from relfit.warranty.sources import Source
from relfit.warranty.stepping import Stepped
from relfit.warranty.tabled import gatherer

_KNOTS = np.linspace(0, 1, 33)
_UNITS_AT_ONCE = 500_000
_INDEPENDENT = Diagnostic(
    "common_shocks",
    "The fitted units met the same shocks, but units that are not in the shock log (those of a table, and "
    "replacements) are taken to meet shocks of their own. If they are many, the intervals and the reserve are "
    "too narrow.",
)
_WEAR_TOGETHER = Diagnostic(
    "common_shocks",
    "The units of the fleet meet the same shocks, so they tend to fail together. The forecast takes them as "
    "independent, so its intervals and its reserve are too narrow: add a margin.",
)
_WEAR_STAYS = Diagnostic(
    "repair_leaves_wear",
    "A free repair is minimal here: it leaves each unit's wear or damage in place, so a worn unit claims again and "
    "again. If a repair fits a new part, price rf.warranty.FreeReplacement.",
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

    @property
    def common(self) -> bool:
        """Whether all units meet the same shocks."""
        return bool(getattr(self.data, "shared", False))

    def source(self, model: Any, policy: Policy, fleet: Fleet) -> Source | None:
        """None where no row has a record that this model can use."""
        index, recorder = fleet.columns["_record"].fillna(-1).to_numpy(int), model._recorder(self.data)
        own = index >= 0
        if not own.any() or not _reads(recorder):
            return None
        population = model._given(model._design(fleet.columns))
        units = recorder._records_fleet(model, self.data).rows(index[own])
        remaining = units.ahead(model) if hasattr(units, "ahead") else functools.partial(units.log_survival, model)

        def ahead(age: np.ndarray) -> np.ndarray:
            further = np.maximum(age - fleet.now, 0.0)[own]
            known = -np.atleast_2d(remaining(further))
            total = np.zeros((len(known), len(fleet))) + (0.0 if own.all() else population._hazard_to(age))
            total[:, own] = np.where(further > 0, np.maximum(known, 0.0), 0.0)
            return total

        life = unchecked(_Watched, base=model, ahead=ahead)
        exact: Source | None = FirstFailure(life, policy, fleet) if policy._first_only else None
        if policy._action == "repair" and not (policy.renewing or policy._capped):
            exact = MinimalRepair(life, policy, fleet)
        if exact is not None and not self.common:
            return exact
        return OwnRecords(life, policy, fleet, population, exact, self.data if self.common else None)


def _reads(recorder: Any) -> bool:
    return hasattr(recorder, "_records_fleet")


def own_records(posterior: Posterior, given: Any, policy: Policy) -> Records | None:
    """The fleet of readings or shock logs, if that is what was given, alone or at the head of a list."""
    data, *others = given if isinstance(given, list | tuple) and given else [given]
    lives = (member.point for member in posterior.members if isinstance(member.point, Lifetime))
    point = next((life for life in lives if _reads(life._recorder(data))), None)
    if point is None or not isinstance(data, Data) or isinstance(data, Lifetimes):
        return None
    alive = point._recorder(data)._records_fleet(point, data)
    fleet = Fleet.of(
        alive.age, getattr(alive, "count", 1.0), columns=alive.columns.assign(_record=np.arange(len(alive)))
    )
    found = left_out(alive.gone, policy) + [_WEAR_STAYS] * (policy._action == "repair")
    if others:
        more, said = fleet_from(others, policy, posterior.time_unit, posterior)
        fleet, found = joined(fleet, more), found + said
    return Records(data, fleet, found)


def shock_cautions(posterior: Posterior, records: Records | None, policy: Policy) -> list[Diagnostic]:
    """A diagnostic if some units that may meet common shocks are forecast as if they did not."""
    if records is not None and getattr(records.data, "_shared", None) is not None:
        # A fit to such readings has said so already.
        said = any(found.code == "common_shocks" for found in posterior.diagnostics)
        recorders = (m.point._recorder(records.data) for m in posterior.members if isinstance(m.point, Lifetime))
        if not said and any(getattr(recorder, "_takes_log", False) for recorder in recorders):
            return [_WEAR_TOGETHER]
    whole = records is not None and policy._first_only and records.fleet.columns["_record"].notna().all()
    return [_INDEPENDENT] if getattr(posterior.data, "shared", False) and not whole else []


@dataclass
class OwnRecords(Stepped):
    """Simulates from a table of each row's own hazard."""

    spare: Any
    exact: Source | None
    """The source with formulas for the same means, if there is one."""
    log: Any
    """The shock data, if the units meet the same shocks."""
    _first: np.ndarray | None = field(default=None, init=False)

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
        return _Tabulated(self.table[:, draw, row], self.span[row], np.zeros(len(row)), self._first, spare, rng)

    def outcome(self, edges: np.ndarray, discount: float, repeats: int, rng: np.random.Generator) -> Outcome:
        if self.exact is not None:
            self.exact.size = self.size
        found = (super().outcome if self.exact is None else self.exact.outcome)(edges, discount, repeats, rng)
        return found if self.log is None else self._under_common_shocks(found, edges, discount, repeats, rng)

    def _under_common_shocks(
        self, found: Outcome, edges: np.ndarray, discount: float, repeats: int, rng: np.random.Generator
    ) -> Outcome:
        """The same means, with paths on which every logged unit's next failure comes from one run of shocks."""
        index, bins = self.fleet.columns["_record"].fillna(-1).to_numpy(int), len(edges) - 1
        counts = self.log.count[~self.log.failed].astype(int)
        row_of = np.full(len(counts), -1)
        row_of[index[index >= 0]] = np.flatnonzero(index >= 0)
        row_of = row_of.repeat(counts)
        window, model = np.where(row_of >= 0, self.window[row_of], -1.0), self.model.base
        draw_of, stride = np.arange(self.draws).repeat(repeats), max(_UNITS_AT_ONCE // len(row_of), 1)
        unlogged = rng.binomial(
            (self.fleet.count * (index < 0)).astype(int), np.broadcast_to(self.chance(), self.shape)[draw_of]
        )
        sums = follow(self, unlogged, draw_of, edges, discount, rng)[0]
        for first in range(0, len(draw_of), stride):
            draws = draw_of[first : first + stride]
            each = model._resolve(
                lambda _, v, *__, d=draws: np.broadcast_to(v, (self.draws, 1))[d] if _varies(v) else v
            )
            times = _first_failures(each, self.log, window.max(), len(draws), rng)
            path, unit = np.nonzero(times <= window)
            order = np.lexsort([row_of[unit], path])
            failed = np.zeros((len(draws), len(self.fleet)), int)
            np.add.at(failed, (path, row_of[unit]), 1)
            self._first = times[path, unit][order]
            sums[first : first + stride] += follow(self, failed, draws, edges, discount, rng, at_once=len(path) + 1)[0]
        self._first = None
        claims, cost = sums[:, :bins], sums[:, bins:-1]
        spreads = [
            ((paths.sum(axis=1) - mean.sum(axis=1)[draw_of]) ** 2).reshape(-1, repeats).mean(axis=1)
            for paths, mean in ((claims, found.claims), (cost, found.cost))
        ]
        return Outcome(found.claims, found.cost, claims, cost, spreads[0], spreads[1], found.squares)


def _varies(value: Any) -> bool:
    return isinstance(value, np.ndarray)


def _first_failures(model: Any, log: Any, horizon: float, paths: int, rng: np.random.Generator) -> np.ndarray:
    """The time to each logged unit's failure on each path, shape ``(paths, units)``."""
    if model._size() is None:
        name, value = next((n, v) for n, v in model._parameters().items() if 0 < v < np.inf)
        model = model._with({name: np.full((paths, 1), value)})
    return model._recorder(log)._draw_remaining(model, log, horizon, rng)


@dataclass
class _Tabulated:
    """Units on their own tabulated hazard, until they are replaced."""

    table: np.ndarray
    span: np.ndarray
    time: np.ndarray
    first: np.ndarray | None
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
        if certain and self.first is not None:
            return np.minimum(self.first, window)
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
