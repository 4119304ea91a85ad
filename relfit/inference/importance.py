"""Draws for a likelihood fit whose doubt is far from normal, by adaptive importance sampling.

A short history says that the variance of a calendar effect is not large, and little more. The doubt
about the other parameters also grows with that variance. No normal law around the maximum shows either.
"""

import numpy as np
from scipy import special

from relfit.core import math as xp
from relfit.core.math import quiet
from relfit.core.model import Model
from relfit.inference import metropolis
from relfit.inference.newton import LocalMaxima, climb
from relfit.inference.target import Target

_DRAWS = 1000
_BATCH = 300
_MOST_BATCHES = 5
_ENOUGH = 180.0  # effective draws
_NEAR_AN_END = 3.0
_FLATTEST = 1 / 25  # no default prior is wider than this in its coordinate


@quiet
def draw(target: Target, maximum: LocalMaxima) -> Model:
    """Aligned draws from the posterior ``target``, around the mode that lies nearest to this maximum."""
    # The seed is fixed so that a fit always has the same draws.
    rng = np.random.default_rng(0)
    start = np.nan_to_num(maximum.u, posinf=_NEAR_AN_END, neginf=-_NEAR_AN_END)
    mode = climb(target, start, curvature=maximum.curvature, tolerance=0.05, iterations=12, thrifty=True)
    sizes, axes = np.linalg.eigh(mode.curvature[0])
    sizes = np.maximum(np.abs(sizes), _FLATTEST)
    root = np.linalg.cholesky((axes / np.minimum(sizes, 1e12 * sizes.min())) @ axes.T)
    proposals = [metropolis.Proposal(np.ones(1), mode.u, root[None])]
    u, values = mode.u[:0], np.zeros(0)
    while True:
        batch = proposals[-1].draw(_BATCH, rng)
        u, values = np.vstack([u, batch]), np.r_[values, target(batch)]
        weights = special.softmax(values - xp.logsumexp(np.array([own.log_density(u) for own in proposals])))
        # Cutting the largest weights down adds a little bias, and keeps one lucky point from taking over.
        weights = np.minimum(weights, len(u) ** -0.5)
        weights /= weights.sum()
        if 1 / (weights**2).sum() >= _ENOUGH or len(proposals) == _MOST_BATCHES:
            break
        proposals.append(metropolis.fitted(u, weights, rng))
    chosen = np.searchsorted(np.cumsum(weights), (np.arange(_DRAWS) + 0.5) / _DRAWS)
    return target.space.at(target.space.relabelled(u[chosen]))
