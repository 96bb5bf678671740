"""Newton's method with a barrier, for the fits that Fisher scoring cannot finish.

Scoring crawls or oscillates where the expected information is far from the observed, and jams
against the edge of the valid range. Here the step uses the observed information, and a barrier
that is lowered in stages keeps η inside the range, so an optimum on its edge is approached from
within (Boyd and Vandenberghe, Convex Optimization, chapter 11).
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
from glmr.engine.rows import Rows, changed
from glmr.families.kernel import Kernel

_STEPS_PER_BASIS, _MOST_BASES = 20, 20  # the curvature keeps its digits in a basis that is renewed this often
_MOST_STAGES = 30  # each divides the barrier's height by ten
_LEAST_EPSILON = 1e-11  # a barrier any lower would leave margins that are lost in the rounding of η
_FINE = 0.01  # the share of a quantity that is negligible beside it
_LEAST_SCALE = 1e-5  # epsilon times a smaller share of the deviance would be below its rounding
_ON_THE_EDGE = (
    0.75  # without the barrier, an optimum on the edge keeps at most half its margin; any other, all
)
_ROTATE_CONDITION = 1e6  # of X'WX: beyond it, rounding X b is coarser than the last margins
_ROTATE_CELLS = 20_000_000  # the rotated design is written out, which takes 160 MB at this size
_ROTATE_COLUMNS = 200  # more come from a wide factor, which costs far less as it is
_SAMPLE_ROWS = 256  # enough to learn the size of the terms of X b


class Rescue(NamedTuple):
    steps: tuple[Iteration, ...]
    coefficients: Floats
    deviance: float
    scale: float  # what a change in this deviance is small against
    converged: bool
    boundary: bool


class _Local(NamedTuple):
    """The deviance and the barrier at one point. Derivatives are of half of each, in the basis given."""

    deviance: float
    pearson: float
    barrier: float
    margin: float
    slopes: Floats  # one line for the deviance, one for the barrier; empty if no basis was given
    curvature: Floats

    def merge(self, other: _Local) -> _Local:
        return _Local(
            self.deviance + other.deviance,
            self.pearson + other.pearson,
            self.barrier + other.barrier,
            min(self.margin, other.margin),
            self.slopes + other.slopes,
            self.curvature + other.curvature,
        )

    def objective(self, height: float) -> float:
        value = self.deviance + height * self.barrier
        return value if self.margin > 0 and isfinite(value) else inf


def _measure(
    kernel: Kernel, reach: float, height: float, coefficients: Floats, basis: Floats | None, rows: Rows
) -> _Local:
    with np.errstate(all="ignore"):
        eta, weights = rows.eta(coefficients), rows.prior_weights
        working, margin = kernel.working(rows.y, eta), kernel.margin(eta)
        score = weights * working.weight * working.residual
        barrier, slope, curve = 0.0, np.zeros(len(eta)), np.zeros(len(eta))
        for sign, edge in zip((1, -1), kernel.eta_range, strict=True):
            if isfinite(edge):  # log(1 + reach / gap) fades with distance, so it pushes nothing to infinity
                gap = sign * (eta - edge)
                barrier += 2 * float(np.log1p(reach / gap).sum())
                slope -= sign * reach / (gap * (gap + reach))
                curve += 1 / gap**2 - 1 / (gap + reach) ** 2
        sums = float(weights @ working.deviance), float(score @ working.residual), barrier, margin
        if basis is None:
            return _Local(*sums, np.empty(0), np.empty(0))
        slopes = np.array([rows.design.transpose_times(v) for v in (-score, slope)]) @ basis
        observed = weights * kernel.observed_weight(rows.y, eta, working) + height * curve
        return _Local(*sums, slopes, cross_product(rows.design, observed, basis))


def reach_of(problem: Problem) -> float:
    """How far a typical η lies from the edge of the valid range."""
    (low, high), typical = problem.family.kernel.eta_range, problem.typical_eta
    return min(typical - low, high - typical)


class _Descent:
    """Minimises deviance + height × barrier, from coefficients that it keeps up to date."""

    def __init__(self, problem: Problem, start: Floats, basis: Floats) -> None:
        self.problem, self.coefficients, self.basis = problem, start, basis
        self.floor, self.reach = DEVIANCE_FLOOR * problem.deviance_unit, reach_of(problem)
        self.steps: list[Iteration] = []
        self.here = self.measure(start)

    @property
    def scale(self) -> float:
        """What a change in deviance is small against. One tiny response can swell the deviance itself."""
        deviance = abs(self.here.deviance)
        return max(min(deviance, self.here.pearson), _LEAST_SCALE * deviance) + self.floor

    def measure(self, coefficients: Floats, height: float = 0.0, basis: Floats | None = None) -> _Local:
        task = partial(_measure, self.problem.family.kernel, self.reach, height, coefficients, basis)
        return self.problem.source.reduce(task, _Local.merge)

    def settle(self, height: float, tolerance: float) -> bool:
        """Go to the minimum for this height, to within `tolerance` times the scale. True on arrival."""
        for attempt in range(_MOST_BASES):
            scale = self.scale
            found = self._minimise(height, tolerance)
            if not isfinite(found.value):
                return False
            if (found.converged and found.definite and self.scale > scale / 2) or (
                attempt and not found.steps
            ):
                return found.converged
        return False

    def _minimise(self, height: float, tolerance: float) -> Minimum:
        """Afterwards the curvature is 1 in the basis, and `here` has the slopes in it."""
        origin, basis, scale, seen = self.coefficients, self.basis, self.scale, dict[bytes, _Local]()

        def derivatives(move: Floats) -> tuple[float, Floats, Floats]:
            at = seen[move.tobytes()] = self.measure(origin + basis @ move, height, basis)
            slope = at.slopes[0] + height * at.slopes[1]
            return at.objective(height) / scale, 2 * slope / scale, 2 * at.curvature / scale

        def value(move: Floats) -> float:
            return self.measure(origin + basis @ move).objective(height) / scale

        start = np.zeros(len(origin))
        found = minimise(derivatives, start, value=value, tolerance=tolerance, maxit=_STEPS_PER_BASIS)
        for step in found.steps:
            self._move(origin + basis @ step.position, seen[step.position.tobytes()], step.halvings)
        if isfinite(found.value):
            here, root = seen[found.position.tobytes()], found.root * (2 / scale) ** 0.5
            self.basis, self.here = basis @ root, here._replace(slopes=here.slopes @ root)
        return found

    def _move(self, coefficients: Floats, there: _Local, halvings: int) -> None:
        self.steps.append(Iteration(there.deviance, coefficients, halvings, self.coefficients, newton=True))
        self.coefficients, self.here = coefficients, there

    def _predicted(self, height: float) -> Floats:
        """The minimum for another height, by the present curvature. Its own would overshoot the edge."""
        deviance, barrier = self.here.slopes
        return np.asarray(self.coefficients - self.basis @ (deviance + height * barrier))

    def margin_kept(self) -> float:
        """The share of the margin that would be left without the barrier: about 1 at an inner optimum."""
        return self.measure(self._predicted(0.0)).margin / self.here.margin

    def lower(self, height: float) -> None:
        target = self._predicted(height)
        if (there := self.measure(target)).objective(height) < self.here.objective(height):
            self._move(target, there, 0)


def _descend(problem: Problem, start: Floats, basis: Floats, epsilon: float) -> Rescue:
    descent, kept = _Descent(problem, start, basis), 1.0
    height = _FINE * descent.scale / problem.survey.n_rows if problem.family.kernel.bounded else 0.0
    for _ in range(_MOST_STAGES):
        before = descent.here.deviance
        converged = descent.settle(height, _FINE * height / descent.scale or _FINE**2 * epsilon)
        if not height or not descent.here.slopes.size:
            break
        kept, small = descent.margin_kept(), epsilon * descent.scale
        if kept < _ON_THE_EDGE and height < _FINE * small and abs(before - descent.here.deviance) < small:
            break
        inside = converged and abs(kept - 1) < _FINE and height * _FINE**2 < small
        height = 0.0 if inside else height / 10
        descent.lower(height)
    end = descent.coefficients, descent.here.deviance, descent.scale
    return Rescue(tuple(descent.steps), *end, converged, kept < _ON_THE_EDGE)


def _rotated(basis: Floats, rows: Rows) -> Rows:
    return replace(rows, design=Design.from_matrix(rows.design.dense() @ basis))


def _sure_margin(kernel: Kernel, coefficients: Floats, rows: Rows) -> float:
    """How far inside its range η stays, in whatever order X b is summed."""
    sample = rows.design.dense(np.arange(0, len(rows.y), max(1, len(rows.y) // _SAMPLE_ROWS)))
    with np.errstate(all="ignore"):
        rounding = EPS * float((np.abs(sample) @ np.abs(coefficients)).max())
        return kernel.margin(rows.eta(coefficients)) - rounding


class Rescuer:
    """Descends from any valid start. `safe` is the regression at a point well inside the valid range.

    With raw years and their squares, X b is a small difference of huge terms, and its rounding would
    stop the descent. So such a design is replaced by orthonormal columns that span the same space.
    """

    def __init__(self, safe: Regression, epsilon: float) -> None:
        self._safe, self._epsilon = safe, max(epsilon, _LEAST_EPSILON)
        problem, self._basis = safe.problem, safe.solved.inverse_triangle
        size, self._rotated = len(self._basis), None
        affordable = problem.survey.n_rows * size <= _ROTATE_CELLS and size <= _ROTATE_COLUMNS
        if affordable and condition_number(safe.solved.triangle) > _ROTATE_CONDITION:
            self._rotated = replace(
                problem, source=changed(problem.source, partial(_rotated, self._basis), size)
            )

    def descend(self, start: Floats) -> Rescue:
        if self._rotated is None:
            return _descend(self._safe.problem, start, self._basis, self._epsilon)
        found = _descend(self._rotated, self._safe.solved.triangle @ start, np.eye(len(start)), self._epsilon)
        steps, end = [], start
        for step in found.steps:
            origin, end = end, self._basis @ step.coefficients
            steps.append(step._replace(coefficients=end, origin=origin))
        if found.boundary and steps:
            end = self._clear_of_the_edge(end)
            steps[-1] = steps[-1]._replace(coefficients=end)
        return found._replace(steps=tuple(steps), coefficients=end)

    def _clear_of_the_edge(self, coefficients: Floats) -> Floats:
        """Moved towards the safe point, just so far that rounding cannot make a mean invalid."""
        problem, safe = self._safe.problem, self._safe.point
        assert safe.coefficients is not None
        margin = problem.source.reduce(partial(_sure_margin, problem.family.kernel, coefficients), min)
        share = min(max(-2 * margin / safe.totals.margin, 0.0), 1.0)
        return coefficients + share * (safe.coefficients - coefficients)
