"""Tail areas and quantiles of the normal, t, chi-squared and F distributions.

They are scipy's, carried on in logarithms to where probabilities underflow.

Every function takes `points`, of shape (1 + parameters, n). Its first row is x (or p, for a quantile), and
the others are the distribution's parameters. `lower` chooses P(X <= x) rather than P(X > x), and `log` puts
probabilities on the log scale. Each result has shape (n,). DLMF is https://dlmf.nist.gov.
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
    """Return scipy.special, which is slow to import and so waits until it is needed."""
    import scipy.special

    return scipy.special


def tail_sign(lower: bool) -> int:
    """Return 1 for the lower tail, whose area rises with x, and -1 for the upper."""
    return 1 if lower else -1


class ContinuousDistribution(ABC):
    """A distribution given by its tail areas. A subclass supplies the three abstract methods."""

    support_minimum = -np.inf

    @abstractmethod
    def area(self, points: Floats, lower: bool) -> Floats:
        """Return the area of one tail, which may underflow."""

    @abstractmethod
    def log_tiny_area(self, points: Floats, lower: bool) -> Floats:
        """Return the logarithm of an area under `_TINY`; NaN where there is no formula for it."""

    @abstractmethod
    def trial_quantile(self, points: Floats, lower: bool) -> Floats:
        """Return the quantile of an area of at most one half. It is checked, so it may be wrong."""

    def probability(self, points: Floats, lower: bool, log: bool) -> Floats:
        """Return the area of one tail, or its logarithm."""
        x = points[0]
        area = self.area(points, lower)
        area[x <= self.support_minimum] = float(not lower)
        area[x == np.inf] = float(lower)
        result: Floats = np.log(area) if log else area

        inside = (x > self.support_minimum) & (x < np.inf)
        tiny = inside & (area < _TINY)
        if tiny.any():
            log_area = self.log_tiny_area(points[:, tiny], lower)
            accurate = log_area if log else np.exp(log_area)
            result[tiny] = np.where(np.isnan(log_area), result[tiny], accurate)
        if log:
            # The logarithm of an area near 1 keeps its digits only as log(1 - the other tail).
            large = inside & (area > 0.5)
            if large.any():
                result[large] = np.log1p(-self.probability(points[:, large], not lower, log=False))
        return result

    def quantile(self, points: Floats, lower: bool, log: bool) -> Floats:
        """Return the x with the given tail area. The work is done in the smaller tail, which keeps its digits."""
        p = points[0]
        if log:
            area = np.exp(p)
            complement = -np.expm1(p)
        else:
            area = p
            complement = 1 - p
        use_other_tail = complement < area
        smaller_tail = np.vstack([np.minimum(area, complement), points[1:]])
        log_area = np.log(smaller_tail[0])
        if log:
            log_area = np.where(use_other_tail, log_area, p)  # exp(p) may have underflowed

        result: Floats = np.empty_like(p)
        for is_lower, chosen in ((lower, ~use_other_tail), (not lower, use_other_tail)):
            if chosen.any():
                result[chosen] = self.invert(smaller_tail[:, chosen], log_area[chosen], is_lower)
        return result

    def invert(self, points: Floats, log_area: Floats, lower: bool) -> Floats:
        """Return the quantile of an area of at most one half, whose logarithm is `log_area`.

        This is the trial quantile where that gives the area back, and elsewhere the result of bisection.
        """

        def discrepancy(x: Floats, chosen: slice | Mask) -> Floats:
            """Return the error in the log area at x, signed so that it rises with x."""
            log_area_at_x = self.probability(np.vstack([x, points[1:, chosen]]), lower, log=True)
            return tail_sign(lower) * (log_area_at_x - log_area[chosen])

        x: Floats = self.trial_quantile(points, lower)
        area_is_zero = log_area == -np.inf
        accurate = np.abs(discrepancy(x, slice(None))) <= 1e-13 * np.abs(log_area)
        inaccurate = ~accurate & ~area_is_zero
        if inaccurate.any():
            x[inaccurate] = _bisect(lambda trial: discrepancy(trial, inaccurate), int(inaccurate.sum()))
        x[area_is_zero] = self.support_minimum if lower else np.inf
        return x


def _bisect(increasing: Callable[[Floats], Floats], n: int) -> Floats:
    """Return the root of each of the n elements of an increasing function.

    Positive doubles sort as their bits do, read as integers. So the sign is found first, and then
    each step settles one of the other 63 bits.
    """
    sign = np.where(increasing(np.zeros(n)) > 0, -1.0, 1.0)
    low = np.zeros(n, np.int64)
    high = np.full(n, np.inf).view(np.int64)
    for _ in range(63):
        middle = low + (high - low) // 2
        past_root = sign * increasing(sign * middle.view(np.float64)) >= 0
        low = np.where(past_root, low, middle)
        high = np.where(past_root, middle, high)
    underflows = low.view(np.float64) < 1e-320
    return np.where(underflows, 0.0, sign * high.view(np.float64))


def _continued_fraction(b0: Floats, term: Callable[[int], tuple[Floats, Floats | float]]) -> Floats:
    """Return b0 + a1 / (b1 + a2 / (b2 + ...)) by Lentz's method, where `term(n)` gives a_n and b_n.

    Far in a tail, a few terms suffice.
    """
    value = b0
    # With A_n / B_n the nth convergent, these are A_n / A_(n-1) and B_(n-1) / B_n.
    numerator_ratio = b0
    denominator_ratio = np.zeros_like(b0)
    for n in range(1, 2000):
        a, b = term(n)
        numerator_ratio = b + a / numerator_ratio
        denominator_ratio = 1 / (b + a * denominator_ratio)
        factor = numerator_ratio * denominator_ratio
        value = value * factor
        if n > 1 and not (np.abs(factor - 1) > 1e-15).any():
            break
    return value


def _log_gamma_area(a: Floats, x: Floats, lower: bool) -> Floats:
    """Return the log of a small tail of the gamma distribution with shape a (DLMF 8.9).

    Either tail is x^a exp(-x) / Gamma(a), divided by a continued fraction.
    """

    def lower_term(n: int) -> tuple[Floats, Floats]:
        if n % 2:
            return -(a + n // 2) * x, a + n
        return (n // 2) * x, a + n

    def upper_term(n: int) -> tuple[Floats, Floats]:
        return n * (a - n), x - a + 2 * n + 1

    if lower:
        fraction = _continued_fraction(a, lower_term)
    else:
        fraction = _continued_fraction(x - a + 1, upper_term)
    return np.asarray(a * np.log(x) - x - _special().gammaln(a) - np.log(fraction))


def _log_beta_area(a: Floats, b: Floats | float, log_odds: Floats) -> Floats:
    """Return the log of a small lower tail of Beta(a, b), at the x with these log odds (DLMF 8.17.22).

    The tail is x^a (1 - x)^b / (a B(a, b)), divided by a continued fraction.
    """
    log_x = -np.logaddexp(0, -log_odds)
    log_1_minus_x = -np.logaddexp(0, log_odds)

    def term(n: int) -> tuple[Floats, float]:
        m = n // 2
        if n % 2:
            numerator = -(a + m) * (a + b + m)
        else:
            numerator = np.asarray(m * (b - m))
        return numerator * np.exp(log_x) / ((a + n - 1) * (a + n)), 1

    fraction = _continued_fraction(np.ones_like(log_odds), term)
    return np.asarray(a * log_x + b * log_1_minus_x - np.log(a * fraction) - _special().betaln(a, b))


def _with_noncentral(area: Floats, scipy_name: str, points: Floats, lower: bool) -> Floats:
    """Return `area`, overwritten from this distribution of scipy.stats wherever ncp, the last row, is not 0."""
    noncentral = (points[-1] != 0) & np.isfinite(points).all(axis=0)
    if noncentral.any():
        import scipy.stats

        distribution = getattr(scipy.stats, scipy_name)
        tail_area = distribution.cdf if lower else distribution.sf
        area[noncentral] = tail_area(*points[:, noncentral])
    return area


class _Normal(ContinuousDistribution):
    """The parameters are the mean and the standard deviation."""

    def area(self, points: Floats, lower: bool) -> Floats:
        return np.asarray(_special().ndtr(self._z_score(points, lower)))

    def log_tiny_area(self, points: Floats, lower: bool) -> Floats:
        return np.asarray(_special().log_ndtr(self._z_score(points, lower)))

    def _z_score(self, points: Floats, lower: bool) -> Floats:
        """Return the z whose lower tail is the tail that is wanted. With sd = 0, all the mass is at the mean."""
        x, mean, sd = points
        z = np.where((sd == 0) & (x == mean), np.inf, (x - mean) / sd)
        return z if lower else -z

    def trial_quantile(self, points: Floats, lower: bool) -> Floats:
        """Return the standard normal quantile, which `invert` rescales."""
        return np.asarray(_special().ndtri(points[0]) * tail_sign(lower))

    def invert(self, points: Floats, log_area: Floats, lower: bool) -> Floats:
        """scipy's normal quantiles are accurate everywhere, so there is no search."""
        p, mean, sd = points
        z = self.trial_quantile(points, lower)
        tiny = p < _TINY
        z[tiny] = _special().ndtri_exp(log_area[tiny]) * tail_sign(lower)
        return np.where(np.isinf(z), z, mean + sd * z)


class _Student(ContinuousDistribution):
    """Student's t. The parameters are df and ncp."""

    def area(self, points: Floats, lower: bool) -> Floats:
        x, df, ncp = points
        z = x - ncp if lower else ncp - x
        area = np.where(np.isinf(df), _special().ndtr(z), _special().stdtr(df, z))
        return _with_noncentral(area, "nct", points, lower)

    def log_tiny_area(self, points: Floats, lower: bool) -> Floats:
        x, df, ncp = points
        # P(|T| > |x|) is the lower tail of Beta(df / 2, 1 / 2) at the odds df / x^2.
        log_odds = np.log(df) - 2 * np.log(np.abs(x))
        central = _log_beta_area(df / 2, 0.5, log_odds) - np.log(2)
        normal = _special().log_ndtr(-np.abs(x - ncp))
        return np.asarray(np.select([np.isinf(df), ncp == 0], [normal, central], np.nan))

    def trial_quantile(self, points: Floats, lower: bool) -> Floats:
        p, df, _ = points
        return np.where(p == 0.5, 0.0, _special().stdtrit(df, p) * tail_sign(lower))


class _ChiSquared(ContinuousDistribution):
    """The parameters are df and ncp. Half of a central variable is gamma with shape df / 2."""

    support_minimum = 0.0

    def area(self, points: Floats, lower: bool) -> Floats:
        x, df, ncp = points
        gamma_area = _special().gammainc if lower else _special().gammaincc
        area = gamma_area(df / 2, x / 2)
        # scipy's noncentral distribution refuses 0 degrees of freedom, but is continuous there.
        return _with_noncentral(area, "ncx2", np.array([x, np.maximum(df, 1e-100), ncp]), lower)

    def probability(self, points: Floats, lower: bool, log: bool) -> Floats:
        x, df, ncp = points
        result = super().probability(points, lower, log)
        # With 0 degrees of freedom, a noncentral variable is 0 with probability exp(-ncp / 2).
        at_point_mass = (x == 0) & (df == 0) & (ncp > 0)
        log_mass = -ncp[at_point_mass] / 2
        area = np.exp(log_mass) if lower else -np.expm1(log_mass)
        result[at_point_mass] = np.log(area) if log else area
        return result

    def log_tiny_area(self, points: Floats, lower: bool) -> Floats:
        x, df, ncp = points
        log_area = np.full(len(x), np.nan)
        central = (ncp == 0) & (df > 0)
        log_area[central] = _log_gamma_area(df[central] / 2, x[central] / 2, lower)
        return log_area

    def trial_quantile(self, points: Floats, lower: bool) -> Floats:
        p, df, _ = points
        gamma_quantile = _special().gammaincinv if lower else _special().gammainccinv
        return np.asarray(2 * gamma_quantile(df / 2, p))


class _Fisher(ContinuousDistribution):
    """F. The parameters are df1, df2 and ncp. F df1 / df2 is the odds of a Beta(df1 / 2, df2 / 2) variable."""

    support_minimum = 0.0

    def area(self, points: Floats, lower: bool) -> Floats:
        x, df1, df2, _ = points
        # Of the beta variable and its complement, only the smaller has all its digits.
        odds = x * df1 / df2
        a, b = np.where(odds < 1, [df1, df2], [df2, df1]) / 2
        smaller = np.minimum(odds, 1) / (1 + odds)
        is_lower_beta_tail = (odds < 1) == lower
        area = np.where(
            is_lower_beta_tail, _special().betainc(a, b, smaller), _special().betaincc(a, b, smaller)
        )
        area = _with_noncentral(area, "ncf", points, lower)
        area = self._with_infinite_df(area, points, lower, CHI_SQUARED.area)
        # With both df infinite, F is 1: the area steps from 0 through 1/2 to 1.
        step = np.sign(x - 1) * tail_sign(lower)
        return np.where(np.isinf(df1) & np.isinf(df2), (1 + step) / 2, area)

    def log_tiny_area(self, points: Floats, lower: bool) -> Floats:
        x, df1, df2, ncp = points
        log_odds = np.log(x) + np.log(df1 / df2)
        if lower:
            central = _log_beta_area(df1 / 2, df2 / 2, log_odds)
        else:
            central = _log_beta_area(df2 / 2, df1 / 2, -log_odds)
        log_area = np.where(ncp == 0, central, np.nan)
        return self._with_infinite_df(log_area, points, lower, CHI_SQUARED.log_tiny_area)

    def _with_infinite_df(
        self, values: Floats, points: Floats, lower: bool, of_chi_squared: Callable[[Floats, bool], Floats]
    ) -> Floats:
        """Return `values`, overwritten where a df is infinite: F is then chi-squared / df, or its reciprocal."""
        x, df1, df2, ncp = points
        infinite_df2 = np.isinf(df2)
        if infinite_df2.any():
            chi_squared = np.array([x * df1, df1, ncp])
            values[infinite_df2] = of_chi_squared(chi_squared[:, infinite_df2], lower)
        infinite_df1 = np.isinf(df1)
        if infinite_df1.any():
            chi_squared = np.array([df2 / x, df2, 0 * ncp])
            values[infinite_df1] = of_chi_squared(chi_squared[:, infinite_df1], not lower)
        return values

    def trial_quantile(self, points: Floats, lower: bool) -> Floats:
        p, df1, df2, _ = points
        if lower:
            beta = _special().betaincinv(df1 / 2, df2 / 2, p)
        else:
            beta = _special().betaincinv(df2 / 2, df1 / 2, p)  # the complement, whose odds are the reciprocal
        odds = (beta / (1 - beta)) ** tail_sign(lower)
        return np.asarray(df2 / df1 * odds)


NORMAL = _Normal()
STUDENT = _Student()
CHI_SQUARED = _ChiSquared()
FISHER = _Fisher()
