"""Newton's method, for any smooth objective whose gradient and Hessian are known.

Each step minimises the local quadratic, and is halved until the objective decreases. Where the Hessian
is not positive definite its eigenvalues are replaced by their absolute values, so the step still leads
downhill (Nocedal and Wright, Numerical Optimization, section 3.4), and a saddle point is left along its
direction of negative curvature. Every test is on the objective's own scale, so the parameters' units do not matter.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from math import inf, isfinite, sqrt
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from glmr.arrays import EPS, Floats

_MAX_HALVINGS = 100  # where the curvature has all but vanished, a step can be 1e30 times too long
_ARMIJO = 1e-4  # a step must achieve this share of the decrease that was predicted for it
_ROUNDING = 1e-11  # a sum over many rows may be wrong by this share of its value
# A line search that fails to find a decrease of this many times the rounding proves nothing.
_UNDETECTABLE = 10
_FLAT = 1e-13  # a smaller share of the largest curvature is rounding
_SADDLE = 1e-3  # a negative curvature beyond this share of the largest is real, even by finite differences


class Derivatives(NamedTuple):
    """The objective and its derivatives at one position, for k parameters."""

    value: float
    gradient: Floats  # (k,)
    hessian: Floats  # (k, k)


class Step(NamedTuple):
    """Where one step ended, and how often it was halved."""

    position: Floats
    value: float
    halvings: int


@dataclass(frozen=True, eq=False)
class Minimum:
    """Where the search ended, with the derivatives there."""

    position: Floats
    value: float  # inf if the start was invalid
    gradient: Floats
    hessian: Floats
    # Times its transpose, this is the inverse of the Hessian; of the modified one if it is not `definite`.
    cov_factor: Floats
    definite: bool
    converged: bool  # the gradient vanishes, and no direction has negative curvature
    steps: tuple[Step, ...]

    @property
    def next_step(self) -> Floats:
        """The Newton step from here. It is negligible at a true minimum, but long if that lies at infinity."""
        return -self.cov_factor @ (self.gradient @ self.cov_factor)


def minimise(
    derivatives: Callable[[Floats], tuple[float, Floats, Floats] | None],
    start: Floats,
    *,
    value: Callable[[Floats], float] | None = None,
    tolerance: float = 1e-13,
    maxit: int = 100,
    longest: float = inf,
    watch: Callable[[Step], None] | None = None,
) -> Minimum:
    """Descend from `start` until a further step could gain less than `tolerance`.

    `derivatives` gives the value, gradient and Hessian; at an invalid position it gives None, or
    anything that is not finite. `value`, if that alone is much cheaper, screens the halved steps.
    For minus a log-likelihood the estimates end within √(2 tolerance) standard errors of the optimum.
    No step is longer than `longest`, which keeps a first step from leaping onto a distant plateau.
    `watch` is called with each step.

    Scaling cannot restore digits that the Hessian lost as it was summed. So where a design may be
    ill-conditioned, as with raw years and their squares, work with orthonormal columns.
    """
    objective = _Objective(derivatives, value)
    position = np.asarray(start, dtype=float)
    steps: list[Step] = []
    with np.errstate(all="ignore"):
        current = objective.evaluate(position)
        if current is None:
            unknown = np.full((len(position), len(position)), np.nan)
            return Minimum(position, inf, unknown.diagonal(), unknown, unknown, False, False, ())
        previous_decrease = inf
        while True:
            # Stop where the gradient vanishes, unless that is a saddle point. Within the rounding
            # error the value is no guide, so steps go on only while the gradient shrinks.
            model = _quadratic_model(current)
            rounding = _ROUNDING * _magnitude(current)
            attainable = rounding
            stationary = model.decrease <= tolerance or previous_decrease <= model.decrease <= rounding
            if (stationary and model.min_curvature > -_FLAT) or len(steps) >= maxit:
                break

            # Choose a step, and note the decrease that the quadratic model predicts for it.
            if stationary:
                step, decrease = _step_off_saddle(model, current)
            else:
                step = -model.basis @ model.gradient
                decrease = model.decrease
            fraction = min(1.0, longest / np.linalg.norm(step))

            # Halve it until the objective decreases.
            accepted = objective.line_search(
                position, current.value, fraction * step, fraction * decrease, rounding, stationary
            )
            if accepted is None:
                attainable = _UNDETECTABLE * rounding
                break
            taken, current = accepted
            position = taken.position
            previous_decrease = inf if stationary else model.decrease
            steps.append(taken)
            if watch:
                watch(taken)
    definite = model.min_curvature > _FLAT
    converged = model.decrease <= max(tolerance, attainable) and model.min_curvature > -_SADDLE
    return Minimum(
        position,
        current.value,
        current.gradient,
        current.hessian,
        model.basis,
        definite,
        converged,
        tuple(steps),
    )


class _QuadraticModel(NamedTuple):
    """The local quadratic, in a basis B in which the modified Hessian H is the identity, so that H⁻¹ = B B'."""

    basis: Floats  # (k, k)
    gradient: Floats  # (k,): B'g
    min_curvature: float  # as a share of the largest; if negative, it is along the first column of B
    decrease: float  # g' H⁻¹ g / 2, which is what a whole step is predicted to gain


def _quadratic_model(current: Derivatives) -> _QuadraticModel:
    if not len(current.gradient):
        return _QuadraticModel(current.hessian, current.gradient, min_curvature=1.0, decrease=0.0)

    # Scale the Hessian to a unit diagonal. The gradient gives a parameter its scale where the curvature vanishes.
    magnitude = _magnitude(current)
    scale = np.hypot(np.sqrt(np.abs(current.hessian.diagonal())), current.gradient * sqrt(EPS / magnitude))
    scale[scale == 0] = 1.0
    scaled = current.hessian / scale / scale[:, None]

    # Cholesky serves if it is clearly positive definite. Otherwise its eigenvalues are made positive.
    upper, failed = lapack.dpotrf(scaled)
    min_curvature = 0.0
    if not failed:
        reciprocal_condition = lapack.dpocon(upper, 1.0)[0]
        min_curvature = min(reciprocal_condition, 1.0)
    if min_curvature > _FLAT:
        basis = lapack.dtrtri(upper)[0]
    else:
        eigenvalues, eigenvectors = np.linalg.eigh(scaled)
        largest = max(np.abs(eigenvalues).max(), 1.0)
        # Along a straight slope the step would be endless, so none may predict more than the objective's size.
        slopes = current.gradient / scale @ eigenvectors
        floor = np.maximum(_FLAT * largest, slopes**2 / magnitude)
        basis = eigenvectors / np.sqrt(np.maximum(np.abs(eigenvalues), floor))
        min_curvature = eigenvalues[0] / largest
    basis = basis / scale[:, None]
    gradient = current.gradient @ basis
    return _QuadraticModel(basis, gradient, float(min_curvature), float(gradient @ gradient) / 2)


def _magnitude(current: Derivatives) -> float:
    """The size of the objective, but at least 1."""
    return max(abs(current.value), 1.0)


def _step_off_saddle(model: _QuadraticModel, current: Derivatives) -> tuple[Floats, float]:
    """A step along the negative curvature, and its predicted decrease, which is the objective's own size."""
    decrease = _magnitude(current)
    length = -np.copysign(sqrt(2 * decrease), model.gradient[0])
    return length * model.basis[:, 0], decrease


class _Objective(NamedTuple):
    """The caller's functions."""

    derivatives: Callable[[Floats], tuple[float, Floats, Floats] | None]
    value: Callable[[Floats], float] | None

    def evaluate(self, position: Floats) -> Derivatives | None:
        """The value and the derivatives, or None at an invalid position."""
        result = self.derivatives(position)
        if result is None:
            return None
        value, gradient, hessian = result
        if not (isfinite(value) and isfinite(gradient.sum() + hessian.sum())):
            return None
        return Derivatives(float(value), gradient, hessian)

    def line_search(
        self, position: Floats, value: float, step: Floats, decrease: float, rounding: float, at_saddle: bool
    ) -> tuple[Step, Derivatives] | None:
        """Halve `step` until it achieves enough of its predicted `decrease`. None if it never does."""
        for halvings in range(_MAX_HALVINGS):
            fraction = 0.5**halvings
            if at_saddle:
                # There is no slope, so the decrease is of second order, and must exceed the rounding.
                predicted = decrease * fraction**2
                required = max(_ARMIJO * predicted, rounding)
            else:
                predicted = decrease * fraction
                required = _ARMIJO * predicted
            if predicted > rounding:
                max_value = value - required
            elif not at_saddle and decrease <= rounding:  # no decrease could be seen, so none is required
                max_value = value + rounding
            else:
                break
            trial_position = position + fraction * step
            # The whole step nearly always serves, so it is not screened.
            if halvings and self.value and not self.value(trial_position) <= max_value:
                continue
            trial = self.evaluate(trial_position)
            if trial is not None and trial.value <= max_value:
                return Step(trial_position, trial.value, halvings), trial
        return None
