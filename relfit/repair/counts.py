"""The mean number of failures of a new unit: closed forms, the g-renewal equation, or simulation."""

import math
from typing import Any

import numpy as np
import pandas as pd

from relfit.core import checks
from relfit.core import posterior as draws_of
from relfit.core.diagnostics import Diagnostic, announce
from relfit.core.errors import ModelError
from relfit.core.math import Array, quiet
from relfit.lifetimes.base import Lifetime
from relfit.lifetimes.scaled import proportional
from relfit.repair.fleet import Fleet
from relfit.repair.observation import schedule
from relfit.repair.rules import AGE, BrownProschan, Geometric, Minimal, Perfect
from relfit.repair.sources import processes, rows_of

MOST_FAILURES = 100_000
_PATHS, _EVENTS = 200_000, 3_000_000
_BAND_DRAWS = 200


def expected_failures(fit: Any, time: Any, *, pm: Any = None, level: float = 0.95, seed: Any = 0) -> pd.DataFrame:
    """The mean number of failures of a new unit by each age.

    The interval is for that mean. For the count itself, use ``forecast``.

    Parameters
    ----------
    fit : fit, comparison or specified model
        Of an ``rf.Repairable``. With covariates, pass ``fit.at(...)``.
    time : float or array_like
    pm : float or array_like, optional
        Service the unit at this interval, or at these ages. By default it is never serviced.
    level : float
    seed : int or Generator

    Returns
    -------
    DataFrame
        By time: estimate, lower, upper and monte_carlo_error, which is 0 where nothing was simulated.

    Examples
    --------
    >>> model = rf.Repairable(rf.Weibull(shape=2, scale=10), repair=rf.repair.Kijima1(q=0.5))
    >>> rf.repair.expected_failures(model, 30)["estimate"].round(3).tolist()
    [5.712]
    """
    whole, rng = processes(fit), np.random.default_rng(seed)
    times = checks.numbers("time", time).ravel()
    if not len(times) or not np.isfinite(times).all():
        raise ModelError("'time' must hold one or more finite ages.")
    checks.probability("level", level)
    exact = pm is None and all(isinstance(member.point.repair, Minimal) for member in whole.members)
    band = whole if exact else whole.thinned(_BAND_DRAWS)
    values, noise = rows_of(band, lambda model, size: mean_counts(model, size, times, rng, pm))
    lower, upper = draws_of.interval(_denoised(values, noise, band.weights), band.weights, level)
    weights, unbounded = band.weights, np.isinf(values).any()
    if whole.method == "mle":
        values, noise = rows_of(whole.plug_in(), lambda model, size: mean_counts(model, size, times, rng, pm))
        weights = whole.plug_in().weights
    columns = {"estimate": draws_of.mean(values, weights), "lower": lower, "upper": upper}
    table = pd.DataFrame(columns | {"monte_carlo_error": np.sqrt(weights**2 @ noise)}, pd.Index(times, name="time"))
    found = [*whole.extrapolation(times.max(), "This answer"), *pile_up(whole, bool(unbounded))]
    table.attrs["diagnostics"] = announce(found)
    return table


def pile_up(posterior: Any, seen: bool) -> list[Diagnostic]:
    """A diagnostic if failures did, or can, come ever faster without limit."""
    if not seen and not any(np.any(can_explode(member.draws)) for member in posterior.members):
        return []
    text = (
        f"Under this model failures {'did' if seen else 'can'} pile up without limit, as when each repair leaves a "
        "unit worse, so the mean count may be infinite. Use the quantiles of rf.repair.forecast, or a shorter horizon."
    )
    return [Diagnostic("explosion", text)]


def can_explode(model: Any) -> Array:
    """For each draw, whether repairs can multiply the age or the pace without limit."""
    rules = [rule for rule in model.repair._effects() if rule._acts_on == AGE and math.isinf(rule._memory)]
    return sum((rule.ratio if isinstance(rule, Geometric) else rule._q) > 1 for rule in rules) > 0


@quiet
def _denoised(values: np.ndarray, noise: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Simulated means, drawn together so that their spread is that of the parameters alone."""
    centre = draws_of.mean(values, weights)
    spread = draws_of.mean((values - centre) ** 2, weights)
    shrink = np.sqrt(np.clip(1 - draws_of.mean(noise, weights) / spread, 0, 1))
    return np.where(np.isfinite(centre * shrink) & noise.any(axis=0), centre + shrink * (values - centre), values)


@quiet
def mean_counts(
    model: Any, draws: int, times: np.ndarray, rng: np.random.Generator, pm: Any = None, effort: float = 1.0
) -> np.ndarray:
    """The mean count by each age and its Monte Carlo variance, shape ``(2, draws, times)``, for aligned draws."""
    strata, shape = model.base._strata(), (draws, len(times))
    solved = None if pm is not None else _solved(model.repair, strata, times, draws)
    if solved is not None:
        return np.array([np.broadcast_to(solved, shape), np.zeros(shape)])
    found = _simulated(model, draws, times, rng, pm, effort)
    if isinstance(model.repair, Geometric):
        # Any run can be short, so the pile-up always has some chance of coming before any age.
        endless = (model.repair.ratio > 1) & (times > 0) & (sum(np.isinf(s.life._final_hazard()) for s in strata) > 0)
        found = np.array([np.where(endless, np.inf, found[0]), np.where(endless, 0.0, found[1])])
    return found


def poisson_mean(strata: list[Any], times: Array) -> Array:
    """Under minimal repair each class keeps its own hazard, and a frailty of mean 1 changes nothing."""
    total: Array = 0.0
    for stratum in strata:
        own = stratum.life._hazard_to(times)
        own = own if stratum.law is None or stratum.law._finite_mean else np.where(own > 0, np.inf, 0.0)
        own = own + (0.0 if stratum.background is None else stratum.background._hazard_to(times))
        total = total + np.where(stratum.log_weight > -np.inf, np.exp(stratum.log_weight) * own, 0.0)
    return total


def _solved(rule: Any, strata: list[Any], times: np.ndarray, draws: int) -> Array:
    """The means without simulation; None if there is no such route, or it does not converge."""
    if isinstance(rule, Minimal):
        return poisson_mean(strata, times)
    renews = type(rule) is Perfect or isinstance(rule, BrownProschan)
    if not (renews or (rule._acts_on == AGE and rule._memory == 1)) or any(s.law for s in strata) or len(strata) > 8:
        return None
    total: Array = 0.0
    # Perfect repairs come as renewals under p times the hazard, and are a share p of all.
    p = np.maximum(rule.p, 1e-12) if isinstance(rule, BrownProschan) else 1.0
    for stratum in strata:
        life = proportional(stratum.life, p) if isinstance(rule, BrownProschan) else stratum.life
        own = g_renewal(life, 0.0 if renews else rule._q, times, draws)
        if own is None:
            return None
        total = total + np.exp(stratum.log_weight) * own / p
    return total


def g_renewal(life: Lifetime, q: Array, times: np.ndarray, draws: int) -> np.ndarray | None:
    """Mean counts when the age after a failure at ``y`` is ``q * y``; None if the grid stays too coarse."""
    found, left = np.zeros((draws, len(times))), times > 0
    sizes, tolerance = (2 ** np.arange(6, 13), 2e-5) if draws == 1 else (2 ** np.arange(5, 10), 2e-3)
    while left.any():
        band = left & (times >= times[left].max() / 4)
        coarse = best = np.array(np.nan)
        for size in sizes:
            fine = _on_grid(life, q, times[band], draws, int(size))
            better = (4 * fine - coarse) / 3
            gap = np.abs(better - best)
            if np.all(gap <= tolerance * better):
                break
            coarse, best = fine, better
        # A hazard that is infinite at 0 converges slowly, but still beats simulation.
        if not np.all(gap <= max(tolerance, 5e-4) * better):
            return None
        found[:, band], left = better, left & ~band
    return found


def _on_grid(life: Lifetime, q: Array, times: np.ndarray, draws: int, size: int) -> np.ndarray:
    """Solve ``F(t) = integral of P(no failure from y to t) dC(y)`` with the steps of C at midpoints."""
    from scipy.interpolate import CubicSpline

    grid = np.arange(1, size + 1) * (times.max() / size)
    middles = grid - grid[0] / 2
    failed, before = -np.expm1(-life._hazard_to(grid)), life._hazard_to(q * middles)
    renewal = None if np.any(q) else np.exp(-life._hazard_to(middles))
    steps = np.zeros((draws, size))
    for i in range(size):
        if renewal is None:
            quiet_since = np.exp(before[..., : i + 1] - life._cumulative_hazard(grid[i] - (1 - q) * middles[: i + 1]))
        else:
            quiet_since = renewal[..., i::-1]
        steps[:, i] = (failed[..., i] - (quiet_since[..., :i] * steps[:, :i]).sum(axis=-1)) / quiet_since[..., i]
    ratio = np.where(failed > 0, steps.cumsum(axis=1) / failed, 1.0)
    if not np.isfinite(ratio).all():
        return np.full((draws, len(times)), np.nan)
    return CubicSpline(grid, ratio, axis=1)(times) * -np.expm1(-life._hazard_to(times))


def _simulated(
    model: Any, draws: int, times: np.ndarray, rng: np.random.Generator, pm: Any, effort: float
) -> np.ndarray:
    ages, place = np.unique(times, return_inverse=True)
    services = schedule(model, pm, ages[-1])
    sums, done, paths = np.zeros((2, draws * len(ages))), 0, math.ceil(200 / draws)
    # Without services the chance of a first failure is known, so only the later ones are simulated.
    wanted, known = paths, int(services is None)
    first = -np.expm1(-model.base._hazard_to(ages)) if known else 0.0
    while done < wanted:
        fleet = Fleet(model, paths, draws, rng)
        for events in fleet.steps(ages[-1], services=services, most=MOST_FAILURES):
            counted = events.failed & (events.rank >= known)
            cell = (events.draw * len(ages) + np.searchsorted(ages, events.time))[counted]
            # A path's count rises by 1 at each failure, and its square by twice the rank plus 1.
            np.add.at(sums[0], cell, 1.0)
            np.add.at(sums[1], cell, 2.0 * (events.rank[counted] - known) + 1)
        sums[:, (fleet.draw * len(ages) + np.searchsorted(ages, fleet.now))[fleet.capped]] = np.inf
        # The first, small run shows how many paths the budget of events allows.
        each = fleet.failures.mean() + fleet._services.mean() + 1
        wanted = wanted if done else max(int(effort * min(_PATHS, _EVENTS / each) / draws), 20)
        done += paths
        paths = max(min(wanted - done, int(min(1e7 / each, 5e4) / draws)), 1)
    mean, square = sums.reshape(2, draws, -1).cumsum(axis=2) / done
    return np.array([first + mean, np.nan_to_num(np.maximum(square - mean**2, 0) / (done - 1))])[..., place]
