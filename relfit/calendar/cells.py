"""Sharing each unit's cumulative hazard among the calendar periods through which it ran.

The hazard that a unit gathers in a period is a difference of its cumulative hazard at two ages. So
the expected failures of all cells are one sparse matrix times the cumulative hazard at some knots,
and the matrix is built once for the data.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from relfit.calendar.timeline import Timeline

_KNOTS = 1500
"""About how many edges of periods may be knots. The cumulative hazard at the others is interpolated."""
_STRIDE = 4
"""Every curve has a knot this many pools apart, and at the latest edges, where errors would not cancel."""
_DENSE = 30.0
"""Knots for each factor of e in age, from which a curve needs no others."""
_GOLDEN = (np.sqrt(5) - 1) / 2


@dataclass(frozen=True, eq=False)
class Grid:
    """The cells of a tally: pools of periods by cohorts, flattened in that order."""

    timeline: Timeline
    pool: np.ndarray
    """Of each period."""
    cohorts: int

    @property
    def shape(self) -> tuple[int, int]:
        return int(self.pool[-1]) + 1, self.cohorts

    @property
    def size(self) -> int:
        return self.shape[0] * self.cohorts

    @property
    def edges(self) -> np.ndarray:
        """Of the pools."""
        return self.timeline.edges[np.flatnonzero(np.diff(self.pool, prepend=-1, append=-1))]

    def pool_at(self, time: np.ndarray) -> np.ndarray:
        return self.pool[self.timeline.ending(time)]

    def spread(
        self, first: np.ndarray, last: np.ndarray, cohort: np.ndarray, count: np.ndarray, *, power: int = 1
    ) -> sparse.csr_array:
        """Cells by events: each event's count, shared over its calendar times from ``first`` to ``last``.

        The shares are even in time, or with ``power=2`` go by the chance that the event is still to come.
        """
        stop = self.pool_at(last)
        start = np.minimum(self.pool_at(first + 2e-6 * self.timeline.length), stop)
        event, pool = ranges(start, stop + 1)
        span, edges = np.maximum(last - first, 1e-300)[event], self.edges
        before = np.where(pool == start[event], 1.0, (last[event] - edges[pool]) / span)
        after = np.where(pool == stop[event], 0.0, (last[event] - edges[pool + 1]) / span)
        shares = count[event] * (before**power - after**power)
        return sparse.csr_array((shares, (pool * self.cohorts + cohort[event], event)), (self.size, len(first)))


def ranges(start: np.ndarray, stop: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """All the ranges ``start[i]:stop[i]`` end to end: the ``i`` of each entry, and its value."""
    sizes = stop - start
    which = np.repeat(np.arange(len(start)), sizes)
    return which, np.arange(len(which)) + (start - np.cumsum(sizes) + sizes)[which]


@dataclass(frozen=True)
class Spells:
    """Spans of time at risk. Those with the same ``curve`` have the same cumulative hazard."""

    curve: np.ndarray
    start: np.ndarray
    """On the curve's own clock, as is ``stop``."""
    stop: np.ndarray
    now: np.ndarray
    """What that clock reads at the cut-off."""
    cohort: np.ndarray
    count: np.ndarray


@dataclass(frozen=True)
class Knots:
    """The expected failures of the cells are ``matrix`` times the cumulative hazard of each ``curve`` at ``time``."""

    curve: np.ndarray
    time: np.ndarray
    matrix: sparse.csr_array


def distinct(*keys: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """One row of each group of equal keys, sorted by the first key and then the next, and each row's group."""
    order = np.lexsort(keys[::-1])
    new = np.r_[True, np.any([key[order][1:] != key[order][:-1] for key in keys], axis=0)][: len(order)]
    group = np.empty(len(order), np.int64)
    group[order] = np.cumsum(new) - 1
    return order[new], group


def knots_of(spells: Spells, grid: Grid) -> Knots:
    """The knots and their matrix.

    Both ends of every spell are knots. So the cells add up to exactly the hazard in the base model's
    likelihood, and interpolation only moves a little of it between neighbouring periods.
    """
    last = grid.pool_at(spells.stop - spells.now)
    first = np.minimum(grid.pool_at(spells.start - spells.now + 2e-6 * grid.timeline.length), last)
    spell, pool, count = _crossings(spells, first, last)
    crossed = grid.edges[pool] + spells.now[spell]
    # Each term is a signed count of units, at a time on a curve, in a cell.
    curve = np.r_[spells.curve, spells.curve, np.tile(spells.curve[spell], 2)]
    time = np.r_[spells.start, spells.stop, crossed, crossed]
    cell = (
        np.r_[first, last, pool, pool - 1] * grid.cohorts
        + np.r_[np.tile(spells.cohort, 2), np.tile(spells.cohort[spell], 2)]
    )
    weight = np.r_[-spells.count, spells.count, -count, count]

    leader, point = distinct(curve, time)
    curve, time = curve[leader], time[leader]
    is_knot = np.zeros(len(leader), bool)
    is_knot[point[: 2 * len(first)]] = True
    exposure = np.bincount(spells.curve, spells.count * (last - first))
    regular, back = np.zeros(len(leader), bool), grid.shape[0] - pool
    # Curves take turns, so that their errors of interpolation cancel within each pool.
    regular[point[2 * len(first) :][: len(pool)][(back <= 2) | ((back + spell) % _STRIDE == 0)]] = True
    is_knot |= _thinned(curve, time / grid.timeline.length, exposure, ~is_knot, regular)

    knots, below = np.flatnonzero(is_knot), np.cumsum(is_knot) - 1
    above = np.where(is_knot, below, below + 1)
    share = (time - time[knots[below]]) / np.where(is_knot, 1.0, time[knots[above]] - time[knots[below]])
    entries = np.r_[weight * (1 - share[point]), weight * share[point]]
    matrix = sparse.csr_array((entries, (np.tile(cell, 2), np.r_[below[point], above[point]])), (grid.size, len(knots)))
    matrix.eliminate_zeros()
    return Knots(curve[knots], time[knots], matrix)


def _crossings(spells: Spells, first: np.ndarray, last: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Where like spells enter a pool together: one of the spells, the pool, and how many units."""
    leader, group = distinct(spells.curve, spells.now, spells.cohort)
    start, stop = np.full(len(leader), last.max(initial=0)), np.zeros(len(leader), np.int64)
    np.minimum.at(start, group, first)
    np.maximum.at(stop, group, last)
    which, pool = ranges(start + 1, stop + 2)
    offset = (np.cumsum(stop + 1 - start) - (stop + 1))[group]
    changes = np.bincount(np.r_[offset + first, offset + last], np.r_[spells.count, -spells.count], len(pool))
    count = np.cumsum(changes)
    kept = (count > 1e-6) & (pool <= stop[which])
    return leader[which[kept]], pool[kept], count[kept]


def _thinned(
    curve: np.ndarray, periods: np.ndarray, exposure: np.ndarray, optional: np.ndarray, regular: np.ndarray
) -> np.ndarray:
    """Which of these sorted points to keep: more on curves that many units share, and at young ages."""
    if optional.sum() <= _KNOTS:
        return optional
    root = np.sqrt(exposure)
    log_age = np.log(periods + 0.5)
    span = np.zeros(len(root))
    np.maximum.at(span, curve, log_age + np.log(2))
    # Even a lone unit gets a knot each time that its age doubles.
    density = np.maximum(_KNOTS * root / (root @ span), 1 / np.log(2))
    # Curves are staggered, so that their errors of interpolation do not fall in the same periods.
    bucket = np.floor(log_age * density[curve] + (curve * _GOLDEN) % 1)
    return optional & ((np.diff(bucket, prepend=np.nan) != 0) | (regular & (density[curve] < _DENSE)))
