"""Policies under which a failed unit gives way to a new one."""

import functools
import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from relfit.core import quadrature
from relfit.core.errors import ModelError
from relfit.core.math import Array
from relfit.warranty.period_integrals import whole_cover
from relfit.warranty.policies import Rebate
from relfit.warranty.sources import PerUnit
from relfit.warranty.stepping import Stepped
from relfit.warranty.tabled import chance_failed, gatherer

_STEPS_PER_LIFE = 64
_MOST_LIVES = 64
_MOST_CELLS = 1_000_000


@dataclass
class Replacement(Stepped):
    """Free replacement, and every refund that renews."""

    spare: Any = None
    """The lifetime of a replacement, where the present units have one of their own."""

    def chance(self) -> np.ndarray:
        worn = self.fleet.now - self.fleet.last
        return -np.expm1(-self.model._hazard_over(worn, self.window))

    @functools.cached_property
    def _gatherers(self) -> list[Any]:
        return [gatherer(life, self.policy.length) for life in (self.model, self.spare) if life is not None]

    def units(self, draw: np.ndarray, row: np.ndarray, rng: np.random.Generator) -> "Renewed":
        lives = [gathered(draw, row) for gathered in self._gatherers]
        return Renewed(lives[0], lives[-1], (self.fleet.now - self.fleet.last)[row], rng)

    def per_unit(self, discount: float) -> PerUnit | None:
        if self.policy._capped:
            return None
        life, policy = self.model, self.policy

        def failed(age: np.ndarray) -> np.ndarray:
            return -np.expm1(-life._hazard_to(age))

        first = whole_cover(failed, policy, discount)
        if not policy.renewing:
            claims, cost, pairs = _later_failures(life, policy, discount)
            claims = first.claims + claims
            return PerUnit(claims, first.cost + cost, np.maximum(claims + 2 * pairs - claims**2, 0.0))
        # Each claim starts the whole promise again, at its discounted worth.
        lapses = np.exp(-life._hazard_to(np.atleast_1d(np.asarray(policy.length, float))))
        lost = first.claims - whole_cover(failed, Rebate(1, 1)._lasting(policy.length), discount).cost
        ends = lapses + lost if discount else lapses
        cost = np.where((ends > 0) & (lapses > 0), first.cost / ends, np.inf)
        return PerUnit(first.claims / lapses, cost, first.claims / lapses**2)


@dataclass
class Renewed:
    """Units that are as new after each failure."""

    life: Any
    spare: Any
    worn: np.ndarray
    rng: np.random.Generator

    def fail(self, window: np.ndarray, certain: bool) -> np.ndarray:
        return next_failure(self.life, self.worn, window, self.rng, certain)

    def mend(self, kept: np.ndarray, gap: np.ndarray) -> tuple[Array, Array]:
        self.life = self.spare = self.spare._take(kept)
        self.worn = np.zeros(len(kept))
        return 1.0, 0.0


def next_failure(life: Any, age: np.ndarray, window: np.ndarray, rng: np.random.Generator, certain: bool) -> np.ndarray:
    """The further life of survivors to ``age``, with flat parameters; inf beyond the window."""
    start = np.where(age > 0, life._hazard_to(age), 0.0) if age.any() else np.zeros(len(age))
    room = np.maximum(life._hazard_to(age + window) - start, 0.0)
    needed = -np.log1p(rng.random(len(age)) * (np.expm1(-room) if certain else -1.0))
    inside = np.flatnonzero(needed <= room)
    gap = np.full(len(age), np.inf)
    if len(inside):
        some = life if len(inside) == len(age) else life._take(inside)
        gap[inside] = np.clip(some._age_at((start + needed)[inside]) - age[inside], 0.0, window[inside])
    return gap


def _later_failures(life: Any, policy: Any, discount: float) -> tuple[Array, Array, Array]:
    """The claims after the first, their cost, and the expected number of pairs of claims.

    Each life is moved to the two nearest points of a lattice, which keeps its mean however short
    it is, and the renewal equation is then solved by a damped Fourier transform.
    """
    length = np.atleast_1d(np.asarray(policy.length, float))
    shape = np.broadcast_shapes((1, 1), length.shape, np.shape(life._template()))
    # A search over many lengths at once makes do with a coarser lattice.
    lives, fineness = 1, _STEPS_PER_LIFE if length.size == 1 else _STEPS_PER_LIFE // 4
    while lives < _MOST_LIVES and np.mean(life._hazard_to(length / lives) > 0.2) > 0.05:
        lives *= 2
    steps = max(min(lives * fineness, _MOST_CELLS // math.prod(shape)), fineness)
    knots = np.arange(steps + 1.0)[:, None, None]

    chance = chance_failed(life, float(length.max()) * (1 + 1 / steps), 2 * steps if length.size == 1 else 0)

    def failed(at: np.ndarray) -> np.ndarray:
        return np.broadcast_to(chance(at * length / steps), (len(at), *shape))

    average: Any = sum(weight * failed(knots + point) for point, weight in zip(*quadrature.legendre(2), strict=True))
    points, weights = (part[:, None, None] for part in quadrature.legendre(12))
    average[0] = np.sum(4 * points**3 * weights * failed(points**4), axis=0)
    if (average[0] > 1 - 1e-9).any():
        raise ModelError("Under this model a new unit fails almost at once, so replacements never end.")
    damping = 1e-4 ** (knots / steps)
    once = np.fft.rfft(np.diff(average, axis=0, prepend=0.0) * damping, 4 * steps, axis=0)
    every = once / (1 - once)
    later, pairs = (np.fft.irfft(part, axis=0)[: steps + 1] / damping for part in (every * once, every**2))
    # Half of what the last point holds came from beyond the end of cover.
    later[-1], pairs[-1] = later[-1] / 2, pairs[-1] / 2
    ages = knots * length / steps
    cost = np.sum(later * policy._payment(ages, 1.0) * np.exp(-discount * ages), axis=0)
    return np.maximum(later.sum(axis=0), 0.0), np.maximum(cost, 0.0), np.maximum(pairs.sum(axis=0), 0.0)
