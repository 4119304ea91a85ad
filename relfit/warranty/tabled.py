"""A lifetime's hazard as a table, so that simulation need not search a costly formula for each failure."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from relfit.frailty.concave import Lognormal
from relfit.lifetimes.base import Lifetime
from relfit.warranty.sources import gather

SHARES = np.r_[0.0, np.geomspace(1e-8, 1 / 8, 95, endpoint=False), np.linspace(1 / 8, 1, 161)]
"""Of the cover. There are 257, which eight halvings search."""
_FLOOR = 1e-14  # keeps the logarithm of a hazard finite
_SPLINE_ERROR = 1e-4  # with every other knot; with all it is about 16 times smaller


@dataclass(frozen=True)
class _Table:
    ages: np.ndarray
    totals: np.ndarray
    """The cumulative hazard at each age, for each draw."""
    draw: np.ndarray
    """Of each simulated unit."""

    def _take(self, index: np.ndarray) -> "_Table":
        return replace(self, draw=self.draw[index])

    def _hazard_to(self, age: np.ndarray) -> np.ndarray:
        knot = np.clip(np.searchsorted(self.ages, age) - 1, 0, len(self.ages) - 2)
        low, high = self.totals[knot, self.draw], self.totals[knot + 1, self.draw]
        return low + (high - low) * (age - self.ages[knot]) / np.diff(self.ages)[knot]

    def _hazard_over(self, age: np.ndarray, further: np.ndarray) -> np.ndarray:
        return self._hazard_to(age + further) - self._hazard_to(age)

    def _age_at(self, total: np.ndarray) -> np.ndarray:
        knot = np.zeros(len(total), np.int64)
        for step in 2 ** np.arange(7, -1, -1):
            knot += step * (self.totals[knot + step, self.draw] < total)
        low, high = self.totals[knot, self.draw], self.totals[knot + 1, self.draw]
        return self.ages[knot] + np.diff(self.ages)[knot] * np.clip(
            (total - low) / np.maximum(high - low, 1e-300), 0, 1
        )


def hazard_table(life: Lifetime, ages: np.ndarray) -> np.ndarray:
    """The cumulative hazard at these rising ages, shape ``(draws, knots)``."""
    totals = np.hstack([np.atleast_2d(life._hazard_to(some)) for some in np.array_split(ages, 16)])
    return np.maximum.accumulate(np.fmin(totals, 1e100), axis=1)


def _is_integral(life: Lifetime) -> bool:
    return any(
        isinstance(piece, Lognormal) or (isinstance(piece, Lifetime) and piece._nodes > 1) for piece in life._walk()
    )


def chance_failed(life: Lifetime, reach: float, asked: int) -> Callable[[np.ndarray], np.ndarray]:
    """The distribution function at ages of shape ``(n, 1, 1)``, of which about ``asked`` will come.

    Where it is an integral, a spline through fewer ages stands in, if one of half as many knots already fits them.
    """
    spline = _log_hazard_spline(life, reach, asked) if _is_integral(life) else None

    def failed(ages: np.ndarray) -> np.ndarray:
        if spline is None or np.log(ages.min()) < spline.x[0]:
            return -np.expm1(-life._hazard_to(ages))
        return _chance(spline(np.log(np.ravel(ages))))

    return failed


def _chance(log_hazard: np.ndarray) -> np.ndarray:
    return -np.expm1(-np.maximum(np.exp(log_hazard) - _FLOOR, 0.0))


def _log_hazard_spline(life: Lifetime, reach: float, asked: int) -> Any:
    """The log cumulative hazard against log age; None if no spline both fits and saves work."""
    from scipy.interpolate import CubicSpline

    for count in (count for count in (65, 193) if 2 * count <= asked):
        # Even in age over most of the range, and in its logarithm near 0.
        knots = np.log(reach * np.logaddexp(0, np.linspace(-16, 10, count)) / 10)
        logs = np.log(np.fmin(life._hazard_to(np.exp(knots)[:, None, None]), 1e3) + _FLOOR)
        errors = _chance(CubicSpline(knots[::2], logs[::2])(knots)) - _chance(logs)
        if (np.abs(errors) <= _SPLINE_ERROR * _chance(logs[-1]) + _FLOOR).all():
            return CubicSpline(knots, logs)
    return None


def gatherer(life: Lifetime, reach: Any) -> Callable[[np.ndarray, np.ndarray], Any]:
    """Like ``gather`` for ages up to ``reach``, through a table if the lifetime has no inverse of its own."""
    searched = any(isinstance(piece, Lifetime) and type(piece)._age_at is Lifetime._age_at for piece in life._walk())
    # A hazard that is an integral has no inverse, even where its class has one for a simpler case.
    searched |= _is_integral(life)
    if not searched or np.ndim(reach) or not reach or np.atleast_1d(life._template()).shape[-1] > 1:
        return lambda draw, row: gather(life, draw, row)
    ages = reach * SHARES
    totals = hazard_table(life, ages).T
    return lambda draw, row: _Table(ages, totals, draw if totals.shape[1] > 1 else 0 * draw)
