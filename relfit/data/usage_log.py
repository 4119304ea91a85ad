"""The checks that turn the rows of a table of claims with usage into sorted histories."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from relfit.core.errors import DataError, describe_rows
from relfit.data.regions import Region
from relfit.data.tables.table import Table


class Rows(NamedTuple):
    """The checked rows. ``owner``, ``usage`` and ``units`` are in the table's own order."""

    order: np.ndarray
    """The rows that stand for any unit, sorted by unit and age."""
    owner: np.ndarray
    names: np.ndarray | None
    usage: np.ndarray
    units: np.ndarray
    """How many units have each row's record."""


def parse(table: Table, time: np.ndarray, failed: np.ndarray, cover: Region, cover_text: str) -> Rows:
    """Check a table whose ``used`` gives the roles time and usage, and perhaps unit and count."""
    used = table.used
    usage, count = table.numbers(used["usage"], empty=True), table.counts(used.get("count"))
    table.refuse(usage < 0, used["usage"], "is negative", "Correct those readings.")
    remedy = "Every claim needs its reading. Fill it in, or fit age alone with rf.read_repairs."
    table.refuse(failed & np.isnan(usage), used["usage"], "is empty at a claim", remedy)
    remedy = "A unit that fails before any use has no usage rate. Correct those rows, or cost them apart."
    for role, values in (("time", time), ("usage", usage)):
        table.refuse(failed & (values == 0), used[role], "is 0 at a claim", remedy)
    outside = failed & ~cover.contains(time, np.nan_to_num(usage))
    if outside.any():
        raise DataError(
            f"A claim is outside the cover ({cover_text}) in {describe_rows(table.frame.index[outside])}. "
            "Check the limits and their units. Remove goodwill claims, since most such failures go unrecorded."
        )
    if not count.any():
        raise DataError(f"'{used['count']}' is 0 in every row, so there are no units.")
    owner, names = pd.factorize(table.text(used["unit"])) if "unit" in used else (np.arange(len(time)), None)
    order = np.lexsort([usage, ~failed, time, owner])
    _check_histories(table, order, owner[order], usage[order], count[order])
    order = order[count[order] > 0]
    names = None if names is None else np.asarray(names, dtype=object)[np.unique(owner[order])]
    return Rows(order, owner, names, usage, count)


def _check_histories(table: Table, order: np.ndarray, owner: Any, usage: Any, count: Any) -> None:
    """Rules that span a unit's rows. The arrays are sorted by unit and age."""

    def refuse(bad: np.ndarray, role: str, problem: str, remedy: str) -> None:
        table.refuse(np.isin(np.arange(len(order)), order[bad]), table.used[role], problem, remedy)

    differs = np.flatnonzero((np.diff(owner) == 0) & (np.diff(count) != 0)) + 1
    if len(differs):
        refuse(differs, "count", "changes within a unit", "Give all the rows of a unit the same count.")
    read = np.flatnonzero(~np.isnan(usage))
    falls = read[1:][(np.diff(owner[read]) == 0) & (np.diff(usage[read]) < 0)]
    if len(falls):
        remedy = "Correct the reading, or add on the old total where the odometer was replaced or rolled over."
        refuse(falls, "usage", "falls below the unit's earlier reading", remedy)
