"""The likelihood and the simulator of claims by units that are used at steady rates."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from relfit.core import math as xp
from relfit.core.diagnostics import Diagnostic
from relfit.core.errors import DataError, describe_rows
from relfit.core.fields import part
from relfit.core.likelihood import Block, Likelihood
from relfit.core.math import Array
from relfit.core.wording import figure
from relfit.data.regions import SHAPES, Region
from relfit.data.repairs import Repairs
from relfit.data.usage import UsageClaims
from relfit.lifetimes.base import Lifetime
from relfit.lifetimes.regression import Regression
from relfit.lifetimes.scaled import Accelerated, Proportional, accelerated, unchecked
from relfit.repair.model import Repairable
from relfit.repair.rules import Minimal
from relfit.usage.base import MOST_CLAIMS, cost_of, distinct_rows, too_many_claims

_NODES = 32  # for each span of rates
_LOG_RATE = "_log rate"
_FAR = 500.0  # a log rate beyond every unit's, which stands for no kink


def log_bends(cover: Region, age: np.ndarray) -> list[np.ndarray]:
    """The log rates at which the time spent in cover by this age has a kink."""
    if np.isinf(cover.usage):
        return []
    with np.errstate(divide="ignore", invalid="ignore"):
        return [np.clip(np.log(rate), -_FAR, _FAR) for rate in cover._bends(age)]


def stayed_quiet(
    model: Any, end: Array, shape: str = "", age_limit: Array = None, usage_limit: Array = None, **bends: Array
) -> Array:
    """No claim from a unit whose rate is not known."""
    rates = model._rates(list(bends.values()), _NODES if bends else 3 * _NODES // 2, end)
    if bends:
        end = xp.minimum(end, SHAPES[shape]._exit(age_limit, usage_limit * xp.exp(-xp.clip(rates.log_rate, -200, 200))))
    return xp.logsumexp(rates.log_weight + model._life._log_survival(model._pace(rates.log_rate) * end))


def had_rate(model: Any, log_rate: Array, end: Array = None) -> Array:
    """The density of a unit's rate, and its chance of running to ``end`` without a failure."""
    ran = 0.0 if end is None else model._life._log_survival(model._pace(log_rate) * end)
    return model._log_rate_density(log_rate) + ran


def claimed(model: Any, age: Array, log_rate: Array) -> Array:
    return accelerated(model._life, model._pace(log_rate))._log_hazard(age)


def repaired(model: Any, log_rate: Array, terms: Callable[..., Array], **record: Any) -> Array:
    """The terms of a repair history, on each unit's own clock."""
    return terms(_as_process(model._at_rate(log_rate)), **record)


def _as_process(base: Any) -> Any:
    return unchecked(Repairable, base=base, repair=Minimal(), pm=None) if isinstance(base, Lifetime) else base


def _is_poisson(model: Any) -> bool:
    """Whether all units at one rate are alike, and a repair changes nothing."""
    passing = (Lifetime._strata, Regression._strata, Accelerated._strata, Proportional._strata)
    return all(getattr(type(piece), "_strata", None) in passing for piece in model.base._walk())


def likelihood(model: Any, data: UsageClaims) -> Likelihood:
    """A unit with a reading has the density of its rate; for one without, the rate is integrated out."""
    rates, made, cover = data._rates, data._claim_counts, data.cover
    if (rates == 0).any():
        where = describe_rows(data._label[data._latest_reading[rates == 0]])
        raise DataError(
            f"The last reading is 0 in {where}, which no lognormal rate gives. Empty it if it is not known."
        )
    design, known, (symbolic, nodes) = model._design(data.columns), ~np.isnan(rates), cost_of(model)
    # Units without a reading that are watched alike are one entry.
    unit, entry = distinct_rows(np.where(known, np.arange(len(known)), -1), data._watched, *design.values())
    count, log_rate = np.bincount(entry, data._count), np.log(rates)

    def block(function: Callable[..., Array], who: np.ndarray, cost: int = 1, **own: Any) -> Iterator[Block]:
        settings = {name: own.pop(name) for name in ("shape",) if name in own}
        order = np.argsort(next(iter(own.values())), kind="stable")
        arrays, who = {name: values[order] for name, values in own.items()}, who[order]
        rows = {key: matrix[who] for key, matrix in design.items()}
        if len(who):
            yield Block(function, arrays, count[entry[who]], entry[who], settings, rows, True, symbolic, nodes * cost)

    unread = unit[~known[unit] & (data._end[unit] > 0)]
    end = data._watched[unread]
    edge: dict[str, Any] = {f"bend_{i}": bend for i, bend in enumerate(log_bends(cover, end))}
    cost = _NODES * (len(edge) + 1)
    if edge:
        limits = {"age_limit": min(cover.age, 1e300), "usage_limit": cover.usage}
        edge |= {"shape": type(cover).__name__, **{name: np.full(len(end), value) for name, value in limits.items()}}
    read, rows = np.flatnonzero(known), np.flatnonzero(data._failed)
    found = list(block(stayed_quiet, unread, cost, end=end, **edge))
    # A later reading may put the exit before a claim that was covered.
    stop = np.minimum(data._end, cover._exit_age(rates))
    np.maximum.at(stop, data._owner[rows], data._time[rows])
    if _is_poisson(model):
        found += block(had_rate, read, log_rate=log_rate[read], end=stop[read])
        found += block(claimed, data._owner[rows], age=data._time[rows], log_rate=log_rate[data._owner[rows]])
    else:
        quiet, claimants = np.flatnonzero(known & (made == 0)), np.flatnonzero(made)
        found += block(had_rate, quiet, log_rate=log_rate[quiet], end=stop[quiet])
        found += block(had_rate, claimants, log_rate=log_rate[claimants])
        found += _repair_blocks(model, data, stop, entry) if len(claimants) else []
    return Likelihood(tuple(found), count, evidence="each unit's rate of use")


class _Marked(Lifetime):
    """A lifetime that asks for the log rate as a covariate, so that it is laid out as the records are."""

    base: Lifetime = part(Lifetime)

    def _design(self, columns: pd.DataFrame) -> dict[str, np.ndarray]:
        return super()._design(columns) | {_LOG_RATE: columns[[_LOG_RATE]].to_numpy()}

    def _given(self, design: Mapping[str, Any]) -> Any:
        return self.base._given(design)


def _repair_blocks(model: Any, data: UsageClaims, stop: np.ndarray, entry: np.ndarray) -> Iterator[Block]:
    """The claimants' histories, by the likelihood of repairs."""
    units, owner = np.unique(data._owner[data._failed], return_inverse=True)
    columns = data.columns.iloc[units].assign(**{_LOG_RATE: np.log(data._rates[units])})
    names, count = units if data._names is None else data._names[units], data._count[units]
    histories = Repairs._of(
        end=stop[units], owner=owner, time=data._time[data._failed], unit=names, count=count, columns=columns
    )
    process = _as_process(model.base)
    for block in process._replace(base=unchecked(_Marked, base=process.base))._likelihood(histories).blocks:
        design = dict(block.design)
        arrays = {**block.arrays, "log_rate": design.pop(_LOG_RATE)[:, 0]}
        settings = {**block.settings, "terms": block.function}
        yield replace(
            block, function=repaired, arrays=arrays, settings=settings, design=design, owner=entry[units][block.owner]
        )


def claim_ages(
    model: Any, units: pd.DataFrame, rate: np.ndarray, stop: np.ndarray, rng: np.random.Generator, first_only: bool
) -> tuple[np.ndarray, np.ndarray]:
    """The unit and the age of each claim, for new units at these rates that are watched until ``stop``."""
    given = model._given(model._design(units))
    life = accelerated(given._life, given._pace(np.log(rate)))
    if first_only:
        age = life._draw(rng, stop.shape)
        return np.flatnonzero(age <= stop), age[age <= stop]
    if not _is_poisson(model):
        pace = model._pace(np.log(rate))
        repairs = _as_process(model.base)._simulate(units, stop * pace, rng)
        return repairs._owner, np.minimum(repairs._time / pace[repairs._owner], stop[repairs._owner])
    total = life._hazard_to(stop)
    if not total.max() < MOST_CLAIMS:
        raise too_many_claims()
    owner = np.repeat(np.arange(len(stop)), rng.poisson(total))
    return owner, np.minimum(life._take(owner)._age_at(total[owner] * rng.random(len(owner))), stop[owner])


def measure(data: UsageClaims) -> dict[str, float]:
    """What the guides of a usage-rate model follow: the rates that were read, and how steeply claims rise."""
    read = data._rates > 0
    if not read.any():
        scales = data._scales()
        return {
            "log rate": np.log(scales.extra["usage"] / scales.age),
            "rate spread": 0.5,
            "steepness": 1,
            "selection": 0,
        }
    log_rate, count = np.log(data._rates[read]), data._count[read]
    centre = np.average(log_rate, weights=count)
    spread = np.sqrt((count @ (log_rate - centre) ** 2 + 0.25) / (count.sum() + 1))
    steepness = _power_law_shape(data)
    selection = steepness * np.average(data._claim_counts[read] > 0, weights=count)
    return {"log rate": centre, "rate spread": spread, "steepness": steepness, "selection": selection}


def _power_law_shape(data: UsageClaims) -> float:
    """The shape of a power law through the claims' ages, if all units were used at the claimants' rates."""
    weight, ages = data._count[data._owner[data._failed]], data._time[data._failed]
    if len(ages) < 10:
        return 1.0
    exits = data.cover._exit_age(np.quantile(data._rates[data._rates > 0], np.linspace(0.05, 0.95, 10)))
    order = np.argsort(data._watched)
    running = np.cumsum(data._count[order])
    ends = data._watched[order][np.searchsorted(running, np.linspace(0.01, 0.99, 50) * running[-1])]
    ends, shapes = np.minimum(ends[:, None], exits).ravel() / data._oldest(), np.geomspace(0.2, 8, 121)
    profile = np.log(shapes) + shapes * np.average(np.log(ages / data._oldest()), weights=weight)
    return float(shapes[np.argmax(profile - np.log(np.sum(ends ** shapes[:, None], axis=1) + 1e-300))])


def unsteady_rates(data: UsageClaims, between: float) -> list[Diagnostic]:
    """A warning when a unit's rate changes between its readings nearly as much as rates differ between units."""
    rows = np.flatnonzero((data._usage > 0) & (data._time > 0))
    earlier, later = (side[np.diff(data._owner[rows]) == 0] for side in (rows[:-1], rows[1:]))
    apart = data._time[later] > 1.5 * data._time[earlier]
    if apart.sum() < 10:
        return []
    first, second = (np.log(data._usage[side[apart]] / data._time[side[apart]]) for side in (earlier, later))
    within = float(np.sqrt(np.mean((first - second) ** 2) / 2))
    if within < 0.6 * between:
        return []
    text = (
        f"A unit's log rate of use varies by {figure(within, 2)} from one reading to the next, against "
        f"{figure(between, 2)} between units, so rates are not steady as this model has them. Price the cover under "
        "rf.usage.VirtualAgeUsage as well."
    )
    return [Diagnostic("wrong_family", text)]
