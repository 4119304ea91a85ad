import numpy as np
import pandas as pd

import relfit as rf
from tests.models.case import Case

wear = rf.degradation
READINGS = {"readings": [1, 2, 4, 7, 9, 12, 15], "end": 17}
SHOCKED = wear.ShockWear(shape=4, rate=8, shock_rate=0.2, jump_shape=14, p=0.15, threshold=8)

CASES = [
    Case(
        "wear: gamma process with a unit effect",
        wear.GammaProcess(shape=2, rate=4, power=1.1, rate_cv=0.25),
        wear.GammaProcess(power=None, rate_cv=None),
        30,
        READINGS,
    ),
    Case(
        "wear: gamma process from lifetimes",
        wear.GammaProcess(shape=2, rate=4, threshold=10),
        wear.GammaProcess(threshold=10),
        100,
        {"end": 22},
    ),
    Case(
        "wear: rounded gamma process",
        wear.GammaProcess(shape=1.5, rate=3, resolution=0.5),
        wear.GammaProcess(resolution=0.5),
        12,
        READINGS,
    ),
    Case(
        "wear: falling Wiener process with a unit effect",
        wear.Wiener(drift=-0.6, sigma=0.4, drift_sd=0.15, initial=100, threshold=91),
        wear.Wiener(drift_sd=None, initial=100, threshold=91),
        40,
        READINGS,
    ),
    Case(
        "wear: noisy Wiener process",
        wear.Wiener(drift=0.6, sigma=0.25, noise=0.4, threshold=11),
        wear.Wiener(noise=None, threshold=11),
        30,
        {"readings": [1, 2, 4, 7, 9, 12, 15]},
    ),
    Case(
        "wear: inverse Gaussian process under stress",
        rf.Regression(
            wear.InverseGaussianProcess(drift=0.4, shape=0.8, drift_cv=0.15, threshold=10), "load", coef={"load": -0.3}
        ),
        rf.Regression(wear.InverseGaussianProcess(drift_cv=None, threshold=10), "load"),
        pd.DataFrame({"load": np.tile([0.0, 1.0, 2.0], 15)}),
        READINGS,
    ),
    Case(
        "wear: random path",
        wear.RandomPath(mu=-1, sigma=0.3, noise=0.1, power=1.2, threshold=11),
        wear.RandomPath(noise=None, power=None, threshold=11),
        30,
        READINGS,
    ),
    Case("wear: shock jumps with a log", SHOCKED, wear.ShockWear(threshold=8), 40, {**READINGS, "shocks": True}),
    Case("wear: shock jumps without a log", SHOCKED, wear.ShockWear(threshold=8), 16, {"readings": np.arange(1, 10)}),
    Case(
        "wear: shock jumps with a unit effect and a log",
        wear.ShockWear(shape=4, rate=8, rate_cv=0.3, shock_rate=0.2, jump_shape=14, p=0.15, threshold=8),
        wear.ShockWear(rate_cv=None, threshold=8),
        30,
        {**READINGS, "shocks": True},
    ),
    Case(
        "wear: a hazard that follows the wear",
        wear.WearHazard(shape=2, rate=4, risk=0.015),
        wear.WearHazard(),
        30,
        READINGS,
    ),
]
