"""Simulated units whose failures so far may not all have been reported.

Parameters are flat, with a value for each row. A claim that is on its way is dated now.
"""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from relfit.core import quadrature
from relfit.repair.latent_posterior import choose
from relfit.repair.reported_hazard import log_silence
from relfit.warranty.fleet import Fleet
from relfit.warranty.minimal_repair import Kind, MinimalRepair, kinds_given
from relfit.warranty.renewal import Renewed, Replacement
from relfit.warranty.sources import Claims
from relfit.warranty.stepping import cover_end

NODES = 20
EVER_REPORTED = 1 - 1e-6


@dataclass(frozen=True)
class Backlog:
    """A reporting delay, and the time within which all but one claim in a million arrive."""

    delay: Any
    longest: np.ndarray
    nodes: int = NODES

    def terms(
        self, log_rate: Callable[..., Any], covered: np.ndarray, now: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Ages up to ``covered``, with nodes in front, and the unreported failures that each stands for."""
        points, weights = (part[:, None] for part in quadrature.legendre(self.nodes))
        start = np.maximum(now - self.longest, 0.0)
        width = np.maximum(covered - start, 0.0)
        # Nodes crowd at both ends, where the hazard or the delay may be steep.
        ages = np.maximum(start + width * points**2 * (3 - 2 * points), 1e-300)
        rates = np.exp(log_rate(ages) - self.delay._hazard_to(np.maximum(now - ages, 0.0)))
        return ages, np.where(width > 0, 6 * points * (1 - points) * weights * width * rates, 0.0)

    def exposure(self, life: Any, covered: np.ndarray, now: np.ndarray) -> np.ndarray:
        """The failures at this hazard that are expected to be on record."""
        return np.maximum(life._hazard_to(covered) - self.terms(life._log_hazard, covered, now)[1].sum(axis=0), 0.0)

    def log_quiet(self, life: Any, covered: np.ndarray, now: np.ndarray, *, repaired: bool) -> np.ndarray:
        """The log chance of no report so far."""
        if repaired:
            return log_silence(life, lambda own: self.exposure(own, covered, now))
        return np.logaddexp(
            -life._hazard_to(covered), np.log(self.terms(life._log_density, covered, now)[1].sum(axis=0))
        )


@dataclass(kw_only=True)
class LateRepairs(MinimalRepair):
    """Given its class and frailty, a unit's unreported claims are a thinned Poisson process.

    So ``fleet`` is wound back by the longest delay, and the failures since then are thinned.
    """

    backlog: Backlog
    present: Fleet

    @classmethod
    def of(cls, source: MinimalRepair, backlog: Backlog) -> "LateRepairs":
        earlier = source.fleet.changed(age=np.maximum(source.fleet.now - backlog.longest, 0.0))
        return cls(source.model, source.policy, earlier, backlog=backlog, present=source.fleet)

    @functools.cached_property
    def _kinds(self) -> list[Kind]:
        now, until = self.present.now, self.present.until

        def exposure(life: Any) -> np.ndarray:
            return self.backlog.exposure(life, np.minimum(now, until), now)

        return kinds_given(self.model._strata(), self.present, exposure, now > 0)

    def kinds(self) -> list[Kind]:
        return self._kinds

    def claims(self, draw: np.ndarray, row: np.ndarray, rng: np.random.Generator) -> Claims:
        owner, age, payment = super().claims(draw, row, rng)
        now, until = self.present.now[row[owner]], self.present.until[row[owner]]
        waited = self.backlog.delay._take(row[owner])._hazard_to(np.maximum(now - age, 0.0))
        kept = (age > now) | ((age <= until) & (rng.exponential(size=len(age)) > waited))
        return Claims(owner[kept], np.maximum(age, now)[kept], payment[kept])


@dataclass(kw_only=True)
class LateReplacement(Replacement):
    """A unit that has not claimed since it was new is either working, or has failed and not yet said so."""

    backlog: Backlog

    @classmethod
    def of(cls, source: Replacement, backlog: Backlog) -> "LateReplacement":
        return cls(source.model, source.policy, source.fleet, spare=source.spare, backlog=backlog)

    @functools.cached_property
    def _odds(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Ages of the present unit, its chance of an unreported claim at each, and its chance of a claim to come."""
        fleet = self.fleet
        worn, watched = fleet.now - fleet.last, np.maximum(np.minimum(fleet.now, fleet.until) - fleet.last, 0.0)
        covered = np.clip(cover_end(self.policy, fleet) - fleet.last, 0.0, watched)
        log_quiet = self.backlog.log_quiet(self.model, watched, worn, repaired=False)
        ages, late = self.backlog.terms(lambda age: self.model._log_density(age) - log_quiet, covered, worn)
        return ages, late, np.exp(-self.model._hazard_to(watched) - log_quiet) * super().chance()

    def chance(self) -> np.ndarray:
        return self._odds[1].sum(axis=0) + self._odds[2]

    def units(self, draw: np.ndarray, row: np.ndarray, rng: np.random.Generator) -> Renewed:
        (ages, late, future), units = self._odds, super().units(draw, row, rng)
        chosen = choose(rng, np.log(np.vstack([late, future])[:, row] + 1e-300))
        first = np.vstack([ages, np.full(len(future), np.nan)])[chosen, row] - units.worn
        return _Overdue(units.life, units.spare, units.worn, rng, first)

    def claims(self, draw: np.ndarray, row: np.ndarray, rng: np.random.Generator) -> Claims:
        owner, age, payment = super().claims(draw, row, rng)
        kept = self.policy.renewing | (age <= np.broadcast_to(self.policy.length, len(self.fleet))[row[owner]])
        return Claims(owner[kept], np.maximum(age, self.fleet.now[row[owner]])[kept], payment[kept])


@dataclass
class _Overdue(Renewed):
    first: np.ndarray
    """The time to a failure that has already happened, which is negative; else NaN."""

    def fail(self, window: np.ndarray, certain: bool) -> np.ndarray:
        gap = super().fail(window, certain)
        return np.where(np.isnan(self.first), gap, self.first) if certain else gap
