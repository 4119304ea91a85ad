"""Whatever table a reader is given, it answers with data or with a DataError."""

import datetime
import decimal
import io

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import relfit as rf
from relfit.core.data import Data
from relfit.data.readers.kinds import recognise

# For each form of data: its kind, a small valid file, and the options that it needs.
SAMPLES = {
    "ages": (
        "lifetimes",
        "serial,time (hours),status,count,entry,mode\n007,1234.5,failed,1,0,wear\n7,30.25,failed,2,5,surge\n"
        "A1,45000,censored,4128,0,\n",
        {},
    ),
    "intervals": ("lifetimes", "lower,upper,count\n0,1.5,3\n1.5,2500,1\n2500,,96\n", {}),
    "dates": (
        "lifetimes",
        "sold,failed,plant\n2024-01-10,2024-02-17,north\n2023-11-23,,south\n",
        {"cutoff": "2024-03-31", "time_unit": "days"},
    ),
    "shocks": (
        "shocks",
        "unit,time,event,size\n007,1.5,shock,4.25\n007,1200,failure,\n7,2,shock,5\n7,2500,end,\n",
        {},
    ),
    "repairs": (
        "repairs",
        "unit,time (days),event,cost\n007,1.5,failure,4.25\n007,800,pm,\n007,1200,end,\n7,2,failure,5\n7,2500,end,\n",
        {},
    ),
    "wear": ("degradation", "unit,hours,value\n007,0,0\n007,1000,1.25\n7,0,0.5\n7,2500,0.75\n", {}),
    "wear with events": (
        "degradation",
        "unit,time,event,value\n007,0,reading,0\n007,2.5,shock,\n007,9,reading,1.25\n007,12,failure,\n7,0,reading,0.5\n7,8,reading,0.75\n",
        {},
    ),
    "chart by month": (
        "nevada",
        "month,shipped,2024-01,2024-02,2024-03\n2024-01,1200,3,1,0\n2024-02,900,,2,4\n2024-03,1000,,,1\n",
        {},
    ),
    "chart by lag": ("nevada", "cohort,shipped,0,1,2\n2024-01,1200,3,1,0\n2024-02,900,2,4,\n2024-03,1000,1,,\n", {}),
    "proof tests": ("proof_tests", "load,passed,time,failed,count\n2.5,1,1500,0,97\n2.5,1,30.5,1,2\n2.5,0,,,3\n", {}),
    "usage": ("usage", "unit,years,mileage,current_age\n007,0.75,16000,4\n007,1.5,30000,4\n7,,,2.5\n", {"cover": 3}),
}
NAMES = [
    *("time", "Time (h)", "age", "status", "failed", "censored", "event", "lower", "upper", "count", "entry", "unit"),
    *("mode", "value", "size", "usage", "shipped", "sold", "end", "start", "cost", "2024-01", "1", "", "x"),
]
TEXT = st.sampled_from(
    [
        *(
            "",
            " ",
            "0",
            "1",
            "2",
            "-1",
            "2.5",
            "1,234",
            "1.234,5",
            "1e400",
            "1e300",
            "1e-320",
            "inf",
            "-inf",
            "nan",
            "NA",
        ),
        *("F", "S", "failure", "end", "pm", "shock", "start", "true", "007", "Total", "# note", '"', "é", "-", "(h)"),
        *(
            "2024-01-31",
            "01/02/2024",
            "2024-13-45",
            "9999-12-31",
            "Jan 2024",
            "45301",
            "12:30",
            "9" * 25,
            "\u0663",
            "²",
        ),
    ]
)
OBJECTS = st.sampled_from(
    [
        *(None, np.nan, pd.NA, pd.NaT, True, False, 0, 1, -2, 2.5, np.inf, 10**400, 1j, b"F", (1, 2), [1], {"a": 1}),
        *(
            datetime.date(2024, 1, 5),
            pd.Timestamp("2024-01-05", tz="UTC"),
            pd.Timedelta(days=2),
            decimal.Decimal("NaN"),
        ),
    ]
)


@st.composite
def damaged(draw, text, cells):
    """A valid table with a few cells, names, rows or columns changed, so that most checks are reached."""
    header, *rows = (line.split(",") for line in text.splitlines())
    for _ in range(draw(st.integers(1, 4))):
        row, column = draw(st.integers(0, len(rows) - 1)), draw(st.integers(0, len(header) - 1))
        change = draw(st.sampled_from(["cell", "cell", "cell", "name", "fill", "repeat", "drop", "add"]))
        if change == "cell":
            rows[row][column] = draw(cells)
        elif change == "name":
            header[column] = draw(st.sampled_from(NAMES))
        elif change == "fill":
            cell = draw(cells)
            rows = [[*each[:column], cell, *each[column + 1 :]] for each in rows]
        elif change == "repeat":
            rows.append(list(rows[row]))
        elif change == "add":
            header, rows = [*header, draw(st.sampled_from(NAMES))], [[*each, draw(cells)] for each in rows]
        elif len(rows) > 1:
            del rows[row]
    return header, rows


def data_or_error(form, source):
    kind, _, options = SAMPLES[form]
    try:
        recognise(source())
        data = getattr(rf, f"read_{kind}")(source(), **options)
    except rf.DataError as error:
        assert str(error).endswith((".", "?"))
    else:
        assert isinstance(data, Data)
        assert "Read " in repr(data)
        assert len(data.to_frame())


@pytest.mark.many_cases
@pytest.mark.parametrize("form", SAMPLES)
@given(data=st.data(), delimiter=st.sampled_from(",;\t"))
def test_damaged_files(form, data, delimiter):
    header, rows = data.draw(damaged(SAMPLES[form][1], TEXT))
    text = "\n".join(delimiter.join(row) for row in [header, *rows])
    data_or_error(form, lambda: io.StringIO(text))


@pytest.mark.many_cases
@pytest.mark.parametrize("form", SAMPLES)
@given(data=st.data())
def test_damaged_frames(form, data):
    header, rows = data.draw(damaged(SAMPLES[form][1], TEXT | OBJECTS))
    frame = pd.DataFrame(rows, columns=header, dtype=object)
    if not any(isinstance(cell, int) and cell > 1e300 for row in rows for cell in row):
        frame = frame.infer_objects()
    frame.index = data.draw(st.sampled_from([frame.index, frame.index[::-1], [0] * len(frame)]))
    data_or_error(form, lambda: frame)


@given(st.binary(max_size=60) | st.text('time,;\t"\n\r 01.-F#=', max_size=60).map(str.encode))
def test_any_bytes(content):
    data_or_error("ages", lambda: io.BytesIO(content))


def resaved(text, form, folder):
    """A clean file as other programs would save it."""
    frame = pd.read_csv(io.StringIO(text), dtype={"unit": str, "serial": str})
    path = folder / "data"
    if form == "xlsx":
        frame.to_excel(path := path.with_suffix(".xlsx"), index=False, startrow=2, startcol=1)
    elif form == "parquet":
        frame.to_parquet(path)
    else:
        table = frame.to_csv(index=False, sep=";", decimal=",", lineterminator="\r\n")
        path.write_bytes(f"Export für März\r\n\r\n{table};;\r\n".encode(form))
    return path


@pytest.mark.many_cases
@pytest.mark.parametrize("saved", ["utf-8-sig", "utf-16", "cp1252", "xlsx", "parquet"])
@pytest.mark.parametrize("form", SAMPLES)
def test_every_reader_takes_every_form_of_file(tmp_path, form, saved):
    kind, text, options = SAMPLES[form]
    reader, path = getattr(rf, f"read_{kind}"), resaved(text, saved, tmp_path)
    assert recognise(path) == kind
    clean, found = reader(io.StringIO(text), **options), reader(path, **options)
    pd.testing.assert_frame_equal(found.to_frame(), clean.to_frame(), check_dtype=False)
    assert found.time_unit == clean.time_unit


LOTS = {
    "lifetimes": "time,failed,lot\n5,1,a\n7,0,b\n7,1,c\n9,0,a\n",
    "repairs": "unit,time,event,lot\n1,5,failure,a\n1,9,end,a\n2,7,end,b\n3,2,failure,c\n3,8,end,c\n",
    "degradation": "unit,time,value,lot\n1,0,0,a\n1,9,2,a\n2,0,0,b\n2,7,1,b\n3,0,0,c\n3,8,3,c\n",
    "shocks": "unit,time,event,lot\n1,5,shock,a\n1,9,end,a\n2,7,end,b\n3,2,shock,c\n3,8,failure,c\n",
    "nevada": "cohort,shipped,lot,0,1,2\n2024-01,1200,a,3,1,0\n2024-02,900,c,2,4,\n2024-03,1000,b,1,,\n",
    "proof_tests": "load,passed,time,failed,count,lot\n2,1,15,0,97,a\n2,1,3,1,2,b\n2,0,,,3,c\n",
    "usage": "unit,years,mileage,current_age,lot\n1,0.75,16000,4,a\n2,1.5,30000,4,b\n3,,,2.5,c\n",
}


@pytest.mark.parametrize("kind", LOTS)
def test_a_subset_is_what_its_rows_alone_would_give(kind):
    read, options = getattr(rf, f"read_{kind}"), {"cover": 3} if kind == "usage" else {}
    frame = pd.read_csv(io.StringIO(LOTS[kind]))
    whole = read(frame, **options)
    part, alone = whole.subset(lot=["c", "a"]), read(frame[frame["lot"] != "b"], **options)
    assert (type(part), part._counts()) == (type(alone), alone._counts())
    pd.testing.assert_frame_equal(part.to_frame(), alone.to_frame(), check_dtype=False, check_categorical=False)
    assert set(whole.subset(lot="b")["lot"]) == {"b"}


def test_a_subset_matches_every_column_and_refuses_what_matches_nothing():
    data = rf.Lifetimes(time=[5, 7, 9], columns={"lot": ["a", "a", "b"], "temp (C)": [20.0, 80.0, 80.0]})
    assert data.subset(lot="a", **{"temp (C)": 80}).lower.tolist() == [7]
    for values, message in [
        ({"lot": ["a", "B"]}, "No unit has 'B' in 'lot', which holds 'a', 'b'"),
        ({"lot": "b", "temp (C)": 20}, "at once"),
        ({"plant": "x"}, "no column 'plant'"),
        ({}, "Name a column"),
    ]:
        with pytest.raises(rf.DataError, match=message):
            data.subset(**values)
