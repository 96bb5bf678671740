"""Poisson and negative binomial log probabilities, with derivatives in η = log μ and in log θ."""

from __future__ import annotations

from collections.abc import Sequence
from math import exp

import numpy as np

from glmr.arrays import Floats, Ints
from glmr.engine.likelihood.row_sum import LogDensity
from glmr.families.tails import log_complement

DISTRIBUTIONS = ("poisson", "negbin", "geometric")
LARGEST_LOG = 150.0  # products of a few such means, or of such θ, stay within the range of a float
_STIRLING_FROM = 1e3  # beyond this θ differences of log gammas cancel, and Stirling's series is exact enough
_SERIES_BELOW = 1e-3  # four terms then give full accuracy


def count_log_density(dist: str, y: Floats, etas: Sequence[Floats]) -> LogDensity:
    """log P(Y = y). `etas` holds log μ, and for "negbin" also log θ, which is the same in every row.

    The negative binomial's is y log μ - log y! + R(y, θ) - (y + θ) log(1 + μ/θ), where R is
    `_log_rising_factorial`. In this form it tends to Poisson's as θ grows, without terms that cancel.
    """
    from scipy.special import gammaln

    eta = np.clip(etas[0], -LARGEST_LOG, LARGEST_LOG)
    mu = np.exp(eta)
    counts, indices = _distinct(y)
    common = y * eta - gammaln(counts + 1)[indices]
    if dist == "poisson":
        return LogDensity(common - mu, [y - mu], {(0, 0): -mu})

    theta = 1.0
    if dist == "negbin" and len(y):
        theta = exp(np.clip(etas[1][0], -LARGEST_LOG, LARGEST_LOG))
    rising, rising_d1, rising_d2 = _log_rising_factorial(counts, theta)
    log_ratio = np.log1p(mu / theta)
    p = theta / (mu + theta)
    q = mu / theta * p  # 1 - p
    value = common + rising[indices] - (y + theta) * log_ratio
    d_eta = (y - mu) * p
    d2_eta = -(y + theta) * q * p
    if dist == "geometric":
        return LogDensity(value, [d_eta], {(0, 0): d2_eta})

    remainder = theta * _log_remainder(log_ratio, q)
    d_log_theta = rising_d1[indices] + y * q - remainder
    d2_mixed = d_eta * q
    d2_log_theta = rising_d2[indices] - d2_mixed - remainder
    return LogDensity(value, [d_eta, d_log_theta], {(0, 0): d2_eta, (0, 1): d2_mixed, (1, 1): d2_log_theta})


def zero_and_positive(dist: str, etas: Sequence[Floats]) -> tuple[LogDensity, LogDensity]:
    """log P(Y = 0) and log P(Y > 0), each with its derivatives."""
    zero = count_log_density(dist, np.zeros(len(etas[0])), etas)
    odds_of_zero = 1 / np.expm1(-zero.value)
    d1 = [-odds_of_zero * zero_d1 for zero_d1 in zero.d1]
    d2 = {}
    for (j, k), zero_d2 in zero.d2.items():
        d2[j, k] = d1[j] * (zero.d1[k] - d1[k]) - odds_of_zero * zero_d2
    return zero, LogDensity(log_complement(zero.value), d1, d2)


def _distinct(y: Floats) -> tuple[Floats, Ints | slice]:
    """Counts and indices such that y = counts[indices], with fewer counts than rows if that is easy.

    The special functions are costly, and small counts have few values.
    """
    largest = int(y.max(initial=0))
    if largest < len(y):
        return np.arange(largest + 1.0), y.astype(np.intp)
    return y, slice(None)


def _log_remainder(log_ratio: Floats, q: Floats) -> Floats:
    """log(1 + r) - q for q = r / (1 + r), given both terms. Where they cancel it is q²/2 + q³/3 + ..."""
    series = q * q * (1 / 2 + q * (1 / 3 + q * (1 / 4 + q / 5)))
    return np.where(q < _SERIES_BELOW, series, log_ratio - q)


def _log_rising_factorial(y: Floats, theta: float) -> tuple[Floats, Floats, Floats]:
    """log Γ(y + θ) - log Γ(θ) - y log θ, and its first two derivatives in log θ. All vanish as θ grows."""
    from scipy.special import digamma, gammaln, zeta

    if theta < _STIRLING_FROM:
        value = gammaln(y + theta) - gammaln(theta) - y * np.log(theta)
        digamma_term = theta * (digamma(y + theta) - digamma(theta))
        trigamma_term = theta**2 * (zeta(2, y + theta) - zeta(2, theta))
        return value, digamma_term - y, digamma_term + trigamma_term

    # Stirling's series: log Γ(x) = (x - 1/2) log x - x + constant + 1 / (12 x) + ...
    log_ratio = np.log1p(y / theta)
    q = y / (y + theta)
    remainder = theta * _log_remainder(log_ratio, q)
    correction = q / (12 * theta)
    value = (y - 0.5) * log_ratio - y * q + remainder - correction
    d1 = remainder - (y - 0.5) * q + correction * (2 - q)
    d2 = remainder - q * (1 - q) / 2 - correction * (2 - q + 2 * (1 - q) ** 2)
    return value, d1, d2
