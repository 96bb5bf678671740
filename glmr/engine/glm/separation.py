"""Separation: directions in which the likelihood rises for ever.

A row whose response lies on an edge of the mean's range (a 0 count; all failures or all successes)
only gains when its η runs to that edge. The estimates are infinite exactly when some direction
moves such rows their own way and leaves every other row alone (Albert and Anderson 1984; Konis 2007).
Levels whose rows all lie on one edge show in the counts. Any other direction takes a linear programme.
"""

from __future__ import annotations

import operator
from collections.abc import Callable
from functools import partial

import numpy as np

from glmr.arrays import Floats, Mask
from glmr.engine.glm.linear_program import Constraints, Scaling, broken_rows, minimise, scaling_of
from glmr.engine.glm.passes import Problem
from glmr.engine.glm.verify import STILL_MOVING
from glmr.engine.linear.least_squares import Solved, System, build_system, solve_safely
from glmr.engine.linear.products import Slab, add_each
from glmr.engine.rows import Rows, Source
from glmr.families.family import Family

_CLEARLY_MOVED = 1e-7  # directions move η by about 1, and the programme's solution is good to 1e-9
_DEPENDENT = 1e-9  # the rows that are left have equal weights, so dependence among them shows clearly
_MOST_COUNTS = 5  # each round multiplies the direction, and its rounding errors; the programme finds any more
_VANISHED = 1e-4  # a mean below this share of the typical response may be on its way to 0


def escapes(family: Family) -> list[tuple[float, float]]:
    """Each edge that η reaches only at infinity, with the sign of that infinity."""
    with np.errstate(all="ignore"):
        ends = family.kernel.link.linkfun(np.array(family.edges, dtype=float))
    return [
        (edge, float(np.sign(end))) for edge, end in zip(family.edges, ends, strict=True) if np.isinf(end)
    ]


def _signs(family: Family, rows: Rows) -> Floats:
    """The way that each row would have η go for ever; 0 where it has a finite best η."""
    signs = np.zeros(len(rows.y))
    for edge, sign in escapes(family):
        signs[rows.y == edge] = sign
    return signs


def _separated(family: Family, direction: Floats, rows: Rows) -> Mask:
    return _signs(family, rows) * rows.design.times(direction) > _CLEARLY_MOVED


def _pull(family: Family, direction: Floats, rows: Rows) -> Floats:
    """Σ sign × x over the rows not yet separated; then Σ sign, and how many rows are separated."""
    separated = _separated(family, direction, rows)
    signs = _signs(family, rows) * ~separated
    return np.append(rows.design.transpose_times(signs), [signs.sum(), separated.sum()])


def _wrong_way(family: Family, scaling: Scaling, solution: Floats, rows: Rows) -> Constraints:
    signs, move = _signs(family, rows), rows.design.times(scaling.coefficients(solution))
    signs = np.where(signs == 0, -np.sign(move), signs)  # a row with a finite best η may move neither way
    excess = -signs * move
    chosen = broken_rows(excess, len(solution))
    matrix = -signs[chosen, None] * scaling.rows(rows.design.dense(chosen))
    return Constraints(matrix, np.zeros(len(chosen)), excess[chosen])


def _system(
    weights_and_response: Callable[[Rows], tuple[Floats, Floats]],
    centre: Floats | None,
    triangular: bool,
    rows: Rows,
) -> System:
    ones, response = weights_and_response(rows)

    def visit(slab: Slab) -> tuple[Floats, Floats, None]:
        return ones[slab.span], response[slab.span], None

    with np.errstate(all="ignore"):
        return build_system(rows.design, centre, triangular, visit)[0]


def _regress(
    source: Source, weights_and_response: Callable[[Rows], tuple[Floats, Floats]], centre: Floats | None
) -> Solved:
    """Least squares with weights of 0 and 1."""

    def build(triangular: bool) -> System:
        return source.reduce(partial(_system, weights_and_response, centre, triangular), System.__add__)

    return solve_safely(build, _DEPENDENT)


def _level_counts(family: Family, direction: Floats, rows: Rows) -> list[Floats]:
    """For each level of each wide factor: how many of its rows are not yet separated, and the sum of their signs."""
    factors = [factor for factor in rows.design.factors if not factor.values]
    if not factors:
        return []
    left = ~_separated(family, direction, rows)
    signs = _signs(family, rows) * left
    return [np.array([np.bincount(f.codes, values, len(f)) for values in (left, signs)]) for f in factors]


def _level_moves(ways: list[Floats], rows: Rows) -> tuple[Floats, Floats]:
    factors = [factor for factor in rows.design.factors if not factor.values]
    moves = np.sum([way.take(factor.codes) for way, factor in zip(ways, factors, strict=True)], axis=0)
    return np.ones(len(moves)), moves


def _misses(ways: list[Floats], direction: Floats, rows: Rows) -> bool:
    return not np.abs(rows.design.times(direction) - _level_moves(ways, rows)[1]).max() < _CLEARLY_MOVED


def _by_counts(source: Source, family: Family, centre: Floats | None) -> Floats:
    """A direction that moves the levels whose rows all go one way, and then those that this leaves so."""
    direction = np.zeros(source.n_columns)
    for _ in range(_MOST_COUNTS):
        counts = source.reduce(partial(_level_counts, family, direction), add_each)
        ways = [np.sign(signs) * (np.abs(signs) == left) for left, signs in counts]
        if not any(way.any() for way in ways):
            break
        solved, further = _regress(source, partial(_level_moves, ways), centre), np.zeros(len(direction))
        further[solved.kept] = solved.coefficients
        if source.reduce(partial(_misses, ways, further), operator.or_):  # the model cannot move them alone
            break
        direction = (len(ways) + 1) * direction + further  # so that the rows already separated stay so
    return direction


def _others_move(family: Family, direction: Floats, step: Floats, rows: Rows) -> bool:
    return not (np.abs(rows.design.times(step))[~_separated(family, direction, rows)] <= STILL_MOVING).all()


def _by_programme(source: Source, family: Family, scaling: Scaling, direction: Floats) -> Floats | None:
    """`direction`, extended until it moves every row that can be moved. None if there are no such rows."""
    size, known, n_separated = len(direction), dict[bytes, Floats](), -1.0
    for _ in range(size + 1):  # one solution need not move them all
        pull = source.reduce(partial(_pull, family, direction), operator.add)
        if pull[-1] <= n_separated:
            break
        n_separated, gains = pull[-1], (pull[:-2] - pull[-2] * scaling.centre) / scaling.spread
        if not np.isfinite(gains).all() or not gains.any():
            break
        find = partial(_wrong_way, family, scaling)
        solution = minimise(source, -gains / np.abs(gains).max(), [(-1, 1)] * size, find, known)
        if solution is None:
            break
        direction = direction + scaling.coefficients(solution)
    return direction if n_separated > 0 else None


def infinite_coefficients(
    source: Source, family: Family, centre: Floats | None, step: Floats | None = None
) -> Floats:
    """For each column of a design of full rank: ±inf if its coefficient has no finite estimate, else 0.

    `step` is the last whole step of scoring. If it moves only levels that the counts have settled, that is all.
    """
    none = np.zeros(source.n_columns)
    if not len(none) or not escapes(family):
        return none
    with np.errstate(all="ignore"):
        counted, scaling = _by_counts(source, family, centre), scaling_of(source, centre)
        direction: Floats | None = counted
        if (
            step is None
            or not counted.any()
            or source.reduce(partial(_others_move, family, counted, step), operator.or_)
        ):
            direction = _by_programme(source, family, scaling, counted)
        if direction is None:
            return none
        signs = direction
        if counted.any():  # a level that runs off with the baseline has no way of its own, so its rows decide
            pull = source.reduce(partial(_pull, family, none), operator.add)[:-2]
            signs = np.where(np.abs(direction) * scaling.spread > _CLEARLY_MOVED, direction, pull)
        return _undetermined(source, partial(_separated, family, direction), centre, scaling, signs)


def _remaining(lost: Callable[[Rows], Mask], rows: Rows) -> tuple[Floats, Floats]:
    kept = (~lost(rows)).astype(float)
    return kept, kept


def _undetermined(
    source: Source, lost: Callable[[Rows], Mask], centre: Floats | None, scaling: Scaling, signs: Floats
) -> Floats:
    """±inf for the coefficients that the other rows leave open once the `lost` ones have run to infinity."""
    solved = _regress(source, partial(_remaining, lost), centre)
    sizes, undetermined = np.hypot(scaling.centre, scaling.spread), np.ones(len(signs), dtype=bool)
    shares = np.abs(solved.aliases) * sizes[solved.kept, None] / np.delete(sizes, solved.kept)
    undetermined[solved.kept] = (shares > _DEPENDENT).any(axis=1)
    return np.where(undetermined, np.where(signs < 0, -np.inf, np.inf), 0.0)


def _vanished(family: Family, coefficients: Floats, floor: float, rows: Rows) -> Mask:
    return np.asarray(np.abs(family.kernel.link.linkinv(rows.eta(coefficients))) < floor)


def _loss_at_zero(family: Family, coefficients: Floats, floor: float, rows: Rows) -> Floats:
    """How many means have all but vanished, and what the sum of squares would lose if they were 0."""
    mu = family.kernel.link.linkinv(rows.eta(coefficients))
    small = np.abs(mu) < floor
    return np.array([small.sum(), (rows.prior_weights * mu * (2 * rows.y - mu))[small].sum()])


def vanishing_coefficients(problem: Problem, coefficients: Floats) -> Floats:
    """The counterpart for least squares with a link, such as log, that reaches a mean of 0 only at infinity.

    Responses of either sign can share such a mean, so no row decides alone and the fit itself is examined.
    """
    family, source, centre = problem.family, problem.source, problem.survey.centre
    if np.isfinite(family.kernel.link.linkfun(np.zeros(1))[0]):
        return np.zeros(len(coefficients))
    floor = _VANISHED * (problem.survey.size / problem.survey.weight or 1.0)
    count, loss = source.reduce(partial(_loss_at_zero, family, coefficients, floor), operator.add)
    if not count or loss > 0:
        return np.zeros(len(coefficients))
    lost = partial(_vanished, family, coefficients, floor)
    return _undetermined(source, lost, centre, scaling_of(source, centre), coefficients)
