"""What it saves to replace a unit at its first failure within a window of ages, against repairing every failure."""

from dataclasses import dataclass

import numpy as np

from relfit.core.fleet import Cover, Fleet
from relfit.core.model import Model
from relfit.core.prediction import Events, FleetState
from relfit.warranty.cautions import refuse_infinite

_STEPS_IN_WINDOW = 32
_GRID_STEPS = 100
_UNITS, _EVENTS = 400_000, 4_000_000


@dataclass(frozen=True)
class WindowSavings:
    """The saving for each unit sold. A replacement is a new unit, whose failures are all repaired."""

    length: float
    repair: float
    replacement: float
    discount: float
    new: Fleet

    def has_formula(self, model: Model) -> bool:
        state = model._condition(self.new)
        plain = state.has_formulas(Cover(self.length)) and state.poisson_classes() is not None
        return plain and not self.discount and not np.any(state.dead_on_arrival)

    def exact(self, model: Model, start: np.ndarray, end: np.ndarray) -> np.ndarray:
        """Under minimal repair, for windows of shape ``(windows,)``. The result has shape ``(draws, windows)``."""
        end, new = np.maximum(start, end), model._condition(self.new)

        def quiet_since_start(age: np.ndarray) -> FleetState:
            # What happened before the window is averaged over, as for a unit whose record begins there.
            return model._condition(Fleet.of(age, entry=start, upkeep=self.new.upkeep, fitted=self.new.fitted))

        opened = quiet_since_start(start)
        further = np.linspace(0, 1, _STEPS_IN_WINDOW + 1)[:, None, None] * (end - start)
        failed = -np.expm1(opened.log_survival(further))

        def after_replacing(stride: int) -> np.ndarray:
            ages = start + further[::stride]
            later = new.expected_failures(np.maximum(self.length - (ages[1:] + ages[:-1]) / 2, 0.0))
            return np.sum(np.diff(failed[::stride], axis=0) * (self.replacement + self.repair * later), axis=0)

        replaced = (4 * after_replacing(1) - after_replacing(2)) / 3  # Richardson's extrapolation
        if_none_fails = quiet_since_start(end).expected_failures(self.length - end)
        kept = np.where(failed[-1] < 1, (1 - failed[-1]) * if_none_fails, 0.0)
        saved = self.repair * (opened.expected_failures(self.length - start) - kept) - replaced
        return np.where(end > start, saved, 0.0)

    @property
    def ages(self) -> np.ndarray:
        """Where the simulated windows start and end."""
        return np.linspace(0, self.length, _GRID_STEPS + 1)

    def simulated(self, model: Model, draws: int, rng: np.random.Generator) -> np.ndarray:
        """For any rule of repair, with shape ``(draws, starts, ends)``.

        One run of units that are always repaired serves every window, since a failure opens a replacement in just
        those windows that start after the failure before it.
        """
        state, cover, size = model._condition(self.new), Cover(self.length), len(self.ages)
        share = np.broadcast_to(state.share_to_simulate(cover), (draws, 1))[:, 0]
        trial = np.arange(draws).repeat(-(-200 // draws))
        each = 1 + sum(len(found.age) for found in state.simulate(cover, trial, 0 * trial, rng)) / len(trial)
        units = max(int(min(_UNITS, _EVENTS / each) / state.simulation_effort / draws), 50)
        draw = np.arange(draws).repeat(units)
        unit, age = _in_order(list(state.simulate(cover, draw, 0 * draw, rng)))
        draw, paid = draw[unit], self.repair * np.exp(-self.discount * age)
        weight, step = share[draw] / units, np.searchsorted(self.ages, age)
        by_age = np.bincount(draw * size + step, weight * paid, draws * size).reshape(draws, size).cumsum(axis=1)
        left = _GRID_STEPS * (1 - age / self.length)
        below = np.clip(left.astype(int), 0, _GRID_STEPS - 1)
        of_spare = by_age[draw, below] + (left - below) * (by_age[draw, below + 1] - by_age[draw, below])
        total = np.r_[0.0, paid.cumsum()]
        from_here_on = total[np.searchsorted(unit, unit, "right")] - total[:-1]
        saved = weight * (from_here_on - np.exp(-self.discount * age) * (self.replacement + of_spare))
        is_first = np.diff(unit, prepend=-1) > 0
        earliest = np.where(is_first, 0, np.searchsorted(self.ages, np.roll(age, 1), "right"))
        shape, too_late = (draws, size + 1, size), np.searchsorted(self.ages, age, "right")
        opens, closes = (np.ravel_multi_index((draw, start, step), shape) for start in (earliest, too_late))
        table = (np.bincount(opens, saved, np.prod(shape)) - np.bincount(closes, saved, np.prod(shape))).reshape(shape)
        return np.triu(table.cumsum(axis=1).cumsum(axis=2)[:, :-1])


def _in_order(batches: list[Events]) -> tuple[np.ndarray, np.ndarray]:
    """The unit and the age of every failure, sorted by both."""
    refuse_infinite(np.array([np.inf if found.runaway.any() else 0.0 for found in batches]))
    unit = np.concatenate([np.zeros(0, int), *(found.unit[found.failed] for found in batches)])
    age = np.concatenate([np.zeros(0), *(found.age[found.failed] for found in batches)])
    order = np.argsort(unit, kind="stable")
    return unit[order], age[order]
