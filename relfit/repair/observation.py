"""Simulated logs, and schedules of preventive maintenance."""

from typing import Any

import numpy as np
import pandas as pd

from relfit.core import checks
from relfit.core.errors import DataError, ModelError
from relfit.data.repairs import Repairs
from relfit.repair.fleet import Fleet, Schedule
from relfit.repair.record import UNKNOWN, type_index
from relfit.repair.rules import ByType, Chance

_MOST_SERVICES = 100_000
_MOST_FAILURES = 2_000_000
_FAR = 100.0


def schedule(model: Any, pm: Any, reach: float, now: np.ndarray | None = None) -> Schedule | None:
    """Services every ``pm`` since a unit's last, or at each age in a list that lies ahead of it."""
    if pm is None:
        return None
    if model.pm is None:
        raise ModelError("The model does not say what a service does. Give it a rule, as in pm=rf.repair.Kijima2().")
    if np.ndim(pm) == 0:
        interval = checks.number("pm", pm, positive=True, infinite=True)
        if reach / interval > _MOST_SERVICES:
            raise ModelError(
                f"pm={interval:g} means over {_MOST_SERVICES:,} services for each unit. Check its unit of time."
            )
        return lambda unit, last, done: last + interval
    ages = np.r_[np.unique(checks.numbers("pm", pm)), np.inf]
    return lambda unit, last, done: ages[
        np.searchsorted(ages, last if now is None else np.maximum(last, now[unit]), "right")
    ]


def simulate(model: Any, units: pd.DataFrame, end: np.ndarray, rng: np.random.Generator, **design: Any) -> Repairs:
    """Histories of new units, with services at ``pm``, seen from ``start``, and a ``recorded`` share of types."""
    if not set(design) <= {"pm", "start", "recorded"}:
        raise ModelError(f"Repairs are simulated with end=, pm=, start= and recorded=, not {sorted(design)}.")
    if not np.isfinite(end).all():
        raise ModelError("A repairable unit runs for ever, so give end=, the age at which observation stops.")
    if "recorded" in design and not isinstance(model.repair, Chance):
        raise ModelError(
            "recorded= is the share of repair types that are known, and needs a rule such as BrownProschan."
        )
    if model._by and model._by not in units:
        raise DataError(f"Units share a frailty by '{model._by}', so give them as a DataFrame with that column.")
    start = checks.numbers("start", design.get("start", 0.0))
    if start.shape not in ((), end.shape) or (start > end).any():
        raise ModelError("'start' must be one age or one for each unit, and no later than 'end'.")
    recorded = float(checks.numbers("recorded", design.get("recorded", 0.0), most=1))
    services = schedule(model, design.get("pm"), end.max())
    data = _continued(model, Repairs._bare(np.zeros(len(end)), columns=units), end, rng, services, recorded)
    return _seen_from(data, np.broadcast_to(start, end.shape))


def replicate(model: Any, data: Repairs, rng: np.random.Generator) -> Repairs:
    """The same units over the same spans, with the same services and any known earlier history."""
    if data._since is not None:
        raise ModelError("Counts per interval cannot be simulated again, because the empty intervals are not kept.")
    each = np.repeat(np.arange(len(data.end)), data.count.astype(np.int64))
    data = data if len(each) == len(data.end) else data._units(each, count=None, unit=None)
    past = data._until(data.start) if data._known_history else data._changed(slice(0), end=0 * data.end, start=None)
    due = ~data._failed & data._watched
    first = np.searchsorted(data._owner[due], np.arange(len(data.end) + 1))
    ages = np.r_[data._time[due], np.inf]

    def services(unit: np.ndarray, _: np.ndarray, done: np.ndarray) -> np.ndarray:
        return np.where(first[unit] + done < first[unit + 1], ages[first[unit] + done], np.inf)

    chance = isinstance(model.repair, Chance) and data._failed.any()
    recorded = float(np.mean(type_index(model.repair, data, data._failed) != UNKNOWN)) if chance else 0.0
    # Records that mostly stop at a failure were stopped by it, so their copies stop at the same count.
    stopped = np.zeros(len(data.end), bool)
    stopped[data._owner[data._failed & data._watched & (data._time == data.end[data._owner])]] = True
    stopped &= (2 * stopped.sum() > (data._failures() > 0).sum()) & (data._known_history | (data.start == 0))
    end, last = np.where(stopped, _FAR * data._oldest(), data.end), np.where(stopped, data._failures(), _MOST_FAILURES)
    again = _continued(model, past, end, rng, services if model.pm else None, recorded, last)
    return again if data._known_history else _seen_from(again, data.start)


def _continued(
    model: Any,
    past: Repairs,
    end: np.ndarray,
    rng: np.random.Generator,
    services: Schedule | None,
    recorded: float,
    last: Any = _MOST_FAILURES,
) -> Repairs:
    """The histories run on to ``end``, or to their ``last`` failure if that comes first."""
    if any(hasattr(piece, "_allows_age_zero") for piece in model._walk()):
        raise ModelError("A repair history has no dead-on-arrival fraction. Leave rf.DeadOnArrival out.")
    fleet = Fleet(model, past, 1, rng)
    most = np.broadcast_to(last, end.shape)[fleet.unit]
    events = fleet.run(end, services=services, most=most)
    if (fleet.capped & ((fleet.failures < most) | (most == _MOST_FAILURES))).any():
        raise ModelError(
            f"Failures pile up under this model: a unit had {fleet.failures[fleet.capped].max():,} by age "
            f"{fleet.now[fleet.capped].min():.4g}, and the simulation was stopped. Give an earlier end=, or fewer "
            "units."
        )
    rules = [rule for rule in (model.repair, model.pm) if rule]
    names = [
        n
        for r in rules
        for n in (r.rules if isinstance(r, ByType) else ["minimal", "perfect"] if isinstance(r, Chance) else [""])
    ]
    types = np.array(names, object)[events.kind]
    if isinstance(model.repair, Chance):
        types[events.failed & (rng.random(len(types)) >= recorded)] = ""
    types = np.r_[np.full(len(past._time), "", object) if past._type is None else past._type, types]
    owner = np.r_[past._owner, events.unit]
    order = np.argsort(owner, kind="stable")
    return past._changed(
        owner=owner[order],
        time=np.r_[past._time, events.time][order],
        failed=np.r_[past._failed, events.failed][order],
        type=types[order] if (types != "").any() else None,
        end=fleet.now[np.argsort(fleet.unit)],
        cost=None,
        details=None,
    )


def _seen_from(data: Repairs, start: np.ndarray) -> Repairs:
    return data._changed(data._time > start[data._owner], start=start) if start.any() else data
