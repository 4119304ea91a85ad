"""Poisson shocks whose rate may change with age and differ between units, and integrals over them."""

from collections.abc import Callable, Iterator
from itertools import pairwise
from typing import Any

import numpy as np

from relfit.core import math as xp
from relfit.core.fields import Parameter, part
from relfit.core.math import Array
from relfit.core.quadrature import legendre
from relfit.frailty.laws import Law
from relfit.shocks import arrivals
from relfit.shocks.arrivals import ALIKE, TINY, safe_log
from relfit.shocks.base import ShockModel
from relfit.shocks.history import History
from relfit.shocks.mechanism import State
from relfit.shocks.numerical.integrals import in_parts, time_rule

Kernel = Callable[[Array, Array], Array]


class PowerLawShocks(ShockModel):
    """Poisson shocks with a mean count of ``Z * rate * t**power``, where Z is a unit's exposure."""

    power: Parameter = arrivals.power_parameter()
    exposure: Law | None = part(Law, default=None)
    _order = ("power",)

    @property
    def _law(self) -> Law:
        return self.exposure or ALIKE

    @property
    def _kinks(self) -> tuple[Array, ...]:
        """The ages, in order, at which the effect of a shock changes abruptly."""
        return ()

    def _spans(self, start: Array, further: Array) -> Iterator[tuple[Array, Array]]:
        """The ``further`` after ``start``, cut at the kinks, as offsets from ``start``."""
        return pairwise([0.0, *(xp.clip(age - start, 0.0, further) for age in self._kinks), further])

    def _over_shocks(self, log_kernel: Kernel, start: Array, further: Array, nodes: int) -> Array:
        """The log integral of the shock rate times ``kernel(age, lag)``, over the ``further`` after ``start``."""
        before, after, log_weights = (xp.nodes(own, start, further, self._template()) for own in time_rule(nodes))
        parts: list[Array] = []
        for low, high in self._spans(start, further):
            if parts and not xp.is_symbolic(low, high) and not np.any(high > low):
                continue
            first, log_width = start + low, safe_log(high - low)
            log_age = log_width + before
            log_age = log_age if xp.is_constant(first, 0) else xp.logaddexp(safe_log(first), log_age)
            kernel = log_kernel(xp.exp(log_age), xp.maximum(further - high + (high - low) * np.exp(after), TINY))
            part = log_width + xp.logsumexp(log_weights + self._log_rate(log_age) + kernel)
            parts.append(xp.where(high > low, part, -1e300))
        return xp.log_sum(parts)

    def _over_shocks_ahead(
        self, log_kernel: Kernel, start: Array, further: Array, nodes: int, bunching: int = 1
    ) -> np.ndarray:
        """The same with a few Gauss nodes in the mean count, bunched if need be at short lags. NumPy only."""
        total: Array = 0.0
        for low, high in self._spans(start, further):
            if not np.any(high > low):
                continue
            end, width, mean = start + high, np.maximum(high - low, TINY), 0.0
            share = -np.expm1(-self.power * np.log1p(np.divide(width, start + low)))
            for u, weight in zip(*legendre(nodes), strict=True):
                if self._steady_rate:
                    back = width * u**bunching
                else:
                    back = -end * np.expm1(np.log1p(-(u**bunching) * share) / self.power)
                kernel = log_kernel(np.maximum(end - back, TINY), np.maximum(further - high + back, TINY))
                mean = mean + weight * bunching * u ** (bunching - 1) * np.exp(kernel)
            total = total + mean * np.where(high > low, share * xp.exp_capped(self._log_count(0.0, end)), 0.0)
        return np.log(total)

    def _log_escaping(self, log: History, log_exposed: Array) -> Array:
        """The log chance of no event, of which an average unit would have ``exp(log_exposed)``, given the log."""
        if self.exposure is None:
            return -xp.exp_capped(log_exposed)
        so_far = self._log_count(0.0, log.end)
        moment = self.exposure._log_moment
        return moment(log.count, np.logaddexp(so_far, log_exposed)) - moment(log.count, so_far)

    def _in_parts(self, function: Callable[..., Array], *arguments: Any) -> Array:
        return in_parts(function, self._nodes * self._law._nodes, self, *arguments)

    def _log_arrivals(self, log: History) -> Array:
        intensities = arrivals.log_intensities(self.rate, self.power, log.met, log.log_ages)
        return intensities + self._law._log_moment(log.met, self._log_count(0.0, log.end))

    def _arriving(self, log: History, shape: tuple[int, ...], rng: np.random.Generator) -> State:
        return {"exposure": self._law._draw(rng, shape, log.count, np.maximum(self._log_count(0.0, log.end), -700))}
