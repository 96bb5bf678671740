"""One weighted regression of IRLS, and what can be told from it about the step that it proposes."""

from __future__ import annotations

from math import inf, isnan, sqrt

import numpy as np

from glmr.arrays import EPS, Floats
from glmr.engine.glm.passes import Point, Problem, WorkingRule
from glmr.engine.linear.least_squares import LeastSquaresFit, solve

DEVIANCE_FLOOR = 0.1  # R's rule adds this to the deviance, so that a perfect fit can converge too
# The decrease that the last step may have predicted, in epsilons of the deviance. Scoring can predict far more
# than it gains, so this only catches a deviance that stood still by coincidence. The second bound takes the
# floor in the response's own units, for data so small that R's floor dwarfs their whole deviance.
_MAX_PREDICTED_DECREASE = 100
_MAX_PREDICTED_DECREASE_IN_OWN_UNITS = 1e4
_ETA_ROUNDING = 2 * EPS  # relative error of each term of X b
_SUM_ROUNDING = 5 * EPS  # relative error of the summed deviance
_SAFETY_FACTOR = 5  # the estimate of that rounding is typical, not a bound
# Rounding error beyond this share of a nonlinear fit's deviance comes from coefficients that have diverged.
_MAX_ROUNDING_SHARE = 1e-3
_ROUNDING_IF_DIVERGED = 1e-10  # all that is allowed for then


def regress(problem: Problem, point: Point, alias_tolerance: float = 0.0) -> Regression:
    """The regression of z on X at this point. If Cholesky is not safe, this and every later one takes QR."""
    if point.equations is None:
        point = problem.linearise(point.coefficients)
    assert point.equations is not None
    solved = solve(point.equations, alias_tolerance)
    if solved is not None:
        return Regression(problem, point, solved)
    assert not problem.by_qr
    problem = problem.with_qr()
    return regress(problem, problem.linearise(point.coefficients), alias_tolerance)


class Regression:
    """The regression at `point`. From coefficients its solution is a step; from the starting means, β itself."""

    def __init__(self, problem: Problem, point: Point, solved: LeastSquaresFit) -> None:
        self.problem = problem
        self.point = point
        self.solved = solved
        # If the deviance were quadratic, the whole step δ would lower it by δ' X'WX δ. Unknown counts as inf.
        self.predicted_decrease = inf
        if point.coefficients is not None:
            explained = solved.explained_sum_of_squares
            if not isnan(explained):
                self.predicted_decrease = explained

    def coefficients(self, step_size: float) -> Floats:
        """The coefficients after this fraction of the step."""
        if self.point.coefficients is None:
            return self.solved.coefficients
        return self.point.coefficients + step_size * self.solved.coefficients

    def evaluate(self, coefficients: Floats, working: WorkingRule, epsilon: float) -> Point:
        """The model at new coefficients. The pass sums the next regression too, unless this step looks like the last."""
        if self.predicted_decrease < epsilon * (abs(self.point.deviance) + DEVIANCE_FLOOR):
            return self.problem.compare(coefficients, self.point.coefficients)
        return self.problem.linearise(coefficients, working)

    def with_comparison(self, new: Point) -> Point:
        """The point `new`, with the totals that compare it with this regression's point."""
        if new.equations is None:  # it came from `compare`, and has them already
            return new
        assert new.coefficients is not None
        return self.problem.compare(new.coefficients, self.point.coefficients)

    def deviance_rose(self, new: Point, epsilon: float) -> bool:
        """True if the deviance has clearly risen. The starting means are no fit of the model, so theirs is ignored."""
        increase = new.deviance - self.point.deviance
        if increase <= 0 or self.point.coefficients is None:
            return False
        return not self.is_within(increase, epsilon * self._deviance_scale(self.point), self.point)

    def predicts_no_decrease(self, new: Point, epsilon: float) -> bool:
        """True if the decrease in deviance that was predicted for the step to `new` is below the tolerance."""
        if self.point.coefficients is None:
            predicted = self.with_comparison(new).totals.squared_eta_change
        else:
            predicted = self.predicted_decrease
        allowed = min(
            _MAX_PREDICTED_DECREASE * (abs(new.deviance) + DEVIANCE_FLOOR),
            _MAX_PREDICTED_DECREASE_IN_OWN_UNITS * self._deviance_scale(new),
        )
        return self.is_within(predicted, epsilon * allowed, new)

    def is_within(self, deviance_change: float, tolerance: float, at: Point) -> bool:
        """True if a change in deviance is below the tolerance, or above it by no more than rounding error."""
        if deviance_change < tolerance:
            return True
        max_rounding = max(_MAX_ROUNDING_SHARE * abs(at.deviance), _ROUNDING_IF_DIVERGED)
        if deviance_change - tolerance > max_rounding and not self.problem.family.kernel.linear:
            return False  # the usual case, which needs no estimate of the rounding
        return deviance_change <= tolerance + self.rounding_error(at)

    def rounding_error(self, at: Point) -> float:
        """How much of a change in deviance can come from rounding alone, above all in X b."""
        assert at.coefficients is not None
        deviance = abs(at.deviance)
        # An error e in √W η changes Σ r² by |e|² + 2 r'e. Its signs are random, so r'e is about |e| times one r.
        eta_error = _ETA_ROUNDING * float(self.solved.information.column_norms @ np.abs(at.coefficients))
        typical_residual = sqrt(deviance / self.problem.row_summary.n_rows)
        error = eta_error * (_SAFETY_FACTOR**2 * eta_error + 2 * typical_residual) + _SUM_ROUNDING * deviance
        if error < _MAX_ROUNDING_SHARE * deviance or self.problem.family.kernel.linear:
            return error
        return min(error, _ROUNDING_IF_DIVERGED)

    def _deviance_scale(self, at: Point) -> float:
        """The size of the deviance, with R's floor in the response's own units if it is small."""
        deviance = abs(at.deviance)
        if deviance < 1:
            return deviance + DEVIANCE_FLOOR * self.problem.deviance_unit
        return deviance
