"""Rolling back-tests, against counts made by hand."""

import numpy as np
import pandas as pd
import pytest

import relfit as rf
from relfit.forecasting.track_record import track_record

MONTHS = pd.date_range("2020-02-01", "2022-07-01", freq="MS")


def repairs(counts):
    """100 units from 2020-01-01, whose failures are dated to the first of each month."""
    log = pd.DataFrame({"unit": np.arange(sum(counts)) % 100, "date": MONTHS.repeat(counts)})
    units = pd.DataFrame({"unit": range(100), "installed": pd.Timestamp("2020-01-01")})
    return rf.read_repairs(log, units=units, cutoff="2022-07-01", time_unit="months")


def test_each_test_sees_only_its_own_past():
    record = track_record(rf.Repairable(rf.Exponential()), repairs(np.repeat([10, 10, 20, 40, 80], 6)))
    table = record.table
    assert table.index.tolist() == ["2020-07-01", "2021-01-01", "2021-07-01", "2022-01-01"]
    assert table["actual"].tolist() == [60, 120, 240, 480]
    # A constant rate forecasts the mean so far. The half-years differ in length by up to 2%.
    assert table["forecast"].to_numpy() == pytest.approx([60, 60, 80, 120], rel=0.03)
    assert table["last_rate"].to_numpy()[1:] == pytest.approx([60, 120, 240], rel=0.03)
    assert table["held"].tolist() == [True, False, False, False]
    assert [found.code for found in record.diagnostics] == ["misfit"]
    assert "held the real count in 1 of 4" in record.sentence


def test_a_short_chart_gets_shorter_tests_and_a_rate_for_each_unit_in_service():
    lags = np.arange(8)
    chart = pd.DataFrame(np.where(lags[:, None] + lags < 8, 10.0, np.nan)).assign(shipped=1000)
    record = track_record(rf.Exponential(), rf.read_nevada(chart, ship_time="start", repeats=True), periods=12)
    assert record.horizon == 2
    assert record.table["actual"].tolist() == [70, 110, 150]
    assert record.table["last_rate"].to_numpy()[1:] == pytest.approx([110, 150])
    assert record.diagnostics == []
    ax = rf.plot.track_record(record)
    assert [line.get_ydata().tolist() for line in ax.lines if line.get_label() == "Actual"] == [[70, 110, 150]]


def test_data_that_allow_none_say_why():
    with pytest.raises(rf.DataError, match="no dates"):
        rf.plot.track_record(rf.fit(rf.Weibull(), rf.datasets.load("automotive")))
    with pytest.raises(rf.DataError, match="too few failures"):
        track_record(rf.Repairable(rf.Exponential()), repairs([0] * 27 + [5] * 3))
