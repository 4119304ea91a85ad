"""Simulation-based calibration: with the truth drawn from the prior, its rank in the posterior is uniform."""

import functools

import numpy as np
import pandas as pd
from scipy import stats

import relfit as rf
from benchmarks import study
from relfit import Between

KEPT = 99
LEVELS = np.arange(5, 100, 5)
TUB = {"early_end": 3, "early_power": 3, "wear_start": 5, "wear_power": 2.5}
SHARE = Between(0.2, 0.8)
GAMMA = rf.frailty.Gamma(variance=Between(0.1, 1))
WEARING = rf.Weibull(shape=Between(1.8, 3.2), scale=Between(8, 13))
EARLY = {"shape": Between(0.5, 1.5), "scale": Between(3, 15)}


class Careless(rf.Weibull):
    """Deliberately wrong: its density leaves out the factor of the shape."""

    def _log_density(self, age):
        return super()._log_density(age) - rf.math.log(self.shape)


# Each case is a model with proper priors, the units, and the rest of the design.
CASES = {
    "mixture": (
        rf.Mixture(
            weak=rf.Weibull(**EARLY),
            strong=rf.Weibull(shape=Between(2, 4), scale=Between(80, 200)),
            weights={"weak": Between(0.05, 0.3)},
        ),
        100,
        {"end": 120},
    ),
    "limited failure": (rf.LimitedFailure(rf.Weibull(**EARLY), p=Between(0.02, 0.2)), 300, {"end": 20}),
    "shared frailty": (
        rf.Frailty(WEARING, law=GAMMA, by="lot"),
        pd.DataFrame({"lot": np.arange(90) // 6}),
        {"end": 10},
    ),
    "Kijima II with frailty": (
        rf.Frailty(rf.Repairable(WEARING, repair=rf.repair.Kijima2(q=SHARE)), law=GAMMA),
        20,
        {"end": 22},
    ),
    "hidden Brown-Proschan": (rf.Repairable(WEARING, repair=rf.repair.BrownProschan(p=SHARE)), 15, {"end": 20}),
    "bathtub repair": (
        rf.Repairable(
            rf.repair.Bathtub(
                rate=Between(0.15, 0.5), early_size=Between(0.15, 0.5), wear_size=Between(0.2, 0.6), **TUB
            ),
            repair=rf.repair.BathtubRule(early_q=SHARE, late_q=SHARE),
        ),
        12,
        {"end": 10},
    ),
    "gamma process": (
        rf.degradation.GammaProcess(shape=Between(1, 4), rate=Between(2, 8), rate_cv=Between(0.1, 0.4)),
        12,
        {"readings": [1, 2, 4, 7, 10]},
    ),
    "wear with shocks": (
        rf.degradation.ShockWear(
            shape=Between(3, 5),
            rate=Between(6, 10),
            shock_rate=Between(0.1, 0.3),
            jump_shape=Between(8, 18),
            p=Between(0.05, 0.3),
            threshold=8,
        ),
        12,
        {"readings": [2, 4, 7, 10], "end": 11, "shocks": True},
    ),
    "usage rate": (
        rf.usage.UsageRate(
            rf.Weibull(shape=Between(1, 2), scale=Between(3, 6)),
            exponent=Between(0.5, 1.2),
            median_rate=Between(9000, 15_000),
            rate_sigma=Between(0.4, 0.8),
        ),
        80,
        {"end": 3, "cover": rf.warranty.Rectangle(age=3, usage=36_000), "surveyed": 0.3},
    ),
}
WRONG = "wrong likelihood"


@functools.cache
def prior(name):
    model, units, design = CASES[name]
    beliefs = {label: value for label, value in model._parameters().items() if isinstance(value, Between)}
    middle = model._with({label: (belief.low + belief.high) / 2 for label, belief in beliefs.items()})
    return rf.prior_draws(model, rf.simulate(middle, units, seed=0, **design), draws=100_000, seed=0)


def ranks(name, rng, sampler="auto"):
    """One replication: how many of the kept draws lie below the truth, for each parameter and the log-likelihood."""
    source = "limited failure" if name == WRONG else name
    model, units, design = CASES[source]
    truth = prior(source)._take(int(rng.integers(100_000)))
    data = rf.simulate(truth, units, seed=rng, **design)
    if name == WRONG:
        model = rf.LimitedFailure(Careless(**EARLY), p=model.p)
    fit = rf.sample(model, data, draws=250, tune=250, sampler=sampler, seed=rng)
    kept, true = fit.draws._take(np.linspace(0, 999, KEPT).astype(int)), truth._parameters()
    found = {label: int((kept._parameters()[label] < true[label]).sum()) for label in fit._free}
    return found | {"loglik": int((rf.loglik(kept, data) < rf.loglik(model._with(true), data)).sum())}


def _extremity(counts, size):
    """The least tail probability of any point of the ranks' distribution function."""
    law = stats.binom(size, LEVELS / (KEPT + 1))
    return np.minimum(law.cdf(counts), law.sf(counts - 1)).min(axis=-1)


@functools.cache
def _null(size):
    counts = np.random.default_rng(0).multinomial(size, np.full(20, 0.05), 100_000).cumsum(axis=1)[:, :-1]
    return _extremity(counts, size)


def uniformity(own):
    """The p-value of one quantity's ranks, by a band that holds at all points of their distribution at once."""
    observed = _extremity((own.to_numpy()[:, None] < LEVELS).sum(axis=0), len(own))
    return (1 + (_null(len(own)) <= observed).sum()) / (1 + len(_null(len(own))))


def judge(rows):
    """The least p-value of each case, against one band that holds with 95% over all quantities of the right models."""
    values = {
        name: own.drop(columns="case").dropna(axis=1).apply(uniformity)
        for name, own in rows.groupby("case", sort=False)
    }
    limit = 0.05 / max(sum(len(own) for name, own in values.items() if name != WRONG), 1)
    table = [
        (name, len(own), own.idxmin(), f"{own.min():.2g}", "yes" if own.min() > limit else "no")
        for name, own in values.items()
    ]
    return pd.DataFrame(
        table, columns=["Model", "Quantities", "Least uniform", "Its p-value", "Inside the band"]
    ), limit


if __name__ == "__main__":
    chosen = study.options(__doc__, 200, [*CASES, WRONG])
    verdicts, limit = judge(study.replicate(ranks, chosen.cases, chosen.replications, chosen.workers, chosen.rows))
    print(study.markdown(verdicts), f"\nThe joint band admits p-values above {limit:.2g}.", sep="\n")
