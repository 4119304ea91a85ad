"""Where warranties in age and usage meet the forecast: their fleets, their sources and their cautions."""

from typing import Any

import numpy as np
import pandas as pd

from relfit.core.diagnostics import Diagnostic
from relfit.core.errors import DataError, ModelError
from relfit.core.posterior import Posterior
from relfit.core.wording import figure, quantity
from relfit.data.regions import as_region
from relfit.data.usage import UsageClaims
from relfit.usage.base import UsageModel
from relfit.usage.rate import UsageRate
from relfit.usage.steady import claim_delays
from relfit.warranty.fleet import Fleet
from relfit.warranty.installed import spaced, units_of
from relfit.warranty.policies import Policy
from relfit.warranty.sources import Source
from relfit.warranty.two_dimensional_rate import NEEDS_RATE, SteadyUse, rates_of
from relfit.warranty.two_dimensional_virtual import VirtualUse, recorded_under

_MARGIN = 1.05


def claim_source(model: Any, policy: Policy, fleet: Fleet) -> Source:
    """The claims of a fleet under a model of age and usage."""
    if not isinstance(model, UsageModel):
        raise ModelError(
            f"The cover has a limit on usage, but {type(model).__name__} knows only age. Fit rf.usage.UsageRate to "
            "claims from rf.read_usage, or give the cover as a length."
        )
    if policy.renewing and policy._action == "repair" and not policy._capped:
        raise ModelError(
            "A cover that renews at each repair may never lapse for a worn or heavily used unit, so its expected "
            "cost can be infinite. Set max_claims= or max_length=."
        )
    return (SteadyUse if isinstance(model, UsageRate) else VirtualUse)(model, policy, fleet)


def fleet_of(data: Any) -> Fleet:
    """The units of the data whose present age is known, with their records.

    Beside the covariates, the columns hold each unit's rate of use, its usage at each claim, and the
    cover under which its claims were recorded.
    """
    if not isinstance(data, UsageClaims):
        raise ModelError(f"{type(data).__name__} data hold no fleet. Give fleet=, a DataFrame with 'age' and 'count'.")
    made, owner = data._claim_counts, data._owner[data._failed]
    histories = np.full((2, len(made), made.max()), np.nan)
    rank = np.arange(len(owner)) - (np.cumsum(made) - made)[owner]
    histories[:, owner, rank] = data._time[data._failed], data._usage[data._failed]
    own = {"_rate": data._rates, "_cover": pd.Categorical.from_codes(np.zeros(len(made), int), [data.cover])}
    own |= {f"_usage {i}": usages for i, usages in enumerate(histories[1].T)}
    columns = _covariates(data).assign(**own)
    fleet = Fleet.of(data._end, data._count, history=histories[0], columns=columns)
    return fleet.rows(np.flatnonzero(~data._stops_at_claim))


def claims_of(fleet: Fleet, policy: Policy) -> UsageClaims:
    """A fleet's units in service as data, by which to judge their lots. Claims of unknown age are spaced evenly."""
    rates, cover, made = rates_of(fleet), recorded_under(fleet) or as_region(policy.length), fleet.claims
    if (np.isnan(rates) & (made > 0)).any():
        raise DataError(NEEDS_RATE)
    ages = spaced(made, np.fmin(fleet.now, cover._exit_age(rates)) * made / (made + 1))
    dated = np.isfinite(fleet.history).sum(axis=1) == made
    width = min(ages.shape[1], fleet.history.shape[1])
    ages[dated, :width] = fleet.history[dated, :width]
    ages = np.column_stack([ages, fleet.now])
    owner, rank = np.nonzero(np.isfinite(ages))
    rows = {"time": ages[owner, rank], "usage": ages[owner, rank] * rates[owner], "failed": rank < ages.shape[1] - 1}
    columns = fleet.columns.drop(columns="delay", errors="ignore")
    return UsageClaims._simulated(owner, columns, cover, count=fleet.count[owner], **rows)


def fleet_cautions(data: Any, policy: Policy) -> list[Diagnostic]:
    """Which units ``fleet_of`` leaves out, where they could claim again."""
    missing = data._count @ data._stops_at_claim
    if not missing or policy._first_only or policy.max_claims == 1:
        return []
    text = (
        f"The forecast leaves out {units_of(missing)} whose record stops at a claim, since the present age is "
        "not known. Such units can claim again, so give each a last row in the data, or give fleet=."
    )
    return [Diagnostic("units_left_out", text)]


def rewound(data: UsageClaims, back: float) -> tuple[UsageClaims, pd.DataFrame, np.ndarray, np.ndarray]:
    """For a back-test: the data some time ago, the sales since, and the time to each later claim with its count."""
    if data._stops_at_claim.any():
        raise DataError(
            f"A back-test needs each unit's present age, but the record stops at a claim in "
            f"{data._name_rows(data._stops_at_claim)}. Give those units a last row."
        )
    then = data._end - back
    if not (then > 0).any():
        raise DataError(f"No unit is older than {figure(back)}, so there were no data then. Go back fewer periods.")
    delays = np.zeros(len(data._time))
    if (known := claim_delays(data)) is not None:
        delays[data._failed] = known
    when = data._time + delays - then[data._owner]
    later = data._failed & (when > 0)
    sales = _covariates(data).assign(age=then, count=data._count)[then <= 0]
    seen = data if known is None else data._with_delays(np.where(data._failed, delays, np.nan), ~later)
    return seen._until(then), sales, when[later], data._count[data._owner[later]]


def _covariates(data: UsageClaims) -> pd.DataFrame:
    """The other columns, less those that a fleet would take for readings."""
    return data.columns.drop(columns=["rate", "usage"], errors="ignore")


def cautions(posterior: Posterior, policy: Policy) -> list[Diagnostic]:
    """A diagnostic if the cover reaches a usage at which the data could show no claim."""
    data = posterior.data
    if not isinstance(data, UsageClaims) or not np.any(policy._reach):
        return []
    cover = as_region(policy.length)
    ages = np.linspace(0, min(cover._last_age, data._oldest()), 65)
    if (cover._usage_limit(ages) <= _MARGIN * data.cover._usage_limit(ages)).all():
        return []
    text = (
        f"This cover reaches a usage beyond the one under which claims were recorded ({data._cover_text()}); the "
        f"highest reading at a claim is {quantity(data._most_used(), data.usage_unit)}. Beyond that the answer rests "
        "on the model's form; compare other models that fit as well."
    )
    return [Diagnostic("extrapolation", text)]
