"""Dates in the usual spellings, and lifetimes from them."""

import datetime
import io

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import relfit as rf
from relfit.data.tables.dates import parse_header_dates
from relfit.data.tables.table import read_table

DAYS = {"cutoff": "2024-03-31", "time_unit": "days"}


def dates(*cells, **options):
    return read_table(pd.DataFrame({"day": cells}), **options).dates("day")


def read(text, **given):
    return rf.read_lifetimes(io.StringIO(text), **(DAYS | given))


@pytest.mark.parametrize(
    "cell",
    [
        *("2024-03-15", "2024/3/15", "2024.03.15", "20240315", "15/03/2024", "3/15/2024", "15.3.2024", "15-03-2024"),
        *("15/03/24", "15-Mar-24", "15MAR2024", "March 15th, 2024", "Fri, 15 March 2024", "15. März 2024"),
        *("15 mars 2024", "2024年3月15日", "2024-03-15T00:00:00Z", "2024-03-15 02:00+02:00", "3/15/2024 12:00:00 AM"),
        *("45366", 45366, 45366.0, 20240315, datetime.date(2024, 3, 15), pd.Period("2024-03-15")),
        *(pd.Timestamp("2024-03-15"), pd.Timestamp("2024-03-15 01:00+01:00")),
    ],
    ids=repr,
)
def test_spellings_of_one_day(cell):
    assert dates(cell)[0] == np.datetime64("2024-03-15")


@pytest.mark.parametrize("cell", ["2024-03-15 18:00", "15.03.2024 18:00:00", "Mar 15, 2024 6:00 PM", 45366.75])
def test_the_time_of_day_is_kept(cell):
    assert dates(cell)[0] == np.datetime64("2024-03-15T18")


@given(
    st.lists(st.dates(datetime.date(1970, 1, 1), datetime.date(2060, 1, 1)), min_size=1, max_size=4),
    st.sampled_from(["%d/%m/%Y", "%m/%d/%Y", "%d/%m/%y", "%m-%d-%y", "%y-%m-%d", "%d.%m.%Y", "%d-%b-%y", "%Y%m%d"]),
)
def test_a_date_is_right_or_refused(days, spelling):
    try:
        found = dates(*(day.strftime(spelling) for day in days))
    except rf.DataError as error:
        assert "date_order=" in str(error)
    else:
        assert list(found.astype("datetime64[D]").tolist()) == days


def test_day_or_month_first():
    with pytest.raises(rf.DataError, match="'01/02/2024' in row 0, which could be day first or month first"):
        dates("01/02/2024", "03/04/2024")
    assert dates("01/02/2024", date_order="dmy")[0] == dates("01/02/2024", "13/02/2024")[0] == np.datetime64("2024-02")
    assert (
        dates("01/02/2024", date_order="mdy")[0] == dates("01/02/2024", "02/13/2024")[0] == np.datetime64("2024-01-02")
    )


def test_another_column_can_settle_the_order():
    data = read("sold,failed\n01/02/2024,25/02/2024\n")
    assert list(data.lower) == [24]
    assert "day first" in repr(data)


@pytest.mark.parametrize("cell", ["2023-02-29", "31/04/2024", "soon", "1370", "1900-01-01", "0000-00-00", "02/13/2024"])
def test_what_is_no_date_is_refused(cell):
    with pytest.raises(rf.DataError, match="in row 2"):
        dates("13/02/2024", "14/02/2024", cell)


def test_months_in_headers():
    found = parse_header_dates(["shipped", "12", "Jan 2024", "2024-02", "Mar-24", "04/2024", "05.2024"])
    assert [str(month) for month in found.astype("datetime64[M]")] == ["NaT"] * 2 + [f"2024-0{m}" for m in range(1, 6)]


def test_a_failure_after_the_cutoff_is_a_survivor():
    data = read("sold,failed\n2024-01-10,2024-05-02\n")
    assert (list(data.lower), list(data.failed), data.time_unit) == ([81], [False], "days")
    assert "count as survivors, in row 2" in repr(data)


@pytest.mark.parametrize(
    ("unit", "age"), [("hours", 81 * 24), ("weeks", 81 / 7), ("months", 81 / 30.4375), ("yr", 81 / 365.25)]
)
def test_ages_are_in_the_unit_asked_for(unit, age):
    assert read("Sale date,Failure date\n2024-01-10,\n", time_unit=unit).lower == pytest.approx([age])


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"cutoff": None}, "need cutoff="),
        ({"cutoff": "03/04/2024"}, "year first"),
        ({"cutoff": "today"}, "must be a date"),
        ({"cutoff": 45000}, "must be a date"),
        ({"time_unit": None}, "need time_unit="),
        ({"time_unit": "cycles"}, "not 'cycles'"),
        ({"cutoff": "2024-01-01"}, "'sold' is after the cut-off 2024-01-01 in row 2"),
        ({"start": "failed", "end": "sold"}, "'sold' is before 'failed' in row 2"),
        ({"time": "sold"}, "different forms"),
        ({"time": "sold", "cutoff": None}, "holds dates, not ages"),
    ],
)
def test_cutoff_and_unit_are_explicit(given, message):
    with pytest.raises(rf.DataError, match=message):
        read("sold,failed\n2024-01-10,2024-02-02\n", **given)


def test_serial_days_and_typed_dates():
    assert list(read("sold,failed\n45301,45311\n45301,\n").lower) == [10, 81]
    frame = pd.DataFrame({"sold": pd.to_datetime(["2024-01-10"] * 2), "failed": pd.to_datetime(["2024-01-20", None])})
    assert list(rf.read_lifetimes(frame, cutoff=datetime.date(2024, 3, 31), time_unit="days").lower) == [10, 81]


def test_with_a_status_an_end_may_be_a_removal():
    text = (
        "start,end,status\n2024-01-10,2024-01-20,F\n2024-01-10,2024-01-30,S\n2024-01-10,,S\n2024-01-10,9999-12-31,S\n"
    )
    found = read(text).to_frame()[["time", "failed", "count"]]
    assert found.to_numpy().tolist() == [[10, True, 1], [20, False, 1], [81, False, 2]]
    with pytest.raises(rf.DataError, match="'end' is empty for a failure in row 2"):
        read("start,end,status\n2024-01-10,,F\n")
    with pytest.raises(rf.DataError, match="Nothing says why units ended"):
        read("start,end\n2024-01-10,2024-01-20\n")


def test_a_flag_called_failed_is_not_the_failure_date():
    data = read("sold,failed,end\n2024-01-10,1,2024-01-20\n2024-01-10,0,2024-01-30\n")
    assert list(data.upper) == [10, np.inf]


def test_a_claim_counts_once_it_is_reported():
    text = "sold,claim_date,seen\n2024-01-10,2024-01-20,2024-01-23\n2024-01-10,2024-03-30,2024-04-02\n"
    data = read(text, reported="seen")
    np.testing.assert_array_equal(data.lower, [10, 81])
    np.testing.assert_array_equal(data["delay"], [3, np.nan])
    np.testing.assert_array_equal(data["current_age"], [81, 81])


def test_records_that_began_on_a_date():
    data = read("installed,failed,entry date\n2023-12-22,,2024-01-01\n2024-01-10,,2024-01-01\n")
    assert (list(data.lower), list(data.entry)) == ([81, 100], [0, 10])


def test_ages_from_dates_match_a_published_column_of_days(published):
    claims = pd.read_csv(published / "vehicle_field_illustrative.csv").dropna(
        subset=["registration_date", "repair_date"]
    )
    data = rf.read_lifetimes(claims, cutoff="2020-01-01", time_unit="days")
    assert data.count.sum() == len(claims)
    np.testing.assert_array_equal(data.lower, data["time"])
