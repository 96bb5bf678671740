"""The gamma and logistic distributions."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from glmr import _tails
from glmr.arrays import Floats
from glmr.distributions.arguments import (
    FINITE,
    FINITE_POSITIVE,
    Values,
    density,
    probability,
    quantile,
)
from glmr.errors import GlmrError

_GAMMA_RULES = {"shape": FINITE_POSITIVE, "rate": FINITE_POSITIVE, "scale": FINITE_POSITIVE}
_LOGISTIC_RULES = {"location": FINITE, "scale": FINITE_POSITIVE}


class _Gamma:
    """The parameters are shape, rate and scale, of which one of the last two is 1.

    2 X rate / scale is chi-squared on 2 shape degrees of freedom.
    """

    def log_density(self, points: Floats) -> Floats:
        from scipy.stats import gamma

        x, shape, rate, scale = points
        return np.where(np.isinf(x), -np.inf, gamma.logpdf(x, shape, scale=scale / rate))

    def probability(self, points: Floats, lower: bool, log: bool) -> Floats:
        x, shape, rate, scale = points
        chi_squared = 2 * x * rate / scale
        ncp = np.zeros_like(x)
        return _tails.CHI_SQUARED.probability(np.array([chi_squared, 2 * shape, ncp]), lower, log)

    def quantile(self, points: Floats, lower: bool, log: bool) -> Floats:
        p, shape, rate, scale = points
        ncp = np.zeros_like(p)
        chi_squared = _tails.CHI_SQUARED.quantile(np.array([p, 2 * shape, ncp]), lower, log)
        return np.asarray(chi_squared / 2 * scale / rate)


class _Logistic:
    """The parameters are location and scale."""

    def log_density(self, points: Floats) -> Floats:
        # The density is F(x) (1 - F(x)) / scale.
        _, _, scale = points
        log_lower = self.probability(points, lower=True, log=True)
        log_upper = self.probability(points, lower=False, log=True)
        return np.asarray(log_lower + log_upper - np.log(scale))

    def probability(self, points: Floats, lower: bool, log: bool) -> Floats:
        from scipy.special import expit, log_expit

        x, location, scale = points
        z: Floats = (x - location) / scale * _tails.tail_sign(lower)
        return log_expit(z) if log else expit(z)

    def quantile(self, points: Floats, lower: bool, log: bool) -> Floats:
        from scipy.special import logit

        p, location, scale = points
        if log:
            log_odds = p - np.log(-np.expm1(p))
        else:
            log_odds = logit(p)
        return np.asarray(location + scale * log_odds * _tails.tail_sign(lower))


_GAMMA = _Gamma()
_LOGISTIC = _Logistic()


def _gamma_parameters(
    shape: ArrayLike, rate: ArrayLike | None, scale: ArrayLike | None
) -> dict[str, ArrayLike]:
    """Return the three parameters by name, with 1 for the rate or scale that was not given."""
    if rate is not None and scale is not None:
        raise GlmrError("Give rate or scale, not both: each is 1 over the other.")
    return {"shape": shape, "rate": 1 if rate is None else rate, "scale": 1 if scale is None else scale}


def dgamma(
    x: ArrayLike,
    shape: ArrayLike,
    rate: ArrayLike | None = None,
    scale: ArrayLike | None = None,
    log: bool = False,
) -> Values:
    """The gamma density at `x`. R counterpart: `dgamma`.

    The mean is `shape` / `rate`, or `shape` × `scale`. Give one of those two; the default is 1.
    `log=True` gives the logarithm of the result.

    >>> round(dgamma(1, shape=2, rate=3), 4)
    0.4481
    """
    return density(_GAMMA.log_density, _GAMMA_RULES, log, x=x, **_gamma_parameters(shape, rate, scale))


def pgamma(
    q: ArrayLike,
    shape: ArrayLike,
    rate: ArrayLike | None = None,
    scale: ArrayLike | None = None,
    lower_tail: bool = True,
    log_p: bool = False,
) -> Values:
    """The gamma distribution function. R counterpart: `pgamma`.

    The mean is `shape` / `rate`, or `shape` × `scale`. Give one of those two; the default is 1.
    The result is P(X ≤ `q`), or P(X > `q`) if `lower_tail` is False. `log_p=True` gives its logarithm.

    >>> round(pgamma(1, shape=2, scale=3), 4)
    0.0446
    """
    return probability(_GAMMA, _GAMMA_RULES, lower_tail, log_p, q=q, **_gamma_parameters(shape, rate, scale))


def qgamma(
    p: ArrayLike,
    shape: ArrayLike,
    rate: ArrayLike | None = None,
    scale: ArrayLike | None = None,
    lower_tail: bool = True,
    log_p: bool = False,
) -> Values:
    """The gamma quantile function. R counterpart: `qgamma`.

    The mean is `shape` / `rate`, or `shape` × `scale`. Give one of those two; the default is 1.
    `p` is the probability below the result, or above it if `lower_tail` is False.
    With `log_p=True`, `p` is the logarithm of that probability.

    >>> round(qgamma(0.5, shape=2), 4)
    1.6783
    """
    return quantile(_GAMMA, _GAMMA_RULES, lower_tail, log_p, p=p, **_gamma_parameters(shape, rate, scale))


def dlogis(x: ArrayLike, location: ArrayLike = 0, scale: ArrayLike = 1, log: bool = False) -> Values:
    """The logistic density at `x`. R counterpart: `dlogis`.

    The distribution is centred at `location`, and stretched by `scale`.
    `log=True` gives the logarithm of the result.

    >>> round(dlogis(1), 4)
    0.1966
    """
    return density(_LOGISTIC.log_density, _LOGISTIC_RULES, log, x=x, location=location, scale=scale)


def plogis(
    q: ArrayLike, location: ArrayLike = 0, scale: ArrayLike = 1, lower_tail: bool = True, log_p: bool = False
) -> Values:
    """The logistic distribution function. R counterpart: `plogis`.

    The distribution is centred at `location`, and stretched by `scale`.
    The result is P(X ≤ `q`), or P(X > `q`) if `lower_tail` is False. `log_p=True` gives its logarithm.

    >>> round(plogis(1), 4)
    0.7311
    """
    return probability(_LOGISTIC, _LOGISTIC_RULES, lower_tail, log_p, q=q, location=location, scale=scale)


def qlogis(
    p: ArrayLike, location: ArrayLike = 0, scale: ArrayLike = 1, lower_tail: bool = True, log_p: bool = False
) -> Values:
    """The logistic quantile function. R counterpart: `qlogis`.

    The distribution is centred at `location`, and stretched by `scale`.
    `p` is the probability below the result, or above it if `lower_tail` is False.
    With `log_p=True`, `p` is the logarithm of that probability.

    >>> round(qlogis(0.75), 4)
    1.0986
    """
    return quantile(_LOGISTIC, _LOGISTIC_RULES, lower_tail, log_p, p=p, location=location, scale=scale)
