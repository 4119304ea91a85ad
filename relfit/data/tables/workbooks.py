"""Spreadsheets: choosing the sheet, and its cells."""

import datetime
import io
import re
import unicodedata
import zipfile
from typing import Any

import numpy as np
import pandas as pd

from relfit.core.errors import DataError
from relfit.core.wording import listed
from relfit.data.tables.cells import spell
from relfit.data.tables.error_cells import column_number, inspect_sheet, sheet_parts
from relfit.data.tables.layout import SAMPLE_ROWS, Grid, is_value
from relfit.data.tables.options import check_bytes, check_shape

_FAR_CELL = re.compile(rb'c r="([A-Z]{2,3})\d+"[^>/]*>')
_LAST_ROW = re.compile(rb'c r="[A-Z]+(\d+)"')


def read_workbook(raw: bytes, sheet: str | None) -> tuple[Grid, bool]:
    """The cells of one sheet of an xlsx, xls or ods file, and whether its serial days count from 1904."""
    import python_calamine as calamine

    try:
        if raw.startswith(b"PK"):
            _check_limits(raw)
        with calamine.CalamineWorkbook.from_filelike(io.BytesIO(raw)) as book:
            sheets = [each for each in book.sheets_metadata if each.typ == calamine.SheetTypeEnum.WorkSheet]
            visible = [each.name for each in sheets if each.visible == calamine.SheetVisibleEnum.Visible]
            chosen = _only(book, visible) if sheet is None else _named(book, sheet)
            rows = chosen.to_python(skip_empty_area=False)
            found = inspect_sheet(raw, chosen.name, book.sheet_names.index(chosen.name))
            for (row, column), error in found.errors.items() if found else ():
                check_shape(row + 1, column + 1)
                rows.extend([] for _ in range(len(rows), row + 1))
                rows[row].extend([""] * (column + 1 - len(rows[row])))
                rows[row][column] = error
            width = max(map(len, rows), default=0)
            rows = [row + [""] * (width - len(row)) for row in rows]
            _spread_merged(rows, chosen.merged_cell_ranges or ())
            notes = [f"The sheet is '{chosen.name}'."] if len(sheets) > 1 else []
    except (DataError, KeyboardInterrupt, SystemExit, MemoryError):
        raise
    except calamine.PasswordError:
        raise DataError("The workbook is protected by a password. Save a copy without one.") from None
    except BaseException as error:  # A damaged file can make the parser panic, which is no Exception.
        raise DataError(f"The file is damaged, or is no workbook ({error}). Save it again as xlsx or CSV.") from None
    if found is None:
        notes.append("In this format a cell with an error cannot be told from an empty one; xlsx is safer.")
    cells = np.array([[_cell(value) for value in row] for row in rows], dtype=object, ndmin=2)
    grid = Grid(pd.DataFrame(cells, index=pd.RangeIndex(1, len(cells) + 1), dtype=object), notes)
    return grid, found is not None and found.dates_from_1904


def typed_column(cells: pd.Series) -> pd.Series:
    """A sheet's column as numbers, if it holds nothing else."""
    kind = pd.api.types.infer_dtype(cells)
    return cells.astype(float) if kind in ("floating", "integer", "mixed-integer-float") else cells


def _check_limits(raw: bytes) -> None:
    """Check before unpacking, because the parser ends the whole process if it runs out of memory."""
    with zipfile.ZipFile(io.BytesIO(raw)) as archive:
        unpacked = sum(entry.file_size for entry in archive.infolist())
        check_bytes(unpacked, "The workbook's unpacked size")
        # Reserving memory costs nothing while it is untouched, and raises MemoryError where a limit forbids it.
        np.empty(4 * unpacked, np.uint8)
        for part in sheet_parts(archive).values():
            xml = archive.read(part)
            # The parser allocates the whole rectangle, so one stray cell far away could exhaust the memory.
            if far := set(_FAR_CELL.findall(xml)):
                filled = max(xml.rfind(b"</c>"), xml.rfind(b":c>"), 0)
                last = _LAST_ROW.search(xml, max(xml.rfind(b'c r="', 0, filled), 0))
                check_shape(int(last[1]) if last else 1, max(map(column_number, far)))


def _open(book: Any, name: str) -> Any:
    sheet = book.get_sheet_by_name(name)
    if sheet.end:
        check_shape(sheet.end[0] + 1, sheet.end[1] + 1)
    return sheet


def _named(book: Any, sheet: str) -> Any:
    names = book.sheet_names
    found = [n for n in names if n == sheet] or [n for n in names if n.strip().casefold() == spell(sheet).casefold()]
    if not found:
        raise DataError(f"There is no sheet '{sheet}'. Give sheet= as a name: {listed(names, 'or')}.")
    return _open(book, found[0])


def _only(book: Any, names: list[str]) -> Any:
    """The one sheet that holds data. Sheets that are empty, or hold only words, do not count."""
    sheets = [sheet for name in names if (sheet := _open(book, name)).end]
    if not sheets:
        raise DataError("The workbook is empty.")
    if len(sheets) > 1:
        sheets = [sheet for sheet in sheets if _holds_values(sheet)] or sheets
    if len(sheets) > 1:
        raise DataError(f"The workbook has the sheets {listed(each.name for each in sheets)}. Choose one with sheet=.")
    return sheets[0]


def _holds_values(sheet: Any) -> bool:
    rows = sheet.to_python(nrows=SAMPLE_ROWS)
    return any(is_value(spell(cell)) or isinstance(cell, datetime.timedelta) for row in rows for cell in row)


def _spread_merged(rows: list[list[Any]], ranges: Any) -> None:
    """A label merged down several rows, such as a unit's name, belongs to each of them."""
    for (top, left), (bottom, right) in ranges:
        if left == right and top < len(rows) and left < len(rows[top]):
            for row in rows[top + 1 : bottom + 1]:
                if any(cell != "" for cell in row):
                    row[left] = rows[top][left]


def _cell(value: Any) -> float | str | None:
    """Numbers stay numbers, whatever the decimal mark; the rest becomes text, as in a CSV file."""
    if type(value) in (float, int):
        return value
    return unicodedata.normalize("NFC", spell(value)) or None
