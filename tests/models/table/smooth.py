import numpy as np

import relfit as rf
from tests.models.case import Case

CASES = [
    Case(
        "spline",
        rf.Spline(knots=[5, 40, 150], shape=[0.6, 1.2, 3], rate=0.004),
        rf.Spline(knots=[5, 40, 150], shape=[None] * 3),
        design={"end": 150, "entry": np.tile([0.0, 30.0], 300)},
    ),
]

KNOWN_LAWS = {"shelf": rf.Exponential(rate=0.5), "retirement": rf.Weibull(shape=2, scale=30), "length": 24}
CASES += [
    Case(
        "shelf time and retirement",
        rf.InService(rf.Weibull(shape=0.75, scale=40), **KNOWN_LAWS),
        rf.InService(rf.Weibull(), **KNOWN_LAWS),
        design={"inspections": [1, 3, 6, 12, 20, 30]},
    ),
]
