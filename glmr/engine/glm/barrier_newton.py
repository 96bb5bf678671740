"""Newton's method with a barrier, for the fits that Fisher scoring cannot finish.

Scoring crawls or oscillates where the expected information is far from the observed, and sticks at the boundary
of the valid range. Here the step uses the observed information, and what is minimised is

    deviance + t × barrier,    where barrier = 2 Σ log(1 + c / gap)

Each gap is the distance of a row's η from an end of its range, and c is a typical one. Far from the boundary this
barrier fades, so it pushes nothing to infinity. Its weight t is lowered in stages, so an optimum on the boundary
is approached from within (Boyd and Vandenberghe, Convex Optimization, chapter 11).

Steps are taken in a basis B of shape (p, p), as β + B u, in which the Hessian is close to the identity.
"""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from math import inf, isfinite
from typing import NamedTuple

import numpy as np

from glmr.arrays import EPS, Floats
from glmr.engine.glm.irls import Iteration
from glmr.engine.glm.passes import Problem
from glmr.engine.glm.regression import DEVIANCE_FLOOR, Regression
from glmr.engine.linear.design import Design
from glmr.engine.linear.least_squares import condition_number
from glmr.engine.linear.products import cross_product
from glmr.engine.newton import Minimum, minimise
from glmr.engine.rows import Rows, map_chunks
from glmr.families.kernel import Kernel

_STEPS_PER_BASIS = 20  # the Hessian keeps its digits in a basis that is renewed this often
_MAX_BASES = 20
_MAX_STAGES = 30  # each divides the barrier's weight by ten
_MIN_EPSILON = 1e-11  # a barrier any lower would leave margins that are lost in the rounding of η
_NEGLIGIBLE = 0.01  # the share of a quantity that is negligible beside it
_MIN_SCALE = 1e-5  # epsilon times a smaller share of the deviance would be below its rounding
# Without the barrier, an optimum on the boundary keeps at most half its margin, and any other keeps it all.
_BOUNDARY_MARGIN_RATIO = 0.75
_ORTHOGONALISE_CONDITION = 1e6  # of X'WX: beyond it, rounding X b is coarser than the last margins
_ORTHOGONALISE_CELLS = 20_000_000  # the new design is written out, which takes 160 MB at this size
_ORTHOGONALISE_COLUMNS = 200  # more come from a wide factor, which costs far less as it is
_SAMPLE_ROWS = 256  # enough to learn the size of the terms of X b


class NewtonResult(NamedTuple):
    """Where Newton's method ended, from one start."""

    steps: tuple[Iteration, ...]
    coefficients: Floats
    deviance: float
    scale: float  # what a change in this deviance is small against
    converged: bool
    boundary: bool  # the optimum lies on the boundary of the valid range


class BarrierNewton:
    """Minimises the deviance from any valid start. `safe` is the regression at a point well inside the valid range.

    With raw years and their squares, X b is a small difference of huge terms, and its rounding would
    stop the descent. So such a design is replaced by X R⁻¹, whose orthonormal columns span the same space.
    """

    def __init__(self, safe: Regression, epsilon: float) -> None:
        self._safe = safe
        self._epsilon = max(epsilon, _MIN_EPSILON)
        self._R_inverse = safe.solved.r_inverse
        self._orthonormal_problem = None
        problem = safe.problem
        p = len(self._R_inverse)
        affordable = problem.row_summary.n_rows * p <= _ORTHOGONALISE_CELLS and p <= _ORTHOGONALISE_COLUMNS
        if affordable and condition_number(safe.solved.r_factor) > _ORTHOGONALISE_CONDITION:
            source = map_chunks(problem.source, partial(_in_basis, self._R_inverse), p)
            self._orthonormal_problem = replace(problem, source=source)

    def minimise_from(self, start: Floats) -> NewtonResult:
        """The local minimum of the deviance that is reached from these coefficients."""
        if self._orthonormal_problem is None:
            return _barrier_method(self._safe.problem, start, self._R_inverse, self._epsilon)

        # The coefficients of X R⁻¹ are R β. Solve for those, and convert each step back.
        R = self._safe.solved.r_factor
        result = _barrier_method(self._orthonormal_problem, R @ start, np.eye(len(start)), self._epsilon)
        steps = []
        coefficients = start
        for step in result.steps:
            origin = coefficients
            coefficients = self._R_inverse @ step.coefficients
            steps.append(step._replace(coefficients=coefficients, origin=origin))
        if result.boundary and steps:
            coefficients = self._clear_of_boundary(coefficients)
            steps[-1] = steps[-1]._replace(coefficients=coefficients)
        return result._replace(steps=tuple(steps), coefficients=coefficients)

    def _clear_of_boundary(self, coefficients: Floats) -> Floats:
        """The coefficients moved towards the safe point, just so far that rounding cannot make a mean invalid."""
        problem = self._safe.problem
        safe = self._safe.point
        assert safe.coefficients is not None
        task = partial(_margin_after_rounding, problem.family.kernel, coefficients)
        margin = problem.source.reduce(task, min)
        fraction = min(max(-2 * margin / safe.totals.margin, 0.0), 1.0)
        return coefficients + fraction * (safe.coefficients - coefficients)


def _in_basis(basis: Floats, rows: Rows) -> Rows:
    """The same rows, with the design X B."""
    return replace(rows, design=Design.from_matrix(rows.design.dense() @ basis))


def _margin_after_rounding(kernel: Kernel, coefficients: Floats, rows: Rows) -> float:
    """How far inside its range η stays, in whatever order X b is summed."""
    n_rows = len(rows.y)
    sample = rows.design.dense(np.arange(0, n_rows, max(1, n_rows // _SAMPLE_ROWS)))
    with np.errstate(all="ignore"):
        rounding = EPS * float((np.abs(sample) @ np.abs(coefficients)).max())
        return kernel.margin(rows.eta(coefficients)) - rounding


def typical_margin(problem: Problem) -> float:
    """How far a typical η lies from the boundary of the valid range."""
    low, high = problem.family.kernel.eta_range
    eta = problem.typical_eta
    return min(eta - low, high - eta)


def _barrier_method(problem: Problem, start: Floats, basis: Floats, epsilon: float) -> NewtonResult:
    """Minimise for ever smaller weights t of the barrier, until the barrier makes no difference."""
    path = _CentralPath(problem, start, basis)
    t = 0.0
    if problem.family.kernel.bounded:
        t = _NEGLIGIBLE * path.scale / problem.row_summary.n_rows
    margin_ratio = 1.0
    for _ in range(_MAX_STAGES):
        previous_deviance = path.current.deviance
        stage_tolerance = _NEGLIGIBLE * t / path.scale
        if stage_tolerance == 0:
            stage_tolerance = _NEGLIGIBLE**2 * epsilon
        converged = path.minimise_at(t, stage_tolerance)
        if t == 0 or not path.current.gradients.size:  # the last stage, or an invalid start
            break

        # An optimum on the boundary is reached once lowering the barrier no longer changes the deviance.
        margin_ratio = path.margin_ratio()
        tolerance = epsilon * path.scale
        settled = abs(previous_deviance - path.current.deviance) < tolerance
        if margin_ratio < _BOUNDARY_MARGIN_RATIO and t < _NEGLIGIBLE * tolerance and settled:
            break

        # An optimum that is clearly interior needs one more stage, with no barrier at all.
        interior = converged and abs(margin_ratio - 1) < _NEGLIGIBLE and t * _NEGLIGIBLE**2 < tolerance
        t = 0.0 if interior else t / 10
        path.extrapolate_to(t)
    boundary = margin_ratio < _BOUNDARY_MARGIN_RATIO
    return NewtonResult(
        tuple(path.steps), path.coefficients, path.current.deviance, path.scale, converged, boundary
    )


class _Evaluation(NamedTuple):
    """The deviance and the barrier at one point. The derivatives are of half of each, and empty without a basis."""

    deviance: float
    pearson: float
    barrier: float
    margin: float
    gradients: Floats  # (2, p), in the basis: of the deviance, and of the barrier
    hessian: Floats  # (p, p), in the basis: of deviance + t × barrier

    def merge(self, other: _Evaluation) -> _Evaluation:
        return _Evaluation(
            self.deviance + other.deviance,
            self.pearson + other.pearson,
            self.barrier + other.barrier,
            min(self.margin, other.margin),
            self.gradients + other.gradients,
            self.hessian + other.hessian,
        )

    def objective(self, t: float) -> float:
        """deviance + t × barrier, or inf at an invalid point."""
        value = self.deviance + t * self.barrier
        return value if self.margin > 0 and isfinite(value) else inf


def _evaluate_chunk(
    kernel: Kernel, c: float, t: float, coefficients: Floats, basis: Floats | None, rows: Rows
) -> _Evaluation:
    with np.errstate(all="ignore"):
        eta = rows.eta(coefficients)
        weights = rows.prior_weights
        working = kernel.working(rows.y, eta)
        score = weights * working.weight * working.residual  # minus the derivative of half the deviance in η
        deviance = float(weights @ working.deviance)
        pearson = float(score @ working.residual)
        margin = kernel.margin(eta)

        # The barrier, and the first two derivatives of its half in each row's η.
        barrier = 0.0
        barrier_d1 = np.zeros(len(eta))
        barrier_d2 = np.zeros(len(eta))
        low, high = kernel.eta_range
        for sign, end in ((1, low), (-1, high)):
            if isfinite(end):
                gap = sign * (eta - end)
                barrier += 2 * float(np.log1p(c / gap).sum())
                barrier_d1 -= sign * c / (gap * (gap + c))
                barrier_d2 += 1 / gap**2 - 1 / (gap + c) ** 2
        if basis is None:
            return _Evaluation(deviance, pearson, barrier, margin, np.empty(0), np.empty(0))

        design = rows.design
        gradients = np.array([design.transpose_times(-score), design.transpose_times(barrier_d1)]) @ basis
        d2 = weights * kernel.observed_weight(rows.y, eta, working) + t * barrier_d2
        return _Evaluation(deviance, pearson, barrier, margin, gradients, cross_product(design, d2, basis))


class _CentralPath:
    """Follows the minimum of deviance + t × barrier as t falls, and records its steps."""

    def __init__(self, problem: Problem, start: Floats, basis: Floats) -> None:
        self.problem = problem
        self.coefficients = start
        self.basis = basis
        self.steps: list[Iteration] = []
        self._deviance_floor = DEVIANCE_FLOOR * problem.deviance_unit
        self._typical_margin = typical_margin(problem)
        self.current = self._evaluate(start)

    @property
    def scale(self) -> float:
        """What a change in deviance is small against. One tiny response can inflate the deviance itself."""
        deviance = abs(self.current.deviance)
        return max(min(deviance, self.current.pearson), _MIN_SCALE * deviance) + self._deviance_floor

    def minimise_at(self, t: float, tolerance: float) -> bool:
        """Go to the minimum for this t, to within `tolerance` times the scale. True if it was reached."""
        for attempt in range(_MAX_BASES):
            scale = self.scale
            minimum = self._minimise_in_basis(t, tolerance)
            if not isfinite(minimum.value):
                return False
            # If the scale has shrunk much, the tolerance was too lenient.
            if minimum.converged and minimum.definite and self.scale > scale / 2:
                return True
            if attempt > 0 and not minimum.steps:  # even a new basis gave no step
                return minimum.converged
        return False

    def margin_ratio(self) -> float:
        """The share of the margin that would be left without the barrier: about 1 at an interior optimum."""
        return self._evaluate(self._predicted_minimum(0.0)).margin / self.current.margin

    def extrapolate_to(self, t: float) -> None:
        """Move to the predicted minimum for a smaller t, if that is an improvement."""
        predicted = self._predicted_minimum(t)
        evaluation = self._evaluate(predicted)
        if evaluation.objective(t) < self.current.objective(t):
            self._move_to(predicted, evaluation, halvings=0)

    def _evaluate(self, coefficients: Floats, t: float = 0.0, basis: Floats | None = None) -> _Evaluation:
        kernel = self.problem.family.kernel
        task = partial(_evaluate_chunk, kernel, self._typical_margin, t, coefficients, basis)
        return self.problem.source.reduce(task, _Evaluation.merge)

    def _minimise_in_basis(self, t: float, tolerance: float) -> Minimum:
        """Take some Newton steps, and then change to a basis in which the Hessian is the identity."""
        origin = self.coefficients
        basis = self.basis
        scale = self.scale
        evaluations: dict[bytes, _Evaluation] = {}

        def derivatives(u: Floats) -> tuple[float, Floats, Floats]:
            evaluation = self._evaluate(origin + basis @ u, t, basis)
            evaluations[u.tobytes()] = evaluation
            gradient = evaluation.gradients[0] + t * evaluation.gradients[1]
            return evaluation.objective(t) / scale, 2 * gradient / scale, 2 * evaluation.hessian / scale

        def value(u: Floats) -> float:
            return self._evaluate(origin + basis @ u).objective(t) / scale

        start = np.zeros(len(origin))
        minimum = minimise(derivatives, start, value=value, tolerance=tolerance, maxit=_STEPS_PER_BASIS)
        for step in minimum.steps:
            self._move_to(origin + basis @ step.position, evaluations[step.position.tobytes()], step.halvings)
        if isfinite(minimum.value):
            last = evaluations[minimum.position.tobytes()]
            change_of_basis = minimum.cov_factor * (2 / scale) ** 0.5
            self.basis = basis @ change_of_basis
            self.current = last._replace(gradients=last.gradients @ change_of_basis)
        return minimum

    def _move_to(self, coefficients: Floats, evaluation: _Evaluation, halvings: int) -> None:
        self.steps.append(
            Iteration(evaluation.deviance, coefficients, halvings, self.coefficients, newton=True)
        )
        self.coefficients = coefficients
        self.current = evaluation

    def _predicted_minimum(self, t: float) -> Floats:
        """One Newton step for another t, with the present Hessian. That t's own would overshoot the boundary."""
        deviance_gradient, barrier_gradient = self.current.gradients
        return np.asarray(self.coefficients - self.basis @ (deviance_gradient + t * barrier_gradient))
