"""``rf.fit`` takes a pooled model only with its spreads fixed. tests/pooling estimates them."""

import numpy as np
import pandas as pd

import relfit as rf
from tests.models.case import Case

SCORES = {"A": -0.8, "B": 0.3, "C": 1.1, "new group": 0.0}


def pooled(name, truth, model, varying, spread, each, design, coef=None, **options):
    units = pd.DataFrame({"product": np.repeat(list("ABC"), each), "humid": np.tile([0, 1], 3 * each // 2)})
    options |= {"by": "product", "spread": {varying: spread}}
    score = {f"{varying}[{label}]": value for label, value in SCORES.items()}
    return Case(name, rf.Pooled(truth, score=score, coef=coef, **options), rf.Pooled(model, **options), units, design)


CASES = [
    pooled(
        "pooled defective share",
        rf.LimitedFailure(rf.Exponential(rate=0.2), p=0.1),
        rf.LimitedFailure(rf.Exponential()),
        "p",
        0.6,
        200,
        {"end": 30},
        covariates={"p": "humid"},
        coef={"p.humid": 0.7},
    ),
    pooled(
        "pooled repair",
        rf.Repairable(rf.Weibull(shape=2, scale=10)),
        rf.Repairable(rf.Weibull()),
        "scale",
        0.2,
        10,
        {"end": 20},
    ),
    pooled(
        "pooled wear",
        rf.degradation.GammaProcess(shape=2, rate=4),
        rf.degradation.GammaProcess(),
        "rate",
        0.2,
        4,
        {"readings": [1, 2, 4, 7]},
    ),
]
