"""Fleets that meet the same shocks, against a simulation of each unit that is written from the mechanism."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import relfit as rf
from relfit import shocks
from relfit.warranty import FreeRepair, FreeReplacement, ProRata, Rebate, forecast

pytestmark = pytest.mark.filterwarnings("ignore::relfit.RelfitWarning")
PATHS, RATE, LENGTH = 3000, 0.7, 5.0
LAWS = {"size": rf.Lognormal(mu=0, sigma=0.4), "strength": rf.Lognormal(mu=0.5, sigma=0.3)}
STORMS = pd.DataFrame({"time": [0.4, 1.1, 2.2, 2.7], "size": [0.8, 1.3, 0.7, 1.1]})
LOGGED = pd.DataFrame({"unit": range(25), "start": [0.0] * 15 + [1.0] * 10, "time": 3.0, "failed": False})
TABLE = pd.DataFrame({"age": [1.5, 0, -2], "count": [15, 10, 20]})
AGES = np.r_[3 - LOGGED["start"], TABLE["age"].repeat(TABLE["count"])]


def storm_log():
    return rf.read_shocks(STORMS, units=LOGGED)


def strengths(rng, n):
    return rng.lognormal(0.5, 0.3, n)


# Each mechanism is the model, a new unit's state, and what a shock of some size makes of a state, with who fails.
MECHANISMS = {
    "extreme": (
        shocks.Extreme(rate=RATE, p=0.15),
        lambda rng, n: np.zeros(n),
        lambda state, size, rng: (state, rng.random(state.shape) < 0.15),
    ),
    "fragility": (
        shocks.Fragility(rate=RATE, **LAWS),
        lambda rng, n: np.zeros(n),
        lambda state, size, rng: (state, size > strengths(rng, state.shape)),
    ),
    "strength": (shocks.StressStrength(rate=RATE, **LAWS), strengths, lambda state, size, rng: (state, size > state)),
    "susceptible": (
        shocks.Susceptible(rate=RATE, p=0.2, dispersion=0.25),
        lambda rng, n: rng.beta(0.8, 3.2, n),
        lambda state, size, rng: (state, rng.random(state.shape) < state),
    ),
    "limited": (
        rf.LimitedFailure(shocks.Extreme(rate=RATE, p=0.3), p=0.5),
        lambda rng, n: 0.3 * (rng.random(n) < 0.5),
        lambda state, size, rng: (state, rng.random(state.shape) < state),
    ),
    "weakening": (
        shocks.Weakening(rate=RATE, p=0.05, retention=0.93),
        lambda rng, n: np.full(n, 0.95),
        lambda state, size, rng: (state * 0.93, rng.random(state.shape) > state),
    ),
    "damage": (
        shocks.Cumulative(rate=RATE, size=rf.Gamma(shape=6, scale=0.18), strength=rf.Lognormal(mu=1.7, sigma=0.4)),
        lambda rng, n: rng.lognormal(1.7, 0.4, n),
        lambda state, size, rng: (state - size, size >= state),
    ),
}


def survivors(new, strike, rng):
    """The state of each unit on each path, drawn again until it has outlived the storms since its sale."""
    state, wanted = np.zeros((PATHS, len(AGES))), np.ones((PATHS, len(AGES)), bool)
    while wanted.any():
        age = AGES[np.nonzero(wanted)[1]]
        own, dead = new(rng, len(age)), np.zeros(len(age), bool)
        for time, size in STORMS.to_numpy():
            after, failed = strike(own, size, rng)
            own, dead = np.where(3 - time < age, after, own), dead | (failed & (3 - time < age))
        state[wanted] = own
        wanted[wanted.copy()] = dead
    return state


class Ledger:
    """The terms of a policy, unit by unit, and the claims and cost of each path by group and by period."""

    def __init__(self, policy, ages, discount=0.0):
        self.policy, self.ages, self.discount = policy, ages, discount
        self.last, self.made = np.tile(-ages, (PATHS, 1)), np.zeros((PATHS, len(ages)))
        self.end, self.paid = self.last + policy.length, np.zeros((2, 2, PATHS, 4))

    def claim(self, time, failed):
        policy, time = self.policy, time + np.zeros((PATHS, 1))
        most = 1 if isinstance(policy, Rebate) and not policy.renewing else policy.max_claims or np.inf
        failed = failed & (time > -self.ages) & (time <= self.end) & (self.made < most)
        share = 1 - (time - self.last) / policy.length if isinstance(policy, ProRata) else 1.0
        cell = np.arange(PATHS), np.minimum(time[:, 0] // 1, 3).astype(int)
        for i, values in enumerate((failed, failed * share * np.exp(-self.discount * time))):
            for j, group in enumerate((self.ages >= 0, self.ages < 0)):
                self.paid[i, j][cell] += values[:, group].sum(axis=1)
        self.made += failed
        if policy.renewing:
            self.last = np.where(failed, time, self.last)
            self.end = np.minimum(self.last + policy.length, (policy.max_length or np.inf) - self.ages)
        return failed

    def check(self, made):
        """Means, variances and quantiles agree within the error of the two simulations."""
        reserve, (claims, cost) = made.reserve(0.95), self.paid[:, 0].sum(axis=-1)
        pairs = [(reserve.expected_claims, claims), (reserve.expected_cost, cost)]
        pairs += zip(made.table["claims"], self.paid[0].sum(axis=0).T[:3], strict=True)
        pairs += [(made.total["planned_cost"], self.paid[1, 1, :, :3].sum(axis=1))]
        for mean, truth in pairs:
            assert mean == pytest.approx(truth.mean(), abs=4.5 * stats.sem(truth))
        squares = (cost - cost.mean()) ** 2
        assert reserve.chance_variance == pytest.approx(squares.mean(), abs=5.5 * stats.sem(squares))
        total = self.paid[0, :, :, :3].sum(axis=(0, 2))
        ends = [(reserve.claims, claims, 0.95), (reserve.cost, cost, 0.95), (made.total["claims_upper"], total, 0.975)]
        for found, truth, level in ends:
            error = 5.5 * np.sqrt(level * (1 - level) / PATHS)
            assert np.mean(truth < found - 1e-9) - error < level < np.mean(truth <= found + 1e-9) + error


REPAIR, REPLACE = FreeRepair(LENGTH, 1), FreeReplacement(LENGTH, 1)
CASES = [(name, REPLACE) for name in ("fragility", "strength", "limited", "damage")]
CASES += [(name, REPAIR) for name in ("extreme", "strength", "susceptible", "limited", "weakening")]
CASES += [
    ("strength", ProRata(LENGTH, 1)),
    ("weakening", ProRata(3.5, 1, renewing=True, max_length=9)),
    ("extreme", FreeReplacement(3.5, 1, renewing=True)),
    ("susceptible", FreeRepair(LENGTH, 1, max_claims=2)),
    ("weakening", FreeRepair(3.5, 1, renewing=True, max_claims=3)),
]


@pytest.mark.many_cases
@pytest.mark.parametrize(("name", "policy"), CASES, ids=str)
def test_a_log_a_table_and_planned_sales_meet_one_run_of_shocks(name, policy):
    (model, new, strike), rng = MECHANISMS[name], np.random.default_rng(1)
    state, ledger, time = survivors(new, strike, rng), Ledger(policy, AGES, 0.05), np.zeros((PATHS, 1))
    while (time < ledger.end).any():
        time = time + rng.exponential(1 / RATE, time.shape)
        size = rng.gamma(6, 0.18, time.shape) if name == "damage" else rng.lognormal(0, 0.4, time.shape)
        after, failed = strike(state, size, rng)
        state, failed = np.where(time > -AGES, after, state), ledger.claim(time, failed)
        if not isinstance(policy, FreeRepair):
            state[failed] = new(rng, failed.sum())
    ledger.check(forecast(model, policy, fleet=[TABLE, storm_log()], periods=3, discount=0.05))


def worn_units():
    """Twelve units, read at age 2 and alive at 3, and the wear and the number of later shocks of each."""
    wear, shock_times = np.linspace(1.5, 4.5, 12), [0.7, 2.5]
    rows = [(unit, time, value, "reading") for unit, own in enumerate(wear) for time, value in ((0, 0), (2, own))]
    rows += [(unit, 3, None, "end") for unit in range(12)] + [(None, time, None, "shock") for time in shock_times]
    return rf.read_degradation(pd.DataFrame(rows, columns=["unit", "time", "value", "event"])), wear


@pytest.mark.slow
@pytest.mark.parametrize(
    ("policy", "cv"),
    [(ProRata(6, 1), 0.0), pytest.param(FreeReplacement(6, 1), 0.3, marks=pytest.mark.slow)],
    ids=str,
)
def test_wear_with_a_shared_log(policy, cv):
    model = rf.degradation.ShockWear(shape=4, rate=5, rate_cv=cv, shock_rate=0.6, jump_shape=8, p=0.05, threshold=8)
    (data, read), rng, step = worn_units(), np.random.default_rng(2), 0.05
    ages = np.r_[np.full(12, 3.0), np.full(6, 1.0), np.full(6, -1.0)]
    # Each unit in service has a year of wear that is not on record, and one shock.
    start, wear = np.tile(np.r_[read, np.zeros(12)], (PATHS, 1)), np.full((PATHS, 24), np.inf)
    form, rate = max(cv, 1e-4) ** -2, np.zeros(wear.shape)
    while (past := wear >= 8).any():
        # A unit's own rate is gamma, also given the step of shape 16 that was read.
        rate = np.where(past, rng.gamma(form + 16 * (start > 0), 1 / (form / 5 + start)), rate)
        wear = np.where(past, start + (ages > 0) * rng.gamma(4 + 8, 1 / rate), wear)
    ledger = Ledger(policy, ages)
    for time in np.arange(step / 2, 7, step):
        sold, count = time > -ages, rng.poisson(0.6 * step, (PATHS, 1))
        wear += sold * rng.gamma(4 * step + 8 * count, 1 / rate)
        failed = ledger.claim(time, (wear >= 8) | (rng.random(wear.shape) > 0.95**count))
        wear[failed], rate[failed] = 0.0, rng.gamma(form, 5 / form, failed.sum())
    table = pd.DataFrame({"age": [1, -1], "count": 6})
    ledger.check(forecast(model, policy, fleet=[data, table], periods=3))


@pytest.mark.parametrize(
    "policy",
    [REPAIR, *(pytest.param(p, marks=pytest.mark.slow) for p in (REPLACE, FreeRepair(LENGTH, 1, max_claims=2)))],
    ids=str,
)
def test_a_hazard_that_lingers_after_common_shocks(policy):
    model = shocks.ShotNoise(rate=RATE, p=0.02, background=0.02, decay=1.0, jump=0.3)
    rng, step, ages = np.random.default_rng(3), 0.05, np.r_[np.zeros(12), np.full(8, -1.0)]
    ledger, hazard = Ledger(policy, ages), np.zeros((PATHS, len(ages)))
    for time in np.arange(step / 2, 6, step):
        count, spread = rng.poisson(RATE * step, (PATHS, 1)) * (time > -ages), -np.expm1(-step)
        # A shock comes in the middle of its step.
        total = hazard * spread + 0.02 * step + 0.3 * count * -np.expm1(-step / 2) + 0.02 * count
        hazard = hazard * np.exp(-step) + 0.3 * count * np.exp(-step / 2)
        failed = ledger.claim(
            time, rng.random(hazard.shape) < (total if isinstance(policy, FreeRepair) else -np.expm1(-total))
        )
        hazard[failed & (policy is REPLACE)] = 0.0
    table = pd.DataFrame({"age": [0, -1], "count": [12, 8]})
    ledger.check(forecast(model, policy, fleet=table, periods=3, common_shocks=True))


def test_a_large_fleet_keeps_the_spread_of_the_shocks_apart_from_that_of_the_parameters():
    rates = stats.gamma(8, scale=0.1).ppf((np.arange(1000) + 0.5) / 1000)
    fleet = {"age": 0, "count": 1e7}
    reserve = forecast(shocks.Extreme(rate=rates, p=1e-3), REPAIR, fleet=fleet, common_shocks=True).reserve()
    # Each shock brings about 10,000 claims, and their number is negative binomial.
    assert reserve.expected_claims == pytest.approx(4e4, rel=1e-3)
    assert reserve.chance_variance == pytest.approx(4e8, rel=0.06)
    assert reserve.parameter_variance == pytest.approx(2e8, rel=0.01)
    assert reserve.claims == pytest.approx(1e4 * stats.nbinom(8, 2 / 3).ppf(0.95), rel=0.13)
    replaced = forecast(shocks.Extreme(rate=rates, p=1e-3), REPLACE, fleet=fleet, common_shocks=True).reserve()
    assert replaced.parameter_share == pytest.approx(1 / 3, abs=0.04)


@pytest.mark.many_cases
@pytest.mark.parametrize(
    "model",
    [
        shocks.StressStrength(rate=RATE, **LAWS),
        shocks.Tolerance(rate=2, p_harm=0.4, tolerated=3),
        shocks.Recovery(rate=RATE, p=0.02, recovery_time=0.4, recovery="fixed"),
        shocks.Vulnerable(rate=RATE, ageing=0.1, renewal_rate=0.5),
        shocks.Renewal(rate=RATE, gap_shape=4, p=0.12),
        shocks.Weakening(rate=0.5, power=1.4, p=0.02, retention=0.97),
        rf.CompetingRisks(
            shock=shocks.Delayed(rate=1, p_defect=0.1, delay=rf.Weibull(shape=2, scale=2)),
            wear=rf.Weibull(shape=3, scale=12),
        ),
        rf.degradation.ShockWear(shape=4, rate=5, shock_rate=0.6, jump_shape=8, p=0.05, threshold=10),
    ],
    ids=lambda model: type(model).__name__,
)
def test_shocks_that_are_not_on_record_leave_the_mean_of_a_cohort_as_it_is(model):
    made = forecast(model, Rebate(LENGTH, 1), fleet={"age": 2, "count": 1000}, periods=1, common_shocks=True)
    assert made.reserve().expected_claims == pytest.approx(1000 * (1 - model.survival(3, age=2)), rel=0.04)


def test_a_fit_to_a_shared_log_makes_the_shocks_of_any_fleet_common():
    fit = rf.fit(shocks.Extreme(), rf.simulate(MECHANISMS["extreme"][0], 200, end=12, log="fleet", seed=1))
    common, own = (
        forecast(fit, REPAIR, fleet={"age": 0, "count": 1000}, common_shocks=asked).reserve() for asked in (None, False)
    )
    assert common.expected_claims == pytest.approx(own.expected_claims, rel=0.01)
    assert common.chance_variance / own.chance_variance == pytest.approx(1 + 999 * fit.params["p"], rel=0.1)


def test_past_claims_mark_a_unit_as_susceptible():
    fleet = {"age": 3, "count": 100, "claims": 2}
    common, own = (
        forecast(MECHANISMS["susceptible"][0], REPAIR, fleet=fleet, common_shocks=asked) for asked in (True, False)
    )
    assert common.total["claims"] == pytest.approx(own.total["claims"], rel=0.02)


def test_a_repaired_unit_keeps_its_own_rate_of_wear():
    model = rf.degradation.ShockWear(shape=4, rate=5, rate_cv=0.2, shock_rate=1e-9, jump_shape=8, p=0.05, threshold=6)
    common, own = (
        forecast(model, REPAIR, fleet={"age": 3, "count": 2}, periods=1, common_shocks=asked).reserve()
        for asked in (True, False)
    )
    assert common.expected_claims == pytest.approx(own.expected_claims, rel=0.05)


def test_a_repair_undoes_a_shock_that_no_unit_survives():
    model = shocks.ShotNoise(rate=1, decay=1, jump=1e-9, size=rf.Exponential(rate=1), fatal_above=1.0)
    reserve = forecast(model, REPAIR, fleet={"age": 0, "count": 10}, periods=1, common_shocks=True).reserve()
    assert reserve.expected_claims == pytest.approx(10 * LENGTH / np.e, rel=0.02)
    assert reserve.claims == 10 * stats.poisson(LENGTH / np.e).ppf(0.95)


def test_a_mean_that_rests_on_rare_shocks_is_called_rough():
    for rate, said in ((0.002, True), (1, False)):
        made = forecast(shocks.Extreme(rate=rate, p=0.2), REPLACE, fleet={"age": 0, "count": 99}, common_shocks=True)
        assert any(found.code == "monte_carlo" for found in made.diagnostics) == said


def test_free_repair_follows_the_hazard_that_common_shocks_leave():
    model, policy = shocks.ShotNoise(rate=0.3, jump=1, decay=0.5), FreeRepair(12, 1)
    made = forecast(model, policy, fleet={"age": 0, "count": 1000}, periods=1, common_shocks=True)
    exact = 0.6 * (12 - 2 * (1 - np.exp(-6)))
    assert made.reserve().expected_claims / 1000 == pytest.approx(exact, rel=0.02)
    assert rf.warranty.cost(model, policy).claims == pytest.approx(exact, rel=0.01)


def test_lasting_harm_under_free_repair_is_pointed_out():
    for name, said in (("weakening", True), ("extreme", False)):
        made = forecast(MECHANISMS[name][0], REPAIR, fleet={"age": 0, "count": 9}, periods=1, common_shocks=True)
        assert any(found.code == "repeats_assumed" for found in made.diagnostics) == said


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        (rf.Weibull(shape=2, scale=9), {}, "needs a model that has shocks"),
        (shocks.Extreme(rate=1, p=0.1), {"common_shocks": "yes"}, "must be True, False or None"),
        (shocks.Extreme(rate=1, p=0.1), {"delay": rf.Exponential(rate=1)}, "reporting delay"),
        (shocks.Extreme(rate=1, p=0.1, exposure=rf.frailty.Gamma(variance=1)), {}, "gives each its own"),
        (shocks.Extreme(rate=1, p=0.1, power=2), {}, "one clock"),
        (rf.Repairable(shocks.Extreme(rate=1, p=0.1)), {}, "need a model of rf.shocks"),
    ],
)
def test_what_cannot_be_forecast_under_common_shocks_is_refused(model, options, message):
    with pytest.raises(rf.ModelError, match=message):
        forecast(model, REPAIR, fleet=TABLE, **{"common_shocks": True} | options)
