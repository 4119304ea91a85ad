"""What a forecast conditions on, how it is split, and what it refuses."""

import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats

import relfit as rf
from relfit.warranty import FreeRepair, FreeReplacement, ProRata, Rebate, cost, forecast

WEIBULL = rf.Weibull(shape=1.4, scale=60)
DRAWS = rf.Weibull(shape=[1.3, 1.4, 1.5], scale=[70, 60, 48])
FLEET = pd.DataFrame({"age": [10.5, 4, 0, -2], "count": [900, 1200, 1000, 1500]})
REPAIR = FreeRepair(12, 120)


def codes(result):
    return {found.code for found in result.diagnostics}


def expected(model, policy, fleet):
    return forecast(model, policy, fleet=fleet).reserve().expected_claims


def test_the_age_already_survived_counts():
    made = forecast(rf.Weibull(shape=2, scale=100), Rebate(500, 1), fleet={"age": 150, "count": 1}, period=10)
    assert made.table["claims"].iloc[0] == pytest.approx(0.2666, abs=1e-4)


def test_a_survivor_far_in_the_tail_has_a_finite_forecast():
    assert expected(rf.Weibull(shape=2, scale=1), ProRata(50, 1), {"age": 40, "count": 3}) == pytest.approx(3)


def test_an_interval_holds_the_chance_of_the_count():
    row = forecast(rf.Exponential(rate=0.01), REPAIR, fleet={"age": 1, "count": 5000}).table.iloc[0]
    assert [row["claims_lower"], row["claims_upper"]] == pytest.approx(stats.poisson.ppf([0.025, 0.975], 50), abs=1)


def test_planned_sales_are_in_the_total_and_not_in_the_reserve():
    whole, sold = (forecast(DRAWS, REPAIR, fleet=fleet, periods=14) for fleet in (FLEET, FLEET[:3]))
    assert whole.table["cost"].to_numpy() == pytest.approx(whole.table["sold_cost"] + whole.table["planned_cost"])
    assert whole.reserve().cost == sold.reserve().cost
    assert whole.total["sold_cost"] == pytest.approx(sold.reserve().expected_cost)
    assert whole.total["planned_cost"] == pytest.approx(1500 * cost(DRAWS, REPAIR).mean)
    assert (whole.units, whole.planned_units) == (3100, 1500)


def test_the_reserve_runs_to_the_end_of_cover_however_few_the_periods():
    short, long = (forecast(DRAWS, REPAIR, fleet=FLEET, periods=periods).reserve() for periods in (1, 24))
    assert (short.claims, short.cost) == (long.claims, long.cost)


def test_doubling_the_fleet_doubles_chance_and_quadruples_parameter_variance():
    one, two = (forecast(DRAWS, REPAIR, fleet=FLEET.assign(count=FLEET["count"] * n)).reserve() for n in (1, 2))
    assert two.chance_variance == pytest.approx(2 * one.chance_variance)
    assert two.parameter_variance == pytest.approx(4 * one.parameter_variance)
    assert forecast(WEIBULL, REPAIR, fleet=FLEET).reserve().parameter_share == 0


@given(st.floats(0.4, 3), st.floats(0.3, 2), st.booleans())
def test_merging_many_ages_keeps_the_expected_claims(shape, period, whole):
    life, ages = rf.Weibull(shape=shape, scale=40), np.random.default_rng(0).uniform(-3, 14, 3000)
    ages = np.round(ages, 1) if whole else ages
    made = forecast(life, REPAIR, fleet=pd.DataFrame({"age": ages}), periods=4, period=period)
    totals = life.cumulative_hazard(np.clip(ages + period * np.arange(5)[:, None], 0, 12)).sum(axis=1)
    assert made.table["claims"].to_numpy() == pytest.approx(np.diff(totals), rel=1e-3)


def test_discounted_pro_rata_matches_quadrature():
    made = forecast(WEIBULL, ProRata(12, 100), fleet={"age": 4, "count": 1}, discount=0.02)
    law = stats.weibull_min(1.4, scale=60)
    exact = integrate.quad(lambda t: 100 * (1 - t / 12) * np.exp(-0.02 * (t - 4)) * law.pdf(t) / law.sf(4), 4, 12)[0]
    assert made.reserve().expected_cost == pytest.approx(exact, rel=1e-6)


@pytest.mark.parametrize("claims", [0, 1, 3])
def test_past_claims_shift_the_classes(claims):
    model = rf.Mixture(weights={"weak": 0.1}, weak=rf.Exponential(rate=0.5), strong=rf.Exponential(rate=0.02))
    odds = np.array([0.1, 0.9]) * stats.poisson.pmf(claims, [2, 0.08])
    found = expected(model, REPAIR, {"age": 4, "count": 1, "claims": claims})
    assert found == pytest.approx(8 * odds @ [0.5, 0.02] / odds.sum())


def test_past_claims_are_shared_between_a_frailty_and_its_background():
    model = rf.AdditiveFrailty(rf.Exponential(rate=0.1), law=rf.frailty.Gamma(variance=0.5), mean_rate=0.3)

    def moment(power):
        def term(z):
            return (0.1 + 0.3 * z) ** power * np.exp(-1.2 * z) * stats.gamma.pdf(z, 2, scale=0.5)

        return integrate.quad(term, 0, np.inf)[0]

    fleet = {"age": 4, "count": 1000, "claims": 3}
    assert expected(model, REPAIR, fleet) == pytest.approx(8000 * moment(4) / moment(3))


def test_a_replaced_unit_ages_from_its_replacement_and_a_refunded_one_is_gone():
    life, fleet = rf.Weibull(shape=4, scale=15), {"age": 8, "count": 100, "claims": 1, "last_claim": 7}
    assert expected(life, FreeReplacement(12, 1), fleet) == pytest.approx(100 * (1 - life.survival(4, age=1)), rel=0.01)
    renewing = (1 - life.survival(11, age=1)) / life.survival(12)
    assert expected(life, FreeReplacement(12, 1, renewing=True), fleet) == pytest.approx(100 * renewing, rel=0.01)
    assert expected(life, Rebate(12, 1), fleet) == 0
    assert "claim_ages_assumed" in codes(forecast(life, FreeReplacement(12, 1), fleet={"age": 8, "claims": 1}))


@pytest.mark.parametrize("kind", [FreeRepair, Rebate, FreeReplacement])
def test_new_units_that_are_dead_claim_when_they_are_sold(kind):
    model = rf.DeadOnArrival(rf.Exponential(rate=1e-9), fraction=0.01)
    made = forecast(model, kind(12, 1), fleet={"age": [5, 0, -2], "count": [1000, 2000, 3000]}, periods=4)
    assert made.table["claims"].to_numpy() == pytest.approx([20, 0, 30, 0], rel=0.02, abs=1e-3)


def test_each_row_has_its_own_covariates_even_where_all_rows_differ():
    model, rng = rf.Regression(WEIBULL, "load", link="ph", coef={"load": 1}), np.random.default_rng(0)
    fleet = pd.DataFrame({"age": rng.uniform(0, 12, 20_000), "load": rng.normal(size=20_000)})
    exact = np.exp(fleet["load"]) @ (WEIBULL.cumulative_hazard(12) - WEIBULL.cumulative_hazard(fleet["age"]))
    assert expected(model, REPAIR, fleet) == pytest.approx(exact, rel=3e-3)
    with pytest.raises(rf.DataError, match="'load'"):
        forecast(model, REPAIR, fleet=FLEET)


def test_the_default_fleet_is_the_fitted_units():
    given = {"time": [2, 3, 6, 9], "failed": [1, 1, 0, 0], "count": [3, 2, 50, 45]}
    fit = rf.fit(rf.Exponential(rate=0.01), rf.Lifetimes(**given))
    with pytest.warns(rf.RelfitWarning, match="5 units that failed are left out"):
        assert expected(fit, REPAIR, None) == pytest.approx(0.01 * (50 * 6 + 45 * 3))
    assert "units_left_out" not in codes(forecast(fit, Rebate(12, 1)))
    aged = rf.fit(rf.Exponential(rate=0.01), rf.Lifetimes(**given, columns={"current_age": [6, 9, 6, 9]}))
    assert expected(aged, REPAIR, None) == pytest.approx(0.01 * (53 * 6 + 47 * 3))
    assert forecast(aged, REPAIR, fleet=[aged.data, {"age": -1, "count": 7}]).planned_units == 7


def test_a_comparison_mixes_its_models():
    data = rf.simulate(WEIBULL, 300, end=10, seed=0)
    fits = {"weibull": rf.fit(rf.Weibull(), data), "lognormal": rf.fit(rf.Lognormal(), data)}
    low, high = sorted(expected(fit, FreeRepair(30, 1), None) for fit in fits.values())
    assert low < expected(rf.compare(fits), FreeRepair(30, 1), None) < high


def test_observed_costs_are_drawn_and_their_mean_is_uncertain():
    made = forecast(rf.Exponential(rate=0.01), FreeRepair(10, [30, 210] * 20), fleet={"age": 0, "count": 10_000})
    reserve = made.reserve()
    assert reserve.expected_cost == pytest.approx(120_000)
    assert reserve.parameter_variance == pytest.approx(1000**2 * 90**2 / 41, rel=0.05)
    assert reserve.chance_variance == pytest.approx(1000 * (120**2 + 90**2), rel=0.03)


def test_a_unit_is_forecast_from_its_own_readings():
    model = rf.degradation.GammaProcess(shape=2, rate=4, threshold=10)
    data = rf.read_degradation(pd.DataFrame({"unit": [1, 1, 2, 2], "time": [0, 10, 0, 10], "value": [0, 2, 0, 8.5]}))
    exact = stats.gamma.sf([8, 1.5], 2 * 4, scale=1 / 4).sum()
    assert expected(model, Rebate(14, 1), data) == pytest.approx(exact, rel=1e-6)
    assert expected(model, FreeReplacement(14, 1), data) == pytest.approx(exact, rel=1e-3)
    assert "repeats_assumed" in codes(forecast(model, FreeRepair(14, 1), fleet=data))


@pytest.mark.parametrize(
    ("unit", "period", "second"),
    [("months", 1, "2025-02-28"), ("days", 7, "2025-02-07"), ("years", 0.25, "2025-04-30")],
)
def test_start_gives_dates(unit, period, second):
    made = forecast(WEIBULL, REPAIR, fleet=FLEET, period=period, start="2025-01-31", time_unit=unit)
    assert made.table.index[1] == pd.Timestamp(second)
    assert json.loads(made.to_json())["table"][1]["period"].startswith(second)


def test_a_seed_repeats_and_results_print():
    first, second = (forecast(DRAWS, ProRata(12, 50), fleet=FLEET, seed=3) for _ in range(2))
    assert first.table.equals(second.table)
    assert "3,100 units sold and 1,500 planned" in repr(first)
    assert json.loads(first.reserve().to_json())["cost"] == first.reserve().cost
    assert "monte_carlo" in codes(first.reserve(0.99999))


def test_a_fleet_past_its_cover_is_said_to_be():
    made = forecast(DRAWS, REPAIR, fleet={"age": 400, "count": 10})
    assert (made.reserve().cost, codes(made)) == (0, {"no_cover"})


@pytest.mark.parametrize(
    ("fleet", "message"),
    [
        (None, "no units of its own"),
        ({"count": [1]}, "column 'age'"),
        ({"age": [1, np.nan]}, "'age' is empty in row 1"),
        ({"age": [1], "count": [-1]}, "'count'"),
        ({"age": [1], "claims": [0.5]}, "each single unit"),
        ({"age": [-1], "claims": [1]}, "not yet in service"),
        ({"age": [3], "claims": [1], "last_claim": [4]}, "later than 'age'"),
    ],
)
def test_a_bad_fleet_is_refused(fleet, message):
    with pytest.raises(rf.RelfitError, match=message):
        forecast(WEIBULL, REPAIR, fleet=fleet)


def test_a_unit_is_forecast_from_its_own_repairs():
    """Under Kijima II with q = 0.5, repairs at 4 and 6 leave a virtual age of 2, which is 3 at the age of 7."""
    life = rf.Weibull(shape=3, scale=6)
    model, data = rf.Repairable(life, repair=rf.repair.Kijima2(q=0.5)), rf.Repairs(time=[4, 6], end=7, count=100)
    assert expected(model, FreeRepair(10, 1, max_claims=3), data) == pytest.approx(100 * (1 - life.survival(3, age=3)))


@pytest.mark.parametrize("rule", [rf.repair.Kijima1(q=1), rf.repair.BrownProschan(p=0)], ids=repr)
def test_rules_that_amount_to_minimal_repair_agree_with_its_formulas(rule):
    life = rf.Frailty(
        rf.Regression(rf.Weibull(shape=[1.5, 2], scale=9), "x", coef={"x": 0.3}), law=rf.frailty.Gamma(variance=1)
    )
    point = rf.Frailty(rf.Regression(rf.Weibull(shape=2, scale=9), "x", coef={"x": 0.3}), law=life.law)
    data = rf.simulate(
        rf.Repairable(point), pd.DataFrame({"x": np.tile([0, 1], 10)}), end=np.linspace(1, 10, 20), seed=0
    )
    exact, simulated = (
        forecast(rf.Repairable(life, repair=each), REPAIR, fleet=data).reserve() for each in (rf.repair.Minimal(), rule)
    )
    assert simulated.expected_claims == pytest.approx(exact.expected_claims, rel=0.01)
    assert simulated.chance_variance == pytest.approx(exact.chance_variance, rel=0.05)


def test_a_lot_of_repaired_units_is_judged_by_its_histories():
    model = rf.Frailty(rf.Repairable(rf.Exponential(rate=0.1)), law=rf.frailty.Gamma(variance=0.5), by="lot")
    data = rf.Repairs(time=[1, 2, 3, 4], unit=[1, 1, 2, 2], end=5, columns={"lot": ["a"] * 4})
    made = forecast(rf.fit(model, data), REPAIR, fleet={"age": 0, "count": 100, "lot": "a"})
    assert made.reserve().expected_claims == pytest.approx(120 * 6 / 3, rel=0.02)


def test_a_lot_gets_no_credit_for_the_time_since_its_cover_ended():
    model = rf.Frailty(rf.Exponential(rate=0.1), law=rf.frailty.Gamma(variance=0.5), by="lot")
    fleet = {"age": [60, 0], "count": [10, 100], "claims": [2, 0], "lot": "a"}
    # 20 claims came where 12 were expected within cover, so the lot's mean frailty is 22 / 14.
    assert forecast(model, REPAIR, fleet=fleet).reserve().expected_claims == pytest.approx(120 * 22 / 14, rel=0.01)


def test_units_that_share_a_log_meet_the_same_shocks():
    """Each shock kills a survivor with chance p, so the count's variance follows from the Poisson number of shocks."""
    model, p, shocks = rf.shocks.Extreme(rate=0.5, p=0.1), 0.1, 0.5 * 4
    data = rf.simulate(model, 60, end=2, log="fleet", seed=0)
    alive, one, both = data._counts()["survivors"], np.exp(-shocks * p), np.exp(-shocks * (2 * p - p**2))
    reserve = forecast(model, Rebate(6, 1), fleet=data).reserve()
    assert reserve.expected_claims == pytest.approx(alive * (1 - one))
    assert reserve.chance_variance == pytest.approx(alive * (one - both) + alive**2 * (both - one**2), rel=0.08)
    replaced = forecast(model, FreeReplacement(6, 1), fleet=data)
    assert replaced.reserve().expected_claims == pytest.approx(alive * shocks * p, rel=0.01)
    assert replaced.reserve().chance_variance > reserve.chance_variance


def test_having_worked_on_arrival_shifts_the_classes():
    weak = rf.DeadOnArrival(rf.Exponential(rate=0.5), fraction=0.4)
    model = rf.Mixture(weights={"weak": 0.1}, weak=weak, strong=rf.Exponential(rate=0.02))
    odds = np.array([0.1 * 0.6, 0.9]) * np.exp([-2, -0.08])
    assert expected(model, REPAIR, {"age": 4}) == pytest.approx(8 * odds @ [0.5, 0.02] / odds.sum())


@pytest.mark.slow
@pytest.mark.parametrize("policy", [rf.warranty.Combination(12, 100, free=3.3), FreeRepair(12, lambda age: 50 + age)])
def test_payments_by_age_are_the_same_for_many_rows_as_for_each_alone(policy):
    weak = rf.DeadOnArrival(rf.Weibull(shape=np.array([0.5, 0.8]), scale=3), fraction=0.1)
    model = rf.Mixture(weights={"weak": 0.2}, weak=weak, strong=rf.Weibull(shape=3, scale=14))
    ages = [-2.5, -1, 0, 0.01, 0.5, 2, 3.3, 7, 11.9]
    whole, *alone = (
        forecast(model, policy, fleet={"age": age}, periods=4, discount=0.01).table["cost"] for age in (ages, *ages)
    )
    assert whole.to_numpy() == pytest.approx(sum(alone).to_numpy(), rel=1e-4)


def test_one_value_serves_every_row_of_a_mapping():
    table = pd.DataFrame({"age": [1, 2], "count": 50})
    assert expected(WEIBULL, REPAIR, {"age": [1, 2], "count": 50}) == expected(WEIBULL, REPAIR, table)
    with pytest.raises(rf.DataError, match="differ in length"):
        forecast(WEIBULL, REPAIR, fleet={"age": [1, 2], "count": [5, 6, 7]})


def test_a_count_under_another_name_is_not_taken_as_one_unit():
    with pytest.raises(rf.DataError, match="no column 'count', but it has 'shipped'"):
        forecast(WEIBULL, REPAIR, fleet=FLEET.rename(columns={"count": "shipped"}))


def test_an_extension_does_not_take_unwatched_time_as_claim_free():
    frail = rf.Frailty(rf.Exponential(rate=0.5), law=rf.frailty.Gamma(variance=1))
    chart = pd.DataFrame(np.where(np.add.outer(range(4), range(4)) < 4, 0, np.nan)).assign(shipped=1000)
    records = rf.Lifetimes(time=[2], failed=[False], count=[1000], columns={"current_age": [4]})
    # After a quiet time t the mean frailty is 1 / (1 + t / 2), and no unit was watched beyond 2.
    for fleet, claims in ((rf.read_nevada(chart, ship_time="start", length=2), 750 + 500 / 1.5), (records, 250)):
        assert forecast(frail, FreeRepair(10, 1), fleet=fleet).table["claims"].iloc[0] == pytest.approx(claims)
        assert "survival_assumed" in codes(forecast(frail, Rebate(10, 1), fleet=fleet))
        assert "survival_assumed" not in codes(forecast(frail, Rebate(2, 1), fleet=fleet))


def test_claims_that_look_like_a_cohorts_total_are_queried():
    assert "claims_per_unit" in codes(forecast(WEIBULL, REPAIR, fleet=FLEET.assign(claims=[40, 9, 0, 0])))
    assert "claims_per_unit" not in codes(forecast(WEIBULL, REPAIR, fleet=FLEET.assign(claims=[2, 1, 0, 0])))


@pytest.mark.parametrize("heading", ["Usage", "Odometer (miles)"])
def test_a_reading_counts_under_any_usual_heading(heading):
    model = rf.usage.UsageRate(rf.Exponential(rate=1e-3), exponent=0, median_rate=12_000, rate_sigma=0.6)
    fleet = pd.DataFrame({"age": 2, "count": [1000, 500], heading: [30_000, 40_000]})
    assert expected(model, FreeRepair(rf.warranty.Rectangle(3, 36_000), 1), fleet) == pytest.approx(0.4, rel=0.01)


def test_readings_in_another_unit_are_refused():
    cover, rates = rf.warranty.Rectangle(3, 36_000), {"exponent": 1, "median_rate": 12_000, "rate_sigma": 0.6}
    truth = rf.usage.UsageRate(rf.Exponential(rate=0.3), **rates)
    data = rf.simulate(truth, 50, end=2, cover=cover, usage_unit="miles", seed=1)
    fit = rf.fit(rf.usage.UsageRate(rf.Exponential(), **rates), data)
    with pytest.raises(rf.DataError, match="usage is in miles"):
        forecast(fit, FreeRepair(cover, 1), fleet={"age": 2, "count": 10, "km": 30_000})
