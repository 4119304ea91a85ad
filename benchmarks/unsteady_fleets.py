"""Simulated Nevada charts, steady and not, under the command line's defaults. ``benchmarks.calendar_study`` runs them.

The simulator is a few lines of its own, and none of its seasons, steps, trends or lots is of the fitted form.
"""

import numpy as np
import pandas as pd

import relfit as rf
from benchmarks import study
from benchmarks.real_fleets import default_fit

MONTHS, UNITS, AHEAD, FIVE_YEARS = 24, 24_000, 6, 60
STEADY = ("steady, installed at once", "steady, sold monthly")
UNSTEADY = ("season", "step", "trend", "bad lots", "wrong family, early defects", "wrong family, wear-out")
CASES = (*STEADY, *UNSTEADY)


def _weibull(shape, sold, failures):
    """The cumulative hazard under which about this many of the units fail by the cut-off."""
    size = failures / (sold @ np.arange(len(sold), 0, -1.0) ** shape)
    return lambda age: size * age**shape


def product(case, rng):
    """The sales in each month, the cumulative hazard by age, and a factor for each cohort and calendar month."""
    sold, factor = np.full(MONTHS, UNITS // MONTHS), np.ones((MONTHS, 2 * MONTHS))
    month = np.arange(2 * MONTHS)
    if case == "steady, installed at once":
        sold = np.r_[UNITS, np.zeros(MONTHS - 1, int)]
        return sold, _weibull(1.0, sold, 50 * MONTHS), factor
    if case == "wrong family, early defects":
        # Lognormal defects and chance failures, as in the payoff study: a year's sales with 100 failures.
        weak, strong = rf.Lognormal(mu=1.5 - np.log(30.4375), sigma=1.2), rf.Exponential(rate=2e-5 * 30.4375)
        return np.full(12, 420), rf.Mixture(weak=weak, strong=strong, weights={"weak": 0.016}).cumulative_hazard, factor
    if case == "wrong family, wear-out":
        return sold, lambda age: 2e-4 * age + 3.3e-4 * np.expm1(age / 8), factor
    if case == "season":
        factor *= 1 + 0.5 * np.cos(2 * np.pi * (month / 12 - rng.random()))
    elif case == "step":
        factor *= np.where(month >= rng.integers(MONTHS // 2, MONTHS), 1.6, 1.0)
    elif case == "trend":
        factor *= 1.03 ** (month - MONTHS / 2)
    elif case == "bad lots":
        factor[rng.choice(MONTHS, 3, replace=False)] *= 3
    return sold, _weibull(1.3 if case in STEADY else rng.uniform(0.8, 1.6), sold, 50 * MONTHS), factor


def returns(sold, hazard, factor, lags, rng):
    """The first failures of each cohort in each month of its age."""
    cohort, gathered = np.arange(len(sold))[:, None], np.diff(hazard(np.arange(lags + 1.0)))
    alive = np.exp(-np.cumsum(factor[cohort, cohort + np.arange(lags)] * gathered, axis=1))
    return rng.multinomial(sold, -np.diff(alive, axis=1, prepend=1.0, append=0.0))[:, :-1]


def one(case, rng):
    sold, hazard, factor = product(case, rng)
    months = len(sold)
    lags = months + AHEAD if case in STEADY else months
    counts = returns(sold, hazard, np.pad(factor, [(0, 0), (0, AHEAD)], "edge"), lags, rng)
    month = np.arange(months)[:, None] + np.arange(lags)
    seen = pd.DataFrame(np.where(month < months, counts, np.nan)[:, :months]).rename(columns=str)
    chart = pd.concat([pd.DataFrame({"cohort": np.arange(1, months + 1), "shipped": sold}), seen], axis=1)
    data = rf.read_nevada(chart[sold > 0], ship_time="start", layout="lag")
    fit, steady = default_fit(data), rf.fit(rf.Weibull(), data)
    row = {"failures": counts[month < months].sum()}
    if case in STEADY:
        came = counts[(month >= months) & (month < months + AHEAD)].sum()
        (lower, upper), (low, high) = (
            rf.forecast(own, periods=AHEAD, seed=rng).total[["failures_lower", "failures_upper"]]
            for own in (fit, steady)
        )
        cost = rf.warranty.cost(fit, rf.warranty.Rebate(length=FIVE_YEARS, price=1), seed=rng).mean
        error = cost / -np.expm1(-hazard(FIVE_YEARS)) - 1
        return row | {"holds": lower <= came <= upper, "width": (upper - lower) / (high - low), "cost error": error}
    came, policy = counts[month >= months].sum(), rf.warranty.Rebate(length=lags, price=1)
    reserve, plain = (rf.warranty.forecast(own, policy, periods=1, seed=rng).reserve().claims for own in (fit, steady))
    return row | {"suffices": came <= reserve, "steady suffices": came <= plain, "margin": reserve / max(came, 1)}


def tables(rows):
    """One for the steady fleets and one for the others, if there are any."""
    steady, unsteady = [], []
    for case, own in rows.groupby("case", sort=False):
        line = {"Fleet": case, "Runs": len(own), "Failures": round(own["failures"].mean())}
        if case in STEADY:
            error = own["cost error"]
            line["95% interval holds"] = study.share(own["holds"])
            line["Width over the steady model's: median, largest"] = (
                f"{own['width'].median():.2f}, {own['width'].max():.2f}"
            )
            line["Five-year cost: mean error"] = f"{error.mean():+.1%}"
            steady.append(line | {"Within 10%": study.share(error.abs() <= 0.1)})
        else:
            line["95% reserve suffices"] = study.share(own["suffices"])
            line["That of a steady Weibull"] = study.share(own["steady suffices"])
            unsteady.append(line | {"Median reserve over claims": f"{own['margin'].median():.2f}"})
    return [pd.DataFrame(lines) for lines in (steady, unsteady) if lines]
