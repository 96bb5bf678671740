"""Iteratively reweighted least squares: regress z on X with weights w, until the deviance settles.

This is Fisher scoring. The starting means and the stopping rule are R's, so the iterates are R's for as long as
R's deviance falls. `starts` comes before this loop, and `verify` checks where it ended.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

from glmr.arrays import Floats
from glmr.engine.glm.passes import Point
from glmr.engine.glm.regression import DEVIANCE_FLOOR, Regression, regress
from glmr.engine.linear.least_squares import ALIAS_TOLERANCE
from glmr.families.kernel import Kernel, Working

DEFAULT_MAXIT = 25
_MAX_HALVINGS = 20  # a step that fails at a millionth of its length points the wrong way


def working_values(family: Kernel, y: Floats, eta: Floats) -> Working:
    """Each row's mean, working weight, working residual and deviance at η = Xβ + offset, before prior weights."""
    mu, dmu_deta = family.mean_and_slope(eta)  # μ = g⁻¹(η)
    residual = (y - mu) / dmu_deta  # the working response is z = η + (y - μ) dη/dμ
    if family.canonical:
        w = dmu_deta  # which is V(μ) too
    else:
        w = dmu_deta / family.variance(mu) * dmu_deta  # w = (dμ/dη)² / V(μ)
    return family.with_deviance(y, eta, mu, w, residual)


def irls(regression: Regression, control: Control, watch: Callable[[Iteration], None]) -> Run:
    """Iterate from the first regression for as long as the deviance falls. `watch` is called with each iteration."""
    epsilon = control.epsilon
    history: list[Iteration] = []
    while True:
        current = regression.point

        # Move to the solution of X'WX β = X'Wz. Halve the step while that is invalid or raises the deviance.
        for halvings in range(_MAX_HALVINGS + 1):
            beta = regression.coefficients(step_size=0.5**halvings)
            new = regression.evaluate(beta, working_values, epsilon)
            if new.valid and not regression.deviance_rose(new, epsilon):
                break
            # A step from the starting means has no coefficients to go back to.
            if current.coefficients is None or halvings == _MAX_HALVINGS:
                return Run(regression, current, tuple(history), converged=False)
        history.append(Iteration(new.deviance, beta, halvings, current.coefficients))
        watch(history[-1])

        # Stop when |D - D_old| < ε (|D| + 0.1). That is convergence unless a whole step has more to gain.
        deviance_change = abs(new.deviance - current.deviance)
        tolerance = epsilon * (abs(new.deviance) + DEVIANCE_FLOOR)
        settled = regression.is_within(deviance_change, tolerance, new)
        converged = settled and regression.predicts_no_decrease(new, epsilon)
        stalled = settled and halvings > 0
        if converged or stalled or len(history) == control.maxit:
            return Run(regression, new, tuple(history), converged)

        # Regress the new z on X, with the new weights.
        regression = regress(regression.problem, new)


class Control(NamedTuple):
    """The tolerances and the limit on iterations, as in R's glm.control."""

    epsilon: float = 1e-8
    maxit: int = DEFAULT_MAXIT
    alias_tolerance: float = ALIAS_TOLERANCE  # a column is aliased if earlier ones explain all but this share


class Iteration(NamedTuple):
    """One step in the history of a fit."""

    deviance: float
    coefficients: Floats  # of the columns that are not aliased
    halvings: int
    origin: Floats | None  # the coefficients that the step left from; None for the starting means
    newton: bool = False  # a step of Newton's method, not of Fisher scoring


class Run(NamedTuple):
    """Where the iterations ended."""

    # The last regression. Its weights give the standard errors, so like R's they are a step behind.
    regression: Regression
    end: Point
    history: tuple[Iteration, ...]
    converged: bool
