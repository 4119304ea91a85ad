"""The likelihood of a pooled model, from that of its base.

The data are split into cells, whose units have the same group and covariates and so the same parameters. The base
lays out each cell's likelihood as if it were the whole data. Rowwise blocks of all the cells are then joined, with a
parameter value for each row. The other blocks, such as those of wear, stay apart and see single values.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from relfit.core.data import Data
from relfit.core.errors import DataError
from relfit.core.hierarchy import group_labels
from relfit.core.likelihood import Block, Likelihood
from relfit.core.wording import listed

_MOST_CELLS = 5000
_FEWEST_BINS = 8


class Cell(NamedTuple):
    group: int
    """Its index among the groups of the data."""
    design: dict[str, np.ndarray]
    """One row of the pooled model's own design."""
    blocks: tuple[Block, ...]


@dataclass(frozen=True)
class GroupedLikelihood(Likelihood):
    """A likelihood with one observation for each group."""

    cells: tuple[Cell, ...] = ()

    def coarse(self, size: int, *, faithful: bool = False) -> "GroupedLikelihood":
        """Ages are binned within each cell. Thinning would leave some groups without rows, so it is never done."""
        bins = max(size // 4, _FEWEST_BINS)
        cells = tuple(
            cell._replace(blocks=tuple(block.coarse(bins, faithful=True) for block in cell.blocks))
            for cell in self.cells
        )
        blocks = _blocks(cells)
        return self if _rows(blocks) == _rows(self.blocks) else replace(self, blocks=blocks, cells=cells)


def _rows(blocks: Iterable[Block]) -> int:
    return sum(len(block.weight) for block in blocks)


def groups_of(data: Data, by: str) -> pd.Index:
    """The labels of the data's groups, in the order of their values."""
    return group_labels(pd.factorize(data._unit_column(by), sort=True)[1]).unique()


def cells_of(columns: pd.DataFrame) -> list[np.ndarray]:
    """The positions of the rows that are alike in every column."""
    return list(columns.groupby(list(columns), observed=True, sort=False, dropna=False).indices.values())


def of_groups(model: Any, data: Data) -> GroupedLikelihood:
    whole = model.base._likelihood(data)
    if any(block.owner is None for block in whole.blocks):
        raise DataError("These units share one log of shocks, which ties the groups together. Leave the log out.")
    columns = pd.DataFrame({name: data._unit_column(name) for name in (model.by, *model._covariates())})
    members = cells_of(columns)
    if len(members) > _MOST_CELLS:
        raise DataError(
            f"The units have {len(members):,} different values of {listed(columns)}, and pooling takes at most "
            f"{_MOST_CELLS:,}. Round the covariates, or let them act on the whole life with rf.Regression in the base."
        )
    leaders, groups = columns.iloc[[index[0] for index in members]], groups_of(data, model.by)
    design, owners = model._own_design(leaders), groups.get_indexer(group_labels(leaders[model.by]))
    cells = tuple(
        Cell(owner, row_of(design, i), model.base._likelihood(data._units(index)).blocks)
        for i, (owner, index) in enumerate(zip(owners, members, strict=True))
    )
    return GroupedLikelihood(_blocks(cells), np.ones(len(groups)), "group", whole.evidence, cells)


def row_of(design: Mapping[str, np.ndarray], row: int) -> dict[str, np.ndarray]:
    """One row with no axis of rows, under which each parameter has a single value."""
    return {key: np.asarray(values[row]) for key, values in design.items()}


def _blocks(cells: Iterable[Cell]) -> tuple[Block, ...]:
    alike: dict[Any, list[Block]] = {}
    apart = []
    for cell in cells:
        for block in cell.blocks:
            rows = len(block.weight)
            own = (
                {k: np.repeat(v[None], rows, axis=0) for k, v in cell.design.items()} if block.rowwise else cell.design
            )
            placed = replace(block, design={**block.design, **own}, owner=np.full(rows, cell.group))
            if block.rowwise:
                widths = tuple((name, array.shape[1:]) for name, array in block.arrays.items())
                alike.setdefault((block.function, tuple(block.settings.items()), widths), []).append(placed)
            else:
                apart.append(placed)
    # A fixed order lets other data share the compiled model, whichever kind of row their first group has.
    order = sorted(alike, key=lambda key: (key[0].__name__, repr(key[1:])))
    return (*(_joined(alike[key]) for key in order), *apart)


def _joined(blocks: list[Block]) -> Block:
    return replace(
        blocks[0],
        arrays={name: np.concatenate([block.arrays[name] for block in blocks]) for name in blocks[0].arrays},
        design={key: np.concatenate([block.design[key] for block in blocks]) for key in blocks[0].design},
        weight=np.concatenate([block.weight for block in blocks]),
        owner=np.concatenate([block.owner for block in blocks]),  # type: ignore[arg-type]
    )
