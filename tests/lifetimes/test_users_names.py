"""Temperatures on other scales, and columns and causes with awkward names."""

import re

import numpy as np
import pytest

import relfit as rf

KELVIN = np.array([358.15, 398.15])
ENERGY = np.log(10) / (11604.518 * (1 / KELVIN[0] - 1 / KELVIN[1]))


def fitted(name, values, formula=None):
    data = rf.Lifetimes(time=[1000, 100], columns={name: values})
    return rf.fit(rf.Regression(rf.Exponential(), formula or f"arrhenius(`{name}`)"), data)


def energy_by_following(message, name, values):
    fit = fitted(name, values, re.search(r"[Ww]rite (arrhenius\(.*?\d\))\.(?: |$)", message)[1])
    assert "temperature_scale" not in [found.code for found in fit.diagnostics]
    return next(value for key, value in fit.params.items() if key.startswith("coef"))


@pytest.mark.parametrize(
    ("name", "values"),
    [("Temperature (K)", KELVIN), ("temp_k", KELVIN), ("TempK", KELVIN), ("Oven [°F]", [185, 257])],
)
def test_a_header_that_names_another_scale_is_refused_with_a_formula_that_works(name, values):
    with pytest.raises(rf.DataError, match="takes degrees Celsius") as refusal:
        fitted(name, values)
    assert energy_by_following(str(refusal.value), name, values) == pytest.approx(ENERGY, rel=1e-4)


@pytest.mark.parametrize("values", [KELVIN, [185, 257]])
def test_values_from_another_scale_are_questioned_with_a_formula_that_works(values):
    (warning,) = (found for found in fitted("oven", values).diagnostics if found.code == "temperature_scale")
    assert energy_by_following(warning, "oven", values) == pytest.approx(ENERGY, rel=1e-4)


@pytest.mark.parametrize(
    ("name", "values"), [("oven", [85, 125]), ("oven", [50, 95]), ("oven", [200, 250]), ("oven (C)", [300, 350])]
)
def test_celsius_is_not_questioned(name, values):
    assert "temperature_scale" not in [found.code for found in fitted(name, values).diagnostics]


def test_a_covariate_called_intercept():
    with pytest.raises(rf.ModelError, match=r"write I\(Intercept\)"):
        fitted("Intercept", [1, 2], "Intercept")
    assert fitted("Intercept", [1, 2], "I(Intercept)").params["coef.I(Intercept)"] == pytest.approx(-np.log(10), 1e-4)


def test_causes_may_hold_slashes_and_points(tmp_path):
    data = rf.Lifetimes(time=[10, 20, 70], cause=["Open/short", "Mech. wear", "Open/short"])
    fit = rf.fit(rf.CompetingRisks(**{"Open/short": rf.Exponential(), "Mech_ wear": rf.Exponential()}), data)
    rf.save(fit, tmp_path / "fit.nc")
    expected = {"Open/short.rate": 0.02, "Mech_ wear.rate": 0.01}
    assert rf.load(tmp_path / "fit.nc").params == pytest.approx(expected, rel=1e-4)
