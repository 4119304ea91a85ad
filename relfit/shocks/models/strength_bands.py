"""Units of a stress-strength model in bands of like strength, which each unit keeps through its repairs."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any, Self

import numpy as np
from scipy import special

from relfit.core.math import Array
from relfit.shocks.history import History
from relfit.shocks.numerical.integrals import at_score
from relfit.shocks.responses import TRAIT_SCORES, TRAIT_SHARES

_CUTS = special.ndtr(np.r_[-np.inf, np.arange(-4.0, 1.6, 0.5), np.inf])


def strength_bands(model: Any, sized: bool) -> list[tuple[float, "StrengthBand"]]:
    """The bands, each with the log of its share."""
    if sized:
        return [(np.log(b - a), StrengthBand(model, a, b)) for a, b in pairwise(_CUTS)]
    levels = zip(TRAIT_SHARES, special.ndtr(TRAIT_SCORES), strict=True)
    return [(np.log(share), StrengthBand(model, level, level)) for share, level in levels]


@dataclass(frozen=True)
class StrengthBand:
    """The units between two quantiles of strength, which are equal if each unit feels a size of its own."""

    model: Any
    low: float
    high: float
    proven: Array = 0.0
    """The quantiles are of the strengths above this one."""

    _ageless = _lingers = False
    _shocks_remembered = 1

    def _nodes_with_log(self, sized: bool) -> int:
        return 1

    def _map_draws(self, function: Callable[[Array], Array]) -> Self:
        return replace(self, model=self.model._map_draws(function), proven=function(self.proven))

    def _reads_each_shock(self, sized: bool) -> bool:
        return sized or not self.model._ageless

    def _log_spared(self, log: History) -> Array:
        law = self.model.strength
        if log.size is None:
            return self.model._log_withstood(at_score(law, special.ndtri(self.low)), log)
        below = -np.expm1(law._hazard_to(np.asarray(self.proven)) - law._hazard_to(self.model._proven(log)))
        return np.log(np.clip((self.high - below) / (self.high - self.low), 0.0, 1.0))

    def _hazard_to(self, age: Array) -> Array:
        """The mean number of shocks by this age that are too much for the middle strength."""
        middle = at_score(self.model.strength, special.ndtri((self.low + self.high) / 2))
        return np.exp(self.model._log_exposed(middle + 0 * age, 0.0, age))
