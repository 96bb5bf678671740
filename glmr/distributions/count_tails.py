"""The probabilities and quantiles of the binomial, Poisson and negative binomial distributions.

Each tail is that of a continuous distribution in which the count is a parameter, so it is accurate
however small. `points`, `lower` and `log` are as in `glmr._tails`.
"""

from __future__ import annotations

from abc import ABC, abstractmethod

import numpy as np

from glmr import _tails
from glmr.arrays import EPS, Floats, Mask
from glmr.errors import warn

_COUNT_TOLERANCE = 1e-7  # R's allowance for a count that came from arithmetic
_AREA_TOLERANCE = 1e-13  # for rounding, so that the quantile of a count's own tail area is that count


def is_whole(x: Floats) -> Mask:
    """Return which of x are whole numbers, allowing for rounding."""
    return np.asarray(np.isfinite(x) & np.isclose(x, np.round(x), rtol=1e-12, atol=_COUNT_TOLERANCE))


class CountDistribution(ABC):
    """A distribution on 0, 1, 2, ... A subclass supplies the three abstract methods."""

    @abstractmethod
    def support_maximum(self, points: Floats) -> Floats:
        """Return the largest count that can occur, which may be infinite."""

    @abstractmethod
    def log_mass(self, points: Floats) -> Floats:
        """Return log P(X = x), for counts from 0 to the maximum."""

    @abstractmethod
    def interior_tail(self, points: Floats, lower: bool, log: bool) -> Floats:
        """Return the probability of one tail, for counts from 0 to below the maximum."""

    def log_density(self, points: Floats) -> Floats:
        """Return log P(X = x) for any x, with a warning if one is a fraction."""
        x = points[0]
        whole = is_whole(x)
        fractions = x[np.isfinite(x) & ~whole]
        if fractions.size:
            warn(f"x = {fractions[0]:g} is not a whole number, so its probability is 0.")
        counts = np.round(x)
        points = np.vstack([counts, points[1:]])
        possible = whole & (counts >= 0) & (counts <= self.support_maximum(points))
        result = np.full(len(x), -np.inf)
        result[possible] = self.log_mass(points[:, possible])
        return result

    def probability(self, points: Floats, lower: bool, log: bool) -> Floats:
        """Return the probability of one tail for any x, or its logarithm."""
        counts = np.floor(points[0] + _COUNT_TOLERANCE)
        points = np.vstack([counts, points[1:]])
        # The lower tail is 0 below 0, and 1 from the maximum on.
        result: Floats = np.where((counts >= 0) == lower, 1.0, 0.0)
        if log:
            result = np.log(result)
        interior = (counts >= 0) & (counts < self.support_maximum(points))
        result[interior] = self.interior_tail(points[:, interior], lower, log)
        return result

    def quantile(self, points: Floats, lower: bool, log: bool) -> Floats:
        """Return the least count whose lower tail reaches p, or whose upper tail is down to p."""
        log_p = points[0] if log else np.log(points[0])
        tolerance = _AREA_TOLERANCE * np.abs(log_p)
        if not log:
            tolerance += EPS / 2  # the rounding of p itself

        def falls_short(counts: Floats, active: Mask) -> Mask:
            """Return which counts lie below their quantile; False where not `active`."""
            log_area = self.probability(np.vstack([counts, points[1:]])[:, active], lower, log=True)
            short = active.copy()
            short[active] = (log_area - log_p[active]) * _tails.tail_sign(lower) < -tolerance[active]
            return short

        # Double `high` until it is not short. The quantile is then above `low`, and at most `high`.
        low = np.full(len(log_p), -1.0)
        high = np.zeros(len(log_p))
        interior = (log_p < 0) & (log_p > -np.inf)
        short = falls_short(high, interior)
        while short.any():
            low[short] = high[short]
            high[short] = 2 * high[short] + 1
            short = falls_short(high, short)

        # Halve each interval until no count lies within it.
        while True:
            middle = np.floor(low / 2 + high / 2)
            active = (low < middle) & (middle < high)
            if not active.any():
                break
            short = falls_short(middle, active)
            reached = active & ~short
            low[short] = middle[short]
            high[reached] = middle[reached]

        at_maximum = ~interior & ((log_p == 0) == lower)  # a lower tail of 1, or an upper tail of 0
        return np.where(at_maximum, self.support_maximum(points), high)


class _Binomial(CountDistribution):
    """The parameters are size and prob."""

    def support_maximum(self, points: Floats) -> Floats:
        return np.asarray(np.round(points[1]))

    def log_mass(self, points: Floats) -> Floats:
        from scipy.stats import binom

        x, size, prob = points
        size = np.round(size)
        mass = binom.pmf(x, size, prob)  # exact for large sizes, where logpmf cancels
        return np.asarray(np.where(mass > 1e-300, np.log(mass), binom.logpmf(x, size, prob)))

    def interior_tail(self, points: Floats, lower: bool, log: bool) -> Floats:
        # P(X > x) = P(Beta(a, b) <= prob), and b / a times that variable's odds is F(2a, 2b).
        x, size, prob = points
        a = x + 1
        b = np.round(size) - x
        f = prob / (1 - prob) * b / a
        return _tails.FISHER.probability(np.array([f, 2 * a, 2 * b, np.zeros_like(x)]), not lower, log)


class _Poisson(CountDistribution):
    """The parameter is the mean."""

    def support_maximum(self, points: Floats) -> Floats:
        return np.where(points[1] > 0, np.inf, 0.0)

    def log_mass(self, points: Floats) -> Floats:
        from scipy.stats import poisson

        x, mean = points
        return np.asarray(poisson.logpmf(x, mean))

    def interior_tail(self, points: Floats, lower: bool, log: bool) -> Floats:
        # P(X <= x) = P(chi-squared on 2x + 2 df > 2 mean).
        x, mean = points
        return _tails.CHI_SQUARED.probability(
            np.array([2 * mean, 2 * x + 2, np.zeros_like(x)]), not lower, log
        )


class _NegativeBinomial(CountDistribution):
    """The parameters are size, and the mean if `by_mean` or else prob.

    All is worked from the mean, which keeps its digits as the size grows, and gives the Poisson
    distribution at infinity.
    """

    def __init__(self, by_mean: bool) -> None:
        self._by_mean = by_mean

    def _mean(self, points: Floats) -> Floats:
        if self._by_mean:
            return np.asarray(points[2])
        _, size, prob = points
        return np.asarray(size * (1 - prob) / prob)

    def support_maximum(self, points: Floats) -> Floats:
        return np.where(self._mean(points) > 0, np.inf, 0.0)

    def log_mass(self, points: Floats) -> Floats:
        from scipy.special import betaln, xlog1py

        x, size, _ = points
        mean = self._mean(points)
        # The mass is choose(x + size - 1, x) (1 + mean / size)^-size (1 + size / mean)^-x.
        log_choose = np.where(x > 0, -betaln(size, x) - np.log(x), 0.0)
        log_mass = log_choose - xlog1py(size, mean / size) - xlog1py(x, size / mean)
        return np.where(np.isinf(size), POISSON.log_mass(np.array([x, mean])), log_mass)

    def interior_tail(self, points: Floats, lower: bool, log: bool) -> Floats:
        # P(X <= x) = P(F(2 size, 2x + 2) <= (x + 1) / mean).
        x, size, _ = points
        f = (x + 1) / self._mean(points)
        return _tails.FISHER.probability(np.array([f, 2 * size, 2 * x + 2, np.zeros_like(x)]), lower, log)


BINOMIAL = _Binomial()
POISSON = _Poisson()
NEGATIVE_BINOMIAL_BY_MEAN = _NegativeBinomial(by_mean=True)
NEGATIVE_BINOMIAL_BY_PROB = _NegativeBinomial(by_mean=False)
