"""Awkward fleets: what the fit does with them, and what it says."""

import numpy as np
import pandas as pd
import pytest

import relfit as rf

r = rf.repair
WEAR = rf.Weibull(shape=3, scale=10)
KIJIMA = rf.Repairable(rf.Weibull(), repair=r.Kijima2())
FLEET = rf.simulate(rf.Repairable(WEAR, repair=r.Kijima2(q=0.5)), 30, end=30, seed=0)


def codes(fit):
    return {found.code for found in fit.diagnostics}


def test_quiet_time_after_the_last_repair_decides_the_trend():
    shapes = [
        rf.fit(rf.Repairable(rf.Weibull()), rf.Repairs(time=[10, 40, 70], end=end)).params["shape"]
        for end in (100, "last_event")
    ]
    assert shapes == pytest.approx([0.839, 1.197], abs=5e-4)


def test_units_never_repaired_count():
    data = rf.Repairs(unit=[1, 1, 2], time=[10, 100, 100], event=["failure", "end", "end"], count=[1, 1, 9])
    assert rf.fit(rf.Repairable(rf.Exponential()), data).params["rate"] == pytest.approx(1 / 1000)


@pytest.mark.parametrize("factor", [1e-9, 1e9])
@pytest.mark.parametrize("rule", [r.Kijima1(), r.Kijima2(), r.ARI(), r.Geometric()], ids=repr)
def test_the_time_unit_does_not_matter(rule, factor):
    model, frame = rf.Repairable(rf.Weibull(), repair=rule), FLEET.to_frame()
    plain = rf.fit(model, FLEET).params
    scaled = rf.fit(model, rf.read_repairs(frame.assign(time=frame["time"] * factor))).params
    assert scaled == pytest.approx(plain | {"scale": plain["scale"] * factor}, rel=1e-4)


def with_ties(data, every):
    frame = data.to_frame()
    return rf.read_repairs(pd.concat([frame, frame[frame["event"] == "failure"].iloc[::every]]))


@pytest.mark.parametrize("rule", [r.Kijima1(), r.Kijima2(), r.BrownProschan()], ids=repr)
def test_ties_are_fitted_off_the_spike(rule):
    data = with_ties(rf.simulate(rf.Repairable(rf.Weibull(shape=1.5, scale=10)), 20, end=25, seed=0), 12)
    fit = rf.fit(rf.Repairable(rf.Weibull(), repair=rule), data)
    assert "ties" in codes(fit)
    assert fit.params["shape"] > 1
    assert rf.loglik(rf.Repairable(rf.Weibull(shape=0.6, scale=5), repair=r.Kijima2(q=1e-200)), data) > fit.loglik


@pytest.mark.slow
def test_the_posterior_with_ties_is_proper():
    fit = rf.sample(KIJIMA, with_ties(FLEET, 40), sampler="metropolis", seed=0)
    assert codes(fit) == {"ties"}
    assert fit.draws.repair.q.min() > 0.1


def test_renewal_refuses_ties_only_where_the_baseline_must():
    data = rf.Repairs(time=[4, 4, 9], end=12)
    with pytest.raises(rf.DataError, match="share an age in unit 1"):
        rf.fit(rf.Repairable(rf.Weibull(), repair=r.Perfect()), data)
    assert rf.fit(rf.Repairable(rf.Exponential(), repair=r.Perfect()), data).params["rate"] == pytest.approx(0.25)
    assert not rf.fit(rf.Repairable(rf.Weibull(shape=1.5)), data).diagnostics


def test_frailty_passes_for_harmful_repair():
    data = rf.simulate(rf.Frailty(rf.Repairable(WEAR), law=rf.frailty.Gamma(variance=1)), 100, end=15, seed=0)
    (said,) = (found for found in rf.fit(KIJIMA, data).diagnostics if found.code == "harmful_repair")
    assert "rf.Frailty" in said
    assert rf.fit(rf.Repairable(rf.Weibull(), repair=r.Kijima2(q=rf.Bounded(0, 3))), data).params["repair.q"] > 1


def test_a_falling_hazard_reverses_the_meaning_of_q():
    data = rf.simulate(rf.Repairable(rf.Weibull(shape=0.5, scale=3), repair=r.Kijima2(q=0.3)), 60, end=30, seed=0)
    assert "falling_hazard" in codes(rf.fit(KIJIMA, data))


def test_ignored_services_are_mentioned():
    data = rf.simulate(rf.Repairable(WEAR, pm=r.Kijima2(q=0.5)), 10, end=20, pm=6, seed=0)
    assert "services_ignored" in codes(rf.fit(rf.Repairable(rf.Weibull()), data))


def test_a_bathtub_seen_only_in_warranty_says_nothing_of_wear_out():
    early = {"rate": 0.3, "early_end": 3, "early_power": 3, "early_size": 0.3}
    truth = rf.Repairable(
        r.Bathtub(**early, wear_start=8, wear_power=3, wear_size=1), repair=r.BathtubRule(early_q=0.5, late_q=0.5)
    )
    model = rf.Repairable(r.Bathtub(**early, wear_start=8, wear_power=3), repair=r.BathtubRule(late_q=0.5))
    assert any("no wear-out" in found for found in rf.fit(model, rf.simulate(truth, 50, end=5, seed=0)).diagnostics)


@pytest.mark.parametrize(
    ("model", "data", "words"),
    [
        (KIJIMA, rf.Repairs(time=[500], event="end", count=20), "3,338"),
        (rf.Repairable(rf.Exponential(), repair=r.Kijima2()), FLEET, "constant hazard"),
        (rf.Repairable(rf.Exponential(), repair=r.BrownProschan()), FLEET, "constant hazard"),
        (rf.Repairable(rf.Weibull(), pm=r.Kijima2()), FLEET, "pm.q"),
        (KIJIMA, rf.Repairs(unit=[1, 2, 3], time=[4, 6, 9], end="last_event"), "repair.q"),
        (rf.Frailty(rf.Repairable(rf.Weibull())), rf.Repairs(time=[4, 6, 9], end=12), "one unit"),
        (rf.Repairable(rf.Weibull()), rf.Repairs(time=[4], end=4), "shape"),
    ],
)
def test_what_has_no_estimate_is_refused(model, data, words):
    with pytest.raises(rf.FitError, match=words):
        rf.fit(model, data)


def test_a_failure_at_age_zero_is_named():
    with pytest.raises(rf.DataError, match="age 0 for unit 1"):
        rf.fit(KIJIMA, rf.Repairs(time=[0, 5], end=9))


def test_a_fit_answers_for_the_first_failure_at_its_covariates():
    truth = rf.Regression(rf.Repairable(WEAR, repair=r.Kijima2(q=0.5)), "site", coef={"site[T.b]": 0.5})
    data = rf.simulate(truth, pd.DataFrame({"site": ["a", "b"] * 30}), end=30, seed=0)
    fit = rf.fit(rf.Regression(KIJIMA, "site"), data)
    row = fit.at(site="b").survival(15).iloc[0]
    assert row["lower"] < WEAR.survival(15 * np.exp(-0.5)) < row["upper"]
    ages = r.equivalent_age(fit.at(site="b"), fit.at(site="a"), 1).iloc[0]
    assert np.log(ages.to_numpy()) == pytest.approx(
        fit.summary().loc["coef.site[T.b]", ["estimate", "lower", "upper"]].to_numpy(float)
    )
    new = r.forecast(fit, 15, fleet=pd.DataFrame({"site": ["b"]}), seed=0)
    assert new.units["prob_failure"].item() == pytest.approx(1 - row["estimate"], abs=0.03)


def test_one_long_history():
    rng, age, ages = np.random.default_rng(0), 0.0, []
    for exposure in rng.exponential(size=10_000):
        ages.append((10 * ((age / 10) ** 3 + exposure) ** (1 / 3)) - age)
        age = 0.5 * (age + ages[-1])
    fit = rf.fit(KIJIMA, rf.Repairs(time=np.cumsum(ages), end="last_event"))
    for name, value in {"shape": 3, "scale": 10, "repair.q": 0.5}.items():
        assert abs(fit.params[name] - value) < 4 * fit.standard_errors[name] < 0.2 * value


@pytest.mark.slow
def test_a_large_fleet_with_few_failures_each():
    truth = rf.Frailty(rf.Repairable(WEAR, repair=r.Kijima2(q=0.5)), law=rf.frailty.Gamma(variance=0.5))
    fit = rf.fit(rf.Frailty(KIJIMA), rf.simulate(truth, 100_000, end=6, seed=0))
    for name, value in {"shape": 3, "scale": 10, "repair.q": 0.5, "frailty.variance": 0.5}.items():
        assert abs(fit.params[name] - value) < 4 * fit.standard_errors[name]
