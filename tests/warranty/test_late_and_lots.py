"""Reporting delay and lots, in age and usage and in mixed histories, against integrals and the mechanism."""

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

import relfit as rf
from relfit.warranty import FreeRepair, FreeReplacement, ProRata, Rectangle, ReportingDelay, backtest, forecast

COVER, DELAY, MEAN_DELAY = Rectangle(3, 36), rf.Exponential(rate=2.5), 0.4
RATES = {"exponent": 0.8, "median_rate": 12, "rate_sigma": 0.6}
LIFE, GAMMA = rf.Weibull(shape=2, scale=4), rf.frailty.Gamma(variance=0.5)
LOTS, FRAIL = rf.Frailty(LIFE, law=GAMMA, by="lot"), rf.Frailty(LIFE, law=GAMMA)
MIXED = rf.Mixture(weights={"weak": 0.2}, weak=rf.Weibull(shape=2, scale=4 / np.sqrt(6)), strong=LIFE)
RATE_LAW, Z_LAW = stats.lognorm(0.6, scale=12), stats.gamma(2, scale=0.5)
# A fine, plain rule over the rate.
SCORES = np.linspace(-7, 7, 2801)
RATE_GRID, RATE_WEIGHTS = 12 * np.exp(0.6 * SCORES), stats.norm.pdf(SCORES) * 0.005


def in_use(base=LIFE):
    return rf.usage.UsageRate(base, **RATES)


def gathered(age, rate=12.0):
    return (age * (rate / 12) ** 0.8 / 4) ** 2


def on_record(now, covered, rate=12.0):
    """The expected reports by ``now``, in closed form."""
    m = MEAN_DELAY
    late = 2 * m * ((covered - m) * np.exp((covered - now) / m) + m * np.exp(-now / m))
    return gathered(1, rate) * (covered**2 - late)


def covered_until(now, rate):
    return np.minimum(np.minimum(now, 3), 36 / rate)


def over_frailty(likelihood):
    return np.log(integrate.quad(lambda z: Z_LAW.pdf(z) * likelihood(z), 0, 40, epsabs=0, points=[0.1, 1, 3])[0])


def claim_terms(ages, delays, rate=12.0):
    return np.prod(2 * np.array(ages) * gathered(1, rate) * stats.expon.pdf(delays, scale=MEAN_DELAY))


SMALL = rf.UsageClaims(
    unit=["a", "a", "a", "b", "young", "old"],
    time=[0.5, 1.5, 2.5, 3.2, 1, 3.3],
    usage=[10, 30, None, 16, None, None],
    failed=[1, 1, 0, 0, 0, 0],
    count=[1, 1, 1, 1, 4, 7],
    columns={"delay": [0.2, 0.7, None, None, None, None], "lot": list("xxxyxy")},
    cover=COVER,
)


def small_units(late):
    """The likelihood of each unit of SMALL, given its frailty."""

    def exposure(now, rate):
        covered = covered_until(now, rate)
        return on_record(now, covered, rate) if late else gathered(covered, rate)

    claims = claim_terms([0.5, 1.5], [0.2, 0.7], 20) if late else 3 * gathered(1, 20) ** 2
    return (
        lambda z: RATE_LAW.pdf(20) * z**2 * claims * np.exp(-z * exposure(2.5, 20)),
        lambda z: RATE_LAW.pdf(5) * np.exp(-z * exposure(3.2, 5)),
        lambda z: RATE_WEIGHTS @ np.exp(-z * exposure(1, RATE_GRID)),
        lambda z: RATE_WEIGHTS @ np.exp(-z * exposure(3.3, RATE_GRID)),
    )


@pytest.mark.parametrize(
    ("base", "mean"),
    [
        (LIFE, lambda unit: np.log(unit(1))),
        (rf.Repairable(LIFE), lambda unit: np.log(unit(1))),
        (MIXED, lambda unit: np.log(0.2 * unit(6) + 0.8 * unit(1))),
        (FRAIL, over_frailty),
    ],
)
def test_the_likelihood_of_late_claims_with_usage(base, mean):
    exact = np.dot([1, 1, 4, 7], [mean(unit) for unit in small_units(late=True)])
    assert rf.loglik(ReportingDelay(in_use(base), delay=DELAY), SMALL) == pytest.approx(exact, abs=1e-4)


@pytest.mark.parametrize("late", [False, True])
@pytest.mark.parametrize("base", [LOTS, rf.Repairable(LOTS)])
def test_the_likelihood_of_lots_with_usage(base, late):
    a, b, young, old = small_units(late)
    exact = over_frailty(lambda z: a(z) * young(z) ** 4) + over_frailty(lambda z: b(z) * old(z) ** 7)
    model = ReportingDelay(in_use(base), delay=DELAY) if late else in_use(base)
    assert rf.loglik(model, SMALL) == pytest.approx(exact, abs=1e-4)


def test_many_ages_are_interpolated_faithfully():
    ages = np.arange(1, 1500) / 365
    data = rf.UsageClaims(
        time=[0.5, 1, *ages],
        usage=[10, *[None] * 1500],
        failed=[1, *[0] * 1500],
        unit=[0, *range(1500)],
        columns={"delay": [0.2, *[None] * 1500]},
        cover=COVER,
    )
    quiet = np.exp(-on_record(ages[:, None], covered_until(ages[:, None], RATE_GRID), RATE_GRID)) @ RATE_WEIGHTS
    exact = np.log(quiet).sum() + np.log(RATE_LAW.pdf(20) * claim_terms([0.5], [0.2], 20)) - on_record(1, 1, 20)
    assert rf.loglik(ReportingDelay(in_use(), delay=DELAY), data) == pytest.approx(exact, rel=1e-5)


HISTORIES = rf.Repairs(
    unit=list("aaabc"),
    time=[0.5, 1.5, 2.5, 3.2, 3.2],
    event=["failure", "failure", "end", "end", "end"],
    count=[1, 1, 1, 3, 2],
    columns={"delay": [0.2, 0.7, None, None, None], "lot": list("xxxxy")},
)


def test_the_likelihood_of_late_repairs_in_mixed_histories():
    def a(z):
        return z**2 * claim_terms([0.5, 1.5], [0.2, 0.7]) * np.exp(-z * on_record(2.5, 2.5))

    def quiet(z):
        return np.exp(-z * on_record(3.2, 3))

    for base, exact in [
        (MIXED, np.log(0.2 * a(6) + 0.8 * a(1)) + 5 * np.log(0.2 * quiet(6) + 0.8 * quiet(1))),
        (FRAIL, over_frailty(a) + 5 * over_frailty(quiet)),
        (rf.Repairable(LOTS), over_frailty(lambda z: a(z) * quiet(z) ** 3) + over_frailty(lambda z: quiet(z) ** 2)),
    ]:
        assert rf.loglik(ReportingDelay(base, delay=DELAY, length=3), HISTORIES) == pytest.approx(exact, abs=1e-6)


def test_mixed_histories_of_report_ages():
    data = rf.Repairs(time=[0.7, 3.1], end=3.2)
    rates = [(on_record(t + 1e-6, min(t + 1e-6, 3)) - on_record(t - 1e-6, min(t - 1e-6, 3))) / 2e-6 for t in (0.7, 3.1)]
    exact = over_frailty(lambda z: z**2 * np.prod(rates) * np.exp(-z * on_record(3.2, 3)))
    assert rf.loglik(ReportingDelay(FRAIL, delay=DELAY, length=3), data) == pytest.approx(exact, abs=1e-6)


def test_the_likelihood_of_late_first_failures_in_lots():
    def density(t, z):
        return z * t / 8 * np.exp(-z * gathered(t))

    def silent(now, z):
        return 1 - integrate.quad(lambda t: density(t, z) * -np.expm1((t - now) / MEAN_DELAY), 0, min(now, 3))[0]

    columns = {"delay": [0.2, None, None], "lot": list("xxy")}
    data = rf.Lifetimes(time=[1.5, 2, 3.5], failed=[1, 0, 0], count=[2, 9, 5], columns=columns)
    first = over_frailty(lambda z: (density(1.5, z) * 2.5 * np.exp(-0.5)) ** 2 * silent(2, z) ** 9)
    exact = first + over_frailty(lambda z: silent(3.5, z) ** 5)
    assert rf.loglik(ReportingDelay(LOTS, delay=DELAY, length=3), data) == pytest.approx(exact, abs=1e-5)


def slow(*values):
    return pytest.param(*values, marks=pytest.mark.slow)


def lives(rng, now, z, *, usage=True, replaced=False):
    """Every covered failure of each unit, past and future, with its report."""
    rate = RATE_LAW.rvs(len(now), random_state=rng) if usage else np.full(len(now), 12.0)
    age, found = np.zeros(len(now)), []
    for rank in range(60):
        step = rng.exponential(size=len(now)) / (z * gathered(1, rate))
        age = age + np.sqrt(step) if replaced else np.sqrt(age**2 + step)
        unit = np.flatnonzero(age <= covered_until(np.inf, rate))
        if not len(unit):
            break
        own = {"unit": unit, "rank": rank, "time": age[unit], "usage": (age * rate)[unit], "end": now[unit]}
        found.append(pd.DataFrame(own | {"seen": age[unit] + rng.exponential(MEAN_DELAY, len(unit))}))
    return pd.concat(found, ignore_index=True)


def as_seen(claims, now, lot, *, usage=True):
    """The table that the analyst has, read as data."""
    known, units = claims[claims["seen"] <= claims["end"]], np.arange(len(now))
    quiet = pd.DataFrame({"unit": units, "end": now})[~np.isin(units, known["unit"])]
    table = pd.concat([known, quiet], ignore_index=True).drop(columns="rank")
    table["lot"] = lot[table["unit"]]
    if usage:
        return rf.read_usage(table, cover=COVER, reported="seen")
    return rf.read_repairs(table.drop(columns="usage"), reported="seen")


@pytest.mark.many_cases
@pytest.mark.parametrize(
    ("base", "usage"),
    [(LIFE, True), slow(FRAIL, True), slow(LOTS, True), (MIXED, False), (FRAIL, False), (LOTS, False)],
)
def test_a_forecast_meets_what_then_happens(base, usage):
    """Chance alone puts a count about its root from its mean, which is 2% of the unreported claims."""
    rng, size = np.random.default_rng(0), 30_000
    now, lot = rng.integers(1, 9, size) / 2, rng.integers(4, size=size)
    frailties = {LIFE: np.ones(size), FRAIL: Z_LAW.rvs(size, random_state=rng), LOTS: np.array([0.4, 1, 2, 4])[lot]}
    claims = lives(rng, now, (frailties | {MIXED: np.where(rng.random(size) < 0.2, 6, 1)})[base], usage=usage)
    model = ReportingDelay(in_use(base), delay=DELAY) if usage else ReportingDelay(base, delay=DELAY, length=3)
    policy = FreeRepair(COVER if usage else 3, 1)
    made = forecast(model, policy, fleet=as_seen(claims, now, lot, usage=usage), periods=4, period=0.25, level=0.99)
    coming = claims[claims["seen"] > claims["end"]]
    late, reserve = (coming["time"] <= coming["end"]).sum(), made.reserve(0.995)
    assert reserve.unreported_claims == pytest.approx(late, abs=4 * np.sqrt(late))
    assert (
        abs(len(coming) - reserve.expected_claims) < reserve.claims - reserve.expected_claims < 8 * len(coming) ** 0.5
    )
    arrived = np.histogram(coming["seen"] - coming["end"], np.arange(5) / 4)[0]
    assert made.table["claims_lower"].le(arrived).all() and made.table["claims_upper"].ge(arrived).all()


@pytest.mark.slow
@pytest.mark.parametrize("policy", [FreeRepair(COVER, 1), ProRata(COVER, 1), FreeReplacement(COVER, 1)])
def test_silent_units_of_unknown_rate(policy):
    rng, size = np.random.default_rng(1), 400_000
    now = np.resize([1.0, 3.2], size)
    claims = lives(rng, now, 1.0, replaced=isinstance(policy, FreeReplacement))
    claims = claims[claims["rank"] == 0] if isinstance(policy, ProRata) else claims
    told = claims["unit"][claims["seen"] <= claims["end"]].unique()
    coming = claims[~claims["unit"].isin(told)]
    paid = 1 - coming["time"] / 3 if isinstance(policy, ProRata) else coming["time"] * 0 + 1
    fleet = {"age": [1, 3.2, -1], "count": [*(size // 2 - np.bincount(told % 2)), 1000]}
    made = forecast(in_use(), policy, fleet=fleet, delay=DELAY)
    late = (coming["time"] <= coming["end"]).sum()
    assert made.reserve().unreported_claims == pytest.approx(late, abs=4 * np.sqrt(late))
    assert made.reserve().expected_cost == pytest.approx(paid.sum(), rel=0.02)
    assert made.table["planned_claims"].sum() == pytest.approx(1000 * len(claims) / size, rel=0.03)


@pytest.mark.slow
def test_a_lot_shares_one_frailty_and_is_judged_by_the_fleets_rows():
    policy, each = FreeRepair(COVER, 1), RATE_WEIGHTS @ gathered(covered_until(3, RATE_GRID), RATE_GRID)
    new = forecast(in_use(LOTS), policy, fleet={"age": 0, "count": 10_000, "lot": "new"}).reserve(0.9)
    assert new.claims == pytest.approx(10_000 * each * Z_LAW.ppf(0.9), rel=0.04)

    fleet = {"age": [2, 2, 0], "count": [6, 20, 10_000], "claims": [1, 0, 0], "rate": [12, 12, None], "lot": ["x"] * 3}
    z = (2 + 6) / (2 + 26 * on_record(2, 2))
    exact = z * (10_000 * each + 26 * (gathered(3) - on_record(2, 2)))
    assert forecast(in_use(LOTS), policy, fleet=fleet, delay=DELAY).reserve().expected_claims == pytest.approx(
        exact, rel=0.025
    )
    exact = z * (10_026 * gathered(3) - 26 * on_record(2, 2))
    assert forecast(LOTS, FreeRepair(3, 1), fleet=fleet, delay=DELAY).reserve().expected_claims == pytest.approx(
        exact, rel=0.025
    )


def test_a_lot_gets_no_credit_for_silence_after_its_cover():
    fleet = {"age": [9, 0], "count": [10, 1000], "claims": [1, 0], "lot": ["x", "x"]}
    exact = (2 + 10) / (2 + 10 * gathered(3)) * 1000 * gathered(3)
    assert forecast(LOTS, FreeRepair(3, 1), fleet=fleet).reserve().expected_claims == pytest.approx(exact, rel=0.01)


def test_a_back_test_counts_claims_as_they_arrive():
    data = rf.simulate(
        ReportingDelay(in_use(), delay=DELAY), 2000, end=np.resize([1, 2, 3.0], 2000), cover=COVER, seed=0
    )
    model = ReportingDelay(rf.usage.UsageRate(rf.Weibull(shape=2), **RATES))
    result, claims = backtest(model, data, periods=2, period=0.25, level=0.999), data.claims
    assert (
        result.actual == (claims["time"] + claims["delay"] > np.resize([1, 2, 3.0], 2000)[claims["unit"]] - 0.5).sum()
    )
    assert result.lower < result.actual < result.upper


def test_a_back_test_of_late_repairs():
    ends = np.resize([1, 2, 3.5], 3000)
    data = rf.simulate(ReportingDelay(rf.Repairable(LIFE), delay=DELAY, length=3), 3000, end=ends, seed=0)
    result = backtest(ReportingDelay(rf.Weibull(), length=3), data, periods=2, period=0.25, level=0.999)
    claims = data.to_frame().dropna(subset="delay")
    assert result.actual == (claims["time"] + claims["delay"] > ends[claims["unit"] - 1] - 0.5).sum()
    assert result.lower < result.actual < result.upper


KIJIMA = rf.Repairable(LIFE, repair=rf.repair.Kijima2(q=0.5))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: ReportingDelay(KIJIMA), "minimal repair only. Move the cut-off"),
        (lambda: ReportingDelay(in_use(KIJIMA)), "minimal repair only"),
        (
            lambda: rf.burnin.optimize(ReportingDelay(in_use(), delay=DELAY), rf.burnin.MissionSuccess(1), time=(0, 1)),
            "age alone",
        ),
        (lambda: ReportingDelay(in_use(), length=3), "their own cover"),
        (lambda: ReportingDelay(rf.usage.VirtualAgeUsage(rf.usage.GumbelHougaard())), "or an rf.usage.UsageRate"),
        (lambda: in_use(rf.AdditiveFrailty(LIFE, by="lot")), "must be an rf.Frailty around the whole"),
        (lambda: forecast(in_use(KIJIMA), FreeRepair(COVER, 1), fleet={"age": 1}, delay=DELAY), "Move the cut-off"),
        (lambda: rf.loglik(ReportingDelay(in_use(), delay=DELAY), rf.simulate(in_use(), 9, cover=COVER)), "reported="),
    ],
)
def test_what_has_no_sound_answer_is_refused(call, message):
    with pytest.raises(rf.RelfitError, match=message):
        call()


SLOW_REPORTS = rf.Exponential(rate=0.5)
STEADY = rf.Exponential(rate=0.1)


def on_their_way(covered, now):
    """Failures at the rate 0.1 up to ``covered`` that SLOW_REPORTS has not brought by ``now``."""
    return 0.2 * (np.exp(0.5 * (covered - now)) - np.exp(-0.5 * now))


def test_a_record_that_ended_early_has_had_until_now_to_be_reported():
    units = rf.Lifetimes(time=[4], failed=[False], count=[1000], columns=pd.DataFrame({"current_age": [5]}))
    made = forecast(rf.Frailty(STEADY, law=GAMMA), FreeRepair(12, 1), fleet=units, delay=SLOW_REPORTS).reserve()
    frailty = 2 / (2 + 0.4 - on_their_way(4, 5))
    assert made.expected_claims - made.unreported_claims == pytest.approx(1000 * frailty * 0.7)


@pytest.mark.parametrize("length", [3, 6, 12])
def test_claims_on_record_are_those_of_the_cover_that_was_fitted(length):
    model = ReportingDelay(rf.Frailty(STEADY, law=GAMMA), delay=SLOW_REPORTS, length=6)
    silent = rf.Lifetimes(time=[8], failed=[False], count=[1000])
    made = forecast(model, FreeRepair(length, 1), fleet=silent).reserve()
    frailty = 2 / (2 + 0.6 - on_their_way(6, 8))
    assert made.unreported_claims == pytest.approx(1000 * frailty * on_their_way(min(length, 6), 8))
    assert made.expected_claims - made.unreported_claims == pytest.approx(100 * frailty * max(length - 8, 0))


@pytest.mark.parametrize("policy", [ProRata(12, 1), FreeReplacement(12, 1)])
def test_a_longer_cover_awaits_no_failure_from_after_the_fitted_one(policy):
    silent = rf.Lifetimes(time=[8], failed=[False], count=[1000])
    made = forecast(ReportingDelay(STEADY, delay=SLOW_REPORTS, length=6), policy, fleet=silent).reserve()
    late = integrate.quad(lambda age: 0.1 * np.exp(-0.1 * age - 0.5 * (8 - age)), 0, 6)[0]
    assert made.unreported_claims == pytest.approx(1000 * late / (late + np.exp(-0.6)))
    assert "survival_assumed" in [found.code for found in made.diagnostics]


def test_a_delay_with_covariates_is_forecast_group_by_group():
    model = ReportingDelay(STEADY, delay=rf.Regression(SLOW_REPORTS, "x", coef={"x": 0.7}))
    fleet = {"age": 5, "count": 1000, "x": 0}
    with pytest.raises(rf.RelfitError, match="one delay for all units, but this one depends on 'x'"):
        forecast(model, FreeRepair(12, 1), fleet=fleet)
    made = forecast(model.at(x=0), FreeRepair(12, 1), fleet=fleet).reserve()
    assert made.unreported_claims == pytest.approx(1000 * on_their_way(5, 5))
