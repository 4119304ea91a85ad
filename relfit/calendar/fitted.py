"""A calendar model joined to its data: the likelihood, and the effects given the data."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from relfit.calendar import laplace
from relfit.calendar.process import Past
from relfit.calendar.tally import tally
from relfit.core.data import Data
from relfit.core.errors import FitError
from relfit.core.math import quiet

if TYPE_CHECKING:
    from relfit.calendar.model import Calendar

_NUMBERS_AT_ONCE = 200_000


@dataclass(frozen=True)
class Scores:
    """Draws of the effects given the data, with a row for each."""

    periods: dict[str, np.ndarray]
    """The scores of each process of ``Past``, multiplied by its size."""
    cohorts: np.ndarray
    """The log multiplier of each cohort in the data."""


class History:
    """The data's failures by period and cohort, laid out for one bound model."""

    def __init__(self, model: "Calendar", data: Data) -> None:
        self.tally = tally(model.base, data, by=model.by, pooled=True)
        pool = self.tally.grid.pool
        averaging = np.equal.outer(pool, np.arange(pool[-1] + 1)) / np.bincount(pool)
        weights = averaging @ (self.tally.failures.sum(axis=1) + 1e-6)
        self.past = Past(weights / weights.sum(), self.tally.timeline.months)
        self._loadings = {name: loading @ averaging for name, loading in self.past.loadings.items()}
        self._covariances = np.array([loading.T @ loading for loading in self._loadings.values()])
        self.work = self._covariances[0].size + self.tally.failures.size
        """About how many numbers Laplace's method takes for one draw."""

    def _most_probable(self, model: "Calendar") -> tuple[laplace.Effects, np.ndarray]:
        sizes = model._sizes()
        variances = np.hstack([sizes[name] ** 2 for name in self._loadings])
        expected = np.broadcast_to(self.tally.expected(model.base), (len(variances), *self.tally.grid.shape))
        covariance = np.tensordot(variances, self._covariances, 1)
        return laplace.most_probable(self.tally.failures, expected, covariance, sizes["cohort"] ** 2)

    def log_gain(self, model: "Calendar") -> np.ndarray:
        """What the calendar adds to the log-likelihood of the base, for each aligned draw."""
        effects, found = self._most_probable(model)
        return np.where(found, effects.log_gain(), -np.inf)

    @quiet
    def draw(self, model: "Calendar", rng: np.random.Generator, each: int = 1) -> Scores:
        """The effects given the data: ``each`` rows for every aligned draw, draw after draw."""
        size = model._size() or 1
        values = [np.broadcast_to(value, (size, 1)) for value in model._parameters().values()]
        # Paths often share their parameters, and then the dear part is done once.
        _, leader, group = np.unique(np.hstack(values), axis=0, return_index=True, return_inverse=True)
        group = np.repeat(group.ravel(), each)
        sizes = {name: np.repeat(value, each, axis=0) for name, value in model._sizes().items()}
        scores = {name: rng.standard_normal((len(group), len(own))) for name, own in self._loadings.items()}
        periods = sum(sizes[name] * scores[name] @ own for name, own in self._loadings.items())
        assert isinstance(periods, np.ndarray)
        cohorts = sizes["cohort"] * rng.standard_normal((len(group), len(self.tally.cohorts)))
        pulls, stride = np.empty(periods.shape), max(_NUMBERS_AT_ONCE // self.work, 1)
        for first in range(0, len(leader), stride):
            effects, found = self._most_probable(model._take(leader[first : first + stride]))
            if not found.all():
                raise FitError(
                    "The calendar's effects cannot be found at these parameters, which are far from the data."
                )
            rows = np.flatnonzero((group >= first) & (group < first + stride))
            for some in np.array_split(rows, len(rows) // 256 + 1):
                pulls[some], cohorts[some] = effects.conditioned(group[some] - first, periods[some], cohorts[some], rng)
        given = {
            name: sizes[name] * (scores[name] + sizes[name] * pulls @ own.T) for name, own in self._loadings.items()
        }
        return Scores(given, cohorts)
