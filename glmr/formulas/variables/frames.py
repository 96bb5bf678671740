"""Convert the user's tables to pandas frames, and find their columns by name."""

from __future__ import annotations

import os
import unicodedata
from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from glmr.display.numbered import counts_from, numbered
from glmr.errors import GlmrError, describe, listing
from glmr.formulas.variables.alignment import aligned
from glmr.formulas.variables.caller import ABSENT
from glmr.formulas.variables.columns import SEQUENCES, foreign_to_series, index_to_list, sequence_to_series
from glmr.readers import from_arrow, read_local


def is_frame(thing: object) -> bool:
    """True for a pandas frame, a dict, or a table of another library such as polars or Arrow."""
    if isinstance(thing, pd.DataFrame | Mapping):
        return True
    return hasattr(thing, "columns") and hasattr(thing, "schema")


def as_frame(data: Any, argument: str = "data") -> pd.DataFrame:
    """Any table as a pandas frame. One without row labels gets 1 to n, as in R. `argument` names it in errors."""
    if isinstance(data, pd.DataFrame):
        return data
    if isinstance(data, np.ndarray) and data.dtype.names:  # a structured array
        data = {name: data[name] for name in data.dtype.names}
    if isinstance(data, Mapping):
        return _frame_from_columns(data, argument)
    if type(data).__module__.startswith("pyarrow") and hasattr(data, "num_columns"):
        return _with_numbered_index(from_arrow(data))  # narwhals would drop the metadata
    import narwhals as nw

    frame = nw.from_native(data, pass_through=True)
    if isinstance(frame, nw.LazyFrame):
        raise GlmrError(
            f"{argument} is a lazy frame. Collect or compute it first, or fit it in chunks with bigglm."
        )
    if not isinstance(frame, nw.DataFrame):
        hint = " For one row of a frame, use d.iloc[[i]]." if isinstance(data, pd.Series) else ""
        raise GlmrError(f"{argument} must be a data frame or a dict of columns; got {describe(data)}.{hint}")
    if len(set(frame.columns)) < len(frame.columns):
        raise GlmrError(f"{argument} has columns with the same name. Rename them.")
    columns = {name: foreign_to_series(frame[name].to_native(), name) for name in frame.columns}
    return pd.DataFrame(columns, copy=False).set_axis(numbered(len(frame)))


def frame_or_file(data: object, argument: str = "data") -> pd.DataFrame:
    """The same as `as_frame`, but `data` may also be the path of a file, which is read."""
    if not isinstance(data, str | os.PathLike):
        return as_frame(data, argument)
    return _with_numbered_index(read_local(data))


def _with_numbered_index(frame: pd.DataFrame) -> pd.DataFrame:
    """The frame, with the 1 to n that a reader gave it marked as glmr's numbering and not the user's labels."""
    if counts_from(1, frame.index) and not frame.index.name:
        return frame.set_axis(numbered(len(frame)))
    return frame


def _frame_from_columns(data: Mapping[Any, Any], argument: str) -> pd.DataFrame:
    """A dict of columns as a frame. Scalars are repeated, and each Series is aligned to the first one."""
    columns = {}
    lengths = {}
    index = None
    for name, column in data.items():
        if types.is_scalar(column):
            columns[name] = column
            continue
        if isinstance(column, pd.Series):
            if index is None:
                index = column.index
            column = aligned(column, index, str(name))
        elif type(column) is np.ndarray and column.ndim == 2:
            if column.shape[1] == 1:
                column = column[:, 0]
            else:  # pandas has no matrix columns, so each cell holds a row of the matrix
                column = list(column.copy())
        elif isinstance(column, pd.DataFrame):
            raise GlmrError(f"Column {name} of {argument} is a frame. For a matrix, pass its .to_numpy().")
        elif not isinstance(column, SEQUENCES):
            column = foreign_to_series(column, str(name))
        try:
            columns[name] = sequence_to_series(column).reset_index(drop=True)
        except (TypeError, ValueError):
            raise GlmrError(f"Column {name} of {argument} must be a vector or a matrix.") from None
        lengths[name] = len(column)

    if len(set(lengths.values())) > 1:
        sizes = listing((f"{name} has {size}" for name, size in lengths.items()), 12)
        raise GlmrError(f"The columns of {argument} differ in length: {sizes}.")
    n_rows = 0
    if columns:
        n_rows = max(lengths.values(), default=1)  # scalars alone make one row
    frame = pd.DataFrame(columns, index=pd.RangeIndex(n_rows))
    if index is None:
        index = numbered(n_rows)
    return frame.set_axis(index)


def snapshot(frame: pd.DataFrame) -> pd.DataFrame:
    """A copy that later changes to `frame` cannot reach. With copy-on-write, a large one shares its memory."""
    copy_on_write = int(pd.__version__.split(".")[0]) >= 3 or pd.get_option("mode.copy_on_write") is True
    is_small = frame.shape[0] * frame.shape[1] < 1_000_000
    return frame.copy(deep=is_small or not copy_on_write)


class Table:
    """A frame whose columns are found by their names as text. A named level of its index counts as a column."""

    def __init__(self, frame: pd.DataFrame) -> None:
        self.frame = frame

    @cached_property
    def names(self) -> list[str]:
        """The names of the columns, without those of the index."""
        return [label if type(label) is str else str(label) for label in index_to_list(self.frame.columns)]

    @cached_property
    def _positions(self) -> dict[str, list[int]]:
        """The positions of the columns of each name. In NFC form, the two ways to encode an accent are the same."""
        positions: dict[str, list[int]] = {}
        for position, name in enumerate(self.names):
            positions.setdefault(unicodedata.normalize("NFC", name), []).append(position)
        return positions

    def __contains__(self, name: str) -> bool:
        if unicodedata.normalize("NFC", name) in self._positions:
            return True
        return self.frame.index.names.count(name) == 1

    def get(self, name: str) -> object:
        """The column as a Series, or ABSENT."""
        positions = self._positions.get(unicodedata.normalize("NFC", name))
        if positions is None:
            if name not in self:
                return ABSENT
            return pd.Series(self.frame.index.get_level_values(name), self.frame.index)
        if len(positions) > 1:
            raise GlmrError(
                f"The data have {len(positions)} columns named {name}. Rename or drop all but one."
            )
        return self.frame.iloc[:, positions[0]]

    def unlabelled(self, name: str) -> object:
        """The same as `get`, but numbers come as a read-only array, and categories as a Categorical.

        This is only for speed: building a Series for each column would take a tenth of the time of a small fit.
        """
        positions = self._positions.get(name, ())
        get_array = getattr(type(self.frame), "_get_column_array", None)  # pandas does not promise this
        if get_array is None or len(positions) != 1:
            return self.get(name)
        array = get_array(self.frame, positions[0])
        if type(array) is np.ndarray and array.dtype.kind in "fiu":
            view = array.view()
            view.setflags(write=False)
            return view
        if isinstance(array, pd.Categorical):
            return array
        return self.get(name)
