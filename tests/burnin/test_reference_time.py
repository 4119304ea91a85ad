"""Every reference case on how long to burn in."""

import math

import numpy as np
import pytest
from scipy import optimize

import relfit as rf
from relfit import burnin
from tests.burnin.laws import cases, from_hazard, law, merged

pytestmark = pytest.mark.filterwarnings("ignore::relfit.RelfitWarning")


def variants():
    for case in cases("burnin-time"):
        inputs, expected = case["inputs"], case["expected"]
        pairs = zip(inputs["variants"], expected, strict=True) if "variants" in inputs else [({}, expected)]
        for i, (changes, own) in enumerate(pairs):
            yield pytest.param(inputs | changes, own, case, id=f"{case['id']}-{i}")


def income(rho):
    a = rho["a"]
    return {"linear": a, "sqrt": lambda t: np.sqrt(a * t + 1) - 1, "quadratic": lambda t: a * t + rho["q"] * t**2}[
        rho["kind"]
    ]


def objective(x):
    horizon = x.get("horizon", math.inf)
    if "rho" in x:
        options = {"risk_aversion": x.get("gamma", 0), "units": x.get("n", 1)}
        return burnin.Reward(income(x["rho"]), -x["k_field"], relative=x["criterion"] == "reward_gain", **options)
    return {
        "mrl": lambda: burnin.MeanLife(horizon),
        "mission": lambda: burnin.MissionSuccess(x.get("tau") or law(x["mission_time"])),
        "renewals": lambda: burnin.Replacements(x["tau"]),
        "mission_loss": lambda: burnin.MissionCost(x["tau"], failure=x["C"], reward=x["K"]),
        "mission_cost": lambda: burnin.MissionCost(x["tau"], failure=x["C"], reward=x["K"]),
        "life_cost": lambda: burnin.LifeCost(x["K"], horizon),
        "age_rate": lambda: burnin.CostRate(failure=x["cf"], planned=x.get("ca")),
        "block_rate": lambda: burnin.CostRate(repair=x["cm"], planned=x["cr"]),
        "general_rate": lambda: burnin.CostRate(failure=x["cf"], repair=x["cm"], planned=x["ca"]),
        "availability": lambda: burnin.Availability(failure=x["eta2"], repair=x["eta1"], planned=x.get("eta3")),
    }[x["criterion"]]()


def chamber(spec):
    if spec["kind"] == "additive":
        return burnin.Chamber(extra=law(spec["extra"]))
    return burnin.Chamber(**{"factor" if spec["kind"] == "time_scale" else "hazard_ratio": spec["factor"]})


def plan_for(x, life, **changes):
    scrap = x.get("cs", x.get("c1", -x.get("k", 0)))
    options = {
        "costs": burnin.Costs(per_time=x.get("c0", -x.get("c", 0)), scrap=scrap, repair=x.get("csm", 0)),
        "time": x["b"] if "b" in x else (0, x["b_max"]),
        "max_failures": 0 if x.get("procedure", "A") == "A" else math.inf,
        "replacement_age": (0, x["T_max"]) if "T_max" in x else x.get("T"),
        "catastrophic": f"part{x['catastrophic']}" if "catastrophic" in x else x.get("p"),
        "chamber": chamber(x["acceleration"]) if "acceleration" in x else None,
        "per": "started" if x["criterion"] == "mission_loss" else None,
    }
    return burnin.optimize(life, objective(x), **options | changes)


def field_age_bound(x, life):
    """The chamber time that leaves as many survivors as the field does at the change point."""
    total = life.cumulative_hazard(x["t1"])

    def excess(time):
        plan = burnin.optimize(life, burnin.MissionSuccess(1), time=time, chamber=chamber(x["acceleration"]))
        return -math.log(plan.pass_rate) - total

    return {"H_t1": total, "bound": optimize.brentq(excess, 0.1, 0.9, xtol=1e-9)}


def results(x, wanted, case):
    specs = [draw["lifetime"] for draw in x["posterior"]] if "posterior" in x else [x["lifetime"]]
    weights = [draw["weight"] for draw in x["posterior"]] if "posterior" in x else None
    life = law(merged(specs) if weights else specs[0])
    if "t1" in x:
        return field_age_bound(x, life)
    if "criterion" not in x:
        return {"mean": life.mean_residual_life(), "S": life.survival(x["t"])}
    if "MINIMISES" in case["quantity"]:
        worst = optimize.minimize_scalar(
            lambda b: plan_for(x, life, time=b).value, bounds=(0.01, 0.3), options={"xatol": 1e-6}
        )
        return {"b": worst.x, "value": worst.fun}
    # Two variants show a wrong method for contrast: draws, or classes, taken as one plain population.
    if x.get("aggregate") == "pooled":
        names = [f"draw{i}" for i in range(len(specs))]
        life = rf.Mixture(
            **dict(zip(names, map(law, specs), strict=True)), weights=dict(zip(names, weights, strict=True))
        )
        weights = None
    if x.get("repair") == "population":
        life = from_hazard(life.cumulative_hazard, life.hazard)
    plan = plan_for(x, life, weights=weights)
    found = {
        "b": plan.time,
        "T": plan.replacement_age,
        "value": plan.value,
        "evpi": plan.evpi,
        "value_at_0": plan.baseline,
    }
    if "value_at_inf" in wanted:
        found["value_at_inf"] = plan.curve.set_index("time").loc[math.inf, "estimate"]
    if "b_plugin" in wanted:
        at_mean = plan_for(x, law(merged(specs, lambda values: float(np.dot(values, weights)))))
        own = [plan_for(x, law(spec)).time for spec in specs]
        found |= {
            "b_plugin": at_mean.time,
            "T_plugin": at_mean.replacement_age,
            "b_mean_of_optima": np.dot(own, weights),
        }
    return found


@pytest.mark.parametrize(("inputs", "expected", "case"), list(variants()))
def test_reference_case(inputs, expected, case):
    found = results(inputs, expected, case)
    wanted = {name: float(value) for name, value in expected.items()}
    assert {name: found[name] for name in wanted} == pytest.approx(wanted, rel=case["rtol"], abs=0)
