"""Formulas of covariates that act on single parameters. A term is keyed as "parameter.term"."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from relfit.core.data import Data
from relfit.core.errors import DataError
from relfit.core.wording import listed
from relfit.lifetimes.formula import parse
from relfit.lifetimes.regression import _levels

Formulas = Mapping[str, str]
Levels = Mapping[str, list[Any]]


def variables(formulas: Formulas) -> tuple[str, ...]:
    return tuple(dict.fromkeys(name for text in formulas.values() for name in parse(text).variables))


def with_levels(formulas: Formulas, levels: Levels, columns: pd.DataFrame) -> Levels:
    """The given levels, and those of any other category in the formulas."""
    marked = {name for text in formulas.values() for name in parse(text).categories}
    unlisted = [name for name in variables(formulas) if name in columns and name not in levels]
    found = [name for name in unlisted if name in marked or columns[name].dtype.kind not in "fiub"]
    return {**levels, **{name: _levels(name, columns[name]) for name in found}}


def terms(parameter: str, formula: str, levels: Levels, columns: pd.DataFrame) -> pd.DataFrame:
    """A column for each term of one parameter's formula."""
    matrix = parse(formula).matrix(columns, levels)
    if bad := [term for term in matrix if not np.isfinite(matrix[term]).all()]:
        raise DataError(f"{listed(bad)} is not a finite number for every unit. Check those covariates.")
    return matrix.add_prefix(f"{parameter}.")


def means_and_spreads(matrix: pd.DataFrame, data: Data) -> tuple[pd.Series, pd.Series]:
    """Of each term, over the data's units."""
    weights = data._row_counts() / data._row_counts().sum()
    mean = matrix.T @ weights
    spread = ((matrix - mean) ** 2).T @ weights
    return mean, (spread**0.5).where(spread > 1e-24 * mean**2, 0.0)


def unidentified(matrix: pd.DataFrame, data: Data) -> str | None:
    """Why the coefficients of these terms cannot all be estimated."""
    mean, spread = means_and_spreads(matrix, data)
    if (spread == 0).any():
        return f"{listed(spread.index[spread == 0])} has one value in all the data. Remove the term, or fix its coef."
    scaled = ((matrix - mean) / spread).to_numpy()
    sizes, directions = np.linalg.eigh(scaled.T @ scaled / len(scaled))
    if len(sizes) and sizes[0] < 1e-10:
        return f"{listed(matrix.columns[np.abs(directions[:, 0]) > 1e-3])} are collinear in the data. Remove one."
    return None


def constant_in_groups(data: Data, by: str, names: list[str]) -> dict[Any, dict[str, Any]]:
    """For each group, the covariates that have one value in it, such as its supplier."""
    if not names:
        return {}
    grouped = data.columns[names].groupby(data.columns[by], observed=True)
    first, single = grouped.first().to_dict("index"), grouped.nunique() == 1
    return {group: {name: own[name] for name in names if single.loc[group, name]} for group, own in first.items()}
