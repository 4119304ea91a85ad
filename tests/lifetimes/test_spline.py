"""The smooth hazard: its formulas, what it recovers, and its doubt beyond the data."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate

import relfit as rf

BATHTUB = rf.CompetingRisks(early=rf.Weibull(shape=0.6, scale=4000), wear=rf.Weibull(shape=4, scale=55))
AGES = np.array([2.0, 10, 20, 30])
LEVEL = 0.999  # about 20 intervals are checked, so a right model fails this file once in 50


def watched(truth, units, **design):
    size = units if isinstance(units, int) else len(units)
    data = rf.simulate(truth, units, end=np.resize(np.arange(20.0, 37), size), seed=0, **design)
    return rf.Lifetimes(lower=data.lower, upper=data.upper, entry=data.entry, count=data.count, columns=data.columns)


def holds(band, truth):
    return ((band["lower"] <= truth) & (truth <= band["upper"])).all()


def codes(result):
    return [found.code for found in result.diagnostics]


@pytest.fixture(scope="module")
def fit():
    return rf.fit(rf.Spline(), watched(BATHTUB, 10_000))


def test_equal_shapes_are_a_weibull():
    weibull, ages = rf.Weibull(shape=2.5, scale=30), [1e-3, 1, 7, 10, 55, 100, 1e4]
    spline = rf.Spline(knots=[2, 10, 40], shape=[2.5] * 3, rate=weibull.hazard(10))
    assert spline.cumulative_hazard(ages) == pytest.approx(weibull.cumulative_hazard(ages), rel=1e-7)
    assert spline.hazard(ages) == pytest.approx(weibull.hazard(ages), rel=1e-12)


@given(st.floats(0.3, 4), st.lists(st.floats(-3, 6), min_size=3, max_size=3), st.floats(0.1, 60))
def test_the_cumulative_hazard_is_the_integral_of_the_hazard(first, later, age):
    spline = rf.Spline(knots=[1, 3, 8, 20], shape=[first, *later], rate=0.01)
    area = integrate.quad(spline.hazard, 0.05, age, points=[k for k in spline.knots if k < age] or None)[0]
    assert spline.cumulative_hazard(age) - spline.cumulative_hazard(0.05) == pytest.approx(area, rel=1e-5)


def test_it_follows_a_bathtub_that_a_weibull_cannot(fit):
    assert codes(fit) == []
    assert holds(fit.hazard(AGES, level=LEVEL), BATHTUB.hazard(AGES))
    assert fit.hazard(AGES)["estimate"].to_numpy() == pytest.approx(BATHTUB.hazard(AGES), rel=0.2)
    assert rf.compare({"spline": fit, "weibull": rf.Weibull()}).weights["spline"] > 0.999


def test_the_band_widens_beyond_the_data(fit):
    band = fit.hazard([25, 36, 54, 72, 144])
    assert holds(band, BATHTUB.hazard(band.index))
    assert (np.diff(np.log(np.log(band["upper"] / band["lower"]))) > np.log(1.4)).all()


@pytest.mark.slow
def test_the_band_widens_beyond_the_data_by_either_method(fit):
    ages = np.array([25.0, 36, 54, 72, 144])
    posterior = rf.sample(rf.Spline(), fit.data, seed=0)
    assert codes(posterior) == []
    widths = []
    for band in (fit.hazard(ages), posterior.hazard(ages)):
        assert holds(band, BATHTUB.hazard(ages))
        widths.append(np.log(band["upper"] / band["lower"]).to_numpy())
        assert (widths[-1][1:] > 1.4 * widths[-1][:-1]).all()
    assert widths[0] == pytest.approx(widths[1], rel=0.15)


def test_aic_charges_for_the_freedom_that_the_data_use():
    data = watched(rf.Weibull(shape=1.5, scale=200), 5000)
    models = {"stiff": rf.Spline(roughness=0.01), "default": rf.Spline(), "weibull": rf.Weibull()}
    comparison = rf.compare(models, data)
    table = comparison.table
    assert table.loc["stiff", "parameters"] == pytest.approx(2, abs=0.15)
    assert table.loc["stiff", "loglik"] == pytest.approx(table.loc["weibull", "loglik"], abs=0.05)
    assert 3 < table.loc["default", "parameters"] < len(comparison.fits["default"].model.knots) - 2


def test_the_time_unit_does_not_matter(fit):
    data = fit.data
    hours = rf.fit(rf.Spline(), rf.Lifetimes(lower=data.lower * 730.5, upper=data.upper * 730.5, count=data.count))
    assert hours.survival(AGES * 730.5).to_numpy() == pytest.approx(fit.survival(AGES).to_numpy(), rel=1e-4)


def test_nothing_is_claimed_of_ages_that_nobody_watched():
    fit = rf.fit(rf.Spline(), watched(BATHTUB, 10_000, entry=12.0))
    band = fit.hazard([1, 20])
    assert holds(band, BATHTUB.hazard([1, 20]))
    assert (band["upper"] / band["lower"]).iloc[0] > 10 > 1.5 > (band["upper"] / band["lower"]).iloc[1]


def test_monthly_inspections_are_enough():
    fit = rf.fit(rf.Spline(), watched(BATHTUB, 20_000, inspections=np.arange(1, 37)))
    assert holds(fit.hazard(AGES, level=LEVEL), BATHTUB.hazard(AGES))


def test_rounded_ages_that_pass_for_exact_are_questioned(fit):
    data = fit.data
    rounded = rf.Lifetimes(time=np.ceil(data.lower), failed=data.failed, count=data.count)
    assert "ties" in codes(rf.fit(rf.Spline(), rounded))


@pytest.mark.parametrize("link", ["aft", "ph"])
def test_covariates_far_from_zero_leave_the_knots_in_the_data(link):
    units = pd.DataFrame({"load": np.tile([20.0, 21.0], 2000)})
    slope = -0.4 if link == "aft" else 0.6
    # The bathtub is that of a load of 20, so the base is thousands of times slower.
    base = rf.Accelerated(BATHTUB, factor=np.exp(-8)) if link == "aft" else rf.Proportional(BATHTUB, ratio=np.exp(-12))
    truth = rf.Regression(base, "load", link=link, coef={"load": slope})
    fit = rf.fit(rf.Regression(rf.Spline(), "load", link=link), watched(truth, units))
    assert fit.params["coef.load"] == pytest.approx(slope, abs=3 * fit.standard_errors["coef.load"])
    assert holds(fit.at(load=20).hazard(AGES, level=LEVEL), BATHTUB.hazard(AGES))


@pytest.mark.slow
def test_it_is_the_intensity_of_repairs_with_a_frailty():
    truth = rf.Repairable(rf.Frailty(rf.Proportional(BATHTUB, ratio=10), law=rf.frailty.Gamma(variance=0.5)))
    fit = rf.fit(rf.Repairable(rf.Frailty(rf.Spline())), rf.simulate(truth, 300, end=36, seed=0))
    assert fit.params["frailty.variance"] == pytest.approx(0.5, abs=3 * fit.standard_errors["frailty.variance"])
    assert holds(rf.repair.expected_failures(fit, AGES, level=LEVEL), 10 * BATHTUB.cumulative_hazard(AGES))


def test_a_saved_fit_keeps_the_knots_that_the_data_chose(fit, tmp_path):
    rf.save(fit, tmp_path / "fit.nc")
    assert rf.load(tmp_path / "fit.nc").hazard(AGES).equals(fit.hazard(AGES))


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"knots": [3, 2]}, "rising"),
        ({"knots": [0, 2]}, "above 0"),
        ({"knots": 1}, "from 2 to"),
        ({"shape": [1, 2]}, "one entry for each"),
        ({"knots": [1, 2], "shape": 2}, "a list"),
        ({"knots": [1, 2], "shape": [-1, 2]}, "first shape"),
        ({"roughness": 0}, "above 0"),
    ],
)
def test_bad_arguments_are_refused(arguments, words):
    with pytest.raises(rf.ModelError, match=words):
        rf.Spline(**arguments)
