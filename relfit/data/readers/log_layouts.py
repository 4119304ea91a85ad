"""Logs that do not give an age for each event: gaps, (start, stop] rows, and counts by period.

Each is turned into the plain log, in a copy of the table, so that the account of the reading keeps the user's roles.
"""

import dataclasses
import itertools
import re
from typing import Any

import numpy as np
import pandas as pd

from relfit.core.diagnostics import Diagnostic
from relfit.core.errors import DataError
from relfit.data import repair_log
from relfit.data.readers import date_roles
from relfit.data.readers.date_roles import dates_in
from relfit.data.repair_log import END, EVENT_ROLES, FAILURE, SERVICE
from relfit.data.tables.headers import key
from relfit.data.tables.table import TIME_NAMES, Table

PREVIOUS = "previous"
_DATE_NAMES = ("date", "event_date", "failure_date", "repair_date", "claim_date", "service_date")
_RARE_TIME_NAMES = (
    *("time_to_event", "event_time", "failure_time", "cumulative_time", "hour_meter", "meter_reading", "meter"),
    *("age_at_failure", "age_at_event", "hours_at_failure", "cumulative_hours", "cumulative_time_to_failure"),
)
_GAP_HEADER = re.compile(r"(^|_)(between|tbf|inter_?arrival|inter_?failure|gaps?|since_(last|previous|prior))(_|$)")
_BEGIN_NAMES = ("start", "tstart", "time_start", "start_time", "start_age", "from", "begin", "t0", "time1")
_STOP_NAMES = ("stop", "tstop", "time_stop", "stop_time", "stop_age", "to", "t1", "time2", "end", "end_time")
_FAILURES_NAMES = ("failures", "number_of_failures", "no_of_failures", "n_failures", "failure_count", "repairs")
_MOST_COMPARED = 12


def find_clock(table: Table, cutoff: Any) -> str:
    """Find the column that places each row in time, under the role time, gaps or stop."""
    if given := [role for role in ("time", "gaps", "stop") if role in table.used]:
        if len(given) > 1:
            raise DataError(f"Give {given[0]}= or {given[1]}=, not both.")
        return table.used[given[0]]
    ages = table.candidates(TIME_NAMES)
    if (cutoff is not None or not ages) and date_roles.date_columns(table, _DATE_NAMES):
        return table.require("time", None, _DATE_NAMES)
    if ages:
        return table.require("time", None, TIME_NAMES)
    if cutoff is not None:
        date_roles.find_dates(table, "start", None, date_roles.START_NAMES, date_roles.RARE_START_NAMES)
        limits = table.candidates((*date_roles.END_NAMES, *date_roles.REMOVAL_NAMES, *date_roles.ENTRY_NAMES))
        if len(dates := [column for column in date_roles.unused_date_columns(table) if column not in limits]) == 1:
            return table.require("time", dates[0], ())
    if column := table.find("time", None, _RARE_TIME_NAMES):
        return column
    if len(gaps := [column for column in table.unused() if _GAP_HEADER.search(key(column))]) == 1:
        return table.require("gaps", gaps[0], ())
    if ("start" in table.used or table.candidates(_BEGIN_NAMES)) and (column := table.find("stop", None, _STOP_NAMES)):
        return column
    numeric = _numeric_columns(table)
    for (first, start), (last, stop) in itertools.permutations(numeric.items(), 2):
        if _follow_on(start, stop, repair_log.owners(table)[0]):
            table.used |= {"start": first, "stop": last}
            return last
    raise DataError(
        f"Found no time column among {table.column_names()}. Name the ages or dates of the events with time=, the "
        "times between them with gaps=, or the two ends of each row's span with start= and stop=."
    )


def _numeric_columns(table: Table) -> dict[str, np.ndarray]:
    found = {}
    for column in table.unused()[:_MOST_COMPARED]:
        try:
            found[column] = dataclasses.replace(table, notes=[]).numbers(column)
        except DataError:
            continue
    return found


def _follow_on(start: np.ndarray, stop: np.ndarray, owner: np.ndarray) -> bool:
    """Whether rows are spans, most of which begin where an earlier one of the unit stopped."""
    if not (start <= stop).all():
        return False
    stops = pd.MultiIndex.from_arrays([owner, stop])
    later = start > pd.Series(start).groupby(owner).transform("min").to_numpy()
    joined = pd.MultiIndex.from_arrays([owner, start])[later].isin(stops)
    return bool(later.any() and joined.mean() > 0.5 and (start < stop).mean() > 0.5)


def in_plain_ages(table: Table, since: str | None, end: Any) -> tuple[Table, Any]:
    """The log with an age for each event, and what is then to end the units that have no end."""
    if "gaps" in table.used:
        table_of_ages = _from_gaps(table)
    elif _has_spans(table, since):
        return _from_spans(table), end
    else:
        table_of_ages = table
    if since == PREVIOUS or (since is None and "since" not in table.used and _counts_by_period(table_of_ages, table)):
        table_of_ages = since_previous(table_of_ages)
        ended = "end" in table.used or (repair_log.kinds(table_of_ages, blanks="end" in table.used) == END).any()
        return table_of_ages, repair_log.LAST_EVENT if end is None and not ended else end
    return table_of_ages, end


def _with(table: Table, roles: dict[str, str], columns: dict[str, Any]) -> Table:
    return dataclasses.replace(table, used=table.used | roles, frame=table.frame.assign(**columns))


def _from_gaps(table: Table) -> Table:
    column, owner = table.used["gaps"], repair_log.owners(table)[0]
    if table.holds_dates(column):
        raise DataError(f"'{column}' holds dates, not gaps. Name it with time=.")
    gaps = table.numbers(column, empty="end" in table.used)
    table.refuse(gaps < 0, column, "is negative", "Give the time since the unit's previous row.")
    start = np.zeros(len(gaps)) if "start" not in table.used else table.ages(table.used["start"], empty=True)
    ages = pd.DataFrame({"gap": gaps, "start": start}).groupby(owner)
    table.note(f"'{column}' was summed into ages, in the order of each unit's rows.")
    total = ages["gap"].cumsum() + ages["start"].transform("first").fillna(0)
    # Rounding removes the error of the sum, so that a last event can equal its unit's stated end.
    return _with(table, {"time": column}, {column: [float(f"{age:.13g}") for age in total]})


def _has_spans(table: Table, since: str | None) -> bool:
    """Whether each row is a span (start, stop]. If so, the table gets those roles."""
    used = table.used
    if "stop" in used:
        if "start" not in used:
            table.require("start", None, _BEGIN_NAMES)
        return True
    if since is not None or "since" in used or "end" in used:
        return False
    owner, stop = repair_log.owners(table)[0], table.ages(used["time"], empty=True)
    starts = {used["start"]: table.ages(used["start"], empty=True)} if "start" in used else _numeric_columns(table)
    for column, start in starts.items():
        # A count or a flag may follow on by chance in a short log, but it would not begin every later row.
        if (column in (used.get("start"), *table.candidates(_BEGIN_NAMES)) or len(stop) > 5) and _follow_on(
            start, stop, owner
        ):
            used["start"], used["stop"] = column, used.pop("time")
            return True
    return False


def _from_spans(table: Table) -> Table:
    first, last = table.used["start"], table.used["stop"]
    start, stop, owner = table.ages(first), table.ages(last), repair_log.owners(table)[0]
    table.refuse(stop < start, last, f"is before '{first}'", "Swap or correct them.")
    order = np.lexsort([stop, start, owner])
    step = np.zeros(len(order))
    step[order[1:]] = np.where(np.diff(owner[order]) == 0, start[order[1:]] - stop[order[:-1]], 0.0)
    remedy = "Correct the ages. If the rows are of several units, name their column with unit=."
    table.refuse(step < -1e-9 * stop, first, "overlaps an earlier row", remedy)
    remedy = "Add a row without an event for that span, or give the unit a new name for the rows after a break."
    table.refuse(step > 1e-9 * stop, first, "is later than the unit's previous row stopped", remedy)
    table.note(f"Each row is the span from '{first}' to '{last}', and a unit is observed over all of its spans.")
    spans = pd.DataFrame({"start": start, "stop": stop}).groupby(owner)
    timed = _with(table, {"time": last}, {})
    kind = repair_log.kinds(timed, blanks=False)
    events = np.where(kind <= SERVICE, np.array(["failure", "pm"])[np.minimum(kind, SERVICE)], "ignore")
    roles = {"time": last, "event": "(event)", "start": "(start)", "end": "(end)"}
    columns = {
        "(start)": spans["start"].transform("min").to_numpy(),
        "(end)": spans["stop"].transform("max").to_numpy(),
    }
    removed = repair_log.removals(timed) & (stop == columns["(end)"])
    columns["(event)"] = np.where(removed, "removed", events)
    plain = _with(table, roles | ({"since": first} if "failures" in table.used else {}), columns)
    plain.used = {role: column for role, column in plain.used.items() if role not in ("failed", "censored")}
    return plain


def find_failure_counts(table: Table) -> None:
    """Find the column with the number of failures that each row stands for."""
    if "failures" in table.used:
        return
    if "since" in table.used:
        table.find("failures", None, _FAILURES_NAMES)
    elif not EVENT_ROLES & set(table.used) and len(columns := table.candidates(_FAILURES_NAMES)) == 1:
        rows = pd.Series(table.numbers(columns[0], empty=True, whole=True)).groupby(repair_log.owners(table)[0])
        # Beside a row for each failure, such a column may number the failures, or give the unit's total.
        numbering, total = rows.cumcount() + 1, rows.transform("size")
        if not any(((rows.obj == own) | rows.obj.isna()).all() for own in (numbering, total)):
            table.used["failures"] = columns[0]


def _counts_by_period(table: Table, account: Table) -> bool:
    """Whether the counts of failures are those since the previous row, and not of failures at one age."""
    if "failures" not in table.used:
        return False
    column, failure = table.used["failures"], repair_log.kinds(table, blanks="end" in table.used) == FAILURE
    counts = table.numbers(column, empty=True, whole=True)[failure]
    if (counts == 0).any() or (counts > 1).sum() > len(counts) / 2:
        return True
    if (counts > 1).any():
        account.note(f"A row's '{column}' happened at its age; for those since the row before, set since='{PREVIOUS}'.")
    return False


def since_previous(table: Table) -> Table:
    """The log with each row's period beginning at its unit's previous row of failures, or at its start."""
    clock, owner = table.used["time"], repair_log.owners(table)[0]
    if dated := table.frame[clock].dtype.kind == "M":
        time, start = dates_in(table, "time"), np.fmax(dates_in(table, "start"), dates_in(table, "entry"))
    else:
        time = table.ages(clock, empty=True)
        start = table.ages(table.used["start"], empty=True) if "start" in table.used else np.zeros(len(time))
    kind = repair_log.kinds(table, blanks=dated or "end" in table.used)
    start = pd.Series(np.where(kind == repair_log.START, time, start)).groupby(owner).transform("max")
    rows = np.flatnonzero((kind == FAILURE) & ~pd.isna(time))
    rows = rows[np.lexsort([time[rows], owner[rows]])]
    since, follows = time.copy(), np.r_[False, np.diff(owner[rows]) == 0][: len(rows)]
    since[rows] = np.where(follows, np.roll(time[rows], 1), (start if dated else start.fillna(0)).to_numpy()[rows])
    remedy = "Give each period one row. If the rows are of several units, name their column with unit=."
    table.refuse(np.isin(np.arange(len(time)), rows[follows]) & (since == time), clock, "repeats a period", remedy)
    table.note(f"Each row counts the failures in the period from the row before to its own '{clock}'.")
    if "failures" in table.used:
        _question_running_totals(table, table.numbers(table.used["failures"], empty=True, whole=True)[rows], follows)
    return _with(table, {"since": "(previous row)"}, {"(previous row)": since})


def _question_running_totals(table: Table, counts: np.ndarray, follows: np.ndarray) -> None:
    steps = np.diff(counts, prepend=0)[follows]
    if (steps >= 0).all() and (steps > 0).sum() >= 4:
        text = (
            f"'{table.used['failures']}' never falls from one period to the next, as if it were a running total. It "
            "was taken as the failures in each period. If it is a total, subtract from each row the one before."
        )
        table.warn(Diagnostic("cumulative_failures", text))
