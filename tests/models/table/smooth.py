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
