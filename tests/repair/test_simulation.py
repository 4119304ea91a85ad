"""The simulator against the likelihood and closed forms, and the forecasts that rest on it."""

import json
import math

import numpy as np
import pytest
from scipy import stats

import relfit as rf

r = rf.repair
WEAR = rf.Weibull(shape=2, scale=10)
GAMMA = rf.frailty.Gamma(variance=0.6)
FRAIL = rf.Frailty(WEAR, law=GAMMA)
TUB = r.Bathtub(rate=0.15, early_end=6, early_power=3, early_size=0.02, wear_start=10, wear_power=2.5, wear_size=0.02)
MIXED = rf.Mixture(weak=rf.Exponential(rate=0.5), strong=WEAR, weights={"weak": 0.3})
HALF = {"a": 0.5, "b": 0.5}
PAST = rf.Repairs(time=[3, 5.5, 12], end=14)

MODELS = {
    "since pm": rf.Repairable(WEAR, repair=r.Kijima2(q=0.8), pm=r.SincePM(q=0.3)),
    "mixed memories": rf.Repairable(FRAIL, repair=r.ARA(q=0.5, memory=3), pm=r.Kijima1(q=0.2)),
    "intensity and replacement": rf.Repairable(
        rf.Weibull(shape=3, scale=8),
        repair=r.ByType({"a": r.ARI(q=0.4, memory=2), "b": r.Perfect()}, shares=HALF),
        pm=r.ARI(q=0.7),
    ),
    "geometric": rf.Repairable(WEAR, repair=r.Geometric(ratio=0.8), pm=r.Kijima2(q=0.5)),
    "hidden types": rf.Repairable(FRAIL, repair=r.BlockBorgesSavits(intercept=-1, slope=0.1), pm=r.Kijima2(q=0.7)),
    "bathtub": rf.Repairable(
        rf.Accelerated(TUB, factor=1.5),
        repair=r.ByType({"a": r.BathtubRule(early_q=0.3, late_q=0.4, memory=1), "b": r.Perfect()}, shares=HALF),
        pm=r.BathtubRule(early_q=0.8, late_q=0.6),
    ),
    "classes": rf.Repairable(MIXED, repair=r.Kijima2(q=0.5), pm=r.Perfect()),
    "background": rf.Repairable(
        rf.CompetingRisks(a=rf.Exponential(rate=0.1), b=FRAIL), repair=r.Kijima1(q=0.5), pm=r.Minimal()
    ),
}


@pytest.mark.parametrize("model", MODELS.values(), ids=list(MODELS))
def test_simulated_histories_have_exponential_residuals(model):
    """Stepping and replaying are separate code. Failures less exposure is a martingale, on any range of residuals."""
    table = r.residuals(model, data=rf.simulate(model, 600, end=22, pm=7, seed=0))
    for low, high in ((0, 0.3), (0.3, 1), (1, np.inf), (0, np.inf)):
        exposure = (table["residual"].clip(low, high) - low).sum()
        failures = (table["failed"] & table["residual"].between(low, high)).sum()
        assert abs(failures - exposure) < 4 * math.sqrt(exposure)


@pytest.mark.parametrize("name", ["mixed memories", "geometric", "hidden types", "classes", "background"])
@pytest.mark.parametrize("pm", [None, math.inf], ids=["thinned", "every path"])
def test_a_forecast_starts_from_the_units_own_state(name, pm):
    model = MODELS[name]
    quiet = rf.loglik(model, rf.Repairs(time=[3, 5.5, 12], end=17)) - rf.loglik(model, PAST)
    found = r.forecast(model, 3, fleet=PAST, pm=pm, simulations=20_000, seed=0)
    assert found.units["prob_failure"].item() == pytest.approx(-math.expm1(quiet), abs=4 * 0.5 / math.sqrt(20_000))


@pytest.mark.parametrize("pm", [None, math.inf], ids=["thinned", "every path"])
def test_gamma_frailty_gives_negative_binomial_counts(pm):
    size, rate, ahead = 1 / 0.6 + 3, 1 / 0.6 + 1.96, 4 - 1.96
    law = stats.nbinom(size, rate / (rate + ahead))
    found = r.forecast(
        rf.Repairable(FRAIL, pm=r.Minimal()), 6, fleet=PAST, pm=pm, periods=2, simulations=40_000, seed=0
    )
    assert found.mean == pytest.approx(law.mean(), abs=4 * found.monte_carlo_error)
    assert found.monte_carlo_error == pytest.approx(law.std() / 200, rel=0.05)
    assert (found.median, found.quantile(0.9)) == (law.median(), law.ppf(0.9))
    assert found.table["estimate"].sum() == pytest.approx(found.mean)
    assert json.loads(found.to_json())["units"][0]["age"] == 14


def test_the_whole_fleet_shares_one_draw():
    found = r.forecast(rf.Repairable(rf.Exponential(rate=[1e-6, 1e-4])), 1, fleet=10**6, seed=0)
    assert (found.lower, found.upper) == (0, pytest.approx(stats.poisson.ppf(0.95, 100), abs=3))


def test_a_lot_shares_its_frailty_in_a_forecast():
    fleet = rf.Repairs(time=[1e-9], event="end", count=50, columns={"lot": ["a"]})
    found = r.forecast(rf.Frailty(rf.Repairable(WEAR), law=GAMMA, by="lot"), 10, fleet=fleet, seed=0)
    assert found.monte_carlo_error**2 * found.simulations == pytest.approx(50 + 0.6 * 50**2, rel=0.15)


def test_a_weak_unit_stays_weak():
    base = rf.Mixture(weak=rf.Weibull(shape=1, scale=0.1), strong=rf.Weibull(shape=2, scale=12), weights={"weak": 0.06})
    assert r.expected_failures(rf.Repairable(base), 2)["estimate"].item() == pytest.approx(0.06 * 20 + 0.94 / 36)


def test_frailty_lowers_the_mean_under_imperfect_repair():
    found = r.expected_failures(rf.Repairable(FRAIL, repair=r.Kijima2(q=0.5)), 30, seed=0)
    assert found["estimate"].item() == pytest.approx(4.04, abs=0.005 + 4 * found["monte_carlo_error"].item())


@pytest.mark.parametrize("shape", [0.6, 1, 3])
def test_the_renewal_equation_at_many_ages(shape):
    life, times = rf.Weibull(shape=shape, scale=1), np.array([0, 1e-4, 0.03, 0.7, 2, 2.5])
    found = r.expected_failures(rf.Repairable(life, repair=r.Kijima1(q=1)), times)
    assert found["estimate"].to_numpy() == pytest.approx(times**shape, rel=5e-4)
    assert not found["monte_carlo_error"].any()


def test_services_in_a_mean_count():
    found = r.expected_failures(rf.Repairable(WEAR, pm=r.Perfect()), [4, 20], pm=[5, 10], seed=0)
    assert (abs(found["estimate"] - [0.16, 1.5]) < 4 * found["monte_carlo_error"]).all()


@pytest.mark.parametrize(("rule", "age"), [(r.Geometric(ratio=1.5), 16), (r.Kijima2(q=2), 12)], ids=repr)
def test_a_pile_up_ends_and_is_reported(rule, age):
    model = rf.Repairable(WEAR, repair=rule)
    # About 3% of the geometric paths pile up, which a 95% interval from few paths would show only by luck.
    found = r.forecast(model, age, fleet=1, simulations=500, level=0.99, seed=0)
    assert (found.mean, found.upper) == (math.inf, math.inf)
    assert math.isfinite(found.lower)
    assert [said.code for said in found.diagnostics] == ["explosion"]
    assert r.expected_failures(model, age, seed=0)["estimate"].item() == math.inf
    with pytest.raises(rf.ModelError, match="pile up"):
        rf.simulate(model, 10, end=100, seed=0)


@pytest.mark.parametrize("q", [0, 0.6, 0.9995])
def test_the_limiting_age_by_simulation_and_by_formula(q):
    same = rf.CompetingRisks(a=rf.Weibull(shape=2, scale=10 * 2**0.5), b=rf.Weibull(shape=2, scale=10 * 2**0.5))
    exact = r.limiting_age(rf.Repairable(WEAR, repair=r.Kijima2(q=q)))["estimate"]
    simulated = r.limiting_age(rf.Repairable(same, repair=r.Kijima2(q=q)), seed=0)
    assert (abs(simulated["estimate"] - exact) <= 4 * simulated["monte_carlo_error"] + 2e-4 * exact).all()


def test_a_seed_repeats_a_simulation():
    model = MODELS["classes"]
    assert rf.simulate(model, 9, end=20, seed=3).to_frame().equals(rf.simulate(model, 9, end=20, seed=3).to_frame())


def test_a_replicate_is_observed_in_the_same_way():
    rng, model = np.random.default_rng(0), MODELS["since pm"]
    data = rf.Repairs(time=[2, 6, 9, 15], event=["failure", "pm", "failure", "pm"], start=7, end=20, known_history=True)
    frame = model._replicate(data, rng).to_frame()
    assert frame.loc[frame["event"] != "failure", "time"].tolist() == [6, 15, 20]
    assert frame.loc[frame["time"] <= 7, "time"].tolist() == [2, 6]
    stopped = model._replicate(rf.Repairs(time=[2, 6, 9], end="last_event"), rng).to_frame()
    assert stopped["event"].tolist() == ["failure"] * 3 + ["end"]
    assert stopped["time"].iloc[-1] == stopped["time"].iloc[-2] != 9


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: rf.simulate(rf.Repairable(WEAR), 3), "end="),
        (lambda: rf.simulate(rf.Repairable(WEAR), 3, end=9, pm=2), "what a service does"),
        (lambda: rf.simulate(rf.Repairable(WEAR), 3, end=9, recorded=1), "BrownProschan"),
        (lambda: r.forecast(WEAR, 5, fleet=1), "Repairable"),
        (lambda: r.forecast(rf.Repairable(WEAR), 5), "fleet="),
        (lambda: r.limiting_age(rf.Repairable(WEAR, repair=r.Kijima1(q=0.5))), "Kijima2"),
        (lambda: r.intensity(rf.Repairable(WEAR), 1, unit="b", data=PAST), "unit 1"),
    ],
)
def test_refusals(call, words):
    with pytest.raises(rf.RelfitError, match=words):
        call()


def test_a_process_answers_for_its_first_failure():
    model = rf.Repairable(rf.Weibull(shape=2, scale=[10, 20]), repair=r.Kijima2(q=0.5))
    assert model.survival([10]) == pytest.approx(np.exp([[-1], [-0.25]]))


def test_thinning_under_a_frailty_with_no_closed_inverse():
    model = rf.Frailty(rf.Repairable(rf.Exponential(rate=0.1)), law=rf.frailty.InverseGaussian(variance=1))
    found = r.forecast(model, 10, fleet=1, periods=2, simulations=10_000, seed=0)
    assert found.table["estimate"].to_numpy() == pytest.approx([0.5, 0.5], abs=4 * math.sqrt(0.75 / 10_000))
