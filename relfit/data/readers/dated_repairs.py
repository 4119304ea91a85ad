"""A maintenance log in dates, turned into one in ages."""

import dataclasses
from typing import Any

import numpy as np
import pandas as pd

from relfit.core.errors import DataError, describe_rows
from relfit.data import repair_log
from relfit.data.repair_log import END, FAILURE, SERVICE
from relfit.data.reports import read_delays
from relfit.data.tables.cells import spell
from relfit.data.tables.dates import as_date, calendar_unit, elapsed
from relfit.data.tables.table import Table


def in_ages(table: Table, cutoff: Any, time_unit: str | None, *, to_last_event: bool) -> Table:
    """The log as it stood at the cut-off, with ages from each unit's date in the ``start`` column."""
    used, limit, unit = table.used, as_date("cutoff", cutoff), calendar_unit(time_unit)
    if "start" not in used:
        raise DataError("Ages from dates need the date on which each unit was new. Name that column with start=.")
    shown, first, clock = spell(limit.item()), used["start"], used["time"]
    log = repair_log.Log(table, *repair_log.owners(table))

    def left(column: str) -> np.ndarray:
        """The time from each date to the cut-off."""
        return elapsed(table.dates(column, empty=True), limit, unit)

    remedy = "Give the one date on which the unit was new."
    oldest = log.per_unit(left(first), first, remedy)[log.owner]
    table.refuse(np.isnan(oldest), first, "is empty", remedy)
    table.refuse(oldest < 0, first, f"is after the cut-off {shown}", "Remove those units, or check cutoff=.")
    new = pd.Series(table.dates(first, empty=True)).groupby(log.owner).transform("first").to_numpy()

    def ages(column: str) -> np.ndarray:
        found = elapsed(new, table.dates(column, empty=True), unit)
        table.refuse(found < 0, column, f"is before '{first}'", "Correct the dates, or check date_order=.")
        return found

    time = ages(clock)
    blank = np.isnan(time)
    kind = repair_log.kinds(dataclasses.replace(table, frame=table.frame.assign(**{clock: time})), blanks=True)
    # A unit that never failed is a lone row with no date and no event.
    lone = (np.bincount(log.owner)[log.owner] == 1) & ((kind < 0) | (not repair_log.EVENT_ROLES & set(used)))
    table.refuse(blank & ~lone & (kind != END), clock, "is empty", "Give the date of each event.")
    kind = np.where(blank, END, kind)

    remedy = "A unit has one end."
    end = log.per_unit(np.where(kind == END, time, np.nan), clock, remedy)[log.owner]
    if "end" in used:
        stated = log.per_unit(ages(used["end"]), used["end"], remedy)[log.owner]
        table.refuse(np.abs(stated - end) > 0, used["end"], "disagrees with the unit's 'end' row", remedy)
        end = np.fmin(end, stated)
    table.refuse(time > end, clock, "is after the unit's end", "Correct the dates.")
    if to_last_event:
        end = np.where(np.isnan(end), pd.Series(time).groupby(log.owner).transform("max"), end)
    late, end, changed = time > oldest, np.fmin(end, oldest), {}
    if "since" in used:
        since = changed[used["since"]] = ages(used["since"])
        # A count that spans the cut-off cannot be split, so the record stops where that count begins.
        end = np.fmin(end, pd.Series(np.where(late, since, np.nan)).groupby(log.owner).transform("min"))
    table.note(f"Ages run from '{first}' to the cut-off {shown}.")
    if (unknown := late & (kind <= SERVICE)).any():
        table.note(f"Events after it were left out, in {describe_rows(table.frame.index[unknown])}.")
    if "reported" in used:
        changed["delay"], unreported = read_delays(table, kind == FAILURE, limit, unit)
        late |= unreported
    kind = np.where(late, END, kind)

    roles = {role: name for role, name in used.items() if role not in ("start", "failed", "censored")}
    roles |= {"event": used.get("event", "(event)"), "end": used.get("end", "(end)")}
    changed |= {clock: np.where(kind == END, end, time), roles["end"]: np.asarray(end)}
    changed[roles["event"]] = np.array(["failure", "pm", "end", "start"])[kind]
    return dataclasses.replace(table, frame=table.frame.assign(**changed), used=roles)
