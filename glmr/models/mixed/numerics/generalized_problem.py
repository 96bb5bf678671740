"""The generalized linear mixed model, whose search is over θ and β, and whose σ is 1."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from glmr.arrays import Floats
from glmr.engine.glm import fitting
from glmr.engine.rows import Rows
from glmr.families import Family
from glmr.models.mixed.numerics.criterion import ConditionalFit
from glmr.models.mixed.numerics.laplace import GeneralizedCriterion
from glmr.models.mixed.numerics.local_search import LocalMinimum
from glmr.models.mixed.numerics.problem import MixedProblem, Optimum

_FLAT = 1e-4  # a smaller share of the largest curvature is within the error of its differences
_MIN_EIGENVALUE = 1e-13  # of an information matrix, as a share of the largest


def typical_effect(family: Family, rows: Rows) -> float:
    """A sizeable change in η: 1 for the log link, and the mean itself for the identity link."""
    weights = rows.prior_weights
    mean = (weights @ rows.y + 0.5) / (weights.sum() + 1)
    change_in_mean = mean * (1 - mean) if family.kernel.proportions else mean
    return float(abs(change_in_mean / family.mu_eta(family.linkfun(mean))))


@dataclass(frozen=True, eq=False)
class GeneralizedProblem(MixedProblem):
    """The problem that `glmer` solves, by maximum likelihood."""

    n_nodes: int  # of the quadrature; 1 for Laplace's approximation

    far_start_ratio = 4.0  # on a link's scale, groups cannot differ by very much

    def criterion(self) -> GeneralizedCriterion:
        return GeneralizedCriterion(self.random_design, self.X, self.rows, self.family.kernel, self.n_nodes)

    @cached_property
    def _glm(self) -> fitting.Solution:
        """The fit without random effects."""
        return fitting.fit_source(self.non_aliased_rows, self.family)

    @property
    def effect_unit(self) -> float:
        return 1.0

    @property
    def sigma_unit(self) -> float:
        return 1.0

    @cached_property
    def deviance_constant(self) -> float:
        """Minus twice the log-likelihood of the saturated model."""
        return -2 * fitting.log_likelihood(self.non_aliased_rows, self.family, self._glm) - self._glm.deviance

    def constant_over(self, other: MixedProblem) -> float:
        return 0.0  # the two have the same saturated model

    def full_position(self, optimum: Optimum) -> Floats:
        return optimum.minimum.position.copy()

    def sigma_at(self, full_position: NDArray[np.complex128]) -> complex:
        return 1.0

    def max_coefficient_step(self, index: int) -> float:
        """What moves η by about its typical size. Under separation a standard error is far larger."""
        return float(np.abs(self.basis[index]).sum())

    def _position_near(self, theta: Floats, fixed_eta: Floats) -> Floats:
        if self.rows.offset is not None:
            fixed_eta = fixed_eta - self.rows.offset
        # X is orthogonal, so this is weighted least squares.
        beta = (self.weights * fixed_eta) @ self.X / len(fixed_eta) / self.column_size**2
        return np.append(theta, beta)

    def _position_without_groups(self) -> Floats:
        return self._position_near(np.zeros(self.n_theta), self.non_aliased_rows.eta(self._glm.beta))

    def _coefficients(self, beta: Floats) -> Floats:
        return self.basis @ beta

    def _information(self, minimum: LocalMinimum, fit: ConditionalFit) -> Floats:
        """The observed information, allowing for θ being estimated, as in lme4; failing that, the expected.

        With I half the Hessian, it is I_ββ - I_βθ I_θθ⁻¹ I_θβ. Directions in which θ is not determined are left out.
        """
        n_free = len(self.free_theta)
        joint = minimum.hessian / 2
        curvatures, directions = np.linalg.eigh(joint[:n_free, :n_free])
        determined = curvatures > _FLAT * min(curvatures[-1], 1e2)
        cross = joint[n_free:, :n_free] @ directions[:, determined]
        observed = joint[n_free:, n_free:] - cross / curvatures[determined] @ cross.T
        for information in (observed, fit.information):
            if (np.linalg.eigvalsh(information) > 0).all():
                return information

        # Under separation, rounding can cancel part of the expected information too.
        eigenvalues, eigenvectors = np.linalg.eigh(fit.information)
        floor = _MIN_EIGENVALUE * max(eigenvalues[-1], 1.0)
        return np.asarray(eigenvectors * np.maximum(eigenvalues, floor) @ eigenvectors.T)

    def _infinite_coefficients(self) -> Floats | None:
        return self._glm.infinite
