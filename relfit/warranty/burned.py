"""The warranty of units that were burned in before their sale."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from relfit.burnin.population import cohorts_of
from relfit.burnin.screen import Screened
from relfit.core.errors import ModelError
from relfit.core.fields import part
from relfit.core.math import Array
from relfit.lifetimes.base import Lifetime
from relfit.lifetimes.scaled import unchecked
from relfit.warranty import choice
from relfit.warranty.minimal import Kind, MinimalRepair, kinds_given
from relfit.warranty.policies import Policy
from relfit.warranty.pricing import NEW_UNIT
from relfit.warranty.repaired import baseline, is_minimal


class _Aged(Lifetime):
    """The further life of a survivor to ``start``. The warranty's clock begins there."""

    base: Lifetime = part(Lifetime)
    start: Any

    def _hazard_to(self, age: Array) -> Array:
        return self.base._hazard_over(self.start, age)


def _aged(life: Lifetime | None, start: np.ndarray) -> Any:
    return None if life is None else unchecked(_Aged, base=life, start=start)


@dataclass
class _Sorted(MinimalRepair):
    """Minimal repair after a burn-in, which shifts the classes if failures were scrapped."""

    time: Any = 0.0
    scrapped: bool = True

    def kinds(self) -> list[Kind]:
        survived = self.time * self.scrapped
        found = kinds_given(self.model._strata(), self.fleet, lambda life: life._hazard_to(survived), survived > 0)
        changes = [
            {"life": _aged(k.stratum.life, self.time), "background": _aged(k.stratum.background, self.time)}
            for k in found
        ]
        return [
            replace(kind, stratum=kind.stratum.changed(**change)) for kind, change in zip(found, changes, strict=True)
        ]


def burned_in(
    model: Any, policy: Policy, time: np.ndarray, costs: Any, scrapped: bool, discount: float
) -> tuple[Array, Array, Array]:
    """For each unit sold: what its burn-in and its warranty cost, and the share of units that pass."""
    formula = not policy._capped and not choice.has_usage(model, policy)
    if not formula or (policy._action == "repair" and (policy.renewing or not is_minimal(model))):
        raise ModelError(
            "Burn-in can be chosen together with minimal free repair, replacement or a refund, in age alone and "
            "without max_claims or max_length."
        )
    life, dead = baseline(model), baseline(model)._dead_share()
    if policy._action == "repair":
        found: Any = _Sorted(life, policy, NEW_UNIT, time=time, scrapped=scrapped).per_unit(discount)
        # Any burn-in finds the units that were dead from the start.
        field = found.cost - (time > 0) * dead * policy._payment(0.0)
    elif scrapped or _alike(life):
        field = choice.source_for(_aged(life, time), policy, NEW_UNIT).per_unit(discount).cost  # type: ignore[union-attr]
    else:
        raise ModelError("With a mixed population, repair during burn-in can only be chosen together with free repair.")
    if not scrapped and not is_minimal(model):
        raise ModelError(
            "Repair during burn-in is taken as minimal, which this model's is not. Scrap the failures instead."
        )
    screen = Screened(cohorts_of(life, pooled=scrapped), time, 0 if scrapped else np.inf, costs=costs)
    return screen.cost, field, screen.pass_rate


def _alike(life: Lifetime) -> bool:
    strata = life._strata()
    return len(strata) == 1 and strata[0].law is None
