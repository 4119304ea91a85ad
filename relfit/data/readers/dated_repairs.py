"""A maintenance log in dates, turned into one in ages."""

import dataclasses
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from relfit.core.dating import Dates
from relfit.core.errors import describe_rows
from relfit.data import repair_log
from relfit.data.readers import date_roles, spans
from relfit.data.readers.date_roles import dates_in
from relfit.data.repair_log import END, FAILURE, SERVICE, START
from relfit.data.reports import read_delays
from relfit.data.tables.dates import as_date, calendar_unit
from relfit.data.tables.table import Table

_NO_DATE = np.datetime64("NaT", "us")


class AgedLog(NamedTuple):
    """The log as it stood at the cut-off. The other fields have an entry for each of its rows."""

    table: Table
    dates: Dates
    removed: np.ndarray
    delay: np.ndarray | None


def in_ages(
    table: Table, cutoff: Any, time_unit: str | None, *, to_last_event: bool, known_history: bool, alone: bool
) -> AgedLog:
    """Count ages from each unit's date in the ``start`` column. The rows of units not yet observed are dropped.

    ``alone`` says that there is no second table to give the units that never failed.
    """
    limit, unit = as_date("cutoff", cutoff), calendar_unit(time_unit)
    date_roles.require_start(table, None)
    date_roles.parse_dates(
        table, map(table.used.get, ("time", "start", "entry", "end", "removed", "since", "reported"))
    )
    owner = repair_log.owners(table)[0]
    for role in ("start", "entry", "end", "removed"):
        date_roles.share_within_units(table, role, owner)
    spans.check_service_dates(table)
    kind = _kinds(table, owner)
    if alone and "end" not in table.used and np.isnat(dates_in(table, "time")[kind == END]).all():
        spans.warn_if_only_claims(table, np.bincount(owner, kind == FAILURE))
    _take_limits_from_rows(table, kind, owner)
    kind = kind[spans.leave_out_unobserved(table, limit, owner)]
    owner, used = repair_log.owners(table)[0], table.used
    span = spans.read_spans(table, limit, unit, "time", owner)
    when, last_seen, entry = (dates_in(table, role) for role in ("time", "end", "entry"))
    table.refuse(when > last_seen, used["time"], "is after the unit's end", "Correct the dates.")

    # With a known history, an event at the entry belongs to that history.
    first_day = np.where(span.entry > 0, _NO_DATE if known_history else entry, span.dates.origin)
    exact = np.isnat(dates_in(table, "since")) | (dates_in(table, "since") == when)
    time = span.dates.age_at(spans.after_first_day_began(table, when, (when == first_day) & (kind == FAILURE) & exact))
    end, late = np.fmin(span.end, span.dates.age_at(last_seen)), time > span.dates.age_at(limit)
    time = np.where(late, time, np.minimum(time, end))
    running = _any_row(spans.status_says(table, repair_log.EVENT_ROLES, None, spans.RUNNING_WORDS), owner)
    said = _any_row(repair_log.removals(table) | spans.flagged_as_removed(table), owner)
    spans.warn_of_undated_removals(table, said & np.isnat(last_seen) & np.isnat(dates_in(table, "removed")), owner)
    removed = span.removed | (spans.stops_early(last_seen, limit) & ~running) | (said & (last_seen <= limit))
    if to_last_event:
        latest = pd.Series(time).groupby(owner).transform("max").to_numpy()
        end = np.where(np.isnat(last_seen) & ~span.removed, np.fmin(end, latest), end)
    changed, delay = {}, None
    if "since" in used:
        since = changed[used["since"]] = span.dates.age_at(dates_in(table, "since"))
        table.refuse(since < 0, used["since"], f"is before '{used['start']}'", "Correct the dates.")
        # A count that spans the cut-off cannot be split, so the record stops where that count begins.
        end = np.fmin(end, pd.Series(np.where(late, since, np.nan)).groupby(owner).transform("min").to_numpy())
    if (unknown := late & (kind <= SERVICE)).any():
        table.note(f"Events after it were left out, in {describe_rows(table.frame.index[unknown])}.")
    if "reported" in used:
        delay, unreported = read_delays(table, kind == FAILURE, limit, unit)
        late |= unreported
    spans.note_removals(table, spans.number_of_units(table, removed, owner))

    # The limits are columns now, so a row that is no event keeps only its unit and its other columns.
    kind = np.where(late | (kind > SERVICE), END, kind)
    roles = {role: name for role, name in used.items() if role not in ("failed", "censored", "entry", "removed")}
    roles |= {"event": used.get("event", "(event)"), "start": used.get("entry", "(start)"), "end": "(end)"}
    changed |= {used["time"]: np.where(kind == END, np.nan, time), roles["start"]: span.entry, roles["end"]: end}
    changed[roles["event"]] = np.array(["failure", "pm", "end"])[kind]
    aged = dataclasses.replace(table, frame=table.frame.assign(**changed), used=roles)
    return AgedLog(aged, span.dates, removed, delay)


def _kinds(table: Table, owner: np.ndarray) -> np.ndarray:
    kind, blank = repair_log.kinds(table, blanks=True), np.isnat(dates_in(table, "time"))
    # A unit that never failed is a lone row with no date and no event.
    lone = (np.bincount(owner)[owner] == 1) & ((kind < 0) | (not repair_log.EVENT_ROLES & set(table.used)))
    missing = blank & ~lone & (kind != END)
    table.refuse(missing, table.used["time"], "is empty", "Give the date of each event.")
    return np.where(blank, END, kind)


def _take_limits_from_rows(table: Table, kind: np.ndarray, owner: np.ndarray) -> None:
    """Give every row its unit's entry and end, where rows of the kinds "start" and "end" state them."""
    when = dates_in(table, "time")
    for role, word, rows in (("entry", "start", kind == START), ("end", "end", (kind == END) & ~np.isnat(when))):
        if rows.any():
            repair_log.refuse_repeated_limit(table, word, rows, owner)
            stated = np.full(owner.max() + 1, _NO_DATE)
            stated[owner[rows]] = when[rows]
            column, given = table.used.get(role, f"({word} row)"), dates_in(table, role)
            clash = (given < stated[owner]) | (given > stated[owner])
            table.refuse(clash, column, f"disagrees with the unit's '{word}' row", f"A unit has one {word}.")
            table.used[role], table.frame = column, table.frame.assign(**{column: np.fmin(given, stated[owner])})


def _any_row(flags: np.ndarray, owner: np.ndarray) -> np.ndarray:
    return (np.bincount(owner, flags) > 0)[owner]
