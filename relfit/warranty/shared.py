"""Effects that many units share, and so do not average out over a fleet: the frailty of a lot."""

from typing import Any

import numpy as np
import pandas as pd

from relfit.core.diagnostics import Diagnostic
from relfit.core.errors import DataError
from relfit.data.lifetimes import Lifetimes
from relfit.data.repairs import Repairs
from relfit.data.usage import UsageClaims
from relfit.frailty.laws import NO_EXPOSURE
from relfit.repair import reported_hazard
from relfit.repair.delay import split_delay
from relfit.repair.likelihood import Histories
from relfit.repair.lots import lot_frailty
from relfit.repair.model import Repairable
from relfit.usage.rate import UsageRate
from relfit.warranty import choice
from relfit.warranty.fleet import Fleet
from relfit.warranty.installed import units_of
from relfit.warranty.policies import Policy

_CELLS_AT_ONCE = 1_000_000


def with_lots(fleet: Fleet, by: str) -> tuple[Fleet, list[Diagnostic]]:
    """The fleet with a lot for every row. Units that name none form one lot for each age."""
    named = fleet.columns[by] if by in fleet.columns else pd.Series(np.nan, index=fleet.columns.index)
    unnamed = named.isna().to_numpy()
    if not unnamed.any():
        return fleet, []
    lots = named.astype(object).where(~unnamed, pd.Series(fleet.age).map("lot of age {!r}".format))
    text = (
        f"The model has a frailty for each '{by}', which is missing for {units_of(fleet.count[unnamed].sum())} of "
        f"the fleet, so those of the same age were taken as one new lot. Add the column '{by}' to use each lot's "
        "own record."
    )
    return fleet.changed(columns=fleet.columns.assign(**{by: lots})), [Diagnostic("lots_assumed", text)]


def draw_lots(
    model: Any, data: Any, fleet: Fleet, policy: Policy, paths: int, rng: np.random.Generator
) -> tuple[pd.Index, np.ndarray]:
    """The fleet's lots, and a frailty for each path and lot.

    A lot in the data is judged by its record there, and any other by the fleet's own rows. The model may have a
    reporting delay.
    """
    piece, planar, delay = (
        lot_frailty(model),
        any(isinstance(p, UsageRate) for p in model._walk()),
        split_delay(model)[1],
    )
    names = pd.Index(fleet.columns[piece.by].unique())
    frailties, fitted = np.zeros((paths, len(names))), np.full(len(names), -1)
    if planar or delay is not None:
        if isinstance(data, UsageClaims if planar else Lifetimes | Repairs):
            fitted = _from_reports(model, data, names, frailties, rng)
    elif isinstance(data, Lifetimes) and piece is model:
        seen = _sized(model, paths)._lots(data)
        fitted = _labels(seen.names).get_indexer(_labels(names))
        if (fitted >= 0).any():
            frailties[:, fitted >= 0] = seen.draw(rng)[:, fitted[fitted >= 0]]
    elif isinstance(data, Repairs) and isinstance(model, Repairable) and piece._multiplies:
        fitted = _labels(data._column(piece.by).unique()).get_indexer(_labels(names))
        frailties[:, fitted >= 0] = _given_histories(model, data, paths, rng)[:, fitted[fitted >= 0]]
    if (fitted < 0).any():
        others = names[fitted < 0]
        own = fleet.rows(fleet.columns[piece.by].isin(others).to_numpy())
        if planar and (own.age > 0).any():
            _from_reports(model, choice.two_dimensional().claims_of(own, policy), names, frailties, rng)
        else:
            # Claims stop with the cover, unless the records show otherwise.
            reach = np.inf if policy.renewing or own.last.max() > policy._reach else policy._reach
            frailties[:, fitted < 0] = _given_fleet(piece, own, others, paths, rng, delay, reach)
    return names, frailties


def _from_reports(
    model: Any, data: Any, names: pd.Index, frailties: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Fill in the frailties of the lots that the data hold. Gives each lot's place there, or -1."""
    record = model._reports(data).by_lot()
    fitted = _labels(record.names).get_indexer(_labels(names))
    if (fitted >= 0).any():
        frailties[:, fitted >= 0] = record.draw(model, len(frailties), rng)[:, fitted[fitted >= 0]]
    return fitted


def _given_histories(model: Repairable, data: Repairs, paths: int, rng: np.random.Generator) -> np.ndarray:
    histories, parts = Histories.of(model, data), []
    stride = max(_CELLS_AT_ONCE // histories.cells(model), 1)
    for first in range(0, paths, stride):
        shape = (min(stride, paths - first), len(histories.groups.failures))
        belief = histories.beliefs(model._take(slice(first, first + stride)))[0]
        parts.append(belief.draw(rng, shape, *np.indices(shape).reshape(2, -1)).reshape(shape))
    return np.concatenate(parts)


def _labels(names: Any) -> pd.Index:
    """Lots are the same whether they were read as 7, 7.0 or "7"."""
    return pd.Index([str(int(name)) if isinstance(name, float) and name.is_integer() else str(name) for name in names])


def _sized(model: Any, paths: int) -> Any:
    """The model with a draw for each path, even if its parameters are plain numbers."""
    law = model.law._resolve(lambda _, value, *__: value + np.zeros((paths, 1)))
    return model._replace(law=law)


def _given_fleet(
    piece: Any, fleet: Fleet, names: pd.Index, paths: int, rng: np.random.Generator, delay: Any, reach: float
) -> np.ndarray:
    lot, shape = names.get_indexer(fleet.columns[piece.by]), (paths, len(names))
    if (fleet.age <= 0).all():
        return piece.law._draw(rng, shape)
    if not piece._multiplies:
        raise DataError(
            f"Some of the fleet's units in service are of a '{piece.by}' that was not in the fitted data. With "
            "this kind of frailty, fit the model to all the lots in service."
        )
    exposure, stride = np.zeros(shape), max(_CELLS_AT_ONCE // (paths * reported_hazard.NODES ** (delay is not None)), 1)
    for first in range(0, len(fleet), stride):
        some = fleet.rows(slice(first, first + stride))
        base, end = (
            piece.base._given(piece.base._design(some.columns)),
            np.minimum(some.now, some.until).clip(max=reach),
        )
        total = some.count * (base._hazard_to(end) - base._hazard_to(np.minimum(some.entry, end)))
        if delay is not None:
            total = some.count * reported_hazard.expected_reports(base, delay, end, some.now)
        np.add.at(exposure.T, lot[first : first + stride], np.broadcast_to(total, (paths, len(some))).T)
    claims = np.bincount(lot, fleet.count * fleet.claims, len(names))
    return piece.law._draw(rng, shape, claims, np.maximum(np.log(exposure), NO_EXPOSURE))
