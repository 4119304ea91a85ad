"""The one simulator: many units under many draws, each going on from its own history.

A *path* is one unit under one draw. Paths take the place of draws on the first axis, so every
parameter and state is a column with an entry for each.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
import pandas as pd

from relfit.core import math as xp
from relfit.core.errors import DataError, ModelError
from relfit.core.math import Array, quiet
from relfit.core.roots import invert_rising
from relfit.data.repairs import Repairs
from relfit.frailty.laws import Gamma
from relfit.lifetimes.base import Stratum
from relfit.repair.latent_posterior import Belief, choose, log_exposure
from relfit.repair.likelihood import Histories
from relfit.repair.mechanism import State
from relfit.repair.rules import ByType, Chance
from relfit.repair.virtual_age_path import intensities, mechanisms, stratum_at

MOST_FAILURES = 20_000
"""Of one path in one run."""
MOST_EVENTS = 20_000_000
"""Of all paths in one run."""
_STALLS = 40

Schedule = Callable[[np.ndarray, np.ndarray, np.ndarray], np.ndarray]
"""``schedule(unit, age at the last service, services so far in this simulation)``: the age of the next."""


@dataclass(frozen=True)
class Events:
    """Flat arrays with an entry for each event. Those of one path are in order of time."""

    path: np.ndarray
    draw: np.ndarray
    unit: np.ndarray
    time: np.ndarray
    """The real age."""
    failed: np.ndarray
    """False for a service."""
    rank: np.ndarray
    """How many failures the path had before it, in this simulation."""
    age: np.ndarray
    """The virtual age just before."""
    kind: np.ndarray
    """The index into ``model._effects()``."""
    degree: np.ndarray
    """``1 - q``: 0 for a minimal repair and 1 for the best."""


@dataclass
class _Cohort:
    """The paths of one class, with their states as the present stretch opened."""

    model: Any
    stratum: Stratum
    states: list[State]
    path: np.ndarray

    def take(self, index: np.ndarray) -> "_Cohort":
        life, background = (
            self.stratum.life._take(index),
            self.stratum.background and self.stratum.background._take(index),
        )
        states = [state.map(lambda value: value[index]) for state in self.states]
        return _Cohort(self.model._take(index), Stratum("", 0.0, life, None, background), states, self.path[index])


class Fleet:
    """Simulated units, each with a class, a frailty and a state drawn given its history.

    ``model`` is a ``Repairable`` with aligned draws, ``draws`` their number (any, for a model of
    plain numbers), and ``history`` a ``Repairs``, or the number or covariate table of new units.
    Each unit gets a path for each draw and each of its ``count``. With ``failing_by`` (an age for
    each unit) paths that would see no failure by then may be left out, so that rare failures in a
    large fleet are cheap; the run must then go to just that age, with no services.

    ``draw``, ``unit``, ``frailty``, ``group`` (the class), ``now``, ``failures`` and ``capped``
    have an entry for each path.
    """

    @quiet
    def __init__(
        self, model: Any, history: Any, draws: int, rng: np.random.Generator, *, failing_by: Array = None
    ) -> None:
        self.rng, self.draws = rng, draws
        data = as_history(model, history)
        self.units, histories = len(data.end), Histories.of(model, data)
        record, shape = histories.record, (draws, len(histories.groups.failures))
        beliefs = histories.beliefs(model)
        log_joint = np.array([np.broadcast_to(belief.log_joint, shape) for belief in beliefs])
        if not (log_joint.max(axis=0) > -np.inf).all():
            impossible = ~(log_joint.max(axis=0) > -np.inf).all(axis=0)[histories.group]
            raise DataError(f"The history of {data._name_rows(impossible)} is impossible under this model.")
        shares = np.exp(log_joint - xp.logsumexp(log_joint))[..., histories.group]
        counts = _split(rng, data.count.astype(np.int64), shares)
        rules = model._replace(base=None)
        self._cohorts: list[_Cohort] = []
        columns: list[tuple[np.ndarray, ...]] = []
        for number, (belief, count) in enumerate(zip(beliefs, counts, strict=True)):
            if not count.any():
                continue
            cohort, draw, unit, z, first = self._launch(rules, histories, belief, count, failing_by)
            cohort.path += sum(len(part[0]) for part in columns)
            self._cohorts.append(cohort)
            columns.append((draw, unit, z, first, np.full(len(draw), number)))
        self.draw, self.unit, self.frailty, self._first, self.group = map(np.concatenate, zip(*columns, strict=True))
        self.now, self._opened = data.end[self.unit], record.opened[record.last][self.unit]
        serviced = np.zeros(self.units)
        np.maximum.at(serviced, data._owner[~data._failed], data._time[~data._failed])
        self._serviced = serviced[self.unit]
        self.failures, self._services = np.zeros((2, len(self.unit)), np.int64)
        self.capped = np.zeros(len(self.unit), bool)

    def _launch(
        self, rules: Any, histories: Histories, belief: Belief, count: np.ndarray, failing_by: Array
    ) -> tuple[Any, ...]:
        """One class's cohort, with each path's draw, unit, frailty and first wait (NaN if not drawn yet)."""
        rng, record, course, shape = self.rng, histories.record, belief.course, count.shape
        stratum, by_group = stratum_at(course.stratum, record.last), (self.draws, len(histories.groups.failures))
        lot_z = None
        if histories.groups.times is not None:
            lot_z = belief.draw(rng, by_group, *np.indices(by_group).reshape(2, -1)).reshape(by_group)[
                :, histories.group
            ]
        thin = failing_by is not None and not histories.hidden and stratum.background is None
        if thin:
            own = mechanisms(course.model, stratum)[0]
            state = next(course.at(record.last))[2][0].map(lambda value: value[0])
            left = np.maximum(failing_by - histories.data.end, 0.0)
            ahead = np.broadcast_to(own.hazards(own.advance(state, record.gap[record.last]), left)[0], shape)
            mixed = belief.law is not None and lot_z is None
            total = (
                _mixed_hazard(belief.law, belief.order, belief.log_s, ahead)
                if mixed
                else ahead * (1 if lot_z is None else lot_z)
            )
            chance = -np.expm1(-np.maximum(total, 0.0))
            count = rng.binomial(count, chance)
        if count.sum() > 5 * MOST_EVENTS:
            raise ModelError(f"That is {count.sum():,} simulated units at once. Use fewer units or draws.")
        draw, unit = np.divmod(np.repeat(np.arange(count.size), count.ravel()), shape[1])

        def pick(value: Array) -> np.ndarray:
            return np.broadcast_to(value, shape)[draw, unit, None]

        def spread(piece: Any) -> Any:
            return piece and piece._map_draws(pick)

        paths = Stratum("", 0.0, spread(stratum.life), None, spread(stratum.background))
        cohort = _Cohort(spread(rules), paths, [], np.arange(len(draw)))
        z = lot_z[draw, unit] if lot_z is not None else belief.draw(rng, by_group, draw, unit)
        cohort.states = self._states(histories, belief, cohort, draw, unit, z)
        first = np.full(len(draw), np.nan)
        if thin and len(draw):
            total = -np.log1p(-rng.random((len(draw), 1)) * pick(chance))
            if mixed:
                law, order, log_s = spread(belief.law), pick(belief.order), pick(belief.log_s)
                exposure = _mixed_exposure(law, order, log_s, total, pick(ahead))
                z = law._draw(rng, total.shape, order + 1, xp.logaddexp(log_s, log_exposure(exposure)))[:, 0]
            else:
                exposure = total / z[:, None]
            own = mechanisms(cohort.model, paths)[0]
            wait = own.wait(own.advance(cohort.states[0], pick(record.gap[record.last])), exposure)
            first = np.minimum(wait, pick(left) * (1 - 1e-12))[:, 0]
        return cohort, draw, unit, z, first

    def _states(
        self, histories: Histories, belief: Belief, cohort: _Cohort, draw: np.ndarray, unit: np.ndarray, z: np.ndarray
    ) -> list[State]:
        """Each path's state. With hidden repair types it is drawn, given the path's frailty."""
        nodes, node = 0.0, np.zeros(len(draw), np.int64)
        if histories.hidden and belief.nodes is not None:
            log_z = np.broadcast_to(belief.nodes[0], (len(belief.nodes[0]), self.draws, len(histories.groups.failures)))
            node = np.abs(log_z[:, draw, histories.group[unit]] - np.log(np.maximum(z, 1e-300))).argmin(axis=0)
            nodes = xp.take(belief.nodes[0], histories.groups.member)
        found = [own.new().map(lambda _: np.zeros((len(draw), 1))) for own in belief.course.own]
        for units, log_w, states in belief.course.at(histories.record.last, nodes):
            place = np.full(self.units, -1)
            place[units] = np.arange(len(units))
            paths = np.flatnonzero(place[unit] >= 0)
            shape = (len(log_w), len(np.atleast_1d(nodes)), self.draws, len(units))
            index = (node[paths], draw[paths], place[unit[paths]])

            def full(value: np.ndarray, shape: Any = shape) -> np.ndarray:
                return np.broadcast_to(value if value.ndim == 4 else value[:, None], shape)

            chosen = choose(self.rng, full(log_w)[(slice(None), *index)]) if len(log_w) > 1 else 0
            for target, state in zip(found, states, strict=True):
                _store(target, paths, state.map(lambda value, at=(chosen, *index): full(value)[at][:, None]))
        return found

    def run(self, until: Array, **options: Any) -> Events:
        """All the events of ``steps``, joined."""
        steps = list(self.steps(until, **options))
        empty = {"failed": np.zeros(0, bool), **dict.fromkeys(["time", "age", "degree"], np.zeros(0))}
        return Events(
            *(
                np.concatenate([empty.get(f.name, np.zeros(0, np.int64)), *(getattr(s, f.name) for s in steps)])
                for f in fields(Events)
            )
        )

    def steps(
        self,
        until: Array,
        *,
        services: Schedule | None = None,
        degree: Callable[[Events], np.ndarray] | None = None,
        renewing: float | None = None,
        limit: Array = np.inf,
        most: Array = MOST_FAILURES,
    ) -> Iterator[Events]:
        """Run each path to the real age ``until``, a round of events at a time; a later run goes on from there.

        ``until`` and ``limit`` broadcast to ``(draws, units)``. ``degree(events)`` may give each repair
        another degree, or NaN to keep the rule's. With ``renewing``, each failure moves ``until`` to
        that long after it, but not past ``limit``. A path stops and is marked ``capped`` at its
        ``most``-th failure, when its failures pile up, or when the run has made ``MOST_EVENTS``.
        """
        ends, limits = (
            np.broadcast_to(v, (self.draws, self.units))[self.draw, self.unit].astype(float) for v in (until, limit)
        )
        stalls, allowed, made = np.zeros(len(ends), np.int64), self.failures + most, 0
        for whole in self._cohorts:
            place = np.flatnonzero((self.now < ends)[whole.path] & ~self.capped[whole.path])
            cohort = whole.take(place)
            while len(place):
                path, before = cohort.path, self.now[cohort.path]
                events, on = self._round(cohort, ends[path], services, degree)
                for target, state in zip(whole.states, cohort.states, strict=True):
                    _store(target, place, state)
                if renewing is not None:
                    claims = events.path[events.failed]
                    ends[claims] = np.minimum(events.time[events.failed] + renewing, limits[claims])
                made += len(events.path)
                stalls[path] = np.where(self.now[path] - before <= 1e-9 * self.now[path], stalls[path] + 1, 0)
                stop = on & ((self.failures[path] >= allowed[path]) | (stalls[path] >= _STALLS) | (made > MOST_EVENTS))
                self.capped[path[stop]] = True
                yield events
                going = np.flatnonzero(on & ~stop)
                if len(going) < len(place):
                    place, cohort = place[going], cohort.take(going)

    @quiet
    def _round(
        self, cohort: _Cohort, until: np.ndarray, services: Schedule | None, degree: Any
    ) -> tuple[Events, np.ndarray]:
        """Move each path to its next event or its end. Gives the events, and which paths had one."""
        path, rng, model = cohort.path, self.rng, cohort.model
        own, now = mechanisms(model, cohort.stratum), self.now[path]
        elapsed, z = (now - self._opened[path])[:, None], self.frailty[path, None]
        waits = [
            m.draw(m.advance(s, elapsed), factor, rng)
            for m, s, factor in zip(own, cohort.states, (z, np.ones_like(z)), strict=False)
        ]
        failure = now + np.where(np.isnan(self._first[path]), np.min(waits, axis=0)[:, 0], self._first[path])
        self._first[path] = np.nan
        service = np.full(len(path), np.inf)
        if services is not None:
            service = np.maximum(services(self.unit[path], self._serviced[path], self._services[path]), now)
        failed = (failure <= np.minimum(service, until)) & np.isfinite(failure)
        on = failed | (service < until * (1 - 1e-12))
        time = np.where(failed, failure, np.where(on, service, until))
        gap = np.where(on, time - self._opened[path], 0.0)[:, None]
        state, age = cohort.states[0], cohort.states[0].age + gap
        kind = _draw_kind(model.repair, age, rng)
        if services is not None:
            kind = np.where(failed[:, None], kind, len(model.repair._effects()) + _draw_kind(model.pm, age, rng))
        kept = np.broadcast_to(own[0].share_kept(state, gap, kind), gap.shape)
        values = (
            path,
            self.draw[path],
            self.unit[path],
            time,
            failed,
            self.failures[path],
            age[:, 0],
            kind[:, 0],
            1 - kept[:, 0],
        )
        events, q = Events(*(value[on] for value in values)), None
        if degree is not None and on.any():
            chosen, q = np.where(events.failed, degree(events), np.nan), np.full(gap.shape, np.nan)
            q[on, 0] = 1 - chosen
            events = replace(events, degree=np.where(np.isnan(chosen), events.degree, chosen))
        cohort.states = [
            m.step(s, gap, kind, q).map(lambda new, old: np.where(on[:, None], new, old), s)
            for m, s in zip(own, cohort.states, strict=True)
        ]
        self.now[path], self._opened[path[on]] = time, time[on]
        self.failures[path] += failed
        self._services[path] += on & ~failed
        self._serviced[path[on & ~failed]] = time[on & ~failed]
        return events, on

    @quiet
    def present(self) -> tuple[np.ndarray, np.ndarray]:
        """Each path's virtual age and intensity now."""
        age, rate = np.zeros((2, len(self.now)))
        for cohort in self._cohorts:
            path = cohort.path
            elapsed, log_z = (self.now - self._opened)[path, None], np.log(self.frailty[path, None])
            age[path] = (cohort.states[0].age + elapsed)[:, 0]
            rate[path] = np.exp(
                intensities(mechanisms(cohort.model, cohort.stratum), cohort.states, elapsed, log_z)[1]
            )[:, 0]
        return age, rate


def as_history(model: Any, history: Any) -> Repairs:
    """Repair data, or new units given by their number or by a table of their covariates and lots."""
    if isinstance(history, Repairs):
        return history
    columns = history if isinstance(history, pd.DataFrame) else pd.DataFrame(index=range(history))
    if model._by and model._by not in columns:
        columns = columns.assign(**{model._by: np.arange(len(columns))})
    return Repairs._bare(np.zeros(len(columns)), columns=columns)


def _mixed_hazard(law: Any, order: Array, log_s: Array, ahead: Array) -> Array:
    """Minus the log chance of no failure over a further exposure, with the frailty integrated out."""
    return law._log_moment(order, log_s) - law._log_moment(order, xp.logaddexp(log_s, log_exposure(ahead)))


def _mixed_exposure(law: Any, order: Array, log_s: Array, total: Array, guess: Array) -> Array:
    """The further exposure at which ``_mixed_hazard`` reaches ``total``."""
    if type(law) is Gamma:
        form = 1 / law._floored + order
        return form * np.expm1(total / form) * np.exp(-law._log_mean(order, log_s))
    before = law._log_moment(order, log_s)
    return invert_rising(
        lambda s: np.maximum(before - law._log_moment(order, xp.logaddexp(log_s, log_exposure(s))), 0.0), total, guess
    )


def _split(rng: np.random.Generator, count: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """Share each unit's count among the classes on the first axis."""
    if len(shares) == 1:
        return np.broadcast_to(count, shares.shape)
    return np.moveaxis(rng.multinomial(count, np.moveaxis(shares / shares.sum(axis=0), 0, -1)), -1, 0)


def _store(target: State, index: np.ndarray, values: State) -> None:
    target.map(lambda whole, part: whole.__setitem__(index, part), values)


def _draw_kind(rule: Any, age: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Which of the rule's effects each event has."""
    if isinstance(rule, Chance):
        return (rng.random(age.shape) < np.exp(rule._log_chances(age)[1])).astype(np.int64)
    if not isinstance(rule, ByType):
        return np.zeros(age.shape, np.int64)
    if rule.shares is None:
        raise ModelError("To simulate, ByType needs to know how often each type occurs. Give shares=, or fit it.")
    return rng.choice(len(rule.shares), age.shape, p=list(rule.shares.values()))
