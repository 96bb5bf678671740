"""Values with the labels of their rows, and how they meet in an operation that goes row by row."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import pandas as pd

from glmr.display.numbered import numbered
from glmr.formulas.values.types import Value, length, take
from glmr.formulas.variables.alignment import check_no_gaps, covers, places


class Labelled(NamedTuple):
    """A value that has no labels goes by position. One on the data's rows has the scope's own index object."""

    value: Value
    labels: pd.Index | None = None


def on_rows(part: Labelled, rows: pd.Index | None, name: str) -> Value:
    """The value in the order of `rows`. If it does not fit them, the caller reports its length."""
    value, labels = part
    if labels is None or rows is None or labels is rows or len(labels) == 1:
        return value
    if (found := places(labels, rows, name)) is None:
        check_no_gaps(labels, rows, name)
        return value
    return value if isinstance(found, slice) else take(value, found)


def paired(
    parts: Sequence[Labelled], names: Sequence[str], rows: pd.Index | None
) -> tuple[list[Value], pd.Index | None]:
    """The operands in one order, and its labels. They are cut to the data's `rows` only if one is on those."""
    outside = [
        labels for _, labels in parts if labels is not None and labels is not rows and len(labels) != 1
    ]
    on_data = rows is not None and any(labels is rows for _, labels in parts)
    if not outside:
        return [part.value for part in parts], rows if on_data else None
    common = rows if on_data else min(outside, key=len)
    if rows is not None and common is not rows:
        # An array of the data's length is in the data's order.
        by_position = any(labels is None and length(value) == len(rows) > 1 for value, labels in parts)
        if (by_position or not _all_cover(outside, common)) and _all_cover(outside, rows):
            common = rows
    return [on_rows(part, common, name) for part, name in zip(parts, names, strict=True)], common


def rows_of_model(parts: Sequence[Labelled], rows: pd.Index | None) -> pd.Index:
    """The data's `rows`, unless there are none, or the variables agree on other ones, as R allows."""
    size = length(parts[0].value) if parts else 0
    if rows is not None:
        agree = size not in (1, len(rows)) and all(length(part.value) == size for part in parts)
        if not parts or not agree or all(labels is not None and covers(labels, rows) for _, labels in parts):
            return rows
    labelled = (labels for _, labels in parts if labels is not None and len(labels) == size)
    return next(labelled, numbered(size))


def _all_cover(indexes: Sequence[pd.Index], rows: pd.Index | None) -> bool:
    return rows is not None and all(covers(labels, rows) for labels in indexes)
