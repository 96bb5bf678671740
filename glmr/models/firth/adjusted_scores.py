"""Mean bias reduction (Firth 1993; Kosmidis and Firth 2009), for families of known dispersion.

Maximum likelihood solves the score equations X'W r = 0. Here X is the design, of shape (n, p), W is diagonal
with the working weights, and r = (y - μ) / μ' holds the working residuals; μ' and μ'' are derivatives in η.
Firth's estimates, whose bias has no term of order 1/n, solve the p adjusted score equations

    X'W (r + ξ) = 0,   with  ξᵢ = xᵢ'(X'WX)⁻¹xᵢ μ''ᵢ / (2 μ'ᵢ).

So each step is one of IRLS with the working response moved by ξ. For logistic regression the equations are
Σ (yᵢ - μᵢ + hᵢ (1/2 - μᵢ)) xᵢ = 0, where h is the leverage, and the estimates are finite even under separation.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from glmr.arrays import Floats
from glmr.engine.fixed_point import FixedPointProblem, Iterate, find_fixed_point
from glmr.engine.glm.fitting import Solution, fit_source
from glmr.engine.glm.irls import Control, Iteration
from glmr.engine.glm.passes import summarise_rows
from glmr.engine.glm.starts import NoValidFit
from glmr.engine.linear.least_squares import weighted_least_squares
from glmr.engine.linear.products import squared_row_norms
from glmr.engine.rows import Rows
from glmr.families.family import Family


class _Estimate(NamedTuple):
    """The fit at one iterate."""

    coefficients: Floats  # shape (p,), for the non-aliased columns
    deviance: float
    r_factor: Floats  # shape (p, p): the triangular R with R'R = X'WX


def reduce_bias(
    rows: Rows,
    family: Family,
    control: Control,
    start: Floats | None = None,
    watch: Callable[[Iteration], None] = lambda iteration: None,
) -> Solution:
    """Return the solution of the adjusted score equations.

    Without a valid `start`, the iterations begin at the maximum likelihood fit to slightly shrunken responses.
    """
    if family.link == "identity" or not rows.n_columns:  # there is no bias to remove
        return fit_source(rows, family, control, start, watch)
    first = fit_source(_shrink_responses(rows, family), family, Control(), find_separation=False)
    start_rejected = first.start_rejected

    with np.errstate(all="ignore"):
        problem = FixedPointProblem(rows, family, first, watch)
        evaluate = partial(_adjusted_step, problem)
        initial = None
        if start is not None:
            initial = evaluate(problem.to_position @ problem.starting_coefficients(start))
            start_rejected = start_rejected or initial is None
        if initial is None:
            initial = evaluate(problem.to_position @ first.coefficients)
        if initial is None:
            raise NoValidFit(
                f"Bias reduction has no valid start with the {family.link} link. Try another link, or fewer terms."
            )

        def record(iterate: Iterate[_Estimate], halvings: int) -> None:
            problem.record(iterate.details.coefficients, iterate.details.deviance, halvings)

        final, converged = find_fixed_point(evaluate, initial, control, record)

    estimate = final.details
    solution = problem.solution(estimate.coefficients, estimate.deviance, estimate.r_factor, converged)
    return replace(solution, row_summary=summarise_rows(rows), start_rejected=start_rejected)


def _shrink_responses(rows: Rows, family: Family) -> Rows:
    """Return the rows with half an event added for each coefficient, shared equally among them.

    Proportions get as many failures too. No response is then on an edge, so maximum likelihood is finite.
    """
    added = 0.5 * min(rows.n_columns / len(rows.y), 1)
    if not family.kernel.proportions:
        return replace(rows, y=rows.y + added)
    successes = rows.prior_weights * rows.y + added
    trials = rows.prior_weights + 2 * added
    return replace(rows, y=successes / trials, weights=trials)


def _adjusted_step(problem: FixedPointProblem, position: Floats) -> Iterate[_Estimate] | None:
    """Return the iterate at `position`, with the step (X'WX)⁻¹ X'W (r + ξ); None if the means are not valid."""
    rows = problem.rows
    kernel = problem.family.kernel
    coefficients = problem.to_coefficients @ position
    eta = rows.eta(coefficients)
    working = kernel.working(rows.y, eta)
    weights = rows.prior_weights * working.weight
    deviance = float(rows.prior_weights @ working.deviance)
    if not (kernel.margin(eta) > 0 and np.isfinite(deviance + weights.sum())):
        return None

    # The ordinary step of IRLS regresses r on X. It also gives (X'WX)⁻¹ = R⁻¹ R⁻ᵀ, which ξ needs.
    regression = weighted_least_squares(rows.design, weights, working.residual, 0.0)
    R_inverse = regression.r_inverse
    xi = squared_row_norms(rows.design, R_inverse) * _link_curvature(problem.family, eta) / 2
    adjustment = R_inverse @ (R_inverse.T @ rows.design.transpose_times(weights * xi))
    step = regression.coefficients + adjustment
    if not np.isfinite(step).all():
        return None
    estimate = _Estimate(coefficients, deviance, regression.r_factor)
    return Iterate(position, problem.to_position @ step, estimate)


def _link_curvature(family: Family, eta: Floats) -> Floats:
    """Return μ''/μ' for each row. It is the derivative of log |μ'|, taken by differences to serve every link."""
    step = family.kernel.difference_step(eta)
    mu_eta = family.kernel.link.mu_eta
    return np.asarray(np.log(mu_eta(eta + step) / mu_eta(eta - step)) / (2 * step))
