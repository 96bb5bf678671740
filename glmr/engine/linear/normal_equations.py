"""A weighted least squares problem, reduced to a size that does not depend on the number of rows.

The reductions of two sets of rows can be added, so slabs, chunks and workers each make their own.
"""

from __future__ import annotations

from dataclasses import dataclass
from math import inf
from typing import NamedTuple

import numpy as np

from glmr.arrays import Floats, Ints, Mask
from glmr.engine.linear.triangular import stacked_qr


class LevelSums(NamedTuple):
    """The sums within the groups of an absorbed factor that has k columns, beside q other columns.

    There is a group for each of the factor's columns, and a last one for the rows in none, such as the baseline's.
    """

    columns: Ints  # (k,): where the factor's columns stand in X
    weights: Floats  # (k + 1,): Σ w
    sums: Floats  # (k + 1, q + 1): Σ w [x z], of the other columns and the response
    intercept: bool  # whether the first of the other columns is the constant

    @property
    def means(self) -> Floats:
        """The weighted means of [x z] in each group, of shape (k + 1, q + 1). A group without weight has zeros."""
        return self.sums / np.where(self.weights > 0, self.weights, 1.0)[:, None]

    @property
    def weighted_means(self) -> Floats:
        """√(Σ w) times the means. The cross-product of these rows is the between-group part of [X z]' W [X z]."""
        return np.sqrt(self.weights)[:, None] * self.means

    def other_columns(self) -> Ints:
        """Where the q other columns stand in X."""
        n_others = self.sums.shape[1] - 1
        return np.delete(np.arange(len(self.columns) + n_others), self.columns)

    def merge(self, other: LevelSums) -> LevelSums:
        return self._replace(weights=self.weights + other.weights, sums=self.sums + other.sums)

    def merge_correction(self, other: LevelSums) -> Floats:
        """Rows whose cross-product is what merging adds to the within-group sums of squares.

        Two parts of a group, with weights a and b and with means that differ by d, add ab / (a + b) d d'
        (Chan, Golub and LeVeque 1983).
        """
        in_both = (self.weights > 0) & (other.weights > 0)
        a = self.weights[in_both]
        b = other.weights[in_both]
        differences = self.means[in_both] - other.means[in_both]
        return np.sqrt(a / (a + b) * b)[:, None] * differences


@dataclass(frozen=True, eq=False)
class NormalEquations:
    """The cross-product [X z]' W [X z], or if `by_qr` its triangular factor, from the QR of √W [X z].

    The matrix has shape (p + 1, p + 1), with z last. If a factor is absorbed, the matrix leaves out its
    columns, and a triangular factor is that of the deviations from the groups' means.
    """

    matrix: Floats
    by_qr: bool
    centre: Floats | None  # (p,): was subtracted from the columns of X
    levels: LevelSums | None = None  # of the absorbed factor
    integer_columns: Mask | None = None  # if there are wide factors: the matrix's columns of whole numbers
    min_weight: float = inf  # the least positive weight; only a cross-product records it

    def __add__(self, other: NormalEquations) -> NormalEquations:
        """The equations of both sets of rows together."""
        parts = [self.matrix, other.matrix]
        levels = None
        if self.levels and other.levels:
            levels = self.levels.merge(other.levels)
            if self.by_qr:
                parts.append(self.levels.merge_correction(other.levels))
        elif self.levels or other.levels:  # a small chunk absorbs nothing
            return self.without_absorption() + other.without_absorption()
        if self.by_qr:
            matrix = stacked_qr(*parts)
        else:
            matrix = self.matrix + other.matrix
        integer_columns = self.integer_columns
        if integer_columns is None:
            integer_columns = other.integer_columns
        min_weight = min(self.min_weight, other.min_weight)
        return NormalEquations(matrix, self.by_qr, self.centre, levels, integer_columns, min_weight)

    def without_absorption(self) -> NormalEquations:
        """The same problem, with the absorbed factor's columns back in the matrix."""
        levels = self.levels
        if levels is None:
            return self
        absorbed = levels.columns
        size = len(absorbed) + len(self.matrix)
        others = np.append(levels.other_columns(), size - 1)  # with z
        matrix = np.zeros((size, size))
        if self.by_qr:
            matrix[np.ix_(others, others)] = stacked_qr(levels.weighted_means[-1:], self.matrix)
            matrix[np.ix_(absorbed, others)] = levels.weighted_means[:-1]
            matrix[absorbed, absorbed] = np.sqrt(levels.weights[:-1])
            return NormalEquations(stacked_qr(matrix), True, self.centre)
        matrix[np.ix_(others, others)] = self.matrix
        matrix[absorbed, absorbed] = levels.weights[:-1]
        matrix[np.ix_(absorbed, others)] = levels.sums[:-1]
        matrix[np.ix_(others, absorbed)] = levels.sums[:-1].T
        integer_columns = None
        if self.integer_columns is not None:
            integer_columns = np.insert(self.integer_columns, absorbed[0], np.ones(len(absorbed), dtype=bool))
        return NormalEquations(matrix, False, self.centre, None, integer_columns, self.min_weight)
