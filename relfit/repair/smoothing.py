"""Expensive likelihood terms that are smooth in age, computed at a few ages and interpolated."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.polynomial import chebyshev

from relfit.core import math as xp
from relfit.core.likelihood import Block
from relfit.core.math import Array

_KNOTS = 24


def interpolated(
    model: Any, terms: Callable[..., Array], knot: Array, share: Array, row: Array, like: Array, **arguments: Any
) -> Array:
    return xp.group_sum(xp.take(terms(model, **arguments), knot) * share, row, like)


def smoothed(block: Callable[[np.ndarray, np.ndarray], Block], age: np.ndarray, kink: float) -> Block:
    """The terms of rows with these positive ages. ``block(rows, ages)`` gives those of some rows at any ages.

    Dates give a thousand distinct ages in three years, and two dozen on each side of the kink serve for all.
    """
    whole, starts = block(np.arange(len(age)), age), np.array([0.0, kink])
    if len(age) < 2 * _KNOTS:
        return whole
    span = np.searchsorted(starts, age) - 1
    keys = pd.DataFrame(np.column_stack([span, *whole.design.values()]))
    groups = keys.groupby(list(keys)).indices.values()
    if 2 * len(groups) > len(age):
        return whole
    leaders: list[int] = []
    ages: list[float] = []
    entries = []
    for rows in groups:
        own, share, knot, row = _rule(age[rows], starts[span[rows[0]]])
        entries.append((knot + len(ages), share, rows[row]))
        leaders += [rows[0]] * len(own)
        ages += own.tolist()
    if 2 * len(ages) > len(age):
        return whole
    knot, share, row = map(np.concatenate, zip(*entries, strict=True))
    few, order = block(np.array(leaders), np.array(ages)), np.argsort(row, kind="stable")
    blend = {"knot": knot[order], "share": share[order], "row": row[order], "like": np.zeros(len(age))}
    return replace(
        whole,
        function=interpolated,
        arrays={**few.arrays, **blend},
        settings={**few.settings, "terms": few.function},
        design=few.design,
        rowwise=False,
        nodes=max(8 * few.nodes * len(ages) // len(knot), 1),
    )


def _rule(age: np.ndarray, start: float) -> tuple[np.ndarray, ...]:
    """The knots of one span, and the share of each knot in each row."""
    distinct, knot = np.unique(age, return_inverse=True)
    if len(distinct) <= _KNOTS:
        return distinct, np.ones(len(age)), knot, np.arange(len(age))
    # The terms change fastest just after a kink.
    root, points = np.cbrt(age - start), chebyshev.chebpts2(_KNOTS)
    low, width = root.min(), np.ptp(root)
    basis = chebyshev.chebvander(2 * (root - low) / width - 1, _KNOTS - 1)
    share = basis @ np.linalg.inv(chebyshev.chebvander(points, _KNOTS - 1))
    row, knot = np.indices(share.shape).reshape(2, -1)
    return start + (low + width * (points + 1) / 2) ** 3, share.ravel(), knot, row


def unblended(block: Block) -> tuple[Block, Any]:
    """The terms at the knots of an interpolated block, and the sparse matrix that turns them into its own."""
    from scipy import sparse

    arrays, settings = dict(block.arrays), dict(block.settings)
    share, row, knot, _ = (arrays.pop(name) for name in ("share", "row", "knot", "like"))
    spread, function = sparse.csr_array((share, (row, knot))), settings.pop("terms")
    nodes = max(block.nodes * len(knot) // (8 * spread.shape[1]), 1)
    own: Any = {"function": function, "arrays": arrays, "settings": settings, "weight": np.ones(spread.shape[1])}
    return replace(block, **own, owner=None, rowwise=True, nodes=nodes), spread
