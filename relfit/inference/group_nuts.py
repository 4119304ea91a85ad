"""NUTS for a hierarchical model, through a graph whose size does not grow with the number of groups.

Sampling the scores themselves (the non-centred form) suits groups with few failures, and sampling each group's
parameter (the centred form) suits those with many. Real data have both. So the sampler moves each score's distance
from its approximate conditional mean, in conditional standard deviations, given the spread and the other shared
parameters. That is an exact change of variables: a poor approximation only makes the sampler slower.
"""

import functools
import warnings
from collections import OrderedDict
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from relfit.core import math as xp
from relfit.core.likelihood import Block
from relfit.core.math import Array
from relfit.core.priors import PYTENSOR_LOCK
from relfit.inference import nuts, pymc_compat
from relfit.inference.chains import Chains, SamplerFailure, Settings, agree, require_agreement, scattered_starts
from relfit.inference.group_modes import GroupMode
from relfit.inference.space import Space
from relfit.inference.target import Target

Graph = Callable[[Sequence[Block], dict[str, Array], Array, Array], list[Array]]
_MOST_COMPILED = 32
_COMPILED: OrderedDict[Any, Callable[..., Any]] = OrderedDict()
_PROBES = 12


class _Density:
    """The log posterior in the sampler's coordinates ``w``, which map to the working coordinates ``u``.

    One compiled function holds that map, the priors and the rowwise blocks. Each other block belongs to one group,
    and like blocks share a function.
    """

    def __init__(self, target: Target, mode: GroupMode, *, afresh: bool) -> None:
        self.hierarchy = hierarchy = mode.hierarchy
        self.shared = Space(hierarchy.with_scores(target.space.model, None), target.space.scales)
        self.nothing = np.zeros(len(target.space))
        self._stale = set(_COMPILED) if afresh else set()
        # In terms of a group's shift, spread * score, its likelihood is about normal whatever the spread.
        per_shift = np.where(mode.spreads > 0, 1 / mode.spreads, 0.0)
        approximation = {
            "centre": mode.shared,
            "whitening": np.linalg.cholesky(mode.shared_covariance),
            "information": (1 / mode.variances - 1) * per_shift**2,
            "evidence": mode.scores / mode.variances * per_shift,
            "slopes": mode.slopes * (per_shift / mode.variances)[..., None],
        }
        blocks = target.likelihood.blocks
        self.main = self._compiled(self._main_graph, [block for block in blocks if block.rowwise], approximation)
        self.others = [self._compiled(self._block_graph, [block], {}) for block in blocks if not block.rowwise]

    def __call__(self, w: np.ndarray) -> tuple[float, np.ndarray]:
        rest, pull = 0.0, self.nothing
        try:
            u = self.main(w, pull)[2] if self.others else None
            for function in self.others:
                value, gradient = function(u, self.nothing)
                rest, pull = rest + value, pull + gradient
            value, gradient, *_ = self.main(w, pull)
        except ZeroDivisionError:
            return -np.inf, w
        return float(value + rest), gradient

    def working(self, w: np.ndarray) -> np.ndarray:
        return np.array([self.main(point, self.nothing)[2] for point in w])

    def of_working(self, w: np.ndarray) -> np.ndarray:
        """The log density of ``u`` at each of these points, as ``Target`` gives it."""
        return np.array([self(point)[0] - self.main(point, self.nothing)[3] for point in w])

    def _main_graph(self, blocks: Sequence[Block], data: dict[str, Array], w: Array, pull: Array) -> list[Array]:
        """``pull`` is the gradient in ``u`` of the other blocks, which the gradient in ``w`` takes in."""
        pt, size = xp.tensors(), len(self.shared)
        step = pt.specify_shape((data["whitening"] * w[:size]).sum(axis=1), size)
        shared = data["centre"] + step
        placed, log_prior = self.shared.place(shared, "full", data["numbers"])
        values = placed._parameters()
        spread = xp.stack([values[name] for name in self.hierarchy.spreads])[:, None]
        precision = 1 + spread**2 * data["information"]
        mean = spread * (data["evidence"] + (data["slopes"] * step).sum(axis=2)) / precision
        scores = mean + w[size:].reshape(precision.shape) / xp.sqrt(precision)
        u, log_jacobian = pt.concatenate([shared, scores.ravel()]), -xp.log(precision).sum() / 2
        total = log_prior - (scores**2).sum() / 2 + log_jacobian
        total = total + nuts.log_likelihood(self.hierarchy.with_scores(placed, scores), blocks)
        return [total, pt.grad(total + (pull * u).sum(), w), u, log_jacobian]

    def _block_graph(self, blocks: Sequence[Block], data: dict[str, Array], u: Array, _: Array) -> list[Array]:
        placed = self.shared.place(u, "none", data["numbers"])[0]
        scores = u[len(self.shared) :].reshape((len(self.hierarchy.spreads), -1))
        total = nuts.log_likelihood(self.hierarchy.with_scores(placed, scores), blocks)
        return [total, xp.tensors().grad(total, u, disconnected_inputs="ignore")]

    def _compiled(self, graph: Graph, blocks: list[Block], more: dict[str, np.ndarray]) -> Callable[..., Any]:
        """The graph as a function of two vectors, with these data filled in."""
        given = {"numbers": self.shared.numbers, **more, **nuts._packed(tuple(blocks))}
        packed = {name: np.array(array, order="C") for name, array in given.items()}
        kinds = tuple((b.function, tuple(b.settings.items()), tuple(b.arrays), tuple(b.design)) for b in blocks)
        key = self.shared.key(), kinds, tuple((name, array.ndim, array.dtype) for name, array in packed.items())
        if key not in _COMPILED or key in self._stale:
            import pytensor

            pt = xp.tensors()
            data = {name: pt.tensor(dtype=a.dtype.name, shape=(None,) * a.ndim) for name, a in packed.items()}
            vectors = [pt.dvector(), pt.dvector()]
            with pytensor.config.change_flags(cxx=""):
                outputs = graph(nuts._unpacked(tuple(blocks), data), data, *vectors)
                _COMPILED[key] = pymc_compat.numba_function([*data.values(), *vectors], outputs)
            self._stale.discard(key)
        _COMPILED.move_to_end(key)
        if len(_COMPILED) > _MOST_COMPILED:
            _COMPILED.popitem(last=False)
        return functools.partial(_COMPILED[key], *packed.values())


def checked_density(target: Target, mode: GroupMode) -> _Density:
    """A cached function may hold a number that its key cannot see, so it is checked against NumPy every time."""
    probes = (
        np.random.default_rng(0).standard_normal((_PROBES, len(target.space))) * np.linspace(0, 1, _PROBES)[:, None]
    )
    pymc_compat.pymc()
    with PYTENSOR_LOCK, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        density = _Density(target, mode, afresh=False)
        if not agree(density.of_working(probes), target(density.working(probes))):
            density = _Density(target, mode, afresh=True)
            require_agreement(density.of_working(probes), target(density.working(probes)))
    return density


def run(target: Target, mode: GroupMode, rng: np.random.Generator, settings: Settings) -> Chains:
    try:
        density = checked_density(target, mode)
        starts = scattered_starts(lambda points: np.array([density(w)[0] for w in points]), len(target.space), rng)
        w, stats = pymc_compat.nutpie_draws(density, starts, int(rng.integers(2**62)), settings)
        return Chains(np.array([density.working(chain) for chain in w]), stats)
    except SamplerFailure:
        raise
    except Exception as error:
        # A new version of PyTensor or nutpie, or a user's formula, can fail here in any way.
        raise SamplerFailure.of(error) from error
