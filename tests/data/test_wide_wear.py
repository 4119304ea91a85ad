"""Readings of wear with a column for each unit, or for each age."""

import io
from pathlib import Path

import pandas as pd
import pytest

import relfit as rf
from relfit.data.readers.kinds import recognise
from tests.data.remedies import flag_remedies, in_python, on_the_command_line, python_remedies

EXPECTED = [[0, 0], [250, 0.47], [500, 0.93], [0, 0], [500, 1.22]]
COLUMNS = "Hours,{},{}\n0,0,0\n250,0.47,\n500,0.93,1.22\n"
ROWS = "Unit,{},{},{}\nA,0,0.47,0.93\nB,0,,1.22\n"


@pytest.mark.parametrize(
    ("text", "unit"),
    [
        (COLUMNS.format("Unit 1", "Unit 2"), "hours"),
        (COLUMNS.format("Specimen A (mm)", "Specimen B (mm)"), "hours"),
        (COLUMNS.format("101", "102"), "hours"),
        (COLUMNS.format("X7-22", "KB915"), "hours"),
        (COLUMNS.format("S1", "S2").replace(",", ";").replace(".", ","), "hours"),
        ("Hours,L1,L2,Mean\n0,0,0,0\n250,0.47,,0.47\n500,0.93,1.22,1.07\n", "hours"),
        ("Hours,Wear,\n,Unit 1,Unit 2\n0,0,0\n250,0.47,\n500,0.93,1.22\n", "hours"),
        (ROWS.format(0, 250, 500), None),
        (ROWS.format("0 h", "250 h", "500h"), "hours"),
        (ROWS.format("Initial", "Day 250", "Day 500"), "days"),
        (ROWS.format("t=0", "t=250", "t=500").replace("Unit", "LED"), None),
        (ROWS.format("wear_0_cycles", "wear_250_cycles", "wear_500_cycles"), "cycles"),
        (ROWS.format(0, 250, 500).replace("Unit", ""), None),
    ],
)
def test_wide_tables_are_recognised_and_read(tmp_path, text, unit):
    (path := tmp_path / "wear.csv").write_text(text)
    found = in_python(path, "degradation", {})
    assert found.messages == []
    assert (found.data.to_frame()[["time", "value"]].to_numpy().tolist(), found.data.time_unit) == (EXPECTED, unit)
    assert recognise(path) == "degradation"


def test_the_export_fits_as_its_long_form_does():
    path = Path(__file__).with_name("exports") / "wide_units_in_columns.csv"
    long = pd.read_csv(path).melt("Hours", var_name="unit")
    wide, expected = (rf.fit(rf.degradation.Wiener(), rf.read_degradation(each)) for each in (path, long))
    assert (wide.data._counts(), wide.params) == ({"units": 3, "readings": 12}, pytest.approx(expected.params))


def test_published_lasers_are_the_same_in_both_wide_layouts(published):
    long = pd.read_csv(published / "gaas_lasers.csv")
    wide = long.pivot(index="time", columns="unit", values="value")
    for table in (wide, wide.T):
        assert rf.read_degradation(io.StringIO(table.to_csv())).to_frame().equals(rf.read_degradation(long).to_frame())


def test_covariates_and_ends_go_with_their_units():
    wear = io.StringIO("Unit,Temp,0 h,250 h\nA,85,0,0.4\nB,105,0,0.9\n")
    data = rf.read_degradation(wear, units=pd.DataFrame({"unit": ["B", "A"], "hours": [300, 400], "failed": [1, 0]}))
    assert (list(data["Temp"]), list(data.failed)) == ([85, 105], [False, True])


def test_dates_as_headers():
    text = "Unit,New,2024-01-11,2024-01-21\nA,2024-01-01,0.1,0.3\nB,2024-01-06,0.2,0.5\n".replace("New", "Fitted")
    data = rf.read_degradation(io.StringIO(text), start="Fitted", time_unit="days")
    assert list(data.to_frame()["time"]) == [10, 20, 5, 15]


def test_a_bad_cell_is_named_by_its_own_column():
    with pytest.raises(rf.DataError, match="'Unit 2' is not a number in row 4"):
        rf.read_degradation(io.StringIO(COLUMNS.format("Unit 1", "Unit 2").replace("1.22", "broken")))


@pytest.mark.parametrize(
    ("text", "readings"),
    [
        (COLUMNS.format("Left", "Right"), [5]),
        ("Hours,Unit 1,Unit 2,Temp\n0,0,0,85\n250,0.47,,84\n500,0.93,1.22,86\n", [8, 5]),
        ("Unit,Hours,0 h,250 h\nA,900,0,0.4\nB,800,0,0.9\n", [4]),
        ("Unit,0 h,250 h,Note 1\nA,0,0.4,3\nB,0,0.9,4\n", [4]),
    ],
)
def test_each_remedy_works_in_python_and_as_flags(tmp_path, text, readings):
    (path := tmp_path / "wear.csv").write_text(text)
    (message,) = in_python(path, "degradation", {}).messages
    found = [in_python(path, "degradation", remedy) for _, remedy in python_remedies(message, "degradation")]
    assert [(each.totals["readings"], each.messages) for each in found] == [(count, []) for count in readings]
    kind = ["--kind", "degradation"]
    (message,) = on_the_command_line(path, kind).messages
    assert [on_the_command_line(path, kind + flags).totals["readings"] for flags in flag_remedies(message)] == readings
