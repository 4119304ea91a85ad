"""Which source gives the claims of a model under a policy, and what cannot be priced."""

import importlib
import math
from numbers import Real
from typing import Any

import numpy as np

from relfit.core.diagnostics import Diagnostic
from relfit.core.errors import ModelError
from relfit.core.posterior import Posterior
from relfit.data.lifetimes import Lifetimes
from relfit.data.regions import Region
from relfit.lifetimes.base import Lifetime
from relfit.warranty.first_failure import FirstFailure
from relfit.warranty.fleet import Fleet
from relfit.warranty.minimal_repair import MinimalRepair
from relfit.warranty.policies import FreeRepair, Policy
from relfit.warranty.renewal import Replacement
from relfit.warranty.repaired import ImperfectRepair, baseline, is_minimal, is_perfect
from relfit.warranty.sources import Source

_MOST_REPEATED = 0.4


def has_usage(model: Any, policy: Policy) -> bool:
    """Whether the pricing is in age and usage."""
    return isinstance(policy.length, Region) or any(getattr(piece, "_has_usage", False) for piece in model._walk())


def nodes(model: Any) -> int:
    """About how many times dearer the model's formulas are than a closed form."""
    return min(math.prod(int(getattr(piece, "_nodes", 1)) for piece in model._walk()), 100)


def two_dimensional() -> Any:
    """The pricing in age and usage, which itself builds on this module."""
    return importlib.import_module("relfit.warranty.two_dimensional")


def source_for(model: Any, policy: Policy, fleet: Fleet) -> Source:
    """The source for aligned draws whose covariates are applied."""
    if has_usage(model, policy):
        return two_dimensional().claim_source(model, policy, fleet)
    life = baseline(model)
    if policy._first_only:
        return FirstFailure(life, policy, fleet)
    if policy._action != "repair":
        return Replacement(life, policy, fleet)
    if policy.renewing and not policy._capped:
        _refuse_endless_renewal(model, policy)
    return MinimalRepair(life, policy, fleet) if is_minimal(model) else ImperfectRepair(model, policy, fleet)


def _refuse_endless_renewal(model: Any, policy: Policy) -> None:
    """Renewing cover lapses for sure only if a repaired unit's hazard stays bounded."""
    strata = baseline(model)._strata()
    length = np.max(policy.length) * np.array([1e3, 1e6])

    def bounded(life: Lifetime) -> bool:
        late = np.atleast_2d(life._log_hazard(length))
        return is_perfect(model) or bool(np.all(late[:, 1] <= late[:, 0] + 1e-2))

    if any(stratum.law is not None or not bounded(stratum.life) for stratum in strata):
        raise ModelError(
            "A renewing free-repair warranty can have infinite expected cost here: a unit that wears out, or is frail, "
            "fails ever sooner after each repair, so its cover may never lapse. Set max_length= or max_claims=."
        )


def checked_discount(discount: Any) -> float:
    """A continuous rate for each unit of time. It is negative where costs inflate faster than interest."""
    if not isinstance(discount, Real) or isinstance(discount, bool) or not math.isfinite(discount):
        raise ModelError(f"'discount' must be a rate for each unit of time, such as 0.005 a month, not {discount!r}.")
    return float(discount)


def cautions(posterior: Posterior, policy: Policy, discount: float, what: str) -> list[Diagnostic]:
    """What needs care in any answer about this policy."""
    oldest = policy._reach if policy._action != "repair" else policy.max_length or policy._reach
    found = posterior.extrapolation(oldest, what)
    if any(has_usage(member.point, policy) for member in posterior.members):
        found += two_dimensional().cautions(posterior, policy)
    else:
        found += _repeats_assumed(posterior, policy)
    if any(getattr(piece, "pm", None) for member in posterior.members for piece in member.point._walk()):
        text = (
            "The model has preventive maintenance, but this answer assumes no services from now on. If they go on and "
            "do good, it is too high."
        )
        found.append(Diagnostic("no_services", text))
    if 3 < abs(discount) * policy._reach < math.inf:
        text = (
            f"A discount of {discount:g} is taken for each unit of time, so it changes a claim at the end of "
            "cover by a factor of more than 20. If it is a yearly rate, convert it to the data's time unit."
        )
        found.append(Diagnostic("discount", text))
    return found


def _repeats_assumed(posterior: Posterior, policy: Policy) -> list[Diagnostic]:
    """A diagnostic if much of the cost is repeat claims, of which the fitted data hold none."""
    data, life = posterior.data, max(posterior.members, key=lambda member: member.weights.sum()).point
    first_failures = isinstance(data, Lifetimes) and not getattr(data, "repeats", False)
    if policy._action != "repair" or not first_failures or any(piece._covariates() for piece in life._walk()):
        return []
    if policy._capped or policy.renewing:
        return []
    try:
        life._strata()
    except ModelError:
        return []
    every: Any = MinimalRepair(life, FreeRepair(policy.length, 1), Fleet.of(0.0)).per_unit(0.0)
    repeated = 1 + np.expm1(-life._hazard_to(np.full(1, policy.length))).item() / max(every.claims.item(), 1e-300)
    if not _MOST_REPEATED < repeated < 1:
        return []
    text = (
        f"{repeated:.0%} of a new unit's claims are repeats, which follow from taking each repair as minimal: a "
        "weak or worn unit stays so. The data hold first failures only, and cannot confirm that. If a repair "
        "removes the fault, price rf.warranty.FreeReplacement; or fit repair histories."
    )
    return [Diagnostic("repeats_assumed", text)]
