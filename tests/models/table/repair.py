import numpy as np
import pandas as pd

import relfit as rf
from tests.models.case import Case

r = rf.repair
BASE, FREE = rf.Weibull(shape=3, scale=10), rf.Weibull()
GAMMA = rf.frailty.Gamma(variance=0.5)
TUB = {"early_end": 3, "early_power": 3, "wear_start": 5, "wear_power": 2.5}
LOTS = pd.DataFrame({"lot": np.arange(60) // 2, "load": np.arange(60) % 3})


def case(name, repair, estimated, service=None, estimated_service=None, units=30, **design):
    truth, model = (
        rf.Repairable(BASE, repair=repair, pm=service),
        rf.Repairable(FREE, repair=estimated, pm=estimated_service),
    )
    return Case(f"repair: {name}", truth, model, units, {"end": 30, **design})


CASES = [
    case("minimal, seen late", r.Minimal(), r.Minimal(), end=20, start=5),
    case("renewal", r.Perfect(), r.Perfect()),
    case("Kijima I", r.Kijima1(q=0.3), r.Kijima1()),
    case("Kijima II with services", r.Kijima2(q=0.7), r.Kijima2(), r.Kijima2(q=0.4), r.Kijima2(), pm=8),
    case("minimal with services", r.Minimal(), r.Minimal(), r.SincePM(q=0.3), r.SincePM(), pm=8),
    case("ARA", r.ARA(q=0.4, memory=2), r.ARA(memory=2)),
    case("ARI", r.ARI(q=0.5, memory=2), r.ARI(memory=2)),
    case("geometric", r.Geometric(ratio=1.08), r.Geometric()),
    case("hidden types", r.BrownProschan(p=0.6), r.BrownProschan(), end=22),
    case("recorded types", r.BlockBorgesSavits(intercept=-1, slope=0.15), r.BlockBorgesSavits(), recorded=1),
    case(
        "a rule by type",
        r.ByType({"major": r.Kijima2(q=0.3), "minor": r.Kijima1(q=0.6)}, shares={"major": 0.5, "minor": 0.5}),
        r.ByType({"major": r.Kijima2(), "minor": r.Kijima1()}),
    ),
    Case(
        "repair: Kijima II with frailty by lot and a covariate",
        rf.Frailty(
            rf.Regression(rf.Repairable(BASE, repair=r.Kijima2(q=0.5)), "load", coef={"load": -0.2}),
            law=GAMMA,
            by="lot",
        ),
        rf.Frailty(rf.Regression(rf.Repairable(FREE, repair=r.Kijima2()), "load"), by="lot"),
        LOTS,
        {"end": 16},
    ),
    Case(
        "repair: bathtub",
        rf.Repairable(
            r.Bathtub(rate=0.3, early_size=0.3, wear_size=0.4, **TUB), repair=r.BathtubRule(early_q=0.6, late_q=0.5)
        ),
        rf.Repairable(r.Bathtub(**TUB), repair=r.BathtubRule()),
        40,
        {"end": 11},
    ),
]
