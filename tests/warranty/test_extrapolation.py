"""A fleet's forecast warns of extrapolation only if ages beyond the data matter to it."""

import numpy as np
import pytest

import relfit as rf

LIFE = rf.Weibull(shape=1.5, scale=200)


def warns(result):
    return "extrapolation" in [found.code for found in result.diagnostics]


@pytest.mark.parametrize(("periods", "expected"), [(6, False), (9, True)])
def test_units_that_began_together_may_be_forecast_for_a_fifth_of_their_age(periods, expected):
    fit = rf.fit(rf.Weibull(), rf.simulate(LIFE, 2000, end=36, seed=0))
    assert warns(rf.forecast(fit, periods=periods)) == expected
    repairs = rf.fit(rf.Repairable(rf.Weibull()), rf.simulate(rf.Repairable(LIFE), 300, end=36, seed=0))
    assert warns(rf.repair.forecast(repairs, periods, simulations=20)) == expected


@pytest.mark.parametrize(("length", "expected"), [(14, False), (36, True)])
def test_a_reserve_warns_if_much_of_the_cover_lies_beyond_the_data(length, expected):
    fit = rf.fit(rf.Weibull(), rf.simulate(LIFE, 6000, end=np.resize(np.arange(1.0, 13), 6000), seed=0))
    assert warns(rf.warranty.forecast(fit, rf.warranty.Rebate(length, price=1), periods=1)) == expected
