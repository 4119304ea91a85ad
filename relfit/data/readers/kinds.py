"""Recognising the kind of data from a table's columns."""

import contextlib
import re
from typing import Unpack

import numpy as np
import pandas as pd

from relfit.core.errors import DataError
from relfit.data.readers.read_degradation import VALUE_NAMES
from relfit.data.readers.read_usage import USAGE_NAMES
from relfit.data.tables.dates import read_dates
from relfit.data.tables.status import NAMES, find_status, read_status
from relfit.data.tables.table import TIME_NAMES, UNIT_NAMES, FileOptions, Source, Table, read_table

_PERIOD = re.compile(r"([a-z]+[\s_+-]*)?\d{1,3}(\.0)?(\s*[a-z]+)?", re.IGNORECASE)
_SHIPPED_NAMES = ("shipped", "shipments", "ship_qty", "units_shipped", "qty_shipped", "units_sold", "sold", "sales")
_SIZE_NAMES = ("size", "load", "stress", "magnitude", "damage")


def recognise(source: Source | Table, **options: Unpack[FileOptions]) -> str:
    """The kind K for which ``rf.read_K`` suits a table. What shows no sign of another kind is "lifetimes".

    Words in a column of events are the surest sign, then whether units have several rows, then names alone:
    a column called load or mileage may well be a covariate of lifetimes.
    """
    table = read_table(source, **options)
    has = table.candidates
    statuses = has([name for names in NAMES.values() for name in names])
    events = set().union(*(table.vocabulary(column) for column in (*statuses, *has(["type", "action"]))))
    times = has((*TIME_NAMES, "lower"))
    units = has((*UNIT_NAMES, "vin", "vehicle", "specimen", "item", "device", "machine", "engine", "asset"))
    repeated = bool(units) and bool(table.frame[units[0]].dropna().duplicated().any())
    if not times and not statuses and _is_chart(table):
        return "nevada"
    if has(["severity", "load", "proof_load", "burn_in"]) and has(["passed", "test_failures", "shipped_only"]):
        return "proof_tests"
    if has(["since"]) and has(["failures"]):
        return "repairs"
    if has(VALUE_NAMES) and (repeated or "reading" in events or (times and not statuses)):
        return "degradation"
    if events & {"shock", "fatal", "fatal shock", "attack"} or (
        repeated and times and _varies(table, units[0], has(_SIZE_NAMES))
    ):
        return "shocks"
    clocks = times or has(["date", "claim_date", "claimed"])
    if clocks and has(USAGE_NAMES) and (repeated or "claim" in events or has(["usage", "end", "current_age"])):
        return "usage"
    if not times and has(_SIZE_NAMES):
        return "proof_tests"
    if events & {"end", "pm", "repair"} or (
        repeated and (not statuses or _ends_in_one_survival(table, units[0], times))
    ):
        return "repairs"
    return "lifetimes"


def _is_chart(table: Table) -> bool:
    names = list(table.frame)
    dated = np.any([~np.isnat(dates) for dates in read_dates(names).values()], axis=0)
    periods = sum(is_date or _PERIOD.fullmatch(name) is not None for name, is_date in zip(names, dated, strict=True))
    # "sold" may instead hold dates of sale, even as serial days, but then no column says the month.
    counted = [column for column in table.candidates(_SHIPPED_NAMES) if not table.holds_dates(column)]
    return periods >= 2 or bool(counted and (periods or table.candidates(["month", "ship_month", "cohort"])))


def _varies(table: Table, unit: str, columns: list[str]) -> bool:
    """Whether one of some columns changes within a unit, as no covariate does."""
    rows = (pd.DataFrame({"unit": table.text(unit, empty=True), "cell": table.text(c, empty=True)}) for c in columns)
    return any(each.drop_duplicates()["unit"].duplicated().any() for each in rows)


def _ends_in_one_survival(table: Table, unit: str, times: list[str]) -> bool:
    """Whether each unit has one row that is no failure, and that is its latest. Clustered lifetimes are not so."""
    with contextlib.suppress(DataError):
        if times and (roles := find_status(table, {})):
            rows = pd.DataFrame({"time": table.numbers(times[0]), "running": ~read_status(table, roles, None)})
            units = rows.groupby(table.text(unit))
            latest = rows["time"] == units["time"].transform("max")
            return bool((units["running"].sum() == 1).all() and latest[rows["running"]].all())
    return False
