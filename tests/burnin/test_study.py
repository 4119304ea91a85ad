"""Demonstration studies, against published values and simulated studies."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import relfit as rf
from relfit.burnin import plan_study


@pytest.mark.parametrize(
    ("question", "ppm"),
    [
        ({"units": 2400, "level": 0.6}, "381.71"),
        ({"units": 2400, "level": 0.9}, "958.95"),
        ({"units": 110_000, "failures": 2, "level": 0.9}, "48.384"),
        ({"units": 110_000, "fixes": [0.5, 0.8], "level": 0.9}, "33.2087"),  # as published for GenBinomApps
        ({"units": 2400, "time": 48, "length": 8760, "shape": 1, "acceleration": 77.645, "level": 0.6}, "897.0"),
        ({"units": 2400, "time": 48, "length": 8760, "shape": 0.4, "acceleration": 77.645, "level": 0.6}, "537.2"),
    ],
)
def test_upper_limits(question, ppm):
    assert f"{plan_study(**question).ppm:.{len(ppm.partition('.')[2])}f}" == ppm


def test_sizes():
    assert plan_study(10e-6, level=0.9).units == 230_258
    study = plan_study(10e-6, fixes=[0.5, 0.8], tested=110_000, level=0.9)
    assert study.units == 365_299  # as published for GenBinomApps
    assert "(255,299 more)" in study.sentence


def test_the_chance_of_passing_averages_over_the_draws():
    draws = stats.beta(0.5, 99_999.5).ppf((np.arange(20_000) + 0.5) / 20_000)
    assert plan_study(10e-6, level=0.9, fit=draws).prob_pass == pytest.approx(0.5503, abs=5e-5)
    assert plan_study(10e-6, level=0.9, fit=5e-6).prob_pass == pytest.approx(0.3162, abs=5e-5)


def test_a_larger_area_fails_more_often():
    assert plan_study(units=50, area=3).upper == pytest.approx(1 - (1 - plan_study(units=50).upper) ** 3)


@given(st.floats(-8, -1), st.integers(0, 3), st.floats(0.3, 3), st.floats(0.6, 0.99))
def test_units_time_and_target_agree_whichever_is_sought(decades, allowed, shape, level):
    question = {"allowed": allowed, "length": 1000, "shape": shape, "acceleration": 4, "area": 2, "level": level}
    study = plan_study(10**decades, time=100, **question)
    assert study.meets_target
    assert plan_study(units=study.units - 1, time=100, **question).upper > 10**decades * (1 - 1e-12)
    assert plan_study(study.upper, units=study.units, **question).time == pytest.approx(100)


def test_simulated_studies_pass_as_often_as_promised():
    rng, question = np.random.default_rng(0), {"length": 1000, "shape": 0.5, "acceleration": 10, "allowed": 1}
    scales = np.array([1e7, 1e8, 1e9])
    study = plan_study(0.02, time=25, fit=rf.Weibull(shape=0.5, scale=scales), level=0.9, **question)

    def passed(scale):
        lives = scale * rng.weibull(0.5, (6000, study.units))
        return np.mean((lives <= 10 * 25).sum(axis=1) <= 1)

    # A product that is exactly at the target passes one time in ten.
    assert passed(1000 / np.log(1 - 0.02) ** 2) == pytest.approx(0.1, abs=0.012)
    assert passed(np.resize(scales, (6000, 1))) == pytest.approx(study.prob_pass, abs=0.018)


def test_only_the_units_still_to_run_can_fail_the_study():
    study = plan_study(1e-3, fixes=[0.9], tested=1000, fit=2e-4)
    assert study.prob_pass == pytest.approx((1 - 2e-4) ** (study.units - 1000))


def test_fixes_range_from_no_credit_to_no_failure():
    assert plan_study(1e-4, fixes=[0, 0]).units == plan_study(1e-4, failures=2).units
    assert plan_study(1e-4, fixes=[1, 1]).units == plan_study(1e-4).units


def test_a_study_that_is_too_small_says_so():
    assert "misses the target of 10 ppm" in plan_study(10e-6, units=2400).sentence
    assert plan_study(units=2, failures=2).upper == 1


@pytest.mark.parametrize(
    ("question", "message"),
    [
        ({}, "Give a 'target'"),
        ({"target": 10}, "10e-6 for 10 ppm"),
        ({"target": 0.01, "length": 100, "time": 5}, "'shape'"),
        ({"target": 0.01, "length": 100, "shape": 1}, "at least two"),
        ({"target": 0.01, "acceleration": 5}, "no effect"),
        ({"target": 0.01, "fixes": [50]}, "from 0 to 1"),
        ({"target": 0.01, "fixes": [0.5, 0.5], "failures": 1}, "2 fixes for 1"),
        ({"units": 3, "failures": 4}, "outnumber"),
        ({"target": 0.01, "failures": 1, "fit": 0.001}, "'tested'"),
        ({"target": 0.01, "fit": rf.Exponential(rate=1)}, "'time'"),
        ({"target": 1e-20}, "practical size"),
    ],
)
def test_mistakes(question, message):
    with pytest.raises(rf.RelfitError, match=message):
        plan_study(**question)
