"""A family's arithmetic on bare arrays, which is all that the fitting code needs of it.

The arrays y, η and μ have one value for each row. Nothing here checks its input or applies prior weights.
"""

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
    """The working values of one IRLS step, each of shape (n,), before prior weights."""

    mu: Floats
    weight: Floats  # (dμ/dη)² / V(μ)
    residual: Floats  # z - η = (y - μ) / (dμ/dη), where z is the working response
    deviance: Floats  # the unit deviance d(y, μ)


class Kernel:
    """A link, a variance function and a unit deviance, with the properties that follow from them."""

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
        self.link = link
        self.variance = variance
        self.unit_deviance = unit_deviance
        self.edges = edges  # the ends of the range of the mean that a response may equal
        self.counts = counts  # the likelihood is defined for whole numbers only
        self.constant_variance = constant_variance
        self.proportions = edges == (0, 1)
        self.linear = constant_variance and link.name == "identity"

        traits = link.traits
        self.exponential = traits.exponential  # μ = exp(η)
        self._slope_from_mean = traits.slope_from_mean
        self._tails = traits.tails if self.proportions else None
        self.canonical = self._slope_from_mean is variance  # dμ/dη is V(μ), and so is the weight

        # The means that are valid for the family and that the link can give.
        lowest_mean = max(mean_range[0], link.mean_range[0])
        highest_mean = min(mean_range[1], link.mean_range[1])
        self.reachable_means = (lowest_mean, highest_mean)
        self.eta_range = _range_of_eta(link, self.reachable_means)
        self.bounded = self.eta_range != (-inf, inf)

    def mean_and_slope(self, eta: Floats) -> tuple[Floats, Floats]:
        """Return μ and dμ/dη."""
        mu = self.link.linkinv(eta)
        if self._slope_from_mean:
            return mu, self._slope_from_mean(mu)
        return mu, self.link.mu_eta(eta)

    def working(self, y: Floats, eta: Floats) -> Working:
        """Return the working values at η. The caller silences numpy's warnings."""
        mu, slope = self.mean_and_slope(eta)
        weight = slope if self.canonical else slope / self.variance(mu) * slope
        return self.with_deviance(y, eta, mu, weight, (y - mu) / slope)

    def with_deviance(self, y: Floats, eta: Floats, mu: Floats, weight: Floats, residual: Floats) -> Working:
        """Return these working values with the unit deviance. Rows with an extreme η are corrected in place."""
        working = Working(mu, weight, residual, self.unit_deviance(y, mu))
        if self._tails and _any_outside(eta, *self._tails.accurate_range):
            self._correct_extreme_probabilities(working, y, eta)
        elif self.exponential and _any_outside(eta, LOG_FLOOR, _LOG_CEILING):
            self._extrapolate_extreme_means(working, y, eta)
        return working

    def clipped_means(self, y: Floats, eta: Floats) -> tuple[Floats, Floats | float]:
        """Return means at which a log-likelihood can be computed, and the deviance that clipping them hides.

        The second is each row's true unit deviance less d(y, μ), or a plain 0 if no η is extreme.
        """
        if self.exponential:
            mu = self.link.linkinv(np.minimum(eta, _LOG_CEILING))
        else:
            mu = self.link.linkinv(eta)

        if self._tails:
            extreme = _any_outside(eta, *self._tails.accurate_range)
        else:
            extreme = self.exponential and _any_outside(eta, LOG_FLOOR, _LOG_CEILING)
        if not extreme:
            return mu, 0.0
        return mu, self.working(y, eta).deviance - self.unit_deviance(y, mu)

    def _extrapolate_extreme_means(self, working: Working, y: Floats, eta: Floats) -> None:
        """Under the log link, continue the deviance linearly in η past the means that can be computed with.

        Out there it is linear to the last digit, or else so large that no optimum lies near.
        """
        ceiling = inf if self.canonical else _LOG_CEILING
        rows = np.flatnonzero((eta < LOG_FLOOR) | (eta > ceiling))
        clipped_eta = np.clip(eta[rows], LOG_FLOOR, _LOG_CEILING)
        _, weight, residual, deviance = self.working(y[rows], clipped_eta)
        working.weight[rows] = weight
        working.residual[rows] = residual
        # The derivative of the unit deviance in η is -2 × weight × residual.
        working.deviance[rows] = deviance - 2 * weight * residual * (eta[rows] - clipped_eta)

    def _correct_extreme_probabilities(self, working: Working, y: Floats, eta: Floats) -> None:
        """Give the true deviance and score to rows whose response contradicts a probability near 0 or 1.

        Rounding μ would cap their deviance, and so invent optima far from the real one.
        """
        assert self._tails
        low, high = self._tails.accurate_range
        rows: Ints = np.flatnonzero(((eta < low) & (y > 0)) | ((eta > high) & (y < 1)))
        log_mu, log_one_minus_mu, log_slope = self._tails.logs(eta[rows])
        # d = 2 y log(y / μ) + 2 (1 - y) log((1 - y) / (1 - μ)), and the score is (y / μ - (1 - y) / (1 - μ)) dμ/dη.
        deviance = np.zeros(len(rows))
        score = np.zeros(len(rows))
        successes = (y[rows], log_mu, 1)
        failures = (1 - y[rows], log_one_minus_mu, -1)
        for proportion, log_probability, sign in (successes, failures):
            deviance += np.where(proportion > 0, 2 * proportion * (np.log(proportion) - log_probability), 0)
            score += np.where(proportion > 0, sign * proportion * np.exp(log_slope - log_probability), 0)
        working.deviance[rows] = deviance
        working.residual[rows] = score / working.weight[rows]

    def margin(self, eta: Floats) -> float:
        """Return the least distance from η to an end of its valid range. It is positive only if every η is valid."""
        if self.link.valideta and not np.all(self.link.valideta(eta)):
            return 0.0
        if not self.bounded or not len(eta):
            return inf
        low, high = self.eta_range
        above_low = eta.min() - low if low > -inf else inf
        below_high = high - eta.max() if high < inf else inf
        return float(min(above_low, below_high))

    def difference_step(self, eta: Floats) -> Floats:
        """Return each row's step for a central difference in η that stays within the valid range."""
        low, high = self.eta_range
        distance_to_end = np.minimum(eta - low, high - eta)
        return np.asarray(DIFFERENCE_STEP * np.minimum(np.maximum(np.abs(eta), 1), distance_to_end))

    def observed_weight(self, y: Floats, eta: Floats, working: Working | None = None) -> Floats:
        """Return minus the second derivative in η of each row's log-likelihood, at weight and dispersion 1.

        Pass the `working` values at η if they are at hand.
        """
        working = working or self.working(y, eta)
        if self.linear or self.canonical:
            return working.weight  # the observed information equals the expected

        # A central difference of the score, weight × residual, serves every link, a user's too.
        # The step follows the scale of η.
        low, high = self.eta_range
        scale = np.fmin(np.abs(working.mu / self.link.mu_eta(eta)), np.maximum(np.abs(eta), 1))
        distance_to_end = np.minimum(eta - low, high - eta)
        step = DIFFERENCE_STEP * np.minimum(scale, distance_to_end)
        step = np.maximum(step, EPS * np.abs(eta) + 1e-300)
        left = self.working(y, eta - step)
        right = self.working(y, eta + step)
        score_decrease = left.weight * left.residual - right.weight * right.residual
        observed = score_decrease / ((eta + step) - (eta - step))  # 2 × step, as it was rounded
        return np.where(np.isfinite(observed), observed, working.weight)

    @cached_property
    def concave(self) -> bool:
        """True if the log-likelihood is concave in η, so that a local maximum is the global one.

        It is tested on a grid of responses and means, which serves any family.
        """
        means = _grid_of_means(*self.reachable_means)
        responses = np.append(means, self.edges)
        y, mu = (values.ravel() for values in np.meshgrid(responses, means))
        with np.errstate(all="ignore"):
            eta = self.link.linkfun(mu)
            observed = self.observed_weight(y, eta)
            expected = self.working(y, eta).weight
            return not np.any(observed < -_CONCAVITY_SLACK * expected)


def _grid_of_means(low: float, high: float) -> Floats:
    """Return nine means between `low` and `high`, spread over four orders of magnitude."""
    spread = np.logspace(-2, 2, 9)
    if isfinite(low + high):
        return low + (high - low) * spread / (1 + spread)
    if isfinite(low):
        return low + spread
    if isfinite(high):
        return high - spread
    return spread


def _any_outside(eta: Floats, low: float, high: float) -> bool:
    # On short vectors, argmin costs a third of what min does.
    return len(eta) > 0 and bool(eta[eta.argmin()] < low or eta[eta.argmax()] > high)


def _range_of_eta(link: Link, mean_range: tuple[float, float]) -> tuple[float, float]:
    """Return the interval of η that gives these means, or the whole line if the link maps them to no interval."""
    with np.errstate(all="ignore"):
        ends = link.linkfun(np.array(mean_range, float))
    low, high = sorted(float(end) + 0.0 for end in ends)  # adding 0.0 turns -0.0 into 0.0
    if low < high:
        return low, high
    return -inf, inf
