"""The cost for each unit sold: properties, closed forms, and what is refused."""

import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import relfit as rf
from relfit.warranty import ClaimCost, Combination, FreeRepair, FreeReplacement, ProRata, Rebate, cost

WEIBULL = rf.Weibull(shape=1.8, scale=4)
WEAK = rf.Mixture(weights={"weak": 0.06}, weak=rf.Exponential(rate=10), strong=rf.Weibull(shape=2, scale=12))
lives = st.builds(lambda shape, scale: rf.Weibull(shape=shape, scale=scale), st.floats(0.4, 4), st.floats(0.8, 20))


def codes(result):
    return {found.code for found in result.diagnostics}


@given(lives, st.floats(0.01, 0.99))
def test_policies_are_ordered(life, free):
    policies = [
        ProRata(1, 1),
        Combination(1, 1, free),
        Rebate(1, 1),
        FreeReplacement(1, 1),
        Rebate(1, 1, renewing=True),
    ]
    means = np.array([cost(life, policy).mean for policy in policies])
    assert (np.diff(means) >= -1e-6 * means[1:]).all()


@given(lives, st.floats(0.001, 1), st.sampled_from([FreeRepair, FreeReplacement, ProRata]))
def test_discounting_is_bounded(life, rate, kind):
    plain, discounted = (cost(life, kind(1, 1), discount=each).mean for each in (0, rate))
    assert np.exp(-rate) * plain <= discounted <= plain


@given(st.floats(0.01, 30), st.sampled_from([1e-9, 1, 1e9]))
def test_replacing_an_exponential_unit_is_repairing_it_in_any_time_unit(rate, unit):
    found = cost(rf.Exponential(rate=rate / unit), FreeReplacement(unit, 1))
    assert [found.claims, found.claims_sd**2] == pytest.approx([rate, rate], rel=2e-3)


@pytest.mark.parametrize("shape", [0.5, 2, 6])
def test_the_renewal_function_of_a_gamma_life(shape):
    exact = stats.gamma.cdf(9, shape * np.arange(1, 200)).sum()
    assert cost(rf.Gamma(shape=shape, scale=1), FreeReplacement(9, 1)).claims == pytest.approx(exact, rel=1e-4)


def test_a_repaired_weak_unit_stays_weak():
    assert cost(WEAK, FreeRepair(2, 1)).claims == pytest.approx(0.06 * 20 + 0.94 / 36)


@pytest.mark.parametrize("kind", [FreeRepair, FreeReplacement])
def test_the_simulator_agrees_with_the_formulas(kind):
    frail = rf.AdditiveFrailty(rf.Exponential(rate=1.5), law=rf.frailty.Gamma(variance=2), mean_rate=0.5)
    life = rf.DeadOnArrival(frail if kind is FreeRepair else WEIBULL, fraction=0.1)
    exact, simulated = (
        cost(life, kind(2, ClaimCost(1, ageing=1), max_claims=cap), discount=0.1) for cap in (None, 999)
    )
    assert [simulated.mean, simulated.claims, simulated.claims_sd] == pytest.approx(
        [exact.mean, exact.claims, exact.claims_sd], rel=0.01
    )


def test_draws_are_priced_before_they_are_averaged():
    model, policy = rf.Exponential(rate=[1 / 50, 1 / 450]), Rebate(100, 1)
    assert cost(model, policy).mean == pytest.approx(1 - 0.468, abs=1e-3)
    assert cost(model, policy, weights=[1, 0]).mean == pytest.approx(1 - np.exp(-2))


def test_a_fit_gives_a_mean_an_estimate_and_a_warning_of_extrapolation():
    fit = rf.fit(rf.Weibull(), rf.simulate(WEIBULL, 400, end=3, seed=0))
    with pytest.warns(rf.RelfitWarning, match="data end at 3"):
        found = cost(fit, FreeRepair(6, 10))
    assert found.estimate == pytest.approx(10 * fit.point.cumulative_hazard(6))
    assert found.mean == pytest.approx(10 * fit.draws.cumulative_hazard(6).mean())
    assert found.lower < found.estimate < found.upper
    assert json.loads(found.to_json())["policy"] == "rf.warranty.FreeRepair(length=6, cost=10)"
    assert not cost(fit, FreeRepair(3, 10)).diagnostics


def test_a_comparison_is_a_weighted_average():
    data = rf.simulate(WEIBULL, 60, end=3, seed=0)
    fits = {"weibull": rf.fit(rf.Weibull(), data), "gamma": rf.fit(rf.Gamma(), data)}
    low, high = sorted(cost(fit, FreeRepair(6, 1)).mean for fit in fits.values())
    assert low < cost(rf.compare(fits), FreeRepair(6, 1)).mean < high


def test_few_observed_costs_leave_their_mean_uncertain():
    observed = [10, 20, 30, 140]
    few, many = (cost(rf.Exponential(rate=1), FreeRepair(1, observed * times)) for times in (1, 100))
    assert few.mean == many.mean == pytest.approx(50)
    assert many.upper - many.lower == pytest.approx(2 * 1.96 * np.std(observed) / 20, rel=0.06)
    assert few.lower < 25 < 90 < few.upper


def test_a_cost_may_be_any_function_of_age():
    assert cost(rf.Exponential(rate=1), FreeRepair(2, lambda age: max(age, 0.0) ** 2)).mean == pytest.approx(8 / 3)


def test_renewing_repair_needs_a_cap_only_where_it_may_never_lapse():
    for model in (WEIBULL, rf.Frailty(rf.Exponential(rate=1), law=rf.frailty.Gamma(variance=1))):
        with pytest.raises(rf.ModelError, match="infinite expected cost"):
            cost(model, FreeRepair(2.5, 1, renewing=True))
    assert cost(rf.Exponential(rate=0.2), FreeRepair(2.5, 1, renewing=True)).claims == pytest.approx(
        np.expm1(0.5), rel=0.005
    )


def test_first_failures_cannot_confirm_repeat_claims():
    fit = rf.fit(rf.LimitedFailure(rf.Exponential()), rf.simulate(WEAK, 2000, end=1, seed=0))
    assert "repeats_assumed" in codes(cost(fit, FreeRepair(1, 1)))
    assert "repeats_assumed" not in codes(cost(fit, FreeReplacement(1, 1)))


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: FreeRepair(-1, 1), "'length'"),
        (lambda: FreeRepair(np.inf, 1), "'length'"),
        (lambda: FreeRepair(1, -1), "'cost'"),
        (lambda: FreeRepair(1, [1, np.nan]), "'cost'"),
        (lambda: FreeRepair(1, "cheap"), "'cost'"),
        (lambda: FreeRepair(2, 1, max_length=5), "renewing"),
        (lambda: Rebate(2, 1, max_claims=2), "paid once"),
        (lambda: Combination(2, 1, free=3), "longer"),
        (lambda: ClaimCost(1, degree_power=0), "above 0"),
        (lambda: cost(WEIBULL, 24), "Expected a policy"),
        (lambda: cost(rf.Weibull(), Rebate(1, 1)), "no value"),
        (lambda: cost(WEIBULL, FreeRepair(1, "observed")), "'cost' column"),
        (lambda: cost(WEIBULL, FreeRepair(2, lambda age: 1 - age)), "not negative"),
        (lambda: cost(WEIBULL, FreeReplacement(400, 1, renewing=True)), "infinite"),
        (lambda: cost(WEIBULL, FreeReplacement(8, 1, renewing=True), discount=-0.5), "infinite"),
        (lambda: cost(rf.Regression(WEIBULL, "x", coef={"x": 1}), Rebate(1, 1)), r"\.at\(x="),
    ],
)
def test_what_makes_no_sense_is_refused(build, message):
    with pytest.raises(rf.ModelError, match=message):
        build()
