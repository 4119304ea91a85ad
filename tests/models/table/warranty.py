import numpy as np

import relfit as rf
from tests.models.case import Case

CASES = [
    Case(
        "reporting delay",
        rf.warranty.ReportingDelay(rf.Weibull(shape=1.4, scale=15), delay=rf.Exponential(rate=0.7), length=10),
        rf.warranty.ReportingDelay(rf.Weibull(), length=10),
        design={"end": np.tile([2, 4, 6, 8, 10, 12], 100)},
    ),
]
