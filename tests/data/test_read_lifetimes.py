"""Columns, status and units of lifetime data."""

import io

import numpy as np
import pandas as pd
import pytest

import relfit as rf


def read(text, **given):
    return rf.read_lifetimes(io.StringIO(text), **given)


def failures(header, cells, **given):
    """Whether each cell was read as a failure."""
    data = rf.read_lifetimes(pd.DataFrame({"time": range(1, len(cells) + 1), header: cells}), **given)
    return data.failed[np.argsort(data.lower)].tolist()


@pytest.mark.parametrize(
    ("header", "cells", "given"),
    [
        ("status", ["F", "S"], {}),
        ("Status", [" Failed", "SUSPENDED "], {}),
        ("state", ["failure", "running"], {}),
        ("F/S", ["f", "Right censored"], {}),
        ("event", ["failure", "censored"], {}),
        ("failed", [1, 0], {}),
        ("Failed?", ["Yes", "no"], {}),
        ("event", [True, False], {}),
        ("event", ["1.0", "0.0"], {}),
        ("failed", ["T", "F"], {}),
        ("censored", [0, 1], {}),
        ("censored", ["F", "T"], {}),
        ("Suspended", ["N", "Y"], {}),
        ("status", [1, 0], {"failed": "status"}),
        ("status", [0, 1], {"censored": "status"}),
        ("event", [0, 1], {"censored": "event"}),
        ("Status (1 = failed)", [1, 0], {}),
        ("censored (1=failed, 0=censored)", [1, 0], {}),
        ("status", [2, 1], {"status_values": {1: "censored", 2: "failed"}}),
        ("status", ["F", None], {"status_values": {"": "censored"}}),
        ("result", ["Scrapped", "F"], {"status": "result", "status_values": {"scrapped": True, "F": False}}),
    ],
)
def test_a_failure_then_a_survivor(header, cells, given):
    assert failures(header, cells, **given) == [True, False]


@pytest.mark.parametrize(
    ("header", "cells", "message"),
    [
        ("status", [1, 0], "set failed='status'.*set censored='status'"),
        ("status", [1, 1], "set failed='status'"),
        ("status", [True, False], "set failed='status'"),
        ("status", ["T", "F"], "set failed='status'"),
        ("censor", [1, 0], "set failed='censor'"),
        ("status", [1, 2, 2], "status_values="),
        ("failed", [1, 2, 2], r"holds '2' in 2 rows \(1, 2\).*status_values="),
        ("status", ["F", "S", np.nan], "empty in row 2"),
        ("failed", [1, 0, np.nan], "empty in row 2"),
        ("failed", ["F", "F"], "failed or false"),
        ("failed", ["S", "N"], "status_values="),
        ("status", ["F", "left censored"], "holds 'left censored' in row 1"),
        ("Zustand", ["defekt", "ok"], "no status column among 'Zustand'.*failed=True"),
        ("mode", ["wear", None], "no status column"),
    ],
)
def test_flags_that_could_be_flipped_are_refused(header, cells, message):
    with pytest.raises(rf.DataError, match=message):
        failures(header, cells)


def test_every_row_is_a_failure_only_where_nothing_could_say_otherwise():
    assert "every row is a failure. 3 units, 3 failures" in repr(read("serial,hours,qty\na,5,1\nb,6,2\n"))
    assert read("time,lot\n5,a\n", failed=True).failed.all()


def test_two_status_columns_must_agree():
    assert list(read("time,failed,status,state\n1,1,F,Ohio\n2,0,S,Utah\n").failed) == [True, False]
    text = "time,failed,status\n1,1,F\n2,1,S\n"
    with pytest.raises(rf.DataError, match="'status' contradicts 'failed' in row 3"):
        read(text)
    assert list(read(text, status="status").failed) == [True, False]


def test_a_life_table_counts_failures_and_suspensions():
    found = read("months,failures,suspensions,plant\n1,3,0,a\n2,1,196,a\n").to_frame()
    assert found.to_numpy().tolist() == [[1, True, 3, "a"], [2, True, 1, "a"], [2, False, 196, "a"]]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("age,status\n8,F\nNaN,F\n-3,F\n", "'age' is empty in row 3"),
        ("age,status\n8,F\n-3,F\n", "'age' is negative in row 3. Check for failure dates before the sale date."),
        ("time,status\ninf,S\n", "infinite in row 2"),
        ("lower,upper\n9,4\n", "'upper' is below 'lower' in row 2"),
        ("lower,upper,count\n,,4\n", "both open in row 2"),
        ("time,status,entry\n5,F,7\n", "'entry' is later than 'time' in row 2"),
        ("time,status,qty\n5,F,1.5\n", "'qty' is not a whole number"),
        ("time,status,qty\n5,F,\n", "'qty' is empty in row 2"),
        (
            "hours,cycles,status\n5,6,F\n",
            "Each of 'hours' and 'cycles' could be the time column. Choose one with time=",
        ),
        ("time,lower,upper\n1,0,2\n", "both intervals and 'time'"),
        ("when,status\n5,F\n", "no time column among 'when' and 'status'"),
        ("time (h),entry (days),status\n50,1,F\n", "is in hours, but 'entry .days.' is in days"),
        ("lower,upper,status\n5,,F\n", "open for a failure in row 2"),
        ("lower,upper,status\n5,9,S\n", "survivor's interval in row 2"),
    ],
)
def test_impossible_or_ambiguous_tables(text, message):
    with pytest.raises(rf.DataError, match=message):
        read(text)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"time": "age"}, "no column 'age'"),
        ({"time": "Time (days)"}, "no column"),
        ({"time_unit": "days"}, "not converted"),
        ({"count": "time", "time": "time"}, "cannot be both"),
        ({"time": "time", "cutoff": "2024-01-01"}, "different forms"),
        ({"status_values": {"F": "yes"}}, "'failed' or 'censored'"),
        ({"failed": False}, "names a column"),
        ({"failed": True, "status": "status"}, "names a column"),
    ],
)
def test_arguments_that_cannot_hold(given, message):
    with pytest.raises(rf.DataError, match=message):
        read("Time (hours),status\n5,F\n", **given)


def test_a_named_column_is_not_claimed_by_its_usual_role():
    data = read("hours,age,status\n50,7,F\n", entry="age")
    assert (list(data.lower), list(data.entry)) == ([50], [7])


def test_a_survivor_at_zero_is_accepted_and_failures_at_zero_are_named():
    data = read("time,status\n0,F\n0,F\n14,F\n60,F\n0,S\n")
    assert (list(data.lower), list(data.count)) == ([0, 14, 60, 0], [2, 1, 1, 1])
    with pytest.raises(rf.RelfitError, match=r"2 rows \(2, 3\)"):
        rf.fit(rf.Weibull(), data)


def test_intervals():
    data = read("Lower (years),Upper (years),Qty\n,1,3\n1,2,1\n2,,90\n2,NA,100\n2,inf,6\n1.5,1.5,1\n")
    assert data.to_frame().to_numpy().tolist() == [[1.5, 1.5, 1], [0, 1, 3], [1, 2, 1], [2, np.inf, 196]]
    assert data.time_unit == "years"
    assert list(read("lower,upper,status\n5,5,F\n5,5,S\n").upper) == [5, np.inf]


@pytest.mark.parametrize(
    ("header", "unit"),
    [
        ("time", None),
        ("Cycles", "cycles"),
        ("Age [d]", "days"),
        ("Time (thousand cycles)", "thousand cycles"),
        ("Operating Hours", "hours"),
        ("time_to_failure_hrs", "hours"),
        ("Days in service", "days"),
        ("km", "km"),
    ],
)
def test_the_unit_comes_from_the_header(header, unit):
    assert read(f"{header},status\n5,F\n").time_unit == unit


def test_brackets_need_not_hold_a_unit():
    assert read("Age (at removal),status\n5,F\n", time_unit="h").time_unit == "hours"
    assert read("Age (operating hours),status\n5,F\n", time_unit="hours").time_unit == "hours"
    with pytest.raises(rf.DataError, match="not converted"):
        read("Age (1000 hours),status\n5,F\n", time_unit="hours")


def test_durations_need_a_unit():
    frame = pd.DataFrame({"age": pd.to_timedelta([36], unit="h"), "failed": [1]})
    assert list(rf.read_lifetimes(frame, time_unit="days").lower) == [1.5]
    with pytest.raises(rf.DataError, match="time_unit="):
        rf.read_lifetimes(frame)


def test_causes():
    assert list(read("time,status,Failure mode\n1,F,Wear\n2,F,WEAR\n3,F,NA\n4,S,-\n").cause) == ["Wear", "Wear", "", ""]
    meanings = {"wear": "failed", "surge": "failed"}
    data = read("time,mode\n1,wear\n2,surge\n3,censored\n", status="mode", cause="mode", status_values=meanings)
    assert (list(data.cause), list(data.failed)) == (["wear", "surge", ""], [True, True, False])


@pytest.mark.parametrize(
    ("name", "cells", "expected"),
    [
        ("lot", ["007", "7"], ["007", "7"]),
        ("line", ["007", "7"], ["007", "7"]),
        ("lot", ["1.10", "1.1"], ["1.10", "1.1"]),
        ("part no", ["12E3", "12000"], ["12E3", "12000"]),
        ("code", ["12345678901234567", "12345678901234568"], ["12345678901234567", "12345678901234568"]),
        ("region", ["NA", "EU"], ["NA", "EU"]),
        ("lot", ["3", "12"], [3, 12]),
        ("temp_c", ["-5,5", "85"], [-5.5, 85]),
        ("load", ["0,5", "2"], [0.5, 2]),
    ],
)
def test_other_columns_are_numbers_unless_they_are_labels(name, cells, expected):
    assert list(read(f"time;status;{name}\n1;F;{cells[0]}\n2;F;{cells[1]}\n")[name]) == expected


def test_doubts_about_other_columns_are_stated():
    assert "set decimal=" in repr(read("time;status;load\n1;F;1,234\n"))
    assert "rf.read_repairs" in repr(read("unit,time\na,1\na,5\n"))
    with pytest.warns(rf.RelfitWarning, match="set count='Pump qty'"):
        read("time,status,Pump qty\n1,F,40\n")


def test_an_empty_covariate_is_named_by_the_files_row():
    data = read("time,status,temp_c\n9,F,80\n5,F,n/a\n7,F,60\n")
    with pytest.raises(rf.DataError, match="'temp_c' is empty in row 3"):
        rf.fit(rf.Regression(rf.Weibull(), "temp_c"), data)


def test_every_published_table_of_lifetimes_loads_with_no_options(published):
    tables = {path: frame for path in published.glob("*.csv") if {"status", "lower"} & set(frame := pd.read_csv(path))}
    assert len(tables) >= 18
    for path, frame in tables.items():
        data = rf.read_lifetimes(path)
        count = frame.get("count", pd.Series(1, frame.index))
        failed = frame["status"] == "failed" if "status" in frame else frame["upper"].notna()
        assert (data.count.sum(), data.count[data.failed].sum()) == (count.sum(), count[failed].sum())
        assert data.lower @ data.count == pytest.approx(frame.get("time", frame.get("lower")) @ count)
        assert (data.cause is not None) == ("mode" in frame)
        assert set(data.columns) == set(frame) - {"time", "status", "lower", "upper", "count", "entry", "mode"}
