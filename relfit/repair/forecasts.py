"""The failures to come, unit by unit, with the uncertainty of both the parameters and the count."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from relfit.core import checks
from relfit.core.diagnostics import Diagnostic, announce
from relfit.core.errors import ModelError
from relfit.core.math import quiet
from relfit.core.posterior import Posterior
from relfit.core.result import Result
from relfit.core.wording import figure, quantity
from relfit.data.repairs import Repairs
from relfit.repair.counts import MOST_FAILURES, pile_up
from relfit.repair.fleet import Fleet, as_history
from relfit.repair.likelihood import Histories
from relfit.repair.observation import schedule
from relfit.repair.sources import processes, with_histories

_SIMULATIONS, _FEWEST = 4000, 200
_WORK, _WORK_AT_ONCE = 4e7, 2e6


@dataclass(frozen=True, repr=False, eq=False)
class Forecast(Result):
    """The predictive distribution of a fleet's failures. ``rf.repair.forecast`` makes it.

    Attributes
    ----------
    mean, median, lower, upper : float
        Of the total over the horizon.
    monte_carlo_error : float
        The standard error of ``mean``.
    table : DataFrame
        For each period: estimate, lower and upper of the failures within it.
    units : DataFrame
        For each unit: its age, its mean failures (``estimate``) with their Monte Carlo error, and
        the chance of at least one (``prob_failure``).
    horizon, level : float
    simulations : int
    diagnostics : list of str
    """

    mean: float
    median: float
    lower: float
    upper: float
    monte_carlo_error: float
    table: pd.DataFrame
    units: pd.DataFrame
    horizon: float
    level: float
    simulations: int
    diagnostics: list[Diagnostic]
    _totals: np.ndarray = field(kw_only=True)
    _scope: str = field(kw_only=True)

    _json_keys = (
        "mean",
        "median",
        "lower",
        "upper",
        "monte_carlo_error",
        "horizon",
        "level",
        "simulations",
        "table",
        "units",
    )

    def quantile(self, probability: float) -> float:
        """The least total that is not exceeded with this probability, such as the spares to hold."""
        return float(np.quantile(self._totals, checks.probability("probability", probability), method="inverted_cdf"))

    @property
    def sentence(self) -> str:
        if np.isinf(self.median):
            return f"The failures {self._scope} are more likely than not to pile up without limit."
        centre = (
            f"Expect {figure(self.mean, 3)}" if np.isfinite(self.mean) else f"Expect a median of {figure(self.median)}"
        )
        span = f"{figure(self.lower)} to {figure(self.upper)}"
        return f"{centre} failures {self._scope}; {100 * self.level:g}% interval {span}."

    def _table(self) -> pd.DataFrame:
        return self.table

    def _notes(self) -> list[str]:
        error = f"; the mean's Monte Carlo error is {figure(self.monte_carlo_error, 2)}" * bool(np.isfinite(self.mean))
        return [f"Intervals are predictive, from {self.simulations:,} simulations{error}."]


@quiet
def forecast(
    fit: Any,
    horizon: float,
    *,
    fleet: Any = None,
    periods: int = 1,
    pm: Any = None,
    level: float = 0.95,
    simulations: int | None = None,
    seed: Any = 0,
) -> Forecast:
    """Forecast the failures of each unit over the next ``horizon``, going on from its own history.

    Each simulation runs the whole fleet under one draw of the parameters.

    Parameters
    ----------
    fit : fit, comparison or specified model
        Of an ``rf.Repairable``.
    horizon : float
        The further operating time of every unit.
    fleet : Repairs, int or DataFrame, optional
        By default the fitted units. Or other histories, a number of new units, or a table of new
        units' covariates.
    periods : int
        Into how many equal periods the table splits the horizon.
    pm : float or array_like, optional
        Service each unit this long after its last service, or at these ages. By default never.
    level : float
    simulations : int, optional
        By default 4,000, or as few as 200 for a very large fleet.
    seed : int or Generator

    Returns
    -------
    Forecast

    Examples
    --------
    >>> model = rf.Repairable(rf.Exponential(rate=0.1))
    >>> result = rf.repair.forecast(model, 50, fleet=20, seed=1)
    >>> round(result.mean)
    100
    """
    horizon, level = checks.number("horizon", horizon, positive=True), checks.probability("level", level)
    periods, rng = checks.whole("periods", periods, least=1, most=1000), np.random.default_rng(seed)
    posterior, data = _fleet(fit, fleet)
    size = _SIMULATIONS if simulations is None else checks.whole("simulations", simulations, least=2, most=1_000_000)
    run = _Run(data, horizon, periods, pm, rng)
    # A trial shows what one simulation costs.
    trial = _Run(data, horizon, periods, pm, rng)
    work = max(trial.add(member.point, 2) for member in posterior.members) / 2
    size = size if simulations is not None else int(np.clip(_WORK / work, _FEWEST, size))
    chosen = np.searchsorted(np.cumsum(posterior.weights), (np.arange(size) + 0.5) / size)
    chunk, offset = max(int(_WORK_AT_ONCE / work), 1), 0
    for member in posterior.members:
        own = chosen[(chosen >= offset) & (chosen < offset + len(member.weights))] - offset
        for first in range(0, len(own), chunk):
            run.add(member.draws._take(own[first : first + chunk]), len(own[first : first + chunk]))
        offset += len(member.weights)
    counts = np.concatenate(run.counts)
    totals, tails = counts.sum(axis=1), [(1 - level) / 2, (1 + level) / 2]
    lower, upper = np.quantile(counts, tails, axis=0, method="inverted_cdf")
    table = {"time": horizon * np.arange(1, periods + 1) / periods, "estimate": counts.mean(axis=0)}
    unit = data.time_unit or posterior.time_unit
    reach = posterior.extrapolation(data._oldest() + horizon, "The forecast")
    found = announce([*reach, *pile_up(posterior, bool(np.isinf(totals).any())), *_unserviced(posterior, data, pm)])
    units = int(data.count.sum())
    median, least, most = np.quantile(totals, [0.5, *tails], method="inverted_cdf").tolist()
    return Forecast(
        float(totals.mean()),
        median,
        least,
        most,
        float(totals.std(ddof=1) / np.sqrt(size)),
        pd.DataFrame(table | {"lower": lower, "upper": upper}, pd.RangeIndex(1, periods + 1, name="period")),
        run.by_unit(),
        horizon,
        level,
        size,
        [*posterior.diagnostics, *found],
        _totals=totals,
        _scope=f"of {units:,} unit{'s' * (units != 1)} in the next {quantity(horizon, unit)}",
    )


def _fleet(source: Any, fleet: Any) -> tuple[Posterior, Repairs]:
    if fleet is None or isinstance(fleet, Repairs):
        return with_histories(source, fleet, "fleet")
    posterior = processes(source)
    if isinstance(fleet, pd.DataFrame):
        covariates = {name for m in posterior.members for piece in m.point._walk() for name in piece._covariates()}
        if not len(fleet) or {"age", "time", "count"} & (set(fleet) - covariates):
            raise ModelError(
                "A table in fleet= has a row of covariates for each new unit. For units in service, use "
                "rf.read_repairs."
            )
        posterior = posterior.transformed(lambda model: model._for_units(fleet))
    else:
        fleet = checks.whole("fleet", fleet, least=1, most=checks.MOST_SIMULATED)
        if not any(member.point._by for member in posterior.members):
            return posterior, Repairs._of(end=np.zeros(1), count=np.array([fleet]), unit=np.array(["new"]))
    for member in posterior.members:
        data = as_history(member.point, fleet)
        fleet = data.columns
    return posterior, data


def _unserviced(posterior: Posterior, data: Repairs, pm: Any) -> list[Diagnostic]:
    if pm is not None or data._failed.all() or all(member.point.pm is None for member in posterior.members):
        return []
    text = (
        "These units were serviced in the past, but the forecast has no more services. Give an interval with pm=, "
        "or pm=math.inf to confirm that."
    )
    return [Diagnostic("no_services", text)]


class _Run:
    """Tallies over simulations, which come in chunks."""

    def __init__(self, data: Repairs, horizon: float, periods: int, pm: Any, rng: np.random.Generator) -> None:
        self.data, self.horizon, self.periods, self.pm, self.rng = data, horizon, periods, pm, rng
        self.counts: list[np.ndarray] = []
        self.sums = np.zeros((3, len(data.end)))

    def add(self, model: Any, draws: int) -> float:
        """Simulate once for each aligned draw, and say how much work that was."""
        data, until = self.data, self.data.end + self.horizon
        services = schedule(model, self.pm, self.horizon, data.end)
        fleet = Fleet(model, data, draws, self.rng, failing_by=None if services else until)
        counts = np.zeros((draws, self.periods))

        def period(unit: np.ndarray, time: np.ndarray) -> np.ndarray:
            return np.minimum((time - data.end[unit]) / self.horizon * self.periods, self.periods - 1).astype(int)

        for events in fleet.steps(until, services=services, most=MOST_FAILURES):
            np.add.at(counts, (events.draw, period(events.unit, events.time)), events.failed.astype(float))
        capped = fleet.capped
        counts[fleet.draw[capped], period(fleet.unit[capped], fleet.now[capped])] = np.inf
        self.counts.append(np.where(np.isinf(counts.cumsum(axis=1)), np.inf, counts))
        failures = np.where(capped, np.inf, fleet.failures)
        for total, values in zip(self.sums, (failures, failures**2, failures > 0), strict=True):
            total += np.bincount(fleet.unit, values, len(total))
        replayed = draws * Histories.of(model, data).cells(model)
        return float(replayed + 2 * len(fleet.now) + fleet.failures.sum() + fleet._services.sum())

    def by_unit(self) -> pd.DataFrame:
        data = self.data
        paths = data.count * sum(map(len, self.counts))
        mean, square, any_failure = self.sums / paths
        columns = {"age": data.end, "estimate": mean, "prob_failure": any_failure}
        columns |= {"monte_carlo_error": np.sqrt(np.maximum(square - mean**2, 0) / (paths - 1))}
        columns |= {"count": data.count.astype(np.int64)} if (data.count != 1).any() else {}
        return pd.DataFrame(columns, pd.Index(data.unit, name="unit"))
