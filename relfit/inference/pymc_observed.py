"""The observed variable of a PyMC model: its log density is the likelihood, and its draws are replicated data.

A PyMC variable has a fixed shape, which repair histories and shock logs do not. So the variable's
value is one number for each unit (``Data._outcomes``), while its log density is that of the whole
records. Its draws come from ``Model._replicate``, as those of ``rf.check`` do.
"""

import functools
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from relfit.core import math as xp
from relfit.core.data import Data
from relfit.core.diagnostics import muted
from relfit.core.errors import ModelError, RelfitError, RelfitWarning
from relfit.core.event_limit import stopping_at
from relfit.core.likelihood import Likelihood
from relfit.core.math import Array, quiet
from relfit.core.model import Model
from relfit.inference import pymc_compat
from relfit.inference.target import Target

MOST_UNITS = 5000
"""Beyond this, a value and a term for each unit would cost more than the likelihood, which counts like units once."""


def sorted_outcomes(data: Data, size: int | None = None) -> np.ndarray:
    """The outcome of each unit, in rising order; or, where there are not ``size`` units, that many quantiles."""
    values, counts = data._outcomes()
    size = size or int(min(counts.sum(), MOST_UNITS))
    order = np.argsort(values, kind="stable")
    running = np.cumsum(counts[order])
    return values[order][np.searchsorted(running, (np.arange(size) + 0.5) * running[-1] / size)].astype(float)


def _block_terms(model: Model, target: Target, names: list[str]) -> list[Array]:
    """The terms of each block as tensors, for a model in which the named parameters are tensors."""
    blocks = target.likelihood.blocks
    if not names:
        return [block.values(model)[0] for block in blocks]
    if target.likelihood.symbolic:
        return [block.terms(model) for block in blocks]
    from relfit.inference.pymc_numpy import NumpyTerms

    values, ranges = model._parameters(), {name: target.space.ranges[name] for name in names}
    operator = NumpyTerms(model._with(dict.fromkeys(names)), target.likelihood, ranges)
    terms = operator(xp.stack([values[name] for name in names]).astype("float64"))[0]
    ends = np.cumsum([len(block.weight) for block in blocks])
    return [terms[end - len(block.weight) : end] for block, end in zip(blocks, ends, strict=True)]


def _log_density(likelihood: Likelihood, terms: list[Array]) -> Array:
    """A term for each independent observation, or one total if there are too many.

    What no observation owns, such as a shock log that all the units share, is one more term at the end.
    """
    pt, count = xp.tensors(), likelihood.count
    whole = count.sum() <= MOST_UNITS and (count == count.round()).all()
    owned, unowned = pt.zeros(len(count) * int(whole)), []
    for block, own in zip(likelihood.blocks, terms, strict=True):
        weighted = pt.as_tensor(block.weight * own).ravel()
        if whole and block.owner is not None:
            owned = pt.inc_subtensor(owned[block.owner], weighted)
        else:
            unowned.append(weighted.sum())
    if len(unowned) == len(terms):
        return pt.stack([sum(unowned)])
    entry = np.repeat(np.arange(len(count)), count.astype(int))
    each = owned if (count == 1).all() else owned[entry] / count[entry]
    return pt.concatenate([each, pt.stack([sum(unowned)])]) if unowned else each


@dataclass(frozen=True)
class _Simulator:
    """The ``random`` of the observed variable. Its arguments are the observed value and then the parameters."""

    target: Target
    names: tuple[str, ...]

    def __call__(self, observed: np.ndarray, *values: np.ndarray, rng: np.random.Generator, size: Any) -> np.ndarray:
        shape, units = () if size is None else tuple(size), observed.shape[-1]
        draws = np.empty((*shape, units))
        for index in np.ndindex(shape):
            own = [value if not shape else np.broadcast_to(value, shape)[index] for value in values]
            draws[index] = self._one(dict(zip(self.names, map(float, own), strict=True)), units, rng)
        return draws

    @functools.cached_property
    def _most_failures(self) -> float:
        """Far beyond any count in the data. It matters only where the outcomes are counts."""
        return max(100.0, 10.0 * float(self.target.data._outcomes()[0].max()))

    @quiet
    def _one(self, values: Mapping[str, float], units: int, rng: np.random.Generator) -> np.ndarray:
        space, data = self.target.space, self.target.data
        with muted(), stopping_at(self._most_failures):
            try:
                return sorted_outcomes(space.model._with(values)._replicate(data, rng), units)
            except RelfitError:
                # If ordinary values fail too, the fault is not this draw's, and the user must hear of it.
                ordinary = space.model._with({name: space.ranges[name].ordinary for name in self.names})
                ordinary._replicate(data, rng)
        text = (
            "Some draws of the parameters are too extreme to simulate, so "
            "their predictive draws are NaN. Give priors from what you know, such as rf.Between."
        )
        warnings.warn(text, RelfitWarning, stacklevel=1)
        return np.full(units, np.nan)


def _scalar(label: str, tensor: Array) -> Array:
    if any(length not in (1, None) for length in tensor.type.shape):
        raise ModelError(f"'{label}' must be one number in each draw. Select the entry for these data first.")
    return tensor.reshape(()) if tensor.ndim else tensor


def add_observed(name: str, placed: Model, target: Target) -> Array:
    """Add the variable to the current PyMC model, and return the total log-likelihood."""
    pm, pt = pymc_compat.pymc(), xp.tensors()
    from pytensor.graph.replace import graph_replace
    from pytensor.raise_op import Assert

    tensors = {label: _scalar(label, value) for label, value in placed._parameters().items() if xp.is_symbolic(value)}
    # The graph is built once on placeholders, since PyMC asks for the log density anew at every use.
    inputs = {label: value.type() for label, value in tensors.items()}
    graph = _log_density(target.likelihood, _block_terms(placed._with(inputs), target, list(inputs)))
    observed = sorted_outcomes(target.data)

    def terms_at(*values: Array) -> Array:
        return graph_replace(graph, dict(zip(inputs.values(), values, strict=True)), strict=False)

    def logp(value: Array, own: Array, *values: Array) -> Array:
        check = Assert("This variable has a density only for the data given to rf.to_pymc. Call that again for others.")
        return check(terms_at(*values), pt.all(pt.eq(value, own)))

    pm.CustomDist(
        name,
        observed,
        *tensors.values(),
        logp=logp,
        random=_Simulator(target, tuple(tensors)),
        signature=",".join(["(n)", *["()"] * len(tensors)]) + "->(n)",
        class_name="Reliability",
        observed=observed,
    )
    return terms_at(*tensors.values()).sum()
