"""The errors that relfit raises on purpose."""

from collections.abc import Iterable

_MOST_ROWS_NAMED = 8


class RelfitError(Exception):
    """Base of every error that relfit raises on purpose."""


class DataError(RelfitError, ValueError):
    """The data cannot be read, or cannot be true."""


class ModelError(RelfitError, ValueError):
    """A model, prior, cost or other argument makes no sense as given."""


class FitError(RelfitError):
    """The fit has no answer for this model and these data."""


class RelfitWarning(UserWarning):
    """A result needs care. The same sentence is in the result's ``diagnostics``."""


def describe_rows(labels: Iterable[object], noun: str = "row") -> str:
    """Name rows for a message: ``row 4`` or ``2 rows (17, 203)``."""
    rows = list(labels)
    if len(rows) == 1:
        return f"{noun} {rows[0]}"
    named = ", ".join(str(row) for row in rows[:_MOST_ROWS_NAMED])
    return f"{len(rows):,} {noun}s ({named}{', ...' if len(rows) > _MOST_ROWS_NAMED else ''})"
