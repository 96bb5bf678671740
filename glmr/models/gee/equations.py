"""Generalized estimating equations (Liang and Zeger 1986).

Cluster i has nᵢ rows, with responses yᵢ and means μᵢ. The p coefficients β solve

    Σᵢ Uᵢ = 0,   with the scores  Uᵢ = Dᵢ' Vᵢ⁻¹ (yᵢ - μᵢ)  of shape (p,).

Dᵢ = ∂μᵢ/∂β has shape (nᵢ, p). The working covariance Vᵢ = φ Aᵢ^½ Rᵢ(α) Aᵢ^½ has shape (nᵢ, nᵢ), where Aᵢ is diagonal
with V(μ) / w, φ is the scale, and Rᵢ(α) is the working correlation (correlations.py).

Each iteration estimates φ and α from the Pearson residuals, and then takes the Fisher scoring step H⁻¹ Σ Uᵢ,
where H = Σ Dᵢ' Vᵢ⁻¹ Dᵢ. The naive covariance of β is H⁻¹. The robust one, which holds even if Vᵢ is wrong, is
the sandwich H⁻¹ (Σ Uᵢ Uᵢ') H⁻¹.

In the shapes below, n counts all the rows and p the columns that are not aliased.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from glmr.arrays import EPS, Floats, Ints
from glmr.engine.fixed_point import Iterate, find_fixed_point
from glmr.engine.glm.fitting import Solution, fit_source
from glmr.engine.glm.irls import Control, Iteration
from glmr.engine.linear.threads import with_one_blas_thread
from glmr.engine.rows import Rows
from glmr.errors import GlmrError, listing
from glmr.families import Family
from glmr.formulas.limits import check_memory
from glmr.models.gee.correlations import Correlation

_ALPHA_SHRINKAGE = 0.9  # for an α whose R is not positive definite, which a later step may mend
_RESPONSE_SHRINKAGE = 0.1  # the share of the way from each response to their mean, for a valid start
_MAX_ROUNDING = 1e-3  # with a larger share of rounding error in them, the residuals mean nothing
_RANK_TOLERANCE = 1e-6  # of the largest singular value of the clusters' scores; above the iterations' error


@dataclass(frozen=True, eq=False)
class GeeProblem:
    """The data and the model of a GEE."""

    rows: Rows  # the cases, in the data's order
    names: list[str]  # of the design's columns
    family: Family
    correlation: Correlation
    control: Control
    scale_fix: bool = False
    scale_value: float | None = None  # as a GLM's dispersion

    def with_columns(self, columns: Ints) -> GeeProblem:
        """Return the problem with only these columns of the design."""
        rows = replace(self.rows, design=self.rows.design.select(columns))
        return replace(self, rows=rows, names=[self.names[j] for j in columns])


@dataclass(frozen=True, eq=False)
class GeeSolution:
    """The estimates of a GEE. A covariance is its factor times that factor's transpose."""

    glm_solution: Solution  # treats the rows as independent; it decides which columns are aliased
    coefficients: Floats  # shape (p,)
    scale: float
    alpha: Floats
    robust_cov_factor: Floats  # shape (p, p), or fewer columns if the sandwich is singular
    naive_cov_factor: Floats  # shape (p, p)
    iterations: int


class Evaluation(NamedTuple):
    """The equations at some coefficients. Derivatives are in the position that `Equations` describes."""

    eta: Floats  # shape (n,)
    residuals: Floats  # shape (n,): Pearson's, without the prior weights
    scale: float
    alpha: Floats
    is_definite: bool  # whether R(α) is positive definite; if not, the next two are from an α nearer 0
    information: Floats  # shape (p, p): H at a scale of 1
    scores: Floats  # shape (p, clusters): each Uᵢ at a scale of 1


class Equations:
    """The estimating equations, on the rows sorted by cluster and then by wave.

    The unknown is a position, of shape (p,): the move from the GLM's coefficients, in standard deviations of
    its residuals. So neither the steps nor the stopping rule depend on the units of any variable.
    """

    def __init__(self, problem: GeeProblem, glm_solution: Solution) -> None:
        rows = problem.rows
        order = problem.correlation.clusters.order
        n_rows = len(order)
        check_memory(4.0 * n_rows * glm_solution.rank, "The design of this GEE", "Use fewer terms or rows.")
        self.problem = problem
        self.glm_solution = glm_solution
        self.kernel = problem.family.kernel
        self.y = rows.y[order]
        mean_weight = rows.prior_weights.mean()
        self.weights = rows.prior_weights[order] / mean_weight
        self.glm_eta = rows.eta(glm_solution.beta)[order]
        residuals, slopes = self._standardized(self.glm_eta, self.y)
        glm_scale = float(self.weights @ residuals**2) / n_rows

        # The residuals' rounding error, from η and from μ, as a share of their size.
        standardized_means, _ = self._standardized(self.glm_eta, 0.0)
        magnitudes = np.abs(slopes * self.glm_eta) + np.abs(standardized_means)
        self.rounding = EPS * float(np.sqrt(self.weights @ magnitudes**2 / n_rows / glm_scale))
        if not glm_solution.df_residual or not self.rounding < _MAX_ROUNDING:
            raise GlmrError(
                "The model fits every row exactly, so no residuals are left to estimate the scale, the correlation "
                "or the standard errors. Drop a term, and check that the response is not among the predictors."
            )

        self.fixed_scale: float | None = None
        if problem.scale_value is not None:
            self.fixed_scale = problem.scale_value / mean_weight
        elif problem.scale_fix:
            self.fixed_scale = float(np.mean(residuals**2))  # as in geepack

        # β = the GLM's + to_coefficients @ position, and so η = the GLM's + position @ Xt, with Xt of shape (p, n).
        self.to_coefficients = glm_solution.r_inverse * np.sqrt(glm_scale * rows.prior_weights.sum())
        self.Xt = self.to_coefficients.T @ rows.design.select(glm_solution.non_aliased).dense(order).T
        self._last_alpha: Floats | None = None

    def _standardized(self, eta: Floats, y: Floats | float) -> tuple[Floats, Floats]:
        """Return y - μ and dμ/dη, each divided by √V(μ)."""
        mu, slope = self.kernel.mean_and_slope(eta)
        sd = np.sqrt(self.kernel.variance(mu))
        return (y - mu) / sd, slope / sd

    def at_eta(self, eta: Floats) -> Evaluation | None:
        """Return the equations at this linear predictor; None if its means are not valid."""
        correlation = self.problem.correlation
        residuals, slopes = self._standardized(eta, self.y)
        mean_square = float(self.weights @ residuals**2) / len(eta)
        if not (self.kernel.margin(eta) > 0 and np.isfinite(mean_square + slopes @ slopes)):
            return None

        scale = self.fixed_scale or mean_square
        alpha = correlation.estimate(residuals / scale**0.5, self.weights, self._last_alpha)
        self._last_alpha = alpha
        usable_alpha = alpha
        is_definite = True
        while not correlation.is_definite(usable_alpha):
            usable_alpha = usable_alpha * _ALPHA_SHRINKAGE
            is_definite = False

        # Once D and y - μ are multiplied by A^-½, all that is left of V⁻¹ is R⁻¹.
        sqrt_weights = np.sqrt(self.weights)
        Dt = self.Xt * (sqrt_weights * slopes)
        Dt_R_inverse = correlation.times_inverse(usable_alpha, Dt)
        information = Dt_R_inverse @ Dt.T
        scores = correlation.clusters.sums(Dt_R_inverse * (sqrt_weights * residuals))
        return Evaluation(eta, residuals, scale, alpha, is_definite, information, scores)

    def scoring_step(self, position: Floats) -> Iterate[Evaluation] | None:
        """Return the iterate at this position, with the step H⁻¹ Σ Uᵢ; None if there is no such step."""
        evaluation = self.at_eta(self.glm_eta + position @ self.Xt)
        if evaluation is None:
            return None
        try:
            np.linalg.cholesky(evaluation.information)  # fails unless H is positive definite
            step = np.linalg.solve(evaluation.information, evaluation.scores.sum(axis=1))
        except np.linalg.LinAlgError:
            return None
        return Iterate(position, step, evaluation)

    def coefficients(self, position: Floats) -> Floats:
        """Return β at this position."""
        return np.asarray(self.glm_solution.coefficients + self.to_coefficients @ position)

    def cov_factors(self, at: Evaluation) -> tuple[Floats, Floats]:
        """Return factors of the robust and of the naive covariance of β."""
        # With H = LL' and the singular value decomposition L⁻¹ U = P S Q', the sandwich has the factor L⁻ᵀ P S.
        L_inverse = np.linalg.inv(np.linalg.cholesky(at.information))
        directions, singular_values, _ = np.linalg.svd(L_inverse @ at.scores, full_matrices=False)
        nonzero = singular_values > _RANK_TOLERANCE * max(singular_values[0], at.scale**0.5)
        bread = self.to_coefficients @ L_inverse.T
        robust = bread @ (directions * singular_values)[:, nonzero]
        naive = bread * at.scale**0.5
        return robust, naive


def solve_gee(
    problem: GeeProblem,
    start: Floats | None = None,
    watch: Callable[[Iteration], None] = lambda iteration: None,
) -> GeeSolution:
    """Return the solution, or raise an error that says why none was found. The iterations begin at the GLM's fit."""
    glm_solution = fit_source(problem.rows, problem.family, Control(), start)
    _check_glm(problem, glm_solution)
    if glm_solution.boundary:
        # The weights are infinite on the boundary. Responses nearer their mean give a start inside it.
        y = problem.rows.y
        shrunken = replace(problem.rows, y=y + _RESPONSE_SHRINKAGE * (y.mean() - y))
        glm_solution = fit_source(shrunken, problem.family, Control(), find_separation=False)
    return with_one_blas_thread(
        lambda: _iterate(Equations(problem, glm_solution), watch), glm_solution.row_summary.threads_by_slab
    )


def _iterate(equations: Equations, watch: Callable[[Iteration], None]) -> GeeSolution:
    """Return the solution by Fisher scoring, after checking that it is a proper one."""
    problem = equations.problem
    glm_solution = equations.glm_solution
    history: list[Iteration] = []

    def record(iterate: Iterate[Evaluation], halvings: int) -> None:
        deviances = equations.kernel.working(equations.y, iterate.details.eta).deviance
        deviance = float(equations.weights @ deviances * problem.rows.prior_weights.mean())
        previous = history[-1].coefficients if history else glm_solution.coefficients
        history.append(Iteration(deviance, equations.coefficients(iterate.position), halvings, previous))
        watch(history[-1])

    # A step cannot get shorter than its own rounding error.
    epsilon = max(problem.control.epsilon, 16 * (EPS + equations.rounding))
    initial = equations.scoring_step(np.zeros(glm_solution.rank))
    if initial is None:
        raise _not_converged_error(problem, 0, on_edge=True)
    control = problem.control._replace(epsilon=epsilon)
    final, converged = find_fixed_point(equations.scoring_step, initial, control, record)

    at = final.details
    if not at.is_definite:
        raise _not_definite_error(problem, at.alpha)
    # Steps towards the edge of the valid means dwindle too, but each uses up much of the room that is left.
    next_eta = at.eta + final.step @ equations.Xt
    on_edge = equations.kernel.margin(next_eta) < equations.kernel.margin(at.eta) / 2
    if not converged or on_edge:
        raise _not_converged_error(problem, len(history), on_edge)
    robust, naive = equations.cov_factors(at)
    return GeeSolution(
        glm_solution, equations.coefficients(final.position), at.scale, at.alpha, robust, naive, len(history)
    )


def _check_glm(problem: GeeProblem, glm_solution: Solution) -> None:
    """Refuse a model whose GLM has no coefficients, or infinite ones."""
    if not glm_solution.rank:
        raise GlmrError("The model has no coefficients, so geeglm has nothing to estimate. Add a term.")
    if glm_solution.infinite is not None:
        names = [problem.names[j] for j in glm_solution.non_aliased[glm_solution.infinite != 0]]
        raise GlmrError(
            f"There is separation, so the equations have no solution: the estimate is infinite for "
            f"{listing(names, 20)}. Drop that term, or merge the levels whose responses never vary."
        )


def _not_definite_error(problem: GeeProblem, alpha: Floats) -> GlmrError:
    correlation = problem.correlation
    if len(alpha) > 1:
        found = f"its estimates run from {np.nanmin(alpha):.3g} to {np.nanmax(alpha):.3g}, and no data have them all"
        simpler = '"ar1", "exchangeable" or "independence"'
    else:
        lowest = -1 if correlation.uses_waves else -1 / (correlation.clusters.largest - 1)
        found = f"alpha comes out as {alpha[0]:.4g}, and must lie strictly between {lowest:.3g} and 1"
        simpler = '"independence"'
    cause = "The variance may differ between clusters or waves"
    if problem.scale_value is not None:
        cause += ", or from scale_value"
    return GlmrError(
        f"The {correlation.name} working correlation is not positive definite: {found}. {cause}. "
        f"Use corstr={simpler}; the robust standard errors allow for any correlation."
    )


def _not_converged_error(problem: GeeProblem, n_iterations: int, on_edge: bool) -> GlmrError:
    if on_edge:
        advice = f"Some means run to the edge of what the {problem.family.link} link allows. Try another link"
    elif n_iterations == problem.control.maxit:
        advice = "Raise maxit, or try a simpler corstr"
    else:
        advice = "Try a simpler corstr, or another link"
    noun = "iteration" if n_iterations == 1 else "iterations"
    return GlmrError(
        f"geeglm did not converge in {n_iterations} {noun}. {advice}: as they stand, the "
        "equations may have no solution."
    )
