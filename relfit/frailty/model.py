"""A frailty that multiplies the hazard."""

from collections.abc import Callable
from typing import Any

import numpy as np

from relfit.core import math as xp
from relfit.core.errors import ModelError
from relfit.core.fields import part
from relfit.core.math import Array
from relfit.frailty.laws import Gamma, Law
from relfit.lifetimes.base import Lifetime, Stratum
from relfit.lifetimes.scaled import require_uniform


class Frailty(Lifetime):
    """Each unit's hazard is Z times that of ``base``, for an unseen Z that it keeps for life.

    Parameters
    ----------
    base : Lifetime or Repairable
    law : frailty law
        The law of Z, from ``rf.frailty``.
    by : str, optional
        A column, such as the lot, whose units share one Z.

    Examples
    --------
    >>> law = rf.frailty.Gamma(variance=0.5)
    >>> rf.Frailty(rf.Weibull(shape=2, scale=10), law=law).hazard([10, 100]).round(4)
    array([0.1333, 0.0392])
    """

    base: Lifetime = part(Lifetime, prefix="", kw_only=False)
    law: Law = part(Law, prefix="frailty", default=Gamma())
    by: str | None = None
    _top_level = True
    _search_width = 8

    def __new__(cls, base: Any = None, **options: Any) -> Any:
        if isinstance(base, Lifetime | type) or not hasattr(base, "_around_baseline"):
            return super().__new__(cls)
        return base._around_baseline(lambda life: cls(life, **options))

    def _around_baseline(self, wrap: Callable[[Lifetime], Lifetime]) -> Any:
        """Covariates go inside the frailty."""
        return type(self)(wrap(self.base), **self._arguments()[1])

    def _validate(self) -> None:
        if self.by is not None and not isinstance(self.by, str):
            raise ModelError(f"'by' must be the name of a column, not {self.by!r}.")

    def _cumulative_hazard(self, age: Array) -> Array:
        return -self.law._log_moment(0, self.base._log_cumulative_hazard(age))

    def _log_hazard(self, age: Array) -> Array:
        return self.base._log_hazard(age) + self.law._log_mean(0, self.base._log_cumulative_hazard(age))

    def _log_density(self, age: Array) -> Array:
        return self.base._log_hazard(age) + self.law._log_moment(1, self.base._log_cumulative_hazard(age))

    def _dead_share(self) -> Array:
        dead = self.base._dead_share()
        return dead if xp.is_constant(dead, 0) else -xp.expm1(self.law._log_moment_at(0, -xp.log1p(-dead)))

    def _final_hazard(self) -> Array:
        total = self.base._final_hazard()
        return np.where(np.isinf(total), np.inf, -self.law._log_moment_at(0, total))

    def _age_at(self, total: Array) -> Array:
        log_s = self.law._log_exposure(total)
        ages = self.base._age_at(np.exp(np.minimum(log_s, 500.0)))
        return np.where(log_s > 500, super()._age_at(total), ages) if np.any(log_s > 500) else ages

    def _draw(self, rng: np.random.Generator, shape: tuple[int, ...]) -> np.ndarray:
        return self.base._age_at(rng.exponential(size=shape) / self.law._draw(rng, shape))

    def _strata(self) -> list[Stratum]:
        require_uniform(self.base, "A frailty")
        return [Stratum("", 0.0, self.base, self.law)]
