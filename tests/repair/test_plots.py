import numpy as np
import pytest

import relfit as rf

r = rf.repair
TRUTH = rf.Repairable(rf.Weibull(shape=3, scale=10), repair=r.Kijima2(q=0.7), pm=r.Kijima2(q=0.3))


@pytest.fixture(scope="module")
def fit():
    data = rf.simulate(TRUTH, 80, end=np.linspace(15, 30, 80), pm=9, seed=0)
    return rf.fit(rf.Repairable(rf.Weibull(), repair=r.Kijima2(), pm=r.Kijima2()), data)


def line(ax, label):
    return next(line for line in ax.lines if line.get_label().startswith(label)).get_xydata()


def test_the_models_curve_is_the_mean_count(fit):
    ages, curve = line(rf.plot.mean_cumulative(fit), "Model").T
    assert np.interp(20, ages, curve) == pytest.approx(
        r.expected_failures(fit.point, 20, pm=9, seed=0)["estimate"].item(), rel=0.03
    )


def test_residuals_follow_the_diagonal(fit):
    residual, hazard = line(rf.plot.repair_residuals(fit), "Residuals").T
    assert np.interp(1, residual, hazard) == pytest.approx(1, abs=0.2)


def test_every_event_is_marked(fit):
    ax, frame = rf.plot.event_history(fit, units=100), fit.data.to_frame()
    assert [len(line(ax, label)) for label in ("Failure", "Service")] == [
        (frame["event"] == e).sum() for e in ("failure", "pm")
    ]


def test_the_intensity_drops_at_a_service(fit):
    ages, rate = line(rf.plot.intensity(fit, unit=1), "Intensity").T
    assert rate[ages > 9][0] < 0.2 * rate[ages <= 9][-1]


def test_a_rising_rate_sags():
    ax = rf.plot.trend(rf.Repairs(time=[55, 70, 82, 90, 95, 98], end=100))
    assert line(ax, "Data")[1] == pytest.approx([0.55, 1 / 6])


def test_a_plan_marks_its_best():
    plan = rf.maintenance.optimize(TRUTH, rf.maintenance.AgeReplacement(planned=1, failure=5))
    assert line(rf.plot.maintenance_curve(plan), "Best")[0] == pytest.approx([plan.interval, plan.value])


def test_a_unit_is_found_by_its_name_as_written():
    log = rf.Repairs(unit=["P01", "p01", "Pump_A"], time=[2, 5, 8], end=10)
    model = rf.Repairable(rf.Weibull(shape=2, scale=10), repair=r.Perfect())
    rates = [r.intensity(model, 9, unit=name, data=log)["estimate"].item() for name in ("P01", "p01", "pump a")]
    assert rates == pytest.approx([0.14, 0.08, 0.02])
    with pytest.raises(rf.ModelError, match="must name one"):
        r.intensity(model, 9, unit="P01.", data=log)
