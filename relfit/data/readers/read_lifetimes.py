"""From a table to ``Lifetimes``."""

import datetime
import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, Unpack

import numpy as np
import pandas as pd

from relfit.core.errors import DataError, describe_rows
from relfit.core.wording import listed
from relfit.data.lifetimes import Lifetimes
from relfit.data.readers.account import accounted
from relfit.data.readers.dated import START_NAMES, date_columns, dates_to_ages
from relfit.data.tables.cells import MISSING, distinct
from relfit.data.tables.dates import in_unit
from relfit.data.tables.headers import key
from relfit.data.tables.status import find_status, read_status
from relfit.data.tables.table import COUNT_NAMES, TIME_NAMES, UNIT_NAMES, FileOptions, Source, Table, read_table

_TIME_NAMES = (
    *TIME_NAMES,
    *("life", "lifetime", "duration", "ttf", "failure_time", "age_at_failure", "time_to_f_or_s", "state_end_time"),
    *(f"{amount}_to_failure" for amount in ("time", "hours", "days", "months", "cycles")),
)
_DISTANCE_NAMES = ("km", "kilometres", "kilometers", "miles", "mileage", "distance")
_LOWER_NAMES = ("lower", "lower_bound", "interval_start", "last_inspected")
_UPPER_NAMES = ("upper", "upper_bound", "interval_end")
_COUNT_NAMES = (
    *COUNT_NAMES,
    *("counts", "unit_count", "number_in_state"),
    *(f"{number}of_units" for number in ("number_", "no_", "")),
)
# These may as well be covariates, such as a frequency of vibration, so they only earn a hint.
_COUNT_LIKE = re.compile(r"n|number|num|weights?|freq|frequency|(.*_)?(count|qty|quantity|units|pcs|pieces)(_.*)?")
_ENTRY_NAMES = ("entry", "entry_age", "entry_time", "age_at_entry")
_CAUSE_NAMES = ("cause", "mode", "failure_mode", "failure_cause")


def read_lifetimes(
    source: Source,
    *,
    time: str | None = None,
    failed: str | bool | None = None,
    censored: str | None = None,
    status: str | None = None,
    status_values: Mapping[Any, str | bool] | None = None,
    lower: str | None = None,
    upper: str | None = None,
    start: str | None = None,
    end: str | None = None,
    reported: str | None = None,
    cutoff: str | datetime.date | np.datetime64 | None = None,
    count: str | None = None,
    entry: str | None = None,
    cause: str | None = None,
    time_unit: str | None = None,
    **options: Unpack[FileOptions],
) -> Lifetimes:
    """Read lifetimes, given as ages with a status, as intervals, or as dates of sale and failure.

    Columns with usual names are found in any letter case, so arguments that name one are seldom needed. Other columns
    stay available by name. The result prints how it was read: check its counts of failures and survivors.

    Parameters
    ----------
    source : path, open file or DataFrame
        CSV, TSV, xlsx, xls, ods or Parquet.
    time : str
        The column of ages: at failure, or reached so far. Usually "time", "age", "hours" or "cycles".
    failed, censored : str
        A column in which 1, true or yes is a failure (usually "failed" or "event"), or a survivor ("censored").
        Two such columns may also hold the numbers of each. ``failed=True`` says that every row is a failure.
    status : str
        A column of words, such as F and S, or failed, suspended, censored and running.
    status_values : dict
        What your own values mean, such as ``{1: "failed", 2: "censored"}``. The key ``""`` is an empty cell.
    lower, upper : str
        The columns of an interval ``(lower, upper]`` that holds the failure. An empty ``upper`` is a survivor.
    start, end : str
        The columns of dates on which each unit entered service, and failed. An empty ``end`` is a survivor. With a
        status column, ``end`` may also be the date on which a survivor left observation.
    reported : str
        The column of dates on which failures became known. It gives the data a column "delay".
    cutoff : date or str
        The moment to which dated records are complete. Units that failed or were reported later are survivors at it.
        The data gain a column "current_age", from ``start`` to the cut-off.
    count : str
        The column of how many units each row stands for. Usually "count" or "qty".
    entry : str
        The column of ages, or dates, at which observation began.
    cause : str
        The column of failure modes. Usually "cause" or "mode".
    time_unit : str
        The unit of the ages, where the header does not state it as in "Time (hours)". Dates and durations are
        counted in it, and need it; numbers are never converted.
    **options
        What a file leaves ambiguous: ``sheet`` (a name), ``header_row`` (counted from 1), ``encoding``,
        ``delimiter``, ``decimal`` ("." or ",") and ``date_order`` ("dmy", "mdy" or "ymd").

    Returns
    -------
    Lifetimes

    Raises
    ------
    DataError
        If the table is ambiguous or a row is impossible. The message names the rows and the remedy.

    Examples
    --------
    >>> rf.read_lifetimes(pd.DataFrame({"Age (h)": [12, 30, 80], "State": ["F", "F", "S"], "Qty": [1, 1, 40]}))
    Lifetimes: Read time from 'Age (h)', status from 'State', count from 'Qty'.
    42 units, 2 failures, 40 survivors; ages in hours.
    >>> sales = pd.DataFrame({"sold": ["2024-01-10", "2024-02-01"], "failed": [None, "2024-02-15"]})
    >>> rf.read_lifetimes(sales, cutoff="2024-03-31", time_unit="days").to_frame()
       time  failed  count  current_age
    0  14.0    True      1         59.0
    1  81.0   False      1         81.0
    """
    table = read_table(source, **options)
    every = failed is True
    flags = {"failed": None if isinstance(failed, bool) else failed, "censored": censored, "status": status}
    dates = {"start": start, "end": end, "reported": reported}
    form = _form(table, {"time": time}, {"lower": lower, "upper": upper}, {**dates, "cutoff": cutoff})
    if failed is False or (every and (form != "time" or censored or status or status_values)):
        raise DataError("failed= names a column. failed=True is only for a column of ages that are all failures.")
    # The user's choices go first, so that a usual name cannot claim one of their columns.
    for role, column in {"time": time, "count": count, "entry": entry, "cause": cause, **flags}.items():
        if column is not None:
            table.find(role, column, ())
    extra: dict[str, np.ndarray] = {}
    failures: np.ndarray | None = None
    unit: str | None
    if form == "dates":
        failures, extra, unit = dates_to_ages(table, {**dates, "entry": entry}, flags, status_values, cutoff, time_unit)
    elif form == "time":
        if not table.find("time", time, _TIME_NAMES):
            table.require("time", None, _DISTANCE_NAMES)
    else:
        table.require("lower", lower, _LOWER_NAMES)
        table.require("upper", upper, _UPPER_NAMES)
    table.find("count", count, _COUNT_NAMES)
    table.find("cause", cause, _CAUSE_NAMES)
    if form != "dates":
        table.find("entry", entry, _ENTRY_NAMES)
        unit = _settle_unit(table, time_unit)
        roles = [] if every else find_status(table, flags)
        if not roles and status_values is not None:
            raise DataError("status_values= needs a status column. Name it with status=.")
    _refuse_shared_columns(table)
    if form == "time":
        failures = _failures(table, roles, status_values, every)
    elif form == "intervals":
        _complete_intervals(table, read_status(table, roles, status_values) if roles else None)
    return _assemble(table, failures, unit, extra)


def _form(table: Table, *forms: dict[str, Any]) -> str:
    """Whether to read ages, intervals or dates: as the arguments say, else as the columns do."""
    asked = {
        form: named[0]
        for form, arguments in zip(("time", "intervals", "dates"), forms, strict=True)
        if (named := [name for name, value in arguments.items() if value is not None])
    }
    if len(asked) > 1:
        raise DataError(f"{'= and '.join(asked.values())}= belong to different forms of data. Give only one of them.")
    if asked:
        return next(iter(asked))
    times = table.candidates(_TIME_NAMES)
    if table.candidates(_LOWER_NAMES) and table.candidates(_UPPER_NAMES):
        if times and times != table.candidates(["age"]):
            raise DataError(f"There are both intervals and {listed(times)}. Choose with time=, or lower= and upper=.")
        return "intervals"
    return "dates" if not times and date_columns(table, START_NAMES) else "time"


def _settle_unit(table: Table, time_unit: str | None) -> str | None:
    """The unit of the ages. Durations, as from subtracting dates in pandas, become numbers in it."""
    columns = [table.used[role] for role in ("time", "lower", "upper", "entry") if role in table.used]
    unit = table.time_unit(columns, time_unit)
    for column in columns:
        cells = table.frame[column]
        if cells.dtype.kind == "m":
            table.frame = table.frame.assign(**{column: in_unit(cells.to_numpy("timedelta64[us]"), unit)})
        elif cells.dtype.kind in "MO" and Table(table.frame.iloc[:50]).holds_dates(column):
            raise DataError(f"'{column}' holds dates, not ages. For dates, give start=, end=, cutoff= and time_unit=.")
    return unit


def _refuse_shared_columns(table: Table) -> None:
    roles: dict[str, str] = {}
    for role, column in table.used.items():
        # One column may well hold both "censored" and the names of failure modes.
        if roles.setdefault(column, role) != role and {role, roles[column]} != {"status", "cause"}:
            raise DataError(f"'{column}' cannot be both {roles[column]}= and {role}=. Name another column for one.")


def _failures(table: Table, roles: list[str], values: Mapping[Any, Any] | None, every: bool) -> np.ndarray | None:
    """Which rows are failures; None if all are."""
    if roles == ["failed", "censored"] and values is None and _holds_tallies(table):
        return _split_tallies(table)
    if roles:
        return read_status(table, roles, values)
    unknown = [c for c in table.frame if c not in table.used.values() and c not in table.candidates(UNIT_NAMES)]
    if not every and (unknown := unknown + [table.used[role] for role in ("cause",) if role in table.used]):
        raise DataError(
            f"Found no status column among {listed(unknown[:30])}. Name one of words with status=, or one of flags "
            "with failed= or censored=. If every row is a failure, set failed=True."
        )
    table.note("Every row is a failure." if every else "There is no status column, so every row is a failure.")
    return None


def _holds_tallies(table: Table) -> bool:
    words = table.vocabulary(table.used["failed"]) | table.vocabulary(table.used["censored"])
    return "count" not in table.used and any(word[:1].isdigit() for word in words - {"0", "1"})


def _split_tallies(table: Table) -> np.ndarray:
    """Turn a life table, with the numbers failed and censored at each age, into a row for each number."""
    failed, censored = table.used["failed"], table.used["censored"]
    counts = np.concatenate([table.counts(failed), table.counts(censored)])
    table.used["count"] = failed
    table.note(f"'{failed}' and '{censored}' are numbers of units.")
    kept = (counts > 0) | (not counts.any())
    size = len(table.frame)
    table.frame = pd.concat([table.frame, table.frame]).assign(**{failed: counts})[kept]
    return (np.arange(2 * size) < size)[kept]


def _complete_intervals(table: Table, failed: np.ndarray | None) -> None:
    """Settle the open ends of intervals, which must agree with the status if there is one."""
    first, last = table.used["lower"], table.used["upper"]
    lower, upper = table.ages(first, empty=True), table.ages(last, empty=True, infinite=True)
    if (unseen := np.isnan(lower)).any():
        table.refuse(unseen & ~np.isfinite(upper), first, f"and '{last}' are both open", "Give at least one end.")
        table.note(f"'{first}' is empty in {describe_rows(table.frame.index[unseen])}: failed by the first inspection.")
        lower = np.where(unseen, table.ages(table.used["entry"]) if "entry" in table.used else 0, lower)
    if failed is not None:
        table.refuse(failed & ~np.isfinite(upper), last, "is open for a failure", "Give the age by which it failed.")
        remedy = f"Leave it empty, and give the age reached in '{first}'."
        table.refuse(~failed & np.isfinite(upper) & (upper != lower), last, "closes a survivor's interval", remedy)
        upper = np.where(failed, upper, np.inf)
    table.frame = table.frame.assign(**{first: lower, last: upper})


def _assemble(table: Table, failed: np.ndarray | None, unit: str | None, extra: dict[str, np.ndarray]) -> Lifetimes:
    if column := table.used.get("cause"):
        codes, words = distinct(table.frame[column])
        # Spellings that differ only in case are one mode, under the first of them.
        spellings = dict.fromkeys(MISSING, "")
        names = np.array([spellings.setdefault(word.casefold(), word) for word in words], dtype=object)
        table.frame = table.frame.assign(**{column: pd.Series(names[codes], table.frame.index, object).array})
    if "count" not in table.used:
        for column in [c for c in table.frame if c not in table.used.values() and _COUNT_LIKE.fullmatch(key(c))]:
            table.note(f"Each row is one unit; if '{column}' counts units, set count='{column}'.")
    for column in table.candidates(UNIT_NAMES)[:1]:
        names = Table(table.frame.iloc[:1000]).text(column, empty=True)
        if "count" not in table.used and pd.Series(names[names != ""]).duplicated().any():
            table.note(f"'{column}' repeats, and each row is taken as a new unit; for repairs, use rf.read_repairs.")
    others = table.rest()
    if replaced := [name for name in extra if name in others]:
        table.note(f"{listed(replaced)} was computed anew from the dates.")
    order = ["time", "lower", "upper", "start", "end", "reported", "failed", "censored", "status", "count", "entry"]
    table.used = {role: table.used[role] for role in [*order, "cause"] if role in table.used}
    # The ages have taken the place of the end dates.
    ages = {"time": table.used["end"]} if "end" in table.used else {}
    data = Lifetimes._from_table(replace(table, used=table.used | ages), failed, unit, others.assign(**extra))
    return accounted(data, "lifetimes", table)
