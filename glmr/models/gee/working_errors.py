"""Sandwich errors of the scale and of α, from their equations stacked under those of β (Yan and Fine 2004)."""

from __future__ import annotations

import numpy as np

from glmr.arrays import Floats
from glmr.families.kernel import DIFFERENCE_STEP
from glmr.models.gee.equations import Equations, Problem, Solved


def working_errors(problem: Problem, solved: Solved, as_geepack: bool) -> Floats:
    """The scale's error, NaN if that is fixed, and then α's. Each is the length of the clusters' influences.

    geepack's allowance for the error in β departs from the derivatives in two places, which are marked.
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

    on_scale = np.zeros(clusters.count)
    if not problem.scale_fix:
        change = 2 * weights * residuals * (by_mean + by_variance)
        if as_geepack:  # it divides by √V once more
            change /= np.sqrt(variance)
        on_scale = (clusters.sums(weights * (residuals**2 - scale)) + lines @ change @ on_beta) / len(weights)

    def total(one: Floats, other: Floats) -> Floats:
        return np.asarray(correlation.pair_sums(alpha, one, other).sum(axis=1))

    def change_along(line: Floats) -> Floats:
        if as_geepack:  # it pairs the change in a row's mean with the row's own residual, not its partner's
            return total(weighted * by_mean * line, weights) + total(weights * by_variance * line, weighted)
        return total(weights * (by_mean + by_variance) * line, weighted)

    weighted = weights * residuals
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
