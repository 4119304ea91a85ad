"""Where claims come from: the interface between a model under a policy and every warranty answer."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from relfit.core.math import Array
from relfit.warranty.fleet import Fleet
from relfit.warranty.fleet_sampling import Outcome, sampled_outcome
from relfit.warranty.policies import Policy

_SIMULATED_FLEET = 1e12


class Claims(NamedTuple):
    """Simulated claims, one entry each."""

    owner: np.ndarray
    """Which of the simulated units made it."""
    age: np.ndarray
    """The time since sale."""
    payment: np.ndarray
    """Its mean payment, before discounting."""


class PerUnit(NamedTuple):
    """What one new unit claims over its whole cover. Each has shape ``(draws, rows)``, or broadcasts to it."""

    claims: Array
    cost: Array
    variance: Array = np.nan
    """Of the number of claims."""


@dataclass
class Source:
    """The claims of a fleet. A subclass defines ``chance`` and ``claims``, or else ``outcome``."""

    model: Any
    """Aligned draws. A parameter may also have a value for each row of the fleet."""
    policy: Policy
    fleet: Fleet
    size: int | None = field(default=None, kw_only=True)
    """The number of draws, where more than the model varies between them."""

    @property
    def draws(self) -> int:
        if self.size is not None:
            return self.size
        shape = np.shape(self.model._template())
        return shape[0] if len(shape) == 2 else 1

    @property
    def shape(self) -> tuple[int, int]:
        return self.draws, len(self.fleet)

    def chance(self) -> np.ndarray:
        """The chance that a unit makes at least one more claim, shape ``(draws, rows)``; or all 1."""
        raise NotImplementedError

    def claims(self, draw: np.ndarray, row: np.ndarray, rng: np.random.Generator) -> Claims:
        """The further claims of one unit for each draw and row, given that it is among those of ``chance``."""
        raise NotImplementedError

    def per_unit(self, discount: float) -> PerUnit | None:
        """The exact means for a new unit, where there is a formula."""
        return None

    def outcome(self, edges: np.ndarray, discount: float, repeats: int, rng: np.random.Generator) -> Outcome:
        """The fleet's claims between times from now, which start at 0 and end at inf."""
        return sampled_outcome(self, edges, discount, repeats, rng)

    def simulated_per_unit(self, discount: float, claimants: int, rng: np.random.Generator) -> PerUnit:
        """``per_unit`` by simulation, as the limit of a large fleet."""
        fleet, self.fleet = self.fleet, self.fleet.changed(count=np.full(1, _SIMULATED_FLEET))
        repeats = -(-200 // self.draws)
        found = sampled_outcome(self, np.array([0.0, np.inf]), discount, repeats, rng, claimants)
        self.fleet = fleet
        return PerUnit(*(v / _SIMULATED_FLEET for v in (found.claims, found.cost, found.claims_variance[:, None])))


def pick(value: Array, draw: np.ndarray, row: np.ndarray) -> Array:
    """One entry for each draw and row, of an array that broadcasts to ``(draws, rows)``."""
    if np.ndim(value) == 0:
        return value
    value = np.atleast_2d(value)
    if value.shape[1] == 1:
        return value[:, 0][draw] if len(value) > 1 else np.full(len(draw), value[0, 0])
    return value[draw, row] if len(value) > 1 else value[0][row]


def gather(model: Any, draw: np.ndarray, row: np.ndarray) -> Any:
    """The model with flat parameters, one for each simulated unit."""
    return model._map_draws(lambda value: pick(value, draw, row))


def pick_rows(mass: np.ndarray, column: np.ndarray, times: int, rng: np.random.Generator) -> np.ndarray:
    """Random rows of ``mass``, in proportion to it, for each of these columns."""
    shares = mass / np.maximum(mass.sum(axis=0), 1e-300)
    running = (np.cumsum(shares, axis=0).clip(max=1.0) + np.arange(mass.shape[1])).T.ravel()
    place = np.searchsorted(running, column + rng.uniform(1e-10, 1 - 1e-10, (times, len(column))))
    return np.clip(place - column * len(mass), 0, len(mass) - 1)
