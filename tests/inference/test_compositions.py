"""Odd but legal compositions, in which a wrong number would pass unnoticed."""

import numpy as np
import pandas as pd
import pytest

import relfit as rf
from relfit import Exponential, Weibull
from relfit.inference.modes import Modes
from relfit.inference.target import Target


def codes(found):
    return {diagnostic.code for diagnostic in getattr(found, "diagnostics", None) or found.attrs.get("diagnostics", [])}


def test_bounds_that_hardly_bind_leave_the_intervals_as_they_were():
    data = rf.simulate(Weibull(shape=1.2, scale=20_000), 2000, end=365, seed=1)
    bounded = rf.fit(Weibull(shape=rf.Bounded(0.5, 3), scale=rf.Bounded(1e3, 1e5)), data)
    profile = rf.profile(bounded, "shape")
    assert bounded.summary().loc["shape", ["lower", "upper"]].tolist() == pytest.approx(
        [profile.lower, profile.upper], rel=0.05
    )
    assert "rough_intervals" in codes(bounded)


def test_a_mixture_under_a_regression_is_judged_on_the_units_own_clock():
    truth = rf.Mixture(weak=Weibull(shape=0.7, scale=1e-9), strong=Weibull(shape=4, scale=5e-8), weights={"weak": 0.25})
    units = pd.DataFrame({"c": np.repeat([70, 80, 90], 200)})
    data = rf.simulate(rf.Regression(truth, "arrhenius(c)", coef={"arrhenius(c)": 0.7}), units, seed=1)
    fit = rf.fit(rf.Regression(rf.Mixture(weak=Weibull(), strong=Weibull()), "arrhenius(c)"), data)
    assert fit.params["weak.shape"] < 1 < fit.params["strong.shape"]
    assert not {"thin_component", "labels"} & {found.code for found in fit.diagnostics}


def test_a_component_with_a_weight_of_its_own_keeps_its_names():
    model = rf.Mixture(
        a=Exponential(rate=1), b=rf.HazardRatioMixture(Exponential(rate=1), weight=0.1, ratio=2), weights={"a": 0.3}
    )
    assert model._reported() == {**model._parameters(), "b.weight": 0.7}


def test_a_covariate_far_from_zero_must_be_centred():
    data = rf.Lifetimes([5, 9, 2, 7], columns={"year": [2020, 2021, 2022, 2023]})
    with pytest.raises(rf.DataError, match=r"I\(year - 2021\.5\)"):
        rf.sample(rf.Regression(Weibull(), "year"), data)


def test_causes_that_cannot_be_used_are_not_dropped_in_silence():
    data = rf.simulate(rf.CompetingRisks(wear=Exponential(rate=0.02), surge=Exponential(rate=0.01)), 50, seed=1)
    modes = rf.CompetingRisks(wear=Exponential(), surge=Exponential(rate=0.01))
    fit = rf.fit(rf.Mixture(weak=Exponential(rate=1), strong=modes, weights={"weak": 0.1}), data)
    assert "causes_ignored" in codes(fit)


def test_tables_from_a_decision_become_columns():
    data = rf.Lifetimes([10, 30, 100, 300], columns={"part": list("aabb")})
    table = rf.fit_many(
        Exponential(),
        data,
        by="part",
        decide=lambda fit: {"median": fit.quantile(0.5), "late": fit.survival([500, 900])},
    ).table
    assert table["median.estimate"].tolist() == pytest.approx(np.log(2) * np.array([20, 200]))
    assert "late.upper.900.0" in table
    assert table["diagnostics"].str.contains("the data end at").all()


def test_a_comparison_predicts_though_only_some_models_have_covariates():
    data = rf.Lifetimes([10, 30, 100, 300], columns={"load": [2, 2, 1, 1]})
    found = rf.compare({"load": rf.Regression(Exponential(), "load"), "plain": Exponential()}, data)
    expected = found.weights["load"] * np.exp(-1) + found.weights["plain"] * np.exp(-20 / 110)
    assert found.at(load=2).survival(20)["estimate"].item() == pytest.approx(expected)
    with pytest.warns(rf.RelfitWarning, match="outside the data"):
        found.at(load=9)


def test_ages_that_nobody_watched_are_extrapolation():
    fit = rf.fit(Exponential(), rf.Lifetimes([101, 102, 104, 110, 150, 400], entry=100))
    assert (codes(fit.survival(5)), codes(fit.survival(5, age=100)), codes(fit.hazard(120))) == (
        {"extrapolation"},
        set(),
        set(),
    )
    censored = rf.fit(Weibull(), rf.Lifetimes([12, 30, 45, 71, 80, 80], [1, 1, 1, 1, 0, 0]))
    assert (codes(censored.mean_residual_life()), codes(censored.mean_residual_life(horizon=80))) == (
        {"extrapolation"},
        set(),
    )


def test_lots_line_up_whatever_their_columns_type():
    names = [f"L{i}" for i in range(1, 13)]
    truth = rf.Frailty(Exponential(rate=0.01), law=rf.frailty.Gamma(variance=2), by="lot")
    errors = []
    for lots in (np.repeat(names, 8), pd.Categorical(np.repeat(names, 8), names)):
        data = rf.simulate(truth, pd.DataFrame({"lot": lots}), end=100, seed=0)
        models = {"lots": rf.Frailty(Exponential(), by="lot"), "alike": Exponential()}
        errors.append(
            rf.compare(models, data, method="bayes", sampler="metropolis", seed=0).table["difference_error"].max()
        )
    assert errors[0] == pytest.approx(errors[1], rel=0.01)


def test_bounded_weights_never_sum_to_more_than_one():
    parts = {"a": Exponential(rate=1), "b": Exponential(rate=0.1), "c": Exponential(rate=0.01)}
    with pytest.raises(rf.ModelError, match="sum to 1 or more"):
        rf.Mixture(**parts, weights={"a": 0.5, "b": rf.Bounded(0.6, 0.9)})
    fit = rf.fit(rf.Mixture(**parts, weights={"b": rf.Bounded(0.6, 0.9)}), rf.simulate(parts["a"], 100, seed=0))
    assert fit.params["a.weight"] + fit.params["b.weight"] <= 1 + 1e-12


def test_equal_fixed_weights_leave_components_exchangeable():
    data = rf.simulate(rf.Mixture(a=Exponential(rate=1), b=Exponential(rate=0.01), weights={"a": 0.5}), 200, seed=0)
    for names in ("ab", "ba"):
        params = rf.fit(rf.Mixture(**dict.fromkeys(names, Exponential()), weights={names[0]: 0.5}), data).params
        assert params[f"{names[0]}.rate"] > params[f"{names[1]}.rate"]


def test_dead_units_leave_their_class():
    model = rf.Mixture(a=rf.DeadOnArrival(Exponential(rate=1), fraction=0.9), b=Exponential(rate=1), weights={"a": 0.5})
    assert rf.lifetimes.class_probability(model, [0, 1]).loc["a", "estimate"].tolist() == pytest.approx(
        [0.5, 0.05 / 0.55]
    )


def test_an_overflowing_hazard_is_no_maximum_of_a_lot():
    model = rf.Frailty(Weibull(shape=150, scale=1e-3), law=rf.frailty.Gamma(variance=100), by="lot")
    assert rf.loglik(model, rf.Lifetimes([10, 20, 30, 40], columns={"lot": list("aabb")})) < 0


def test_a_check_allows_for_each_units_own_inspections():
    rng = np.random.default_rng(0)
    lives, phase = 100 * rng.weibull(2, 300), rng.uniform(0, 40, 300)
    upper = np.ceil((lives - phase) / 40) * 40 + phase
    fit = rf.fit(Weibull(), rf.Lifetimes(lower=np.maximum(upper - 40, 0), upper=upper))
    assert not rf.check(fit, replicates=200, seed=0).diagnostics


def test_two_regressions_may_share_a_term():
    model = rf.Regression(rf.Regression(rf.Lognormal(), "x"), "x", link="ph")
    data = rf.Lifetimes([1, 2, 3, 4], columns={"x": [0, 1, 0, 1]})
    assert list(rf.prior_draws(model, data, draws=2)._parameters()) == [
        "coef.x",
        "base.coef.x",
        "base.sigma",
        "base.mu",
    ]


def test_a_mixture_with_no_failures_has_a_mode_where_its_components_tie():
    data = rf.Lifetimes(np.arange(1, 13) * 365 / 12, failed=False, count=[80] * 10 + [81] * 2)
    model = rf.Mixture(weak=Weibull(), strong=Weibull())
    with np.errstate(all="ignore"):
        assert np.linalg.eigvalsh(Modes.of(Target.of(model, data, "full")).covariances).min() > 0.01
    assert "prior" in codes(rf.sample(model, data, sampler="metropolis", draws=200, seed=0))
