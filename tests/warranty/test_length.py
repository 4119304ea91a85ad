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
    sure = best_length(DRAWS, REPAIR, length=(1, 50), budget=20, assurance=0.9)
    assert (sure.length, sure.assurance) == (pytest.approx(4), 1)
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
    assert codes(best_length(fit, REPAIR, length=(1, 5), budget=1000)) == {"end_of_range", "extrapolation"}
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
    plan = best_length(model, FreeReplacement(24, 120), length=(6, 42), budget=budget, assurance=0.9)
    assert plan.assurance == 0.9


def burned_by_hand(time, length, *, q=1.0, scrapped=True, most=99, rates=None, usage=np.inf, discount=0.0):
    """The cost for each unit sold, of Weibull units with a gamma frailty under Kijima II, followed one by one."""
    rng, size = np.random.default_rng(0), 200_000
    z, virtual, age, shop, field, made = rng.gamma(0.5, 2, size), *np.zeros((5, size))
    rate = np.ones(size) if rates is None else np.exp(rates * rng.standard_normal(size))
    # On the clock of the base, which in the field runs at the unit's own rate.
    end, failed, on_test = time + rate * np.minimum(length, usage / rate), np.zeros(size, bool), np.full(size, time)
    while (on := (age < end) & (made < most)).any():
        gap = 3 * ((virtual / 3) ** 0.7 + rng.exponential(size=size) / np.maximum(z, 1e-30)) ** (1 / 0.7) - virtual
        age, virtual = np.where(on, age + gap, age), np.where(on, q * (virtual + gap), virtual)
        early, claim = on & (age <= time), on & (age > time) & (age <= end) & (made < most)
        on_test = np.where(early & ~failed & scrapped, age, on_test)
        failed, shop, made = failed | early, shop + early, made + claim
        field = field + claim * 50 * np.exp(-discount * (age - time) / rate)
    if scrapped:
        return (2 * on_test.sum() + 10 * failed.sum() + field[~failed].sum()) / (~failed).sum()
    return 2 * time + 10 * shop.mean() + field.mean()


FRAIL = rf.Frailty(rf.Weibull(shape=0.7, scale=3), law=rf.frailty.Gamma(variance=2))
KIJIMA = rf.Repairable(FRAIL, repair=rf.repair.Kijima2(q=0.5))
IN_USE = rf.usage.UsageRate(FRAIL, exponent=1, median_rate=1, rate_sigma=0.5)
SCRAP, MEND = rf.burnin.Costs(per_time=2, scrap=10), rf.burnin.Costs(per_time=2, repair=10)


@pytest.mark.many_cases
@pytest.mark.parametrize(
    ("model", "policy", "costs", "by_hand"),
    [
        (FRAIL, FreeRepair(2, 50, max_claims=2), SCRAP, {"most": 2}),
        (FRAIL, FreeRepair(2, 50, max_claims=2), MEND, {"most": 2}),
        (KIJIMA, FreeRepair(2, 50, max_claims=3), SCRAP, {"q": 0.5, "most": 3, "discount": 0.3}),
        (KIJIMA, FreeRepair(2, 50), MEND, {"q": 0.5, "discount": 0.3}),
        (IN_USE, FreeRepair(rf.warranty.Rectangle(2, 2.5), 50), SCRAP, {"rates": 0.5, "usage": 2.5}),
    ],
)
def test_a_burn_in_before_a_cap_a_region_or_imperfect_repair(model, policy, costs, by_hand):
    discount = by_hand.get("discount", 0.0)
    plan = best_length(model, policy, length=2, budget=1000, time=0.6, costs=costs, discount=discount)
    assert plan.cost == pytest.approx(burned_by_hand(0.6, 2, scrapped=costs is SCRAP, **by_hand), rel=0.012)


def test_a_table_of_burn_ins_finds_the_optimum_of_the_formula():
    aim = {"length": (0.25, 8), "margin": 100, "elasticity": 0.25, "offset": 0.5, "time": (0, 1)}
    aim["costs"] = rf.burnin.Costs(per_time=20, scrap=100)
    ageing = rf.usage.UsageRate(WEAK, exponent=0, median_rate=1, rate_sigma=0.1)
    exact = best_length(WEAK, FreeRepair(1, 80), **aim)
    tabled = best_length(ageing, FreeRepair(rf.warranty.Rectangle(1, 100), 80), **aim)
    assert (tabled.length, tabled.time) == pytest.approx((exact.length, exact.time), rel=0.05)
    assert tabled.value == pytest.approx(exact.value, rel=0.002)


def test_a_renewing_cover_keeps_its_limit_after_a_burn_in():
    policy = FreeRepair(2, 50, renewing=True, max_length=2)
    plan = best_length(FRAIL, policy, length=2, budget=1000, time=0.6, costs=SCRAP)
    assert plan.cost == pytest.approx(burned_by_hand(0.6, 2), rel=0.012)
    # With that limit the cover never outlasts the one that does not renew.
    plain, renewing = (
        best_length(KIJIMA, own, length=2, budget=1000, time=0.6, costs=SCRAP) for own in (FreeRepair(2, 50), policy)
    )
    assert renewing.cost == pytest.approx(plain.cost, rel=0.012)
