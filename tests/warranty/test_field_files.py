"""Published field data, from the file to a reserve."""

import numpy as np
import pandas as pd
import pytest

import relfit as rf
from relfit.warranty import FreeRepair, FreeReplacement, Rebate, ReportingDelay, backtest, forecast


def codes(result):
    return {found.code for found in result.diagnostics}


def test_appliances(published):
    data = rf.read_lifetimes(published / "appliance_b_field.csv", time_unit="days")
    fit = rf.fit(rf.Weibull(), data)
    refunds, replacements = (forecast(fit, kind(730, 120), period=30) for kind in (Rebate, FreeReplacement))
    ages, count = data.lower[~data.failed], data.count[~data.failed]
    exact = np.mean((1 - fit.draws.survival(np.maximum(730 - ages, 0), age=ages)) @ count)
    assert refunds.reserve().expected_claims == pytest.approx(exact, rel=1e-3)
    assert exact < replacements.reserve().expected_claims < exact / fit.draws.survival(730).min()
    assert replacements.reserve(0.95).cost > replacements.reserve(0.5).cost
    assert "units_left_out" in codes(replacements)


def test_door_locks(published):
    data = rf.read_repairs(published / "door_lock_claims.csv", time_unit="days")
    fit = rf.fit(rf.Repairable(rf.Weibull()), data)
    made = forecast(fit, FreeRepair(365, "observed"), period=30)
    costs = pd.read_csv(published / "door_lock_claims.csv")["cost"].dropna()
    life = fit.draws.base
    exact = np.mean((life.cumulative_hazard([365]) - life.cumulative_hazard(data.end)) @ data.count)
    assert made.units == 13_201
    assert made.reserve().expected_claims == pytest.approx(exact)
    assert made.reserve().expected_cost == pytest.approx(exact * costs.mean(), rel=0.02)
    assert made.reserve().parameter_share > 0.9
    assert "extrapolation" in codes(made)
    times = pd.read_csv(published / "door_lock_claims.csv").pivot_table("time", "unit", "event")
    recent = (times["failure"] > times["end"] - 30).sum()
    assert backtest(rf.Repairable(rf.Weibull()), data, periods=1, period=30).actual == recent


@pytest.mark.slow
def test_vehicles_with_their_reporting_delays(published):
    frame = pd.read_csv(published / "vehicle_field_illustrative.csv", parse_dates=["repair_date", "report_date"])
    frame["delay"] = (frame["report_date"] - frame["repair_date"]).dt.days
    data = rf.read_lifetimes(frame[["time", "status", "delay"]], time_unit="days")
    plain = rf.fit(rf.Weibull(), rf.read_lifetimes(published / "vehicle_field_illustrative.csv", time_unit="days"))
    joint = rf.fit(ReportingDelay(rf.Weibull(), delay=rf.Lognormal()), data)
    without, reserve = (forecast(fit, Rebate(1095, 300), period=30).reserve() for fit in (plain, joint))
    assert without.unreported_claims == 0 < reserve.unreported_claims
    assert without.cost < reserve.cost
