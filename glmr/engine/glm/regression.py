"""One weighted regression of IRLS, and what can be told from it about the step that it proposes."""

from __future__ import annotations

from math import inf, sqrt

import numpy as np

from glmr.arrays import EPS, Floats
from glmr.engine.glm.passes import Point, Problem, WorkingRule
from glmr.engine.linear.least_squares import Solved, solve

DEVIANCE_FLOOR = 0.1  # R's rule adds this to the deviance, so that a perfect fit can converge too
# What the last step may have promised, in epsilons of the deviance. Scoring can promise far more than
# it gains, so this only catches a deviance that stood still by chance. The second bound takes the floor
# in the response's own units, for data so small that R's floor dwarfs their whole deviance.
_MOST_PROMISE, _MOST_PROMISE_IN_OWN_UNITS = 100, 1e4
_ETA_ROUNDING = 2 * EPS  # relative error of each term of X b
_SUM_ROUNDING = 5 * EPS  # relative error of the summed deviance
_SAFETY = 5  # the estimate of that rounding is typical, not a bound
# Noise beyond this share of a nonlinear fit's deviance comes from coefficients that have run away.
_CREDIBLE_NOISE, _RUNAWAY_NOISE = 1e-3, 1e-10


class Regression:
    """The regression at `point`. From coefficients its solution is a step; from the starting means, β itself."""

    def __init__(self, problem: Problem, point: Point, solved: Solved) -> None:
        self.problem, self.point, self.solved = problem, point, solved
        # How much the whole step lowers the deviance, if that is quadratic; unknown from the starting means.
        fall = inf if point.coefficients is None else solved.fall
        self.expected_fall = fall if fall >= 0 else inf

    def coefficients(self, share: float) -> Floats:
        """Those that lie this share of the way to the solution."""
        origin, solution = self.point.coefficients, self.solved.coefficients
        return solution if origin is None else origin + share * solution

    def evaluate(self, coefficients: Floats, working: WorkingRule, epsilon: float) -> Point:
        """One pass over the rows. It sums the next regression too, unless this step looks like the last."""
        if self.expected_fall < epsilon * (abs(self.point.deviance) + DEVIANCE_FLOOR):
            return self.problem.compare(coefficients, self.point.coefficients)
        return self.problem.linearise(coefficients, working)

    def compared(self, there: Point) -> Point:
        """`there`, with the totals that compare it with this regression's point."""
        if there.system is None:
            return there
        assert there.coefficients is not None
        return self.problem.compare(there.coefficients, self.point.coefficients)

    def is_worse(self, there: Point, epsilon: float) -> bool:
        """Whether the deviance has clearly risen. The starting means are no fit of the model, so they set no bar."""
        rise = there.deviance - self.point.deviance
        if rise <= 0 or self.point.coefficients is None:
            return False
        return not self.is_within(rise, epsilon * self._own_scale(self.point), self.point)

    def is_spent(self, there: Point, epsilon: float) -> bool:
        """Whether the step to `there` had next to nothing to gain."""
        fall = self.compared(there).totals.movement if self.point.coefficients is None else self.expected_fall
        allowed = min(
            _MOST_PROMISE * (abs(there.deviance) + DEVIANCE_FLOOR),
            _MOST_PROMISE_IN_OWN_UNITS * self._own_scale(there),
        )
        return self.is_within(fall, epsilon * allowed, there)

    def is_within(self, change: float, limit: float, at: Point) -> bool:
        """Whether a change in deviance is below `limit`, but for rounding."""
        if change < limit:
            return True
        too_large = change - limit > max(_CREDIBLE_NOISE * abs(at.deviance), _RUNAWAY_NOISE)
        return (self.problem.family.kernel.linear or not too_large) and change <= limit + self.rounding_noise(
            at
        )

    def rounding_noise(self, at: Point) -> float:
        """How much of a change in deviance can come from rounding X b alone."""
        assert at.coefficients is not None
        deviance, norms = abs(at.deviance), self.solved.information.column_norms
        error = _ETA_ROUNDING * float(norms @ np.abs(at.coefficients))
        typical_residual = sqrt(deviance / self.problem.survey.n_rows)
        noise = error * (_SAFETY**2 * error + 2 * typical_residual) + _SUM_ROUNDING * deviance
        if noise < _CREDIBLE_NOISE * deviance or self.problem.family.kernel.linear:
            return noise
        return min(noise, _RUNAWAY_NOISE)

    def _own_scale(self, at: Point) -> float:
        deviance = abs(at.deviance)
        return deviance + (DEVIANCE_FLOOR * self.problem.deviance_unit if deviance < 1 else 0)


def regress(problem: Problem, point: Point, alias_tolerance: float = 0.0) -> Regression:
    """Regress z on X at this point. If Cholesky is not safe, this and every later regression takes QR."""
    if point.system is None:
        point = problem.linearise(point.coefficients)
    assert point.system
    if solved := solve(point.system, alias_tolerance):
        return Regression(problem, point, solved)
    assert not problem.triangular
    problem = problem.with_qr()
    return regress(problem, problem.linearise(point.coefficients), alias_tolerance)
