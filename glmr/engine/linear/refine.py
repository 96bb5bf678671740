"""One more pass, in extended precision, for ill-conditioned linear models.

With R from the first solve, X R⁻¹ is nearly orthonormal, so regressing the residuals on it mends
both the coefficients and R. Forming X R⁻¹ and the residuals is where digits cancel. So each factor
is split into a short leading part, whose products are exact, and a small rest (Ozaki, Ogita, Oishi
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
from glmr.engine.linear.least_squares import Solved
from glmr.engine.rows import Rows, Source


class Refined(NamedTuple):
    coefficients: Floats
    triangle: Floats
    deviance: float


def _power_of_two_above(matrix: Floats) -> Any:
    """For each line, a power of two that its entries do not reach."""
    largest = np.maximum(matrix.max(axis=1), -matrix.min(axis=1))
    return np.ldexp(1.0, np.frexp(largest)[1])[:, None]


def _leading_part(matrix: Floats, bound: Any, bits: int) -> Any:
    shift = bound * 2.0 ** (53 - bits)
    return (matrix + shift) - shift


def _accurate_product(left: Floats, right: Floats) -> Any:
    bits = (51 - ceil(log2(len(right)))) // 2
    bound = _power_of_two_above(right)
    left, right = left * bound.T, right / bound  # exact, and gives the lines of `right` one scale
    left_high, right_high = (
        _leading_part(left, _power_of_two_above(left), bits),
        _leading_part(right, 1.0, bits),
    )
    return left_high @ right_high + (left_high @ (right - right_high) + (left - left_high) @ right)


def _rotated_cross_product(rotation: Floats, rows: Rows) -> Floats:
    """[Q r]' W [Q r], where `rotation` turns the lines of X, y and the offset into those of Q and r."""
    total = np.zeros((len(rotation),) * 2)
    with np.errstate(all="ignore"):
        for span in rows.design.spans(expanded=True):
            lines = rows.design.lines(span)
            lines[-1] = rows.y[span]
            if rows.offset is not None:
                lines = np.vstack([lines, rows.offset[span]])
            rotated = _accurate_product(rotation[:, : len(lines)], lines)
            if rows.weights is not None:
                rotated *= np.sqrt(rows.weights[span])
            total += rotated @ rotated.T
    return total


def refine(source: Source, coefficients: Floats, solved: Solved) -> Refined | None:
    """None if the numbers are too extreme for it."""
    size, inverse = len(coefficients), solved.inverse_triangle
    rotation = np.zeros((size + 1, size + 2))
    rotation[:size, :size], rotation[size] = inverse.T, [*-coefficients, 1, -1]
    cross = source.reduce(partial(_rotated_cross_product, rotation), operator.add)
    upper, failed = lapack.dpotrf(cross[:size, :size])
    if failed or not np.isfinite(cross).all():
        return None
    effects = lapack.dtrtrs(upper, cross[:size, size], trans=1)[0]
    step = inverse @ lapack.dtrtrs(upper, effects)[0]
    return Refined(
        coefficients + step, upper @ solved.triangle, max(float(cross[size, size] - effects @ effects), 0.0)
    )
