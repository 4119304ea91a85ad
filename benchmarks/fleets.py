"""Simulated products, sold in twelve monthly cohorts under a one-year warranty."""

import numpy as np
from scipy import optimize

import relfit as rf

WARRANTY = 365.0
AGES = np.arange(1, 13) * WARRANTY / 12
POLICY = rf.warranty.Rebate(length=WARRANTY, price=1)


def log_uniform(rng, low, high):
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def share_failed(life):
    """Of all the units sold, by today."""
    return float(1 - life.survival(AGES).mean())


def weibull_failing(shape, share):
    """The Weibull of this shape under which that share has failed by today."""
    log_scale = optimize.brentq(lambda at: share_failed(rf.Weibull(shape=shape, scale=np.exp(at))) - share, 0, 60)
    return rf.Weibull(shape=shape, scale=np.exp(log_scale))


def observe(truth, units, rng):
    return rf.simulate(truth, units, end=np.resize(AGES[::-1], units), seed=rng)


def future_claims(truth, data, rng):
    """How many of today's survivors then fail under warranty."""
    ages, count = data.lower[~data.failed], data.count[~data.failed].astype(int)
    return int(rng.binomial(count, 1 - truth.survival(np.maximum(WARRANTY - ages, 0), age=ages)).sum())


def reserve(source, data, rng):
    """The claims that a 95% reserve allows for."""
    fleet = {} if isinstance(source, rf.Fit) else {"fleet": data}
    return rf.warranty.forecast(source, POLICY, periods=1, period=WARRANTY, seed=rng, **fleet).reserve(0.95).claims
