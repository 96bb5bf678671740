"""The linear mixed model, whose search is over θ alone.

The criterion's response is the least-squares residuals, over their root mean square. That changes neither θ nor the
likelihood's shape, and it keeps a large mean or trend in y from costing digits.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from math import inf, log, sqrt

import numpy as np
from numpy.typing import NDArray

from glmr.arrays import Floats
from glmr.errors import GlmrError
from glmr.models.mixed.numerics.criterion import ConditionalFit
from glmr.models.mixed.numerics.local_search import LocalMinimum
from glmr.models.mixed.numerics.pls import LinearCriterion
from glmr.models.mixed.numerics.problem import MixedProblem, Optimum

_PERFECT_FIT = 1e-13  # residuals under this share of the response are rounding


@dataclass(frozen=True, eq=False)
class LinearProblem(MixedProblem):
    """The problem that `lmer` solves, by REML or by maximum likelihood."""

    reml: bool

    far_start_ratio = 20.0  # groups can differ by any multiple of σ

    def criterion(self) -> LinearCriterion:
        X = self.X
        y = self._residuals / self.effect_unit
        return LinearCriterion(self.random_design, X, y, self.weights, self.reml)

    @cached_property
    def _residuals(self) -> Floats:
        """The residuals of least squares, with shape (n,)."""
        return self.rows.y - self.non_aliased_rows.eta(self.least_squares.coefficients)

    @cached_property
    def effect_unit(self) -> float:
        """The weighted root mean square of the least-squares residuals."""
        largest = float(np.abs(self._residuals).max())  # dividing by it keeps the squares from overflowing
        if not largest > _PERFECT_FIT * np.abs(self.rows.y).max():
            raise GlmrError(
                "The fixed effects fit every response exactly, which leaves no variance to estimate. "
                "Check that the response varies, and that no term is made from it."
            )
        return largest * sqrt(self.weights @ (self._residuals / largest) ** 2 / len(self._residuals))

    @property
    def sigma_unit(self) -> float:
        return self.effect_unit * sqrt(self.rows.prior_weights.mean())

    @cached_property
    def deviance_constant(self) -> float:
        """The terms for the weights, for the scaling of y and, under REML, for the change of basis in X."""
        df = len(self.weights)
        if self.reml:
            df -= len(self.basis)
        constant = 2 * df * log(self.effect_unit) - np.log(self.weights).sum()
        if self.reml:
            constant -= 2 * self._basis_log_determinant
        return float(constant)

    def constant_over(self, other: MixedProblem) -> float:
        return self.deviance_constant - other.deviance_constant

    @property
    def _basis_log_determinant(self) -> float:
        return float(np.log(np.abs(self.basis.diagonal())).sum())

    @property
    def reml_signature(self) -> Floats:
        """What the REML criterion takes from the fixed effects: their rank, their volume, and what they leave of y."""
        return np.array([len(self.basis), self._basis_log_determinant, log(self.effect_unit)])

    def full_position(self, optimum: Optimum) -> Floats:
        return np.append(optimum.theta, log(optimum.sigma / self.sigma_unit))

    def sigma_at(self, full_position: NDArray[np.complex128]) -> complex:
        return complex(np.exp(full_position[-1]))

    def max_coefficient_step(self, index: int) -> float:
        return inf

    def _position_near(self, theta: Floats, fixed_eta: Floats) -> Floats:
        return theta

    def _position_without_groups(self) -> Floats:
        return np.zeros(self.n_theta)

    def _coefficients(self, beta: Floats) -> Floats:
        return self.basis @ beta * self.effect_unit + self.least_squares.coefficients

    def _information(self, minimum: LocalMinimum, fit: ConditionalFit) -> Floats:
        """R_X'R_X. With normal errors the estimates of β and θ are asymptotically independent."""
        return fit.information

    def _infinite_coefficients(self) -> None:
        return None
