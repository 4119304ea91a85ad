"""Covers that must be simulated, on shock models whose formulas are integrals."""

import numpy as np
import pytest
from scipy import stats

import relfit as rf
from relfit.warranty import FreeRepair, cost, forecast

pytestmark = pytest.mark.filterwarnings("ignore::relfit.RelfitWarning")


def up_to_two(mean):
    return 2 - (2 + mean) * np.exp(-mean)


def test_a_cap_on_repairs_of_an_ageing_unit():
    model = rf.shocks.Extreme(rate=0.5, p=0.05, ageing=0.01)
    mean = 0.5 * (12 - 0.95 * (1 - np.exp(-0.12)) / 0.01)
    assert cost(model, FreeRepair(12, 1, max_claims=2)).claims == pytest.approx(up_to_two(mean), rel=0.003)


@pytest.mark.parametrize("background", [0, 0.02])
def test_a_cap_on_repairs_of_susceptible_units_with_a_record(background):
    model = rf.shocks.Susceptible(rate=0.5, p=0.2, dispersion=0.2)
    if background:
        model = rf.CompetingRisks(shock=model, other=rf.Exponential(rate=background))
    rate = 0.5 * stats.beta(1, 4).ppf((np.arange(20_000) + 0.5) / 20_000) + background
    exact = np.average(up_to_two(8 * rate), weights=rate * np.exp(-4 * rate))
    made = forecast(model, FreeRepair(12, 1, max_claims=3), fleet={"age": 4, "count": 50, "claims": 1}, periods=1)
    assert made.reserve().expected_claims == pytest.approx(50 * exact, rel=0.005)
