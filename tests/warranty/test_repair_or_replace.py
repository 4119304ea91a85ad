import numpy as np
import pytest

import relfit as rf

WEAR = rf.Weibull(shape=2, scale=1)
RENEWED = rf.Repairable(WEAR, repair=rf.repair.Perfect())
POLICY = rf.warranty.FreeRepair(2, cost=1)


def follow(plan, frailty, q=1.0, discount=0.0, units=200_000):
    """The mean cost of the plan and its standard error, for a cumulative hazard of Z t² and Kijima I repair."""
    rng = np.random.default_rng(5)
    age, virtual, cost = np.zeros((3, units))
    z, replaced = frailty(rng, units), np.zeros(units, bool)
    while (age <= 2).any():
        gap = np.sqrt(virtual**2 + rng.exponential(size=units) / z) - virtual
        age = age + gap
        swap = ~replaced & (age >= plan.start) & (age <= plan.end)
        cost += (age <= 2) * np.where(swap, plan.replacement, 1.0) * np.exp(-discount * age)
        virtual, z, replaced = (
            np.where(swap, 0, virtual + q * gap),
            np.where(swap, frailty(rng, units), z),
            replaced | swap,
        )
    return cost.mean(), cost.std() / np.sqrt(units)


def test_the_published_case():
    plan = rf.warranty.best_replacement(WEAR, POLICY, replacement=2)
    assert (plan.start, plan.end) == pytest.approx((0.66202, 1.70711), abs=2e-4)
    assert (plan.value, plan.baseline) == pytest.approx((3.228464, 4), abs=2e-6)


@pytest.mark.many_cases
@pytest.mark.parametrize(
    ("model", "mechanism"),
    [
        (rf.Frailty(WEAR, law=rf.frailty.Gamma(variance=0.5)), {"frailty": lambda rng, n: rng.gamma(2, 0.5, n)}),
        (
            rf.Mixture(
                weak=rf.Weibull(shape=2, scale=0.5),
                strong=rf.Weibull(shape=2, scale=2),
                weights={"weak": 0.2, "strong": 0.8},
            ),
            {"frailty": lambda rng, n: np.where(rng.random(n) < 0.2, 4, 0.25)},
        ),
        (rf.Repairable(WEAR, repair=rf.repair.Kijima1(q=0.8)), {"frailty": lambda rng, n: np.ones(n), "q": 0.8}),
        (
            rf.Frailty(WEAR, law=rf.frailty.Gamma(variance=0.5)),
            {"frailty": lambda rng, n: rng.gamma(2, 0.5, n), "discount": 0.2},
        ),
    ],
)
def test_the_plan_costs_what_it_promises(model, mechanism):
    plan = rf.warranty.best_replacement(model, POLICY, replacement=1.5, discount=mechanism.get("discount", 0.0))
    cost, error = follow(plan, **mechanism)
    assert plan.value == pytest.approx(cost, abs=5 * error)
    assert plan.value < 0.95 * plan.baseline


@pytest.mark.slow
def test_simulation_finds_the_window_of_the_formula():
    plan = rf.warranty.best_replacement(WEAR, POLICY, replacement=2, discount=1e-9)
    assert (plan.start, plan.end) == pytest.approx((0.662, 1.707), abs=0.05)
    assert plan.value == pytest.approx(3.228464, rel=0.003)


@pytest.mark.parametrize("model", [rf.Exponential(rate=1), pytest.param(RENEWED, marks=pytest.mark.slow)])
def test_replacing_never_pays_where_a_repair_is_as_good(model):
    plan = rf.warranty.best_replacement(model, POLICY, replacement=1.2)
    assert (plan.start, plan.end, plan.value) == (None, None, plan.baseline)
    assert "repair every failure" in str(plan)
    assert plan.to_dict()["start"] is None


def test_a_fit_has_the_baseline_of_its_price_and_an_interval():
    fit, policy = rf.fit(rf.Repairable(rf.Weibull()), rf.datasets.load("valve_seats")), rf.warranty.FreeRepair(700, 100)
    plan = rf.warranty.best_replacement(fit, policy, replacement=105)
    assert plan.baseline == pytest.approx(rf.warranty.cost(fit, policy).mean)
    assert plan.lower < plan.value < plan.baseline < plan.upper
