"""What a user can say about a parameter that is to be estimated."""

import functools
import math
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
from scipy import special

from relfit.core import checks
from relfit.core.domains import Domain
from relfit.core.errors import ModelError


def _store_limits(prior: "Bounded | Between") -> None:
    limits = (prior.low, prior.high)
    if not all(isinstance(limit, Real) for limit in limits) or not prior.low < prior.high:
        raise ModelError(f"{type(prior).__name__} needs two numbers with low below high, not {limits}.")
    object.__setattr__(prior, "low", float(prior.low))
    object.__setattr__(prior, "high", float(prior.high))


@dataclass(frozen=True, repr=False)
class Bounded:
    """Estimate a parameter within hard limits.

    Under ``rf.sample`` the prior is uniform between the limits, or uniform in the logarithm
    when they are positive and more than a factor of 100 apart.

    Parameters
    ----------
    low, high : float
        The limits. One of them may be infinite.

    Examples
    --------
    >>> rf.Weibull(shape=rf.Bounded(1, 5))
    rf.Weibull(shape=rf.Bounded(1.0, 5.0))
    """

    low: float
    high: float

    def __post_init__(self) -> None:
        _store_limits(self)

    def __repr__(self) -> str:
        return f"rf.Bounded({number_code(self.low)}, {number_code(self.high)})"


@dataclass(frozen=True, repr=False)
class Between:
    """A prior belief: the parameter lies between two values with a given probability.

    It is normal on the parameter's natural scale: the logarithm of a positive parameter, the
    logit of a proportion. ``rf.fit`` applies it as a penalty, and says so.

    Parameters
    ----------
    low, high : float
        The ends of the equal-tailed interval, strictly inside the parameter's range.
    prob : float
        The probability of that interval.

    Examples
    --------
    >>> rf.Weibull(shape=rf.Between(1.5, 3))
    rf.Weibull(shape=rf.Between(1.5, 3.0))
    """

    low: float
    high: float
    prob: float = 0.9

    def __post_init__(self) -> None:
        _store_limits(self)
        object.__setattr__(self, "prob", checks.probability("prob", self.prob))

    def _normal(self, domain: Domain) -> tuple[float, float]:
        """The mean and standard deviation on the link scale."""
        low, high = domain.link(self.low), domain.link(self.high)
        return (low + high) / 2, (high - low) / (2 * special.ndtri((1 + self.prob) / 2))

    def __repr__(self) -> str:
        prob = "" if self.prob == 0.9 else f", prob={self.prob!r}"
        return f"rf.Between({self.low!r}, {self.high!r}{prob})"


@dataclass(frozen=True, repr=False)
class PriorText:
    """What is left of a PyMC prior in a saved fit: its description, which is never run."""

    text: str

    def __repr__(self) -> str:
        return self.text


@functools.lru_cache(maxsize=64)
def describe_tensor(variable: Any) -> str:
    """A PyMC distribution or variable in words.

    A range says more than the arguments would, which PyMC keeps in a parameterisation of its own.
    """
    import pymc

    if variable.name:
        return f"<PyMC variable {variable.name}>"
    try:
        sized = pymc.distributions.shape_utils.change_dist_size(variable, 20_000)
        low, high = np.quantile(pymc.draw(sized, random_seed=0, mode="FAST_COMPILE"), [0.05, 0.95])
    except (AttributeError, NotImplementedError, TypeError, ValueError):
        return "<PyMC expression>"
    return f"<PyMC {type(variable.owner.op).__name__.removesuffix('RV')}, 90% in {low:.2g} to {high:.2g}>"


def number_code(value: float) -> str:
    """A float as Python code."""
    return repr(value) if math.isfinite(value) else f'float("{value}")'
