"""When delayed claims arrive."""

from typing import Any

import numpy as np

from relfit.core import quadrature
from relfit.core.diagnostics import Diagnostic
from relfit.core.errors import ModelError
from relfit.warranty.first_failure import FirstFailure
from relfit.warranty.fleet import Fleet
from relfit.warranty.fleet_sampling import Outcome
from relfit.warranty.minimal_repair import MinimalRepair
from relfit.warranty.renewal import Replacement
from relfit.warranty.repaired import is_minimal
from relfit.warranty.stepping import cover_end
from relfit.warranty.two_dimensional_late import LateUse
from relfit.warranty.two_dimensional_rate import SteadyUse

_APPROXIMATE = Diagnostic(
    "approximation",
    "An unreported failure changes what a replaced unit will claim next, which this forecast leaves out. That matters "
    "only if failures are frequent; if so, move the cut-off back past nearly all delays.",
)


def with_unreported(
    source: Any, delay: Any, edges: np.ndarray, discount: float, repeats: int, rng: np.random.Generator
) -> tuple[Outcome, list[Diagnostic]]:
    """The source's outcome, with a last bin of the claims that have arisen and not yet arrived."""
    policy = source.policy
    replaces, poisson = policy._action != "repair" and not policy._first_only, not (policy._capped or policy.renewing)
    if type(source) is FirstFailure or (type(source) is MinimalRepair and poisson):
        source.delay = delay
        return source.outcome(edges, discount, repeats, rng), []
    if type(source) is SteadyUse and (policy._action != "repair" or (poisson and is_minimal(source.model.base))):
        return LateUse.of(source, delay).outcome(edges, discount, repeats, rng), [_APPROXIMATE] * replaces
    if type(source) is not Replacement:
        raise ModelError(
            "An unreported claim changes a unit's state or its cover under this model and policy, so the two cannot be "
            "forecast together. Move the cut-off back past nearly all delays, and leave the delay out."
        )
    late = _first_unreported(source, delay, repeats, rng)
    return _side_by_side(source.outcome(edges, discount, repeats, rng), late), [_APPROXIMATE]


def _first_unreported(source: Any, delay: Any, repeats: int, rng: np.random.Generator) -> Outcome:
    """The unreported failures of the units now in service, under a policy that replaces them."""
    fleet, since = source.fleet, source.fleet.last
    policy = source.policy._lasting(np.maximum(np.fmin(cover_end(source.policy, fleet), fleet.past_cover) - since, 0.0))
    late = FirstFailure(source.model, policy, Fleet.of(fleet.age - since, fleet.count), size=source.size, delay=delay)
    return late.outcome(np.zeros(1), 0.0, repeats, rng)


def _side_by_side(first: Outcome, second: Outcome) -> Outcome:
    """The bins of two independent outcomes."""
    binned: dict[str, Any] = {name: np.hstack([vars(first)[name], vars(second)[name]]) for name in _BINNED}
    summed = {name: vars(first)[name] + vars(second)[name] for name in ("claims_variance", "cost_variance", "squares")}
    return Outcome(**binned, **summed)


_BINNED = ("claims", "cost", "claim_paths", "cost_paths")


def postpone(
    expected: np.ndarray,
    simulated: np.ndarray,
    delay: Any,
    fleet: Fleet,
    reach: float,
    edges: np.ndarray,
    rng: np.random.Generator,
) -> None:
    """Move claims, in place, from the bin in which they arise to that in which they arrive.

    For this timing alone, failures are taken to arise evenly within a period, and evenly over the past cover.
    """
    paths, bins = expected.shape[2:]

    def waiting(lag: float) -> np.ndarray:
        """The chance, by path, that a failure this long ago has not arrived by each edge."""
        time = lag + edges[:-1]
        alive = np.atleast_2d(np.where(time > 0, np.exp(-delay._hazard_to(np.maximum(time, 0.0))), 1.0))
        return alive.repeat(paths // len(alive), axis=0)

    ahead: Any = sum(weight * waiting(-point * edges[1]) for point, weight in zip(*quadrature.legendre(8), strict=True))
    lags = np.r_[0.0, np.geomspace(1e-4, 1, 48)] * fleet.now.max(initial=0)
    exposed = np.diff([fleet.count @ -np.clip(fleet.now - lag, 0, reach) for lag in lags])
    behind: Any = sum(share * waiting(lag) for share, lag in zip(exposed, (lags[1:] + lags[:-1]) / 2, strict=True))
    behind = np.where(behind[:, :1] > 0, behind / behind[:, :1], np.eye(1, bins))
    for groups, curve, origins in ((slice(0, 2), ahead, range(bins - 2, -1, -1)), (slice(2, 3), behind, [0])):
        for origin in origins:
            shares = np.maximum(-np.diff(curve[:, : bins - origin], axis=1, append=0.0), 0.0)
            shares /= shares.sum(axis=1, keepdims=True)
            counts = rng.multinomial(np.round(simulated[0, groups, :, origin]).astype(np.int64), shares)
            total = counts.sum(axis=-1, keepdims=True)
            drawn = np.where(total > 0, counts / np.maximum(total, 1), shares)
            for values, split in ((expected, shares), (simulated, drawn)):
                moved = values[:, groups, :, origin, None] * split
                values[:, groups, :, origin] = 0.0
                values[:, groups, :, origin:] += moved
