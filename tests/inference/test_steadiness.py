"""A steady model says when the data vary by period or cohort, and is quiet when they do not."""

import numpy as np
import pandas as pd
import pytest

import relfit as rf
from benchmarks.steadiness import fleet
from relfit.inference.checking import quick_check


def made(change, form, failures=2000, seed=0):
    return fleet(change, failures, np.random.default_rng(seed), form)


def warnings_of(result, code="unsteady"):
    return [found for found in result.diagnostics if found.code == code]


@pytest.mark.parametrize("form", ["chart", "dates"])
@pytest.mark.parametrize("change", ["season of 50%", "step of 50%", "trend of 4% a month"])
def test_a_changing_rate_is_warned_of_with_its_remedy(change, form):
    with pytest.warns(rf.RelfitWarning, match=r"beyond chance.*rf\.Calendar"):
        assert len(warnings_of(rf.fit(rf.Weibull(), made(change, form)))) == 1


@pytest.mark.parametrize(("form", "name"), [("chart", "cohort 9 had"), ("dates", "service in 2022-09 had")])
def test_a_bad_lot_is_named(form, name):
    (found,) = warnings_of(rf.fit(rf.Weibull(), made("one lot three times as bad", form)))
    assert "varies by cohort" in found
    assert name in found


@pytest.mark.parametrize("change", ["steady", pytest.param("steady, wrong family", marks=pytest.mark.slow)])
def test_steady_fleets_are_rarely_warned_of(change):
    """At a rate of 1%, three of twelve would come once in 5,000 runs."""
    fits = [rf.fit(rf.Weibull(), made(change, ["chart", "dates"][seed % 2], 1000, seed)) for seed in range(12)]
    assert sum(len(warnings_of(fit)) for fit in fits) < 3


def test_the_remedy_silences_it_and_a_comparison_says_it_once():
    data = made("season of 50%", "chart")
    assert warnings_of(rf.fit(rf.Calendar(rf.Weibull()), data)) == []
    assert len(warnings_of(rf.compare({"weibull": rf.Weibull(), "gamma": rf.Gamma()}, data))) == 1


def test_a_posterior_says_so_too():
    assert warnings_of(rf.sample(rf.Weibull(), made("season of 50%", "dates"), sampler="metropolis", draws=100, seed=0))


def test_repairs_of_a_fleet_that_began_together():
    rng, days = np.random.default_rng(0), pd.date_range("2020-01-02", "2022-12-31")
    counts = rng.poisson(1 + 0.5 * np.cos(2 * np.pi * np.arange(len(days)) / 365.25))
    log = pd.DataFrame({"unit": rng.integers(200, size=counts.sum()), "date": days.repeat(counts)}).drop_duplicates()
    units = pd.DataFrame({"unit": range(200), "installed": pd.Timestamp("2020-01-01")})
    data = rf.read_repairs(log, units=units, cutoff="2022-12-31", time_unit="months")
    assert warnings_of(rf.fit(rf.Repairable(rf.Weibull()), data))


def test_a_check_sees_a_season():
    checked = rf.check(rf.fit(rf.Weibull(), made("season of 50%", "chart")), replicates=50, seed=0)
    row = checked.table.set_index("statistic").loc["variation by season"]
    assert row["observed"] > row["upper"]
    assert row["p_value"] < 1e-6
    assert any("rf.Calendar" in found for found in warnings_of(checked, "misfit"))


def test_a_very_large_fleet_is_checked_on_a_sample():
    data = rf.Lifetimes(lower=[0, 1, 2, 3], upper=[1, 2, 3, np.inf], count=[9e4, 1e4, 9e4, 2e7])
    (found,) = quick_check(rf.fit(rf.Weibull(), data), seed=0)
    assert "random sample of" in found


@pytest.mark.slow
def test_a_real_winter_peak_is_found(fleets):
    tables = fleets / "mains_cast_iron_failures.csv", fleets / "mains_cast_iron_units.csv"
    data = rf.read_repairs(tables[0], units=tables[1], cutoff="2022-12-31", time_unit="years")
    table = rf.check(rf.fit(rf.Repairable(rf.Weibull()), data), replicates=20, seed=0).table.set_index("statistic")
    assert table.loc["variation by season", "p_value"] < 1e-20
