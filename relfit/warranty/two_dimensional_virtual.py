"""The claims of a fleet under a virtual age and usage."""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from relfit.core.errors import DataError, ModelError
from relfit.core.math import Array
from relfit.data.regions import Region, as_region
from relfit.usage.histories import State, follow
from relfit.warranty.fleet import Fleet
from relfit.warranty.sources import Claims, PerUnit, Source, gather, pick

_TRIES_AT_ONCE = 200_000
_MOST_ROUNDS = 400
_NEGLIGIBLE = 1e-12


def recorded_under(fleet: Fleet) -> Region | None:
    """The cover under which the fleet's claims were recorded, if they come from data."""
    known = fleet.columns["_cover"].dropna() if "_cover" in fleet.columns else ()
    return known.iloc[0] if len(known) else None  # type: ignore[union-attr]


@dataclass
class VirtualUse(Source):
    """Each unit runs on from its last claim, given that it has made no other since."""

    def __post_init__(self) -> None:
        fleet = self.fleet
        if unused := [name for name in ("usage", "rate") if name in fleet.columns]:
            raise DataError(
                f"This model defines usage only at failures, so it cannot use the fleet's '{unused[0]}'. Remove that "
                "column, or fit rf.usage.UsageRate."
            )
        open_to_more = fleet.claims < self._most
        if (open_to_more & (fleet.claims > np.isfinite(self._usages).sum(axis=1))).any():
            raise DataError(
                "This model needs the age and the usage at each past claim. Give the fleet as claims from "
                "rf.read_usage, in place of a frame with 'claims'."
            )

    @property
    def _cover(self) -> Region:
        return as_region(self.policy.length or 1e-300)

    @property
    def _most(self) -> float:
        return 1 if self.policy._first_only else self.policy.max_claims or np.inf

    @property
    def _replaced(self) -> bool:
        return self.policy._action != "repair"

    @property
    def _usages(self) -> np.ndarray:
        return self.fleet.columns.filter(regex=r"^_usage \d+$").to_numpy(float)

    @functools.cached_property
    def _state(self) -> State:
        """After each row's last claim. The virtual age and usage have a row for each draw."""
        state, fleet = State.new(len(self.fleet)), self.fleet
        for age, usage in zip(fleet.history.T, self._usages.T, strict=False):
            after = state.after(self.model, age - state.age, usage - state.usage, self._replaced)
            state = State(*(np.where(np.isnan(age), *pair) for pair in zip(state, after, strict=True)))
        return state

    @functools.cached_property
    def _all_seen(self) -> np.ndarray:
        """For each row, whether every failure so far that this policy covers would be on record."""
        record, cover, now = recorded_under(self.fleet), self._cover, self.fleet.now
        if record is None:
            return np.ones(len(now), bool)
        ages = np.vstack([np.linspace(0, 1, 9)[:, None] * np.minimum(now, cover._last_age), np.minimum(now, cover.age)])
        inside = record._holds(ages, cover._usage_limit(ages)).all(axis=0)
        return inside & ~(self.policy.renewing & (self.fleet.claims > 0))

    def _log_escape(self, cover: Region, end: Array, renewing: bool) -> np.ndarray:
        """The log chance that no failure since the last claim falls in a cover by the age ``end``."""
        state, law = self._state, self.model._law
        age, usage = (0 * state.age, 0 * state.age) if renewing else (state.age, state.usage)
        edge = law._escape_from(cover, age, usage, end - state.age + age)
        return law._log_escape(state.virtual_age, state.virtual_usage, **edge)

    def chance(self) -> np.ndarray:
        fleet, cover, renewing = self.fleet, self._cover, self.policy.renewing
        end, record = self.policy.max_length or np.inf, recorded_under(fleet)
        so_far, ever = (self._log_escape(cover, age, renewing) for age in (np.minimum(fleet.now, end), end))
        quiet = so_far if record is None else self._log_escape(record, fleet.now, False)
        chance = -np.expm1(np.minimum(ever - so_far, 0.0)) * np.exp(so_far - quiet)
        chance = np.where(self._all_seen, np.where(chance > _NEGLIGIBLE, chance, 0.0), 1.0)
        return np.where(fleet.claims < self._most, chance, 0.0)

    def claims(self, draw: np.ndarray, row: np.ndarray, rng: np.random.Generator) -> Claims:
        policy, fleet, model = self.policy, self.fleet, gather(self.model, draw, row)
        state, now = State(*(pick(values, draw, row) for values in self._state)), fleet.now[row]
        end, gap = np.full(len(row), policy.max_length or np.inf), np.zeros((2, len(row)))
        for seen, first_gap in ((True, self._covered_gap), (False, self._unrecorded_gap)):
            some = np.flatnonzero(self._all_seen[row] == seen)
            gap[:, some] = _until_accepted(first_gap, model._take(some), state[some], now[some], rng)
        # Failures that went unrecorded before now change the unit, but are no claims under this policy.
        options = {"replaced": self._replaced, "renewing": policy.renewing}
        most = self._most - fleet.claims[row]
        owner, age, _ = follow(model, state, gap, self._cover, end, rng, most=most, since=now, **options)
        order = np.lexsort([age, owner])
        owner, age = owner[order], age[order]
        before = np.where(np.diff(owner, prepend=-1) == 0, np.r_[0.0, age][:-1], state.age[owner])
        counted = age - before if policy.renewing and self._replaced else age
        degrees = (1.0, 1.0) if self._replaced else [np.broadcast_to(d, len(row))[owner] for d in model._degrees]
        return Claims(owner, age, policy._payment(counted, degrees[0], 0.0, degrees[1]) + np.zeros(len(age)))

    def _covered_gap(self, model: Any, state: State, now: np.ndarray, rng: np.random.Generator) -> tuple[Array, Array]:
        """A next failure at a covered age from now on, and whether its usage is covered too."""
        cover, renewing = self._cover, self.policy.renewing
        last = np.minimum(cover._last_age + renewing * state.age, self.policy.max_length or np.inf)
        gap = state.next_gap(model, rng, now - state.age, np.clip(last - now, 0.0, 1e100))
        return gap, cover._holds(*gap) if renewing else cover._holds(state.age + gap[0], state.usage + gap[1])

    def _unrecorded_gap(
        self, model: Any, state: State, now: np.ndarray, rng: np.random.Generator
    ) -> tuple[Array, Array]:
        """Any next failure, and whether it agrees with the record."""
        gap, record = state.next_gap(model, rng), recorded_under(self.fleet)
        assert record is not None
        return gap, (state.age + gap[0] > now) | ~record._holds(state.age + gap[0], state.usage + gap[1])

    def per_unit(self, discount: float) -> PerUnit | None:
        policy = self.policy
        if discount or policy._capped or not (policy._first_only or policy.renewing):
            return None
        if not policy._flat:
            return None
        covered, payment = self.model._law._covered(self._cover, np.zeros(1), np.zeros(1)), policy._payment(0.0)
        if policy._first_only:
            return PerUnit(covered, covered * payment, covered * (1 - covered))
        claims = covered / (1 - covered)
        return PerUnit(claims, claims * payment, claims / (1 - covered))


def _until_accepted(
    propose: Callable[..., tuple[Array, Array]], model: Any, state: State, now: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """An accepted gap for each unit. Those that are left get ever more tries at once."""
    gap, left = np.zeros((2, len(now))), np.arange(len(now))
    for turn in range(_MOST_ROUNDS):
        if not len(left):
            return gap
        tried = np.repeat(left, max(min(int(1.5 ** min(turn, 40)), _TRIES_AT_ONCE // len(left)), 1))
        proposed, accepted = propose(model._take(tried), state[tried], now[tried], rng)
        gap[:, tried[accepted]] = proposed[:, accepted]
        left = left[~np.isin(left, tried[accepted], kind="table")]
    raise ModelError(
        "The fleet's next claims are too unlikely under this model to simulate. Check that the ages and the cover "
        "are in the units of the model."
    )
