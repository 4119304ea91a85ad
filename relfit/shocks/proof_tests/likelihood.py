"""The likelihood of screening records. The sum over classes goes outside the product over a unit's events."""

from typing import Any

import numpy as np

from relfit.core import math as xp
from relfit.core.likelihood import Block, Likelihood
from relfit.core.math import Array
from relfit.data.proof_tests import ProofTests
from relfit.frailty.laws import NO_EXPOSURE
from relfit.lifetimes.base import Lifetime, Stratum
from relfit.lifetimes.classes import Immortal

_NEVER = -1e30  # the log of an impossible term, finite so that gradients are


def likelihood(model: Any, data: ProofTests) -> Likelihood:
    pieces = list(model._walk())
    symbolic = model._symbolic_with_tests
    nodes = max(piece._nodes for piece in pieces)
    design, blocks = model._design(data.columns), []

    def add(function: Any, chosen: np.ndarray, settings: dict[str, Any], **arrays: np.ndarray) -> None:
        rows = np.flatnonzero(chosen)
        own, matrices = ({name: values[rows] for name, values in each.items()} for each in (arrays, design))
        if len(rows):
            options = {"symbolic": symbolic, "nodes": nodes}
            blocks.append(Block(function, own, data.count[rows], rows, settings, matrices, **options))

    add(_rejected, ~data.passed, {}, severity=data.severity)
    timed = [
        (*ages, *[time] * int(failed)) for ages, time, failed in zip(data.repairs, data.time, data.failed, strict=True)
    ]
    events = np.array([len(ages) for ages in timed])
    for number in np.unique(events[data.passed]):
        chosen = data.passed & (events == number)
        ages = {f"age_{i}": np.array([own[i] if len(own) == number else 1.0 for own in timed]) for i in range(number)}
        counts = {"window": np.minimum(data.burn_in, data.time), "counted": data.test_failures}
        most = int(data.test_failures[chosen].max())
        add(_followed, chosen, {"most": most}, severity=data.severity, end=data.time, **counts, **ages)
    limited = np.isfinite(data.max_failures)
    allowed = np.where(limited, data.max_failures, 0)
    for most in np.unique(allowed[data.shipped_only]):
        chosen = data.shipped_only & (allowed == most)
        add(_selected, chosen, {"most": int(most)}, severity=data.severity, burn_in=data.burn_in * limited)
    return Likelihood(tuple(blocks), data.count)


def _rejected(model: Any, severity: Array) -> Array:
    terms = []
    for stratum, kept, law in model._sorted(severity):
        log_passed = kept + (0.0 if law is stratum.law else law._log_moment(0, NO_EXPOSURE))
        if not xp.is_constant(log_passed, 0):
            terms.append(stratum.log_weight + xp.log1mexp(xp.maximum(-log_passed, 1e-300)))
    return xp.log_sum(terms)


def _followed(
    model: Any, severity: Array, end: Array, window: Array, counted: Array, most: int, **ages: Array
) -> Array:
    strata = model._passing(severity)
    return xp.log_sum([_history(stratum, end, window, counted, most, list(ages.values())) for stratum in strata])


def _selected(model: Any, severity: Array, burn_in: Array, most: int) -> Array:
    """Minus the log chance of being shipped, for units that are on record only because they were."""
    strata = model._passing(severity)
    return -xp.log_sum([_history(s, burn_in, burn_in, float(n), n, []) for s in strata for n in range(most + 1)])


def _log_total(life: Lifetime, age: Array) -> Array:
    if isinstance(life, Immortal):
        return NO_EXPOSURE + xp.zeros_like(age)
    return xp.where(age > 0, life._log_cumulative_hazard(xp.where(age > 0, age, 1.0)), NO_EXPOSURE)


def _log_hazard(life: Lifetime, age: Array) -> Array:
    return _NEVER + xp.zeros_like(age) if isinstance(life, Immortal) else life._log_hazard(age)


def _history(stratum: Stratum, end: Array, window: Array, counted: Array, most: int, ages: list[Array]) -> Array:
    """A unit of this class has ``counted`` failures in the window, failures at these ages, and no more by the end."""
    life, law, background = stratum.life, stratum.law, stratum.background
    if law is None or background is None:
        events = sum((_log_hazard(life, age) for age in ages), 0.0)
        if most:
            events = events + counted * _log_total(life, window) - xp.gammaln(counted + 1)
        if law is None:
            return stratum.log_weight + events - life._hazard_to(end)
        return (
            stratum.log_weight
            + events
            + law._log_moment(len(ages) + counted if most else len(ages), _log_total(life, end))
        )
    # Each failure is the background's or scales with Z, which makes a polynomial in Z.
    frail, plain = _log_total(life, window), _log_total(background, window)
    powers: list[Array] = [0.0]
    if most:
        rests = [xp.maximum(counted - k, 0.0) for k in range(most + 1)]
        terms = [k * frail + rest * plain - xp.gammaln(rest + 1) - xp.gammaln(k + 1.0) for k, rest in enumerate(rests)]
        powers = [xp.where(counted >= k, term, _NEVER) for k, term in enumerate(terms)]
    for age in ages:
        own, other = _log_hazard(life, age), _log_hazard(background, age)
        middle = [xp.logaddexp(powers[k] + other, powers[k - 1] + own) for k in range(1, len(powers))]
        powers = [powers[0] + other, *middle, powers[-1] + own]
    log_s = _log_total(life, end)
    mixed = xp.log_sum([power + law._log_moment(k, log_s) for k, power in enumerate(powers)])
    return stratum.log_weight - background._hazard_to(end) + mixed
