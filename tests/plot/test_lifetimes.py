import matplotlib as mpl
import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import relfit as rf

W = rf.Weibull
TRUTH = W(shape=2, scale=100)
DATA = rf.simulate(TRUTH, 2000, end=150, seed=1)
FIT = rf.fit(W(), DATA)
FIGURES = [rf.plot.probability, rf.plot.survival, rf.plot.hazard]


def drawn(figure, source, **options):
    ax = Figure().subplots()
    assert figure(source, ax=ax, **options) is ax
    return ax


def lines(ax):
    return {line.get_label().split(",")[0]: line.get_xydata().T for line in ax.lines}


@pytest.mark.parametrize("figure", FIGURES)
@pytest.mark.parametrize(
    "source",
    [
        FIT,
        DATA,
        rf.LimitedFailure(TRUTH, p=0.01),
        rf.Lifetimes(time=[5], failed=[False]),
        rf.Lifetimes(lower=[0, 0, 1], upper=[0, 2, np.inf], time_unit=r"$\unknown$"),
    ],
    ids=["fit", "data", "model", "no failures", "intervals and dollars"],
)
def test_figures_render_and_leave_settings_alone(figure, source):
    before = dict(mpl.rcParams)
    ax = drawn(figure, source)
    ax.figure.draw_without_rendering()
    assert np.isfinite([*ax.get_xlim(), *ax.get_ylim()]).all()
    assert ax.get_xlabel().startswith("Age")
    assert {**mpl.rcParams, "backend": None} == {**before, "backend": None}


@pytest.mark.parametrize(("paper", "model"), [("weibull", TRUTH), ("lognormal", rf.Lognormal(mu=3, sigma=1))])
def test_a_family_is_straight_on_its_paper(paper, model):
    ax = drawn(rf.plot.probability, model, paper=paper)
    x, y = ax.transScale.transform(lines(ax)["Model"].T).T
    np.testing.assert_allclose(np.diff(y) / np.diff(x), (y[-1] - y[0]) / (x[-1] - x[0]), rtol=1e-6)


def test_the_fit_and_the_data_both_follow_the_truth():
    for x, y in lines(drawn(rf.plot.survival, FIT)).values():
        np.testing.assert_allclose(y, TRUTH.survival(x), atol=0.03)
    spans = np.array(drawn(rf.plot.hazard, FIT).collections[-1].get_segments())
    np.testing.assert_allclose(spans[:, 0, 1], TRUTH.hazard(spans[:, :, 0].mean(axis=1)), rtol=0.3)


def test_data_that_start_late_are_put_on_the_scale_of_the_fit():
    data = rf.simulate(TRUTH, 2000, entry=80, seed=2)
    x, y = drawn(rf.plot.survival, rf.fit(W(shape=2), data)).lines[-1].get_xydata().T
    np.testing.assert_allclose(y, TRUTH.survival(x), atol=0.03)


def test_each_group_of_a_regression_has_its_own_curve_and_data():
    truth = rf.Regression(TRUTH, "load", coef={"load": -1})
    fit = rf.fit(rf.Regression(W(), "load"), rf.simulate(truth, pd.DataFrame({"load": [0, 1] * 1000}), seed=3))
    curves = lines(drawn(rf.plot.survival, fit))
    assert {"load = 0", "load = 1"} <= set(curves)
    for x, y in [curves["load = 1"], *lines(drawn(rf.plot.survival, fit.at(load=1))).values()]:
        np.testing.assert_allclose(y, truth.at(load=1).survival(x), atol=0.05)


def test_a_continuous_covariate_is_averaged_over():
    units = pd.DataFrame({"load": np.linspace(0, 3, 2000)})
    data = rf.simulate(rf.Regression(TRUTH, "load", coef={"load": -1}), units, seed=4)
    fitted, (x, y) = lines(drawn(rf.plot.survival, rf.fit(rf.Regression(W(), "load"), data))).values()
    np.testing.assert_allclose(np.interp(x, *fitted), y, atol=0.03)


def test_components_match_closed_forms():
    a, b = rf.Exponential(rate=1), rf.Exponential(rate=3)
    x, y = lines(drawn(rf.plot.components, rf.CompetingRisks(a=a, b=b)))["a"]
    np.testing.assert_allclose(y, -np.expm1(-4 * x) / 4, atol=1e-9)
    x, y = lines(drawn(rf.plot.components, rf.Mixture(b=b, a=a, weights={"b": 0.2})))["a"]
    np.testing.assert_allclose(y, -0.8 * np.expm1(-x), atol=1e-9)
    with pytest.raises(rf.ModelError, match="no classes or modes"):
        rf.plot.components(FIT)


def test_a_shock_log_is_drawn_as_its_lifetimes():
    log = rf.datasets.load("simulated_shock_log")
    ax = drawn(rf.plot.survival, rf.fit(rf.shocks.Extreme(), log))
    last = rf.kaplan_meier(log.to_lifetimes())["estimate"].iloc[-1]
    assert lines(ax)["Data (Kaplan-Meier)"][1, -1] == pytest.approx(last)


@pytest.mark.filterwarnings("ignore::relfit.RelfitWarning")
def test_readings_past_the_threshold_are_drawn_as_failures():
    # Meeker and Escobar's alloy: 12 of the 21 cracks pass 1.6 inches, and none is recorded as a failure.
    fit = rf.fit(rf.degradation.GammaProcess(threshold=1.6, initial=0.9), rf.datasets.load("alloy_a"))
    ages, alive = lines(drawn(rf.plot.survival, fit))["Data (Turnbull)"]
    assert (ages[-1], alive[-1]) == pytest.approx((0.12, 9 / 21), abs=1e-4)


@pytest.mark.filterwarnings("ignore::relfit.RelfitWarning")
@pytest.mark.parametrize(
    ("truth", "model", "design"),
    [
        (rf.shocks.Extreme(rate=1, p=0.1), rf.shocks.Extreme(), {"log": "unit"}),
        (
            rf.degradation.Wiener(drift=1, sigma=1, threshold=10),
            rf.degradation.Wiener(threshold=10),
            {"readings": [4, 8]},
        ),
    ],
)
def test_the_failures_of_richer_records_are_drawn(truth, model, design):
    data = rf.simulate(truth, 30, end=10, seed=1, **design)
    alive = lines(drawn(rf.plot.survival, rf.fit(model, data)))["Data (Kaplan-Meier)"][1]
    assert alive[-1] == pytest.approx(1 - data.failed.mean())


def test_components_add_up_with_unit_effects_and_the_dead_on_arrival():
    weak = rf.degradation.Wiener(drift=1, drift_sd=0.2, sigma=1, threshold=10)
    strong = rf.DeadOnArrival(rf.Exponential(rate=0.01), fraction=0.1)
    found = lines(drawn(rf.plot.components, rf.Mixture(weak=weak, strong=strong, weights={"weak": 0.3}), end=50))
    ages = found["All"][0]
    assert found["weak"][1] == pytest.approx(0.3 * (1 - weak.survival(ages)), abs=1e-6)
    assert found["strong"][1] == pytest.approx(0.63 * -np.expm1(-0.01 * ages))
    assert found["dead on arrival"][1] == pytest.approx(0.07)
