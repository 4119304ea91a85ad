"""Forecasts for units with readings or shock logs."""

import numpy as np
import pytest
from scipy import special

import relfit as rf

pytestmark = pytest.mark.filterwarnings("ignore::relfit.RelfitWarning")
WEAR = rf.degradation.GammaProcess(shape=2, rate=4, threshold=10)
REBATE = rf.warranty.Rebate(24, price=1)


def test_readings_go_to_the_mode_that_explains_them():
    unit = rf.Degradation("a", [0, 12], [0, 8])
    shocked, plain = (
        rf.warranty.forecast(rf.CompetingRisks(shock=shock, wear=WEAR), REBATE, fleet=unit, periods=3)
        for shock in (rf.shocks.Extreme(rate=0.2, p=0.1), rf.Exponential(rate=0.02))
    )
    assert shocked.total["claims"] == pytest.approx(plain.total["claims"])
    assert "1 unit sold brings" in shocked.sentence


def test_each_unit_keeps_its_readings_when_a_large_fleet_is_sorted_by_age():
    ages = np.random.default_rng(0).uniform(1, 14, 100)
    units = rf.Degradation(np.arange(100).repeat(2), np.c_[0 * ages, ages].ravel(), np.c_[0 * ages, ages / 2].ravel())
    # A unit fails within cover if its wear from now on passes what is left of the threshold.
    chances = special.gammaincc(2 * (18 - ages), 4 * (10 - ages / 2))
    reserve = rf.warranty.forecast(WEAR, rf.warranty.Rebate(18, price=1), fleet=units, periods=1).reserve()
    assert reserve.expected_claims == pytest.approx(chances.sum())


def test_free_repair_of_logged_units_says_what_it_leaves_out():
    for model, said in (
        (rf.shocks.Extreme(rate=1, p=0.1), set()),
        (rf.shocks.Susceptible(rate=1, p=0.1, dispersion=0.2), {"approximation"}),
        (rf.shocks.Weakening(rate=1, p=0.1, retention=0.9), {"repeats_assumed"}),
    ):
        log = rf.simulate(model, 5, end=1, log="unit", seed=0)
        made = rf.warranty.forecast(model, rf.warranty.FreeRepair(3, 1), fleet=log, periods=1)
        assert {found.code for found in made.diagnostics} - {"units_left_out"} == said


def test_one_unit_left_out_is_spoken_of_in_the_singular():
    fleet = rf.Lifetimes(time=[2, 5], failed=[True, False])
    made = rf.warranty.forecast(rf.Exponential(rate=0.1), rf.warranty.FreeRepair(12, 1), fleet=fleet, periods=1)
    assert any("The unit that failed is left out" in found for found in made.diagnostics)
