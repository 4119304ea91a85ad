"""Forecasts and reserves against a fleet that is simulated unit by unit, with none of the package's code."""

import numpy as np
import pandas as pd
import pytest

import relfit as rf
from relfit.warranty import ClaimCost, Combination, FreeRepair, FreeReplacement, ProRata, forecast

LENGTH, PERIODS, FLEETS = 12.0, 5, 2500
SHAPES, SCALES = np.array([1.2, 1.5, 1.9]), np.array([24.0, 20.0, 19.0])
FLEET = pd.DataFrame({"age": [10.5, 7, 3, 0, -1.5, 14], "count": [30, 40, 25, 35, 20, 10]})
WEIBULL = rf.Weibull(shape=SHAPES, scale=SCALES)
FRAIL = rf.Frailty(WEIBULL, law=rf.frailty.Gamma(variance=1.5))


def alike(rng, size):
    return np.ones(size)


def simulate_fleets(fleet, policy, frailty, *, q=1.0, discount=0.0, pay=None, fleets=FLEETS, seed=0):
    """Claims and costs by fleet and period, and the totals of the units already sold.

    A unit's hazard is its frailty times a Weibull's, at a virtual age of which a repair keeps ``q``.
    """
    rng, repairs = np.random.default_rng(seed), isinstance(policy, FreeRepair)
    now = np.tile(fleet["age"].repeat(fleet["count"]).to_numpy(float), fleets)
    which = np.arange(fleets).repeat(fleet["count"].sum())
    shape, scale = SHAPES[which % 3], SCALES[which % 3]
    z, pending = np.zeros(len(now)), np.arange(len(now))
    while len(pending):  # a unit is claim-free so far
        z[pending] = frailty(rng, len(pending))
        total = z[pending] * (np.maximum(now[pending], 0) / scale[pending]) ** shape[pending]
        pending = pending[rng.exponential(size=len(pending)) < total]
    age = np.maximum(now, 0)
    virtual, end, unit = age.copy(), np.full(len(now), LENGTH), np.arange(len(now))
    claims, costs, owed = np.zeros((fleets, PERIODS + 1)), np.zeros((fleets, PERIODS + 1)), np.zeros((2, fleets))
    for _ in range(policy.max_claims or 1000):
        k, s = shape[unit], scale[unit]
        reached = s * ((virtual[unit] / s) ** k + rng.exponential(size=len(unit)) / z[unit]) ** (1 / k)
        age[unit] += reached - virtual[unit]
        covered = age[unit] <= end[unit]
        unit, reached = unit[covered], reached[covered]
        wait = age[unit] - now[unit]
        paid = np.exp(-discount * wait) * (pay(age[unit], reached, rng) if pay else 1.0)
        cell = (which[unit], np.minimum(wait, PERIODS).astype(int))
        np.add.at(claims, cell, 1)
        np.add.at(costs, cell, paid)
        owed += [np.bincount(which[unit], (now[unit] >= 0) * values, fleets) for values in (1.0, paid)]
        if not len(unit) or (isinstance(policy, ProRata) and not policy.renewing):
            break
        virtual[unit] = reached * q * repairs
        if not repairs:
            z[unit] = frailty(rng, len(unit))
        if policy.renewing:
            end[unit] = np.minimum(age[unit] + LENGTH, policy.max_length or np.inf)
    return claims[:, :-1], costs[:, :-1], owed


def assert_quantile(value, sample, level):
    """The sample must put about this level below the value, allowing for ties and for both simulations."""
    margin = 4.5 * np.sqrt(level * (1 - level) * (1 / len(sample) + 1 / 10_000))
    assert np.mean(sample < value - 1e-9) - margin <= level <= np.mean(sample <= value + 1e-9) + margin


def assert_agrees(made, claims, costs, owed):
    for name, paths in (("claims", claims), ("cost", costs)):
        error = paths.std(axis=0) * np.sqrt(1 / len(paths) + 1 / 10_000)
        assert (np.abs(made.table[name] - paths.mean(axis=0)) <= 4.5 * error).all()
        for period in range(PERIODS):
            assert_quantile(made.table[f"{name}_lower"].iloc[period], paths[:, period], 0.025)
            assert_quantile(made.table[f"{name}_upper"].iloc[period], paths[:, period], 0.975)
        assert_quantile(made.total[f"{name}_upper"], paths.sum(axis=1), 0.975)
    for level in (0.5, 0.95):
        reserve = made.reserve(level)
        assert_quantile(reserve.claims, owed[0], level)
        assert_quantile(reserve.cost, owed[1], level)
    assert reserve.expected_cost == pytest.approx(owed[1].mean(), abs=4.5 * owed[1].std() / np.sqrt(len(claims)))
    within = np.mean([owed[1, draw::3].var() for draw in range(3)])
    assert reserve.chance_variance == pytest.approx(within, rel=5 * np.sqrt(2 / len(claims)))
    assert reserve.parameter_variance + reserve.chance_variance == pytest.approx(
        owed[1].var(), rel=5 * np.sqrt(2 / len(claims))
    )


def two_classes(rng, size):
    return np.where(rng.random(size) < 0.15, 8.0, 1.0)


def gamma(rng, size):
    return rng.gamma(1 / 1.5, 1.5, size)


TWO_CLASSES = rf.Mixture(
    weights={"weak": 0.15}, weak=rf.Weibull(shape=SHAPES, scale=SCALES / 8 ** (1 / SHAPES)), strong=WEIBULL
)
SCENES = {
    "minimal repair": (WEIBULL, FreeRepair(LENGTH, 1), alike, {}),
    "weak units stay weak": (TWO_CLASSES, FreeRepair(LENGTH, 1), two_classes, {}),
    "frail units, costs by age with scatter": (
        FRAIL,
        FreeRepair(LENGTH, ClaimCost(10, ageing=3, cv=0.5)),
        gamma,
        {"discount": 0.03, "pay": lambda age, _, rng: (10 + 3 * age) * rng.gamma(4, 1 / 4, len(age))},
    ),
    "renewing repair with caps": (FRAIL, FreeRepair(LENGTH, 1, renewing=True, max_length=20, max_claims=4), gamma, {}),
    "replacement": (TWO_CLASSES, FreeReplacement(LENGTH, 1), two_classes, {}),
    "renewing replacement": (WEIBULL, FreeReplacement(LENGTH, 1, renewing=True), alike, {"discount": 0.02}),
    "combination": (
        FRAIL,
        Combination(LENGTH, 100, free=4),
        gamma,
        {"pay": lambda age, *_: 100 * np.minimum((LENGTH - age) / 8, 1)},
    ),
    "renewing pro-rata": (
        WEIBULL,
        ProRata(LENGTH, 100, renewing=True),
        alike,
        {"pay": lambda _, own_age, rng: 100 * (1 - own_age / LENGTH)},
    ),
}


@pytest.mark.many_cases
@pytest.mark.parametrize("name", SCENES)
def test_forecast_matches_a_fleet_simulated_unit_by_unit(name):
    model, policy, frailty, options = SCENES[name]
    made = forecast(model, policy, fleet=FLEET, periods=PERIODS, discount=options.get("discount", 0.0))
    assert_agrees(made, *simulate_fleets(FLEET, policy, frailty, **options))


def test_imperfect_repair_matches_a_fleet_simulated_unit_by_unit():
    model, policy = (
        rf.Frailty(rf.Repairable(WEIBULL, repair=rf.repair.Kijima2(q=0.3)), law=FRAIL.law),
        FreeRepair(LENGTH, 1),
    )
    assert_agrees(forecast(model, policy, fleet=FLEET, periods=PERIODS), *simulate_fleets(FLEET, policy, gamma, q=0.3))


@pytest.mark.many_cases
@pytest.mark.parametrize("policy", [FreeReplacement(LENGTH, 1), FreeRepair(LENGTH, 1), ProRata(LENGTH, 1)], ids=repr)
def test_a_large_fleet_of_distinct_ages_matches_although_it_is_merged_and_sampled(policy):
    fleet = pd.DataFrame({"age": np.random.default_rng(1).uniform(-2, 13, 2500), "count": 1})
    pay = (lambda age, *_: 1 - age / LENGTH) if isinstance(policy, ProRata) else None
    made = forecast(TWO_CLASSES, policy, fleet=fleet, periods=PERIODS)
    assert_agrees(made, *simulate_fleets(fleet, policy, two_classes, pay=pay, fleets=900))


def test_sampling_a_huge_fleet_keeps_the_spread_of_each_draw_and_adds_none():
    """A cap that is never reached sends minimal repair through the simulator, where the formulas know the answer."""
    rng = np.random.default_rng(2)
    model = rf.Weibull(shape=rng.normal(1.5, 0.004, 2000), scale=rng.normal(12, 0.02, 2000))
    fleet = FLEET.assign(count=FLEET["count"] * 5000)
    exact, sampled = (
        forecast(model, FreeRepair(LENGTH, 1, max_claims=cap), fleet=fleet).reserve() for cap in (None, 500)
    )
    assert sampled.expected_claims == pytest.approx(exact.expected_claims, rel=3e-3)
    assert sampled.chance_variance == pytest.approx(exact.chance_variance, rel=0.05)
    assert sampled.claims - sampled.expected_claims == pytest.approx(exact.claims - exact.expected_claims, rel=0.3)


def test_a_lot_shares_its_frailty():
    """With gamma frailty, the claims of one new lot are negative binomial, however large the lot."""
    from scipy import stats

    model = rf.Frailty(rf.Exponential(rate=0.01), law=rf.frailty.Gamma(variance=0.5), by="lot")
    fleet = pd.DataFrame({"age": [0, 0, 4], "count": [600, 400, 0], "lot": ["a", "a", "b"]})
    reserve = forecast(model, FreeRepair(10, 1), fleet=fleet).reserve(0.9)
    assert stats.nbinom.cdf(reserve.claims, 2, 2 / 102) == pytest.approx(0.9, abs=0.01)


def test_a_fitted_lot_is_judged_by_its_own_record():
    data = rf.Lifetimes(time=[1, 5, 5], failed=[1, 0, 0], count=[30, 170, 200], columns={"lot": ["bad", "bad", "good"]})
    fit = rf.fit(rf.Frailty(rf.Exponential(rate=0.01), law=rf.frailty.Gamma(variance=0.5), by="lot"), data)
    specified = forecast(fit.point, FreeRepair(10, 1), fleet=data).reserve()
    assert specified.expected_claims == pytest.approx(0.05 * (170 * 32 / 10.8 + 200 * 2 / 12), rel=0.025)
    for lot, failures, exposure in (("bad", 30, 8.8), ("good", 0, 10), ("new", 0, 0)):
        made = forecast(fit, FreeRepair(10, 1), fleet={"age": 0, "count": 1000, "lot": lot})
        assert made.reserve().expected_claims == pytest.approx(100 * (2 + failures) / (2 + exposure), rel=0.025)
