"""Costs, forecasts and reserves under shelf time and retirement, against a plain simulation of the units."""

import numpy as np
import pandas as pd
import pytest

import relfit as rf
from relfit.core.fleet import Fleet, Upkeep
from relfit.core.multiplier import HazardMultiplier
from relfit.warranty import FreeRepair, FreeReplacement, ProRata, Rebate
from relfit.warranty.choice import source_for

SHAPE, SCALE, COVER, SIZE = 0.8, 30.0, 12.0, 400_000
COUNT = 10_000
LIFE = rf.Weibull(shape=SHAPE, scale=SCALE)
LAWS = {"shelf": rf.Exponential(rate=1 / 3), "retirement": rf.Weibull(shape=2, scale=15)}
MODEL = rf.InService(LIFE, **LAWS)
POLICIES = {
    "rebate": Rebate(COVER, price=1),
    "pro rata": ProRata(COVER, price=1),
    "repair": FreeRepair(COVER, cost=1),
    "replacement": FreeReplacement(COVER, cost=1),
}


def claims_of_units(policy):
    """The time from shipment to each unit's claims (inf for none), and what each pays."""
    rng = np.random.default_rng(0)
    waited, in_use = rng.exponential(3, (SIZE, 1)), np.minimum(15 * rng.weibull(2, (SIZE, 1)), COVER)
    noise = rng.exponential(size=(SIZE, 6 if policy in ("repair", "replacement") else 1))
    ages = SCALE * (
        noise.cumsum(axis=1) ** (1 / SHAPE) if policy == "repair" else (noise ** (1 / SHAPE)).cumsum(axis=1)
    )
    paid = np.where(ages <= in_use, 1 - ages / COVER if policy == "pro rata" else 1.0, 0.0)
    return np.where(ages <= in_use, waited + ages, np.inf), paid


@pytest.mark.parametrize("policy", POLICIES)
def test_a_new_unit_costs_what_simulated_ones_do(policy):
    cost = rf.warranty.cost(MODEL, POLICIES[policy]).mean
    assert cost == pytest.approx(claims_of_units(policy)[1].sum(axis=1).mean(), rel=0.01)


def test_the_shelf_does_not_change_the_price():
    policy = FreeReplacement(COVER, cost=1)
    shelved = rf.warranty.cost(rf.InService(LIFE, shelf=LAWS["shelf"]), policy, discount=0.05)
    assert shelved.mean == pytest.approx(rf.warranty.cost(LIFE, policy, discount=0.05).mean, rel=1e-12)


def test_a_refund_with_retirement_matches_its_reference_value():
    model = rf.InService(rf.Exponential(rate=1 / 400), retirement=rf.Weibull(shape=2, scale=30))
    assert rf.warranty.cost(model, Rebate(36, price=1)).mean == pytest.approx(0.0584137, abs=5e-8)


@pytest.mark.parametrize(
    ("policy", "age"),
    [
        ("rebate", 13),
        ("pro rata", 4),
        ("replacement", 8),
        pytest.param("rebate", -1, marks=pytest.mark.slow),
        pytest.param("repair", 4, marks=pytest.mark.slow),
    ],
)
def test_silent_units_claim_until_their_own_cover_ends(policy, age):
    """At 13 months from shipment, a cover of 12 from the sale still holds for most."""
    when, paid = claims_of_units(policy)
    silent = when[:, 0] > age
    edges = np.r_[age + np.arange(0, 7, 2), 1e9]
    expected = np.histogram(when[silent], edges, weights=paid[silent])[0] / silent.sum()
    errors = np.sqrt(expected / silent.sum())
    forecast = rf.warranty.forecast(MODEL, POLICIES[policy], fleet={"age": age, "count": COUNT}, periods=3, period=2)
    assert (np.abs(forecast.table["cost"] / COUNT - expected[:3]) < 4 * errors[:3] + 0.01 * expected[:3]).all()
    if age > 0:
        assert forecast.reserve().expected_cost / COUNT == pytest.approx(
            expected.sum(), abs=4 * np.hypot.reduce(errors)
        )


@pytest.mark.slow
def test_a_claim_shows_that_the_unit_was_sold_and_in_use():
    when, paid = claims_of_units("replacement")
    alike = (np.abs(when[:, 0] - 3) < 0.5) & (when[:, 1] > 8)
    fleet = {"age": 8, "count": COUNT, "last_claim": 3}
    reserve = rf.warranty.forecast(MODEL, POLICIES["replacement"], fleet=fleet, periods=1).reserve()
    further = paid[alike, 1:].sum(axis=1)
    assert reserve.expected_cost / COUNT == pytest.approx(further.mean(), abs=4 * further.std() / np.sqrt(alike.sum()))


def test_a_forecast_of_failures_follows_the_claims_curve():
    model = rf.InService(LIFE, **LAWS, length=COVER)
    forecast = rf.forecast(model, fleet={"age": 10, "count": COUNT}, periods=6)
    first = claims_of_units("rebate")[0][:, 0]
    assert forecast.total["failures"] / COUNT == pytest.approx(np.mean(first[first > 10] <= 16), rel=0.025)


@pytest.mark.slow
def test_late_reports_add_the_claims_that_are_on_their_way():
    when = claims_of_units("rebate")[0][:, 0] + np.random.default_rng(1).exponential(1, SIZE)
    model = rf.warranty.ReportingDelay(MODEL, delay=rf.Exponential(rate=1))
    forecast = rf.warranty.forecast(model, POLICIES["rebate"], fleet={"age": 6, "count": COUNT}, periods=2)
    assert forecast.total["claims"] / COUNT == pytest.approx(np.mean(when[when > 6] <= 8), rel=0.04)


@pytest.mark.slow
def test_with_a_season_and_a_delay_it_matches_the_reference_value():
    """A calendar's season is random, so this fixed one is put on the state directly."""
    laws = {"shelf": rf.Exponential(rate=1 / 2), "retirement": rf.Weibull(shape=2, scale=30)}
    model = rf.warranty.ReportingDelay(rf.InService(rf.Exponential(rate=1 / 400), **laws), delay=rf.Exponential(rate=1))
    edges, policy = np.arange(0, 12.1, 0.25), Rebate(36, price=1)
    season = 1 + 0.5 * np.cos(2 * np.pi * (3.5 + edges + 0.125 - 6.5) / 12)
    state = model._condition(Fleet.of(0.0, 1e12, upkeep=Upkeep(replaces=True)))
    source = source_for(state.under(HazardMultiplier(edges, season[None])), policy, policy._cover(12))
    with np.errstate(all="ignore"):
        outcome = source.outcome(np.array([0, 12, np.inf]), 0.0, 200, np.random.default_rng(0), effort=0.4)
    assert outcome.claims[0, 0] / 1e12 == pytest.approx(0.0210011, rel=0.004)


@pytest.mark.parametrize("calendar", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_a_fitted_chart_gives_a_reserve_that_holds_the_claims_to_come(calendar):
    when, shipped = claims_of_units("rebate")[0][:36_000, 0].reshape(18, -1), np.arange(18)
    returns = np.array([np.histogram(own, np.arange(19))[0] for own in when], float)
    chart = pd.DataFrame(np.where(shipped[:, None] + shipped < 18, returns, np.nan)).assign(shipped=2000)
    model = rf.InService(rf.Weibull(), **LAWS, length=COVER)
    fit = rf.fit(rf.Calendar(model) if calendar else model, rf.read_nevada(chart, ship_time="start"))
    assert rf.warranty.cost(fit, POLICIES["rebate"]).mean == pytest.approx(np.isfinite(when).mean(), rel=0.05)
    forecast = rf.warranty.forecast(fit, POLICIES["rebate"], periods=3)
    to_come = np.isfinite(when).sum() - np.nansum(chart.iloc[:, :18].to_numpy())
    assert forecast.reserve(0.001).claims < to_come < forecast.reserve(0.999).claims
    assert forecast.reserve(0.999).claims < (2 if calendar else 1.25) * to_come


def test_burn_in_and_maintenance_go_by_the_life_in_use():
    plans = [rf.burnin.optimize(model, rf.burnin.MissionSuccess(5), time=2.0) for model in (MODEL, LIFE)]
    assert plans[0].value == plans[1].value
    worn, policy = rf.Weibull(shape=3, scale=10), rf.maintenance.AgeReplacement(planned=1, failure=5)
    assert rf.maintenance.optimize(rf.InService(worn, **LAWS), policy).interval == pytest.approx(5.03, abs=0.01)


def test_a_wrapper_outside_it_cannot_start_the_cover_at_the_sale():
    with pytest.raises(rf.ModelError, match="outermost"):
        rf.warranty.cost(rf.Proportional(MODEL, ratio=2), POLICIES["rebate"])
