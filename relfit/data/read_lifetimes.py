"""From a table to ``Lifetimes``."""

from typing import Unpack

import numpy as np

from relfit.data.lifetimes import Lifetimes
from relfit.data.table import COUNT_NAMES, TIME_NAMES, FileOptions, Source, Table, read_table

_WORDS = dict.fromkeys(["f", "failed", "failure"], True) | dict.fromkeys(
    ["s", "c", "suspended", "censored", "running"], False
)
_YES = {"1": True, "true": True, "yes": True, "0": False, "false": False, "no": False}


def read_lifetimes(
    source: Source,
    *,
    time: str | None = None,
    failed: str | None = None,
    censored: str | None = None,
    status: str | None = None,
    lower: str | None = None,
    upper: str | None = None,
    count: str | None = None,
    entry: str | None = None,
    cause: str | None = None,
    time_unit: str | None = None,
    **options: Unpack[FileOptions],
) -> Lifetimes:
    """Read lifetimes from a file or a DataFrame."""
    table = read_table(source, **options)
    flags = None
    if time is None and table.find("lower", lower, ["lower"]):
        table.require("upper", upper, ["upper"])
    else:
        table.require("time", time, TIME_NAMES)
        flags = _failures(table, failed, censored, status)
    table.find("count", count, COUNT_NAMES)
    table.find("entry", entry, ["entry"])
    table.find("cause", cause, ["cause", "mode"])
    unit = time_unit or table.unit(table.used.get("time") or table.used["lower"])
    return Lifetimes._from_table(table, flags, unit)


def _failures(table: Table, failed: str | None, censored: str | None, status: str | None) -> np.ndarray:
    remedy = "Use 'failed' and 'censored', or name a 0/1 column with failed= or censored=."
    if column := table.find("failed", failed, ["failed", "event"]):
        return table.words(column, _WORDS | _YES, remedy)
    if column := table.find("censored", censored, ["censored"]):
        return table.words(column, _WORDS | {word: not yes for word, yes in _YES.items()}, remedy)
    return table.words(table.require("status", status, ["status"]), _WORDS, remedy)
