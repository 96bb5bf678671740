"""The random effects' design Z, and where each grouping factor stands in the effects and in θ.

A vector of effects runs by factor, then by column, then by level.
"""

from __future__ import annotations

from bisect import bisect_right
from collections.abc import Sequence
from functools import cached_property
from itertools import accumulate, pairwise
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from glmr.arrays import Floats, Ints

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_DENSE_SHARE = 0.04  # with this share of its entries filled, a dense product beats a sparse one
_SLAB_CELLS = 1_000_000  # of a dense product that is wanted only at a sparse matrix's entries


class Grouping(NamedTuple):
    """A grouping factor, with the columns of all its terms."""

    codes: Ints
    n_levels: int
    columns: Floats  # a line for each


class Layout:
    """Where each factor stands in a vector of effects, and its square of Λ in the flat vector θ."""

    def __init__(self, groupings: Sequence[Grouping]) -> None:
        self.widths = [len(grouping.columns) for grouping in groupings]
        ends = [0, *accumulate(len(grouping.columns) * grouping.n_levels for grouping in groupings)]
        self.spans, self.size = [slice(*pair) for pair in pairwise(ends)], ends[-1]
        self.corners = [0, *accumulate(width**2 for width in self.widths)]

    def squares(self, theta: Floats) -> list[Floats]:
        return [
            theta[at : at + k * k].reshape(k, k) for at, k in zip(self.corners, self.widths, strict=False)
        ]

    def parts(self, effects: Floats) -> list[Floats]:
        """For each factor, a line for each of its columns."""
        return [effects[span].reshape(k, -1) for span, k in zip(self.spans, self.widths, strict=True)]

    def scaled(self, theta: Floats, effects: Floats, transposed: bool = False) -> Floats:
        """Λ, or Λ', times a vector or matrix."""
        result = np.empty(effects.shape)
        for square, part, out in zip(
            self.squares(theta), self.parts(effects), self.parts(result), strict=True
        ):
            np.dot(square.T if transposed else square, part, out=out)
        return result

    def outer(self, left: Floats, right: Floats) -> Floats:
        """The gradient in θ of tr(left' Λ right)."""
        pairs = zip(self.parts(left), self.parts(right), strict=True)
        return np.concatenate([np.empty(0), *((one @ other.T).ravel() for one, other in pairs)])


class Structure:
    """Z, whose first factor is the one to eliminate. A cell is a level of that with an effect of another."""

    def __init__(self, groupings: Sequence[Grouping]) -> None:
        from scipy.sparse import csr_array

        self.groupings, self.first = groupings, groupings[0]
        self.layout, self.rest = Layout(groupings), Layout(groupings[1:])
        self.split = self.layout.spans[0].stop
        values = np.vstack([grouping.columns for grouping in groupings])
        places = np.array(
            [
                span.start + j * grouping.n_levels + grouping.codes
                for span, grouping in zip(self.layout.spans, groupings, strict=True)
                for j in range(len(grouping.columns))
            ]
        )
        count, n = places.shape
        self.z = csr_array(
            (values.T.ravel(), places.T.ravel(), np.arange(n + 1) * count), (n, self.layout.size)
        )
        self.z_transposed = self.z.T
        width = len(self.first.columns)
        self.other_values, self.other_places = values[width:], places[width:] - self.split
        stride = max(self.rest.size, 1)
        cells, found = np.unique((self.first.codes * stride + self.other_places).ravel(), return_inverse=True)
        self.cell_of_row = found.reshape(self.other_places.shape)
        self.cell_levels, self.cell_effects = np.divmod(cells, stride)
        self.is_dense = len(cells) >= _DENSE_SHARE * self.first.n_levels * self.rest.size
        self._cell_keys = cells

    def group_sizes_at(self, entry: int) -> Ints:
        """The rows in each level of the factor that this entry of θ belongs to."""
        return np.bincount(self.groupings[bisect_right(self.layout.corners, entry) - 1].codes)

    @cached_property
    def is_nested(self) -> bool:
        """Whether there is one other factor, of one column, and each level of the first meets just one of its own."""
        return self.rest.widths == [1] and bool(np.diff(self.cell_levels).all())

    def coupling(self, cells: Floats) -> Floats | csr_array[np.float64]:
        """The matrix of the first factor's effects by the others', from a line of cells for each column."""
        from scipy.sparse import csr_array

        shape, width = (self.split, self.rest.size), len(cells)
        if self.is_dense:
            matrix = np.zeros((width, self.first.n_levels * self.rest.size))
            for line, values in zip(matrix, cells, strict=True):
                line[self._cell_keys] = values
            return matrix.reshape(shape)
        return csr_array((cells.ravel(), *self._sparse_pattern), shape)

    @cached_property
    def _sparse_pattern(self) -> tuple[Ints, Ints]:
        width, counts = len(self.first.columns), np.bincount(self.cell_levels, minlength=self.first.n_levels)
        return np.tile(self.cell_effects, width), np.append(0, np.tile(counts, width).cumsum())

    def at_cells(self, coupling: Floats | csr_array[np.float64], right: Floats) -> Floats:
        """The cells of coupling @ right."""
        m, size = self.first.n_levels, self.rest.size
        result = np.empty((len(self.first.columns), len(self._cell_keys)))
        for low in range(0, m if size else 0, step := _SLAB_CELLS // max(size, 1)):
            high = min(low + step, m)
            own = slice(*np.searchsorted(self.cell_levels, [low, high]))
            for j, line in enumerate(result):
                line[own] = (coupling[j * m + low : j * m + high] @ right).take(
                    self._cell_keys[own] - low * size
                )
        return result
