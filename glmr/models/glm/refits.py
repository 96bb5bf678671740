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


def _without_trials(rows: Rows) -> Rows:
    return replace(rows, trials=None)


def fit_to(state: GlmState, source: Source, start: Floats | None = None) -> Solution:
    """The same estimator on another design. As in R, the starting means count prior weights as trials."""
    return state.solve(map_chunks(source, _without_trials, source.n_columns), start)


def solve_with(state: GlmState, columns: Ints, start: Floats | None = None) -> Solution:
    if len(columns) == state.solution.n_columns:
        return state.solution
    return fit_to(state, select(state.source, columns), start)


def refit(state: GlmState, columns: Ints, fixed: Floats | None, start: Floats | None) -> Refit:
    """The model with only these columns, and with X @ `fixed` in the offset."""
    own, linear = state.solution, state.family.kernel.linear
    if (
        fixed is None
        and own.rank == own.n_columns > len(columns)
        and state.is_regular
        and (linear or state.is_large)
    ):
        start, rise = _restricted(own, columns)
        if linear:
            return Refit(len(columns), own.deviance + rise)
    try:
        if fixed is None:
            found = solve_with(state, columns, start)
        else:
            found = state.solve(select(state.source, columns, fixed), start)
    except NoValidFit:
        return Refit(int(np.isin(columns, own.non_aliased).sum()), inf)
    return Refit(found.rank, found.deviance, found.beta, found.converged)


def _restricted(solution: Solution, columns: Ints) -> tuple[Floats, float]:
    """The estimates with the other columns held at 0, and the rise in deviance, if that is quadratic."""
    from scipy.linalg import solve_triangular

    root, beta = solution.r_inverse, solution.coefficients
    dropped = np.setdiff1d(np.arange(len(beta)), columns)
    basis, triangle = np.linalg.qr(root[dropped].T)
    distance = solve_triangular(triangle, beta[dropped], trans="T", check_finite=False)
    return (beta - root @ (basis @ distance))[columns], float(distance @ distance)


def _working_rows(family: Family, columns: Ints, solution: Solution, rows: Rows) -> Rows:
    """These rows, with the working residuals of a model on `columns` as the response."""
    with np.errstate(all="ignore"):
        weights, residuals = last_working(family, solution, replace(rows, design=rows.design.select(columns)))
    return Rows(rows.design, residuals, weights * rows.prior_weights)


def _explained(state: GlmState, source: Source, intercept: bool) -> float:
    effects = fit_source(source, gaussian(), state.control, find_separation=False).effects
    assert effects is not None
    return float(effects[intercept:] @ effects[intercept:])


def scored_refit(fit: Fit, smaller: Ints, larger: Ints) -> tuple[Refit, float]:
    """The smaller model, and Rao's statistic at dispersion 1: what the larger explains of its working residuals."""
    state = fit.glm_state("The Rao test")
    try:
        found = solve_with(state, smaller)
    except NoValidFit:
        return refit(state, smaller, None, None), nan
    working = map_chunks(
        state.source, partial(_working_rows, state.family, smaller, found), state.source.n_columns
    )
    score = _explained(state, select(working, larger), fit.spec.terms.intercept)
    return Refit(found.rank, found.deviance, converged=found.converged), score


def score_against(smaller: Fit, larger: Source) -> float:
    """The same statistic, where the larger model has a design of its own on the same rows."""
    state = smaller.glm_state("The Rao test")
    own = state.rows.weighted()
    if not isinstance(larger, Rows) or not np.allclose(larger.y, own.y, rtol=1e-12, atol=0):
        raise GlmrError(
            'The Rao test needs both fits in memory, with their rows in the same order. Use test="LRT".'
        )
    working = _working_rows(state.family, np.arange(own.n_columns), state.solution, own)
    both_have_intercepts = smaller.spec.terms.intercept and larger.design.intercept
    return _explained(state, replace(working, design=larger.design), both_have_intercepts)
