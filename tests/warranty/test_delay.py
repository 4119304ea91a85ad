"""Claims that arrive late: the joint fit, and their place in a forecast."""

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

import relfit as rf
from relfit.warranty import FreeRepair, FreeReplacement, Rebate, ReportingDelay, cost, forecast

LIFE, DELAY = rf.Weibull(shape=1.4, scale=20), rf.Exponential(rate=1 / 1.5)
MODEL = ReportingDelay(LIFE, delay=DELAY, length=12)
LAW = stats.weibull_min(1.4, scale=20)


def late(age):
    """The chance that a first failure within cover has happened by this age and not arrived."""
    return integrate.quad(lambda t: LAW.pdf(t) * np.exp((t - age) / 1.5), 0, min(age, 12))[0]


@pytest.fixture(scope="module")
def data():
    return rf.simulate(MODEL, 8000, end=np.random.default_rng(0).integers(1, 9, 8000), seed=0)


def test_the_likelihood_of_first_failures():
    data = rf.Lifetimes(time=[2, 6, 14], failed=[1, 0, 0], columns={"delay": [0.5, None, None]})
    claim = LAW.logpdf(2) + stats.expon.logpdf(0.5, scale=1.5)
    assert rf.loglik(MODEL, data) == pytest.approx(claim + np.log((LAW.sf(6) + late(6)) * (LAW.sf(12) + late(14))))


def test_ages_at_the_report_are_a_convolution():
    data = rf.Lifetimes(lower=[3, 0, 2], upper=[3, 2, 5])
    arrived = [LAW.cdf(age) - late(age) for age in (2, 5)]
    assert rf.loglik(MODEL, data) == pytest.approx(np.log(late(3) / 1.5 * arrived[0] * (arrived[1] - arrived[0])))
    with pytest.raises(rf.FitError, match="give the delay in full"):
        rf.fit(ReportingDelay(rf.Weibull()), data)


def test_ignoring_the_delay_finds_too_few_failures_and_says_so(data):
    joint, naive = rf.fit(ReportingDelay(rf.Weibull(), length=12), data), rf.fit(rf.Weibull(), data)
    truth, policy = LIFE.cumulative_hazard(12), FreeRepair(12, 1)
    assert cost(joint, policy).lower < truth < cost(joint, policy).upper
    assert cost(naive, policy).upper < 0.9 * truth
    for result in (forecast(naive, policy), cost(naive, policy)):
        assert "delay_ignored" in {found.code for found in result.diagnostics}
    assert forecast(joint, policy).reserve().unreported_claims > 0


@pytest.mark.parametrize("kind", [Rebate, FreeReplacement])
def test_a_silent_unit_may_have_failed_even_if_its_cover_has_just_ended(kind):
    fleet = pd.DataFrame({"age": [6, 13], "count": [100, 200]})
    reserve = forecast(LIFE, kind(12, 1), fleet=fleet, delay=DELAY).reserve()
    exact = 100 * late(6) / (LAW.sf(6) + late(6)) + 200 * late(13) / (LAW.sf(12) + late(13))
    assert reserve.unreported_claims == pytest.approx(exact)


def test_claims_are_shown_as_they_arrive():
    made = forecast(MODEL, FreeRepair(12, 1), fleet={"age": [6, 14], "count": [1000, 500]}, periods=10)

    def arrived(age):
        return integrate.quad(lambda t: LIFE.hazard(t) * -np.expm1((t - age) / 1.5), 0, min(age, 12))[0]

    exact = np.diff([1000 * arrived(6 + month) + 500 * arrived(14 + month) for month in range(11)])
    assert made.table["claims"].to_numpy() == pytest.approx(exact, rel=0.01)
    assert made.table["claims_upper"].to_numpy() == pytest.approx(stats.poisson.ppf(0.975, exact), abs=1)
    whole = 1500 * LIFE.cumulative_hazard(12) - 1000 * arrived(6) - 500 * arrived(14)
    assert made.reserve().expected_claims == pytest.approx(whole)


@pytest.mark.parametrize(
    ("age", "delay", "message"),
    [(2, None, "'delay' is empty or negative in row 0"), (13, 1, "outside the cover in row 0")],
)
def test_bad_claims_are_named(age, delay, message):
    data = rf.Lifetimes(time=[age, 3, 20], failed=[1, 1, 0], columns={"delay": [delay, 1, None]})
    with pytest.raises(rf.DataError, match=message):
        rf.loglik(MODEL, data)


def test_the_model_goes_by_its_public_name():
    assert repr(rf.warranty.ReportingDelay(rf.Weibull())).startswith("rf.warranty.ReportingDelay(")


def test_a_subclass_does_not_take_over_the_public_name():
    class Slow(rf.warranty.ReportingDelay):
        pass

    assert repr(Slow(rf.Weibull())).startswith("Slow(")
    assert repr(rf.warranty.ReportingDelay(rf.Weibull())).startswith("rf.warranty.ReportingDelay(")
