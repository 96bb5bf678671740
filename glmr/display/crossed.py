"""Contingency tables: pandas objects that print as R's tables, and have a long form."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from glmr.arrays import Floats, Ints
from glmr.display.blocks import Block, Grid, bounded
from glmr.display.builders import frame_blocks, labels, vector_blocks
from glmr.display.labelled import Frame, Vector
from glmr.display.numbers import format_numbers
from glmr.errors import GlmrError

_MOST_SLICES = 100


class _Crossed:
    def as_data_frame(self, responseName: str = "Freq") -> Frame:
        """A row for each cell, with a categorical for each factor, the first varying fastest, and `responseName`.

        R counterpart: `as.data.frame`.
        """
        assert isinstance(self, pd.Series | pd.DataFrame)
        values, axes = as_array(self)
        names = [f"Var{i + 1}" if axis.name is None else axis.name for i, axis in enumerate(axes)]
        if responseName in names:
            raise GlmrError(f"A factor is called {responseName}. Name the counts with responseName=.")
        codes = np.unravel_index(np.arange(values.size), values.shape, order="F")
        columns = {
            name: pd.Categorical.from_codes(own, pd.Index(list(axis)), getattr(axis, "ordered", False))
            for name, own, axis in zip(names, codes, axes, strict=True)
        }
        counts = values.ravel(order="F")
        return Frame(columns | {responseName: counts}, index=range(1, len(counts) + 1))

    def _blocks(self) -> list[Block]:
        assert isinstance(self, pd.Series | pd.DataFrame)
        try:
            values, axes = as_array(self)
        except (TypeError, ValueError):  # a user has added text, or a second row of one name
            return frame_blocks(pd.DataFrame(self))
        if len(axes) == 1:
            return [_title(axes[0]), *vector_blocks(axes[0], values)]
        return list(_slices(values, axes))


class CrossedSeries(_Crossed, Vector):
    """A table of one factor, or of more than two."""


class CrossedFrame(_Crossed, Frame):
    """A table of two factors."""


def crossed(values: Floats | Ints, axes: Sequence[pd.Index]) -> CrossedSeries | CrossedFrame:
    """From the cells, with the last factor varying fastest."""
    if len(axes) == 2:
        return CrossedFrame(values.reshape(len(axes[0]), len(axes[1])), index=axes[0], columns=axes[1])
    index = axes[0] if len(axes) == 1 else pd.MultiIndex.from_product(axes)
    return CrossedSeries(values.ravel(), index=index, name="Freq")


def as_array(table: pd.Series[float] | pd.DataFrame) -> tuple[Floats, list[pd.Index]]:
    """The cells, with a dimension for each factor, and each factor's labels. Cells that are absent hold 0."""
    cells = table.to_numpy()
    cells = cells if cells.dtype.kind in "if" else table.to_numpy(dtype=float, na_value=np.nan)
    places, axes = [], []
    for i, index in enumerate(
        [table.index, table.columns] if isinstance(table, pd.DataFrame) else [table.index]
    ):
        if not index.is_unique:
            raise ValueError("labels repeat")
        for level in range(index.nlevels):
            own = index.get_level_values(level)
            axes.append(own.unique())
            places.append(np.expand_dims(axes[-1].get_indexer(own), [j for j in range(cells.ndim) if j != i]))
    values = np.zeros([len(axis) for axis in axes], cells.dtype)
    values[tuple(places)] = cells
    return values, axes


def _title(axis: pd.Index) -> str:
    return "" if axis.name is None else str(axis.name)


def _slices(values: Floats, axes: Sequence[pd.Index]) -> Iterator[Block]:
    """The first two factors, at each combination of the others."""
    if len(axes) == 2:
        yield _grid(values, axes)
        return
    count = int(np.prod(values.shape[2:]))
    shown = values.reshape(*values.shape[:2], count, order="F")[:, :, :_MOST_SLICES]
    cells = np.array(_cells(shown), dtype=object).reshape(shown.shape)
    for k in range(shown.shape[2]):
        at = zip(axes[2:], np.unravel_index(k, values.shape[2:], order="F"), strict=True)
        yield ", , " + ", ".join(f"{_title(axis)} = {labels(axis[[int(i)]])[0]}" for axis, i in at)
        yield ""
        grid = Grid(
            labels(axes[0]),
            labels(axes[1]),
            cells[:, :, k].tolist(),
            titles=(_title(axes[0]), _title(axes[1])),
        )
        yield bounded(len(axes[0]), len(axes[1]), grid.take)
        yield ""
    if count > _MOST_SLICES:
        yield f"[ {count - _MOST_SLICES:,} slices left out; as_data_frame() has every cell ]"


def _cells(values: Floats) -> list[str]:
    """In one format for the whole table."""
    if values.dtype.kind == "f":
        return format_numbers(values, na="")
    width = max((len(str(x)) for x in values.flat), default=0)
    return [str(x).rjust(width) for x in values.flat]


def _grid(values: Floats, axes: Sequence[pd.Index]) -> Grid:
    def build(rows: Sequence[int], columns: Sequence[int]) -> Grid:
        cells = np.array(_cells(values[np.ix_(rows, columns)]), dtype=object).reshape(len(rows), len(columns))
        grid = Grid(labels(axes[0][list(rows)]), labels(axes[1][list(columns)]), cells.tolist())
        return replace(grid, titles=(_title(axes[0]), _title(axes[1])))

    return bounded(len(axes[0]), len(axes[1]), build)
