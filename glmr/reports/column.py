"""The matrix of one column that geepack's `fitted` gives."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import pandas as pd

from glmr.display import Matrix

_ARITHMETIC = ("add", "sub", "mul", "truediv", "floordiv", "mod", "pow")
_REFLECTED = tuple(f"r{name}" for name in _ARITHMETIC)
_COMPARISONS = ("eq", "ne", "lt", "le", "gt", "ge")
_OPERATORS = (*_ARITHMETIC, *_REFLECTED, *_COMPARISONS, "neg", "abs")


class Column(Matrix):
    """A matrix of one column that acts as a Series in arithmetic.

    Otherwise, in `y - fitted(m)`, pandas would pair the Series with the matrix's columns and not with its rows.
    """

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: object, **options: object) -> object:
        return getattr(ufunc, method)(*_operands(*inputs), **options)


def _operands(*values: object) -> list[object]:
    """The values, with each `Column` as a Series; or as a plain frame, if another value has two dimensions."""
    among_tables = any(_is_other_table(value) for value in values)
    operands: list[object] = []
    for value in values:
        if not isinstance(value, Column):
            operands.append(value)
        elif among_tables:
            operands.append(pd.DataFrame(value))
        else:
            operands.append(value.iloc[:, 0])
    return operands


def _is_other_table(value: object) -> bool:
    return getattr(value, "ndim", 0) > 1 and not isinstance(value, Column)


def _operator(method: str) -> Callable[..., object]:
    """The operator of this name, such as "__add__", applied to the converted operands."""

    def operate(*values: object) -> object:
        first, *others = _operands(*values)
        return getattr(first, method)(*others)

    return operate


for _name in _OPERATORS:
    setattr(Column, f"__{_name}__", _operator(f"__{_name}__"))
