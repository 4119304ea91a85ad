"""Models in which the gaps between shocks matter."""

from collections.abc import Iterator
from typing import Any, Literal

import numpy as np
from scipy import special

from relfit.core import checks, guides
from relfit.core import math as xp
from relfit.core.domains import NON_NEGATIVE, POSITIVE
from relfit.core.errors import DataError
from relfit.core.fields import Parameter, parameter
from relfit.core.math import Array
from relfit.core.special import log_gamma_lower, log_gamma_upper
from relfit.shocks import arrivals
from relfit.shocks.arrivals import TINY, times
from relfit.shocks.base import ShockModel
from relfit.shocks.history import History
from relfit.shocks.mechanism import State
from relfit.shocks.numerics import MOST_SHOCKS, in_parts, log_difference, log_gamma_density, log_series, time_rule


class _TwoStates(ShockModel):
    """A unit is safe or exposed, and a shock kills an exposed one."""

    def _decay(self) -> tuple[Array, Array, Array]:
        """The sum and the product of the two rates at which survival decays, and the hazard when safe."""
        raise NotImplementedError

    def _log_passes(self, gap: Array, struck: Array) -> Array:
        """The log chance of surviving a shock that comes ``gap`` after the last one, or after birth."""
        raise NotImplementedError

    def _rates(self) -> tuple[Array, Array]:
        """The slower rate, and how much faster the other is."""
        total, product, _ = self._decay()
        apart = xp.sqrt(xp.maximum(total**2 - 4 * product, 1e-30 * total**2 + TINY))
        return 2 * product / (total + apart), apart

    def _total_from(self, hazard: Array, time: Array) -> Array:
        """The cumulative hazard of a unit whose hazard is now ``hazard``."""
        slow, apart = self._rates()
        return xp.maximum(slow * time - xp.log1p(-(slow - hazard) * xp.expm1(-apart * time) / apart), 0.0)

    def _cumulative_hazard(self, age: Array) -> Array:
        return self._total_from(self._decay()[2], age)

    def _log_hazard(self, age: Array) -> Array:
        (slow, apart), first = self._rates(), self._decay()[2]
        rise = -(slow - first) * xp.expm1(-apart * age) / apart
        return xp.log(first + rise * (slow + apart - first) / (1 + rise))

    def _log_spared(self, log: History) -> Array:
        before = log.previous(log.age)
        return log.total(self._log_passes(xp.where(log.seen, log.age - before, log.end), before > 0))

    def _log_fatal(self, log: History) -> Array:
        return self._log_spared(log) + xp.log1mexp(-self._log_passes(log.end - log.last, log.count > 0))

    def _onward(self, log: History, further: Array) -> Array:
        return self._total_from(-self.rate * np.expm1(self._log_passes(log.end - log.last, log.count > 0)), further)


class Recovery(_TwoStates):
    """A shock kills if it comes before the unit has recovered from the last one.

    Parameters
    ----------
    rate : parameter
        The number of shocks per unit of time.
    p : parameter
        The chance that a shock kills a recovered unit.
    recovery_time : parameter
        The mean time that recovery takes.
    recovery : {"exponential", "fixed"}
        Whether that time is random, or always the same.

    Examples
    --------
    >>> rf.shocks.Recovery(rate=1, recovery_time=0.2).survival(4).round(4)
    np.float64(0.57)
    """

    p: Parameter = arrivals.chance_parameter(0.0)
    recovery_time: Parameter = parameter(
        POSITIVE, lambda _, scales: guides.size(scales.extra["fatal share"] * arrivals.between_shocks(scales))
    )
    recovery: Literal["exponential", "fixed"] = "exponential"

    def _validate(self) -> None:
        checks.choice("recovery", self.recovery, ("exponential", "fixed"))

    @property
    def _symbolic(self) -> bool:  # type: ignore[override]
        return self.recovery == "exponential"

    def _decay(self) -> tuple[Array, Array, Array]:
        rate, mending = self.rate, 1 / self.recovery_time
        return 2 * rate + mending, rate * (rate + self.p * mending), self.p * rate

    def _log_passes(self, gap: Array, struck: Array) -> Array:
        if self.recovery == "fixed":
            recovered = xp.where(gap >= self.recovery_time, 0.0, -np.inf)
        else:
            recovered = xp.log1mexp(xp.maximum(gap / self.recovery_time, TINY))
        return xp.log1p(-self.p) + xp.where(struck, recovered, 0.0)

    def _spaced(self, count: Array, age: Array) -> Array:
        """The log chance of so many shocks, all spared and none too soon after another."""
        room = np.maximum(age - np.maximum(count - 1, 0) * self.recovery_time, 0.0)
        return special.xlogy(count, (1 - self.p) * self.rate * room) - special.gammaln(count + 1) - self.rate * age

    def _cumulative_hazard(self, age: Array) -> Array:
        if self.recovery == "exponential":
            return super()._cumulative_hazard(age)
        # After this many shocks the hazard has long been constant, and the series would cancel.
        settled = np.minimum(age, 1e6 / np.maximum(self.rate, 1e-200))
        total = -in_parts(lambda own, t: log_series(Recovery._spaced, own, t), 32, self, settled)
        return np.maximum(total, 0.0) * (age / settled)

    def _log_hazard(self, age: Array) -> Array:
        if self.recovery == "exponential":
            return super()._log_hazard(age)
        age = np.minimum(age, 1e4 / np.maximum(self.rate, 1e-200))
        quiet = np.minimum(age, self.recovery_time)
        exposed = -np.expm1(self._cumulative_hazard(age) - self._hazard_to(age - quiet) - self.rate * quiet)
        return np.log(self.rate * (self.p + (1 - self.p) * np.maximum(exposed, 0.0)))

    def _onward(self, log: History, further: Array) -> Array:
        if self.recovery == "exponential":
            return super()._onward(log, further)
        exposed = np.clip((log.last + self.recovery_time - log.end) * (log.count > 0), 0.0, further)
        return self.rate * exposed + self._hazard_to(further - exposed)

    def _needs(self, shape: tuple[int, ...], rng: np.random.Generator) -> np.ndarray:
        return self.recovery_time * (np.ones(shape) if self.recovery == "fixed" else rng.exponential(size=shape))

    def _resume(self, log: History, shape: tuple[int, ...], rng: np.random.Generator) -> State:
        return {"recovered": np.where(log.count > 0, log.last + self._needs(shape, rng), 0.0)}

    def _strike(self, state: State, age: np.ndarray, size: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        fatal = (age < state["recovered"]) | (rng.random(age.shape) < self.p)
        state["recovered"] = age + self._needs(age.shape, rng)
        return fatal

    def _check_log(self, data: Any) -> None:
        first = data.fatal & (data._met == 1)
        if xp.is_constant(self.p, 0) and first.any():
            raise DataError(
                f"The first shock killed {data._name_rows(first)}, with nothing to recover from. Estimate the chance "
                "of that with p=None."
            )

    def _obstacle(self, data: Any) -> str | None:
        if self.recovery == "fixed" and self._form(data) != "lifetimes" and self._among("recovery_time"):
            return (
                "With a log, the likelihood of a fixed 'recovery_time' is a step function: it lies below the shortest "
                "gap that was survived. Give it a number, or use recovery='exponential'."
            )
        return super()._obstacle(data)


class Vulnerable(_TwoStates):
    """A unit grows more vulnerable until a survived shock, or a renewal, makes it as good as new.

    A shock kills with a chance of ``1 - exp(-ageing * t)``, where t is the time since then.

    Parameters
    ----------
    rate : parameter
        The number of shocks per unit of time.
    ageing : parameter
        How fast the vulnerability grows.
    renewal_rate : parameter
        The rate of unrecorded renewals, which come at random.

    Examples
    --------
    >>> rf.shocks.Vulnerable(rate=1, ageing=0.5, renewal_rate=0.8).survival(3).round(4)
    np.float64(0.5466)
    """

    ageing: Parameter = parameter(
        POSITIVE, lambda _, scales: guides.size(scales.extra["fatal share"] / arrivals.between_shocks(scales))
    )
    renewal_rate: Parameter = parameter(
        NON_NEGATIVE, lambda _, scales: guides.spread(1 / arrivals.between_shocks(scales)), default=0.0
    )

    def _decay(self) -> tuple[Array, Array, Array]:
        return self.rate + self.ageing + self.renewal_rate, self.rate * self.ageing, 0.0

    def _log_passes(self, gap: Array, struck: Array) -> Array:
        if xp.is_constant(self.renewal_rate, 0):
            return -self.ageing * gap
        both = self.ageing + self.renewal_rate
        return xp.log1p(self.ageing / both * xp.expm1(-both * gap))

    def _resume(self, log: History, shape: tuple[int, ...], rng: np.random.Generator) -> State:
        return {"last": log.last}

    def _strike(self, state: State, age: np.ndarray, size: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        since = np.minimum(age - state["last"], rng.exponential(size=age.shape) / self.renewal_rate)
        state["last"] = age
        return rng.exponential(size=age.shape) < self.ageing * since

    def _limits(self, form: str) -> Iterator[tuple[list[str], int, str]]:
        if form == "lifetimes":
            yield self._among("rate", "ageing"), 1, "the sum and the product of rate and ageing, not which is which"


class Renewal(ShockModel):
    """Extreme shocks that are more regular, or more bunched, than Poisson ones.

    The gaps between shocks are gamma distributed, and the first starts when the unit is new.

    Parameters
    ----------
    rate : parameter
        One over the mean gap.
    gap_shape : parameter
        The shape of the gaps' law: 1 for Poisson shocks, more for regular ones, less for bunched ones.
    p : parameter
        The chance that a shock kills.

    Examples
    --------
    >>> rf.shocks.Renewal(rate=0.8, gap_shape=2.5, p=0.2).mean_residual_life().round(3)
    np.float64(6.25)
    """

    gap_shape: Parameter = parameter(POSITIVE, lambda *_: guides.size(sd=1.5).changed(scatter=0.5, runaway=(-6, 12)))
    p: Parameter = arrivals.chance_parameter()
    _symbolic = False
    _nodes = 128

    @property
    def _scale(self) -> Array:
        return 1 / (xp.maximum(self.rate, TINY) * self.gap_shape)

    def _log_gap_outlasts(self, time: Array) -> Array:
        return xp.where(time > 0, log_gamma_upper(self.gap_shape, xp.maximum(time / self._scale, TINY)), 0.0)

    def _survivors(self, count: Array, age: Array) -> Array:
        count, shape, x = np.broadcast_arrays(count, self.gap_shape, age / self._scale)
        # The chance of exactly this many, from whichever tail does not cancel.
        early, log_mass = x < count * shape, np.empty(x.shape)
        n, k, y = count[early], shape[early], x[early]
        log_mass[early] = log_difference(log_gamma_lower(n * k, y), log_gamma_lower((n + 1) * k, y))
        n, k, y = count[~early], shape[~early], x[~early]
        fewer = np.where(n > 0, log_gamma_upper(np.maximum(n, 1) * k, y), -np.inf)
        log_mass[~early] = log_difference(log_gamma_upper((n + 1) * k, y), fewer)
        return log_mass + times(count, np.log1p(-self.p))

    def _killed(self, count: Array, age: Array) -> Array:
        density = log_gamma_density((count + 1) * self.gap_shape, self._scale, age)
        return density + np.log(self.p) + times(count, np.log1p(-self.p))

    def _failures(self, count: Array, age: Array) -> Array:
        reached = log_gamma_lower((count + 1) * self.gap_shape, age / self._scale)
        return reached + np.log(self.p) + times(count, np.log1p(-self.p))

    def _series(self, term: Any, age: Array) -> Array:
        return in_parts(lambda own, t: log_series(term, own, t), self._nodes, self, age)

    def _settled(self, age: Array) -> Array:
        """The age itself, or one by which the hazard has long been constant."""
        return np.minimum(age, 1e-6 * MOST_SHOCKS / np.maximum(self.rate, 1e-200))

    def _cumulative_hazard(self, age: Array) -> Array:
        settled = self._settled(age)
        total = -self._series(Renewal._survivors, settled)
        if (total < 1e-4).any():
            failed = np.exp(self._series(Renewal._failures, np.where(total < 1e-4, settled, TINY)))
            total = np.where(total < 1e-4, -np.log1p(-failed), total)
        return np.where(self.rate > 0, total * (age / settled), 0.0)

    def _log_hazard(self, age: Array) -> Array:
        settled = self._settled(age)
        return np.where(
            self.rate > 0, self._series(Renewal._killed, settled) + self._cumulative_hazard(settled), -np.inf
        )

    def _log_arrivals(self, log: History) -> Array:
        gaps = xp.where(log.seen, log.age - log.previous(log.age), log.end)
        whole = log.total(log_gamma_density(self.gap_shape, self._scale, gaps))
        if log.ending == "fatal":
            return whole + log_gamma_density(self.gap_shape, self._scale, log.since)
        return whole + self._log_gap_outlasts(log.since)

    def _log_spared(self, log: History) -> Array:
        return times(log.count, xp.log1p(-self.p))

    def _log_fatal(self, log: History) -> Array:
        return self._log_spared(log) + xp.log(self.p)

    def _after(self, since: Array, hazard: Array) -> Array:
        """How much longer a gap runs until its cumulative hazard has grown by this much."""
        left = np.exp(np.maximum(self._log_gap_outlasts(since) - hazard, -700))
        return np.maximum(special.gammainccinv(self.gap_shape, left) * self._scale - since, 0.0)

    def _onward(self, log: History, further: Array) -> Array:
        return in_parts(Renewal._onward_since, 128, self, log.since, further)

    def _onward_since(self, since: Array, further: Array) -> Array:
        """The gap under way ends, and if that shock is survived the unit is as good as new."""
        reached = -np.expm1(self._log_gap_outlasts(since + further) - self._log_gap_outlasts(since))
        before, _, log_weights = (xp.nodes(own, reached) for own in time_rule(41))
        rest = np.maximum(further - self._after(since, -np.log1p(-reached * np.exp(before))), 0.0)
        lost = np.sum(np.exp(log_weights) * -np.expm1(-self._tabulated(rest)), axis=0) / np.exp(log_weights).sum()
        return -np.log1p(-np.minimum(reached * (self.p + (1 - self.p) * lost), 1.0))

    def _tabulated(self, ages: np.ndarray) -> np.ndarray:
        """The cumulative hazard at very many ages for each draw, from a cubic through a few."""
        rate, shape = np.maximum(self.rate, 1e-200), float(np.max(self.gap_shape))
        # After this many gaps the hazard has settled.
        settled = 20 + shape + 5 / float(np.min(self.gap_shape))
        gaps, step = np.clip(ages * rate, 1e-8, settled), 0.25 / max(1.0, np.sqrt(shape))
        # Even steps in this coordinate are close where the first gaps end, and wide in both tails.
        place = np.arcsinh(np.log(gaps)) / step
        first = np.floor(place.min()) - 1
        grid = xp.nodes(np.sinh(np.arange(first, np.floor(place.max()) + 3) * step), ages[0])
        totals = self._cumulative_hazard(np.exp(grid) / rate)
        table = np.log(np.maximum(totals, TINY)) - grid
        index, u = (np.floor(place) - first).astype(int), place - np.floor(place)
        a, b, c, d = (np.take_along_axis(table, index + shift, axis=0) for shift in (-1, 0, 1, 2))
        value = (d * (u + 1) - a * (u - 2)) * u * (u - 1) / 6 + (b * (u - 1) - c * u) * (u + 1) * (u - 2) / 2
        slope = (totals[-1] - totals[-2]) / (np.exp(grid[-1]) - np.exp(grid[-2]))
        return np.exp(value) * gaps + slope * np.maximum(ages * rate - settled, 0.0)

    def _arriving(self, log: History, shape: tuple[int, ...], rng: np.random.Generator) -> State:
        if not np.any(log.since):
            return {"gap": rng.gamma(self.gap_shape, self._scale, shape)}
        return {"gap": self._after(log.since, rng.exponential(size=shape))}

    def _next_shock(self, state: State, age: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        gap, state["gap"] = state["gap"], rng.gamma(self.gap_shape, self._scale, age.shape)
        return age + gap

    def _strike(self, state: State, age: np.ndarray, size: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        return rng.random(age.shape) < self.p

    def _limits(self, form: str) -> Iterator[tuple[list[str], int, str]]:
        if form == "lifetimes":
            yield self._among("rate", "p"), 1, "the mean life, 1 / (p * rate), unless most shocks kill"
