"""Time on the shelf and unseen retirement, against closed forms and a simulation of the mechanism."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats

import relfit as rf

LIFE, SHELF, RETIREMENT = rf.Exponential(rate=1 / 400), rf.Exponential(rate=1 / 2), rf.Weibull(shape=2, scale=30)
INFANT = rf.Weibull(shape=0.75, scale=600)


def codes(result):
    return [found.code for found in result.diagnostics]


@pytest.fixture(scope="module")
def shelved():
    """Monthly counts of 24 cohorts, simulated without the model, with ages counted from shipment."""
    rng, size = np.random.default_rng(0), 120_000
    claimed, end = rng.exponential(2, size) + 600 * rng.weibull(0.75, size), np.resize(np.arange(1.0, 25), size)
    seen = claimed <= end
    return rf.Lifetimes(lower=np.where(seen, np.floor(claimed), end), upper=np.where(seen, np.ceil(claimed), np.inf))


def test_the_share_with_a_claim_matches_reference_values():
    assert 1 - rf.InService(LIFE, shelf=SHELF, length=36).survival(6) == pytest.approx(0.0101879, abs=5e-8)
    retired = rf.InService(LIFE, retirement=RETIREMENT, length=36)
    assert 1 - retired.survival([36, 100, np.inf]) == pytest.approx(0.0584137, abs=5e-8)


@given(st.floats(0.3, 4), st.floats(0.3, 200), st.floats(0.1, 1.5), st.floats(0.5, 100))
def test_it_is_the_integral_over_the_shelf_time(shape, scale, spread, age):
    life, shelf = stats.weibull_min(shape, scale=scale), stats.lognorm(spread, scale=2)
    model = rf.InService(rf.Weibull(shape=shape, scale=scale), shelf=rf.Lognormal(mu=np.log(2), sigma=spread))
    sold = np.linspace(0, shelf.cdf(age), 20_001)
    expected = integrate.trapezoid(life.cdf(age - shelf.ppf(sold)), sold)
    assert 1 - model.survival(age) == pytest.approx(expected, rel=2e-3, abs=1e-6)


def test_mean_lives_add_and_retired_units_never_claim():
    assert rf.InService(INFANT, shelf=SHELF).mean_residual_life() == pytest.approx(INFANT.mean_residual_life() + 2)
    assert rf.InService(LIFE, retirement=rf.Exponential(rate=3 / 400)).survival(np.inf) == pytest.approx(0.75)


def test_units_that_are_dead_on_arrival_claim_at_their_sale():
    model, plain = (rf.InService(life, shelf=SHELF) for life in (rf.DeadOnArrival(LIFE, fraction=0.1), LIFE))
    ages = np.array([0, 1, 6])
    assert model.survival(ages) == pytest.approx(0.1 * SHELF.survival(ages) + 0.9 * plain.survival(ages), rel=1e-6)


def test_covariates_leave_the_shelf_time_alone():
    model = rf.Regression(rf.InService(LIFE, shelf=SHELF), "load", coef={"load": np.log(2)})
    slower = rf.InService(rf.Exponential(rate=1 / 800), shelf=SHELF)
    assert model.at(load=1).survival(6) == pytest.approx(slower.survival(6), rel=1e-12)


def test_infant_mortality_no_longer_reads_as_wear_out(shelved):
    assert rf.fit(rf.Weibull(), shelved).summary().loc["shape", "lower"] > 1
    fit = rf.fit(rf.InService(rf.Weibull(), shelf=SHELF), shelved)
    assert fit.params["shape"] == pytest.approx(0.75, abs=3 * fit.standard_errors["shape"])
    assert fit.standard_errors["shape"] < 0.02
    assert codes(fit) == []


@pytest.mark.slow
def test_a_prior_on_the_shelf_time_reaches_the_life(shelved):
    known = rf.fit(rf.InService(rf.Weibull(), shelf=SHELF), shelved)
    vague = rf.InService(rf.Weibull(), shelf=rf.Exponential(rate=rf.Between(0.25, 1)))
    shape = rf.sample(vague, shelved, draws=400, seed=0).summary().loc["shape"]
    assert shape["lower"] < 0.75 < shape["upper"]
    assert shape["standard_error"] > 1.3 * known.standard_errors["shape"]


def test_repeated_claims_follow_the_mean_of_the_mechanism():
    rng, size = np.random.default_rng(0), 200_000
    in_use = np.clip(np.minimum(20 - rng.exponential(2, size), 30 * rng.weibull(2, size)), 0, 15)
    model = rf.Repairable(rf.InService(rf.Weibull(shape=2, scale=10), shelf=SHELF, retirement=RETIREMENT, length=15))
    expected = rf.repair.expected_failures(model, 20)["estimate"].item()
    assert expected == pytest.approx(np.mean((in_use / 10) ** 2), rel=3e-3)


def test_it_goes_inside_a_reporting_delay():
    rng, size = np.random.default_rng(0), 400_000
    life = 40 * rng.exponential(size=size)
    late = rng.exponential(2, size) + life + rng.exponential(1, size)
    share = np.mean((late <= 12) & (life < 30 * rng.weibull(2, size)))
    inner = rf.InService(rf.Exponential(rate=1 / 40), shelf=SHELF, retirement=RETIREMENT)
    model = rf.warranty.ReportingDelay(inner, delay=rf.Exponential(rate=1))
    assert -np.expm1(rf.loglik(model, rf.Lifetimes(time=[12], failed=[False]))) == pytest.approx(share, abs=2e-3)


def test_what_claims_cannot_tell_must_be_given(shelved):
    with pytest.raises(rf.FitError, match="cannot tell 'retirement' from the life"):
        rf.fit(rf.InService(rf.Weibull(), retirement=rf.Weibull(shape=2)), shelved)


def test_a_shelf_time_too_narrow_to_integrate_is_warned_of(shelved):
    assert "approximation" in codes(rf.fit(rf.InService(rf.Weibull(), shelf=rf.Lognormal(mu=-1, sigma=0.01)), shelved))


@pytest.mark.parametrize(
    ("build", "words"),
    [
        (
            lambda: rf.lifetimes.class_probability(rf.InService(rf.LimitedFailure(LIFE, p=0.1), shelf=SHELF), 6),
            "in use",
        ),
        (lambda: rf.InService(LIFE), "needs shelf="),
        (lambda: rf.InService(LIFE, shelf=2), "must be a Lifetime"),
        (lambda: rf.InService(rf.InService(LIFE, shelf=SHELF), retirement=RETIREMENT), "do not nest"),
        (lambda: rf.InService(rf.Frailty(LIFE, by="lot"), shelf=SHELF), "rf.Calendar"),
        (lambda: rf.Repairable(rf.InService(LIFE, shelf=SHELF), repair=rf.repair.Kijima1()), "minimal repair only"),
    ],
)
def test_what_has_no_meaning_is_refused(build, words):
    with pytest.raises(rf.ModelError, match=words):
        build()
