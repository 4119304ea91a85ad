"""Default fits of published data reach the best known maxima."""

import json
from pathlib import Path

import pytest

import relfit as rf

ARRHENIUS = {"ea": "coef.arrhenius(temp_c)"}
MIXTURE = {
    "weight": "weak.weight",
    **{f"{name}{i}": f"{part}.{name}" for i, part in ((1, "weak"), (2, "strong")) for name in ("shape", "scale")},
}
SHARED = rf.Frailty(rf.Weibull(), by="group")
MODELS = {
    "weibull": (rf.Weibull(), {}),
    "lognormal": (rf.Lognormal(), {}),
    "lfp_weibull": (rf.LimitedFailure(rf.Weibull()), {}),
    "weibull_mixture_2": (rf.Mixture(weak=rf.Weibull(), strong=rf.Weibull()), MIXTURE),
    "gamma_frailty_weibull": (rf.Frailty(rf.Weibull()), {}),
    "arrhenius_weibull": (rf.Regression(rf.Weibull(), "arrhenius(temp_c)"), ARRHENIUS),
    "arrhenius_lognormal": (rf.Regression(rf.Lognormal(), "arrhenius(temp_c)"), {**ARRHENIUS, "b0": "mu"}),
    "shared_gamma_frailty_weibull": (SHARED, {"coef": "coef.female"}),
}
FITS = json.loads((Path(__file__).parents[1] / "reference" / "fits.json").read_text())


def fitted(published, name):
    case = next(case for case in FITS if case["id"] == name)
    model = rf.Regression(SHARED, "female", link="ph") if name.endswith("female") else MODELS[case["model"]][0]
    return rf.fit(model, rf.read_lifetimes(published / case["data"])), case


@pytest.mark.parametrize("name", [case["id"] for case in FITS if case["model"] in MODELS])
def test_maximum_and_standard_errors(published, name):
    fit, case = fitted(published, name)
    assert fit.loglik == pytest.approx(case["loglik"], abs=0.005)
    names = {"theta": "frailty.variance", **MODELS[case["model"]][1]}
    if name == "circuit_packs.weibull_mixture_2":
        # The reference orders by median, which calls the wear-out "weak".
        names = {
            key: value.replace("weak", "x").replace("strong", "weak").replace("x", "strong")
            for key, value in names.items()
        }
    errors = dict(fit.standard_errors)
    if name == "device_a.arrhenius_weibull":
        errors["b0"] = errors["scale"] / fit.params["scale"]
    for key, expected in case["se"].items():
        assert errors[names.get(key, key)] == (expected and pytest.approx(expected, rel=0.02))
    assert ("boundary" in {found.code for found in fit.diagnostics}) == bool(case["at_bound"])


def test_rival_maxima_are_named_and_a_spike_is_flagged(published):
    fit, case = fitted(published, "device_g.weibull_mixture_2")
    assert {"rival", "spike"} <= {found.code for found in fit.diagnostics}
    assert fit.rivals[0]["loglik"] == pytest.approx(case["other_maxima"][0]["loglik"], abs=0.005)


def test_frailty_on_the_circuits_runs_off_to_a_pareto_law(published):
    with pytest.raises(rf.FitError, match="'shape' runs off"):
        rf.fit(rf.Frailty(rf.Weibull()), rf.read_lifetimes(published / "lfp_circuits.csv"))
