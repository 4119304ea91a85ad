"""The claims of a fleet whose units are each used at a steady rate.

Given its rate, a unit has a model in age alone and a cover of plain length. So this source settles
the rate, and leaves the rest to the sources in one dimension.
"""

import functools
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from relfit.core.errors import DataError, ModelError
from relfit.core.math import Array
from relfit.data.regions import Region, as_region
from relfit.lifetimes.scaled import accelerated
from relfit.usage.steady import log_bends
from relfit.warranty.choice import source_for
from relfit.warranty.fleet import Fleet
from relfit.warranty.renewal import Replacement
from relfit.warranty.repaired import baseline, is_minimal
from relfit.warranty.sources import Claims, PerUnit, Source, gather, pick_rows
from relfit.warranty.two_dimensional_virtual import recorded_under

_FINE, _COARSE = 32, 10  # nodes for each span of rates, for a price and for a fleet
_PAIRS_AT_ONCE = 600
_CORRECTIONS, _FINER = 3, 6
NEEDS_RATE = (
    "A unit with past claims needs its rate of use. Give the fleet a column 'usage' (the present reading) "
    "or 'rate' (usage per unit of time), filled in at least where 'claims' is above 0."
)


@dataclass
class SteadyUse(Source):
    """A unit with a reading keeps its rate. One without has the law of rates, given that it has not claimed."""

    spare: Any = None
    """The model of a replacement, where the present units have their lot's frailty."""

    def __post_init__(self) -> None:
        most = 1 if self.policy._first_only else self.policy.max_claims or np.inf
        if (np.isnan(self._log_rates) & (self.fleet.claims > 0) & (self.fleet.claims < most)).any():
            raise DataError(NEEDS_RATE)
        undated = (np.isfinite(self.fleet.history).sum(axis=1) < self.fleet.claims) & (self.fleet.claims < most)
        if undated.any() and (
            self.policy.renewing or self.policy._action != "repair" or not is_minimal(self.model.base)
        ):
            raise DataError(
                "Under this policy and model, what a unit will claim depends on when it claimed before. Give the fleet "
                "a column 'last_claim', or give it as claims from rf.read_usage."
            )
        if self.policy.renewing or np.isinf(self.policy._reach):
            self.per_unit(0.0)  # which refuses an infinite mean

    @property
    def _use(self) -> Any:
        return self.model

    @property
    def _cover(self) -> Region:
        return as_region(self.policy.length or 1e-300)

    @functools.cached_property
    def _record(self) -> Region:
        return recorded_under(self.fleet) or self._cover

    @functools.cached_property
    def _log_rates(self) -> np.ndarray:
        return np.log(rates_of(self.fleet))

    def _in_age(self, model: Any, log_rate: np.ndarray, fleet: Fleet) -> Source:
        """The source in age alone of units at these rates."""
        policy = self.policy._lasting(self._cover._exit_age(np.exp(log_rate)))
        # A pro-rata share follows the region's age limit, wherever the unit leaves it.
        vars(policy)["_share"] = self.policy._share
        return source_for(model._at_rate(log_rate), policy, fleet)

    def _flat(self, draw: np.ndarray, row: np.ndarray, log_rate: np.ndarray) -> Source:
        """The same for one unit for each draw and row, with flat parameters."""
        fleet = self.fleet
        own = {name: getattr(fleet, name)[row] for name in ("age", "count", "claims", "history", "entry")}
        unlimited = recorded_under(fleet) is None and self.policy.renewing
        until = np.full(len(row), np.inf) if unlimited else self._record._exit_age(np.exp(log_rate))
        source = self._in_age(gather(self._use, draw, row), log_rate, Fleet(**own, until=until, columns=pd.DataFrame()))
        if self.spare is not None and isinstance(source, Replacement):
            source.spare = baseline(gather(self.spare, draw, row)._at_rate(log_rate))
        return source

    def _log_quiet(self, draw: np.ndarray, row: np.ndarray, log_rate: np.ndarray, watched: np.ndarray) -> np.ndarray:
        model = gather(self._use, draw, row)
        return -accelerated(model._life, model._pace(log_rate))._hazard_to(watched)

    def _quiet_then_claims(self, draw: np.ndarray, row: np.ndarray, log_rate: np.ndarray) -> tuple[Array, Array]:
        """At each rate, the log chance of a claim-free record, and the chance of a claim to come."""
        shape = log_rate.shape
        draw, row, log_rate = (np.broadcast_to(values, shape).ravel() for values in (draw, row, log_rate))
        watched = np.minimum(self.fleet.now[row], self._record._exit_age(np.exp(log_rate)))
        log_quiet, chance = self._log_quiet(draw, row, log_rate, watched), self._flat(draw, row, log_rate).chance()
        return log_quiet.reshape(shape), np.nan_to_num(chance).reshape(shape)

    def _over_rates(self, draw: np.ndarray, row: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For claim-free units, log rates, and the chance of having each rate and claiming."""
        model, now = gather(self._use, draw, row), self.fleet.now[row]
        covers = {self._cover, self._record}
        bends = [*(bend for cover in covers for bend in log_bends(cover, now)), *self._cuts(model)]
        rates = model._rates(list(np.sort(np.broadcast_arrays(*bends, now)[:-1], axis=0)), _COARSE)
        log_quiet, chance = self._quiet_then_claims(draw, row, rates.log_rate)
        log_weight = rates.log_weight + log_quiet
        weight = np.exp(log_weight - log_weight.max(axis=0))
        return rates.log_rate, weight / weight.sum(axis=0) * chance

    def _cuts(self, model: Any) -> list[Array]:
        """Where the exit age has a kink, and two more cuts that keep the spans short."""
        corner = log_bends(self._cover, np.array(self._cover.age))[:1] if np.isfinite(self._cover.age) else []
        return [*corner, *(np.log(model.median_rate) + score * model.rate_sigma for score in (-1.0, 1.5))]

    def chance(self) -> np.ndarray:
        chance, known = np.zeros(self.shape), ~np.isnan(self._log_rates)
        for rows, size in ((known, 30 * _PAIRS_AT_ONCE), (~known & (self.fleet.claims == 0), _PAIRS_AT_ONCE)):
            pairs = np.nonzero(np.broadcast_to(rows, self.shape))
            for first in range(0, len(pairs[0]), size):
                draw, row = (index[first : first + size] for index in pairs)
                if rows is known:
                    own = self._flat(draw, row, self._log_rates[row]).chance()
                else:
                    own = self._over_rates(draw, row)[1].sum(axis=0)
                chance[draw, row] = np.ravel(own)
        return chance

    def claims(self, draw: np.ndarray, row: np.ndarray, rng: np.random.Generator) -> Claims:
        log_rate = self._log_rates[row]
        unknown = np.flatnonzero(np.isnan(log_rate))
        log_rate[unknown] = self._draw_rates(draw[unknown], row[unknown], rng)
        source = self._flat(draw, row, log_rate)
        return source.claims(np.zeros(len(row), int), np.arange(len(row)), rng)

    def _draw_rates(self, draw: np.ndarray, row: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """The log rate of each claim-free unit, given that it will claim.

        The quadrature rule cuts the rates into cells. Their graininess is taken out by finer cells
        where many units share a draw and a row, and else by a few Metropolis steps.
        """
        pairs, pair = np.unique(draw * len(self.fleet) + row, return_inverse=True)
        order, drawn = np.argsort(pair, kind="stable"), np.zeros(len(row))
        for first in range(0, len(pairs), _PAIRS_AT_ONCE):
            cells = np.divmod(pairs[first : first + _PAIRS_AT_ONCE], len(self.fleet))
            nodes, mass = self._over_rates(*cells)
            units = order[slice(*np.searchsorted(pair[order], [first, first + _PAIRS_AT_ONCE]))]
            own, edges = pair[units] - first, np.vstack([nodes[:1], (nodes[1:] + nodes[:-1]) / 2, nodes[-1:]])
            if len(units) * _CORRECTIONS > nodes.size * _FINER:
                width = np.diff(edges, axis=0).repeat(_FINER, axis=0) / _FINER
                middle = edges[0] + np.cumsum(width, axis=0) - width / 2
                log_mass = self._log_density(*cells, middle)
                cell = pick_rows(np.exp(log_mass - log_mass.max(axis=0, initial=-1e300)) * width, own, 1, rng)[0]
                drawn[units] = middle[cell, own] + width[cell, own] * rng.uniform(-0.5, 0.5, len(own))
                continue
            node = pick_rows(mass, own, _CORRECTIONS + 1, rng)
            low, width = edges[node, own], np.diff(edges, axis=0)[node, own]
            tried = low + width * rng.random(node.shape)
            tried[0] = nodes[node[0], own]
            merit = self._log_density(draw[units], row[units], tried) + np.log(width / mass[node, own])
            for step in range(1, len(tried)):
                better = merit[step] + rng.exponential(size=len(own)) > merit[0]
                tried[0, better], merit[0, better] = tried[step, better], merit[step, better]
            drawn[units] = tried[0]
        return drawn

    def _log_density(self, draw: np.ndarray, row: np.ndarray, log_rate: np.ndarray) -> np.ndarray:
        """Of a claim-free unit's having this log rate and claiming, but for a constant."""
        log_quiet, chance = self._quiet_then_claims(draw, row, log_rate)
        return gather(self._use, draw, row)._log_rate_density(log_rate) + log_rate + log_quiet + np.log(chance)

    def per_unit(self, discount: float) -> PerUnit | None:
        policy, model = self.policy, self.model
        if policy._capped or (policy._action == "replace" and not policy.renewing):
            return None
        cuts = np.sort(np.broadcast_arrays(*self._cuts(model), np.zeros((self.draws, 1)))[:-1], axis=0)
        log_rate, log_weight = (values[..., 0].T for values in model._rates(list(cuts), _FINE // 2))
        exact = self._in_age(model, log_rate, Fleet.of(np.zeros(log_rate.shape[1]))).per_unit(discount)
        if exact is None:
            return None
        weight = np.exp(log_weight)
        claims, cost, square = (
            np.sum(weight * values, axis=1, keepdims=True)
            for values in (exact.claims, exact.cost, exact.variance + exact.claims**2)
        )
        # With a finite mean, the outermost rates add next to nothing.
        if not np.all((weight * exact.claims)[:, [0, -1]] <= 1e-5 * claims) or np.isinf(claims).any():
            raise ModelError(
                "The expected number of claims is infinite or nearly so: the lightest or the heaviest users stay "
                "covered while they fail ever faster. Limit both age and usage with a Rectangle, or set max_claims."
            )
        return PerUnit(claims, cost, square - claims**2)


def rates_of(fleet: Fleet) -> np.ndarray:
    """Each row's rate of use; NaN where it is not known."""
    rates = np.full(len(fleet), np.nan)
    for name in ("_rate", "usage", "rate"):
        if name in fleet.columns:
            cells = fleet.columns[name]
            values = pd.to_numeric(cells, errors="coerce").to_numpy(float)
            used = cells.notna().to_numpy() & ((fleet.age > 0) | (name != "usage"))
            if not ((values[used] > 0) & np.isfinite(values[used])).all():
                raise DataError(f"The fleet's '{name.strip('_')}' must be a number above 0, or empty where unknown.")
            rates[used] = values[used] / (fleet.age[used] if name == "usage" else 1.0)
    return rates
