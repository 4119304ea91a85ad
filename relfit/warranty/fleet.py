"""The units under warranty: how old they are, and what each has claimed so far."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from relfit.core.errors import DataError

_BY_ROW = ("age", "count", "claims", "entry", "until")
_EVEN_PANELS = 12
_FEW_ROWS = 80


@dataclass(frozen=True)
class Fleet:
    """Rows of like units. Ages run from the sale, and a negative one is a planned sale."""

    age: np.ndarray
    count: np.ndarray
    claims: np.ndarray
    history: np.ndarray
    """The age at each claim, padded with NaN. It has no columns where the ages are not known."""
    entry: np.ndarray
    """The age from which claims were recorded."""
    until: np.ndarray
    """The age up to which they were; inf for up to now."""
    columns: pd.DataFrame
    log: Any = None
    """Repair data that say more than ``history`` can, such as services. The column ``_unit`` points into them."""

    @classmethod
    def of(
        cls,
        age: Any,
        count: Any = 1.0,
        *,
        claims: Any = None,
        history: np.ndarray | None = None,
        entry: Any = 0.0,
        until: Any = np.inf,
        columns: pd.DataFrame | None = None,
    ) -> Self:
        ages = np.atleast_1d(np.asarray(age, float))
        history = np.zeros((len(ages), 0)) if history is None else history
        claims = np.isfinite(history).sum(axis=1) if claims is None else claims
        count, claims, entry, until = (np.zeros(len(ages)) + values for values in (count, claims, entry, until))
        others = pd.DataFrame(index=pd.RangeIndex(len(ages))) if columns is None else columns.reset_index(drop=True)
        return cls(ages, count, claims, history, entry, until, others)

    def __len__(self) -> int:
        return len(self.age)

    def rows(self, index: Any) -> Self:
        if np.asarray(index).dtype == bool and np.all(index):
            return self
        arrays = {name: getattr(self, name)[index] for name in (*_BY_ROW, "history")}
        return replace(self, **arrays, columns=self.columns.iloc[index].reset_index(drop=True))

    def changed(self, **changes: Any) -> Self:
        return replace(self, **changes)

    @property
    def now(self) -> np.ndarray:
        """The age from which claims are still to come."""
        return np.maximum(self.age, 0.0)

    @property
    def last(self) -> np.ndarray:
        """The age at the last claim, or 0."""
        return np.nan_to_num(self.history).max(axis=1, initial=0.0)

    @property
    def record(self) -> np.ndarray:
        """Each row's place among the running units of readings or shock logs, or -1."""
        return self.columns["_record"].fillna(-1).to_numpy(int) if "_record" in self.columns else np.full(len(self), -1)

    @property
    def recorded(self) -> np.ndarray:
        return self.record >= 0

    @property
    def past_cover(self) -> np.ndarray:
        """The length of the cover under which each row's claims were recorded; NaN if it is taken as the policy's."""
        return self.columns["_length"].to_numpy(float) if "_length" in self.columns else np.full(len(self), np.nan)

    def without_history(self) -> Self:
        return self.changed(history=self.history[:, :0])

    def _kinds(self) -> np.ndarray:
        """A number for each row, shared by the rows that differ in nothing but their age."""
        columns = (self.columns[name] for name in self.columns)
        return first_alike([self.claims, self.entry, self.until, *self.history.T, *columns], len(self))

    def compressed(self, reach: float, edges: np.ndarray, lags: Any = ()) -> Self:
        """A fleet of few rows with the same future.

        What a unit claims in a period is smooth in its age, except where its sale or the end of its
        cover meets the period's edge. Between those ages, like units move to two ages that keep
        their number, mean and variance, and all but keep their skewness: a Gauss rule for the fleet.
        """
        if len(self) <= _FEW_ROWS:
            return self
        span = reach if np.isfinite(reach) else max(self.age.max(), 0.0)
        finite = edges[np.isfinite(edges)]
        even = np.linspace(0, span, _EVEN_PANELS + 1)
        # A falling hazard is steepest just after a sale.
        graded = span / _EVEN_PANELS * 3.0 ** -np.arange(1, 6)
        fresh = (graded[:3, None] - finite[finite <= -self.age.min()]).ravel()
        breaks = np.unique(np.r_[even, graded, fresh, span - finite, -finite, lags, span + np.array(lags)])
        # New units get a panel of their own, since only they can be dead on arrival.
        panel = np.searchsorted(breaks, self.age, side="right") * 2 + (self.age == 0)
        group = pd.factorize(self._kinds() * (2 * len(breaks) + 2) + panel)[0]
        count = np.bincount(group, self.count)
        mean = np.bincount(group, self.count * self.age) / count
        offset = self.age - mean[group]
        spread = np.sqrt(np.bincount(group, self.count * offset**2) / count)
        lean = np.bincount(group, self.count * offset**3) / count / np.maximum(spread, 1e-100) ** 3
        low, high = np.full(len(count), np.inf), np.full(len(count), -np.inf)
        np.minimum.at(low, group, self.age)
        np.maximum.at(high, group, self.age)
        younger = np.clip(np.round(count * (1 + lean / np.sqrt(lean**2 + 4)) / 2), 1, np.maximum(count - 1, 1))
        younger = np.where(low == high, count, younger)
        older = count - younger
        ages = np.r_[mean - spread * np.sqrt(older / younger), mean + spread * np.sqrt(younger / np.maximum(older, 1))]
        member = np.zeros(len(count), np.int64)
        member[group] = np.arange(len(group))
        ages, counts = np.clip(ages, np.tile(low, 2), np.tile(high, 2)), np.r_[younger, older]
        kept = np.flatnonzero(counts > 0)
        kept = kept[np.argsort(ages[kept], kind="stable")]
        return self.rows(np.tile(member, 2)[kept]).changed(age=ages[kept], count=counts[kept])

    def sampled(self, size: int, risk: np.ndarray) -> Self:
        """At most ``size`` rows, each standing for its neighbours in age and in risk.

        For fleets whose units all differ, by their histories or a continuous covariate. A row is
        picked with a chance in proportion to its expected claims, so the total barely moves.
        """
        if len(self) <= size:
            return self
        burden = self.count * (risk + 0.05 * np.average(risk, weights=self.count) + 1e-300)
        band = np.searchsorted(np.quantile(self.age, np.linspace(0, 1, 33)[1:-1]), self.age)
        order = np.lexsort([np.where(band % 2, risk, -risk), band, self.claims > 0])
        running = np.cumsum(burden[order])
        step = running[-1] / size
        picked, hits = np.unique(order[np.searchsorted(running, (np.arange(size) + 0.5) * step)], return_counts=True)
        counts = np.cumsum(hits * step / burden[picked] * self.count[picked])
        return self.rows(picked).changed(count=np.diff(np.round(counts), prepend=0.0))


def first_alike(keys: list[Any], size: int) -> np.ndarray:
    """For each of so many rows, the first that has the same value of every key."""
    kinds = np.zeros(size, np.int64)
    for key in keys:
        if isinstance(key, np.ndarray) and (key == key[:1]).all():
            continue
        codes, distinct = pd.factorize(key, use_na_sentinel=False)
        if len(distinct) > 1:
            kinds = pd.factorize(kinds * len(distinct) + codes)[0]
    first = np.zeros(kinds.max(initial=-1) + 1, np.int64)
    first[kinds[::-1]] = np.arange(size)[::-1]
    return first[kinds]


def joined(first: Fleet, second: Fleet) -> Fleet:
    """The rows of two fleets."""
    width = max(first.history.shape[1], second.history.shape[1])
    padded = [
        np.pad(f.history, [(0, 0), (0, width - f.history.shape[1])], constant_values=np.nan) for f in (first, second)
    ]
    if first.log is not None and second.log is not None:
        raise DataError("A fleet can hold one log of services and repair types. Join the two before reading them.")
    arrays = {name: np.r_[getattr(first, name), getattr(second, name)] for name in _BY_ROW}
    columns = pd.concat([first.columns, second.columns], ignore_index=True)
    return Fleet(**arrays, history=np.vstack(padded), columns=columns, log=first.log or second.log)
