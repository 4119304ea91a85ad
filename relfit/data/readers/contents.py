"""What the cells of a column look like, whatever its header says.

Each test here answers one question about a sample of the rows. ``questions`` turns the answers into warnings.
"""

import functools
import re

import numpy as np
import pandas as pd

from relfit.core.errors import DataError
from relfit.data.tables.cells import MISSING, distinct
from relfit.data.tables.table import Table, as_word

_BLOCK = 1_000


def sampled_rows(size: int) -> np.ndarray:
    """The first, middle and last rows. Blocks keep a unit's rows together, and sorted files differ at the ends."""
    if size <= 3 * _BLOCK:
        return np.arange(size)
    return np.concatenate([start + np.arange(_BLOCK) for start in (0, (size - _BLOCK) // 2, size - _BLOCK)])


class Column:
    """A sample of one column, as numbers, dates and labels. Nothing here raises an error or leaves a note."""

    def __init__(self, table: Table, name: str, frame: pd.DataFrame | None = None) -> None:
        cells = (table.opened if frame is None else frame)[[name]]
        self.name = name
        self._table = Table(
            cells.iloc[sampled_rows(len(cells))], {}, table.decimal, table.date_order, table.delimiter, [], table.typed
        )

    @functools.cached_property
    def numbers(self) -> np.ndarray | None:
        """With NaN for an empty cell; None if the column holds anything else, or nothing."""
        for whole in (False, True):
            try:
                values = self._table.numbers(self.name, empty=True, infinite=True, whole=whole)
            except DataError:
                continue
            values = np.where(np.abs(values) < 1e100, values, np.nan)
            return None if np.isnan(values).all() else values
        return None

    @functools.cached_property
    def dates(self) -> np.ndarray | None:
        """In days, with NaN for an empty cell; None if the column holds no dates."""
        try:
            if self._table.holds_dates(self.name):
                return (self._table.dates(self.name, empty=True) - np.datetime64("2000")) / np.timedelta64(1, "D")
        except DataError:
            pass
        return None

    @functools.cached_property
    def words(self) -> np.ndarray:
        """Each cell as a word to look up, and "" for an empty one."""
        codes, cells = distinct(self._table.frame[self.name])
        return np.array(["" if cell.casefold() in MISSING else as_word(cell) for cell in cells], dtype=object)[codes]

    @functools.cached_property
    def whole_numbers(self) -> np.ndarray | None:
        """The numbers, if they could be counts: whole, not negative, and not merely the numbers of the rows."""
        values = self.numbers
        if values is None or self.numbers_the_rows or any(re.match(r"0\d", word) for word in self.words[:50]):
            return None
        filled = values[~np.isnan(values)]
        return values if ((filled >= 0) & (filled % 1 == 0)).all() else None

    @functools.cached_property
    def numbers_the_rows(self) -> bool:
        """Whether the cells are consecutive numbers, in any order."""
        if self.numbers is None or len(self.numbers) < 3:
            return False
        return bool(np.mean(np.diff(np.sort(self.numbers)) == 1) > 0.95)

    @functools.cached_property
    def groups(self) -> np.ndarray | None:
        """The group of each row, if the cells could be names that tie several rows together."""
        codes, names = pd.factorize(self.words)
        if "" in names or not 1 < len(names) < len(codes) or self.dates is not None:
            return None
        return None if self.numbers is not None and (self.numbers % 1 != 0).any() else codes

    @property
    def holds_tags(self) -> bool:
        """Whether the cells mix letters and digits, as P-101 does."""
        return self.numbers is None and all(re.search(r"\d", word) and len(word) < 30 for word in set(self.words))


def looks_like_settings(values: np.ndarray) -> bool:
    """Whether whole numbers are a few levels that someone chose, such as 40, 60 and 80, or codes such as 1, 2, 3."""
    levels, often = np.unique(values[~np.isnan(values)], return_counts=True)
    if levels[0] == 1 and often[0] >= 0.6 * often.sum():
        return False
    return bool(len(levels) <= often.sum() / 2 or (levels % 5 == 0).all())


def looks_like_unit_counts(values: np.ndarray, age: np.ndarray, failed: np.ndarray) -> bool:
    """Whether whole numbers behave as the sizes of groups do in lifetime data.

    Failures come singly or in small groups while survivors are pooled, and no two rows are alike.
    """
    values = np.where(np.isnan(values), 1, values)
    levels = np.unique(values)
    if len(levels) < 2 or levels[-1] < 3 or np.mean(values == 0) > 0.25:
        return False
    rows = pd.DataFrame({"age": age, "failed": failed})
    grouped = rows.duplicated().mean() <= 0.1
    of_failures, of_survivors = values[failed], values[~failed]
    if len(of_failures) and len(of_survivors):
        singly = np.mean(of_failures == 1) >= 0.6 and np.mean(of_survivors) >= 3 * np.mean(of_failures)
        pooled = of_survivors.max() >= 3 * max(of_failures.max(), 1) and not _grows_with(values, age)
        if singly or (pooled and grouped and (of_failures.min() <= 5 or len(of_survivors) <= 2)):
            return True
    if not grouped:
        return False
    if np.mean(values == 1) >= 0.6:
        # Ties: most rows are single units, and larger groups are ever rarer.
        return bool(levels[0] == 1 and (len(levels) >= 3 or levels[-1] >= 5))
    return _is_tabulated(age) and not looks_like_settings(values) and not _grows_with(values, age)


def _is_tabulated(age: np.ndarray) -> bool:
    """Whether rows stand for ages and not for units: the ages are in order, and evenly spaced or listed in pairs."""
    steps = np.diff(age)
    if len(age) < 4 or not (steps >= 0).all():
        return False
    return bool(np.mean(steps == 0) >= 0.3 or np.mean(np.isclose(steps, np.median(steps))) >= 0.7)


def _grows_with(values: np.ndarray, age: np.ndarray) -> bool:
    """Whether a column is roughly proportional to age, as mileage is."""
    usable = (values > 0) & (age > 0)
    if usable.sum() < 2:
        return False
    logs = np.log(values[usable])
    return bool(np.std(logs - np.log(age[usable])) < min(0.8 * np.std(logs), 1))


def are_earlier_inspections(earlier: np.ndarray, later: np.ndarray) -> bool:
    """Whether one column holds the inspection before that in another: from the same schedule, or one step before."""
    known = ~np.isnan(earlier) & ~np.isnan(later)
    earlier, later = earlier[known], later[known]
    below = earlier < later
    if below.sum() < 2 or (earlier > later).any() or (earlier < 0).any() or len(np.unique(earlier[below])) < 2:
        return False
    steps = (later - earlier)[below]
    if below.sum() >= 3 and np.allclose(steps, steps[0]):
        return True
    schedule = np.unique(np.r_[0, later])
    previous = schedule[np.maximum(np.searchsorted(schedule, later[below]) - 1, 0)]
    # An inspection that found nothing is in no row, so the earlier age may lie above the last one that is.
    return bool(np.mean(earlier[below] == previous) >= 0.5 and np.mean(earlier[below] >= previous) >= 0.8)


def chance_of_staying_below(values: np.ndarray, age: np.ndarray) -> float:
    """The chance that no value would exceed its row's age, if the values were dealt to the rows at random."""
    places = len(age) - np.searchsorted(np.sort(age), np.sort(values)[::-1])
    dealt = np.arange(len(age))
    return float(np.prod(np.maximum(places - dealt, 0) / (len(age) - dealt)))


def steps_within(groups: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The change from each row to the next row of the same group."""
    steps: np.ndarray = pd.Series(values).groupby(groups).diff().dropna().to_numpy()
    return steps


def closes_each_group(marked: np.ndarray, groups: np.ndarray, age: np.ndarray) -> bool:
    """Whether each group has exactly one marked row, and that is its latest."""
    latest = age == pd.Series(age).groupby(groups).transform("max").to_numpy()
    return bool((np.bincount(groups, marked) == 1).all() and latest[marked].all())
