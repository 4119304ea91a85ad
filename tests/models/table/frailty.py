import numpy as np
import pandas as pd

import relfit as rf
from relfit.frailty import Gamma, InverseGaussian, Lognormal, PositiveStable
from tests.models.case import Case

BASE = rf.Weibull(shape=2.5, scale=60)
LOTS = pd.DataFrame({"lot": np.repeat(np.arange(20), 8), "load": np.tile([0.0, 1.0], 80)})
TO_90 = {"end": 90}
CHECKS = {"inspections": [15, 30, 45, 60, 90, 130, 200]}


def shared(name, law, design=TO_90, **options):
    truth = rf.Frailty(BASE, law=law, by="lot", **options)
    return Case(name, truth, rf.Frailty(rf.Weibull(), law=type(law)(), by="lot", **options), LOTS, design)


CASES = [
    Case("gamma frailty", rf.Frailty(BASE, law=Gamma(variance=1.2)), rf.Frailty(rf.Weibull()), design={"end": 300}),
    Case(
        "inverse Gaussian frailty",
        rf.Frailty(BASE, law=InverseGaussian(variance=1.2)),
        rf.Frailty(rf.Weibull(shape=2.5), law=InverseGaussian()),
        design={"end": 300},
    ),
    Case(
        "lognormal frailty",
        rf.Frailty(BASE, law=Lognormal(variance=1.2)),
        rf.Frailty(rf.Weibull(shape=2.5), law=Lognormal()),
        design=CHECKS,
    ),
    Case(
        "additive frailty",
        rf.AdditiveFrailty(rf.Weibull(shape=4, scale=100), law=Gamma(variance=4), mean_rate=0.2),
        rf.AdditiveFrailty(rf.Weibull()),
        design={"end": 150},
    ),
    Case(
        "accelerated frailty",
        rf.AcceleratedFrailty(BASE, law=Gamma(variance=0.3)),
        rf.AcceleratedFrailty(rf.Weibull(shape=2.5)),
        design={"inspections": [30, 60, 130]},
    ),
    shared("gamma lots", Gamma(variance=0.7)),
    shared(
        "inverse Gaussian lots, all survived",
        InverseGaussian(variance=0.7),
        {"entry": 25, **TO_90},
        truncation="all_survived",
    ),
    shared("lognormal lots, topped up", Lognormal(variance=0.7), {"entry": 25, **TO_90}, truncation="topped_up"),
    shared("positive stable lots", PositiveStable(alpha=0.6)),
    Case(
        "gamma lots, inspected once",
        rf.Frailty(BASE, law=Gamma(variance=0.7), by="lot"),
        rf.Frailty(rf.Weibull(shape=2.5), by="lot"),
        LOTS.iloc[:80],
        {"inspections": [55]},
    ),
    Case(
        "gamma lots with a covariate",
        rf.Regression(rf.Frailty(BASE, law=Gamma(variance=0.7), by="lot"), "load", link="ph", coef={"load": 0.8}),
        rf.Regression(rf.Frailty(rf.Weibull(), by="lot"), "load", link="ph"),
        LOTS,
        TO_90,
    ),
]
