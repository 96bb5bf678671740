"""The profile deviance of σ, or of a random effect's standard deviation or correlation.

These are not entries of θ, so the search needs other parameters. The term's orthogonal effects are first rotated,
so that the effect in question lies along the first, and any partner in the plane of the first two. The effects are
then R' times the rotated ones, for an upper triangular R. With T the rotated template, which is lower triangular,
and in units of σ,

    the first effect has the factor   sd₁ (1, 0)           = (R₀₀T₀₀, 0),
    its partner has the factor        sd₂ (ρ, √(1 - ρ²))   = (R₀₁T₀₀ + R₁₁T₁₀, R₁₁T₁₁).

So holding sd₁ fixes T₀₀, and holding ρ ties T₁₀ to T₀₀ and T₁₁. Every other entry of T stays free.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from itertools import combinations_with_replacement
from math import log, sqrt
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from glmr.arrays import Floats
from glmr.models.mixed.numerics.local_search import local_minimum, lower_triangular
from glmr.models.mixed.random_part import RandomPart
from glmr.models.mixed.reports.varcorr import VarianceComponent
from glmr.models.mixed.terms import RandomTerm

_COMPLEX_STEP = 1e-30  # an imaginary step gives the exact derivative, however small it is
_MIN_START = 0.05  # a scale of zero is stationary, so a start keeps clear of it


class VarianceParameter(NamedTuple):
    """A standard deviation or a correlation, under its name in `confint`."""

    name: str
    term: int | None  # the index of its random term; None for σ
    effects: tuple[int, ...]  # their indices in the term: one for a standard deviation, two for a correlation

    @property
    def is_correlation(self) -> bool:
        return len(self.effects) == 2


SIGMA = VarianceParameter(".sigma", None, ())


def term_parameters(terms: Sequence[RandomTerm]) -> list[VarianceParameter]:
    """The parameters of the random terms, in lme4's order: down the columns of each term's lower triangle."""
    parameters: list[VarianceParameter] = []
    for index, term in enumerate(terms):
        for column, row in combinations_with_replacement(range(len(term.names)), 2):
            effects = (column,) if row == column else (column, row)
            parameters.append(VarianceParameter(f".sig{len(parameters) + 1:02}", index, effects))
    return parameters


class VarianceProfile:
    """The deviance with one parameter held at a value, and minimised over all the others.

    A linear model's σ cannot be profiled out here, since a standard deviation is θ times σ. So the search is over
    the problem's full position.
    """

    def __init__(self, random: RandomPart, parameter: VarianceParameter) -> None:
        self._problem = random.problem
        self._minimum = random.optimum.minimum
        self._parameter = parameter
        self._criterion = self._problem.criterion()
        self._start = self._problem.full_position(random.optimum)

        if parameter.term is None:
            self.estimate = random.optimum.sigma
            self.typical_size = random.optimum.sigma
            held_index = len(self._start) - 1
        else:
            term = random.terms[parameter.term]
            self._template = term.template
            self._rotation, self._R = _rotation(term.transform[list(parameter.effects)])
            self._start[term.template] = lower_triangular(self._rotation.T @ self._start[term.template])
            self.typical_size = self._R[0, 0] * random.scale  # the standard deviation at which T₀₀ is 1
            component = VarianceComponent("", term.names, random.cov_factor(term))
            if parameter.is_correlation:
                self.estimate = float(np.nan_to_num(component.correlations[parameter.effects]))
                held_index = term.template[1, 0]
                self._reparameterise_start()
            else:
                self.estimate = float(component.standard_deviations[parameter.effects])
                held_index = term.template[0, 0]

        diagonal = self._problem.diagonal_theta
        self._start[diagonal] = np.where(self._start[diagonal] > 0, self._start[diagonal], _MIN_START)
        parameters = np.append(self._problem.free_theta, np.arange(self._problem.n_theta, len(self._start)))
        self._free = parameters[parameters != held_index]

    def deviance_change(self, value: float) -> float:
        """How far the deviance at this value of the parameter exceeds the fit's; NaN if the search fails."""
        n_fixed = len(self._minimum.position) - self._problem.n_theta
        parameterisation = partial(self._position_and_jacobian, value)
        start = self._start[self._free]
        minimum = local_minimum(self._criterion, parameterisation, start, n_fixed, exact_hessian=False)
        return minimum.value - self._minimum.value if minimum.converged else np.nan

    def _reparameterise_start(self) -> None:
        """For a correlation, replace T₀₀ and T₁₁ by the square roots of the two effects' scales.

        The scales then stay positive, so that the correlation keeps its sign.
        """
        factors = self._R.T @ self._start[self._template[:2, :2]]  # a row for each of the two effects
        scales = np.hypot(*factors.T) / np.hypot(*self._R)
        self._start[self._template.diagonal()[:2]] = np.sqrt(scales)

    def _position_and_jacobian(self, value: float, parameters: Floats) -> tuple[Floats, Floats]:
        position = self._position(value, parameters.astype(np.complex128)).real
        stepped = parameters + 1j * _COMPLEX_STEP * np.eye(len(parameters))
        derivatives = np.array([self._position(value, row).imag for row in stepped]) / _COMPLEX_STEP
        return position, derivatives.reshape(len(parameters), len(position)).T

    def _position(self, value: float, parameters: NDArray[np.complex128]) -> NDArray[np.complex128]:
        """The full position at which the held parameter has this value, and the free ones have theirs."""
        position = np.zeros(len(self._start), dtype=complex)
        position[self._free] = parameters
        if self._parameter.term is None:
            position[-1] = log(value / self._problem.sigma_unit)
            return position

        T = position[self._template]
        R = self._R
        if self._parameter.is_correlation:
            partner_sd = T[1, 1] ** 2 * np.hypot(R[0, 1], R[1, 1])
            T[0, 0] = T[0, 0] ** 2
            T[1, 0] = (partner_sd * value - R[0, 1] * T[0, 0]) / R[1, 1]
            T[1, 1] = partner_sd * sqrt(1 - value**2) / R[1, 1]
        else:
            T[0, 0] = value / (R[0, 0] * self._problem.effect_unit * self._problem.sigma_at(position))
        position[self._template] = self._rotation @ T
        return position


def _rotation(effects: Floats) -> tuple[Floats, Floats]:
    """Q and R in effects' = Q[:, :e] R, for `effects` of shape (e, k). Q is (k, k), and R has a positive diagonal."""
    Q, R = np.linalg.qr(effects.T, mode="complete")
    n_effects = len(effects)
    signs = np.sign(R.diagonal())
    Q[:, :n_effects] *= signs
    return Q, R[:n_effects] * signs[:, None]
