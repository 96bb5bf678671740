"""Upper triangular factors R: making them, solving with them, and finding their dependent columns."""

from __future__ import annotations

from functools import lru_cache

import numpy as np
from scipy.linalg import lapack

from glmr.arrays import Floats, Ints, Mask

_RECURSIVE_QR_CELLS = 20_000  # from here the recursive QR is several times faster
_QR_BLOCK_SIZE = 32  # LAPACK's usual one
_FEW_CELLS = 2000  # up to here one slow ufunc beats several fast ones
_TINY = 1e-300  # keeps a column of zeros from dividing by zero
_CENTRING_ERROR = 1e-13  # of a column of zeros, centring leaves rounding errors up to this share


def qr_r_factor(matrix: Floats) -> Floats:
    """The (p, p) factor R of the QR decomposition of an (n, p) matrix, which is overwritten."""
    n_rows, n_columns = matrix.shape
    if not matrix.size:
        packed = matrix
    elif matrix.size < _RECURSIVE_QR_CELLS or n_rows < n_columns:
        packed = lapack.dgeqrf(matrix, overwrite_a=True)[0]
    else:
        packed = lapack.dgeqrt(min(n_columns, _QR_BLOCK_SIZE), matrix, overwrite_a=True)[0]
    packed = packed[:n_columns]
    if n_rows < n_columns:
        packed = np.vstack([packed, np.zeros((n_columns - n_rows, n_columns))])
    # LAPACK keeps its Householder vectors below the diagonal.
    return np.where(_upper_mask(n_columns), packed, 0.0)


@lru_cache(maxsize=4)
def _upper_mask(size: int) -> Mask:
    return np.triu(np.ones((size, size), dtype=bool))


def stacked_qr(*parts: Floats) -> Floats:
    """The factor R of the parts stacked one above another, so that R'R is the sum of their cross-products."""
    return qr_r_factor(np.asfortranarray(np.vstack(parts)))


def back_solve(R: Floats, right: Floats, transposed: bool = False) -> Floats:
    """R⁻¹ times `right`, or R⁻ᵀ times it if `transposed`. The result is all NaN if R is singular."""
    if not right.size:
        return right.copy()
    solution, singular = lapack.dtrtrs(R, right, trans=int(transposed))
    return np.full(right.shape, np.nan) if singular else solution


def invert_triangular(R: Floats) -> Floats:
    """R⁻¹, so that (X'WX)⁻¹ = R⁻¹ R⁻ᵀ. It is all NaN if R is singular."""
    if not len(R):
        return R
    inverse, singular = lapack.dtrtri(R)
    return np.full(R.shape, np.nan) if singular else inverse


def column_norms(matrix: Floats) -> Floats:
    """The Euclidean norm of each column, even where the squares would overflow or underflow."""
    if matrix.size < _FEW_CELLS:
        return np.asarray(np.hypot.reduce(matrix, axis=0, initial=0.0))
    largest = np.abs(matrix).max(axis=0) + _TINY
    return np.asarray(largest * np.linalg.norm(matrix / largest, axis=0))


def condition_number(R: Floats) -> float:
    """An estimate of the condition number of R'R, after the columns of R are scaled to unit norm."""
    if not len(R):
        return 1.0
    scaled = R / column_norms(R)
    one_norm = np.abs(scaled.T @ scaled).sum(axis=0).max()
    reciprocal = lapack.dpocon(scaled, one_norm)[0]
    return 1 / reciprocal if reciprocal > 0 else np.inf


def uncentred(R: Floats, centre: Floats | None) -> Floats:
    """The factor of X, given the factor R of X - centre. Columns beyond the length of `centre` were not centred.

    Centring subtracts multiples of the intercept, which is column 0, so only the first row of R differs.
    """
    if centre is None:
        return R
    original = R.copy()
    original[0, : len(centre)] += R[0, 0] * centre
    return original


def alias_limits(R_centred: Floats, R_original: Floats, tolerance: float) -> Floats:
    """The norm that each column of X must keep after regression on the earlier ones, or be aliased: shape (p,).

    The two factors are those of [X z], with and without centring.
    """
    return tolerance * column_norms(R_original[:, :-1]) + _CENTRING_ERROR * column_norms(R_centred[:, :-1])


def independent_columns(R: Floats, limits: Floats) -> tuple[Ints, Floats]:
    """The indices of the columns that are not aliased, and R reduced to one row for each of them.

    A column is aliased unless its residual from the earlier ones has a norm above its limit. The reduced R
    still has all the columns, and is triangular in those that are not aliased.
    """
    work = R.copy()
    non_aliased: list[int] = []
    for column, limit in enumerate(limits):
        rank = len(non_aliased)
        residual = work[rank : column + 1, column]  # a view
        norm = float(np.hypot.reduce(residual, initial=0.0))
        if not norm > limit:
            residual[:] = 0
            continue
        if len(residual) > 1:
            # Each column that was passed over left one entry below the diagonal. The Householder
            # reflection I - v v' / |v₀| moves them all into the diagonal entry.
            v = residual / norm
            v[0] += np.copysign(1.0, v[0])
            trailing = work[rank : column + 1, column:]
            trailing -= np.outer(v, v @ trailing / abs(v[0]))
            residual[1:] = 0
        non_aliased.append(column)
    return np.array(non_aliased, dtype=int), work[: len(non_aliased)]
