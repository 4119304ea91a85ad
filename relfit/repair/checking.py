"""Curves that set a fitted repair process beside its data."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from relfit.core import checks
from relfit.core.diagnostics import muted
from relfit.core.math import quiet
from relfit.data.recurrence import mean_cumulative
from relfit.data.repairs import Repairs

_FAILURES, _MOST_UNITS = 20_000, 500_000
_POINTS = 200


@quiet
def fitted_cumulative(model: Any, data: Repairs, rng: np.random.Generator) -> pd.Series:
    """The mean cumulative function of many simulated copies of the same fleet."""
    copies = max(min(_FAILURES // max(data._counts()["failures"], 1), int(_MOST_UNITS / data.count.sum())), 1)
    index, size = np.tile(np.arange(len(data.end)), copies), len(data.end)
    many = data._units(index, since=None)
    if model._by:
        lots = pd.factorize(data.columns[model._by])[0][index] + size * np.repeat(np.arange(copies), size)
        many = many._changed(columns=many.columns.assign(**{model._by: lots}))
    with muted():
        curve = mean_cumulative(model._replicate(many, rng))["estimate"]
    ages = np.linspace(0, data._oldest(), _POINTS)
    return pd.Series(np.interp(ages, np.r_[0, curve.index], np.r_[0, curve]), ages)


def residual_hazard(residuals: pd.DataFrame, level: float) -> pd.DataFrame:
    """The Nelson-Aalen estimate of censored residuals, with a pointwise band on the log scale."""
    score = special.ndtri((1 + checks.probability("level", level)) / 2)
    ordered = residuals.sort_values(["residual", "failed"], ascending=[True, False])
    count, failed = ordered["count"].to_numpy(), ordered["failed"].to_numpy()
    at_risk = count[::-1].cumsum()[::-1][failed].astype(float)
    estimate = np.cumsum(count[failed] / at_risk)
    spread = np.exp(score * np.sqrt(np.cumsum(count[failed] / at_risk**2)) / estimate)
    columns = {"estimate": estimate, "lower": estimate / spread, "upper": estimate * spread}
    return pd.DataFrame(columns, pd.Index(ordered["residual"][failed]))
