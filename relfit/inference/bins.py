"""Bins that stand for very many distinct ages while sampling, with a measured error."""

from collections.abc import Iterator

import numpy as np

from relfit.inference.target import Target

MOST_ERROR = 0.01
"""As a standard deviation over the posterior. It also bounds the shift of any mean, in standard deviations."""
_FEW_ROWS = 300
_CHECKED_DRAWS = 16


def stand_ins(target: Target, centre: np.ndarray, covariance: np.ndarray) -> Iterator[Target]:
    """Ever finer bins that pass a first check around the mode, and last the target itself."""
    if sum(len(block.weight) for block in target.likelihood.blocks) > _FEW_ROWS:
        moves = 2 * np.linalg.cholesky(covariance).T
        probes, exact = centre + np.vstack([moves, -moves]), None
        for size in (32, 64, 128, 256, 512, 2048, 8192, 32768):
            binned = target.coarse(size, faithful=True)
            if binned.cost > target.cost / 2:
                break
            exact = target(probes) if exact is None else exact
            if np.std(exact - binned(probes)) < MOST_ERROR / 3:
                yield binned
    yield target


def error(target: Target, binned: Target, draws: np.ndarray) -> float:
    """How much the binned log-likelihood's error varies over the draws; a constant would not matter."""
    some = draws[np.linspace(0, len(draws) - 1, _CHECKED_DRAWS).astype(int)]
    return float(np.std(target(some) - binned(some), ddof=1))
