"""What every lifetime in the table must do."""

import numpy as np
import pytest
from scipy import integrate, stats

import relfit as rf
from tests.models.table import CASES


def lifetime_of(case):
    model = case.truth
    if not isinstance(model, rf.Lifetime) or getattr(model, "threshold", 1) is None:
        return None
    names = {name for piece in model._walk() for name in piece._covariates()}
    return model._for_units(case.units).at(**case.units.iloc[0][sorted(names)]) if names else model


LIFETIMES = {repr(life): (case.name, life) for case in CASES if (life := lifetime_of(case)) is not None}
pytestmark = pytest.mark.parametrize("life", [pytest.param(life, id=name) for name, life in LIFETIMES.values()])


def spread_of_ages(life):
    """Ages at which early, middle and late shares of the units that ever fail have done so."""
    first, last = 1 - life.survival([0, np.inf])
    shares = first + (last - first) * np.array([0.02, 0.3, 0.6, 0.95])
    return shares, life.quantile(shares)


def test_quantile_inverts_survival(life):
    shares, ages = spread_of_ages(life)
    assert 1 - life.survival(ages) == pytest.approx(shares, rel=1e-7)


def test_hazard_is_the_slope_of_the_cumulative_hazard(life):
    _, ages = spread_of_ages(life)
    slope = (life.cumulative_hazard(ages * (1 + 1e-5)) - life.cumulative_hazard(ages * (1 - 1e-5))) / (2e-5 * ages)
    assert life.hazard(ages) == pytest.approx(slope, rel=1e-4)


@pytest.mark.many_cases
def test_simulated_units_follow_the_survival_curve(life):
    shares, ages = spread_of_ages(life)
    with np.errstate(all="ignore"):
        drawn = life._draw(np.random.default_rng(0), (20_000,))
    for share, age in zip(shares, ages, strict=True):
        assert stats.binomtest(int((drawn <= age).sum()), len(drawn), share).pvalue > 1e-5


@pytest.mark.many_cases
def test_residual_life_is_the_area_under_survival(life):
    _, (_, age, _, horizon) = spread_of_ages(life)
    further = np.linspace(0, horizon, 2049)
    area = integrate.simpson(life.survival(further, age=age), x=further)
    assert life.mean_residual_life(age, horizon=horizon) == pytest.approx(area, rel=1e-5)


def in_use(life):
    """Lives from shipment neither renew nor are burned in. tests/warranty/test_shelf_and_retirement.py has those."""
    return life.base if isinstance(life, rf.InService) else life


def has_usage(life):
    return any(isinstance(piece, rf.usage.UsageRate) for piece in life._walk())


@pytest.mark.many_cases
def test_free_replacement_costs_what_simulated_renewals_do(life):
    life = in_use(life)
    length, rng = float(spread_of_ages(life)[1][2]), np.random.default_rng(0)
    ages, claims = np.zeros((2, 3000))
    while (covered := ages <= length).any():
        with np.errstate(all="ignore"):
            ages[covered] += life._draw(rng, (covered.sum(),))
        claims += ages <= length
    excess = rf.warranty.cost(life, rf.warranty.FreeReplacement(length, cost=1)).mean - claims.mean()
    # An owner's rate of use passes to the replacement, so lives are not independent, and claims come in runs.
    assert excess > 0 if has_usage(life) else abs(excess) < 4 * stats.sem(claims)


@pytest.mark.many_cases
def test_burn_in_leaves_the_survivors(life):
    life = in_use(life)
    time, end = map(float, spread_of_ages(life)[1][1:3])
    mission = rf.burnin.MissionSuccess(end - time)
    if has_usage(life):
        with pytest.raises(rf.ModelError, match="best_length"):
            rf.burnin.optimize(life, mission, time=time)
    else:
        value = rf.burnin.optimize(life, mission, time=time).value
        assert value == pytest.approx(life.survival(end) / life.survival(time), rel=1e-5)
