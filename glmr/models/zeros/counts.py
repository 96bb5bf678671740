"""Poisson and negative binomial log probabilities, with derivatives in η = log μ and in log θ."""

from __future__ import annotations

from collections.abc import Sequence
from math import exp

import numpy as np

from glmr.arrays import Floats, Ints
from glmr.engine.likelihood.row_sum import Logs
from glmr.families.tails import log_complement

DISTRIBUTIONS = ("poisson", "negbin", "geometric")
LARGEST_LOG = 150.0  # products of a few such means, or of such θ, stay within the range of a float
_STIRLING_FROM = 1e3  # beyond this θ differences of log gammas cancel, and Stirling's series is exact enough
_SERIES_BELOW = 1e-3  # four terms then give full accuracy


def count_logs(dist: str, y: Floats, etas: Sequence[Floats]) -> Logs:
    """`etas` is log μ, and for "negbin" also log θ, which is the same in every row."""
    from scipy.special import gammaln

    eta, (counts, places) = np.clip(etas[0], -LARGEST_LOG, LARGEST_LOG), _distinct(y)
    mu, shared = np.exp(eta), y * eta - gammaln(counts + 1)[places]
    if dist == "poisson":
        return Logs(shared - mu, [y - mu], {(0, 0): -mu})
    theta = 1.0 if dist == "geometric" or not len(y) else exp(np.clip(etas[1][0], -LARGEST_LOG, LARGEST_LOG))
    own, slope, bend = (part[places] for part in _rising_factorial(counts, theta))
    logged, rest = np.log1p(mu / theta), theta / (mu + theta)
    share = mu / theta * rest
    value, first, second = shared + own - (y + theta) * logged, (y - mu) * rest, -(y + theta) * share * rest
    if dist == "geometric":
        return Logs(value, [first], {(0, 0): second})
    excess, cross = theta * _excess(logged, share), first * share
    return Logs(
        value,
        [first, slope + y * share - excess],
        {(0, 0): second, (0, 1): cross, (1, 1): bend - cross - excess},
    )


def positive_logs(dist: str, etas: Sequence[Floats]) -> tuple[Logs, Logs]:
    """The log probabilities of 0, and of more than 0."""
    zero = count_logs(dist, np.zeros(len(etas[0])), etas)
    odds = 1 / np.expm1(-zero.value)
    first = [-odds * slope for slope in zero.first]
    second = {
        (j, k): first[j] * (zero.first[k] - first[k]) - odds * bend for (j, k), bend in zero.second.items()
    }
    return zero, Logs(log_complement(zero.value), first, second)


def _distinct(y: Floats) -> tuple[Floats, Ints | slice]:
    """The special functions are costly, and small counts have few values."""
    top = int(y.max(initial=0))
    return (np.arange(top + 1.0), y.astype(np.intp)) if top < len(y) else (y, slice(None))


def _excess(logged: Floats, share: Floats) -> Floats:
    """log(1 + r) - r / (1 + r), given those two terms, which cancel where r is small."""
    series = share * share * (1 / 2 + share * (1 / 3 + share * (1 / 4 + share / 5)))
    return np.where(share < _SERIES_BELOW, series, logged - share)


def _rising_factorial(y: Floats, theta: float) -> tuple[Floats, Floats, Floats]:
    """log Γ(y + θ) - log Γ(θ) - y log θ, with two derivatives in log θ. All vanish as θ grows."""
    from scipy.special import digamma, gammaln, zeta

    if theta < _STIRLING_FROM:
        slope = theta * (digamma(y + theta) - digamma(theta))
        value = gammaln(y + theta) - gammaln(theta) - y * np.log(theta)
        return value, slope - y, slope + theta**2 * (zeta(2, y + theta) - zeta(2, theta))
    logged, share = np.log1p(y / theta), y / (y + theta)
    excess, last = theta * _excess(logged, share), share / (12 * theta)
    return (
        (y - 0.5) * logged - y * share + excess - last,
        excess - (y - 0.5) * share + last * (2 - share),
        excess - share * (1 - share) / 2 - last * (2 - share + 2 * (1 - share) ** 2),
    )
