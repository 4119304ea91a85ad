"""Logs that say when each claim was reported."""

import pandas as pd
import pytest

import relfit as rf

DATED = pd.DataFrame(
    {
        "unit": list("aabcd"),
        "sold": "2024-01-01",
        "date": ["2024-01-11", "2024-02-01", "2024-02-20", None, "2024-03-09"],
        "seen": ["2024-01-14", "2024-02-01", "2024-03-02", None, None],
        "miles": [100, 300, 500, None, 700],
    }
)
OPTIONS = {"reported": "seen", "cutoff": "2024-03-01", "time_unit": "days"}


def usage(table, **options):
    return rf.read_usage(table, cover=None, **options)


@pytest.mark.parametrize("read", [rf.read_repairs, usage])
def test_claims_reported_after_the_cut_off_are_left_out(read):
    data = read(DATED, **OPTIONS)
    assert data.to_frame().dropna(subset="delay")[["time", "delay"]].to_numpy().tolist() == [[10, 3], [31, 0]]
    assert "4 units, 2 " in repr(data)
    assert "reported after the cut-off were left out, in row 2" in repr(data)
    assert data.to_frame().groupby("unit")["time"].max().tolist() == [60] * 4


def test_the_reading_of_an_unreported_claim_is_not_known_either():
    assert usage(DATED, **OPTIONS).to_frame()["usage"].max() == 300


@pytest.mark.parametrize("read", [rf.read_repairs, usage])
def test_a_log_of_ages_has_the_age_at_the_report(read):
    log = pd.DataFrame({"unit": list("aab"), "time": [1, 4, None], "seen": [3, 4.5, None], "miles": [1, 4, None]})
    assert read(log.assign(end=6), reported="seen").to_frame()["delay"].dropna().tolist() == [2, 0.5]
    with pytest.raises(rf.DataError, match="name the column 'delay'"):
        read(log.assign(end=6, seen=0.5), reported="seen")


@pytest.mark.parametrize("read", [rf.read_repairs, usage])
@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"seen": [None, *DATED["seen"][1:]]}, "empty for a claim in row 0"),
        ({"seen": "2024-02-02"}, "before 'date' in row 2"),
        ({"delay": 1}, "gives the delays already"),
    ],
)
def test_bad_reports_are_named(read, change, message):
    with pytest.raises(rf.DataError, match=message):
        read(DATED.assign(**change), **OPTIONS)
