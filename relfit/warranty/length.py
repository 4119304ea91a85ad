"""The best length of a warranty, for a budget or a demand curve, alone or together with a burn-in."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from relfit.burnin.screen import Costs
from relfit.core import checks
from relfit.core.decision import Axis, Problem
from relfit.core.diagnostics import Diagnostic, announce
from relfit.core.errors import FitError, ModelError
from relfit.core.math import quiet
from relfit.core.posterior import Member, Posterior, as_posterior, interval, mean, quantile
from relfit.core.result import Result
from relfit.core.wording import figure, percent, quantity
from relfit.data.regions import Region
from relfit.warranty import choice
from relfit.warranty.burned import burned_in
from relfit.warranty.delay import delay_ignored, without_delay
from relfit.warranty.policies import Policy, require_policy
from relfit.warranty.pricing import NEW_UNIT, per_unit, require_settled

_SIMULATED_LENGTHS = 13
_SIMULATED_CLAIMANTS = 150_000


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class LengthPlan(Result):
    """The best warranty length. ``rf.warranty.best_length`` makes it.

    Attributes
    ----------
    length : float
    time : float
        Of the burn-in; 0 without one.
    cost, lower, upper : float
        Of the warranty and the burn-in for each unit sold: the mean over the draws, and its interval.
    value : float
        The mean profit under the demand curve; for a budget, the same as ``cost``.
    pass_rate : float
        The share of units that pass the burn-in.
    prob_within : float or None
        The probability that the expected cost is within the budget.
    curve : DataFrame
        ``cost``, with its ``lower`` and ``upper``, against ``length``, at the best burn-in; for a
        demand curve also ``profit``.
    budget, policy, level, time_unit, diagnostics
    """

    length: float
    time: float
    cost: float
    lower: float
    upper: float
    value: float
    pass_rate: float
    prob_within: float | None
    budget: float | None
    curve: pd.DataFrame
    policy: Policy
    level: float
    time_unit: str | None
    diagnostics: list[Diagnostic]
    _oldest: float | None

    _json_keys = (
        *("length", "time", "cost", "lower", "upper", "value", "pass_rate", "prob_within", "budget"),
        *("curve", "policy", "level", "time_unit"),
    )

    @property
    def sentence(self) -> str:
        aim = (
            "most profitable warranty"
            if self.budget is None
            else f"longest warranty within {figure(self.budget)} a unit"
        )
        burn_in = f", after a burn-in of {quantity(self.time, self.time_unit)}" if self.time else ""
        return f"The {aim} is {quantity(self.length, self.time_unit)}{burn_in}; it costs {figure(self.cost)} a unit."

    def _table(self) -> pd.DataFrame:
        names = ["length", *(["time", "pass_rate"] if self.time else []), "cost", "lower", "upper"]
        names.append("value" if self.budget is None else "prob_within")
        return pd.DataFrame({"best": {name: getattr(self, name) for name in names}})


@quiet
def best_length(
    fit: Any,
    policy: Policy,
    *,
    length: Any,
    budget: float | None = None,
    probability: float | None = None,
    margin: float | None = None,
    elasticity: float | None = None,
    offset: float = 0.0,
    time: Any = 0.0,
    costs: Any = None,
    discount: float = 0.0,
    level: float = 0.95,
    weights: Any = None,
    seed: Any = 0,
) -> LengthPlan:
    """The longest warranty within a budget, or the most profitable under a demand curve.

    Failure data say nothing of demand, so give either ``budget``, or ``margin`` with ``elasticity``.
    The profit is ``(margin - cost) * (length + offset)**elasticity``, averaged over the draws.

    Parameters
    ----------
    fit : Fit, comparison or model
    policy : policy
        All of it but its length is kept.
    length : tuple or list
        A tuple ``(low, high)`` is a range to search, and a list holds the lengths allowed.
    budget : float
        The most that the warranty, and any burn-in, may cost for each unit sold.
    probability : float, optional
        How sure it must be that the budget holds. Without it, the mean cost is kept within it.
    margin : float
        The price of a unit less the cost of making it.
    elasticity, offset : float
        Sales grow as ``(length + offset)**elasticity``.
    time : float or tuple
        The burn-in before the sale: a number is fixed, and a range is searched.
    costs : rf.burnin.Costs
        Of the burn-in: ``per_time``, and either ``scrap`` (all that is lost with a failed unit) or
        ``repair``, in which case failures are repaired minimally and sold.
    discount, level, weights, seed
        As for ``rf.warranty.cost``.

    Examples
    --------
    >>> model, policy = rf.Weibull(shape=1.8, scale=6), rf.warranty.FreeRepair(length=1, cost=60)
    >>> round(rf.warranty.best_length(model, policy, length=(0.1, 5), budget=5).length, 3)
    1.509
    >>> rf.warranty.best_length(model, policy, length=[1, 2, 3], margin=40, elasticity=0.3).length
    2.0
    """
    level, lengths, times = checks.probability("level", level), _lengths(length), Axis.parse("time", time)
    demand = _demand(budget, probability, margin, elasticity, offset)
    prices = Prices(fit, policy, lengths, times, costs, discount, weights, seed)
    if demand is None:
        assert budget is not None
        best, burn_in = _within_budget(prices, lengths, times, budget, probability)
    else:
        problem = Problem(
            prices.posterior,
            lambda m, length, time: demand(prices.total(m, length, time), length),
            [lengths, times],
            True,
        )
        action = problem.solve(level).action
        best, burn_in = action["length"], action["time"]

    grid = _grid(lengths, best)
    draws = prices.posterior.map(lambda model: prices.total(model, grid, np.full(1, burn_in)), chunk=200)
    shares, at = prices.posterior.weights, int(np.searchsorted(grid, best))
    curve = prices.curve(grid, draws, level)
    if demand is not None:
        curve["profit"] = demand(curve["cost"].to_numpy(), grid)
    passed = prices.posterior.map(lambda model: prices.parts(model, np.full(1, best), np.full(1, burn_in))[2])
    found = _cautions(prices, lengths, times, best, burn_in) + delay_ignored(as_posterior(fit))
    value = float(curve["cost" if demand is None else "profit"].iloc[at])
    if demand is not None and value <= 0:
        found.append(
            Diagnostic("no_profit", "Every length costs more than the margin. Check 'margin' and the claim cost.")
        )
    data = prices.fitted.data
    return LengthPlan(
        length=best,
        time=burn_in,
        **{name: float(curve[name].iloc[at]) for name in ("cost", "lower", "upper")},
        value=value,
        pass_rate=float(mean(passed, shares)[0]),
        prob_within=None if budget is None else float(shares @ (draws[:, at] <= budget * (1 + 1e-9))),
        budget=budget,
        curve=curve,
        policy=prices.policy_at(best, policy),
        level=level,
        time_unit=prices.fitted.time_unit,
        diagnostics=[*prices.fitted.diagnostics, *announce(found)],
        _oldest=None if data is None else data._oldest(),
    )


@quiet
def cost_curve(fit: Any, policy: Policy, length: Any, discount: float, level: float, seed: Any) -> pd.DataFrame:
    """The cost for each unit sold against the length, with its band."""
    lengths = _lengths(length)
    prices, grid = (
        Prices(fit, policy, lengths, Axis("time", 0, 0), None, discount, None, seed),
        _grid(lengths, lengths.high),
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
        slow = any(getattr(piece, "_nodes", 1) > 1 for m in self.fitted.members for piece in m.point._walk())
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


def _lengths(given: Any) -> Axis:
    if isinstance(given, tuple) or np.ndim(given) == 0:
        axis = Axis.parse("length", given)
    else:
        allowed = np.unique(checks.numbers("length", given)).tolist()
        axis = Axis("length", allowed[0], allowed[0], also=tuple(allowed[1:])) if allowed else Axis("length", 0, 0)
    if not 0 < max([axis.high, *axis.also]) < math.inf:
        raise ModelError(f"'length' must be a range such as (6, 36) or a list such as [12, 24], not {given!r}.")
    return axis


def _grid(lengths: Axis, best: float) -> np.ndarray:
    return np.unique([*np.linspace(lengths.low, lengths.high, 49), *lengths.also, best])


def _demand(budget: Any, probability: Any, margin: Any, elasticity: Any, offset: Any) -> Callable[..., Any] | None:
    """The profit at a cost and a length; None for a budget."""
    if budget is not None and margin is None and elasticity is None and offset == 0:
        checks.number("budget", budget)
        if probability is not None:
            checks.probability("probability", probability)
        return None
    if budget is not None or probability is not None or margin is None or elasticity is None:
        raise ModelError(
            "Cost alone always prefers no warranty. Give either budget= (perhaps with probability=), or margin= and "
            "elasticity= (perhaps with offset=)."
        )
    for name, value in (("margin", margin), ("elasticity", elasticity), ("offset", offset)):
        checks.number(name, value)
    return lambda cost, length: (margin - cost) * (length + offset) ** elasticity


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


def _within_budget(prices: Prices, lengths: Axis, times: Axis, budget: float, probability: Any) -> tuple[float, float]:
    """The longest length whose cheapest burn-in keeps within the budget."""

    def reduce(scores: np.ndarray, weights: np.ndarray) -> np.ndarray:
        return mean(scores, weights) if probability is None else quantile(scores, weights, probability)

    def cheapest(length: float) -> tuple[float, float]:
        problem = Problem(prices.posterior, prices.total, [Axis("length", length, length), times], reduce=reduce)
        if not times.searched:
            return float(problem.criterion(problem.scores(np.array([[length, times.low]])))[0]), times.low
        found = problem.solve()
        return found.value, found.action["time"]

    low, (least, time) = lengths.low, cheapest(lengths.low)
    if not least <= budget:
        sure = "" if probability is None else f" with {percent(probability)} probability"
        raise FitError(
            f"No length keeps within a budget of {figure(budget)}{sure}: the shortest, {figure(low)}, needs "
            f"{figure(least)}. Raise the budget, or allow a shorter warranty."
        )
    for length in sorted([lengths.high, *lengths.also], reverse=True):
        if (found := cheapest(length))[0] <= budget:
            return length, found[1]
    from scipy.optimize import brentq

    def excess(length: float) -> float:
        return min(cheapest(length)[0], 1e100) ** 0.25 - budget**0.25

    length = brentq(excess, low, lengths.high, xtol=1e-12 * lengths.high, rtol=1e-9) * (1 - 2e-9)
    return (length, cheapest(length)[1]) if length > low else (low, time)


def _cautions(prices: Prices, lengths: Axis, times: Axis, best: float, burn_in: float) -> list[Diagnostic]:
    found = choice.cautions(
        prices.fitted,
        prices.policy_at(best + burn_in or lengths.high, prices.policy),
        prices.discount,
        "The best warranty",
    )
    allowed = [lengths.low, lengths.high, *lengths.also]
    ends = [("length", best, "longest" if best == max(allowed) else "shortest" if best == min(allowed) else "")]
    ends = ends if max(allowed) > min(allowed) and best else []
    ends += [
        ("time", burn_in, "longest" if burn_in == times.high else "shortest" if burn_in == times.low > 0 else "")
    ] * times.searched
    for name, value, end in ends:
        if end:
            text = (
                f"The best '{name}', {figure(value)}, is the {end} allowed. A better one may lie beyond, so widen it."
            )
            found.append(Diagnostic("boundary", text))
    return found
