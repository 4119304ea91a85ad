"""Minimal repair: given its class and its frailty, a unit's claims are a Poisson process."""

import functools
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from relfit.core import math as xp
from relfit.core.errors import DataError, ModelError
from relfit.core.math import Array
from relfit.lifetimes.base import Stratum
from relfit.warranty.fleet import Fleet
from relfit.warranty.fleet_sampling import Outcome
from relfit.warranty.patched import Patched
from relfit.warranty.period_integrals import NOTHING, Cell, cells, priced, shared_rises, unreported, whole_cover
from relfit.warranty.sources import PerUnit
from relfit.warranty.stepping import Stepped
from relfit.warranty.tabled import gatherer

_MOST_TABLED = 10


@dataclass(frozen=True)
class Kind:
    """A class of units, given what each row has claimed. Arrays are ``(draws, rows)``."""

    stratum: Stratum
    share: Array
    frailty: Array = 1.0
    """The mean of Z."""
    spread: Array = 0.0
    """The variance of Z."""
    exposure: Array = 0.0
    orders: tuple[tuple[Array, Array], ...] = ()
    """How many of the claims Z may be to blame for, each with its log weight."""

    def claiming(self, now: np.ndarray, window: np.ndarray) -> np.ndarray:
        """The chance that a unit is of this class and claims within the window."""
        life, law, background = self.stratum.life, self.stratum.law, self.stratum.background
        total = life._hazard_over(now, window)
        if law is not None:
            before, after = (
                xp.log_sum([w + law._log_moment_at(k, s) for k, w in self.orders])
                for s in (self.exposure, self.exposure + total)
            )
            total = np.fmax(before - after, 0.0)
        return -self.share * np.expm1(-total - (0.0 if background is None else background._hazard_over(now, window)))


@dataclass
class MinimalRepair(Stepped):
    """The claims of a lifetime whose repairs change nothing."""

    delay: Any = None
    """With a reporting delay, the outcome gains a last bin of unreported claims."""

    @property
    def has_formulas(self) -> bool:
        return not (self.policy._capped or self.policy.renewing)

    def kinds(self) -> list[Kind]:
        return kinds_given(
            self.model._strata(), self.fleet, self._exposure, (self.fleet.age > 0) & (self.fleet.until > 0)
        )

    def _exposure(self, life: Any) -> np.ndarray:
        """The claims that a unit of this hazard is expected to have on record."""
        fleet = self.fleet
        end = np.minimum(fleet.now, fleet.until)
        if self.delay is not None:
            end = np.minimum(end, np.where(np.isnan(fleet.past_cover), self.policy.length, fleet.past_cover))
        total = life._hazard_to(end) - life._hazard_to(np.minimum(fleet.entry, end))
        if self.delay is not None:
            total = total - unreported(life._log_hazard, self.delay, self.policy._lasting(end), fleet).claims
        return np.maximum(total, 0.0)

    def chance(self) -> np.ndarray:
        dead = self.model._dead_share() * (self.fleet.age <= 0) * (self.window > 0)
        return dead + (1 - dead) * sum(kind.claiming(self.fleet.now, self.window) for kind in self.kinds())

    @functools.cached_property
    def gatherers(self) -> list[list[Any]]:
        """For each class, what gives the lives of simulated units. A table would be too coarse for a long renewal."""
        policy, reach = self.policy, self.policy.length
        if policy.renewing and not np.ndim(reach):
            longest = min(policy.max_length or np.inf, reach * policy._most_claims)
            reach = longest if longest <= _MOST_TABLED * reach else None
        strata = (kind.stratum for kind in self.kinds())
        return [[gatherer(life, reach) for life in (s.life, s.background) if life is not None] for s in strata]

    def units(self, draw: np.ndarray, row: np.ndarray, rng: np.random.Generator) -> Patched:
        return Patched.start(self, draw, row, rng)

    def per_unit(self, discount: float) -> PerUnit | None:
        if not self.has_formulas:
            return None
        dead = self.model._dead_share()
        claims, cost, square = 0.0, 0.0, 0.0
        for kind in self.kinds():
            own, steady = (
                NOTHING if life is None else whole_cover(life._hazard_to, self.policy, discount)
                for life in (kind.stratum.life, kind.stratum.background)
            )
            mean = kind.frailty * own.claims + steady.claims
            claims, cost = claims + kind.share * mean, cost + kind.share * (kind.frailty * own.cost + steady.cost)
            square = square + kind.share * (mean**2 + kind.spread * own.claims**2)
        variance = claims + np.maximum(square - claims**2, 0.0) + dead * (1 - dead)
        return PerUnit(claims + dead, cost + dead * self.policy._payment(0.0), variance)

    def _cells(self, life: Any, edges: np.ndarray, discount: float) -> Iterator[Cell]:
        rises = shared_rises(life, self.policy, self.fleet, discount, once=False)
        yield from cells(life._hazard_to, self.policy, self.fleet, edges, discount, rises)
        if self.delay is not None:
            yield unreported(life._log_hazard, self.delay, self.policy, self.fleet)

    def outcome(self, edges: np.ndarray, discount: float, repeats: int, rng: np.random.Generator) -> Outcome:
        if not self.has_formulas:
            return super().outcome(edges, discount, repeats, rng)
        count, shape, kinds = self.fleet.count, self.shape, self.kinds()
        poisson = len(kinds) == 1 and kinds[0].stratum.law is None
        bins = len(edges) - (self.delay is None)
        expected = np.zeros((3, self.draws, bins))
        rates = np.zeros((3, self.draws, 1 if poisson else repeats, bins))
        means, squares = np.zeros((2, *shape)), np.zeros((2, *shape))
        for kind, members in zip(kinds, _members(kinds, count, (shape[0], repeats, shape[1]), rng), strict=True):
            parts = [(kind.stratum.life, kind.frailty, _frailties(kind, members, rng))]
            parts += [] if kind.stratum.background is None else [(kind.stratum.background, 1.0, members)]
            totals = np.zeros((len(parts), 2, *shape))
            for (life, factor, load), total in zip(parts, totals, strict=True):
                weight = np.broadcast_to(kind.share * factor * count, shape)
                for j, cell in enumerate(self._cells(life, edges, discount)):
                    for i, values in enumerate((cell.claims, cell.cost, cell.squares)):
                        full = np.broadcast_to(values, shape)
                        expected[i, :, j] += np.einsum("dr,dr->d", weight, full)
                        if not poisson:
                            rates[i, :, :, j] += np.einsum("dpr,dr->dp", load, full)
                    if not poisson:
                        total[0] += cell.claims
                        total[1] += cell.cost
            own = kind.frailty * totals[0] + totals[1:].sum(axis=0)
            means += kind.share * own
            squares += kind.share * (own**2 + kind.spread * totals[0] ** 2)
        if not (np.isfinite(expected).all() and expected[0].max(initial=0) < 1e15):
            raise ModelError(ENDLESS)
        rates = expected[:, :, None] if poisson else rates
        counts = rng.poisson(rates[0], (self.draws, repeats, bins)).astype(float)
        costs = priced(counts, Cell(*rates), self.policy, discount, rng)
        extra = np.maximum(squares - means**2, 0.0) @ count
        found = Outcome(
            expected[0],
            expected[1],
            counts.reshape(-1, bins),
            costs.reshape(-1, bins),
            expected[0].sum(axis=1) + extra[0],
            expected[2].sum(axis=1) + extra[1],
            expected[2].sum(axis=1),
            poisson,
        )
        return self._with_dead(found, edges, discount, repeats, rng)

    def _with_dead(
        self, found: Outcome, edges: np.ndarray, discount: float, repeats: int, rng: np.random.Generator
    ) -> Outcome:
        """Add the one claim of each new unit that is dead on arrival."""
        dead, fleet = self.model._dead_share(), self.fleet
        if xp.is_constant(dead, 0) or (fleet.age > 0).all():
            return found
        dead = np.broadcast_to(dead, self.shape) * (fleet.age <= 0)
        slot = np.eye(found.claims.shape[1])[np.maximum(np.searchsorted(edges, -fleet.age, side="right") - 1, 0)]
        payment = self.policy._payment(0.0) * np.exp(discount * np.minimum(fleet.age, 0.0))
        mean, drawn = dead * fleet.count, rng.binomial(fleet.count.astype(np.int64), dead.repeat(repeats, axis=0))
        return Outcome(
            found.claims + mean @ slot,
            found.cost + mean * payment @ slot,
            found.claim_paths + drawn @ slot,
            found.cost_paths + drawn * payment @ slot,
            found.claims_variance + (mean * (1 - dead)).sum(axis=1),
            found.cost_variance + mean * (1 - dead) @ payment**2,
            found.squares + mean @ payment**2,
        )


ENDLESS = (
    "The expected number of claims is infinite under this model: a unit that is only patched up fails ever "
    "faster before the cover ends. Shorten the cover, set max_claims, or price rf.warranty.FreeReplacement."
)


def kinds_given(strata: list[Stratum], fleet: Fleet, exposure: Any, arrived: Array) -> list[Kind]:
    """The classes, weighted by each row's record. ``exposure(life)`` is the hazard that the record spans.

    ``arrived`` marks the rows that are known not to have been dead on arrival.
    """
    if len(strata) == 1 and strata[0].law is None:
        return [Kind(strata[0], 1.0)]
    found, log_weights = [], []
    for stratum in strata:
        law, own = stratum.law, exposure(stratum.life)
        prior = stratum.log_weight + np.where(arrived, stratum.log_arrived, 0.0)
        steady = 0.0 if stratum.background is None else exposure(stratum.background)
        orders = _orders(stratum, fleet, own, steady, several=len(strata) > 1)
        if law is None:
            log_weights.append(prior + orders[0][1] - own)
            found.append(Kind(stratum, 1.0))
            continue
        if not law._finite_mean and np.any(own == 0):
            raise ModelError(
                "This frailty law has an infinite mean, so a new unit's expected number of repairs is infinite. "
                "Use another law, such as rf.frailty.Gamma, or a policy that replaces or refunds."
            )
        moments = [xp.log_sum([w + law._log_moment_at(k + j, own) for k, w in orders]) for j in range(3)]
        log_weights.append(prior + moments[0] - steady)
        mean, square = (np.nan_to_num(np.exp(moment - moments[0])) for moment in moments[1:])
        found.append(Kind(stratum, 1.0, mean, np.maximum(square - mean**2, 0.0), own, orders))
    whole = xp.log_sum(log_weights)
    if np.isneginf(whole).any() or np.isnan(whole).any():
        raise DataError("The fleet holds past claims that cannot happen under this model. Check 'claims' and 'age'.")
    shares = (np.exp(log_weight - whole) for log_weight in log_weights)
    return [Kind(**{**vars(kind), "share": share}) for kind, share in zip(found, shares, strict=True)]


def _orders(
    stratum: Stratum, fleet: Fleet, own: Array, steady: Array, several: bool
) -> tuple[tuple[Array, Array], ...]:
    """The product of the unit's hazards at its claims, as terms ``Z**order * exp(log weight)``."""
    if stratum.background is None and not several:
        return ((fleet.claims, 0.0),)

    def log_rate(life: Any, total: Array, i: int) -> np.ndarray:
        # Claims of unknown age count through the whole exposure.
        age = fleet.history[:, i] if i < fleet.history.shape[1] else np.full(len(fleet), np.nan)
        return np.where(age > 0, life._log_hazard(np.where(age > 0, age, 1.0)), np.log(total))

    ranks = range(int(fleet.claims.max(initial=0)))
    if stratum.background is None:
        terms = (np.where(fleet.claims > i, log_rate(stratum.life, own, i), 0.0) for i in ranks)
        return ((fleet.claims, sum(terms, np.zeros(1))),)
    weights: list[Array] = [0.0]
    for i in ranks:
        frail = np.where(fleet.claims > i, log_rate(stratum.life, own, i), -np.inf)
        other = np.where(fleet.claims > i, log_rate(stratum.background, steady, i), 0.0)
        pairs = zip([*weights, -np.inf], [-np.inf, *weights], strict=True)
        weights = [np.logaddexp(same + other, fewer + frail) for same, fewer in pairs]
    return tuple(enumerate(weights))


def _members(kinds: list[Kind], count: np.ndarray, shape: tuple[int, ...], rng: np.random.Generator) -> Iterator[Array]:
    """How many of each row's units are of each class, on each path."""
    left, rest = np.broadcast_to(count.astype(np.int64), shape), 1.0
    for kind in kinds[:-1]:
        members = rng.binomial(left, np.atleast_2d(np.clip(kind.share / np.maximum(rest, 1e-300), 0, 1))[:, None])
        left, rest = left - members, rest - kind.share
        yield members.astype(float)
    yield left if len(kinds) == 1 and kinds[0].stratum.law is None else left.astype(float)


def _frailties(kind: Kind, members: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """The sum of Z over the members, as a gamma variable with the right mean and variance."""
    if kind.stratum.law is None:
        return members
    mean, spread = (np.atleast_2d(value)[:, None] for value in (kind.frailty, kind.spread))
    form = np.maximum(mean**2, 1e-300) / np.maximum(spread, 1e-16 * mean**2 + 1e-300)
    return rng.gamma(members * form) / form * mean
