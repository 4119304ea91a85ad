"""Policies that pay for the first failure alone."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from relfit.warranty.fleet_sampling import Outcome
from relfit.warranty.period_integrals import (
    NOTHING,
    Cell,
    cells,
    priced,
    shared_rises,
    stacked,
    unreported,
    whole_cover,
)
from relfit.warranty.renewal import Replacement
from relfit.warranty.sources import PerUnit

_BANDS = 16
_EXACT_DRAWS = 600_000


@dataclass
class FirstFailure(Replacement):
    """Each unit claims once at most, so a row's claims are multinomial over the bins."""

    delay: Any = None
    """With a reporting delay, the outcome gains a last bin of unreported claims."""

    def per_unit(self, discount: float) -> PerUnit:
        cell = whole_cover(lambda age: -np.expm1(-self.model._hazard_to(age)), self.policy, discount)
        return PerUnit(cell.claims, cell.cost, cell.claims * (1 - cell.claims))

    def outcome(self, edges: np.ndarray, discount: float, repeats: int, rng: np.random.Generator) -> Outcome:
        life, fleet = self.model, self.fleet
        start = np.where(fleet.age > 0, life._hazard_to(np.minimum(fleet.now, self.policy.length)), 0.0)

        def failed(age: np.ndarray) -> np.ndarray:
            return -np.expm1(np.fmin(start - life._hazard_to(age), 0.0))

        rises = shared_rises(life, self.policy, fleet, discount, once=True)
        found = cells(failed, self.policy, fleet, edges, discount, rises)
        if self.delay is not None:
            # A unit that has not claimed is either working, or has failed and not yet said so.
            watched = life._hazard_to(np.fmin(np.minimum(fleet.now, self.policy.length), fleet.past_cover))
            late = unreported(lambda age: life._log_density(age) + watched, self.delay, self.policy, fleet)
            found = (cell.times(1 / (1 + late.claims)) for cell in [*found, late])

        # Rows of like risk are drawn together, which changes the variance by a share of the risk itself.
        risk = np.broadcast_to(failed(np.maximum(self.policy.length, fleet.now)), self.shape).mean(axis=0)
        bands = min(len(fleet), max(_BANDS, _EXACT_DRAWS // (self.draws * repeats * len(edges))))
        member = np.zeros((len(fleet), bands))
        member[np.argsort(risk, kind="stable"), np.arange(len(fleet)) * bands // len(fleet)] = 1.0
        member *= fleet.count[:, None]
        sizes = member.sum(axis=0)
        total, sums, shares = NOTHING, [], []
        for cell in found:
            claims, cost, squares = (np.broadcast_to(v, self.shape) for v in (cell.claims, cell.cost, cell.squares))
            total = total + cell
            sums.append(Cell(claims @ fleet.count, cost @ fleet.count, squares @ fleet.count))
            shares.append(claims @ member / np.maximum(sizes, 1))
        expected, chances = stacked(sums), np.stack([*shares, np.zeros_like(shares[0])], axis=-1)
        chances /= np.maximum(chances.sum(axis=-1, keepdims=True) * (1 + 1e-12), 1.0)
        counts = rng.multinomial(sizes.astype(np.int64), chances, (repeats, *chances.shape[:2]))[..., :-1].sum(axis=2)
        costs = priced(counts, expected, self.policy, discount, rng)
        variances = (total.claims * (1 - total.claims), total.squares - total.cost**2)
        claims_variance, cost_variance = (
            np.maximum(np.broadcast_to(v, self.shape), 0) @ fleet.count for v in variances
        )
        claim_paths, cost_paths = (v.swapaxes(0, 1).reshape(-1, len(sums)).astype(float) for v in (counts, costs))
        return Outcome(
            expected.claims,
            expected.cost,
            claim_paths,
            cost_paths,
            claims_variance,
            cost_variance,
            squares=expected.squares.sum(axis=1),
        )
