"""The fitted effects of each period and cohort, as multipliers of the base hazard."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from relfit.calendar.fitted import History
from relfit.calendar.model import Calendar
from relfit.core.posterior import Posterior, interval, quantile

_DRAWS = 400


@dataclass(frozen=True)
class FittedEffects:
    """Each table has the columns estimate (the median), lower and upper."""

    period: pd.DataFrame
    """Drift, season and scatter together, by the last day of each month, or by the number of a chart's period."""
    drift: pd.DataFrame
    season: pd.DataFrame
    cohort: pd.DataFrame
    """By the first month or period of each cohort, or by the values of the column ``by``."""


def fitted_effects(posterior: Posterior, level: float = 0.95) -> FittedEffects | None:
    """The effects under the weightiest calendar model of a fit or a comparison; None if it has none.

    They are measured against that model's own base hazard, so they are not averaged over models.
    """
    members = [member for member in posterior.members if isinstance(member.point, Calendar)]
    if not members or posterior.data is None:
        return None
    member = posterior.only(max(members, key=lambda own: own.weights.sum())).thinned(_DRAWS).members[0]
    history, each = History(member.point, posterior.data), max(_DRAWS // len(member.weights), 1)
    scores, weights = history.draw(member.draws, np.random.default_rng(0), each), np.repeat(member.weights, each)

    def summary(logs: np.ndarray, index: pd.Index) -> pd.DataFrame:
        lower, upper = np.exp(interval(logs, weights, level))
        return pd.DataFrame({"estimate": np.exp(quantile(logs, weights, 0.5)), "lower": lower, "upper": upper}, index)

    parts = {name: scores.periods[name] @ loading for name, loading in history.past.loadings.items()}
    periods = history.tally.timeline.labels()
    return FittedEffects(
        period=summary(np.sum(list(parts.values()), axis=0), periods),
        drift=summary(parts["drift"], periods),
        season=summary(parts["season"], periods),
        cohort=summary(scores.cohorts, history.tally.cohorts.labels()),
    )
