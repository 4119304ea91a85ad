"""Repairs that undo part of a unit's age and part of its usage."""

import math
from typing import Any

from relfit.core import guides
from relfit.core.diagnostics import Diagnostic
from relfit.core.domains import UNIT
from relfit.core.errors import ModelError
from relfit.core.fields import Parameter, parameter, part
from relfit.core.math import Array
from relfit.core.wording import listed
from relfit.lifetimes.base import Lifetime
from relfit.usage.bivariate import Bivariate
from relfit.usage.histories import VirtualModel


def _degree() -> Any:
    return parameter(UNIT, lambda *_: guides.share().changed(scatter=1.5))


class VirtualAgeUsage(VirtualModel):
    """A repairable unit with a virtual age and a virtual usage, which each repair winds back.

    The next failure follows ``base``, given that it lies beyond both. The model has no lasting light
    or heavy users: where a unit's usage per unit of time is steady, take ``UsageRate``.

    Parameters
    ----------
    base : GumbelHougaard or GumbelBarnett
        The joint law of the age and the usage at the first failure.
    age_degree, usage_degree : parameter
        The share that a repair undoes: 0 is minimal repair, and 1 is as good as new.
    memory : math.inf or 1
        Whether a repair acts on the whole virtual age and usage, or only on what was added since the last.

    Examples
    --------
    >>> law = rf.usage.GumbelHougaard(
    ...     age=rf.Weibull(shape=1.4, scale=2), usage=rf.Weibull(shape=1.5, scale=25_000), dependence=0.6
    ... )
    >>> model = rf.usage.VirtualAgeUsage(law, age_degree=0.4, usage_degree=0.6)
    >>> rf.simulate(model, 100, cover=rf.warranty.Rectangle(age=3, usage=36_000), seed=1)
    UsageClaims: 100 units, ... claims, ... claimants. Cover: age 3 or usage 36,000, whichever comes first.
    """

    base: Bivariate = part(Bivariate, prefix="", kw_only=False)
    age_degree: Parameter = _degree()
    usage_degree: Parameter = _degree()
    memory: float = math.inf
    _search_width = 4

    def _validate(self) -> None:
        if isinstance(self.memory, bool) or self.memory not in (math.inf, 1):
            raise ModelError(f"'memory' must be math.inf, or 1 for the last gap alone, not {self.memory!r}.")

    @property
    def _memory(self) -> float:
        return self.memory

    @property
    def _law(self) -> Bivariate:
        return self.base

    @property
    def _degrees(self) -> tuple[Array, Array]:
        return self.age_degree, self.usage_degree

    def _first_failure(self) -> Lifetime:
        return self.base.age

    def _obstacle(self, data: Any) -> str | None:
        free = [name for name in ("age_degree", "usage_degree") if not isinstance(getattr(self, name), float)]
        if free and data._claim_counts.max() == 1 and data._stops_at_claim[data._claim_counts > 0].all():
            return (
                f"No unit was watched after a claim, so the data say nothing about {listed(free)}. Fix the degrees, "
                "fit the joint law by itself, or give each claimant a last row at its present age."
            )
        return self.base._obstacle(data)

    def _diagnose(self, data: Any, unfitted: Any) -> list[Diagnostic]:
        return self.base._diagnose(data, unfitted.base)
