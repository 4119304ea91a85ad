"""What the search and the sampler need to know about a user's PyMC prior."""

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from relfit.core import math as xp
from relfit.core.errors import ModelError
from relfit.core.math import Array
from relfit.inference.pymc_compat import pymc

_DRAWS = 2000


@functools.lru_cache(maxsize=64)
def examine(name: str, distribution: Any) -> tuple[float, float, np.ndarray, Callable[[Array], Array]]:
    """The ends of its support, some draws, and its log density for arrays or tensors."""
    pm = pymc()
    import pytensor
    from pymc.distributions.shape_utils import change_dist_size

    if distribution.name is not None:
        raise ModelError(
            f"'{name}' is the variable '{distribution.name}' of a PyMC model. As a prior, give an unnamed "
            "distribution such as pm.Gamma.dist(2, 1); to share a variable between models, use rf.to_pymc."
        )
    if distribution.ndim or not distribution.dtype.startswith("float"):
        raise ModelError(f"The prior of '{name}' must be a continuous distribution of one number.")
    values = xp.tensors().dvector()
    try:
        compiled = pytensor.function([values], pm.logp(distribution, values), mode="FAST_COMPILE")
        draws = pm.draw(change_dist_size(distribution, _DRAWS), random_seed=0, mode="FAST_COMPILE")
    except (NotImplementedError, TypeError) as error:
        raise ModelError(f"The prior of '{name}' must be a proper PyMC distribution, made with .dist().") from error

    def log_density(value: Array) -> Array:
        if xp.is_symbolic(value):
            return pm.logp(distribution, value)
        return compiled(np.ravel(value).astype(float)).reshape(np.shape(value))

    return *_support(distribution), draws, log_density


def _support(distribution: Any) -> tuple[float, float]:
    """The range of the transform that PyMC itself would sample the distribution in."""
    from pymc.distributions.transforms import _default_transform

    transform = _default_transform(distribution.owner.op, distribution)
    if transform is None:
        return -math.inf, math.inf
    far = [xp.tensors().constant(end, dtype="float64") for end in (-1e4, 1e4)]
    ends = [float(transform.backward(end, *distribution.owner.inputs).eval(mode="FAST_COMPILE")) for end in far]
    return min(ends), max(ends)
