"""Free repair under a fitted repair rule, on the repair simulator."""

import functools
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from relfit.core import math as xp
from relfit.core.errors import ModelError
from relfit.data.repairs import Repairs
from relfit.frailty.laws import Law
from relfit.lifetimes.base import Lifetime
from relfit.repair.fleet import Fleet as Simulator
from relfit.repair.likelihood import Histories
from relfit.repair.model import Repairable
from relfit.repair.rules import Minimal, Perfect
from relfit.repair.virtual_age_path import at_rows
from relfit.warranty.sources import Claims
from relfit.warranty.stepping import MOST_CLAIMS, NEVER_ENDS, Stepped

_CELLS_AT_ONCE = 400_000
_NEGLIGIBLE = 1e-12


def baseline(model: Any) -> Lifetime:
    """The time to a new unit's first failure."""
    life = model.base if isinstance(model, Repairable) else model
    if not isinstance(life, Lifetime):
        raise ModelError(f"A warranty needs a model of failures in time, which {type(model).__name__} is not.")
    return life


def is_minimal(model: Any) -> bool:
    """Whether no repair or service changes a unit."""
    return not isinstance(model, Repairable) or all(isinstance(rule, Minimal) for rule in model._effects())


def is_perfect(model: Any) -> bool:
    """Whether every repair makes a unit as good as new."""
    return isinstance(model, Repairable) and isinstance(model.repair, Perfect)


class _Launcher(Simulator):
    """The simulator, for rules whose parameters may differ from unit to unit."""

    def _launch(self, rules: Any, histories: Histories, *others: Any) -> tuple[Any, ...]:  # type: ignore[override]
        return super()._launch(at_rows(rules, histories.record.last), histories, *others)


@dataclass
class _Part:
    """Rows that can be replayed together."""

    rows: np.ndarray
    data: Repairs
    thins: bool
    """Whether the simulator can launch just the units that fail again."""
    cells: int


class ImperfectRepair(Stepped):
    """Each unit's history is replayed under each draw, and simulated on from that state."""

    @functools.cached_property
    def _process(self) -> Any:
        """A lot's frailty is either known by now, or that of a single new unit."""

        def alone(piece: Any) -> Any:
            return (piece._replace(by=None) if getattr(piece, "by", None) else piece)._map_children(alone)

        if not xp.is_constant(self.model.base._dead_share(), 0):
            raise ModelError("A dead-on-arrival fraction can be priced with minimal repair, but with no other rule.")
        return alone(self.model)

    @functools.cached_property
    def _parts(self) -> list[_Part]:
        fleet = self.fleet
        unit = fleet.columns["_unit"].fillna(-1).to_numpy(int) if "_unit" in fleet.columns else np.full(len(fleet), -1)
        steady = any(stratum.background is not None for stratum in self._process.base._strata())
        parts = []
        for chosen in (unit >= 0, (unit < 0) & (fleet.claims > 0), (unit < 0) & (fleet.claims == 0)):
            rows = np.flatnonzero(chosen)
            if not len(rows):
                continue
            owner, rank = np.nonzero(np.isfinite(fleet.history[rows]))
            plain = {"end": fleet.now[rows], "owner": owner, "time": fleet.history[rows][owner, rank]}
            data = fleet.log._units(unit[rows]) if unit[rows[0]] >= 0 else Repairs._of(**plain)
            histories = Histories.of(self._process, data)
            parts.append(_Part(rows, histories.data, not (histories.hidden or steady), histories.cells(self._process)))
        return parts

    def _model_for(self, draws: np.ndarray, rows: np.ndarray, data: Repairs) -> Any:
        """The model of some draws and rows, with what differs by row given for each stretch between events."""
        stretches = rows.repeat(np.diff(data._first) + 1)

        def own(piece: Any, columns: np.ndarray) -> Any:
            def cut(value: np.ndarray) -> np.ndarray:
                value = np.atleast_2d(value)
                value = value[draws] if len(value) > 1 else value
                return value[:, columns] if value.shape[1] > 1 else value

            return piece._map_draws(cut)

        def with_laws(whole: Any, original: Any) -> Any:
            if isinstance(original, Law):
                return own(original, rows)
            children = iter(original._children())
            return whole._map_children(lambda child: with_laws(child, next(children)))

        return with_laws(own(self._process, stretches), self._process)

    @functools.cached_property
    def _ends(self) -> np.ndarray:
        return np.atleast_2d(self.fleet.now + self.window)

    def _until(self, draws: np.ndarray, rows: np.ndarray) -> np.ndarray:
        return self._ends[np.ix_(draws if len(self._ends) > 1 else np.zeros(1, int), rows)]

    def _batches(self, part: _Part, draws: np.ndarray) -> Iterator[np.ndarray]:
        stride = max(_CELLS_AT_ONCE // part.cells, 1) if len(self._ends) == 1 else 1
        return (draws[first : first + stride] for first in range(0, len(draws), stride))

    @functools.cached_property
    def _chance(self) -> np.ndarray:
        """The likelihood of each history with a quiet window added, over that of the history."""
        chance = np.broadcast_to(self.window > 0, self.shape).astype(float)
        for part in (part for part in self._parts if part.thins):
            for draws in self._batches(part, np.arange(self.draws)):
                model = self._model_for(draws, part.rows, part.data)
                before, after = (
                    xp.log_sum([belief.log_joint for belief in Histories.of(model, data).beliefs(model)])
                    for data in (part.data, part.data._changed(end=self._until(draws, part.rows)[0]))
                )
                chance[np.ix_(draws, part.rows)] = -np.expm1(np.fmin(after - before, 0.0))
        return np.where(chance > _NEGLIGIBLE, chance, 0.0)

    def chance(self) -> np.ndarray:
        return self._chance

    def claims(self, draw: np.ndarray, row: np.ndarray, rng: np.random.Generator) -> Claims:
        found = [Claims(np.zeros(0, int), np.zeros(0), np.zeros(0))]
        for part in self._parts:
            waiting = np.flatnonzero(np.isin(row, part.rows) & (self._chance[draw, row] > 0))
            while len(waiting):
                served = np.zeros(len(row), bool)
                for draws in self._batches(part, np.unique(draw[waiting])):
                    some = waiting[(draw[waiting] >= draws[0]) & (draw[waiting] <= draws[-1])]
                    launched, claims = self._simulate(part, draw[some], row[some], rng)
                    served[some[launched]] = True
                    found.append(claims._replace(owner=some[claims.owner]))
                waiting = waiting[~served[waiting]]
        return Claims(*map(np.concatenate, zip(*found, strict=True)))

    def _simulate(
        self, part: _Part, draw: np.ndarray, row: np.ndarray, rng: np.random.Generator
    ) -> tuple[np.ndarray, Claims]:
        """Launch about enough units for each draw and row, and follow as many as were asked for."""
        policy = self.policy
        (draws, d), (rows, r) = (np.unique(index, return_inverse=True) for index in (draw, row))
        asked, data = d * len(rows) + r, part.data._units(np.searchsorted(part.rows, rows))
        needed = np.bincount(asked, minlength=len(draws) * len(rows)).reshape(len(draws), -1)
        chance = np.maximum(self._chance[np.ix_(draws, rows)], _NEGLIGIBLE)
        count = np.ceil((needed + 1.5 * np.sqrt(needed * (1 - chance))) / chance)
        until, model = self._until(draws, rows), self._model_for(draws, rows, data)
        units = _Launcher(model, data._changed(count=count), len(draws), rng, failing_by=until if part.thins else None)

        # Paths come class by class, so those that stand for the units asked for are picked at random.
        got = units.draw * len(rows) + units.unit
        paths, askers = np.lexsort([rng.random(len(got)), got]), np.argsort(asked, kind="stable")
        rank = np.arange(len(got)) - np.searchsorted(got[paths], got[paths])
        kept = rank < needed.ravel()[got[paths]]
        owner = np.full(len(got), -1)
        owner[paths[kept]] = askers[np.searchsorted(asked[askers], got[paths[kept]]) + rank[kept]]
        units.capped[owner < 0] = True

        if policy.renewing and np.ndim(policy.length):
            raise ModelError("A renewing cover of age and usage can be priced with minimal repair, but no other rule.")
        renewing, most = policy.length if policy.renewing else None, policy.max_claims or MOST_CLAIMS
        events = units.run(until, renewing=renewing, limit=policy.max_length or np.inf, most=most)
        if (units.capped & (owner >= 0) & (units.failures < policy._most_claims)).any():
            raise ModelError(NEVER_ENDS)
        covered = events.rank + self.fleet.claims[rows[events.unit]] < policy._most_claims
        distance = np.abs(events.age - _best_age(model, events, len(draws), data))
        payment = policy._payment(events.time, events.degree, distance) + np.zeros(len(covered))
        return owner[owner >= 0], Claims(owner[events.path][covered], events.time[covered], payment[covered])


def _best_age(model: Any, events: Any, draws: int, data: Repairs) -> Any:
    """The virtual age after the best repair: 0, or under the bathtub rule the end of infancy."""
    tub = next((piece for piece in model._walk() if hasattr(piece, "early_end")), None)
    if tub is None or not any(hasattr(rule, "early_q") for rule in model._effects()):
        return 0.0
    stretches = len(data._time) + len(data.end)
    return np.broadcast_to(tub.early_end, (draws, stretches))[events.draw, data._first[events.unit] + events.unit]
