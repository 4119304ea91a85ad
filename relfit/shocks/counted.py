"""Models in which survival depends on how many shocks have come, and not on when."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from scipy import special

from relfit.core import checks, guides
from relfit.core import math as xp
from relfit.core.domains import NON_NEGATIVE, OPEN_UNIT, POSITIVE_UNIT
from relfit.core.errors import DataError
from relfit.core.fields import Parameter, parameter
from relfit.core.guides import Guide, Scales
from relfit.core.math import Array
from relfit.core.special import log_rising
from relfit.frailty.laws import normalised
from relfit.lifetimes.base import Stratum
from relfit.shocks import arrivals
from relfit.shocks.arrivals import times
from relfit.shocks.base import PowerLawShocks
from relfit.shocks.factors import factor_strata
from relfit.shocks.history import History
from relfit.shocks.mechanism import State
from relfit.shocks.numerics import (
    MOST_SHOCKS,
    by_count,
    in_parts,
    log_difference,
    log_poisson_mass,
    log_series,
    mixed_hazard,
    pick,
)

_LOG_MOST = np.log(MOST_SHOCKS)
_FORECAST_NODES = 129


class Counted(PowerLawShocks):
    """Survival is the sum, over the number of shocks, of its chance times the chance of outliving them."""

    # The length of the series follows the values, which a compiled graph cannot do.
    _symbolic = False
    _nodes = 32

    def _log_alive(self, count: Array, age: Array) -> Array:
        """The log chance of being alive at this age after so many shocks."""
        raise NotImplementedError

    def _log_lasting(self, more: Array, count: Array, start: Array, further: Array, used: Array) -> Array:
        """The log chance of outliving ``more`` shocks in ``further``, after ``count`` by ``start``."""
        if xp.is_constant(start, 0):
            return self._log_alive(more, further)
        template, total = self._template(), np.minimum(count + more, 1e15).astype(int)
        if self._kills_between_shocks or template.shape[-1:] > (1,) or total.max() > total.size:
            alive = self._log_alive(count + more, start + further)
        else:
            # Units differ only in their counts, so one table for each draw serves them all.
            counts = np.arange(total.min(), total.max() + 1.0).reshape((-1,) + (1,) * (total.ndim - 1))
            alive = np.take_along_axis(self._log_alive(counts, 1.0), total - total.min(), axis=0)
        return np.fmin(alive - self._log_alive(count, start), 0.0)

    def _log_mass(self, more: Array, count: Array, start: Array, further: Array, extra: int = 0) -> Array:
        """The log chance of ``more`` shocks in ``further``. With ``extra=1``, times the exposure that they imply."""
        log_mean = self._log_count(start, further)
        if self.exposure is None:
            return log_poisson_mass(more, np.minimum(log_mean, _LOG_MOST))
        before = np.maximum(self._log_count(0.0, start), -1e3)
        moment = self.exposure._log_moment
        tilt = moment(count + more + extra, np.logaddexp(before, log_mean)) - moment(count, before)
        return more * np.maximum(log_mean, -1e300) - special.gammaln(more + 1) + tilt

    def _hazard_after(self, count: Array, start: Array, further: Array, used: Array = None) -> Array:
        total = -log_series(Counted._survivors, self, count, start, further, used)
        if (total < 1e-4).any():
            # Survival is too close to 1 there to tell how few have failed.
            early = np.where(total < 1e-4, further, np.minimum(further, arrivals.TINY))
            failed = np.exp(log_series(Counted._failures, self, count, start, early, used))
            total = np.where(total < 1e-4, -np.log1p(-failed), total)
        log_mean = self._log_count(start, further)
        if self.exposure is None and (log_mean > _LOG_MOST).any():
            # So large a count hardly varies.
            beyond = -self._log_lasting(xp.exp_capped(log_mean)[None], count, start, further, used)[0]
            total = np.where(log_mean > _LOG_MOST, np.fmax(beyond, total), total)
        return total

    def _survivors(self, more: Array, count: Array, start: Array, further: Array, used: Array) -> Array:
        return self._log_mass(more, count, start, further) + self._log_lasting(more, count, start, further, used)

    def _failures(self, more: Array, count: Array, start: Array, further: Array, used: Array) -> Array:
        lost = xp.log1mexp(-self._log_lasting(more, count, start, further, used))
        return self._log_mass(more, count, start, further) + lost

    def _killed(self, count: Array, age: Array) -> Array:
        return self._log_mass(count, 0, 0.0, age, extra=1) + self._log_killed(count, age)

    def _log_killed(self, count: Array, age: Array) -> Array:
        """The log chance of outliving so many shocks and not the next."""
        return log_difference(self._log_alive(count, age), self._log_alive(count + 1, age))

    def _cumulative_hazard(self, age: Array) -> Array:
        return self._in_parts(Counted._hazard_after, 0, 0.0, age)

    def _log_density(self, age: Array) -> Array:
        return self._log_rate(np.log(age)) + self._in_parts(lambda own, t: log_series(Counted._killed, own, t), age)

    def _log_hazard(self, age: Array) -> Array:
        # Far out the density and the survival cancel. The hazard is then the slope of a nearly exact power law.
        total = self._cumulative_hazard(age)
        log_hazard, far = self._log_density(age) + total, (total > 1e9) | (self._log_count(0.0, age) > _LOG_MOST - 1)
        if not far.any():
            return log_hazard
        slope = (self._cumulative_hazard(age * 1.001) - total) / (0.001 * age)
        return np.where(far, np.where(np.isinf(total), np.inf, np.log(slope)), log_hazard)

    def _strata(self) -> list[Stratum]:
        if self.exposure is None:
            return super()._strata()
        # Exposure does not multiply the hazard here, so each level of it is a class.
        nodes = enumerate(zip(*self.exposure._quadrature(), strict=True))
        return [
            Stratum(f"exposure {i}", log_weight, self._replace(exposure=None, rate=self.rate * np.exp(log_z)))
            for i, (log_z, log_weight) in nodes
        ]

    def _reads_each_shock(self, sized: bool) -> bool:
        return False

    def _of_each(self, function: Callable[[Array, Array], Array], log: History) -> Array:
        if self._kills_between_shocks:
            return function(log.count, log.end)
        return by_count(lambda count: function(count, 1.0), self, log.count)

    def _log_spared(self, log: History) -> Array:
        return self._of_each(self._log_alive, log)

    def _log_fatal(self, log: History) -> Array:
        return self._of_each(self._log_killed, log)

    def _onward(self, log: History, further: Array) -> Array:
        used = None if log.size is None else log.total(log.size)
        return self._in_parts(Counted._hazard_after, log.count, log.end, further, used)


class Susceptible(Counted):
    """Each unit has its own unseen chance of being killed by a shock, from a beta law.

    With ``exposure`` as well, a log of each unit's shocks tells the two kinds of difference apart.

    Parameters
    ----------
    rate, power, exposure
        As in ``Extreme``.
    p : parameter
        The mean of that chance over new units.
    dispersion : parameter
        ``1 / (a + b)`` for a Beta(a, b) law. At 0 all units are alike.

    Examples
    --------
    >>> rf.shocks.Susceptible(rate=1.5, p=0.15, dispersion=0.1).hazard([0, 20]).round(3)
    array([0.225, 0.059])
    """

    p: Parameter = parameter(OPEN_UNIT, arrivals.chance_guide)
    dispersion: Parameter = parameter(NON_NEGATIVE, lambda model, _: guides.spread(xp.sqrt(model.p), squared=True))

    @property
    def _shapes(self) -> tuple[Array, Array]:
        total = 1 / np.maximum(self.dispersion, 1e-14)
        return self.p * total, (1 - self.p) * total

    def _log_alive(self, count: Array, age: Array) -> Array:
        rising = log_rising(self.dispersion / (1 - self.p), count) - log_rising(self.dispersion, count)
        alive = count * xp.log1p(-self.p) + rising
        if xp.is_symbolic(alive) or np.max(count) < 1e6:
            return alive
        a, b = self._shapes
        return np.where(count < 1e6, alive, special.betaln(a, b + count) - special.betaln(a, b))

    def _log_killed(self, count: Array, age: Array) -> Array:
        return self._log_alive(count, age) + xp.log(self.p) - xp.log1p(count * self.dispersion)

    def _time_alive(self, age: Array, length: Array) -> Array:
        endless = np.isinf(length) & (self._shapes[0] * self.power <= 1)
        return np.where(endless, np.inf, np.zeros_like(age) if endless.all() else super()._time_alive(age, length))

    def _chances(self, *beside: Array, survived: Array = 0.0, nodes: int = 321) -> tuple[Array, Array]:
        """Nodes over the log of a unit's own chance, and their log weights."""
        a, b = self._shapes[0], self._shapes[1] + survived
        steps = xp.nodes(np.linspace(-7.5, 6.5, nodes), self._template(), survived, *beside)
        centre = np.log((a + 0.5) / (b + 0.5))
        offset = np.sqrt(1 / (a + 0.5) + 1 / (b + 0.5)) * np.sinh(steps)
        # The log density, relative to the centre so that a narrow law loses no digits.
        shape = a * offset - (a + b) * np.log1p(special.expit(centre) * np.expm1(np.minimum(offset, 700)))
        shape = np.where(offset > 700, -b * offset - (a + b) * xp.log_sigmoid(centre), shape)
        return xp.log_sigmoid(centre + offset), normalised(shape + np.log(np.cosh(steps)))

    def _strata(self) -> list[Stratum]:
        return factor_strata(self)

    def _onward(self, log: History, further: Array) -> Array:
        # A survivor may well outlast thousands of shocks, which nodes over its chance handle faster than the series.
        def total(own: Susceptible, log: History, further: Array) -> Array:
            log_chances, log_weights = own._chances(further, survived=log.count, nodes=_FORECAST_NODES)
            return mixed_hazard(log_weights, own._log_escaping(log, log_chances + own._log_count(log.end, further)))

        return in_parts(total, _FORECAST_NODES * self._law._nodes, self, History(log.end, log.count), further)

    @xp.quiet
    def _draw(self, rng: np.random.Generator, shape: tuple[int, ...]) -> np.ndarray:
        # The tail is heavy, so draw the number of the fatal shock at once, and then its time.
        fatal = np.ceil(rng.exponential(size=shape) / -np.log1p(-rng.beta(*self._shapes, shape)))
        count = rng.gamma(np.clip(fatal, 1, 1e300))
        return (count / (self.rate * self._law._draw(rng, shape))) ** (1 / self.power)

    def _resume(self, log: History, shape: tuple[int, ...], rng: np.random.Generator) -> State:
        a, b = self._shapes
        return {"p": rng.beta(a, b + log.count, shape)}

    def _strike(self, state: State, age: np.ndarray, size: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        return rng.random(age.shape) < state["p"]

    def _limits(self, form: str) -> Iterator[tuple[list[str], int, str]]:
        if form == "lifetimes":
            yield self._among("dispersion", "exposure"), 1, "that units differ, not whether in exposure or in frailty"
            yield self._among("rate", "p", "dispersion"), 2, "p times rate, and the spread of p against its mean"


def _retention(_: Any, scales: Scales) -> Guide:
    # The loss at each shock is about the chance of a fatal one, over the number of shocks.
    centre = xp.log((1 + scales.extra["shock count"]) / scales.extra["fatal share"])
    return Guide(centre=centre, slope=-1.0, prior=guides.Beta(1.0, 2.0))


class Weakening(Counted):
    """Each survived shock makes the next more dangerous.

    Shock number i is survived with a chance of ``(1 - p) * retention**(i - 1)``.

    Parameters
    ----------
    rate, power, exposure
        As in ``Extreme``.
    p : parameter
        The chance that the first shock kills.
    retention : parameter
        At 1 a shock leaves no trace.

    Examples
    --------
    >>> rf.shocks.Weakening(rate=1.2, p=0.04, retention=0.93).survival(4).round(4)
    np.float64(0.4643)
    """

    p: Parameter = arrivals.chance_parameter()
    retention: Parameter = parameter(POSITIVE_UNIT, _retention)

    def _log_alive(self, count: Array, age: Array) -> Array:
        return times(count, xp.log1p(-self.p)) + count * ((count - 1) / 2 * xp.log(self.retention))

    def _log_killed(self, count: Array, age: Array) -> Array:
        chance = self.p - (1 - self.p) * xp.expm1(count * xp.log(self.retention))
        return self._log_alive(count, age) + xp.log(chance)

    def _resume(self, log: History, shape: tuple[int, ...], rng: np.random.Generator) -> State:
        return {"spared": (1 - self.p) * self.retention**log.count}

    def _strike(self, state: State, age: np.ndarray, size: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        fatal = rng.random(age.shape) >= state["spared"]
        state["spared"] = state["spared"] * self.retention
        return fatal

    def _limits(self, form: str) -> Iterator[tuple[list[str], int, str]]:
        if form == "lifetimes":
            yield (
                self._among("power", "retention"),
                1,
                "that the hazard rises, not whether the unit or the shocks change",
            )


class Tolerance(Counted):
    """Some shocks do unseen harm, and a unit withstands a fixed number of those.

    Parameters
    ----------
    rate, power, exposure
        As in ``Extreme``.
    p : parameter
        The chance that a shock kills outright.
    p_harm : parameter
        The chance that any other shock does harm.
    tolerated : int
        How many harmful shocks a unit survives.

    Examples
    --------
    >>> rf.shocks.Tolerance(rate=2, p_harm=0.5, tolerated=2).survival(3).round(4)
    np.float64(0.4232)
    """

    p: Parameter = arrivals.chance_parameter(0.0)
    p_harm: Parameter = parameter(OPEN_UNIT, lambda *_: guides.share().changed(start=-1.0, scatter=1.0))
    tolerated: int = 1

    def _validate(self) -> None:
        vars(self)["tolerated"] = checks.whole("tolerated", self.tolerated, most=1000)

    def _nodes_with_log(self, sized: bool) -> int:
        return self.tolerated + 1

    def _log_harmed(self, harmful: Array, count: Array) -> Array:
        rest = xp.maximum(count - harmful, 0.0)
        ways = xp.gammaln(rest + harmful + 1) - xp.gammaln(rest + 1) - special.gammaln(harmful + 1)
        mass = ways + harmful * xp.log(self.p_harm) + rest * xp.log1p(-self.p_harm)
        return xp.where(count >= harmful, mass, -1e300)

    def _log_alive(self, count: Array, age: Array) -> Array:
        if xp.is_symbolic(count, self.p_harm):
            harmful = xp.nodes(np.arange(self.tolerated + 1.0), count, self.p_harm)
            unbroken = xp.logsumexp(self._log_harmed(harmful, count))
        else:
            beyond = np.maximum(count - self.tolerated, 1.0)
            broken = special.betainc(self.tolerated + 1, beyond, self.p_harm) * (count > self.tolerated)
            tail = np.log(special.betainc(beyond, self.tolerated + 1, 1 - self.p_harm))
            tail = np.where(tail > -700, tail, self._log_harmed(self.tolerated, count))
            unbroken = np.where(broken < 0.5, np.log1p(-broken), tail)
        return times(count, xp.log1p(-self.p)) + unbroken

    def _log_killed(self, count: Array, age: Array) -> Array:
        worn = times(count + 1, xp.log1p(-self.p)) + self._log_harmed(self.tolerated, count) + xp.log(self.p_harm)
        worn = xp.where(count >= self.tolerated, worn, -np.inf)
        return worn if xp.is_constant(self.p, 0) else xp.logaddexp(worn, self._log_alive(count, age) + xp.log(self.p))

    def _resume(self, log: History, shape: tuple[int, ...], rng: np.random.Generator) -> State:
        possible = np.arange(min(self.tolerated, np.max(log.count)) + 1)
        return {"harm": pick(lambda harmful: self._log_harmed(harmful, log.count), possible, shape, rng)}

    def _strike(self, state: State, age: np.ndarray, size: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        state["harm"] = state["harm"] + (rng.random(age.shape) < self.p_harm)
        return (rng.random(age.shape) < self.p) | (state["harm"] > self.tolerated)

    def _check_log(self, data: Any) -> None:
        early = data.fatal & (data._met <= self.tolerated)
        if xp.is_constant(self.p, 0) and early.any():
            raise DataError(
                f"{self.tolerated} harmful shocks are tolerated, but {data._name_rows(early)} failed after no more "
                "than that. Lower tolerated=, or let a shock kill outright with p=None."
            )

    def _limits(self, form: str) -> Iterator[tuple[list[str], int, str]]:
        if form == "lifetimes":
            most = 1 if xp.is_constant(self.p, 0) else 2
            yield self._among("rate", "p", "p_harm"), most, "the rates of harmful and of fatal shocks"
