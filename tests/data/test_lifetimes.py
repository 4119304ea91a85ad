"""The container of lifetimes."""

import collections

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import relfit as rf

ROWS = st.lists(
    st.tuples(
        st.sampled_from([2.0, 2.5, 7.0]),
        st.sampled_from([0.0, 1.0, np.inf]),
        st.integers(1, 5),
        st.sampled_from([0.0, 1.0]),
        st.sampled_from(["007", "7", "b"]),
    ),
    min_size=1,
    max_size=12,
)


def build(rows):
    lower, width, count, entry, lot = map(np.array, zip(*rows, strict=True))
    return rf.Lifetimes(lower=lower, upper=lower + width, count=count, entry=entry, columns={"lot": lot})


@given(ROWS)
def test_collapsing_keeps_every_unit(rows):
    data, expected = build(rows), collections.Counter()
    for lower, width, count, entry, lot in rows:
        expected[lower, lower + width, entry, lot] += count
    keys = list(zip(data.lower, data.upper, data.entry, data["lot"], strict=True))
    assert len(keys) == len(expected)
    assert dict(zip(keys, data.count, strict=True)) == expected


@given(ROWS)
def test_order_does_not_matter_and_saving_changes_nothing(rows):
    data = build(rows)
    assert data._matches(build(rows[::-1]))
    assert data._matches(rf.Lifetimes._from_state(data._state()))


@given(ROWS)
def test_the_reader_accepts_the_frame(rows):
    data = build(rows)
    again = rf.read_lifetimes(data.to_frame())
    assert again.to_frame().astype(str).equals(data.to_frame().astype(str))


@given(st.lists(st.tuples(st.integers(1, 4), st.booleans()), min_size=1, max_size=20))
def test_the_quick_path_agrees_with_the_general_one(rows):
    time, failed = zip(*rows, strict=True)
    assert rf.Lifetimes(time, failed)._matches(rf.Lifetimes(time, failed, count=1))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"time": [8, np.nan, -3]}, "'time' is empty in row 1"),
        ({"time": [8, -3]}, "'time' is negative in row 1"),
        ({"time": np.ma.array([8, 9], mask=[0, 1])}, "'time' is empty in row 1"),
        ({"time": pd.Series([8, -3], index=["a", "b"])}, "row b"),
        ({"time": [8, "x"]}, "not a number in row 1"),
        ({"time": [True, False]}, "bool"),
        ({"time": pd.to_timedelta([1], unit="D")}, "plain numbers"),
        ({"time": []}, "no rows"),
        ({"time": [[1, 2], [3, 4]]}, "flat"),
        ({"time": [1, 2], "failed": [True]}, "one length"),
        ({"time": [1, 2, 3], "failed": [1, 2, 2]}, "holds '2'"),
        ({"time": [1, 2, 3], "failed": ["F", "S", np.nan]}, "'failed' is empty in row 2"),
        ({"time": [1, 2], "failed": ["F", "S"]}, "Give True or 1"),
        ({"time": [1], "count": [0.5]}, "whole number"),
        ({"time": [1], "count": [0]}, "no units"),
        ({"time": [5], "entry": [7]}, "'entry' is later than 'time'"),
        ({"time": [5], "entry": [5]}, "equals the age at failure"),
        ({"lower": [9], "upper": [4]}, "'upper' is below 'lower'"),
        ({"lower": [1]}, "both lower= and upper="),
        ({"time": [1], "lower": [1], "upper": [2]}, "either"),
        ({"time": [1, 2], "columns": {"lot": ["a"]}}, "1 rows"),
        ({"time": [1, 2], "columns": {"lot": "a"}}, "dict of lists"),
        ({"time": [1], "columns": pd.DataFrame([[1, 2]], columns=["a", "a"])}, "repeats"),
        ({"time": [1], "time_unit": 24}, "time_unit="),
    ],
)
def test_impossible_data(arguments, message):
    with pytest.raises(rf.DataError, match=message):
        rf.Lifetimes(**arguments)


def test_data_cannot_change_under_a_fit():
    ages = np.array([3.0, 1.0])
    data = rf.Lifetimes(ages, columns={"lot": ["a", "b"]})
    assert list(ages) == [3, 1]
    ages[:] = 9
    assert list(data.lower) == [1, 3]
    with pytest.raises(ValueError, match="read-only"):
        data.lower[0] = 2


def test_rows_with_a_count_of_zero_hold_no_units():
    assert list(rf.Lifetimes([1, 2], count=[0, 3]).lower) == [2]


def test_an_unknown_cause_is_empty_and_survivors_have_none():
    data = rf.Lifetimes([1, 2, 3, 4], [1, 1, 1, 0], cause=["wear", np.nan, None, "wear"])
    assert list(data.cause) == ["wear", "", "", ""]
    assert list(rf.Lifetimes([1, 2], cause=["wear", np.nan]).cause) == ["wear", ""]


def test_parts_keep_the_users_row_numbers():
    ages = pd.Series([5, 0, 3, 0, 0, 8], index=range(10, 16))
    parts = rf.Lifetimes(ages, count=[1, 1, 1, 1, 1, 0], columns={"lot": list("abbabb")})._select("lot")
    assert {lot: part._name_rows(part.lower == 0) for lot, part in parts.items()} == {
        "a": "row 13",
        "b": "2 rows (11, 14)",
    }


def test_a_missing_column_lists_the_others():
    with pytest.raises(rf.DataError, match=r"no column 'plant'.*'lot'"):
        rf.Lifetimes([1], columns={"lot": ["a"]})["plant"]


@given(ROWS)
def test_parts_are_what_each_lot_would_give_alone(rows):
    for lot, part in build(rows)._select("lot").items():
        assert part._matches(build([row for row in rows if row[-1] == lot]))


def test_statistics_count_failures_at_the_observed_ages():
    observed = rf.Lifetimes([1, 2, 3, 9], [1, 1, 1, 0])
    replica = rf.Lifetimes([0.5, 2.5, 8, 9], [1, 1, 1, 0], count=[2, 1, 4, 1])
    assert {age: count for (_, age), count in replica._statistics(observed).items()} == {1: 2, 2: 2, 9: 7}


@pytest.mark.parametrize("open_end", ["inf", "Infinity", "NA"])
def test_a_last_survivor_is_not_taken_for_a_summary(open_end, tmp_path):
    (path := tmp_path / "units.csv").write_text(f"lower,upper,count\n2,2,3\n2,3,2\n2,{open_end},1\n")
    assert rf.read_lifetimes(path).count.sum() == 6
