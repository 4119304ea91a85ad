"""Closed forms, limits and long series."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, special, stats

import relfit as rf
from relfit import shocks
from tests.shocks.zoo import EXPOSURE, LAWS, MODELS

AGES = np.array([1e-6, 0.5, 10.0, 200.0])
SHARES = st.floats(0.01, 0.9)
RATES = st.floats(0.05, 20)


@given(rate=RATES, p=SHARES)
def test_models_without_their_extra_are_extreme_shocks(rate, p):
    for model in (
        shocks.Extreme(rate=rate, p=p, ageing=1e-18),
        shocks.Susceptible(rate=rate, p=p, dispersion=0),
        shocks.Weakening(rate=rate, p=p, retention=1),
        shocks.Renewal(rate=rate, p=p, gap_shape=1),
        shocks.Recovery(rate=rate, p=p, recovery_time=1e-13),
        shocks.Tolerance(rate=rate, p_harm=p, tolerated=0),
        shocks.Delayed(rate=rate, p=p, p_defect=0, delay=rf.Exponential(rate=1)),
        shocks.Cumulative(rate=rate, size=rf.Exponential(rate=1), strength=rf.Exponential(rate=p / (1 - p))),
    ):
        assert model.cumulative_hazard(AGES) == pytest.approx(p * rate * AGES, rel=1e-6), model


@given(rate=RATES, p=SHARES, power=st.floats(0.3, 3))
def test_extreme_shocks_give_a_weibull_life(rate, p, power):
    weibull = rf.Weibull(shape=power, scale=(p * rate) ** (-1 / power))
    assert shocks.Extreme(rate=rate, p=p, power=power).hazard(AGES) == pytest.approx(weibull.hazard(AGES))


@given(rate=RATES, strength=st.floats(-1, 3), spread=st.floats(0.05, 1))
def test_a_lasting_strength_outlives_one_drawn_anew(rate, strength, spread):
    laws = {"size": LAWS["size"], "strength": rf.Lognormal(mu=strength, sigma=spread)}
    lasting, anew = (kind(rate=rate, **laws).survival(AGES) for kind in (shocks.StressStrength, shocks.Fragility))
    assert (lasting >= anew - 1e-12).all()


def test_series_of_thousands_of_shocks():
    ages = np.array([1e3, 1e4, 1e7])
    susceptible = shocks.Susceptible(rate=1, p=0.01, dispersion=0.02)
    assert susceptible.survival(ages) == pytest.approx(special.hyp1f1(0.5, 50, -ages), rel=1e-8)
    exposed = shocks.Weakening(rate=1, p=1e-4, retention=1, exposure=rf.frailty.Gamma(variance=2))
    assert exposed.survival(ages) == pytest.approx((1 + 2e-4 * ages) ** -0.5, rel=2e-4)
    ages = np.array([4700.0, 5000.0, 5300.0])
    cumulative = shocks.Cumulative(rate=1, size=rf.Exponential(rate=5000))
    assert cumulative.survival(ages) == pytest.approx(stats.skellam.cdf(0, ages, 5000), rel=1e-8)


@pytest.mark.parametrize("spread", [0.03, 0.25, 1.0])
def test_a_law_of_limits_is_a_mixture_of_thresholds(spread):
    scores = np.linspace(-7, 7, 281)
    size, weights = rf.Exponential(rate=8), stats.norm.pdf(scores) / stats.norm.pdf(scores).sum()
    fixed = shocks.Cumulative(rate=1, size=size, threshold=np.exp(spread * scores)).survival([3, 8, 20])
    varied = shocks.Cumulative(rate=1, size=size, strength=rf.Lognormal(mu=0, sigma=spread))
    assert varied.survival([3, 8, 20]) == pytest.approx(weights @ fixed, rel=1e-7)


def test_units_never_hit_all_wear_out_at_one_age():
    model = shocks.Cumulative(rate=0.2, size=rf.Exponential(rate=4), wear=0.25)
    assert model.survival([4 - 1e-9, 4]) == pytest.approx([np.exp(-0.8), 0])
    assert rf.loglik(model, rf.Lifetimes([4])) == pytest.approx(-0.8)


@pytest.mark.parametrize(("spread", "finite"), [(0.2, True), (0.35, True), (0.4, False), (0.5, False)])
def test_the_mean_life_includes_the_very_strongest(spread, finite):
    model = shocks.StressStrength(rate=2, size=LAWS["size"], strength=rf.Lognormal(mu=0.75, sigma=spread))

    def life(z):
        return np.exp(stats.norm.logpdf(z) - stats.norm.logsf((0.75 + spread * z) / 0.4)) / 2

    expected = integrate.quad(life, -10, 36, points=[0, 5, 10])[0] if finite else np.inf
    assert model.mean_residual_life() == pytest.approx(expected, rel=1e-4)


def test_a_heavy_tail_of_hardy_units_has_no_mean():
    assert shocks.Susceptible(rate=1, p=0.1, dispersion=0.2).mean_residual_life() == np.inf
    # For a Beta(a, b) chance, the mean number of shocks is (a + b - 1) / (a - 1).
    assert shocks.Susceptible(rate=2, p=0.3, dispersion=0.1).mean_residual_life() == pytest.approx(4.5 / 2, rel=1e-6)


@pytest.mark.parametrize("shape", [0.4, 4, 30])
def test_the_gap_under_way_delays_the_next_renewal_shock(shape):
    model, gap = shocks.Renewal(rate=0.6, gap_shape=shape, p=0.12), stats.gamma(shape, scale=1 / (0.6 * shape))
    life = shocks.remaining_life(model, rf.Shocks(["a", "a"], [1, 2], ["shock", "end"]), horizon=3)
    first = np.linspace(0, 3, 2001)
    spared = integrate.simpson(gap.pdf(1 + first) * model.survival(3 - first), x=first)
    assert life.table["survival"].item() == pytest.approx((gap.sf(4) + 0.88 * spared) / gap.sf(1), rel=3e-4)


@pytest.mark.parametrize("name", ["strength", "strength, exposure", "susceptible", "susceptible, exposure"])
@np.errstate(all="ignore")
def test_the_implied_frailty_law_draws_and_integrates_as_its_moments_say(name):
    law, record = MODELS[name]._strata()[0].law, (np.array([1]), np.array([0.5]))
    mean = np.exp(law._log_mean(*record)).item()
    log_z, log_weights = law._quadrature(*record)
    drawn = law._draw(np.random.default_rng(0), (4000,), *record)
    assert np.exp(law._log_moment(1, -700.0)) == pytest.approx(1)
    assert np.exp(log_z + log_weights).sum() == pytest.approx(mean, rel=1e-6)
    assert abs(drawn.mean() - mean) < 4.5 * drawn.std() / np.sqrt(len(drawn))


def test_exposure_on_independent_shocks_is_a_frailty():
    own = shocks.Extreme(rate=1, p=0.1, ageing=0.02, exposure=EXPOSURE)
    frail = rf.Frailty(shocks.Extreme(rate=1, p=0.1, ageing=0.02), law=EXPOSURE)
    log = rf.simulate(own, 30, end=10, log="unit", seed=0)
    assert own.hazard(AGES) == pytest.approx(frail.hazard(AGES))
    assert rf.loglik(own, log) == pytest.approx(rf.loglik(frail, log))


@pytest.mark.parametrize("model", MODELS.values(), ids=MODELS)
def test_draws_answer_as_each_would_alone(model):
    factors = np.array([1.0, 0.9])
    draws = model._with(
        {name: value * factors for name, value in model._parameters().items() if value not in (0, 1, np.inf)}
    )
    draws = draws._replace(rate=model.rate * factors)
    log = rf.simulate(model, 8, end=5, log="unit", seed=0)
    fleet = model._running_units(log)
    further = np.array([1.0, 4.0])[:, None, None]
    alone = [draws._take(i) for i in range(2)]
    assert draws.survival([2, 9]) == pytest.approx(np.array([own.survival([2, 9]) for own in alone]))
    assert draws.hazard([2, 9]) == pytest.approx(np.array([own.hazard([2, 9]) for own in alone]))
    each = np.concatenate([fleet.log_survival(own)(further) for own in alone], axis=1)
    assert fleet.log_survival(draws._aligned())(further) == pytest.approx(each, rel=1e-4)
