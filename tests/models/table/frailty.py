import relfit as rf
from tests.models.case import Case

BASE = rf.Weibull(shape=2.5, scale=60)

CASES = [
    Case(
        "gamma frailty",
        rf.Frailty(BASE, law=rf.frailty.Gamma(variance=1.2)),
        rf.Frailty(rf.Weibull()),
        design={"end": 300},
    ),
]
