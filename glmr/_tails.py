"""Tail areas and quantiles of four laws: scipy's, carried on to where probabilities underflow.

Every function takes `points`, an array whose rows are x (or p) and then the law's parameters.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from types import ModuleType

import numpy as np

from glmr.arrays import Floats, Mask

# Under this, scipy's areas lose digits to underflow.
_TINY = 1e-280


def _special() -> ModuleType:
    import scipy.special

    return scipy.special


class Law(ABC):
    """A continuous law, given by its tail areas."""

    least = -np.inf

    @abstractmethod
    def area(self, points: Floats, lower: bool) -> Floats:
        """The area of one tail."""

    @abstractmethod
    def log_far_area(self, points: Floats, lower: bool) -> Floats:
        """The logarithm of a tiny area."""

    @abstractmethod
    def guess(self, points: Floats, lower: bool) -> Floats:
        """The quantile of an area of at most one half. It is checked, so it may be wrong."""

    def probability(self, points: Floats, lower: bool, log: bool) -> Floats:
        """The area of one tail, or its logarithm."""
        area = self.area(points, lower)
        area[points[0] <= self.least] = not lower
        area[points[0] == np.inf] = lower
        result: Floats = np.log(area) if log else area
        inside = (points[0] > self.least) & (points[0] < np.inf)
        if (far := inside & (area < _TINY)).any():
            logs = self.log_far_area(points[:, far], lower)
            result[far] = np.where(np.isnan(logs), result[far], logs if log else np.exp(logs))
        if log and (large := inside & (area > 0.5)).any():
            result[large] = np.log1p(-self.probability(points[:, large], not lower, log=False))
        return result

    def quantile(self, points: Floats, lower: bool, log: bool) -> Floats:
        """The x with the given tail area. The work is done in the smaller tail, which keeps its digits."""
        p = points[0]
        area, rest = (np.exp(p), -np.expm1(p)) if log else (p, 1 - p)
        flip = rest < area
        small = np.vstack([np.minimum(area, rest), points[1:]])
        log_small = np.where(flip | (not log), np.log(small[0]), p)
        result: Floats = np.empty_like(p)
        for side, rows in ((lower, ~flip), (not lower, flip)):
            if rows.any():
                result[rows] = self.invert(small[:, rows], log_small[rows], side)
        return result

    def invert(self, points: Floats, log_area: Floats, lower: bool) -> Floats:
        """The guess, where it gives the area back; elsewhere the result of a search."""

        def excess(x: Floats, rows: slice | Mask) -> Floats:
            gap = self.probability(np.vstack([x, points[1:, rows]]), lower, log=True) - log_area[rows]
            return gap if lower else -gap

        x: Floats = self.guess(points, lower)
        at_end = log_area == -np.inf
        wrong = ~(np.abs(excess(x, slice(None))) <= 1e-13 * np.abs(log_area)) & ~at_end
        if wrong.any():
            x[wrong] = _bisect(lambda trial: excess(trial, wrong), int(wrong.sum()))
        x[at_end] = self.least if lower else np.inf
        return x


def _bisect(rising: Callable[[Floats], Floats], count: int) -> Floats:
    """Where a rising function reaches 0. Doubles sort as their bits do, so each step settles one bit."""
    sign = np.where(rising(np.zeros(count)) > 0, -1.0, 1.0)
    low, high = np.zeros(count, np.int64), np.full(count, np.inf).view(np.int64)
    for _ in range(63):
        middle = low + (high - low) // 2
        beyond = sign * rising(sign * middle.view(np.float64)) >= 0
        low, high = np.where(beyond, low, middle), np.where(beyond, middle, high)
    return np.where(low.view(np.float64) < 1e-320, 0.0, sign * high.view(np.float64))


def _continued_fraction(first: Floats, term: Callable[[int], tuple[Floats, Floats | float]]) -> Floats:
    """first + a1 / (b1 + a2 / (b2 + ...)) by Lentz's method. Far in a tail, a few terms suffice."""
    value, above, below = first, first, np.zeros_like(first)
    for n in range(1, 2000):
        a, b = term(n)
        above, below = b + a / above, 1 / (b + a * below)
        value = value * (above * below)
        if n > 1 and not (np.abs(above * below - 1) > 1e-15).any():
            break
    return value


def _log_gamma_area(a: Floats, x: Floats, lower: bool) -> Floats:
    """The log of a small incomplete gamma ratio (DLMF 8.9)."""

    def term(n: int) -> tuple[Floats, Floats | float]:
        if lower:
            return (-(a + n // 2) if n % 2 else n // 2) * x, a + n
        return n * (a - n), x - a + 2 * n + 1

    fraction = _continued_fraction(a if lower else x - a + 1, term)
    return np.asarray(a * np.log(x) - x - _special().gammaln(a) - np.log(fraction))


def _log_beta_area(a: Floats, b: Floats | float, log_odds: Floats) -> Floats:
    """The log of a small incomplete beta ratio (DLMF 8.17.22), at the x with these log odds."""
    log_x, log_rest = -np.logaddexp(0, -log_odds), -np.logaddexp(0, log_odds)

    def term(n: int) -> tuple[Floats, Floats | float]:
        m = n // 2
        top = -(a + m) * (a + b + m) if n % 2 else m * (b - m)
        return top * np.exp(log_x) / ((a + n - 1) * (a + n)), 1

    fraction = _continued_fraction(np.ones_like(log_odds), term)
    return np.asarray(a * log_x + b * log_rest - np.log(a * fraction) - _special().betaln(a, b))


def _noncentral(area: Floats, name: str, points: Floats, lower: bool) -> Floats:
    """`area`, with scipy.stats' law of this name wherever ncp, the last row, is not 0."""
    if (shifted := (points[-1] != 0) & np.isfinite(points).all(axis=0)).any():
        import scipy.stats

        law = getattr(scipy.stats, name)
        area[shifted] = (law.cdf if lower else law.sf)(*points[:, shifted])
    return area


class _Normal(Law):
    def area(self, points: Floats, lower: bool) -> Floats:
        return np.asarray(_special().ndtr(self._score(points, lower)))

    def log_far_area(self, points: Floats, lower: bool) -> Floats:
        return np.asarray(_special().log_ndtr(self._score(points, lower)))

    def _score(self, points: Floats, lower: bool) -> Floats:
        x, mean, sd = points
        z = np.where((sd == 0) & (x == mean), np.inf, (x - mean) / sd)
        return z if lower else -z

    def guess(self, points: Floats, lower: bool) -> Floats:
        return np.asarray(_special().ndtri(points[0]) * (1 if lower else -1))

    def invert(self, points: Floats, log_area: Floats, lower: bool) -> Floats:
        z = self.guess(points, lower)
        far = points[0] < _TINY
        z[far] = _special().ndtri_exp(log_area[far]) * (1 if lower else -1)
        return np.where(np.isinf(z), z, points[1] + points[2] * z)


class _Student(Law):
    def area(self, points: Floats, lower: bool) -> Floats:
        x, df, ncp = points
        z = x - ncp if lower else ncp - x
        area = np.where(np.isinf(df), _special().ndtr(z), _special().stdtr(df, z))
        return _noncentral(area, "nct", points, lower)

    def log_far_area(self, points: Floats, lower: bool) -> Floats:
        x, df, ncp = points
        central = _log_beta_area(df / 2, 0.5, np.log(df) - 2 * np.log(np.abs(x))) - np.log(2)
        return np.asarray(
            np.select([np.isinf(df), ncp == 0], [_special().log_ndtr(-np.abs(x - ncp)), central], np.nan)
        )

    def guess(self, points: Floats, lower: bool) -> Floats:
        p, df, _ = points
        return np.where(p == 0.5, 0.0, _special().stdtrit(df, p) * (1 if lower else -1))


class _ChiSquared(Law):
    least = 0.0

    def area(self, points: Floats, lower: bool) -> Floats:
        x, df, ncp = points
        area = (_special().gammainc if lower else _special().gammaincc)(df / 2, x / 2)
        # scipy's noncentral law refuses 0 degrees of freedom, but is continuous there.
        return _noncentral(area, "ncx2", np.array([x, np.maximum(df, 1e-100), ncp]), lower)

    def probability(self, points: Floats, lower: bool, log: bool) -> Floats:
        x, df, ncp = points
        result = super().probability(points, lower, log)
        atom = (x == 0) & (df == 0) & (ncp > 0)
        area = np.exp(-ncp[atom] / 2) if lower else -np.expm1(-ncp[atom] / 2)
        result[atom] = np.log(area) if log else area
        return result

    def log_far_area(self, points: Floats, lower: bool) -> Floats:
        x, df, ncp = points
        logs, rows = np.full(len(x), np.nan), (ncp == 0) & (df > 0)
        logs[rows] = _log_gamma_area(df[rows] / 2, x[rows] / 2, lower)
        return logs

    def guess(self, points: Floats, lower: bool) -> Floats:
        return np.asarray(
            2 * (_special().gammaincinv if lower else _special().gammainccinv)(points[1] / 2, points[0])
        )


class _Fisher(Law):
    least = 0.0

    def area(self, points: Floats, lower: bool) -> Floats:
        x, df1, df2, _ = points
        # Of the beta variable and its complement, only the smaller has all its digits.
        odds = x * df1 / df2
        a, b = np.where(odds < 1, [df1, df2], [df2, df1]) / 2
        smaller = np.minimum(odds, 1) / (1 + odds)
        area = np.where(
            (odds < 1) == lower, _special().betainc(a, b, smaller), _special().betaincc(a, b, smaller)
        )
        area = self._limits(_noncentral(area, "ncf", points, lower), points, lower, CHI_SQUARED.area)
        step = np.sign(x - 1 if lower else 1 - x)
        return np.where(np.isinf(df1) & np.isinf(df2), (1 + step) / 2, area)

    def log_far_area(self, points: Floats, lower: bool) -> Floats:
        x, df1, df2, ncp = points
        log_odds = np.log(x) + np.log(df1 / df2)
        a, b = (df1, df2) if lower else (df2, df1)
        logs = np.where(ncp == 0, _log_beta_area(a / 2, b / 2, log_odds if lower else -log_odds), np.nan)
        return self._limits(logs, points, lower, CHI_SQUARED.log_far_area)

    def _limits(
        self, values: Floats, points: Floats, lower: bool, of_chi_squared: Callable[[Floats, bool], Floats]
    ) -> Floats:
        """With one infinite df, F is a scaled chi-squared variable or the reciprocal of one."""
        x, df1, df2, ncp = points
        if (rows := np.isinf(df2)).any():
            values[rows] = of_chi_squared(np.array([x * df1, df1, ncp])[:, rows], lower)
        if (rows := np.isinf(df1)).any():
            values[rows] = of_chi_squared(np.array([df2 / x, df2, 0 * ncp])[:, rows], not lower)
        return values

    def guess(self, points: Floats, lower: bool) -> Floats:
        p, df1, df2, _ = points
        a, b = (df1, df2) if lower else (df2, df1)
        share = _special().betaincinv(a / 2, b / 2, p)
        return np.asarray(df2 / df1 * (share / (1 - share)) ** (1 if lower else -1))


NORMAL, STUDENT, CHI_SQUARED, FISHER = _Normal(), _Student(), _ChiSquared(), _Fisher()
