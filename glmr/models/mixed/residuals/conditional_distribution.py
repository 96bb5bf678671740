"""The distribution of the random effects given the data, at the estimated fixed effects and variances.

For `lmer` it is normal. For `glmer` it is skewed, so that its mode is not its mean, and it is approximated
by expectation propagation (Minka 2001). Either way each row's likelihood stands in as a normal factor,
exp(-w r² / 2 + c r), in that row's random part r = Zb. Then u has the precision A = Λ'Z'WZΛ + I and the mean A⁻¹Λ'Z'c.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from glmr.arrays import EPS, Floats
from glmr.models.mixed.numerics.cholesky import CholeskyFactor, CrossProducts
from glmr.models.mixed.numerics.problem import MixedProblem, Optimum

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_N_NODES = 16  # of the Gauss-Hermite rule
_MAX_SWEEPS = 30
_DAMPING = 0.7  # all rows are updated at once, so each takes only this share of its step
_TOLERANCE = 2e-3  # a change in a mean, in standard deviations
_BATCH_ENTRIES = 2_000_000  # of the right sides that are solved for at once


@dataclass(frozen=True, eq=False)
class ConditionalDistribution:
    """A normal distribution of b. Its variances are in the units of θ: for `lmer`, multiples of a typical σ²."""

    problem: MixedProblem
    theta: Floats
    weights: Floats  # (n,): w in each row's factor
    linear_terms: Floats  # (n,): c in each row's factor

    @cached_property
    def cholesky(self) -> CholeskyFactor:
        return CrossProducts(self.problem.random_design, self.weights).cholesky(self.theta)

    @cached_property
    def mean(self) -> Floats:
        """The mean of b, with shape (q,), for the terms' orthogonal columns."""
        design = self.problem.random_design
        u = self.cholesky.solve(design.layout.lambda_t_times(self.theta, design.Zt @ self.linear_terms))
        return design.layout.lambda_times(self.theta, u)

    @cached_property
    def row_means(self) -> Floats:
        """The mean of each row's Zb, with shape (n,)."""
        return np.asarray(self.problem.random_design.Z @ self.mean)

    @cached_property
    def row_variances(self) -> Floats:
        """The variance of each row's Zb, with shape (n,)."""
        return np.maximum(self.cholesky.row_variances(), 0)

    @property
    def row_scores(self) -> Floats:
        """The derivative of the log of each row's factor, at its mean, with shape (n,)."""
        return self.linear_terms - self.weights * self.row_means

    def leave_one_out(self, means: Floats, variances: Floats, covariances: Floats) -> tuple[Floats, Floats]:
        """For each case, the mean and variance of some sum of effects, once that case is left out.

        The arguments are given all the cases, and have shape (n,). `covariances` are those of the sums with the
        cases' own Zb. Removing one factor changes A by rank one, so the Sherman-Morrison formula applies.
        """
        gains = covariances / np.maximum(1 - self.weights * self.row_variances, EPS)
        return means - gains * self.row_scores, variances + gains * self.weights * covariances

    def covariances(self, left: csr_array[np.float64], right: csr_array[np.float64]) -> Floats:
        """The covariance of left @ b with right @ b, row by row: the diagonal of left ΛA⁻¹Λ' right'.

        Both matrices have shape (rows, q), and the result has shape (rows,).
        """
        from scipy import sparse

        design = self.problem.random_design
        result = np.zeros(left.shape[0])
        if not left.count_nonzero():
            return result
        if not design.rest.n_effects:  # the levels of a single factor are independent, so ΛA⁻¹Λ' is sparse
            blocks = self.cholesky.level_covariances()[0]
            covariance = sparse.block_array([[sparse.diags_array(entry) for entry in row] for row in blocks])
            return np.asarray((left @ covariance).multiply(right).sum(axis=1))
        batch_size = max(_BATCH_ENTRIES // design.layout.n_effects, 1)
        for start in range(0, len(result), batch_size):
            batch = slice(start, start + batch_size)
            scaled_left = design.layout.lambda_t_times(self.theta, left[batch].T.toarray())
            scaled_right = design.layout.lambda_t_times(self.theta, right[batch].T.toarray())
            result[batch] = (scaled_left * self.cholesky.solve(scaled_right)).sum(axis=0)
        return result


def given_normal_responses(problem: MixedProblem, optimum: Optimum) -> ConditionalDistribution:
    """The exact distribution for a linear mixed model."""
    residuals = problem.rows.y - problem.non_aliased_rows.eta(optimum.coefficients)
    return ConditionalDistribution(problem, optimum.theta, problem.weights, problem.weights * residuals)


def by_expectation_propagation(problem: MixedProblem, optimum: Optimum) -> ConditionalDistribution:
    """The approximate distribution for a generalized model. It starts from Laplace's, which is about the modes."""
    rows = problem.non_aliased_rows
    fixed_eta = rows.eta(optimum.coefficients)
    random_eta = problem.random_design.Z @ optimum.b
    working = problem.family.kernel.working(rows.y, fixed_eta + random_eta)
    weights = rows.prior_weights * working.weight
    current = ConditionalDistribution(
        problem, optimum.theta, weights, weights * (random_eta + working.residual)
    )
    for _ in range(_MAX_SWEEPS):
        current, change = _sweep(current, fixed_eta)
        if change < _TOLERANCE:
            break
    return current


def _sweep(current: ConditionalDistribution, fixed_eta: Floats) -> tuple[ConditionalDistribution, float]:
    """The next approximation, and the largest change in a mean, in standard deviations.

    Each row's factor moves towards the one that gives its Zb the mean and variance that its true likelihood would.
    """
    means = current.row_means
    variances = current.row_variances
    sd = np.sqrt(variances)
    mean_changes, variance_ratios = _tilted_moments(current, fixed_eta)

    usable = (variances > EPS * current.problem.column_size**2) & (variance_ratios > EPS)
    weight_steps = np.where(usable, (1 / variance_ratios - 1) / variances, 0.0)
    weight_steps = np.maximum(weight_steps, -current.weights)  # no factor may have a negative weight
    linear_steps = np.where(usable, weight_steps * (means + mean_changes * sd) + mean_changes / sd, 0.0)
    weights = current.weights + _DAMPING * weight_steps
    linear_terms = current.linear_terms + _DAMPING * linear_steps
    change = float(np.abs(mean_changes[usable]).max(initial=0.0))
    return ConditionalDistribution(current.problem, current.theta, weights, linear_terms), change


def _tilted_moments(current: ConditionalDistribution, fixed_eta: Floats) -> tuple[Floats, Floats]:
    """The mean and variance of each row's standardised Zb, with its true likelihood in place of its normal factor."""
    rows = current.problem.rows
    kernel = current.problem.family.kernel
    low, high = kernel.eta_range
    nodes, node_weights = np.polynomial.hermite_e.hermegauss(_N_NODES)
    sd = np.sqrt(current.row_variances)
    scores = current.row_scores

    log_ratios = np.empty((_N_NODES, len(sd)))  # of the true likelihood to the normal factor
    for k, node in enumerate(nodes):
        shift = node * sd
        eta = fixed_eta + current.row_means + shift
        deviance = rows.prior_weights * kernel.working(rows.y, eta).deviance
        valid = (low < eta) & (eta < high) & np.isfinite(deviance)
        log_ratios[k] = np.where(valid, (current.weights * shift**2 - deviance) / 2 - scores * shift, -np.inf)
    probabilities = node_weights[:, None] * np.exp(log_ratios - log_ratios.max(axis=0))
    probabilities /= probabilities.sum(axis=0)
    means = nodes @ probabilities
    return means, nodes**2 @ probabilities - means**2
