"""The likelihood and the simulator of claims by units that are used at steady rates."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from relfit.core import math as xp
from relfit.core.errors import DataError, describe_rows
from relfit.core.likelihood import Block, Likelihood
from relfit.core.math import Array
from relfit.data.regions import SHAPES, Region
from relfit.data.repairs import Repairs
from relfit.data.usage import UsageClaims
from relfit.lifetimes.base import Lifetime
from relfit.lifetimes.regression import Regression
from relfit.lifetimes.scaled import Accelerated, Proportional, accelerated
from relfit.repair import reported_hazard
from relfit.repair.delay import split_delay
from relfit.repair.lots import SharedRecord, at_frailty, lot_frailty
from relfit.repair.marked import as_process, marked_blocks
from relfit.repair.smoothing import smoothed
from relfit.usage.base import MOST_CLAIMS, cost_of, distinct_rows, too_many_claims

_NODES, _FEWER_NODES = 32, 20  # for each span of rates, without and with a reporting delay
_SEARCHED_UNITS, _SEARCHED_AGES = 120, 6
_FAR = 500.0  # a log rate beyond every unit's, which stands for no kink


def log_bends(cover: Region, age: np.ndarray) -> list[np.ndarray]:
    """The log rates at which the time spent in cover by this age has a kink."""
    if np.isinf(cover.usage):
        return []
    with np.errstate(divide="ignore", invalid="ignore"):
        return [np.clip(np.log(rate), -_FAR, _FAR) for rate in cover._bends(age)]


def _log_quiet(whole: Any, log_rate: Array, stop: Array, now: Array) -> Array:
    """No claim from a unit at this rate that was covered until ``stop``; with a delay, none reported by ``now``."""
    model, delay = split_delay(whole)
    life = accelerated(model._life, model._pace(log_rate))
    if delay is None:
        return life._log_survival(stop)
    return reported_hazard.log_silence(life, lambda own: reported_hazard.expected_reports(own, delay, stop, now))


def stayed_quiet(
    whole: Any,
    end: Array,
    size: int,
    shape: str = "",
    age_limit: Array = None,
    usage_limit: Array = None,
    **bends: Array,
) -> Array:
    """No claim from a unit whose rate is not known."""
    rates = split_delay(whole)[0]._rates(list(bends.values()), size, end, whole._template())
    stop = xp.minimum(end, age_limit)
    if bends:
        stop = xp.minimum(
            end, SHAPES[shape]._exit(age_limit, usage_limit * xp.exp(-xp.clip(rates.log_rate, -200, 200)))
        )
    return xp.logsumexp(rates.log_weight + _log_quiet(whole, rates.log_rate, stop, end))


def had_rate(whole: Any, log_rate: Array, stop: Array = None, now: Array = None) -> Array:
    """The density of a unit's rate, and its chance of running to ``stop`` without a further claim."""
    ran = 0.0 if stop is None else _log_quiet(whole, log_rate, stop, now)
    return split_delay(whole)[0]._log_rate_density(log_rate) + ran


def claimed(whole: Any, age: Array, log_rate: Array) -> Array:
    model = split_delay(whole)[0]
    return accelerated(model._life, model._pace(log_rate))._log_hazard(age)


def repaired(
    whole: Any, terms: Callable[..., Array], log_rate: Array, stop: Array = None, now: Array = None, **record: Any
) -> Array:
    """The terms of a repair history, on each unit's own clock."""
    model, delay = split_delay(whole)
    process = as_process(model._at_rate(log_rate))
    return terms(process if delay is None else reported_hazard.thinned(process, delay, stop, now), **record)


def _is_poisson(model: Any) -> bool:
    """Whether all units at one rate are alike, and a repair changes nothing."""
    passing = (Lifetime._strata, Regression._strata, Accelerated._strata, Proportional._strata)
    return all(getattr(type(piece), "_strata", None) in passing for piece in model.base._walk())


class Records:
    """Claims with usage, laid out for a usage-rate model or for a reporting delay around one.

    A unit with a reading has the density of its rate; for one without, the rate is integrated out.
    """

    def __init__(self, whole: Any, data: UsageClaims) -> None:
        if (data._rates == 0).any():
            where = describe_rows(data._label[data._latest_reading[data._rates == 0]])
            raise DataError(
                f"The last reading is 0 in {where}, which no lognormal rate gives. Empty it if it is not known."
            )
        self.whole, self.data, self.late = whole, data, split_delay(whole)[1] is not None
        self.delays = claim_delays(data) if self.late else None
        # Reports go on arriving after the cover has ended.
        self.now, self.log_rate = data._end if self.late else data._watched, np.log(data._rates)
        self.design, known = whole._design(data.columns), ~np.isnan(self.log_rate)
        # Units without a reading that are watched alike are one entry.
        apart = np.where(known | data._keeps_rows, np.arange(len(known)), -1)
        unit, self.entry = distinct_rows(apart, self.now, *self.design.values())
        self.unread, self.count = unit[~known[unit] & (self.now[unit] > 0)], np.bincount(self.entry, data._count)
        # A later reading may put the exit before a claim that was covered.
        self.stop = np.minimum(data._end, data.cover._exit_age(data._rates))
        np.maximum.at(self.stop, data._owner[data._failed], data._time[data._failed])

    def likelihood(self) -> Likelihood:
        return self.by_lot().likelihood() if lot_frailty(self.whole) else self._of_units(smooth=self.late)

    def by_lot(self) -> SharedRecord:
        data, lot = self.data, self.data._column(lot_frailty(self.whole).by, complete=True)
        units = Records(at_frailty(self.whole, 1.0), data)._of_units(smooth=True)
        return SharedRecord(units, lot, self.entry, data._count, data._claim_counts)

    def _block(self, function: Callable[..., Array], who: np.ndarray, cost: int = 1, **arrays: np.ndarray) -> Block:
        (symbolic, nodes), entry = cost_of(self.whole), self.entry[who]
        design = {key: matrix[who] for key, matrix in self.design.items()}
        return Block(function, arrays, self.count[entry], entry, {}, design, True, symbolic, nodes * cost)

    def _sorted(self, function: Callable[..., Array], who: np.ndarray, cost: int = 1, **arrays: np.ndarray) -> Block:
        return self._block(function, who, cost, **arrays).rows(np.argsort(next(iter(arrays.values())), kind="stable"))

    def _of_units(self, *, smooth: bool) -> Likelihood:
        data, log_rate, made = self.data, self.log_rate, self.data._claim_counts
        unread, end = np.arange(len(self.unread)), self.now[self.unread]
        found = [smoothed(self._unread, end, data.cover.age) if smooth else self._unread(unread, end)]
        whole = ~np.isnan(log_rate) & (_is_poisson(split_delay(self.whole)[0]) | (made == 0))
        read, others, owner = np.flatnonzero(whole), np.flatnonzero(~whole & (made > 0)), data._owner[data._failed]
        spans = {"stop": self.stop[read]} | ({"now": self.now[read]} if self.late else {})
        found.append(self._sorted(had_rate, read, reported_hazard.NODES**self.late, log_rate=log_rate[read], **spans))
        if len(others):
            found += [self._sorted(had_rate, others, log_rate=log_rate[others]), *self._histories()]
        else:
            found.append(self._sorted(claimed, owner, age=data._time[data._failed], log_rate=log_rate[owner]))
        evidence = "each unit's rate of use"
        if self.delays is not None:
            found += reported_hazard.delay_blocks(
                self.delays, lambda term, some, **own: self._block(term, owner[some], **own)
            )
            evidence += " and reporting delays"
        return Likelihood(tuple(block for block in found if len(block.weight)), self.count, evidence=evidence)

    def _unread(self, rows: np.ndarray, end: np.ndarray) -> Block:
        cover, size = self.data.cover, _FEWER_NODES if self.late else _NODES
        edge = {f"bend_{i}": bend for i, bend in enumerate(log_bends(cover, end))}
        size, spans = size if edge else 3 * size // 2, len(edge) + 1
        limits = {"age_limit": min(cover.age, 1e300)} | ({"usage_limit": cover.usage} if edge else {})
        edge |= {name: np.full(len(end), value) for name, value in limits.items()}
        block = self._block(
            stayed_quiet, self.unread[rows], size * spans * reported_hazard.NODES**self.late, end=end, **edge
        )
        return replace(block, settings={"size": size, "shape": type(cover).__name__})

    def _histories(self) -> Iterator[Block]:
        """The claimants' histories, by the likelihood of repairs."""
        data, (units, owner) = self.data, np.unique(self.data._owner[self.data._failed], return_inverse=True)
        histories = Repairs._of(
            end=(self.now if self.late else self.stop)[units],
            owner=owner,
            time=data._time[data._failed],
            unit=units if data._names is None else data._names[units],
            count=data._count[units],
            columns=data.columns.iloc[units],
        )
        marks = {"log_rate": self.log_rate} | ({"stop": self.stop, "now": self.now} if self.late else {})
        base, own = split_delay(self.whole)[0].base, {name: values[units] for name, values in marks.items()}
        for block in marked_blocks(self.whole, base, histories, repaired, reported_hazard.NODES**self.late, {}, **own):
            yield replace(block, owner=self.entry[units][block.owner])


def claim_delays(data: UsageClaims) -> np.ndarray | None:
    """The time from each claim to its report, where the data give it."""
    if "delay" not in data._others:
        return None
    rows = np.flatnonzero(data._failed)
    left = data._end[data._owner[rows]] * (1 + 1e-9) - data._time[rows]
    delays = data._others["delay"].to_numpy()[rows]
    return reported_hazard.checked_delays(delays, left, lambda bad: describe_rows(data._label[rows[bad]]))


def search_data(model: Any, data: UsageClaims) -> UsageClaims:
    """Some of the units with readings, weighted to stand for all, and the others at a few ages."""
    read, lots, count, time = ~np.isnan(data._rates), lot_frailty(model), data._count.copy(), data._time.copy()
    if read.sum() <= 2 * _SEARCHED_UNITS and len(np.unique(data._end[~read])) <= 2 * _SEARCHED_AGES:
        return data
    lot = pd.factorize(data._column(lots.by, complete=True))[0] if lots else np.zeros(len(read))
    for claimants in (True, False):
        units = np.flatnonzero(read & ((data._claim_counts > 0) == claimants))
        units = units[np.lexsort([data._rates[units], data._claim_counts[units], lot[units]])]
        first = np.arange(0, len(units), len(units) // _SEARCHED_UNITS + 1)
        count[units] = 0
        if len(units):
            count[units[(first + np.r_[first[1:], len(units)]) // 2]] = np.add.reduceat(data._count[units], first)
    band = np.minimum(data._end / data._oldest() * _SEARCHED_AGES, _SEARCHED_AGES)[~read].astype(int)
    ages = np.bincount(band, (count * data._end)[~read]) / np.maximum(np.bincount(band, count[~read]), 1)
    unread = ~read[data._owner]
    time[unread] = ages[band][np.cumsum(~read)[data._owner[unread]] - 1]
    rows = np.flatnonzero(count[data._owner])
    return data._part(rows, np.flatnonzero(count), time=time[rows], count=count[data._owner[rows]])


def claim_ages(
    model: Any, units: pd.DataFrame, rate: np.ndarray, stop: np.ndarray, rng: np.random.Generator, first_only: bool
) -> tuple[np.ndarray, np.ndarray]:
    """The unit and the age of each claim, for new units at these rates that are watched until ``stop``."""
    given = model._given(model._design(units))
    life = accelerated(given._life, given._pace(np.log(rate)))
    if first_only:
        age = model._life._draw_units(units, np.zeros(len(stop)), rng) / model._pace(np.log(rate))
        return np.flatnonzero(age <= stop), age[age <= stop]
    if not _is_poisson(model):
        pace = model._pace(np.log(rate))
        repairs = as_process(model.base)._simulate(units, stop * pace, rng)
        return repairs._owner, np.minimum(repairs._time / pace[repairs._owner], stop[repairs._owner])
    total = life._hazard_to(stop)
    if not total.max() < MOST_CLAIMS:
        raise too_many_claims()
    owner = np.repeat(np.arange(len(stop)), rng.poisson(total))
    return owner, np.minimum(life._take(owner)._age_at(total[owner] * rng.random(len(owner))), stop[owner])
