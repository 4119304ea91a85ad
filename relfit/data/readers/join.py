"""Joining a table of failures or claims with a register of units, or with sales by date.

The result is the one table that the readers know: every failure has its unit's dates and covariates beside it, and
each unit that never failed has a row with no date.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from relfit.core.dating import Dates, show_date
from relfit.core.diagnostics import Diagnostic
from relfit.core.errors import DataError, describe_rows
from relfit.core.wording import listed
from relfit.data.readers import date_roles, sales, spans
from relfit.data.readers import register as roles
from relfit.data.readers.date_roles import dates_in, find_dates, unused_date_columns
from relfit.data.readers.register import about_units
from relfit.data.tables.dates import as_date, calendar_unit
from relfit.data.tables.headers import key, known_unit
from relfit.data.tables.status import NAMES, WORDS, find_status, read_status
from relfit.data.tables.table import COUNT_NAMES, TIME_NAMES, Table

_EVENT_DATES = date_roles.spellings("event", "break", "breakdown", "fault", "incident", "occurred", "claimed")
_AGES = (*TIME_NAMES, "failure_time", "age_at_failure", "hours_at_failure", "time_to_failure", "hour_meter")
_SERIAL_NAMES = [name for name in roles.NAMES_OF_UNITS if name != "id"]


class Joined(NamedTuple):
    """How the rows of the joined table came about."""

    rows: np.ndarray
    """Each row's position in the table of failures, or -1 for units that have none."""
    owner: np.ndarray
    """Each row's unit, counted from 0."""
    dated: bool
    names: str | None
    """The column with the register's names of the units, if it names single units."""


def status_of_claims(table: Table, flags: Mapping[str, str | None], values: Mapping[Any, Any] | None) -> np.ndarray:
    """Which rows beside a register are failures. Their status is often that of the paperwork, such as "paid"."""
    known = {*WORDS, "0", "1", "true", "false"}
    columns = table.candidates([name for names in NAMES.values() for name in names])
    if any(flags.values()) or values is not None or any(table.vocabulary(column) <= known for column in columns):
        if found := find_status(table, flags):
            return read_status(table, found, values)
        raise DataError("status_values= needs a status column. Name it with status=.")
    return np.ones(len(table.frame), bool)


def join_units(table: Table, register: Table, named: Mapping[str, Any], cutoff: Any, time_unit: str | None) -> Joined:
    """Replace the table's rows by the joined ones, with the roles unit, time, count, and start or end.

    ``named`` has the user's columns by role. The table's other roles must have been found already, so that no
    column of the register is taken for one. Dated rows may also have the roles entry and removed.
    """
    _take_named(table, register, named)
    roles.find_key(table, register)
    with about_units():
        dated = cutoff is not None or not ("end" in register.used or register.candidates(roles.AGE_REACHED_NAMES))
        _read_dated_register(register, cutoff) if dated else _read_undated_register(register)
        count = register.counts(register.used.get("count"))
    keyed = "unit" in register.used and "unit" in table.used
    _find_clock(table, register, dated, keyed)
    if "count" not in table.used and (not keyed or (count > 1).any()):
        table.find("count", None, COUNT_NAMES)
    periods = None
    if keyed:
        row = _match_names(table, register)
    else:
        periods = sales.find_periods(register, dates_in(table, "start"))
        row, leader = sales.match_sales(table, register, periods)
        count = np.bincount(leader, count, len(count))
    if dated:
        _ages_to_dates(table, dates_in(register, "start")[row] if keyed else dates_in(table, "start"), time_unit)
    matched = _leave_out_unmatched(table, register, row, keyed, as_date("cutoff", cutoff) if dated else None)
    row = row[matched]
    if dated and keyed:
        roles.question_other_dates(register, row, dates_in(table, "time"))
        roles.question_undated_removals(register)
    if periods is not None:
        sales.place_in_periods(table, register, periods, row)
    units = _units(table, register, row, count, periods, as_date("cutoff", cutoff) if dated else None)
    single = keyed and (count <= 1).all()
    position = units["position"].to_numpy()
    _merge(table, register, units, dated)
    owner = pd.factorize(units["unit"])[0]
    return Joined(np.r_[np.flatnonzero(matched), -1][position], owner, dated, table.used["unit"] if single else None)


def _take_named(table: Table, register: Table, named: Mapping[str, Any]) -> None:
    for role, given in named.items():
        if given is None:
            continue
        sides = [table] if role == "time" else [table, register] if role in ("unit", "start", "count") else [register]
        holders = [side for side in sides if side.called(given)]
        for side in holders:
            side.find(role, given, ())
        if not holders and role == "time":
            table.find(role, given, ())
        elif not holders:
            with about_units():
                find_dates(register, role, given)


def _read_dated_register(register: Table, cutoff: Any) -> None:
    if roles.find_service_dates(register) is None:
        raise DataError(
            f"Found no date of installation or sale among {register.column_names()}. Name its column with start=, or "
            "give one date for all units, as in start='2020-01-31'."
        )
    roles.find_count(register)
    date_roles.parse_dates(register, map(register.used.get, ("start", "entry", "removed", "end")))
    if last := register.used.pop("end", None):
        seen = register.frame[last].to_numpy("datetime64[us]")
        early = np.where(spans.stops_early(seen, as_date("cutoff", cutoff)), seen, np.datetime64("NaT", "us"))
        removal = np.fmin(early, dates_in(register, "removed"))
        register.assign_role([last], "removed")
        register.frame = register.frame.assign(**{register.used.setdefault("removed", last): removal})
    spans.check_service_dates(register)


def _read_undated_register(register: Table) -> None:
    if "end" not in register.used:
        register.require("end", None, roles.AGE_REACHED_NAMES)
    if "start" in register.used or "removed" in register.used or register.holds_dates(register.used["end"]):
        as_date("cutoff", None)
    if "entry" not in register.used:
        register.find("entry", None, ("entry", "entry_age", "age_at_entry"))
    roles.find_count(register)


def _find_clock(table: Table, register: Table, dated: bool, keyed: bool) -> None:
    """Find and read the column that says when each failure happened, and that of its unit's sale."""
    if dated:
        find_dates(table, "time", None, date_roles.FAILURE_NAMES, ("date", *_EVENT_DATES))
        if not keyed or "time" in table.used or len(unused_date_columns(table)) > 1 or table.candidates(_AGES):
            find_dates(table, "start", None, date_roles.START_NAMES, date_roles.RARE_START_NAMES)
        _find_dates_by_order(table, ["time"] if keyed else ["start", "time"])
    if "time" not in table.used:
        table.require("time", None, _AGES)
    if not keyed and ("start" not in table.used or not dated):
        raise DataError(
            f"Nothing ties a failure to a unit: the failures have {table.column_names()}, and the units have "
            f"{register.column_names()}. Name the column of serial numbers with unit=, or the failures' dates of sale "
            "with start=."
        )
    if not keyed and "unit" not in table.used:
        table.find("unit", next(iter(table.candidates(_SERIAL_NAMES)), None), ())
    clock = table.used["time"]
    by_date = dated and (table.holds_dates(clock) or not _is_age(clock))
    if dated:
        date_roles.parse_dates(
            table, [table.used.get("start"), (by_date and clock) or None, table.used.get("reported")]
        )
    elif table.holds_dates(clock):
        as_date("cutoff", None)
    empty = table.frame[clock].isna().to_numpy() if by_date else np.isnan(table.ages(clock, empty=True))
    table.refuse(empty, clock, "is empty", "Say when each failure happened, or remove those rows.")


def _is_age(column: str) -> bool:
    return key(column) in _AGES or known_unit(column) is not None or "age" in key(column).split("_")


def _find_dates_by_order(table: Table, wanted: list[str]) -> None:
    """Give missing roles to the remaining columns of dates, if there are just as many: a sale precedes its failure."""
    missing, columns = [role for role in wanted if role not in table.used], unused_date_columns(table)
    if missing == ["start", "time"] and len(columns) == 1:
        missing = ["start"] if table.candidates(_AGES) else ["time"]
    if missing and len(columns) > len(missing):
        meaning = "failure" if missing[-1] == "time" else "sale"
        raise DataError(f"Each of {listed(columns)} could be the date of the {meaning}. Choose with {missing[-1]}=.")
    if len(columns) == len(missing):
        columns.sort(key=lambda column: pd.Series(date_roles.read_dates(table, column)).mean())
        table.used |= zip(missing, columns, strict=True)


def _ages_to_dates(table: Table, start: np.ndarray, time_unit: str | None) -> None:
    """Beside a dated register, an age at failure is counted from the unit's start."""
    clock = table.used["time"]
    if table.frame[clock].dtype.kind != "M":
        unit = calendar_unit(table.time_unit([clock], time_unit))
        table.note(f"'{clock}' was taken as {unit} of calendar time since the unit was new.")
        failed_on = Dates(start, start[0], spans.length_of(unit)).date_at(table.ages(clock))
        table.frame = table.frame.assign(**{clock: failed_on})


def _match_names(table: Table, register: Table) -> np.ndarray:
    with about_units():
        names, column = pd.Index(register.text(register.used["unit"])), register.used["unit"]
        remedy = "List each unit once, and give two names to a unit that was in service twice."
        register.refuse(names.duplicated(keep=False), column, "repeats a name", remedy)
    return names.get_indexer(table.text(table.used["unit"], empty=True))


def _leave_out_unmatched(
    table: Table, register: Table, row: np.ndarray, keyed: bool, cutoff: np.datetime64 | None
) -> np.ndarray:
    """Report and drop the failures that belong to no unit. Returns which are kept."""
    matched, role = row >= 0, "unit" if keyed else "start"
    in_time = np.ones(len(row), bool) if cutoff is None else ~(dates_in(table, "time") > cutoff)
    if (lost := ~matched & in_time).any():
        column = table.used[role]
        example = table.text(column, empty=True)[lost][0]
        problem = (
            f"'{column}' matches {'no unit' if keyed else 'no sales'} in '{register.used[role]}' of the table of units "
            f"in {describe_rows(table.frame.index[lost])}, such as '{example}'."
        )
        remedy = "Add the missing units, or spell their names alike" if keyed else "Add those sales, or mend the dates"
        if 2 * (~matched).sum() > len(row):
            raise DataError(f"{problem} That is most of the failures. {remedy}, or name another column with {role}=.")
        text = f"{problem} Those failures were left out, so rates are too low if their units are listed. {remedy}."
        table.warn(Diagnostic("unmatched_failures", text))
    if (later := ~matched & ~in_time).any():
        table.note(f"Failures after the cut-off that match no unit are in {describe_rows(table.frame.index[later])}.")
    table.frame = table.frame[matched]
    return matched


def _units(
    table: Table,
    register: Table,
    row: np.ndarray,
    count: np.ndarray,
    periods: sales.Periods | None,
    cutoff: np.datetime64 | None,
) -> pd.DataFrame:
    """A row for each failure and for each lot of units without one, in the register's order.

    The columns are the ``position`` among the failures (or -1), the ``row`` of the register, the ``unit``'s name,
    its ``count`` and its ``start``.
    """
    start, claimed = (
        dates_in(register, "start") if cutoff is not None else np.zeros(len(count)),
        table.counts(table.used.get("count")),
    )
    if periods is None:
        names = register.text(register.used["unit"])
        claimants, batch = names[row], count[row] > 1
        if batch.any():
            serials = next(iter(table.candidates(_SERIAL_NAMES)), None)
            claimants = np.where(batch, claimants + ", " + _claimant_names(table, serials), claimants)
    else:
        claimants = _claimant_names(table, table.used.get("unit"))
    failing = pd.DataFrame({"position": np.arange(len(row)), "row": row, "unit": claimants, "count": claimed})
    failing["start"] = start[row] if periods is None else dates_in(table, "start")
    if periods is not None:
        split = failing.groupby("unit")["row"].transform("nunique").to_numpy() > 1
        table.refuse(split, table.used["start"], "gives one unit different values", "Give a unit one date of sale.")
        failing["start"] = failing.groupby("unit")["start"].transform("min")
    each = failing.drop_duplicates("unit")
    left = count - np.bincount(each["row"], each["count"], len(count))
    with about_units():
        remedy = "Correct the number. If a unit can claim twice, give the claims a column of serial numbers."
        column = register.used.get("count") or register.used["start"]
        register.refuse(left < 0, column, "has fewer units than have failed", remedy)
    rows = np.flatnonzero(left > 0)
    dates, numbers = start[rows], left[rows]
    if periods is not None and periods.name != "day":
        # Records that go past the cut-off show that the sales of its period may do so too.
        beyond = (periods.begin > cutoff).any() or (dates_in(table, "time") > cutoff).any()
        rows, dates, numbers = sales.spread_over_days(periods, left, None if beyond else cutoff)
        register.note(f"Units without a claim were taken as sold evenly through their {periods.name}.")
    if periods is not None:
        labels = register.frame.index[rows]
        quiet_names = [f"sold {show_date(day)} (row {label})" for day, label in zip(dates, labels, strict=True)]
    quiet = {"row": rows, "unit": names[rows] if periods is None else quiet_names, "count": numbers, "start": dates}
    parts = [part for part in (failing[failing["count"] > 0], pd.DataFrame({"position": -1, **quiet})) if len(part)]
    if not parts:
        raise DataError(f"In the table of units: '{column}' is 0 in every row, so there are no units.")
    return pd.concat(parts, ignore_index=True).sort_values("row", kind="stable")


def _claimant_names(table: Table, column: str | None) -> np.ndarray:
    """Who made each claim on a batch of units: the serial number if there is one, else a unit of its own."""
    by_row = np.array([f"claim {position + 1}" for position in range(len(table.frame))], object)
    if column is not None:
        serials = table.text(column, empty=True)
        return np.where(serials == "", by_row, serials)
    table.note("The claims have no serial numbers, so each is taken to be from another unit.")
    return by_row


def _merge(table: Table, register: Table, units: pd.DataFrame, dated: bool) -> None:
    position, row = units["position"].to_numpy(), units["row"].to_numpy()
    labels = np.r_[table.frame.index.to_numpy(object), None][position]
    labels[position < 0] = [f"{label} of the units" for label in register.frame.index[row[position < 0]]]
    frame = table.frame.reset_index(drop=True).reindex(position).reset_index(drop=True)
    own = {role: units[role].to_numpy() for role in ("unit", "count", *["start"] * dated)}
    own |= {r: register.frame[register.used[r]].array[row] for r in ("entry", "removed", "end") if r in register.used}
    for role, values in own.items():
        name = table.used.get(role) or _free_name(register.used.get(role, role), frame)
        frame[name], table.used[role] = values, name
    for name, cells in register.rest().items():
        values = pd.Series(cells.array[row])
        twin = next((c for c in table.unused() if key(c) == key(name) and _agree(table, c, values, position)), None)
        if twin is not None:
            frame = frame.drop(columns=twin)
        if (free := _free_name(name, frame)) != name:
            register.note(f"'{name}' is called '{free}', since the failures have a column of that name.")
        frame[free] = values
    table.frame = frame.set_axis(pd.Index(labels, dtype=object))


def _free_name(name: str, frame: pd.DataFrame) -> str:
    return _free_name(f"{name}_of_unit", frame) if name in frame else name


def _agree(table: Table, column: str, values: pd.Series, position: np.ndarray) -> bool:
    """Whether a column of the failures only repeats what the register says of their units."""
    mine = table.text(column, empty=True)[position[position >= 0]]
    theirs = Table(values.to_frame("cells")).text("cells", empty=True)[position >= 0]
    return bool(((mine == theirs) | (mine == "")).all())
