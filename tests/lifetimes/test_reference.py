"""The reference cases of lifetime models, through the public API."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import relfit as rf

REFERENCE = Path(__file__).parents[1] / "reference"
CASES = json.loads((REFERENCE / "lifetimes.json").read_text())
FAMILIES = {
    "exponential": rf.Exponential,
    "weibull": rf.Weibull,
    "lognormal": rf.Lognormal,
    "gamma": rf.Gamma,
    "loglogistic": rf.LogLogistic,
    "gompertz": rf.Gompertz,
    "makeham": rf.Makeham,
    "hjorth": rf.Hjorth,
    "exponentiated_weibull": rf.ExponentiatedWeibull,
    "modified_weibull": rf.ModifiedWeibull,
    "wiener_passage": rf.WienerPassage,
    "linear_passage": rf.LinearPassage,
}


def law_of(spec):
    if spec["law"] == "positive_stable":
        return rf.frailty.PositiveStable(alpha=spec["alpha"])
    if spec["law"] == "lognormal":
        return rf.frailty.Lognormal(variance=np.expm1(spec["sigma"] ** 2))
    return {"gamma": rf.frailty.Gamma, "inverse_gaussian": rf.frailty.InverseGaussian}[spec["law"]](
        variance=spec["theta"]
    )


def model_of(spec):
    parts = {f"c{i}": model_of(part) for i, part in enumerate(spec.get("components", []))}
    match spec["family"]:
        case "mixture":
            return rf.Mixture(weights=dict(zip(parts, spec["weights"], strict=True)), **parts)
        case "competing":
            return rf.CompetingRisks(**parts)
        case "limited_failure":
            return rf.LimitedFailure(model_of(spec["base"]), p=spec["p"])
        case "frailty" if spec["action"] == "additive":
            return rf.AdditiveFrailty(model_of(spec["base"]), law=law_of(spec["frailty"]), mean_rate=1)
        case "frailty":
            kind = rf.Frailty if spec["action"] == "multiplicative" else rf.AcceleratedFrailty
            return kind(model_of(spec["base"]), law=law_of(spec["frailty"]))
    return FAMILIES[spec["family"]](**{k.replace("v0", "reserve"): v for k, v in spec.items() if k != "family"})


def data_of(rows, **columns):
    return rf.Lifetimes(
        lower=[row["lower"] for row in rows],
        upper=[np.inf if row["upper"] is None else row["upper"] for row in rows],
        count=[row.get("count", 1) for row in rows],
        entry=[row.get("entry", 0) for row in rows],
        cause=[f"c{row['cause']}" if "cause" in row else None for row in rows],
        columns=columns or None,
    )


def log_likelihood(inputs):
    if "lots" in inputs:
        law, lots = law_of(inputs["frailty"]), inputs["lots"]
        model = rf.Frailty(model_of(inputs["base"]), law=law, by="lot", truncation=inputs["truncation"])
        return rf.loglik(
            model, data_of([row for lot in lots for row in lot], lot=[i for i, lot in enumerate(lots) for _ in lot])
        )
    if "beta" not in inputs:
        return rf.loglik(model_of(inputs["model"]), data_of(inputs["rows"]))
    # The cases let a positive coefficient shorten life under both links; relfit follows R.
    sign = -1 if inputs["link"] == "aft" else 1
    coef = dict(zip(["x", "y"], sign * np.array(inputs["beta"]), strict=True))
    model = rf.Regression(model_of(inputs["model"]), "x + y", link=inputs["link"], coef=coef)
    return rf.loglik(
        model, data_of(inputs["rows"], **pd.DataFrame([row["x"] for row in inputs["rows"]], columns=["x", "y"]))
    )


def estimates(*tables):
    return np.concatenate([table["estimate"] for table in tables])


def answer(quantity, inputs):
    if quantity == "log-likelihood":
        return log_likelihood(inputs)
    if "first" in inputs:
        orders = rf.lifetimes.stochastic_orders(model_of(inputs["first"]), model_of(inputs["second"]), window=(1, 1e4))
        return orders.table.loc["survival", "crossing"]
    if "population" in inputs:
        return estimates(
            rf.frailty.implied_baseline(model_of(inputs["population"]), law_of(inputs["frailty"]), inputs["t"])
        )
    model, age = model_of(inputs["model"]), inputs.get("t")
    return {
        "[log survival": lambda: [-model.cumulative_hazard(age), model.hazard(age)],
        "hazard at t": lambda: model.hazard(age),
        "mean residual life at t": lambda: model.mean_residual_life(age),
        "turning points of the hazard in window": lambda: estimates(
            rf.lifetimes.hazard_shape(model, window=inputs["window"]).change_points
        ),
        "[E(Z|T>t)": lambda: estimates(rf.frailty.among_survivors(model, age), rf.lifetimes.ageing_rate(model, age)),
        "[share of first component among survivors": lambda: [
            *estimates(rf.lifetimes.class_probability(model, age).loc["c0"]),
            model.hazard(age),
            *estimates(rf.lifetimes.hazard_variance(model, age)),
        ],
    }[quantity.split(",")[0]]()


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["id"])
def test_reference_case(case):
    assert answer(case["quantity"], case["inputs"]) == pytest.approx(case["expected"], rel=case["rtol"], abs=0)
