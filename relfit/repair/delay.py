"""Claims that arrive some time after the failure."""

import math
from typing import Any

import numpy as np

from relfit.core import checks, quadrature
from relfit.core import math as xp
from relfit.core.data import Data
from relfit.core.errors import DataError, ModelError
from relfit.core.fields import is_specified, part
from relfit.core.guides import Scales
from relfit.core.likelihood import Block, Likelihood
from relfit.core.math import Array
from relfit.data.lifetimes import Lifetimes
from relfit.data.nevada import Nevada
from relfit.data.repairs import Repairs
from relfit.frailty.laws import Law
from relfit.lifetimes import likelihood as rows
from relfit.lifetimes.base import Lifetime, Stratum
from relfit.lifetimes.classes import Classes
from relfit.lifetimes.standard import Exponential

_NODES = 57


class ReportingDelay(Lifetime):
    """Failures follow ``base``, and each is reported after an independent ``delay``.

    Recent failures are under-reported, so a fit that ignores the delay finds too few. The fitted
    curves are those of ``base``, and a forecast adds the claims that have not yet arrived.

    Lifetimes are taken as first failures, and repair histories as minimal repair. A column
    ``delay`` gives each claim's delay. Without it the ages are those at the report, and the delay
    must be given in full.

    Parameters
    ----------
    base : Lifetime
    delay : Lifetime
        The time from a failure to its report.
    length : float
        The cover. Later failures are never reported, so give each unit's full age, even past it.

    Examples
    --------
    >>> model = rf.warranty.ReportingDelay(rf.Weibull(shape=1.4, scale=40), delay=rf.Exponential(rate=1 / 1.5))
    >>> fleet = pd.DataFrame({"age": [6], "count": [100]})
    >>> forecast = rf.warranty.forecast(model, rf.warranty.FreeRepair(12, cost=1), fleet=fleet)
    >>> round(forecast.reserve().unreported_claims, 4)
    2.1434
    """

    base: Lifetime = part(Lifetime, prefix="", kw_only=False)
    delay: Lifetime = part(Lifetime, prefix="delay", default=Exponential())
    length: float | None = None
    # It lives below inference because it can be fitted, but users and saved fits know it from the warranty package.
    _public_name = "rf.warranty.ReportingDelay"

    def _validate(self) -> None:
        if self.length is not None:
            checks.number("length", self.length, positive=True)
        if any(getattr(piece, "by", None) or hasattr(piece, "_allows_age_zero") for piece in self._walk()):
            raise ModelError("A reporting delay cannot be fitted together with lots or a dead-on-arrival fraction.")

    @property
    def _cover(self) -> float:
        return math.inf if self.length is None else self.length

    def _cumulative_hazard(self, age: Array) -> Array:
        return self.base._cumulative_hazard(age)

    def _log_hazard(self, age: Array) -> Array:
        return self.base._log_hazard(age)

    def _age_at(self, total: Array) -> Array:
        return self.base._age_at(total)

    def _strata(self) -> list[Stratum]:
        return self.base._strata()

    def _hazard_to_report(self, age: np.ndarray) -> np.ndarray:
        """The cumulative hazard of the age at which a first failure is reported."""
        return np.where(age > 0, -silent(self, np.where(age > 0, age, 1.0), repaired=False), 0.0)

    def _lifetimes(self) -> list[Lifetime]:
        return [self.base]

    def _modes(self) -> tuple[str, ...]:
        return ()

    def _measure(self, data: Any) -> dict[str, float]:
        delays = _Records(self, data).delay
        return {"delay": float(np.mean(delays)) if delays is not None and delays.any() else data._scales().age / 10}

    def _scales_for(self, name: str, scales: Scales) -> Scales:
        if name != "delay":
            return scales
        return Scales(age=scales.extra["delay"], events=0.63, failure_ages=np.ones(1), extra=scales.extra)

    def _obstacle(self, data: Any) -> str | None:
        if _Records(self, data).delay is None and not all(map(is_specified, self.delay._parameters().values())):
            return (
                "Without a 'delay' column, a slow report cannot be told from a low early hazard. Add that column, or "
                "give the delay in full, as in delay=rf.Exponential(rate=0.1)."
            )
        return super()._obstacle(data)

    def _likelihood(self, data: Any) -> Likelihood:
        return _Records(self, data).likelihood()

    def _simulate(self, units: Any, end: np.ndarray, rng: np.random.Generator, **design: Any) -> Data:
        if design or np.isinf(end).any():
            raise ModelError("Delayed reports are simulated with a finite end= alone.")
        given = self._given(self._design(units))
        ages, delays = given.base._draw(rng, end.shape), given.delay._draw(rng, end.shape)
        seen = (ages + delays <= end) & (ages <= self._cover)
        columns = units.assign(delay=np.where(seen, delays, np.nan), current_age=end)
        return Lifetimes(time=np.where(seen, ages, end), failed=seen, columns=columns)

    def _replicate(self, data: Any, rng: np.random.Generator) -> Data:
        if not isinstance(data, Lifetimes) or not {"current_age", "delay"} <= set(data.columns):
            raise ModelError("A repeat of delayed reports needs lifetimes with the columns 'current_age' and 'delay'.")
        units = data.columns.iloc[np.repeat(np.arange(len(data.count)), data.count.astype(int))].reset_index(drop=True)
        return self._simulate(units, units["current_age"].to_numpy(float), rng)


def _convolved(model: Any, age: Array, log_term: Any) -> Array:
    """The log of the integral of ``exp(log_term(failure age, time since))`` over the covered ages up to ``age``."""
    covered = xp.minimum(age, model._cover)
    points, weights = (xp.nodes(part, age, model._template()) for part in quadrature.tanh_sinh(_NODES))
    since = age - covered + covered * (1 - points)
    return xp.log(covered) + xp.logsumexp(np.log(weights) + log_term(covered * points, since))


def _rate(model: Any, age: Array, repaired: bool) -> Array:
    return model.base._log_hazard(age) if repaired else model.base._log_density(age)


def reported(model: Any, age: Array, delay: Array, repaired: bool) -> Array:
    """A claim whose age and delay are known."""
    return _rate(model, age, repaired) + model.delay._log_density(delay)


def reported_at_once(model: Any, age: Array, step: Array, repaired: bool) -> Array:
    """A delay of 0, which is one below half the step in which delays are recorded."""
    return _rate(model, age, repaired) + model.delay._log_failed(step / 2) - xp.log(step)


def arrived_at(model: Any, age: Array, repaired: bool) -> Array:
    """A claim of which only the age at the report is known."""
    return _convolved(model, age, lambda at, since: _rate(model, at, repaired) + model.delay._log_density(since))


def _log_arrived(model: Any, age: Array, repaired: bool) -> Array:
    return _convolved(model, age, lambda at, since: _rate(model, at, repaired) + model.delay._log_failed(since))


def arrived_between(model: Any, age: Array, upper: Array, repaired: bool) -> Array:
    """A claim that was reported in an interval, as in a chart of returns."""
    started = age > 0
    whole, early = (_log_arrived(model, at, repaired) for at in (upper, xp.where(started, age, upper / 2)))
    return whole + xp.where(started, xp.log1mexp(xp.maximum(whole - early, 1e-300)), 0.0)


def silent(model: Any, age: Array, repaired: bool) -> Array:
    """No further report by this age."""
    covered = xp.minimum(age, model._cover)
    late = _convolved(model, age, lambda at, since: _rate(model, at, repaired) + model.delay._log_survival(since))
    total = model.base._cumulative_hazard(covered)
    return xp.exp(late) - total if repaired else xp.logaddexp(-total, late)


class _Records:
    """Claims and silences, from lifetimes or from repair histories. ``owner`` is a row of the data's columns."""

    def __init__(self, model: ReportingDelay, data: Any) -> None:
        self.model, self.data, self.repaired = model, data, not isinstance(data, Lifetimes)
        if getattr(data, "_needs_own_likelihood", False) or (isinstance(data, Nevada) and data.length is not None):
            raise DataError(
                "A reporting delay needs a chart of first returns whose ship_time is not 'uniform'. Reports may come "
                "after the cover ends, so give length= to the model and not to rf.read_nevada."
            )
        if isinstance(data, Lifetimes):
            rows._refuse_zeros(model, data)
            self.owner, self.silent = np.flatnonzero(data.failed), np.flatnonzero(~data.failed & (data.lower > 0))
            self.age, self.upper, self.end = data.lower[self.owner], data.upper[self.owner], data.lower[self.silent]
            delay = data.columns["delay"].to_numpy()[self.owner] if "delay" in data.columns else None
        elif isinstance(data, Repairs):
            self.owner, self.age, delay = _failures(data)
            self.silent = np.flatnonzero(data.end > 0)
            self.upper, self.end = self.age, data.end[self.silent]
        else:
            raise model._wrong_data(data)
        if (data.start if self.repaired else data.entry).any():
            raise DataError("A reporting delay needs units that were watched from their sale, but some enter late.")
        self.delay = None if delay is None else self._checked(delay)

    def _checked(self, delay: np.ndarray) -> np.ndarray:
        def refuse(bad: np.ndarray, problem: str) -> None:
            if bad.any():
                marked = np.isin(np.arange(len(self.data.columns)), self.owner[bad])
                raise DataError(problem.format(self.data._name_rows(marked)))

        try:
            delay = np.asarray(delay, float)
        except (TypeError, ValueError):
            raise DataError("'delay' must hold numbers, in the same unit as the ages.") from None
        refuse(~(delay >= 0) | np.isinf(delay), "'delay' is empty or negative in {}. Give it for every claim.")
        refuse(self.age < self.upper, "A claim with a delay needs an exact age, but there is an interval in {}.")
        refuse(self.age > self.model._cover, "A claim is outside the cover in {}. Correct it, or check length=.")
        if self.repaired:
            late = self.age + delay > self.data.end[self.owner] * (1 + 1e-9)
            refuse(
                late, "A claim is reported after the end of observation in {}. Give each unit's full age as its end."
            )
        if len(delay) and not delay.any():
            raise DataError("Every 'delay' is 0, so there is none to fit. Use the base model alone.")
        return delay

    def likelihood(self) -> Likelihood:
        model, data = self.model, self.data
        if self.repaired and any(isinstance(piece, Classes | Law) for piece in model.base._walk()):
            raise ModelError("With repair histories, a reporting delay needs like units: no mixture or frailty.")
        count, design = data._row_counts(), model._design(data.columns)
        symbolic = all(getattr(piece, "_symbolic", True) for piece in model._walk())

        def block(function: Any, owner: np.ndarray, nodes: int, **arrays: np.ndarray) -> Block:
            own = {key: matrix[owner] for key, matrix in design.items()}
            settings = {"repaired": self.repaired}
            return Block(function, arrays, count[owner], owner, settings, own, symbolic=symbolic, nodes=nodes)

        blocks = [block(silent, self.silent, _NODES, age=self.end)]
        if self.delay is None:
            exact = self.age == self.upper
            blocks.append(block(arrived_at, self.owner[exact], _NODES, age=self.age[exact]))
            bounds = {"age": self.age[~exact], "upper": self.upper[~exact]}
            blocks.append(block(arrived_between, self.owner[~exact], _NODES, **bounds))
        else:
            later = self.delay > 0
            step = np.full(len(later) - np.count_nonzero(later), self.delay[later].min(initial=np.inf))
            blocks.append(block(reported, self.owner[later], 1, age=self.age[later], delay=self.delay[later]))
            blocks.append(block(reported_at_once, self.owner[~later], 1, age=self.age[~later], step=step))
        evidence = "" if self.delay is None else "reporting delays"
        return Likelihood(tuple(b for b in blocks if len(b.weight)), count, evidence=evidence)


def _failures(data: Repairs) -> tuple[np.ndarray, np.ndarray, np.ndarray | None]:
    """The unit, age and delay of each failure."""
    if data._since is not None:
        raise DataError("A reporting delay needs the age at each failure, not counts for each interval.")
    owner, delay = data._owner[data._failed], None
    if "delay" in data._details:
        delay = data._details["delay"].to_numpy()[data._failed]
    elif "delay" in data.columns:
        delay = data.columns["delay"].to_numpy()[owner]
    return owner, data._time[data._failed], delay
