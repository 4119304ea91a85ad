"""Tables in which one row holds both failures and survivors, such as a life table or the results of a life test."""

import numpy as np
import pandas as pd

from relfit.core.diagnostics import Diagnostic
from relfit.core.errors import DataError
from relfit.data.readers.contents import Column
from relfit.data.tables.headers import is_named
from relfit.data.tables.table import Table

_AT_RISK_NAMES = ("at_risk", "number_at_risk", "no_at_risk", "n_risk", "units_at_risk", "number_entering")
_TESTED_NAMES = (
    *("tested", "number_tested", "no_tested", "n_tested", "units_tested", "qty_tested", "sample_size"),
    *("on_test", "units_on_test", "inspected", "number_inspected", "trials", "geprüft", "prüflinge", *_AT_RISK_NAMES),
)
_LARGE_GROUP = 10


def holds_tallies(table: Table, *columns: str) -> bool:
    """Whether some columns hold numbers of units, which flags of 0 and 1 do not."""
    found = [Column(table, column).numbers for column in columns]
    return all(values is not None for values in found) and any(
        word[:1].isdigit() for column in columns for word in table.vocabulary(column) - {"0", "1"}
    )


def find_tested(table: Table, outcome: str) -> None:
    """Find the column of how many units were tested, beside that of how many had some outcome."""
    if "tested" in table.used or "count" in table.used:
        return
    for column in table.candidates(_TESTED_NAMES):
        part, whole = Column(table, outcome).numbers, Column(table, column).numbers
        if part is None or whole is None:
            continue
        if (whole % 1 == 0).all() and whole.max() > 1 and (part <= whole).all():
            table.find("tested", column, ())
            return


def split_rows(table: Table, column: str, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Give each row two, with one of the two counts in ``column``. Returns which rows hold the first."""
    counts, size = np.concatenate([first, second]), len(table.frame)
    kept = (counts > 0) | (not counts.any())
    table.frame = pd.concat([table.frame, table.frame]).assign(**{column: counts})[kept]
    return (np.arange(2 * size) < size)[kept]


def share_of_tested(table: Table, role: str) -> tuple[np.ndarray, np.ndarray]:
    """The numbers in a role's column, such as the failures, and the rest of the units tested."""
    column, tested = table.used[role], table.used["tested"]
    part, whole = table.counts(column), table.counts(tested)
    table.refuse(part > whole, column, f"is more than '{tested}'", "Correct the numbers.")
    table.note(f"'{column}' is a number of units, out of '{tested}'.")
    return part, whole - part


def life_test(table: Table) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The failures and survivors of each row of a life test, and the age at which those failures still worked.

    Each row is its own group of units, which was inspected once, unless each row starts with the survivors of the last.
    """
    clock, tested = table.used["time"], table.used["tested"]
    failures, survivors = share_of_tested(table, "failed")
    age, entering = table.ages(clock), (failures + survivors)[1:]
    handed_on = len(age) > 2 and (entering == survivors[:-1]).all() and failures[:-1].any()
    if not (is_named(tested, _AT_RISK_NAMES) or (handed_on and (np.diff(age) > 0).all())):
        table.note(f"Each row is a separate group, whose failures came at some time before the age in '{clock}'.")
        return failures, survivors, np.zeros(len(age))
    remedy = "Give one group of units, with its inspections in order."
    table.refuse(np.r_[False, np.diff(age) <= 0], clock, "does not rise", remedy)
    table.refuse(np.r_[False, entering > survivors[:-1]], tested, "is more than survived the row before", remedy)
    table.note("The rows follow one group of units, whose failures came between one inspection and the next.")
    return failures, survivors - np.r_[entering, 0], np.r_[0, age[:-1]]


def question_flags(table: Table, failed: np.ndarray) -> None:
    """Ask whether 1 beside a large count means that all those units failed, or one of them."""
    flags, sizes = table.used["failed"], table.used["count"]
    count = table.counts(sizes)
    if not failed.any() or count[failed].min() < _LARGE_GROUP or Column(table, flags).numbers is None:
        return
    age = table.ages(table.used["time"])
    # In grouped lifetimes, survivors come last or beside the failures of the same age, and groups differ in size.
    alike = len(count) > 1 and count.max() <= 1.1 * count.min()
    if np.isin(age[~failed], age[failed]).any() or not (alike or (age[~failed] < age[failed].max()).any()):
        return
    text = (
        f"A 1 in '{flags}' may mean that one of the units in '{sizes}' failed, or that all of them did. If it is the "
        f"number that failed, set tested={sizes!r}. If all failed, set failed={flags!r} and count={sizes!r}."
    )
    if alike:
        raise DataError(text)
    table.warn(Diagnostic("flags_or_counts", f"{text} They were read as all failed."))
