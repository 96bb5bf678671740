"""The random-effects model matrix Z, and products with the relative covariance factor Λ.

A grouping factor with k columns and m levels has km effects. A vector of all q effects runs by factor, then by
column, then by level. So the factor's block of Λ is T ⊗ I, for a (k, k) template T, and Λ is never formed.

Unlike lme4's, the vector θ holds every template whole, row by row. The entries that are not parameters stay at 0.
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
# How many entries of a dense product are held at once, when it is wanted only at a sparse matrix's entries.
_BATCH_ENTRIES = 1_000_000


class Grouping(NamedTuple):
    """A grouping factor, with the columns of all its terms."""

    codes: Ints  # (n,): each row's level
    n_levels: int
    columns: Floats  # (k, n)


class Layout:
    """Where each grouping factor stands in a vector of effects, and where its template stands in θ."""

    def __init__(self, groupings: Sequence[Grouping]) -> None:
        self.widths = [len(grouping.columns) for grouping in groupings]
        sizes = [len(grouping.columns) * grouping.n_levels for grouping in groupings]
        effect_bounds = [0, *accumulate(sizes)]
        self.spans = [slice(start, stop) for start, stop in pairwise(effect_bounds)]
        self.n_effects = effect_bounds[-1]
        self.theta_bounds = [0, *accumulate(width**2 for width in self.widths)]
        self.n_theta = self.theta_bounds[-1]

    def templates(self, theta: Floats) -> list[Floats]:
        """Each factor's template, with shape (k, k)."""
        starts = zip(self.theta_bounds, self.widths, strict=False)
        return [theta[start : start + k * k].reshape(k, k) for start, k in starts]

    def by_factor(self, effects: Floats) -> list[Floats]:
        """Each factor's part of `effects`, with shape (k, m); or (k, mr) if `effects` has shape (q, r)."""
        return [effects[span].reshape(k, -1) for span, k in zip(self.spans, self.widths, strict=True)]

    def lambda_times(self, theta: Floats, right: Floats) -> Floats:
        """Λ @ right, for `right` of shape (q,) or (q, r)."""
        return self._times(self.templates(theta), right)

    def lambda_t_times(self, theta: Floats, right: Floats) -> Floats:
        """Λ' @ right, for `right` of shape (q,) or (q, r)."""
        return self._times([template.T for template in self.templates(theta)], right)

    def _times(self, templates: Sequence[Floats], right: Floats) -> Floats:
        result = np.empty(right.shape)
        for template, part, out in zip(templates, self.by_factor(right), self.by_factor(result), strict=True):
            np.dot(template, part, out=out)
        return result

    def theta_gradient(self, left: Floats, right: Floats) -> Floats:
        """The gradient in θ of tr(left' Λ right), with shape (n_theta,). Both arguments are (q,) or (q, r)."""
        pairs = zip(self.by_factor(left), self.by_factor(right), strict=True)
        blocks = [(left_part @ right_part.T).ravel() for left_part, right_part in pairs]
        return np.concatenate([np.empty(0), *blocks])


class RandomDesign:
    """Z = [Z₁ Z₂], where Z₁ belongs to the first grouping factor and Z₂ to the rest.

    The first factor has the most effects: k columns and m levels. The rest have s columns and q₂ effects in all.
    A cell is a level of the first factor together with an effect of the rest, where some row has both.
    Only the cells can be non-zero in Z₁'WZ₂. They are sorted by level.
    """

    def __init__(self, groupings: Sequence[Grouping]) -> None:
        from scipy.sparse import csr_array

        self.groupings = groupings
        self.first = groupings[0]
        self.layout = Layout(groupings)
        self.rest = Layout(groupings[1:])
        self.n_first_effects = self.layout.spans[0].stop

        # Each row of Z has one entry for each column of each factor. These are its values and their indices.
        values = np.vstack([grouping.columns for grouping in groupings])  # (k + s, n)
        index_rows = []
        for span, grouping in zip(self.layout.spans, groupings, strict=True):
            for j in range(len(grouping.columns)):
                index_rows.append(span.start + j * grouping.n_levels + grouping.codes)
        indices = np.array(index_rows)
        n_per_row, n_rows = indices.shape
        row_starts = np.arange(n_rows + 1) * n_per_row
        self.Z = csr_array((values.T.ravel(), indices.T.ravel(), row_starts), (n_rows, self.layout.n_effects))
        self.Zt = self.Z.T

        k = len(self.first.columns)
        self.rest_values = values[k:]  # (s, n)
        self.rest_indices = indices[k:] - self.n_first_effects  # (s, n), among the columns of Z₂

        # A cell's key is its position in a flattened (m, q₂) matrix.
        stride = max(self.rest.n_effects, 1)
        keys = self.first.codes * stride + self.rest_indices
        self._cell_keys, cell_of_entry = np.unique(keys.ravel(), return_inverse=True)
        self.cell_of_row = cell_of_entry.reshape(keys.shape)  # (s, n)
        self.cell_levels, self.cell_effects = np.divmod(self._cell_keys, stride)
        self.n_cells = len(self._cell_keys)
        self.is_dense = self.n_cells >= _DENSE_SHARE * self.first.n_levels * self.rest.n_effects

    def group_sizes_at(self, theta_index: int) -> Ints:
        """The number of rows in each level of the factor that this entry of θ belongs to."""
        factor = bisect_right(self.layout.theta_bounds, theta_index) - 1
        return np.bincount(self.groupings[factor].codes)

    @cached_property
    def is_nested(self) -> bool:
        """True if the rest is one factor with one column, and the first factor is nested in it."""
        one_cell_for_each_level = bool(np.diff(self.cell_levels).all())
        return self.rest.widths == [1] and one_cell_for_each_level

    def matrix_of_cells(self, cells: Floats) -> Floats | csr_array[np.float64]:
        """The (km, q₂) matrix, shaped like Z₁'WZ₂, whose non-zero entries are `cells`, of shape (k, n_cells)."""
        from scipy.sparse import csr_array

        shape = (self.n_first_effects, self.rest.n_effects)
        if not self.is_dense:
            return csr_array((cells.ravel(), *self._sparse_pattern), shape)
        matrix = np.zeros((len(cells), self.first.n_levels * self.rest.n_effects))
        for flat_block, values in zip(matrix, cells, strict=True):
            flat_block[self._cell_keys] = values
        return matrix.reshape(shape)

    @cached_property
    def _sparse_pattern(self) -> tuple[Ints, Ints]:
        """The column indices and row starts of `matrix_of_cells`, in compressed sparse row form."""
        k = len(self.first.columns)
        cells_per_level = np.bincount(self.cell_levels, minlength=self.first.n_levels)
        row_starts = np.append(0, np.tile(cells_per_level, k).cumsum())
        return np.tile(self.cell_effects, k), row_starts

    def cells_of_product(self, left: Floats | csr_array[np.float64], right: Floats) -> Floats:
        """The cells of left @ right, with shape (k, n_cells). `left` is (km, q₂) and `right` is (q₂, q₂)."""
        m = self.first.n_levels
        n_rest = self.rest.n_effects
        result = np.empty((len(self.first.columns), self.n_cells))
        if not n_rest:
            return result
        levels_per_batch = _BATCH_ENTRIES // n_rest
        for low in range(0, m, levels_per_batch):
            high = min(low + levels_per_batch, m)
            batch = slice(*np.searchsorted(self.cell_levels, [low, high]))
            keys = self._cell_keys[batch] - low * n_rest
            for j in range(len(result)):
                product = left[j * m + low : j * m + high] @ right
                result[j, batch] = product.take(keys)
        return result
