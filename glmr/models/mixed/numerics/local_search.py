"""Minimise a criterion by Newton's method, with second derivatives from differences of its exact gradient.

Λ enters only as ΛΛ', so its signs are free and the search needs no bounds: a variance of zero is an
ordinary minimum in θ. A scale here is a standard deviation in the units of θ.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from glmr.arrays import Floats, Ints
from glmr.engine.linear.triangular import qr_r_factor
from glmr.engine.newton import minimise
from glmr.models.mixed.numerics.criterion import Criterion

# From the free parameters to a position, and the jacobian with shape (position, free parameters).
Parameterisation = Callable[[Floats], tuple[Floats, Floats]]

_RELATIVE_STEP = 1e-5  # of a forward difference, as a share of its parameter's size
_MIN_SIZE = 0.1  # a smaller parameter counts as this large
_TOLERANCE = 1e-12  # of the deviance, which leaves estimates within 1e-6 standard errors
_CONVERGED = 1e-6  # if a further step promises less, the estimates are within 0.001 standard errors
_MAX_APPROXIMATE_STEPS = 12
_MAX_STEPS = 200

_MIN_START = 0.03  # θ = 0 is always stationary, so a start keeps clear of it
_MAX_RESCALINGS = 40
_RESCALED_ENOUGH = 1.3  # rescaling ends when no scale changes by this factor
_SMALL_SCALE = 1e-2  # a smaller scale may really be 0
_NEGLIGIBLE_DEVIANCE = 1e-7


class LocalMinimum(NamedTuple):
    """Where a search ended."""

    position: Floats
    value: float  # infinite if the start was invalid
    hessian: Floats  # in the free parameters
    converged: bool


def only_entries(free: Ints, size: int) -> Parameterisation:
    """The parameterisation in which the `free` entries of a position move, and the others are 0."""
    jacobian = np.eye(size)[:, free]
    return lambda parameters: (jacobian @ parameters, jacobian)


def local_minimum(
    criterion: Criterion, parameterisation: Parameterisation, start: Floats, n_fixed: int, exact_hessian: bool
) -> LocalMinimum:
    """The minimum that Newton's method reaches from the parameters `start`.

    The last `n_fixed` parameters are fixed effects, whose information is nearly their curvature.
    That saves their differences until the end; or altogether, unless an exact Hessian is wanted.
    """
    objective = _Objective(criterion, parameterisation)
    if n_fixed:
        start, minimum = objective.newton(start, n_fixed, _MAX_APPROXIMATE_STEPS)
        if minimum.converged and not exact_hessian:
            return minimum
    _, minimum = objective.newton(start, 0, _MAX_STEPS)
    return minimum


class _Objective(NamedTuple):
    """A criterion as a function of the free parameters."""

    criterion: Criterion
    parameterisation: Parameterisation

    def value_and_gradient(self, parameters: Floats) -> tuple[float, Floats] | None:
        position, jacobian = self.parameterisation(parameters)
        evaluation = self.criterion(position)
        if evaluation is None:
            return None
        return evaluation.value, evaluation.gradient @ jacobian

    def value(self, parameters: Floats) -> float:
        result = self.value_and_gradient(parameters)
        return np.inf if result is None else result[0]

    def derivatives(self, parameters: Floats, n_approximated: int) -> tuple[float, Floats, Floats] | None:
        """The value, gradient and Hessian. The last `n_approximated` parameters get twice their information."""
        here = self.value_and_gradient(parameters)
        if here is None:
            return None
        value, gradient = here
        size = len(parameters)
        n_differenced = size - n_approximated
        hessian = np.empty((size, size))
        if n_approximated:
            position, _ = self.parameterisation(parameters)
            hessian[n_differenced:, n_differenced:] = 2 * self.criterion.conditional_fit(position).information
        steps = _RELATIVE_STEP * np.maximum(np.abs(parameters), _MIN_SIZE)
        for j, move in enumerate(np.diag(steps)[:n_differenced]):
            moved = self.value_and_gradient(parameters + move)
            if moved is None:
                return None
            hessian[j] = (moved[1] - gradient) / steps[j]
        hessian[n_differenced:, :n_differenced] = hessian[:n_differenced, n_differenced:].T
        return value, gradient, (hessian + hessian.T) / 2

    def newton(self, start: Floats, n_approximated: int, max_steps: int) -> tuple[Floats, LocalMinimum]:
        """The parameters at which Newton's method ends, and the record of that point."""
        end = minimise(
            partial(self.derivatives, n_approximated=n_approximated),
            start,
            value=self.value,
            tolerance=_TOLERANCE,
            maxit=max_steps,
            longest=2 * max(1.0, float(np.linalg.norm(start))),
        )
        predicted_decrease = -end.next_step @ end.gradient / 2
        position, _ = self.parameterisation(end.position)
        return end.position, LocalMinimum(
            position, end.value, end.hessian, bool(predicted_decrease < _CONVERGED)
        )


def rescaled_start(criterion: Criterion, position: Floats, diagonal: Ints) -> Floats:
    """A start of the right size, from one whose templates are diagonal. `diagonal` has their indices in θ.

    A scale's gradient is a positive part from the determinants, less a part from the fit to the data. Each round
    multiplies the scale by the square root of their ratio, which is 1 at the optimum (MacKay 1992).
    """
    current = criterion(position)
    if current is None:
        return position
    for _ in range(_MAX_RESCALINGS):
        scales = position[diagonal]
        from_determinants = current.determinant_gradient[diagonal]
        is_informed = from_determinants > _NEGLIGIBLE_DEVIANCE / scales
        ratios = np.where(is_informed, 1 - current.gradient[diagonal] / from_determinants, 1.0)
        trial_position = position.copy()
        trial_position[diagonal] = np.maximum(scales * np.sqrt(np.clip(ratios, 0.1, 100)), _MIN_START)
        trial = criterion(trial_position)
        if trial is None or not trial.value < current.value:
            break
        position = trial_position
        current = trial
        if np.abs(np.log(position[diagonal] / scales)).max() < np.log(_RESCALED_ENOUGH):
            break
    return position


def lower_triangular(factor: Floats) -> Floats:
    """The lower triangular T with TT' = factor @ factor' and no negative diagonal. Both have shape (k, k)."""
    lower: Floats = qr_r_factor(factor.copy().T).T
    return lower * np.where(lower.diagonal() < 0, -1, 1)


def snapped_to_boundary(
    criterion: Criterion, minimum: LocalMinimum, templates: Sequence[Ints]
) -> LocalMinimum:
    """The same minimum, with each term's small principal scales made exactly 0 where that costs no deviance."""
    for indices in templates:
        directions, scales, _ = np.linalg.svd(minimum.position[indices])
        n_large = int((scales >= _SMALL_SCALE).sum())
        for rank in range(n_large, len(scales)):
            truncated = scales.copy()
            truncated[rank:] = 0
            position = minimum.position.copy()
            position[indices] = lower_triangular(directions * truncated)
            trial = criterion(position)
            if trial and trial.value < minimum.value + _NEGLIGIBLE_DEVIANCE:
                minimum = minimum._replace(position=position, value=trial.value)
                break
    return minimum
