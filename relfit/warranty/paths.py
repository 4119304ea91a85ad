"""Joint paths of a fleet's future claims and costs. One draw serves the whole fleet on each path."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from relfit.core.data import Data
from relfit.core.diagnostics import Diagnostic
from relfit.core.errors import DataError, ModelError
from relfit.core.posterior import Posterior
from relfit.repair.delay import split_delay
from relfit.repair.lots import at_frailty, lot_frailty
from relfit.warranty import arrivals, choice, common, responses, shared
from relfit.warranty.delay import delayed
from relfit.warranty.fleet import Fleet, joined
from relfit.warranty.fleet_sampling import Outcome
from relfit.warranty.installed import spaced, units_of
from relfit.warranty.policies import Policy
from relfit.warranty.repaired import baseline, is_minimal
from relfit.warranty.stepping import cover_end

GROUPS = ("sold", "planned", "unreported")
_MOST_ROWS = 2048
_MOST_CELLS = 3_000_000
"""Draws times rows, for about a dozen periods."""
_LEAST_DRAWS = 200
_RECORD_NODES = 50


@dataclass(frozen=True)
class Paths:
    """Arrays of shape ``(2, groups, paths, bins)``: claims and cost, by ``GROUPS``. The last bin is all later time."""

    expected: np.ndarray
    """Given each path's draw, lots and mean claim cost."""
    simulated: np.ndarray
    variance: np.ndarray
    """By chance alone, of the whole liability for sold units: shape ``(2, paths)``."""
    weights: np.ndarray
    poisson: bool
    """Whether the count of claims is Poisson given the draw."""


@dataclass
class Job:
    """One forecast."""

    policy: Policy
    fleet: Fleet
    edges: np.ndarray
    discount: float
    delay: Posterior | None
    rng: np.random.Generator
    records: Any = None
    """What is known of each unit beyond its age, such as its readings."""
    data: Any = None
    """The data that the fleet was given as, if any."""
    common_shocks: bool = False
    found: list[Diagnostic] = field(default_factory=list)

    def run(self, posterior: Posterior) -> Paths:
        members = [member for member in posterior.members if member.weights.sum() > 1e-9]
        parts = [self._of_member(posterior.only(member)) for member in members]
        shares = np.array([member.weights.sum() for member in members])
        return Paths(
            np.concatenate([part.expected for part in parts], axis=2),
            np.concatenate([part.simulated for part in parts], axis=2),
            np.concatenate([part.variance for part in parts], axis=1),
            np.concatenate([part.weights * share for part, share in zip(parts, shares / shares.sum(), strict=True)]),
            all(part.poisson for part in parts),
        )

    def _of_member(self, posterior: Posterior) -> Paths:
        point, delay = split_delay(posterior.members[0].point)
        if self.delay is not None:
            if delay is not None:
                raise ModelError("The model already has a reporting delay, so leave out delay=.")
            delay = self.delay.members[0].point
        if delay is not None and (names := sorted({name for piece in delay._walk() for name in piece._covariates()})):
            raise ModelError(
                f"A forecast needs one delay for all units, but this one depends on '{names[0]}'. Forecast each group "
                f"apart, as fit.draws.at({names[0]}=...) with fleet=, or fit the delay without covariates."
            )
        struck = self.common_shocks and responses.has_shocks(point)
        if struck:
            common.refuse_others(point, self.policy, delayed=delay is not None)
        lots, whole = lot_frailty(point), self.fleet
        if lots is not None:
            whole, said = shared.with_lots(whole, lots.by)
            self.found += said
        nodes = choice.nodes(point)
        most = common.MOST_ROWS if struck else _MOST_ROWS if nodes == 1 else _MOST_ROWS // 4
        fleets = [self._reduced(point, delay, whole.rows(rows), most) for rows in (whole.age >= 0, whole.age < 0)]

        rows = max(sum(map(len, fleets)), 1)
        if not is_minimal(point) and self.policy._action == "repair":
            rows += int(fleets[0].claims.sum())
        if self.records is not None:
            nodes = max(nodes, _RECORD_NODES)
        effort = rows * nodes * max(len(self.edges) / 14, 1) * (1 if self.policy._flat and not self.discount else 2)
        if delay is not None and lots is None and choice.has_usage(point, self.policy):
            effort *= 4  # an integral over the delay at each rate
        most = max(int(_MOST_CELLS / effort), _LEAST_DRAWS)
        if struck and any(map(len, fleets)):
            return self._under_common_shocks(posterior, fleets)
        member = posterior.thinned(most).members[0]
        model, weights = member.draws, member.weights
        repeats = max(int(np.clip(400_000 // rows, 3000, 10_000)) // len(weights), 1)
        uncertain_delay = self.delay is not None and len(self.delay.weights) > 1
        if lots is not None or uncertain_delay:
            # What is drawn afresh for each path makes each path a draw of its own.
            copies = max(min(repeats, most // len(weights)), 1)
            index, repeats = np.arange(len(weights)).repeat(copies), max(repeats // copies, 1)
            model, weights = model._take(index), weights[index] / copies
        length, (model, delay) = getattr(model, "length", None), split_delay(model)
        if self.delay is not None:
            given = self.delay.members[0]
            delay = given.draws._take(self.rng.choice(len(given.weights), len(weights), p=self.delay.weights))
        named = lots is not None and isinstance(self.data, Data) and lots.by in self.data.columns
        record = self.data if named else posterior.data
        seen = model if lots is None or delay is None else delayed(model, delay, length)
        frailties = None if lots is None else shared.draw_lots(seen, record, whole, self.policy, len(weights), self.rng)

        sold, planned = (
            self._outcome(model, frailties, late, fleet, len(weights), repeats)
            for fleet, late in zip(fleets, (delay, None), strict=True)
        )
        return self._assembled(sold, planned, delay, fleets[0], weights, repeats)

    def _under_common_shocks(self, posterior: Posterior, fleets: list[Fleet]) -> Paths:
        whole = joined(*fleets)
        shocks = common.CommonShocks(posterior, self.policy, whole, self.records, self.edges, self.discount, self.rng)
        model, *outcomes, weights, repeats = shocks.outcomes()
        cheap = len(weights) * len(whole) * choice.nodes(model) <= _MOST_CELLS / 10
        plain = cheap and shocks.has_plain_means()
        self.found += [] if plain else common.rough(outcomes, repeats)
        for group, fleet in enumerate(fleets if plain else []):
            exact = self._outcome(model, None, None, fleet, len(weights), 1)
            outcomes[group] = replace(outcomes[group], claims=exact.claims, cost=exact.cost)
        return self._assembled(outcomes[0], outcomes[1], None, fleets[0], weights, repeats)

    def _reduced(self, point: Any, delay: Any, fleet: Fleet, most: int) -> Fleet:
        """The fewest rows that have the fleet's future."""
        policy, planar = self.policy, choice.has_usage(point, self.policy)
        needed = {
            name for piece in point._walk() for name in (*piece._covariates(), getattr(piece, "by", None)) if name
        }
        for name in sorted(needed) if len(fleet) else ():
            if name not in fleet.columns or fleet.columns[name].isna().any():
                raise DataError(f"The model depends on '{name}', so every row of the fleet needs a value of it.")
        kept = [c for c in fleet.columns if c in needed or c.startswith("_") or (planar and c in ("usage", "rate"))]
        fleet = fleet.changed(columns=fleet.columns[kept])
        if not len(fleet):
            return fleet
        if not planar:
            fleet = self._with_needed_record(point._given(point._design(fleet.columns[:1])), fleet)
        end = cover_end(policy, fleet)
        covered = end > -np.inf if delay is not None or (planar and policy.renewing) else fleet.age < end
        fleet = fleet.rows((fleet.count > 0) & covered)
        lags = () if delay is None else np.ravel(delay._quantile(np.array([0.3, 0.6, 0.85, 0.95, 0.99, 0.9999])))
        fleet = fleet.compressed(policy._reach, self.edges, lags)
        if len(fleet) > most:
            chance = self._source(point, None, fleet).chance()
            risk = -np.log1p(-np.clip(np.nan_to_num(np.broadcast_to(chance, (1, len(fleet)))[0]), 0, 1 - 1e-9))
            fleet = fleet.sampled(most, risk)
        return fleet

    def _with_needed_record(self, model: Any, fleet: Fleet) -> Fleet:
        """Forget the past claims that have no bearing on the future, and place those that have but lack an age."""
        policy = self.policy
        if fleet.log is not None and (policy._action != "repair" or is_minimal(model)):
            fleet = fleet.changed(log=None, columns=fleet.columns.drop(columns="_unit"))
        if policy._first_only or not fleet.claims.any():
            return fleet.without_history()
        counts_only = policy._action == "repair" and is_minimal(model) and not policy.renewing
        if counts_only:
            lots = lot_frailty(model)
            strata = baseline(model if lots is None else at_frailty(model, np.ones(1)))._strata()
            if len(strata) > 1 or strata[0].background is not None:
                return fleet
            if strata[0].law is not None or policy._capped:
                return fleet.without_history()
            return Fleet.of(fleet.age, fleet.count, columns=fleet.columns)
        undated = np.isfinite(fleet.history).sum(axis=1) < fleet.claims
        if undated.any():
            text = (
                "Coming claims depend on the ages at past ones, which the fleet does not give for "
                f"{units_of(fleet.count[undated].sum())}, so those were spaced evenly. Add a 'last_claim' column "
                "with the age at the latest claim, or give repair histories as the fleet."
            )
            self.found.append(Diagnostic("claim_ages_assumed", text))
            span = fleet.age if policy.renewing else np.minimum(fleet.age, policy.length)
            history = spaced(fleet.claims, span * fleet.claims / (fleet.claims + 1))
            history[~undated, : fleet.history.shape[1]] = fleet.history[~undated]
            fleet = fleet.changed(history=history)
        if policy._action != "repair" and not policy.renewing and not policy._capped:
            last = np.where(fleet.claims > 0, fleet.last, np.nan)
            return Fleet.of(fleet.age, fleet.count, history=last[:, None], columns=fleet.columns)
        return fleet

    def _source(self, model: Any, frailties: Any, fleet: Fleet) -> Any:
        if self.records is not None and (own := self.records.source(model, self.policy, fleet)) is not None:
            return own
        population = model._given(model._design(fleet.columns))
        if frailties is None:
            return choice.source_for(population, self.policy, fleet)
        names, z = frailties
        own = at_frailty(population, z[:, names.get_indexer(fleet.columns[lot_frailty(model).by])])
        source = choice.source_for(own, self.policy, fleet)
        if hasattr(source, "spare"):
            source.spare = population if choice.has_usage(model, self.policy) else baseline(population)
        return source

    def _outcome(self, model: Any, frailties: Any, delay: Any, fleet: Fleet, draws: int, repeats: int) -> Outcome:
        """The outcome by the time of failure, with a last bin of unreported claims if there is a delay."""
        bins = len(self.edges) - (delay is None)
        if not len(fleet):
            wide, long, flat = np.zeros((draws, bins)), np.zeros((draws * repeats, bins)), np.zeros(draws)
            return Outcome(wide, wide, long, long, flat, flat, flat, poisson=True)
        source = self._source(model, frailties, fleet)
        source.size = draws
        if delay is None:
            return source.outcome(self.edges, self.discount, repeats, self.rng)
        outcome, said = arrivals.with_unreported(source, delay, self.edges, self.discount, repeats, self.rng)
        self.found += said
        return outcome

    def _assembled(
        self, sold: Outcome, planned: Outcome, delay: Any, fleet: Fleet, weights: np.ndarray, repeats: int
    ) -> Paths:
        severity, size, bins = self.policy._severity, len(weights) * repeats, len(self.edges) - 1
        expected, simulated = np.zeros((2, 2, len(GROUPS), size, bins))
        for group, found in enumerate((sold, planned)):
            expected[:, group] = np.repeat([found.claims[:, :bins], found.cost[:, :bins]], repeats, axis=1)
            simulated[:, group] = found.claim_paths[:, :bins], found.cost_paths[:, :bins]
        if delay is not None:
            expected[:, 2, :, 0] = np.repeat([sold.claims[:, -1], sold.cost[:, -1]], repeats, axis=1)
            simulated[:, 2, :, 0] = sold.claim_paths[:, -1], sold.cost_paths[:, -1]
            arrivals.postpone(expected, simulated, delay, fleet, self.policy._reach, self.edges, self.rng)
        level = severity.levels(size, self.rng)
        expected[1] *= level[:, None]
        simulated[1] *= level[:, None] * severity.scatter(simulated[0], self.rng)
        variance = np.repeat(
            [sold.claims_variance, sold.cost_variance + severity.cv**2 * sold.squares], repeats, axis=1
        )
        variance[1] *= level**2
        return Paths(expected, simulated, variance, weights.repeat(repeats) / repeats, sold.poisson)
