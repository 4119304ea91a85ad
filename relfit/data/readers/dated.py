"""Lifetimes from the dates of sale and failure."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np

from relfit.core.errors import DataError, describe_rows
from relfit.data.tables.cells import spell
from relfit.data.tables.dates import as_date, calendar_unit, elapsed
from relfit.data.tables.status import find_status, read_status
from relfit.data.tables.table import Table


def _spellings(*stems: str) -> tuple[str, ...]:
    return tuple(form.format(stem) for stem in stems for form in ("{}", "{}_date", "{}_on", "date_{}", "date_of_{}"))


START_NAMES = _spellings(
    *("start", "sale", "sales", "sold", "purchase", "purchased", "install", "installed", "installation"),
    *("in_service", "commissioned", "commissioning", "registration", "ship", "shipped", "delivery", "delivered"),
)
_FAILURE_NAMES = _spellings("failure", "failed", "fail", "claim", "repair", "return", "returned")
_END_NAMES = _spellings("end", "stop", "removal", "removed", "last_seen")


def date_columns(table: Table, names: tuple[str, ...]) -> list[str]:
    """The free columns with one of some names that hold dates, or say that they do."""
    return [column for column in table.candidates(names) if "date" in column.casefold() or table.holds_dates(column)]


def _find_dates(table: Table, role: str, given: str | None, names: tuple[str, ...]) -> str | None:
    if given is not None:
        return table.find(role, given, ())
    # Serial days and columns with no date yet have only their name to go by, which a 0/1 flag may share.
    columns = date_columns(table, names) or [c for c in table.candidates(names) if _could_be_dates(table, c)]
    return dataclasses.replace(table, frame=table.frame[columns]).find(role, None, names)


def _could_be_dates(table: Table, column: str) -> bool:
    return all(not word or (len(word) >= 5 and word[:5].isdigit()) for word in table.vocabulary(column))


def dates_to_ages(
    table: Table,
    columns: Mapping[str, str | None],
    flags: Mapping[str, str | None],
    status_values: Mapping[Any, Any] | None,
    cutoff: Any,
    time_unit: str | None,
) -> tuple[np.ndarray, dict[str, np.ndarray], str]:
    """Replace the table's end dates by ages as they were known at the cut-off.

    Returns which rows are failures, the columns that warranty forecasts need, and the unit.
    """
    first = _find_dates(table, "start", columns["start"], START_NAMES) or table.require("start", None, ())
    last = _find_dates(table, "end", columns["end"], _FAILURE_NAMES)
    means_failure = last is not None
    last = last or _find_dates(table, "end", None, _END_NAMES) or table.require("end", None, ())
    limit, unit = as_date("cutoff", cutoff), calendar_unit(time_unit)
    shown = spell(limit.item())
    start, end = table.dates(first), table.dates(last, empty=True)
    table.refuse(start > limit, first, f"is after the cut-off {shown}", "Remove those units, or check cutoff=.")
    table.refuse(end < start, last, f"is before '{first}'", "Correct the dates, or check date_order=.")
    dated = ~np.isnat(end)
    if roles := find_status(table, flags):
        failed = read_status(table, roles, status_values)
        table.refuse(failed & ~dated, last, "is empty for a failure", "Give the date of the failure.")
    elif status_values is not None:
        raise DataError("status_values= needs a status column. Name it with status=.")
    elif means_failure:
        failed = dated
    else:
        raise DataError(f"Nothing says why units ended. Add a status column, or set end='{last}' if each is a failure.")
    extra = {"current_age": elapsed(start, limit, unit)}
    late = failed & (end > limit)
    if columns["reported"] is not None:
        report = table.dates(known := table.require("reported", columns["reported"], ()), empty=True)
        table.refuse(failed & np.isnat(report), known, "is empty for a failure", "Give the date of the report.")
        table.refuse(failed & (report < end), known, f"is before '{last}'", "Correct the dates.")
        late |= failed & (report > limit)
        extra["delay"] = np.where(failed & ~late, elapsed(end, report, unit), np.nan)
    table.note(f"Ages run to the cut-off {shown}.")
    if late.any():
        table.note(f"Failures not known by then count as survivors, in {describe_rows(table.frame.index[late])}.")
    ages = {last: elapsed(start, np.where(dated & ~late, np.minimum(end, limit), limit), unit)}
    if entry := table.find("entry", columns["entry"], _spellings("entry")):
        if "date" in entry.casefold() or table.holds_dates(entry):
            # A unit sold after the records began has been watched from new.
            ages[entry] = np.maximum(elapsed(start, table.dates(entry), unit), 0)
        else:
            table.time_unit([entry], unit)
    table.frame = table.frame.assign(**ages)
    return failed & ~late, extra, unit
