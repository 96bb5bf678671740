"""Degrees of freedom for a linear combination of a linear mixed model's fixed effects.

Its estimated variance is matched, in mean and variance, with a multiple of a chi-square
(Satterthwaite 1946; Giesbrecht and Burns 1985). In a balanced design that gives the classical ones.
"""

from __future__ import annotations

from math import log

import numpy as np

from glmr.arrays import Floats
from glmr.models.mixed.numerics.problem import Optimum, Problem

_DIFFERENCE, _LEAST_SIZE = 1e-4, 0.1  # a central step is this share of its parameter, or of the least size
_FLAT = 1e-7  # a smaller share of the largest curvature belongs to no real parameter, as in a singular fit


class Satterthwaite:
    def __init__(self, problem: Problem, optimum: Optimum) -> None:
        criterion, self._basis = problem.criterion(), problem.basis
        position = np.append(optimum.theta, log(optimum.sigma / problem.sigma_unit))
        free = np.append(problem.free, problem.n_theta)
        sizes = np.append(np.maximum(np.abs(position[problem.free]), _LEAST_SIZE), 1.0)

        def at(place: Floats) -> tuple[Floats, Floats]:
            """The log-likelihood's slopes in the parameters over their sizes, and the fixed effects' covariance."""
            here = criterion(place)
            assert here
            information = criterion.conditional(place[:-1]).information
            return here.gradient[free] * sizes / 2, np.exp(2 * place[-1]) * np.linalg.inv(information)

        moves = np.eye(len(position))[free] * sizes[:, None] * _DIFFERENCE
        sides = [(at(position + move), at(position - move)) for move in moves]
        curvature, slopes = (
            np.array([up[k] - down[k] for up, down in sides]) / (2 * _DIFFERENCE) for k in (0, 1)
        )
        values, axes = np.linalg.eigh((curvature + curvature.T) / 2)
        real = values > _FLAT * values[-1]
        # How the covariance moves with one standard error in each independent direction of the variances.
        self._changes = np.tensordot((axes[:, real] / np.sqrt(values[real])).T, slopes, 1)
        self._covariance = at(position)[1]

    def __call__(self, lines: Floats) -> Floats:
        own = lines @ self._basis
        variances, changes = (
            (own @ matrix * own).sum(axis=-1) for matrix in (self._covariance, self._changes)
        )
        return np.asarray(2 / ((changes / variances) ** 2).sum(axis=0))
