"""Workbooks, Parquet files and DataFrames."""

import datetime
import decimal
import zipfile
from pathlib import Path

import openpyxl
import pandas as pd
import pytest

import relfit as rf
from relfit.data.tables import options
from relfit.data.tables.table import read_table

ROWS = [
    ["Serial", "Time (hours)", "Status", "Qty", "Sold"],
    ["007", 1234.5, "F", 1, datetime.date(2024, 1, 10)],
    ["7", 30.25, "F", 2, datetime.date(2024, 2, 1)],
    ["A12", 45000, "S", 4128, datetime.date(2023, 11, 3)],
]
EXPECTED = {
    "time": [30.25, 1234.5, 45000],
    "failed": [True, True, False],
    "count": [2, 1, 4128],
    "Serial": ["7", "007", "A12"],
    "Sold": ["2024-02-01", "2024-01-10", "2023-11-03"],
}


def xlsx(folder, change=None, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    if change:
        change(book)
    book.save(folder / "book.xlsx")
    return folder / "book.xlsx"


def ods(folder, rows):
    def cell(value):
        if isinstance(value, str):
            return f'<table:table-cell office:value-type="string"><text:p>{value}</text:p></table:table-cell>'
        kind, field = ("date", "date-value") if isinstance(value, datetime.date) else ("float", "value")
        return f'<table:table-cell office:value-type="{kind}" office:{field}="{value}"/>'

    body = "".join(f"<table:table-row>{''.join(map(cell, row))}</table:table-row>" for row in rows)
    spaces = " ".join(f'xmlns:{n}="urn:oasis:names:tc:opendocument:xmlns:{n}:1.0"' for n in ("office", "table", "text"))
    with zipfile.ZipFile(folder / "book.ods", "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest/>")
        archive.writestr(
            "content.xml",
            f"<office:document-content {spaces}><office:body><office:spreadsheet>"
            f'<table:table table:name="Data">{body}</table:table>'
            "</office:spreadsheet></office:body></office:document-content>",
        )
    return folder / "book.ods"


def parquet(folder):
    pd.DataFrame(ROWS[1:], columns=ROWS[0]).set_index("Serial").to_parquet(folder / "table.parquet")
    return folder / "table.parquet"


SOURCES = {
    "xlsx": lambda folder: xlsx(folder, Data=ROWS),
    "titles and margins": lambda folder: xlsx(folder, Data=[[], ["Returns"], [], *([None, *row] for row in ROWS)]),
    "notes and empty sheets": lambda folder: xlsx(folder, Notes=[["From the service system"]], Data=ROWS, Sheet3=[]),
    "hidden sheet": lambda folder: xlsx(
        folder, lambda book: setattr(book["Old"], "sheet_state", "hidden"), Data=ROWS, Old=ROWS[:2]
    ),
    "numbers as text": lambda folder: xlsx(folder, Data=[*ROWS[:2], ["7", " 30,25 ", "f", "2", "2024-02-01"], ROWS[3]]),
    "wrong extension": lambda folder: xlsx(folder, Data=ROWS).rename(folder / "book.csv"),
    "xls": lambda folder: Path(__file__).with_name("returns.xls"),
    "ods": lambda folder: ods(folder, [["Returns"], *ROWS]),
    "parquet": parquet,
    "DataFrame": lambda folder: pd.DataFrame(ROWS[1:], columns=ROWS[0]),
    "DataFrame of text": lambda folder: pd.DataFrame(ROWS[1:], columns=ROWS[0]).astype(str),
    "nullable types": lambda folder: pd.DataFrame(ROWS[1:], columns=ROWS[0]).convert_dtypes(),
    "Arrow types": lambda folder: (
        pd.DataFrame(ROWS[1:], columns=ROWS[0]).convert_dtypes(dtype_backend="pyarrow").astype({"Sold": str})
    ),
    "categories": lambda folder: pd.DataFrame(ROWS[1:], columns=ROWS[0]).astype(str).astype("category"),
}


@pytest.mark.parametrize("form", SOURCES)
def test_every_source_gives_the_same_data(tmp_path, form):
    data = rf.read_lifetimes(SOURCES[form](tmp_path))
    assert data.to_frame().to_dict("list") == EXPECTED
    assert data.time_unit == "hours"


def test_several_sheets_of_data_need_a_choice(tmp_path):
    book = xlsx(tmp_path, **{"2023": ROWS[:2], "2024": ROWS})
    with pytest.raises(rf.DataError, match=r"'2023' and '2024'. Choose one with sheet="):
        rf.read_lifetimes(book)
    with pytest.raises(rf.DataError, match="no sheet '0'"):
        rf.read_lifetimes(book, sheet=0)
    assert "The sheet is '2023'. 1 unit," in repr(rf.read_lifetimes(book, sheet="2023"))


def test_errors_give_the_sheets_own_rows(tmp_path):
    with pytest.raises(rf.DataError, match="negative in row 6"):
        rf.read_lifetimes(xlsx(tmp_path, Data=[[], [], ["time", "status"], [4, "F"], [], [-1, "F"]]))


def test_a_failed_formula_is_not_an_open_interval(tmp_path):
    with pytest.raises(rf.DataError, match="'upper' is not a number in row 3"):
        rf.read_lifetimes(xlsx(tmp_path, Data=[["lower", "upper"], [0, 5], [5, "#REF!"]]))


def test_a_formula_with_no_saved_value_is_not_an_open_interval(tmp_path):
    with pytest.raises(rf.DataError, match="'upper' is not a number in row 3"):
        rf.read_lifetimes(xlsx(tmp_path, Data=[["lower", "upper"], [0, 5], [5, "=A3+5"]]))


def test_a_stored_number_ignores_the_decimal_mark(tmp_path):
    data = rf.read_lifetimes(xlsx(tmp_path, Data=[["time"], [1.234], ["1.500"]]), decimal=",")
    assert list(data.lower) == [1.234, 1500]


def test_a_merged_label_belongs_to_all_its_rows(tmp_path):
    rows = [["lot", "time", "failed"], ["A", 1, True], [None, 2, True], ["B", 3, False]]
    data = rf.read_lifetimes(xlsx(tmp_path, lambda book: book["Data"].merge_cells("A2:A3"), Data=rows))
    assert list(data["lot"]) == ["A", "A", "B"]
    assert list(data.failed) == [True, True, False]


def test_limits_on_workbooks(tmp_path, monkeypatch):
    with pytest.raises(rf.DataError, match="stray cells"):
        read_table(xlsx(tmp_path, lambda book: book["Data"].cell(1_000_000, 700, "x"), Data=ROWS))
    book = xlsx(tmp_path, Data=ROWS * 50)
    monkeypatch.setattr(options, "MOST_BYTES", book.stat().st_size + 1)
    with pytest.raises(rf.DataError, match="unpacked size"):
        read_table(book)


def test_a_frame_keeps_its_labels_and_is_not_changed():
    frame = pd.DataFrame({" Time ": [5, -1], "status": ["F", "S"]}, index=["pump", "fan"])
    before = frame.copy()
    with pytest.raises(rf.DataError, match="negative in row fan"):
        rf.read_lifetimes(frame)
    pd.testing.assert_frame_equal(frame, before)


def test_decimals_from_a_database():
    assert list(rf.read_lifetimes(pd.DataFrame({"time": [decimal.Decimal("1.234")]}), decimal=",").lower) == [1.234]
