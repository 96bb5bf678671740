"""What the fitting code needs of a family: its arithmetic on bare arrays, and the traits that follow."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from math import inf, isfinite, log
from typing import NamedTuple

import numpy as np

from glmr.arrays import EPS, Floats, Ints
from glmr.families.links import LOG_FLOOR, Link
from glmr.families.user_functions import Curve

UnitDeviance = Callable[[Floats, Floats], Floats]

_LOG_CEILING = log(1e150)  # the square of a larger mean, which many variances need, would overflow
DIFFERENCE_STEP = 1e-5  # near the cube root of the rounding error, which suits central differences
_CONCAVITY_SLACK = 1e-3  # a smaller negative share of the expected weight is an error of those differences


class Working(NamedTuple):
    """One step of IRLS for each row, before prior weights."""

    mu: Floats
    weight: Floats  # (dμ/dη)² / V(μ)
    residual: Floats  # z - η = (y - μ) / (dμ/dη)
    deviance: Floats


class Kernel:
    def __init__(
        self,
        link: Link,
        variance: Curve,
        unit_deviance: UnitDeviance,
        mean_range: tuple[float, float],
        edges: tuple[float, ...],
        counts: bool,
        constant_variance: bool,
    ) -> None:
        self.link, self.variance, self.unit_deviance, self.edges = link, variance, unit_deviance, edges
        self.counts = counts  # the likelihood is defined for whole numbers only
        self.constant_variance = constant_variance
        self.proportions = edges == (0, 1)
        self.linear = constant_variance and link.name == "identity"
        self._slope_from_mean, tails, self.exponential = link.aids
        self._tails = tails if self.proportions else None
        self.canonical = self._slope_from_mean is variance  # dμ/dη is V(μ), and so is the weight
        reach = link.mean_range
        self.reachable_means = max(mean_range[0], reach[0]), min(mean_range[1], reach[1])
        self.eta_range = _range_of_eta(link, self.reachable_means)
        self.bounded = self.eta_range != (-inf, inf)

    def mean_and_slope(self, eta: Floats) -> tuple[Floats, Floats]:
        """μ and dμ/dη."""
        mu, shortcut = self.link.linkinv(eta), self._slope_from_mean
        return mu, shortcut(mu) if shortcut else self.link.mu_eta(eta)

    def working(self, y: Floats, eta: Floats) -> Working:
        """μ, the working weight and residual, and the deviance. Callers silence numpy's warnings."""
        mu, slope = self.mean_and_slope(eta)
        weight = slope if self.canonical else slope / self.variance(mu) * slope
        return self.with_deviance(y, eta, mu, weight, (y - mu) / slope)

    def with_deviance(self, y: Floats, eta: Floats, mu: Floats, weight: Floats, residual: Floats) -> Working:
        """Complete the working values."""
        working = Working(mu, weight, residual, self.unit_deviance(y, mu))
        if self._tails and _strays(eta, *self._tails.safe):
            self._mend_tails(working, y, eta)
        elif self.exponential and _strays(eta, LOG_FLOOR, _LOG_CEILING):
            self._extend(working, y, eta)
        return working

    def mended_deviance(self, y: Floats, eta: Floats) -> tuple[Floats, Floats | float]:
        """Means that a log-likelihood can be computed at, and the deviance that rounding them hides."""
        mu = self.link.linkinv(np.minimum(eta, _LOG_CEILING) if self.exponential else eta)
        safe = self._tails.safe if self._tails else (LOG_FLOOR, _LOG_CEILING) if self.exponential else None
        if not (safe and _strays(eta, *safe)):
            return mu, 0.0
        return mu, self.working(y, eta).deviance - self.unit_deviance(y, mu)

    def _extend(self, working: Working, y: Floats, eta: Floats) -> None:
        """Under the log link, continue the deviance in a straight line past the means that can be computed with.

        Out there it is straight to the last digit, or else so large that no optimum lies near.
        """
        rows = np.flatnonzero((eta < LOG_FLOOR) | (eta > (inf if self.canonical else _LOG_CEILING)))
        end = np.clip(eta[rows], LOG_FLOOR, _LOG_CEILING)
        _, weight, residual, deviance = self.working(y[rows], end)
        working.weight[rows], working.residual[rows] = weight, residual
        working.deviance[rows] = deviance - 2 * weight * residual * (eta[rows] - end)

    def _mend_tails(self, working: Working, y: Floats, eta: Floats) -> None:
        """Give the true deviance and score to rows that a probability near 0 or 1 contradicts.

        Rounding μ would cap their deviance, and so invent optima far from the real one.
        """
        assert self._tails
        low, high = self._tails.safe
        rows: Ints = np.flatnonzero(((eta < low) & (y > 0)) | ((eta > high) & (y < 1)))
        log_mu, log_rest, log_slope = self._tails.logs(eta[rows])
        deviance, score = np.zeros(len(rows)), np.zeros(len(rows))
        for share, log_chance, sign in ((y[rows], log_mu, 1), (1 - y[rows], log_rest, -1)):
            deviance += np.where(share > 0, 2 * share * (np.log(share) - log_chance), 0)
            score += np.where(share > 0, sign * share * np.exp(log_slope - log_chance), 0)
        working.deviance[rows] = deviance
        working.residual[rows] = score / working.weight[rows]

    def margin(self, eta: Floats) -> float:
        """How far inside its valid range η stays; not positive if it is invalid."""
        if self.link.valideta and not np.all(self.link.valideta(eta)):
            return 0.0
        if not self.bounded or not len(eta):
            return inf
        low, high = self.eta_range
        return float(min(eta.min() - low if low > -inf else inf, high - eta.max() if high < inf else inf))

    def difference_step(self, eta: Floats) -> Floats:
        """For a central difference in η that stays within the valid range."""
        low, high = self.eta_range
        room = np.minimum(eta - low, high - eta)
        return np.asarray(DIFFERENCE_STEP * np.minimum(np.maximum(np.abs(eta), 1), room))

    def observed_weight(self, y: Floats, eta: Floats, here: Working | None = None) -> Floats:
        """Minus the second derivative of each row's log-likelihood in η, at weight and dispersion 1."""
        here = here or self.working(y, eta)
        if self.linear or self.canonical:
            return here.weight
        # Differences serve every link, a user's too; the step follows the scale of η.
        low, high = self.eta_range
        scale = np.fmin(np.abs(here.mu / self.link.mu_eta(eta)), np.maximum(np.abs(eta), 1))
        step = DIFFERENCE_STEP * np.minimum(scale, np.minimum(eta - low, high - eta))
        step = np.maximum(step, EPS * np.abs(eta) + 1e-300)
        left, right = self.working(y, eta - step), self.working(y, eta + step)
        change = left.weight * left.residual - right.weight * right.residual
        observed = change / ((eta + step) - (eta - step))
        return np.where(np.isfinite(observed), observed, here.weight)

    @cached_property
    def concave(self) -> bool:
        """Whether the log-likelihood is concave in η, and so has one peak. A grid decides, to serve any family."""
        low, high = self.reachable_means
        odds = np.logspace(-2, 2, 9)
        if isfinite(low + high):
            means = low + (high - low) * odds / (1 + odds)
        else:
            means = low + odds if isfinite(low) else high - odds if isfinite(high) else odds
        y, mu = (values.ravel() for values in np.meshgrid(np.append(means, self.edges), means))
        with np.errstate(all="ignore"):
            eta = self.link.linkfun(mu)
            return not np.any(self.observed_weight(y, eta) < -_CONCAVITY_SLACK * self.working(y, eta).weight)


def _strays(eta: Floats, low: float, high: float) -> bool:
    # On short vectors, argmin costs a third of what min does.
    return len(eta) > 0 and bool(eta[eta.argmin()] < low or eta[eta.argmax()] > high)


def _range_of_eta(link: Link, means: tuple[float, float]) -> tuple[float, float]:
    with np.errstate(all="ignore"):
        low, high = sorted(float(end) + 0.0 for end in link.linkfun(np.array(means, float)))
    return (low, high) if low < high else (-inf, inf)
