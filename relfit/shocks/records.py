"""The likelihood of shock logs: arrivals, sizes, and each unit's response to them."""

from typing import Any

import numpy as np
import pandas as pd

from relfit.core import math as xp
from relfit.core.likelihood import Block, Likelihood
from relfit.core.math import Array
from relfit.data.shocks import Shocks
from relfit.shocks.branches import Branch, branches, check_data, reading, shock_models
from relfit.shocks.history import Ending, History, alike_groups, arrays_of, whole_log


def _log_shocks(model: Any, log: History) -> Array:
    return model._log_arrivals(log) + (0.0 if log.size is None else model._log_sizes(log))


def branch_term(branch: Branch, log: History, shared: bool) -> Array | None:
    """The log chance of this class and of each unit's record; None if the class cannot end that way."""
    model, own, log_clock = branch.model, log.on_clock(branch.clock), xp.log(branch.clock)
    ways = []
    if log.ending == "alive" or (log.ending == "quiet" and branch.others):
        spared = 0.0 * own.end if branch.immune else model._log_spared(own)
        ways = [spared] if log.ending == "alive" else [spared + other._log_hazard(log.end) for other in branch.others]
    if log.ending == "fatal" and model._kills_at_shocks and not branch.immune:
        ways.append(model._log_fatal(own))
    if log.ending == "quiet" and model._kills_between_shocks and not branch.immune:
        ways.append(model._log_quiet(own) + log_clock)
    if not ways:
        return None
    term = branch.log_weight + xp.log_sum(ways) - sum(other._hazard_to(log.end) for other in branch.others)
    return term if shared else term + _log_shocks(model, own) + log.timed * log_clock


def unit_records(life: Any, ending: Ending, shared: bool, **arrays: Array) -> Array:
    log = History.of(ending, **arrays)
    terms = [term for branch in branches(life) if (term := branch_term(branch, log, shared)) is not None]
    return xp.log_sum(terms) if terms else xp.zeros_like(log.end) - np.inf


def shared_shocks(life: Any, **arrays: Array) -> Array:
    return _log_shocks(shock_models(life)[0], History.of(**arrays))


def endings(data: Shocks) -> dict[Ending, np.ndarray]:
    """Which units end in each way. A unit of age 0 has no record yet."""
    return {"alive": ~data.failed & (data.age > 0), "fatal": data.fatal, "quiet": data.failed & ~data.fatal}


def likelihood(whole: Any, data: Any) -> Likelihood:
    """Units are independent given a shared log, whose own likelihood counts once and belongs to no unit."""
    check_data(whole, data)
    needs, models = reading(whole, data), shock_models(whole)
    symbolic = all(
        piece._symbolic_with_log(needs["sized"]) if hasattr(piece, "_strike") else piece._symbolic
        for piece in whole._walk()
    )
    data = _without_repeats(whole, data)
    design = whole._design(data.columns)
    nodes = max(model._nodes_with_log(needs["sized"]) for model in models)
    blocks = []
    for ending, rows in endings(data).items():
        for units in alike_groups(data, np.flatnonzero(rows), each=needs["each"]):
            arrays, own = arrays_of(data, units, **needs), {key: matrix[units] for key, matrix in design.items()}
            settings = {"ending": ending, "shared": data.shared}
            blocks.append(
                Block(unit_records, arrays, data.count[units], units, settings, own, symbolic=symbolic, nodes=nodes)
            )
    if data.shared:
        arrays = arrays_of(whole_log(data), np.zeros(1, int), **needs)
        blocks.append(Block(shared_shocks, arrays, np.ones(1), None, symbolic=symbolic))
    return Likelihood(tuple(blocks), data.count, evidence="the sizes of the shocks" if needs["sized"] else "")


def _without_repeats(whole: Any, data: Shocks) -> Shocks:
    """Under a shared log, units that started and ended together have one record."""
    if not data.shared or data._keeps_rows:
        return data
    needed = sorted({name for piece in whole._walk() for name in piece._covariates()})
    keys = pd.DataFrame(dict(enumerate([data._start, data._stop, data.failed, *(data.columns[c] for c in needed)])))
    group = keys.groupby(list(keys), sort=False, dropna=False, observed=True).ngroup().to_numpy()
    distinct = data._units(np.unique(group, return_index=True)[1])
    return Shocks._from_state(distinct._state() | {"count": np.bincount(group, data.count)})
