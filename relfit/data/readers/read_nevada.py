"""From a table of shipments and returns to lifetimes."""

import math
from typing import Any, Literal, Unpack

import numpy as np
import pandas as pd

from relfit.core import checks
from relfit.core.errors import DataError
from relfit.data.nevada import IN_SERVICE, Nevada, possible_lags
from relfit.data.readers.account import accounted
from relfit.data.readers.charts import Chart
from relfit.data.tables.table import COUNT_NAMES, FileOptions, Source, read_table

_SHIPPED = (*COUNT_NAMES, "shipped", "shipments", "ship_qty", "sold", "sales", "units", "n", "volume")
_SHIPPED_TOO = ("units_shipped", "units_sold", "qty_shipped", "quantity_shipped", "ship_quantity", "number_shipped")
_WHEN = {"start": "at the start of", "mid": "in the middle of", "uniform": "evenly over", "end": "at the end of"}


def read_nevada(
    source: Source,
    *,
    ship_time: Literal["start", "mid", "uniform", "end"] = "mid",
    length: float | None = None,
    repeats: bool = False,
    cohort: str | None = None,
    shipped: str | None = None,
    layout: Literal["calendar", "lag"] | None = None,
    cutoff: Any = None,
    time_unit: str | None = None,
    **options: Unpack[FileOptions],
) -> Nevada:
    """Read a Nevada chart: a row for each month's shipments, and a column for each month's returns.

    The columns of returns are headed by calendar month, or by lag. The first lag, whether it is
    called 0 or 1, is the month of shipment. An empty cell is a month not yet observed, never a zero.
    Weeks and quarters work as months do. Any lifetime can be fitted to the result.

    Parameters
    ----------
    source : path or DataFrame
    ship_time : {"mid", "start", "uniform", "end"}
        When in its month a cohort enters service. With "start", the returns at lag k failed at
        ages in (k, k + 1]; "mid" takes half a month from that, and "end" a whole one. "uniform"
        spreads the sales over the month.
    length : float, optional
        The warranty's length. Exposure ends there, since later failures are not returned.
    repeats : bool
        Whether repaired units stay in their cohort and may come back again. The cells are then
        Poisson counts under minimal repair.
    cohort, shipped : str, optional
        The columns with the month of shipment and the number shipped, if their names are unusual.
    layout : {"calendar", "lag"}, optional
        What numbered columns mean, where the empty cells do not show it.
    cutoff : date, optional
        A day in the last month observed, for a chart that fills later months with zeros.
    time_unit : str, optional
        Of columns that are numbered and not dated. The default is months.
    **options
        How to read the file, as for ``rf.read_lifetimes``.

    Examples
    --------
    >>> chart = pd.DataFrame({"month": ["2024-01"], "shipped": [200], "2024-01": [3], "2024-02": [1]})
    >>> rf.read_nevada(chart, ship_time="start").to_frame()
       lower  upper  count   cohort
    0    0.0    1.0      3  2024-01
    1    1.0    2.0      1  2024-01
    2    2.0    inf    196  2024-01
    """
    checks.choice("ship_time", ship_time, IN_SERVICE)
    checks.choice("layout", layout, (None, "calendar", "lag"))
    checks.choice("repeats", repeats, (False, True))
    length = None if length is None else checks.number("length", length, positive=True)
    labelled = isinstance(source, pd.DataFrame) and not source.index.name and source.index.dtype.kind not in "iu"
    table = read_table(source.reset_index() if labelled else source, **options)  # type: ignore[union-attr]
    units = table.counts(table.require("shipped", shipped, (*_SHIPPED, *_SHIPPED_TOO)))
    if not units.any():
        raise DataError(f"'{table.used['shipped']}' is 0 in every row, so there are no units.")
    chart = Chart(table, cohort, time_unit)
    returns, elapsed = chart.by_lag(layout, cutoff)
    possible = possible_lags(returns.shape[1], ship_time, chart.period, length or math.inf)
    returns = chart.checked(returns, elapsed, possible, ship_time)
    if not repeats:
        problem = "is less than the returns"
        remedy = "Correct them, or set repeats=True if a repaired unit can come back again."
        table.refuse(np.nansum(returns, axis=1) > units, table.used["shipped"], problem, remedy)
    table.refuse((np.nansum(returns, axis=1) > 0) & (units == 0), table.used["shipped"], "is 0", "It has returns.")
    table.assign_role(chart.unused, "total")
    table.assign_role(chart.names, "returns")
    others = table.rest().rename(columns={"cohort": "cohort_column"})
    data = Nevada(
        units,
        returns,
        elapsed,
        others.assign(cohort=chart.labels),
        ship_time=ship_time,
        length=length,
        repeats=bool(repeats),
        period=chart.period,
        time_unit=chart.unit,
    )
    table.note(f"Units enter service {_WHEN[ship_time]} their period of shipment.")
    table.warnings += chart.found
    return accounted(data, "nevada", table)
