"""Sandwich standard errors of a GEE's scale φ and of its correlation parameters α (Yan and Fine 2004).

With Pearson residuals r and prior weights w of mean 1, their equations are stacked under those of β:

    φ:  Σ w (r² - φ) = 0 over the rows,
    α:  Σ wᵢ wⱼ (dRᵢⱼ/dα) (rᵢ rⱼ / φ - Rᵢⱼ) = 0 over the pairs of rows within clusters.

The system is triangular: φ depends on β, and α on both. A cluster's influence on an estimate is the change that
it makes to first order, directly and through the estimates before. The sandwich variance is the sum of the
squared influences.
"""

from __future__ import annotations

import numpy as np

from glmr.arrays import Floats
from glmr.families.kernel import DIFFERENCE_STEP
from glmr.models.gee.equations import Equations, Evaluation, GeeProblem, GeeSolution


def scale_and_alpha_se(problem: GeeProblem, solved: GeeSolution) -> Floats:
    """Return the standard error of the scale, NaN if that is fixed, and then those of the q parameters α."""
    equations = Equations(problem, solved.glm_solution)
    correlation = problem.correlation
    clusters = correlation.clusters
    weights = equations.weights
    eta = problem.rows.eta(solved.glm_solution.spread(solved.coefficients, 0.0))
    at = equations.at_eta(eta[clusters.order])
    assert at is not None
    residual_slopes = _residual_slopes(problem, at)

    beta_influence = np.linalg.solve(at.information, at.scores)  # shape (p, clusters)

    scale_influence = np.zeros(clusters.count)
    scale_se = np.nan
    if not problem.scale_fix:
        scale_scores = clusters.sums(weights * (at.residuals**2 - at.scale))
        gradient = equations.Xt @ (2 * weights * at.residuals * residual_slopes)  # of Σ w r² in β, shape (p,)
        scale_influence = (scale_scores + gradient @ beta_influence) / len(weights)
        scale_se = float(np.linalg.norm(scale_influence))

    # The equations of α, with shape (q, clusters), and half the derivatives of their products in β, (p, q).
    weighted = weights * at.residuals
    products = correlation.pair_sums(at.alpha, weighted, weighted) / at.scale
    alpha_scores = products - correlation.expected_sums(at.alpha, weights)
    half_jacobian = np.empty((len(equations.Xt), len(at.alpha)))
    for j, column in enumerate(equations.Xt):
        changes = weights * residual_slopes * column
        half_jacobian[j] = correlation.pair_sums(at.alpha, changes, weighted).sum(axis=1)
    alpha_scores += 2 / at.scale * half_jacobian.T @ beta_influence
    alpha_scores -= np.outer(products.sum(axis=1) / at.scale, scale_influence)
    alpha_se = np.linalg.norm(alpha_scores, axis=1) / correlation.information(at.alpha, weights)
    return np.append(scale_se, alpha_se)


def _residual_slopes(problem: GeeProblem, at: Evaluation) -> Floats:
    """Return dr/dη for each row. The residual r = (y - μ) / √V(μ) changes through its mean and its variance."""
    kernel = problem.family.kernel
    mu, slope = kernel.mean_and_slope(at.eta)
    variance = kernel.variance(mu)
    through_mean = -slope / np.sqrt(variance)
    through_variance = -at.residuals / 2 * slope * _variance_slope(problem, mu) / variance
    return np.asarray(through_mean + through_variance)


def _variance_slope(problem: GeeProblem, mu: Floats) -> Floats:
    """Return V'(μ) by central differences, which serve any family. They stay within the range of the means."""
    low, high = problem.family.mean_range
    variance = problem.family.kernel.variance
    distance_to_edge = np.minimum(mu - low, high - mu)
    step = DIFFERENCE_STEP * np.minimum(np.abs(mu) + np.abs(mu).mean(), distance_to_edge)
    above = mu + step
    below = mu - step
    return np.where(above > below, (variance(above) - variance(below)) / (above - below), 0.0)
