"""The Cholesky factor of a cross-product, but only where it is sure to agree with QR.

Forming X'WX is several times faster than QR, but it squares the condition number, and it cannot tell a column
that is nearly dependent from one that is. So in any doubt there is no answer, and the caller turns to QR.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from glmr.arrays import Floats, Ints, Mask
from glmr.engine.linear.normal_equations import NormalEquations
from glmr.engine.linear.triangular import back_solve

# Cholesky loses about log10 of the cross-product's condition number in digits. Designs with wide
# factors may lose more, since their QR costs far more and a rare baseline level alone raises the number.
_CONDITION_LIMIT = 1e4
_WIDE_CONDITION_LIMIT = 1e7
_DOUBTFUL_PIVOT = 1e-5  # its square is near the rounding of a long sum, so the column may be dependent
_SUM_ROUNDING = 1e-12  # bounds the relative error of a weighted count, which is summed a slab at a time
_MIN_NORM = 1e-140  # below this the products of a column's entries begin to underflow


class _Cholesky(NamedTuple):
    """The factorisation of the columns that are clearly independent."""

    columns: Ints
    upper: Floats
    one_norm: float  # of their cross-product, for the condition number


def safe_cholesky(equations: NormalEquations) -> Floats | None:
    """The (p + 1, p + 1) triangular factor of [X z]' W [X z], or None if only QR can be trusted.

    It has a row of zeros for each dependent column, and for z. If a factor is absorbed, it is the factor of
    the other columns' residuals from that factor's columns.
    """
    cross, norms = _eliminate_levels(equations)
    if not np.isfinite(cross).all():
        return None
    empty = norms[:-1] == 0  # as the column of an empty cell is
    underflow = cross[:-1][empty].any() or (norms[:-1][~empty] < _MIN_NORM).any()
    if underflow:
        return None
    if empty.all():
        return np.zeros(cross.shape) if equations.levels else None

    # Scale the columns to unit norm, so that the pivots and the condition number are free of their units.
    divisor = np.where(norms > 0, norms, 1.0)
    scaled = cross / divisor / divisor[:, None]
    cholesky = _factorise(scaled[:-1, :-1], ~empty, equations.integer_columns)
    if cholesky is None:
        return None
    independent, upper, one_norm = cholesky
    limit = _CONDITION_LIMIT if equations.integer_columns is None else _WIDE_CONDITION_LIMIT
    if len(independent):
        reciprocal_condition = lapack.dpocon(upper, one_norm)[0]
        if reciprocal_condition * limit < 1:
            return None

    # Undo the scaling, and add the last column: Q'z = R⁻ᵀ X'Wz.
    R = np.zeros(cross.shape)
    if len(independent) == len(empty):
        R[:-1, :-1] = upper * norms[independent]
    else:
        R[np.ix_(independent, independent)] = upper * norms[independent]
    R[independent, -1] = back_solve(upper, scaled[independent, -1], transposed=True) * norms[-1]
    if len(independent) == len(empty) - empty.sum():
        return R

    # A column that was left out must prove to be a sum of whole multiples of earlier columns.
    dependent = np.setdiff1d(np.flatnonzero(~empty), independent)
    projections = back_solve(upper, scaled[np.ix_(independent, dependent)], transposed=True)
    slopes = back_solve(upper, projections) * norms[dependent] / norms[independent, None]
    is_earlier = independent[:, None] < dependent
    aliases = np.zeros((len(cross), len(dependent)))
    aliases[independent] = np.rint(slopes) * is_earlier
    if not _aliases_are_exact(aliases, dependent, cross, norms, equations):
        return None
    R[:, dependent] = R @ aliases
    return R


def _eliminate_levels(equations: NormalEquations) -> tuple[Floats, Floats]:
    """The cross-product of the residuals from any absorbed factor, and the norms that its errors are relative to."""
    cross = equations.matrix
    norms = np.sqrt(cross.diagonal())
    levels = equations.levels
    if levels:
        between = levels.weighted_means[:-1]
        cross = cross - between.T @ between
        if levels.intercept:  # its residual marks the last group, whose sums are known without subtracting
            cross[0] = levels.sums[-1]
            cross[:, 0] = levels.sums[-1]
            norms[0] = np.sqrt(levels.weights[-1])
    return cross, norms


def _factorise(scaled: Floats, non_empty: Mask, integer_columns: Mask | None) -> _Cholesky | None:
    """Factorise a scaled X'WX, leaving out each column whose pivot is doubtful.

    The result is None if such a column is not of whole numbers, since its dependence could not be proved.
    """
    if integer_columns is None:
        integer_columns = np.zeros(len(non_empty), dtype=bool)
    explained_by_levels = integer_columns & (scaled.diagonal() < _DOUBTFUL_PIVOT**2)
    columns = np.flatnonzero(non_empty & ~explained_by_levels)
    while len(columns):
        cross = scaled
        if len(columns) < len(scaled):
            cross = scaled[np.ix_(columns, columns)]
        upper, failed_at = lapack.dpotrf(cross)
        pivots = upper.diagonal()
        if failed_at:  # LAPACK counts from 1
            pivots = pivots[: failed_at - 1]
        first_doubtful = int(np.argmax(np.append(pivots, 0.0) < _DOUBTFUL_PIVOT))
        if first_doubtful == len(columns):
            one_norm = float(np.abs(cross).sum(axis=0).max())
            # Before the levels were eliminated the diagonal was all ones, so the norm was at least 1.
            return _Cholesky(columns, upper, max(one_norm, 1.0))
        if not integer_columns[columns[first_doubtful]]:
            return None
        columns = np.delete(columns, first_doubtful)
    return _Cholesky(columns, np.zeros((0, 0)), 1.0)


def _aliases_are_exact(
    aliases: Floats, dependent: Ints, cross: Floats, norms: Floats, equations: NormalEquations
) -> bool:
    """True if X @ `aliases` equals the `dependent` columns in every row, however small its weight.

    The difference in each row is a whole number, so the weighted sum of its squares is either 0 or at least
    half the least weight. Even a cross-product can tell those apart.
    """
    assert equations.integer_columns is not None
    differences = aliases.copy()  # (p + 1, n_dependent): [X z] times this should be zero
    differences[dependent, np.arange(len(dependent))] = -1
    if differences[:-1][~equations.integer_columns].any():
        return False
    sums_of_squares = np.abs(np.einsum("ij,ij->j", differences, cross @ differences))
    rounding = _SUM_ROUNDING * (norms @ np.abs(differences)) ** 2
    return bool((sums_of_squares + rounding < equations.min_weight / 2).all())
