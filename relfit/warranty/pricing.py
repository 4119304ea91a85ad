"""What a warranty costs for each unit sold."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from relfit.core import checks
from relfit.core.diagnostics import Diagnostic, announce
from relfit.core.errors import ModelError
from relfit.core.math import quiet
from relfit.core.posterior import Member, Posterior, as_posterior, interval, quantile
from relfit.core.result import Result
from relfit.core.wording import figure, percent
from relfit.warranty import choice
from relfit.warranty.common import are_common, repair_cautions
from relfit.warranty.delay import delay_ignored, without_delay
from relfit.warranty.fleet import Fleet
from relfit.warranty.fleet_sampling import CLAIMANTS
from relfit.warranty.policies import Policy, require_policy

NEW_UNIT = Fleet.of(0.0)
_DRAWS_AT_ONCE = 1024
_COST_LEVELS = 4000


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class WarrantyCost(Result):
    """The expected cost of a warranty for each unit sold. ``rf.warranty.cost`` makes it.

    Attributes
    ----------
    mean, lower, upper : float
        The cost averaged over the draws, and its interval. The interval is of the expected cost,
        not of what one unit will claim.
    estimate : float
        The cost at the maximum after ``rf.fit``; otherwise the same as ``mean``.
    claims, claims_lower, claims_upper : float
        The same for the number of claims.
    claims_sd : float
        The standard deviation of the number of claims of one unit.
    policy, discount, level, time_unit, diagnostics
    """

    mean: float
    lower: float
    upper: float
    estimate: float
    claims: float
    claims_lower: float
    claims_upper: float
    claims_sd: float
    policy: Policy
    discount: float
    level: float
    time_unit: str | None
    diagnostics: list[Diagnostic]
    _simulated: bool = False

    _json_keys = (
        *("mean", "lower", "upper", "estimate", "claims", "claims_lower", "claims_upper", "claims_sd"),
        *("policy", "discount", "level", "time_unit"),
    )

    @property
    def sentence(self) -> str:
        promise = self.policy._describe(self.time_unit)
        band = f" ({percent(self.level)} interval {figure(self.lower)} to {figure(self.upper)})"
        return (
            f"{promise[0].upper()}{promise[1:]} costs {figure(self.mean)} for each unit sold"
            f"{band * (self.lower < self.upper)}, from {figure(self.claims)} claims a unit."
        )

    def _table(self) -> pd.DataFrame:
        rows = [[self.mean, self.lower, self.upper], [self.claims, self.claims_lower, self.claims_upper]]
        return pd.DataFrame(rows, index=["cost", "claims"], columns=["mean", "lower", "upper"])

    def _notes(self) -> list[str]:
        discounted = [f"Costs are discounted to the sale at {self.discount:g} for each unit of time."]
        return discounted * bool(self.discount) + ["The claims are simulated."] * self._simulated


@quiet
def cost(
    fit: Any, policy: Policy, *, discount: float = 0.0, level: float = 0.95, weights: Any = None, seed: Any = 0
) -> WarrantyCost:
    """The expected cost of a warranty, and its number of claims, for each unit sold.

    Parameters
    ----------
    fit : Fit, comparison or model
        Of lifetimes, shocks, degradation, repairs or usage. Settle covariates with ``.at(...)``.
    policy : policy
        Such as ``FreeRepair(length=24, cost=120)``.
    discount : float
        A continuous rate for each unit of time, less any inflation of costs.
    level : float
        Of the intervals.
    weights : array_like, optional
        Of the draws.
    seed : int, Generator or None
        For observed costs, and for covers that have no formula.

    Examples
    --------
    >>> rf.warranty.cost(rf.Weibull(shape=2, scale=100), rf.warranty.FreeRepair(length=24, cost=120)).sentence
    'Free repair for 24 costs 6.912 for each unit sold, from 0.0576 claims a unit.'
    """
    asked, fitted = require_policy(policy), as_posterior(fit, weights)
    posterior = without_delay(fitted)
    policy, discount, rng = asked._for(posterior.data), choice.checked_discount(discount), np.random.default_rng(seed)
    level, shares = checks.probability("level", level), posterior.weights
    (claims, costs, variance), simulated = per_unit(posterior, policy, discount, rng, CLAIMANTS)
    refuse_infinite(costs[shares > 0])
    used = shares > 0
    claims, costs, variance, shares = claims[used], costs[used], variance[used], shares[used]
    mean, mean_claims, estimate = float(shares @ costs), float(shares @ claims), float(shares @ costs)
    if posterior.method == "mle":
        best = posterior.plug_in()
        estimate = float(best.weights @ per_unit(best, policy, discount, rng)[0][1])
    repeats = -(-_COST_LEVELS // len(costs)) if policy._severity.sample is not None else 1
    possible = costs.repeat(repeats) * policy._severity.levels(len(costs) * repeats, rng)
    lower, upper = interval(possible[:, None], shares.repeat(repeats), level)[:, 0].tolist()
    claims_lower, claims_upper = interval(claims[:, None], shares, level)[:, 0].tolist()
    found = (
        choice.cautions(posterior, policy, discount, "The warranty") + lopsided(costs, shares) + delay_ignored(fitted)
    )
    found += repair_cautions(posterior, policy) * are_common(None, posterior, None)
    return WarrantyCost(
        mean=mean,
        lower=lower,
        upper=upper,
        estimate=estimate,
        claims=mean_claims,
        claims_lower=claims_lower,
        claims_upper=claims_upper,
        claims_sd=float(np.sqrt(shares @ (variance + (claims - mean_claims) ** 2))),
        policy=asked,
        discount=discount,
        level=level,
        time_unit=posterior.time_unit,
        diagnostics=[*posterior.diagnostics, *announce(found)],
        _simulated=simulated,
    )


def per_unit(
    posterior: Posterior, policy: Policy, discount: float, rng: np.random.Generator, claimants: int = CLAIMANTS
) -> tuple[np.ndarray, bool]:
    """Each draw's claims, cost and variance of claims, shape ``(3, draws)``, and whether any were simulated."""
    parts = [_of_member(member, policy, discount, rng, claimants) for member in posterior.members]
    return np.concatenate([values for values, _ in parts], axis=1), any(simulated for _, simulated in parts)


def _of_member(
    member: Member, policy: Policy, discount: float, rng: np.random.Generator, claimants: int
) -> tuple[np.ndarray, bool]:
    size, parts = len(member.weights), []
    require_settled(member.draws)
    # The renewal equation asks for hundreds of ages at once.
    stride = max(_DRAWS_AT_ONCE // choice.nodes(member.point), 32) if policy._action == "replace" else _DRAWS_AT_ONCE
    for first in range(0, size, stride):
        some = member.draws._take(slice(first, first + stride))
        exact = choice.source_for(some, policy, NEW_UNIT).per_unit(discount)
        if exact is None:
            found = choice.source_for(member.draws, policy, NEW_UNIT).simulated_per_unit(discount, claimants, rng)
            return np.array([np.broadcast_to(np.ravel(v), size) for v in found]), True
        parts.append([np.broadcast_to(np.ravel(v), min(stride, size - first)) for v in exact])
    return np.concatenate(parts, axis=1), False


def require_settled(model: Any) -> None:
    """Refuse a model whose covariates have no values."""
    names = sorted({name for piece in model._walk() for name in piece._covariates()})
    if names:
        example = ", ".join(f"{name}=..." for name in names)
        raise ModelError(f"This model depends on covariates. Choose their values first, with .at({example}).")


def refuse_infinite(costs: np.ndarray) -> None:
    bad = ~(costs < 1e100)
    if bad.any():
        where = f" in {percent(bad.mean())} of the draws" if not bad.all() else ""
        raise ModelError(
            f"The expected cost of this policy is infinite{where}, because failures never stop within cover. Shorten "
            "the cover, or limit it with max_claims= or max_length=."
        )


def lopsided(costs: np.ndarray, weights: np.ndarray) -> list[Diagnostic]:
    """A diagnostic if a few extreme draws carry the mean."""
    mean, median = float(weights @ costs), float(quantile(costs[:, None], weights, 0.5)[0])
    if len(costs) < 100 or not mean > 2 * median > 0:
        return []
    text = (
        f"The mean cost ({figure(mean)}) is far above the median ({figure(median)}), so it rests on a few extreme "
        "draws that the data cannot rule out. Go by the quantiles, or add what you know as priors with rf.sample."
    )
    return [Diagnostic("heavy_tail", text)]
