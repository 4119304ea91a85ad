"""Profile likelihoods."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from relfit.core import checks
from relfit.core.diagnostics import Diagnostic, announce, muted
from relfit.core.domains import Domain
from relfit.core.errors import ModelError
from relfit.core.math import quiet
from relfit.core.result import Result
from relfit.core.wording import figure, listed, percent
from relfit.inference import maximum
from relfit.inference.result import Fit
from relfit.inference.search import resume, search
from relfit.inference.target import Target
from relfit.lifetimes.weights import with_last_weights_estimated

_MOST_STEPS = 40
_AT_AN_END = 18.0  # on the link scale


@dataclass(frozen=True, repr=False)
class Profile(Result):
    """The result of ``rf.profile``.

    Attributes
    ----------
    name : str
    estimate, lower, upper : float
        The maximum and the interval. An end that the data do not bound is that of the parameter's range.
    level : float
    table : DataFrame
        ``value`` and ``loglik`` along the profile.
    """

    name: str
    estimate: float
    lower: float
    upper: float
    level: float
    table: pd.DataFrame
    diagnostics: list[Diagnostic]
    _json_keys = ("name", "estimate", "lower", "upper", "level", "table")

    @property
    def sentence(self) -> str:
        return (
            f"'{self.name}' is {figure(self.estimate)}, with a {percent(self.level)} profile-likelihood interval of "
            f"{figure(self.lower)} to {figure(self.upper)}."
        )

    def _table(self) -> pd.DataFrame:
        return pd.DataFrame({"estimate": self.estimate, "lower": self.lower, "upper": self.upper}, index=[self.name])


def at_maximum(fit: Any) -> Fit:
    """The fit itself, or for a posterior the same model by maximum likelihood."""
    if not isinstance(fit, Fit):
        raise ModelError(f"Expected the result of rf.fit, not {type(fit).__name__}.")
    with muted():
        return fit if fit.method == "mle" else maximum.fit(fit.model, fit.data)


class Profiler:
    """The highest log-likelihood with one parameter held, each search starting from the nearest one done."""

    def __init__(self, fit: Fit, name: str) -> None:
        self.fit, self.name = fit, name
        is_rest = name in fit.params and name not in fit.model._parameters()
        self.model = with_last_weights_estimated(fit.model) if is_rest else fit.model
        self.whole = Target.of(self.model, fit.data, "penalty")
        if name not in self.whole.space.slots:
            why = " It follows from parameters that are fixed or have priors." if is_rest else ""
            raise ModelError(f"'{name}' is not one of the estimated parameters, {listed(fit._free or ['none'])}.{why}")
        if name in self.whole.space.smoothed:
            raise ModelError(f"'{name}' has a prior that is part of the model. Take its interval from fit.summary().")
        self.slot = self.whole.space.slots[name]
        point = self.whole.space.model._with(fit.params) if is_rest else fit.point
        self.top = float(self.whole(self.whole.space.coordinates(point))[0])
        self.done: dict[float, tuple[float, Any]] = {fit.params[name]: (self.top, point)}

    def __call__(self, value: float) -> float:
        if value not in self.done:
            self.done[value] = self._best(value)
        return self.done[value][0]

    def _best(self, value: float) -> tuple[float, Any]:
        target = Target.of(self.model._with({self.name: value}), self.fit.data, "penalty")
        space, penalty = target.space, float(self.slot.penalty(value))
        if not len(space):
            return float(np.nan_to_num(target.likelihood.total(space.model)[0], nan=-np.inf)) + penalty, space.model
        link = self.slot.domain.link
        nearest = self.done[
            min(self.done, key=lambda other: abs(np.nan_to_num(link(other)) - np.nan_to_num(link(value))))
        ][1]
        # The same natural values, and the same working coordinates: one of the two follows the ridge.
        others = np.array(self.whole.space.names) != self.name
        starts = np.vstack([space.coordinates(nearest), self.whole.space.coordinates(nearest)[:, others]])
        found = resume(target, starts[~np.isnan(starts).any(axis=1)])
        # With exchangeable parts, a wide search would only swap their names.
        if not self.whole.space.exchangeable:
            found = (found + search(target)).ranked()
        sound = found[~found.ran_away] if not found.ran_away.all() else found
        return (float(sound.value[0]) + penalty, space.at(sound.u[0])) if len(sound) else (-math.inf, nearest)


def _walk(profiler: Profiler, side: int, drop: float, step: float) -> float:
    """Follow the profile outwards, and return where it first falls by ``drop``."""
    from scipy import optimize

    domain: Domain = profiler.slot.domain
    end, closed = (domain.low, domain.low_closed) if side < 0 else (domain.high, domain.high_closed)
    estimate = profiler.fit.params[profiler.name]
    if estimate == end:
        return end
    linked, fallen, crossing = (
        float(np.nan_to_num(domain.link(estimate), posinf=_AT_AN_END, neginf=-_AT_AN_END)),
        0.0,
        None,
    )

    def depth(at: float) -> float:
        return math.sqrt(2 * np.clip(profiler.top - profiler(float(domain.unlink(at))), 0, 1e6))

    wanted = math.sqrt(2 * drop)
    for _ in range(_MOST_STEPS):
        further = linked + side * step
        beyond = (closed or domain.has_high) and side * further > _AT_AN_END
        if not domain.contains(domain.unlink(further)) or (domain.has_low and abs(further) > 600):
            break
        deeper = depth(further)
        if deeper > fallen + 1 and step > 1e-9 * (1 + abs(linked)):
            step /= 3
            continue
        if crossing is None and deeper > wanted:
            crossing = float(
                domain.unlink(optimize.brentq(lambda at: depth(at) - wanted, linked, further, xtol=1e-6 * step))
            )
        if deeper > wanted + 0.6 or beyond:
            break
        step *= 2 if deeper < fallen + 0.15 else 1
        step = min(step, 2.0) if closed or (domain.low_closed or domain.high_closed) else step
        linked, fallen = further, deeper
    if crossing is None and closed:
        profiler(end)
    return end if crossing is None else crossing


@quiet
def profile(fit: Any, name: str, *, level: float = 0.95) -> Profile:
    """The profile likelihood of one parameter, and the interval that follows from it.

    The interval holds the values that a likelihood-ratio test would not reject. It stays right
    where a symmetric one fails: near a bound, or with few failures.

    Parameters
    ----------
    fit : Fit
    name : str
        An estimated parameter, as in ``fit.params``.
    level : float

    Examples
    --------
    >>> fit = rf.fit(rf.Exponential(), rf.Lifetimes(time=[100, 100], failed=[True, False], count=[2, 8]))
    >>> rf.profile(fit, "rate").sentence
    "'rate' is 0.002, with a 95% profile-likelihood interval of 0.0003326 to 0.006176."
    """
    drop = special.chdtri(1, 1 - checks.probability("level", level)) / 2
    fitted = at_maximum(fit)
    profiler, estimate = Profiler(fitted, name), fitted.params[name]
    domain, error = profiler.slot.domain, fitted.standard_errors[name]
    step = 0.4 * error / math.exp(domain.log_slope(domain.link(estimate))) if error and math.isfinite(error) else 1.0
    lower, upper = (_walk(profiler, side, drop, min(step, 1.0) if domain.has_low else step) for side in (-1, 1))
    table = pd.DataFrame(
        sorted((value, found[0]) for value, found in profiler.done.items()), columns=["value", "loglik"]
    )
    found = [
        Diagnostic("open_interval", f"The data put no {side} limit on '{name}': the interval reaches {figure(end)}.")
        for side, end, edge in (("lower", lower, domain.low), ("upper", upper, domain.high))
        if end == edge != estimate
    ]
    if table["loglik"].max() > profiler.top + 1e-3:
        text = "The profile rises above the fit's maximum, towards a spike or a limit. Treat the interval as rough."
        found.append(Diagnostic("spike", text))
    return Profile(name, estimate, lower, upper, level, table[np.isfinite(table["loglik"])], announce(found))
