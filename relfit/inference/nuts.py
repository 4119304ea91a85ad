"""NUTS through PyMC and nutpie, compiled once for each structure of model and data.

The PyMC model is one flat vector and one potential. Everything numeric (rows, scales, fixed
values, prior settings, the whitening) is an argument of the compiled function, so later fits only
pass other arrays. nutpie calls that function directly: its own PyMC wrapper would compile for
several seconds more in every process, while this function comes from PyTensor's disk cache.
"""

import dataclasses
import warnings
from collections import OrderedDict
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from relfit.core import math as xp
from relfit.core.likelihood import Block
from relfit.core.math import Array
from relfit.core.priors import PYTENSOR_LOCK
from relfit.inference import pymc_compat
from relfit.inference.chains import Chains, SamplerFailure, Settings, agree, require_agreement, scattered_starts
from relfit.inference.target import Target

Density = Callable[[np.ndarray], tuple[float, np.ndarray]]
"""The log posterior and its gradient."""

_MOST_COMPILED = 32
_COMPILED: OrderedDict[Any, Any] = OrderedDict()
_PROBES = 12


def _stacked(block: Block) -> list[str]:
    """The arrays that travel in one matrix with the weights: each argument slows compiling and calling."""
    return [name for name, a in block.arrays.items() if a.dtype == float and a.ndim == 1 and block.rowwise]


def _packed(blocks: tuple[Block, ...]) -> dict[str, np.ndarray]:
    packed = {}
    for i, block in enumerate(blocks):
        stacked = _stacked(block)
        packed[f"rows_{i}"] = np.array([block.weight, *(block.arrays[name] for name in stacked)], dtype=float)
        packed |= {f"array_{i}_{name}": np.asarray(a) for name, a in block.arrays.items() if name not in stacked}
        packed |= {f"design_{i}_{j}": matrix for j, matrix in enumerate(block.design.values())}
    return packed


def _unpacked(blocks: tuple[Block, ...], packed: Mapping[str, Array]) -> list[Block]:
    symbolic = []
    for i, block in enumerate(blocks):
        rows, stacked = packed[f"rows_{i}"], _stacked(block)
        arrays = {
            name: rows[1 + stacked.index(name)] if name in stacked else packed[f"array_{i}_{name}"]
            for name in block.arrays
        }
        design = {key: packed[f"design_{i}_{j}"] for j, key in enumerate(block.design)}
        symbolic.append(dataclasses.replace(block, arrays=arrays, design=design, weight=rows[0]))
    return symbolic


def log_likelihood(model: Any, blocks: Any) -> Array:
    """The total over blocks, for a model whose parameters may be tensors."""
    return sum((xp.total(block.weight * block.terms(model)) for block in blocks), np.float64(0))


def _compile(target: Target, packed: dict[str, np.ndarray]) -> Callable[..., Any]:
    """A function of ``z`` and the packed arrays that gives the log posterior and its gradient."""
    pm, pt, space = pymc_compat.pymc(), xp.tensors(), target.space
    size, first = len(space), len(space.numbers)
    import pytensor
    from pytensor.graph.replace import graph_replace

    data = {name: pt.tensor(dtype=array.dtype.name, shape=(None,) * array.ndim) for name, array in packed.items()}
    # Only numba's code is used, so PyTensor need not fold constants with a C compiler.
    with warnings.catch_warnings(), pytensor.config.change_flags(cxx=""), pm.Model(model=None) as model:
        warnings.simplefilter("ignore")
        numbers, u = data["numbers"], pm.Flat("u", shape=size)
        placed, log_prior = space.place(u, "full", numbers)
        pm.Potential("posterior", log_prior + log_likelihood(placed, _unpacked(target.likelihood.blocks, data)))
        z = pt.tensor(dtype="float64", shape=(size,))
        whitened = numbers[first : first + size] + (numbers[first + size :].reshape((size, size)) * z).sum(axis=1)
        log_density = graph_replace(model.logp(), {model.value_vars[0]: pt.specify_shape(whitened, size)})
        return pymc_compat.numba_function([z, *data.values()], [log_density, pt.grad(log_density, z)])


def _with_arrays(function: Callable[..., Any], arrays: list[np.ndarray]) -> Density:
    def density(z: np.ndarray) -> tuple[float, np.ndarray]:
        try:
            value, gradient = function(z, *arrays)
        except ZeroDivisionError:
            return -np.inf, z
        return float(value), gradient

    return density


def compiled_density(target: Target, centre: np.ndarray, whitening: np.ndarray) -> Density:
    """The log posterior and its gradient in ``z``, where ``u = centre + whitening @ z``.

    A cached function may hold a number that the key cannot see, such as a global constant in a
    user's formula, so it is checked against NumPy every time and compiled again if it differs.
    """
    numbers = np.concatenate([target.space.numbers, centre, whitening.ravel()])
    # Fresh copies all have one memory layout, so numba never compiles for a second.
    packed = {k: np.array(v, order="C") for k, v in {"numbers": numbers, **_packed(target.likelihood.blocks)}.items()}
    blocks = tuple(
        (b.function, tuple(b.settings.items()), tuple(b.arrays), tuple(b.design)) for b in target.likelihood.blocks
    )
    key = target.space.key(), blocks, tuple((name, array.ndim, array.dtype) for name, array in packed.items())
    arrays = list(packed.values())
    probes = np.random.default_rng(0).standard_normal((_PROBES, len(centre))) * np.linspace(0, 3, _PROBES)[:, None]
    expected = target(centre + probes @ whitening.T)

    def at_probes(function: Callable[..., Any]) -> np.ndarray:
        return np.array([_with_arrays(function, arrays)(z)[0] for z in probes])

    with PYTENSOR_LOCK, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        function = _COMPILED.pop(key, None)
        if function is None or not agree(at_probes(function), expected):
            function = _compile(target, packed)
            require_agreement(at_probes(function), expected)
        _COMPILED[key] = function
        if len(_COMPILED) > _MOST_COMPILED:
            _COMPILED.popitem(last=False)
    return _with_arrays(function, arrays)


def run(
    target: Target, centre: np.ndarray, whitening: np.ndarray, rng: np.random.Generator, settings: Settings
) -> Chains:
    """Chains in the coordinates ``u = centre + whitening @ z``, started about one unit from 0."""
    try:
        density = compiled_density(target, centre, whitening)
        starts = scattered_starts(lambda points: np.array([density(z)[0] for z in points]), len(centre), rng)
        z, stats = pymc_compat.nutpie_draws(density, starts, int(rng.integers(2**62)), settings)
    except SamplerFailure:
        raise
    except Exception as error:
        # A new version of PyTensor or nutpie, or a user's formula, can fail here in any way.
        raise SamplerFailure.of(error) from error
    return Chains(centre + z @ whitening.T, stats)
