"""Objectives over a mission or a warranty period."""

import numpy as np

from relfit.burnin import integrals
from relfit.burnin.objective import Length, Objective, over_length, own
from relfit.burnin.screen import Screened
from relfit.core import quadrature
from relfit.core.math import Array

_RENEWAL_STEPS = 96


def _success(length: Length, shipped: Screened) -> Array:
    return shipped.mean(lambda cohort: over_length(own(length, cohort, shipped, "length"), cohort.survival()))


def _field_repairs(length: Length, shipped: Screened) -> Array:
    return shipped.mean(lambda cohort: over_length(own(length, cohort, shipped, "length"), cohort.failures))


class MissionSuccess(Objective):
    """Maximise the chance that a shipped unit lasts a mission.

    Parameters
    ----------
    length : float, Lifetime or dict
        The mission's length, the law of a random length, or either of those for each class.

    Examples
    --------
    >>> life = rf.CompetingRisks(early=rf.Weibull(shape=0.5, scale=40), wear=rf.Weibull(shape=3, scale=10))
    >>> round(rf.burnin.optimize(life, rf.burnin.MissionSuccess(2)).time, 3)
    1.246
    """

    length: Length
    _label = "chance of mission success"
    _maximise = True

    def __post_init__(self) -> None:
        self._check_length()

    def _value(self, shipped: Screened) -> Array:
        return _success(self.length, shipped)


class MissionCost(Objective):
    """Minimise the cost of screening plus that of a first failure within a mission or warranty.

    Parameters
    ----------
    length : float, Lifetime or dict
        As in ``MissionSuccess``.
    failure : float
        The cost of a failure within that time.
    reward : float
        What a unit earns by lasting it.

    Examples
    --------
    >>> life = rf.LimitedFailure(rf.Weibull(shape=0.496, scale=28.37), p=0.006744)
    >>> costs = rf.burnin.Costs(per_time=0.01, scrap=5)
    >>> plan = rf.burnin.optimize(life, rf.burnin.MissionCost(length=8760, failure=500), costs=costs)
    >>> round(plan.time), round(plan.value, 2), round(plan.baseline, 2)
    (57, 1.42, 3.37)
    """

    length: Length
    failure: float
    reward: float = 0.0
    _label = "cost"
    _money = "unit"

    def __post_init__(self) -> None:
        self._check_length()
        self._numbers("failure", "reward")

    def _value(self, shipped: Screened) -> Array:
        success = _success(self.length, shipped)
        return self.failure * (1 - success) - self.reward * success


class FieldRepairs(Objective):
    """Minimise the number of minimal repairs in a mission. A repaired weak unit stays weak.

    Parameters
    ----------
    length : float, Lifetime or dict
        As in ``MissionSuccess``.

    Examples
    --------
    >>> life = rf.LimitedFailure(rf.Exponential(rate=2), p=0.1)
    >>> round(rf.burnin.optimize(life, rf.burnin.FieldRepairs(5), time=0).value, 6)
    1.0
    """

    length: Length
    _label = "number of field repairs"
    _repairs = True

    def __post_init__(self) -> None:
        self._check_length()

    def _value(self, shipped: Screened) -> Array:
        return _field_repairs(self.length, shipped)


class RepairCost(Objective):
    """Minimise the cost of screening plus that of every minimal repair within a mission or warranty.

    Parameters
    ----------
    length : float, Lifetime or dict
        As in ``MissionSuccess``.
    repair : float
        The cost of one repair in the field.

    Examples
    --------
    >>> weak, strong = rf.Weibull(shape=1.1, scale=0.25), rf.Weibull(shape=1.1, scale=2)
    >>> life = rf.Mixture(weak=weak, strong=strong, weights={"weak": 0.15})
    >>> costs = rf.burnin.Costs(per_time=1, scrap=40, repair=0.5)
    >>> rf.burnin.optimize(life, rf.burnin.RepairCost(3, repair=10), costs=costs, max_failures=(0, 8)).max_failures
    3
    """

    length: Length
    repair: float
    _label = "cost"
    _money = "unit"
    _repairs = True

    def __post_init__(self) -> None:
        self._check_length()
        self._numbers("repair")

    def _value(self, shipped: Screened) -> Array:
        return self.repair * _field_repairs(self.length, shipped) if self.repair else 0.0


class Replacements(Objective):
    """Minimise the failures in a period when each failed unit is replaced by another screened one.

    Parameters
    ----------
    length : float
        The period.

    Examples
    --------
    >>> round(rf.burnin.optimize(rf.Exponential(rate=0.5), rf.burnin.Replacements(4), time=1).value, 5)
    2.0
    """

    length: float
    _label = "number of replacements"
    _effort = 200

    def __post_init__(self) -> None:
        self._numbers("length", positive=True)

    def _value(self, shipped: Screened) -> Array:
        # The steps must resolve a typical life, so a period of many lives takes more of them.
        lives = np.nanmax(-np.log(np.maximum(shipped.survival(self.length / 64), 1e-3)) * 64, initial=0.0)
        steps = int(np.clip(8 * lives, _RENEWAL_STEPS, 1024)) // 2 * 2
        fine, coarse = _renewals(shipped, self.length, steps), _renewals(shipped, self.length, steps // 2)
        return fine + (fine - coarse) / 3


def _renewals(shipped: Screened, length: float, steps: int) -> Array:
    """Solve the renewal equation for a count that is linear within each step, and any density.

    The weights are differences of the mean survival over each step, which is exact for early
    failures that are far quicker than a step.
    """

    width = length / steps
    first = shipped.mean(lambda cohort: integrals.area(cohort.survival(), width + 0.0 * cohort.survival()(np.ones(1))))
    starts = (np.arange(steps) * width).reshape((-1,) + (1,) * np.ndim(first))
    points, weights = quadrature.legendre(3)
    later = sum(weight * shipped.survival(starts[1:] + width * x) for x, weight in zip(points, weights, strict=True))
    means = np.concatenate([first[None] / width, later])
    drops, failed = -np.diff(means, axis=0), 1 - shipped.survival(starts + width)
    counts = np.zeros_like(means)
    # Failures that are far quicker than a step make the count jump at 0, and so do their replacements'.
    quick = 2 * (1 - means[0]) - failed[0]
    at_once = quick / (1 - quick)
    for i in range(steps):
        earlier = np.einsum("i...,i...->...", drops[:i], counts[:i][::-1])
        counts[i] = (failed[i] + earlier + at_once * (means[i] - 1 + failed[i])) / means[0]
    return counts[-1]
