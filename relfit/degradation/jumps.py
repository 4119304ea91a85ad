"""Gamma wear to which shocks add jumps, and which a shock may end at once."""

from collections.abc import Collection
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from relfit.core import guides
from relfit.core import math as xp
from relfit.core.diagnostics import Diagnostic
from relfit.core.domains import NON_NEGATIVE, POSITIVE, UNIT
from relfit.core.errors import DataError
from relfit.core.fields import Parameter, is_specified, parameter
from relfit.core.guides import Guide, Scales
from relfit.core.math import Array
from relfit.core.wording import listed
from relfit.data.degradation import Degradation
from relfit.degradation import identify, likelihood, record, series, simulation, tails
from relfit.degradation.base import Process, around, clock, log_clock_rate, power_parameter
from relfit.degradation.gamma import shape_guide
from relfit.degradation.record import Record
from relfit.lifetimes.likelihood import has_free

ORDER = ("power", "shock_power", "shape", "shock_rate", "jump_shape", "p", "rate")
_FEWEST = 1e-200  # stands for a count or a shape of 0, whose logarithm is needed
_MERGED = 2.0  # jumps between readings, above which they look like steady wear


def shock_rate_guide(process: Any, scales: Scales) -> Guide:
    logged = "shocks" in scales.extra and process._takes_log
    count = scales.extra["shocks"] if logged else scales.extra["steps"] / 4
    return around(count / clock(scales.age, process.shock_power), 0.1 if logged else 1.0).changed(
        runaway=(-np.inf, 7.0)
    )


def jump_guide(process: Any, scales: Scales) -> Guide:
    count = scales.extra["shocks"] if "shocks" in scales.extra else scales.extra["steps"] / 4
    return around(2 / (scales.extra["roughness"] * count), 1.0).changed(runaway=(-12.0, 12.0))


def rate_guide(process: Any, scales: Scales) -> Guide:
    span, wear, _ = process._typical(scales)
    jumps = process.shock_rate * clock(scales.age, process.shock_power) * process.jump_shape
    return around((process.shape * span + jumps) / wear, 0.1)


def fatal_guide(*_: Any) -> Guide:
    return guides.share(1.0, 2.0).changed(start=-2.5, scatter=0.5)


class Shocked(Process):
    """The shocks and jumps that ``ShockWear`` and ``WearHazard`` share."""

    if TYPE_CHECKING:
        shape: Array = None
        rate: Array = None
        shock_rate: Array = None
        jump_shape: Array = None
        p: Array = None
        shock_power: Array = 1.0

    _counted = ("wear", "shock")  # type: Collection[str]

    def _modes(self) -> tuple[str, ...]:
        return ("wear", "shock")

    def _restricted(self, modes: Collection[str]) -> Self:
        return self._replace(_counted=modes)

    def _of_modes(self, **terms: Array) -> Array:
        return xp.log_sum([terms[mode] for mode in self._counted])

    def _shocks(self, since: Array, age: Array) -> Array:
        """The mean number of shocks between two ages."""
        return self.shock_rate * xp.maximum(clock(age, self.shock_power) - clock(since, self.shock_power), 0.0)

    def _log_shock_rate(self, age: Array) -> Array:
        return xp.log(xp.maximum(self.shock_rate, _FEWEST)) + log_clock_rate(age, self.shock_power)

    @property
    def _log_p(self) -> Array:
        return xp.log(xp.maximum(self.p, tails.TINY))

    def _shape_over(self, stretch: Array) -> Array:
        return xp.maximum(self.shape * stretch, _FEWEST)

    def _jumps_in(self, shocks: Array) -> Array:
        return xp.maximum((1 - self.p) * shocks, _FEWEST)

    @property
    def _allows_flat_steps(self) -> bool:
        return xp.is_constant(self.shape, 0)

    def _sizes(self, steps: Record) -> tuple[Array, Array]:
        """Which steps are flat, and each step with a rate of 1."""
        flat = xp.equal(steps["step"], 0)
        return flat, xp.where(flat, 1.0, self.rate * steps["step"])

    def _evidence(self, steps: Record) -> Array:
        shape, (flat, x) = self._shape_over(self._stretches(steps)), self._sizes(steps)
        shocks = self._shocks(steps.row_age("before"), steps.row_age("time"))
        if xp.is_constant(self.shock_rate, 0):
            return steps.summed(tails.log_gamma_density(shape, x) + xp.log(self.rate))
        density = series.log_density(shape, self.jump_shape, self._jumps_in(shocks), x) + xp.log(self.rate)
        return steps.summed(xp.where(flat, -shocks, density - self.p * shocks))

    def _draw_steps(self, stretch: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        return rng.gamma(self.shape * stretch) / self.rate

    def _bind(self, data: Any) -> Self:
        hidden = not xp.is_constant(self.shock_rate, 0) and not (self._takes_log and _logged(data))
        return super()._bind(data)._replace(_search_width=6 if hidden else 1, _compiles_slowly=True)

    def _from_lifetimes(self) -> str | None:
        wear = [name for name in self._specs if name not in ("p", "power", "shock_power") and has_free(self, name)]
        if len(wear) > 2 or (has_free(self, "shock_rate", "p") and len(wear) > 1):
            return (
                "Lifetimes alone cannot tell steady wear from jumps: they identify little beyond p * shock_rate and "
                f"the mean and spread of the age at wearing out. Supply readings with rf.read_degradation, or fix "
                f"'shock_rate' and 'jump_shape', or give priors with rf.Between to {listed(wear)}."
            )
        return None

    def _obstacle(self, data: Any) -> str | None:
        if xp.is_constant(self.shock_rate, 0) and (idle := [n for n in ("jump_shape", "p") if has_free(self, n)]):
            return f"With shock_rate=0 there are no shocks to tell of {listed(idle)}. Fix them, or free 'shock_rate'."
        if self._takes_log and _logged(data) and has_free(self, "jump_shape") and not len(data._shock_time):
            return f"The log holds no shocks, so it says nothing of 'jump_shape'. Fix it, {identify.FIX}."
        return super()._obstacle(data)

    def _diagnose(self, data: Any, unfitted: Any) -> list[Diagnostic]:
        found = super()._diagnose(data, unfitted)
        if not isinstance(data, Degradation):
            return found
        if not data._watched and not is_specified(unfitted.p):
            text = (
                "The data have no failure or survival times, so every unit counts as a survivor and 'p' tends to 0. "
                "If units that broke were left out, add them with their failure times; if none can break, set p=0."
            )
            found.append(Diagnostic("no_failures", text))
        steps = identify.steps_of(data)[2]
        if len(steps) and not (self._takes_log and _logged(data)) and has_free(unfitted, "shock_rate", "jump_shape"):
            # Counted from the wear, so that it holds at any covariates.
            jumps = (1 - self.p) * self._shocks(0.0, data._oldest())
            whole = self.shape * self._clock(data._oldest()) + jumps * self.jump_shape
            if jumps / whole * self.rate * np.abs(steps).mean() > _MERGED:
                text = (
                    "Several jumps fall between readings, so they merge with the steady wear, and 'shape', "
                    "'shock_rate' and 'jump_shape' are weakly identified. Read more often, or log the shocks."
                )
                found.append(Diagnostic("weak", text))
        return found


def _logged(data: Any) -> bool:
    return isinstance(data, Degradation) and data._shock_time is not None


class ShockWear(Shocked):
    """Gamma wear with jumps at shocks. A unit fails at the threshold ("wear"), or at a fatal shock ("shock").

    Parameters
    ----------
    shape, rate, power : parameter
        The steady wear, as in ``GammaProcess``. With ``shape=0`` only shocks wear.
    shock_rate, shock_power : parameter
        Shocks are Poisson, with a mean of ``shock_rate * t**shock_power`` by age t.
    jump_shape : parameter
        A shock that does not kill adds gamma wear with this shape and the same ``rate``.
    p : parameter
        The chance that a shock kills at once.
    threshold, initial, falling
        As in ``GammaProcess``.

    Examples
    --------
    >>> model = rf.degradation.ShockWear(shape=4, rate=8, shock_rate=0.2, jump_shape=12, p=0.1, threshold=10)
    >>> model.survival([5, 15]).round(3)
    array([0.903, 0.23 ])
    >>> rf.simulate(model, 20, readings=range(1, 13), shocks=True, seed=1)
    Degradation: 20 units, ... readings, ... shocks, ... failures, ... survivors.
    """

    shape: Parameter = parameter(NON_NEGATIVE, lambda *given: shape_guide(*given).changed(runaway=(-np.inf, 18.0)))
    rate: Parameter = parameter(POSITIVE, rate_guide)
    shock_rate: Parameter = parameter(NON_NEGATIVE, shock_rate_guide)
    jump_shape: Parameter = parameter(POSITIVE, jump_guide)
    p: Parameter = parameter(UNIT, fatal_guide)
    power: Parameter = power_parameter()
    shock_power: Parameter = power_parameter()
    threshold: float | None = None
    initial: float = 0.0
    falling: bool | None = None
    _order = ORDER
    _takes_log = True
    _nodes = 16
    # Of a unit that is followed with a log: the jumps since its last reading, and the age to which shocks are known.
    _known = 0.0  # type: Array
    _logged_to = None  # type: Array
    _record = None  # type: Any

    def _state_at(self, age: Array) -> tuple[Array, Array, Array]:
        """The shape of the wear apart from unseen jumps, the mean number of unseen shocks, and the scaled margin."""
        shape = self._shape_over(self._elapsed(age)) + self._known * self.jump_shape
        shocks = self._shocks(self._since if self._logged_to is None else self._logged_to, age)
        return shape, shocks, self.rate * self._margin

    def _log_chances(self, age: Array) -> tuple[Array, Array]:
        shape, shocks, x = self._state_at(age)
        if self._record is not None:
            return tails.both_tails(tails.log_gamma_tail(shape, x, shape < x), shape < x)
        below, above = series.log_tails(shape, self.jump_shape, self._jumps_in(shocks), x)
        fatal = xp.maximum(self.p * shocks, tails.TINY)
        return below - self.p * shocks, xp.logaddexp(xp.log1mexp(fatal), above - fatal)

    def _log_density(self, age: Array) -> Array:
        shape, shocks, x = self._state_at(age)
        shape_rate = self.shape * xp.exp(log_clock_rate(age, self.power))
        if self._record is not None:
            return self._log_logged_density(age, shape, shape_rate, x)
        log_rate, jumps = self._log_shock_rate(age), self._jumps_in(shocks)
        if "wear" not in self._counted:
            return self._log_p + log_rate + self._log_survival(age)
        below, passing = series.log_passing(
            shape, self.jump_shape, jumps, x, shape_rate, (1 - self.p) * xp.exp(log_rate)
        )
        return self._of_modes(wear=passing, shock=self._log_p + log_rate + below) - self.p * shocks

    def _log_logged_density(self, age: Array, shape: Array, shape_rate: Array, x: Array) -> Array:
        """A failure at a logged shock was fatal or a jump over the threshold; any other was steady wear."""
        upper, struck = shape < x, self._record["struck"] > 0
        log_tail, slope = tails.sloped_gamma_tail(shape, x, upper)
        steady = log_tail + xp.log(xp.maximum(shape_rate * xp.absolute(slope), tails.TINY))
        after = tails.log_gamma_tail(shape + self.jump_shape, x, upper)
        between = xp.maximum(log_tail, after) + xp.log1mexp(xp.maximum(xp.absolute(after - log_tail), tails.TINY))
        arrival = self._log_last_arrival(age)
        wear = xp.where(struck, arrival + self._log_q + between, steady)
        shock = xp.where(struck, arrival + self._log_p + tails.both_tails(log_tail, upper)[0], -np.inf)
        return self._of_modes(wear=wear, shock=shock)

    @property
    def _log_q(self) -> Array:
        return xp.log(xp.maximum(1 - self.p, tails.TINY))

    def _log_last_arrival(self, age: Array) -> Array:
        """A shared log's arrivals are counted once, apart from the units."""
        return 0.0 if self._record is not None and self._record.log == "shared" else self._log_shock_rate(age)

    def _log_sudden(self, age: Array) -> Array:
        return self._log_p + self._log_last_arrival(age)

    def _log_arrivals(self, count: Array, log_ages: Array, since: Array, end: Array) -> Array:
        log_rate = xp.log(xp.maximum(self.shock_rate, _FEWEST) * self.shock_power)
        return count * log_rate + (self.shock_power - 1) * log_ages - self._shocks(since, end)

    def _check_readings(self, data: Degradation) -> None:
        super()._check_readings(data)
        if self._allows_flat_steps and _logged(data):
            jumps = self._arrays(data, steps=True)["jumps"]
            if (wrong := ~data._opens & ((np.diff(data._value, prepend=0) == 0) != (jumps == 0))).any():
                raise DataError(
                    f"With shape=0 the signal moves at every shock and only then, but it does not in "
                    f"{data._name_readings(wrong, 'step')}. Check the log, or free 'shape'."
                )

    def _diagnose(self, data: Any, unfitted: Any) -> list[Diagnostic]:
        found = super()._diagnose(data, unfitted)
        if not _logged(data):
            return found
        latest = np.full(len(data.unit), -np.inf)
        np.maximum.at(latest, data._shock_owner, data._shock_time)
        # By chance, 1 in 50 of the other failures comes this soon after a shock.
        gap = (data.age - latest) * len(data._shock_time) / data.age.sum()
        apart = data.failed & (gap > 1e-9)
        if (close := apart & (gap < 0.02)).sum() > 2 + 0.1 * apart.sum():
            text = (
                f"The failure of {data._name_rows(close)} comes just after a shock, but only an equal time ties the "
                "two together. If those shocks caused them, give each such failure its shock's time."
            )
            found.append(Diagnostic("near_shocks", text))
        return found

    def _arrays(self, data: Degradation, *, steps: bool) -> dict[str, np.ndarray]:
        arrays = super()._arrays(data, steps=steps)
        if data._shock_owner is None or data._shock_time is None:
            return arrays
        owner, age, row = data._shock_owner, data._shock_time, record.rows_of_shocks(data)
        words = np.array([cause.strip().casefold() for cause in data.cause])
        # A reading past the threshold at the failure holds the last shock's jump, so that shock did not kill.
        found = likelihood.crossed(self, data) & (words != "shock")
        final = (data.failed & ~found)[owner] & (age >= data.age[owner] * (1 - 1e-12))
        survived = ~final & (age > arrays["first"][owner])

        def tally(shocks: np.ndarray, values: Any = 1.0) -> np.ndarray:
            return np.bincount(owner, shocks * values, len(data.unit)).astype(float)

        # A failure that is put down to a shock is itself the record of one.
        arrays |= {"known": tally(survived & (row < 0)), "struck": np.maximum(tally(final), words == "shock")}
        if steps:
            arrays["jumps"] = np.bincount(row[survived & (row >= 0)], minlength=len(data._time)).astype(float)
            arrays |= {"survived": tally(survived), "log_ages": tally(survived, np.log(age))}
        return arrays

    def _evidence(self, steps: Record) -> Array:
        if not steps.log:
            return super()._evidence(steps)
        shape, (flat, x) = self._shape_over(self._stretches(steps)), self._sizes(steps)
        density = tails.log_gamma_density(shape + steps["jumps"] * self.jump_shape, x) + xp.log(self.rate)
        count = steps["survived"]
        own = steps.summed(xp.where(flat, 0.0, density)) + count * self._log_q
        if steps.log == "shared":
            return own
        # On a faster clock the ages are greater, and the density in the data's own time is too.
        faster = count * xp.log(steps.speed)
        return (
            own + faster + self._log_arrivals(count, steps["log_ages"] + faster, steps.age("first"), steps.age("end"))
        )

    def _restarted(self, units: Record) -> Self:
        process: Self = super()._restarted(units)
        if not units.log:
            return process
        return process._replace(
            _known=units["known"], _logged_to=units.age("end"), _record=units if units.past else None
        )

    def _draw_paths(self, plan: simulation.Plan, rng: np.random.Generator) -> simulation.Paths:
        return simulation.with_shocks(self, plan, rng, simulation.to_threshold)

    def _draw_ahead(self, unit: Record, ages: np.ndarray, size: int, rng: np.random.Generator) -> np.ndarray:
        if not unit.log:
            return super()._draw_ahead(unit, ages, size, rng)
        # Steady wear, the logged jumps once the log has ended, and new shocks from then on.
        end = unit.age("end")
        shocks = self._jumps_in(self._shocks(end, ages))
        jumps = rng.poisson(np.diff(shocks, prepend=0.0), (size, len(ages))).cumsum(axis=1) + unit["known"] * (
            ages >= end
        )
        shapes = self.shape * (self._clock(ages) - self._clock(ages[:1])) + self.jump_shape * jumps
        return unit["level"] + rng.gamma(np.diff(shapes, prepend=0.0)).cumsum(axis=1) / self.rate
