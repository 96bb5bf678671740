"""Separation: directions in which the likelihood rises for ever.

A row whose response lies on an edge of the mean's range (a 0 count; all failures or all successes) only gains
as its η goes to +∞ or -∞. Call that the row's sign s, which is 0 for any other row. The estimates are infinite
exactly when some direction d of the coefficients has

    s x'd >= 0 where s is not 0, and not always with equality;    x'd = 0 where s is 0

(Albert and Anderson 1984; Konis 2007). The rows with s x'd > 0 are *separated*. Levels whose rows all lie on one
edge show in the counts. Any other direction takes a linear program.
"""

from __future__ import annotations

import operator
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from glmr.arrays import Floats, Mask
from glmr.engine.glm.linear_program import (
    ActiveSet,
    Constraints,
    Scaling,
    scaling_of,
    solve_linear_program,
    violated_rows,
)
from glmr.engine.glm.passes import Problem
from glmr.engine.glm.verify import STILL_MOVING
from glmr.engine.linear.factors import Factor
from glmr.engine.linear.least_squares import source_least_squares
from glmr.engine.linear.products import add_each
from glmr.engine.rows import Rows, Source
from glmr.families.family import Family

_CLEARLY_MOVED = 1e-7  # directions move η by about 1, and the linear program's solution is good to 1e-9
_ALIAS_TOLERANCE = 1e-9  # the rows that are left have equal weights, so dependence among them shows clearly
# Each round multiplies the direction, and its rounding errors. The linear program finds whatever is left.
_MAX_COUNTING_ROUNDS = 5
_VANISHED = 1e-4  # a mean below this share of the typical response may be on its way to 0


def infinite_coefficients(
    source: Source, family: Family, centre: Floats | None, last_step: Floats | None = None
) -> Floats:
    """For each column of a design of full rank: ±inf if its coefficient has no finite estimate, else 0.

    `last_step` is the last whole step of scoring. If it moves only rows that the counts have shown to be
    separated, no linear program is needed.
    """
    zeros = np.zeros(source.n_columns)
    if not source.n_columns or not unreachable_edges(family):
        return zeros
    with np.errstate(all="ignore"):
        # Find a direction that separates every row that can be separated.
        direction = _direction_from_counts(source, family, centre)
        found_by_counts = direction.any()
        scaling = scaling_of(source, centre)
        counts_suffice = False
        if found_by_counts and last_step is not None:
            task = partial(_moves_other_rows, family, direction, last_step)
            counts_suffice = not source.reduce(task, operator.or_)
        if not counts_suffice:
            extended = _extend_by_linear_program(source, family, scaling, direction)
            if extended is None:
                return zeros
            direction = extended

        # A level that diverges along with the baseline has no sign in that direction, so its own rows decide.
        signs = direction
        if found_by_counts:
            sums = source.reduce(partial(_signed_sums, family, zeros), _SignedSums.merge)
            signs = np.where(np.abs(direction) * scaling.spread > _CLEARLY_MOVED, direction, sums.of_x)
        return _unidentified(source, partial(_separated, family, direction), centre, scaling, signs)


def unreachable_edges(family: Family) -> list[tuple[float, float]]:
    """A pair (edge, sign) for each edge of the mean's range that is reached only as η goes to sign × ∞."""
    with np.errstate(all="ignore"):
        etas = family.kernel.link.linkfun(np.array(family.edges, dtype=float))
    return [
        (edge, float(np.sign(eta))) for edge, eta in zip(family.edges, etas, strict=True) if np.isinf(eta)
    ]


def _row_signs(family: Family, rows: Rows) -> Floats:
    """Each row's s: the sign of the infinite η that would fit it best, or 0 where a finite η does."""
    signs = np.zeros(len(rows.y))
    for edge, sign in unreachable_edges(family):
        signs[rows.y == edge] = sign
    return signs


def _separated(family: Family, direction: Floats, rows: Rows) -> Mask:
    """Which rows this direction separates."""
    return _row_signs(family, rows) * rows.design.times(direction) > _CLEARLY_MOVED


def _moves_other_rows(family: Family, direction: Floats, step: Floats, rows: Rows) -> bool:
    """True if `step` still moves the η of some row that `direction` does not separate."""
    eta_changes = np.abs(rows.design.times(step))[~_separated(family, direction, rows)]
    return not (eta_changes <= STILL_MOVING).all()


# Separation of whole levels, which shows in their counts


def _direction_from_counts(source: Source, family: Family, centre: Floats | None) -> Floats:
    """A direction that separates each level of a wide factor whose rows all have one sign; zeros if there is none.

    Without the rows of those levels, further levels may have only one sign, so the counting is repeated.
    """
    direction = np.zeros(source.n_columns)
    for _ in range(_MAX_COUNTING_ROUNDS):
        counts = source.reduce(partial(_level_counts, family, direction), add_each)
        level_signs = [np.sign(sign_sums) * (np.abs(sign_sums) == n_rows) for n_rows, sign_sums in counts]
        if not any(signs.any() for signs in level_signs):
            break
        # Look for coefficients that move just these levels, each by its sign.
        response = partial(_level_sign_response, level_signs)
        solved = source_least_squares(source, response, centre, _ALIAS_TOLERANCE)
        addition = np.zeros(len(direction))
        addition[solved.non_aliased] = solved.coefficients
        if source.reduce(partial(_misses_level_signs, level_signs, addition), operator.or_):
            break
        # The addition moves a row by at most 1 for each factor, so the rows already separated stay so.
        direction = (len(level_signs) + 1) * direction + addition
    return direction


def _plain_factors(rows: Rows) -> list[Factor]:
    """The factors with many columns that are not multiplied by a numeric variable."""
    return [factor for factor in rows.design.factors if not factor.values]


def _level_counts(family: Family, direction: Floats, rows: Rows) -> list[Floats]:
    """For each factor, a (2, n_levels) table: the number of rows not yet separated, and the sum of their signs."""
    factors = _plain_factors(rows)
    if not factors:
        return []
    remaining = ~_separated(family, direction, rows)
    signs = _row_signs(family, rows) * remaining
    tables: list[Floats] = []
    for factor in factors:
        n_rows = np.bincount(factor.codes, remaining, factor.n_levels)
        sign_sums = np.bincount(factor.codes, signs, factor.n_levels)
        tables.append(np.array([n_rows, sign_sums]))
    return tables


def _level_sign_response(level_signs: list[Floats], rows: Rows) -> tuple[Floats, Floats]:
    """Weights of 1, and for each row the sum of its levels' signs."""
    factors = _plain_factors(rows)
    by_factor = [signs.take(factor.codes) for signs, factor in zip(level_signs, factors, strict=True)]
    return np.ones(len(rows.y)), np.sum(by_factor, axis=0)


def _misses_level_signs(level_signs: list[Floats], direction: Floats, rows: Rows) -> bool:
    """True if X d is not the sum of the levels' signs: the model cannot move those levels alone."""
    _, wanted = _level_sign_response(level_signs, rows)
    return not np.abs(rows.design.times(direction) - wanted).max() < _CLEARLY_MOVED


# Any other separation, by linear programming


class _SignedSums(NamedTuple):
    """Sums over the rows that are not yet separated, and the number of those that are."""

    of_x: Floats  # (p,): Σ s x
    of_signs: float  # Σ s
    n_separated: int

    def merge(self, other: _SignedSums) -> _SignedSums:
        return _SignedSums(
            self.of_x + other.of_x, self.of_signs + other.of_signs, self.n_separated + other.n_separated
        )


def _signed_sums(family: Family, direction: Floats, rows: Rows) -> _SignedSums:
    separated = _separated(family, direction, rows)
    signs = _row_signs(family, rows) * ~separated
    return _SignedSums(rows.design.transpose_times(signs), float(signs.sum()), int(separated.sum()))


def _extend_by_linear_program(
    source: Source, family: Family, scaling: Scaling, direction: Floats
) -> Floats | None:
    """`direction`, extended until it separates every row that can be separated. None if there are no such rows.

    Each program maximises Σ s x'd over the rows not yet separated, for standardised columns and |dⱼ| <= 1.
    """
    p = len(direction)
    find_violated = partial(_sign_constraints, family, scaling)
    active = ActiveSet()
    n_separated = -1
    for _ in range(p + 1):  # one solution need not separate them all
        sums = source.reduce(partial(_signed_sums, family, direction), _SignedSums.merge)
        if sums.n_separated <= n_separated:
            break
        n_separated = sums.n_separated
        objective = (sums.of_x - sums.of_signs * scaling.centre) / scaling.spread
        if not np.isfinite(objective).all() or not objective.any():
            break
        costs = -objective / np.abs(objective).max()
        solution = solve_linear_program(source, costs, [(-1, 1)] * p, find_violated, active)
        if solution is None:
            break
        direction = direction + scaling.original_coefficients(solution)
    return direction if n_separated > 0 else None


def _sign_constraints(family: Family, scaling: Scaling, solution: Floats, rows: Rows) -> Constraints:
    """The constraints -s x'd <= 0 of the rows that the direction `solution` moves the wrong way."""
    signs = _row_signs(family, rows)
    eta_change = rows.design.times(scaling.original_coefficients(solution))
    # A row with a finite best η may move neither way.
    signs = np.where(signs == 0, -np.sign(eta_change), signs)
    violations = -signs * eta_change
    chosen = violated_rows(violations, len(solution))
    matrix = -signs[chosen, None] * scaling.standardise(rows.design.dense(chosen))
    return Constraints(matrix, np.zeros(len(chosen)), violations[chosen])


# From the separated rows to the infinite coefficients


def _unidentified(
    source: Source, separated: Callable[[Rows], Mask], centre: Floats | None, scaling: Scaling, signs: Floats
) -> Floats:
    """±inf, by `signs`, for each coefficient that the rows which are not `separated` do not identify; else 0.

    Those are the coefficients of the columns that are aliased in these rows, and of the columns they depend on.
    """
    solved = source_least_squares(source, partial(_remaining_rows, separated), centre, _ALIAS_TOLERANCE)
    sizes = np.hypot(scaling.centre, scaling.spread)
    relative_aliases = (
        np.abs(solved.aliases) * sizes[solved.non_aliased, None] / np.delete(sizes, solved.non_aliased)
    )
    unidentified = np.ones(len(signs), dtype=bool)
    unidentified[solved.non_aliased] = (relative_aliases > _ALIAS_TOLERANCE).any(axis=1)
    return np.where(unidentified, np.where(signs < 0, -np.inf, np.inf), 0.0)


def _remaining_rows(separated: Callable[[Rows], Mask], rows: Rows) -> tuple[Floats, Floats]:
    """Weights that leave out the separated rows, and a response. Only the aliasing matters, so any will do."""
    weights = (~separated(rows)).astype(float)
    return weights, weights


# Means that vanish in nonlinear least squares


def vanishing_coefficients(problem: Problem, coefficients: Floats) -> Floats:
    """As `infinite_coefficients`, for least squares with a link, such as log, that reaches 0 only at infinity.

    Responses of either sign can share such a mean, so no row decides alone and the fit itself is examined.
    """
    family = problem.family
    source = problem.source
    summary = problem.row_summary
    if np.isfinite(family.kernel.link.linkfun(np.zeros(1))[0]):
        return np.zeros(len(coefficients))
    typical_response = summary.abs_response / summary.weight
    threshold = _VANISHED * (typical_response or 1.0)
    n_vanished, increase = source.reduce(
        partial(_increase_at_zero, family, coefficients, threshold), operator.add
    )
    if not n_vanished or increase > 0:  # the small means fit better than 0 would
        return np.zeros(len(coefficients))
    vanished = partial(_vanished, family, coefficients, threshold)
    return _unidentified(source, vanished, summary.centre, scaling_of(source, summary.centre), coefficients)


def _vanished(family: Family, coefficients: Floats, threshold: float, rows: Rows) -> Mask:
    """Which rows have means that have all but vanished."""
    return np.asarray(np.abs(family.kernel.link.linkinv(rows.eta(coefficients))) < threshold)


def _increase_at_zero(family: Family, coefficients: Floats, threshold: float, rows: Rows) -> Floats:
    """How many means have all but vanished, and by how much the residual sum of squares would rise if they were 0."""
    mu = family.kernel.link.linkinv(rows.eta(coefficients))
    vanished = np.abs(mu) < threshold
    increases = rows.prior_weights * mu * (2 * rows.y - mu)  # y² - (y - μ)²
    return np.array([vanished.sum(), increases[vanished].sum()])
