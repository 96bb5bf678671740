"""Weighted least squares, from a cross-product where that is safe and from QR otherwise."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from glmr.arrays import Floats
from glmr.engine.linear.absorbing import solve_around
from glmr.engine.linear.accumulate import build_system
from glmr.engine.linear.cholesky import safe_triangle
from glmr.engine.linear.design import Design
from glmr.engine.linear.normal_equations import System
from glmr.engine.linear.products import Slab
from glmr.engine.linear.solution import Information, Solved
from glmr.engine.linear.triangular import (
    alias_limits,
    back_solve,
    column_norms,
    condition_number,
    independent,
    invert_triangle,
    stacked,
    triangle_of,
    uncentred,
)
from glmr.quiet import quiet

# The other layers need only this module.
__all__ = [
    "Information",
    "Solved",
    "System",
    "build_system",
    "column_norms",
    "condition_number",
    "invert_triangle",
    "solve",
    "solve_safely",
    "triangle_of",
    "weighted_least_squares",
]

_ALIAS_TOLERANCE = 1e-11  # R's for glm


def solve(system: System, tolerance: float) -> Solved | None:
    """Solve, or return None if a cross-product leaves any doubt and QR is needed.

    Of dependent columns the later one is aliased: it is when the part of it that earlier columns
    do not explain is below `tolerance` times its own norm. A tolerance of 0 keeps every column.
    """
    levels = system.levels
    if system.triangular:
        triangle = stacked(levels.rows[-1:], system.matrix) if levels else system.matrix
    elif (safe := safe_triangle(system)) is not None and (tolerance or safe.diagonal()[:-1].all()):
        triangle = safe
    else:
        return None
    if levels:
        return solve_around(levels, triangle, system.centre, tolerance)
    return _solve_triangle(triangle, system.centre, tolerance)


def _solve_triangle(centred: Floats, centre: Floats | None, tolerance: float) -> Solved:
    size, original = len(centred) - 1, uncentred(centred, centre)
    if tolerance:
        limits = alias_limits(centred, original, tolerance)
        if not (np.abs(centred.diagonal()[:-1]) > limits).all():
            return _solve_aliased(centred, original[0], limits)
    upper, effects, no_aliases = original[:size, :size], original[:size, size], np.empty((size, 0))
    coefficients = back_solve(upper, effects)
    return Solved(
        np.arange(size), coefficients, no_aliases, Information(upper), effects, centred[:size, :size]
    )


def _solve_aliased(centred: Floats, first_row: Floats, limits: Floats) -> Solved:
    kept, rows = independent(centred, limits)
    centred_triangle = rows[:, kept]
    if 0 in kept:
        rows[0] = first_row
    upper, effects = rows[:, kept], rows[:, -1]
    aliases = back_solve(upper, np.delete(rows[:, :-1], kept, axis=1))
    return Solved(kept, back_solve(upper, effects), aliases, Information(upper), effects, centred_triangle)


def solve_safely(build: Callable[[bool], System], tolerance: float, triangular: bool = False) -> Solved:
    """Solve the system that `build(triangular)` makes, with a second pass if it turns out to need QR."""
    solved = solve(build(triangular), tolerance) or solve(build(True), tolerance)
    assert solved
    return solved


@quiet
def weighted_least_squares(
    design: Design, weights: Floats, response: Floats, tolerance: float = _ALIAS_TOLERANCE
) -> Solved:
    """Minimise Σ w (z - x'b)² for rows in memory. Weights may be zero."""

    def visit(slab: Slab) -> tuple[Floats, Floats, None]:
        return np.sqrt(weights[slab.span]), response[slab.span], None

    def build(triangular: bool) -> System:
        return build_system(design, design.centre, triangular, visit)[0]

    return solve_safely(build, tolerance, triangular=design.small)
