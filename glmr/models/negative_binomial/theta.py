"""The negative binomial's θ by maximum likelihood, in turn with the coefficients (Lawless 1987).

At a fixed θ the model is a GLM, which IRLS fits. At fixed means, θ solves the score equation

    Σ w [ψ(y + θ) - ψ(θ) - log(1 + μ/θ) - (y - μ) / (μ + θ)] = 0,

where ψ is the digamma function and w the prior weight. The estimates of θ and β are asymptotically
uncorrelated, so alternating between the two converges quickly.
"""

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
_MIN_OVERDISPERSION = 1e-8  # a variance that exceeds the mean by a smaller share than this is Poisson's
_MIN_THETA = 1e-12  # the search for θ ends here; only counts that are almost all zero come near
_MAX_THETA = 1e100  # the cube of a larger θ would overflow

# Newton's method in θ
_NEWTON_TOLERANCE = EPS**0.25  # MASS stops after a step this short
_NEWTON_RELATIVE_TOLERANCE = 1e-3  # but a small θ needs a step that is short beside it too

# The steps in log θ while a maximum is being bracketed
_FIRST_STEP = 0.1
_MAX_STEP = 2.0

# The monotone alternation
_EPSILON_DIVISOR = 1000  # scoring gains digits slowly with this family, so its refits ask for more
_MAXIT_MULTIPLE = 4
_THETA_TOLERANCE = 10  # in epsilons of θ, or of its standard error if that is larger


class ThetaFit(NamedTuple):
    """The estimate of θ, and the GLM at that θ."""

    theta: float
    standard_error: float
    solution: Solution


def fit_theta(
    rows: Rows,
    family_at: Callable[[float], Family],
    control: Control,
    start: Floats | None,
    init_theta: float | None,
    watch: Callable[[float, float], None],
) -> ThetaFit:
    """Return the maximum likelihood estimates of θ and the coefficients.

    `family_at(inf)` is the Poisson family, whose fit is the answer unless a finite θ beats it.
    `watch` is given θ and the deviance after each round.
    """
    family_at = lru_cache(maxsize=4)(family_at)
    poisson_fit = fit_source(rows, family_at(inf), control, start)
    if rows.y.any():
        first = poisson_fit
        if init_theta:
            first = fit_source(rows, family_at(init_theta), control, start, find_separation=False)
        alternation = _Alternation(replace(rows, start_eta=None), family_at, control, watch)
        # The second begins at θ = 1, which finds a finite maximum even where θ = ∞ is a local maximum too.
        attempts = (partial(alternation.as_in_mass, first), partial(alternation.monotone, 1.0))
        with np.errstate(all="ignore"):
            poisson_loglik = alternation.loglik(inf, poisson_fit)
            for attempt in attempts:
                found = attempt()
                if found is None or alternation.loglik(found.theta, found.solution) < poisson_loglik:
                    continue
                solution = replace(
                    found.solution, infinite=poisson_fit.infinite, start_rejected=poisson_fit.start_rejected
                )
                return found._replace(solution=solution)
    watch(inf, poisson_fit.deviance)
    return ThetaFit(inf, nan, poisson_fit)


class _Alternation:
    """Fits the coefficients at a fixed θ, and θ at fixed means, in turn."""

    def __init__(
        self,
        rows: Rows,
        family_at: Callable[[float], Family],
        control: Control,
        watch: Callable[[float, float], None],
    ) -> None:
        self.rows = rows
        self.family_at = family_at
        self.control = control
        self.watch = watch
        self.likelihood = _ThetaLikelihood(rows)
        self.link = family_at(inf).kernel.link
        self.row_summary = summarise_rows(rows)

    def means(self, solution: Solution) -> Floats:
        return self.link.linkinv(self.rows.eta(solution.beta))

    def loglik(self, theta: float, solution: Solution) -> float:
        return log_likelihood(self.rows, self.family_at(theta), solution)

    def deviance(self, theta: float, solution: Solution) -> float:
        kernel = self.family_at(theta).kernel
        return float(self.rows.prior_weights @ kernel.unit_deviance(self.rows.y, self.means(solution)))

    def refit(self, theta: float, previous: Solution | None, control: Control) -> Solution:
        """Return the GLM at this θ, started from the previous one if there is one."""
        start = previous.beta if previous else None
        return fit_source(
            self.rows,
            self.family_at(theta),
            control,
            start,
            find_separation=False,
            row_summary=self.row_summary,
        )

    def as_in_mass(self, solution: Solution) -> ThetaFit | None:
        """Return the result of MASS's rounds from a first fit, which give its digits; None if they do not converge.

        Each θ comes from the means of the round before. The rounds end when neither θ nor the likelihood changes.
        """
        maxit = self.control.maxit
        epsilon = self.control.epsilon
        loglik_unit = sqrt(2 * max(solution.df_residual, 1))
        estimate = self.likelihood.newton(self.means(solution), maxit)
        if estimate is None:
            return None
        theta, standard_error = estimate
        for round_number in range(maxit):
            previous_theta = theta
            previous_solution = solution
            solution = self.refit(theta, previous_solution, self.control)
            if round_number > 0:  # the first round's means have given their θ already
                estimate = self.likelihood.newton(self.means(previous_solution), maxit)
                if estimate is None:
                    return None
                theta, standard_error = estimate
            self.watch(theta, self.deviance(theta, solution))

            theta_change = abs(theta - previous_theta)
            if theta_change <= epsilon:
                loglik_change = self.loglik(theta, solution) - self.loglik(previous_theta, previous_solution)
                if abs(loglik_change) / loglik_unit + theta_change <= epsilon:
                    return ThetaFit(theta, standard_error, solution) if solution.converged else None
        return None

    def monotone(self, theta: float) -> ThetaFit | None:
        """Return the result of rounds that never lower the likelihood; None if they lead to θ = ∞.

        They begin at this θ, and at the family's own starting means.
        """
        epsilon = self.control.epsilon
        strict = self.control._replace(epsilon=epsilon / _EPSILON_DIVISOR)
        solution = self.refit(theta, None, strict)
        change = inf
        for _ in range(_MAXIT_MULTIPLE * self.control.maxit):
            previous_theta = theta
            previous_change = change
            theta = self.likelihood.local_maximum(theta, self.means(solution))
            if theta == inf:
                return None
            solution = self.refit(theta, solution, strict)
            self.watch(theta, solution.deviance)

            standard_error = self.likelihood.standard_error(theta, self.means(solution))
            change = abs(theta - previous_theta) / max(theta, standard_error)
            # Where scoring oscillates about the optimum so does θ, by too little to move the likelihood.
            oscillating = previous_change <= change <= sqrt(epsilon)
            converged = oscillating or change <= _THETA_TOLERANCE * epsilon
            if converged:
                break
        return ThetaFit(theta, standard_error, replace(solution, converged=converged and solution.converged))


class _ThetaLikelihood:
    """The log-likelihood as a function of θ, with the means `mu`, of shape (rows,), held fixed.

    Its derivatives are each split into a term of the count alone and a term with the mean. Both vanish
    as θ → ∞, so their sum keeps its digits there.
    """

    def __init__(self, rows: Rows) -> None:
        self.y = rows.y
        self.weights = rows.prior_weights
        # The costly special functions need only the distinct counts.
        self.counts, count_of_row = np.unique(rows.y, return_inverse=True)
        self.frequencies = np.bincount(count_of_row, self.weights)

    def score(self, theta: float, mu: Floats) -> float:
        """Return the first derivative in θ: Σ w [ψ(y + θ) - ψ(θ) - log(1 + y/θ)] + Σ w [log(1 + u) - u]."""
        from scipy.special import digamma

        k = self.counts
        if theta < _SERIES_FROM:
            count_terms = digamma(k + theta) - digamma(theta) - np.log1p(k / theta)
        else:
            count_terms = k / (2 * theta * (k + theta)) + (theta**-2 - (k + theta) ** -2) / 12
        u = (self.y - mu) / (mu + theta)
        # Near u = -1, forming 1 + u would lose digits.
        log_1_plus_u = np.where(u > -0.5, np.log1p(u), np.log((self.y + theta) / (mu + theta)))
        return float(self.frequencies @ count_terms + self.weights @ (log_1_plus_u - u))

    def information(self, theta: float, mu: Floats) -> float:
        """Return the observed information, which is minus the derivative of the score."""
        from scipy.special import zeta  # ζ(2, x) is the trigamma function

        k = self.counts
        difference = k / (theta * (k + theta))  # 1/θ - 1/(k + θ)
        if theta < _SERIES_FROM:
            count_terms = zeta(2, theta) - zeta(2, k + theta) - difference
        else:
            count_terms = difference * (1 / theta + 1 / (k + theta)) / 2 + (theta**-3 - (k + theta) ** -3) / 6
        u = (self.y - mu) / (mu + theta)
        return float(self.frequencies @ count_terms - self.weights @ (u * u / (self.y + theta)))

    def standard_error(self, theta: float, mu: Floats) -> float:
        """Return the standard error of θ; NaN where the log-likelihood is not concave."""
        information = self.information(theta, mu)
        return float(information**-0.5) if information > 0 else nan

    def newton(self, mu: Floats, maxit: int) -> tuple[float, float] | None:
        """Return θ and its standard error as MASS finds them, from a moment estimate; None if the steps diverge."""
        theta = float(self.weights.sum() / (self.weights @ (self.y / mu - 1) ** 2))
        for _ in range(maxit):
            if not _MIN_THETA < theta < _largest_finite_theta(mu):
                return None
            standard_error = self.standard_error(theta, mu)
            if not standard_error > 0:
                return None
            step = self.score(theta, mu) * standard_error * standard_error  # score / information
            theta = abs(theta + step)
            if abs(step) <= min(_NEWTON_TOLERANCE, _NEWTON_RELATIVE_TOLERANCE * theta):
                return theta, standard_error
        return None

    def local_maximum(self, theta: float, mu: Floats) -> float:
        """Return the maximum that lies uphill from `theta`; infinite if the likelihood rises all the way."""
        from scipy.optimize import brentq

        @cache
        def score_at(log_theta: float) -> float:
            return self.score(exp(log_theta), mu)

        # Go uphill until the score changes its sign, and then find its root within the last step.
        log_theta = log(theta)
        step = _FIRST_STEP if score_at(log_theta) > 0 else -_FIRST_STEP
        while score_at(log_theta + step) * step > 0:
            log_theta += step
            step = min(2 * step, _MAX_STEP)
            if not _MIN_THETA < exp(log_theta) < _largest_finite_theta(mu):
                return inf if step > 0 else _MIN_THETA
        return exp(brentq(score_at, log_theta, log_theta + step, xtol=1e-12))


def _largest_finite_theta(mu: Floats) -> float:
    """Return the θ beyond which the variance μ (1 + μ/θ) cannot be told from Poisson's at any of these means."""
    return min(max(float(mu.max()), 1) / _MIN_OVERDISPERSION, _MAX_THETA)
