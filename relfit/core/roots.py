"""Inversion of rising functions, for whole arrays at once."""

from collections.abc import Callable

import numpy as np

from relfit.core.math import Array, quiet

_LOG_RANGE = 700.0


@quiet
def invert_rising(function: Callable[[np.ndarray], np.ndarray], target: Array, guess: Array = 1.0) -> Array:
    """The least x >= 0 at which a rising, non-negative function reaches ``target``; inf if none.

    The search runs on log x and log f, where cumulative hazards are close to straight lines.
    """
    log_target = np.log(target)

    def excess(log_x: np.ndarray) -> np.ndarray:
        # A formula that overflows to NaN does so far to the right.
        return np.nan_to_num(np.log(function(np.exp(log_x))) - log_target, nan=np.inf, posinf=np.inf, neginf=-np.inf)

    start = np.log(guess) + np.zeros_like(log_target)
    at_start = excess(start)
    low = high = start + np.zeros_like(at_start)
    below = above = at_start
    for stride in 2.0 ** np.arange(11):
        go_up, go_down = above < 0, below >= 0
        if not (go_up | go_down).any():
            break
        trial = np.clip(np.where(go_up, high + stride, low - stride), -_LOG_RANGE, _LOG_RANGE)
        value = excess(trial)
        low, high = (
            np.select([go_up, go_down], [high, trial], low),
            np.select([go_up, go_down], [trial, low], high),
        )
        below, above = (
            np.select([go_up, go_down], [above, value], below),
            np.select([go_up, go_down], [value, below], above),
        )
    never, at_once = above < 0, below >= 0
    root = _close_in(excess, low, np.where(never | at_once, low, high), below, above)
    return np.select([np.asarray(target) <= 0, np.isinf(target) | never, at_once], [0.0, np.inf, 0.0], np.exp(root))


def _close_in(
    excess: Callable[[np.ndarray], np.ndarray], low: Array, high: Array, below: Array, above: Array
) -> np.ndarray:
    """False position with the Illinois rule; every fourth step bisects, which bounds the work."""
    moved_high = np.zeros(np.shape(low), bool)
    for step in range(200):
        if not (high - low > 1e-13 * np.maximum(1, np.abs(low))).any():
            break
        trial = low - below * (high - low) / (above - below)
        usable = (trial > low) & (trial < high) & (step % 4 != 3)
        trial = np.where(usable, trial, (low + high) / 2)
        value = excess(trial)
        reached, exact = value >= 0, np.abs(value) < 1e-15
        below = np.where(reached, np.where(moved_high, below / 2, below), value)
        above = np.where(reached, value, np.where(moved_high, above, above / 2))
        low, high = np.where(reached & ~exact, low, trial), np.where(reached | exact, trial, high)
        moved_high = reached
    return high
