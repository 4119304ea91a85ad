"""A forecast made from an earlier cut-off, beside what then happened."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import pandas as pd

from relfit.core import checks
from relfit.core.diagnostics import Diagnostic, announce
from relfit.core.errors import DataError, ModelError, describe_rows
from relfit.core.model import require_data, require_model
from relfit.core.result import Result
from relfit.core.wording import figure, percent, quantity
from relfit.data.lifetimes import Lifetimes
from relfit.data.nevada import IN_SERVICE, Nevada, possible_lags
from relfit.data.regions import EVERYWHERE
from relfit.data.repairs import Repairs
from relfit.data.usage import UsageClaims
from relfit.inference import bayes, maximum
from relfit.repair.delay import ReportingDelay
from relfit.repair.reported_hazard import checked_delays
from relfit.repair.reports import event_delays
from relfit.warranty import choice
from relfit.warranty.forecasting import forecast
from relfit.warranty.installed import present_ages
from relfit.warranty.policies import FreeRepair, Rebate
from relfit.warranty.results import Forecast

_ROUNDING = 1e-9


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Backtest(Result):
    """How a forecast from an earlier cut-off fared. ``rf.warranty.backtest`` makes it.

    Attributes
    ----------
    table : DataFrame
        For each period, the ``actual`` claims, the forecast ``claims`` with its ``lower`` and
        ``upper``, and whether the first lay ``inside`` those.
    actual, claims, lower, upper : float
        The same over all the periods.
    p_value : float
        The two-sided predictive probability of a total as far out as the actual one.
    fit : Fit
        To the data as they stood at the earlier cut-off.
    forecast : Forecast
    diagnostics
    """

    table: pd.DataFrame
    actual: float
    claims: float
    lower: float
    upper: float
    p_value: float
    fit: Any
    forecast: Forecast
    diagnostics: list[Diagnostic]

    _json_keys = ("table", "actual", "claims", "lower", "upper", "p_value")

    @property
    def sentence(self) -> str:
        made = self.forecast
        return (
            f"A fit made {quantity(len(self.table) * made.period, made.time_unit)} before the cut-off forecasts "
            f"{figure(self.claims)} claims ({percent(made.level)} interval {figure(self.lower)} to "
            f"{figure(self.upper)}), and {self.actual:,.0f} came; {self.table['inside'].sum()} of "
            f"{len(self.table)} periods lie within their intervals."
        )

    def _table(self) -> pd.DataFrame:
        return self.table


def backtest(
    model: Any,
    data: Any,
    *,
    periods: int,
    period: float | None = None,
    length: float | None = None,
    method: Literal["mle", "bayes"] = "mle",
    level: float = 0.95,
    seed: Any = 0,
    **options: Any,
) -> Backtest:
    """Fit to the data as they stood some periods ago, and set the forecast beside the claims that followed.

    Units sold since then count as planned sales. The claims are those that the data record: first
    failures for lifetimes, and all failures for repair histories.

    Parameters
    ----------
    model : model
        With its parameters left to be estimated.
    data : data
        A Nevada chart, repair histories or claims with usage (each unit's end is its age at the
        cut-off), or lifetimes with a ``current_age`` column.
    periods : int
        How many periods to go back.
    period : float, optional
        The length of one. The default is a chart's own, or else 1.
    length : float, optional
        The cover, beyond which the data record no claims. The default is a chart's own.
    method : {"mle", "bayes"}
        ``rf.fit`` or ``rf.sample``; any further keyword goes to the latter.
    level : float
        Of the predictive intervals.
    seed : int, Generator or None

    Examples
    --------
    >>> chart = pd.DataFrame({"shipped": [900, 800, 1000], 0: [4, 5, 6], 1: [10, 7, None], 2: [8, None, None]})
    >>> rf.warranty.backtest(rf.Exponential(), rf.read_nevada(chart), periods=1).table["actual"].tolist()
    [21.0]
    """
    model, data, periods = require_model(model), require_data(data), checks.whole("periods", periods, least=1)
    if checks.choice("method", method, ("mle", "bayes")) == "mle" and options:
        raise ModelError(f"{sorted(options)} are options of rf.sample, which needs method='bayes'.")
    period = getattr(data, "period", 1.0) if period is None else checks.number("period", period, positive=True)
    own = getattr(data, "length", None) or (model.length if isinstance(model, ReportingDelay) else None)
    length = own if length is None else checks.number("length", length, positive=True)
    rewind = next((function for kind, function in _REWINDS if isinstance(data, kind)), None)
    if rewind is None:
        raise ModelError(f"A back-test needs returns, lifetimes, repairs or claims, not {type(data).__name__} data.")
    past = rewind(data, periods * period, length or np.inf)
    fit = maximum.fit(model, past.data) if method == "mle" else bayes.sample(model, past.data, seed=seed, **options)
    # Without a limit, the cover need only outlast the oldest unit.
    policy = (FreeRepair if past.repeats else Rebate)(past.cover or length or past.oldest, 1.0)
    fleet = [past.fleet, past.sales] if len(past.sales) else past.fleet
    made = forecast(fit, policy, fleet=fleet, periods=periods, period=period, level=level, seed=seed)

    slot = np.clip(np.ceil(past.when / period - _ROUNDING).astype(int) - 1, 0, periods - 1)
    table = made.table[["claims", "claims_lower", "claims_upper"]].set_axis(["claims", "lower", "upper"], axis=1)
    table.insert(0, "actual", np.bincount(slot, past.count, periods))
    table["inside"] = table["actual"].between(table["lower"], table["upper"])
    actual, weights = float(table["actual"].sum()), made._paths.weights
    totals = np.round(made._paths.simulated[0, ..., :-1].sum(axis=(0, 2)))
    lower, upper = float(made.total["claims_lower"]), float(made.total["claims_upper"])
    text = (
        f"The {actual:,.0f} claims that came lie outside the forecast's interval. The model misses something, "
        "such as a change between cohorts, a season, late reports or wear-out. Try other models before relying "
        "on its reserve."
    )
    return Backtest(
        table=table,
        actual=actual,
        claims=float(made.total["claims"]),
        lower=lower,
        upper=upper,
        p_value=min(2 * float(min(weights @ (totals <= actual), weights @ (totals >= actual))), 1.0),
        fit=fit,
        forecast=made,
        diagnostics=[*made.diagnostics, *announce([] if lower <= actual <= upper else [Diagnostic("misfit", text)])],
    )


@dataclass(frozen=True)
class _Past:
    """The data at the earlier cut-off, and what followed."""

    data: Any
    fleet: Any
    sales: pd.DataFrame
    when: np.ndarray
    """The time from the earlier cut-off to each later claim."""
    count: np.ndarray
    oldest: float
    repeats: bool
    cover: Any = None


def _of_chart(data: Nevada, back: float, length: float) -> _Past:
    steps = back / data.period
    if abs(steps - round(steps)) > _ROUNDING:
        raise ModelError(f"A chart can only go back by whole columns, each of {data.period:g}. Check period=.")
    if length != data._cover:
        raise ModelError("Give a chart's cover to rf.read_nevada, as length=, so that the fit uses it too.")
    earlier, elapsed = data._rewound(round(steps)), data._elapsed - round(steps)
    lags = np.arange(data._elapsed.max())
    later = (lags >= elapsed[:, None]) & (lags < data._elapsed[:, None])
    unseen = (lags >= data._observed[:, None]) & possible_lags(len(lags), data.ship_time, data.period, length)
    if (later & unseen).any():
        names = describe_rows(data._cohorts["cohort"][(later & unseen).any(axis=1)], "cohort")
        raise DataError(
            f"The returns of {names} stop before the cut-off. Fill them in, or give rf.read_nevada length=."
        )
    cohort, lag = np.nonzero(data._returns > 0)
    when, new = (lag - elapsed[cohort] + 1) * data.period, elapsed <= 0
    units = data._changed(data._returns * 0, elapsed)._units_in_service()
    sales = units["columns"].assign(age=units["age"], count=units["count"]).loc[np.flatnonzero(new)]
    oldest = (data._elapsed.max() - 1 + IN_SERVICE[data.ship_time] + 0.5 * (data.ship_time == "uniform")) * data.period
    return _Past(earlier, earlier, sales, when[when > 0], data._returns[cohort, lag][when > 0], oldest, data.repeats)


def _of_lifetimes(data: Lifetimes, back: float, length: float) -> _Past:
    present = present_ages(data)
    if present is None or (data.failed & (data.lower < data.upper)).any() or data.entry.any():
        raise DataError(
            "A back-test must know the date of each failure, so it needs exact ages from the sale and a 'current_age' "
            "column: each unit's age at the cut-off, whether or not it failed. Reading sale dates gives that."
        )
    outside = data.failed & (data.lower > length)
    if outside.any():
        raise DataError(f"A claim is outside the cover in {data._name_rows(outside)}. Correct it, or check length=.")
    delayed, then = "delay" in data.columns, present - back
    short = ~data.failed & (data.lower < np.minimum(present, length) * (1 - _ROUNDING))
    if short.any():
        raise DataError(
            f"Observation stops before the cut-off in {data._name_rows(short)}. If the cover ended, give length=."
        )
    arrival = data.lower + (data.columns["delay"].fillna(0).to_numpy(float) if delayed else 0.0)
    failed, sold = data.failed & (arrival <= then), then > 0
    _require_sold(sold, back)
    columns = data.columns.assign(current_age=then)
    if delayed:
        columns["delay"] = columns["delay"].where(failed)
    earlier = Lifetimes(
        time=np.where(failed, data.lower, then if delayed else np.minimum(then, length))[sold],
        failed=failed[sold],
        count=data.count[sold],
        cause=None if data.cause is None else data.cause[sold],
        columns=columns[sold],
        time_unit=data.time_unit,
    )
    later, sales = data.failed & ~failed, columns.assign(age=then, count=data.count)[~sold]
    return _Past(earlier, earlier, sales, (arrival - then)[later], data.count[later], present.max(), repeats=False)


def _of_repairs(data: Any, back: float, length: float) -> _Past:
    if data._since is not None:
        raise DataError("A back-test of repair histories needs the exact age at each failure.")
    outside = data._failed & (data._time > length)
    if outside.any():
        raise DataError(f"A claim is outside the cover for {data._name_owners(outside)}. Correct it, or check length=.")
    then = data.end - back
    sold, late = then > 0, (data.start > 0) & (data.start > then)
    if late.any():
        raise DataError(f"Observation of {data._name_rows(late)} starts after the earlier cut-off. Go back less far.")
    _require_sold(sold, back)
    when, given = data._time - then[data._owner], event_delays(data)
    if given is not None:
        delays = np.full(len(when), np.nan)
        delays[data._failed] = checked_delays(
            given[data._failed], np.inf, lambda bad: data._name_owners(np.flatnonzero(data._failed)[bad])
        )
        when = when + np.nan_to_num(delays)
    later = data._failed & ((when > 0) | ~sold[data._owner])
    seen, end = (data, np.minimum(then, length)) if given is None else (data._with_delays(delays, ~later), then)
    earlier = seen._units(sold)._until(end[sold])
    sales = data.columns.assign(age=then, count=data.count)[~sold]
    return _Past(earlier, earlier, sales, when[later], data.count[data._owner[later]], data._oldest(), repeats=True)


def _of_usage(data: UsageClaims, back: float, length: float) -> _Past:
    if length < np.inf:
        raise ModelError(
            "Claims in age and usage have their own cover. Give it to rf.read_usage, and leave out length=."
        )
    earlier, sales, when, count = choice.two_dimensional().rewound(data, back)
    cover = None if data.cover == EVERYWHERE else data.cover
    return _Past(earlier, earlier, sales, when, count, data._end.max(), repeats=True, cover=cover)


_REWINDS: list[tuple[type, Callable[..., _Past]]] = [
    (Nevada, _of_chart),
    (Lifetimes, _of_lifetimes),
    (Repairs, _of_repairs),
    (UsageClaims, _of_usage),
]


def _require_sold(sold: np.ndarray, back: float) -> None:
    if not sold.any():
        raise DataError(f"No unit is older than {figure(back)}, so there were no data then. Go back fewer periods.")
