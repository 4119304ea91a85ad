"""Placing the cohorts and columns of a Nevada chart in time."""

import re
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from relfit.core.diagnostics import Diagnostic
from relfit.core.errors import DataError, describe_rows
from relfit.core.wording import listed
from relfit.data.tables import dates
from relfit.data.tables.headers import is_identifier
from relfit.data.tables.table import Table

_COHORT = ("cohort", "ship_month", "ship_date", "ship_period", "ship_week", "sale_month", "month", "period", "week")
_WORD = r"(?:lag|mis|month|week|period|age|returns?|[mkw])s?"
_NUMBERED = re.compile(rf"(?:{_WORD}[\s_+-]*)?(\d{{1,3}})(?:\.0)?(?:\s*{_WORD})?", re.IGNORECASE)
_TOTAL = re.compile(r"((grand )?totals?|sum)([\s_]returns?(ed)?)?", re.IGNORECASE)


@dataclass
class _Calendar:
    """Dates as whole periods."""

    unit: str
    step: int
    origin: np.datetime64

    @classmethod
    def of(cls, moments: np.ndarray) -> "_Calendar":
        days = np.unique(moments.astype("datetime64[D]"))
        gaps = np.diff(days).astype(int)
        if len(gaps) and gaps.min() < 28:
            step = int(np.gcd.reduce(gaps))
            return cls("days" if step % 7 else "weeks", step, days[0])
        months = days.astype("datetime64[M]")
        step = int(np.gcd.reduce(np.diff(months).astype(int))) if len(gaps) else 1
        return cls("months", step if step in (3, 6, 12) else 1, months[0])

    def position(self, moments: Any) -> np.ndarray:
        return (np.asarray(moments).astype(self.origin.dtype) - self.origin).astype(int) // self.step

    @property
    def period(self) -> float:
        return self.step / 7 if self.unit == "weeks" else float(self.step)


class Chart:
    """The cells of a chart, and where each cohort and each column lies in time."""

    def __init__(self, table: Table, cohort: str | None, time_unit: str | None) -> None:
        self.table, self.found = table, list[Diagnostic]()
        column = table.find("cohort", cohort, _COHORT)
        free = [name for name in table.frame if name not in table.used.values()]
        totals = [name for name in free if _TOTAL.fullmatch(name)]
        free = [name for name in free if name not in totals]
        numbered = {name: int(match[1]) for name in free if (match := _NUMBERED.fullmatch(name))}
        moments = dates.parse_header_dates([name for name in free if name not in numbered], table.date_order)
        dated = {n: m for n, m in zip([n for n in free if n not in numbered], moments, strict=True) if not np.isnat(m)}
        if column is None and free and free[0] == table.frame.columns[0] and free[0] not in numbered | dated:
            column = table.used["cohort"] = free.pop(0)
        serial = bool(dated) and column is not None and all(re.fullmatch(r"\d{5}", word) for word in table.text(column))
        self.labels = np.arange(1, len(table.frame) + 1).astype(str) if column is None else table.text(column)
        sold = table.dates(column) if column is not None and (serial or table.holds_dates(column)) else None
        steps = sold if len(dated) < 2 and sold is not None else np.array(list(dated.values()))
        self.calendar = _Calendar.of(steps) if len(steps) else None
        self.shipments = self._shipments(sold)
        self.by_calendar = bool(dated)
        if dated and numbered:
            raise DataError(
                f"Some columns of returns are dated, and others, such as '{next(iter(numbered))}', are not."
            )
        if dated:
            if sold is None:
                raise DataError("The returns are by date, so name the column with each month of shipment with cohort=.")
            assert self.calendar is not None
            places = {name: int(self.calendar.position(moment)) for name, moment in dated.items()}
        elif numbered:
            places = numbered
        elif self.labels[0] in free:
            # Periods with names of their own, such as Jan and Feb, stand in the order of the columns.
            places = {name: i for i, name in enumerate(free[free.index(self.labels[0]) :])}
            table.refuse(~np.isin(self.labels, list(places)), str(column), "heads no column", "Add that column.")
            self.shipments, self.by_calendar = np.array([places[label] for label in self.labels]), True
        else:
            raise DataError(
                f"Found no columns of returns among {listed(table.frame)}. Head them by month, as in '2024-01', or by "
                "lag, as in 0, 1, 2."
            )
        self.names = sorted(places, key=places.__getitem__)
        self.places = np.array([places[name] for name in self.names])
        if (uneven := np.flatnonzero(np.diff(self.places) != 1)).size:
            before, after = self.names[uneven[0] : uneven[0] + 2]
            raise DataError(
                f"The column '{after}' is not the period after '{before}'. Give one column for each period."
            )
        if self.calendar and not dated and self.calendar.period > 1 and sold is not None:
            self._settle_step(sold)
        self._refuse_strays([name for name in free if name not in places])
        self.unused = [*self.names, *totals]
        if totals:
            table.note(f"Left out the column {listed(totals)} as a total.")
        self.unit, self.period = (
            (self.calendar.unit, self.calendar.period) if self.calendar else (time_unit or "months", 1.0)
        )
        if self.calendar and time_unit and dates.calendar_unit(time_unit) != self.unit:
            raise DataError(f"The dates step in {self.unit}, not in {time_unit}. Leave out time_unit=.")

    def _shipments(self, sold: np.ndarray | None) -> np.ndarray | None:
        if sold is not None and self.calendar is not None:
            return self.calendar.position(sold)
        matches = [_NUMBERED.fullmatch(label) for label in self.labels]
        numbered = "cohort" in self.table.used and all(matches)
        return np.array([int(match[1]) for match in matches if match]) if numbered else None

    def _settle_step(self, sold: np.ndarray) -> None:
        """Cohorts a quarter apart may still have monthly lags, which shows in where their rows end."""
        assert self.calendar is not None
        single = replace(self.calendar, step=7 if self.calendar.unit == "weeks" else 1)
        if np.ptp(self.calendar.position(sold) + np.isfinite(self._cells()).sum(axis=1)) > 0:
            self.calendar, self.shipments = single, single.position(sold)
        self.table.note(f"Each lag is {self.calendar.period:g} in {self.calendar.unit}.")

    def _refuse_strays(self, others: list[str]) -> None:
        """A mistyped heading would otherwise turn a period's returns into a covariate."""
        order = list(self.table.frame)
        first, last = min(map(order.index, self.names)), max(map(order.index, self.names))
        for name in others:
            words, place = self.table.text(name, empty=True), order.index(name)
            counts = any(words) and all(re.fullmatch(r"(\d[\d,]*(\.0*)?)?", word) for word in words)
            if not counts or not first - 1 <= place <= last + 1:
                continue
            if re.search(r"\d", name) or not np.isnat(dates.parse_header_dates([f"{name} 2000"])[0]):
                raise DataError(
                    f"'{name}' looks like a column of returns, but its heading is not a period like the others, or "
                    "repeats one. Correct it or, if it is something else, give it a name without digits or a month."
                )
            text = f"'{name}' is not headed by a period, so it was kept as a covariate and not counted as returns."
            # Covariates usually stand ahead of the returns, so there a note is enough.
            if place < first or is_identifier(name):
                self.table.note(text)
            else:
                self.found.append(Diagnostic("stray_column", f"{text} If it holds returns, head it like the others."))

    def _cells(self) -> np.ndarray:
        columns = [self.table.numbers(name, empty=True, whole=True) for name in self.names]
        for name, values in zip(self.names, columns, strict=True):
            bad = (values < 0) | (values % 1 > 0)
            self.table.refuse(bad, name, "is not a whole number of 0 or more", "Give the number of units returned.")
        return np.column_stack(columns)

    def _is_calendar(self, cells: np.ndarray, layout: str | None) -> bool:
        if self.by_calendar or layout:
            if self.by_calendar and layout == "lag":
                raise DataError("The columns are calendar periods, not lags. Leave out layout=.")
            return layout != "lag"
        seen = np.isfinite(cells[:, np.isfinite(cells).any(axis=0)])
        if not seen.size or not seen[:, -1].all() or len(cells) == 1:
            return False
        if not seen[:, 0].all():
            return True
        if self.places[0] == 0 or self.calendar is not None:
            return False
        raise DataError(
            "The columns are numbered and no cell is empty, so they could be calendar periods or lags. Say which with "
            "layout='calendar' or layout='lag'."
        )

    def by_lag(self, layout: str | None, cutoff: Any) -> tuple[np.ndarray, np.ndarray]:
        """The returns by lag, and how many periods each cohort has had up to the cut-off."""
        cells, table = self._cells(), self.table
        if np.isnan(cells).all():
            raise DataError("Every cell of returns is empty. Enter 0 for a month that had none.")
        if self._is_calendar(cells, layout):
            if self.shipments is None or (self.calendar is not None and not self.by_calendar):
                raise DataError("The returns are by numbered period, so the cohorts need such numbers too, in cohort=.")
            self.lags = self.places - self.shipments[:, None]
            for name, early in zip(self.names, ((self.lags < 0) & (cells > 0)).T, strict=True):
                table.refuse(
                    early, name, "has returns before the shipment", "Move them, or correct the cohort's month."
                )
        else:
            if self.places[0] > 1:
                raise DataError(f"The lags start at '{self.names[0]}', but must start with the period of shipment.")
            self.lags = np.broadcast_to(self.places - self.places[0], cells.shape)
            table.note(f"The column '{self.names[0]}' is the period of shipment.")
        if cutoff is not None:
            if self.calendar is None or self.shipments is None:
                raise DataError("cutoff= needs cohorts that are labelled by date.")
            elapsed = self.calendar.position(dates.as_date("cutoff", cutoff)) - self.shipments + 1
            for name, late in zip(self.names, ((self.lags >= elapsed[:, None]) & (cells > 0)).T, strict=True):
                table.refuse(late, name, "has returns after the cut-off", "Check cutoff=.")
            cells = np.where(self.lags < elapsed[:, None], cells, np.nan)
        else:
            elapsed = np.where(np.isfinite(cells), self.lags + 1, 0).max(axis=1)
            if self.shipments is not None:
                elapsed = (self.shipments + elapsed)[elapsed > 0].max(initial=self.shipments.min()) - self.shipments
        returns = np.full((len(cells), max(self.lags.max() + 1, 1)), np.nan)
        row, column = np.nonzero(self.lags >= 0)
        returns[row, self.lags[row, column]] = cells[row, column]
        return returns, elapsed.astype(float)

    def _refuse(self, bad: np.ndarray, problem: str, remedy: str) -> None:
        """Raise for the first bad cell, by the user's own row and column."""
        if bad.any():
            row, lag = np.argwhere(bad)[0]
            column = np.flatnonzero(self.lags[row] == lag)
            where = f"'{self.names[column[0]]}'" if len(column) else f"Lag {lag}"
            more = f" The same holds for {bad.sum() - 1:,} more of the cells." * int(bad.sum() > 1)
            number = self.table.frame.index[row]
            raise DataError(f"{where} {problem} in row {number} (cohort {self.labels[row]}).{more} {remedy}")

    def checked(self, returns: np.ndarray, elapsed: np.ndarray, possible: np.ndarray, ship_time: str) -> np.ndarray:
        """The returns, with zeros where none can fall. Whatever cannot be true is refused."""
        lag = np.arange(returns.shape[1])
        if ship_time == "end":
            self._refuse((returns > 0) & (lag == 0), "has returns before the shipment", "Check ship_time=.")
        self._refuse((returns > 0) & ~possible, "has returns outside the cover", "Correct them, or check length=.")
        last = np.where(np.isfinite(returns), lag, -1).max(axis=1, keepdims=True)
        gaps = np.isnan(returns) & (lag < last)
        remedy = "Enter 0 if there were no returns: an empty cell is a period not yet observed."
        hint = " If returns are only counted from the period after shipment, set ship_time='end'."
        self._refuse(gaps & possible, "is empty", remedy + hint * bool(gaps[last[:, 0] > 0, 0].all()))
        returns = np.where(gaps, 0.0, returns)
        short = (np.isnan(returns) & possible & (lag < elapsed[:, None])).any(axis=1)
        if short.any():
            text = (
                "The returns stop before those of the other cohorts in "
                f"{describe_rows(self.table.frame.index[short])}. The empty cells were taken as not observed; "
                "enter 0 if they had no returns."
            )
            self.found.append(Diagnostic("empty_cells", text))
        behind = np.arange(len(returns))[:, None] + lag >= max(len(returns), len(lag))
        if behind.sum() >= 3 and (returns[behind] == 0).all() and possible.all():
            text = (
                "The chart's lower right triangle is all zeros, which were taken as periods without returns. If they "
                "have not happened yet, empty those cells or give cutoff=."
            )
            self.found.append(Diagnostic("zero_filled", text))
        return returns
