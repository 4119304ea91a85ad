"""Simulated logs of shocks."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from relfit.core import checks
from relfit.core.errors import ModelError
from relfit.core.math import quiet
from relfit.data.shocks import Shocks
from relfit.lifetimes.observation import _censoring_ages
from relfit.shocks.branches import branches, check, choose, shock_models
from relfit.shocks.history import History
from relfit.shocks.mechanism import common_shocks, follow


@quiet
def simulate(
    whole: Any,
    units: pd.DataFrame,
    end: np.ndarray,
    rng: np.random.Generator,
    *,
    log: str | None = None,
    sizes: bool | None = None,
    start: Any = 0.0,
    **unknown: Any,
) -> Shocks:
    """Units that start new at ``start`` and are watched until the time ``end``."""
    if unknown or log is None:
        raise ModelError(
            "A log of shocks is simulated with log='unit' or log='fleet', and optionally end=, sizes= and start=."
            + (f" It does not take {sorted(unknown)}." if unknown else "")
        )
    shared = checks.choice("log", log, ("unit", "fleet")) == "fleet"
    check(whole, shared=shared)
    model = shock_models(whole)[0]
    sized = model._reads_sizes if sizes is None else checks.choice("sizes", sizes, (True, False))
    if sized and not all(own._reads_sizes for own in shock_models(whole)):
        raise ModelError(f"The shocks of this {type(model).__name__} model have no sizes to record.")
    starts = checks.numbers("start", start)
    if starts.shape not in ((), end.shape) or (starts > end).any() or (starts.any() and not shared):
        raise ModelError("'start' goes with log='fleet': one time, or one for each unit, and no later than 'end'.")
    if starts.any() and not model._steady_rate:
        raise ModelError("Units that start at different times can share a log only if power=1.")
    if np.isinf(end).any():
        raise ModelError("Give a finite 'end' of observation to simulate a log of shocks.")
    starts = starts + np.zeros(len(end))
    if shared:
        state = _shared_log(whole, units, starts, end, sized, rng)
    elif sizes is None and all(hasattr(own, "_every_event") for own in shock_models(whole)):
        state = _with_defence(_own_logs(_every_event(whole), units, end, rng))
    else:
        state = _own_logs(whole, units, end, rng)
    names = np.arange(1, len(end) + 1).astype(str)
    state |= {"unit": names, "start": starts, "count": np.ones(len(end)), "log_end": end.max(), "columns": units}
    return Shocks._from_state(state | {"time_unit": None} | ({} if sized else {"size": None}))


def _lives(whole: Any, units: pd.DataFrame, watched: np.ndarray, rng: np.random.Generator, common: Any = None) -> Any:
    """Each unit's age at failure, whether a shock killed it, and the shocks that it met."""
    size = len(watched)
    classes = branches(whole._given(whole._design(units)))
    chosen = choose([branch.log_weight for branch in classes], (size,), rng)
    death, fatal, shocks = np.full(size, np.inf), np.zeros(size, bool), []
    for index, branch in enumerate(classes):
        other = np.min([np.full(size, np.inf), *(life._draw(rng, (size,)) for life in branch.others)], axis=0)
        other, mine, clock = np.maximum(other, 1e-300), chosen == index, branch.clock + np.zeros(size)
        stop = np.where(mine, np.minimum(other, watched) * clock, -1.0)
        blank = History(np.zeros(size))
        lives = follow(
            branch.model, blank, stop, (1, size), rng, common=common, record=not common, immune=branch.immune
        )
        death, fatal = np.where(mine, np.minimum(lives.death[0] / clock, other), death), fatal | lives.fatal[0]
        owner, age, sizes = lives.shocks
        shocks.append((owner, age / clock[owner], sizes))
    return death, fatal, [np.concatenate(own) for own in zip(*shocks, strict=True)]


def _own_logs(whole: Any, units: pd.DataFrame, end: np.ndarray, rng: np.random.Generator) -> dict[str, Any]:
    death, _, (owner, age, size) = _lives(whole, units, end, rng)
    order = np.argsort(owner, kind="stable")
    log = {"owner": owner[order], "time": age[order], "size": size[order] if len(order) else None}
    return log | {"stop": np.minimum(death, end), "failed": death <= end}


def _every_event(piece: Any) -> Any:
    return piece._every_event() if hasattr(piece, "_every_event") else piece._map_children(_every_event)


def _with_defence(state: dict[str, Any]) -> dict[str, Any]:
    """Take the hits and the repairs out from among the attacks."""
    size = np.zeros(0) if state["size"] is None else state["size"]
    defence = {name: state[name][size < 0] for name in ("owner", "time")}
    defence["step"] = np.where(size[size < 0] == -1, 1, -1)
    attacks = {name: state[name][size >= 0] for name in ("owner", "time")} | {"size": size[size >= 0]}
    return state | attacks | {"defence": defence}


def _shared_log(
    whole: Any, units: pd.DataFrame, start: np.ndarray, end: np.ndarray, sized: bool, rng: np.random.Generator
) -> dict[str, Any]:
    common = common_shocks(shock_models(whole)[0], History(np.zeros(1)), end.max(), 1, sized, rng)
    common = replace(common, offset=-start)
    death, fatal, _ = _lives(whole, units, end - start, rng, common)
    failed, time = death <= end - start, common.time[0]
    # Adding the start back may round, and a fatal shock is known by its exact time.
    nearest = np.searchsorted((time[1:] + time[:-1]) / 2, np.where(fatal, start + death, 0.0))
    stop = np.where(fatal, time[nearest], np.where(failed, start + death, end))
    size = common.size[0, :-1] if common.size is not None and len(time) > 1 else None
    return {"owner": None, "time": time[:-1], "size": size, "stop": stop, "failed": failed}


@quiet
def replicate(whole: Any, data: Shocks, rng: np.random.Generator) -> Shocks:
    """The same units again. A failed unit is watched as long as the survivors suggest that it would have been."""
    checks.whole("the number of units to simulate", int(data.count.sum()), most=checks.MOST_SIMULATED)
    row = np.repeat(np.arange(len(data.count)), data.count.astype(int))
    start, end = data._start[row] * data.shared, np.full(len(row), data._log_end)
    if not data.shared:
        ages = data.to_lifetimes()
        end = np.minimum(_censoring_ages(ages, ages.lower, data.age[row], rng), data._oldest())
    end = np.where(data.failed[row], end, (data._stop if data.shared else data.age)[row])
    sizes = data._size is not None and shock_models(whole)[0]._reads_sizes
    sizes = sizes if data._defence is None else None
    units = data.columns.iloc[row].reset_index(drop=True)
    again = simulate(whole, units, end, rng, log="fleet" if data.shared else "unit", sizes=sizes, start=start)
    again.time_unit = data.time_unit
    return again
