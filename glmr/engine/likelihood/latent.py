"""The distribution functions behind binary and ordinal links, as logarithms that keep their digits in the tails."""

from __future__ import annotations

from collections.abc import Callable
from math import log, pi
from typing import NamedTuple

import numpy as np

from glmr.arrays import Floats, Mask
from glmr.families.tails import log_complement

_LOG_ROOT_2PI = 0.5 * log(2 * pi)
# Beyond this η Gumbel's hazard swamps the digits of its density, and no fit has such a row wrong.
_MAX_GUMBEL_ETA = 25.0
_GUMBEL_LINEAR_BELOW = -36.0  # below this η, log(1 - exp(-exp η)) is η


class LogProbability(NamedTuple):
    """A log probability at each η, with its first two derivatives in η."""

    value: Floats
    d1: Floats
    d2: Floats


class Tails(NamedTuple):
    """A distribution function F, with density f, at each η."""

    log_cdf: Floats  # log F
    log_survival: Floats  # log(1 - F)
    log_density: Floats  # log f
    log_density_d1: Floats  # f'/f

    def binary(self, success: Mask | bool) -> LogProbability:
        """The log probability of each outcome, where a success has probability F and a failure 1 - F."""
        value = np.where(success, self.log_cdf, self.log_survival)
        d1 = np.exp(self.log_density - value) * np.where(success, 1.0, -1.0)
        return LogProbability(value, d1, d1 * (self.log_density_d1 - d1))


def _logistic(eta: Floats) -> Tails:
    """F = 1 / (1 + exp(-η)), for which f = F(1 - F) and f'/f = 1 - 2F."""
    smaller_odds = np.exp(-np.abs(eta))
    log_denominator = np.log1p(smaller_odds)
    log_cdf = np.minimum(eta, 0) - log_denominator
    log_survival = np.minimum(-eta, 0) - log_denominator
    log_density_d1 = np.copysign((1 - smaller_odds) / (1 + smaller_odds), -eta)
    return Tails(log_cdf, log_survival, log_cdf + log_survival, log_density_d1)


def _normal(eta: Floats) -> Tails:
    from scipy.special import log_ndtr

    return Tails(log_ndtr(eta), log_ndtr(-eta), -0.5 * eta * eta - _LOG_ROOT_2PI, -eta)


def _gumbel_minimum(eta: Floats) -> Tails:
    """F = 1 - exp(-exp η)."""
    eta = np.minimum(eta, _MAX_GUMBEL_ETA)
    hazard = np.exp(eta)
    log_cdf = np.where(eta < _GUMBEL_LINEAR_BELOW, eta, log_complement(-hazard))
    return Tails(log_cdf, -hazard, eta - hazard, 1 - hazard)


def _gumbel_maximum(eta: Floats) -> Tails:
    """F = exp(-exp(-η)), the mirror image of the minimum's distribution."""
    mirrored = _gumbel_minimum(-eta)
    return Tails(mirrored.log_survival, mirrored.log_cdf, mirrored.log_density, -mirrored.log_density_d1)


def _cauchy(eta: Floats) -> Tails:
    """F = 1/2 + arctan(η) / π, for which f = 1 / (π (1 + η²))."""
    smaller_tail = np.arctan2(1, np.abs(eta)) / pi
    log_smaller = np.log(smaller_tail)
    log_larger = np.log1p(-smaller_tail)
    log_cdf = np.where(eta < 0, log_smaller, log_larger)
    log_survival = np.where(eta < 0, log_larger, log_smaller)
    denominator = 1 + eta * eta
    return Tails(log_cdf, log_survival, -np.log(pi * denominator), -2 * eta / denominator)


def _exponential(eta: Floats) -> Tails:
    """F = exp η, and NaN where that would pass 1."""
    return Tails(np.where(eta < 0, eta, np.nan), log_complement(eta), eta, np.ones(len(eta)))


# By the name of the link whose inverse is F.
LATENT: dict[str, Callable[[Floats], Tails]] = {
    "logit": _logistic,
    "probit": _normal,
    "cloglog": _gumbel_minimum,
    "loglog": _gumbel_maximum,
    "cauchit": _cauchy,
    "log": _exponential,
}
