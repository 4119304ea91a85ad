import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import relfit as rf

LOG = pd.DataFrame(
    {
        "unit": ["007", "007", "007", "007", "b", "c"],
        "time": [9, 4, 4, 12, 7, 8],
        "event": ["Failure", "PM", "failure", "end", "end", "end"],
        "count": [1, 1, 1, 1, 30, 1],
        "type": ["major", None, "minor", None, None, None],
        "cost": [50, 5, 10, None, None, None],
        "site": ["x", None, "x", "x", "y", "y"],
        "crew": ["p", "q", "q", None, None, None],
    }
)


def test_a_log_is_sorted_with_a_failure_ahead_of_a_service(tmp_path):
    LOG.to_csv(tmp_path / "log.csv", index=False)
    data = rf.read_repairs(tmp_path / "log.csv")
    assert "32 units, 2 failures, 1 service" in repr(data)
    assert data.to_frame()["event"].tolist() == ["failure", "pm", "failure", "end", "end", "end"]
    assert (data.unit.tolist(), data["site"].tolist()) == (["007", "b", "c"], ["x", "y", "y"])
    assert rf.read_repairs(data.to_frame()).to_frame().equals(data.to_frame())
    with pytest.raises(rf.DataError, match="changes within a unit"):
        data["crew"]


def test_a_fit_keeps_every_column_when_saved(tmp_path):
    fit = rf.fit(rf.Repairable(rf.Exponential()), rf.read_repairs(LOG))
    rf.save(fit, tmp_path / "fit.nc")
    assert rf.load(tmp_path / "fit.nc").data.to_frame().to_csv() == fit.data.to_frame().to_csv()


def test_parts_of_a_fleet_fit_apart():
    model = rf.Repairable(rf.Exponential())
    parts = rf.read_repairs(LOG)._select("site")
    assert rf.fit(model, parts["x"]).params["rate"] == pytest.approx(2 / 12)
    assert parts["y"].count.tolist() == [30, 1]


def test_a_missing_end_says_how_to_give_one():
    log = pd.DataFrame({"unit": [1, 1, 2], "time": [4, 9, 6]})
    with pytest.raises(rf.DataError, match=r"no end of observation for 2 units \(1, 2\).*end='last_event'"):
        rf.read_repairs(log)
    assert rf.read_repairs(log, end="last_event").end.tolist() == [9, 6]
    assert rf.read_repairs(log, end=10).end.tolist() == [10, 10]
    assert rf.read_repairs(log.assign(seen=[11, 11, 7]), end="seen").end.tolist() == [11, 7]


def test_a_unit_without_failures_beside_a_column_of_ends():
    data = rf.read_repairs(pd.DataFrame({"unit": [1, 2], "time": [4, None], "end": [9, 6]}))
    assert "2 units, 1 failure" in repr(data)


def test_flags_must_be_named_for_their_meaning():
    log = pd.DataFrame({"time": [4, 9], "status": [1, 0]})
    with pytest.raises(rf.DataError, match="failed="):
        rf.read_repairs(log)
    assert rf.read_repairs(log, failed="status").end.tolist() == [9]


def test_a_start_may_be_a_row_or_a_column():
    rows, column = rf.Repairs(time=[2, 5, 9], event=["start", "failure", "end"]), rf.Repairs(time=[5], start=2, end=9)
    assert rows.to_frame().equals(column.to_frame())


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"time": [3, -1], "end": 9}, "negative in row 1"),
        ({"time": [3, np.nan], "event": ["failure", "failure"], "end": 9}, "empty in row 1"),
        ({"time": [3, np.nan], "end": 9}, "empty in row 1"),
        ({"time": [3, 12], "end": 9}, "after the unit's end in row 1"),
        ({"time": [3, 4], "event": ["end", "end"]}, "one end"),
        ({"time": [3, 4], "event": ["failure", "broken"], "end": 9}, "'broken'"),
        ({"time": [3, 9], "event": ["failure", "end"], "end": 8}, "disagrees"),
        ({"time": [3, 9], "event": ["failure", "end"], "end": "last_event"}, "already has an end"),
        ({"time": [3], "start": 5, "end": 9}, "known_history=True"),
        ({"time": [3], "event": "end", "start": 5}, "start is after the end"),
        ({"time": [3, 4], "count": [2, 1], "end": 9}, "failures="),
        ({"time": [3], "count": 0.5, "end": 9}, "whole number"),
        ({"time": [3], "cost": -1, "end": 9}, "negative"),
        ({"time": [3, 6], "since": [0, 2], "end": 9}, "overlaps"),
        ({"time": [3], "since": [4], "end": 9}, "is after"),
    ],
)
def test_impossible_logs_are_refused(arguments, words):
    with pytest.raises(rf.DataError, match=words):
        rf.Repairs(**arguments)


units = st.tuples(st.integers(0, 3), st.integers(4, 9), st.integers(1, 3), st.lists(st.integers(1, 9), max_size=4))


@given(st.lists(units, min_size=10, max_size=14))
def test_the_mean_cumulative_function_matches_its_definition(fleet):
    rows, grid = [], np.arange(1, 10)
    jumps, watched = np.zeros((2, len(fleet), 9))
    for i, (start, end, count, ages) in enumerate(fleet):
        ages = [age for age in ages if start < age <= end]
        rows += [(i, age, "failure", start, count, age) for age in ages] + [(i, end, "end", start, count, None)]
        np.add.at(jumps[i], np.array(ages, int) - 1, ages)
        watched[i] = (start < grid) & (grid <= end)
    count = np.array([unit[2] for unit in fleet])
    at_risk = np.maximum(count @ watched, 1)
    steps = count @ jumps / at_risk
    variance = count @ np.cumsum(watched * (jumps - steps) / at_risk, axis=1) ** 2
    data = rf.read_repairs(pd.DataFrame(rows, columns=["unit", "time", "event", "start", "count", "cost"]))
    table = rf.repair.mean_cumulative(data, cost=True)
    at = table.index.to_numpy(int) - 1
    assert table["estimate"].to_numpy() == pytest.approx(steps.cumsum()[at])
    assert table["standard_error"].to_numpy() ** 2 == pytest.approx(variance[at], abs=1e-9)


def test_the_band_is_robust_to_frailty():
    model = rf.Frailty(rf.Repairable(rf.Exponential(rate=1)), law=rf.frailty.Gamma(variance=0.5))
    last = rf.repair.mean_cumulative(rf.simulate(model, 3000, end=4, seed=0)).iloc[-1]
    assert last["standard_error"] == pytest.approx(np.sqrt((4 + 0.5 * 16) / 3000), rel=0.1)


def test_one_unit_and_unwatched_ages_are_flagged():
    table = rf.repair.mean_cumulative(rf.Repairs(time=[6, 7, 8, 9], start=5, end=10))
    assert table["standard_error"].iloc[-1] == pytest.approx(2)
    assert {found.code for found in table.attrs["diagnostics"]} == {"rough_intervals", "empty_risk_set"}


def test_laplace_leaves_out_the_failure_that_ends_a_record():
    found = rf.repair.trend_test(rf.Repairs(time=[10, 40, 70], end="last_event"))
    assert (found.statistic, found.failures) == (pytest.approx((25 - 35) / (70 / np.sqrt(24))), 2)


@pytest.mark.parametrize(("method", "shape"), [("laplace", 1), ("lewis_robinson", 0.7), ("lewis_robinson", 2)])
def test_the_trend_statistic_is_standard_normal_without_a_trend(method, shape):
    gaps = np.random.default_rng(0).weibull(shape, (200, 80))
    found = [
        rf.repair.trend_test(rf.Repairs(time=own.cumsum(), end="last_event"), method=method).statistic for own in gaps
    ]
    assert (np.mean(found), np.std(found)) == (pytest.approx(0, abs=0.25), pytest.approx(1, abs=0.17))


DATED = pd.DataFrame(
    {
        "unit": ["a", "a", "a", "b", "c", "d", "d"],
        "installed": ["2024-01-10", None, None, "2024-03-01", "2024-02-01", "2024-01-01", "2024-01-01"],
        "date": ["2024-01-20", "2024-02-09", "2024-05-02", None, "2024-04-05", "2024-01-06", "2024-01-31"],
        "event": ["failure", "pm", "failure", None, "failure", "failure", "end"],
        "site": ["x", "x", "x", "y", "y", "z", "z"],
    }
)
AS_OF = {"cutoff": "2024-03-31", "time_unit": "days"}


def test_dates_become_ages_at_the_cut_off():
    data = rf.read_repairs(DATED, **AS_OF)
    assert data.end.tolist() == [81, 30, 59, 30]
    assert not data.start.any()
    events = data.to_frame().query("event != 'end'")
    assert events[["unit", "time", "event"]].to_numpy().tolist() == [
        ["a", 10, "failure"],
        ["a", 30, "pm"],
        ["d", 5, "failure"],
    ]
    assert data.columns.to_dict("list") == {"site": ["x", "y", "y", "z"]}
    assert data.time_unit == "days"
    assert "left out, in 2 rows" in repr(data)


def test_a_dated_log_needs_no_event_column():
    log = DATED.drop(columns="event").iloc[:5].assign(removed=[None, None, None, "2024-03-08", None])
    data = rf.read_repairs(log, **AS_OF | {"time_unit": "weeks"})
    assert data.end == pytest.approx([81 / 7, 1, 59 / 7])
    assert data._failures().tolist() == [2, 0, 0]
    assert rf.read_repairs(log.iloc[:2], end="last_event", **AS_OF).end.tolist() == [30]


def test_a_dated_count_that_spans_the_cut_off_ends_the_record_where_it_begins():
    log = {"sold": "2024-01-01", "since": ["2024-01-01", "2024-03-01"], "date": ["2024-03-01", "2024-05-01"]}
    data = rf.read_repairs(pd.DataFrame(log | {"failures": [2, 3]}), **AS_OF)
    assert (data.end.tolist(), data._failures().tolist()) == ([60], [2])


@pytest.mark.parametrize(
    ("log", "options", "message"),
    [
        (DATED, {"time_unit": "days"}, "need cutoff="),
        (DATED, {"cutoff": "2024-03-31"}, "need time_unit="),
        (DATED, AS_OF | {"end": 50}, "not at an age"),
        (DATED, AS_OF | {"cutoff": "2023-12-15"}, "'installed' is after the cut-off"),
        (DATED.drop(columns="installed"), AS_OF, "start="),
        (DATED.replace("2024-01-20", "2024-01-02"), AS_OF, "'date' is before 'installed' in row 0"),
        (DATED.replace("2024-01-06", "2024-02-06"), AS_OF, "after the unit's end in row 5"),
        (DATED.replace({"2024-04-05": None}), AS_OF, "'date' is empty in row 4"),
        (LOG.assign(start=0), AS_OF, "cutoff= is for a log of dates"),
    ],
)
def test_bad_dated_logs_are_refused(log, options, message):
    with pytest.raises(rf.DataError, match=message):
        rf.read_repairs(log, **options)


@pytest.mark.filterwarnings("error")
def test_a_column_named_like_a_role_survives_to_frame():
    data = rf.Repairs(time=[1, 2], end=3, columns={"event": ["p", "q"], "site": ["x", "x"]})
    assert list(data.to_frame()) == ["unit", "time", "event", "site", "event_column"]


@pytest.mark.parametrize(
    ("heading", "cells", "failures"),
    [
        ("Event", [1, 1, 0], 2),
        ("censored", [0, 0, 1], 2),
        ("type", ["CM", "PM", "end"], 1),
        ("Event type", ["failure", "service", "end"], 1),
    ],
)
def test_the_kind_of_row_is_found_under_other_headings(heading, cells, failures):
    data = rf.read_repairs(pd.DataFrame({"time": [3, 10, 25], heading: cells}))
    assert (data.end.tolist(), data._failures().tolist()) == ([25], [failures])


def test_a_bare_status_flag_and_services_among_repair_types_are_refused():
    with pytest.raises(rf.DataError, match="failed="):
        rf.read_repairs(pd.DataFrame({"time": [3, 10, 25], "status": [1, 1, 0]}))
    with pytest.raises(rf.DataError, match="'type' holds 'major'"):
        rf.read_repairs(pd.DataFrame({"time": [3, 10], "type": ["major", "PM"]}), end=25)
