"""A new unit under periodic service, as long as no failure changes its age."""

from typing import Any

import numpy as np
import pandas as pd

from relfit.core import checks
from relfit.core import math as xp
from relfit.core.diagnostics import announce
from relfit.core.errors import ModelError
from relfit.core.math import Array
from relfit.lifetimes.base import Stratum
from relfit.repair.latent_posterior import log_exposure
from relfit.repair.rules import ByType
from relfit.repair.sources import processes
from relfit.repair.virtual_age_path import mechanisms

MOST_SERVICES = 2000


def services_before(time: Array, interval: Array) -> Array:
    """How many services fall strictly before this age, whatever the rounding."""
    return np.maximum(np.ceil(time / interval * (1 - 1e-12)) - 1, 0)


def require_service(model: Any) -> None:
    if model.pm is None:
        raise ModelError("The model does not say what a service does. Give it a rule, as in pm=rf.repair.Kijima2().")


def exposures(model: Any, stratum: Stratum, time: Array, interval: Array) -> list[tuple[Array, Array]]:
    """For the frail hazard and any background: how much is gathered by ``time``, and its log then."""
    require_service(model)
    if isinstance(model.pm, ByType):
        raise ModelError("With several types of service, say which one is meant: give pm= that type's rule alone.")
    count, kind = services_before(time, interval), len(model.repair._effects())
    if count.max() > MOST_SERVICES:
        raise ModelError(f"That interval means over {MOST_SERVICES:,} services. Check its unit of time.")
    period, found = np.minimum(interval, time), []
    for own in mechanisms(model, stratum):
        state, total = own.new().map(lambda value: value + 0 * period), np.zeros(())
        for done in range(int(count.max())):
            due = done < count
            total = total + np.where(due, own.hazards(state, period)[0], 0.0)
            state = own.step(state, period, kind).map(lambda new, old, due=due: np.where(due, new, old), state)
        last, log_rate = own.hazards(state, time - count * period)
        found.append((total + last, log_rate))
    return found


def log_survival_and_hazard(model: Any, time: Array, interval: Array) -> tuple[Array, Array]:
    """Of the population. Survivors keep what their survival says of their class and frailty."""
    alive, failing = [], []
    for stratum in model.base._strata():
        (total, log_rate), *background = exposures(model, stratum, time, interval)
        log_alive = -total
        if stratum.law is not None:
            log_alive, log_rate = (
                stratum.law._log_moment_at(0, total),
                log_rate + stratum.law._log_mean(0, log_exposure(total)),
            )
        for other, log_other in background:
            log_alive, log_rate = log_alive - other, xp.logaddexp(log_rate, log_other)
        alive.append(stratum.log_weight + log_alive)
        failing.append(alive[-1] + log_rate)
    return xp.log_sum(alive), xp.log_sum(failing) - xp.log_sum(alive)


def _answer(source: Any, time: Any, interval: float, level: float, which: int) -> pd.DataFrame:
    posterior, times = processes(source), checks.numbers("time", time).ravel()
    period = checks.number("interval", interval, positive=True, infinite=True)
    if not len(times) or not np.isfinite(times).all():
        raise ModelError("'time' must hold one or more finite ages.")
    table = posterior.summarise(
        lambda model: np.exp(log_survival_and_hazard(model, times, period)[which]),
        "median" if which else "mean",
        level,
        pd.Index(times, name="time"),
    )
    table.attrs["diagnostics"] = announce(posterior.extrapolation(times.max(), "This answer"))
    return table


def survival(fit: Any, time: Any, *, interval: float, level: float = 0.95) -> pd.DataFrame:
    """The chance that a new unit, serviced every ``interval``, has no failure by each age.

    Parameters
    ----------
    fit : fit, comparison or specified model
        Of an ``rf.Repairable`` with a ``pm`` rule.
    time : float or array_like
    interval, level : float

    Returns
    -------
    DataFrame
        By time: estimate, lower and upper.

    Examples
    --------
    >>> model = rf.Repairable(rf.Weibull(shape=2, scale=10), pm=rf.repair.Perfect())
    >>> rf.maintenance.survival(model, 20, interval=5)["estimate"].round(4).tolist()
    [0.3679]
    """
    return _answer(fit, time, interval, level, 0)


def hazard(fit: Any, time: Any, *, interval: float, level: float = 0.95) -> pd.DataFrame:
    """The failure rate at each age of the units, serviced every ``interval``, that have not yet failed.

    At the age of a service, it is the rate just before.

    Parameters
    ----------
    fit, time, interval, level
        As for ``rf.maintenance.survival``.

    Examples
    --------
    >>> model = rf.Repairable(rf.Weibull(shape=2, scale=10), pm=rf.repair.Perfect())
    >>> rf.maintenance.hazard(model, [4, 6], interval=5)["estimate"].round(4).tolist()
    [0.08, 0.02]
    """
    return _answer(fit, time, interval, level, 1)
