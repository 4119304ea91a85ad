"""From a log of shocks, and perhaps a table of units, to ``Shocks``."""

from typing import Unpack

import numpy as np
import pandas as pd

from relfit.core import checks
from relfit.core.errors import DataError
from relfit.data.shocks import END, EVENT_REMEDY, EVENTS, FAILURE, FATAL, SHOCK, START, Shocks
from relfit.data.table import COUNT_NAMES, TIME_NAMES, UNIT_NAMES, FileOptions, Source, Table, read_table

_SIZE_NAMES = ("size", "load", "stress", "magnitude", "damage")
_EVENT_NAMES = ("event", "status", "type")
_YES = {"1": True, "true": True, "yes": True, "0": False, "false": False, "no": False}


def read_shocks(
    source: Source,
    *,
    units: Source | None = None,
    unit: str | None = None,
    time: str | None = None,
    event: str | None = None,
    failed: str | None = None,
    size: str | None = None,
    end: str | float | None = None,
    start: str | None = None,
    count: str | None = None,
    time_unit: str | None = None,
    **options: Unpack[FileOptions],
) -> Shocks:
    """Read a log of shocks from a file or a DataFrame.

    The log may stand alone, with an ``event`` column as in ``rf.Shocks``, or with a ``failed``
    column and ``end``. Or it lists only shocks, and ``units`` says how each unit's record ended.
    A log that names no units is shared by the whole fleet.

    Parameters
    ----------
    source : path or DataFrame
        A row for each shock or other event.
    units : path or DataFrame, optional
        A row for each unit: the time at which it failed or was last seen working, whether it
        failed, and optionally its name, start, count and covariates.
    unit, time, event, size, count : str, optional
        Column names, where they are not the usual ones. Sizes are also found under "load",
        "stress", "magnitude" and "damage".
    failed : str, optional
        A 0/1 column. In ``units`` it says that the unit failed; in a log, that the shock killed.
    end : str or float, optional
        When observation stopped, for units with no closing row and for a shared log. With
        ``units``, a name is that table's time column.
    start : str, optional
        The column of ``units`` with the time at which each was new, on the log's clock.
    time_unit : str, optional
        The unit of the times, if the header does not give it.
    **options
        How to open the files, as in ``rf.read_lifetimes``.

    Examples
    --------
    >>> log = pd.DataFrame({"unit": ["a", "a", "b"], "time": [1, 3, 2], "load": [4, 9, 5], "failed": [0, 1, 0]})
    >>> rf.read_shocks(log, end=5)
    Shocks: Read ... 2 units, 3 shocks, 1 failure, 1 survivor.
    >>> storms = pd.DataFrame({"time": [1.0, 3.0, 4.5]})
    >>> poles = pd.DataFrame({"time": [3, 6], "failed": [1, 0], "count": [2, 98]})
    >>> rf.read_shocks(storms, units=poles)
    Shocks: Read ... 100 units, 3 shared shocks, 2 failures, 98 survivors.
    """
    log = read_table(source, **options)
    clock = log.require("time", time, TIME_NAMES)
    log.find("size", size, _SIZE_NAMES)
    named = log.find("unit", unit, UNIT_NAMES)
    if units is None:
        if named is None or start is not None:
            raise DataError(
                "A log that names no units, or start=, needs a table of the units: give it as units=. If the log "
                "has a column of units, name it with unit=."
            )
        log.find("count", count, COUNT_NAMES)
        kind = _events(log, event, failed, FATAL, SHOCK)
        stop = log.find("end", end if isinstance(end, str) else None, ["end"])
        parts = [_as_events(log, kind)]
        if stop or end is not None:
            ages = (
                log.ages(stop, empty=True) if stop and not isinstance(end, int | float) else checks.number("end", end)
            )
            parts.append(_quiet_ends(parts[0], ages))
        others, reading = [log.rest()], log.reading()
    else:
        fleet = read_table(units, **options)
        parts, reading = _with_units(log, fleet, unit, time, event, failed, end, start, count)
        others = [log.rest() if named else pd.DataFrame(index=log.frame.index), fleet.rest()]
    events = pd.concat([part for part in parts if len(part)])
    columns = pd.concat(others, ignore_index=True).reindex(range(len(events)))
    # Messages use the user's own headers.
    used = {role: log.used.get(role, role) for role in events if role != "event"}
    data = Shocks.__new__(Shocks)
    table = Table(events.drop(columns="event").rename(columns=used), used)
    data._take_from(table, events["event"].to_numpy(), columns, time_unit or log.unit(clock))
    data._reading = reading
    return data


def _events(table: Table, event: str | None, failed: str | None, yes: int, no: int) -> np.ndarray:
    """The kind of each row, from a column of words or a column of flags; ``no`` if there is neither."""
    if event is not None and failed is not None:
        raise DataError("Give event= or failed=, not both.")
    if event is None and (column := table.find("failed", failed, ["failed", "fatal"])):
        return np.where(table.words(column, _YES, "Give 1 for a failure and 0 otherwise."), yes, no)
    column = table.find("event", event, _EVENT_NAMES)
    remedy = f"{EVENT_REMEDY} Name a 0/1 column with failed=."
    return table.words(column, EVENTS, remedy) if column else np.full(len(table.frame), no)


def _as_events(table: Table, kind: np.ndarray) -> pd.DataFrame:
    used = table.used
    events = {"unit": table.text(used["unit"], empty=True) if "unit" in used else "", "time": table.ages(used["time"])}
    events |= {role: table.numbers(used[role], empty=True) for role in ("size", "count") if role in used}
    return pd.DataFrame({**events, "event": kind}, index=table.frame.index)


def _quiet_ends(events: pd.DataFrame, ages: np.ndarray | float) -> pd.DataFrame:
    """An "end" row for each unit, or shared log, that has no closing row."""
    closed = events["unit"][events["event"].isin([FATAL, FAILURE, END])]
    ends = events.assign(time=ages, event=END).drop(columns="size", errors="ignore")
    return ends[~ends["unit"].isin(closed) & ends["time"].notna()].drop_duplicates(["unit", "time"])


def _with_units(
    log: Table,
    fleet: Table,
    unit: str | None,
    time: str | None,
    event: str | None,
    failed: str | None,
    end: str | float | None,
    start: str | None,
    count: str | None,
) -> tuple[list[pd.DataFrame], str]:
    """The events of a log and of its table of units, in that order, and how they were read."""
    shared = "unit" not in log.used
    fleet.require("time", end if isinstance(end, str) else time if time in fleet.frame else None, (*TIME_NAMES, "end"))
    if log.unit(log.used["time"]) != fleet.unit(fleet.used["time"]) and all(
        t.unit(t.used["time"]) for t in (log, fleet)
    ):
        raise DataError(f"The log has '{log.used['time']}' and the units '{fleet.used['time']}'. Use one time unit.")
    named = (fleet.find if shared else fleet.require)("unit", unit, UNIT_NAMES)
    fleet.find("count", count, COUNT_NAMES)
    kind = _events(fleet, event, failed, FAILURE, END)
    if not {"failed", "event"} & set(fleet.used):
        raise DataError("The table of units does not say which failed. Name a 0/1 column with failed=.")
    kind = np.where(kind == FATAL, FAILURE, kind)
    bad = (kind != FAILURE) & (kind != END)
    fleet.refuse(bad, fleet.used.get("event", ""), "is no way for a record to end", "Use 'failure' or 'end'.")
    closings = _as_events(fleet, kind)
    closings["unit"] = fleet.text(named) if named else [str(label) for label in fleet.frame.index]
    fleet.refuse(closings["unit"].duplicated().to_numpy(), named or "unit", "is repeated", "Give each unit one row.")
    closings.index = pd.Index([f"{label} of the units" for label in closings.index])
    shocks = _as_events(log, np.full(len(log.frame), SHOCK) if shared else _events(log, None, None, FATAL, SHOCK))
    parts = [shocks, closings]
    if column := fleet.find("start", start, ["start", "installed"]):
        parts.append(closings.assign(time=fleet.ages(column), event=START))
    if end is not None and not isinstance(end, str):
        if not shared:
            raise DataError("With units=, each unit's own end is in that table, so a number for end= has no use.")
        parts.append(_quiet_ends(shocks, checks.number("end", end)))
    return parts, f"{log.reading()} Units: {fleet.reading()}"
