"""Vectors, matrices and data frames as blocks."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import infer_dtype

from glmr.display.blocks import Block, Grid, grid_or_excerpt
from glmr.display.numbers import format_number, format_numbers
from glmr.display.text import numbered_lines
from glmr.errors import GlmrError


def vector_blocks(names: Iterable[Hashable], values: Any, digits: int = 7, gap: int = 1) -> list[Block]:
    """Return the blocks of a named vector, with `gap` spaces between entries. R counterpart: `print`."""
    index = _as_index(names)
    column = pd.Series(values, copy=False)
    _check_shape(column.shape, (len(index),))
    if column.empty:
        return ["named numeric(0)"]

    def build(rows: Sequence[int], _: Sequence[int]) -> Grid:
        cells = [[cell] for cell in _column_cells(column.take(list(rows)), digits)]
        return Grid(labels(index.take(list(rows))), [""], cells, vector_gap=gap)

    return [grid_or_excerpt(len(column), 1, build)]


def matrix_blocks(
    row_names: Iterable[Hashable], column_names: Iterable[Hashable], values: Any, digits: int = 7
) -> list[Block]:
    """Return the blocks of a numeric matrix, each column in its own format. R counterpart: `print`."""
    index = _as_index(row_names)
    columns = _as_index(column_names)
    if len(index) == len(columns) == 0:
        return ["<0 x 0 matrix>"]
    if len(index):
        frame = pd.DataFrame(values, copy=False)
    else:
        frame = pd.DataFrame(columns=columns)
    _check_shape(frame.shape, (len(index), len(columns)))
    return [_frame_grid(index, columns, frame, digits)]


def frame_blocks(frame: pd.DataFrame, digits: int = 7) -> list[Block]:
    """Return the blocks of a table with columns of any type. R counterpart: `print.data.frame`."""
    if len(frame.columns) == 0:
        noun = "row" if len(frame) == 1 else "rows"
        return [f"data frame with 0 columns and {len(frame)} {noun}"]
    if len(frame) == 0:
        return [*numbered_lines(labels(frame.columns)), "<0 rows> (or 0-length row.names)"]
    return [_frame_grid(frame.index, frame.columns, frame, digits)]


def text_grid(
    row_names: Iterable[Hashable],
    column_names: Iterable[Hashable],
    cells: Iterable[Iterable[str]],
    right: bool = True,
) -> list[Block]:
    """Return the blocks of a matrix of text, given row by row. R counterpart: `print` with `quote = FALSE`."""
    rows = [[str(cell) for cell in row] for row in cells]
    grid = Grid(labels(row_names), labels(column_names), rows, right)
    shape = len(grid.row_names), len(grid.column_names)
    if not rows:
        _check_shape((0, len(grid.column_names)), shape)
    for row in rows:
        _check_shape((len(rows), len(row)), shape)
    return [grid_or_excerpt(*shape, grid.take)]


def _frame_grid(index: pd.Index[Any], names: pd.Index[Any], frame: pd.DataFrame, digits: int) -> Grid:
    """Return the cells of `frame` under these row and column labels, each column in its own format."""

    def build(rows: Sequence[int], columns: Sequence[int]) -> Grid:
        positions = np.asarray(rows, dtype=np.intp)
        by_column = [_column_cells(frame.iloc[:, j].take(positions), digits) for j in columns]
        cells = [[column[i] for column in by_column] for i in range(len(rows))]
        return Grid(labels(index.take(positions)), labels(names.take(list(columns))), cells)

    return grid_or_excerpt(len(index), len(names), build)


def _column_cells(column: pd.Series[Any], digits: int) -> list[str]:
    """Return the text of each value. As in R, a missing number is NA, and missing text is <NA>."""
    kind = infer_dtype(column, skipna=True)
    if kind in ("floating", "mixed-integer-float"):
        numbers = [np.nan if pd.isna(x) else x for x in column.tolist()]
        return format_numbers(numbers, digits)
    if column.dtype.kind in "mM":
        column = column.astype(str).where(column.notna())  # leaves out a time of day that is always midnight
    missing_text = "NA" if kind in ("integer", "boolean") else "<NA>"
    cells = []
    for value, is_missing in zip(column.tolist(), column.isna().tolist(), strict=True):
        cells.append(missing_text if is_missing else _as_text(value, digits))
    return cells


def labels(names: Iterable[Hashable]) -> list[str]:
    """Return any row or column labels as text. The levels of a MultiIndex are joined by dots, as in R."""
    if isinstance(names, pd.MultiIndex):
        levels = [labels(names.get_level_values(level)) for level in range(names.nlevels)]
        return [".".join(parts) for parts in zip(*levels, strict=True)]
    if isinstance(names, pd.DatetimeIndex):
        names = names.astype(str).where(names.notna())
    return [_as_text(name, 15) for name in names]


def _as_text(value: object, digits: int) -> str:
    """Return one value as R writes it."""
    if isinstance(value, bool | np.bool_):
        return "TRUE" if value else "FALSE"
    if isinstance(value, float | np.floating):
        return format_number(float(value), digits, na="<NA>")
    if value is None or value is pd.NA or value is pd.NaT:
        return "<NA>"
    return str(value)


def _as_index(names: Iterable[Hashable]) -> pd.Index[Any]:
    if isinstance(names, pd.Index):
        return names
    return pd.Index(list(names), dtype=object, tupleize_cols=False)


def _check_shape(actual: tuple[int, ...], expected: tuple[int, ...]) -> None:
    if actual != expected:
        raise GlmrError(f"The labels call for values of shape {expected}; got {actual}.")
