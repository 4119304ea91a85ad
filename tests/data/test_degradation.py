"""Reading degradation data."""

import numpy as np
import pandas as pd
import pytest

import relfit as rf

READINGS = pd.DataFrame({"unit": list("aaabb"), "time": [0, 2, 5, 0, 3], "value": [1.0, 1.5, 2.5, 1.0, 2.0]})
ENDS = pd.DataFrame({"unit": ["a", "b"], "time": [6, 4], "failed": [1, 0], "cause": ["wear", None]})
SHOCKS = pd.DataFrame({"unit": ["a", "b"], "time": [1, 3.5]})
WHOLE = rf.read_degradation(READINGS, units=ENDS, shocks=SHOCKS)


def same(data, other):
    pd.testing.assert_frame_equal(data.to_frame(), other.to_frame())


def test_rows_may_come_in_any_order():
    data = rf.read_degradation(READINGS.iloc[[2, 4, 0, 3, 1]])
    same(data, rf.read_degradation(READINGS))
    assert data.age.tolist() == [5, 3] and not data.failed.any()


def test_one_table_says_what_three_do(tmp_path):
    assert WHOLE._counts() == {"units": 2, "readings": 5, "shocks": 2, "failures": 1, "survivors": 1}
    WHOLE.to_frame().to_csv(tmp_path / "wear.csv", index=False)
    same(rf.read_degradation(tmp_path / "wear.csv"), WHOLE)
    same(type(WHOLE)._from_state(WHOLE._state()), WHOLE)


def test_a_log_of_shocks_brings_its_own_ends():
    log = rf.read_shocks(SHOCKS, units=ENDS.drop(columns="cause"))
    same(
        rf.read_degradation(READINGS, shocks=log), rf.read_degradation(READINGS, units=ENDS.iloc[:, :3], shocks=SHOCKS)
    )


def test_a_shared_log_reaches_each_unit_from_its_start():
    events = [(None, 1, "shock"), (None, 11, "shock"), (None, 20, "end"), ("b", 10, "start"), ("a", 6, "end")]
    frame = pd.concat(
        [READINGS.assign(time=[0, 2, 5, 10, 13]), pd.DataFrame(events, columns=["unit", "time", "event"])]
    )
    data = rf.read_degradation(frame)
    assert data.age.tolist() == [6, 3]
    assert (data._shock_owner.tolist(), data._shock_time.tolist()) == ([0, 1], [1, 1])
    same(rf.read_degradation(data.to_frame()), data)


@pytest.mark.parametrize(
    "status",
    [
        {"failed": [0, 0, 1, 0, 0]},
        {"failed": [1, 1, 1, 0, 0]},
        {"censored": [1, 1, 0, 1, 1]},
        {"status": ["running", "running", "failed", "running", "running"]},
        {"event": ["reading", "reading", "failure", "reading", "end"]},
        {"event": [None, None, "failure", None, None]},
    ],
)
def test_ways_to_mark_a_failure_at_the_last_reading(status):
    data = rf.read_degradation(READINGS.assign(**status))
    assert (data.failed.tolist(), data.age.tolist(), data._counts()["readings"]) == ([True, False], [5, 3], 5)


def test_headers_are_mapped_and_give_the_time_unit():
    frame = READINGS.set_axis(["Pump", "Run (h)", "Depth"], axis=1)
    data = rf.read_degradation(frame, unit="Pump", time="Run (h)", value="Depth")
    assert data.time_unit == "hours"
    same(data, rf.read_degradation(READINGS))


def test_dates_count_from_each_units_start():
    born = pd.to_datetime(["2024-01-01"] * 3 + ["2024-03-01"] * 2)
    dated = READINGS.assign(time=born + pd.to_timedelta(READINGS["time"], "D"), fitted=born)
    same(rf.read_degradation(dated, start="fitted", time_unit="days"), rf.read_degradation(READINGS))
    with pytest.raises(rf.DataError, match="need start="):
        rf.read_degradation(dated)


def test_other_columns_stay_available():
    loads = pd.DataFrame({"unit": ["b", "a"], "load": [20, 10]})
    data = rf.read_degradation(READINGS.assign(lot=list("xxxyy"), weather=[1, 2, 3, 4, 4]), units=loads)
    assert (data["load"].tolist(), data["lot"].tolist(), data["weather"].tolist()) == (
        [10, 20],
        ["x", "y"],
        [1, 2, 3, 4, 4],
    )
    assert data._select("lot")["y"].to_frame()["value"].tolist() == [1, 2]
    with pytest.raises(rf.DataError, match="'weather' changes within unit a"):
        rf.fit(rf.Regression(rf.degradation.Wiener(), "weather"), data)


@pytest.mark.parametrize(
    ("frame", "options", "message"),
    [
        (READINGS.assign(value=[1, np.nan, 2, 1, 2]), {}, "'value' is empty in row 1"),
        (READINGS.assign(value=[1, "x", 2, 1, 2]), {}, "'value' is not a number in row 1"),
        (READINGS.assign(time=[0, 2, 2, 0, 3]), {}, "repeats the time of a unit's reading in row 2"),
        (READINGS.assign(time=[0, -2, 5, 0, 3]), {}, "'time' is negative in row 1"),
        (READINGS.assign(unit=["a", None, "a", "b", "b"]), {}, "'unit' is empty in row 1"),
        (READINGS.drop(columns="unit"), {}, "name their column with unit="),
        (READINGS.rename(columns={"value": "depth"}), {}, "Name it with value="),
        (READINGS.assign(failed=[0, 1, 1, 0, 0]), {}, "after the unit's failure or end in row 2"),
        (READINGS.assign(failed=[0, 1, 0, 0, 0]), {}, "after the unit's failure or end in row 2"),
        (READINGS.assign(status=[0, 0, 1, 0, 0]), {}, "Programs disagree"),
        (READINGS.assign(event=["reading"] * 4 + ["repair"]), {}, "holds 'repair' in row 4"),
        (READINGS.assign(event=["reading"] * 4 + ["shock"]), {}, "goes with a shock"),
        (READINGS, {"cause": "why"}, "no column 'why'"),
        (READINGS, {"units": ENDS.assign(time=[4, 4])}, "after the unit's failure or end in row 2"),
        (READINGS, {"units": ENDS.drop(columns="failed")}, "does not say which failed"),
        (READINGS, {"units": pd.concat([ENDS, ENDS.assign(time=9)])}, "second, different failure or end"),
        (READINGS, {"units": pd.DataFrame({"unit": ["c"], "load": 1})}, "has no readings and no time"),
        (READINGS, {"shocks": SHOCKS}, "in row 1 of the shocks. Add an 'end'"),
        (READINGS.rename(columns={"time": "days"}), {"units": ENDS.rename(columns={"time": "hours"})}, "one unit"),
    ],
)
def test_bad_input_is_named(frame, options, message):
    with pytest.raises(rf.DataError, match=message):
        rf.read_degradation(frame, **options)
