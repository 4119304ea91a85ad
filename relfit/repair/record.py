"""Histories cut into stretches between events, as flat arrays that NumPy or PyTensor can scan."""

from dataclasses import dataclass, fields
from typing import Any

import numpy as np
import pandas as pd

from relfit.core import math as xp
from relfit.core.errors import DataError
from relfit.core.math import Array
from relfit.core.wording import listed
from relfit.data.repairs import Repairs
from relfit.repair.rules import ByType, Chance

NO_EVENT, UNKNOWN = -1, -2
"""Kinds of stretch that end with observation, or in a repair of unknown type."""


@dataclass(frozen=True)
class Record:
    """An entry for each stretch, unit after unit. Every unit has a last, censored one."""

    opened: Array
    """The real age at which the stretch began."""
    gap: Array
    failed: Array
    """1 if it ended in a failure, else 0."""
    kind: Array = None
    """The index of the effect of the event that ended it."""
    later: Array = None
    """0 for a unit's first stretch, else 1."""
    position: Array = None
    unit: Array = None
    window: Array = None
    """For a failure that is known only to an interval, the length of that interval."""
    depth: int = 0
    """No unit has more than ``2**depth`` stretches."""

    def arrays(self) -> dict[str, Any]:
        values = {field.name: getattr(self, field.name) for field in fields(self) if field.name != "depth"}
        return {name: array for name, array in values.items() if array is not None}

    @property
    def last(self) -> np.ndarray:
        """The index of each unit's last stretch."""
        return np.flatnonzero(self.kind == NO_EVENT)

    def _back(self, values: Array, steps: int) -> Array:
        return xp.take(values, xp.maximum(self.position - np.int64(steps), np.int64(0)))

    def before(self, values: Array, first: Array = 0.0) -> Array:
        """Each stretch's value for the stretch before it in the same unit."""
        return xp.where(self.later > 0, self._back(values, 1), first)

    def scan(self, factor: Array, term: Array) -> Array:
        """``y[i] = factor[i] * y[i - 1] + term[i]`` within each unit, in ``depth`` doublings."""
        factor = self.later * factor
        if xp.is_symbolic(factor, term):
            for level in range(self.depth):
                term = term + factor * self._back(term, 2**level)
                factor = factor * self._back(factor, 2**level)
            return term
        total = np.array(np.broadcast_to(term, np.broadcast_shapes(factor.shape, np.shape(term))), float)
        for step in 2 ** np.arange(self.depth):
            if not factor.max() > 1e-30:
                break
            total[..., step:] += factor[..., step:] * total[..., :-step]
            factor[..., step:] = factor[..., step:] * factor[..., :-step]
        return total


def cut(data: Repairs, kinds: np.ndarray) -> Record:
    """The stretches of each unit, from new or, where its earlier history is unknown, from its start."""
    size = len(data._time) + len(data.end)
    at_event, last = np.arange(len(data._time)) + data._owner, data._first[1:] + np.arange(len(data.end))
    first = np.r_[0, last[:-1] + 1]

    def spread(events: np.ndarray, ends: Any) -> np.ndarray:
        values = np.empty(size, events.dtype)
        values[at_event], values[last] = events, ends
        return values

    closed, later = spread(data._time, data.end), np.ones(size)
    opened = np.r_[0.0, closed[:-1]]
    opened[first], later[first] = 0.0 if data._known_history else data.start, 0.0
    return Record(
        opened=opened,
        gap=closed - opened,
        failed=spread(data._failed.astype(float), 0.0),
        kind=spread(kinds.astype(np.int64), NO_EVENT),
        later=later,
        position=np.arange(size),
        unit=spread(data._owner, np.arange(len(data.end))),
        window=None if data._since is None else spread(data._time - data._since, 0.0),
        depth=int((last - first).max()).bit_length(),
    )


def event_kinds(model: Any, data: Repairs) -> np.ndarray:
    """Each event's index into ``model._effects()``."""
    kinds, offset = np.zeros(len(data._time), np.int64), 0
    for rule, events in ((model.repair, data._failed), (model.pm, ~data._failed)):
        kinds[events] = offset + type_index(rule, data, events)
        offset += len(rule._effects()) if rule else 0
    return kinds


def type_index(rule: Any, data: Repairs, events: np.ndarray) -> Any:
    """The index of each of these events among the rule's own effects."""
    if not isinstance(rule, ByType | Chance) or not events.any():
        return 0
    names = list(rule.rules) if isinstance(rule, ByType) else ["minimal", "perfect"]
    meanings = {name.casefold(): i for i, name in enumerate(names)}
    meanings |= {"": UNKNOWN, "unknown": UNKNOWN} if isinstance(rule, Chance) else {}
    if data._type is None and "" not in meanings:
        raise DataError("ByType needs the type of each event. Name its column with type= in rf.read_repairs.")
    codes, words = pd.factorize(np.full(events.sum(), "", object) if data._type is None else data._type[events])
    odd = np.array([word.casefold() not in meanings for word in words])
    if odd.any():
        remedy = "Give each a rule." if isinstance(rule, ByType) else "Recode them, and leave unknown ones empty."
        raise DataError(
            f"The events of {data._name_owners(np.flatnonzero(events)[odd[codes]])} have the type "
            f"{listed([word or '(empty)' for word in words[odd][:5]], 'or')}, but {type(rule).__name__} knows only "
            f"{listed(names)}. {remedy}"
        )
    return np.array([meanings[word.casefold()] for word in words])[codes]
