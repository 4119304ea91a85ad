"""From a table to ``Repairs``."""

from typing import Any, Unpack

import numpy as np

from relfit.core.errors import DataError
from relfit.data import repair_log
from relfit.data.readers.account import accounted
from relfit.data.readers.dated import START_NAMES, date_columns
from relfit.data.readers.dated_repairs import in_ages
from relfit.data.repairs import Repairs
from relfit.data.reports import read_delays
from relfit.data.tables.dates import calendar_unit
from relfit.data.tables.table import COUNT_NAMES, TIME_NAMES, UNIT_NAMES, FileOptions, Source, Table, read_table

_AGE_ROLES = ("time", "start", "end", "since", "reported")
_DATE_NAMES = ("date", "event_date", "failure_date", "repair_date", "claim_date", "service_date")


def read_repairs(
    source: Source,
    *,
    unit: str | None = None,
    time: str | None = None,
    event: str | None = None,
    failed: str | None = None,
    end: str | float | None = None,
    start: str | None = None,
    count: str | None = None,
    type: str | None = None,
    cost: str | None = None,
    since: str | None = None,
    failures: str | None = None,
    reported: str | None = None,
    known_history: bool = False,
    cutoff: Any = None,
    time_unit: str | None = None,
    **options: Unpack[FileOptions],
) -> Repairs:
    """Read a log of failures and services from a file or a DataFrame.

    Columns with the usual names are found without being named. Other columns stay available as
    covariates and groups.

    Parameters
    ----------
    source : path or DataFrame
    unit, time : str
        The columns of the unit's name, and of its age at the event (not the gap since the last)
        or the date of the event.
    event : str
        The column of "failure", "pm" (preventive maintenance), "end" or "start". One that is
        called "event" or "failed" may hold 1 for a failure and 0 for the end, and "censored" the reverse.
    failed : str
        In place of ``event``: a column with 1 for a failure and 0 for the end of observation.
    end : str or float
        For a log without "end" rows: a column with each unit's last age, one age for all, or
        "last_event" if the records stop at their last event.
    start : str
        The column of the age at which observation began. In a log of dates, that of the date on
        which the unit was new; a later start of observation is then a "start" row.
    count : str
        The column of the number of units that have this very history.
    type, cost : str
        The columns of the kind and the cost of each repair or service.
    since, failures : str
        For counts per interval: a row stands for ``failures`` failures in ``(since, time]``.
    reported : str
        The column that says when each failure became known: a date in a log of dates, else an age.
        It gives the data the column "delay" that ``rf.warranty.ReportingDelay`` fits.
    known_history : bool
        Whether the log also holds every event before a unit's start. Such events set the unit's
        state and are not themselves fitted. Without them, a late start suits only minimal repair.
    cutoff : date
        For a log of dates, that to which it is complete. It ends each unit that has no earlier
        end, and later events are left out. A unit that never failed is a row with no date.
    time_unit : str
        The unit of the ages, if the header does not give it. Dates need it.
    **options
        As in ``rf.read_lifetimes``, such as ``sheet``.

    Returns
    -------
    Repairs

    Examples
    --------
    >>> log = pd.DataFrame({"unit": [1, 1, 2], "hours": [40, 90, 75], "event": ["failure", "end", "end"]})
    >>> rf.read_repairs(log)
    Repairs: Read unit from 'unit', time from 'hours', event from 'event'. 2 units, 1 failure; ages in hours.
    """
    table = read_table(source, **options)
    if event is not None and failed is not None:
        raise DataError("Give event= or failed=, not both.")
    is_column = isinstance(end, str) and end != repair_log.LAST_EVENT
    default_end = None if is_column else end
    named = {"unit": unit, "time": time, "event": event, "failed": failed, "start": start, "count": count}
    named |= {"type": type, "cost": cost, "since": since, "failures": failures, "end": str(end) if is_column else None}
    named |= {"reported": reported}
    # Named columns are claimed first, so that no other role takes one for its usual name.
    for role, column in named.items():
        if column is not None:
            table.find(role, column, ())
    if unit is None:
        table.find("unit", None, UNIT_NAMES)
    by_date = (cutoff is not None or not table.candidates(TIME_NAMES)) and date_columns(table, _DATE_NAMES)
    clock = table.used.get("time") or table.require("time", None, _DATE_NAMES if by_date else TIME_NAMES)
    if event is None and failed is None:
        _find_events(table)
    usual = {"end": ("end",), "start": ("start", "entry"), "count": COUNT_NAMES, "type": ("type", "repair_type")}
    usual |= {"cost": ("cost",), "since": ("since",)}
    if dated := cutoff is not None or table.holds_dates(clock):
        usual |= {"start": START_NAMES, "end": ("end", "end_date", "removed", "removal_date", "last_seen")}
    for role, names in usual.items():
        if role not in table.used:
            table.find(role, None, names)
    if "since" in table.used and failures is None:
        table.find("failures", None, ("failures",))
    if reported is not None and {"since", "failures"} & set(table.used):
        raise DataError("reported= needs a row for each failure, not counts for each interval.")
    others = table.rest()
    if not dated:
        if reported is not None:
            failure = repair_log.kinds(table, blanks="end" in table.used) == repair_log.FAILURE
            others["delay"] = read_delays(table, failure & ~np.isnan(table.ages(clock, empty=True)))[0]
        fields = repair_log.parse(table, others, end=default_end, known_history=known_history)
        time_unit = table.time_unit([table.used.get(role) for role in _AGE_ROLES], time_unit)
    elif default_end in (None, repair_log.LAST_EVENT):
        aged = in_ages(table, cutoff, time_unit, to_last_event=default_end is not None)
        if reported is not None:
            others["delay"] = aged.frame["delay"].to_numpy()
        fields, time_unit = repair_log.parse(aged, others, known_history=known_history), calendar_unit(time_unit)
    else:
        raise DataError("A log of dates ends at cutoff=, or at the dates in a column end=, and not at an age.")
    if "unit" not in table.used:
        table.note("There is no unit column, so all rows are one unit's; name one with unit=.")
    if not repair_log.EVENT_ROLES & set(table.used):
        table.note("There is no event column, so every row with an age is a failure.")
    return accounted(Repairs._of(**fields, time_unit=time_unit), "repairs", table)


def _find_events(table: Table) -> None:
    """Find the column that says what each row is, since without one every row counts as a failure."""
    for role, names in (("event", ("event", "status")), ("failed", ("failed",)), ("censored", ("censored",))):
        if table.find(role, None, names):
            return
    for column in table.candidates(("type", "event_type", "action", "kind", "maintenance_type", "work_type")):
        meanings = {repair_log.EVENTS.get(word) for word in table.vocabulary(column) - {""}}
        if meanings - {None, repair_log.FAILURE} and (None not in meanings or table.vocabulary(column) & {"pm", "end"}):
            table.used["event"] = column
            return
