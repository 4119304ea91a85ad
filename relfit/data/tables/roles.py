"""Which column of a table plays which role, and the notes and warnings that a reader adds as it goes."""

from collections.abc import Iterable, Sequence
from dataclasses import KW_ONLY, dataclass, field

import pandas as pd

from relfit.core.diagnostics import Diagnostic
from relfit.core.errors import DataError
from relfit.core.wording import listed
from relfit.data.tables.cells import spell
from relfit.data.tables.headers import (
    further_matches,
    is_named,
    key,
    stated_unit,
)
from relfit.data.tables.sources import Storage

_MOST_NAMED = 8


@dataclass
class ColumnRoles:
    """Named columns and their roles. The index holds the row numbers or labels that the user knows."""

    frame: pd.DataFrame
    used: dict[str, str] = field(default_factory=dict)
    """The column found for each role so far."""
    _: KW_ONLY
    notes: list[str] = field(default_factory=list)
    typed: bool = True
    """Whether the source gave each column a type, as a DataFrame does."""
    warnings: list[Diagnostic] = field(default_factory=list)
    assigned: dict[str, str] = field(default_factory=dict)
    """The role of each column that was consumed without ``find``, such as a chart's columns of returns."""
    kept: list[str] = field(default_factory=list)
    """The columns that the user declared to be covariates or labels, which get no role by their names."""
    ignored: list[str] = field(default_factory=list)
    absent: list[str] = field(default_factory=list)
    """The names in ``keep`` and ``ignore`` that are no columns of this table."""
    opened: pd.DataFrame = None  # type: ignore[assignment]
    """The cells as they were found. A reader may replace ``frame``, but never this."""
    storage: Storage = field(default_factory=Storage)

    def __post_init__(self) -> None:
        if self.opened is None:
            self.opened = self.frame

    def role_of(self, column: str) -> str | None:
        """The role that a column has been given, if any."""
        return self.assigned.get(column) or next((role for role, own in self.used.items() if own == column), None)

    def assign_role(self, columns: Iterable[str], role: str) -> None:
        """Record that some columns were consumed, so that they are neither covariates nor questioned as unused."""
        self.assigned.update(dict.fromkeys(columns, role))

    def unused(self) -> list[str]:
        """The user's columns that have no role, and of which the user has said nothing."""
        settled = {*self.used.values(), *self.assigned, *self.kept, *self.ignored}
        return [column for column in self.opened if column not in settled]

    def candidates(self, names: Sequence[str]) -> list[str]:
        """The columns that have one of some usual names, and no role yet."""
        taken = {*self.used.values(), *self.assigned, *self.kept}
        free = [column for column in self.frame if column not in taken]
        return [column for column in free if is_named(column, names)] or further_matches(free, names)

    def called(self, given: str) -> list[str]:
        """The columns that the user may mean by a name."""
        name = " ".join(spell(given).split())
        return (
            [column for column in self.frame if column == name]
            or [column for column in self.frame if column.casefold() == name.casefold()]
            # "Time (h)" may be called "time", but not "Time (days)".
            or [c for c in self.frame if is_named(c, [key(name)]) and stated_unit(name) in (None, stated_unit(c))]
        )

    def find(self, role: str, given: str | None, names: Sequence[str]) -> str | None:
        """The column that the user named for a role, else the one with a usual name, else None."""
        found = self.candidates(names) if given is None else self.called(given)
        if given is not None and not found:
            raise DataError(f"There is no column '{given}'. The columns are {self.column_names()}.")
        if given is None and len(found) == 2 and sum(is_named(column, ["age"]) for column in found) == 1:
            # Beside a column called time, age is the usual name of a covariate.
            if times := [column for column in found if is_named(column, ["time"])]:
                self.note(f"{listed(set(found) - set(times))} was not taken as the {role}; to take it, set {role}=.")
            found = times or found
        if len(found) > 1:
            raise DataError(f"Each of {listed(found)} could be the {role} column. Choose one with {role}=.")
        if found:
            self.used[role] = found[0]
        return found[0] if found else None

    def require(self, role: str, given: str | None, names: Sequence[str]) -> str:
        """``find``, for a column that must be there."""
        column = self.find(role, given, names)
        if column is None:
            header = "" if self.typed else " If those are not the column names, check header_row= and delimiter=."
            raise DataError(f"Found no {role} column among {self.column_names()}. Name it with {role}=.{header}")
        return column

    def column_names(self) -> str:
        """The headers, for a message."""
        names = [name[:60] for name in self.frame.columns[:30]]
        more = ", among others" if len(names) < self.frame.shape[1] else ""
        return listed(names) + more + self.storage.doubt("".join(names))

    def note(self, sentence: str) -> None:
        """Add to the account of how the table was read."""
        if sentence not in self.notes:
            self.notes.append(sentence)

    def warn(self, warning: Diagnostic) -> None:
        """Add a warning, which is raised when the reader ends, and which every fit to the data repeats."""
        self.warnings.append(warning)

    def reading(self) -> str:
        """Sentences on how the table was read, which account for every column."""
        columns: dict[str, list[str]] = {role: [own] for role, own in self.used.items() if own in self.opened}
        for column, role in self.assigned.items():
            columns[role] = list(dict.fromkeys([*columns.get(role, []), column]))
        roles = ", ".join(f"{role} from {_some(own)}" for role, own in columns.items())
        others = {
            "Unused unless a model names {them}: {names}.": self.unused(),
            "Kept for models to name: {names}.": [column for column in self.kept if not self.role_of(column)],
            "Ignored: {names}.": self.ignored,
        }
        rest = [
            text.format(names=_some(own), them="them" if len(own) > 1 else "it") for text, own in others.items() if own
        ]
        return " ".join([*([f"Read {roles}."] if roles else []), *rest, *self.notes])


def _some(columns: list[str]) -> str:
    if len(columns) <= _MOST_NAMED:
        return listed(columns)
    return f"'{columns[0]}', '{columns[1]}' and {len(columns) - 2:,} more columns"
