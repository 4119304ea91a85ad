"""Frailty laws and lots against direct integration over SciPy's densities."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

import relfit as rf

pytestmark = pytest.mark.usefixtures("quiet")
LOG_Z = np.linspace(-250, 60, 77_501)


@pytest.fixture
def quiet():
    with np.errstate(all="ignore"):
        yield


def twins(variance):
    spread = np.log1p(variance)
    return {
        "gamma": (rf.frailty.Gamma(variance=variance), stats.gamma(1 / variance, scale=variance)),
        "inverse Gaussian": (
            rf.frailty.InverseGaussian(variance=variance),
            stats.invgauss(variance, scale=1 / variance),
        ),
        "lognormal": (
            rf.frailty.Lognormal(variance=variance),
            stats.lognorm(np.sqrt(spread), scale=np.exp(-spread / 2)),
        ),
        "stable": (rf.frailty.PositiveStable(alpha=0.5), stats.levy(scale=0.5)),
    }


LAWS = pytest.mark.parametrize("name", list(twins(1)))


def log_terms(density, log_likelihood):
    z = np.exp(LOG_Z)
    return np.nan_to_num(density.logpdf(z) + LOG_Z + log_likelihood(z), nan=-np.inf, neginf=-np.inf) + np.log(
        LOG_Z[1] - LOG_Z[0]
    )


@LAWS
@given(st.floats(0.01, 8), st.integers(0, 300), st.floats(-6, 9))
def test_moments(name, variance, order, log_s):
    law, density = twins(variance)[name]
    expected = special.logsumexp(log_terms(density, lambda z: order * np.log(z) - np.exp(log_s) * z))
    assert law._log_moment(np.array([order]), np.array([log_s])) == pytest.approx([expected], rel=1e-7, abs=1e-7)


@LAWS
@pytest.mark.parametrize(("order", "s"), [(0, 0.3), (4, 2.0), (60, 400.0), (2, 1e5)])
def test_draws_and_nodes_given_a_record(name, order, s):
    law, density = twins(1.5)[name]
    mass = special.softmax(log_terms(density, lambda z: order * np.log(z) - s * z))
    drawn = law._draw(np.random.default_rng(0), (5000,), order, np.log(s))
    assert stats.kstest(np.log(drawn), lambda x: np.interp(x, LOG_Z, np.cumsum(mass))).pvalue > 1e-4
    log_z, log_weights = law._quadrature(order, np.log(s))
    assert np.exp(log_weights + log_z).sum() == pytest.approx(mass @ np.exp(LOG_Z), rel=1e-5)


@LAWS
def test_the_first_failures_keep_their_precision(name):
    model = rf.Frailty(rf.Exponential(rate=1), law=twins(2)[name][0])
    assert model.cumulative_hazard(1e-20) == pytest.approx(1e-10 if name == "stable" else 1e-20, rel=1e-8, abs=0)


ACTIONS = {
    rf.Frailty: ({}, lambda z, t: z * (t / 90) ** 1.3, lambda z, t: z * 1.3 / 90 * (t / 90) ** 0.3),
    rf.AdditiveFrailty: (
        {"mean_rate": 0.01},
        lambda z, t: (t / 90) ** 1.3 + 0.01 * z * t,
        lambda z, t: 1.3 / 90 * (t / 90) ** 0.3 + 0.01 * z,
    ),
    rf.AcceleratedFrailty: ({}, lambda z, t: (z * t / 90) ** 1.3, lambda z, t: z * 1.3 / 90 * (z * t / 90) ** 0.3),
}


@pytest.mark.many_cases
@pytest.mark.parametrize("truncation", ["all_survived", "topped_up"])
@pytest.mark.parametrize("size", [1, 400])
@pytest.mark.parametrize(
    ("kind", "name"),
    [(kind, name) for kind in ACTIONS for name in twins(1) if (kind, name) != (rf.AcceleratedFrailty, "stable")],
)
def test_a_lot_with_intervals_counts_and_late_entry(kind, name, size, truncation):
    (law, density), (options, total, hazard) = twins(0.7)[name], ACTIONS[kind]
    data = rf.Lifetimes(
        lower=[9, 4, 20, 200],
        upper=[9, 20, 200, np.inf],
        count=np.array([1, 2, 6, 1]) * size,
        entry=4,
        columns={"lot": [1] * 4},
    )

    def after_entry(z):
        between = [
            np.log(np.exp(-total(z, low)) * -np.expm1(total(z, low) - total(z, high)))
            for low, high in ((4, 20), (20, 200))
        ]
        return size * (
            np.log(hazard(z, 9)) - total(z, 9) + 2 * between[0] + 6 * between[1] - total(z, 200) + 10 * total(z, 4)
        )

    def before(z):
        return -10 * size * total(z, 4) * (truncation == "all_survived")

    terms = log_terms(density, lambda z: after_entry(z) + before(z))
    model = kind(rf.Weibull(shape=1.3, scale=90), law=law, by="lot", truncation=truncation, **options)
    assert rf.loglik(model, data) == pytest.approx(
        special.logsumexp(terms) - special.logsumexp(log_terms(density, before)), abs=1e-4
    )
    assert rf.frailty.by_lot(model, data, seed=0)["estimate"].item() == pytest.approx(
        special.softmax(terms) @ np.exp(LOG_Z), rel=1e-4
    )


@given(st.floats(0.5, 12), st.floats(0.05, 3), st.floats(-3, 3))
def test_an_accelerated_frailty_on_a_steep_base(shape, variance, log_age):
    law, density = twins(variance)["gamma"]
    expected = special.logsumexp(log_terms(density, lambda z: -((z * np.exp(log_age)) ** shape)))
    model = rf.AcceleratedFrailty(rf.Weibull(shape=shape, scale=1), law=law)
    assert model.cumulative_hazard(np.exp(log_age)) == pytest.approx(-expected, rel=1e-5, abs=1e-9)


def test_a_lots_interval_is_the_conjugate_one():
    model = rf.Frailty(rf.Exponential(rate=0.01), law=rf.frailty.Gamma(variance=0.5), by="lot")
    table = rf.frailty.by_lot(model, rf.Lifetimes([20, 100], [1, 0], [5, 3], columns={"lot": ["a", "a"]}), seed=0)
    exact = stats.gamma(2 + 5, scale=1 / (2 + 4))
    assert exact.cdf(table[["lower", "upper"]].to_numpy()[0]) == pytest.approx([0.025, 0.975], abs=0.01)
    assert table["prob_worse"].item() == pytest.approx(exact.sf(1), abs=0.03)


def test_what_cannot_be_identified_is_refused_with_the_reason():
    data = rf.simulate(rf.Weibull(shape=2, scale=9), pd.DataFrame({"lot": ["a"] * 30}), entry=1, seed=0)
    for model, error, reason in [
        (rf.Frailty(rf.Weibull(), law=rf.frailty.PositiveStable()), rf.FitError, "again a Weibull"),
        (rf.AcceleratedFrailty(rf.Lognormal(), law=rf.frailty.Lognormal()), rf.FitError, "sum of the two"),
        (rf.Frailty(rf.Weibull(), by="lot", truncation="topped_up"), rf.FitError, "one lot"),
        (rf.Frailty(rf.Weibull(), by="lot"), rf.DataError, "truncation="),
        (rf.Frailty(rf.Weibull(), by="batch"), rf.DataError, "no column 'batch'"),
        (rf.LimitedFailure(rf.Frailty(rf.Weibull(), by="lot")), rf.ModelError, "outermost"),
        (rf.WienerPassage(reserve=None), rf.FitError, "reserve"),
    ]:
        with pytest.raises(error, match=reason):
            rf.fit(model, data)


@pytest.mark.parametrize("kind", [rf.frailty.InverseGaussian, rf.frailty.Lognormal])
@pytest.mark.parametrize("variance", [1e-20, 1e4, 1e10, 1e17, 1e30])
def test_draws_follow_the_law_at_the_extreme_variances_of_a_weak_fit(kind, variance):
    law = kind(variance=variance)
    frailties = law._draw(np.random.default_rng(0), (20_000,))
    middle = np.median(frailties)
    survival = rf.Frailty(rf.Exponential(rate=1), law=law).survival(1 / middle)
    assert np.exp(-frailties / middle).mean() == pytest.approx(survival, abs=0.012)
