"""Formulas against the mechanisms that they describe, which are simulated shock by shock."""

import numpy as np
import pytest
from scipy import stats

import relfit as rf
from tests.shocks.resumed import further_lives
from tests.shocks.zoo import MODELS, WRAPPED, steps_of

AGES = np.array([1.5, 5.0, 10.0, 18.0])


def each(models):
    return pytest.mark.parametrize("model", models.values(), ids=models)


def forms(models):
    """Each model with sizes in its log, and without."""
    rows = []
    for name, model in models.items():
        sized = model._recorder()._reads_sizes
        rows += [pytest.param(model, True, id=f"{name}, sizes")] * sized
        rows += [pytest.param(model, False, id=name)] * (name != "protection")
        rows += [pytest.param(model, None, id=f"{name}, events")] * (name == "protection")
    return pytest.mark.parametrize(("model", "sizes"), rows)


def assert_share(hits, chance):
    assert stats.binomtest(int(hits.sum()), hits.size, float(chance)).pvalue > 1e-5


@pytest.mark.many_cases
@each(MODELS)
def test_survival_is_that_of_the_mechanism(model):
    lives = model._draw(np.random.default_rng(0), (40_000,))
    for age, chance in zip(AGES, model.survival(AGES), strict=True):
        assert_share(lives > age, chance)


@each(MODELS)
def test_hazard_is_the_slope_of_the_cumulative_hazard(model):
    slope = (model.cumulative_hazard(AGES * (1 + 1e-5)) - model.cumulative_hazard(AGES * (1 - 1e-5))) / (2e-5 * AGES)
    assert model.hazard(AGES) == pytest.approx(slope, rel=1e-5)


@pytest.mark.many_cases
@each(MODELS)
def test_without_shocks_only_other_causes_remain(model):
    calm = model._replace(rate=0.0)
    limit = model._replace(rate=1e-13)
    assert calm.survival(AGES) == pytest.approx(limit.survival(AGES), abs=1e-7)
    assert calm.hazard(AGES) == pytest.approx(limit.hazard(AGES), abs=1e-7)
    if not getattr(model, "background", 0) and not getattr(model, "wear", 0):
        assert calm.survival([*AGES, np.inf]) == pytest.approx(1, abs=1e-14)
        assert calm.quantile(0.1) == np.inf
        assert not rf.simulate(calm, 5, end=10, seed=0).failed.any()
    if not getattr(model, "hit_rate", 0):
        log = rf.simulate(calm, 5, end=1, log="unit", seed=0)
        assert rf.loglik(calm, log) == pytest.approx(rf.loglik(calm, log.to_lifetimes()), abs=1e-12)


@each(MODELS)
@np.errstate(all="ignore")
def test_strata_add_up_to_the_population(model):
    total = 0
    for stratum in model._strata():
        own = stratum.life._cumulative_hazard(AGES)
        own = -own if stratum.law is None else stratum.law._log_moment(0, np.log(own))
        background = stratum.background._cumulative_hazard(AGES) if stratum.background else 0
        total = total + np.exp(stratum.log_weight + own - background)
    assert total == pytest.approx(model.survival(AGES), rel=1e-5)


@pytest.mark.many_cases
@forms(MODELS | WRAPPED)
def test_the_likelihood_of_a_log_is_its_density(model, sizes):
    """The score of a true density has mean 0 in every parameter."""
    log = rf.simulate(model, 2000, end=10, log="unit", sizes=sizes, seed=1)
    assert_share(log.failed, 1 - model.survival(10))
    blocks = model._likelihood(log)
    at_truth = blocks.pointwise(model)[0]
    for name, value in model._parameters().items():
        if value in (0, 1, np.inf) or name in steps_of(model, sizes):
            continue
        score = (blocks.pointwise(model._with({name: value * (1 + 1e-6)}))[0] - at_truth) / 1e-6
        assert abs(score.mean()) < 4.5 * score.std() / np.sqrt(len(score)) + 1e-5, name


@forms(MODELS | WRAPPED)
def test_remaining_life_averages_to_that_of_all_survivors(model, sizes):
    log = rf.simulate(model, 400, end=6, log="unit", sizes=sizes, seed=2)
    chances = np.exp(model._running_units(log).log_survival(model)(3.0))[0]
    assert abs(chances.mean() - model.survival(3, age=6)) < 4.5 * chances.std() / np.sqrt(len(chances)) + 1e-9


@pytest.mark.many_cases
@forms(MODELS | WRAPPED)
def test_remaining_life_is_that_of_the_resumed_mechanism(model, sizes):
    log = rf.simulate(model, 12, end=6, log="unit", sizes=sizes, seed=3)
    fleet = model._running_units(log).rows(slice(3))
    many = fleet.rows(np.repeat(np.arange(3), 4000))
    lives = further_lives(many, model, 5.0, np.random.default_rng(0)).reshape(3, -1)
    for further in (0.5, 4.0):
        for own, chance in zip(lives, np.exp(fleet.log_survival(model)(further))[0], strict=True):
            assert_share(own > further, chance)
