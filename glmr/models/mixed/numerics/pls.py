"""The deviance and the REML criterion of a linear mixed model, by penalised least squares (PLS).

At a given θ, the estimates of β and u minimise the penalised residual sum of squares

    r² = |W½(y - Xβ - ZΛu)|² + |u|².

With df = n for maximum likelihood and n - p for REML, the criterion is (Bates et al. 2015, section 3.4)

    log |L|² + df log(2πσ²) + r²/σ²,    plus log |R_X|² for REML,

where R_X'R_X = X'WX - X'WZΛA⁻¹Λ'Z'WX. It is least at σ² = r²/df.
"""

from __future__ import annotations

from math import pi, sqrt
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from glmr.arrays import Floats
from glmr.engine.linear.triangular import invert_triangular
from glmr.models.mixed.numerics.cholesky import CholeskyFactor, CrossProducts
from glmr.models.mixed.numerics.criterion import ConditionalFit, Evaluation
from glmr.models.mixed.numerics.random_design import RandomDesign

_CANCELLATION = 1e-3  # a difference under this share of its terms has too few digits to be differenced again


class _Regressions(NamedTuple):
    """The penalised regression on ZΛ of each column of [X y]. Those of y - Xβ follow by linearity."""

    u: Floats  # (q, p + 1): the coefficients
    scores: Floats  # (q, p + 1): Z'W times the residuals
    crossproducts: Floats  # (p + 1, p + 1): the penalised sums of squares and products of the residuals


class _Solution(NamedTuple):
    fit: ConditionalFit
    regressions: _Regressions
    RX_inverse: Floats  # (p, p)


class LinearCriterion:
    """The criterion as a function of θ, with β profiled out. So is σ, unless the position ends with log σ."""

    def __init__(self, design: RandomDesign, X: Floats, y: Floats, weights: Floats, reml: bool) -> None:
        self._design = design
        self._weights = weights
        self._reml = reml
        self._df = len(y) - X.shape[1] if reml else len(y)

        # Every product over the n rows is made once, here.
        self._Xy = np.column_stack([X, y])  # (n, p + 1)
        W_Xy = self._Xy * weights[:, None]
        self._ZtWZ = CrossProducts(design, weights)
        self._ZtW_Xy = design.Zt @ W_Xy  # (q, p + 1)
        self._gram = self._Xy.T @ W_Xy  # (p + 1, p + 1)

    def __call__(self, position: Floats) -> Evaluation | None:
        layout = self._design.layout
        theta, log_sigma = np.split(position, [layout.n_theta])
        solution = self._solve(theta)
        if solution is None:
            return None
        fit, regressions, RX_inverse = solution

        variance = np.exp(2 * log_sigma[0]) if len(log_sigma) else fit.sigma**2
        variance_ratio = fit.sigma**2 / variance  # r² / (df σ²)
        value = fit.cholesky.log_determinant + self._df * (np.log(2 * pi * variance) + variance_ratio)
        determinant_gradient = fit.cholesky.determinant_gradient()
        if self._reml:
            value -= 2 * np.log(RX_inverse.diagonal()).sum()
            scaled_u = regressions.u[:, :-1] @ RX_inverse @ RX_inverse.T
            determinant_gradient -= 2 * layout.theta_gradient(regressions.scores[:, :-1], scaled_u)

        # β and u minimise r², so only Λ's own change counts: dr² = -2 (Z'W residuals)' dΛ u.
        scores = regressions.scores @ np.append(-fit.beta, 1)
        gradient = determinant_gradient - 2 / variance * layout.theta_gradient(scores, fit.u)
        if len(log_sigma):
            gradient = np.append(gradient, 2 * self._df * (1 - variance_ratio))
        return Evaluation(value, gradient, determinant_gradient)

    def conditional_fit(self, position: Floats) -> ConditionalFit:
        """The PLS solution at a position that is θ alone."""
        solution = self._solve(position)
        assert solution
        return solution.fit

    def _solve(self, theta: Floats) -> _Solution | None:
        """The PLS solution; None if rounding has left a matrix that is not positive definite."""
        cholesky = self._ZtWZ.cholesky(theta)
        if not np.isfinite(cholesky.log_determinant):
            return None
        regressions = self._regress_on_random_effects(theta, cholesky)

        # The upper Cholesky factor of the cross-products is [R_X, R_X β; 0, r].
        upper, failed = lapack.dpotrf(regressions.crossproducts)
        if failed or not np.isfinite(upper).all():
            return None
        RX_inverse = invert_triangular(upper[:-1, :-1])
        beta = RX_inverse @ upper[:-1, -1]
        sigma = upper[-1, -1] / sqrt(self._df)
        u = regressions.u @ np.append(-beta, 1)
        information = regressions.crossproducts[:-1, :-1]
        fit = ConditionalFit(beta, information, sigma, u, self._weights, cholesky)
        return _Solution(fit, regressions, RX_inverse)

    def _regress_on_random_effects(self, theta: Floats, cholesky: CholeskyFactor) -> _Regressions:
        """Solve Au = Λ'Z'W[X y], from the stored products where they are accurate enough."""
        layout = self._design.layout
        right = layout.lambda_t_times(theta, self._ZtW_Xy)
        u = cholesky.solve(right)
        b = layout.lambda_times(theta, u)
        crossproducts = self._gram - right.T @ u
        if (crossproducts.diagonal() > _CANCELLATION * self._gram.diagonal()).all():
            return _Regressions(u, self._ZtW_Xy - self._ZtWZ.times(b), crossproducts)

        # The groups differ by far more than the rows do. So go back to the rows, and refine the scores once.
        residuals = self._Xy - self._design.Z @ b
        weighted = residuals * self._weights[:, None]
        crossproducts = residuals.T @ weighted + u.T @ u
        scores = self._design.Zt @ weighted
        correction = cholesky.solve(layout.lambda_t_times(theta, scores) - u)
        scores -= self._ZtWZ.times(layout.lambda_times(theta, correction))
        return _Regressions(u, scores, crossproducts)
