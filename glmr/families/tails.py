"""Each family's distribution function, as logarithms that keep their digits far out in either tail."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from math import inf
from typing import NamedTuple

import numpy as np

from glmr._tails import CHI_SQUARED, FISHER, NORMAL
from glmr.arrays import Floats

# (y, μ, scale, lower) -> log P(Y ≤ y) for each row if `lower`, else log P(Y > y). The scale is φ / weight.
# A binomial's y and μ are numbers of successes, not proportions.
LogTail = Callable[[Floats, Floats, Floats, bool], Floats]

# A probability this near to 0, or to 1, has lost digits.
_NEAR_0 = 1e-280
_NEAR_1 = 1e-5
_N_STANDARD_DEVIATIONS = 9  # further than this from its mean, a Poisson count adds nothing to a sum


class Tails(NamedTuple):
    """A family's distribution function, and what quantile residuals need to know to use it."""

    log_tail: LogTail
    discrete: bool = False  # the responses are counts, and no dispersion plays a part
    dispersion_from_deviance: bool = False  # as statmod estimates it for this family, and not from X²


def _stacked(*rows: Floats | float) -> Floats:
    """Return x and a distribution's parameters, broadcast and stacked as the rows of one array."""
    return np.array(np.broadcast_arrays(*rows), dtype=float)


def log_complement(logs: Floats) -> Floats:
    """Return log(1 - exp x) for each x, by whichever form keeps its digits (Mächler 2012)."""
    return np.where(logs > -np.log(2), np.log(-np.expm1(logs)), np.log1p(-np.exp(logs)))


def log_one_minus(logs: Floats) -> Floats:
    """Return log(1 - p) from log p, which rounding may have lifted above 0."""
    return log_complement(np.minimum(logs, 0))


def _beta_tail(a: Floats, b: Floats | float, odds: Floats, lower: bool) -> Floats:
    """Return the log tail probability of a beta(a, b) variable at x = odds / (1 + odds)."""
    from scipy.special import betainc

    a, b, odds = _stacked(a, b, odds)
    # I_x(a, b) = 1 - I_(1-x)(b, a), so work at whichever of x and 1 - x is smaller.
    below_half = odds < 1
    area = betainc(np.where(below_half, a, b), np.where(below_half, b, a), np.minimum(odds, 1) / (1 + odds))
    logs = np.where(below_half == lower, np.log(area), np.log1p(-area))
    # The F distribution's tails keep their digits but are slow, so they get only the extremes.
    extreme = ~((area > _NEAR_0) & (area < 1 - _NEAR_1))
    if extreme.any():
        points = _stacked(odds * b / a, 2 * a, 2 * b, 0)[:, extreme]
        logs[extreme] = FISHER.probability(points, lower, log=True)
    return np.asarray(logs)


def count_tail(theta: float, y: Floats, mu: Floats, scale: Floats, lower: bool) -> Floats:
    """Return the log tail probability of the negative binomial distribution, which is Poisson at an infinite θ."""
    # The lower tail of a count is the upper tail of a chi-squared or beta variable, and the reverse.
    shape = np.maximum(y, 0) + 1
    if theta == inf:
        logs = CHI_SQUARED.probability(_stacked(2 * mu, 2 * shape, 0), not lower, log=True)
    else:
        logs = _beta_tail(shape, theta, mu / theta, not lower)
    at_negative_y = -inf if lower else 0.0
    return np.where(y < 0, at_negative_y, logs)


def _binomial_tail(y: Floats, mu: Floats, scale: Floats, lower: bool) -> Floats:
    trials = np.rint(1 / scale)
    logs = np.where((y < 0) == lower, -inf, 0.0)  # below 0 and from `trials` on, a tail is empty or certain
    inside = (y >= 0) & (y < trials)
    odds = mu / np.maximum(trials - mu, 0)
    logs[inside] = _beta_tail(y[inside] + 1, (trials - y)[inside], odds[inside], not lower)
    return logs


def _gaussian_tail(y: Floats, mu: Floats, scale: Floats, lower: bool) -> Floats:
    return NORMAL.probability(_stacked(y, mu, np.sqrt(scale)), lower, log=True)


def _gamma_tail(y: Floats, mu: Floats, scale: Floats, lower: bool) -> Floats:
    return CHI_SQUARED.probability(_stacked(2 * y / (mu * scale), 2 / scale, 0), lower, log=True)


def _inverse_gaussian_tail(y: Floats, mu: Floats, scale: Floats, lower: bool) -> Floats:
    """Return the log tail probability, from P(Y ≤ y) = Φ(a√2) + exp(2 / μφ) Φ(-b√2).

    Written with erfcx, both terms share the factor exp(-a²), whose logarithm cannot underflow.
    """
    from scipy.special import erfcx

    a = (y / mu - 1) / np.sqrt(2 * y * scale)
    b = (y / mu + 1) / np.sqrt(2 * y * scale)
    below_mean = a < 0
    # The tail that lies beyond y, as seen from μ.
    log_outer_tail = np.log((erfcx(np.abs(a)) - np.where(below_mean, -1, 1) * erfcx(b)) / 2) - a * a
    return np.where(below_mean == lower, log_outer_tail, log_one_minus(log_outer_tail))


def compound_poisson_tail(p: float, y: Floats, mu: Floats, scale: Floats, lower: bool) -> Floats:
    """Return the log tail probability of the Tweedie distribution with 1 < p < 2.

    Y is the sum of N Gamma amounts, where N is Poisson, so a tail is Σₖ P(N = k) P(tail | N = k). The sum is
    taken for the tail beyond y, as seen from μ. Its large terms have k near the mean that N would have at μ = y.
    """
    from scipy.special import gammaln

    rate = np.maximum(mu, 0) ** (2 - p) / (scale * (2 - p))  # the mean of N
    centre = np.maximum(y, 0) ** (2 - p) / (scale * (2 - p))
    half_width = _N_STANDARD_DEVIATIONS * (np.sqrt(centre) + 2)
    chi_squared = 2 * y / (scale * (p - 1) * mu ** (p - 1))  # y, in units that make a sum of amounts χ²
    below_mean = y < mu
    # Where the terms change slowly, every step-th one stands for its neighbours.
    step = np.maximum(np.floor(np.sqrt(centre * (p - 1)) / 3), 1)
    next_k = np.maximum(np.floor(centre - half_width), 1)
    # A lower tail starts with P(N = 0) = exp(-rate).
    log_outer_tail = np.where(below_mean & (y >= 0), -rate, -inf)
    for is_lower in (True, False):
        while True:
            rows = np.flatnonzero((below_mean == is_lower) & (y > 0) & (next_k <= centre + half_width))
            if not len(rows):
                break
            k = next_k[rows]
            df = 2 * k * (2 - p) / (p - 1)
            log_tail_given_k = CHI_SQUARED.probability(_stacked(chi_squared[rows], df, 0), is_lower, log=True)
            log_probability_of_k = k * np.log(rate[rows]) - rate[rows] - gammaln(k + 1)
            log_term = log_probability_of_k + log_tail_given_k + np.log(step[rows])
            log_outer_tail[rows] = np.logaddexp(log_outer_tail[rows], log_term)
            next_k[rows] += step[rows]
    return np.where(below_mean == lower, log_outer_tail, log_one_minus(log_outer_tail))


def counts(theta: float) -> Tails:
    """Return the tails of the negative binomial distribution with shape θ, or of the Poisson if θ is infinite."""
    return Tails(partial(count_tail, theta), discrete=True)


BINOMIAL = Tails(_binomial_tail, discrete=True)
GAUSSIAN = Tails(_gaussian_tail)
GAMMA = Tails(_gamma_tail)
INVERSE_GAUSSIAN = Tails(_inverse_gaussian_tail, dispersion_from_deviance=True)
