"""Iteratively reweighted least squares: regress z on X with weights w, until the deviance settles.

The starting means and the stopping rule are R's, so the iterates are R's for as long as R's deviance
falls. `starts` comes before this loop, and `finishing` checks where it ended.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

from glmr.arrays import Floats
from glmr.engine.glm.passes import Point
from glmr.engine.glm.regression import DEVIANCE_FLOOR, Regression, regress
from glmr.families.kernel import Kernel, Working

DEFAULT_MAXIT = 25
_MOST_HALVINGS = 20  # a step that fails at a millionth of its length points the wrong way


def working_values(family: Kernel, y: Floats, eta: Floats) -> Working:
    """Each row's part in the next regression, at η = Xβ + offset. The prior weights multiply w."""
    mu, slope = family.mean_and_slope(eta)  # μ = g⁻¹(η), and dμ/dη
    residual = (y - mu) / slope  # the working response is z = η + (y - μ) dη/dμ
    w = slope if family.canonical else slope / family.variance(mu) * slope  # w = (dμ/dη)² / V(μ)
    return family.with_deviance(y, eta, mu, w, residual)


def irls(regression: Regression, control: Control, watch: Callable[[Iteration], None]) -> Run:
    """Go on from the regression at the start, for as long as the deviance falls."""
    epsilon, history = control.epsilon, list[Iteration]()
    while True:
        here = regression.point
        # Move to the solution of X'WX β = X'Wz, or part of the way if that is invalid or no better.
        for halvings in range(_MOST_HALVINGS + 1):
            beta = regression.coefficients(share=0.5**halvings)
            there = regression.evaluate(beta, working_values, epsilon)
            if there.valid and not regression.is_worse(there, epsilon):
                break
            if here.coefficients is None or halvings == _MOST_HALVINGS:  # there is nothing to fall back on
                return Run(regression, here, tuple(history), converged=False)
        history.append(Iteration(there.deviance, beta, halvings, here.coefficients))
        watch(history[-1])

        # Stop when |D - D_old| < ε (|D| + 0.1), unless whole steps still have something to gain.
        change = abs(there.deviance - here.deviance)
        settled = regression.is_within(change, epsilon * (abs(there.deviance) + DEVIANCE_FLOOR), there)
        converged = settled and regression.is_spent(there, epsilon)
        if converged or (settled and halvings) or len(history) == control.maxit:
            return Run(regression, there, tuple(history), converged)
        regression = regress(regression.problem, there)  # weighted least squares of z on X


class Control(NamedTuple):
    epsilon: float = 1e-8
    maxit: int = DEFAULT_MAXIT
    alias_tolerance: float = 1e-11  # R's: a column is aliased if earlier ones explain all but this share


class Iteration(NamedTuple):
    deviance: float
    coefficients: Floats  # of the columns that are not aliased
    halvings: int
    origin: Floats | None  # the coefficients that the step left from; None for the starting means
    newton: bool = False


class Run(NamedTuple):
    """Where the iterations ended."""

    last: Regression  # its weights give the standard errors, so like R's they are one step behind
    end: Point
    history: tuple[Iteration, ...]
    converged: bool
