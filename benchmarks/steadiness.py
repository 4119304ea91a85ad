"""How often does a steady fit warn that the rate varies: on steady fleets, and on those that do vary?"""

import time

import numpy as np
import pandas as pd

import relfit as rf
from benchmarks import study
from relfit.inference import steadiness

MONTHS = 24
_MONTH = np.arange(MONTHS)
CHANGES = {
    "steady": (1.0, 1.0),
    "steady, wrong family": (1.0, 1.0),
    "season of 50%": (1 + 0.5 * np.cos(2 * np.pi * (_MONTH - 6.5) / 12), 1.0),
    "step of 50%": (np.where(_MONTH >= 18, 1.5, 1.0), 1.0),
    "trend of 4% a month": (1.04 ** (_MONTH - 16.0), 1.0),
    "one lot three times as bad": (1.0, np.where(_MONTH == 8, 3.0, 1.0)),
}
"""The factors on the hazard, by calendar month and by month of sale."""
CASES = [f"{change}; {failures}" for change in CHANGES for failures in (100, 1000, 10_000)]


def fleet(change, failures, rng, form):
    """Even sales for two years, of which about 5% have failed. The form is a Nevada chart or a dated list."""
    by_month, by_cohort = (np.broadcast_to(factor, MONTHS) for factor in CHANGES[change])
    sold = rng.integers(0, 730, 20 * failures)
    start, edges = sold / 730 * MONTHS, np.arange(MONTHS + 1.0)
    ages = np.maximum(edges - start[:, None], 0) / 12
    totals = 0.03 * ages**0.5 + 0.008 * ages**3 if "wrong family" in change else 0.045 * ages**1.3
    totals = np.cumsum(np.diff(totals) * by_month * by_cohort[start.astype(int), None], axis=1)
    month = (totals < rng.exponential(size=len(sold))[:, None]).sum(axis=1)
    failed = month < MONTHS
    if form == "chart":
        cohort = start.astype(int)
        returns = np.zeros((MONTHS, MONTHS))
        np.add.at(returns, (cohort[failed], (month - cohort)[failed]), 1)
        chart = pd.DataFrame(np.where(_MONTH[:, None] + _MONTH < MONTHS, returns, np.nan))
        return rf.read_nevada(chart.assign(shipped=np.bincount(cohort)), ship_time="uniform")
    day = np.maximum(np.ceil(rng.uniform(np.maximum(month, start), month + 1) * 730 / MONTHS), sold + 1)
    first = pd.Timestamp("2021-12-31")
    dates = {"sold": sold, "failed": np.where(failed, day, np.nan)}
    table = pd.DataFrame({name: first + pd.to_timedelta(days, "D") for name, days in dates.items()})
    return rf.read_lifetimes(table, start="sold", end="failed", cutoff="2023-12-31", time_unit="months")


def one(case, rng):
    change, failures = case.split("; ")
    form = rng.choice(["chart", "dates"])
    data = fleet(change, int(failures), rng, form)
    began = time.process_time()
    fit = rf.fit(rf.Weibull(), data)
    fitted = time.process_time()
    steadiness.diagnose(fit.point, data)
    share = (time.process_time() - fitted) / (fitted - began)
    warned = "unsteady" in study.codes(fit)
    return {"change": change, "failures": int(failures), "warned": warned, "form": form, "share": share}


if __name__ == "__main__":
    chosen = study.options(__doc__, 200, CASES)
    results = study.replicate(one, chosen.cases, chosen.replications, chosen.workers, chosen.rows)
    rates = results.groupby(["change", "failures"], sort=False)["warned"].apply(study.share).unstack(sort=False)
    print(study.markdown(rates.rename(columns=str).rename_axis("Warnings in %, by expected failures").reset_index()))
    for form, share in results.groupby("form")["share"].median().items():
        print(f"With {form}, the test takes {share:.0%} of the time of a Weibull fit, at the median.")
