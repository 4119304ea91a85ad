"""Questions that any posterior of a lifetime answers, each with an interval."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from relfit.core import checks
from relfit.core.diagnostics import announce
from relfit.core.posterior import Centre, Posterior
from relfit.lifetimes.base import flat_arguments
from relfit.lifetimes.populations import require_lifetime


class Answers:
    """Each answer is a DataFrame with the columns estimate, lower and upper.

    After ``rf.fit`` the estimate is at the maximum. After ``rf.sample`` it is the posterior mean of
    a probability, and the median of an age or a hazard. Intervals are equal-tailed.
    """

    def _posterior(self) -> Posterior:
        raise NotImplementedError

    def survival(self, time: Any, *, age: Any = 0.0, level: float = 0.95) -> pd.DataFrame:
        """The probability that a unit alive at ``age`` works for a further ``time``.

        Examples
        --------
        >>> fit = rf.fit(rf.Exponential(), rf.Lifetimes(time=[50, 150], count=[40, 40]))
        >>> fit.survival(100).round(2)
               estimate  lower  upper
        time
        100.0      0.37   0.29   0.45
        """
        return self._ask(lambda life, t, a: np.exp(-life._hazard_over(a, t)), "mean", level, time=time, age=age)

    def hazard(self, time: Any, *, level: float = 0.95) -> pd.DataFrame:
        """The failure rate of the survivors at each age."""
        return self._ask(lambda life, t: life._hazard_at(t), "median", level, time=time)

    def cumulative_hazard(self, time: Any, *, level: float = 0.95) -> pd.DataFrame:
        """Minus the log of the survival at each age."""
        return self._ask(lambda life, t: life._hazard_to(t), "median", level, time=time)

    def quantile(self, probability: Any, *, age: Any = 0.0, level: float = 0.95) -> pd.DataFrame:
        """The further time by which this share of the units alive at ``age`` has failed.

        The B10 life is ``quantile(0.1)``.
        """
        checks.numbers("probability", probability, most=1)
        return self._ask(lambda life, p, a: life._quantile(p, a), "median", level, probability=probability, age=age)

    def mean_residual_life(self, age: Any = 0.0, *, horizon: Any = np.inf, level: float = 0.95) -> pd.DataFrame:
        """The mean further life of a unit alive at ``age``, counting no more than ``horizon``."""
        return self._ask(lambda life, a, h: life._time_alive(a, h), "median", level, age=age, horizon=horizon)

    def at(self, **covariates: Any) -> "AtCovariates":
        """The answers for a unit with these covariates. The result also goes into any decision.

        Examples
        --------
        >>> data = rf.Lifetimes(time=[10, 30, 40, 120], columns={"vendor": ["a", "a", "b", "b"]})
        >>> fit = rf.fit(rf.Regression(rf.Exponential(), "vendor"), data)
        >>> fit.at(vendor="b").mean_residual_life()["estimate"].round(2).tolist()
        [80.0]
        """

        def given(model: Any) -> Any:
            flat = model._map_draws(np.ravel).at(**covariates)
            return flat._aligned()

        return AtCovariates(self._posterior().transformed(given), covariates)

    def _ask(self, function: Callable[..., Any], centre: Centre, level: float, **arguments: Any) -> pd.DataFrame:
        posterior = self._posterior().transformed(require_lifetime)
        _, rows = flat_arguments(**arguments)
        named = dict(zip(arguments, rows, strict=True))
        shown = [name for i, name in enumerate(named) if i == 0 or np.ndim(arguments[name])]
        index = pd.DataFrame(named).set_index(shown).index
        table = posterior.summarise(lambda life: function(life, *rows), centre, level, index)
        span = named.get("time", table["estimate"].to_numpy())
        reach = np.max(named.get("age", 0.0) + span, initial=0.0)
        table.attrs["diagnostics"] = announce(posterior.extrapolation(reach, "This answer"))
        return table


@dataclass(frozen=True, repr=False)
class AtCovariates(Answers):
    """A fit seen at one set of covariate values."""

    _given: Posterior
    covariates: dict[str, Any]

    def _posterior(self) -> Posterior:
        return self._given

    @property
    def draws(self) -> Any:
        """The model at these covariates, with an array of draws for each estimated parameter."""
        return self._given.members[0].draws._map_draws(np.ravel)

    def __repr__(self) -> str:
        return f"<the fit at {', '.join(f'{name}={value!r}' for name, value in self.covariates.items())}>"
