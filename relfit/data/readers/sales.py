"""Sales by date or by period, and the claims that belong to each."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from relfit.core.errors import DataError
from relfit.core.wording import listed
from relfit.data.readers.date_roles import RARE_START_NAMES, START_NAMES, date_columns, dates_in, day_of
from relfit.data.tables.cells import distinct
from relfit.data.tables.headers import key
from relfit.data.tables.table import Table

_DAY, _MONTH = np.timedelta64(1, "D"), np.timedelta64(1, "M")
_MONTHS = {"month": 1, "quarter": 3, "qtr": 3, "year": 12}
_WITHOUT_DAY = re.compile(r"(?:\d{4}|[^\W\d]+\.?|\d\d?|q\d)\W*(?:\d{1,4}|[a-z]{1,2}\d\d?)?", re.IGNORECASE)


@dataclass(frozen=True)
class Periods:
    """The period ``[begin, end)`` in which each row's units were sold. For sales on known days, it is that day."""

    begin: np.ndarray
    end: np.ndarray
    name: str

    def begin_of(self, dates: np.ndarray) -> np.ndarray:
        """The beginning of the period that holds each date, or NaT where no row's period does."""
        begins, first = np.unique(self.begin, return_index=True)
        position = np.maximum(np.searchsorted(begins, dates, "right") - 1, 0)
        inside = (begins[position] <= dates) & (dates < self.end[first][position])
        return np.where(inside, begins[position], np.datetime64("NaT", "us"))


def find_periods(sales: Table, sold_on: np.ndarray) -> Periods:
    """Whether the dates of the sales stand for days, weeks, months, quarters or years. ``sold_on`` is from claims."""
    column, days = sales.used["start"], day_of(dates_in(sales, "start"))
    listed_days, words = np.unique(days), key(column).split("_")
    stated = next((months for word, months in _MONTHS.items() if word in words), None)
    between = ~np.isin(day_of(sold_on[~np.isnat(sold_on)]), listed_days)
    # Batches may well be installed on the first of a month, so something else must say that periods are meant.
    meant = stated or "week" in words or "period" in words or between.any() or _lacks_days(sales, column)
    opening, closing = (((days + shift).astype("datetime64[M]") == days + shift).all() for shift in (0 * _DAY, _DAY))
    if meant and (opening or closing):
        month = (days + int(closing) * _DAY).astype("datetime64[M]")
        spacing = int(np.gcd.reduce((month - month.min()).astype(int)))
        if stated is None or spacing % stated:
            stated = spacing if spacing in (3, 6, 12) else 1
        begin = month - stated * int(closing) * _MONTH
        name = {1: "month", 3: "quarter", 6: "half-year", 12: "year"}[stated]
        return Periods(begin.astype("datetime64[us]"), (begin + stated * _MONTH).astype("datetime64[us]"), name)
    weekly = meant and (np.gcd.reduce((days - days.min()).astype(int)) == 7 or "week" in words)
    begin = (days - 6 * _DAY * bool(weekly and {"end", "ending"} & set(words))).astype("datetime64[us]")
    return Periods(begin, begin + (7 if weekly else 1) * _DAY, "week" if weekly else "day")


def are_by_period(claims: Table, sales: Table) -> bool:
    """Whether the sales are written as periods, and the claims say when their units were sold."""
    sold_on = "start" in claims.used or date_columns(claims, (*START_NAMES, *RARE_START_NAMES))
    return bool(sold_on) and "start" in sales.used and _lacks_days(sales, sales.used["start"])


def _lacks_days(table: Table, column: str) -> bool:
    """Whether the cells were written as periods, such as "2024-03" or "Mar 24"."""
    if column not in table.opened:
        return False
    words = distinct(table.opened[column])[1]
    return all(_WITHOUT_DAY.fullmatch(word) and not (word.isdigit() and len(word) in (5, 8)) for word in words)


def match_sales(table: Table, sales: Table, periods: Periods) -> tuple[np.ndarray, np.ndarray]:
    """For each claim and for each row of sales, the first row of sales in its group; -1 for a claim in none.

    A group is a period, and a value of each column that both tables have, such as the model.
    """
    shared = {
        own: other
        for own in table.unused()
        for other in sales.unused()
        if key(own) == key(other) and (table.vocabulary(own) & sales.vocabulary(other)) - {""}
    }
    claimed = [periods.begin_of(dates_in(table, "start")), *(table.text(own, empty=True) for own in shared)]
    sold = [periods.begin, *(sales.text(other, empty=True) for other in shared.values())]
    keys = pd.DataFrame({i: np.r_[theirs, mine] for i, (theirs, mine) in enumerate(zip(sold, claimed, strict=True))})
    group = keys.groupby(list(keys), sort=False, dropna=False).ngroup().to_numpy()
    leader = np.unique(group, return_index=True)[1][group]
    size = len(periods.begin)
    table.note(f"Claims were matched to sales by the {periods.name} of sale{''.join(f' and {c!r}' for c in shared)}.")
    _drop_unmatchable(sales, leader[:size])
    return np.where(leader[size:] < size, leader[size:], -1), leader[:size]


def _drop_unmatchable(sales: Table, leader: np.ndarray) -> None:
    """Drop the columns that tell a group's rows apart, since the claims do not say which of those rows is theirs."""
    checked = [*sales.unused(), *sales.kept, *(sales.used[r] for r in ("entry", "removed", "end") if r in sales.used)]
    varying = [c for c in checked if ((codes := distinct(sales.frame[c])[0]) != codes[leader]).any()]
    if needed := [column for column in varying if sales.role_of(column)]:
        raise DataError(
            f"{listed(needed)} differs between units that were sold together, so each failure must name its unit. "
            "Give both tables a column of serial numbers, and name it with unit=."
        )
    if varying:
        sales.frame = sales.frame.drop(columns=varying)
        sales.note(f"Sales were summed over {listed(varying)}, which the claims do not give.")


def place_in_periods(table: Table, sales: Table, periods: Periods, row: np.ndarray, *, in_ages: bool) -> None:
    """Where claims give only the period of the sale, or of the failure too, date those in the middle of it."""
    sold, failed = dates_in(table, "start"), dates_in(table, "time")
    if periods.name == "day" or not len(row) or not np.isin(sold, dates_in(sales, "start")).all():
        return
    begin, end = periods.begin[row], periods.end[row]
    month, middle = failed.astype("datetime64[M]"), begin + (end - begin) // 2
    if in_ages:
        failed = failed + (middle - sold)
    elif (month == failed).all() and _lacks_days(table, table.used["time"]):
        # Within one month, a sale comes on average a third of the way through, and its failure two thirds.
        length = (month + _MONTH).astype(failed.dtype) - failed
        failed = failed + np.where((failed == begin) & (periods.name == "month"), 2 * length // 3, length // 2)
        table.note(f"'{table.used['time']}' gives only the month, so failures were dated within it.")
    sold = middle if in_ages else begin + (np.clip(failed, begin, end) - begin) // 2
    table.frame = table.frame.assign(**{table.used["start"]: sold, table.used["time"]: failed})
    table.note(f"Each unit that claimed was taken as sold in the middle of its {periods.name}, before its claim.")


def spread_over_days(
    periods: Periods, count: np.ndarray, latest: np.datetime64 | None
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Spread each row's units evenly over its period, to ``latest`` at most. Returns rows, dates and counts.

    The dates are the midnights inside the period. So their mean is its middle, a cut-off on its first day leaves
    all of them out, and one on its last day keeps them all.
    """
    days = (periods.end - periods.begin) // _DAY - 1
    if latest is not None:
        days = np.where(latest >= periods.begin + _DAY, np.minimum(days, (latest - periods.begin) // _DAY), days)
    row = np.repeat(np.arange(len(days)), days)
    day = np.arange(len(row)) - np.repeat(np.cumsum(days) - days, days) + 1
    daily = count[row] / days[row]
    share = np.floor(day * daily + 0.5) - np.floor((day - 1) * daily + 0.5)
    return row[share > 0], (periods.begin[row] + day * _DAY)[share > 0], share[share > 0]
