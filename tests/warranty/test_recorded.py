"""Forecasts for units with readings or shock logs."""

import pytest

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


@pytest.mark.parametrize("shocks", [True, "shared"])
def test_a_specified_model_says_that_it_ignores_common_shocks(shocks):
    model = rf.degradation.ShockWear(shape=4, rate=8, shock_rate=0.2, jump_shape=14, p=0.15, threshold=8)
    fleet = rf.simulate(model, 4, readings=[2, 4], shocks=shocks, seed=1)
    made = rf.warranty.forecast(model, rf.warranty.Rebate(5, price=1), fleet=fleet, periods=1)
    assert [found.code for found in made.diagnostics].count("common_shocks") == (shocks == "shared")


def test_one_unit_left_out_is_spoken_of_in_the_singular():
    fleet = rf.Lifetimes(time=[2, 5], failed=[True, False])
    made = rf.warranty.forecast(rf.Exponential(rate=0.1), rf.warranty.FreeRepair(12, 1), fleet=fleet, periods=1)
    assert any("The unit that failed is left out" in found for found in made.diagnostics)
