"""The cost of a warranty as a function of its length, and of a burn-in before the sale."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from relfit.burnin.screen import Costs
from relfit.core import checks
from relfit.core.decision import Axis
from relfit.core.errors import ModelError
from relfit.core.math import quiet
from relfit.core.posterior import Member, Posterior, as_posterior, interval, mean
from relfit.data.regions import Region
from relfit.warranty import choice
from relfit.warranty.burned import burned_in
from relfit.warranty.delay import without_delay
from relfit.warranty.policies import Policy, require_policy
from relfit.warranty.pricing import NEW_UNIT, per_unit, require_settled

_SIMULATED_LENGTHS = 13
_SIMULATED_CLAIMANTS = 150_000


@quiet
def cost_curve(fit: Any, policy: Policy, length: Any, discount: float, level: float, seed: Any) -> pd.DataFrame:
    """The cost for each unit sold against the length, with its band."""
    lengths = lengths_of(length)
    prices, grid = (
        Prices(fit, policy, lengths, Axis("time", 0, 0), None, discount, None, seed),
        grid_over(lengths, lengths.high),
    )
    return prices.curve(
        grid, prices.posterior.map(lambda model: prices.total(model, grid, np.zeros(1)), chunk=200), level
    )


@dataclass(frozen=True)
class _Tabled:
    """Stands in for draws whose costs were simulated at a few lengths, and joins those smoothly."""

    lengths: np.ndarray
    costs: np.ndarray

    def _take(self, index: Any) -> "_Tabled":
        return replace(self, costs=self.costs[index])

    def __call__(self, length: np.ndarray) -> np.ndarray:
        from scipy.interpolate import PchipInterpolator

        logs = np.log(np.maximum(np.maximum.accumulate(self.costs, axis=1), 1e-300))
        if len(self.lengths) == 1:
            return np.exp(logs) + 0 * length
        inside = np.log(np.maximum(length, self.lengths[0]))
        return np.exp(PchipInterpolator(np.log(self.lengths), logs, axis=1)(inside)) * np.minimum(
            length / self.lengths[0], 1
        )


class Prices:
    """The cost of each draw, as a function of the warranty's length and the burn-in time."""

    def __init__(
        self, fit: Any, policy: Policy, lengths: Axis, times: Axis, costs: Any, discount: float, weights: Any, seed: Any
    ) -> None:
        self.fitted = without_delay(as_posterior(fit, weights))
        self.policy, self.discount = require_policy(policy)._for(self.fitted.data), choice.checked_discount(discount)
        self.costs, self.scrapped = costs, _scraps(costs, times)
        for member in self.fitted.members:
            require_settled(member.draws)
        for end in (lengths.low, max([lengths.high, *lengths.also])):
            self.policy_at(end or lengths.high, self.policy)
        rng = np.random.default_rng(seed)
        quick = self.policy._flat and not self.discount and (self.policy._action != "replace" or self.policy.renewing)
        slow = any(choice.nodes(member.point) > 1 for member in self.fitted.members)
        self.posterior = self.fitted if quick and not slow and costs is None else self.fitted.thinned(300)
        if costs is None:
            members = (self._tabled(self.posterior, member, lengths, rng) for member in self.posterior.members)
            self.posterior = replace(self.posterior, members=tuple(members))

    def policy_at(self, length: float, policy: Policy) -> Policy:
        """A region keeps its shape, so its usage limit grows with its age limit."""
        region = policy.length
        if not isinstance(region, Region):
            return replace(policy, length=length)
        if math.isinf(region.age):
            raise ModelError("The length that is searched is the region's age limit, so the region needs a finite one.")
        return replace(policy, length=type(region)(age=length, usage=region.usage * length / region.age))

    def _tabled(self, posterior: Posterior, member: Member, lengths: Axis, rng: np.random.Generator) -> Member:
        planar = choice.has_usage(member.point, self.policy)
        if not planar and choice.source_for(member.point, self.policy, NEW_UNIT).per_unit(self.discount) is not None:
            return member
        alone = posterior.only(member).thinned(400)
        grid = np.unique([lengths.high, *lengths.also])
        if lengths.searched:
            grid = np.geomspace(max(lengths.low, lengths.high / 100), lengths.high, _SIMULATED_LENGTHS)
        grid, seed = grid[grid > 0], rng.integers(2**32)
        costs = [
            per_unit(
                alone, self.policy_at(at, self.policy), self.discount, np.random.default_rng(seed), _SIMULATED_CLAIMANTS
            )[0][1]
            for at in grid.tolist()
        ]
        return replace(
            member, draws=_Tabled(grid, np.column_stack(costs)), weights=alone.weights * member.weights.sum()
        )

    def parts(self, model: Any, length: np.ndarray, time: np.ndarray) -> tuple[Any, Any, Any]:
        """The cost of the burn-in and of the warranty, and the pass rate."""
        if isinstance(model, _Tabled):
            return 0.0, model(length), np.ones(1)
        length, time = np.broadcast_arrays(length, time)
        policy = self.policy._lasting(length)
        if self.costs is not None:
            return burned_in(model, policy, time, self.costs, self.scrapped, self.discount)
        found: Any = choice.source_for(model, policy, NEW_UNIT).per_unit(self.discount)
        return 0.0, found.cost, np.ones(1)

    def total(self, model: Any, length: np.ndarray, time: np.ndarray) -> np.ndarray:
        shop, field, _ = self.parts(model, length, time)
        return np.atleast_2d(shop + field)

    def curve(self, grid: np.ndarray, draws: np.ndarray, level: float) -> pd.DataFrame:
        lower, upper = interval(draws, self.posterior.weights, level)
        return pd.DataFrame(
            {"length": grid, "cost": mean(draws, self.posterior.weights), "lower": lower, "upper": upper}
        )


def lengths_of(given: Any) -> Axis:
    if isinstance(given, tuple) or np.ndim(given) == 0:
        axis = Axis.parse("length", given)
    else:
        allowed = np.unique(checks.numbers("length", given)).tolist()
        axis = Axis("length", allowed[0], allowed[0], also=tuple(allowed[1:])) if allowed else Axis("length", 0, 0)
    if not 0 < max([axis.high, *axis.also]) < math.inf:
        raise ModelError(f"'length' must be a range such as (6, 36) or a list such as [12, 24], not {given!r}.")
    return axis


def grid_over(lengths: Axis, best: float) -> np.ndarray:
    return np.unique([*np.linspace(lengths.low, lengths.high, 49), *lengths.also, best])


def _scraps(costs: Any, times: Axis) -> bool:
    """Whether units that fail the burn-in are scrapped, not repaired."""
    if math.isinf(times.high) or (costs is None) != (times.high == 0):
        raise ModelError(
            "A burn-in needs both a finite time= and costs=, such as rf.burnin.Costs(per_time=0.01, scrap=5)."
        )
    if costs is None:
        return True
    if not isinstance(costs, Costs):
        raise ModelError(f"'costs' must be rf.burnin.Costs(...), not {costs!r}.")
    if (costs.scrap and costs.repair) or costs.shock:
        raise ModelError("Beside per_time, give the burn-in either scrap= or repair=, and no other cost.")
    return not costs.repair
