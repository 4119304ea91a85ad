import numpy as np
import pandas as pd

import relfit as rf
from tests.models.case import Case

LOTS = rf.Frailty(rf.Weibull(shape=1.4, scale=9), law=rf.frailty.Gamma(variance=0.5), by="lot")

CASES = [
    Case(
        "reporting delay",
        rf.warranty.ReportingDelay(rf.Weibull(shape=1.4, scale=15), delay=rf.Exponential(rate=0.7), length=10),
        rf.warranty.ReportingDelay(rf.Weibull(), length=10),
        design={"end": np.tile([2, 4, 6, 8, 10, 12], 100)},
    ),
    Case(
        "reporting delay of repairs in lots",
        rf.warranty.ReportingDelay(rf.Repairable(LOTS), delay=rf.Exponential(rate=0.7), length=10),
        rf.warranty.ReportingDelay(rf.Repairable(rf.Frailty(rf.Weibull(), by="lot")), length=10),
        pd.DataFrame({"lot": np.arange(50) % 10}),
        {"end": np.repeat([4, 12], 25)},
    ),
]
