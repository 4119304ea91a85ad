"""Shocks whose danger lasts: a hazard that fades, or a defect that kills later."""

from collections.abc import Iterator
from typing import Literal

import numpy as np

from relfit.core import checks, guides
from relfit.core import math as xp
from relfit.core.domains import NON_NEGATIVE, POSITIVE
from relfit.core.fields import Parameter, parameter, part
from relfit.core.guides import Guide, Scales
from relfit.core.math import Array
from relfit.core.roots import invert_rising
from relfit.core.special import log_gamma_lower
from relfit.lifetimes.base import Lifetime, Stratum
from relfit.lifetimes.scaled import unchecked
from relfit.lifetimes.standard import Exponential, Gamma, Weibull
from relfit.shocks import arrivals
from relfit.shocks.arrivals import TINY, times
from relfit.shocks.history import History
from relfit.shocks.independent import Independent
from relfit.shocks.mechanism import State
from relfit.shocks.numerics import LOG_SCORE_WEIGHTS, SCORES, at_score, has_symbolic_quantile, in_parts, time_rule

_TIME_NODES, _CURE_NODES, _SIZE_STEP = 257, 65, 8
_MOST_REDRAWS = 60
_NEVER = -1e30


class _Lingering(Independent):
    """A shock kills at once with a chance ``p``; if not, it may still kill at any later lag."""

    p: Parameter = arrivals.chance_parameter(0.0)
    background: Parameter = arrivals.slow_parameter(0.0)
    _search_width = 12

    def _log_unharmed(self, lag: Array, size: Array = None) -> Array:
        """The log chance that a shock has not killed by this lag, averaged over sizes if there are none."""
        raise NotImplementedError

    def _log_harming(self, lag: Array, size: Array = None) -> Array:
        """The log of the hazard that it then adds."""
        raise NotImplementedError

    def _draw_lag(self, size: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """How long after a shock it kills; inf if never."""
        raise NotImplementedError

    @property
    def _nodes(self) -> int:  # type: ignore[override]
        return _TIME_NODES * self._nodes_with_log(False)

    @property
    def _kills_at_shocks(self) -> bool:
        return not xp.is_constant(self.p, 0)

    @property
    def _kills_between_shocks(self) -> bool:
        return True

    @property
    def _has_background(self) -> bool:
        return not xp.is_constant(self.background, 0)

    @property
    def _follows_rate(self) -> bool:
        return super()._follows_rate and not self._has_background

    def _log_killed_by(self, lag: Array) -> Array:
        return arrivals.safe_log(self.p - (1 - self.p) * xp.expm1(self._log_unharmed(lag)))

    def _log_exposed(self, start: Array, further: Array) -> Array:
        return self._over_shocks(lambda _, lag: self._log_killed_by(lag), start, further, _TIME_NODES)

    def _log_threat(self, age: Array) -> Array:
        if self._steady_rate:
            return xp.log(self.rate) + self._log_killed_by(age)
        later = self._over_shocks(
            lambda _, lag: self._log_harming(lag) + self._log_unharmed(lag), 0.0, age, _TIME_NODES
        )
        if not self._kills_at_shocks:
            return later
        return xp.logaddexp(xp.log1p(-self.p) + later, xp.log(self.p) + self._log_rate(xp.log(age)))

    def _cumulative_hazard(self, age: Array) -> Array:
        return super()._cumulative_hazard(age) + self.background * age

    def _log_hazard(self, age: Array) -> Array:
        own = super()._log_hazard(age)
        return xp.logaddexp(own, xp.log(self.background)) if self._has_background else own

    def _strata(self) -> list[Stratum]:
        if self.exposure is None or not self._has_background:
            return super()._strata()
        struck = self._replace(exposure=None, background=0.0)
        return [Stratum("", 0.0, struck, self.exposure, unchecked(Exponential, rate=self.background))]

    # Given a log

    @staticmethod
    def _lags(log: History) -> Array:
        return xp.maximum(log.end - log.age, TINY)

    def _log_spared(self, log: History) -> Array:
        unharmed = log.total(self._log_unharmed(self._lags(log), log.size))
        return times(log.count, xp.log1p(-self.p)) + unharmed - self.background * log.end

    def _log_fatal(self, log: History) -> Array:
        return self._log_spared(log) + xp.log(self.p)

    def _log_quiet(self, log: History) -> Array:
        # Which shock was to blame need not be known: their hazards add.
        hazard = xp.logsumexp(xp.where(log.seen, self._log_harming(self._lags(log), log.size), _NEVER))
        hazard = xp.logaddexp(hazard, xp.log(self.background)) if self._has_background else hazard
        return self._log_spared(log) + xp.where(hazard > _NEVER / 2, hazard, -np.inf)

    def _pending(self, log: History, further: Array) -> Array:
        """The cumulative hazard still to come from the background and from past shocks."""

        def owed(own: _Lingering, log: History, further: Array) -> Array:
            log = log.behind(further, log.end, own._template())
            lags = own._lags(log)
            return log.total(own._log_unharmed(lags, log.size) - own._log_unharmed(lags + further, log.size))

        nodes = len(log.age) * self._nodes_with_log(log.size is not None)
        return self.background * further + np.maximum(in_parts(owed, nodes, self, log, further), 0.0)

    def _onward(self, log: History, further: Array) -> Array:
        return self._pending(log, further) + super()._onward(log, further)

    def _resume(self, log: History, shape: tuple[int, ...], rng: np.random.Generator) -> State:
        death = log.end + rng.exponential(size=shape) / self.background
        for k in range(int(np.max(log.count))):
            # What each past shock does is drawn again until it is something that has not yet killed.
            open_ = np.broadcast_to(log.seen[k], shape)
            for _ in range(_MOST_REDRAWS):
                size = self._next_size({}, death, rng) if log.size is None else np.broadcast_to(log.size[k], shape)
                age = log.age[k] + self._draw_lag(size, rng)
                death, open_ = (
                    np.where(open_ & (age > log.end), np.minimum(death, age), death),
                    open_ & (age <= log.end),
                )
                if not open_.any():
                    break
            else:
                ticket = rng.exponential(size=shape)
                return {"death": log.end + invert_rising(lambda r: self._pending(log, r), ticket, np.max(log.end))}
        return {"death": death}

    def _strike(self, state: State, age: np.ndarray, size: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        later = np.maximum(age + self._draw_lag(size, rng), np.nextafter(age, np.inf))
        state["death"] = np.minimum(state["death"], later)
        return rng.random(age.shape) < self.p

    def _limits(self, form: str) -> Iterator[tuple[list[str], int, str]]:
        if form == "lifetimes" and self._steady_rate:
            yield self._among("rate", "p", "background"), 2, "the hazard of a new unit, background + p * rate"


def _jump(model: "ShotNoise", scales: Scales) -> Guide:
    # The coordinate is the whole hazard that a shock leaves, which hardly depends on how fast it fades.
    size = 1.0 if model.size is None else scales.extra["shock size"]
    return guides.size(scales.extra["fatal share"] * (model.decay + 1 / scales.age) / size)


class ShotNoise(_Lingering):
    """Each shock raises the hazard, and the rise then fades.

    Given the shocks, the hazard is ``background + jump * sum(size * exp(-decay * lag))``.

    Parameters
    ----------
    rate, power, exposure
        As in ``Extreme``.
    p : parameter
        The chance that a shock kills at once.
    background : parameter
        The hazard without shocks. Estimate it, with None, if a unit can fail before its first shock.
    decay : parameter
        The rate at which the rise fades.
    jump : parameter
        The rise for each unit of size.
    size : Lifetime, optional
        The law of the sizes. Without it, every shock has size 1.
    fading : {"exponential", "hyperbolic"}
        The second has ``1 / (1 + decay * lag)`` in place of ``exp(-decay * lag)``.

    Examples
    --------
    >>> rf.shocks.ShotNoise(rate=1.2, decay=0.8, jump=0.15, size=rf.Exponential(rate=0.5)).survival(4).round(4)
    np.float64(0.3776)
    """

    decay: Parameter = arrivals.fast_parameter()
    jump: Parameter = parameter(POSITIVE, _jump)
    size: Lifetime | None = part(Lifetime, default=None)
    fading: Literal["exponential", "hyperbolic"] = "exponential"

    def _validate(self) -> None:
        checks.choice("fading", self.fading, ("exponential", "hyperbolic"))

    @property
    def _reads_sizes(self) -> bool:
        return self.size is not None

    @property
    def _closed_form(self) -> bool:
        return self.size is None or isinstance(self.size, Gamma | Exponential)

    @property
    def _symbolic(self) -> bool:  # type: ignore[override]
        return self.size is None or self._closed_form or has_symbolic_quantile(self.size)

    def _symbolic_with_log(self, sized: bool) -> bool:
        return sized or self._symbolic

    def _nodes_with_log(self, sized: bool) -> int:
        return 1 if sized or self._closed_form else len(SCORES[::_SIZE_STEP])

    def _dose(self, lag: Array) -> Array:
        """The cumulative hazard from a shock of size 1."""
        faded = self.decay * xp.minimum(lag, 1e290)
        return self.jump / self.decay * (-xp.expm1(-faded) if self.fading == "exponential" else xp.log1p(faded))

    def _over_sizes(self, dose: Array, size: Array) -> tuple[Array, Array]:
        """The log chance of surviving this dose for each unit of size, and the log mean size given that."""
        law = self.size
        if size is not None or law is None:
            return (-dose, 0.0) if size is None else (-dose * size, xp.log(size))
        if isinstance(law, Gamma | Exponential):
            shape, scale = (law.shape, law.scale) if isinstance(law, Gamma) else (1.0, 1 / law.rate)
            return -shape * xp.log1p(dose * scale), xp.log(shape * scale) - xp.log1p(dose * scale)
        scores, log_weights = (
            xp.nodes(own[::_SIZE_STEP], dose, self._template()) for own in (SCORES, LOG_SCORE_WEIGHTS)
        )
        sizes, log_weights = at_score(law, scores), log_weights - xp.logsumexp(log_weights)
        failed = -xp.total(np.exp(log_weights) * xp.expm1(-dose * sizes), axis=0)
        spared = xp.logsumexp(log_weights - dose * sizes)
        mean = xp.logsumexp(log_weights - dose * sizes + xp.log(sizes)) - spared
        return xp.where(failed < 0.5, xp.log1p(-xp.minimum(failed, 0.5)), spared), mean

    def _log_unharmed(self, lag: Array, size: Array = None) -> Array:
        return self._over_sizes(self._dose(lag), size)[0]

    def _log_harming(self, lag: Array, size: Array = None) -> Array:
        faded = self.decay * lag if self.fading == "exponential" else xp.log1p(self.decay * lag)
        return xp.log(self.jump) - faded + self._over_sizes(self._dose(lag), size)[1]

    def _draw_lag(self, size: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        needed = rng.exponential(size=size.shape) * self.decay / (self.jump * size)
        return (-np.log1p(-np.minimum(needed, 1)) if self.fading == "exponential" else np.expm1(needed)) / self.decay

    def _limits(self, form: str) -> Iterator[tuple[list[str], int, str]]:
        yield from super()._limits(form)
        if form != "sizes":
            yield self._among("jump") + self._scale_of("size"), 1, "jump times the mean size"


class Delayed(_Lingering):
    """A shock may start a hidden defect, which kills after a delay unless it is cured first.

    Parameters
    ----------
    rate, power, exposure
        As in ``Extreme``.
    p : parameter
        The chance that a shock kills at once.
    background : parameter
        The hazard without shocks. Estimate it, with None, if a unit can fail before its first shock.
    p_defect : parameter
        The chance that a survived shock starts a defect.
    cure_rate : parameter
        The rate at which a defect is found and removed.
    delay : Lifetime
        The law of the time from a defect to the failure.

    Examples
    --------
    >>> model = rf.shocks.Delayed(rate=1, p_defect=0.3, delay=rf.Weibull(shape=2, scale=2))
    >>> model.hazard([1, 10]).round(3)
    array([0.066, 0.3  ])
    """

    p_defect: Parameter = arrivals.chance_parameter()
    cure_rate: Parameter = parameter(
        NON_NEGATIVE, lambda _, scales: guides.spread(1 / arrivals.between_shocks(scales)), default=0.0
    )
    delay: Lifetime = part(Lifetime, default=Weibull(shape=None, scale=None))

    @property
    def _closed_form(self) -> bool:
        return xp.is_constant(self.cure_rate, 0) or isinstance(self.delay, Exponential | Gamma)

    def _nodes_with_log(self, sized: bool) -> int:
        return 1 if self._closed_form else _CURE_NODES

    def _matured(self, lag: Array) -> Array:
        """The chance that a defect has killed by this lag."""
        law, cure = self.delay, self.cure_rate
        if xp.is_constant(cure, 0):
            return -xp.expm1(-law._cumulative_hazard(lag))
        if isinstance(law, Exponential):
            return -law.rate / (law.rate + cure) * xp.expm1(-(law.rate + cure) * lag)
        if isinstance(law, Gamma):
            return xp.exp(
                log_gamma_lower(law.shape, lag * (1 / law.scale + cure)) - law.shape * xp.log1p(cure * law.scale)
            )
        # By parts, over the time of the cure, so that the integrand is bounded however peaked the delay is.
        cured = -xp.expm1(-cure * lag)
        before, _, log_weights = (xp.nodes(own, lag, self._template()) for own in time_rule(_CURE_NODES))
        reached = xp.minimum(cured * np.exp(before), 1 - 1e-16)
        sooner = xp.maximum(lag * xp.exprel(-cure * lag) * np.exp(before) * xp.log1p_ratio(-reached), TINY)
        earlier = xp.total(np.exp(log_weights) * xp.expm1(-law._cumulative_hazard(sooner)), axis=0)
        return -cured * earlier - xp.exp(-cure * lag) * xp.expm1(-law._cumulative_hazard(lag))

    def _log_unharmed(self, lag: Array, size: Array = None) -> Array:
        if xp.is_constant(self.cure_rate, 0) and xp.is_constant(self.p_defect, 1):
            return self.delay._log_survival(lag)
        return xp.log1p(-xp.minimum(self.p_defect * self._matured(lag), 1 - 1e-16))

    def _log_harming(self, lag: Array, size: Array = None) -> Array:
        return xp.log(self.p_defect) + self.delay._log_density(lag) - self.cure_rate * lag - self._log_unharmed(lag)

    def _draw_lag(self, size: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        delay = self.delay._draw(rng, size.shape)
        uncured = rng.exponential(size=size.shape) > self.cure_rate * delay
        return np.where((rng.random(size.shape) < self.p_defect) & uncured, delay, np.inf)

    def _scales_for(self, name: str, scales: Scales) -> Scales:
        typical = xp.sqrt(arrivals.between_shocks(scales) * scales.age)
        return Scales(age=typical, extra=scales.extra) if name == "delay" else scales

    def _limits(self, form: str) -> Iterator[tuple[list[str], int, str]]:
        yield from super()._limits(form)
        started = self._among("p_defect")
        if form == "lifetimes":
            started += self._among("rate")
            told = "the rates of defects and of fatal shocks"
            yield started + self._among("p"), 2 if self._kills_at_shocks else 1, told
        if isinstance(self.delay, Exponential | Gamma) and started:
            told = "how many defects mature and how soon, which a cure shares with fewer and faster defects"
            yield started[:1] + self._among("cure_rate") + self._scale_of("delay"), 2, told
