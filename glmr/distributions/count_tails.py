"""Laws of counts. Each tail is that of a continuous law in which the count is a parameter."""

from __future__ import annotations

from abc import ABC, abstractmethod

import numpy as np

from glmr import _tails
from glmr.arrays import Floats, Mask
from glmr.errors import warn

_WHOLE = 1e-7  # R's allowance for a count that came from arithmetic
_REACHED = 1e-13  # the rounding of a tail area, so that the quantile of a count's own area is that count


def is_whole(x: Floats) -> Mask:
    return np.asarray(np.isfinite(x) & np.isclose(x, np.round(x), rtol=1e-12, atol=_WHOLE))


class CountLaw(ABC):
    """The rows of `points` are x, or p, and then the parameters."""

    @abstractmethod
    def greatest(self, points: Floats) -> Floats:
        """The largest count that can occur."""

    @abstractmethod
    def log_mass(self, points: Floats) -> Floats:
        """At counts from 0 to the greatest."""

    @abstractmethod
    def inner_area(self, points: Floats, lower: bool, log: bool) -> Floats:
        """At counts from 0 to below the greatest."""

    def log_density(self, points: Floats) -> Floats:
        x, whole = points[0], is_whole(points[0])
        if (broken := x[np.isfinite(x) & ~whole]).size:
            warn(f"x = {broken[0]:g} is not a whole number, so its probability is 0.")
        points, result = np.vstack([np.round(x), points[1:]]), np.full(len(x), -np.inf)
        possible = whole & (points[0] >= 0) & (points[0] <= self.greatest(points))
        result[possible] = self.log_mass(points[:, possible])
        return result

    def probability(self, points: Floats, lower: bool, log: bool) -> Floats:
        points = np.vstack([np.floor(points[0] + _WHOLE), points[1:]])
        ends = ((points[0] >= 0) == lower).astype(float)
        result: Floats = np.log(ends) if log else ends
        inside = (points[0] >= 0) & (points[0] < self.greatest(points))
        result[inside] = self.inner_area(points[:, inside], lower, log)
        return result

    def quantile(self, points: Floats, lower: bool, log: bool) -> Floats:
        """By doubling and then halving, between a count that falls short and one that does not."""
        target, greatest = points[0] if log else np.log(points[0]), self.greatest(points)
        slack = _REACHED * np.abs(target) + (0 if log else np.finfo(float).eps / 2)

        def short(counts: Floats, rows: Mask) -> Mask:
            area = self.probability(np.vstack([counts, points[1:]])[:, rows], lower, log=True)
            found = rows.copy()
            found[rows] = (area - target[rows]) * (1 if lower else -1) < -slack[rows]
            return found

        low, high, inner = (
            np.full(len(target), -1.0),
            np.zeros(len(target)),
            (target < 0) & (target > -np.inf),
        )
        rows = inner
        while (rows := short(high, rows)).any():
            low[rows], high[rows] = high[rows], 2 * high[rows] + 1
        while (rows := (low < (middle := np.floor(low / 2 + high / 2))) & (middle < high)).any():
            below = short(middle, rows)
            low[below], high[rows & ~below] = middle[below], middle[rows & ~below]
        return np.where(~inner & ((target == 0) == lower), greatest, high)


class _Binomial(CountLaw):
    def greatest(self, points: Floats) -> Floats:
        return np.asarray(np.round(points[1]))

    def log_mass(self, points: Floats) -> Floats:
        from scipy.stats import binom

        x, size, prob = points[0], np.round(points[1]), points[2]
        mass = binom.pmf(x, size, prob)  # exact for large sizes, where logpmf cancels
        return np.asarray(np.where(mass > 1e-300, np.log(mass), binom.logpmf(x, size, prob)))

    def inner_area(self, points: Floats, lower: bool, log: bool) -> Floats:
        x, size, prob = points
        a, b = x + 1, np.round(size) - x
        return _tails.FISHER.probability(
            np.array([prob / (1 - prob) * b / a, 2 * a, 2 * b, 0 * x]), not lower, log
        )


class _Poisson(CountLaw):
    def greatest(self, points: Floats) -> Floats:
        return np.where(points[1] > 0, np.inf, 0.0)

    def log_mass(self, points: Floats) -> Floats:
        from scipy.stats import poisson

        return np.asarray(poisson.logpmf(points[0], points[1]))

    def inner_area(self, points: Floats, lower: bool, log: bool) -> Floats:
        x, mean = points
        return _tails.CHI_SQUARED.probability(np.array([2 * mean, 2 * x + 2, 0 * x]), not lower, log)


class _NegativeBinomial(CountLaw):
    """Worked from the mean, which keeps its digits as the size grows, and gives the Poisson law at infinity."""

    def __init__(self, by_mean: bool) -> None:
        self._by_mean = by_mean

    def _mean(self, points: Floats) -> Floats:
        _, size, given = points
        mean: Floats = given if self._by_mean else size * (1 - given) / given
        return mean

    def greatest(self, points: Floats) -> Floats:
        return np.where(self._mean(points) > 0, np.inf, 0.0)

    def log_mass(self, points: Floats) -> Floats:
        from scipy.special import betaln, xlog1py

        x, size, mean = points[0], points[1], self._mean(points)
        ways = np.where(x > 0, -betaln(size, x) - np.log(x), 0.0)
        finite = ways - xlog1py(size, mean / size) - xlog1py(x, size / mean)
        return np.where(np.isinf(size), POISSON.log_mass(np.array([x, mean])), finite)

    def inner_area(self, points: Floats, lower: bool, log: bool) -> Floats:
        x, size, mean = points[0], points[1], self._mean(points)
        return _tails.FISHER.probability(np.array([(x + 1) / mean, 2 * size, 2 * x + 2, 0 * x]), lower, log)


BINOMIAL, POISSON = _Binomial(), _Poisson()
BY_MEAN, BY_CHANCE = _NegativeBinomial(by_mean=True), _NegativeBinomial(by_mean=False)
