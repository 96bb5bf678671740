"""The factorisation LL' = A = Λ'Z'WZΛ + I, which every evaluation of a criterion needs (Bates et al. 2015).

Split Z and Λ between the first grouping factor and the rest, as `RandomDesign` does, and write Cᵢⱼ = Zᵢ'WZⱼ.

    A = [A₁₁ A₁₂]      L = [L₁₁  0 ]      L₁₁L₁₁' = A₁₁
        [A₂₁ A₂₂]          [L₂₁ L₂₂]      L₂₂L₂₂' = S = A₂₂ - A₂₁A₁₁⁻¹A₁₂, the Schur complement

A₁₁ is block diagonal, with a (k, k) block for each of the m levels. The blocks are inverted together, so L₁₁ and L₂₁
are never formed. S is factored as a dense (q₂, q₂) matrix; or it is diagonal, as for (1 | a/b), and kept as a vector.

The conditional covariance of b, over σ², is ΛA⁻¹Λ'. Its parts are built from two matrices:

    G = Λ₁A₁₁⁻¹Λ₁'    that of b₁ if b₂ were known, which is block diagonal
    H = Λ₂S⁻¹Λ₂'      that of b₂

Then b₁ has G + G C₁₂HC₂₁ G, and its covariance with b₂ is -G C₁₂H.

A batch of blocks has shape (k, k, m), with the levels last.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np
from scipy.linalg import lapack

from glmr.arrays import Floats, Ints
from glmr.models.mixed.numerics.random_design import RandomDesign


def _crossproducts_by_level(left: Floats, right: Floats, codes: Ints, n_levels: int) -> Floats:
    """For each level, left @ right' over the columns with that code, as a batch. Each block must be symmetric."""
    k = len(left)
    sums = np.empty((k, k, n_levels))
    for i in range(k):
        for j in range(i + 1):
            sums[i, j] = sums[j, i] = np.bincount(codes, left[i] * right[j], n_levels)
    return sums


def _blockwise_product(left: Floats, right: Floats) -> Floats:
    """The matrix product at each level, of shapes (k, k, m) and (k, r, m)."""
    product: Floats = np.einsum("ijm,jkm->ikm", left, right)
    return product


def _block_diagonal_times(blocks: Floats, right: Floats) -> Floats:
    """The block-diagonal matrix of a batch, times `right` of shape (km,) or (km, r)."""
    k, _, m = blocks.shape
    product: Floats = np.einsum("ijm,jmr->imr", blocks, right.reshape(k, m, -1))
    return product.reshape(right.shape)


def _invert_blocks(blocks: Floats) -> tuple[Floats, float]:
    """The inverses of a batch of positive definite blocks, by the sweep operator, and their total log determinant."""
    swept = blocks.copy()
    log_determinant = 0.0
    for j in range(len(swept)):
        pivot = swept[j, j].copy()
        log_determinant += float(np.log(pivot).sum())
        pivot_row = swept[j] / pivot
        swept -= swept[j][:, None] * pivot_row
        swept[j] = swept[:, j] = pivot_row
        swept[j, j] = -1 / pivot
    return -swept, log_determinant


class CrossProducts:
    """Z'WZ, in the parts C₁₁, C₁₂ and C₂₂. It does not depend on θ."""

    def __init__(self, design: RandomDesign, weights: Floats) -> None:
        self.design = design
        codes, n_levels, columns = design.first
        weighted = columns * weights  # (k, n)
        self.C11 = _crossproducts_by_level(weighted, columns, codes, n_levels)  # (k, k, m)

        cell_of_entry = design.cell_of_row.ravel()
        cells = [
            np.bincount(cell_of_entry, (z * design.rest_values).ravel(), design.n_cells) for z in weighted
        ]
        self.C12_cells: Floats = np.array(cells)  # (k, n_cells)
        self.C12 = design.matrix_of_cells(self.C12_cells)  # (km, q₂)
        self.C22 = _rest_crossproduct(design, weights)

    def times(self, right: Floats) -> Floats:
        """Z'WZ @ right, for `right` of shape (q,) or (q, r)."""
        first, rest = np.split(right, [self.design.n_first_effects])
        C22_rest = (self.C22 * rest.T).T if self.design.is_nested else self.C22 @ rest
        upper = _block_diagonal_times(self.C11, first) + self.C12 @ rest
        lower = self.C12.T @ first + C22_rest
        return np.concatenate([upper, lower])

    def cholesky(self, theta: Floats) -> CholeskyFactor:
        """The factorisation of A at this θ."""
        if self.design.is_nested:
            return _NestedCholeskyFactor(self, theta)
        return CholeskyFactor(self, theta)


def _rest_crossproduct(design: RandomDesign, weights: Floats) -> Floats:
    """C₂₂, with shape (q₂, q₂). For a nested design it is diagonal, and comes back with shape (q₂,)."""
    size = design.rest.n_effects
    if design.is_nested:
        return np.bincount(design.rest_indices[0], weights * design.rest_values[0] ** 2, size).astype(float)
    strips = [np.empty(0)]  # for each column of each factor, its levels' rows of C₂₂, flattened
    for grouping in design.groupings[1:]:
        flat_indices = (grouping.codes * size + design.rest_indices).ravel()
        for z in grouping.columns:
            products = (weights * z * design.rest_values).ravel()
            strips.append(
                np.bincount(flat_indices, products, grouping.n_levels * size).astype(float, copy=False)
            )
    return np.concatenate(strips).reshape(size, size)


class CholeskyFactor:
    """L, in a form that solves with A. `log_determinant` is log |A|; it is not finite unless A is positive definite."""

    def __init__(self, products: CrossProducts, theta: Floats) -> None:
        self._products = products
        self._design = products.design
        k = len(products.C11)
        self._template = self._design.layout.templates(theta)[0]  # (k, k): Λ₁ at one level
        self._rest_theta = theta[k**2 :]

        A11 = self._template.T @ np.tensordot(self._template.T, products.C11, 1) + np.eye(k)[:, :, None]
        self._A11_inverse, self.log_determinant = _invert_blocks(A11)
        self._lambda_A11_inverse = np.tensordot(self._template, self._A11_inverse, 1)
        self._G = self._template @ self._lambda_A11_inverse

        # With R = C₂₂ - C₂₁GC₁₂, the Schur complement is S = Λ₂'RΛ₂ + I. With one factor these are empty.
        self._R_lambda: Floats = products.C22
        self._L22t: Floats = products.C22
        if self._design.rest.n_effects:
            self._factor_schur_complement()

    def _factor_schur_complement(self) -> None:
        """Set RΛ₂ and L₂₂', and add log |S| to the log determinant."""
        products = self._products
        rest = self._design.rest
        explained = products.C12.T @ self._design.matrix_of_cells(self._G_times(products.C12_cells))
        if not isinstance(explained, np.ndarray):
            explained = explained.toarray()
        R = products.C22 - explained
        self._R_lambda = rest.lambda_t_times(self._rest_theta, R).T
        S = rest.lambda_t_times(self._rest_theta, self._R_lambda)
        S.flat[:: len(S) + 1] += 1
        self._L22t, failed = lapack.dpotrf(S.T, overwrite_a=True)
        if failed:
            self.log_determinant = np.nan
        else:
            self.log_determinant += 2 * float(np.log(self._L22t.diagonal()).sum())

    def _solve_schur_complement(self, right: Floats) -> Floats:
        return np.asarray(lapack.dpotrs(self._L22t, right)[0])

    def _G_times(self, cells: Floats) -> Floats:
        """The cells of GM, from those of a matrix M shaped like C₁₂. Both have shape (k, n_cells)."""
        G_at_cells = self._G.take(self._design.cell_levels, axis=2)
        return _blockwise_product(G_at_cells, cells[:, None])[:, 0]

    def solve(self, right: Floats) -> Floats:
        """A⁻¹ @ right, for `right` of shape (q,) or (q, r)."""
        if not right.size:
            return right
        rest = self._design.rest
        right1 = right[: self._design.n_first_effects]
        right2 = right[self._design.n_first_effects :]
        if not right2.size:
            return _block_diagonal_times(self._A11_inverse, right1)

        # Forward: x₂ = S⁻¹(right₂ - A₂₁A₁₁⁻¹right₁), where A₂₁ = Λ₂'C₂₁Λ₁.
        C12 = self._products.C12
        eliminated = C12.T @ _block_diagonal_times(self._lambda_A11_inverse, right1)
        x2 = self._solve_schur_complement(right2 - rest.lambda_t_times(self._rest_theta, eliminated))

        # Back: x₁ = A₁₁⁻¹(right₁ - A₁₂x₂).
        coupled = C12 @ rest.lambda_times(self._rest_theta, x2)
        A12_x2 = self._template.T @ coupled.reshape(len(self._template), -1)
        x1 = _block_diagonal_times(self._A11_inverse, right1 - A12_x2.reshape(right1.shape))
        return np.concatenate([x1, x2])

    @cached_property
    def _S_inverse(self) -> Floats:
        if not self._L22t.size:
            return self._L22t
        upper_triangle: Floats = lapack.dpotri(self._L22t)[0]
        return upper_triangle + np.triu(upper_triangle, 1).T

    @cached_property
    def _H(self) -> Floats:
        rest = self._design.rest
        lambda_S_inverse = rest.lambda_times(self._rest_theta, self._S_inverse)
        return rest.lambda_times(self._rest_theta, lambda_S_inverse.T)

    def _H_entries(self, rows: Ints, columns: Ints) -> Floats:
        return self._H.take(rows * self._design.rest.n_effects + columns)

    @cached_property
    def _C12_H_cells(self) -> Floats:
        return self._design.cells_of_product(self._products.C12, self._H)

    @cached_property
    def _C12_H_C21(self) -> Floats:
        """Its diagonal blocks, as a batch: what the uncertainty of b₂ adds to the variance of each level's score."""
        design = self._design
        cells = self._products.C12_cells
        return _crossproducts_by_level(self._C12_H_cells, cells, design.cell_levels, design.first.n_levels)

    @cached_property
    def _first_covariances(self) -> Floats:
        """The diagonal blocks of G + G C₁₂HC₂₁ G, as a batch."""
        return self._G + _blockwise_product(_blockwise_product(self._G, self._C12_H_C21), self._G)

    def determinant_gradient(self) -> Floats:
        """The gradient of log |A| in θ, at fixed weights, with shape (n_theta,).

        The derivative in Λ is 2Z'WZΛA⁻¹. That in a template is the sum of its diagonal blocks over the levels.
        """
        C11 = self._products.C11
        added = self._C12_H_C21
        left = C11 - added + _blockwise_product(_blockwise_product(C11, self._G), added)
        first = np.einsum("ijm,jkm->ik", left, self._lambda_A11_inverse)
        rest = self._design.rest.theta_gradient(self._R_lambda, self._S_inverse)
        return 2 * np.append(first, rest)

    def row_variances(self) -> Floats:
        """The diagonal of ZΛA⁻¹Λ'Z', with shape (n,): the variance of each row's Zb over σ², given y and β."""
        design = self._design
        codes, _, columns = design.first
        covariances = self._first_covariances.take(codes, axis=2)
        total: Floats = np.einsum("ijn,in,jn->n", covariances, columns, columns)

        # Each entry of Z₂ adds its covariance with the row's Z₂b₂, and twice that with its Z₁b₁.
        G_C12_H = self._G_times(self._C12_H_cells)
        for z, indices, cells in zip(
            design.rest_values, design.rest_indices, design.cell_of_row, strict=True
        ):
            with_rest = (self._H_entries(indices, design.rest_indices) * design.rest_values).sum(axis=0)
            with_first = -(G_C12_H.take(cells, axis=1) * columns).sum(axis=0)
            total += z * (with_rest + 2 * with_first)
        return total

    def level_covariances(self) -> list[Floats]:
        """For each factor, the blocks of ΛA⁻¹Λ' that belong to each level's own effects, as a batch."""
        rest = self._design.rest
        batches = [self._first_covariances]
        for part in rest.by_factor(np.arange(float(rest.n_effects))):
            indices = part.astype(int)  # (k, m) for this factor
            batches.append(self._H_entries(indices[:, None], indices))
        return batches


class _NestedCholeskyFactor(CholeskyFactor):
    """For a design that `is_nested`. R, S and H are diagonal, and each is kept with shape (q₂,)."""

    def _factor_schur_complement(self) -> None:
        cells = self._products.C12_cells
        explained_by_cell = (cells * self._G_times(cells)).sum(axis=0)
        explained = np.bincount(self._design.cell_effects, explained_by_cell, self._design.rest.n_effects)
        R = self._products.C22 - explained
        self._R_lambda = self._rest_theta * R
        self._S = 1 + self._rest_theta * self._R_lambda
        self.log_determinant += float(np.log(self._S).sum())

    def _solve_schur_complement(self, right: Floats) -> Floats:
        return (right.T / self._S).T

    @cached_property
    def _S_inverse(self) -> Floats:
        return 1 / self._S

    def _H_entries(self, rows: Ints, columns: Ints) -> Floats:
        return np.where(rows == columns, self._H[rows], 0.0)

    @cached_property
    def _C12_H_cells(self) -> Floats:
        return np.asarray(self._products.C12_cells * self._H[self._design.cell_effects])
