"""Posteriors in which each draw is one whole lot, with the frailty that its units share."""

from collections.abc import Hashable
from dataclasses import replace

import numpy as np
import pandas as pd

from relfit.core.errors import DataError, ModelError
from relfit.core.hierarchy import group_labels
from relfit.core.math import NO_EXPOSURE
from relfit.core.posterior import Member, Posterior
from relfit.core.wording import listed
from relfit.frailty.lot_state import at_frailty, lot_frailty

_LOTS = 8000
_ENOUGH_DRAWS = 500
_LEAST_FRAILTY = 1e-100
_GOLDEN = (5**0.5 - 1) / 2


def as_new_lots(posterior: Posterior) -> Posterior:
    """Pair the draws with frailties that are spread evenly over their law."""

    def paired(member: Member) -> Member:
        if lot_frailty(member.draws) is None:
            return member
        size = len(member.weights)
        copies = -(-_LOTS // size)
        # The golden ratio gives each draw well-spaced levels, and its ranks fill all the strata exactly once.
        ranks = np.argsort(np.argsort((np.arange(size * copies) * _GOLDEN) % 1)).reshape(size, copies)
        law, fine = lot_frailty(member.draws).law, 16 if size < _ENOUGH_DRAWS else 4
        log_z, log_weights = (
            part.reshape(len(part), -1) for part in np.broadcast_arrays(*law._quadrature(0, NO_EXPOSURE, fine=fine))
        )
        running, levels = np.cumsum(np.exp(log_weights), axis=0)[:-1], (ranks + 0.5) / ranks.size
        own = np.arange(size) % log_z.shape[1]
        nodes = np.array([np.searchsorted(running[:, column], row) for column, row in zip(own, levels, strict=True)])
        pairs, counts = np.unique(np.arange(size)[:, None] * len(log_z) + nodes, return_counts=True)
        draw, node = np.divmod(pairs, len(log_z))
        return _with_frailties(member, draw, np.exp(log_z[node, own[draw]]), counts / copies)

    return replace(posterior, members=tuple(map(paired, posterior.members)))


def as_known_lot(posterior: Posterior, lot: Hashable, rng: np.random.Generator) -> Posterior:
    """The posterior of new units of a lot in the fitted data. Each draw gets a frailty given the lot's record."""
    if posterior.data is None or not any(lot_frailty(member.draws) for member in posterior.members):
        raise ModelError(
            "lot= needs a fit in which the units of a lot share a frailty, as in rf.Frailty(rf.Weibull(), by='lot')."
        )
    posterior = posterior.steady()

    def paired(member: Member, fitted: Member) -> Member:
        if (piece := lot_frailty(member.draws)) is None:
            return member
        record = posterior.data.subset(**{piece.by: _spelled_as_in(posterior.data._column(piece.by), lot)})
        size = len(member.weights)
        copies = 1 if size >= _ENOUGH_DRAWS else _LOTS // size
        draw = np.repeat(np.arange(size), copies)
        # The record is judged at the covariates that its units had, not at those chosen for the plan.
        found = fitted.draws._steady()._take(draw)._lot_frailties(record, len(draw), rng)
        if found is None:
            raise ModelError("This model cannot judge a lot by its record in these data. Put the frailty outermost.")
        return _with_frailties(member, draw, found[1][:, 0], np.full(len(draw), 1 / copies))

    members = map(paired, posterior.members, posterior.as_fitted or posterior.members)
    return replace(posterior, members=tuple(members))


def _with_frailties(member: Member, draw: np.ndarray, frailty: np.ndarray, shares: np.ndarray) -> Member:
    frailty, weights = np.maximum(frailty, _LEAST_FRAILTY), member.weights[draw] * shares
    point = at_frailty(member.point, float(np.average(frailty, weights=shares)))
    return Member(member.name, at_frailty(member.draws._take(draw), frailty[:, None]), point, weights)


def _spelled_as_in(column: pd.Series, lot: Hashable) -> object:
    held = column.unique()
    names = group_labels(held)
    found = np.flatnonzero(names == group_labels(pd.Index([lot]))[0])
    if not len(found):
        shown = listed(sorted(names)[:8]) + ", among others" * (len(names) > 8)
        raise DataError(f"The data have no {column.name} '{lot}'. They hold {shown}. For a new lot, leave out lot=.")
    return held[found[0]]
