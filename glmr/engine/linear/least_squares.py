"""Weighted least squares: by Cholesky where that is safe, and by QR otherwise.

A pass over the rows (`accumulate`) reduces them to `NormalEquations`, as a cross-product or as its QR factor.
Either way `solve` arrives at the triangular factor of √W [X z],

    [ R  Q'z ]
    [ 0   *  ]

sets aside the aliased columns, and solves R b = Q'z by back substitution.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np

from glmr.arrays import Floats
from glmr.engine.linear.absorbing import solve_absorbed
from glmr.engine.linear.accumulate import build_equations
from glmr.engine.linear.cholesky import safe_cholesky
from glmr.engine.linear.design import Design
from glmr.engine.linear.normal_equations import NormalEquations
from glmr.engine.linear.products import Slab
from glmr.engine.linear.solution import Information, LeastSquaresFit
from glmr.engine.linear.triangular import (
    alias_limits,
    back_solve,
    column_norms,
    condition_number,
    independent_columns,
    invert_triangular,
    qr_r_factor,
    stacked_qr,
    uncentred,
)
from glmr.engine.rows import Rows, Source
from glmr.quiet import quiet

# Some of these are defined in the neighbouring files, and are offered here beside the solvers.
__all__ = [
    "ALIAS_TOLERANCE",
    "Information",
    "LeastSquaresFit",
    "NormalEquations",
    "build_equations",
    "column_norms",
    "condition_number",
    "invert_triangular",
    "qr_r_factor",
    "solve",
    "source_least_squares",
    "weighted_least_squares",
]

ALIAS_TOLERANCE = 1e-11  # as in R's glm

WeightsAndResponse = Callable[[Rows], tuple[Floats, Floats]]  # a chunk's w and z; it must pickle


@quiet
def weighted_least_squares(
    design: Design, weights: Floats, response: Floats, tolerance: float = ALIAS_TOLERANCE
) -> LeastSquaresFit:
    """Minimise Σ w (z - x'b)² for rows in memory. Weights may be zero, and `tolerance` is as for `solve`."""
    build = partial(_equations, design, weights, response, design.centre)
    return _solve_with_fallback(build, tolerance, by_qr=design.small)


def source_least_squares(
    source: Source,
    weights_and_response: WeightsAndResponse,
    centre: Floats | None,
    tolerance: float = ALIAS_TOLERANCE,
    by_qr: bool = False,
) -> LeastSquaresFit:
    """As `weighted_least_squares`, for rows that may come in chunks. Every chunk subtracts the same `centre`."""

    def build(by_qr: bool) -> NormalEquations:
        task = partial(_chunk_equations, weights_and_response, centre, by_qr)
        return source.reduce(task, NormalEquations.__add__)

    return _solve_with_fallback(build, tolerance, by_qr)


@quiet
def _chunk_equations(
    weights_and_response: WeightsAndResponse, centre: Floats | None, by_qr: bool, rows: Rows
) -> NormalEquations:
    weights, response = weights_and_response(rows)
    return _equations(rows.design, weights, response, centre, by_qr)


def _equations(
    design: Design, weights: Floats, response: Floats, centre: Floats | None, by_qr: bool
) -> NormalEquations:
    """The normal equations from one pass, for weights and a response that are known beforehand."""

    def visit(slab: Slab) -> tuple[Floats, Floats, None]:
        return np.sqrt(weights[slab.span]), response[slab.span], None

    equations, _ = build_equations(design, centre, by_qr, visit)
    return equations


def _solve_with_fallback(
    build: Callable[[bool], NormalEquations], tolerance: float, by_qr: bool
) -> LeastSquaresFit:
    """Solve the equations that `build(by_qr)` makes, with a second pass if they turn out to need QR."""
    solved = solve(build(by_qr), tolerance)
    if solved is None:
        solved = solve(build(True), tolerance)
    assert solved is not None
    return solved


def solve(equations: NormalEquations, tolerance: float) -> LeastSquaresFit | None:
    """The least squares solution, or None if a cross-product leaves any doubt and QR is needed.

    Of dependent columns the later one is aliased: it is when the part of it that earlier columns
    do not explain is below `tolerance` times its own norm. A tolerance of 0 keeps every column.
    """
    levels = equations.levels
    if equations.by_qr:
        R = equations.matrix
        if levels:  # the last group has no column of its own, so its mean is still to be explained
            R = stacked_qr(levels.weighted_means[-1:], R)
    else:
        cholesky = safe_cholesky(equations)
        if cholesky is None:
            return None
        if not tolerance and not cholesky.diagonal()[:-1].all():  # it dropped a column that must be kept
            return None
        R = cholesky
    if levels:
        return solve_absorbed(levels, R, equations.centre, tolerance)
    return _solve_factored(R, equations.centre, tolerance)


def _solve_factored(R_centred: Floats, centre: Floats | None, tolerance: float) -> LeastSquaresFit:
    """The solution, from the (p + 1, p + 1) factor of the centred columns and z."""
    p = len(R_centred) - 1
    R_original = uncentred(R_centred, centre)
    if tolerance:
        # A diagonal entry of R is the norm of its column's residual from the earlier columns.
        limits = alias_limits(R_centred, R_original, tolerance)
        if not (np.abs(R_centred.diagonal()[:-1]) > limits).all():
            return _solve_rank_deficient(R_centred, R_original, limits)
    R = R_original[:p, :p]
    effects = R_original[:p, p]
    no_aliases = np.empty((p, 0))
    return LeastSquaresFit(
        np.arange(p), back_solve(R, effects), no_aliases, Information(R), effects, R_centred[:p, :p]
    )


def _solve_rank_deficient(R_centred: Floats, R_original: Floats, limits: Floats) -> LeastSquaresFit:
    """The solution on the non-aliased columns, with each aliased column regressed on them."""
    non_aliased, reduced = independent_columns(R_centred, limits)  # reduced is (rank, p + 1)
    reduced_centred = reduced[:, non_aliased]
    if 0 in non_aliased:  # undo the centring, which changed only the intercept's row
        reduced[0] = R_original[0]
    R = reduced[:, non_aliased]
    effects = reduced[:, -1]
    aliases = back_solve(R, np.delete(reduced[:, :-1], non_aliased, axis=1))
    return LeastSquaresFit(
        non_aliased, back_solve(R, effects), aliases, Information(R), effects, reduced_centred
    )
