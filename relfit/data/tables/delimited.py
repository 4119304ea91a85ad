"""Text files: their encoding, line ends and delimiter."""

import codecs
import csv
import io
import itertools
import re
import unicodedata

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from relfit.core.errors import DataError
from relfit.data.tables.cells import SPACES
from relfit.data.tables.layout import MOST_TITLE_ROWS, SAMPLE_ROWS, Grid, find_header, is_value, usual_names
from relfit.data.tables.options import check_shape

# UTF-32 comes first, because its little-endian mark starts with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_CODE_PAGES = ["cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp932", "gb18030", "cp949", "big5", "cp850"]
_STRAY = re.compile("[\udc80-\udcff]")
_DELIMITERS = "\t;,|"
_LARGE = 200_000
"""Characters from which Arrow's parser is tried first."""


def decode(raw: bytes, encoding: str | None, notes: list[str]) -> str:
    """Bytes as text. A code page cannot be known, so a guess at one goes into the notes."""
    encoding = encoding or next((name for mark, name in _MARKS.items() if raw.startswith(mark)), None)
    start = raw[:2000]
    if encoding is None and start.count(0) > len(start) / 4:
        encoding = "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    try:
        return raw.decode(encoding or "utf-8")
    except UnicodeError as error:
        if encoding:
            row = raw[: getattr(error, "start", 0)].count(b"\n") + 1
            raise DataError(f"Row {row} is not valid {encoding}. Give the file's encoding with encoding=.") from None
    text = raw.decode(errors="surrogateescape")
    if len(re.findall("[\x80-\ud7ff]", text)) > 2 * len(_STRAY.findall(text)):
        notes.append("The text is UTF-8, apart from a few bytes that were taken as cp1252.")
        return _STRAY.sub(lambda byte: byte[0].encode(errors="surrogateescape").decode("cp1252", "replace"), text)
    for guess in _guesses(raw):
        try:
            text = raw.decode(guess)
        except UnicodeError:
            continue
        notes.append(f"The text was taken as {guess}; if names look wrong, set encoding=.")
        return text
    raise DataError("The file is not text in a known encoding. Save it as UTF-8, or name its code page with encoding=.")


def _guesses(raw: bytes) -> list[str]:
    lines = (line for line in io.BytesIO(raw) if not line.isascii())
    sample = b"".join(dict.fromkeys(itertools.islice(lines, 2000)))[:100_000]
    # Statistics say little about a few accents among plain letters, and those are mostly Western.
    western = [] if re.search(rb"[\x80-\xff]{3}|[\x81-\x9f][^ ][\x81-\x9f]", sample) else ["cp1252"]
    import charset_normalizer

    found = charset_normalizer.from_bytes(sample, cp_isolation=_CODE_PAGES)
    return [*western, *(match.encoding for match in found), "cp1252"]


def split(text: str, delimiter: str | None, header_row: int | None, notes: list[str]) -> Grid:
    """Text as a grid of trimmed cells. Rows are numbered as a spreadsheet would show them."""
    text = text.lstrip("\ufeff").rstrip("\x1a\0")
    if "\0" in text and not re.search(r"[\x01-\x08]", text):
        # Fixed-width exports pad their cells with NUL.
        text = re.sub(r'\0+(?=["\t;,|\r\n])', "", text)
    if "\0" in text or re.match(r"\s*(<[?!a-zA-Z]|%PDF|\[\s*\{|\{\s*\")", text[:200]):
        raise DataError("The file is not a table. Save it as CSV, TSV, xlsx, xls, ods or Parquet.")
    if "\r" in text:
        text = re.sub(r"\r+\n|\r", "\n", text) if "\r\r" in text else text.replace("\r\n", "\n").replace("\r", "\n")
    if not text.isascii():
        text = unicodedata.normalize("NFC", text)
    if declared := re.match(r'"?sep=(.)"?.*', text, re.IGNORECASE):
        delimiter, text = delimiter or declared[1], text[declared.end() :]
    text = text.rstrip("\n")
    lines = text.count("\n") + 1
    check_shape(lines, 1)
    delimiter = delimiter or _detect(text, header_row)
    quick = _split_quickly(text, delimiter, lines) if len(text) >= _LARGE else None
    columns, widths = quick or _columns(_rows(text, delimiter, lines))
    fields = pd.Series(widths, index=pd.RangeIndex(1, len(widths) + 1))
    guarded = '="' in text
    cells = pd.DataFrame({position: _trimmed(column, guarded) for position, column in enumerate(columns)})
    return Grid(cells.set_axis(pd.RangeIndex(1, len(cells) + 1)), notes, delimiter, fields)


def _trimmed(column: pa.Array, guarded: bool) -> pd.Series:
    if guarded:
        # Exports write ="007" to stop a spreadsheet from dropping the zeros.
        column = pc.replace_substring_regex(column, '^="([^"]*)"$', r"\1")
    column = pc.utf8_trim(column, SPACES)
    return pc.if_else(pc.equal(column, ""), None, column).to_pandas()


def _detect(text: str, header_row: int | None) -> str:
    """The delimiter that gives the most convincing header, over rows as wide as it."""
    lines = text[:1_000_000].split("\n")[(header_row or 1) - 1 :][:SAMPLE_ROWS]

    def merit(delimiter: str) -> tuple[int, bool, float]:
        try:
            parsed = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
            rows = [cells for row in parsed if any(cells := [cell.strip(SPACES) for cell in row])]
        except csv.Error:
            rows = []
        if not rows:
            return -1, False, 0.0
        header, *body = rows[0 if header_row else find_header(rows) :]
        if len(header) == 1 and any(mark in header[0] for mark in _DELIMITERS):
            return -2, False, 0.0
        named = len(header) > 1 and not all(is_value(cell) for cell in header if cell)
        return usual_names(header), named, sum(len(row) == len(header) for row in body) / max(len(body), 1)

    return max(_DELIMITERS, key=merit)


def _rows(text: str, delimiter: str, lines: int) -> list[list[str]]:
    rows: list[list[str]] = []
    try:
        rows.extend(csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True, strict=True))
    except csv.Error:
        problem = f"Row {len(rows) + 1} has a quotation mark that is not closed, or a cell that is far too long."
        try:
            rows = list(csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True))
        except csv.Error:
            rows = []
        # A stray quote is harmless only if it has swallowed no line.
        if len(rows) != lines:
            raise DataError(f"{problem} Correct it, or check delimiter=.") from None
    return rows


def _columns(rows: list[list[str]]) -> tuple[list[pa.Array], np.ndarray]:
    """Rows as columns, padded with empty cells, and how many fields each row had."""
    widths = np.fromiter(map(len, rows), int)
    check_shape(len(rows), int(widths.max(initial=0)))
    return [pa.array(column, pa.large_string()) for column in itertools.zip_longest(*rows, fillvalue="")], widths


def _split_quickly(text: str, delimiter: str, lines: int) -> tuple[list[pa.Array], np.ndarray] | None:
    """``_columns`` for a file with one row on each line, all equally wide below the titles; else None."""
    if delimiter == " " or ' "' in text:
        return None
    from pyarrow import csv as arrow

    *top, rest = text.split("\n", min(MOST_TITLE_ROWS, lines - 1))
    try:
        rows = list(csv.reader(top, delimiter=delimiter, strict=True))
        width = len(next(csv.reader([rest[:100_000].partition("\n")[0]], delimiter=delimiter, strict=True)))
        check_shape(lines, width)
        names = [str(position) for position in range(max(width, 1))]
        table = arrow.read_csv(
            pa.BufferReader(rest.encode()),
            arrow.ReadOptions(column_names=names, use_threads=False),
            arrow.ParseOptions(delimiter=delimiter, ignore_empty_lines=False, newlines_in_values=True),
            arrow.ConvertOptions(column_types=dict.fromkeys(names, pa.large_string())),
        )
    except (csv.Error, pa.ArrowInvalid):
        return None
    if len(rows) + table.num_rows != lines:
        return None
    above, widths = _columns(rows)
    check_shape(lines, len(above))
    empty = pa.nulls(lines, pa.large_string())
    columns = [
        pa.concat_arrays(
            [empty[: len(rows)] if upper is None else upper, *([empty[len(rows) :]] if lower is None else lower.chunks)]
        )
        for upper, lower in itertools.zip_longest(above, table.columns)
    ]
    return columns, np.concatenate([widths, np.full(table.num_rows, width)])
