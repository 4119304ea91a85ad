"""The formulas against paths that are stepped through on a fine grid, with no help from the package."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import relfit as rf

wear = rf.degradation
UNITS, STEPS = 8000, 100
SHOCKS = {"shock_rate": 0.3, "jump_shape": 2.5, "p": 0.1, "shock_power": 1.2}
MODELS = {
    "gamma": wear.GammaProcess(shape=1.5, rate=2, power=1.1, threshold=6),
    "gamma, unit effect": wear.GammaProcess(shape=1.5, rate=2, rate_cv=0.35, power=1.1, threshold=6),
    "wiener": wear.Wiener(drift=0.6, sigma=1.5, threshold=6),
    "wiener, unit effect": wear.Wiener(drift=0.7, sigma=0.8, drift_sd=0.4, power=1.05, threshold=6),
    "inverse gaussian": wear.InverseGaussianProcess(drift=0.8, shape=2, drift_cv=0.2, power=0.9, threshold=6),
    "random path": wear.RandomPath(mu=-0.5, sigma=0.4, power=1.2, threshold=6),
    "shock wear": wear.ShockWear(shape=1, rate=2, power=1.1, **SHOCKS, threshold=6),
    "shock wear, unit effect": wear.ShockWear(shape=1, rate=2, rate_cv=0.5, power=1.1, **SHOCKS, threshold=6),
    "jumps alone": wear.ShockWear(shape=0, rate=1, **SHOCKS, threshold=6),
    "wear hazard": wear.WearHazard(shape=1, rate=2, risk=0.04, power=0.8, **SHOCKS),
}


def stepped(model, end, rng):
    """Grid ages, each unit's level and whether it is alive at each, and whether a shock killed it."""
    ages = np.linspace(0, end, STEPS + 1)
    clock, shape = np.diff(ages**model.power), (UNITS, STEPS)
    dies, killed = np.zeros(shape, bool), np.zeros(shape, bool)
    if isinstance(model, wear.Wiener):
        steps = rng.normal(rng.normal(model.drift, model.drift_sd, (UNITS, 1)) * clock, model.sigma * clock**0.5)
    elif isinstance(model, wear.InverseGaussianProcess):
        steps = rng.wald(model.drift / rng.normal(1, model.drift_cv, (UNITS, 1)) * clock, model.shape * clock**2)
    elif isinstance(model, wear.RandomPath):
        steps = rng.lognormal(model.mu, model.sigma, (UNITS, 1)) * clock
    elif isinstance(model, wear.GammaProcess):
        own = rng.gamma(model.rate_cv**-2, model.rate_cv**2, (UNITS, 1)) if model.rate_cv else 1
        steps = rng.gamma(model.shape * clock, size=shape) / (model.rate * own)
    else:
        shocks = rng.poisson(model.shock_rate * np.diff(ages**model.shock_power), shape)
        killed = rng.binomial(shocks, model.p) > 0
        own = rng.gamma(cv**-2, cv**2, (UNITS, 1)) if (cv := getattr(model, "rate_cv", 0)) else 1
        steps = rng.gamma(model.shape * clock + shocks * model.jump_shape) / (model.rate * own)
    level = steps.cumsum(axis=1)
    if isinstance(model, wear.WearHazard):
        dies = rng.exponential(size=shape) < model.risk * (level - steps / 2) * end / STEPS
    else:
        dies = level >= model.threshold
    if isinstance(model, wear.Wiener):
        margins = (model.threshold - level) * (model.threshold - level + steps)
        dies |= np.log(rng.random(shape)) < -2 * margins / (model.sigma**2 * clock)
    alive = np.cumsum(dies | killed, axis=1) == 0
    return ages[1:], level, alive, killed[np.arange(UNITS), np.argmin(alive, axis=1)] & ~alive[:, -1]


def agrees(hits, chance):
    return stats.binomtest(int(np.sum(hits)), np.size(hits), chance).pvalue > 1e-4


@pytest.mark.parametrize("model", MODELS.values(), ids=MODELS)
def test_survival_follows_the_mechanism(model):
    ages, _, alive, killed = stepped(model, 10, np.random.default_rng(0))
    simulated = rf.simulate(model, 4000, readings=[2, 5], end=10, seed=0)
    for step in (29, 59, 99):
        assert agrees(alive[:, step], model.survival(ages[step]))
        assert agrees(~simulated.failed | (simulated.age > ages[step]), model.survival(ages[step]))
    if hasattr(model, "p"):
        share = wear.failure_modes(model, time=10).table["estimate"]["shock"]
        assert agrees(killed[~alive[:, -1]], share)
        assert agrees(simulated.cause[simulated.failed] == "shock", share)


@pytest.mark.parametrize("model", MODELS.values(), ids=MODELS)
def test_remaining_life_follows_the_mechanism(model):
    """Units are grouped by their forecast, and in each group that share must in fact survive."""
    ages, level, alive, _ = stepped(model, 8, np.random.default_rng(1))
    running = np.flatnonzero(alive[:, 49])[:1500]
    values = np.c_[np.zeros(len(running)), level[running, 49]].ravel()
    data = rf.Degradation(running.repeat(2), np.tile([0, ages[49]], len(running)), values)
    chance = np.exp(model._running_units(data).log_survival(model)(4.0)).ravel()
    for group in np.array_split(np.argsort(chance), 3):
        own = chance[group]
        assert abs(alive[running[group], -1].sum() - own.sum()) < 4 * np.sqrt(own @ (1 - own)) + 1


UNEQUAL = wear.ShockWear(shape=2, rate=8, rate_cv=0.4, shock_rate=0.25, jump_shape=12, p=0.1, threshold=8)
NOISY = {
    "wiener": wear.Wiener(drift=0.6, sigma=0.3, drift_sd=0.15, noise=0.6, threshold=8),
    "smooth wiener": wear.Wiener(drift=0.6, sigma=0, drift_sd=0.15, noise=0.6, threshold=8),
    "random path": wear.RandomPath(mu=-0.5, sigma=0.3, noise=0.2, threshold=8),
    "classes": rf.Mixture(
        weak=wear.GammaProcess(shape=3, rate=4, threshold=8),
        strong=wear.GammaProcess(shape=2, rate=4, threshold=8),
        weights={"weak": 0.4},
    ),
    "modes": rf.CompetingRisks(
        wear=wear.Wiener(drift=0.6, sigma=0.3, threshold=8), other=rf.Weibull(shape=2, scale=20)
    ),
    "logged shocks": wear.ShockWear(shape=2, rate=8, shock_rate=0.25, jump_shape=12, p=0.1, threshold=8),
    "logged shocks, unit effect": UNEQUAL,
    "hidden shocks, unit effect": UNEQUAL,
    "logged shocks, modes": rf.CompetingRisks(body=UNEQUAL, other=rf.Weibull(shape=2, scale=20)),
}


@pytest.mark.many_cases
@pytest.mark.parametrize("name", NOISY)
def test_predictive_intervals_cover_the_real_remaining_life(name):
    model, logged = NOISY[name], name.startswith("logged shocks")
    whole = rf.simulate(model, 600, readings=[2, 3, 5, 6], end=60, shocks=logged, seed=0)
    events = whole.to_frame().query("time <= 8")
    running = whole.age > 8
    for_now = whole.to_frame().query("time > 8").drop_duplicates("unit", keep="last").assign(time=8.0, event="end")
    data = rf.read_degradation(pd.concat([events, for_now]))
    table = wear.remaining_life(model, data, level=0.6).table.loc[whole.unit[running]]
    real = np.where(whole.failed, whole.age, np.inf)[running] - 8
    for column, share in (("lower", 0.2), ("estimate", 0.5), ("upper", 0.8)):
        assert agrees(real < table[column], share), column
