"""The forecast of a fleet's claims."""

from typing import Any

import numpy as np
import pandas as pd

from relfit.core import checks
from relfit.core.diagnostics import Diagnostic, announce
from relfit.core.errors import DataError, ModelError
from relfit.core.math import quiet
from relfit.core.posterior import Posterior, as_posterior
from relfit.data.nevada import Nevada
from relfit.data.tables import dates
from relfit.lifetimes.base import Lifetime
from relfit.warranty import choice
from relfit.warranty.common import are_common, repair_cautions
from relfit.warranty.delay import delay_ignored
from relfit.warranty.installed import fleet_from
from relfit.warranty.paths import Job
from relfit.warranty.policies import Policy, require_policy
from relfit.warranty.pricing import lopsided, refuse_infinite
from relfit.warranty.recorded import own_records
from relfit.warranty.responses import has_shocks
from relfit.warranty.results import Forecast, summarised

_MOST_PERIODS = 400


@quiet
def forecast(
    fit: Any,
    policy: Policy,
    *,
    fleet: Any = None,
    periods: int = 12,
    period: float = 1.0,
    start: Any = None,
    time_unit: str | None = None,
    discount: float = 0.0,
    delay: Any = None,
    common_shocks: bool | None = None,
    level: float = 0.95,
    weights: Any = None,
    seed: Any = 0,
) -> Forecast:
    """A fleet's claims and their cost in each coming period, given each unit's age and history.

    Parameters
    ----------
    fit : Fit, comparison or model
    policy : policy
    fleet : DataFrame, path, data, or a list of these
        A table has ``age`` (negative for a planned sale) and ``count``. It may have ``claims`` (of
        each unit so far; otherwise none) and ``last_claim`` (the age at the latest), and needs the
        model's covariates and lot. The default is the units of the fitted data.
    periods : int
        How many periods the table shows.
    period : float
        The length of one, in the data's time unit.
    start : date, optional
        The day on which the first period begins. The table is then indexed by dates.
    time_unit : str, optional
        For a model that has no data to say it.
    discount : float
        A continuous rate for each unit of time, less any inflation of costs.
    delay : lifetime or Fit, optional
        The time from a failure to its report, if the model is no ``ReportingDelay``.
    common_shocks : bool, optional
        Whether all units meet the same shocks, which widens the intervals and the reserve. By
        default they do if the fleet or the fitted data share one log.
    level : float
        Of the predictive intervals.
    weights : array_like, optional
        Of the draws.
    seed : int, Generator or None
        The default makes a reserve repeat. None gives fresh paths.

    Examples
    --------
    >>> fleet = pd.DataFrame({"age": [10.5, 4, 0, -2], "count": [900, 1200, 1000, 1500]})
    >>> policy = rf.warranty.FreeRepair(length=12, cost=120)
    >>> f = rf.warranty.forecast(rf.Weibull(shape=1.4, scale=60), policy, fleet=fleet, periods=3)
    >>> f.table["claims"].round(1).tolist()
    [23.8, 21.5, 22.9]
    """
    asked, posterior = require_policy(policy), as_posterior(fit, weights)
    policy, discount = asked._for(posterior.data), choice.checked_discount(discount)
    periods = checks.whole("periods", periods, least=1, most=_MOST_PERIODS)
    period, level = checks.number("period", period, positive=True), checks.probability("level", level)
    if time_unit and posterior.time_unit and time_unit != posterior.time_unit:
        raise ModelError(f"time_unit= is '{time_unit}', but the data are in {posterior.time_unit}. Leave it out.")
    unit = posterior.time_unit or time_unit
    index, found = _labels(start, periods, period, unit)
    given = posterior.data if fleet is None else fleet
    records = own_records(posterior, given, policy)
    units, said = (records.fleet, records.found) if records else fleet_from(given, policy, unit, posterior)
    edges = np.r_[np.arange(periods + 1) * period, np.inf]
    head = given[0] if isinstance(given, list | tuple) else given
    struck, rng = are_common(common_shocks, posterior, given), np.random.default_rng(seed)
    job = Job(policy, units, edges, discount, _checked_delay(delay, unit), rng, records, head, struck)
    paths = job.run(posterior)
    costs = paths.expected[1].sum(axis=(0, 2))
    refuse_infinite(costs)

    found += said + job.found + delay_ignored(posterior, delay is not None) + lopsided(costs, paths.weights)
    if struck and any(has_shocks(member.point) for member in posterior.members):
        found += repair_cautions(posterior, policy)
    elif records:
        found += records.cautions(posterior, policy)
    if paths.expected[0].any():
        found += choice.cautions(posterior, policy, discount, "The warranty")
    else:
        text = "No unit of the fleet is under cover. Check that its ages and the policy's length are in the same unit."
        found.append(Diagnostic("no_cover", text))
    shown = [part[..., :-1] for part in (paths.expected, paths.simulated)]
    expected, simulated = (np.concatenate([part, part.sum(axis=-1, keepdims=True)], axis=-1) for part in shown)
    table = pd.DataFrame(summarised(expected, simulated, paths.weights, level))
    same_price = policy._flat and not discount and not policy._severity.cv
    return Forecast(
        table=table[:-1].set_axis(index),
        total=table.iloc[-1].rename("total"),
        units=int(units.count[units.age >= 0].sum()),
        planned_units=int(units.count[units.age < 0].sum()),
        policy=asked,
        period=period,
        discount=discount,
        level=level,
        time_unit=unit,
        diagnostics=[*posterior.diagnostics, *announce(found)],
        _paths=paths,
        _past=head._by_period() if isinstance(head, Nevada) and head.period == period else np.zeros(0),
        _price=float(policy._payment(0.0)) if same_price else None,
    )


def _checked_delay(delay: Any, unit: str | None) -> Posterior | None:
    if delay is None:
        return None
    if not isinstance(delay, Lifetime) and not hasattr(delay, "_posterior"):
        raise ModelError(f"'delay' must be a lifetime, such as rf.Exponential(rate=1 / 1.5), or a fit, not {delay!r}.")
    posterior = as_posterior(delay)
    if len(posterior.members) > 1 or not isinstance(posterior.members[0].point, Lifetime):
        raise ModelError("'delay' must be one lifetime model, or its fit.")
    if unit and posterior.time_unit and posterior.time_unit != unit:
        raise ModelError(f"The delay is in {posterior.time_unit}, but the ages are in {unit}.")
    return posterior


def _labels(start: Any, periods: int, period: float, unit: str | None) -> tuple[pd.Index, list[Diagnostic]]:
    """The number of each period, or its first day."""
    if start is None:
        return pd.RangeIndex(1, periods + 1, name="period"), []
    first, found = pd.Timestamp(dates.as_date("start", start)), []
    if unit is None:
        text = (
            "The time unit is not known, so each period is dated as one calendar month. If that is wrong, give "
            "time_unit=."
        )
        found.append(Diagnostic("dates_assumed", text))
        unit, period = "months", 1.0
    try:
        days = period / float(dates.in_unit(np.timedelta64(1, "D"), unit))
    except DataError:
        raise ModelError(f"Periods in {unit} have no dates. Leave out start=.") from None
    months = days * 12 / 365.25
    if round(months) and abs(months / round(months) - 1) < 1e-3:
        labels = [first + pd.DateOffset(months=i * round(months)) for i in range(periods)]
    else:
        labels = [first + pd.Timedelta(days=i * days).round("s") for i in range(periods)]
    return pd.DatetimeIndex(labels, name="period"), found
