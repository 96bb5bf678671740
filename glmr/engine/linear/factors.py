"""Factors with many columns. They are never expanded: their sums are taken by level, and coded afterwards.

A factor's columns of X are G C, where G (n, n_levels) marks each row's level and C is the coding matrix.
So X'v = C' (G'v), and G'v is only the sum of v within each level.
"""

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
    """The k columns of X that are `coding[codes]`, times the product of any numeric `values`."""

    def __init__(self, columns: Ints, values: tuple[Floats, ...], codes: Ints, coding: Floats) -> None:
        self.columns = columns  # (k,): where they stand in X
        self.values = values  # each (n,): the numeric variables of an interaction
        self.codes = codes  # (n,): each row's level
        self.coding = coding  # (n_levels, k)
        self.n_levels = len(coding)

    def shares_levels(self, other: Factor) -> bool:
        """True if both have the very same codes, as the terms a and a:x do."""
        return self.codes is other.codes and self.n_levels == other.n_levels

    @cached_property
    def _nonzero(self) -> tuple[Ints, Ints] | None:
        """The levels and the columns at which the coding is not zero; None if it is dense, as for polynomials."""
        flat_indices = np.flatnonzero(self.coding != 0)
        if len(flat_indices) > max(self.n_levels, _SPARSE_SHARE * self.coding.size):
            return None
        return np.divmod(flat_indices, len(self.columns))

    @cached_property
    def indicated_levels(self) -> Ints | None:
        """The level that each column indicates, if they are adjacent indicators of different levels; else None."""
        adjacent = (np.diff(self.columns) == 1).all()
        if self.values or self._nonzero is None or not adjacent:
            return None
        levels, columns = self._nonzero
        order = np.argsort(columns)
        one_level_per_column = np.array_equal(columns[order], np.arange(len(self.columns)))
        one_column_per_level = np.diff(levels).all()
        if one_level_per_column and one_column_per_level and (self.coding[levels, columns] == 1).all():
            return levels[order]
        return None

    @cached_property
    def groups(self) -> Ints:
        """For each level, the index of its indicator column. The levels without one form a last group, k."""
        assert self.indicated_levels is not None
        groups = np.full(self.n_levels, len(self.columns))
        groups[self.indicated_levels] = np.arange(len(self.columns))
        return groups

    def to_groups(self, table: Floats) -> Floats:
        """A table with a row for each level, summed into one with a row for each of the k + 1 groups."""
        assert self.indicated_levels is not None
        last_group = table[self.groups == len(self.columns)].sum(axis=0, keepdims=True)
        return np.concatenate([table[self.indicated_levels], last_group])

    @cached_property
    def _fast_coding(self) -> Floats | csr_array[np.float64, tuple[int, int]]:
        """The coding matrix, dense or sparse, whichever multiplies faster."""
        if self.n_levels < _SPARSE_LEVELS or self._nonzero is None:
            return self.coding
        from scipy.sparse import csr_array

        entries = np.asarray(self.coding[self._nonzero], dtype=np.float64)
        return csr_array((entries, self._nonzero), shape=(self.n_levels, len(self.columns)))

    def to_columns(self, table: Floats) -> Floats:
        """C' times a table of sums with a row for each level. The result has a row for each column."""
        return np.asarray(self._fast_coding.T @ table)

    def to_levels(self, table: Floats) -> Floats:
        """C times a table, such as coefficients, with a row for each column. The result has a row for each level."""
        return np.asarray(self._fast_coding @ table)

    def times_values(self, rows: slice, vector: Floats) -> Floats:
        """A vector that has an entry for each of these rows, times the numeric variables."""
        for variable in self.values:
            vector = vector * variable[rows]
        return vector

    def times(self, rows: slice, coefficients: Floats) -> Floats:
        """This factor's part of X[rows] b, where b has a coefficient for every column of X."""
        level_effects = self.to_levels(coefficients[self.columns])
        return self.times_values(rows, level_effects.take(self.codes[rows]))


def sums_by(codes: Ints, values: Floats, n_codes: int) -> Floats:
    """The sum of the values for each code, of shape (n_codes,)."""
    return np.asarray(np.bincount(codes, values, n_codes), dtype=float)


def crossed(first: Factor, second: Factor) -> Factor:
    """The columns of two small factors, as those of one factor whose levels are the pairs of theirs."""
    columns = np.concatenate([first.columns, second.columns])
    codes = first.codes.astype(np.int16) * second.n_levels + second.codes
    first_coding = np.repeat(first.coding, second.n_levels, axis=0)
    second_coding = np.tile(second.coding, (first.n_levels, 1))
    return Factor(columns, (), codes, np.hstack([first_coding, second_coding]))


def pair_to_columns(first: Factor, second: Factor, table: Floats) -> Floats:
    """C₁' T C₂, for a two-way table T of the factors' levels. A vector stands for a diagonal table."""
    if table.ndim == 1:
        table = np.diag(table)
    return first.to_columns(second.to_columns(table.T).T)
