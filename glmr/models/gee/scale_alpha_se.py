"""Sandwich errors of the scale and of α, from their equations stacked under those of β (Yan and Fine 2004)."""

from __future__ import annotations

import numpy as np

from glmr.arrays import Floats
from glmr.families.kernel import DIFFERENCE_STEP
from glmr.models.gee.equations import Equations, Problem, Solved


def working_errors(problem: Problem, solved: Solved) -> Floats:
    """The standard error of the scale, NaN if that is fixed, and then those of α.

    Each is the norm of the clusters' influences on that estimate, which allow for the error in β.
    """
    equations, correlation = Equations(problem, solved.first), problem.correlation
    clusters, weights, lines = correlation.clusters, equations.weights, equations.lines
    point = equations.at(problem.rows.eta(solved.first.spread(solved.coefficients, 0.0))[clusters.order])
    assert point is not None
    residuals, scale, alpha = point.residuals, point.scale, point.alpha
    on_beta = np.linalg.solve(point.information, point.scores)

    # A residual changes with η through its mean, and through its variance.
    mu, slope = equations.kernel.mean_and_slope(point.eta)
    variance = equations.kernel.variance(mu)
    by_mean = -slope / np.sqrt(variance)
    by_variance = -residuals / 2 * slope * _variance_slope(problem, mu) / variance
    residual_slopes = by_mean + by_variance

    on_scale = np.zeros(clusters.count)
    if not problem.scale_fix:
        change = 2 * weights * residuals * residual_slopes
        on_scale = (clusters.sums(weights * (residuals**2 - scale)) + lines @ change @ on_beta) / len(weights)

    weighted = weights * residuals

    def change_along(column: Floats) -> Floats:
        """Half the derivative of each α's sum of products, as η moves along this column of the design."""
        changes = weights * residual_slopes * column
        return np.asarray(correlation.pair_sums(alpha, changes, weighted).sum(axis=1))

    products = correlation.pair_sums(alpha, weighted, weighted) / scale
    on_alpha = products - correlation.expected_sums(alpha, weights)
    on_alpha += 2 / scale * np.array([change_along(line) for line in lines]).T @ on_beta
    on_alpha -= np.outer(products.sum(axis=1) / scale, on_scale)
    of_alpha = np.linalg.norm(on_alpha, axis=1) / correlation.information(alpha, weights)
    return np.append(np.nan if problem.scale_fix else np.linalg.norm(on_scale), of_alpha)


def _variance_slope(problem: Problem, mu: Floats) -> Floats:
    """V'(μ) by differences, which serve any family."""
    (low, high), variance = problem.family.mean_range, problem.family.kernel.variance
    step = DIFFERENCE_STEP * np.minimum(np.abs(mu) + np.abs(mu).mean(), np.minimum(mu - low, high - mu))
    above, below = mu + step, mu - step
    return np.where(above > below, (variance(above) - variance(below)) / (above - below), 0.0)
