"""Charts of returns: their layouts, the conventions for the time of shipment, and what cannot be true."""

import io

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

import relfit as rf

LIFE = rf.Weibull(shape=1.4, scale=30)
CALENDAR = "month,shipped,2024-01,2024-02,2024-03\n2024-01,100,1,2,3\n2024-02,200,,4,0\n2024-03,300,,,6\n"
LAGS = "month,shipped,0,1,2\n2024-01,100,1,2,3\n2024-02,200,4,0,\n2024-03,300,6,,\n"
RETURNS = [[1, 2, 3], [4, 0, np.nan], [6, np.nan, np.nan]]


@pytest.fixture
def read(tmp_path):
    def from_text(text, **options):
        (tmp_path / "chart.csv").write_text(text)
        return rf.read_nevada(tmp_path / "chart.csv", **options)

    return from_text


def frame(text):
    return pd.read_csv(io.StringIO(text))


@pytest.mark.parametrize(
    ("text", "options"),
    [
        (CALENDAR, {}),
        (LAGS, {}),
        (LAGS.replace("0,1,2\n", "lag 0,lag 1,lag 2\n", 1), {}),
        (LAGS.replace("0,1,2\n", "1 MIS,2 MIS,3 MIS\n", 1), {}),
        (CALENDAR.replace("2024-0", ""), {}),
        (CALENDAR.replace(",,,", ",0,0,").replace(",,", ",0,"), {}),
        (CALENDAR.replace("2024-01", "Jan 2024").replace("2024-02", "Feb 2024").replace("2024-03", "Mar 2024"), {}),
        (CALENDAR.replace("2024-01", "Jan").replace("2024-02", "Feb").replace("2024-03", "Mar"), {}),
        (CALENDAR.replace("month,shipped", "built,made"), {"shipped": "made"}),
        (LAGS.replace(",,\n", ",0,0\n").replace(",\n", ",0\n"), {"cutoff": "2024-03-31"}),
        (
            "month,shipped,0,1,2,Total\n2024-01,100,1,2,3,6\n2024-02,200,4,0,,4\n2024-03,300,6,,,6\nTotal,600,11,2,3,16\n",
            {},
        ),
    ],
)
def test_every_layout_gives_the_same_chart(read, text, options):
    data = read(text, **options)
    np.testing.assert_array_equal(data.chart.drop(columns="shipped"), RETURNS)
    assert (data.time_unit, data.period, list(data.columns)) == ("months", 1, ["cohort"])


def test_a_frame_may_have_its_cohorts_as_the_index():
    data = rf.read_nevada(frame(CALENDAR).set_index("month"))
    assert list(data.chart.index) == ["2024-01", "2024-02", "2024-03"]


@pytest.mark.parametrize(
    ("months", "unit", "period"),
    [(["2024-01", "2024-04", "2024-07"], "months", 3), (["2024-01-22", "2024-01-29", "2024-02-05"], "weeks", 1)],
)
@pytest.mark.parametrize("text", [CALENDAR, LAGS], ids=["calendar", "lags"])
def test_quarters_and_weeks(read, text, months, unit, period):
    data = read(text.replace("2024-01", "{0}").replace("2024-02", "{1}").replace("2024-03", "{2}").format(*months))
    assert (data.time_unit, data.period, data.lower.max()) == (unit, period, 2.5 * period)


@pytest.mark.parametrize(("when", "ends"), [("start", [1, 2]), ("mid", [0.5, 1.5])])
def test_returns_are_intervals(when, ends):
    data = rf.read_nevada(pd.DataFrame({"shipped": [200], 0: [3], 1: [1]}), ship_time=when)
    assert [list(data.lower), list(data.upper), list(data.count)] == [[0, *ends], [*ends, np.inf], [3, 1, 196]]


def test_returns_may_be_counted_from_the_month_after_shipment(read):
    text = "month,shipped,2024-02,2024-03\n2024-01,100,1,2\n2024-02,200,,4\n"
    with pytest.raises(rf.DataError, match="ship_time='end'"):
        read(text)
    assert list(read(text, ship_time="end").upper[:3]) == [1, 1, 2]


def test_exposure_ends_with_the_warranty(read):
    assert read(LAGS.replace("2,3\n", "2,0\n"), ship_time="start", length=2).lower.max() == 2


def test_spread_sales_with_a_cover_that_ends_inside_a_month(read):
    law, data = stats.weibull_min(1.4, scale=30), read(LAGS, ship_time="uniform", length=2.3)
    by_lag = np.array([integrate.quad(lambda t: law.cdf(min(t, 2.3)), k, k + 1, points=[2.3])[0] for k in range(3)])
    exact = np.nansum(RETURNS * np.log(np.diff(by_lag, prepend=0))) + [94, 196, 294] @ np.log1p(-by_lag[::-1])
    assert rf.loglik(LIFE, data) == pytest.approx(exact, rel=1e-8)


def test_repeated_returns_are_poisson_cells(read):
    means = np.outer([100, 200, 300], np.diff(LIFE.cumulative_hazard([0, 0.5, 1.5, 2.5])))
    assert rf.loglik(LIFE, read(LAGS, repeats=True)) == pytest.approx(np.nansum(stats.poisson.logpmf(RETURNS, means)))


@pytest.mark.parametrize("when", ["start", "mid", "uniform"])
def test_splitting_a_cohort_changes_nothing(read, when):
    split = LAGS.replace("2024-01,100,1,2,3", "2024-01,60,1,0,2\n2024-01,40,0,2,1")
    assert rf.loglik(LIFE, read(split, ship_time=when)) == pytest.approx(rf.loglik(LIFE, read(LAGS, ship_time=when)))


def test_the_convention_matters_and_the_right_one_recovers_the_shape():
    rng, rows = np.random.default_rng(0), []
    for cohort in range(12):
        month = np.floor(rng.random(20_000) + 60 * rng.weibull(0.7, 20_000))
        rows.append({"shipped": 20_000, **{lag: np.sum(month == lag) for lag in range(12 - cohort)}})
    spread, start = (
        rf.fit(rf.Weibull(), rf.read_nevada(pd.DataFrame(rows), ship_time=w)) for w in ("uniform", "start")
    )
    assert spread.params["shape"] == pytest.approx(0.7, abs=3.5 * spread.standard_errors["shape"])
    assert start.params["shape"] > 0.8


def test_other_columns_are_covariates_and_a_saved_fit_keeps_the_chart(tmp_path):
    data = rf.read_nevada(frame(LAGS).assign(plant=["a", "b", "a"]), ship_time="uniform", length=12)
    fit = rf.fit(rf.Regression(rf.Exponential(), "plant"), data)
    rf.save(fit, tmp_path / "fit.nc")
    loaded = rf.load(tmp_path / "fit.nc").data
    assert loaded.chart.equals(data.chart)
    assert rf.loglik(fit.point, loaded) == pytest.approx(fit.loglik)


def test_a_chart_is_its_own_fleet(read):
    fit = rf.fit(rf.Exponential(rate=0.01), read(CALENDAR))
    reserve = rf.warranty.forecast(fit, rf.warranty.FreeRepair(12, 1)).reserve()
    assert reserve.expected_claims == pytest.approx(0.01 * (100 * 9.5 + 200 * 10.5 + 300 * 11.5))


@pytest.mark.parametrize(
    ("text", "message"),
    [(LAGS.replace(",,\n", ",0,0\n").replace(",\n", ",0\n"), "all zeros"), (CALENDAR.replace("4,0", "4,"), "row 3")],
)
def test_zeros_and_blanks_that_may_be_each_other_are_flagged(read, text, message):
    with pytest.warns(rf.RelfitWarning, match=message):
        read(text)


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (CALENDAR.replace("100,", "5,"), {}, "'shipped' is less than the returns in row 2"),
        (CALENDAR.replace("200,,", "200,7,"), {}, "'2024-01' has returns before the shipment in row 3"),
        (CALENDAR.replace("1,2,3", "1,-2,3"), {}, "'2024-02' is not a whole number of 0 or more in row 2"),
        (CALENDAR.replace("1,2,3", "1,,3"), {}, "'2024-02' is empty in row 2"),
        (CALENDAR, {"length": 1}, "'2024-03' has returns outside the cover in row 2"),
        (CALENDAR, {"cutoff": "2024-02-29"}, "'2024-03' has returns after the cut-off"),
        (CALENDAR.replace("2024-02,2024-03", "2024-02,2024-04"), {}, "not the period after"),
        (CALENDAR.replace("2024-03\n", "2024-03*\n"), {}, "looks like a column of returns"),
        (CALENDAR.replace("2024-03\n", "Mar\n"), {}, "'Mar' looks like a column of returns"),
        (CALENDAR, {"time_unit": "days"}, "step in months"),
        ("shipped,1,2\n100,1,2\n200,3,4\n", {}, "layout="),
        ("month,shipped,note\n2024-01,100,a\n", {}, "no columns of returns"),
    ],
)
def test_what_cannot_be_true_is_named(read, text, options, message):
    with pytest.raises(rf.DataError, match=message):
        read(text, **options)


def test_a_last_column_of_counts_is_never_set_aside_silently(read):
    with pytest.warns(rf.RelfitWarning, match="'latest' is not headed by a period"):
        data = read("month,shipped,2024-01,2024-02,latest\n2024-01,100,1,2,3\n2024-02,200,,4,0\n")
    assert "latest" in data.columns
    assert "'DOA' is not headed by a period" in repr(read(LAGS.replace(",0,1,2", ",DOA,1,2")))
