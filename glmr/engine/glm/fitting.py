"""Fit a family to a source of rows: run IRLS, check where it ended, and finish the job if need be.

The null deviance and the log-likelihood, which a fit computes only on request, are here too.
"""

from __future__ import annotations

import operator
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from math import isfinite, nan
from typing import NamedTuple

import numpy as np

from glmr.arrays import Floats, Ints
from glmr.engine.glm.irls import DEFAULT_MAXIT, Control, Iteration, Run, irls
from glmr.engine.glm.passes import Problem, RowSummary, summarise_rows
from glmr.engine.glm.regression import regress
from glmr.engine.glm.separation import infinite_coefficients, unreachable_edges, vanishing_coefficients
from glmr.engine.glm.starts import NoValidFit, Start, first_regression, safe_start
from glmr.engine.glm.verify import STILL_MOVING, Verified, verify
from glmr.engine.linear.design import Block, Design
from glmr.engine.linear.least_squares import Information, LeastSquaresFit, condition_number
from glmr.engine.linear.refine import refine
from glmr.engine.linear.threads import with_one_blas_thread
from glmr.engine.rows import Rows, Source, map_chunks
from glmr.families.family import Family

_DEFAULTS = Control()
_REFINE_CONDITION = 1e3  # of X'WX; below it the plain solve already has about thirteen digits


@dataclass(frozen=True, eq=False)
class Solution:
    """Where a fit ended. `coefficients` and `information` are those of the non-aliased columns."""

    n_columns: int  # p, with the aliased ones
    non_aliased: Ints  # (rank,): the indices of the non-aliased columns
    aliases: Floats  # (rank, p - rank): X[:, aliased] = X[:, non_aliased] @ aliases
    coefficients: Floats  # (rank,)
    information: Information  # X'WX, with the weights of the last regression
    weights_from: Floats | None  # the coefficients behind those weights; None for the starting means
    deviance: float
    pearson: float  # Σ w (z - η)², for the dispersion; may be NaN where the family fixes that
    row_summary: RowSummary
    history: tuple[Iteration, ...]
    converged: bool
    # The regression at the starting means. It is the whole fit of a linear model.
    first_solve: LeastSquaresFit | None = None
    boundary: bool = False  # the maximum lies on the boundary of the valid means
    infinite: Floats | None = None  # (rank,): under separation, ±inf for an infinite estimate and else 0
    start_rejected: bool = False  # the start was invalid, and a safe one took its place
    other_maximum_deviance: float | None = None  # at a lower local maximum that was left for this one

    @property
    def rank(self) -> int:
        return len(self.non_aliased)

    @property
    def df_residual(self) -> int:
        return self.row_summary.n_rows - self.rank

    @property
    def effects(self) -> Floats | None:
        """Q'z of the first regression, of shape (rank,); None if the fit began from given coefficients."""
        return None if self.first_solve is None else self.first_solve.effects

    @property
    def r_factor(self) -> Floats:
        """The upper triangular R with R'R = X'WX."""
        return self.information.r_factor

    @property
    def r_inverse(self) -> Floats:
        """R⁻¹, so that (X'WX)⁻¹ = R⁻¹ R⁻ᵀ."""
        return self.information.r_inverse

    @property
    def beta(self) -> Floats:
        """A coefficient for every column, with 0 for the aliased ones: shape (p,)."""
        return self.spread(self.coefficients, 0.0)

    def spread(self, values: Floats, fill: float = np.nan) -> Floats:
        """A vector of shape (p,), with `values` at the non-aliased columns and `fill` at the others."""
        result = np.full(self.n_columns, fill)
        result[self.non_aliased] = values
        return result


def _ignore(iteration: Iteration) -> None:
    pass


def fit_source(
    source: Source,
    family: Family,
    control: Control = _DEFAULTS,
    start: Floats | None = None,
    watch: Callable[[Iteration], None] = _ignore,
    find_separation: bool = True,
    row_summary: RowSummary | None = None,
) -> Solution:
    """The maximum likelihood fit, from the coefficients `start` or from the family's starting means.

    `watch` is called with each iteration. Refits that need only a deviance can skip `find_separation`.
    A caller that has summarised the rows already passes `row_summary`, which saves a pass.
    """
    if row_summary is None:
        row_summary = summarise_rows(source)
    problem = Problem(source, family, row_summary, by_qr=row_summary.small)
    return with_one_blas_thread(
        partial(_fit, problem, control, start, watch, find_separation), row_summary.threads_by_slab
    )


def _fit(
    problem: Problem,
    control: Control,
    start: Floats | None,
    watch: Callable[[Iteration], None],
    find_separation: bool,
) -> Solution:
    with np.errstate(all="ignore"):
        # 1. The first regression finds the aliased columns, which take no further part.
        first = first_regression(problem, start, control.alias_tolerance)

        # 2. Iterate until the deviance settles. The run is regular if no start was replaced and no step halved.
        run, regular = _fisher_scoring(first, control, watch)

        # 3. If η is still moving, some estimates may be infinite.
        infinite = None
        if find_separation and (not run.converged or run.end.totals.max_eta_change > STILL_MOVING):
            infinite = _check_separation(run, regular)

        # 4. Make sure of the maximum, by Newton's method if there is any doubt.
        if infinite is not None and regular and not problem.family.kernel.bounded:
            verified = Verified(run)  # there is no maximum to reach, so R's last iterate is kept
        else:
            verified = verify(run, regular, control, watch, multistart=start is None)

        # 5. Whatever gave scoring trouble may have hidden separation too.
        had_trouble = not regular or verified.run is not run
        run = verified.run
        if find_separation and infinite is None and had_trouble:
            infinite = _check_separation(run, regular=False)

        # 6. Least squares with a link such as log has its own infinite estimates, where means go to 0.
        converged = run.converged
        if find_separation:
            vanishing = _check_vanishing_means(run)
            if vanishing is not None:
                infinite = vanishing
                converged = False

        # 7. Take the estimates, and refine those of an ill-conditioned linear model.
        estimates = _final_estimates(run)
    if not isfinite(estimates.deviance):
        raise NoValidFit(
            "The deviance overflows: the data hold values too extreme to compute with. Rescale them."
        )
    return Solution(
        n_columns=problem.source.n_columns,
        non_aliased=first.solved.non_aliased,
        aliases=first.solved.aliases,
        coefficients=estimates.coefficients,
        information=estimates.information,
        weights_from=run.regression.point.coefficients,
        deviance=estimates.deviance,
        pearson=estimates.pearson,
        row_summary=problem.row_summary,
        history=run.history if problem.source.n_columns else (),
        converged=converged,
        first_solve=first.solved if start is None else None,
        boundary=verified.boundary,
        infinite=infinite,
        start_rejected=first.rejected,
        other_maximum_deviance=verified.other_maximum_deviance,
    )


def _fisher_scoring(first: Start, control: Control, watch: Callable[[Iteration], None]) -> tuple[Run, bool]:
    """The run of IRLS, and whether it was regular: no start replaced, no step halved, and no stall."""
    run = irls(first.regression, control, watch)
    start_replaced = first.rejected
    if run.end.coefficients is None:
        run = _restart_safely(run, control, watch)
        start_replaced = True
    stalled = not run.converged and len(run.history) < control.maxit
    halved = any(iteration.halvings for iteration in run.history)
    end = run.regression.with_comparison(run.end)
    return run._replace(end=end), not (start_replaced or stalled or halved)


def _restart_safely(failed: Run, control: Control, watch: Callable[[Iteration], None]) -> Run:
    """IRLS again after an invalid first step. The safe start stands in for that step, and counts as one."""
    problem = failed.regression.problem
    safe = safe_start(problem)
    assert safe.coefficients is not None
    first_iteration = Iteration(safe.deviance, safe.coefficients, halvings=0, origin=None)
    watch(first_iteration)
    if control.maxit > 1:
        run = irls(regress(problem, safe), control._replace(maxit=control.maxit - 1), watch)
    else:
        run = failed._replace(end=safe)
    return run._replace(history=(first_iteration, *run.history))


def _check_separation(run: Run, regular: bool) -> Floats | None:
    """±inf or 0 for each coefficient if the data are separated; else None."""
    problem = run.regression.problem
    if not unreachable_edges(problem.family):
        return None
    previous = run.regression.point.coefficients
    last_step = None
    if regular and previous is not None and run.end.coefficients is not None:
        last_step = run.end.coefficients - previous
    infinite = infinite_coefficients(problem.source, problem.family, problem.row_summary.centre, last_step)
    return infinite if infinite.any() else None


def _check_vanishing_means(run: Run) -> Floats | None:
    """±inf or 0 for each coefficient if some means of a nonlinear least squares fit tend to 0; else None."""
    problem = run.regression.problem
    kernel = problem.family.kernel
    coefficients = run.end.coefficients
    assert coefficients is not None
    if kernel.linear or not kernel.constant_variance or not len(coefficients):
        return None
    infinite = vanishing_coefficients(problem, coefficients)
    return infinite if infinite.any() else None


class _Estimates(NamedTuple):
    coefficients: Floats
    information: Information
    deviance: float
    pearson: float


def _final_estimates(run: Run) -> _Estimates:
    """The estimates at the end of the run. A linear model's are refined if they have lost digits."""
    problem = run.regression.problem
    solved = run.regression.solved
    coefficients = run.end.coefficients
    assert coefficients is not None
    estimates = _Estimates(coefficients, solved.information, run.end.deviance, run.end.totals.pearson)
    if not problem.family.kernel.linear:
        return estimates
    if _needs_refinement(problem, solved):
        refined = refine(problem.source, coefficients, solved)
        if refined is not None:
            information = Information(refined.R)
            estimates = _Estimates(refined.coefficients, information, refined.deviance, refined.deviance)
    if len(coefficients) == problem.row_summary.n_rows:  # saturated, so any residual is rounding
        estimates = estimates._replace(deviance=0.0, pearson=0.0)
    return estimates


def _needs_refinement(problem: Problem, solved: LeastSquaresFit) -> bool:
    """True for a linear model that is ill-conditioned; for a large one, only if centring did not cure that."""
    if problem.row_summary.wide:
        return False
    R = solved.r_factor if problem.row_summary.small else solved.R_centred
    return condition_number(R) > _REFINE_CONDITION


# The null deviance


def null_deviance(
    source: Source, family: Family, control: Control, intercept: bool, row_summary: RowSummary
) -> float:
    """The deviance with only the intercept, if there is one, and the offset. It is NaN if no such fit is valid."""
    if not (intercept and row_summary.has_offset):  # then there is nothing to iterate
        mean = row_summary.response / row_summary.weight if intercept else None
        return float(source.reduce(partial(_deviance_at, family, mean), operator.add))
    control = control._replace(maxit=max(control.maxit, DEFAULT_MAXIT))
    null_model = map_chunks(source, intercept_only, 1)
    with suppress(NoValidFit):
        return fit_source(null_model, family, control, find_separation=False).deviance
    if family.link == "log" and row_summary.response > 0:
        # A wide offset overflows the usual start. Here the means add up to the responses, so none can.
        start = np.log(row_summary.response) - source.reduce(_log_total_exposure, np.logaddexp)
        with suppress(NoValidFit):
            return fit_source(null_model, family, control, np.array([start]), find_separation=False).deviance
    return nan  # the offset can be too wide for any one intercept


def intercept_only(rows: Rows) -> Rows:
    """The null model on the same rows."""
    intercept = Block(columns=np.zeros(1, dtype=int))
    return replace(rows, design=Design([intercept], len(rows.y)), start_eta=None)


def _deviance_at(family: Family, mean: float | None, rows: Rows) -> float:
    """The deviance of one mean for all rows, or of the offset alone if `mean` is None."""
    with np.errstate(all="ignore"):
        if mean is None:
            eta = np.zeros(len(rows.y)) if rows.offset is None else rows.offset
            mu, _, _, deviances = family.kernel.working(rows.y, eta)
            if family.kernel.bounded and np.isinf(mu).any():  # an inverse link at 0: there is no such model
                return nan
        else:
            mu = np.broadcast_to(mean, rows.y.shape)
            deviances = family.kernel.unit_deviance(rows.y, mu)
        if family.edges and not np.isfinite(deviances).all():
            # A mean on an edge of its range, such as a probability of 0, allows only that very response.
            on_edge = np.isin(mu, family.edges)
            deviances = np.where(on_edge, np.where(rows.y == mu, 0.0, np.inf), deviances)
        if rows.weights is not None:
            deviances = rows.weights * deviances
        return float(deviances.sum())


def _log_total_exposure(rows: Rows) -> float:
    """log Σ w exp(offset)."""
    assert rows.offset is not None
    return float(np.logaddexp.reduce(rows.offset + np.log(rows.prior_weights)))


# The log-likelihood


def log_likelihood(source: Source, family: Family, solution: Solution) -> float:
    """The log-likelihood at the solution, with the dispersion that R's AIC uses. It is NaN for a quasi family."""
    if family.log_likelihood is None:
        return nan
    if family.dispersion:
        dispersion = family.dispersion
    elif family.kernel.constant_variance:
        dispersion = solution.deviance / solution.row_summary.n_rows
    else:
        dispersion = solution.deviance / solution.row_summary.weight
    task = partial(_chunk_log_likelihood, family, solution.beta, dispersion)
    return float(source.reduce(task, operator.add))


def _chunk_log_likelihood(family: Family, coefficients: Floats, dispersion: float, rows: Rows) -> float:
    assert family.log_likelihood
    with np.errstate(all="ignore"):
        # Means too extreme to compute with are rounded, and the deviance that this hides is charged below.
        mu, hidden_deviance = family.kernel.clipped_means(rows.y, rows.eta(coefficients))
        weights = rows.prior_weights
        if rows.trials is None:
            total = family.log_likelihood(rows.y, mu, weights, dispersion).sum()
        else:  # the prior weights count repeats of each group of trials
            total = (weights / rows.trials * family.log_likelihood(rows.y, mu, rows.trials, dispersion)).sum()
        if np.ndim(hidden_deviance):
            total -= (weights * hidden_deviance).sum() / (2 * dispersion)
        return float(total)
