"""Solve Σ Dᵢ' Vᵢ⁻¹ (yᵢ - μᵢ) = 0 over the clusters, with Vᵢ from a working correlation (Liang and Zeger 1986).

Each step estimates the scale and α from the residuals, and then takes a step of Fisher scoring.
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

_SHRINKAGE = 0.9  # of an α that is not positive definite, which a later step may mend
_INWARD = 0.1  # of the way from each response to their mean
_PERFECT = 1e-3  # with a larger share of rounding error in them, the residuals mean nothing
_NO_VARIATION = 1e-6  # of the largest singular value of the clusters' scores; above the iterations' error


@dataclass(frozen=True, eq=False)
class Problem:
    rows: Rows  # the cases, in the data's order
    names: list[str]  # of the design's columns
    family: Family
    correlation: Correlation
    control: Control
    scale_fix: bool = False
    scale_value: float | None = None  # as a GLM's dispersion

    def with_columns(self, columns: Ints) -> Problem:
        rows = replace(self.rows, design=self.rows.design.select(columns))
        return replace(self, rows=rows, names=[self.names[j] for j in columns])


class Point(NamedTuple):
    """The equations at some coefficients, in the coordinates of `Equations`."""

    eta: Floats
    residuals: Floats  # Pearson's, without the prior weights
    scale: float
    alpha: Floats
    definite: bool  # or else the rest is from an α nearer 0
    information: Floats  # D'V⁻¹D, at a scale of 1
    scores: Floats  # a column for each cluster


@dataclass(frozen=True, eq=False)
class Solved:
    """The coefficients and their roots are for the columns that `first` kept."""

    first: Solution  # the GLM that treats the rows as independent
    coefficients: Floats
    scale: float
    alpha: Floats
    robust_root: Floats  # times its transpose, the sandwich; it has fewer columns if that is singular
    naive_root: Floats
    iterations: int


class Equations:
    """The sorted rows. A position is a move from the GLM's fit, in standard deviations of its residuals.

    So neither the steps nor the stopping rule depend on the units of any variable.
    """

    def __init__(self, problem: Problem, first: Solution) -> None:
        rows, order = problem.rows, problem.correlation.clusters.order
        check_memory(4.0 * len(order) * first.rank, "The design of this GEE", "Use fewer terms or rows.")
        self.problem, self.first, self.kernel = problem, first, problem.family.kernel
        self.y, self.weights = rows.y[order], rows.prior_weights[order] / rows.prior_weights.mean()
        self.origin = rows.eta(first.beta)[order]
        residuals, slopes = self.standardized(self.origin, self.y)
        first_scale = float(self.weights @ residuals**2) / len(order)
        # The residuals' rounding error, from y and from η, as a share of their size.
        sizes = np.abs(slopes * self.origin) + np.abs(self.standardized(self.origin, 0.0)[0])
        self.rounding = EPS * float(np.sqrt(self.weights @ sizes**2 / len(order) / first_scale))
        if not first.df_residual or not self.rounding < _PERFECT:
            raise GlmrError(
                "The model fits every row exactly, so no residuals are left to estimate the scale, the correlation "
                "or the errors. Drop a term, and check that the response is not among the predictors."
            )
        self.fixed_scale = float(np.mean(residuals**2)) if problem.scale_fix else None  # as in geepack
        if problem.scale_value is not None:
            self.fixed_scale = problem.scale_value / rows.prior_weights.mean()
        self.to_coefficients = first.r_inverse * np.sqrt(first_scale * rows.prior_weights.sum())
        self.lines = self.to_coefficients.T @ rows.design.select(first.non_aliased).dense(order).T
        self._alpha: Floats | None = None

    def standardized(self, eta: Floats, y: Floats | float) -> tuple[Floats, Floats]:
        """y - μ and dμ/dη, each over √V(μ)."""
        mu, slope = self.kernel.mean_and_slope(eta)
        deviation = np.sqrt(self.kernel.variance(mu))
        return (y - mu) / deviation, slope / deviation

    def at(self, eta: Floats) -> Point | None:
        """None where the means are not valid."""
        correlation, roots = self.problem.correlation, np.sqrt(self.weights)
        residuals, slopes = self.standardized(eta, self.y)
        mean_square = float(self.weights @ residuals**2) / len(eta)
        if not (self.kernel.margin(eta) > 0 and np.isfinite(mean_square + slopes @ slopes)):
            return None
        scale = self.fixed_scale or mean_square
        alpha = usable = self._alpha = correlation.estimate(residuals / scale**0.5, self.weights, self._alpha)
        while not correlation.is_definite(usable):
            usable = usable * _SHRINKAGE
        derivatives = self.lines * (roots * slopes)
        solved = correlation.solve(usable, derivatives)
        information, scores = solved @ derivatives.T, correlation.clusters.sums(solved * (roots * residuals))
        return Point(eta, residuals, scale, alpha, usable is alpha, information, scores)

    def visit(self, position: Floats) -> Iterate[Point] | None:
        if (point := self.at(self.origin + position @ self.lines)) is None:
            return None
        try:
            np.linalg.cholesky(point.information)
            return Iterate(position, np.linalg.solve(point.information, point.scores.sum(axis=1)), point)
        except np.linalg.LinAlgError:
            return None

    def coefficients(self, position: Floats) -> Floats:
        return np.asarray(self.first.coefficients + self.to_coefficients @ position)


def solve(
    problem: Problem, start: Floats | None = None, watch: Callable[[Iteration], None] = lambda iteration: None
) -> Solved:
    """The solution, or an error that says why none was found."""
    first = fit_source(problem.rows, problem.family, Control(), start)
    _check_first(problem, first)
    if (
        first.boundary
    ):  # no start, as the weights are infinite there; responses nearer their mean give one inside
        y = problem.rows.y
        inner = replace(problem.rows, y=y + _INWARD * (y.mean() - y))
        first = fit_source(inner, problem.family, Control(), find_separation=False)
    return with_one_blas_thread(
        lambda: _solve(Equations(problem, first), watch), first.row_summary.threads_by_slab
    )


def _solve(equations: Equations, watch: Callable[[Iteration], None]) -> Solved:
    problem, first, steps = equations.problem, equations.first, list[Iteration]()

    def record(visit: Iterate[Point], halvings: int) -> None:
        deviances = equations.kernel.working(equations.y, visit.details.eta).deviance
        deviance = float(equations.weights @ deviances * problem.rows.prior_weights.mean())
        origin = steps[-1].coefficients if steps else first.coefficients
        steps.append(Iteration(deviance, equations.coefficients(visit.position), halvings, origin))
        watch(steps[-1])

    control = problem.control._replace(epsilon=max(problem.control.epsilon, 16 * (EPS + equations.rounding)))
    if (here := equations.visit(np.zeros(first.rank))) is None:
        raise _unsolved(problem, 0, on_edge=True)
    here, converged = find_fixed_point(equations.visit, here, control, record)
    point = here.details
    # Steps towards the edge of the valid means dwindle too, but each uses up much of the room that is left.
    margin = equations.kernel.margin
    on_edge = margin(point.eta + here.step @ equations.lines) < margin(point.eta) / 2
    if not point.definite:
        raise _indefinite(problem, point.alpha)
    if not converged or on_edge:
        raise _unsolved(problem, len(steps), on_edge)
    half = np.linalg.inv(np.linalg.cholesky(point.information)).T
    directions, sizes, _ = np.linalg.svd(half.T @ point.scores, full_matrices=False)
    varies = sizes > _NO_VARIATION * max(sizes[0], point.scale**0.5)
    bread = equations.to_coefficients @ half
    robust, naive = bread @ (directions * sizes)[:, varies], bread * point.scale**0.5
    return Solved(
        first, equations.coefficients(here.position), point.scale, point.alpha, robust, naive, len(steps)
    )


def _check_first(problem: Problem, first: Solution) -> None:
    if not first.rank:
        raise GlmrError("The model has no coefficients, so geeglm has nothing to estimate. Add a term.")
    if first.infinite is not None:
        names = [problem.names[j] for j in first.non_aliased[first.infinite != 0]]
        raise GlmrError(
            f"There is separation, so the equations have no solution: the estimate is infinite for "
            f"{listing(names, 20)}. Drop that term, or merge the levels whose responses never vary."
        )


def _indefinite(problem: Problem, alpha: Floats) -> GlmrError:
    correlation = problem.correlation
    if len(alpha) > 1:
        found = f"its estimates run from {np.nanmin(alpha):.3g} to {np.nanmax(alpha):.3g}, and no data have them all"
    else:
        least = -1 if correlation.ordered else -1 / (correlation.clusters.largest - 1)
        found = f"alpha comes out as {alpha[0]:.4g}, and must lie strictly between {least:.3g} and 1"
    simpler = '"ar1", "exchangeable" or "independence"' if len(alpha) > 1 else '"independence"'
    return GlmrError(
        f"The {correlation.name} working correlation is not positive definite: {found}. The variance may differ "
        f"between clusters or waves{', or from scale_value' * (problem.scale_value is not None)}. "
        f"Use corstr={simpler}; the robust errors allow for any correlation."
    )


def _unsolved(problem: Problem, count: int, on_edge: bool) -> GlmrError:
    if on_edge:
        advice = f"Some means run to the edge of what the {problem.family.link} link allows. Try another link"
    elif count == problem.control.maxit:
        advice = "Raise maxit, or try a simpler corstr"
    else:
        advice = "Try a simpler corstr, or another link"
    return GlmrError(
        f"geeglm did not converge in {count} iteration{'s' * (count != 1)}. {advice}: as they stand, the "
        "equations may have no solution."
    )
