"""Models and forms of data that are too slow for the table of models."""

import pandas as pd
import pytest

import relfit as rf
from tests.models import test_every_model as generic
from tests.models.case import Case

wear = rf.degradation
READINGS = {"readings": [1, 2, 4, 7, 9, 12, 15], "end": 17}
LIVES = {"end": 17}
SHOCKED = wear.ShockWear(shape=4, rate=8, shock_rate=0.2, jump_shape=14, p=0.15, threshold=8)
UNLOGGED = Case(
    "unlogged shocks", SHOCKED, wear.ShockWear(threshold=8), 16, {"readings": range(1, 10), "causes": False}
)
UNEQUAL = wear.ShockWear(shape=4, rate=8, rate_cv=0.3, shock_rate=0.2, jump_shape=14, p=0.15, threshold=8)
STRESSED = pd.DataFrame({"load": [0.0, 1.0] * 15})
MODES = rf.CompetingRisks(body=UNEQUAL, surge=rf.Exponential(rate=0.03))
FREE_MODES = rf.CompetingRisks(body=wear.ShockWear(rate_cv=None, threshold=8), surge=rf.Exponential())
CASES = [
    Case(
        "logged shocks with a unit effect under stress",
        rf.Regression(UNEQUAL, "load", coef={"load": -0.4}),
        rf.Regression(wear.ShockWear(rate_cv=None, threshold=8), "load"),
        STRESSED,
        {**READINGS, "shocks": True},
    ),
    UNLOGGED,
    Case("Wiener from lifetimes", wear.Wiener(drift=0.6, sigma=0.5, threshold=9), wear.Wiener(threshold=9), 100, LIVES),
    Case(
        "random paths from lifetimes",
        wear.RandomPath(mu=-0.5, sigma=0.3, threshold=9),
        wear.RandomPath(threshold=9),
        100,
        LIVES,
    ),
    Case(
        "inverse Gaussian from lifetimes",
        wear.InverseGaussianProcess(drift=0.6, shape=1, threshold=9),
        wear.InverseGaussianProcess(threshold=9),
        100,
        LIVES,
    ),
    Case("shared log", SHOCKED, wear.ShockWear(threshold=8), 16, {**READINGS, "shocks": "shared"}),
    Case(
        "gamma with a unit effect and failures",
        wear.GammaProcess(shape=2, rate=4, power=1.1, rate_cv=0.25, threshold=11),
        wear.GammaProcess(power=None, rate_cv=None, threshold=11),
        30,
        READINGS,
    ),
    Case(
        "noisy Wiener with a unit effect and failures",
        wear.Wiener(drift=0.6, sigma=0.3, drift_sd=0.15, noise=0.3, threshold=9),
        wear.Wiener(drift_sd=None, noise=None, threshold=9),
        40,
        READINGS,
    ),
    Case(
        "a competing mode",
        rf.CompetingRisks(wear=wear.Wiener(drift=0.6, sigma=0.3, threshold=9), surge=rf.Exponential(rate=0.03)),
        rf.CompetingRisks(wear=wear.Wiener(threshold=9), surge=rf.Exponential()),
        40,
        READINGS,
    ),
]
DEAR = [
    Case("a log and a competing mode", MODES, FREE_MODES, 30, {**READINGS, "shocks": True, "causes": False}),
    Case("a shared log and a competing mode", MODES, FREE_MODES, 30, {**READINGS, "shocks": "shared"}),
    Case(
        "unlogged shocks with a unit effect under stress",
        rf.Regression(UNEQUAL, "load", coef={"load": -0.4}),
        rf.Regression(wear.ShockWear(rate_cv=None, threshold=8), "load"),
        STRESSED,
        {"readings": range(1, 7)},
    ),
    Case(
        "shocks with a unit effect from lifetimes",
        UNEQUAL,
        wear.ShockWear(shape=4, shock_rate=0.2, jump_shape=14, rate_cv=None, threshold=8),
        60,
        LIVES,
    ),
]
each_case = pytest.mark.parametrize(
    "case", [*CASES, *(pytest.param(case, marks=pytest.mark.slow) for case in DEAR)], ids=lambda case: case.name
)


@pytest.mark.many_cases
@each_case
def test_fit_recovers_the_truth(case, tmp_path):
    generic.test_fit_recovers_the_truth(case)
    generic.test_draws_evaluate_as_each_would_alone(case)
    generic.test_a_saved_fit_opens_whole(case, tmp_path)


@pytest.mark.slow
@each_case
def test_both_forms_agree_and_the_default_sampler_converges(case):
    generic.test_pytensor_agrees_with_numpy(case)
    generic.test_sample_converges_around_the_truth(case, "auto")


@pytest.mark.slow
def test_nuts_converges_for_wear_with_unlogged_shocks():
    generic.test_sample_converges_around_the_truth(UNLOGGED, "nuts")


def test_a_unit_effect_is_recovered_without_a_log():
    model = wear.ShockWear(shape=4, shock_rate=0.2, jump_shape=14, p=0.15, rate_cv=None, threshold=8)
    case = Case("hidden jumps", UNEQUAL, model, 20, {"readings": range(1, 6)})
    generic.test_fit_recovers_the_truth(case)
    generic.test_draws_evaluate_as_each_would_alone(case)
