"""The warranty of units that were burned in before their sale."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from relfit.burnin.population import cohorts_of
from relfit.burnin.screen import Costs, Screened
from relfit.core import math as xp
from relfit.core.errors import ModelError
from relfit.core.fields import part
from relfit.core.math import Array
from relfit.frailty.laws import NO_EXPOSURE, Law
from relfit.lifetimes.base import Lifetime, Stratum
from relfit.lifetimes.scaled import unchecked
from relfit.repair.latent_posterior import log_exposure
from relfit.usage.rate import UsageRate
from relfit.warranty import choice
from relfit.warranty.fleet import Fleet
from relfit.warranty.policies import Policy
from relfit.warranty.pricing import NEW_UNIT
from relfit.warranty.repaired import baseline, is_minimal
from relfit.warranty.sources import Source


class _AmongSurvivors(Law):
    """The frailty of the units that reached ``start`` without a failure at the hazard ``life``."""

    law: Law = part(Law)
    life: Lifetime = part(Lifetime)
    start: Any

    @property
    def _finite_mean(self) -> bool:  # type: ignore[override]
        return self.law._finite_mean or bool(np.all(self.start > 0))

    def _with_test(self, log_s: Array = NO_EXPOSURE) -> Array:
        return xp.logaddexp(log_s, log_exposure(self.life._hazard_to(self.start)))

    def _log_moment(self, order: Array, log_s: Array) -> Array:
        return self.law._log_moment(order, self._with_test(log_s)) - self.law._log_moment(0, self._with_test())

    def _draw(
        self, rng: np.random.Generator, shape: tuple[int, ...], order: Array = 0, log_s: Array = NO_EXPOSURE
    ) -> np.ndarray:
        return self.law._draw(rng, shape, order, self._with_test(log_s))


class _Aged(Lifetime):
    """The further life of a unit that is sold at the age ``start``, where the warranty's clock begins."""

    base: Lifetime = part(Lifetime)
    start: Any
    scrapped: bool
    """Whether the units that failed before then were removed, and not repaired minimally."""

    def _hazard_to(self, age: Array) -> Array:
        return self.base._hazard_over(self.start, age)

    _cumulative_hazard = _hazard_to

    def _log_hazard(self, age: Array) -> Array:
        return self.base._log_hazard(self.start + age)

    def _age_at(self, total: Array) -> Array:
        before = np.where(self.start > 0, self.base._hazard_to(self.start), 0.0)
        return np.maximum(self.base._age_at(before + total) - self.start, 0.0)

    def _dead_share(self) -> Array:
        # Any burn-in finds the units that were dead from the start.
        dead = self.base._dead_share()
        return dead if xp.is_constant(dead, 0) else dead * (self.start == 0)

    def _strata(self) -> list[Stratum]:
        survived, found = self.start * self.scrapped, []
        for stratum in self.base._strata():
            lives, law = (stratum.life, stratum.background), stratum.law
            own, steady = (0.0 if life is None else life._hazard_to(survived) for life in lives)
            log_passed = np.where(survived > 0, stratum.log_arrived, 0.0) - steady
            log_passed = log_passed + (-own if law is None else law._log_moment_at(0, own))
            life, background = self._replace(base=lives[0]), lives[1] and self._replace(base=lives[1])
            law = law and unchecked(_AmongSurvivors, law=law, life=stratum.life, start=survived)
            found.append(Stratum(stratum.name, stratum.log_weight + log_passed, life, law, background))
        whole = xp.log_sum([stratum.log_weight for stratum in found])
        return [stratum.changed(log_weight=stratum.log_weight - whole) for stratum in found]


@dataclass(frozen=True)
class BurnIn:
    """A run before the sale. Under a model of usage, it goes at the reference rate."""

    costs: Costs

    def __post_init__(self) -> None:
        if not isinstance(self.costs, Costs):
            raise ModelError(f"'costs' must be rf.burnin.Costs(...), not {self.costs!r}.")
        if (self.costs.scrap and self.costs.repair) or self.costs.shock:
            raise ModelError("Beside per_time, give the burn-in either scrap= or repair=, and no other cost.")

    @property
    def scrapped(self) -> bool:
        return not self.costs.repair

    def shop(self, model: Any, time: np.ndarray) -> tuple[Array, Array]:
        """What the run costs for each unit sold, and the share that passes. ``source`` prices imperfect repairs."""
        process = model.base if isinstance(model, UsageRate) else model
        if not self.scrapped and not is_minimal(process):
            return self.costs.per_time * time, np.ones(1)
        cohorts = cohorts_of(baseline(process), pooled=self.scrapped)
        screen = Screened(cohorts, time, 0 if self.scrapped else np.inf, costs=self.costs)
        return screen.cost, screen.pass_rate

    def source(self, model: Any, policy: Policy, time: np.ndarray, discount: float) -> Source:
        """The claims of one unit sold."""
        planar = any(getattr(piece, "_has_usage", False) for piece in model._walk())
        process = model.base if isinstance(model, UsageRate) else model
        if planar and not isinstance(model, UsageRate):
            raise ModelError("A burn-in has no usage under this model. Fit rf.usage.UsageRate, or leave out time=.")
        if not is_minimal(process) and policy._action == "repair":
            if planar or policy.renewing:
                raise ModelError(
                    "Under imperfect repair, a burn-in can be chosen only with a cover in age alone that does not "
                    "renew. Choose such a cover, or fit minimal repair."
                )
            return self._repaired(model, policy, time, discount)
        life = baseline(process)
        if not (self.scrapped or policy._action == "repair" or (is_minimal(process) and _alike(life))):
            raise ModelError(
                "With a mixed population or imperfect repair, repair during burn-in can only be chosen together with "
                "free repair. Scrap the failures instead."
            )
        aged = unchecked(_Aged, base=life, start=time, scrapped=self.scrapped)
        return choice.source_for(model._replace(base=aged) if planar else aged, policy, NEW_UNIT)

    def _repaired(self, model: Any, policy: Policy, time: np.ndarray, discount: float) -> Source:
        """A repair acts on the age gathered on test too, so the unit is followed on its own clock."""
        if policy._capped and not self.scrapped:
            raise ModelError(
                "Imperfect repair during burn-in cannot be chosen together with max_claims. Scrap the failures instead."
            )
        start = time * self.scrapped

        def payment(age: Array, *repair: Array) -> Array:
            # Costs are discounted from ``start``, but should be from the sale, and those on test not at all.
            claim = policy._payment(np.maximum(age - time, 0.0), *repair)
            return np.where(age >= time, claim, self.costs.repair) * np.exp(discount * (np.minimum(age, time) - start))

        longer = policy._lasting(time.item() + policy.length)
        vars(longer)["_payment"] = payment
        return choice.source_for(model, longer, Fleet.of(start))


def _alike(life: Lifetime) -> bool:
    strata = life._strata()
    return len(strata) == 1 and strata[0].law is None
