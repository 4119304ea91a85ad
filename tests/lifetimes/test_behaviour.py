"""Lifetimes at their limits, their analysis, and the errors that users meet."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, special, stats

import relfit as rf

GAMMA = rf.frailty.Gamma
WEIBULL = rf.Weibull(shape=2, scale=100)


@given(st.floats(0.2, 30), st.floats(-20, 20), st.floats(1e-9, 1 - 1e-9))
def test_families_agree_with_scipy(shape, log_scale, level):
    scale = np.exp(log_scale)
    for ours, theirs in [
        (rf.Weibull(shape=shape, scale=scale), stats.weibull_min(shape, scale=scale)),
        (rf.Lognormal(mu=log_scale, sigma=1 / shape), stats.lognorm(1 / shape, scale=scale)),
        (rf.Gamma(shape=shape, scale=scale), stats.gamma(shape, scale=scale)),
        (rf.LinearPassage(shape=shape, rate=scale), stats.invgamma(shape, scale=scale)),
        (
            rf.BirnbaumSaunders(drift=1 / scale, sigma=1 / shape / np.sqrt(scale)),
            stats.fatiguelife(1 / shape, scale=scale),
        ),
    ]:
        age = ours.quantile(level)
        assert ours.cumulative_hazard(age) == pytest.approx(-np.log1p(-level), rel=1e-6, abs=0)
        assert theirs.cdf(age) == pytest.approx(level, rel=1e-6, abs=0)
        assert ours.hazard(age) == pytest.approx(theirs.pdf(age) / theirs.sf(age), rel=1e-6, abs=0)


@pytest.mark.parametrize(
    ("model", "mean"),
    [
        (rf.Weibull(shape=0.2, scale=1e14), 1.2e16),
        (rf.Weibull(shape=80, scale=3), 3 * special.gamma(1 + 1 / 80)),
        (rf.Lognormal(mu=0, sigma=8), np.exp(32)),
        (rf.LogLogistic(shape=1.05, scale=1), np.pi / 1.05 / np.sin(np.pi / 1.05)),
        (rf.LogLogistic(shape=1, scale=1), np.inf),
        (rf.LimitedFailure(WEIBULL, p=0.999), np.inf),
        (rf.LimitedFailure(WEIBULL, p=1), 100 * special.gamma(1.5)),
        (rf.Frailty(WEIBULL, law=GAMMA(variance=2)), np.inf),
        (rf.Frailty(WEIBULL, law=GAMMA(variance=1)), 50 * np.pi),
        (rf.Gompertz(a=0.1, b=-0.1), np.inf),
        (rf.DeadOnArrival(rf.Exponential(rate=0.1), fraction=0.2), 8),
        (
            rf.CompetingRisks(a=rf.LimitedFailure(rf.Exponential(rate=1e6), p=0.1), b=rf.Weibull(shape=25, scale=1e3)),
            900 * special.gamma(1.04),
        ),
    ],
    ids=repr,
)
def test_mean_life(model, mean):
    assert model.mean_residual_life() == pytest.approx(mean, rel=1e-6)


def test_the_ends_of_time():
    assert rf.Weibull(shape=[0.5, 1, 2], scale=10).hazard([0, np.inf]).round(9).tolist() == [
        [np.inf, 0],
        [0.1, 0.1],
        [0, np.inf],
    ]
    limited = rf.LimitedFailure(WEIBULL, p=0.1)
    assert limited.survival([0, np.inf]) == pytest.approx([1, 0.9])
    assert limited.quantile([0, 0.05, 0.2, 1]) == pytest.approx([0, WEIBULL.quantile(0.5), np.inf, np.inf])
    assert rf.DeadOnArrival(WEIBULL, fraction=0.2).quantile([0.1, 0.6]) == pytest.approx([0, WEIBULL.quantile(0.5)])


def test_draws_lead_the_shape():
    model = rf.Mixture(a=rf.Weibull(shape=[1, 2, 3], scale=5), b=WEIBULL, weights={"a": 0.2})
    for method in (model.survival, model.hazard, model.cumulative_hazard, model.quantile, model.mean_residual_life):
        assert (method(0.5).shape, method(np.full((2, 4), 0.5)).shape) == ((3,), (3, 2, 4))


def test_a_known_cause_in_an_interval_is_an_integral():
    early, wear = stats.weibull_min(0.5, scale=900), stats.weibull_min(3, scale=120)
    model = rf.CompetingRisks(
        early=rf.Weibull(shape=0.5, scale=900), wear=rf.Weibull(shape=3, scale=120), other=rf.Exponential(rate=0.001)
    )
    data = rf.Lifetimes(lower=[0, 70, 50], upper=[60, 110, 50], cause=["early", "Wear", "early|wear"])
    expected = (
        integrate.quad(lambda t: early.pdf(t) * wear.sf(t) * np.exp(-t / 1000), 0, 60)[0]
        * integrate.quad(lambda t: wear.pdf(t) * early.sf(t) * np.exp(-t / 1000), 70, 110)[0]
        * (early.pdf(50) * wear.sf(50) + wear.pdf(50) * early.sf(50))
        * np.exp(-0.05)
    )
    assert rf.loglik(model, data) == pytest.approx(np.log(expected), abs=1e-7)
    with pytest.raises(rf.DataError, match="'rust' in row 1"):
        rf.loglik(model, rf.Lifetimes([1, 2], cause=["wear", "rust"]))


def test_masked_modes_of_a_bathtub_come_back_in_order():
    truth = rf.CompetingRisks(early=rf.Weibull(shape=0.5, scale=900), wear=rf.Weibull(shape=4, scale=120))
    drawn = rf.simulate(truth, 1500, end=150, seed=0)
    fit = rf.fit(
        rf.CompetingRisks(early=rf.Weibull(), wear=rf.Weibull()), rf.Lifetimes(drawn.lower, drawn.failed, drawn.count)
    )
    assert [fit.params["early.shape"], fit.params["wear.shape"]] == pytest.approx([0.5, 4], rel=0.15)
    shape = rf.lifetimes.hazard_shape(fit)
    (a, early), (b, wear) = ((life.shape, life.scale) for life in fit.draws.modes.values())
    least = (a * (1 - a) * wear**b / (b * (b - 1) * early**a)) ** (1 / (b - a))
    assert shape.probabilities["bathtub"] == 1
    assert shape.change_points.to_numpy()[0] == pytest.approx(np.quantile(least, [0.5, 0.025, 0.975]), rel=0.01)


def test_shapes_are_judged_draw_by_draw():
    found = rf.lifetimes.hazard_shape(rf.Weibull(shape=[0.5, 1, 2, 3], scale=1), window=(0.1, 10))
    assert {name: share for name, share in found.probabilities.items() if share} == {
        "flat": 0.25,
        "falling": 0.25,
        "rising": 0.5,
    }


def test_a_narrow_hump_is_seen():
    model = rf.Mixture(a=rf.Weibull(shape=400, scale=37), b=rf.Weibull(shape=2, scale=1e4), weights={"a": 0.01})
    assert rf.lifetimes.hazard_shape(model, window=(1e-3, 1e5)).shape == "modified bathtub"


def test_orders_hold_for_proportional_hazards():
    table = rf.lifetimes.stochastic_orders(WEIBULL, rf.Weibull(shape=2, scale=[50, 80, 90, 150]), window=(1, 300)).table
    assert table["probability"].to_numpy() == pytest.approx(0.75, abs=0.05)


def test_a_failure_tells_the_class_by_bayes_rule():
    model = rf.Mixture(weak=rf.Exponential(rate=1), strong=rf.Exponential(rate=0.1), weights={"weak": 0.2})
    weak, strong = 0.2 * np.exp(-2), 0.08 * np.exp(-0.2)
    assert rf.lifetimes.class_probability(model, 2, failed=True)["estimate"].tolist() == pytest.approx(
        np.array([weak, strong]) / (weak + strong)
    )


def test_an_additive_frailty_can_be_taken_off_again():
    model = rf.AdditiveFrailty(WEIBULL, law=GAMMA(variance=2), mean_rate=0.05)
    assert rf.frailty.implied_baseline(model, GAMMA(variance=2), 50, mean_rate=0.05)[
        "estimate"
    ].tolist() == pytest.approx([0.25, 0.01])


def test_regression_predicts_at_new_values_and_the_links_agree_on_a_weibull():
    units = pd.DataFrame({"load": np.tile([1.0, 2, 4], 50), "vendor": np.repeat(["a", "b"], 75)})
    data = rf.simulate(
        rf.Regression(WEIBULL, "log(load) + vendor", coef={"log(load)": -1, "vendor[T.b]": 0.3}), units, end=120, seed=0
    )
    aft, ph = (rf.fit(rf.Regression(rf.Weibull(), "log(load) + vendor", link=link), data) for link in ("aft", "ph"))
    assert ph.params["coef.log(load)"] == pytest.approx(-aft.params["shape"] * aft.params["coef.log(load)"], rel=1e-5)
    scale = aft.params["scale"] * 3 ** aft.params["coef.log(load)"] * np.exp(aft.params["coef.vendor[T.b]"])
    expected = rf.Weibull(shape=aft.params["shape"], scale=scale).survival(30)
    assert [fit.at(load=3, vendor="b").survival(30)["estimate"].item() for fit in (aft, ph)] == pytest.approx(
        [expected] * 2, rel=1e-5
    )
    with pytest.raises(rf.DataError, match="knows only 'a' and 'b'"):
        aft.at(load=3, vendor="c")
    with pytest.raises(rf.ModelError, match=r"\.at\(load=\.\.\., vendor=\.\.\.\)"):
        aft.survival(30)


@pytest.mark.parametrize(
    ("formula", "error", "reason"),
    [
        ("x + I(2 * x)", rf.FitError, "collinear"),
        ("same", rf.FitError, "one value"),
        ("kind", rf.FitError, "No unit with 'kind' of 'b' failed"),
        ("gap", rf.DataError, "'gap' is empty in row 2"),
        ("log(x)", rf.DataError, "not a finite number in row 0"),
        ("nothing", rf.DataError, "no column 'nothing'"),
    ],
)
def test_covariates_that_cannot_be_fitted(formula, error, reason):
    columns = {"x": [0, 2, 1, 3], "same": [5] * 4, "kind": list("aaab"), "gap": [1, 2, None, 4]}
    with pytest.raises(error, match=reason):
        rf.fit(rf.Regression(rf.Exponential(), formula), rf.Lifetimes([1, 2, 3, 4], [1, 1, 1, 0], columns=columns))


@pytest.mark.parametrize(
    "formula",
    ["open('f')", "{x.__class__}", "np.log(x)", "I(x[0])", "I(x + 9**9**9)", "y ~ x", "x - 1", "center(x)", ""],
)
def test_a_formula_runs_no_code(formula):
    with pytest.raises(rf.ModelError):
        rf.Regression(rf.Weibull(), formula)


@pytest.mark.parametrize(
    ("mistake", "reason"),
    [
        (lambda: rf.Weibull(shape=-1), "'shape' of Weibull must be above 0"),
        (lambda: rf.Weibull(shape="2"), "must be None, a number"),
        (lambda: rf.Weibull(shape=[1, 2], scale=[1, 2, 3]), "equally long"),
        (lambda: rf.Weibull(shape=rf.Between(0, 2)), "strictly inside"),
        (lambda: rf.LimitedFailure(rf.Weibull), "with brackets"),
        (lambda: rf.LimitedFailure(WEIBULL, p=rf.Bounded(0, 2)), "reaches outside"),
        (lambda: rf.Mixture(WEIBULL, WEIBULL), "two named"),
        (lambda: rf.Mixture(a=WEIBULL, b=WEIBULL, weights={"a": 0.5, "b": 0.6}), "sum to 1"),
        (lambda: rf.Weibull(shape=2).survival(1), "no value for 'scale'"),
        (lambda: WEIBULL.survival(-1), "0 or more"),
        (lambda: WEIBULL.quantile(10), "from 0 to 1"),
        (lambda: rf.fit(rf.Lifetimes([1]), WEIBULL), "model comes first"),
        (lambda: rf.simulate(rf.LimitedFailure(WEIBULL, p=0.1), 50), "finite 'end'"),
        (lambda: rf.simulate(WEIBULL, 1e12), "from 1 to 50,000,000"),
    ],
)
def test_mistakes_are_named(mistake, reason):
    with pytest.raises(rf.ModelError, match=reason):
        mistake()


def test_models_are_immutable_and_nest_without_clashing():
    with pytest.raises(AttributeError):
        WEIBULL.shape = 3
    model = rf.Frailty(rf.Frailty(rf.Weibull()), by="lot")
    assert list(model._parameters()) == ["base.shape", "base.scale", "base.frailty.variance", "frailty.variance"]
