"""A weighted least squares problem, reduced in one pass over its rows to a size that does not depend on them."""

from __future__ import annotations

from dataclasses import dataclass
from math import inf
from typing import NamedTuple

import numpy as np

from glmr.arrays import Floats, Ints, Mask
from glmr.engine.linear.triangular import stacked


class Levels(NamedTuple):
    """An absorbed factor's sums. There is a group for each of its columns, and a last for the rows in none."""

    columns: Ints
    weights: Floats  # Σ w
    sums: Floats  # Σ w [x z], of the other columns
    intercept: bool  # the first of those is the constant

    @property
    def means(self) -> Floats:
        return self.sums / np.where(self.weights > 0, self.weights, 1.0)[:, None]

    @property
    def rows(self) -> Floats:
        """Each group as one weighted row of the other columns and z."""
        return np.sqrt(self.weights)[:, None] * self.means

    def others(self, extra: int = 0) -> Ints:
        """Where the other columns stand in X; with an `extra` one, z follows them."""
        return np.delete(np.arange(len(self.columns) + self.sums.shape[1] - 1 + extra), self.columns)

    def merge(self, other: Levels) -> Levels:
        return self._replace(weights=self.weights + other.weights, sums=self.sums + other.sums)

    def between(self, other: Levels) -> Floats:
        """The rows that pooling two parts of each group adds to its spread (Chan, Golub and LeVeque 1983)."""
        both = (self.weights > 0) & (other.weights > 0)
        first, second = self.weights[both], other.weights[both]
        gaps = self.means[both] - other.means[both]
        return np.sqrt(first / (first + second) * second)[:, None] * gaps


@dataclass(frozen=True, eq=False)
class System:
    """[X z]' W [X z], or a triangle with that cross-product.

    With `levels`, the matrix leaves out their columns, and a triangle is of deviations from the groups' means.
    """

    matrix: Floats
    triangular: bool
    centre: Floats | None  # was subtracted from the columns of X
    levels: Levels | None = None
    whole: Mask | None = None  # where there are wide factors: the matrix's columns that hold whole numbers
    lightest: float = inf  # of a cross-product: the least positive weight

    def __add__(self, other: System) -> System:
        levels, parts = None, [self.matrix, other.matrix]
        if self.levels and other.levels:
            levels = self.levels.merge(other.levels)
            parts += [self.levels.between(other.levels)] if self.triangular else []
        elif self.levels or other.levels:  # a small chunk absorbs nothing
            return self.written_out() + other.written_out()
        matrix = stacked(*parts) if self.triangular else self.matrix + other.matrix
        whole = other.whole if self.whole is None else self.whole
        return System(matrix, self.triangular, self.centre, levels, whole, min(self.lightest, other.lightest))

    def written_out(self) -> System:
        """The same problem with no factor absorbed."""
        if (levels := self.levels) is None:
            return self
        own, others = levels.columns, levels.others(extra=1)
        matrix, whole = np.zeros((len(own) + len(others),) * 2), None
        if self.triangular:
            matrix[np.ix_(others, others)] = stacked(levels.rows[-1:], self.matrix)
            matrix[np.ix_(own, others)], matrix[own, own] = levels.rows[:-1], np.sqrt(levels.weights[:-1])
            return System(stacked(matrix), True, self.centre)
        matrix[np.ix_(others, others)], matrix[own, own] = self.matrix, levels.weights[:-1]
        matrix[np.ix_(own, others)], matrix[np.ix_(others, own)] = levels.sums[:-1], levels.sums[:-1].T
        if self.whole is not None:
            whole = np.insert(self.whole, own[0], np.ones(len(own), dtype=bool))
        return System(matrix, False, self.centre, None, whole, self.lightest)
