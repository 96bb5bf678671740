"""Put the operands of a row-by-row operation, such as `x + other$z`, in the same row order."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import pandas as pd

from glmr.display.numbered import numbered
from glmr.formulas.values.types import Value, length, take
from glmr.formulas.variables.alignment import check_no_missing_rows, covers, row_positions


class Labelled(NamedTuple):
    """A value and the labels of its rows.

    `labels` is None for an array, a list or a constant, which is paired by position. For a value on the
    data's rows it is the very object `Scope.rows`, so the common case is recognised with `is`.
    """

    value: Value
    labels: pd.Index | None = None


def on_rows(operand: Labelled, rows: pd.Index | None, name: str) -> Value:
    """The value in the order of `rows`. One that does not fit them comes back as it is, for the caller to report."""
    value, labels = operand
    if labels is None or rows is None or labels is rows or len(labels) == 1:
        return value
    positions = row_positions(labels, rows, name)
    if positions is None:
        check_no_missing_rows(labels, rows, name)
        return value
    if isinstance(positions, slice):
        return value
    return take(value, positions)


def paired(
    operands: Sequence[Labelled], names: Sequence[str], rows: pd.Index | None
) -> tuple[list[Value], pd.Index | None]:
    """The values of the operands in one row order, and the labels of that order.

    `rows` are the data's. If `x` is a column of the data, `x + d$z` is cut down to those rows.
    `d$x + d$z` keeps all the rows of `d`, so that `scale(d$x + d$z)` learns from all of them.
    """
    any_on_data = False
    other_indexes = []
    for _, labels in operands:
        if labels is None:
            continue
        if labels is rows:
            any_on_data = True
        elif len(labels) != 1:
            other_indexes.append(labels)

    if any_on_data:
        common = rows
    elif other_indexes:
        common = _common_index(operands, other_indexes, rows)
    else:
        common = None
    if not other_indexes:  # the usual case: nothing needs to be reordered
        return [operand.value for operand in operands], common
    values = [on_rows(operand, common, name) for operand, name in zip(operands, names, strict=True)]
    return values, common


def _common_index(
    operands: Sequence[Labelled], indexes: Sequence[pd.Index], rows: pd.Index | None
) -> pd.Index:
    """The row order for operands that all come from outside the data: as a rule, the shortest of their indexes."""
    shortest = min(indexes, key=len)
    if rows is None:
        return shortest
    # An array as long as the data is in the data's order, so the other operands must follow that.
    has_array = any(labels is None and length(value) == len(rows) > 1 for value, labels in operands)
    if has_array or not _all_cover(indexes, shortest):
        if _all_cover(indexes, rows):
            return rows
    return shortest


def _all_cover(indexes: Sequence[pd.Index], rows: pd.Index) -> bool:
    return all(covers(labels, rows) for labels in indexes)


def rows_of_model(variables: Sequence[Labelled], rows: pd.Index | None) -> pd.Index:
    """The row labels of the model frame.

    They are the data's `rows`, unless there are no data, or all the variables agree on another length,
    as R allows in `y[-1] ~ x[-1]`. Then they are those of the first variable with labels, or else 1 to n.
    """
    n_values = length(variables[0].value) if variables else 0
    if rows is not None:
        if not variables or n_values in (1, len(rows)):
            return rows
        if any(length(variable.value) != n_values for variable in variables):
            return rows
        if all(labels is not None and covers(labels, rows) for _, labels in variables):
            return rows
    for _, labels in variables:
        if labels is not None and len(labels) == n_values:
            return labels
    return numbered(n_values)
