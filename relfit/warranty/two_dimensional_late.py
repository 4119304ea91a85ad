"""The claims of a fleet in steady use, some of which have not yet been reported."""

import functools
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from relfit.lifetimes.scaled import accelerated, unchecked
from relfit.repair.delay import ReportingDelay
from relfit.warranty.fleet_sampling import Outcome
from relfit.warranty.sources import Source, gather, pick
from relfit.warranty.two_dimensional_rate import SteadyUse
from relfit.warranty.unreported import EVER_REPORTED, NODES, Backlog, LateRepairs, LateReplacement

_FEWER_NODES, _PILOT, _TOLERANCE = (4, 6, 10), 200, 3e-4


@dataclass
class LateUse(SteadyUse):
    """``model`` is a reporting delay around the usage-rate model. The outcome gains a last bin of unreported claims."""

    nodes: int = NODES
    """Of the integral over the delay that weighs the rates of a silent unit."""

    @classmethod
    def of(cls, source: SteadyUse, delay: Any) -> "LateUse":
        whole = unchecked(ReportingDelay, base=source.model, delay=delay, length=None)
        return cls(whole, source.policy, source.fleet, source.spare, size=source.size)

    def __post_init__(self) -> None:
        """The source without the delay has checked the fleet and the policy."""

    @property
    def _use(self) -> Any:
        return self.model.base

    @functools.cached_property
    def _longest(self) -> np.ndarray:
        return self.model.delay._quantile(np.full(1, EVER_REPORTED))

    def _backlog(self, draw: np.ndarray, row: np.ndarray) -> Backlog:
        return Backlog(gather(self.model.delay, draw, row), pick(self._longest, draw, row))

    def _flat(self, draw: np.ndarray, row: np.ndarray, log_rate: np.ndarray) -> Source:
        late: Any = LateRepairs if self.policy._action == "repair" else LateReplacement
        return late.of(super()._flat(draw, row, log_rate), self._backlog(draw, row))

    def _log_quiet(self, draw: np.ndarray, row: np.ndarray, log_rate: np.ndarray, watched: np.ndarray) -> np.ndarray:
        model, repaired = gather(self._use, draw, row), self.policy._action == "repair"
        life = accelerated(model._life, model._pace(log_rate))
        backlog = replace(self._backlog(draw, row), nodes=self.nodes)
        return backlog.log_quiet(life, watched, self.fleet.now[row], repaired=repaired)

    def _fewest_nodes(self) -> int:
        """The smallest rule that weighs the rates as the full one does, over a spread of draws and rows.

        An error that all rates share cancels from their weights, so a few nodes usually do.
        """
        rows = np.flatnonzero(np.isnan(self._log_rates) & (self.fleet.claims == 0))
        if not len(rows):
            return NODES
        row, draw = (np.linspace(0, size - 1, _PILOT).round().astype(int) for size in (len(rows), self.draws))
        exact, count = self._over_rates(draw, rows[row])[1], self.fleet.count[rows[row]]
        for nodes in _FEWER_NODES:
            error = np.abs(replace(self, nodes=nodes)._over_rates(draw, rows[row])[1] - exact)
            if np.sum(error @ count) <= _TOLERANCE * np.sum(exact @ count):
                return nodes
        return NODES

    def outcome(self, edges: np.ndarray, discount: float, repeats: int, rng: np.random.Generator) -> Outcome:
        self.nodes = self._fewest_nodes()
        found = super().outcome(np.r_[-np.inf, edges], discount, repeats, rng)
        binned = ("claims", "cost", "claim_paths", "cost_paths")
        return replace(found, **{name: np.roll(getattr(found, name), -1, axis=1) for name in binned})
