"""A user's table, from which each reader takes typed columns with errors that name the rows."""

import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeAlias, TypedDict, Unpack

import numpy as np
import pandas as pd

from relfit.core.errors import DataError, describe_rows
from relfit.core.wording import listed

Source: TypeAlias = str | os.PathLike[str] | pd.DataFrame

TIME_NAMES = ("time", "age", "hours", "days", "months", "years", "cycles")
COUNT_NAMES = ("count", "qty", "quantity")
UNIT_NAMES = ("unit", "id", "serial", "system")


class FileOptions(TypedDict, total=False):
    """Options that every reader passes on, to settle what a file leaves ambiguous."""

    sheet: str | int | None


@dataclass
class Table:
    """Raw cells under a header. The index holds the row numbers or labels that the user knows."""

    frame: pd.DataFrame
    used: dict[str, str] = field(default_factory=dict)
    """The column found for each role so far."""

    def find(self, role: str, given: str | None, names: Sequence[str]) -> str | None:
        """The column that the user named for a role, else the one with a usual name, else None."""
        if given is not None:
            matches = [c for c in self.frame if c == given] or [c for c in self.frame if _key(c) == _key(given)]
            if not matches:
                raise DataError(f"There is no column '{given}'. The columns are {listed(self.frame)}.")
        else:
            matches = [c for c in self.frame if _key(c) in names and c not in self.used.values()]
        if given is None and sorted(map(_key, matches)) == ["age", "time"]:
            # Beside a column called time, age is the usual name of a covariate.
            matches = [column for column in matches if _key(column) == "time"]
        if len(matches) > 1:
            raise DataError(f"Each of {listed(matches)} could be the {role} column. Choose one with {role}=.")
        if matches:
            self.used[role] = matches[0]
        return matches[0] if matches else None

    def require(self, role: str, given: str | None, names: Sequence[str]) -> str:
        """``find``, for a column that must be there."""
        column = self.find(role, given, names)
        if column is None:
            raise DataError(f"Found no {role} column among {listed(self.frame)}. Name it with {role}=.")
        return column

    def refuse(self, bad: np.ndarray, column: str, problem: str, remedy: str) -> None:
        """Raise if any row is bad: "'age' is negative in 2 rows (17, 203). Check ..."."""
        if bad.any():
            raise DataError(f"'{column}' {problem} in {describe_rows(self.frame.index[bad])}. {remedy}")

    def numbers(self, column: str, *, empty: bool = False, infinite: bool = False) -> np.ndarray:
        """A column as floats. Empty cells become NaN if allowed."""
        cells = self.frame[column]
        if cells.dtype.kind in "mMbc":
            raise DataError(f"'{column}' holds {cells.dtype} values. Give plain numbers in one unit.")
        numeric = cells if cells.dtype.kind in "fiu" else pd.to_numeric(cells, errors="coerce")
        values: np.ndarray = numeric.to_numpy(dtype=float, na_value=np.nan)
        if not np.isfinite(values).all():
            blank = cells.isna().to_numpy()
            self.refuse(np.isnan(values) & ~blank, column, "is not a number", "Correct those cells.")
            self.refuse(blank & (not empty), column, "is empty", "Fill it in, or remove those rows.")
            self.refuse(np.isinf(values) & (not infinite), column, "is infinite", "Give a finite number.")
        return values

    def ages(self, column: str, *, empty: bool = False, infinite: bool = False) -> np.ndarray:
        """A column of numbers that are not negative."""
        values = self.numbers(column, empty=empty, infinite=infinite)
        self.refuse(values < 0, column, "is negative", "Check for failure dates before the sale date.")
        return values

    def counts(self, column: str | None) -> np.ndarray:
        """Whole numbers of 0 or more, as floats; all 1 when there is no such column."""
        if column is None:
            return np.ones(len(self.frame))
        values = self.numbers(column)
        bad = (values < 0) | (values != np.round(values))
        self.refuse(bad, column, "is not a whole number of 0 or more", "Give the number of units.")
        return values

    def text(self, column: str, *, empty: bool = False) -> np.ndarray:
        """A column as strings, so that unit 007 is not unit 7. Empty cells become "" if allowed."""
        codes, distinct = pd.factorize(self.frame[column])
        self.refuse((codes < 0) & (not empty), column, "is empty", "Fill it in, or remove those rows.")
        words = [str(int(v)) if isinstance(v, float) and v.is_integer() else str(v).strip() for v in distinct]
        return np.array([*words, ""], dtype=object)[codes]

    def words(self, column: str, meanings: Mapping[str, Any], remedy: str, *, empty: bool = False) -> np.ndarray:
        """Translate a column of words, in any letter case. ``meanings`` has lower-case keys."""
        codes, distinct = pd.factorize(self.text(column, empty=empty))
        unknown = np.array([word.casefold() not in meanings for word in distinct])
        if unknown.any():
            self.refuse(unknown[codes], column, f"holds {listed(distinct[unknown][:5])}", remedy)
        return np.array([meanings[word.casefold()] for word in distinct])[codes]

    def unit(self, column: str) -> str | None:
        """The unit that a header states, as in "Time (hours)" or "cycles"."""
        bracketed = re.search(r"[(\[]\s*(.+?)\s*[)\]]\s*$", column)
        return bracketed[1] if bracketed else _key(column) if _key(column) in TIME_NAMES[2:] else None

    def rest(self) -> pd.DataFrame:
        """The columns that have no role, as numbers where every cell is one."""
        others = self.frame[[column for column in self.frame if column not in self.used.values()]]
        return pd.DataFrame({name: _typed(cells) for name, cells in others.items()}, index=others.index)

    def reading(self) -> str:
        """A sentence on how the table was read."""
        return "Read " + ", ".join(f"{role} from '{column}'" for role, column in self.used.items()) + "."


def read_table(source: Source, **options: Unpack[FileOptions]) -> Table:
    """Open a file or take a DataFrame."""
    if isinstance(source, pd.DataFrame):
        frame = source.rename(columns=lambda name: str(name).strip())
    elif isinstance(source, str | os.PathLike):
        if not Path(source).is_file():
            raise DataError(f"There is no file '{source}'.")
        frame = pd.read_csv(source, dtype=str, skipinitialspace=True)
        frame.index += 2
    else:
        raise DataError(f"Expected a path or a DataFrame, not {type(source).__name__}.")
    if frame.empty:
        raise DataError("The table has no rows.")
    return Table(frame)


def _key(name: str) -> str:
    return re.sub(r"[\s_-]+", "_", re.sub(r"[(\[].*[)\]]\s*$", "", name).strip().casefold())


def _typed(cells: pd.Series) -> pd.Series:
    if cells.dtype.kind != "O" or isinstance(cells.dtype, pd.CategoricalDtype):
        return cells
    numbers = pd.to_numeric(cells, errors="coerce")
    padded = cells.dropna().astype(str).str.match(r"0\d").any()
    return cells if padded or (numbers.isna() != cells.isna()).any() else numbers
