"""The negative binomial's θ by maximum likelihood, in turn with the coefficients (Lawless 1987)."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import cache, lru_cache, partial
from math import exp, inf, log, nan, sqrt
from typing import NamedTuple

import numpy as np

from glmr.arrays import EPS, Floats
from glmr.engine.glm.fitting import Solution, fit_source, log_likelihood
from glmr.engine.glm.irls import Control
from glmr.engine.glm.passes import summarise_rows
from glmr.engine.rows import Rows
from glmr.families.family import Family

_SERIES_FROM = 1e3  # beyond this θ, differences of digammas cancel and their series is exact enough
_LEAST_EXCESS = 1e-8  # a variance that exceeds the mean by a smaller share than this is Poisson's
_SMALLEST = 1e-12  # the search for θ ends here; only counts that are all but all zero come near
_LARGEST = 1e100  # the cube of a larger θ would overflow
_NEWTON_STEP = EPS**0.25  # MASS stops after a step this short
_NEWTON_SHARE = 1e-3  # but a small θ needs a step that is short beside it too
_FIRST_STRIDE, _LONGEST_STRIDE = 0.1, 2.0  # in log θ, while a peak is being bracketed
_STRICTER = 1000  # scoring gains digits slowly with this family, so the patient refits ask for more
_PATIENCE = 4  # times maxit
_PATIENT_CHANGE = 10  # in epsilons of θ, or of its standard error if that is larger


class ThetaFit(NamedTuple):
    theta: float
    error: float
    solution: Solution


class _Likelihood:
    """The log-likelihood as a function of θ, with the means held fixed."""

    def __init__(self, rows: Rows) -> None:
        self.y, self.weights = rows.y, rows.prior_weights
        # The costly special functions need only the distinct counts.
        self.counts, position = np.unique(rows.y, return_inverse=True)
        self.frequencies = np.bincount(position, self.weights)

    def score(self, theta: float, mu: Floats) -> float:
        from scipy.special import digamma

        k, shift = self.counts, (self.y - mu) / (mu + theta)
        if theta < _SERIES_FROM:
            own = digamma(k + theta) - digamma(theta) - np.log1p(k / theta)
        else:
            own = k / (2 * theta * (k + theta)) + (theta**-2 - (k + theta) ** -2) / 12
        logs = np.where(shift > -0.5, np.log1p(shift), np.log((self.y + theta) / (mu + theta)))
        return float(self.frequencies @ own + self.weights @ (logs - shift))

    def information(self, theta: float, mu: Floats) -> float:
        from scipy.special import zeta  # ζ(2, x) is the trigamma function

        k, shift = self.counts, (self.y - mu) / (mu + theta)
        step = k / (theta * (k + theta))  # 1/θ - 1/(k + θ)
        if theta < _SERIES_FROM:
            own = zeta(2, theta) - zeta(2, k + theta) - step
        else:
            own = step * (1 / theta + 1 / (k + theta)) / 2 + (theta**-3 - (k + theta) ** -3) / 6
        return float(self.frequencies @ own - self.weights @ (shift * shift / (self.y + theta)))

    def error(self, theta: float, mu: Floats) -> float:
        information = self.information(theta, mu)
        return float(information**-0.5) if information > 0 else nan

    def newton(self, mu: Floats, maxit: int) -> tuple[float, float] | None:
        """θ and its standard error as MASS finds them, from a moment estimate; None if the steps go astray."""
        theta = float(self.weights.sum() / (self.weights @ (self.y / mu - 1) ** 2))
        for _ in range(maxit):
            if not (_SMALLEST < theta < _highest(mu) and (error := self.error(theta, mu)) > 0):
                break
            step = self.score(theta, mu) * error * error
            theta = abs(theta + step)
            if abs(step) <= min(_NEWTON_STEP, _NEWTON_SHARE * theta):
                return theta, error
        return None

    def peak(self, theta: float, mu: Floats) -> float:
        """The maximum that lies uphill from `theta`; infinite if the likelihood rises all the way."""
        from scipy.optimize import brentq

        score = cache(lambda at: self.score(exp(at), mu))
        here = log(theta)
        stride = _FIRST_STRIDE if score(here) > 0 else -_FIRST_STRIDE
        while score(here + stride) * stride > 0:
            here, stride = here + stride, min(2 * stride, _LONGEST_STRIDE)
            if not _SMALLEST < exp(here) < _highest(mu):
                return inf if stride > 0 else _SMALLEST
        return exp(brentq(score, here, here + stride, xtol=1e-12))


def _highest(mu: Floats) -> float:
    return min(max(float(mu.max()), 1) / _LEAST_EXCESS, _LARGEST)


class _Alternation:
    """Fits the coefficients at a fixed θ, and θ at fixed means, in turn."""

    def __init__(
        self,
        rows: Rows,
        family_at: Callable[[float], Family],
        control: Control,
        watch: Callable[[float, float], None],
    ) -> None:
        self.rows, self.family_at, self.control, self.watch = rows, family_at, control, watch
        self.likelihood, self.link, self.facts = (
            _Likelihood(rows),
            family_at(inf).kernel.link,
            summarise_rows(rows),
        )

    def means(self, solution: Solution) -> Floats:
        return self.link.linkinv(self.rows.eta(solution.beta))

    def height(self, theta: float, solution: Solution) -> float:
        return log_likelihood(self.rows, self.family_at(theta), solution)

    def deviance(self, theta: float, solution: Solution) -> float:
        kernel = self.family_at(theta).kernel
        return float(self.rows.prior_weights @ kernel.unit_deviance(self.rows.y, self.means(solution)))

    def refit(self, theta: float, earlier: Solution | None, control: Control) -> Solution:
        start = earlier.beta if earlier else None
        return fit_source(
            self.rows, self.family_at(theta), control, start, find_separation=False, row_summary=self.facts
        )

    def as_in_mass(self, solution: Solution) -> ThetaFit | None:
        """MASS's rounds from a first fit, which give its digits; None if they do not settle.

        Each θ comes from the means of the round before, and the rounds end when both θ and the likelihood rest.
        """
        maxit, epsilon = self.control.maxit, self.control.epsilon
        estimate = self.likelihood.newton(self.means(solution), maxit)
        unit = sqrt(2 * max(solution.df_residual, 1))
        for number in range(maxit):
            if estimate is None:
                break
            used, earlier = estimate[0], solution
            solution = self.refit(used, earlier, self.control)
            estimate = self.likelihood.newton(self.means(earlier), maxit) if number else estimate
            if estimate is None:
                break
            theta = estimate[0]
            self.watch(theta, self.deviance(theta, solution))
            if abs(theta - used) <= epsilon:
                rise = self.height(theta, solution) - self.height(used, earlier)
                if abs(rise) / unit + abs(theta - used) <= epsilon:
                    return ThetaFit(*estimate, solution) if solution.converged else None
        return None

    def patiently(self, theta: float) -> ThetaFit | None:
        """Rounds that only ever climb, from fresh starting means; None if they lead to θ = ∞."""
        strict = self.control._replace(epsilon=self.control.epsilon / _STRICTER)
        solution, change = self.refit(theta, None, strict), inf
        for _ in range(_PATIENCE * self.control.maxit):
            earlier, theta = theta, self.likelihood.peak(theta, self.means(solution))
            if theta == inf:
                return None
            solution = self.refit(theta, solution, strict)
            self.watch(theta, solution.deviance)
            error = self.likelihood.error(theta, self.means(solution))
            change, earlier_change = abs(theta - earlier) / max(theta, error), change
            # Where scoring sways about the optimum so does θ, by too little to move the likelihood.
            swaying = earlier_change <= change <= sqrt(self.control.epsilon)
            if settled := swaying or change <= _PATIENT_CHANGE * self.control.epsilon:
                break
        return ThetaFit(theta, error, replace(solution, converged=settled and solution.converged))


def fit_theta(
    rows: Rows,
    family_at: Callable[[float], Family],
    control: Control,
    start: Floats | None,
    first_theta: float | None,
    watch: Callable[[float, float], None],
) -> ThetaFit:
    """`family_at(inf)` is the Poisson family, whose fit is the answer unless a finite θ beats it.

    `watch` is given θ and the deviance after each round.
    """
    family_at = lru_cache(maxsize=4)(family_at)
    limit = fit_source(rows, family_at(inf), control, start)
    if rows.y.any():
        first = limit
        if first_theta:
            first = fit_source(rows, family_at(first_theta), control, start, find_separation=False)
        alternation = _Alternation(replace(rows, start_eta=None), family_at, control, watch)
        with np.errstate(all="ignore"):
            bar = alternation.height(inf, limit)
            # Starting from strong overdispersion finds a finite peak even where θ = ∞ is a peak too.
            for attempt in (partial(alternation.as_in_mass, first), partial(alternation.patiently, 1.0)):
                if (found := attempt()) and not alternation.height(found.theta, found.solution) < bar:
                    solution = replace(
                        found.solution, infinite=limit.infinite, start_rejected=limit.start_rejected
                    )
                    return found._replace(solution=solution)
    watch(inf, limit.deviance)
    return ThetaFit(inf, nan, limit)
