"""The forms in which lifetimes and proof tests are kept, against what their rows say."""

import io

import numpy as np
import pandas as pd
import pytest

import relfit as rf

INF = np.inf


def rows(text, **given):
    data = rf.read_lifetimes(io.StringIO(text.replace(" / ", "\n")), **given)
    return sorted(zip(data.lower, data.upper, data.count, strict=True))


@pytest.mark.parametrize(
    ("text", "given", "expected"),
    [
        (
            "Last inspected,Time,State / 0,16,F / 20,20,F / ,25,F / 10,40,S",
            {},
            [(0, 16), (20, 20), (25, 25), (40, INF)],
        ),
        ("hours,by / 0,10 / 10,20 / 30,", {"upper": "by"}, [(0, 10), (10, 20), (30, INF)]),
        ("hours,by,status / 5,9,F / 7,,F / 30,,S", {"upper": "by"}, [(5, 9), (7, 7), (30, INF)]),
        ("Hours,Unit / 10,1 / 30,2 / 80,3 / 10,Min / 40,Average", {}, [(10, 10), (30, 30), (80, 80)]),
        ("Start,End,Status / 0,5,F / 9,9,S", {}, [(0, 5), (9, INF)]),
        ("Hours,Status / 45,F / 120+,S / 130,S", {}, [(45, 45), (120, INF), (130, INF)]),
        ("Hours;Lot / 4,5;a / 12,5 +;b", {}, [(4.5, 4.5), (12.5, INF)]),
        ("Last inspected,Hours,Status / 2024-01-05,16,F", {}, [(16, 16)]),
        ("Hours,Failed,Inspected / 16,1,yes / 20,0,no", {}, [(16, 16), (20, INF)]),
    ],
)
def test_single_units(text, given, expected):
    assert rows(text, **given) == [(*ends, 1) for ends in expected]


def test_groups_on_test_are_separate_unless_each_is_the_survivors_of_the_last():
    separate = rows("Hours,Tested,Failed / 10,50,2 / 20,50,1 / 30,50,0")
    assert separate == [(0, 10, 2), (0, 20, 1), (10, INF, 48), (20, INF, 49), (30, INF, 50)]
    followed = rows("Hours,Tested,Failed / 10,50,2 / 20,48,1 / 30,47,3")
    assert followed == [(0, 10, 2), (10, 20, 1), (20, 30, 3), (30, INF, 44)]


def test_marked_ages_in_a_column_of_numbers_and_text():
    data = rf.read_lifetimes(pd.DataFrame({"hours": [45, "120+", 88.5]}))
    assert (list(data.lower), list(data.failed)) == ([45, 88.5, 120], [True, True, False])


@pytest.mark.parametrize(
    ("text", "given", "message"),
    [
        ("Hours,Status / 120+,F", {}, "marks a failure as a survivor in row 2"),
        ("Hours,Tested,Failed / 10,5,6", {"tested": "Tested"}, "more than 'Tested' in row 2"),
        ("Hours,At risk,Failed / 10,50,2 / 20,49,1", {}, "more than survived the row before in row 3"),
        ("Hours,Tested,Status / 10,5,F", {"tested": "Tested"}, "number that failed"),
        ("Hours,seen,Status / 10,12,F", {"lower": "seen"}, "'seen' is after 'Hours' in row 2"),
        ("Hours,Failures,Suspensions,Qty / 10,2,3,9", {}, "not the sum"),
        ("Hours,Status,Freq / 10,F,#REF! / 20,F,2 / 30,S,9", {}, "'Freq' is not a number in row 2"),
        ("Start,End / 45301,45350 / 45310,", {}, "dates of sale and failure"),
    ],
)
def test_contradictions_are_refused(text, given, message):
    with pytest.raises(rf.DataError, match=message):
        rows(text, **given)


def test_a_summary_row_is_left_out_of_a_data_frame_too_unless_the_user_says_that_it_is_data():
    frame = pd.DataFrame({"Unit": [1, 2, 3, "Mean"], "Hours": [10, 20, 60, 30]})
    assert list(rf.read_lifetimes(frame).lower) == [10, 20, 60]
    assert list(rf.read_lifetimes(frame, footer=False).lower) == [10, 20, 30, 60]


def test_a_column_that_the_model_takes_as_a_covariate_is_not_held_against_the_fit():
    with pytest.warns(rf.RelfitWarning, match="'n' was not used"):
        data = rf.read_lifetimes(io.StringIO("time,status,n\n5,F,1\n8,F,2\n7,F,3\n9,F,1\n20,S,2\n"))
    assert [found.code for found in rf.fit(rf.Exponential(), data).diagnostics] == ["unused_count"]
    regression = rf.fit(rf.Regression(rf.Exponential(), "n"), data)
    assert "unused_count" not in [found.code for found in regression.diagnostics]


def test_a_count_at_the_end_of_a_long_table_is_noticed():
    frame = pd.DataFrame({"hours": np.arange(1.0, 20_001), "failed": True, "Sztuk": 1})
    frame.loc[19_999, ["failed", "Sztuk"]] = False, 500_000
    with pytest.warns(rf.RelfitWarning, match="count='Sztuk'"):
        rf.read_lifetimes(frame)


@pytest.mark.parametrize(
    ("text", "given", "remedy"),
    [
        ('Hours,Status,Sztuk / 10,F,1 / 20,F,2 / 30,S,"4,000"', {}, "count='Sztuk'"),
        ("Hours,Status,Pieces / 10,F,1 / 20,F,2 / 30,S,about 40", {}, "count='Pieces'"),
        (
            "sold,failed,Poisto / 45301,45311, / 45301,,45350 / 45302,,",
            {"cutoff": "2024-12-31", "time_unit": "days"},
            "removed='Poisto'",
        ),
    ],
)
def test_a_column_is_questioned_however_its_cells_are_spelt(text, given, remedy):
    with pytest.warns(rf.RelfitWarning, match=remedy):
        rows(text, **given)
