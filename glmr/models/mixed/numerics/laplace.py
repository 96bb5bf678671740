"""The deviance of a generalized linear mixed model, by Laplace's method or adaptive Gauss-Hermite quadrature.

The likelihood is an integral over u. Both methods expand it about the conditional modes, with the expected
information A as the curvature, as lme4 does. Laplace's approximation is

    deviance(y, μ) + |u|² + log |L|²,    at the modes.

It depends on θ and β directly, and also through the modes and the working weights. The gradient allows for all three.
"""

from __future__ import annotations

from math import inf
from typing import NamedTuple

import numpy as np

from glmr.arrays import Floats
from glmr.engine.rows import Rows
from glmr.families.kernel import Kernel
from glmr.models.mixed.numerics.cholesky import CrossProducts
from glmr.models.mixed.numerics.criterion import ConditionalFit, Evaluation
from glmr.models.mixed.numerics.pirls import Iterate, Pirls
from glmr.models.mixed.numerics.random_design import RandomDesign


class _Approximation(NamedTuple):
    """Minus twice the log of the integral, with partial derivatives that take the modes and weights as given."""

    value: float
    scores: Floats  # (n,): minus half the derivatives in the fixed part of η
    theta_gradient: Floats  # (n_theta,)
    u_gradient: Floats  # (q,)
    determinant_multipliers: Floats | float  # (n,): the derivative in the log determinant of each row's level


class GeneralizedCriterion:
    """The criterion as a function of θ and β: Laplace's approximation for one node, and quadrature for more."""

    def __init__(self, design: RandomDesign, X: Floats, rows: Rows, kernel: Kernel, n_nodes: int) -> None:
        self._design = design
        self._X = X
        self._rows = rows
        self._kernel = kernel
        self._rule = np.polynomial.hermite_e.hermegauss(n_nodes) if n_nodes > 1 else None
        self._pirls = Pirls(design, X, rows, kernel)

    def __call__(self, position: Floats) -> Evaluation | None:
        layout = self._design.layout
        Z = self._design.Z
        Zt = self._design.Zt
        theta, beta = np.split(position, [layout.n_theta])
        mode = self._pirls.modes(theta, beta)
        if mode is None:
            return None
        ZtWZ = CrossProducts(self._design, mode.weights)
        cholesky = ZtWZ.cholesky(theta)
        if not np.isfinite(cholesky.log_determinant):
            return None
        determinant_gradient = cholesky.determinant_gradient()
        b_scores = Zt @ mode.scores  # (q,)

        if self._rule is None:
            approximation = _Approximation(
                value=mode.penalised_deviance + cholesky.log_determinant,
                scores=mode.scores,
                theta_gradient=determinant_gradient - 2 * layout.theta_gradient(b_scores, mode.u),
                # At the modes this is 0 but for rounding, which large counts magnify unless it is allowed for.
                u_gradient=2 * (mode.u - layout.lambda_t_times(theta, b_scores)),
                determinant_multipliers=1.0,
            )
        else:
            approximation = self._quadrature(float(theta[0]), mode, ZtWZ.C11[0, 0], *self._rule)

        # η moves the weights, and the derivative of log |A| in a row's weight is the variance of its Zb.
        in_weights = approximation.determinant_multipliers * cholesky.row_variances()
        eta_gradient = in_weights * self._weight_derivatives(mode)  # (n,)

        # The modes solve g = Λ'Z's - u = 0, so they move by A⁻¹dg, with the observed information in A. One solve for
        # the adjoint a = A⁻¹ (the criterion's gradient in u) then gives their effect, a'dg, for every parameter.
        newton_cholesky = cholesky if self._kernel.canonical else self._pirls.newton_cholesky(theta, mode)
        self._pirls.cholesky = newton_cholesky
        u_gradient = layout.lambda_t_times(theta, Zt @ eta_gradient) + approximation.u_gradient
        adjoint = newton_cholesky.solve(u_gradient)
        eta_gradient -= self._pirls.observed_weights(mode) * (Z @ layout.lambda_times(theta, adjoint))

        indirect = layout.theta_gradient(Zt @ eta_gradient, mode.u) + layout.theta_gradient(b_scores, adjoint)
        theta_gradient = approximation.theta_gradient + indirect
        beta_gradient = (eta_gradient - 2 * approximation.scores) @ self._X
        return Evaluation(approximation.value, np.append(theta_gradient, beta_gradient), determinant_gradient)

    def conditional_fit(self, position: Floats) -> ConditionalFit:
        """The conditional modes, and the expected information of β, at this θ and β."""
        layout = self._design.layout
        theta, beta = np.split(position, [layout.n_theta])
        mode = self._pirls.modes(theta, beta)
        assert mode
        cholesky = CrossProducts(self._design, mode.weights).cholesky(theta)
        WX = self._X * mode.weights[:, None]
        right = layout.lambda_t_times(theta, self._design.Zt @ WX)  # Λ'Z'WX
        information = self._X.T @ WX - right.T @ cholesky.solve(right)
        return ConditionalFit(beta, information, 1.0, mode.u, mode.weights, cholesky)

    def _weight_derivatives(self, mode: Iterate) -> Floats:
        """The derivative of each working weight in η, with shape (n,)."""
        kernel = self._kernel
        if kernel.canonical:
            # It is the weight times the derivative of the binomial or Poisson variance function.
            return mode.weights * (1 - 2 * mode.mu) if kernel.proportions else mode.weights
        step = kernel.difference_step(mode.eta)
        below = kernel.working(self._rows.y, mode.eta - step).weight
        above = kernel.working(self._rows.y, mode.eta + step).weight
        return np.asarray(self._rows.prior_weights * (above - below) / (2 * step))

    def _quadrature(
        self, theta: float, mode: Iterate, ZtWZ: Floats, nodes: Floats, node_weights: Floats
    ) -> _Approximation:
        """Adaptive quadrature, for a model with one effect at each of m levels (Liu and Pierce 1994).

        The integral is then a product over the levels, and Z'WZ and A are diagonal, with shape (m,).
        Each level's nodes are centred at its mode, and scaled by the inverse square root of its entry of A.
        """
        codes, n_levels, (z,) = self._design.first
        prior_weights = self._rows.prior_weights
        low, high = self._kernel.eta_range
        A = 1 + theta**2 * ZtWZ
        shifts = nodes[:, None] / np.sqrt(A)  # (nodes, m)
        u = mode.u + shifts

        scores = np.empty((len(nodes), len(codes)))
        deviances = np.empty(shifts.shape)
        b_scores = np.empty(shifts.shape)
        for k, shift in enumerate(shifts):
            eta = mode.eta + theta * z * shift[codes]
            working = self._kernel.working(self._rows.y, eta)
            valid = (low < eta) & (eta < high) & np.isfinite(working.deviance)
            scores[k] = np.where(valid, prior_weights * working.weight * working.residual, 0.0)
            deviances[k] = np.bincount(
                codes, np.where(valid, prior_weights * working.deviance, inf), n_levels
            )
            b_scores[k] = np.bincount(codes, scores[k] * z, n_levels)

        # The rule integrates against a standard normal density, which is divided out of the integrand.
        log_rule = np.log(node_weights / node_weights.sum()) + nodes**2 / 2
        log_terms = log_rule[:, None] - (deviances + u**2) / 2  # (nodes, m)
        largest = log_terms.max(axis=0)
        terms = np.exp(log_terms - largest)
        totals = terms.sum(axis=0)
        value = float((np.log(A) - 2 * (largest + np.log(totals))).sum())

        # Each derivative is a mean over the nodes, weighted by their shares of the level's integral.
        shares = terms / totals
        node_gradients = 2 * shares * (u - theta * b_scores)
        in_log_A = 1 - (node_gradients * shifts).sum(axis=0) / 2  # A also sets the spacing of the nodes
        theta_gradient = 2 * theta * (in_log_A * ZtWZ / A).sum() - 2 * (shares * b_scores * u).sum()
        return _Approximation(
            value=value,
            scores=np.einsum("kn,kn->n", shares[:, codes], scores),
            theta_gradient=np.array([theta_gradient]),
            u_gradient=node_gradients.sum(axis=0),
            determinant_multipliers=in_log_A[codes],
        )
