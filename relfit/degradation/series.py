"""Gamma wear plus a Poisson number of gamma jumps, summed over that number.

Each sum is taken in a window around its own largest term, so it holds for any parameter values.
Where the window is wide, the terms vary so smoothly that every few stand for the rest.
"""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from relfit.core import math as xp
from relfit.core.math import Array
from relfit.degradation import tails

_REACH = 6.5  # standard deviations either way, which leaves out about 1e-11
_MOST_TERMS = 256
_CHUNK = 4096


def _in_chunks(function: Callable[..., Any]) -> Callable[..., Any]:
    """Under NumPy, work on a few thousand elements at a time, to bound the memory that the terms take."""

    @functools.wraps(function)
    def chunked(*values: Array) -> Any:
        if xp.is_symbolic(*values):
            return function(*values)
        shape = np.broadcast_shapes(*map(np.shape, values))
        flat = [np.broadcast_to(value, shape).ravel() for value in values]
        parts = [function(*(row[i : i + _CHUNK] for row in flat)) for i in range(0, len(flat[0]), _CHUNK)]
        joined = np.concatenate(parts, axis=-1) if parts else np.empty((2, 0))
        return joined.reshape(joined.shape[:-1] + shape)

    return chunked


def _window(shape: Array, jump: Array, count: Array, x: Array, *, wide: bool) -> tuple[Array, Array]:
    """Numbers of jumps on a new first axis, and the logs of their Poisson weights."""
    a, c, m, y = map(xp.stop_gradient, (shape, jump, count, x))
    # The log ratio of neighbouring terms is concave in log n, so Newton's method closes in from above.
    level, mode = xp.log(m) + c * xp.log(y), xp.maximum(m, y / c) + 1
    for _ in range(5):
        total = a + c * mode
        ratio = level - xp.log(mode + 0.5) - c * xp.log(total)
        mode = xp.maximum(mode * xp.exp(ratio / (mode / (mode + 0.5) + c * c * mode / total)), 0.05)
    narrow = 1 / xp.sqrt(1 / (mode + 1) + c * c / (a + c * (mode + 1)))
    # A tail levels off, and then only the Poisson weights make the terms fall.
    reach = _REACH * (xp.sqrt(mode + 1) if wide else narrow)
    low = xp.maximum(mode - reach, 0.0) // 1
    span = mode + reach + 4 - low
    stride = xp.maximum(xp.where(low > 0, narrow / 1.5, 0.0) // 1, span // _MOST_TERMS + 1)
    terms = xp.largest(xp.where(span < np.inf, span / stride, 1.0)) + 1
    if xp.is_symbolic(terms):
        jumps = low + stride * xp.nodes(xp.tensors().arange(terms.astype("int64")), low)
    elif (low > 0).any() or (stride > 1).any():
        jumps = low + stride * xp.nodes(np.arange(int(terms)), low)
    else:
        jumps = xp.nodes(np.arange(int(terms)), low)
    jumps = xp.stop_gradient(jumps)
    return jumps, jumps * xp.log(count) - xp.gammaln(jumps + 1) + (xp.log(stride) - count)


@_in_chunks
def log_density(shape: Array, jump: Array, count: Array, x: Array) -> Array:
    """The log density of the total at ``x``, with a rate of 1 and a mean of ``count`` jumps."""
    jumps, log_weights = _window(shape, jump, count, x, wide=False)
    return xp.logsumexp(log_weights + tails.log_gamma_density(shape + jumps * jump, x))


@_in_chunks
def log_tails(shape: Array, jump: Array, count: Array, x: Array) -> tuple[Array, Array]:
    """The log chances that the total is below, and above, ``x``."""
    jumps, log_weights = _window(shape, jump, count, x, wide=True)
    upper = shape + count * jump < x
    return tails.both_tails(xp.logsumexp(log_weights + tails.log_gamma_tail(shape + jumps * jump, x, upper)), upper)


@_in_chunks
def log_passing(
    shape: Array, jump: Array, count: Array, x: Array, shape_rate: Array, count_rate: Array
) -> tuple[Array, Array]:
    """The log chance that the total is below ``x``, and the log of how fast that falls as shape and count grow."""
    jumps, log_weights = _window(shape, jump, count, x, wide=True)
    upper = shape + count * jump < x
    log_tail, slope = tails.sloped_gamma_tail(shape + jumps * jump, x, upper)
    terms = log_weights + log_tail
    whole = xp.logsumexp(terms)
    growth = xp.total(xp.exp(terms - whole) * (shape_rate * slope + (jumps - count) * (count_rate / count)), axis=0)
    return tails.both_tails(whole, upper)[0], whole + xp.log(xp.maximum(xp.absolute(growth), tails.TINY))
