"""How much longer each unit will run, given its own readings or shocks.

A model with records offers ``_records_fleet(whole, data)``: the running units, with ``unit``,
``age``, ``gone``, ``rows(index)``, ``seen_in(fitted)``, ``log_likelihood(model)`` and
``log_survival(model, further)``. It may add ``shown`` (more columns), ``reached`` (units with no life
left) and ``ahead(model)`` (``log_survival`` with the work on the records done once).
"""

import functools
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from relfit.core import checks
from relfit.core import math as xp
from relfit.core.diagnostics import Diagnostic, announce
from relfit.core.errors import DataError, ModelError, describe_rows
from relfit.core.math import quiet
from relfit.core.model import require_data
from relfit.core.posterior import Posterior, as_posterior
from relfit.core.result import Result
from relfit.core.roots import invert_rising
from relfit.core.wording import percent, quantity
from relfit.data.lifetimes import Lifetimes
from relfit.data.tables.headers import is_named
from relfit.data.tables.table import UNIT_NAMES

_BUDGET = 400_000  # units times draws times nodes, beyond which the draws are thinned
_FEWEST_DRAWS, _MOST_DRAWS = 200, 2000
_COLUMNS = ("unit", "age", "count", "estimate", "lower", "upper", "survival")
_CHUNK = 20_000
_FEW_EFFECTIVE = 0.1
_SECANT_STEPS = 6


class _Forecast:
    """Some units' chances of failing, averaged over the draws with each unit's own weights."""

    def __init__(self, posterior: Posterior, fleets: list[Any], new: np.ndarray) -> None:
        self.members = [(m.draws, fleet, len(m.weights)) for m, fleet in zip(posterior.members, fleets, strict=True)]
        self.curves = [_ahead(fleet, draws) for draws, fleet, _ in self.members]
        self.shape = (len(posterior.weights), len(new))
        log_weights = np.log(posterior.weights)[:, None] + np.zeros(self.shape)
        if new.any() and self.shape[0] > 1:
            own = self._joined([fleet.log_likelihood(draws) for draws, fleet, _ in self.members])
            log_weights += np.where(new, np.nan_to_num(own, nan=-np.inf, neginf=-np.inf), 0.0)
        self.weights = np.exp(log_weights - xp.logsumexp(log_weights))

    def _joined(self, parts: list[np.ndarray]) -> np.ndarray:
        sizes = (size for *_, size in self.members)
        shaped = [np.broadcast_to(p, (*p.shape[:-2], n, self.shape[1])) for p, n in zip(parts, sizes, strict=True)]
        return np.concatenate(shaped, axis=-2)

    def log_survival(self, further: np.ndarray) -> np.ndarray:
        """``further`` and the result have shape ``(times, units)``."""
        each = self._joined([curve(further[:, None, :]) for curve in self.curves])
        each = np.where(self.weights > 0, each, 0.0)
        failed = np.sum(self.weights * -np.expm1(each), axis=1)
        return np.where(failed < 0.5, np.log1p(-failed), xp.logsumexp(np.log(self.weights) + each, axis=1))

    def quantiles(self, shares: np.ndarray, guess: np.ndarray | float) -> np.ndarray:
        target = -np.log1p(-shares)[:, None] + np.zeros(self.shape[1])

        def total(further: np.ndarray) -> np.ndarray:
            found = -self.log_survival(further)
            # Draws make the curve itself approximate, so a near miss may end the search.
            return np.where(np.abs(found / target - 1) < (1e-3 if self.shape[0] > 1 else 1e-9), target, found)

        return invert_rising(total, target, guess)

    def slopes(self, further: np.ndarray) -> np.ndarray:
        """Of the log cumulative hazard against log time."""
        return np.log(self.log_survival(further * 1.05) / self.log_survival(further / 1.05)) / np.log(1.05**2)

    def quantiles_near(self, shares: np.ndarray, guess: np.ndarray, slope: np.ndarray) -> np.ndarray:
        """Secant steps from a close guess, which take a third of the evaluations that a bracket does."""
        target, at, step, before = -np.log1p(-shares)[:, None], guess, np.zeros(1), np.full(1, np.inf)
        for _ in range(_SECANT_STEPS):
            miss = np.log(-self.log_survival(at) / target)
            slope = np.where(np.abs(step) > 1e-6, (miss - before) / step, slope)
            if not (np.isfinite(miss) & np.isfinite(slope) & (slope > 0)).all():
                break
            step = np.clip(-miss / slope, -2, 2)
            at = at * np.exp(step)
            # The error after a secant step is about the product of the last two misses.
            if (np.abs(miss) * np.clip(np.abs(before), 0.1, 1) < 1e-3).all():
                return at
            before = miss
        return self.quantiles(shares, guess)


def _ahead(fleet: Any, model: Any) -> Callable[[np.ndarray], np.ndarray]:
    return fleet.ahead(model) if hasattr(fleet, "ahead") else functools.partial(fleet.log_survival, model)


@dataclass(frozen=True)
class _Units:
    posterior: Posterior
    fleets: list[Any]
    """As each member of the posterior sees the units."""
    new: np.ndarray

    def forecasts(self, posterior: Posterior) -> Iterator[tuple[slice, _Forecast]]:
        size = max(_CHUNK // len(posterior.weights), 1)
        for first in range(0, len(self.new), size):
            rows = slice(first, first + size)
            fleets = self.fleets if size >= len(self.new) else [fleet.rows(rows) for fleet in self.fleets]
            yield rows, _Forecast(posterior, fleets, self.new[rows])

    @quiet
    def survival(self, times: np.ndarray) -> np.ndarray:
        chances = np.empty((len(times), len(self.new)))
        for rows, forecast in self.forecasts(self.posterior):
            for i, time in enumerate(times):
                chances[i, rows] = np.exp(forecast.log_survival(np.full((1, forecast.shape[1]), min(time, 1e200))))
        return chances.T


@dataclass(frozen=True, repr=False, eq=False)
class RemainingLife(Result):
    """The further life of each running unit. ``remaining_life`` makes it.

    Attributes
    ----------
    table : DataFrame
        A row for each unit: its ``age``, the median further life (``estimate``), the predictive interval
        (``lower``, ``upper``), and with a horizon the chance of lasting that long (``survival``).
    level, horizon : float
    diagnostics : list of str
    """

    table: pd.DataFrame
    level: float
    horizon: float | None
    time_unit: str | None
    diagnostics: list[Diagnostic]
    _units: _Units
    _failed: int

    _json_keys = ("table", "level", "horizon", "time_unit")

    def survival(self, time: Any) -> pd.DataFrame:
        """The chance that each unit (a row) works for each further time (a column).

        Examples
        --------
        >>> model = rf.degradation.GammaProcess(shape=2, rate=4, threshold=10)
        >>> life = rf.degradation.remaining_life(model, rf.Degradation("a", [0, 12], [0, 8]))
        >>> life.survival([2, 6]).round(2).to_numpy()
        array([[0.96, 0.11]])
        """
        times = checks.numbers("time", time).ravel()
        running = pd.DataFrame(self._units.survival(times), self._units.fleets[0].unit, pd.Index(times, name="time"))
        return running.reindex(self.table.index, fill_value=0.0)

    def _curve(self, name: str, times: np.ndarray) -> np.ndarray:
        """``survival`` of one unit."""
        units = self._units
        row = np.flatnonzero(units.fleets[0].unit == name)
        if not len(row):
            return np.zeros(len(times))
        return _Units(units.posterior, [fleet.rows(row) for fleet in units.fleets], units.new[row]).survival(times)[0]

    @property
    def sentence(self) -> str:
        count, running = self.table.get("count", pd.Series(1, self.table.index)), self.table["upper"] > 0
        if not running.any():
            return "No unit has any life left."
        name, total = self.table["estimate"][running].idxmin(), int(count[running].sum())
        age, estimate, lower, upper = (self.table.loc[name, column] for column in ("age", "estimate", "lower", "upper"))
        aged, several = f"aged {quantity(age, self.time_unit)}", count[name] > 1
        named = getattr(self._units.fleets[0], "named", True)
        who = f"the {count[name]:,.0f} units {aged}" if several else f"unit {name}" if named else f"the unit {aged}"
        if total > count[name]:
            who = f"Of {total:,} running units, {who} {'are due first: each' if several else 'is due first: it'}"
        else:
            who = f"Each of {who}" if several else who[0].upper() + who[1:]
        who = who if running.all() else f"No life is left in {count[~running].sum():,.0f} of the units. {who}"
        if np.isinf(estimate):
            return f"{who} will more likely than not never fail."
        reach = "no limit" if np.isinf(upper) else quantity(upper, None, 3)
        span = f"{percent(self.level).replace('.0%', '%')} interval {quantity(lower, None, 3)} to {reach}"
        return f"{who} has about {quantity(estimate, self.time_unit, 3)} left ({span})."

    def _table(self) -> pd.DataFrame:
        return self.table.sort_values("estimate", kind="stable")

    def _notes(self) -> list[str]:
        notes = ["Estimates are medians. Intervals are predictive: they include the randomness of each unit's future."]
        if self.horizon is not None:
            notes.append(f"'survival' is the chance of working for another {quantity(self.horizon, self.time_unit)}.")
        return [*notes, *[f"Left out, having failed: {self._failed:,}."] * (self._failed > 0)]


@quiet
def remaining_life(fit: Any, data: Any = None, *, horizon: float | None = None, level: float = 0.95) -> RemainingLife:
    """The further life of each running unit, from its own readings or shocks.

    Chances are averaged over the draws, and the estimate and interval are quantiles of that average.
    A unit that was not in the fitted data weights the draws by its own likelihood.

    Parameters
    ----------
    fit : Fit, comparison or fully specified model
        Of any lifetime.
    data : Degradation, Shocks or Lifetimes, optional
        The units. By default they are the fitted ones. Lifetimes give a row for each age of survivors.
    horizon : float, optional
        Also give each unit's chance of working for this much longer.
    level : float
        Of the predictive interval.

    Examples
    --------
    >>> model = rf.degradation.GammaProcess(shape=2, rate=4, threshold=10)
    >>> unit = rf.Degradation("a", [0, 12], [0, 8], time_unit="months")
    >>> rf.degradation.remaining_life(model, unit).sentence
    'Unit a has about 4.17 months left (95% interval 1.75 to 7.23).'
    """
    posterior, tail = as_posterior(fit), (1 - checks.probability("level", level)) / 2
    horizon = None if horizon is None else checks.number("horizon", horizon)
    if data is None and posterior.data is None:
        raise ModelError("A model by itself has no units. Give their readings or shocks as data=.")
    data = require_data(posterior.data if data is None else data)
    if len({posterior.time_unit, data.time_unit} - {None}) > 1:
        raise DataError(f"The fit is in {posterior.time_unit}, but the data in {data.time_unit}. Use one unit.")
    fleets = [_fleet(member.point, data) for member in posterior.members]
    fleet, reached = fleets[0], getattr(fleets[0], "reached", pd.DataFrame())
    if not len(fleet) and reached.empty:
        raise DataError("Every unit has failed, so none has any life left. Give running units as data=.")
    if any(not np.array_equal(other.unit, fleet.unit) for other in fleets):
        raise ModelError("The compared models disagree on which units are still running. Give them one threshold.")
    nodes = max(getattr(piece, "_nodes", 1) for member in posterior.members for piece in member.point._walk())
    thinned = posterior.thinned(int(np.clip(_BUDGET // max(len(fleet) * nodes, 1), _FEWEST_DRAWS, _MOST_DRAWS)))
    units = _Units(thinned, fleets, ~fleet.seen_in(posterior.data) if len(fleet) else np.zeros(0, bool))
    ends, effective = _quantiles(units, np.array([0.5, tail, 1 - tail]))
    columns = {"age": fleet.age, **getattr(fleet, "shown", {}), "estimate": ends[0], "lower": ends[1], "upper": ends[2]}
    if horizon is not None:
        columns["survival"] = units.survival(np.array([horizon]))[:, 0]
    table = pd.DataFrame(columns, index=fleet.unit)
    found = _cautions(posterior, table, reached, effective)
    if not reached.empty:
        table = pd.concat([table, reached.reindex(columns=table.columns, fill_value=0.0)])
        table = table.reindex([name for name in data.unit if name in table.index])
    diagnostics = [*posterior.diagnostics, *announce(found)]
    unit = data.time_unit or posterior.time_unit
    return RemainingLife(table.rename_axis("unit"), level, horizon, unit, diagnostics, units, fleet.gone - len(reached))


@dataclass(frozen=True)
class _Survivors:
    """The fleet of lifetime data, whose units are known only by their age and covariates."""

    unit: np.ndarray
    age: np.ndarray
    count: np.ndarray
    columns: pd.DataFrame
    gone: int
    named: bool
    """Whether the data name the units, which are otherwise numbered."""

    @classmethod
    def of(cls, model: Any, data: Lifetimes) -> Self:
        running = ~data.failed
        needed = sorted({name for piece in model._walk() for name in piece._covariates()})
        columns = pd.DataFrame({name: data._column(name, complete=True) for name in needed}, index=data.columns.index)
        named = (data.columns[name][running].astype(str) for name in data.columns if is_named(name, UNIT_NAMES))
        names = next((names for names in named if names.is_unique), None)
        unit = np.array(np.arange(1, running.sum() + 1).astype(str) if names is None else names, object)
        count, gone = data.count[running].astype(int), int(data.count[~running].sum())
        return cls(unit, data.lower[running], count, columns[running], gone, names is not None)

    def __len__(self) -> int:
        return len(self.unit)

    @property
    def shown(self) -> dict[str, np.ndarray]:
        own = {name: column.to_numpy() for name, column in self.columns.items() if name not in _COLUMNS}
        return {"count": self.count, **own}

    def rows(self, index: Any) -> Self:
        arrays = {name: getattr(self, name)[index] for name in ("unit", "age", "count")}
        return replace(self, **arrays, columns=self.columns.iloc[index])

    def seen_in(self, fitted: Any) -> np.ndarray:
        """One survival says too little to be worth weighting the draws by."""
        return np.ones(len(self), bool)

    def ahead(self, model: Any) -> Callable[[np.ndarray], np.ndarray]:
        life = model._given(model._design(self.columns))
        return lambda further: -life._hazard_over(self.age, further)


def _fleet(model: Any, data: Any) -> Any:
    if not hasattr(model, "_recorder"):
        raise ModelError(f"{type(model).__name__} is no lifetime, so its units have no remaining life.")
    if isinstance(data, Lifetimes):
        return _Survivors.of(model, data)
    if not hasattr(recorder := model._recorder(data), "_records_fleet"):
        raise model._wrong_data(data)
    return recorder._records_fleet(model, data)


def _quantiles(units: _Units, shares: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each unit's quantiles, and the share of the draws that its weights leave effective."""
    ages, posterior = units.fleets[0].age, units.posterior
    ends, effective = np.empty((len(shares), len(ages))), np.ones(len(ages))
    slopes = np.empty_like(ends)
    # The point estimate is cheap to solve, and lands close.
    for rows, forecast in units.forecasts(posterior.plug_in()):
        ends[:, rows] = forecast.quantiles(shares, ages.max() or 1.0)
        slopes[:, rows] = forecast.slopes(np.minimum(ends[:, rows], 1e200))
    if len(posterior.weights) > 1 and len(ages):
        guess = np.where((ends > 0) & (ends < np.inf), ends, ages.max() or 1.0)
        for rows, forecast in units.forecasts(posterior):
            ends[:, rows] = forecast.quantiles_near(shares, guess[:, rows], slopes[:, rows])
            effective[rows] = np.sum(posterior.weights**2) / np.sum(forecast.weights**2, axis=0)
    if (impossible := np.isnan(effective)).any():
        raise DataError(f"The record of {describe_rows(units.fleets[0].unit[impossible], 'unit')} is impossible here.")
    return ends, effective


def _cautions(posterior: Posterior, table: pd.DataFrame, reached: pd.DataFrame, effective: Any) -> list[Diagnostic]:
    due = table["age"] + table["estimate"]
    found = posterior.extrapolation(due.median(), "A typical unit's forecast") if len(table) else []
    if not reached.empty:
        text = f"The threshold has been reached by {describe_rows(reached.index, 'unit')}, so no life is left there."
        found.append(Diagnostic("threshold_reached", text))
    if lots := {by for m in posterior.members for piece in m.point._walk() if (by := getattr(piece, "by", None))}:
        text = (
            f"Each unit is forecast as one from an unknown '{min(lots)}': the record of the others that share its "
            "frailty is not used. Where those have failed often, expect less life than this."
        )
        found.append(Diagnostic("lot_ignored", text))
    if (unlike := effective < _FEW_EFFECTIVE).any():
        text = (
            f"The record of {describe_rows(table.index[unlike], 'unit')} is so unlike the fitted data, or so much "
            "longer, that few draws explain it. The forecast is rough: check the record, or fit again with it included."
        )
        found.append(Diagnostic("unlike_fit", text))
    return found
