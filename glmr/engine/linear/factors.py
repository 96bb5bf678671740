"""Factors with many columns. They are never expanded: their sums are taken by level, and coded afterwards."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from glmr.arrays import Floats, Ints

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_SPARSE_LEVELS = 300  # below this a dense product costs less than the call to a sparse one
_SPARSE_SHARE = 0.05  # and so it does if more of the entries than this are not zero


class Factor:
    """Some columns of X: each row's line of `coding`, times the product of `values`. Its length counts the levels."""

    def __init__(self, columns: Ints, values: tuple[Floats, ...], codes: Ints, coding: Floats) -> None:
        self.columns, self.values, self.codes, self.coding = columns, values, codes, coding

    def __len__(self) -> int:
        return len(self.coding)

    def shares_levels(self, other: Factor) -> bool:
        return self.codes is other.codes and len(self) == len(other)

    @cached_property
    def _entries(self) -> tuple[Ints, Ints] | None:
        """Where the coding is not zero, unless that is nearly everywhere, as for polynomials."""
        places = np.flatnonzero(self.coding != 0)
        if len(places) > max(len(self), _SPARSE_SHARE * self.coding.size):
            return None
        return np.divmod(places, len(self.columns))

    @cached_property
    def marks(self) -> Ints | None:
        """The level that each column marks, if they are adjacent indicators of different levels; else None."""
        if self.values or self._entries is None or (np.diff(self.columns) != 1).any():
            return None
        levels, columns = self._entries
        order = np.argsort(columns)
        one_each = np.array_equal(columns[order], np.arange(len(self.columns))) and np.diff(levels).all()
        return levels[order] if one_each and (self.coding[levels, columns] == 1).all() else None

    @cached_property
    def groups(self) -> Ints:
        """For each level, which column marks it. The unmarked levels form one more group, the last."""
        assert self.marks is not None
        groups = np.full(len(self), len(self.marks))
        groups[self.marks] = np.arange(len(self.marks))
        return groups

    def to_groups(self, table: Floats) -> Floats:
        """A table with a line for each level, summed into one for each group."""
        assert self.marks is not None
        unmarked = table[self.groups == len(self.marks)].sum(axis=0, keepdims=True)
        return np.concatenate([table[self.marks], unmarked])

    @cached_property
    def _compact(self) -> Floats | csr_array[np.float64, tuple[int, int]]:
        if len(self) < _SPARSE_LEVELS or self._entries is None:
            return self.coding
        from scipy.sparse import csr_array

        values = np.asarray(self.coding[self._entries], dtype=np.float64)
        return csr_array((values, self._entries), shape=(len(self), len(self.columns)))

    def to_columns(self, table: Floats) -> Floats:
        """A table with a line for each level, as one with a line for each column."""
        return np.asarray(self._compact.T @ table)

    def to_levels(self, table: Floats) -> Floats:
        """What each level gets of a table, such as coefficients, that has a line for each column."""
        return np.asarray(self._compact @ table)

    def scaled(self, rows: slice, vector: Floats) -> Floats:
        """A vector for these rows, times the values."""
        for values in self.values:
            vector = vector * values[rows]
        return vector

    def times(self, rows: slice, coefficients: Floats) -> Floats:
        """This factor's part of X[rows] b."""
        return self.scaled(rows, self.to_levels(coefficients[self.columns]).take(self.codes[rows]))


def sums_by(codes: Ints, values: Floats, count: int) -> Floats:
    """The sum of the values for each of `count` codes."""
    return np.asarray(np.bincount(codes, values, count), dtype=float)


def crossed(first: Factor, second: Factor) -> Factor:
    """The columns of two small factors, as those of one factor whose levels are their pairs."""
    codes = first.codes.astype(np.int16) * len(second) + second.codes
    parts = np.repeat(first.coding, len(second), axis=0), np.tile(second.coding, (len(first), 1))
    return Factor(np.concatenate([first.columns, second.columns]), (), codes, np.hstack(parts))


def pair_to_columns(first: Factor, second: Factor, table: Floats) -> Floats:
    """A table of one factor's levels against another's, as one of their columns. A vector is its diagonal."""
    square = np.diag(table) if table.ndim == 1 else table
    return first.to_columns(second.to_columns(square.T).T)
