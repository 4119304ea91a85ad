"""Minimal repair, unit by unit, for the covers that have no formula: those that renew or are capped."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from relfit.core import math as xp
from relfit.core.math import Array
from relfit.frailty.laws import NO_EXPOSURE
from relfit.warranty.sources import gather, pick, pick_rows

_DEAR, _CELLS_AT_ONCE = 200, 200


@dataclass
class Patched:
    """Units that each keep a hazard ``sum(factor * life)`` through their repairs."""

    lives: list[Any]
    factors: np.ndarray
    """Shape ``(lives, units)``: Z or 1 for the lives of the unit's own class, and 0 for the others."""
    age: np.ndarray
    dead: np.ndarray
    rng: np.random.Generator

    @classmethod
    def start(cls, source: Any, draw: np.ndarray, row: np.ndarray, rng: np.random.Generator) -> Self:
        """Units of these draws and rows, with class and frailty drawn given that each claims again."""
        fleet, kinds, size = source.fleet, source.kinds(), len(row)
        now, window = fleet.now[row], pick(source.window, draw, row)
        arrival = source.model._dead_share() * (fleet.age <= 0) / np.maximum(source.chance(), 1e-300)
        dead = rng.random(size) < pick(arrival, draw, row)
        odds = np.cumsum(
            [
                np.where(dead, pick(kind.share, draw, row), pick(kind.claiming(fleet.now, source.window), draw, row))
                for kind in kinds
            ],
            axis=0,
        )
        member = (odds < rng.random(size) * odds[-1]).sum(axis=0)
        lives: list[Any] = []
        factors: list[Any] = []
        for i, (kind, gatherers) in enumerate(zip(kinds, source.gatherers, strict=True)):
            own = [gathered(draw, row) for gathered in gatherers]
            weights = [member == i] * len(own)
            if kind.stratum.law is not None:
                totals = [life._hazard_over(now, window) for life in own]
                drawn = _frailty_at_nodes if kind.stratum.law._nodes > _DEAR else _frailty
                steady = np.where(dead, np.inf, sum(totals[1:]))
                weights[0] = weights[0] * drawn(kind, draw, row, totals[0], steady, rng)
            lives, factors = lives + own, factors + weights
        return cls(lives, np.array(factors, float), now, dead, rng)

    def fail(self, window: np.ndarray, certain: bool) -> np.ndarray:
        starts = np.array([life._hazard_to(self.age) for life in self.lives])
        ends = np.array([life._hazard_to(self.age + window) for life in self.lives])
        rooms = np.where(self.factors > 0, self.factors * np.maximum(ends - starts, 0.0), 0.0)
        gap, pending = np.full(len(window), np.inf), np.full(len(window), certain)
        # The lives compete. Each is made to fail with the chance that it does, given that it or a later one must.
        for life, factor, start, room, rest in zip(
            self.lives, self.factors, starts, rooms, np.cumsum(rooms[::-1], axis=0)[::-1], strict=True
        ):
            needed = -np.log1p(self.rng.random(len(gap)) * np.where(pending, np.expm1(-rest), -1.0))
            inside = np.flatnonzero((needed <= room) & (room > 0))
            if len(inside):
                age = life._take(inside)._age_at(start[inside] + needed[inside] / factor[inside])
                gap[inside] = np.minimum(gap[inside], np.clip(age - self.age[inside], 0.0, window[inside]))
                pending[inside] = False
        return np.where(self.dead & certain, 0.0, gap)

    def mend(self, kept: np.ndarray, gap: np.ndarray) -> tuple[Array, Array]:
        self.lives = [life._take(kept) for life in self.lives]
        self.factors, self.age, self.dead = self.factors[:, kept], self.age[kept] + gap, self.dead[kept]
        return 0.0, 0.0


def _frailty(
    kind: Any, draw: np.ndarray, row: np.ndarray, own: Array, steady: Array, rng: np.random.Generator
) -> Array:
    """Z given the record and given a claim in a window whose hazard is ``steady + Z * own``."""
    size, law = len(row), gather(kind.stratum.law, draw, row)
    exposure = pick(kind.exposure, draw, row) + np.zeros(size)
    orders = [(pick(k, draw, row) + np.zeros(size), pick(w, draw, row)) for k, w in kind.orders]
    scores = np.array([w + law._log_moment_at(k, exposure) for k, w in orders])
    order = orders[0][0]
    if len(orders) > 1:
        tilt = [
            np.log(-np.expm1(law._log_moment_at(k, exposure + own) - law._log_moment_at(k, exposure) - steady))
            for k, _ in orders
        ]
        order = np.argmax(scores + np.array(tilt) + rng.gumbel(size=scores.shape), axis=0).astype(float)
    before = law._log_moment_at(order, exposure)

    def total(share: np.ndarray) -> np.ndarray:
        return before - law._log_moment_at(order, exposure + share * own)

    # Either Z brings a claim, at some share of the window, or it brings none and the background does.
    quiet = np.exp(-total(np.ones(size)))
    ticket = rng.random(size) * (1 - quiet * np.exp(-steady))
    frail = ticket < 1 - quiet
    target, share = -np.log1p(-np.where(frail, ticket, 0.0)), np.full(size, 0.5)
    for step in 0.5 ** np.arange(2, 16):
        share = share + np.where(total(share) < target, step, -step)
    share = np.where(frail, share, 1.0)
    return law._draw(rng, (size,), order + frail, xp.log(np.maximum(exposure + share * own, 1e-300)))


def _frailty_at_nodes(
    kind: Any, draw: np.ndarray, row: np.ndarray, own: Array, steady: Array, rng: np.random.Generator
) -> Array:
    """The same for a law that is itself a long sum: Z is one of its nodes, weighed once for each draw and row."""
    _, first, cell = np.unique((draw * (row.max() + 1) + row) * 2 + np.isinf(steady), True, True)
    order, drawn = np.argsort(cell, kind="stable"), np.zeros(len(row))
    for start in range(0, len(first), _CELLS_AT_ONCE):
        some = first[start : start + _CELLS_AT_ONCE]
        at, zero = (draw[some], row[some]), np.zeros(len(some))
        law, exposure = gather(kind.stratum.law, *at), pick(kind.exposure, *at) + zero
        log_s, parts = np.maximum(np.log(exposure), NO_EXPOSURE), []
        for claims, log_weight in kind.orders:
            claims = pick(claims, *at) + zero
            log_z, log_share = law._quadrature(claims, log_s)
            log_share = log_share + pick(log_weight, *at) + law._log_moment_at(claims, exposure)
            parts.append(np.broadcast_arrays(np.exp(log_z), log_share))
        z, log_mass = np.concatenate(parts, axis=1)
        mass = -np.exp(log_mass - log_mass.max(axis=0)) * np.expm1(-steady[some] - z * own[some])
        units = order[slice(*np.searchsorted(cell[order], [start, start + _CELLS_AT_ONCE]))]
        column = cell[units] - start
        drawn[units] = z[pick_rows(np.nan_to_num(mass), column, 1, rng)[0], column]
    return drawn
