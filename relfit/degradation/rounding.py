"""Steps of a gamma process between rounded readings. NumPy only.

A true level is taken to lie anywhere in its rounding interval, whatever came before. The chance of
a rounded step is then the mean of a triangular function of the true one.
"""

import numpy as np
from scipy import special

from relfit.core import math as xp
from relfit.core import quadrature
from relfit.core.diagnostics import Diagnostic
from relfit.core.errors import DataError
from relfit.core.math import Array
from relfit.data.degradation import Degradation
from relfit.degradation import record

_NODES = 5
_COARSE = 5  # resolutions of wear on a typical unit, below which steps are far from independent


def log_chance(shape: Array, step: Array, width: Array, from_known: Array) -> np.ndarray:
    """Of each rounded step, with a rate of 1. ``from_known`` marks those that start at an exact level."""
    shape, step, width, from_known = np.broadcast_arrays(shape, step, width, from_known)
    logs = np.full(shape.shape, -np.inf)
    # Differences of tails lose digits in a narrow interval, which is just where quadrature excels.
    rough = (step < 2.5 * width) | (np.sqrt(shape) + 1 < 2 * width)
    for rows, formula in ((rough & from_known, _interval), (rough & ~from_known, _triangle)):
        logs[rows] = np.log(formula(shape[rows], step[rows], width[rows]))
    rest = ~(logs > -500)
    logs[rest] = _by_quadrature(shape[rest], step[rest], width[rest], from_known[rest])
    return logs


def _signed_tail(shape: np.ndarray, x: np.ndarray, upper: np.ndarray) -> np.ndarray:
    """The distribution function, less 1 where ``upper``."""
    values, x = np.empty(shape.shape), np.maximum(x, 0.0)
    values[upper] = -special.gammaincc(shape[upper], x[upper])
    values[~upper] = special.gammainc(shape[~upper], x[~upper])
    return values


def _interval(shape: np.ndarray, step: np.ndarray, width: np.ndarray) -> np.ndarray:
    upper = step > shape
    return _signed_tail(shape, step + width / 2, upper) - _signed_tail(shape, step - width / 2, upper)


def _triangle(shape: np.ndarray, step: np.ndarray, width: np.ndarray) -> np.ndarray:
    upper = step > shape

    def area(x: np.ndarray) -> np.ndarray:
        """The integral of ``_signed_tail``."""
        x = np.maximum(x, 0.0)
        return (x - shape) * _signed_tail(shape, x, upper) + np.exp(shape * np.log(x) - x - special.gammaln(shape))

    return (area(step + width) - 2 * area(step) + area(step - width)) / width


def _by_quadrature(shape: np.ndarray, step: np.ndarray, width: np.ndarray, from_known: np.ndarray) -> np.ndarray:
    points, weights = (xp.nodes(part, step) for part in quadrature.legendre(_NODES))
    reach = np.where(from_known, width / 2, width)
    x = step + reach * np.concatenate([points, -points])
    log_weights = np.log(np.tile(reach * weights * np.where(from_known, 1.0, 1 - points), (2, 1)))
    terms = (shape - 1) * np.log(x) - x + log_weights
    return xp.logsumexp(np.where(x > 0, terms, -np.inf)) - special.gammaln(shape)


def check_grid(data: Degradation, resolution: float) -> None:
    steps = np.diff(data._value, prepend=0.0) / resolution
    off = ~data._opens & (np.abs(steps - np.round(steps)) > 1e-3)
    if off.any():
        raise DataError(
            f"'{data._signal}' changes by no multiple of resolution={resolution:g} in "
            f"{data._name_readings(off, 'step')}. Give the step to which the readings were rounded."
        )


def cautions(data: Degradation, resolution: float) -> list[Diagnostic]:
    typical = np.median(np.abs(data._value[record.last_rows(data)] - data._value[data._opens])) / resolution
    text = (
        f"A typical unit wears by only {typical:.2g} times the resolution, so treating its rounded steps as "
        "independent is rough, and the wear may be underestimated. Use finer readings, or watch for longer."
    )
    return [Diagnostic("approximation", text)] if typical < _COARSE else []
