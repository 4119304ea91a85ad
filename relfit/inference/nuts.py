"""NUTS through PyMC and nutpie, compiled once for each structure of model and data.

The PyMC model is one flat vector and one potential. Everything numeric (rows, scales, fixed
values, prior settings, the whitening) is an argument of the compiled function, so later fits only
pass other arrays. nutpie calls that function directly: its own PyMC wrapper would compile for
several seconds more in every process, while this function comes from PyTensor's disk cache.
"""

import dataclasses
import threading
import warnings
from collections import OrderedDict
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow

from relfit.core import math as xp
from relfit.core.errors import FitError
from relfit.core.likelihood import Block
from relfit.core.math import Array
from relfit.inference import pymc_compat
from relfit.inference.target import Target

_MOST_COMPILED = 32
_COMPILED: OrderedDict[Any, Any] = OrderedDict()
_COMPILING = threading.Lock()
_STATS = {
    "diverging": "diverging",
    "energy": "energy",
    "logp": "lp",
    "depth": "tree_depth",
    "step_size": "step_size",
}


@dataclass(frozen=True)
class Chains:
    u: np.ndarray
    """Working coordinates, by chain and draw."""
    stats: dict[str, np.ndarray]

    def __add__(self, other: "Chains") -> "Chains":
        stats = {name: np.concatenate([own, other.stats[name]]) for name, own in self.stats.items()}
        return Chains(np.concatenate([self.u, other.u]), stats)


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
    from pymc.pytensorf import compile as compile_graph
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
        # PyTensor 2.38 can apply this rewrite for ever.
        mode = pytensor.compile.mode.get_mode("NUMBA").excluding("local_zero_div")
        outputs = [log_density, pt.grad(log_density, z)]
        return compile_graph([z, *data.values()], outputs, mode=mode, on_unused_input="ignore").vm.jit_fn


def compiled_density(target: Target, centre: np.ndarray, whitening: np.ndarray) -> Callable[..., Any]:
    """The log posterior and its gradient in ``z``, where ``u = centre + whitening @ z``."""
    numbers = np.concatenate([target.space.numbers, centre, whitening.ravel()])
    # Fresh copies all have one memory layout, so numba never compiles for a second.
    packed = {k: np.array(v, order="C") for k, v in {"numbers": numbers, **_packed(target.likelihood.blocks)}.items()}
    blocks = tuple(
        (b.function, tuple(b.settings.items()), tuple(b.arrays), tuple(b.design)) for b in target.likelihood.blocks
    )
    key = target.space.key(), blocks, tuple((name, array.ndim, array.dtype) for name, array in packed.items())
    arrays = list(packed.values())
    with _COMPILING:
        if key not in _COMPILED:
            function = _compile(target, packed)
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                function(np.zeros(len(centre)), *arrays)
            _COMPILED[key] = function
            if len(_COMPILED) > _MOST_COMPILED:
                _COMPILED.popitem(last=False)
        _COMPILED.move_to_end(key)
        function = _COMPILED[key]

    def density(z: np.ndarray) -> tuple[float, np.ndarray]:
        try:
            value, gradient = function(z, *arrays)
        except ZeroDivisionError:
            return -np.inf, z
        return float(value), gradient

    return density


def run(target: Target, centre: np.ndarray, whitening: np.ndarray, rng: np.random.Generator, **settings: Any) -> Chains:
    """Chains in the coordinates ``u = centre + whitening @ z``, started about one unit from 0."""
    size, density = len(centre), compiled_density(target, centre, whitening)
    pool = rng.uniform(-1.5, 1.5, (64, size)) * np.geomspace(1, 0.05, 64)[:, None]
    heights = np.array([density(z)[0] for z in (np.zeros(size), *pool)])
    # On a curved ridge, a straight step can land far down its side.
    pool = pool[np.argsort(~(heights[1:] > heights[0] - 5 - 2 * size), kind="stable")[:24]]
    nutpie = pymc_compat.nutpie()
    model = nutpie.compiled_pyfunc.from_pyfunc(
        size,
        lambda: density,
        lambda *_: lambda z: {"z": z},
        [np.dtype("float64")],
        [(size,)],
        ["z"],
        make_initial_point_fn=lambda seed: pool[seed % len(pool)].copy(),
    )
    # The density holds Python's lock, so more threads would only queue for it.
    sampler = nutpie.sample(
        model, seed=int(rng.integers(2**62)), cores=1, blocking=False, return_raw_trace=True, **settings
    )
    try:
        draws, stats = sampler.wait().get_arrow_trace()
    except KeyboardInterrupt:
        # Left alone, nutpie would answer Ctrl-C with half a trace.
        sampler.cancel()
        raise
    except RuntimeError as error:
        raise FitError(f"The sampler failed: {' '.join(str(error).split())[:300]}") from error
    kept = slice(-settings["draws"], None)
    z = np.array([pyarrow.array(c.column("z")).flatten().to_numpy().reshape(-1, size)[kept] for c in draws])
    return Chains(
        centre + z @ whitening.T,
        {
            ours: np.array([np.asarray(pyarrow.array(c.column(theirs)))[kept] for c in stats])
            for theirs, ours in _STATS.items()
        },
    )
