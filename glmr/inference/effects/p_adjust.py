"""P-values and critical values for a family of tests."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from math import sqrt

import numpy as np

from glmr.arrays import Floats

STEPWISE = ("holm", "hochberg", "fdr", "BH", "BY")  # these have no intervals of their own
ADJUSTMENTS = ("tukey", "sidak", "bonferroni", "scheffe", "mvt", "dunnettx", *STEPWISE, "none")

_JOINT = ("tukey", "scheffe", "mvt")
_DF_DECIMALS = 8  # degrees of freedom that differ by less share a critical value
_RANK = 1e-10  # an eigenvalue of a correlation matrix, as a share of the largest, that is only rounding
_NEGLIGIBLE = 1e-20  # the probability in each tail that an integral leaves out
_NORMAL_NODES = np.linspace(-9, 16, 251)
_LOG_STEP = 0.08  # the logarithm of the range of a thousand normals still varies by more
# The directions for the multivariate t come in batches. So many give errors of about 1e-4.
_N_BATCHES = 16
_BATCH_SIZE = 8_192
_BIN_SIZE = 64  # neighbouring maxima that share one evaluation of the tail
_SEED = 20_080_401


@dataclass(frozen=True, eq=False)
class FamilyOfTests:
    """A family of t statistics. Those that cannot be estimated have df NaN, and do not count."""

    method: str
    df: Floats  # of each; where they differ, each is adjusted as if all had its df
    sides: int
    find_correlation: Callable[[], Floats]

    @cached_property
    def size(self) -> int:
        """The number of estimable statistics."""
        return int(np.count_nonzero(~np.isnan(self.df)))

    @property
    def n_means(self) -> float:
        """For Tukey's method, the k whose k (k - 1) / 2 pairs are as many as the estimable ones."""
        return (1 + sqrt(1 + 8 * self.size)) / 2

    def p_values(self, statistics: Floats) -> Floats:
        """The adjusted p-values. The statistics are signed so that large ones are extreme."""
        if self.method in _JOINT:
            return np.array(list(map(self._joint_tail, statistics.tolist(), self.df.tolist())))
        unadjusted = self._unadjusted(statistics, self.df)
        match self.method:
            case "none":
                return unadjusted
            case "bonferroni":
                return np.minimum(unadjusted * self.size, 1)
            case "sidak":
                return np.asarray(-np.expm1(self.size * np.log1p(-unadjusted)))
        return _stepwise(self.method, unadjusted)

    def critical_values(self, level: float) -> Floats:
        """For each statistic, the number of standard errors that its simultaneous interval reaches."""
        distinct, which = np.unique(self.df.round(_DF_DECIMALS), return_inverse=True)
        return np.array([self._critical_value(level, df) for df in distinct.tolist()])[which]

    def _critical_value(self, level: float, df: float) -> float:
        """The statistic whose adjusted p-value is 1 - level. Stepwise methods take Bonferroni's."""
        if np.isnan(df):
            return np.nan
        alpha = 1 - level
        unadjusted = self._quantile(alpha, df)
        if self.method == "none":
            return unadjusted
        if self.method == "sidak":
            return self._quantile(-np.expm1(np.log(level) / self.size), df)
        bonferroni = self._quantile(alpha / self.size, df)
        if self.method not in _JOINT or not (np.isfinite(unadjusted) and self._has_joint_distribution):
            return bonferroni
        from scipy.optimize import brentq

        low = unadjusted - 1 if self.sides == 1 else 0
        high = abs(bonferroni) + 1
        while self._joint_tail(high, df) > alpha:
            high *= 2
        return float(brentq(lambda t: self._joint_tail(t, df) - alpha, low, high))

    def _unadjusted(self, statistics: Floats | float, df: Floats | float) -> Floats:
        """The p-value of each statistic by itself."""
        from scipy.special import ndtr, stdtr

        return self.sides * np.where(df == np.inf, ndtr(-statistics), stdtr(df, -statistics))

    def _quantile(self, alpha: float, df: float) -> float:
        """The critical value of one test of size `alpha`."""
        from scipy.special import ndtri, stdtrit

        return -float(ndtri(alpha / self.sides) if df == np.inf else stdtrit(df, alpha / self.sides))

    def _joint_tail(self, t: float, df: float) -> float:
        """The probability that the most extreme statistic of the family exceeds t."""
        unadjusted = float(self._unadjusted(t, df))
        if not (0 < unadjusted < 1 and self._has_joint_distribution):
            return unadjusted
        if self.method == "scheffe":
            return float(_f_tail(np.array(t * t), self.rank, df))
        if self.method == "tukey":
            tail = range_tail(t * np.sqrt(2), self.n_means, df)
        else:
            tail = self._mvt_tail(t, df)
        # It lies between one test's and Bonferroni's, which keeps far tails right where the integral is coarse.
        return min(max(tail, unadjusted), unadjusted * self.size, 1)

    @cached_property
    def _correlation_factor(self) -> Floats:
        """A factor of the correlation matrix, with shape (statistics, rank) and the most important column first."""
        values, vectors = np.linalg.eigh(self.find_correlation())
        positive = np.flatnonzero(values > _RANK * values.max(initial=0))[::-1]
        return np.asarray(vectors[:, positive] * np.sqrt(values[positive]))

    @property
    def rank(self) -> int:
        """The rank of the statistics' correlation matrix."""
        return int(self._correlation_factor.shape[1])

    @property
    def _has_joint_distribution(self) -> bool:
        """Whether there is a joint distribution. Tukey's needs no correlation matrix, which can be large."""
        return self.method == "tukey" or self.rank > 0

    @cached_property
    def _maxima(self) -> Floats:
        """The largest statistic along each of many evenly spread directions, for a radius of 1.

        They are sorted and averaged in bins, so that the tail is evaluated fewer times.
        """
        from scipy.special import ndtri
        from scipy.stats import qmc

        sobol = qmc.Sobol(self.rank, seed=_SEED, bits=52)
        maxima = []
        for _ in range(_N_BATCHES):
            normals = ndtri(sobol.random(_BATCH_SIZE))
            directions = normals / np.linalg.norm(normals, axis=1, keepdims=True)
            statistics = directions @ self._correlation_factor.T
            if self.sides == 2:
                statistics = np.abs(statistics)
            maxima.append(statistics.max(axis=1))
        return np.asarray(np.sort(np.concatenate(maxima)).reshape(-1, _BIN_SIZE).mean(axis=1))

    def _mvt_tail(self, t: float, df: float) -> float:
        """The radius is integrated exactly, and the direction by quasi-Monte Carlo (Genz and Bretz 2009)."""
        beyond = np.where(self._maxima * t > 0, _f_tail((t / self._maxima) ** 2, self.rank, df), 0)
        if t > 0:
            return float(np.mean(beyond))
        if t < 0:
            return float(np.mean(1 - beyond))
        return float(np.mean(self._maxima > 0))


def _f_tail(squares: Floats, rank: int, df: float) -> Floats:
    """The probability that a squared radius in `rank` dimensions, over an estimated variance, exceeds `squares`."""
    from scipy.special import chdtrc, fdtrc

    return np.asarray(chdtrc(rank, squares) if df == np.inf else fdtrc(rank, df, squares / rank))


def range_tail(q: float, n_means: float, df: float) -> float:
    """The upper tail of the studentized range. scipy's takes fifty times as long, and is rounding under 1e-12."""
    from scipy.special import chdtri, gammaincinv, ndtr

    # The estimated scale is the root of χ² / df. It is integrated out by the trapezoid rule, over its logarithm.
    scales = np.ones(1)
    weights = np.ones(1)
    if df < np.inf:
        chi_square_limits = np.array([2 * gammaincinv(df / 2, _NEGLIGIBLE), chdtri(df, _NEGLIGIBLE)], float)
        low, high = np.log(chi_square_limits / df) / 2
        log_scales = np.arange(low, high, min(_LOG_STEP, 0.4 / np.sqrt(df)))
        scales = np.exp(log_scales)
        weights = np.exp(df * (log_scales - np.expm1(2 * log_scales) / 2))
    z = _NORMAL_NODES
    density_of_largest = np.exp(-z * z / 2) * ndtr(z) ** (n_means - 1)
    # Given that the largest mean is at z, the probability that one other is under z - q, and that any is.
    with np.errstate(divide="ignore"):
        one_is_under = np.minimum(ndtr(z - q * scales[:, None]) / ndtr(z), 1)
        any_is_under = -np.expm1((n_means - 1) * np.log1p(-one_is_under))
    return float(weights @ any_is_under @ density_of_largest / (weights.sum() * density_of_largest.sum()))


def _stepwise(method: str, unadjusted: Floats) -> Floats:
    """The adjusted p-values of a stepwise method.

    They are Holm's (1979), Hochberg's (1988), Benjamini and Hochberg's (1995), and Benjamini and Yekutieli's (2001).
    """
    size = int(np.count_nonzero(~np.isnan(unadjusted)))
    order = np.argsort(unadjusted)[:size]  # NaN sorts last
    ranks = np.arange(1, size + 1)
    if method in ("holm", "hochberg"):
        scaled = unadjusted[order] * (size + 1 - ranks)
    else:
        scaled = unadjusted[order] * (size / ranks)
    if method == "BY":
        scaled *= np.sum(1 / ranks)
    adjusted = np.full(len(unadjusted), np.nan)
    if method == "holm":  # it steps down from the smallest p-value, and the others up from the largest
        adjusted[order] = np.maximum.accumulate(scaled)
    else:
        adjusted[order] = np.minimum.accumulate(scaled[::-1])[::-1]
    return adjusted.clip(max=1)
