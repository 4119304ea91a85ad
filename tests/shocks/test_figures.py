import numpy as np
import pytest

import relfit as rf
from relfit import shocks
from tests.shocks.zoo import LAWS, MODELS, WRAPPED


def test_a_timeline_marks_every_shock_and_ending():
    log = rf.Shocks(["a", "a", "b", "b", "c"], [1, 3, 2, 5, 4], ["shock", "fatal", "shock", "end", "failure"])
    ax = rf.plot.shock_timeline(log)
    marks = {dots.get_label(): dots.get_offsets().tolist() for dots in ax.collections[1:]}
    assert [label.get_text() for label in ax.get_yticklabels()] == ["a", "c", "b"]
    assert marks == {
        "Shock": [[1, 0], [3, 0], [2, 2]],
        "Failed at a shock": [[3, 0]],
        "Failed between shocks": [[4, 1]],
        "Still working": [[5, 2]],
    }
    assert rf.plot.shock_timeline(log, units=2).get_ylabel() == "Unit (2 of 3)"


@pytest.mark.parametrize(
    ("model", "chance"),
    [
        (MODELS["strength"], lambda size: 1 - LAWS["strength"].survival(size)),
        (shocks.Extreme(rate=1, p=0.1, ageing=0.05), lambda age: 1 - 0.9 * np.exp(-0.05 * age)),
        (MODELS["weakening"], lambda number: 1 - 0.98 * 0.985 ** (number - 1)),
        (MODELS["recovery"], lambda gap: 0.02 + 0.98 * np.exp(-gap / 0.4)),
        (MODELS["renewal"], lambda age: 0.12 + 0 * age),
    ],
)
def test_the_fragility_curve_is_the_chance_that_a_shock_kills(model, chance):
    x, y = rf.plot.fragility(model).lines[0].get_data()
    assert y == pytest.approx(chance(np.asarray(x)))


def test_the_log_is_drawn_beside_the_fitted_curve():
    log = rf.Shocks(["a", "a", "b", "b", "c"], [1, 3, 1, 5, 1], ["shock", "fatal", "shock", "end", "fatal"])
    points = rf.plot.fragility(rf.fit(shocks.Extreme(), log)).lines[1]
    assert points.get_xydata() == pytest.approx(np.array([[1, 1 / 3], [3, 1]]))


@pytest.mark.parametrize("model", [MODELS["delayed"], WRAPPED["mixture"], rf.Weibull(shape=1, scale=1)])
def test_a_model_with_no_one_curve_is_refused(model):
    with pytest.raises(rf.ModelError, match="curve"):
        rf.plot.fragility(model)
