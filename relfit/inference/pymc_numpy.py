"""A PyTensor operator for likelihoods that run on NumPy only, with finite differences as its gradient.

It imports PyTensor, so import it only when a PyMC model is being built.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.graph import Op

from relfit.core.likelihood import Likelihood
from relfit.core.math import Array, quiet
from relfit.core.model import Model
from relfit.inference.slots import Range

_RELATIVE_STEP = 1e-6


def _step(value: float, own: Range) -> float:
    """A small part of the distance to the end of the range, where likelihoods often have a singularity.

    The size of the value itself is no guide: a coefficient of 0 matters as much as any other.
    """
    room = min(value - own.domain.low, own.domain.high - value)
    return max(_RELATIVE_STEP * (room if 0 < room < np.inf else own.change), 1e-12 * abs(value))


class NumpyTerms(Op):
    """From a vector of parameters to the terms of all the blocks, end to end, and their Jacobian.

    ``ranges`` names the parameters in that vector.
    """

    itypes = (pt.dvector,)
    otypes = (pt.dvector, pt.dmatrix)

    def __init__(self, model: Model, likelihood: Likelihood, ranges: Mapping[str, Range]) -> None:
        self.model, self.likelihood, self.ranges = model, likelihood, ranges

    @quiet
    def perform(self, node: Any, inputs: Any, outputs: Any) -> None:
        values, size = inputs[0], len(self.ranges)
        steps = np.array([_step(value, own) for value, own in zip(values, self.ranges.values(), strict=True)])
        # On a closed end of the range the difference is one-sided.
        down = np.maximum(values - steps, [own.domain.low for own in self.ranges.values()])
        up = np.minimum(values + steps, [own.domain.high for own in self.ranges.values()])
        moved = np.eye(size, dtype=bool)
        points = np.vstack([values, np.where(moved, up, values), np.where(moved, down, values)])
        model = self.model._with({name: points[:, [i]] for i, name in enumerate(self.ranges)})
        terms = np.hstack([block.values(model, len(points)) for block in self.likelihood.blocks])
        outputs[0][0] = terms[0].copy()
        outputs[1][0] = (terms[1 : size + 1] - terms[size + 1 :]) / (up - down)[:, None]

    def grad(self, inputs: Any, gradients: Any) -> list[Array]:
        return [(self(*inputs)[1] * gradients[0]).sum(axis=1)]

    def pullback(self, inputs: Any, outputs: Any, gradients: Any) -> list[Array]:
        """PyTensor 3's name for ``grad``."""
        return self.grad(inputs, gradients)
