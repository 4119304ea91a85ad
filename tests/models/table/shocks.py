import numpy as np
import pandas as pd

import relfit as rf
from relfit import shocks
from tests.models.case import Case

LOG = {"end": 10, "log": "unit"}
LAWS = {"size": rf.Lognormal(mu=0, sigma=0.4), "strength": rf.Lognormal(mu=0.6, sigma=0.3)}
DAMAGE = rf.Gamma(shape=2, scale=0.1)
DEFENDED = shocks.Protection(rate=0.5, hit_rate=0.5, repair_rate=0.5, retention=0.8)
THRESHOLDS = {"harmless_below": 0.5, "fatal_above": 3, "decline": 0.03}
SITES = pd.DataFrame({"height": np.tile([0.0, 1.0], 75)})


def case(name, truth, model, units=150, **design):
    return Case(f"shocks: {name}", truth, model, units, LOG | design)


CASES = [
    case("extreme", shocks.Extreme(rate=0.5, power=1.2, p=0.05, ageing=0.02), shocks.Extreme(power=None, ageing=None)),
    Case(
        "shocks: extreme, lifetimes",
        shocks.Extreme(rate=0.5, power=1.4, p=0.1),
        shocks.Extreme(rate=0.5, power=None),
        200,
        {"end": 10},
    ),
    case(
        "extreme, covariates and exposure",
        rf.Frailty(
            rf.Regression(shocks.Extreme(rate=0.6, p=0.1), "height", link="ph", coef={"height": 0.5}),
            law=rf.frailty.Gamma(variance=0.5),
        ),
        rf.Frailty(rf.Regression(shocks.Extreme(), "height", link="ph")),
        SITES,
    ),
    case("fragility, shared log", shocks.Fragility(rate=1.5, **LAWS), shocks.Fragility(), 300, log="fleet"),
    case("stress and strength", shocks.StressStrength(rate=0.6, **LAWS), shocks.StressStrength()),
    case("susceptible", shocks.Susceptible(rate=1, p=0.2, dispersion=0.3), shocks.Susceptible(), 200),
    case("cumulative", shocks.Cumulative(rate=0.6, size=DAMAGE), shocks.Cumulative()),
    case("weakening", shocks.Weakening(rate=0.8, p=0.05, retention=0.96), shocks.Weakening()),
    case("tolerance", shocks.Tolerance(rate=0.8, p_harm=0.3, tolerated=2), shocks.Tolerance(tolerated=2)),
    case(
        "shot noise", shocks.ShotNoise(rate=0.4, background=0.03, decay=2, jump=0.5), shocks.ShotNoise(background=None)
    ),
    case("delayed", shocks.Delayed(rate=0.4, p_defect=0.4, delay=rf.Weibull(shape=2.5, scale=1)), shocks.Delayed()),
    case("recovery", shocks.Recovery(rate=0.5, p=0.05, recovery_time=0.5), shocks.Recovery(p=None)),
    case("vulnerable", shocks.Vulnerable(rate=0.5, ageing=0.15), shocks.Vulnerable()),
    case("renewal", shocks.Renewal(rate=0.4, gap_shape=3, p=0.2), shocks.Renewal(), 60),
    case("protection, every event", DEFENDED, shocks.Protection(), 60),
    case("protection, counts of hits", DEFENDED, shocks.Protection(), 60, sizes=True),
    case(
        "strength that falls in a line",
        shocks.Fragility(rate=0.5, decline=0.05, declining="linear", **LAWS),
        shocks.Fragility(decline=None, declining="linear"),
        100,
    ),
    case(
        "shot noise with thresholds",
        shocks.ShotNoise(rate=0.4, decay=2, jump=0.4, size=rf.Exponential(rate=1), **THRESHOLDS),
        shocks.ShotNoise(size=rf.Exponential(), **THRESHOLDS),
        100,
    ),
    case(
        "recovery, rising rate",
        shocks.Recovery(rate=0.15, power=1.5, recovery_time=0.5),
        shocks.Recovery(power=None),
        80,
    ),
    case(
        "tolerance, shares and ageing",
        shocks.Tolerance(rate=0.5, p_harm=0.4, ageing=0.02, tolerated={1: 0.4, 3: 0.6}),
        shocks.Tolerance(ageing=None, tolerated={1: 0.4, 3: 0.6}),
        100,
    ),
]
