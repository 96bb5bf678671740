"""Upper triangular factors: making them, solving with them, and finding their dependent columns."""

from __future__ import annotations

from functools import lru_cache

import numpy as np
from scipy.linalg import lapack

from glmr.arrays import Floats, Ints, Mask

_TALL_CELLS = 20_000  # from here the recursive QR is several times faster
_PANEL = 32  # LAPACK's usual block size
_FEW_CELLS = 2000  # up to here one slow ufunc beats several fast ones
_TINY = 1e-300  # keeps a column of zeros from dividing by zero
_CENTRING_ERROR = 1e-13  # of a column of zeros, centring leaves rounding errors up to this share


def triangle_of(matrix: Floats) -> Floats:
    """The square R of a QR decomposition. `matrix` is overwritten."""
    n_rows, size = matrix.shape
    if n_rows * size < _TALL_CELLS or n_rows < size:
        packed = lapack.dgeqrf(matrix, overwrite_a=True)[0][:size] if matrix.size else matrix[:size]
    else:
        packed = lapack.dgeqrt(min(size, _PANEL), matrix, overwrite_a=True)[0][:size]
    if n_rows < size:
        packed = np.vstack([packed, np.zeros((size - n_rows, size))])
    return np.where(_upper_part(size), packed, 0.0)


@lru_cache(maxsize=4)
def _upper_part(size: int) -> Mask:
    return np.triu(np.ones((size, size), dtype=bool))


def stacked(*parts: Floats) -> Floats:
    """The triangle of all the parts' rows."""
    return triangle_of(np.asfortranarray(np.vstack(parts)))


def back_solve(triangle: Floats, right: Floats, transposed: bool = False) -> Floats:
    """R⁻¹ times `right`, or R⁻ᵀ; NaN if R is singular."""
    if not right.size:
        return right.copy()
    solution, singular = lapack.dtrtrs(triangle, right, trans=int(transposed))
    return np.full(right.shape, np.nan) if singular else solution


def invert_triangle(triangle: Floats) -> Floats:
    """R⁻¹, so that (X'WX)⁻¹ = R⁻¹ R⁻ᵀ."""
    if not len(triangle):
        return triangle
    inverse, singular = lapack.dtrtri(triangle)
    return np.full(triangle.shape, np.nan) if singular else inverse


def column_norms(matrix: Floats) -> Floats:
    """Safe where the squares would overflow or underflow."""
    if matrix.size < _FEW_CELLS:
        return np.asarray(np.hypot.reduce(matrix, axis=0, initial=0.0))
    largest = np.abs(matrix).max(axis=0) + _TINY
    return np.asarray(largest * np.linalg.norm(matrix / largest, axis=0))


def condition_number(triangle: Floats) -> float:
    """An estimate of the condition number of R'R, with its columns scaled alike."""
    if not len(triangle):
        return 1.0
    scaled = triangle / column_norms(triangle)
    reciprocal = lapack.dpocon(scaled, np.abs(scaled.T @ scaled).sum(axis=0).max())[0]
    return 1 / reciprocal if reciprocal > 0 else np.inf


def uncentred(triangle: Floats, centre: Floats | None) -> Floats:
    """The triangle of the original columns. Any beyond the length of `centre` were not centred."""
    if centre is None:
        return triangle
    original = triangle.copy()
    original[0, : len(centre)] += triangle[0, 0] * centre
    return original


def alias_limits(centred: Floats, original: Floats, tolerance: float) -> Floats:
    """For each column of X in the triangle of [X z], the unexplained length that it needs to be kept."""
    return tolerance * column_norms(original[:, :-1]) + _CENTRING_ERROR * column_norms(centred[:, :-1])


def independent(triangle: Floats, limits: Floats) -> tuple[Ints, Floats]:
    """The columns of which the earlier ones leave more than their limit, and the rows that make those a triangle.

    Householder reflections restore the triangle column by column, passing over the dependent ones.
    """
    work, kept = triangle.copy(), list[int]()
    for column, limit in enumerate(limits):
        rank = len(kept)
        below = work[rank : column + 1, column]
        length = float(np.hypot.reduce(below, initial=0.0))
        if not length > limit:
            below[:] = 0
            continue
        if len(below) > 1:
            mirror = below / length
            mirror[0] += np.copysign(1.0, mirror[0])
            rest = work[rank : column + 1, column:]
            rest -= np.outer(mirror, mirror @ rest / abs(mirror[0]))
            below[1:] = 0
        kept.append(column)
    return np.array(kept, dtype=int), work[: len(kept)]
