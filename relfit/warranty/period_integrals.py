"""Integrals of claims and payments over stretches of age, for the policies that have formulas."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from relfit.core.fleet import Cover, Fleet
from relfit.core.math import Array
from relfit.core.prediction import MeanCurve
from relfit.prediction.hazard_table import SHARES
from relfit.warranty.policies import Policy

Curve = Callable[[np.ndarray], np.ndarray]
"""The expected claims of a unit up to each age, from any fixed origin."""

_WHOLE_STEPS = 40
_FEW_ROWS = 8
_KNOTS = SHARES[::2]


@dataclass(frozen=True)
class Cell:
    """What one unit is expected to claim in a stretch of age. Each is ``(draws, rows)``."""

    claims: Array
    cost: Array
    squares: Array

    def __add__(self, other: "Cell") -> "Cell":
        return Cell(self.claims + other.claims, self.cost + other.cost, self.squares + other.squares)

    def times(self, factor: Array) -> "Cell":
        claims = self.claims * factor
        return Cell(claims, self.cost * factor, self.squares * factor)


NOTHING = Cell(0.0, 0.0, 0.0)


def cells(
    mean: MeanCurve, policy: Policy, cover: Cover, fleet: Fleet, edges: np.ndarray, discount: float, delayed: bool
) -> Iterator[Cell]:
    """A cell for each bin of time from now. If claims are ``delayed``, one more holds those that are unreported."""

    def curve(age: np.ndarray) -> np.ndarray:
        return mean.cumulative(age - fleet.now)

    # Where many rows share the shape of one curve, a table spares working it out within each cell.
    tabled = (discount or not policy._flat) and len(fleet) > _FEW_ROWS and not np.ndim(cover.length)
    rises = mean.from_new(cover.length * _KNOTS) if tabled and mean.from_new else None
    reach = fleet.now + cover.window(fleet)
    low, before = fleet.now, np.where(fleet.age > 0, curve(fleet.now), 0.0)
    for edge in edges[1:]:
        high = np.clip(fleet.age + edge, fleet.now, reach)
        sold = fleet.age + edge > 0
        after = curve(high) if sold.all() else np.where(sold, curve(high), 0.0)
        if policy._flat and not discount:
            yield _flat(policy, np.maximum(after - before, 0.0))
        elif rises is not None:
            yield _tabled(rises, policy, fleet.age, discount, low, high, np.maximum(after - before, 0.0))
        else:
            steps = int(np.clip(np.ceil(12 * np.max((high - low) / np.maximum(reach, 1e-300), initial=0)), 2, 12))
            steps = _WHOLE_STEPS if len(fleet) <= _FEW_ROWS else steps
            yield _paid(curve, policy, fleet.age, discount, low, high, before, after, steps)
        low, before = high, after
    if delayed:
        total = NOTHING
        for age, claims in mean.unreported(cover.end(fleet)) if mean.unreported else ():
            payment = policy._payment_at(age - fleet.last if cover.renewing else age)
            total = total + Cell(claims, claims * payment, claims * payment**2)
        yield total


def _tabled(
    rises: np.ndarray, policy: Policy, now: Array, discount: float, low: Array, high: Array, claims: np.ndarray
) -> Cell:
    """The exact claims, at the mean payment of the knots that their stretch of age covers."""
    knots = policy._reach * _KNOTS[:, None]
    ends = np.clip(knots, low, high)
    # The first knot holds the units that are dead on arrival.
    covered = np.vstack([(now <= 0) & (low == 0), np.diff(ends, axis=0) / np.maximum(np.diff(knots, axis=0), 1e-300)])
    ages = np.minimum(np.vstack([ends[:1], (ends[1:] + ends[:-1]) / 2]), policy._reach)
    pay = policy._payment_at(ages) * np.exp(-discount * (ages - now))
    live, payments = np.flatnonzero(high > low), np.zeros((2, len(rises), len(low)))
    whole = rises @ covered[:, live]
    # Where survival underflows, a unit fails at the start of the stretch.
    lost = whole < 1e-280
    for power, mean in enumerate(payments, 1):
        own = pay[:, live] ** power
        mean[:, live] = np.where(lost, own[0], rises @ (covered[:, live] * own) / whole)
    cost, squares = payments
    return Cell(claims, claims * cost, claims * squares)


def whole_cover(curve: Curve, policy: Policy, length: Array, discount: float) -> Cell:
    """The cell of a new unit's whole cover, for one length or an array of them."""
    length = np.atleast_1d(np.asarray(length, float))
    if policy._flat and not discount:
        return _flat(policy, curve(length))
    total, before = NOTHING, np.zeros(1)
    for low, high in pairwise([0 * length, *(np.minimum(bend, length) for bend in policy._bends), length]):
        after = curve(high)
        total, before = total + _paid(curve, policy, 0.0, discount, low, high, before, after, _WHOLE_STEPS), after
    return total


def _flat(policy: Policy, claims: np.ndarray) -> Cell:
    payment = float(policy._payment(0.0))
    return Cell(claims, claims * payment, claims * payment**2)


def _paid(
    curve: Curve,
    policy: Policy,
    now: Array,
    discount: float,
    low: Array,
    high: Array,
    before: Array,
    after: Array,
    steps: int,
) -> Cell:
    """The payments integrated against the curve itself, so that a jump or a spike in the hazard is not missed.

    It is the trapezoid rule with one Richardson step, on knots that crowd towards age 0.
    """
    power = np.where(low < 0.1 * (high - low), 3.0, 1.0)
    ages = low + (high - low) * np.linspace(0, 1, 2 * steps + 1)[:, None] ** power
    pay = policy._payment_at(ages) * np.exp(-discount * (ages - now))
    sums, previous = [0.0, 0.0], before
    for k in range(2 * steps):
        current = after if k == 2 * steps - 1 else np.minimum(np.maximum(curve(ages[k + 1]), previous), after)
        rise, pair = current - previous, k - k % 2
        for i, own in enumerate((pay, pay**2)):
            sums[i] = sums[i] + rise * ((own[k] + own[k + 1]) * 2 / 3 - (own[pair] + own[pair + 2]) / 6)
        previous = current
    return Cell(np.maximum(after - before, 0.0), np.maximum(sums[0], 0.0), np.maximum(sums[1], 0.0))


def priced(counts: np.ndarray, sums: Cell, policy: Policy, discount: float, rng: np.random.Generator) -> np.ndarray:
    """The payments for these counts of claims, whose ages vary as in ``sums``."""
    claims = np.maximum(sums.claims, 1e-300)
    mean = sums.cost / claims
    if policy._flat and not discount:
        return counts * float(policy._payment(0.0))
    variance = np.maximum(sums.squares / claims - mean**2, 0.0) / np.maximum(counts, 1)
    # A beta law keeps the mean payment below the largest that there can be.
    ages = np.linspace(0, policy._reach, 257)
    top = np.max(policy._payment_at(ages)) if discount >= 0 else 1e3 * mean
    share = np.clip(mean / np.maximum(top, 1e-300), 0.0, 1.0)
    varies = (counts > 0) & (variance > 1e-12 * mean**2) & (share > 0) & (share < 1)
    size = np.maximum(np.where(varies, share * (1 - share) * top**2 / np.where(varies, variance, 1.0) - 1, 1.0), 1e-3)
    share = np.where(varies, share, 0.5)
    return counts * np.where(varies, top * rng.beta(share * size, (1 - share) * size), mean)


def stacked(found: list[Cell]) -> Cell:
    """Cells that hold totals, with the bins on a last axis."""
    parts = zip(*((cell.claims, cell.cost, cell.squares) for cell in found), strict=True)
    return Cell(*(np.stack(np.broadcast_arrays(*part), axis=-1) for part in parts))
