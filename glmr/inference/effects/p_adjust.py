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
_NEGLIGIBLE = 1e-20  # the chance in each tail that an integral leaves out
_NORMAL_NODES = np.linspace(-9, 16, 251)
_LOG_STEP = 0.08  # the logarithm of the range of a thousand normals still varies by more
_BATCHES, _BATCH = 16, 8_192  # directions for the multivariate t, which give errors of about 1e-4
_POOLED = 64  # neighbouring maxima that share one evaluation of the tail
_SEED = 20_080_401


@dataclass(frozen=True, eq=False)
class Tests:
    """A family of t statistics. Those that cannot be estimated have df NaN, and do not count."""

    method: str
    df: Floats  # of each; where they differ, each is judged as if all had its own
    sides: int
    find_correlation: Callable[[], Floats]

    @cached_property
    def size(self) -> int:
        """The number of estimable statistics."""
        return int(np.count_nonzero(~np.isnan(self.df)))

    @property
    def means(self) -> float:
        """For Tukey's method, the k whose k (k - 1) / 2 pairs are as many as the estimable ones."""
        return (1 + sqrt(1 + 8 * self.size)) / 2

    def p_values(self, statistics: Floats) -> Floats:
        """Large statistics are the extreme ones."""
        if self.method in _JOINT:
            return np.array(list(map(self._joint_tail, statistics.tolist(), self.df.tolist())))
        plain = self._plain(statistics, self.df)
        match self.method:
            case "none":
                return plain
            case "bonferroni":
                return np.minimum(plain * self.size, 1)
            case "sidak":
                return np.asarray(-np.expm1(self.size * np.log1p(-plain)))
        return _stepwise(self.method, plain)

    def critical_values(self, level: float) -> Floats:
        distinct, which = np.unique(self.df.round(_DF_DECIMALS), return_inverse=True)
        return np.array([self._critical_value(level, df) for df in distinct.tolist()])[which]

    def _critical_value(self, level: float, df: float) -> float:
        if np.isnan(df):
            return np.nan
        alpha = 1 - level
        plain, bonferroni = self._quantile(alpha, df), self._quantile(alpha / self.size, df)
        if self.method == "sidak":
            return self._quantile(-np.expm1(np.log(level) / self.size), df)
        if self.method not in _JOINT or not (np.isfinite(plain) and self._varies):
            return plain if self.method == "none" else bonferroni
        from scipy.optimize import brentq

        low, high = plain - 1 if self.sides == 1 else 0, abs(bonferroni) + 1
        while self._joint_tail(high, df) > alpha:
            high *= 2
        return float(brentq(lambda t: self._joint_tail(t, df) - alpha, low, high))

    def _plain(self, statistics: Floats | float, df: Floats | float) -> Floats:
        from scipy.special import ndtr, stdtr

        return self.sides * np.where(df == np.inf, ndtr(-statistics), stdtr(df, -statistics))

    def _quantile(self, alpha: float, df: float) -> float:
        from scipy.special import ndtri, stdtrit

        return -float(ndtri(alpha / self.sides) if df == np.inf else stdtrit(df, alpha / self.sides))

    def _joint_tail(self, t: float, df: float) -> float:
        plain = float(self._plain(t, df))
        if not (0 < plain < 1 and self._varies):
            return plain
        if self.method == "scheffe":
            return float(_f_tail(np.array(t * t), self.rank, df))
        tail = range_tail(t * np.sqrt(2), self.means, df) if self.method == "tukey" else self._mvt_tail(t, df)
        # It lies between one test's and Bonferroni's, which keeps far tails right where the integral is coarse.
        return min(max(tail, plain), plain * self.size, 1)

    @cached_property
    def _root(self) -> Floats:
        """Of the correlation, with as many columns as its rank, the most important first."""
        values, vectors = np.linalg.eigh(self.find_correlation())
        kept = np.flatnonzero(values > _RANK * values.max(initial=0))[::-1]
        return np.asarray(vectors[:, kept] * np.sqrt(values[kept]))

    @property
    def rank(self) -> int:
        return int(self._root.shape[1])

    @property
    def _varies(self) -> bool:
        """Whether there is a joint distribution. Tukey's needs no correlation matrix, which can be large."""
        return self.method == "tukey" or self.rank > 0

    @cached_property
    def _maxima(self) -> Floats:
        """The largest statistic along each of many evenly spread directions, for a radius of 1."""
        from scipy.special import ndtri
        from scipy.stats import qmc

        points, found = qmc.Sobol(self.rank, seed=_SEED, bits=52), []
        for _ in range(_BATCHES):
            normals = ndtri(points.random(_BATCH))
            statistics = normals / np.linalg.norm(normals, axis=1, keepdims=True) @ self._root.T
            found.append((np.abs(statistics) if self.sides == 2 else statistics).max(axis=1))
        return np.asarray(np.sort(np.concatenate(found)).reshape(-1, _POOLED).mean(axis=1))

    def _mvt_tail(self, t: float, df: float) -> float:
        """The radius is integrated exactly, and the direction by quasi-Monte Carlo (Genz and Bretz 2009)."""
        beyond = np.where(self._maxima * t > 0, _f_tail((t / self._maxima) ** 2, self.rank, df), 0)
        return float(np.mean(beyond if t > 0 else 1 - beyond if t < 0 else self._maxima > 0))


def _f_tail(squares: Floats, rank: int, df: float) -> Floats:
    from scipy.special import chdtrc, fdtrc

    return np.asarray(chdtrc(rank, squares) if df == np.inf else fdtrc(rank, df, squares / rank))


def range_tail(q: float, means: float, df: float) -> float:
    """The upper tail of the studentized range. scipy's takes fifty times as long, and is rounding under 1e-12."""
    from scipy.special import chdtri, gammaincinv, ndtr

    scales, weights = np.ones(1), np.ones(1)
    if df < np.inf:  # by the trapezoid rule, over the logarithm of the estimated scale
        low, high = (
            np.log(np.array([2 * gammaincinv(df / 2, _NEGLIGIBLE), chdtri(df, _NEGLIGIBLE)], float) / df) / 2
        )
        logs = np.arange(low, high, min(_LOG_STEP, 0.4 / np.sqrt(df)))
        scales, weights = np.exp(logs), np.exp(df * (logs - np.expm1(2 * logs) / 2))
    # Given that the largest mean is at z, the chance that some other is under z - q.
    z = _NORMAL_NODES
    largest = np.exp(-z * z / 2) * ndtr(z) ** (means - 1)
    with np.errstate(divide="ignore"):
        some = -np.expm1((means - 1) * np.log1p(-np.minimum(ndtr(z - q * scales[:, None]) / ndtr(z), 1)))
    return float(weights @ some @ largest / (weights.sum() * largest.sum()))


def _stepwise(method: str, plain: Floats) -> Floats:
    """Holm (1979), Hochberg (1988), Benjamini and Hochberg (1995), and Benjamini and Yekutieli (2001)."""
    size = int(np.count_nonzero(~np.isnan(plain)))
    order = np.argsort(plain)[:size]  # NaN sorts last
    ranks = np.arange(1, size + 1)
    result = np.full(len(plain), np.nan)
    scaled = plain[order] * (size + 1 - ranks if method in ("holm", "hochberg") else size / ranks)
    if method == "BY":
        scaled *= np.sum(1 / np.arange(1, size + 1))
    result[order] = (
        np.maximum.accumulate(scaled) if method == "holm" else np.minimum.accumulate(scaled[::-1])[::-1]
    )
    return result.clip(max=1)
