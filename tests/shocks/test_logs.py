"""Fits to logs: shared logs, wrappers, what the data cannot tell, and remaining life."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import relfit as rf
from relfit import shocks
from tests.shocks.zoo import DAMAGE, EXPOSURE, LAWS, LIMIT, MODELS, WRAPPED

pytestmark = pytest.mark.filterwarnings("ignore::relfit.RelfitWarning")
EXTREME = shocks.Extreme(rate=1, p=0.1)
OWN = rf.simulate(EXTREME, 80, end=10, log="unit", seed=0)
SIZED = rf.simulate(shocks.Fragility(rate=1, **LAWS), 150, end=10, log="unit", seed=0)
STORMS = rf.read_shocks(
    pd.DataFrame({"time": [1.0, 3.0, 4.5]}),
    units=pd.DataFrame({"time": [3, 6, 6], "failed": [1, 0, 0], "start": [0, 0, 3.5], "count": [2, 90, 8]}),
)


def one(*events, size=None):
    return rf.Shocks(["a"] * len(events), *zip(*events, strict=True), size=size)


def test_extreme_shocks_are_counts_over_exposure():
    fit, met = rf.fit(shocks.Extreme(), OWN), OWN._counts()["shocks"]
    assert fit.params["rate"] == pytest.approx(met / OWN.age.sum())
    assert fit.params["p"] == pytest.approx(OWN.failed.sum() / met)


def test_a_shared_log_counts_its_arrivals_once():
    expected = 3 * np.log(0.4) - 0.4 * 6 + 2 * np.log(0.1) + (2 + 90 * 3 + 8) * np.log(0.9)
    assert rf.loglik(shocks.Extreme(rate=0.4, p=0.1), STORMS) == pytest.approx(expected)
    assert rf.fit(shocks.Extreme(), STORMS).params["rate"] == pytest.approx(0.5)


def test_logs_of_very_unequal_length_add_up():
    model = shocks.Extreme(rate=2, p=0.002, ageing=1e-4, exposure=rf.frailty.Gamma(variance=4))
    log = rf.simulate(model, 300, end=30, log="unit", seed=0)
    assert len(model._likelihood(log).blocks) > 2
    assert rf.loglik(model, log) == pytest.approx(sum(rf.loglik(model, log._units([i])) for i in range(300)))


@pytest.mark.parametrize(
    "name", ["strength", "cumulative", pytest.param("delayed", marks=pytest.mark.slow), "shot noise", "renewal"]
)
def test_a_shared_log_recovers_the_response(name):
    truth = MODELS[name]
    log = rf.simulate(truth, 400, end=25, log="fleet", start=np.linspace(0, 20, 400) * truth._steady_rate, seed=0)
    free = {
        key: None for key, value in truth._parameters().items() if value not in (0, 1, np.inf) and key != "cure_rate"
    }
    fit = rf.fit(truth._with(free), log)
    assert -1e-6 < 2 * (fit.loglik - rf.loglik(truth, log)) < stats.chi2.isf(1e-4, len(free))


def test_each_unit_under_a_shared_log_has_its_own_forecast():
    model = MODELS["strength"]
    log = rf.simulate(model, 20, end=4, log="fleet", start=np.arange(20) % 3, seed=0)
    fleet = model._running_units(log)
    further = 1.0 + np.arange(len(fleet)) % 2
    alone = [fleet.rows([i]).log_survival(model)(further[i]).item() for i in range(len(fleet))]
    assert fleet.log_survival(model)(further)[0] == pytest.approx(alone)


SITES = pd.DataFrame({"x": np.tile([0.0, 1.0], 150)})
STRONGER = rf.Regression(LAWS["strength"], "x", coef={"x": -0.3})


@pytest.mark.many_cases
@pytest.mark.parametrize(
    ("truth", "model", "design"),
    [
        (WRAPPED["limited"], rf.LimitedFailure(shocks.Cumulative()), {}),
        (
            rf.CompetingRisks(shock=EXTREME, wear=rf.Weibull(shape=3, scale=10)),
            rf.CompetingRisks(shock=shocks.Extreme(), wear=rf.Weibull()),
            {"log": "fleet"},
        ),
        (WRAPPED["mixture"], rf.Mixture(weak=shocks.Extreme(), strong=shocks.Weakening()), {}),
        (
            rf.Regression(MODELS["vulnerable"], "x", coef={"x": 0.5}),
            rf.Regression(shocks.Vulnerable(renewal_rate=0.5), "x"),
            {},
        ),
        (
            shocks.StressStrength(rate=2, size=LAWS["size"], strength=STRONGER),
            shocks.StressStrength(strength=rf.Regression(rf.Lognormal(), "x")),
            {"log": "fleet"},
        ),
        (MODELS["strength, decline"], shocks.StressStrength(decline=None), {}),
        (MODELS["fragility, decline"], shocks.Fragility(decline=None), {}),
        (MODELS["cumulative, limits"], shocks.Cumulative(p=None, strength=rf.Lognormal(), wear=None), {}),
        (MODELS["susceptible, exposure"], shocks.Susceptible(exposure=rf.frailty.Gamma()), {}),
        (MODELS["shot noise"], shocks.ShotNoise(background=None, size=rf.Exponential()), {}),
    ],
)
def test_wrappers_and_options_recover_the_truth(truth, model, design):
    log = rf.simulate(truth, SITES, **{"end": 10, "log": "unit"} | design, seed=0)
    fit = rf.fit(model, log)
    assert -1e-6 < 2 * (fit.loglik - rf.loglik(truth, log)) < stats.chi2.isf(1e-4, len(fit._free))
    assert (shocks.remaining_life(fit.point, log._units(np.flatnonzero(~log.failed)[:3])).table["lower"] > 0).all()
    assert fit.point._replicate(log, np.random.default_rng(0)).shared == log.shared


@pytest.mark.parametrize("factor", [1e-9, 1e9])
def test_the_units_of_time_and_size_do_not_matter(factor):
    frame = SIZED.to_frame()
    scaled = rf.read_shocks(frame.assign(time=frame["time"] * factor, size=frame["size"] * factor))
    plain, other = (rf.fit(shocks.Fragility(power=None), log).params for log in (SIZED, scaled))
    assert other["strength.sigma"] == pytest.approx(plain["strength.sigma"], rel=1e-5)
    assert other["rate"] * factor ** other["power"] == pytest.approx(plain["rate"], rel=1e-5)


@pytest.mark.parametrize(
    ("model", "data", "message"),
    [
        (shocks.Extreme(), OWN.to_lifetimes(), "p times rate.*'rate' and 'p'.*rf.read_shocks"),
        (shocks.Extreme(p=0.1, power=None, ageing=None), OWN.to_lifetimes(), "'power' and 'ageing'"),
        (rf.Frailty(shocks.Extreme()), OWN.to_lifetimes(), "p times rate"),
        (shocks.Fragility(), OWN, "without sizes"),
        (shocks.StressStrength(), OWN, "'size.mu' and 'strength.mu'"),
        (shocks.Susceptible(rate=1, exposure=rf.frailty.Gamma()), OWN.to_lifetimes(), "units differ"),
        (shocks.Cumulative(threshold=None), OWN, "share of the limit"),
        (shocks.Cumulative(wear=None), OWN, "spike"),
        (shocks.Cumulative(strength=rf.Exponential(rate=1)), OWN, "never ages"),
        (shocks.Weakening(power=None), OWN.to_lifetimes(), "'power' and 'retention'"),
        (shocks.Tolerance(), OWN.to_lifetimes(), "'rate' and 'p_harm'"),
        (shocks.ShotNoise(size=rf.Exponential()), OWN.to_lifetimes(), "jump times the mean size"),
        (shocks.Delayed(), OWN.to_lifetimes(), "'p_defect' and 'rate'"),
        (shocks.Delayed(p=None, cure_rate=None, delay=rf.Exponential()), OWN, "cure"),
        (shocks.Recovery(p=None, recovery="fixed"), OWN, "step function"),
        (shocks.Vulnerable(), OWN.to_lifetimes(), "which is which"),
        (shocks.Renewal(), OWN.to_lifetimes(), "mean life"),
        (shocks.Protection(), OWN.to_lifetimes(), "get through"),
        (shocks.Extreme(), one((1, "shock"), (2, "shock"), (3, "end")), "below 0.7764 with 95%"),
        (shocks.Extreme(), one((3, "end")), "No unit met a shock"),
        (shocks.Fragility(), one((1, "shock"), (2, "fatal"), size=[1, 2]), "steepens"),
    ],
)
def test_what_the_data_cannot_tell_is_named(model, data, message):
    with pytest.raises(rf.FitError, match=message):
        rf.fit(model, data)


@pytest.mark.slow
def test_sampling_says_what_rests_on_the_prior():
    fit = rf.sample(shocks.Extreme(rate=rf.Between(0.5, 2)), OWN.to_lifetimes(), sampler="metropolis", seed=0)
    assert any(found.code == "prior" and "p times rate" in found for found in fit.diagnostics)


def test_fits_say_what_they_leave_out():
    def codes(model, data):
        return {found.code for found in rf.fit(model, data).diagnostics}

    assert "log_ignored" in codes(shocks.Extreme(), SIZED)
    assert "sizes_unshared" in codes(shocks.Cumulative(size=rf.Exponential()), STORMS)
    assert "mechanism" in codes(shocks.Recovery(), OWN.to_lifetimes())
    assert not codes(shocks.Extreme(p=0.1, power=None), OWN.to_lifetimes())
    with pytest.raises(rf.RelfitError, match="sizes"):
        rf.compare({"plain": rf.fit(shocks.Extreme(), SIZED), "sized": rf.fit(shocks.Fragility(), SIZED)})


@pytest.mark.parametrize(
    ("model", "data", "message"),
    [
        (shocks.Extreme(), one((1, "shock"), (2, "failure")), "No shock is logged at the failure of unit a"),
        (shocks.Delayed(), one((1, "shock"), (2, "fatal")), "p=None"),
        (shocks.ShotNoise(), one((2, "failure")), "background=None"),
        (shocks.Recovery(), one((2, "fatal")), "nothing to recover from"),
        (shocks.Tolerance(), one((2, "fatal")), "Lower tolerated="),
        (shocks.StressStrength(), one((1, "shock"), (2, "fatal"), size=[3, 2]), "unit a was no larger.*decline=None"),
        (shocks.Fragility(), one((1, "shock"), (2, "fatal"), size=[0, 2]), "size 0 hit unit a"),
        (shocks.Protection(), OWN, "number of hits"),
        (shocks.Protection(), one((2, "fatal"), size=[0]), "at least 1"),
        (shocks.Extreme(power=None), STORMS, "power=1"),
        (shocks.Extreme(exposure=EXPOSURE), STORMS, "one shared log"),
        (rf.Frailty(shocks.Extreme()), STORMS, "share one log"),
        (rf.Frailty(shocks.Cumulative()), OWN, "exposure="),
        (rf.Mixture(a=shocks.Extreme(), b=rf.Weibull()), OWN, "every component"),
        (rf.CompetingRisks(a=shocks.Extreme(), b=shocks.Weakening()), OWN, "one shock mode"),
        (rf.DeadOnArrival(shocks.Extreme()), OWN, "to_lifetimes"),
    ],
)
def test_a_log_that_the_model_cannot_explain_is_refused(model, data, message):
    with pytest.raises((rf.DataError, rf.ModelError), match=message):
        rf.fit(model, data)


@pytest.mark.parametrize(
    ("design", "message"),
    [
        ({"log": "unit"}, "finite 'end'"),
        ({"log": "all", "end": 1}, "'unit', 'fleet'"),
        ({"log": "unit", "end": 1, "sizes": True}, "no sizes"),
        ({"log": "unit", "end": 2, "start": 1}, "log='fleet'"),
        ({"log": "unit", "end": 2, "entry": 1}, "does not take"),
    ],
)
def test_a_design_that_cannot_be_simulated_is_refused(design, message):
    with pytest.raises(rf.ModelError, match=message):
        rf.simulate(EXTREME, 5, **design)


def test_remaining_life_follows_the_exposure_that_the_log_shows():
    log = rf.Shocks(["calm", *["rough"] * 4], [4, 1, 2, 3, 4], ["end", "shock", "shock", "shock", "end"])
    table = shocks.remaining_life(shocks.Extreme(rate=0.5, p=0.2, exposure=EXPOSURE), log, horizon=5).table
    # The exposure given the log is Gamma(2 + shocks, 2 + 2).
    shape = 2 + table["shocks"].to_numpy()
    assert table["survival"].to_numpy() == pytest.approx((1 + 0.5 / 4) ** -shape)
    assert table["estimate"].to_numpy() == pytest.approx(40 * (2 ** (1 / shape) - 1))


def test_remaining_life_follows_measured_damage():
    model = shocks.Cumulative(rate=1, size=DAMAGE, strength=LIMIT)
    light, heavy = (shocks.remaining_life(model, one((1, "shock"), (2, "end"), size=[x, 0])) for x in (0.1, 0.9))
    assert heavy.table["estimate"].item() < light.table["estimate"].item() / 2


@pytest.mark.slow
def test_intervals_of_remaining_life_cover_new_units():
    truth = shocks.Cumulative(rate=1, size=DAMAGE)
    fit = rf.fit(shocks.Cumulative(), rf.simulate(truth, 300, end=12, log="unit", seed=0))
    later = rf.simulate(truth, 300, end=100, log="unit", seed=1)
    events = later.to_frame()
    running = events[events["unit"].isin(later.unit[later.age > 5]) & (events["time"] < 5)]
    table = shocks.remaining_life(fit, rf.read_shocks(running, end=5), level=0.8).table
    lives = pd.Series(later.age - 5, later.unit)[table.index]
    assert stats.binomtest(int(lives.between(table["lower"], table["upper"]).sum()), len(table), 0.8).pvalue > 1e-4


def test_decisions_take_a_shock_model_as_any_lifetime():
    model = MODELS["susceptible"]
    plan = rf.burnin.optimize(model, rf.burnin.MissionSuccess(length=5), time=3)
    assert (plan.value, plan.pass_rate) == pytest.approx((model.survival(5, age=3), model.survival(3)), rel=1e-6)
    # A repaired unit keeps its own chance, so repairs come at the mean rate of fatal shocks.
    assert rf.warranty.cost(model, rf.warranty.FreeRepair(length=5, cost=1)).mean == pytest.approx(0.5)
