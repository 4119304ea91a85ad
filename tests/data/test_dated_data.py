"""Data that are read from dates keep them, know which units left service, and can be cut off earlier."""

import io

import numpy as np
import pandas as pd
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

import relfit as rf

AS_OF = {"cutoff": "2024-03-31", "time_unit": "days"}
KINDS = ["lifetimes", "repairs", "usage"]
UNITS = pd.DataFrame(
    {
        "unit": list("abcde"),
        "installed": ["2024-01-01", "2024-01-11", "2024-01-11", "2024-03-01", "2024-04-15"],
        "removed": [None, "2024-02-10", None, "2024-05-01", None],
        "site": list("xxyyy"),
    }
)
FAILURES = pd.DataFrame({"unit": ["a", "c"], "date": ["2024-02-20", "2024-04-10"], "miles": [500, 900]})


def reader(kind):
    return lambda source, **given: getattr(rf, f"read_{kind}")(
        source, **given, **{"cover": None} if kind == "usage" else {}
    )


def text(kind, contents, **given):
    return reader(kind)(io.StringIO(contents), **AS_OF | given)


def on(day):
    return np.datetime64("2024-01-01") + np.timedelta64(day, "D")


def service(data):
    """Each row's date of installation, and whether it left service."""
    return sorted(zip(data._dates.origin.astype("datetime64[D]").astype(str), data._removed, strict=True))


@pytest.fixture(params=KINDS)
def kind(request):
    return request.param


@pytest.fixture
def data(kind):
    return reader(kind)(FAILURES, units=UNITS, **AS_OF)


def test_dates_and_removals_are_kept(data):
    assert service(data) == [("2024-01-01", False), ("2024-01-11", False), ("2024-01-11", True), ("2024-03-01", False)]
    assert data._dates.cutoff == np.datetime64("2024-03-31")
    assert sorted(data._dates.age_at("2024-03-31")) == [30, 80, 80, 90]
    assert (data._dates.date_at(data._dates.age_at("2024-02-29")) == np.datetime64("2024-02-29")).all()
    assert "Left out 1 unit that entered service or observation after the cut-off" in repr(data)


def test_they_survive_subsets(data):
    for part in data.subset(site="x"), data._select("site")["x"]:
        assert service(part) == [("2024-01-01", False), ("2024-01-11", True)]


def test_they_survive_a_file(data, kind):
    again = reader(kind)(io.StringIO(data.to_frame().to_csv(index=False)))
    assert (service(again), again._dates.cutoff, again.time_unit) == (service(data), data._dates.cutoff, "days")
    assert list(again.to_frame()) == list(data.to_frame())
    with pytest.raises(rf.DataError, match="'time_unit' says days, not years"):
        reader(kind)(data.to_frame(), time_unit="years")


def test_they_survive_saving(data, kind, tmp_path):
    model = {
        "lifetimes": rf.Exponential(),
        "repairs": rf.Repairable(rf.Exponential()),
        "usage": rf.usage.UsageRate(rf.Exponential(), exponent=1, median_rate=10, rate_sigma=0.5),
    }[kind]
    rf.save(rf.fit(model, data), tmp_path / "fit.nc")
    opened = rf.load(tmp_path / "fit.nc").data
    assert (service(opened), opened._dates.step) == (service(data), np.timedelta64(1, "D"))
    assert opened._as_of("2024-02-01").to_frame().to_csv() == data._as_of("2024-02-01").to_frame().to_csv()


def test_an_earlier_cut_off_knows_nothing_later(data):
    earlier = data._as_of("2024-02-01")
    assert service(earlier) == [("2024-01-01", False), ("2024-01-11", False), ("2024-01-11", False)]
    assert (list(earlier._counts().values())[:2], earlier._oldest()) == ([3, 0], 31)
    assert list(data._as_of("2024-02-20")._counts().values())[:2] == [3, 1]
    for date, message in (("2024-04-01", "end on 2024-03-31"), ("2023-01-01", "No unit was under observation")):
        with pytest.raises(rf.DataError, match=message):
            data._as_of(date)


def test_undated_data_have_no_earlier_cut_off():
    data = rf.Lifetimes([3, 4])
    assert (data._dates, data._removed.tolist()) == (None, [False, False])
    with pytest.raises(rf.DataError, match="no dates"):
        data._as_of("2024-01-01")


days = st.integers(1, 12)
histories = st.tuples(days, st.none() | days, st.lists(st.tuples(days, st.integers(0, 3)), max_size=2))


@pytest.mark.parametrize("kind", ["lifetimes", *(pytest.param(kind, marks=pytest.mark.slow) for kind in KINDS[1:])])
@settings(max_examples=10)
@given(st.lists(histories, min_size=2, max_size=5), st.integers(1, 30))
def test_cutting_off_later_agrees_with_counting_by_hand_and_with_reading(kind, fleet, day):
    units, failures, running, known = [], [("first", on(40), on(40), 1)], 1, 0
    units.append(("first", on(0), None))
    for name, (start, spare, gaps) in enumerate(fleet):
        now, reported = start, 0
        for gap, delay in gaps[: 1 if kind == "lifetimes" else None]:
            now += gap
            failures.append((name, on(now), on(now + delay), now))
            reported += now + delay <= day
        gone = spare is not None and not (kind == "lifetimes" and gaps)
        units.append((name, on(start), on(now + 3 + spare) if gone else None))
        running += start <= day and not (gone and now + 3 + spare <= day) and not (kind == "lifetimes" and reported)
        known += reported
    assume(len(failures) > 1)
    tables = {
        "source": pd.DataFrame(failures, columns=["unit", "date", "seen", "miles"]),
        "units": pd.DataFrame(units, columns=["unit", "installed", "removed"]),
    }
    read, whole = (reader(kind)(**tables, reported="seen", cutoff=on(d), time_unit="months") for d in (day, 60))
    for data in read, whole._as_of(on(day)):
        assert data._row_counts()[~data._removed & (~data.failed if kind == "lifetimes" else True)].sum() == running
        assert list(data._counts().values())[1] == known
    ages = [set(zip(frame["unit"], frame["time"], strict=True)) for frame in (read.to_frame(), data.to_frame())]
    assert ages[0] == ages[1]


def test_a_record_that_ends_early_has_left_service_unless_it_is_said_to_run():
    rows = ["2024-01-11,S", "2024-01-21,running", "2024-03-31,S", "2024-03-31,retired", "2024-06-01,retired", ",S"]
    data = text("lifetimes", "start,end,status\n" + "".join(f"2024-01-01,{row}\n" for row in rows))
    found = list(zip(data.lower, data._removed, data.count, strict=True))
    assert found == [(10, True, 1), (20, False, 1), (90, False, 3), (90, True, 1)]
    assert "2 units left service without failing" in repr(data)
    with pytest.warns(rf.RelfitWarning, match="no date of removal for 1 unit said to have left service, in row 2"):
        text("lifetimes", "start,end,status\n2024-01-01,,retired\n")


def test_one_table_may_have_dates_of_failure_and_of_removal():
    data = text("lifetimes", "sold,failed,removed\n2024-01-01,2024-01-06,2024-01-08\n2024-01-01,,2024-01-11\n")
    assert (data.lower.tolist(), data._removed.tolist()) == ([5, 10], [False, True])


def test_a_dated_log_ends_units_that_left_but_not_those_whose_record_stops_at_an_event():
    log = "unit,installed,date,event\na,2024-01-01,2024-01-06,failure\nb,2024-01-01,2024-01-09,end\n"
    assert text("repairs", log)._removed.tolist() == [False, True]
    assert text("repairs", log, end="last_event")._removed.tolist() == [False, True]


@pytest.mark.parametrize(
    ("kind", "contents", "options"),
    [
        ("lifetimes", "hours,status\n5,failed\n9,Retired\n9,running\n", {}),
        ("lifetimes", "hours,status\n5,1\n9,3\n9,2\n", {"status_values": {1: "failed", 2: "censored", 3: "removed"}}),
        ("lifetimes", "hours,failed,retired\n5,1,yes\n9,0,yes\n9,0,no\n", {}),
        ("repairs", "unit,hours,event\na,5,failure\na,9,removed\nb,9,end\n", {}),
        ("usage", "unit,hours,miles,event\na,5,70,claim\na,9,,removed\nb,9,,end\n", {}),
    ],
)
def test_undated_data_can_say_that_a_unit_left_service(kind, contents, options):
    data = reader(kind)(io.StringIO(contents), **options)
    for each in data, reader(kind)(data.to_frame()):
        assert (each._dates, each._removed.sum()) == (None, 1)


def test_units_installed_after_the_cut_off_are_left_out_by_row(kind):
    data = text(kind, "unit,sold,failure date,miles\na,2024-01-01,,\nb,2024-04-01,2024-04-09,50\n")
    assert data._counts()["units"] == 1
    assert "after the cut-off, in row 3" in repr(data)


@pytest.mark.parametrize("laid", [["1889-01-01", "1900-01-01"], [1889, 1900]])
def test_pipes_may_be_older_than_1901(laid):
    pipes = pd.DataFrame({"unit": ["a", "b"], "laid": laid})
    breaks = pd.DataFrame({"unit": ["a"], "date": ["2001-02-03"]})
    data = rf.read_repairs(breaks, units=pipes, entry="1997-01-01", cutoff="2010-01-01", time_unit="years")
    assert (data.start, data.end) == (pytest.approx([108, 97], abs=0.01), pytest.approx([121, 110], abs=0.01))


@pytest.mark.parametrize("zero", ["1900-01-01", "1899-12-30", "1753-01-01", "0001-01-01"])
def test_a_programs_zero_date_is_still_refused(zero):
    with pytest.raises(rf.DataError, match=r"in row 2\. That is a placeholder"):
        text("lifetimes", f"sold,failed\n{zero},\n2020-01-01,\n")


@pytest.mark.parametrize("kind", ["lifetimes", "repairs"])
def test_a_failure_on_the_first_day_of_observation_counts(kind):
    data = text(kind, "unit,installed,failure date,entry\na,2023-12-22,2024-01-01,2024-01-01\nb,2024-01-01,,\n")
    assert data.to_frame()["time"][0] == 10.5
    assert "placed at noon, in row 2" in repr(data)


def test_a_repair_on_the_day_of_installation_can_be_fitted():
    data = text("repairs", "installed,date\n2024-01-01,2024-01-01\n2024-01-01,2024-01-31\n")
    shape = 2 / np.log(90 / np.array([0.5, 30])).sum()
    assert rf.fit(rf.Repairable(rf.Weibull()), data).params["shape"] == pytest.approx(shape, rel=1e-5)


@pytest.mark.parametrize("start", ["2024-01-01", pd.Timestamp("2024-01-01")])
def test_one_start_date_serves_all_units(kind, start):
    data = text(kind, "unit,failure date,miles\na,2024-01-11,50\nb,,\n", start=start)
    assert (sorted(set(data.to_frame()["time"])), data._counts()["units"]) == ([10, 90], 2)


@pytest.mark.parametrize("cell", ["-20", "goodwill"])
def test_an_odd_cost_stops_only_a_question_about_costs(cell):
    log = f"unit,hours,cost,end\na,5,{cell},9\na,7,30,9\n"
    fit = rf.fit(rf.Repairable(rf.Exponential()), rf.read_repairs(io.StringIO(log)))
    assert fit.params["rate"] == pytest.approx(2 / 9)
    with pytest.raises(rf.RelfitError, match="'cost'"):
        rf.warranty.cost(fit, rf.warranty.FreeRepair(5, cost="observed"))
    with pytest.raises(rf.DataError, match=r"'cost' is .* in row 2"):
        rf.read_repairs(io.StringIO(log), cost="cost")
