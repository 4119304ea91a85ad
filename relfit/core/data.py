"""What every container of data offers to inference, saving and reports."""

import html
from typing import Any, Self

import numpy as np
import pandas as pd

from relfit.core.account import Account
from relfit.core.errors import DataError, describe_rows
from relfit.core.guides import Scales
from relfit.core.wording import listed

KINDS: dict[str, type["Data"]] = {}


class Data:
    """Base of the validated, read-only containers."""

    time_unit: str | None = None
    """The unit of every age, such as "hours", where it is known."""
    columns: pd.DataFrame
    """The other columns, such as covariates and lots, with a row for each row or unit."""
    _keeps_rows: bool = False
    """Set on a copy when several models must give their terms for the same rows."""
    _reading: str = ""
    """A sentence on how a file was read."""
    _account: Account = Account()
    """What became of each column of that file, and the warnings of the reading."""

    def __init_subclass__(cls) -> None:
        KINDS[cls.__name__] = cls

    def to_frame(self) -> pd.DataFrame:
        """The data as a table that the reader accepts."""
        raise NotImplementedError

    def __getitem__(self, name: str) -> pd.Series:
        return self._column(name).copy()

    def subset(self, /, **values: Any) -> Self:
        """The units whose other columns hold these values, as data of the same kind.

        Parameters
        ----------
        **values
            For each column, a value or a list of them. A unit must match in every column.

        Examples
        --------
        >>> data = rf.Lifetimes(time=[5, 7, 9], columns={"lot": ["a", "b", "c"]})
        >>> data.subset(lot=["a", "c"]).lower
        array([5., 9.])
        """
        if not values:
            raise DataError("Name a column and the values to keep, as in data.subset(lot='A').")
        kept = []
        for name, value in values.items():
            column, wanted = self._unit_column(name), list(value) if pd.api.types.is_list_like(value) else [value]
            held = column.drop_duplicates()
            if absent := [one for one in wanted if not (held == one).any()]:
                shown = ", ".join(map(repr, held.head(10).tolist())) + ", ..." * (len(held) > 10)
                raise DataError(f"No unit has {absent[0]!r} in '{name}', which holds {shown}.")
            kept.append(column.isin([match for one in wanted for match in held[held == one]]).to_numpy())
        index = np.flatnonzero(np.logical_and.reduce(kept))
        if not len(index):
            raise DataError(f"No unit has those values in {listed(values)} at once.")
        part = self._units(index)
        part._account = self._account
        return part

    def _column(self, name: str, *, complete: bool = False) -> pd.Series:
        """One of the other columns; with ``complete``, refuse it if it has empty cells."""
        if name not in self.columns:
            others = f"Their other columns are {listed(self.columns)}." if self.columns.shape[1] else ""
            raise DataError(f"The data have no column '{name}'. {others}".strip())
        column = self.columns[name]
        if complete and column.isna().any():
            rows = self._name_rows(column.isna().to_numpy())
            raise DataError(f"'{name}' is empty in {rows}. Fill it in, or remove those rows.")
        return column

    def _name_rows(self, mask: np.ndarray) -> str:
        """Rows of ``columns`` in the user's own terms, for a message."""
        return describe_rows(self.columns.index[mask])

    def _row_counts(self) -> np.ndarray:
        """How many units each row of ``columns`` stands for."""
        return np.ones(len(self.columns))

    def _counts(self) -> dict[str, int]:
        """Totals for summaries, starting with "units", such as units, failures and survivors."""
        raise NotImplementedError

    def _outcomes(self) -> tuple[np.ndarray, np.ndarray]:
        """One number that sums up each record, and how many units have it, for PyMC's observed variable."""
        raise NotImplementedError

    def _statistics(self, observed: Any) -> dict[tuple[str, float], float]:
        """What a predictive check compares with the ``observed`` data, by name and age (NaN for none)."""
        return {(noun, np.nan): count for noun, count in list(self._counts().items())[1:]}

    def _oldest(self) -> float:
        """The greatest age observed; answers beyond it are extrapolation."""
        raise NotImplementedError

    def _scales(self) -> Scales:
        """The scales that default priors and start values follow."""
        raise NotImplementedError

    def _select(self, column: str) -> dict[Any, Self]:
        """Split by the values of a column, for ``rf.fit_many``."""
        return {key: self._units(index) for key, index in self._groups(column).items()}

    def _groups(self, column: str) -> dict[Any, np.ndarray]:
        """The indices that ``_units`` takes, for each value of a column."""
        labels = self._unit_column(column)
        return dict(labels.groupby(labels, observed=True).indices)

    def _unit_column(self, name: str) -> pd.Series:
        """A column without empty cells, with an entry for each index that ``_units`` takes."""
        return self._column(name, complete=True)

    def _units(self, index: np.ndarray) -> Self:
        """Some of the units, by their indices in rising order."""
        raise NotImplementedError

    def _state(self) -> dict[str, Any]:
        """Everything to save: flat arrays, DataFrames and plain JSON values.

        The keys are part of the saved format, so a change needs a migration.
        """
        raise NotImplementedError

    @classmethod
    def _from_state(cls, state: dict[str, Any]) -> Self:
        """The inverse of ``_state``."""
        raise NotImplementedError

    def _matches(self, other: "Data") -> bool:
        """Whether two containers hold the same observations."""
        return self is other or (type(self) is type(other) and self.to_frame().equals(other.to_frame()))

    def _describe(self) -> str:
        totals = ", ".join(
            f"{count:,} {noun.removesuffix('s') if count == 1 else noun}" for noun, count in self._counts().items()
        )
        unit = f"; ages in {self.time_unit}" if self.time_unit else ""
        return f"{self._reading} {totals}{unit}.".strip()

    def __repr__(self) -> str:
        return f"{type(self).__name__}: {self._describe()}"

    def _repr_html_(self) -> str:
        return f"<p>{html.escape(repr(self))}</p>{self.to_frame().to_html(max_rows=10)}"


def frozen(values: Any, dtype: type = float) -> np.ndarray:
    """A read-only copy, so that data cannot change under a fit."""
    array: np.ndarray = np.array(values, dtype=dtype)
    array.flags.writeable = False
    return array
