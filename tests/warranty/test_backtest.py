"""A back-test must use nothing from after its cut-off, and must notice a change."""

import json

import numpy as np
import pandas as pd
import pytest

import relfit as rf
from relfit.warranty import ReportingDelay, backtest

LIFE = rf.Weibull(shape=1.3, scale=40)


def chart(worse_from=99, length=np.inf):
    rng, rows = np.random.default_rng(0), []
    for cohort in range(10):
        shares = -np.diff(np.r_[1, LIFE.survival(np.minimum(np.arange(10 - cohort) + 0.5, length))])
        returns = rng.multinomial(3000, [*shares * (3 if cohort >= worse_from else 1), 0])[:-1]
        rows.append({"shipped": 3000, **dict(enumerate(returns))})
    return pd.DataFrame(rows)


@pytest.mark.parametrize("options", [{}, {"ship_time": "uniform"}, {"repeats": True}, {"length": 6}], ids=str)
def test_a_chart_goes_back_by_its_diagonals(options):
    frame = chart(length=options.get("length", np.inf))
    result = backtest(rf.Weibull(), rf.read_nevada(frame, **options), periods=3, level=0.999)
    cells = frame.drop(columns="shipped")
    month = np.add.outer(np.arange(10), np.arange(10))
    assert result.table["actual"].tolist() == [np.nansum(cells.to_numpy()[month == m]) for m in (7, 8, 9)]
    earlier = rf.read_nevada(cells.where(month < 7).assign(shipped=3000)[:7], **options)
    assert result.fit.params == pytest.approx(rf.fit(rf.Weibull(), earlier).params)
    assert (result.forecast.units, result.forecast.planned_units) == (21_000, 9000)
    assert result.table["inside"].all()
    assert json.loads(result.to_json())["actual"] == result.actual


def test_worse_cohorts_are_noticed():
    with pytest.warns(rf.RelfitWarning, match="outside the forecast"):
        assert backtest(rf.Weibull(), rf.read_nevada(chart(worse_from=7)), periods=3).p_value < 0.01


def test_lifetimes_go_back_by_the_date_of_each_report():
    ends = np.random.default_rng(0).integers(1, 13, 6000)
    data = rf.simulate(ReportingDelay(LIFE, delay=rf.Exponential(rate=1)), 6000, end=ends, seed=0)
    result = backtest(ReportingDelay(rf.Weibull()), data, periods=3, level=0.999)
    recent = data.failed & (data.lower + data["delay"] > data["current_age"] - 3)
    assert result.actual == data.count[recent].sum()
    assert result.fit.data.failed @ result.fit.data.count == data.count[data.failed].sum() - result.actual
    assert result.table["inside"].all()


def test_repair_histories_go_back_from_each_end():
    ends = np.random.default_rng(0).integers(1, 13, 500)
    data = rf.simulate(
        rf.Repairable(rf.Weibull(shape=2, scale=5), repair=rf.repair.Kijima2(q=0.4)), 500, end=ends, seed=0
    )
    result = backtest(rf.Repairable(rf.Weibull(), repair=rf.repair.Kijima2()), data, periods=2, period=1.5, level=0.999)
    events = data.to_frame()
    end = events.groupby("unit")["time"].transform("max")
    assert result.actual == ((events["event"] == "failure") & (events["time"] > end - 3)).sum()
    assert result.table["inside"].all()


def test_what_cannot_go_back_is_refused():
    with pytest.raises(rf.DataError, match="'current_age'"):
        backtest(rf.Weibull(), rf.simulate(LIFE, 50, end=30, seed=0), periods=2)
    with pytest.raises(rf.DataError, match="cannot go back"):
        backtest(rf.Weibull(), rf.read_nevada(chart()), periods=10)


def test_claims_with_usage_go_back_within_their_region():
    truth = rf.usage.UsageRate(rf.Weibull(shape=1.5, scale=4), median_rate=1.2, rate_sigma=0.6, exponent=0.8)
    ends = np.random.default_rng(0).integers(1, 9, 400) / 2
    data = rf.simulate(truth, 400, end=ends, cover=rf.warranty.Rectangle(age=3, usage=3.6), seed=0)
    result = backtest(truth, data, periods=2, period=0.5, level=0.999)
    assert result.forecast.policy.length == data.cover
    assert result.table["inside"].all()
