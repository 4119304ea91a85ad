"""The lifetimes of the reference cases, some of them as a user would define them."""

import json
from pathlib import Path

import numpy as np

import relfit as rf

NAMES = {name: getattr(np, name) for name in ("sqrt", "exp", "maximum", "where")}


def cases(name):
    return json.loads((Path(__file__).parents[1] / "reference" / f"{name}.json").read_text(encoding="utf-8"))


def formula(text, *variables):
    return eval(f"lambda {', '.join(variables)}: {text}", dict(NAMES))


def from_hazard(cumulative, hazard):
    class Written(rf.Lifetime):
        def _cumulative_hazard(self, age):
            return cumulative(age)

        def _log_hazard(self, age):
            return np.log(hazard(age))

    return Written()


def piecewise(segments):
    """A hazard made of straight lines, each given by its start, its level there and its slope."""
    starts, levels, slopes = np.array(segments, float).T
    widths = np.diff(starts)
    totals = np.r_[0, np.cumsum(levels[:-1] * widths + slopes[:-1] * widths**2 / 2)]

    def locate(age):
        i = np.searchsorted(starts, age, side="right") - 1
        return i, age - starts[i]

    def cumulative(age):
        i, x = locate(age)
        return totals[i] + x * (levels[i] + slopes[i] * x / 2)

    def hazard(age):
        i, x = locate(age)
        return levels[i] + slopes[i] * x

    return from_hazard(cumulative, hazard)


def law(spec):
    if "H" in spec:
        return from_hazard(formula(spec["H"], "x"), formula(spec.get("h", "None"), "x"))
    family = spec["family"]
    if family == "piecewise_linear_hazard":
        return piecewise(spec["segments"])
    if family == "gamma":
        return rf.Gamma(shape=spec["shape"], scale=1 / spec["rate"])
    if family == "gamma_frailty":
        return rf.Frailty(law(spec["baseline"]), law=rf.frailty.Gamma(variance=spec["variance"]))
    if family in ("mixture", "series"):
        parts = {f"part{i}": law(part) for i, part in enumerate(spec["components"])}
        if family == "series":
            return rf.CompetingRisks(**parts)
        return rf.Mixture(**parts, weights={"part0": spec["weights"][0]})
    kind = {"weibull": rf.Weibull, "exponential": rf.Exponential}[family]
    return kind(**{name: value for name, value in spec.items() if name != "family"})


def merged(specs, combine=np.array):
    """One specification from several alike, with each number replaced by ``combine`` of its values."""
    first = specs[0]
    if isinstance(first, dict):
        return {key: merged([spec[key] for spec in specs], combine) for key in first}
    if isinstance(first, list):
        return [merged(list(items), combine) for items in zip(*specs, strict=True)]
    return first if isinstance(first, str) else combine(specs)
