"""Each warranty figure shows the numbers of its result."""

import numpy as np
import pandas as pd
import pytest

import relfit as rf
from relfit import warranty

POLICY = warranty.FreeRepair(12, 80)


@pytest.fixture(scope="module")
def fit():
    chart = pd.DataFrame({"shipped": [900, 800, 1000], 0: [4, 5, 6], 1: [10, 7, None], 2: [38, None, None]})
    return rf.fit(rf.Exponential(), rf.read_nevada(chart))


def line(ax, label):
    return next(each for each in ax.lines if each.get_label().startswith(label))


@pytest.mark.parametrize("options", [{}, {"start": "2025-01-01"}, {"start": "2025-01-01", "periods": 1}], ids=str)
def test_the_fan_stands_beside_the_returns_so_far(fit, options):
    made = warranty.forecast(fit, POLICY, **options)
    ax = rf.plot.forecast(made, actual=[30])
    assert line(ax, "Forecast").get_ydata() == pytest.approx(made.table["claims"].to_numpy())
    assert list(line(ax, "Returns so far").get_ydata()) == [4, 15, 51]
    assert list(line(ax, "Actual").get_ydata()) == [30]


def test_a_backtest_brings_its_actual_claims(fit):
    ax = rf.plot.forecast(warranty.backtest(rf.Exponential(), fit.data, periods=1))
    assert list(line(ax, "Actual").get_ydata()) == [51]


def test_the_reserve_is_marked_on_the_whole_distribution(fit):
    made = warranty.forecast(fit, POLICY)
    ax = rf.plot.liability(made, level=0.9)
    assert line(ax, "Reserve").get_xdata()[0] == made.reserve(0.9).cost
    assert sum(bar.get_height() for bar in ax.patches) == pytest.approx(1, abs=0.01)


def test_cost_by_length(fit):
    assert line(rf.plot.cost_by_length(fit, POLICY), "This").get_ydata()[0] == pytest.approx(
        warranty.cost(fit, POLICY).mean
    )
    ax = rf.plot.cost_by_length(warranty.best_length(fit, POLICY, length=(1, 24), budget=10))
    assert line(ax, "Best").get_ydata()[0] == pytest.approx(10)
    assert "Beyond the data" in ax.get_legend_handles_labels()[1]


def test_the_heat_map_finds_the_odd_cell(fit):
    residuals = rf.plot.nevada(fit).images[0].get_array()
    assert np.unravel_index(residuals.argmax(), residuals.shape) == (0, 2)
    assert rf.plot.nevada(fit.data).images[0].get_array()[2, 2] == 6
    with pytest.raises(rf.ModelError, match="read_nevada"):
        rf.plot.nevada(rf.Lifetimes(time=[1]))


@pytest.mark.parametrize("plot", [rf.plot.forecast, rf.plot.liability])
def test_panels_that_share_an_axis_show_everything_and_keep_their_labels_apart(plot):
    from matplotlib.figure import Figure

    axes = Figure(figsize=(11, 4), layout="constrained").subplots(1, 2, sharey=True)
    for ax, count in zip(axes, (40_000, 90_000), strict=True):
        plot(warranty.forecast(rf.Exponential(rate=0.01), POLICY, fleet={"age": [2], "count": [count]}), ax=ax)
    axes[0].figure.draw_without_rendering()
    for ax in axes:
        assert ax.get_ylim()[0] == 0
        assert ax.get_ylim()[1] >= ax.dataLim.y1
        boxes = [label.get_window_extent() for label in ax.get_xticklabels()]
        assert all(boxes[i].x1 < boxes[i + 1].x0 for i in range(len(boxes) - 1))
