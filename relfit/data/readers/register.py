"""The second table of a reader: a register of units, or sales by date. This finds the roles of its columns."""

import contextlib
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from relfit.core.diagnostics import Diagnostic
from relfit.core.errors import DataError
from relfit.core.wording import listed
from relfit.data.readers import date_roles
from relfit.data.readers.date_roles import date_columns, dates_in, find_dates, unused_date_columns
from relfit.data.tables.headers import is_identifier, is_named, key
from relfit.data.tables.status import REMOVED_WORDS
from relfit.data.tables.table import COUNT_NAMES, TIME_NAMES, UNIT_NAMES, Source, Table, read_table

NAMES_OF_UNITS = (
    *UNIT_NAMES,
    *(
        f"{noun}{suffix}"
        for noun in ("unit", "asset", "equipment", "machine", "device", "vehicle", "engine", "serial", "tag")
        for suffix in ("", "_id", "_no", "_number")
    ),
    *("vin", "sn"),
)
AGE_REACHED_NAMES = (*TIME_NAMES, "end", "current_age", "age_now", "hour_meter", "total_hours")
_SOLD_NAMES = (
    *(*COUNT_NAMES, "units", "number_of_units", "sold", "sales", "shipped", "shipments", "volume", "installed"),
    *(f"{amount}_{verb}" for amount in ("units", "qty", "quantity", "number") for verb in ("sold", "shipped")),
)
_PERIOD_NAMES = ("month", "week", "quarter", "year", "period", "cohort", "date")
_SHARED_OPTIONS = ("keep", "ignore", "decimal", "date_order")
_LAYOUT_OPTIONS = ("sheet=", "header_row=", "encoding=", "delimiter=")
_ENOUGH_FAILURES = 10
"""So many failures, all on one side of a column of dates, are evidence of what that column means."""


@contextlib.contextmanager
def about_units() -> Iterator[None]:
    """Say in an error that it concerns the second table."""
    try:
        yield
    except DataError as error:
        raise DataError(f"In the table of units: {error}") from None


def open_register(units: Source, table: Table, options: Mapping[str, Any]) -> Table:
    """Open the second table. It shares the first one's spelling of numbers and dates, but not its layout."""
    shared: Any = {"decimal": table.decimal, "date_order": table.date_order}
    shared |= {name: options[name] for name in _SHARED_OPTIONS if options.get(name) is not None}
    with about_units():
        try:
            return read_table(units, **shared)
        except DataError as error:
            if any(option in str(error) for option in _LAYOUT_OPTIONS):
                remedy = "That option serves only the first table, so save this one alone as UTF-8 CSV, header first."
                raise DataError(f"{error} {remedy}") from None
            raise


def find_key(table: Table, register: Table) -> None:
    """Give the role "unit" to the column of each table by which a failure names its unit, if there is such a pair."""
    theirs = [register.used["unit"]] if "unit" in register.used else _label_columns(register)
    mine = [table.used["unit"]] if "unit" in table.used else _label_columns(table)
    cells = {column: pd.Series(table.text(column, empty=True)) for column in mine}
    pairs = []
    for other in theirs:
        names = pd.Series(register.text(other, empty=True))
        given = other == register.used.get("unit")
        usual = given or is_named(other, NAMES_OF_UNITS)
        if not usual and names.duplicated().any():
            continue
        for column, values in cells.items():
            share, same = values.isin(names[names != ""]).mean(), key(column) == key(other)
            own_usual = column == table.used.get("unit") or is_named(column, NAMES_OF_UNITS)
            # Small whole numbers match by chance, so they need a header that speaks for them.
            by_header = same or ((usual or is_identifier(other)) and (own_usual or is_identifier(column)))
            telling = by_header or usual or own_usual or not values.str.fullmatch(r"[\d.,]*").all()
            if (share >= 0.5 and telling) or (same and usual and key(column) != "id"):
                # A bare "id" may as well number the failures themselves.
                rank = 0 if key(column) == "id" and not given else 2 * (same and usual) + own_usual + same
                pairs.append(((share >= 0.5, usual, rank, by_header, share), column, other))
    if not pairs:
        return
    best, column, other = max(pairs, key=lambda pair: pair[0])
    rivals = {
        own for score, own, _ in pairs if score[:-1] == best[:-1] or (score[0] and key(own) != "id" == key(column))
    }
    if len(rivals) > 1:
        raise DataError(f"Each of {listed(sorted(rivals))} could name the unit that failed. Choose one with unit=.")
    table.used["unit"], register.used["unit"] = column, other


def _label_columns(table: Table) -> list[str]:
    not_labels = {*unused_date_columns(table), *table.candidates((*_SOLD_NAMES, *_PERIOD_NAMES, *AGE_REACHED_NAMES))}
    return [column for column in table.unused() if column not in not_labels]


def find_service_dates(register: Table) -> str | None:
    """Find the dates of installation, entry and removal, and return the column of the first."""
    find_dates(register, "removed", None, date_roles.REMOVAL_NAMES)
    find_dates(register, "entry", None, date_roles.ENTRY_NAMES)
    find_dates(register, "end", None, date_roles.END_NAMES)
    tiers = date_roles.START_NAMES, date_roles.RARE_START_NAMES, _PERIOD_NAMES
    # "Sold" may hold numbers that could pass for years or serial days, so real dates go first.
    for names in tiers:
        if date_columns(register, names):
            return find_dates(register, "start", None, names)
    if "start" not in register.used and (columns := unused_date_columns(register)):
        dates = np.array([date_roles.read_dates(register, column) for column in columns])
        earliest = [c for c, own in zip(columns, dates, strict=True) if not (np.isnat(own) | (dates < own)).any()]
        return register.find("start", earliest[0], ()) if earliest else None
    return find_dates(register, "start", None, *tiers[::-1])


def find_count(register: Table) -> None:
    """Find the column that says how many units each row stands for."""
    if "count" in register.used:
        return
    columns = [column for column in register.candidates(_SOLD_NAMES) if not register.holds_dates(column)]
    if not columns and "unit" not in register.used:
        # Without names, a table is one of sales, and a column of whole numbers can only be their amounts.
        others = register.rest().drop(columns=register.kept, errors="ignore")
        columns = [c for c in others if others[c].dtype.kind in "iuf" and (others[c] % 1 == 0).all()]
        columns = [column for column in columns if not is_identifier(column)]
    if len(columns) > 1:
        raise DataError(f"Each of {listed(columns)} could be the number of units. Choose one with count=.")
    if columns:
        register.used["count"] = columns[0]


def question_other_dates(register: Table, row_of_failure: np.ndarray, failed_on: np.ndarray) -> None:
    """Warn of dates in mid-life that have no role, and give them one where the failures show what they mean."""
    start = dates_in(register, "start")
    for column in unused_date_columns(register):
        try:
            dates = date_roles.read_dates(register, column)
        except DataError:
            continue
        if not (dates > start).any():
            continue
        own, role = dates[row_of_failure], None
        if len(failed_on) >= _ENOUGH_FAILURES and not (dates < start).any() and np.isnat(dates).any():
            role = None if (date_roles.day_of(failed_on) > own).any() else "removed"
        elif (failed_on[own > start[row_of_failure]] >= own[own > start[row_of_failure]]).sum() >= _ENOUGH_FAILURES:
            role = None if (failed_on < own).any() else "entry"
        if role and role not in register.used:
            register.used[role], register.frame = column, register.frame.assign(**{column: dates})
            meaning, side = ("left service", "after") if role == "removed" else ("came under observation", "before")
            text = (
                f"'{column}' was taken as the date on which units {meaning}, since none failed {side} it. Confirm "
                f"that with {role}='{column}', or set keep='{column}' if it means something else."
            )
        else:
            text = (
                f"'{column}' holds dates in the life of the units, and was not used. If units left service then, set "
                f"removed='{column}'. If their records began then, set entry='{column}'. Otherwise set keep='{column}'."
            )
        register.warn(Diagnostic("service_dates", text))


def question_undated_removals(register: Table) -> None:
    """Warn of units that a status calls retired, but that have no date of removal."""
    undated = np.isnat(dates_in(register, "removed"))
    for column in register.unused():
        if register.frame[column].dtype.kind == "O" and register.vocabulary(column) & set(REMOVED_WORDS):
            meanings = {word: word in REMOVED_WORDS for word in register.vocabulary(column)}
            if units := int((register.words(column, meanings, "", empty=True) & undated).sum()):
                text = (
                    f"'{column}' says that units left service, but {units:,} of those rows have no date of removal, "
                    "so they count as running. Add the dates, and name their column with removed=."
                )
                register.warn(Diagnostic("service_dates", text))
