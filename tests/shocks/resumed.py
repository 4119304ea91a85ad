"""Logged units taken on through the mechanism, as a check on the formulas for their remaining life."""

import numpy as np

from relfit.core.math import quiet
from relfit.shocks.branches import choose
from relfit.shocks.mechanism import follow


@quiet
def further_lives(fleet, model, horizon, rng):
    """The time from now to each unit's failure; inf beyond the horizon."""
    (log, classes, log_weights), shape = fleet._classes(model), (1, len(fleet))
    chosen, death = choose(log_weights, shape, rng), np.full(shape, np.inf)
    for index, branch in enumerate(classes):
        own = np.full(shape, np.inf)
        if not branch.immune:
            stop = np.where(chosen == index, (log.end + horizon) * branch.clock, -1.0)
            own = follow(branch.model, log.on_clock(branch.clock), stop, shape, rng).death / branch.clock
        for other in branch.others:
            own = np.minimum(own, other._age_at(other._hazard_to(log.end) + rng.exponential(size=shape)))
        death = np.where(chosen == index, own, death)
    remaining = np.maximum(death - log.end, 0.0)
    return np.where(remaining <= horizon, remaining, np.inf)
