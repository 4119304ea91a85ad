"""Recognising the kind of data from a table's columns."""

from typing import Unpack

from relfit.data.table import UNIT_NAMES, FileOptions, Source, Table, read_table


def recognise(source: Source | Table, **options: Unpack[FileOptions]) -> str:
    """The kind K for which ``rf.read_K`` suits a table."""
    table = read_table(source, **options)
    if table.candidates(["shipped"]):
        return "nevada"
    if table.candidates(UNIT_NAMES) and table.candidates(["value"]):
        return "degradation"
    if any("end" in table.vocabulary(column) for column in table.candidates(["event"])):
        return "repairs"
    return "lifetimes"
