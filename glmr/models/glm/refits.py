"""A GLM on some of its columns, and Rao's score statistic against a larger model."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from math import inf, nan

import numpy as np

from glmr.arrays import Floats, Ints
from glmr.engine.glm.fitting import Solution, fit_source
from glmr.engine.glm.starts import NoValidFit
from glmr.engine.rows import Rows, Source, map_chunks, select
from glmr.errors import GlmrError
from glmr.families import Family, gaussian
from glmr.fit import Fit
from glmr.fit.glm_state import GlmState, last_working
from glmr.fit.records import Refit


def fit_to(state: GlmState, source: Source, start: Floats | None = None) -> Solution:
    """Return the solution of the same estimator on another design.

    As in R, the starting means count prior weights as trials.
    """
    return state.solve(map_chunks(source, _without_trials, source.n_columns), start)


def _without_trials(rows: Rows) -> Rows:
    return replace(rows, trials=None)


def solve_with(state: GlmState, columns: Ints, start: Floats | None = None) -> Solution:
    """Return the solution with only these columns of the design."""
    if len(columns) == state.solution.n_columns:
        return state.solution
    return fit_to(state, select(state.source, columns), start)


def refit(state: GlmState, columns: Ints, fixed: Floats | None, start: Floats | None) -> Refit:
    """Return the model with only these columns, and with X @ `fixed` in the offset."""
    full = state.solution
    is_linear = state.family.kernel.linear
    only_drops_columns = fixed is None and len(columns) < full.n_columns
    if (
        only_drops_columns
        and full.rank == full.n_columns
        and state.is_regular
        and (is_linear or state.is_large)
    ):
        # The quadratic approximation is exact for a linear model, and saves iterations in a large one.
        start, rise = _quadratic_approximation(full, columns)
        if is_linear:
            return Refit(len(columns), full.deviance + rise)
    try:
        if fixed is None:
            solution = solve_with(state, columns, start)
        else:
            solution = state.solve(select(state.source, columns, fixed), start)
    except NoValidFit:
        return Refit(int(np.isin(columns, full.non_aliased).sum()), inf)
    return Refit(solution.rank, solution.deviance, solution.beta, solution.converged)


def _quadratic_approximation(solution: Solution, columns: Ints) -> tuple[Floats, float]:
    """Return the estimates of `columns` with the others held at 0, and the rise in deviance, if that is quadratic.

    With V = (X'WX)⁻¹ and d for the dropped columns, they are β - V[:, d] V[d, d]⁻¹ β[d] and β[d]' V[d, d]⁻¹ β[d].
    """
    from scipy.linalg import solve_triangular

    cov_factor = solution.r_inverse
    beta = solution.coefficients
    dropped = np.setdiff1d(np.arange(len(beta)), columns)
    Q, R = np.linalg.qr(cov_factor[dropped].T)  # so V[d, d] = R'R
    standardized = solve_triangular(R, beta[dropped], trans="T", check_finite=False)
    restricted = beta - cov_factor @ (Q @ standardized)
    return restricted[columns], float(standardized @ standardized)


# Rao's statistic is the weighted sum of squares that the larger design explains of the smaller model's
# working residuals (Pregibon 1982).


def scored_refit(fit: Fit, smaller: Ints, larger: Ints) -> tuple[Refit, float]:
    """Return the model of the `smaller` columns, and Rao's statistic against the `larger` at a dispersion of 1."""
    state = fit.glm_state("The Rao test")
    try:
        solution = solve_with(state, smaller)
    except NoValidFit:
        return refit(state, smaller, None, None), nan
    to_working_rows = partial(_working_rows, state.family, smaller, solution)
    working = map_chunks(state.source, to_working_rows, state.source.n_columns)
    score = _explained_sum_of_squares(state, select(working, larger), fit.spec.terms.intercept)
    return Refit(solution.rank, solution.deviance, converged=solution.converged), score


def score_against(smaller: Fit, larger: Source) -> float:
    """Return Rao's statistic at a dispersion of 1, where the larger model has a design of its own on the same rows."""
    state = smaller.glm_state("The Rao test")
    rows = state.rows.weighted()
    if not isinstance(larger, Rows) or not np.allclose(larger.y, rows.y, rtol=1e-12, atol=0):
        raise GlmrError(
            'The Rao test needs both fits in memory, with their rows in the same order. Use test="LRT".'
        )
    working = _working_rows(state.family, np.arange(rows.n_columns), state.solution, rows)
    both_have_intercepts = smaller.spec.terms.intercept and larger.design.intercept
    return _explained_sum_of_squares(state, replace(working, design=larger.design), both_have_intercepts)


def _working_rows(family: Family, columns: Ints, solution: Solution, rows: Rows) -> Rows:
    """Return these rows, with the working residuals of a model on `columns` as the response, and its weights."""
    with np.errstate(all="ignore"):
        weights, residuals = last_working(family, solution, replace(rows, design=rows.design.select(columns)))
    return Rows(rows.design, residuals, weights * rows.prior_weights)


def _explained_sum_of_squares(state: GlmState, source: Source, beyond_intercept: bool) -> float:
    effects = fit_source(source, gaussian(), state.control, find_separation=False).effects
    assert effects is not None
    if beyond_intercept:
        effects = effects[1:]
    return float(effects @ effects)
