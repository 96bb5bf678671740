"""The distribution of the random effects given the data, at the estimated fixed effects and variances.

For `lmer` it is normal. For `glmer` it is skewed, so that its mode is not its mean, and it is approximated
by expectation propagation (Minka 2001). Either way each row's likelihood stands in as a normal factor,
exp(-weight r² / 2 + pull r), in that row's random part r = Zb.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from glmr.arrays import EPS, Floats
from glmr.models.mixed.numerics.cholesky import Factored, Products
from glmr.models.mixed.numerics.problem import Optimum, Problem

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_N_NODES = 16  # of Gauss-Hermite's rule
_MOST_SWEEPS = 30
_DAMPING = 0.7  # all rows are updated at once, so each takes only this share of its step
_SETTLED = 2e-3  # a change in a mean, in standard deviations
_BATCH_CELLS = 2_000_000  # of the right sides that are solved for at once


@dataclass(frozen=True, eq=False)
class Posterior:
    """Variances here are in the units of θ: for `lmer`, multiples of a typical residual variance."""

    problem: Problem
    theta: Floats
    weights: Floats  # for each case
    pulls: Floats

    @cached_property
    def factored(self) -> Factored:
        return Products(self.problem.structure, self.weights).factored(self.theta)

    @cached_property
    def effects(self) -> Floats:
        """The mean of b, for the terms' orthonormal columns."""
        structure = self.problem.structure
        right = structure.layout.scaled(self.theta, structure.z_transposed @ self.pulls, transposed=True)
        return structure.layout.scaled(self.theta, self.factored.solve(right))

    @cached_property
    def row_means(self) -> Floats:
        return np.asarray(self.problem.structure.z @ self.effects)

    @cached_property
    def row_variances(self) -> Floats:
        return np.maximum(self.factored.row_variances(), 0)

    @property
    def row_scores(self) -> Floats:
        """The slope of the log of each row's factor, at its mean."""
        return self.pulls - self.weights * self.row_means

    def without_own_row(self, means: Floats, variances: Floats, covariances: Floats) -> tuple[Floats, Floats]:
        """For each case, the mean and variance of some sum of effects, once that case is left out.

        `covariances` are those of the sums with the cases' own Zb. The update has rank one.
        """
        gains = covariances / np.maximum(1 - self.weights * self.row_variances, EPS)
        return means - gains * self.row_scores, variances + gains * self.weights * covariances

    def covariances(self, left: csr_array[np.float64], right: csr_array[np.float64]) -> Floats:
        """For each row, the covariance of left @ b with right @ b: the diagonal of left ΛA⁻¹Λ' right'."""
        from scipy import sparse

        structure = self.problem.structure
        result = np.zeros(left.shape[0])
        if not left.count_nonzero():
            return result
        if not structure.rest.size:  # the levels of a single factor are independent
            blocks = self.factored.level_variances()[0]
            whole = sparse.block_array([[sparse.diags_array(entry) for entry in line] for line in blocks])
            return np.asarray((left @ whole).multiply(right).sum(axis=1))
        batch_size = max(_BATCH_CELLS // structure.layout.size, 1)
        for start in range(0, len(result), batch_size):
            batch = slice(start, start + batch_size)
            scaled_left = structure.layout.scaled(self.theta, left[batch].T.toarray(), transposed=True)
            scaled_right = structure.layout.scaled(self.theta, right[batch].T.toarray(), transposed=True)
            result[batch] = (scaled_left * self.factored.solve(scaled_right)).sum(axis=0)
        return result


def posterior_of(problem: Problem, optimum: Optimum) -> Posterior:
    rows = problem.kept_rows
    fixed_part = rows.eta(optimum.coefficients)
    if problem.linear:
        return Posterior(problem, optimum.theta, problem.weights, problem.weights * (rows.y - fixed_part))
    # The start is Laplace's approximation, about the modes.
    modes = problem.structure.z @ optimum.effects
    working = problem.family.kernel.working(rows.y, fixed_part + modes)
    weights = rows.prior_weights * working.weight
    posterior = Posterior(problem, optimum.theta, weights, weights * (modes + working.residual))
    for _ in range(_MOST_SWEEPS):
        posterior, change = _propagated(posterior, fixed_part)
        if change < _SETTLED:
            break
    return posterior


def _propagated(posterior: Posterior, fixed_part: Floats) -> tuple[Posterior, float]:
    """Each row's factor is set to give its Zb the mean and variance that its true likelihood would.

    The largest change in a mean comes back too, in standard deviations.
    """
    rows = posterior.problem.rows
    kernel = posterior.problem.family.kernel
    low, high = kernel.eta_range
    nodes, masses = np.polynomial.hermite_e.hermegauss(_N_NODES)
    means = posterior.row_means
    variances = posterior.row_variances
    sd = np.sqrt(variances)
    scores = posterior.row_scores

    logs = np.empty((_N_NODES, len(means)))  # of the true likelihood over the normal factor
    for k, node in enumerate(nodes):
        shift = node * sd
        eta = fixed_part + means + shift
        deviance = rows.prior_weights * kernel.working(rows.y, eta).deviance
        possible = (low < eta) & (eta < high) & np.isfinite(deviance)
        logs[k] = np.where(possible, (posterior.weights * shift**2 - deviance) / 2 - scores * shift, -np.inf)
    shares = masses[:, None] * np.exp(logs - logs.max(axis=0))
    shares /= shares.sum(axis=0)
    moves = nodes @ shares  # the new mean and variance, with the old as 0 and 1
    spreads = nodes**2 @ shares - moves**2

    usable = (variances > EPS * posterior.problem.unit**2) & (spreads > EPS)
    weight_steps = np.where(usable, (1 / spreads - 1) / variances, 0.0)
    weight_steps = np.maximum(weight_steps, -posterior.weights)  # no factor may have a negative weight
    pull_steps = np.where(usable, weight_steps * (means + moves * sd) + moves / sd, 0.0)
    weights = posterior.weights + _DAMPING * weight_steps
    pulls = posterior.pulls + _DAMPING * pull_steps
    change = float(np.abs(moves[usable]).max(initial=0.0))
    return Posterior(posterior.problem, posterior.theta, weights, pulls), change
