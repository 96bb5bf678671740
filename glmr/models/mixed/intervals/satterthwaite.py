"""Satterthwaite's degrees of freedom for linear combinations of a linear mixed model's fixed effects.

The estimated variance v of a combination is matched, in mean and variance, with a multiple of a chi-square
(Satterthwaite 1946; Giesbrecht and Burns 1985). That gives df = 2v² / Var(v), where Var(v) comes from the delta method
in θ and log σ. In a balanced design these are the classical degrees of freedom.
"""

from __future__ import annotations

import numpy as np

from glmr.arrays import Floats
from glmr.models.mixed.numerics.linear_problem import LinearProblem
from glmr.models.mixed.numerics.pls import LinearCriterion
from glmr.models.mixed.numerics.problem import Optimum

_RELATIVE_STEP = 1e-4  # of a central difference, as a share of its parameter's size
_MIN_SIZE = 0.1  # a smaller parameter counts as this large
_FLAT = 1e-7  # a smaller share of the largest curvature belongs to no real parameter, as in a singular fit


class Satterthwaite:
    """The derivatives of the fixed effects' covariance in the r variance parameters, computed once for a fit."""

    def __init__(self, problem: LinearProblem, optimum: Optimum) -> None:
        criterion = problem.criterion()
        position = problem.full_position(optimum)
        free = np.append(problem.free_theta, problem.n_theta)
        sizes = np.append(np.maximum(np.abs(position[problem.free_theta]), _MIN_SIZE), 1.0)

        # Central differences, in the parameters over their sizes. The criterion is minus twice a log-likelihood.
        p = len(problem.basis)
        information = np.empty((len(free), len(free)))
        derivatives = np.empty((len(free), p, p))
        for j, index in enumerate(free):
            move = np.zeros(len(position))
            move[index] = sizes[j] * _RELATIVE_STEP
            gradient_above, covariance_above = _gradient_and_covariance(criterion, position + move)
            gradient_below, covariance_below = _gradient_and_covariance(criterion, position - move)
            change = gradient_above[free] * sizes / 2 - gradient_below[free] * sizes / 2
            information[j] = change / (2 * _RELATIVE_STEP)
            derivatives[j] = (covariance_above - covariance_below) / (2 * _RELATIVE_STEP)

        curvatures, directions = np.linalg.eigh((information + information.T) / 2)
        determined = curvatures > _FLAT * curvatures[-1]
        standard_steps = directions[:, determined] / np.sqrt(curvatures[determined])
        # (r, p, p): how the covariance moves with one standard error in each independent direction.
        self._changes = np.tensordot(standard_steps.T, derivatives, 1)
        _, self._covariance = _gradient_and_covariance(criterion, position)
        self._basis = problem.basis

    def df(self, L: Floats) -> Floats:
        """The degrees of freedom for each row of the contrast matrix L, which has shape (contrasts, p)."""
        L = L @ self._basis
        variances = (L @ self._covariance * L).sum(axis=-1)
        changes = (L @ self._changes * L).sum(axis=-1)  # (r, contrasts)
        return np.asarray(2 / ((changes / variances) ** 2).sum(axis=0))


def _gradient_and_covariance(criterion: LinearCriterion, position: Floats) -> tuple[Floats, Floats]:
    """The criterion's gradient and the (p, p) covariance of β, at a position that ends with log σ."""
    evaluation = criterion(position)
    assert evaluation
    information = criterion.conditional_fit(position[:-1]).information
    return evaluation.gradient, np.exp(2 * position[-1]) * np.linalg.inv(information)
