"""The best warranty length, alone and with a burn-in."""

import json

import numpy as np
import pytest

import relfit as rf
from relfit.warranty import FreeRepair, FreeReplacement, ProRata, Rebate, best_length, cost

RATES = np.array([0.01, 0.02, 0.03, 0.1])
DRAWS, REPAIR = rf.Exponential(rate=RATES), FreeRepair(1, 50)
WEIBULL = rf.Weibull(shape=1.8, scale=6)
WEAK = rf.Mixture(weights={"weak": 0.06}, weak=rf.Exponential(rate=10), strong=rf.Weibull(shape=2, scale=12))


def codes(result):
    return {found.code for found in result.diagnostics}


def test_a_budget_holds_on_average_or_with_a_probability():
    assert best_length(DRAWS, REPAIR, length=(1, 50), budget=20).length == pytest.approx(10)
    sure = best_length(DRAWS, REPAIR, length=(1, 50), budget=20, probability=0.9)
    assert (sure.length, sure.prob_within) == (pytest.approx(4), 1)
    assert json.loads(sure.to_json())["curve"][0]["length"] == 1


def test_the_mean_profit_is_maximised_and_not_each_draws():
    plan = best_length(DRAWS, REPAIR, length=(1, 100), margin=40, elasticity=0.5)
    assert plan.length == pytest.approx(40 / 3 / (50 * RATES.mean()), rel=1e-4)


def test_a_list_holds_the_lengths_allowed():
    assert best_length(DRAWS, REPAIR, length=[6, 9, 12], budget=20).length == 9


@pytest.mark.parametrize("build", [FreeReplacement, ProRata, lambda w, c: FreeRepair(w, c, max_claims=1)])
def test_the_longest_length_spends_the_budget(build):
    plan = best_length(WEIBULL, build(1, 60), length=(0.5, 12), budget=15)
    assert cost(WEIBULL, build(plan.length, 60)).mean == pytest.approx(15, rel=1e-3)


def test_a_bound_and_extrapolation_are_flagged():
    fit = rf.fit(rf.Weibull(), rf.simulate(WEIBULL, 300, end=3, seed=0))
    assert codes(best_length(fit, REPAIR, length=(1, 5), budget=1000)) == {"boundary", "extrapolation"}
    assert not codes(best_length(fit, REPAIR, length=(1, 5), budget=5))


def test_like_units_that_wear_out_get_no_burn_in():
    aim = {"length": (0.5, 5), "margin": 40, "elasticity": 0.3}
    plan = best_length(WEIBULL, REPAIR, time=(0, 1), costs=rf.burnin.Costs(per_time=1, scrap=10), **aim)
    assert (plan.time, plan.length) == (0, pytest.approx(best_length(WEIBULL, REPAIR, **aim).length, rel=1e-4))


def test_a_burn_in_buys_a_longer_warranty_from_the_same_budget():
    costs, policy = rf.burnin.Costs(per_time=1, scrap=10), Rebate(1, 100)
    plain, plan = (
        best_length(WEAK, policy, length=(0.1, 8), budget=8, **more) for more in ({}, {"time": (0, 1), "costs": costs})
    )
    passed = WEAK.survival(plan.time)
    on_test = WEAK.mean_residual_life(0, horizon=plan.time)
    assert (on_test + 10 * (1 - passed)) / passed + 100 * (
        1 - WEAK.survival(plan.length, age=plan.time)
    ) == pytest.approx(8)
    assert plan.length > plain.length
    assert plan.pass_rate == pytest.approx(passed)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "Cost alone"),
        ({"budget": 5, "margin": 3, "elasticity": 1}, "Cost alone"),
        ({"budget": 0.1}, "No length keeps within"),
        ({"budget": 5, "time": (0, 1)}, "needs both"),
    ],
)
def test_an_unclear_or_impossible_aim_is_refused(options, message):
    with pytest.raises(rf.RelfitError, match=message):
        best_length(DRAWS, REPAIR, length=(1, 50), **options)


@pytest.mark.parametrize("budget", [8, 14, 20])
def test_the_probability_reported_is_at_least_that_asked_for(budget):
    early = rf.Weibull(shape=0.7, scale=np.linspace(2, 9, 10))
    model = rf.Mixture(weights={"weak": 0.05}, weak=early, strong=rf.Weibull(shape=2, scale=90))
    plan = best_length(model, FreeReplacement(24, 120), length=(6, 42), budget=budget, probability=0.9)
    assert plan.prob_within == 0.9
