"""Contingency tables: pandas objects that print as R's tables, and have a long form."""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Sequence

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from glmr.arrays import Floats, Ints
from glmr.display.blocks import Block, Grid, grid_or_excerpt
from glmr.display.builders import frame_blocks, labels, vector_blocks
from glmr.display.labelled import Frame, Vector
from glmr.display.numbers import format_numbers
from glmr.errors import GlmrError

_MAX_SLICES = 100


class _ContingencyTable:
    """What the Series and the DataFrame form of a contingency table share."""

    def as_data_frame(self, responseName: str = "Freq") -> Frame:
        """Return the table in long form: a row for each cell, with the first factor varying fastest.

        There is a categorical column for each factor, and the counts are in the column `responseName`.
        R counterpart: `as.data.frame`.
        """
        assert isinstance(self, pd.Series | pd.DataFrame)
        values, axes = as_array(self)
        names = [f"Var{i}" if axis.name is None else axis.name for i, axis in enumerate(axes, start=1)]
        if responseName in names:
            raise GlmrError(f"A factor is called {responseName}. Name the counts with responseName=.")
        codes = np.unravel_index(np.arange(values.size), values.shape, order="F")
        columns: dict[Hashable, object] = {}
        for name, factor_codes, axis in zip(names, codes, axes, strict=True):
            is_ordered = getattr(axis, "ordered", False)
            columns[name] = pd.Categorical.from_codes(factor_codes, pd.Index(list(axis)), is_ordered)
        columns[responseName] = values.ravel(order="F")
        return Frame(columns, index=range(1, values.size + 1))

    def _blocks(self) -> list[Block]:
        assert isinstance(self, pd.Series | pd.DataFrame)
        try:
            values, axes = as_array(self)
        except (TypeError, ValueError):  # a user has added text, or a second row of one name
            return frame_blocks(pd.DataFrame(self))
        if len(axes) == 1:
            return [_title(axes[0]), *vector_blocks(axes[0], values)]
        if len(axes) == 2:
            return [_two_way_grid(values, axes)]
        return list(_slices(values, axes))


class CrossedSeries(_ContingencyTable, Vector):
    """A table of one factor, or of more than two."""


class CrossedFrame(_ContingencyTable, Frame):
    """A table of two factors."""


def contingency_table(values: Floats | Ints, axes: Sequence[pd.Index]) -> CrossedSeries | CrossedFrame:
    """Return the table of these cells, in which the last factor varies fastest. `axes` has each factor's levels."""
    if len(axes) == 2:
        return CrossedFrame(values.reshape(len(axes[0]), len(axes[1])), index=axes[0], columns=axes[1])
    index = axes[0] if len(axes) == 1 else pd.MultiIndex.from_product(axes)
    return CrossedSeries(values.ravel(), index=index, name="Freq")


def as_array(table: pd.Series[float] | pd.DataFrame) -> tuple[Floats, list[pd.Index]]:
    """Return the cells as an array with a dimension for each factor, and each factor's levels.

    Each level of the index, and then of the columns, is a factor. Cells that the table lacks hold 0.
    """
    cells = table.to_numpy()
    if cells.dtype.kind not in "if":
        cells = table.to_numpy(dtype=float, na_value=np.nan)
    indexes = [table.index]
    if isinstance(table, pd.DataFrame):
        indexes.append(table.columns)
    axes = []
    codes = []  # for each factor, the position of each cell's level, shaped to broadcast against `cells`
    for dimension, index in enumerate(indexes):
        if not index.is_unique:
            raise ValueError("labels repeat")
        other_dimensions = [j for j in range(cells.ndim) if j != dimension]
        for level in range(index.nlevels):
            factor = index.get_level_values(level)
            axis = factor.unique()
            axes.append(axis)
            codes.append(np.expand_dims(axis.get_indexer(factor), other_dimensions))
    values = np.zeros([len(axis) for axis in axes], cells.dtype)
    values[tuple(codes)] = cells
    return values, axes


def _title(axis: pd.Index) -> str:
    return "" if axis.name is None else str(axis.name)


def _slices(values: Floats, axes: Sequence[pd.Index]) -> Iterator[Block]:
    """Yield a headed table of the first two factors at each combination of the others."""
    n_slices = int(np.prod(values.shape[2:]))
    stacked = values.reshape(*values.shape[:2], n_slices, order="F")  # (rows, columns, slices)
    cells = _formatted(stacked[:, :, :_MAX_SLICES])
    titles = (_title(axes[0]), _title(axes[1]))
    for k in range(cells.shape[2]):
        positions = np.unravel_index(k, values.shape[2:], order="F")
        settings = []
        for axis, position in zip(axes[2:], positions, strict=True):
            (level,) = labels(axis[[int(position)]])
            settings.append(f"{_title(axis)} = {level}")
        yield ", , " + ", ".join(settings)
        yield ""
        grid = Grid(labels(axes[0]), labels(axes[1]), cells[:, :, k].tolist(), titles=titles)
        yield grid_or_excerpt(len(axes[0]), len(axes[1]), grid.take)
        yield ""
    if n_slices > _MAX_SLICES:
        yield f"[ {n_slices - _MAX_SLICES:,} slices left out; as_data_frame() has every cell ]"


def _formatted(values: Floats) -> NDArray[np.object_]:
    """Return the text of the cells, all in one format and in the shape of `values`."""
    if values.dtype.kind == "f":
        cells = format_numbers(values, na="")
    else:
        width = max((len(str(x)) for x in values.flat), default=0)
        cells = [str(x).rjust(width) for x in values.flat]
    return np.array(cells, dtype=object).reshape(values.shape)


def _two_way_grid(values: Floats, axes: Sequence[pd.Index]) -> Grid:
    """Return the grid of a table of two factors."""
    row_levels, column_levels = axes
    titles = (_title(row_levels), _title(column_levels))

    def build(rows: Sequence[int], columns: Sequence[int]) -> Grid:
        cells = _formatted(values[np.ix_(rows, columns)]).tolist()
        return Grid(
            labels(row_levels[list(rows)]), labels(column_levels[list(columns)]), cells, titles=titles
        )

    return grid_or_excerpt(len(row_levels), len(column_levels), build)
