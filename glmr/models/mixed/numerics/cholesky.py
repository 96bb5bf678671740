"""The random effects' linear system, A = Λ'Z'WZΛ + I (Bates et al. 2015).

The effects are b = Λu, with u standard normal. The largest grouping factor's part of A is a small
block for each level. Those are eliminated together, and what is left is factored as a dense matrix;
or it is diagonal, as for (1 | a/b), and then it and the matrices that follow from it are kept as vectors.
A batch of blocks has its levels last.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np
from scipy.linalg import lapack

from glmr.arrays import Floats, Ints
from glmr.models.mixed.numerics.random_design import Structure


def _sums_of_products(left: Floats, right: Floats, codes: Ints, count: int) -> Floats:
    """A batch of symmetric blocks: for each code, left right' over the places that have it."""
    sums = np.empty((len(left), len(left), count))
    for i in range(len(left)):
        for j in range(i + 1):
            sums[i, j] = sums[j, i] = np.bincount(codes, left[i] * right[j], count)
    return sums


def _times(blocks: Floats, right: Floats) -> Floats:
    """Each block times its own block, or its own part of some vectors of effects."""
    product: Floats = np.einsum("ijm,jkm->ikm", blocks, right)
    return product


def _applied(blocks: Floats, effects: Floats) -> Floats:
    width, _, count = blocks.shape
    product: Floats = np.einsum("ijm,jmr->imr", blocks, effects.reshape(width, count, -1))
    return product.reshape(effects.shape)


def _swept(blocks: Floats) -> tuple[Floats, float]:
    """The inverses of positive definite blocks, by the sweep operator, and their total log determinant."""
    work, total = blocks.copy(), 0.0
    for j in range(len(work)):
        pivot = work[j, j].copy()
        total += float(np.log(pivot).sum())
        line = work[j] / pivot
        work -= work[j][:, None] * line
        work[j] = work[:, j] = line
        work[j, j] = -1 / pivot
    return -work, total


class Products:
    """Z'WZ: the first factor's blocks, its coupling with the other factors, and theirs among themselves."""

    def __init__(self, structure: Structure, weights: Floats) -> None:
        self.structure, (codes, n_levels, columns) = structure, structure.first
        weighted, size = columns * weights, structure.rest.size
        self.blocks = _sums_of_products(weighted, columns, codes, n_levels)
        cells, count = structure.cell_of_row.ravel(), len(structure.cell_levels)
        self.cells: Floats = np.array(
            [np.bincount(cells, (z * structure.other_values).ravel(), count) for z in weighted]
        )
        self.coupling = structure.coupling(self.cells)
        if structure.is_nested:
            places, values = structure.other_places[0], structure.other_values[0]
            self.rest: Floats = np.bincount(places, weights * values**2, size).astype(float)
            return
        lines = [
            np.bincount(
                (other.codes * size + structure.other_places).ravel(),
                (weights * z * structure.other_values).ravel(),
                other.n_levels * size,
            )
            for other in structure.groupings[1:]
            for z in other.columns
        ]
        self.rest = np.concatenate([np.empty(0), *lines], dtype=np.float64).reshape(size, size)

    def times(self, effects: Floats) -> Floats:
        first, rest = np.split(effects, [self.structure.split])
        own = (self.rest * rest.T).T if self.structure.is_nested else self.rest @ rest
        return np.concatenate(
            [_applied(self.blocks, first) + self.coupling @ rest, self.coupling.T @ first + own]
        )

    def factored(self, theta: Floats) -> Factored:
        return (_Nested if self.structure.is_nested else Factored)(self, theta)


class Factored:
    """A, ready to solve with. `log_determinant` is not finite if A is not positive definite."""

    def __init__(self, products: Products, theta: Floats) -> None:
        self._products, self._structure = products, products.structure
        structure, width = products.structure, len(products.blocks)
        self._square, self._other_theta = structure.layout.squares(theta)[0], theta[width**2 :]
        blocks = self._square.T @ np.tensordot(self._square.T, products.blocks, 1)
        self._inverses, self.log_determinant = _swept(blocks + np.eye(width)[:, :, None])
        self._scaled_inverses = np.tensordot(self._square, self._inverses, 1)
        self._own_variances = self._square @ self._scaled_inverses  # if the other effects were known
        self._half_scaled: Floats = products.rest
        self._upper: Floats = products.rest
        if structure.rest.size:
            self._factor_the_rest()

    def _factor_the_rest(self) -> None:
        structure, products = self._structure, self._products
        explained = products.coupling.T @ structure.coupling(self._through_first(products.cells))
        left = products.rest - (explained if isinstance(explained, np.ndarray) else explained.toarray())
        self._half_scaled = structure.rest.scaled(self._other_theta, left, transposed=True).T
        schur = structure.rest.scaled(self._other_theta, self._half_scaled, transposed=True)
        schur.flat[:: len(schur) + 1] += 1
        self._upper, failed = lapack.dpotrf(schur.T, overwrite_a=True)
        self.log_determinant += np.nan if failed else 2 * float(np.log(self._upper.diagonal()).sum())

    def _solve_the_rest(self, right: Floats) -> Floats:
        return np.asarray(lapack.dpotrs(self._upper, right)[0])

    def _through_first(self, cells: Floats) -> Floats:
        return _times(self._own_variances.take(self._structure.cell_levels, axis=2), cells[:, None])[:, 0]

    def solve(self, right: Floats) -> Floats:
        """A⁻¹ times a vector or matrix."""
        structure, coupling = self._structure, self._products.coupling
        first, rest = right[: structure.split], right[structure.split :]
        if not rest.size:
            return _applied(self._inverses, first) if right.size else right
        passed = coupling.T @ _applied(self._scaled_inverses, first)
        rest = self._solve_the_rest(rest - structure.rest.scaled(self._other_theta, passed, True))
        returned = coupling @ structure.rest.scaled(self._other_theta, rest)
        first = first - (self._square.T @ returned.reshape(len(self._square), -1)).reshape(first.shape)
        return np.concatenate([_applied(self._inverses, first), rest])

    @cached_property
    def _rest_inverse(self) -> Floats:
        if not self._upper.size:
            return self._upper
        triangle: Floats = lapack.dpotri(self._upper)[0]
        return triangle + np.triu(triangle, 1).T

    @cached_property
    def _rest_variances(self) -> Floats:
        scaled, theta = self._structure.rest.scaled, self._other_theta
        return scaled(theta, scaled(theta, self._rest_inverse).T)

    def _rest_covariances(self, left: Ints, right: Ints) -> Floats:
        return self._rest_variances.take(left * self._structure.rest.size + right)

    @cached_property
    def _passed_cells(self) -> Floats:
        return self._structure.at_cells(self._products.coupling, self._rest_variances)

    @cached_property
    def _passed_blocks(self) -> Floats:
        """What the uncertainty of the other effects adds to the variance of each level's score."""
        levels, count = self._structure.cell_levels, self._structure.first.n_levels
        return _sums_of_products(self._passed_cells, self._products.cells, levels, count)

    @cached_property
    def _first_variances(self) -> Floats:
        own = self._own_variances
        return own + _times(_times(own, self._passed_blocks), own)

    def determinant_gradient(self) -> Floats:
        """Of log |A| in θ, at these weights."""
        blocks, passed = self._products.blocks, self._passed_blocks
        left = blocks - passed + _times(_times(blocks, self._own_variances), passed)
        first = np.einsum("ijm,jkm->ik", left, self._scaled_inverses)
        return 2 * np.append(first, self._structure.rest.outer(self._half_scaled, self._rest_inverse))

    def row_variances(self) -> Floats:
        """Of each row's Zb, given the data and the fixed effects: the diagonal of ZΛA⁻¹Λ'Z'."""
        structure, (codes, _, columns) = self._structure, self._structure.first
        total: Floats = np.einsum("ijn,in,jn->n", self._first_variances.take(codes, axis=2), columns, columns)
        crossed = self._through_first(self._passed_cells)
        values, places = structure.other_values, structure.other_places
        for z, place, cell in zip(values, places, structure.cell_of_row, strict=True):
            among = (self._rest_covariances(place, places) * values).sum(axis=0)
            total += z * (among - 2 * (crossed.take(cell, axis=1) * columns).sum(axis=0))
        return total

    def level_variances(self) -> list[Floats]:
        """For each factor, a batch of the same covariances for the effects of each level."""
        rest = self._structure.rest
        places = [part.astype(int) for part in rest.parts(np.arange(float(rest.size)))]
        return [self._first_variances, *(self._rest_covariances(own[:, None], own) for own in places)]


class _Nested(Factored):
    """For a structure that `is_nested`. Here `_upper` is the diagonal of what is left, unfactored."""

    def _factor_the_rest(self) -> None:
        products, rest = self._products, self._structure.rest
        each = (products.cells * self._through_first(products.cells)).sum(axis=0)
        left = products.rest - np.bincount(self._structure.cell_effects, each, rest.size)
        self._half_scaled = self._other_theta * left
        self._upper = 1 + self._other_theta * self._half_scaled
        self.log_determinant += float(np.log(self._upper).sum())

    def _solve_the_rest(self, right: Floats) -> Floats:
        return (right.T / self._upper).T

    @cached_property
    def _rest_inverse(self) -> Floats:
        return 1 / self._upper

    def _rest_covariances(self, left: Ints, right: Ints) -> Floats:
        return np.asarray(self._rest_variances[left] * (left == right))

    @cached_property
    def _passed_cells(self) -> Floats:
        return np.asarray(self._products.cells * self._rest_variances[self._structure.cell_effects])
