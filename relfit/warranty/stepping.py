"""Units followed from claim to claim until their cover ends."""

from typing import Protocol

import numpy as np

from relfit.core.errors import ModelError
from relfit.core.math import Array
from relfit.warranty.fleet import Fleet
from relfit.warranty.policies import Policy
from relfit.warranty.sources import Claims, Source, pick

MOST_CLAIMS = 5_000
NEVER_ENDS = (
    "Some units claim without end, or thousands of times, under this policy, so its expected cost is infinite or "
    "nearly so. Shorten the cover, or set max_claims."
)


class Units(Protocol):
    """Simulated units, on flat arrays."""

    def fail(self, window: np.ndarray, certain: bool) -> np.ndarray:
        """The time to each unit's next failure, or inf beyond its window. ``certain`` conditions on one inside."""

    def mend(self, kept: np.ndarray, gap: np.ndarray) -> tuple[Array, Array]:
        """Keep these units and see to their failures; give the degree and the extent of each repair."""


class Stepped(Source):
    """A source that simulates. A subclass defines ``chance`` and ``units``."""

    def units(self, draw: np.ndarray, row: np.ndarray, rng: np.random.Generator) -> Units:
        raise NotImplementedError

    @property
    def window(self) -> np.ndarray:
        """The cover that each row has left."""
        return np.maximum(cover_end(self.policy, self.fleet) - self.fleet.now, 0.0)

    def claims(self, draw: np.ndarray, row: np.ndarray, rng: np.random.Generator) -> Claims:
        policy, fleet, units = self.policy, self.fleet, self.units(draw, row, rng)
        owner, age, last, made = np.arange(len(row)), fleet.now[row], fleet.last[row], fleet.claims[row]
        end, found = age + pick(self.window, draw, row), []
        length = pick(policy.length, draw, row) + np.zeros(len(row))
        for rank in range(MOST_CLAIMS):
            window = np.where(made < policy._most_claims, end - age, -1.0)
            gap = units.fail(np.maximum(window, 0.0), rank == 0)
            kept = np.flatnonzero(gap <= window)
            degree, distance = units.mend(kept, gap[kept])
            owner, age, last, made, end = owner[kept], (age + gap)[kept], last[kept], made[kept] + 1, end[kept]
            counted = age - last if policy.renewing and policy._action != "repair" else age
            found.append(Claims(owner, age, policy._payment(counted, degree, distance) + np.zeros(len(age))))
            if not len(owner):
                return Claims(*map(np.concatenate, zip(*found, strict=True)))
            last = age
            if policy.renewing:
                end = np.minimum(age + length[owner], policy.max_length or np.inf)
        raise ModelError(NEVER_ENDS)


def cover_end(policy: Policy, fleet: Fleet) -> np.ndarray:
    """The age at which each row's cover ends if it claims no more; -inf where it has been used up."""
    end = np.zeros(len(fleet)) + policy._reach
    if policy.renewing:
        for age in fleet.history.T:
            end = np.where(age <= end, age + policy._reach, end)
        end = np.minimum(end, policy.max_length or np.inf)
    return np.where(fleet.claims < policy._most_claims, end, -np.inf)
