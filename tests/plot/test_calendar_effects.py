import numpy as np
import pandas as pd
import pytest

import relfit as rf


def test_the_points_are_each_cohorts_rate_over_the_mean():
    lags, rates = np.arange(4), np.array([10, 10, 40, 10])
    chart = pd.DataFrame(np.where(lags[:, None] + lags < 4, rates[:, None], np.nan)).assign(shipped=1000)
    fit = rf.fit(rf.Exponential(), rf.read_nevada(chart, ship_time="start", repeats=True))
    (points,) = (line for line in rf.plot.calendar(fit, show="cohort").lines if "Observed" in line.get_label())
    assert points.get_ydata() == pytest.approx(rates / 16, rel=1e-4)


def test_it_needs_dates():
    with pytest.raises(rf.ModelError, match="read from dates"):
        rf.plot.calendar(rf.fit(rf.Weibull(), rf.datasets.load("automotive")))
