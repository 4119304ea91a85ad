"""Where a spline's knots go, and how rough its hazard may be. Both follow from the ages in the data."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import special

from relfit.core.data import Data
from relfit.core.diagnostics import Diagnostic
from relfit.core.math import quiet
from relfit.core.wording import quantity
from relfit.data.lifetimes import Lifetimes
from relfit.data.repairs import Repairs

LEAST_ROUGHNESS = 1.5
"""Data that look like one Weibull do not show that the next bend will never come, so this much is always allowed."""
_ROUGHNESSES = LEAST_ROUGHNESS * 2 ** np.arange(0, 7, 0.5)
_FAILURES_BEFORE_FIRST_KNOT = 10
_BINS_PER_SEGMENT = 8


@dataclass(frozen=True)
class _Experience:
    """The spans of age over which units were at risk, and the spans in which failures fell, with their counts."""

    entry: np.ndarray
    leaving: np.ndarray
    units: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    failures: np.ndarray

    @classmethod
    def of(cls, data: Data) -> Self | None:
        """None for data of another kind, or without a failure after age 0."""
        if isinstance(data, Lifetimes):
            failed = data.failed & (data.upper > 0)
            leaving = np.where(failed, (data.lower + data.upper) / 2, data.lower)
            found = cls(data.entry, leaving, data.count, data.lower[failed], data.upper[failed], data.count[failed])
        elif isinstance(data, Repairs):
            failed = data._failed & data._watched & (data._time > 0)
            lower = data._time if data._since is None else data._since
            found = cls(
                data.start, data.end, data.count, lower[failed], data._time[failed], data.count[data._owner[failed]]
            )
        else:
            return None
        return found if len(found.failures) else None

    @property
    def resolution(self) -> float:
        """The typical width of an inspection interval, or the step to which exact ages were rounded."""
        width = float(np.quantile(self.upper - self.lower, 0.5, weights=self.failures, method="inverted_cdf"))
        distinct = np.unique(self.upper)
        tied = len(distinct) > 1 and self.failures.sum() > 2 * len(distinct)
        return width or (float(np.median(np.diff(distinct))) if tied else 0.0)

    def binned(self, edges: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The failures between each two edges, and the time at risk there, measured in log age."""
        exact = self.lower == self.upper
        counts = np.histogram(self.upper[exact], edges, weights=self.failures[exact])[0]
        lower, upper = self.lower[~exact], self.upper[~exact]
        density = self.failures[~exact] / (upper - lower)
        spread = np.diff(_ramps(lower, density, edges) - _ramps(upper, density, edges))
        entry, leaving = (np.log(np.maximum(ages, edges[0])) for ages in (self.entry, self.leaving))
        exposure = np.diff(_ramps(entry, self.units, np.log(edges)) - _ramps(leaving, self.units, np.log(edges)))
        return counts + np.maximum(spread, 0.0), exposure


def _ramps(starts: np.ndarray, slopes: np.ndarray, at: np.ndarray) -> np.ndarray:
    """The sum of ``slopes * max(x - starts, 0)`` at each x of the rising array ``at``."""
    place = np.searchsorted(at, starts)
    slope, offset = (np.cumsum(np.bincount(place, w, len(at) + 1))[:-1] for w in (slopes, slopes * starts))
    return slope * at - offset


def rounded(age: float) -> float:
    """Short enough to print, and fine enough that a fit does not depend on the time unit."""
    return float(f"{age:.6g}")


def place(data: Data, count: int | None) -> list[float]:
    """Knots from the first few failures to the oldest age.

    They are evenly spaced on a blend of three scales: the share of the failures, log age and age.
    Failures alone would leave long gaps where they are rare, as just before wear-out sets in.
    """
    seen, oldest = _Experience.of(data), data._oldest() or 1.0
    if seen is None:
        ages = data._scales().failure_ages
        failures, resolution = np.ones(len(ages)), 0.0
    else:
        ages, failures, resolution = (seen.lower + seen.upper) / 2, seen.failures, seen.resolution
    order = np.argsort(ages)
    ages, running = ages[order], np.cumsum(failures[order])
    first = ages[np.searchsorted(running, min(_FAILURES_BEFORE_FIRST_KNOT, running[-1] / 5))]
    first = min(max(first, 2.5 * resolution), oldest / 1.2)
    count = count or int(np.clip(round(1.3 * running[-1] ** 0.25), 3, 12))
    grid = np.geomspace(first, oldest, 2000)
    scales = np.array([np.interp(grid, ages, running), np.log(grid), grid])
    shares = (scales - scales[:, :1]) / np.maximum(scales[:, -1:] - scales[:, :1], 1e-300)
    blend = np.array([0.4, 0.3, 0.3]) @ shares
    knots = [oldest]
    # A segment narrower than the data's resolution would follow the rounding.
    for age in np.interp(np.linspace(0, blend[-1], count), blend, grid)[-2:0:-1]:
        if min(knots[-1] - age, age - first) > max(2 * resolution, 0.01 * age):
            knots.append(age)
    knots.append(first)
    if seen is not None and seen.entry.min() > first / 3:
        # Nothing is known of the ages before any unit was watched, so the shape may change there too.
        knots.append(seen.entry.min() / 3)
    return [rounded(age) for age in sorted(knots)]


@quiet
def roughness(data: Data, knots: list[float]) -> float:
    """The size of the shape's random walk, by empirical Bayes on a table of failures and exposure by age.

    The table pools all units, so it ignores covariates and frailty. That is enough to tell a gentle
    hazard from one with a sharp bend, and costs far less than fitting the whole model several times.
    """
    seen = _Experience.of(data)
    if seen is None:
        return LEAST_ROUGHNESS
    x = np.log(knots)
    edges = np.interp(np.arange((len(x) - 1) * _BINS_PER_SEGMENT + 1) / _BINS_PER_SEGMENT, np.arange(len(x)), x)
    failures, exposure = seen.binned(np.exp(edges))
    used = exposure > 1e-9 * exposure.max(initial=0.0)
    if np.count_nonzero(failures[used]) < 3:
        return LEAST_ROUGHNESS
    middle, widths = ((edges[1:] + edges[:-1]) / 2)[used, None], np.diff(x)
    # The log rate is a line, plus a term for each segment's step in shape, scaled to a roughness of 1.
    steps = (np.maximum(middle - x[:-1], 0) ** 2 - np.maximum(middle - x[1:], 0) ** 2) / (2 * np.sqrt(widths))
    design = np.hstack([np.ones_like(middle), middle - x.mean(), steps])
    evidence = np.array([_log_evidence(design, failures[used], exposure[used], size) for size in _ROUGHNESSES])
    weights = special.softmax(np.nan_to_num(evidence, nan=-1e300) - np.log(_ROUGHNESSES / LEAST_ROUGHNESS) ** 2 / 2)
    return float(f"{np.exp(weights @ np.log(_ROUGHNESSES)):.3g}")


def _log_evidence(design: np.ndarray, failures: np.ndarray, exposure: np.ndarray, size: float) -> float:
    """The marginal likelihood of a Poisson regression with normal steps of this size, by Laplace's method."""
    precision = np.r_[1e-8, 1e-4, np.full(design.shape[1] - 2, size**-2.0)]
    expected = failures + 0.5
    log_rate = np.log(expected / exposure)
    for _ in range(30):
        curvature = (design.T * expected) @ design + np.diag(precision)
        coefficients = np.linalg.solve(curvature, design.T @ (expected * log_rate + failures - expected))
        change = design @ coefficients - log_rate
        log_rate = log_rate + np.minimum(change, 3.0)
        expected = exposure * np.exp(log_rate)
        if np.abs(change).max() < 1e-4:
            break
    fit = failures @ log_rate - expected.sum() - precision @ coefficients**2 / 2
    return float(fit + (np.log(precision).sum() - np.linalg.slogdet(curvature)[1]) / 2)


def coarse_ages(data: Data) -> list[Diagnostic]:
    """A warning where ages that are given as exact lie on a coarse grid, which a flexible hazard would follow."""
    seen = _Experience.of(data)
    if seen is None or (seen.lower < seen.upper).any() or seen.resolution < data._oldest() / 100:
        return []
    text = (
        f"The ages at failure are rounded to steps of about {quantity(seen.resolution, data.time_unit)}, but are "
        "taken as exact. That bends a spline at the youngest and oldest ages, and so its extrapolation. Give each "
        "failure as the interval in which it fell."
    )
    return [Diagnostic("ties", text)]
