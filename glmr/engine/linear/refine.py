"""Iterative refinement of an ill-conditioned linear model: one more pass, in extended precision.

With R from the first solve, Q = X R⁻¹ is nearly orthonormal, so regressing the residuals on it corrects
both the coefficients and R. Forming Q and the residuals is where digits cancel. So each matrix in that product
is split into a short leading part, whose products are exact, and a small remainder (Ozaki, Ogita, Oishi
and Rump 2012). That gains about seven digits on any machine, at the cost of three matrix products.
"""

from __future__ import annotations

import operator
from functools import partial
from math import ceil, log2
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import lapack

from glmr.arrays import Floats
from glmr.engine.linear.least_squares import LeastSquaresFit
from glmr.engine.rows import Rows, Source


class Refined(NamedTuple):
    """A linear model's estimates after refinement."""

    coefficients: Floats  # (p,)
    R: Floats  # (p, p), with R'R = X'WX
    deviance: float


def refine(source: Source, coefficients: Floats, solved: LeastSquaresFit) -> Refined | None:
    """The refined estimates, or None if the numbers are too extreme for the method."""
    p = len(coefficients)
    R_inverse = solved.r_inverse
    # [Q r]' = transform @ [X y offset]', where r = y - X b - offset.
    transform = np.zeros((p + 1, p + 2))
    transform[:p, :p] = R_inverse.T
    transform[p, :p] = -coefficients
    transform[p, p:] = [1, -1]
    cross = source.reduce(partial(_transformed_cross_product, transform), operator.add)

    # Q'WQ = U'U is nearly the identity, so Cholesky loses nothing. Then X'WX = (UR)'(UR).
    U, failed = lapack.dpotrf(cross[:p, :p])
    if failed or not np.isfinite(cross).all():
        return None
    effects = lapack.dtrtrs(U, cross[:p, p], trans=1)[0]
    correction = R_inverse @ lapack.dtrtrs(U, effects)[0]
    deviance = float(cross[p, p] - effects @ effects)
    return Refined(coefficients + correction, U @ solved.r_factor, max(deviance, 0.0))


def _transformed_cross_product(transform: Floats, rows: Rows) -> Floats:
    """[Q r]' W [Q r] for these rows, of shape (p + 1, p + 1)."""
    total = np.zeros((len(transform), len(transform)))
    with np.errstate(all="ignore"):
        for span in rows.design.spans(expanded=True):
            variables = rows.design.transposed(span)  # becomes [X y]' or [X y offset]'
            variables[-1] = rows.y[span]
            if rows.offset is not None:
                variables = np.vstack([variables, rows.offset[span]])
            transformed = _accurate_product(transform[:, : len(variables)], variables)
            if rows.weights is not None:
                transformed *= np.sqrt(rows.weights[span])
            total += transformed @ transformed.T
    return total


def _accurate_product(left: Floats, right: Floats) -> Any:
    """left @ right, with about seven more correct digits where its terms cancel."""
    # With this many bits in each leading part, their products and the sums of those fit in a double.
    bits = (51 - ceil(log2(len(right)))) // 2
    # Scaling by powers of two is exact. It gives all the rows of `right` one scale.
    bounds = _row_bounds(right)
    left = left * bounds.T
    right = right / bounds
    left_high = _leading_part(left, _row_bounds(left), bits)
    right_high = _leading_part(right, 1.0, bits)
    remainder = left_high @ (right - right_high) + (left - left_high) @ right
    return left_high @ right_high + remainder


def _row_bounds(matrix: Floats) -> Any:
    """For each row, a power of two above the absolute values of its entries: shape (number of rows, 1)."""
    largest = np.maximum(matrix.max(axis=1), -matrix.min(axis=1))
    _, exponents = np.frexp(largest)
    return np.ldexp(1.0, exponents)[:, None]


def _leading_part(matrix: Floats, bound: Any, bits: int) -> Any:
    """The entries rounded to the first `bits` bits below `bound`. Adding a large number rounds off the rest."""
    shift = bound * 2.0 ** (53 - bits)
    return (matrix + shift) - shift
