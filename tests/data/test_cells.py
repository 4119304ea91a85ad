"""What a cell may hold besides a plain value, and how a file may be stored. The files in exports/ are made up."""

import bz2
import datetime
import io
import lzma
import struct
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

import relfit as rf
from relfit.data.tables import error_cells, options, sources
from relfit.data.tables.encodings import decode
from relfit.data.tables.table import read_table
from tests.data.remedies import flag_remedies, in_python, on_the_command_line, python_remedies

EXPORTS = Path(__file__).with_name("exports")
DAYS = {"cutoff": "2024-12-31", "time_unit": "days"}


def ages(*cells, header="age", **given):
    data = rf.read_lifetimes(pd.DataFrame({header: cells}), **given)
    return list(data.lower), data.time_unit


def rewritten(name, part, *changes):
    """An export with some of its XML replaced."""
    packed = io.BytesIO()
    with zipfile.ZipFile(EXPORTS / name) as old, zipfile.ZipFile(packed, "w") as new:
        for entry in old.namelist():
            content = old.read(entry)
            for before, after in changes if entry.endswith(part) else ():
                assert before in content
                content = content.replace(before, after)
            new.writestr(entry, content)
    return io.BytesIO(packed.getvalue())


ODS_ERROR = b'office:value-type="string" office:string-value="" calcext:value-type="error"'
ERRORS = {
    **{name: EXPORTS / name for name in ("error_cell.xls", "error_cell.ods", "error_cell_prefixed.xlsx")},
    "attributes in another order": rewritten(
        "error_cell_prefixed.xlsx", "sheet1.xml", (b'r="B3" s="1" t="e"', b"t='e' r='B3'")
    ),
    "no address": rewritten("error_cell_prefixed.xlsx", "sheet1.xml", (b'r="B3" s="1" t="e"', b't="e"')),
    "stored as 0": rewritten(
        "error_cell.ods", "content.xml", (ODS_ERROR, b'office:value-type="float" office:value="0"')
    ),
}


@pytest.mark.parametrize("form", ERRORS)
def test_an_error_cell_is_no_survivor(form):
    with pytest.raises(rf.DataError, match=r"'failed on' is not a date in row 3.*#N.*error"):
        rf.read_lifetimes(ERRORS[form], **DAYS)


def as_compound_file(stream):
    """An xls file around its records. Short ones go in small sectors, and a very long one needs a longer index."""

    def chained(first, count):
        return [*range(first + 1, first + count), -2]

    def sectors(numbers):
        return struct.pack(f"<{len(numbers)}i", *numbers).ljust(-(-len(numbers) // 128) * 512, b"\xff")

    def entry(name, kind, child, first, length):
        head = name.encode("utf-16-le").ljust(64, b"\0") + struct.pack(
            "<HBBiii", 2 * len(name) + 2, kind, 1, -1, -1, child
        )
        return head.ljust(116, b"\0") + struct.pack("<iQ", first, length)

    small, used = len(stream) < 4096, -(-len(stream) // 512)
    tables = used // 126 + 1
    table = [-2, -2, -4, *chained(3, used), *[-3] * tables]
    places = [*range(3 + used, 3 + used + tables), *[-1] * 236][:236]
    root = entry("Root Entry", 5, 1, 3 if small else -2, used * 512 * small)
    listing = (root + entry("Workbook", 2, -1, 0 if small else 3, len(stream))).ljust(512, b"\0")
    header = b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1".ljust(24, b"\0") + struct.pack("<5H10x", 62, 3, 0xFFFE, 9, 6)
    header += struct.pack("<8i", tables, 0, 0, 4096, 1 if small else -2, small, 2 if tables > 109 else -2, tables > 109)
    body = listing + sectors(chained(0, 8 * used) if small else [-1]) + sectors([*places[109:], -2])
    padded = stream.ljust(used * 512, b"\0")
    return header + struct.pack("<109i", *places[:109]) + body + padded + sectors(table).ljust(tables * 512, b"\xff")


@pytest.mark.parametrize("size", [2_000, 8_000_000])
def test_xls_files_of_any_size(size):
    stream = error_cells._workbook_stream((EXPORTS / "error_cell.xls").read_bytes()).rstrip(b"\0")
    with pytest.raises(rf.DataError, match="not a date in row 3"):
        rf.read_lifetimes(io.BytesIO(as_compound_file(stream.ljust(size, b"\0"))), **DAYS)


def test_a_formula_that_gives_empty_text_is_empty():
    empty = rewritten("error_cell_prefixed.xlsx", "sheet1.xml", (b't="e"><x:v>#N/A', b't="str"><x:f>""</x:f><x:v>'))
    assert rf.read_lifetimes(empty, **DAYS)._counts() == {"units": 4, "failures": 2, "survivors": 2}


def test_errors_of_formulas_in_xls_are_found_past_a_chart():
    def record(kind, body=b""):
        return struct.pack("<HH", kind, len(body)) + body

    begin, end = record(0x809), record(0x0A)
    book = begin + record(0x22, b"\1\0") + record(0x85, struct.pack("<I", 22)) + end
    failed = record(0x06, struct.pack("<HHH", 4, 1, 0) + b"\2\0\7\0\0\0\xff\xff")
    true = record(0x205, struct.pack("<HHH", 5, 1, 0) + b"\1\0")
    found = error_cells._inspect_xls(book + begin + begin + end + failed + true + end, 0)
    assert (found.errors, found.dates_from_1904) == ({(4, 1): "#DIV/0!"}, True)


def test_serial_days_follow_the_workbooks_date_system():
    data = rf.read_lifetimes(EXPORTS / "serial_days_1904.xlsx", **DAYS)
    assert list(data.lower[~data.failed]) == [305]


def test_date_cells_of_a_1904_workbook_are_not_shifted_twice(tmp_path):
    book = openpyxl.Workbook()
    book.epoch = datetime.datetime(1904, 1, 1)
    for row in (["sold", "failed"], [datetime.date(2024, 12, 1), None], [44165, None]):
        book.active.append(row)
    book.save(tmp_path / "mac.xlsx")
    assert set(rf.read_lifetimes(tmp_path / "mac.xlsx", **DAYS).lower) == {30}


@pytest.mark.parametrize(
    ("name", "expected"), [("unit_in_cell.csv", [850, 1200, 2000]), ("durations.xlsx", [12, 1200.5, 2000])]
)
def test_exports_with_units_in_their_cells(name, expected):
    data = rf.read_lifetimes(EXPORTS / name)
    assert (list(data.lower), data.time_unit, list(data.failed)) == (expected, "hours", [True, True, False])


@pytest.mark.parametrize(
    ("cells", "given", "expected"),
    [
        (["12h", "30 hrs", "45 Std."], {}, ([12, 30, 45], "hours")),
        (["1.234,5 km", "20 km"], {}, ([20, 1234.5], "km")),
        (["5 cycles", "7 cycles"], {}, ([5, 7], "cycles")),
        (["36 h", "2 d"], {}, ([36, 48], "hours")),
        (["36 h", "2 d"], {"time_unit": "days"}, ([1.5, 2], "days")),
        (["8", "12 h"], {"header": "hours"}, ([8, 12], "hours")),
        (["36:30", "100:00:36"], {}, ([36.5, 100.01], "hours")),
        (["36:00", "48:00"], {"header": "days"}, ([1.5, 2], "days")),
        (["12:30", "20:15"], {"header": "time (min)"}, ([12.5, 20.25], "minutes")),
        (["1d 12h", "2 h 30 m", "P2DT1H", "3 days 00:30:00"], {}, ([2.5, 36, 49, 72.5], "hours")),
        ([datetime.timedelta(days=2), datetime.timedelta(hours=12)], {"time_unit": "days"}, ([0.5, 2], "days")),
    ],
)
def test_units_and_durations(cells, given, expected):
    found, unit = ages(*cells, **given)
    assert (found, unit) == (pytest.approx(expected[0]), expected[1])


@pytest.mark.parametrize(
    ("cells", "given", "message"),
    [
        (["12 h", "30 h"], {"header": "days"}, "says days, but its cells say hours"),
        (["12 h", "30 h"], {"time_unit": "days"}, "not converted"),
        (["12 km", "30 km", "5 mi"], {}, "not a number in km in row 2"),
        (["12 h", "30 h", "5"], {}, "not a number in hours in row 2"),
        (["12 F", "30 S"], {}, "not a number"),
        (["1.2k", "3k"], {}, "not a number"),
    ],
)
def test_units_that_disagree_are_refused(cells, given, message):
    with pytest.raises(rf.DataError, match=message):
        ages(*cells, **given)


@pytest.mark.parametrize(
    ("kind", "text"),
    [
        ("repairs", "unit,time,event\nA,5{0},failure\nA,9{0},end\n"),
        ("shocks", "unit,time,event\nA,5{0},shock\nA,9{0},failure\n"),
        ("degradation", "unit,time,value\nA,5{0},1\nA,9{0},2\n"),
        ("usage", "unit,time,mileage,current_age\nA,5{0},100,9{0}\nB,,,7{0}\n"),
        ("proof_tests", "load,passed,time,failed\n2,1,5{0},1\n2,1,9{0},0\n"),
        ("lifetimes", "lower,upper,entry\n5{0},9{0},0\n9{0},,2{0}\n"),
    ],
)
def test_every_reader_takes_the_unit_from_the_cells(kind, text):
    given = {"cover": None} if kind == "usage" else {}
    plain, stated = (getattr(rf, f"read_{kind}")(io.StringIO(text.format(unit)), **given) for unit in ("", " days"))
    assert stated.time_unit == "days"
    assert stated.to_frame().equals(plain.to_frame())


def test_two_tables_in_different_units_are_refused():
    wear = pd.DataFrame({"unit": "A", "time": ["5 h", "9 h"], "value": [1, 2]})
    with pytest.raises(rf.DataError, match="not converted"):
        rf.read_degradation(wear, units=pd.DataFrame({"unit": ["A"], "time": ["20 d"], "failed": [1]}))


def test_a_percentage_is_a_fraction_unless_the_header_says_percent():
    data = rf.read_degradation(EXPORTS / "percent.csv")
    assert data._counts() == {"units": 2, "readings": 6}
    assert list(data.to_frame()["value"]) == pytest.approx([1, 0.985, 0.971, 1, 0.99, 0.968])
    assert "'98.5%' was taken as 0.985" in repr(data)
    assert list(read_table(pd.DataFrame({"flux (%)": ["98,5 %", "97"]})).numbers("flux (%)")) == [98.5, 97]
    with pytest.raises(rf.DataError, match="is a percentage"):
        rf.read_lifetimes(pd.DataFrame({"time": [1, 2], "count": ["100%", "200%"]}))


def test_a_covariate_with_units_stays_a_label():
    assert list(rf.read_lifetimes(pd.DataFrame({"time": [1, 2], "size": ["5 kW", "7 kW"]}), failed=True)["size"]) == [
        "5 kW",
        "7 kW",
    ]


@pytest.mark.parametrize("null", ["00.00.0000", "0000-00-00 00:00:00", "00000000", "00/00/00", "1/0/1900"])
def test_a_null_date_is_no_date(null):
    text = (EXPORTS / "sap_null_date.csv").read_text().replace("00.00.0000", null)
    data = rf.read_lifetimes(io.StringIO(text), **DAYS)
    assert (list(data.lower), list(data.failed)) == ([108, 206, 334], [True, True, False])


@given(
    st.lists(st.datetimes(datetime.datetime(1970, 1, 1), datetime.datetime(2060, 1, 1)), min_size=1, max_size=5),
    st.sampled_from(
        ["%m/%d/%Y %I:%M:%S %p", "%b %d, %Y at %I:%M:%S\u202f%p", "%m/%d/%Y %H:%M:%S", "%Y/%m/%d %p %I:%M:%S"]
    ),
)
def test_times_of_day_are_those_that_were_written(moments, spelling):
    table = read_table(pd.DataFrame({"at": [each.strftime(spelling) for each in moments]}), date_order="mdy")
    assert table.dates("at").tolist() == [each.replace(microsecond=0, fold=0) for each in moments]


@pytest.mark.parametrize("cell", ["3/15/2024 13:00 PM", "3/15/2024 25:00", "3/15/2024 10:60", "10:30", "3/15/2024 1:2"])
def test_what_is_no_time_of_day_is_refused(cell):
    with pytest.raises(rf.DataError, match="not a date in row 1"):
        read_table(pd.DataFrame({"at": ["3/15/2024 1:00 PM", cell]})).dates("at")


WORDS = {
    "cp1252": ["Verschleiß", "Größe", "usure d\u2019été", "Temp (°C)", "Corrosão", "Año", "Sprød", "ÉCHEC", "µm", "à"],
    "cp1250": ["Zużycie łożyska", "Opotřebení", "Törés idő", "Pęknięcie wału"],
    "cp1254": ["Çalışma süresi"],  # noqa: RUF001
    "cp1251": ["Износ", "отказ", "Наработка, ч"],
    "cp1253": ["Φθορά", "βλάβη"],
    "cp932": ["故障", "稼働時間", "打切り", "ベアリング", "ﾍﾞｱﾘﾝｸﾞ", "ポンプの表示"],
    "gb18030": ["轴承磨损", "运行时间"],
    "cp949": ["베어링 마모", "고장", "가동시간"],
    "big5": ["軸承磨損", "故障", "運轉時間"],
    "cp850": ["Größe"],
    "mac_roman": ["Größe über", "défaillance à côté"],
}


@pytest.mark.parametrize(("encoding", "word"), [(name, word) for name, words in WORDS.items() for word in words])
def test_a_word_or_two_show_the_code_page(encoding, word):
    text = f"time,cause\n5,{word}\n"
    assert decode(text.encode(encoding), None, [])[0] == text


def test_a_japanese_export():
    roles = {"status": "状態", "count": "台数", "status_values": {"故障": "failed", "打切り": "censored"}}
    data = rf.read_lifetimes(EXPORTS / "japanese_cp932.csv", **roles)
    assert (data._counts(), data.time_unit) == ({"units": 32, "failures": 2, "survivors": 30}, "hours")


@pytest.mark.parametrize("text", ["เวลา,สถานะ\n5,F\n", "time,status\n5,ล้มเหลว\n"], ids=["header", "cell"])
def test_an_error_about_garbled_text_names_the_encoding(tmp_path, text):
    (path := tmp_path / "thai.csv").write_bytes(text.encode("cp874"))
    assert "--encoding" in on_the_command_line(path, []).messages[0]
    flags = ["--encoding", "cp874", "--column", "time=เวลา", "--column", "status=สถานะ"]
    flags = flags if "F" in text else [*flags[:2], "--status-value", "ล้มเหลว=failed"]
    assert on_the_command_line(path, flags).totals["failures"] == 1


@pytest.mark.parametrize("encoding", ["utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"])
def test_unicode_without_a_mark(encoding):
    text = "稼働時間,故障の原因\n5,ベアリングの摩耗\n"
    assert decode(text.encode(encoding), None, [])[0] == text


def zipped(content):
    with zipfile.ZipFile(packed := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("returns.csv", content)
    return packed.getvalue()


@pytest.mark.parametrize("pack", [lzma.compress, bz2.compress, zipped])
def test_compressed_files(pack, monkeypatch):
    packed = pack(b"time\n" + b"5\n" * 1000)
    assert list(rf.read_lifetimes(io.BytesIO(packed)).count) == [1000]
    with pytest.raises(rf.DataError):
        rf.read_lifetimes(io.BytesIO(packed[:-12]))
    monkeypatch.setattr(options, "MOST_BYTES", 1000)
    with pytest.raises(rf.DataError, match="unpacked size"):
        rf.read_lifetimes(io.BytesIO(packed))


@pytest.mark.parametrize("error", [MemoryError, pa.ArrowMemoryError])
def test_running_out_of_memory_while_reading(monkeypatch, error):
    def exhausted(*_):
        raise error

    monkeypatch.setattr(sources, "split", exhausted)
    with pytest.raises(rf.DataError, match="not enough memory") as raised:
        rf.read_lifetimes(EXPORTS / "unit_in_cell.csv")
    assert isinstance(raised.value, MemoryError)


def test_times_of_day_are_durations_only_on_the_users_word(tmp_path):
    (path := tmp_path / "clock.csv").write_text("time\n08:30\n12:45\n")
    ((_, remedy),) = python_remedies(in_python(path, "lifetimes", {}).messages[0], "lifetimes")
    np.testing.assert_array_equal(rf.read_lifetimes(path, **remedy).lower, [8.5, 12.75])
    (flags,) = flag_remedies(on_the_command_line(path, []).messages[0])
    assert on_the_command_line(path, flags).totals["failures"] == 2
