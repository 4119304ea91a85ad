"""Does a further test pay? The true cost of deciding now, after a fixed test, and after the best test."""

import time

import numpy as np
import pandas as pd
from scipy import integrate

import relfit as rf
from benchmarks import fleets, payoff, study

CASES = [f"{truth}, 10" for truth in payoff.TRUTHS]
VOLUME, UNIT_COST, SETUP_COST = 100_000, 2.0, 500.0
FIXED_TEST = (1000, 30.0)
OUTCOMES = 60
TIMES = np.r_[0, np.geomspace(0.01, 3, 25), np.arange(3.5, 120.1, 0.5)]
METHODS = ["Plug-in, no test", "Bayes, no test", "Fixed test", "Best test"]
GAINS = ["Promised", "If the posterior is right", "Under the truth"]


def unit_costs(life):
    """The cost for each unit shipped at each of TIMES, from the survival curve alone."""
    passed, lasted = life.survival(TIMES), life.survival(TIMES + fleets.WARRANTY)
    oven = integrate.cumulative_trapezoid(passed, TIMES, initial=0)
    return (0.12 * oven + 5 * (1 - passed) + 500 * (passed - lasted)) / passed


class Analyst:
    """Runs tests on simulated units, and chooses again from the exact ages at failure."""

    def __init__(self, draws):
        self.share, self.shape, self.scale = draws.p, draws.base.shape, draws.base.scale
        self.costs = unit_costs(draws)

    def choice(self, ages, units, duration):
        scaled = ages[:, None] / self.scale
        densities = (
            np.log(self.share * self.shape / self.scale) + (self.shape - 1) * np.log(scaled) - scaled**self.shape
        )
        survival = np.log1p(self.share * np.expm1(-((duration / self.scale) ** self.shape)))
        loglik = densities.sum(axis=0) + (units - len(ages)) * survival
        return np.argmin(np.exp(loglik - loglik.max()) @ self.costs)

    def cost_after(self, truth, true_costs, units, duration, rng):
        """The total true cost of one test and of the plan that follows it."""
        ages = rf.simulate(truth, units, end=duration, seed=rng)
        failures = np.repeat(ages.lower[ages.failed], ages.count[ages.failed].astype(int))
        spent = SETUP_COST + UNIT_COST * units + 0.12 * ages.count @ ages.lower + 5 * len(failures)
        return spent + VOLUME * true_costs[self.choice(failures, units, duration)]

    def gain_if_right(self, now, units, duration, rng):
        """The net gain when the truth is itself a draw of the posterior."""
        i = rng.integers(len(self.share))
        truth = rf.LimitedFailure(rf.Weibull(shape=self.shape[i], scale=self.scale[i]), p=self.share[i])
        return VOLUME * self.costs[i, now] - self.cost_after(truth, self.costs[i], units, duration, rng)


@np.errstate(over="ignore")
def one(case, rng):
    name, failures = case.split(", ")
    truth = payoff.TRUTHS[name]
    true_costs = unit_costs(truth)
    data = fleets.observe(truth, round(int(failures) / fleets.share_failed(truth)), rng)
    fit = rf.sample(payoff.MODEL, data, sampler="metropolis", draws=500, seed=rng)
    plan, point = payoff.plan(fit), payoff.plug_in(payoff.MODEL, data)
    began = time.process_time()
    test = rf.burnin.value_of_testing(plan, volume=VOLUME, unit_cost=UNIT_COST, setup_cost=SETUP_COST, seed=rng)
    seconds = time.process_time() - began
    analyst, now = Analyst(fit.draws), np.argmin(np.abs(TIMES - plan.time))

    def tested(units, duration):
        return np.mean([analyst.cost_after(truth, true_costs, units, duration, rng) for _ in range(OUTCOMES)])

    untested = VOLUME * true_costs[now]
    # A method that has no answer does no burn-in.
    plug_in = VOLUME * true_costs[0 if point is None else np.argmin(unit_costs(point))]
    totals = [plug_in, untested, tested(*FIXED_TEST), tested(test.units, test.time) if test.units else untested]
    if_right = [analyst.gain_if_right(now, test.units, test.time, rng) for _ in range(3 * OUTCOMES * bool(test.units))]
    gains = [test.net_gain, np.mean(if_right or [0.0]), untested - totals[-1]]
    least = VOLUME * true_costs.min()
    row = {method: total / least - 1 for method, total in zip(METHODS, totals, strict=True)}
    row |= {label: gain / least for label, gain in zip(GAINS, gains, strict=True)}
    return row | {"Over the plug-in": (plug_in - totals[-1]) / least, "units": test.units, "seconds": seconds}


def summarise(rows, columns):
    lines = {
        case: {name: f"{100 * own[name].mean():.1f} ± {100 * own[name].sem():.1f}" for name in columns}
        for case, own in rows.groupby("case", sort=False)
    }
    return pd.DataFrame(lines).T.rename_axis("Truth, expected failures").reset_index()


if __name__ == "__main__":
    chosen = study.options(__doc__, 100, CASES)
    rows = study.replicate(one, chosen.cases, chosen.replications, chosen.workers, chosen.rows)
    print("Total cost, as a percentage above the best possible:\n")
    print(study.markdown(summarise(rows, METHODS)))
    print("\nNet gain from the best test, on the same scale:\n")
    print(study.markdown(summarise(rows, [*GAINS, "Over the plug-in"])))
    advised = rows.loc[rows["units"] > 0, "units"]
    print(f"\nA test was advised in {len(advised)} of {len(rows)}, with a median of {advised.median():,.0f} units.")
    print(f"Finding it took a median {rows['seconds'].median():.1f} s of CPU.")
