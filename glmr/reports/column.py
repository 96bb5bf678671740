"""The matrix of one column that geepack's `fitted` gives."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import pandas as pd

from glmr.display import Matrix

_ARITHMETIC = ("add", "sub", "mul", "truediv", "floordiv", "mod", "pow")
_OPERATORS = (
    *_ARITHMETIC,
    *(f"r{name}" for name in _ARITHMETIC),
    "eq",
    "ne",
    "lt",
    "le",
    "gt",
    "ge",
    "neg",
    "abs",
)


class Column(Matrix):
    """In arithmetic it is a Series. pandas would pair another Series with its columns, not its rows."""

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: object, **options: object) -> object:
        return getattr(ufunc, method)(*_operands(*inputs), **options)


def _operands(*values: object) -> list[object]:
    """Columns become Series; or plain frames, among other things of two dimensions."""
    among_tables = any(getattr(value, "ndim", 0) > 1 and not isinstance(value, Column) for value in values)
    return [_plain(value, among_tables) if isinstance(value, Column) else value for value in values]


def _plain(column: Column, as_table: bool) -> object:
    return pd.DataFrame(column) if as_table else column.iloc[:, 0]


def _by_row(method: str) -> Callable[..., object]:
    def operate(*values: object) -> object:
        own, *others = _operands(*values)
        return getattr(own, method)(*others)

    return operate


for _name in _OPERATORS:
    setattr(Column, f"__{_name}__", _by_row(f"__{_name}__"))
