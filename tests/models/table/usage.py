import numpy as np
import pandas as pd

import relfit as rf
from tests.models.case import Case

MARGINS = {"age": rf.Weibull(shape=1.4, scale=2), "usage": rf.Weibull(shape=1.5, scale=21_000)}
RATES = {"exponent": 0.8, "median_rate": 12_000, "rate_sigma": 0.6}
COVER = rf.warranty.Rectangle(age=5, usage=48_000)


def watched(units):
    return {"end": np.resize([2.0, 3.5, 6.0], units), "cover": COVER}


CASES = [
    Case(
        "usage rate",
        rf.usage.UsageRate(rf.Weibull(shape=1.5, scale=4), **RATES),
        rf.usage.UsageRate(rf.Weibull()),
        300,
        watched(300) | {"surveyed": 0.3},
    ),
    Case(
        "usage rate with Kijima II",
        rf.usage.UsageRate(rf.Repairable(rf.Weibull(shape=2.5, scale=2), repair=rf.repair.Kijima2(q=0.5)), **RATES),
        rf.usage.UsageRate(rf.Repairable(rf.Weibull(), repair=rf.repair.Kijima2())),
        120,
        watched(120),
    ),
    Case(
        "usage rate with a reporting delay",
        rf.warranty.ReportingDelay(
            rf.usage.UsageRate(rf.Weibull(shape=1.5, scale=4), **RATES), delay=rf.Exponential(rate=2)
        ),
        rf.warranty.ReportingDelay(rf.usage.UsageRate(rf.Weibull(), **RATES)),
        60,
        {"end": 3.0, "cover": COVER},
    ),
    Case(
        "usage rate with lots",
        rf.usage.UsageRate(
            rf.Frailty(rf.Weibull(shape=1.5, scale=4), law=rf.frailty.Gamma(variance=0.5), by="lot"), **RATES
        ),
        rf.usage.UsageRate(rf.Frailty(rf.Weibull(), by="lot"), **RATES),
        pd.DataFrame({"lot": np.arange(120) % 8}),
        watched(120),
    ),
    Case(
        "usage virtual, Gumbel-Barnett",
        rf.usage.VirtualAgeUsage(rf.usage.GumbelBarnett(**MARGINS, dependence=0.6), age_degree=0.4, usage_degree=0.6),
        rf.usage.VirtualAgeUsage(rf.usage.GumbelBarnett()),
        250,
        watched(250),
    ),
    Case(
        "usage virtual, Gumbel-Hougaard",
        rf.usage.VirtualAgeUsage(rf.usage.GumbelHougaard(**MARGINS, dependence=0.6), age_degree=0.4, usage_degree=0.6),
        rf.usage.VirtualAgeUsage(rf.usage.GumbelHougaard()),
        150,
        watched(150),
    ),
]
