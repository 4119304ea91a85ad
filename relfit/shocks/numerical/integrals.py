"""Sums over the number of shocks, and integrals over their times and over a unit's strength."""

import functools
from collections.abc import Callable
from itertools import pairwise
from typing import Any

import numpy as np
from scipy import special

from relfit.core import math as xp
from relfit.core.math import Array
from relfit.core.piece import Piece
from relfit.lifetimes.base import Lifetime
from relfit.lifetimes.standard import Exponential, Lognormal, Weibull

SCORES = np.linspace(-8.0, 8.0, 321)
"""Normal scores for the trapezoid rule. Survival is nearly a step in strength, which defeats Gauss-Hermite."""
LOG_SCORE_WEIGHTS = -(SCORES**2) / 2 - special.logsumexp(-(SCORES**2) / 2)
MOST_SHOCKS = 1e12

_NEGLIGIBLE = 38.0
_DIRECT = (0, 16, 32, 48, 64, 96, 128, 192, 256, 320, 384)
_ZOOM_NODES, _BLOCKS = 32, 384
_MOST_ELEMENTS = 2_000_000


@functools.cache
def time_rule(size: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Tanh-sinh nodes on (0, 1) as ``log u``, ``log(1 - u)`` and log weights, since both ends may be singular."""
    steps, width = np.linspace(-4.0, 4.0, size, retstep=True)
    inner = np.pi * np.sinh(steps)
    before, after = xp.log_sigmoid(inner), xp.log_sigmoid(-inner)
    return before, after, np.log(width * np.pi * np.cosh(steps)) + before + after


def at_score(law: Lifetime, score: Array) -> Array:
    """The quantile of a law at a normal score."""
    if isinstance(law, Lognormal):
        return xp.exp(law.mu + law.sigma * score)
    return law._age_at(-special.log_ndtr(-score))


def log_spread(law: Lifetime) -> Array:
    """About the standard deviation of the log of a law's values."""
    return np.log(at_score(law, 1.0) / at_score(law, -1.0)) / 2


def has_symbolic_quantile(law: Lifetime) -> bool:
    return isinstance(law, Lognormal | Weibull | Exponential)


def gamma_form(law: Any) -> tuple[Array, Array]:
    """The shape and scale of a gamma or exponential law."""
    return (1.0, 1 / law.rate) if isinstance(law, Exponential) else (law.shape, law.scale)


def gamma_at_score(shape: Array, score: Array) -> Array:
    """The quantile of a gamma law of scale 1, at a normal score; 0 for a shape of 0. NumPy only."""
    tail, form = special.ndtr(-np.abs(score)), np.maximum(shape, 1e-9)
    value = np.where(score < 0, special.gammaincinv(form, tail), special.gammainccinv(form, tail))
    return np.where(shape > 0, value, 0.0)


def log_gamma_density(shape: Array, scale: Array, x: Array) -> Array:
    return shape * xp.log(x / scale) - x / scale - xp.log(x) - xp.gammaln(shape)


def log_difference(larger: Array, smaller: Array) -> Array:
    """``log(exp(larger) - exp(smaller))``; -inf where the order is the other way round."""
    return larger + xp.log1mexp(xp.maximum(xp.maximum(larger, -1e300) - smaller, 0.0))


def mixed_hazard(log_weights: Array, log_survivals: Array) -> Array:
    """Minus the log of a mean survival, without losing a small chance of failure."""
    failed = -xp.total(xp.exp(log_weights) * xp.expm1(log_survivals), axis=0)
    if not xp.is_symbolic(failed) and (failed < 0.999).all():
        return -np.log1p(-failed)
    early = failed < 0.5
    return xp.where(early, -xp.log1p(-xp.where(early, failed, 0.0)), -xp.logsumexp(log_weights + log_survivals))


def by_count(function: Callable[[Array], Array], model: Piece, count: Array) -> Array:
    """A costly function of each unit's number of shocks, worked out once for each distinct number."""
    if xp.is_symbolic(count, *model._parameters().values()) or model._template().shape[-1:] > (1,):
        return function(count)
    distinct, place = np.unique(count, return_inverse=True)
    return function(distinct)[..., place]


def pick(log_weight: Callable[[Any], Array], options: Any, shape: tuple[int, ...], rng: np.random.Generator) -> Array:
    """One of the options for each element, in proportion to its weight, without holding all the weights."""
    chosen, total = np.full(shape, float(options[0])), np.full((1,), -np.inf)
    for option in options:
        own = log_weight(option)
        total = np.logaddexp(total, own)
        chosen = np.where(rng.random(shape) < np.exp(own - total), option, chosen)
    return chosen


def pick_score(log_likelihood: Callable[[Any], Array], shape: tuple[int, ...], rng: np.random.Generator) -> Array:
    """A standard normal score, given data with this likelihood."""
    coarse = SCORES[::2]
    cell = pick(lambda score: log_likelihood(score) - score**2 / 2, coarse, shape, rng)
    return cell + (rng.random(shape) - 0.5) * (coarse[1] - coarse[0])


def mapped(value: Any, function: Callable[[np.ndarray], np.ndarray]) -> Any:
    """Apply a function to an array, or to those that a model or a history holds."""
    if hasattr(value, "_map_draws"):
        return value._map_draws(function)
    return function(value) if isinstance(value, np.ndarray) else value


def in_parts(function: Callable[..., Array], nodes: int, model: Piece, *arguments: Any) -> Array:
    """``function(model, *arguments)``, split along its longest axis until its nodes fit in memory."""
    if xp.is_symbolic(*arguments, *model._parameters().values()):
        return function(model, *arguments)
    shape = np.broadcast_shapes(*(getattr(value, "shape", ()) for value in (model._template(), *arguments)))
    if np.prod(shape) * nodes <= _MOST_ELEMENTS or max(shape, default=1) == 1:
        return function(model, *arguments)
    axis = int(np.argmax(shape)) - len(shape)
    step = max(int(shape[axis] * _MOST_ELEMENTS / (np.prod(shape) * nodes)), 1)
    result = np.empty(shape)
    for first in range(0, shape[axis], step):
        index: Any = (..., slice(first, first + step), *(slice(None),) * (-axis - 1))

        def cut(array: np.ndarray, index: Any = index) -> np.ndarray:
            return array[index] if array.ndim >= -axis and array.shape[axis] > 1 else array

        result[index] = in_parts(function, nodes, *(mapped(value, cut) for value in (model, *arguments)))
    return result


def log_series(term: Callable[..., Array], model: Piece, *arguments: Array) -> np.ndarray:
    """The log of the sum of ``exp(term(model, n, *arguments))`` over n = 0, 1, ... NumPy only.

    The terms must have one peak. The length follows the values, so no mass is dropped unseen.
    """
    shape = np.broadcast_shapes(model._template().shape, *map(np.shape, arguments))
    total = np.full(shape, -np.inf)
    for first, stop in pairwise(_DIRECT):
        counts = xp.nodes(np.arange(first, stop, dtype=float), total)
        terms = np.fmax(term(model, counts, *arguments), -np.inf)
        total = np.logaddexp(total, xp.logsumexp(terms))
        done = (terms[-1] <= total - _NEGLIGIBLE) & (terms[-1] <= terms[-2])
        if done.all():
            return total
    left = ~np.broadcast_to(done, shape)
    rest = (mapped(value, lambda array: np.broadcast_to(array, shape)[left]) for value in (model, *arguments))
    total = np.array(total)
    total[left] = in_parts(functools.partial(_long_series, term), _BLOCKS * model._nodes // 32, *rest)  # type: ignore[attr-defined]
    return total


def _long_series(term: Callable[..., Array], model: Piece, *arguments: Array) -> np.ndarray:
    """Zoom in on the terms that matter, then sum them in blocks, which are single terms if they are few."""

    def terms_at(counts: np.ndarray) -> np.ndarray:
        return np.fmax(term(model, counts, *arguments), -np.inf)

    steps = np.linspace(0, 1, _ZOOM_NODES)[:, None]
    counts = np.round((10 * MOST_SHOCKS) ** steps - 1)
    low, high = np.zeros(1), np.full(1, np.inf)
    for _ in range(12):
        terms = terms_at(counts)
        matter, counts = np.broadcast_arrays(terms >= terms.max(axis=0) - _NEGLIGIBLE, counts)
        first = np.maximum(matter.argmax(axis=0) - 1, 0)
        last = np.minimum(_ZOOM_NODES - matter[::-1].argmax(axis=0), _ZOOM_NODES - 1)
        before, columns = high - low, np.arange(len(first))
        low, high = counts[first, columns], counts[last, columns]
        if ((high - low < _BLOCKS) | (high - low > 0.6 * before)).all():
            break
        counts = np.round(low + (high - low) * steps)
    block = np.arange(_BLOCKS + 1.0)[:, None]
    even = low + block * np.ceil((high - low + 1) / _BLOCKS)
    # Terms that start at n = 0 have no smooth left tail, so there the blocks start narrow.
    growing = block + np.ceil(np.maximum(high - _BLOCKS, 0) * (block / _BLOCKS) ** 4 - 0.5)
    edges = np.where(low == 0, growing, even)
    return xp.logsumexp(terms_at((edges[1:] + edges[:-1] - 1) / 2) + np.log(np.diff(edges, axis=0)))


def log_poisson_mass(count: np.ndarray, log_mean: Array) -> np.ndarray:
    mean = np.exp(log_mean)
    plain = count * np.maximum(log_mean, -1e300) - mean - special.gammaln(count + 1)
    if count.max() < 1e5:
        return plain
    # The plain form cancels for a large count, where Stirling's series is exact.
    stirling = count * np.log1p((mean - count) / count) + (count - mean) - np.log(2 * np.pi * count) / 2
    return np.where(count < 1e5, plain, stirling - 1 / (12 * count))
