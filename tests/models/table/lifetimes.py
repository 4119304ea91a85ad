import numpy as np
import pandas as pd

import relfit as rf
from tests.models.case import Case

WEAK, STRONG = rf.Weibull(shape=0.9, scale=4), rf.Weibull(shape=3.5, scale=120)
STRESSED = pd.DataFrame({"temp_c": np.tile([60.0, 90.0, 120.0], 200), "vendor": np.repeat(["a", "b"], 300)})
TO_150 = {"end": 150}


def family(name, truth, **options):
    return Case(name, truth, type(truth)(), design=TO_150, **options)


CASES = [
    family("exponential", rf.Exponential(rate=0.01)),
    family("weibull", rf.Weibull(shape=1.7, scale=110)),
    family("lognormal", rf.Lognormal(mu=4.5, sigma=0.8)),
    family("loglogistic", rf.LogLogistic(shape=2.2, scale=90)),
    family("gamma", rf.Gamma(shape=2.5, scale=40)),
    family("gompertz", rf.Gompertz(a=0.002, b=0.025)),
    family("makeham", rf.Makeham(a=1e-4, b=0.055, c=0.005)),
    family("hjorth", rf.Hjorth(delta=1e-4, c=0.1, b=0.8)),
    family("exponentiated weibull", rf.ExponentiatedWeibull(shape=3, scale=100, power=0.25)),
    family("modified weibull", rf.ModifiedWeibull(a=0.03, b=0.5, c=0.015)),
    family("birnbaum-saunders", rf.BirnbaumSaunders(drift=0.01, sigma=0.05)),
    family("wiener passage", rf.WienerPassage(drift=0.01, sigma=0.05)),
    family("gamma passage", rf.GammaPassage(drift=0.01, sigma=0.05), units=60),
    family("linear passage", rf.LinearPassage(shape=3, rate=250), units=200),
    Case(
        "hazard-ratio mixture",
        rf.HazardRatioMixture(STRONG, weight=0.2, ratio=300),
        rf.HazardRatioMixture(rf.Weibull()),
        design=TO_150,
    ),
    Case(
        "time-scale mixture",
        rf.TimeScaleMixture(rf.Lognormal(mu=4.5, sigma=0.4), weight=0.2, factor=12),
        rf.TimeScaleMixture(rf.Lognormal()),
        design=TO_150,
    ),
    Case(
        "extra-hazard mixture",
        rf.ExtraHazardMixture(STRONG, extra=rf.Exponential(rate=0.3), weight=0.2),
        rf.ExtraHazardMixture(rf.Weibull(), extra=rf.Exponential()),
        design=TO_150,
    ),
    Case(
        "weibull, inspected after late entry",
        rf.Weibull(shape=1.7, scale=110),
        rf.Weibull(),
        design={"entry": np.tile([0.0, 30.0], 300), "inspections": [20, 50, 100, 150]},
    ),
    Case(
        "mixture",
        rf.Mixture(weak=WEAK, strong=STRONG, weights={"weak": 0.2}),
        rf.Mixture(weak=rf.Weibull(), strong=rf.Weibull()),
        design=TO_150,
    ),
    Case(
        "mixture of three families",
        rf.Mixture(
            early=rf.Exponential(rate=1.0),
            middle=rf.Lognormal(mu=3, sigma=0.25),
            late=STRONG,
            weights={"early": 0.2, "middle": 0.3},
        ),
        rf.Mixture(early=rf.Exponential(), middle=rf.Lognormal(sigma=0.25), late=rf.Weibull(shape=3.5)),
        design=TO_150,
    ),
    Case("limited failure", rf.LimitedFailure(WEAK, p=0.15), rf.LimitedFailure(rf.Weibull()), design=TO_150),
    Case(
        "dead on arrival",
        rf.DeadOnArrival(STRONG, fraction=0.05),
        rf.DeadOnArrival(rf.Weibull()),
        design=TO_150,
    ),
    Case(
        "competing risks",
        rf.CompetingRisks(early=rf.Weibull(shape=0.5, scale=900), wear=STRONG),
        rf.CompetingRisks(early=rf.Weibull(), wear=rf.Weibull()),
        design=TO_150,
    ),
    Case(
        "competing risks, inspected",
        rf.CompetingRisks(early=rf.Weibull(shape=0.5, scale=900), wear=STRONG),
        rf.CompetingRisks(early=rf.Weibull(), wear=rf.Weibull()),
        design={"inspections": [10, 50, 100, 150]},
    ),
    Case("accelerated", rf.Accelerated(STRONG, factor=2), rf.Accelerated(STRONG), design=TO_150),
    Case("proportional", rf.Proportional(STRONG, ratio=2), rf.Proportional(STRONG), design=TO_150),
    Case(
        "arrhenius regression",
        rf.Regression(
            rf.Weibull(shape=2, scale=1e-5),
            "arrhenius(temp_c) + vendor",
            coef={"arrhenius(temp_c)": 0.5, "vendor[T.b]": -0.4},
        ),
        rf.Regression(rf.Weibull(), "arrhenius(temp_c) + vendor"),
        STRESSED,
        TO_150,
    ),
    Case(
        "proportional hazards inside limited failure",
        rf.LimitedFailure(rf.Regression(WEAK, "temp_c", link="ph", coef={"temp_c": 0.01}), p=0.3),
        rf.LimitedFailure(rf.Regression(rf.Weibull(), "temp_c", link="ph")),
        STRESSED,
        TO_150,
    ),
]
