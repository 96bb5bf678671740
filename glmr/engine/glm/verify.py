"""Decide whether Fisher scoring ended at the maximum, and get there by Newton's method if it did not."""

from __future__ import annotations

import operator
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from glmr.arrays import Floats
from glmr.engine.glm.barrier_newton import BarrierNewton, NewtonResult, typical_margin
from glmr.engine.glm.irls import DEFAULT_MAXIT, Control, Iteration, Run
from glmr.engine.glm.multistart import promising_starts
from glmr.engine.glm.regression import DEVIANCE_FLOOR, regress
from glmr.engine.glm.starts import safe_start
from glmr.engine.linear.products import squared_row_norms
from glmr.engine.rows import Rows
from glmr.families.kernel import Kernel

STILL_MOVING = 0.01  # under separation each step moves some η by more than this, whatever the link
_SLOW_ITERATIONS = 10  # scoring that takes longer gains so little a step that R's rule can stop it early
_FAST_ITERATIONS = 4  # scoring is this quick only where the log-likelihood is nearly quadratic
_NEAR_BOUNDARY = 1e-6  # of a typical η's distance from it; nearer, the weights can grow until no step moves
_INFLATED_DEVIANCE = 100  # this many times Pearson's statistic makes R's rule that much too lenient
# On hard test problems, scoring almost never ended at a lower local maximum where this share was below 0.5.
_MAX_NEGATIVE_CURVATURE = 0.2
_INWARD = 0.01  # a barrier cannot start on the boundary, so its start moves this far towards the safe point
_CLEAR_DECREASE = 100  # in epsilons of the deviance; a smaller one does not justify leaving R's digits
_DISTINCT_MAXIMA = 1e-4  # a share of the deviance that two fits at the same local maximum never differ by
_CANDIDATE_SLACK = 0.02  # a promising start is within this share of the deviance at its own local maximum


class Verified(NamedTuple):
    """The run to report, and what was found out about its maximum."""

    run: Run
    boundary: bool = False  # the maximum lies on the boundary of the valid means
    other_maximum_deviance: float | None = None  # at a lower local maximum that was left for this one


def verify(
    run: Run, regular: bool, control: Control, watch: Callable[[Iteration], None], multistart: bool
) -> Verified:
    """The run itself if it is beyond doubt, or as good as Newton's method finds; else that method's result.

    A `regular` run halved no step and replaced no start. Other local maxima are sought only with `multistart`.
    """
    problem = run.regression.problem
    kernel = problem.family.kernel
    stopped_by_user = (
        not run.converged and len(run.history) == control.maxit and control.maxit < DEFAULT_MAXIT
    )
    if kernel.linear or not problem.source.n_columns or stopped_by_user:
        return Verified(run)

    trusted = regular and run.converged
    in_doubt = not trusted or _may_have_stopped_early(run)
    multistart = multistart and problem.row_summary.small and not kernel.concave
    if not in_doubt and multistart and len(run.history) > _FAST_ITERATIONS:
        in_doubt = _negative_curvature(run) > _MAX_NEGATIVE_CURVATURE
    if not in_doubt:
        return Verified(run)

    results = _newton_results(run, trusted, multistart, control.epsilon)
    return _choose_best(run, trusted, results, control.epsilon, watch)


def _may_have_stopped_early(run: Run) -> bool:
    """True if a run that met R's rule was slow, or is stuck at a boundary, or may be on a plateau."""
    problem = run.regression.problem
    totals = run.end.totals
    if len(run.history) > _SLOW_ITERATIONS:
        return True
    if totals.deviance > _INFLATED_DEVIANCE * (totals.pearson + DEVIANCE_FLOOR):
        return True
    if problem.family.kernel.bounded:
        margin_change = abs(totals.margin - run.regression.point.totals.margin)
        margin_settled = margin_change < STILL_MOVING * totals.margin
        if not (margin_settled and totals.margin > _NEAR_BOUNDARY * typical_margin(problem)):
            return True
    return _eta_still_moving(run) and not problem.family.kernel.concave


def _eta_still_moving(run: Run) -> bool:
    """True if the last step moved some η noticeably. In a bounded range, the margin sets the scale."""
    totals = run.end.totals
    scale = totals.margin if run.regression.problem.family.kernel.bounded else 1.0
    return totals.max_eta_change > STILL_MOVING * scale


def _negative_curvature(run: Run) -> float:
    """The share of the information that is taken away by the rows whose observed weight is negative.

    It is trace((X'WX)⁻¹ X'NX), where N holds the sizes of the negative weights.
    """
    problem = run.regression.problem
    R_inverse = run.regression.solved.r_inverse
    assert run.end.coefficients is not None
    task = partial(_chunk_negative_curvature, problem.family.kernel, run.end.coefficients, R_inverse)
    return float(problem.source.reduce(task, operator.add))


def _chunk_negative_curvature(kernel: Kernel, coefficients: Floats, R_inverse: Floats, rows: Rows) -> float:
    with np.errstate(all="ignore"):
        negative = np.maximum(-kernel.observed_weight(rows.y, rows.eta(coefficients)), 0)
        if not negative.any():
            return 0.0
        return float((rows.prior_weights * negative) @ squared_row_norms(rows.design, R_inverse))


def _newton_results(run: Run, trusted: bool, multistart: bool, epsilon: float) -> list[NewtonResult]:
    """The results of Newton's method: first from where scoring ended, then from wherever else it may do better."""
    problem = run.regression.problem
    kernel = problem.family.kernel
    safe = regress(problem, safe_start(problem))
    newton = BarrierNewton(safe, epsilon)
    interior = safe.point.coefficients
    start = run.end.coefficients
    assert start is not None and interior is not None

    if kernel.bounded:
        start = start + _INWARD * (interior - start)
    results = [newton.minimise_from(start)]
    if not (results[0].converged and kernel.concave and trusted):
        results.append(newton.minimise_from(interior))
    if multistart:
        for deviance, candidate in promising_starts(safe):
            least_deviance = min(result.deviance for result in results)
            if deviance < least_deviance + _CANDIDATE_SLACK * abs(least_deviance):
                off_the_boundary = candidate + _NEAR_BOUNDARY * (interior - candidate)
                results.append(newton.minimise_from(off_the_boundary))
    return results


def _choose_best(
    run: Run, trusted: bool, results: list[NewtonResult], epsilon: float, watch: Callable[[Iteration], None]
) -> Verified:
    """The run of scoring or the best of Newton's results, of which the first started from the run's end."""
    problem = run.regression.problem
    relative_tolerance = _CLEAR_DECREASE * epsilon

    def rank(result: NewtonResult) -> float:
        """Of results that are as good as equal, one that converged is best."""
        if result.converged:
            return result.deviance - relative_tolerance * result.scale
        return result.deviance

    best = min(results, key=rank)
    decrease = run.end.deviance - best.deviance
    rounding = run.regression.rounding_error(run.end)
    tolerance = relative_tolerance * best.scale + rounding

    # Newton's method confirms scoring, so R's digits stay.
    if trusted and abs(decrease) < tolerance:
        return Verified(run, best.boundary)

    # Newton's method did worse, or its result cannot be used.
    end = problem.linearise(best.coefficients)
    if decrease < -tolerance or not end.valid:
        converged = run.converged and best.converged and decrease < tolerance
        boundary = best.boundary and abs(decrease) < _DISTINCT_MAXIMA * best.scale
        return Verified(run._replace(converged=converged), boundary)

    # Newton's result is taken. One more regression there gives the standard errors.
    regression = regress(problem, end)
    end = regression.with_comparison(regression.point)
    steps = best.steps
    if run.converged and abs(decrease) <= rounding:
        steps = ()  # or else rounding would decide the number of iterations
    improved = Run(regression, end, _joined_history(run.history, steps, watch), best.converged)
    nearest = results[0]
    maxima_differ = nearest.deviance - best.deviance > _DISTINCT_MAXIMA * nearest.scale
    if trusted and maxima_differ and not _eta_still_moving(run):
        return Verified(improved, best.boundary, run.end.deviance)
    return Verified(improved, best.boundary)


def _joined_history(
    scoring: tuple[Iteration, ...], newton: tuple[Iteration, ...], watch: Callable[[Iteration], None]
) -> tuple[Iteration, ...]:
    """The steps of scoring, then Newton's. That method may start afresh, so its steps count once it has caught up."""
    history = list(scoring)
    for step in newton:
        if not history or step.deviance < history[-1].deviance or step is newton[-1]:
            history.append(step)
            watch(step)
    return tuple(history)
