"""Likelihoods against the same quantities computed the long way."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, special, stats

import relfit as rf

wear = rf.degradation
TIMES, VALUES = np.array([0, 1, 2, 4, 7.0]), np.array([0, 0.6, 1.5, 2.7, 5.4])
ONE = rf.Degradation("a", TIMES, VALUES)
SHOCKED = {"shape": 1.0, "rate": 2.0, "shock_rate": 0.5, "jump_shape": 2.5, "p": 0.1}
GAMMA = wear.GammaProcess(shape=1.5, rate=2, threshold=7)


def record(*events, values=VALUES):
    """The readings above, and further rows of (time, event, cause)."""
    rows = [(time, value, "reading", None) for time, value in zip(TIMES, values, strict=True)]
    rows += [(time, np.nan, event, *(cause or [None])) for time, event, *cause in events]
    return rf.read_degradation(pd.DataFrame(rows, columns=["time", "value", "event", "cause"]).assign(unit="a"))


def logarithmic(low, high):
    return st.floats(np.log(low), np.log(high)).map(np.exp)


@given(st.lists(st.integers(1, 19), min_size=2, max_size=4), st.sampled_from([0.0, 0.3]), st.integers(0, 99))
def test_noisy_wiener_readings_are_multivariate_normal(lengths, sigma, seed):
    rng, expected, rows = np.random.default_rng(seed), 0.0, []
    for unit, length in enumerate(lengths):
        time, value = np.cumsum(rng.uniform(0.2, 2, length + 1)), np.cumsum(rng.normal(0.7, 0.5, length + 1))
        clock = time[1:] ** 1.1 - time[0] ** 1.1
        covariance = sigma**2 * np.minimum.outer(clock, clock) + 0.2**2 * np.outer(clock, clock)
        covariance += 0.4**2 * (np.eye(length) + 1)
        expected += stats.multivariate_normal.logpdf(value[1:] - value[0], 0.7 * clock, covariance)
        rows.append(pd.DataFrame({"unit": unit, "time": time, "value": value}))
    model = wear.Wiener(drift=0.7, sigma=sigma, drift_sd=0.2, noise=0.4, power=1.1)
    assert rf.loglik(model, rf.read_degradation(pd.concat(rows))) == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize("ending", ["failure", "end"])
def test_the_end_of_a_noisy_wiener_record_averages_over_the_filtered_state(ending):
    model, clock, noise, sigma, tau = (
        wear.Wiener(drift=0.7, sigma=0.4, drift_sd=0.2, noise=0.5, threshold=6),
        TIMES[1:],
        0.5,
        0.4,
        0.2,
    )
    path = sigma**2 * np.minimum.outer(clock, clock) + tau**2 * np.outer(clock, clock)
    cross = np.array([path[-1], tau**2 * clock])
    gain = cross @ np.linalg.inv(path + noise**2 * np.eye(4))
    (level, drift) = np.array([0.7 * 7, 0.7]) + gain @ (VALUES[1:] - 0.7 * clock)
    (var, cov), (_, drift_var) = np.array([[path[-1, -1], 7 * tau**2], [7 * tau**2, tau**2]]) - gain @ cross.T

    def given_level(x):
        own = {"drift": drift + cov / var * (x - level), "drift_sd": np.sqrt(drift_var - cov**2 / var)}
        life = wear.Wiener(**own, sigma=sigma, initial=x, threshold=6)
        return (
            stats.norm.pdf(x, level, var**0.5) * life.survival(1.5) * (life.hazard(1.5) if ending == "failure" else 1)
        )

    expected = integrate.fixed_quad(np.vectorize(given_level), level - 7 * var**0.5, 6, n=40)[0]
    expected /= stats.norm.cdf(6, level, var**0.5)
    found = rf.loglik(model, record((8.5, ending))) - rf.loglik(model, record((7, "end")))
    assert found == pytest.approx(np.log(expected), abs=1e-7)


@pytest.mark.parametrize("ending", ["failure", "end"])
def test_vanishing_spreads_give_the_simpler_model(ending):
    data, draws = record((8, ending)), np.array([0.0, 1e-9])
    for kind, fixed, name in [
        (wear.Wiener, {"drift": 0.7, "sigma": 0.8, "drift_sd": 0.2}, "noise"),
        (wear.Wiener, {"drift": 0.7, "sigma": 0.8}, "drift_sd"),
        (wear.GammaProcess, {"shape": 1.5, "rate": 2}, "rate_cv"),
        (wear.ShockWear, SHOCKED, "rate_cv"),
        (wear.InverseGaussianProcess, {"drift": 0.7, "shape": 2}, "drift_cv"),
    ]:
        simple = rf.loglik(kind(**fixed, threshold=7), data)
        assert rf.loglik(kind(**fixed, **{name: draws}, threshold=7), data) == pytest.approx(simple, abs=1e-6), name
    quiet = wear.ShockWear(shape=1.5, rate=2, shock_rate=draws, jump_shape=3, p=0.5, threshold=7)
    assert rf.loglik(quiet, data) == pytest.approx(rf.loglik(GAMMA, data), abs=1e-6)


def test_random_path_readings_are_lognormal():
    model = wear.RandomPath(mu=-0.4, sigma=0.3, noise=0.1, power=1.1)
    logs = np.log(VALUES[1:])
    expected = stats.multivariate_normal.logpdf(logs, -0.4 + 1.1 * np.log(TIMES[1:]), 0.09 + 0.01 * np.eye(4))
    assert rf.loglik(model, rf.Degradation("a", TIMES, VALUES + 50)) == pytest.approx(expected - logs.sum())


@given(logarithmic(1e-2, 300), logarithmic(1e-2, 100), logarithmic(1e-3, 2000), logarithmic(0.05, 8))
def test_the_series_holds_for_any_values(shape, jump, count, ratio):
    x, n = ratio * (shape + jump * count), np.arange(40_000)
    model = wear.ShockWear(shape=shape, rate=1, shock_rate=count, jump_shape=jump, p=0, threshold=x)
    weights, shapes = stats.poisson.logpmf(n, count), shape + n * jump
    density = special.logsumexp(weights + stats.gamma.logpdf(x, shapes))
    assert rf.loglik(model, rf.Degradation("a", [0, 1], [0, x])) == pytest.approx(density, rel=1e-9, abs=1e-8)
    below, above = (np.exp(weights) @ tail(shapes, x) for tail in (special.gammainc, special.gammaincc))
    if min(below, above) > 1e-200:
        total = -np.log(below) if below < 0.5 else -np.log1p(-above)
        assert model.cumulative_hazard(1) == pytest.approx(total, rel=1e-7, abs=0)


@given(*(logarithmic(*ends) for ends in [(1e-2, 300), (1e-2, 100), (1e-3, 500), (0.1, 5), (0.01, 1.5)]))
def test_the_series_holds_for_any_spread_of_rates(shape, jump, count, ratio, cv):
    x, n, form = ratio * (shape + jump * count), np.arange(10_000), cv**-2
    model = wear.ShockWear(shape=shape, rate=1, rate_cv=cv, shock_rate=count, jump_shape=jump, p=0, threshold=x)
    weights, total = stats.poisson.logpmf(n, count), stats.betaprime(shape + n * jump, form, scale=form)
    density = special.logsumexp(weights + total.logpdf(x))
    assert rf.loglik(model, rf.Degradation("a", [0, 1], [0, x])) == pytest.approx(density, rel=1e-8, abs=1e-7)
    below, above = (np.exp(weights) @ tail(x) for tail in (total.cdf, total.sf))
    if min(below, above) > 1e-200:
        assert model.cumulative_hazard(1) == pytest.approx(-np.log(below) if below < 0.5 else -np.log1p(-above), 1e-7)


def over_rates(given, cv, data, span=(-6, 3), nodes=500):
    """The likelihood of identical units, averaged over the law of rates."""
    logs, step = np.linspace(*span, nodes, retstep=True)
    each = rf.loglik(wear.ShockWear(**given | {"rate": given["rate"] * np.exp(logs)}), data)
    return special.logsumexp(each + stats.gamma.logpdf(np.exp(logs), cv**-2, scale=cv**2) + logs) + np.log(step)


LOG = [(0.5, "shock"), (3, "shock"), (4, "shock"), (7.5, "shock")]


@pytest.mark.parametrize("log", [[], LOG], ids=["no log", "log"])
@pytest.mark.parametrize(
    "ending",
    [[(9, "end")], [(9, "failure")], [(9, "failure", "wear")], [(9, "failure", "shock")], [(9, "fatal")]],
    ids=str,
)
def test_a_unit_effect_mixes_the_whole_record_of_shock_wear(log, ending):
    given, data = {**SHOCKED, "power": 1.1, "shock_power": 0.9, "threshold": 9}, record(*log, *ending)
    assert rf.loglik(wear.ShockWear(**given, rate_cv=0.5), data) == pytest.approx(
        over_rates(given, 0.5, data), abs=1e-6
    )


@pytest.mark.parametrize(
    ("changes", "steps"),
    [
        ({"shape": 0}, [0, 1.2, 0, 3.1, 0.9]),
        ({"shape": 0, "jump_shape": 300, "rate": 300}, [1, 0, 2.02, 0.97, 0, 1.04]),
        ({"shock_rate": 400, "jump_shape": 0.02}, [4, 5.5, 3.1, 4.4]),
        ({"shock_rate": 0.01, "jump_shape": 60, "rate": 40}, [1.5, 0.02, 0.03, 1.4] * 10),
        ({"shock_rate": 30, "jump_shape": 8, "shape": 0.1}, [1e-4, 300, 1e-3, 1e-4]),
    ],
    ids=["flat steps", "even jumps", "countless jumps", "more jumps than likely", "fewer jumps than likely"],
)
def test_hidden_jumps_are_summed_wherever_they_lie(changes, steps):
    given, data = SHOCKED | changes, rf.Degradation("a", np.arange(len(steps) + 1), np.cumsum([0, *steps]))
    expected = over_rates(given, 0.6, data, (-5, 2.5), 1000)
    assert rf.loglik(wear.ShockWear(**given, rate_cv=0.6), data) == pytest.approx(expected, abs=1e-6)


def test_a_units_readings_update_its_rate_with_or_without_a_log():
    given = {**SHOCKED, "threshold": 9}
    for log in ([], LOG):
        now, later = record(*log, (8, "end")), record(*log, (11, "end"))
        found = wear.remaining_life(wear.ShockWear(**given, rate_cv=0.5), now, horizon=3).table["survival"].item()
        futures = [later]
        if log:
            # Over any further shocks that are survived. Their times do not matter, so one set stands for all.
            futures = [record(*log, *((9 + i / 20, "shock") for i in range(n)), (11, "end")) for n in range(11)]
        joint = [over_rates(given, 0.5, data, nodes=120) + n * np.log(3) for n, data in enumerate(futures)]
        joint -= special.gammaln(1 + np.arange(len(joint)))
        assert found == pytest.approx(np.exp(special.logsumexp(joint) - over_rates(given, 0.5, now)), abs=1e-6)


@pytest.mark.parametrize("home", ["body", "wear"])
def test_a_log_goes_with_competing_modes(home):
    process = wear.ShockWear(**SHOCKED, rate_cv=0.3, threshold=9)
    model = rf.CompetingRisks(surge=rf.Exponential(rate=0.1), **{home: process})

    def alone(*ending):
        return rf.loglik(process, record(*LOG, *ending)) - 0.9

    surge = alone((9, "end")) + np.log(0.1)
    for ending, expected in [
        ([(9, "end")], alone((9, "end"))),
        ([(9, "failure", "surge")], surge),
        ([(9, "failure", home)], alone((9, "failure"))),
        ([(9, "failure")], np.logaddexp(surge, alone((9, "failure")))),
        ([(9, "fatal")], alone((9, "fatal"))),
        ([(9, "fatal", home)], alone((9, "fatal"))),
        ([(9, "failure", "shock")], alone((9, "fatal", "shock"))),
        ([(9, "shock"), (9, "failure", "surge")], alone((9, "shock"), (9, "end")) + np.log(0.1)),
    ]:
        assert rf.loglik(model, record(*LOG, *ending)) == pytest.approx(expected), ending
    # At a reading short of the threshold, only a logged shock can be the process's doing.
    read = rf.loglik(process, record(*LOG[:3], (7, "end"))) - 0.7
    assert rf.loglik(model, record(*LOG[:3], (7, "failure"))) == pytest.approx(read + np.log(0.1))
    assert rf.loglik(model, record(*LOG[:3], (7, "fatal"))) == pytest.approx(read + np.log(0.05))


@pytest.mark.parametrize("home", ["body", "wear"])
@pytest.mark.parametrize("log", [False, True, "shared"])
def test_causes_may_name_the_modes_within_a_competing_process(home, log):
    process = wear.ShockWear(**SHOCKED, threshold=7)
    data = rf.simulate(process, 30, readings=[2, 4], end=9, shocks=log, seed=0)
    model = rf.CompetingRisks(surge=rf.Exponential(rate=0.1), **{home: process})
    assert {"wear", "shock"} <= set(data.cause)
    assert rf.loglik(model, data) == pytest.approx(rf.loglik(process, data) - 0.1 * data.age.sum())


def test_another_mode_may_be_called_shock():
    process, other = wear.ShockWear(**SHOCKED, threshold=9), rf.Exponential(rate=0.1)
    found = rf.loglik(rf.CompetingRisks(wear=process, shock=other), record(*LOG, (9, "failure", "shock")))
    assert found == pytest.approx(rf.loglik(process, record(*LOG, (9, "end"))) + np.log(0.1) - 0.9)


def test_a_shock_log_gives_the_number_of_jumps():
    model, shocks = wear.ShockWear(**SHOCKED, threshold=9), [(0.5, "shock"), (3, "shock"), (4, "shock"), (7.5, "shock")]
    steps = stats.gamma.logpdf(np.diff(VALUES), np.diff(TIMES) + 2.5 * np.array([1, 0, 2, 0]), scale=0.5).sum()
    known = steps + 4 * np.log(0.5 * 0.9) - 0.5 * 9

    def below(shape):
        return special.gammainc(shape, 2 * 3.6)

    jumped, fatal = 0.5 * 0.9 * (below(4.5) - below(7)), 0.5 * 0.1 * below(4.5)
    for ending, expected in [
        ([(9, "end")], below(4.5)),
        ([(9, "failure")], (below(4.5 - 1e-5) - below(4.5 + 1e-5)) / 2e-5),
        ([(9, "fatal")], jumped + fatal),
        ([(9, "shock"), (9, "failure", "wear")], jumped),
        ([(9, "shock"), (9, "failure", "shock")], fatal),
        ([(9, "failure", "shock")], fatal),
    ]:
        assert rf.loglik(model, record(*shocks, *ending)) == pytest.approx(known + np.log(expected), abs=1e-6)


def test_the_modes_of_an_unlogged_failure_add_up():
    model = wear.ShockWear(**SHOCKED, threshold=9)
    either, *each = (rf.loglik(model, record((9, "failure", cause))) for cause in (None, "wear", "Shock"))
    assert np.logaddexp(*each) == pytest.approx(either, abs=1e-6)
    assert each[1] == pytest.approx(rf.loglik(model, record((9, "end"))) + np.log(0.05))
    assert rf.loglik(model, record((7, "failure"))) == pytest.approx(rf.loglik(model, ONE) + np.log(0.05))


def test_a_shared_log_counts_its_arrivals_once():
    model, storms = wear.ShockWear(**SHOCKED, threshold=9), pd.DataFrame({"time": [0.5, 3.0, 9.0]})
    readings = pd.concat([pd.DataFrame({"unit": unit, "time": TIMES, "value": VALUES}) for unit in "ab"])
    ends = pd.DataFrame({"unit": ["a", "b"], "time": 9, "failed": [1, 0]})
    shared = rf.read_degradation(readings, units=ends, shocks=storms)
    own = rf.read_degradation(readings, units=ends, shocks=storms.merge(ends["unit"], how="cross"))
    assert rf.loglik(model, own) - rf.loglik(model, shared) == pytest.approx(3 * np.log(0.5) - 0.5 * 9)


def test_an_end_is_not_counted_twice():
    restarted = wear.GammaProcess(shape=1.5, rate=2, initial=5.4, threshold=7)
    alone = rf.loglik(GAMMA, ONE)
    assert rf.loglik(GAMMA, record((7, "end"))) == pytest.approx(alone)
    assert rf.loglik(GAMMA, record((9, "end"))) == pytest.approx(alone + np.log(restarted.survival(2)))
    timed = alone + np.log(restarted.survival(2) * restarted.hazard(2))
    assert rf.loglik(GAMMA, record((9, "failure"))) == pytest.approx(timed)
    marked = pd.DataFrame({"time": [*TIMES, 9], "value": [*VALUES, 7], "failed": [0] * 5 + [1]})
    assert rf.loglik(GAMMA, rf.read_degradation(marked)) == pytest.approx(timed)
    found = alone + stats.gamma.logpdf(2.1, 3, scale=0.5)
    assert rf.loglik(GAMMA, rf.read_degradation(marked.replace({"value": {7: 7.5}}))) == pytest.approx(found)


@pytest.mark.parametrize(
    "model",
    [
        wear.GammaProcess(shape=1.5, rate=2, rate_cv=0.2, threshold=7),
        wear.Wiener(drift=0.7, sigma=0.5, drift_sd=0.1, noise=0.2, threshold=7),
        wear.RandomPath(mu=-0.3, sigma=0.3, noise=0.1, threshold=7),
        wear.ShockWear(**SHOCKED, threshold=7),
        wear.ShockWear(**SHOCKED, rate_cv=0.3, threshold=7),
        wear.WearHazard(**SHOCKED, risk=0.02),
    ],
    ids=lambda model: type(model).__name__,
)
class TestEveryProcess:
    def test_a_unit_without_readings_adds_its_lifetime(self, model):
        ends = pd.DataFrame({"unit": list("abc"), "time": [9, 8, 6], "failed": [0, 1, 0]})
        extra = rf.loglik(model, rf.read_degradation(ONE.to_frame(), units=ends)) - rf.loglik(model, record((9, "end")))
        assert extra == pytest.approx(rf.loglik(model, rf.Lifetimes([8, 6], [1, 0])), abs=1e-6)

    def test_a_falling_signal_mirrors_a_rising_one(self, model):
        changes = {"initial": 100, **({"threshold": 93} if hasattr(model, "threshold") else {"falling": True})}
        changes |= {"drift": -model.drift} if isinstance(model, wear.Wiener) else {}
        mirrored = type(model)(**model._arguments()[1] | changes)
        falling = record((9, "failure"), values=100 - VALUES)
        assert rf.loglik(mirrored, falling) == pytest.approx(rf.loglik(model, record((9, "failure"))))
        assert mirrored.survival(8) == pytest.approx(model.survival(8))

    def test_stress_speeds_the_clock(self, model):
        frame = record((9, "failure"), (3, "shock")).to_frame()
        stressed = rf.read_degradation(frame.assign(time=frame["time"] / 2, load=1.0))
        densities = 2 if isinstance(model, wear.ShockWear) else 1
        found = rf.loglik(rf.Regression(model, "load", coef={"load": -np.log(2)}), stressed)
        assert found == pytest.approx(rf.loglik(model, rf.read_degradation(frame)) + densities * np.log(2))

    def test_a_repeat_has_the_same_design(self, model):
        data = rf.simulate(model, 20, readings=[2, 5, 8], end=9, seed=0)
        again = model._replicate(data, np.random.default_rng(0))
        assert set(again._time) == {0, 2, 5, 8} and again.age.max() == 9
        assert again._statistics(data).keys() == data._statistics(data).keys()
        assert np.isfinite(rf.loglik(model, again))

    def test_limits_are_finite(self, model):
        totals = model.cumulative_hazard([0, 1e-9, 1e-3, 5, 1e3, 1e6])
        assert totals[0] == 0 and np.isfinite(totals).all() and (np.diff(totals) >= 0).all()
        assert not np.isnan(model.hazard([0, 1e-9, 5, 1e6, np.inf])).any()
        far = rf.Lifetimes(lower=[0, 0.01, 400], upper=[0.01, 0.02, 401])
        assert np.isfinite(rf.loglik(model, far))


def test_a_mixture_mixes_each_units_whole_likelihood():
    other, data = wear.GammaProcess(shape=4, rate=4, threshold=7), record((9, "failure"))
    mixed = rf.Mixture(fast=other, slow=GAMMA, weights={"fast": 0.3})
    expected = np.logaddexp(np.log(0.3) + rf.loglik(other, data), np.log(0.7) + rf.loglik(GAMMA, data))
    assert rf.loglik(mixed, data) == pytest.approx(expected)


def test_a_competing_mode_adds_its_hazard():
    model = rf.CompetingRisks(wear=GAMMA, surge=rf.Exponential(rate=0.1))
    worn, alive = (rf.loglik(GAMMA, record((9, ending))) for ending in ("failure", "end"))
    assert rf.loglik(model, record((9, "failure", "wear"))) == pytest.approx(worn - 0.9)
    assert rf.loglik(model, record((9, "failure"))) == pytest.approx(np.logaddexp(worn, alive + np.log(0.1)) - 0.9)
    assert rf.loglik(model, record((7, "failure"))) == pytest.approx(rf.loglik(GAMMA, ONE) + np.log(0.1) - 0.7)
    late = rf.read_degradation(record((9, "end")).to_frame().query("time >= 2"))
    assert rf.loglik(model, late) == pytest.approx(rf.loglik(GAMMA, late) - 0.7)


@pytest.mark.parametrize(("shape", "resolution"), [(0.05, 1.0), (1.5, 0.5), (1.5, 0.05), (40, 3.0), (400, 30.0)])
@pytest.mark.parametrize("first", [0, 1])
def test_the_chances_of_rounded_steps_sum_to_one_and_keep_the_mean(shape, resolution, first):
    steps = resolution * np.arange(int((shape + 30 + 10 * shape**0.5) / resolution))
    data = rf.Degradation(
        np.arange(len(steps)).repeat(2), np.tile([first, first + 1], len(steps)), np.c_[0 * steps, steps].ravel()
    )
    model = wear.GammaProcess(shape=shape, rate=1, resolution=resolution)
    chances = np.exp(model._likelihood(data).pointwise(model)[0]) * resolution
    assert chances.sum() == pytest.approx(1, abs=1e-7)
    if first:
        assert chances @ steps == pytest.approx(shape, rel=1e-7)


def test_rounding_with_a_unit_effect_averages_over_the_rate():
    data = rf.Degradation("a", TIMES, [0, 0.5, 0.5, 2.5, 5.5])
    rates = np.linspace(0.01, 9, 900)
    each = np.exp(rf.loglik(wear.GammaProcess(shape=1.5, rate=rates, resolution=0.5), data))
    expected = np.log(integrate.simpson(each * stats.gamma.pdf(rates, 1 / 0.16, scale=2 * 0.16), x=rates))
    model = wear.GammaProcess(shape=1.5, rate=2, rate_cv=0.4, resolution=0.5)
    assert rf.loglik(model, data) == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize(
    "model",
    [
        wear.GammaProcess(shape=2, rate=4, rate_cv=0.25, threshold=10),
        wear.ShockWear(**SHOCKED, rate_cv=0.25, threshold=10),
        wear.Wiener(drift=1, sigma=0.3, drift_sd=0.2, threshold=10),
        wear.InverseGaussianProcess(drift=0.5, shape=1, drift_cv=0.12, threshold=10),
    ],
    ids=lambda model: type(model).__name__,
)
def test_strata_blend_into_the_whole(model):
    strata, ages = model._strata(), model.quantile([0.01, 0.5, 0.99])
    assert len(strata) > 1
    blended = sum(np.exp(stratum.log_weight) * stratum.life.survival(ages) for stratum in strata)
    assert blended == pytest.approx([0.99, 0.5, 0.01], abs=1e-6)
