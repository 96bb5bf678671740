"""Where the iterations begin: the aliased columns, and coefficients that are sure to be valid."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from glmr.arrays import Floats
from glmr.engine.glm.linear_program import (
    ActiveSet,
    Bound,
    Constraints,
    Scaling,
    scaling_of,
    solve_linear_program,
    violated_rows,
)
from glmr.engine.glm.passes import Point, Problem
from glmr.engine.glm.regression import Regression, regress
from glmr.engine.linear.least_squares import LeastSquaresFit, source_least_squares
from glmr.engine.rows import Rows, select
from glmr.errors import GlmrError

_PENALTIES = (1e-3, 1e-8)  # for moving, against the margin gained: first small, then negligible
_MIN_MARGIN = 1e-9  # below the linear program's own tolerance a margin proves nothing


class NoValidFit(GlmrError):
    """No coefficients give every row a valid mean."""


class Start(NamedTuple):
    """The first regression of a fit."""

    regression: Regression  # its problem has only the columns that are not aliased
    solved: LeastSquaresFit  # says which those are
    rejected: bool  # the start was invalid, and a safe one took its place


def first_regression(problem: Problem, start: Floats | None, alias_tolerance: float) -> Start:
    """The regression at the coefficients `start`, or at the family's starting means. It finds the aliased columns."""
    point = problem.linearise(start)
    rejected = not point.valid
    if rejected:
        point = safe_start(problem)
    first = regress(problem, point, alias_tolerance)
    if start is not None and len(first.solved.non_aliased) < problem.source.n_columns:
        # A wild start can make the weights so unequal that columns only seem aliased.
        safe = regress(first.problem, safe_start(first.problem), alias_tolerance)
        if len(safe.solved.non_aliased) != len(first.solved.non_aliased):
            first = safe
    return Start(_without_aliased_columns(first), first.solved, rejected)


def _without_aliased_columns(first: Regression) -> Regression:
    """The same regression, as one of the problem that has only the non-aliased columns."""
    problem = first.problem
    columns = first.solved.non_aliased
    if len(columns) == problem.source.n_columns:
        return first
    summary = problem.row_summary
    if summary.centre is not None:
        summary = summary._replace(centre=summary.centre[columns])
    # Cholesky is tried again, now that the dependent columns are gone.
    problem = Problem(select(problem.source, columns), problem.family, summary, by_qr=summary.small)
    point = first.point
    if point.coefficients is not None:  # the other columns take over the aliased ones' part of η
        of_aliased = np.delete(point.coefficients, columns)
        point = replace(point, coefficients=point.coefficients[columns] + first.solved.aliases @ of_aliased)
    return Regression(problem, point, first.solved)


def safe_start(problem: Problem) -> Point:
    """The point whose η is nearest to a typical constant, if it is valid; else the nearest well inside the range."""
    family = problem.family
    target = problem.typical_eta
    response = partial(_constant_eta_response, target)
    solved = source_least_squares(problem.source, response, problem.row_summary.centre, by_qr=problem.by_qr)
    coefficients = np.zeros(problem.source.n_columns)
    coefficients[solved.non_aliased] = solved.coefficients
    point = problem.linearise(coefficients)
    if point.valid:
        return point

    # An offset, or the lack of an intercept, has left some η outside its range.
    if family.kernel.bounded and len(coefficients) and np.isfinite(coefficients).all():
        for interior in _interior_points(problem, coefficients, target):
            point = problem.linearise(interior)
            if point.valid:
                return point
    low, high = family.mean_range
    raise NoValidFit(
        f"No coefficients give every row a finite deviance and a mean between {low:g} and {high:g}, as the "
        f"{family.family} family with the {family.link} link needs. Add an intercept, check the offset, "
        "rescale any extreme values, or choose another link."
    )


def _constant_eta_response(target: float, rows: Rows) -> tuple[Floats, Floats]:
    """The prior weights, and the response target - offset."""
    if rows.offset is None:
        return rows.prior_weights, np.broadcast_to(target, rows.y.shape)
    return rows.prior_weights, target - rows.offset


def _interior_points(problem: Problem, origin: Floats, target: float) -> list[Floats]:
    """Up to two sets of coefficients near `origin` that keep every η inside its range.

    Each solves a linear program: maximise margin - penalty × Σ |move|. Its 2p + 1 variables are the positive
    parts of the moves in the standardised coefficients, their negative parts, and the margin. Their unit is half
    the distance of the `target` η from the boundary, and a margin of 1 is enough.
    """
    low, high = problem.family.kernel.eta_range
    unit = min(target - low, high - target) / 2
    p = len(origin)
    scaling = scaling_of(problem.source, problem.row_summary.centre)
    find_violated = partial(_margin_constraints, origin, scaling, (low, high), unit)
    bounds: list[Bound] = [(0, None)] * (2 * p)
    bounds.append((None, 1))
    active = ActiveSet()
    points = []
    for penalty in _PENALTIES:
        costs = np.append(np.full(2 * p, penalty), -1.0)
        solution = solve_linear_program(problem.source, costs, bounds, find_violated, active)
        if solution is not None and solution[-1] > _MIN_MARGIN:
            points.append(origin + unit * _move_of(solution, scaling))
    return points


def _move_of(solution: Floats, scaling: Scaling) -> Floats:
    """The move in the original coefficients that a solution of that linear program stands for."""
    positive_parts, negative_parts = np.split(solution[:-1], 2)
    return scaling.original_coefficients(positive_parts - negative_parts)


def _margin_constraints(
    origin: Floats,
    scaling: Scaling,
    eta_range: tuple[float, float],
    unit: float,
    solution: Floats,
    rows: Rows,
) -> Constraints:
    """The constraints of the rows that `solution` leaves nearer to the boundary than the margin that it claims.

    Each is margin - sign × x'move <= the row's distance at `origin` from the end of the range that is now nearer.
    The sign is 1 for the lower end, and -1 for the upper.
    """
    low, high = eta_range
    eta = rows.eta(origin)
    eta_change = rows.design.times(_move_of(solution, scaling))
    above_low = (eta - low) / unit
    below_high = (high - eta) / unit
    signs = np.where(above_low + eta_change < below_high - eta_change, 1.0, -1.0)
    distances = np.where(signs > 0, above_low, below_high)
    violations = solution[-1] - distances - signs * eta_change
    chosen = violated_rows(violations, len(solution))
    signed_X = signs[chosen, None] * scaling.standardise(rows.design.dense(chosen))
    matrix = np.column_stack([-signed_X, signed_X, np.ones(len(chosen))])
    return Constraints(matrix, distances[chosen], violations[chosen])
