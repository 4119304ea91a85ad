"""The reference cases, and their inputs as the package's own objects."""

import json
import math
from pathlib import Path

import numpy as np
import pytest

import relfit as rf

CASES = {case["id"]: case for case in json.loads((Path(__file__).parents[1] / "reference/warranty.json").read_text())}


def expected(name):
    case = CASES[name]
    values = case["expected"]
    return pytest.approx(np.array(values), rel=case.get("rtol", 0), abs=case.get("atol", 0))


def law(given):
    age = rf.Weibull(shape=given["beta1"], scale=given["alpha1"])
    usage = rf.Weibull(shape=given["beta2"], scale=given["alpha2"])
    if given["family"] == "gumbel_barnett":
        return rf.usage.GumbelBarnett(age=age, usage=usage, dependence=given["dep"])
    return rf.usage.GumbelHougaard(age=age, usage=usage, dependence=1 - given["dep"])


def rate_model(given):
    return rf.usage.UsageRate(
        rf.Weibull(shape=given["shape"], scale=given["scale"]),
        exponent=given["kappa"],
        median_rate=math.exp(given["mu"]),
        rate_sigma=given["sigma"],
        reference=1,
    )


def claims(units, cover):
    rows = [
        (i, *point, point[1] is not None, unit.get("count", 1))
        for i, unit in enumerate(units)
        for point in [*unit["claims"], (unit["end"], None)]
    ]
    unit, time, usage, failed, count = zip(*rows, strict=True)
    return rf.UsageClaims(time, usage, failed, unit=unit, count=count, cover=cover)
