"""Each objective, under each kind of screen, against its procedure carried out unit by unit."""

import math

import numpy as np
import pytest

import relfit as rf
from relfit import burnin
from tests.burnin.factory import SIZE, Population, assert_ratio, screen

pytestmark = pytest.mark.filterwarnings("ignore::relfit.RelfitWarning")
COSTS = burnin.Costs(per_time=0.7, scrap=3, repair=0.4, shock=0.25)
CLASSES, FRAIL = Population(), Population(variance=0.8)
STRENGTH = {"weak": rf.Weibull(shape=2, scale=4), "strong": rf.Weibull(shape=4, scale=10)}
ALL = np.ones(SIZE)


def stronger(units, rng):
    return np.where(units.weak, 4 * rng.weibull(2, SIZE), 10 * rng.weibull(4, SIZE)) > 5


def by_chance(background, rng):
    return rng.random(len(background)) < 0.3


def by_mode(background, rng):
    return ~background


def shocked(**options):
    return {"severity": 5, "shock": burnin.Shock(strength=STRENGTH, **options)}


SCREENS = {
    "scrap": (CLASSES, {}, {}),
    "repair": (CLASSES, {"max_failures": math.inf}, {"most": math.inf}),
    "count": (CLASSES, {"max_failures": 2}, {"most": 2}),
    "minor": (CLASSES, {"max_failures": 1, "catastrophic": 0.3}, {"most": 1, "is_fatal": by_chance}),
    "modes": (CLASSES, {"max_failures": math.inf, "catastrophic": "own"}, {"most": math.inf, "is_fatal": by_mode}),
    "shock first": (CLASSES, shocked(), {"spares": stronger}),
    "shock last": (CLASSES, shocked(after_run=True), {"spares": stronger, "after_run": True}),
    "damage first": (CLASSES, shocked(damage=lambda s: 0.02 * s), {"spares": stronger, "damage": 0.1}),
    "damage last": (
        CLASSES,
        shocked(damage=lambda s: 0.02 * s, after_run=True),
        {"spares": stronger, "damage": 0.1, "after_run": True},
    ),
    "chamber": (CLASSES, {"chamber": burnin.Chamber(factor=2), "max_failures": 1}, {"factor": 2, "most": 1}),
    "frailty count": (FRAIL, {"chamber": burnin.Chamber(factor=5), "max_failures": 2}, {"factor": 5, "most": 2}),
    "frailty minor": (
        FRAIL,
        {"chamber": burnin.Chamber(factor=5), "max_failures": 1, "catastrophic": 0.3},
        {"factor": 5, "most": 1, "is_fatal": by_chance},
    ),
    "frailty shock": (
        FRAIL,
        {"severity": 2, "shock": burnin.Shock(chance=lambda z, s: 1 / (1 + s * z))},
        {"spares": lambda units, rng: rng.random(SIZE) < 1 / (1 + 2 * units.z)},
    ),
    "frailty limit": (
        FRAIL,
        {"severity": 2, "shock": burnin.Shock(max_frailty=lambda s: 3 / s)},
        {"spares": lambda units, rng: units.z <= 1.5},
    ),
}


class Trial:
    def __init__(self, name, costs=COSTS):
        self.population, self.options, self.steps = SCREENS[name]
        self.rng, self.costs = np.random.default_rng(0), costs
        self.units, self.passed, self.spent = screen(self.population, costs, self.rng, 1.2, **self.steps)
        self.lives = self.units.lives(self.rng)

    def plan(self, objective, **options):
        return burnin.optimize(self.population.model, objective, costs=self.costs, time=1.2, **self.options | options)

    def check(self, objective, each, paid=0.0):
        assert_ratio(self.plan(objective).value, paid + self.passed * each, self.passed)


@pytest.mark.many_cases
@pytest.mark.parametrize("name", SCREENS)
def test_any_screen_with_the_objectives_for_a_unit(name):
    trial = Trial(name)
    lives, spent, passed = trial.lives, trial.spent, trial.passed
    plan = trial.plan(burnin.MissionSuccess(2))
    assert_ratio(plan.pass_rate, passed, ALL)
    assert_ratio(plan.screening_cost, spent, passed)
    assert_ratio(plan.value, passed * (lives > 2), passed)
    trial.check(burnin.MissionCost(2, failure=30, reward=1), np.where(lives > 2, -1, 30), spent)
    trial.check(burnin.RepairCost(2, repair=8), 8 * trial.units.serve(2, trial.rng)[1], spent)
    trial.check(burnin.LifeCost(5, horizon=4), -5 * np.minimum(lives, 4), spent)
    trial.check(burnin.Jobs(0.3), np.floor(lives / 0.3))
    trial.check(burnin.HazardPenalty(2), trial.units.hazard(trial.units.age + 2 * trial.rng.random(SIZE)) ** 2)
    started = trial.plan(burnin.MissionCost(2, failure=30), per="started", price=2)
    assert_ratio(started.value, spent + passed * (30 * (lives < 2) - 2), ALL)
    reward = trial.plan(burnin.Reward(lambda life: 10 * np.log1p(life), failure=2, horizon=7))
    assert_ratio(reward.value, passed * (10 * np.log1p(np.minimum(lives, 7)) - 2 * (lives < 7)) - spent, ALL)


@pytest.mark.many_cases
@pytest.mark.parametrize("name", ["scrap", "repair", "minor", "modes", "shock last", "frailty count", "frailty minor"])
@pytest.mark.parametrize("age", [4.0, math.inf])
def test_cycles(name, age):
    trial = Trial(name)
    is_fatal = trial.steps.get("is_fatal")
    kinds = [({"failure": 30, "repair": 5}, is_fatal)] if is_fatal else [({"failure": 30}, lambda *_: True)]
    if not is_fatal and age < math.inf:
        kinds.append(({"repair": 5}, None))
    for charges, ends in kinds:
        served, repairs, lost = trial.units.serve(age, trial.rng, ends)
        charged, served = trial.passed * (5 * repairs + np.where(lost, 30, 2)), trial.passed * served
        rate = trial.plan(burnin.CostRate(**charges, planned=2), replacement_age=age).value
        assert_ratio(rate, trial.spent + charged, served)
        up = trial.plan(burnin.Availability(**charges, planned=2), replacement_age=age).value
        assert_ratio(up, served, served + charged)


@pytest.mark.parametrize("name", ["scrap", "count", "frailty count"])
def test_whole_lives_and_random_missions(name):
    trial = Trial(name)
    trial.check(burnin.MeanLife(), trial.lives)
    lengths, law = trial.rng.lognormal(0.3, 0.5, SIZE), rf.Lognormal(mu=0.3, sigma=0.5)
    trial.check(burnin.MissionSuccess(law), trial.lives > lengths)
    trial.check(burnin.FieldRepairs(law), trial.units.serve(lengths, trial.rng)[1])
    spares = np.random.default_rng(1).permutation(trial.lives[trial.passed])
    ends = np.cumsum(spares[: len(spares) // 14 * 14].reshape(-1, 14), axis=1)
    assert (ends[:, -1] > 5).all()
    assert_ratio(trial.plan(burnin.Replacements(5)).value, (ends < 5).sum(axis=1), np.ones(len(ends)))


@pytest.mark.parametrize("name", ["count", "damage first"])
def test_sorting_the_classes(name):
    trial = Trial(name)
    weak, passed = trial.units.weak, trial.passed
    trial.check(burnin.Quality({"strong": 3, "weak": 1}), np.where(weak, 1, 3))
    if name == "count":
        risk = trial.plan(burnin.Misclassification(reject_strong=2, ship_weak=5)).value
        assert_ratio(risk, 2 * (~weak & ~passed) + 5 * (weak & passed), ALL)


@pytest.mark.parametrize("name", ["frailty count", "frailty limit"])
def test_the_worst_units(name):
    trial = Trial(name)
    shipped = trial.units.take(trial.passed)
    limit = np.quantile(shipped.z, 0.8)
    worst = trial.passed & (trial.units.z > limit)
    assert_ratio(trial.plan(burnin.WorstLife(0.2, average=True)).value, worst * trial.lives, worst)
    near = trial.passed & (np.abs(trial.units.z / limit - 1) < 0.05)
    assert_ratio(trial.plan(burnin.WorstLife(0.2)).value, near * trial.lives, near)
    some, times = shipped.take(np.arange(4000)), np.linspace(0, 1, 400)[:, None] ** 3 * 300
    totals = some.z * (((some.age + times) / some.scale) ** some.shape - (some.age / some.scale) ** some.shape)
    means = np.trapezoid(np.exp(-totals - some.background * times), times, axis=0)
    assert_ratio(trial.plan(burnin.LifePenalty(1.5)).value, means**-1.5, np.ones(4000))
    ages = trial.units.age + 2 * trial.rng.random(SIZE)
    trial.check(burnin.HazardPenalty(2, power=1.5), trial.units.hazard(ages) ** 1.5)


@pytest.mark.parametrize("name", ["scrap", "count", "shock first", "damage last", "chamber"])
@pytest.mark.parametrize("aversion", [0.1, 1.5])
def test_certainty_equivalent(name, aversion):
    trial = Trial(name, burnin.Costs(per_time=0.7, scrap=0.5, shock=0.25))
    payoff = trial.passed * (3 * np.minimum(trial.lives, 6) - 2 * (trial.lives < 6)) - trial.spent
    value = trial.plan(burnin.Reward(3, failure=2, horizon=6, risk_aversion=aversion)).value
    assert_ratio(math.exp(-aversion * value), np.exp(-aversion * payoff), ALL)


def test_a_quota_and_a_batch_average_the_draws_differently():
    shares, rng = [0.05, 0.7], np.random.default_rng(0)
    runs = [screen(Population(share), COSTS, rng, 1.2) for share in shares]
    totals = [spent + 30 * passed * (units.lives(rng) < 2) for units, passed, spent in runs]
    shipped = [passed for _, passed, _ in runs]

    def value(per):
        model, objective = Population(np.array(shares)).model, burnin.MissionCost(2, failure=30)
        return burnin.optimize(model, objective, costs=COSTS, time=1.2, per=per).value

    assert_ratio(value("batch"), np.concatenate(totals), np.concatenate(shipped))
    quota = np.concatenate([total / passed.mean() for total, passed in zip(totals, shipped, strict=True)])
    assert value("shipped") == pytest.approx(quota.mean(), rel=0.02)
    assert value("batch") != pytest.approx(quota.mean(), rel=0.02)
