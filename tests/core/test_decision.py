"""The optimiser, on scores whose optimum is known."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import relfit as rf
from relfit.core.decision import Axis, Problem
from relfit.core.posterior import as_posterior, mean


def problem(score, *axes, rates=1.0, weights=None, **options):
    return Problem(as_posterior(rf.Exponential(rate=rates), weights), score, axes, **options)


def distance(model, x):
    return 1 + (x - model.rate) ** 2


@given(st.floats(1e-5, 9.9))
def test_it_finds_a_minimum_of_any_size(centre):
    best = problem(lambda _, x: np.log(x / centre) ** 2, Axis("x", 0, 10)).solve()
    assert best.action["x"] == pytest.approx(centre, rel=1e-5)


def test_the_deeper_valley_wins_although_the_grid_prefers_the_other():
    def score(_, x):
        return np.minimum((x - 2.5) ** 2, 30 * (x - 7.4) ** 2 - 0.01)

    assert problem(score, Axis("x", 0, 10)).solve().action["x"] == pytest.approx(7.4)


def test_bounds_plateaus_and_extra_candidates_are_exact():
    assert problem(lambda _, x: x, Axis("x", 0, 5)).solve().at_bound == {"x": "low"}
    assert problem(lambda _, x: x, Axis("x", 0, 5), maximise=True).solve().action == {"x": 5}
    assert problem(lambda _, x: np.maximum(3 - x, 1), Axis("x", 0, 5)).solve().action["x"] == pytest.approx(2)
    assert problem(lambda _, x: 1 / (1 + x), Axis("x", 0, 5, also=(math.inf,))).solve().action == {"x": math.inf}


def test_a_slanted_valley_with_a_whole_variable():
    def score(_, x, y, n):
        return (x - y - 1) ** 2 * 10 + (x + y - n) ** 2 + (n - 4.2) ** 2

    best = problem(score, Axis("x", 0, 9), Axis("y", 0, 9), Axis("n", 0, 6, whole=True)).solve()
    assert best.action == pytest.approx({"x": 2.5, "y": 1.5, "n": 4}, rel=1e-4)


@pytest.mark.parametrize(("size", "effort"), [(5, 1), (3000, 1), (3000, 20)])
def test_the_best_guess_is_the_mean_and_information_is_worth_the_variance(size, effort):
    rates = np.linspace(1, 3, size)
    own = problem(distance, Axis("x", 0, 10), rates=rates, weights=rates, effort=effort)
    best, centre = own.solve(), np.average(rates, weights=rates)
    variance = np.average((rates - centre) ** 2, weights=rates)
    assert (best.action["x"], best.value) == pytest.approx((centre, 1 + variance), rel=2e-4)
    assert own.value_of_information(best) == pytest.approx(variance, rel=2e-3)
    reach = math.sqrt(0.01 * best.value)
    assert own.near_best(best)["x"] == pytest.approx((centre - reach, centre + reach), rel=1e-3)


def test_a_curve_from_some_draws_agrees_with_all_of_them():
    rates = np.random.default_rng(0).uniform(1, 3, 3000)
    curve = problem(distance, Axis("x", 0, 10), rates=rates, effort=100).solve().curve
    assert curve["estimate"].to_numpy() == pytest.approx(1 + rates.var() + (curve["x"].to_numpy() - rates.mean()) ** 2)


def test_a_whole_value_that_the_grid_ranks_second_can_win():
    def score(_, x, n):
        return 10 + np.where(n == 0, (x - 5) ** 2, 9 * (x - 5.1) ** 2 - 0.01)

    assert problem(score, Axis("x", 0, 10), Axis("n", 0, 1, whole=True)).solve().action["n"] == 1


def test_a_limit_holds_on_all_draws_although_the_scan_sees_few():
    rates = np.r_[2.6, np.linspace(1, 2, 3000)]

    def reduce(scores, weights):
        return np.where(scores[1].all(axis=0), mean(scores[0], weights), np.nan)

    def score(model, x):
        return np.stack(np.broadcast_arrays(x, x >= model.rate))

    best = problem(score, Axis("x", 0, 10), rates=rates, reduce=reduce, effort=100).solve()
    assert best.action["x"] == pytest.approx(2.6)


def test_no_possible_action_is_an_error():
    with pytest.raises(rf.FitError, match="No action"):
        problem(lambda _, x: x * np.nan, Axis("x", 0, 1)).solve()
