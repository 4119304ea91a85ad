"""Tables as CSV in which no cell is a spreadsheet formula."""

from typing import Any

import pandas as pd

from relfit.core.result import cell

_CRITERIA = ("loglik", "aic", "bic", "elpd", "difference")
_FORMULA_STARTS = ("=", "+", "-", "@")


def flat(table: pd.DataFrame) -> pd.DataFrame:
    """The table with its index as columns, unless that only numbers the rows."""
    table = pd.DataFrame(table)
    if any(name is not None for name in table.index.names):
        return table.reset_index(allow_duplicates=True)
    if table.index.dtype.kind in "iu":
        return table
    return table.rename_axis("name").reset_index(allow_duplicates=True)


def spelled(table: pd.DataFrame) -> list[tuple[str, list[str], bool]]:
    """For each column: its heading, its cells as they are shown, and whether they are numbers."""
    columns = []
    for name, cells in flat(table).items():
        # Only differences between these matter, so they need fixed decimals however large they are.
        decimals = name in _CRITERIA and cells.dtype.kind == "f"
        texts = [f"{value:.2f}".replace("nan", "") if decimals else cell(value) for value in cells.astype(object)]
        texts = [{"True": "yes", "False": "no"}[text] for text in texts] if cells.dtype == bool else texts
        if cells.dtype.kind == "M" and (cells == cells.dt.normalize()).all():
            texts = list(cells.dt.strftime("%Y-%m-%d"))
        columns.append(("" if name == "name" else str(name), texts, cells.dtype.kind in "fiu"))
    return columns


def to_csv(table: pd.DataFrame) -> bytes:
    """UTF-8, at full precision. A byte-order mark goes first only where a spreadsheet would need it."""
    safe = flat(table).apply(lambda cells: cells if cells.dtype.kind in "fiubM" else cells.astype(object).map(_inert))
    text = safe.rename(columns=_inert).to_csv(index=False, lineterminator="\r\n")
    return text.encode("utf-8" if text.isascii() else "utf-8-sig")


def _inert(value: Any) -> Any:
    """Text that a spreadsheet would evaluate gets a leading apostrophe."""
    risky = isinstance(value, str) and (value.lstrip().startswith(_FORMULA_STARTS) or value.startswith(("\t", "\r")))
    return f"'{value}" if risky else value
