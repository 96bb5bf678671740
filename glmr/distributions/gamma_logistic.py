"""The gamma and logistic laws."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from glmr import _tails
from glmr.arrays import Floats
from glmr.distributions.arguments import (
    FINITE,
    SCALE,
    Values,
    density,
    tail,
)
from glmr.errors import GlmrError

_GAMMA_RULES = {"shape": SCALE, "rate": SCALE, "scale": SCALE}
_LOGISTIC_RULES = {"location": FINITE, "scale": SCALE}


class _Gamma:
    """A chi-squared law, rescaled. The parameters are shape, rate and scale, of which one is 1."""

    def log_density(self, points: Floats) -> Floats:
        from scipy.stats import gamma

        x, shape, rate, scale = points
        return np.where(np.isinf(x), -np.inf, gamma.logpdf(x, shape, scale=scale / rate))

    def probability(self, points: Floats, lower: bool, log: bool) -> Floats:
        x, shape, rate, scale = points
        return _tails.CHI_SQUARED.probability(
            np.array([2 * x * rate / scale, 2 * shape, 0 * shape]), lower, log
        )

    def quantile(self, points: Floats, lower: bool, log: bool) -> Floats:
        p, shape, rate, scale = points
        found: Floats = (
            _tails.CHI_SQUARED.quantile(np.array([p, 2 * shape, 0 * shape]), lower, log) / 2 * scale / rate
        )
        return found


class _Logistic:
    def log_density(self, points: Floats) -> Floats:
        both: Floats = (
            self.probability(points, True, True) + self.probability(points, False, True) - np.log(points[2])
        )
        return both

    def probability(self, points: Floats, lower: bool, log: bool) -> Floats:
        from scipy.special import expit, log_expit

        z: Floats = (points[0] - points[1]) / points[2] * (1 if lower else -1)
        return log_expit(z) if log else expit(z)

    def quantile(self, points: Floats, lower: bool, log: bool) -> Floats:
        from scipy.special import logit

        p, location, scale = points
        found: Floats = location + scale * (p - np.log(-np.expm1(p)) if log else logit(p)) * (
            1 if lower else -1
        )
        return found


_GAMMA, _LOGISTIC = _Gamma(), _Logistic()


def _gamma(shape: ArrayLike, rate: ArrayLike | None, scale: ArrayLike | None) -> dict[str, ArrayLike]:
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
    `log` gives the logarithm.

    >>> round(dgamma(1, shape=2, rate=3), 4)
    0.4481
    """
    return density(_GAMMA.log_density, _GAMMA_RULES, log, x=x, **_gamma(shape, rate, scale))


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
    `lower_tail=False` gives the area above `q`, and `log_p` its logarithm.

    >>> round(pgamma(1, shape=2, scale=3), 4)
    0.0446
    """
    return tail(_GAMMA, _GAMMA_RULES, lower_tail, log_p, q=q, **_gamma(shape, rate, scale))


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
    `p` is the area below the result, or above it if `lower_tail` is False; a logarithm if `log_p`.

    >>> round(qgamma(0.5, shape=2), 4)
    1.6783
    """
    return tail(_GAMMA, _GAMMA_RULES, lower_tail, log_p, p=p, **_gamma(shape, rate, scale))


def dlogis(x: ArrayLike, location: ArrayLike = 0, scale: ArrayLike = 1, log: bool = False) -> Values:
    """The logistic density at `x`. R counterpart: `dlogis`.

    The law is centred at `location`, and stretched by `scale`.
    `log` gives the logarithm.

    >>> round(dlogis(1), 4)
    0.1966
    """
    return density(_LOGISTIC.log_density, _LOGISTIC_RULES, log, x=x, location=location, scale=scale)


def plogis(
    q: ArrayLike, location: ArrayLike = 0, scale: ArrayLike = 1, lower_tail: bool = True, log_p: bool = False
) -> Values:
    """The logistic distribution function. R counterpart: `plogis`.

    The law is centred at `location`, and stretched by `scale`.
    `lower_tail=False` gives the area above `q`, and `log_p` its logarithm.

    >>> round(plogis(1), 4)
    0.7311
    """
    return tail(_LOGISTIC, _LOGISTIC_RULES, lower_tail, log_p, q=q, location=location, scale=scale)


def qlogis(
    p: ArrayLike, location: ArrayLike = 0, scale: ArrayLike = 1, lower_tail: bool = True, log_p: bool = False
) -> Values:
    """The logistic quantile function. R counterpart: `qlogis`.

    The law is centred at `location`, and stretched by `scale`.
    `p` is the area below the result, or above it if `lower_tail` is False; a logarithm if `log_p`.

    >>> round(qlogis(0.75), 4)
    1.0986
    """
    return tail(_LOGISTIC, _LOGISTIC_RULES, lower_tail, log_p, p=p, location=location, scale=scale)
