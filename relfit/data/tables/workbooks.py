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
from relfit.data.tables.layout import SAMPLE_ROWS, Grid, is_value
from relfit.data.tables.options import check_bytes, check_shape

_FAR_CELL = re.compile(rb'<c r="([A-Z]{2,3})\d+"[^>/]*>')
# A formula that failed, or that a script wrote and no spreadsheet has computed yet.
_ERROR_CELL = re.compile(
    rb'<c r="([A-Z]+)(\d+)"(?:[^>]* t="e"|(?![^>]* t="str")[^>]*><f[^>]*>(?:[^<]*</f>)?(?:<v ?/>|<v></v>)?</c>)'
)


def read_workbook(raw: bytes, sheet: str | None) -> Grid:
    """The cells of one sheet of an xlsx, xls or ods file."""
    import python_calamine as calamine

    try:
        errors = _inspect(raw) if raw.startswith(b"PK") else {}
        with calamine.CalamineWorkbook.from_filelike(io.BytesIO(raw)) as book:
            sheets = [each for each in book.sheets_metadata if each.typ == calamine.SheetTypeEnum.WorkSheet]
            visible = [each.name for each in sheets if each.visible == calamine.SheetVisibleEnum.Visible]
            chosen = _only(book, visible) if sheet is None else _named(book, sheet)
            rows = chosen.to_python(skip_empty_area=False)
            for row, column in errors.get(chosen.name, ()):
                check_shape(row + 1, column + 1)
                rows.extend([] for _ in range(len(rows), row + 1))
                rows[row].extend([""] * (column + 1 - len(rows[row])))
                rows[row][column] = "#FORMULA WITH NO VALUE"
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
    cells = np.array([[_cell(value) for value in row] for row in rows], dtype=object, ndmin=2)
    return Grid(pd.DataFrame(cells, index=pd.RangeIndex(1, len(cells) + 1), dtype=object), notes)


def typed_column(cells: pd.Series) -> pd.Series:
    """A sheet's column as numbers, if it holds nothing else."""
    kind = pd.api.types.infer_dtype(cells)
    return cells.astype(float) if kind in ("floating", "integer", "mixed-integer-float") else cells


def _inspect(raw: bytes) -> dict[str, list[tuple[int, int]]]:
    """Check the limits before unpacking. Returns each sheet's failed formulas, which the parser would call empty."""
    with zipfile.ZipFile(io.BytesIO(raw)) as archive:
        check_bytes(sum(entry.file_size for entry in archive.infolist()), "The workbook's unpacked size")
        errors = {}
        for name, part in _sheet_parts(archive).items():
            xml = archive.read(part)
            # The parser allocates the whole rectangle, so one stray cell far away could exhaust the memory.
            if far := set(_FAR_CELL.findall(xml)):
                last = re.search(rb'<c r="[A-Z]+(\d+)"', xml[xml.rfind(b'<c r="', 0, max(xml.rfind(b"</c>"), 0)) :])
                check_shape(int(last[1]) if last else 1, max(map(_column_number, far)))
            if b't="e"' in xml or b"<f" in xml:
                errors[name] = [(int(row) - 1, _column_number(column) - 1) for column, row in _ERROR_CELL.findall(xml)]
    return errors


def _sheet_parts(archive: zipfile.ZipFile) -> dict[str, str]:
    """Where an xlsx file keeps each sheet."""
    from xml.etree import ElementTree

    index, links = "xl/workbook.xml", "xl/_rels/workbook.xml.rels"
    names = set(archive.namelist())
    if not {index, links} <= names:
        return {}
    targets = {link.get("Id"): link.get("Target", "") for link in ElementTree.fromstring(archive.read(links))}
    parts = {
        sheet.get("name", ""): "xl/" + targets.get(link, "").removeprefix("/").removeprefix("xl/")
        for sheet in ElementTree.fromstring(archive.read(index)).iterfind(".//{*}sheet")
        for attribute, link in sheet.items()
        if attribute.endswith("}id")
    }
    return {name: part for name, part in parts.items() if part in names}


def _column_number(letters: bytes) -> int:
    return sum((letter - 64) * 26**place for place, letter in enumerate(reversed(letters)))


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
