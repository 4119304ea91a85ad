import relfit as rf
from tests.models.case import Case

ProofTested = rf.shocks.ProofTested

CASES = [
    Case(
        "proof test of two classes",
        ProofTested(
            rf.Mixture(weak=rf.Exponential(rate=2), strong=rf.Exponential(rate=0.05), weights={"weak": 0.3}),
            strength={"weak": rf.Exponential(rate=0.3), "strong": rf.Exponential(rate=0.03)},
        ),
        ProofTested(
            rf.Mixture(weak=rf.Exponential(), strong=rf.Exponential()),
            strength={"weak": rf.Exponential(), "strong": rf.Exponential()},
        ),
        units=2000,
        design={"end": 5, "severity": [0, 1, 3, 15]},
    ),
    Case(
        "proof test that damages",
        ProofTested(
            rf.LimitedFailure(rf.Exponential(rate=1), p=0.3),
            strength={"weak": rf.Exponential(rate=0.4)},
            damage=rf.Exponential(rate=0.04),
        ),
        ProofTested(rf.LimitedFailure(rf.Exponential()), strength={"weak": rf.Exponential()}, damage=rf.Exponential()),
        design={"end": 5, "severity": [0, 2, 6]},
    ),
    Case(
        "proof test of repaired units",
        ProofTested(rf.Frailty(rf.Exponential(rate=0.4), law=rf.frailty.Gamma(variance=0.6)), sensitivity=0.5),
        ProofTested(rf.Frailty(rf.Exponential()), sensitivity=None),
        units=400,
        design={"end": 3, "severity": 1, "burn_in": 2, "max_failures": 1, "repaired": True, "shipped_only": [0, 1]},
    ),
]
