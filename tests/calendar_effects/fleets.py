"""Dated fleets from a simulator of their own, which shares no code with the package."""

import numpy as np
import pandas as pd

import relfit as rf

CUTOFF = pd.Timestamp("2023-12-31")
MONTH = pd.Timedelta(days=365.25 / 12)


def season(month):
    """A factor that peaks in January, for months counted from the cut-off."""
    return np.exp(0.6 * np.cos(2 * np.pi * (month - 0.5) / 12))


def tables(rng, rate, *, units=3000, months=24, repaired=False, frailty=0.0, cohorts=6, most=0.5):
    """Failures and units, by thinning. ``rate(age, month, cohort)`` is a month's hazard, and stays below ``most``."""
    cohort = np.arange(units) % cohorts
    days = np.round((months - 3 * cohort) * 30.4375)
    age_now, z = days / 30.4375, rng.gamma(1 / frailty, frailty, units) if frailty else np.ones(units)
    unit = np.repeat(np.arange(units), rng.poisson(most * z * age_now))
    age = rng.random(len(unit)) * age_now[unit]
    kept = rng.random(len(unit)) * most < rate(age, age - age_now[unit], cohort[unit])
    installed = CUTOFF - pd.to_timedelta(days, "D")
    failures = pd.DataFrame({"unit": unit, "date": (installed[unit] + age * MONTH).ceil("s")})[kept].sort_values("date")
    register = pd.DataFrame({"unit": np.arange(units), "installed": installed, "lot": [f"L{c}" for c in cohort]})
    return failures if repaired else failures.drop_duplicates("unit"), register


def fleet(seed, rate, *, time_unit="months", **options):
    failures, units = tables(np.random.default_rng(seed), rate, **options)
    read = rf.read_repairs if options.get("repaired") else rf.read_lifetimes
    return read(failures, units=units, cutoff=CUTOFF, time_unit=time_unit, keep=["lot"])
