"""Where the iterations begin: the aliased columns, and coefficients that are sure to be valid."""

from __future__ import annotations

import operator
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from glmr.arrays import Floats
from glmr.engine.glm.linear_program import Constraints, Scaling, broken_rows, minimise, scaling_of
from glmr.engine.glm.passes import Point, Problem
from glmr.engine.glm.regression import Regression, regress
from glmr.engine.linear.least_squares import Solved, System, build_system, solve
from glmr.engine.linear.products import Slab
from glmr.engine.rows import Rows, select
from glmr.errors import GlmrError

_ALIASED = 1e-11  # as in the fit itself
_PRICES = (1e-3, 1e-8)  # of moving, against the margin gained: first small, then negligible
_LEAST_MARGIN = 1e-9  # below the linear programme's own tolerance a margin proves nothing


class NoValidFit(GlmrError):
    """No coefficients give every row a valid mean."""


class Beginning(NamedTuple):
    regression: Regression  # of the columns that are not aliased
    solved: Solved  # says which those are
    rejected: bool  # the start was invalid, and a safe one took its place


def begin(problem: Problem, start: Floats | None, alias_tolerance: float) -> Beginning:
    """The first regression, from `start` or from the family's starting means. It finds the aliased columns."""
    point = problem.linearise(start)
    first = regress(problem, point if point.valid else safe_start(problem), alias_tolerance)
    if start is not None and first.solved.aliases.shape[1]:  # a wild start can make the weights hide columns
        safe = regress(first.problem, safe_start(first.problem), alias_tolerance)
        first = first if len(safe.solved.kept) == len(first.solved.kept) else safe
    return Beginning(_without_aliases(first), first.solved, not point.valid)


def _without_aliases(first: Regression) -> Regression:
    problem, point, solved = first.problem, first.point, first.solved
    if len(solved.kept) == problem.source.n_columns:
        return first
    centre = problem.survey.centre
    facts = problem.survey._replace(centre=None if centre is None else centre[solved.kept])
    # Cholesky gets another chance, now that the dependent columns are gone.
    problem = replace(
        problem, source=select(problem.source, solved.kept), survey=facts, triangular=facts.small
    )
    if point.coefficients is not None:
        same_fit = point.coefficients[solved.kept] + solved.aliases @ np.delete(
            point.coefficients, solved.kept
        )
        point = replace(point, coefficients=same_fit)
    return Regression(problem, point, solved)


def safe_start(problem: Problem) -> Point:
    """The null model if it is valid; else the nearest point with every η well inside its range."""
    family, centre = problem.family, problem.survey.centre
    target = problem.typical_eta
    system = problem.source.reduce(
        partial(_constant_system, target, centre, problem.triangular), operator.add
    )
    solved = solve(system, _ALIASED) or solve(
        problem.source.reduce(partial(_constant_system, target, centre, True), operator.add), _ALIASED
    )
    assert solved
    flat = np.zeros(problem.source.n_columns)
    flat[solved.kept] = solved.coefficients
    if (point := problem.linearise(flat)).valid:
        return point
    if family.kernel.bounded and len(flat) and np.isfinite(flat).all():
        for inside in _points_inside(problem, flat, target):
            if (point := problem.linearise(inside)).valid:
                return point
    low, high = family.mean_range
    raise NoValidFit(
        f"No coefficients give every row a finite deviance and a mean between {low:g} and {high:g}, as the "
        f"{family.family} family with the {family.link} link needs. Add an intercept, check the offset, "
        "rescale any extreme values, or choose another link."
    )


def _constant_system(target: float, centre: Floats | None, triangular: bool, rows: Rows) -> System:
    def visit(slab: Slab) -> tuple[Floats, Floats, None]:
        weights = rows.prior_weights[slab.span]
        offset = np.zeros(len(weights)) if rows.offset is None else rows.offset[slab.span]
        return np.sqrt(weights), target - offset, None

    with np.errstate(all="ignore"):
        return build_system(rows.design, centre, triangular, visit)[0]


def _points_inside(problem: Problem, origin: Floats, target: float) -> list[Floats]:
    """Maximise the least margin, at a small and then a negligible price for moving from `origin`."""
    low, high = problem.family.kernel.eta_range
    room = min(target - low, high - target) / 2
    scaling, size = scaling_of(problem.source, problem.survey.centre), len(origin)
    find = partial(_too_close, origin, scaling, (low, high), room)
    points, known = [], dict[bytes, Floats]()
    for price in _PRICES:  # the variables: moves up, moves down and the margin, in units of `room`
        costs, bounds = np.append(np.full(2 * size, price), -1.0), [(0, None)] * 2 * size + [(None, 1)]
        solution = minimise(problem.source, costs, bounds, find, known)
        if solution is not None and solution[-1] > _LEAST_MARGIN:
            points.append(origin + room * scaling.coefficients(solution[:size] - solution[size:-1]))
    return points


def _too_close(
    origin: Floats,
    scaling: Scaling,
    eta_range: tuple[float, float],
    room: float,
    solution: Floats,
    rows: Rows,
) -> Constraints:
    size = len(origin)
    eta, move = rows.eta(origin), rows.design.times(scaling.coefficients(solution[:size] - solution[size:-1]))
    above, below = (eta - eta_range[0]) / room, (eta_range[1] - eta) / room
    sign = np.where(above + move < below - move, 1.0, -1.0)
    margin = np.where(sign > 0, above, below)
    excess = solution[-1] - margin - sign * move
    chosen = broken_rows(excess, len(solution))
    signed = sign[chosen, None] * scaling.rows(rows.design.dense(chosen))
    return Constraints(
        np.column_stack([-signed, signed, np.ones(len(chosen))]), margin[chosen], excess[chosen]
    )
