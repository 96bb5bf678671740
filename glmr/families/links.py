"""Link functions: η = g(μ), the inverse μ = g⁻¹(η), and its slope dμ/dη.

The functions are defined at the top level, or are partials of such, so that a fit can be pickled.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass, field
from functools import partial
from math import inf, log, pi
from typing import NamedTuple, TypeVar, cast

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from glmr.arrays import EPS, Floats, labelled_like
from glmr.errors import GlmrError, check_number, choose, describe, warn
from glmr.families.user_functions import Curve, UserFunction, check_link, checked_function, checked_range

# A result has the type of its argument.
Numbers = TypeVar("Numbers", float, Floats, "pd.Series[float]", pd.DataFrame)

# Means stay off 0 and 1 so that weights stay positive. A mean under the log link has no
# natural scale, so its floor is far below any real response.
LOG_FLOOR = log(1e-100)
_LOGIT_LIMIT = -log(EPS)
_LARGEST_EXPONENT = 700  # exp overflows soon after
_LOG_ROOT_2PI = 0.5 * log(2 * pi)


@dataclass(frozen=True)
class LinkTails:
    """What a link for probabilities offers where μ is so near 0 or 1 that it has too few digits."""

    accurate_range: tuple[float, float]  # the η at which μ itself will do
    logs: Callable[[Floats], tuple[Floats, Floats, Floats]]  # η -> log μ, log(1 - μ), log dμ/dη


class LinkTraits(NamedTuple):
    """What is known of a built-in link beyond its three functions."""

    slope_from_mean: Curve | None  # dμ/dη as a function of μ, which is cheaper
    tails: LinkTails | None
    exponential: bool  # μ = exp(η)


@dataclass(frozen=True, repr=False)
class Link:
    """A link function of your own. R counterpart: a list of class "link-glm", as from `make.link`.

    `name` is what printouts show. `linkfun` is η = g(μ), `linkinv` is its inverse, and `mu_eta` is
    dμ/dη as a function of η; each takes and returns an array. `valideta` says whether a whole linear
    predictor is allowed, and `mean_range` is the open interval of means that the link can reach.

    >>> loglog = Link(
    ...     "loglog",
    ...     linkfun=lambda mu: -np.log(-np.log(mu)),
    ...     linkinv=lambda eta: np.exp(-np.exp(-eta)),
    ...     mu_eta=lambda eta: np.exp(-eta - np.exp(-eta)),
    ... )
    >>> glm("cbind(dead, alive) ~ conc", binomial(loglog), data("bliss")).converged
    True
    """

    name: str
    linkfun: Curve
    linkinv: Curve
    mu_eta: Curve
    valideta: Callable[[Floats], ArrayLike] | None = None
    _: KW_ONLY
    mean_range: tuple[float, float] = (-inf, inf)
    _slope_from_mean: Curve | None = field(default=None, compare=False)
    _tails: LinkTails | None = field(default=None, compare=False)

    def __post_init__(self) -> None:
        if not isinstance(self.name, str):
            raise GlmrError(f"A link's name must be text; got {describe(self.name)}.")
        # The class is frozen, so its fields are set through object.__setattr__.
        owner = f"The {self.name} link's"
        for part in ("linkfun", "linkinv", "mu_eta"):
            object.__setattr__(self, part, checked_function(f"{owner} {part}", getattr(self, part)))
        valideta = checked_function(f"{owner} valideta", self.valideta, optional=True, per_row=False)
        object.__setattr__(self, "valideta", valideta)
        object.__setattr__(self, "mean_range", checked_range(self.mean_range))
        if isinstance(self.mu_eta, UserFunction | np.ufunc) or isinstance(self.linkinv, UserFunction):
            check_link(self.name, self.linkfun, self.linkinv, self.mu_eta, self.mean_range)

    def __repr__(self) -> str:
        return f"Link function: {self.name}"

    def __dir__(self) -> list[str]:
        return [name for name in super().__dir__() if name != "traits"]

    @property
    def traits(self) -> LinkTraits:
        """The shortcuts that the kernel can take with this link. They are no part of the public interface."""
        return LinkTraits(self._slope_from_mean, self._tails, self.linkinv is _exp)


def _on_numbers(name: str, curve: Curve, x: Numbers) -> Numbers:
    """Apply `logit` or `ilogit` to a user's numbers, keeping their labels and warning of any new NaN."""
    try:
        values = np.asarray(x, dtype=float)
    except (TypeError, ValueError):
        raise GlmrError(f"{name} needs numbers; got {describe(x)}.") from None
    with np.errstate(all="ignore"):
        result = curve(values)
    if np.isnan(result).sum() > np.isnan(values).sum():
        warn(f"{name} gave NaN for values outside 0 to 1.")
    return cast(Numbers, labelled_like(x, result))


def logit(p: Numbers) -> Numbers:
    """The log odds, log(p / (1 - p)). It also names the link. R counterpart: `faraway::logit`.

    >>> logit(0.5)
    0.0
    """
    return _on_numbers("logit", log_odds, p)


def ilogit(x: Numbers) -> Numbers:
    """The inverse of `logit`, 1 / (1 + exp(-x)). R counterpart: `faraway::ilogit`, or `plogis`.

    >>> ilogit(0)
    0.5
    """
    from scipy.special import expit

    return _on_numbers("ilogit", expit, x)


def unchanged(x: Floats) -> Floats:
    return x


def ones(x: Floats) -> Floats:
    return np.ones(np.shape(x))


def _clip(x: Floats, low: float, high: float) -> Floats:
    # np.clip costs several times as much on short vectors.
    return np.minimum(np.maximum(x, low), high)


def _clip_probability(mu: Floats) -> Floats:
    return _clip(mu, EPS, 1 - EPS)


def _exp(eta: Floats) -> Floats:
    return np.exp(np.maximum(eta, LOG_FLOOR))


# The inverse of each link for probabilities is a distribution function, and its slope is the density:
# logistic for logit, normal for probit, Gumbel (of minima) for cloglog, and Cauchy for cauchit.
# Each `_logs` function returns log μ, log(1 - μ) and log dμ/dη, without forming μ.


def log_odds(mu: Floats) -> Floats:
    return np.log(mu / (1 - mu))


def _logistic(eta: Floats) -> Floats:
    odds = np.exp(_clip(eta, -_LOGIT_LIMIT, _LOGIT_LIMIT))
    return np.asarray(odds / (1 + odds))


def bernoulli_variance(mu: Floats) -> Floats:
    return mu * (1 - mu)


def _logistic_slope(eta: Floats) -> Floats:
    # The density is symmetric, and μ(1 - μ) keeps its digits on the side where μ is small.
    return bernoulli_variance(_logistic(-np.abs(eta)))


def _logistic_logs(eta: Floats) -> tuple[Floats, Floats, Floats]:
    log_mu = -np.logaddexp(0, -eta)
    log_one_minus_mu = -np.logaddexp(0, eta)
    return log_mu, log_one_minus_mu, log_mu + log_one_minus_mu


def _normal_quantile(mu: Floats) -> Floats:
    from scipy.special import ndtri

    return ndtri(mu)


def _normal_cdf(eta: Floats) -> Floats:
    from scipy.special import ndtr

    return _clip_probability(ndtr(eta))


def _normal_density(eta: Floats) -> Floats:
    return np.maximum(np.exp(-0.5 * eta * eta - _LOG_ROOT_2PI), EPS)


def _normal_logs(eta: Floats) -> tuple[Floats, Floats, Floats]:
    from scipy.special import log_ndtr

    return log_ndtr(eta), log_ndtr(-eta), -0.5 * eta * eta - _LOG_ROOT_2PI


def _cloglog(mu: Floats) -> Floats:
    return np.log(-np.log1p(-mu))


def _gumbel_cdf(eta: Floats) -> Floats:
    return _clip_probability(-np.expm1(-np.exp(np.minimum(eta, _LARGEST_EXPONENT))))


def _gumbel_density(eta: Floats) -> Floats:
    eta = np.minimum(eta, _LARGEST_EXPONENT)
    return np.maximum(np.exp(eta - np.exp(eta)), EPS)


def _gumbel_logs(eta: Floats) -> tuple[Floats, Floats, Floats]:
    hazard = np.exp(eta)
    # μ = 1 - exp(-exp η), which far to the left is exp η to the last digit.
    log_mu = np.where(eta < -_LOGIT_LIMIT, eta, np.log(-np.expm1(-hazard)))
    return log_mu, -hazard, eta - hazard


def _cauchy_quantile(mu: Floats) -> Floats:
    # tan(π(μ - 1/2)), with the cosine written as a sine that keeps its digits near 0 and 1.
    return np.sin(pi * (mu - 0.5)) / np.sin(pi * np.minimum(mu, 1 - mu))


def _cauchy_cdf(eta: Floats) -> Floats:
    return _clip_probability(np.arctan2(1, -eta) / pi)


def _cauchy_density(eta: Floats) -> Floats:
    return np.maximum(1 / (pi * (1 + eta * eta)), EPS)


def _cauchy_logs(eta: Floats) -> tuple[Floats, Floats, Floats]:
    log_mu = np.log(np.arctan2(1, -eta) / pi)
    log_one_minus_mu = np.log(np.arctan2(1, eta) / pi)
    log_slope = -np.log(pi * (1 + eta * eta))
    return log_mu, log_one_minus_mu, log_slope


def scaled_power(exponent: float, factor: float, x: Floats) -> Floats:
    return factor * x**exponent


def power_link(exponent: float, name: str) -> Link:
    """Return the link η = μ ** exponent, for any exponent but 0."""
    return Link(
        name,
        linkfun=partial(scaled_power, exponent, 1.0),
        linkinv=partial(scaled_power, 1 / exponent, 1.0),
        mu_eta=partial(scaled_power, 1 / exponent - 1, 1 / exponent),
        mean_range=(0, inf),
    )


def _inverse_slope(mu: Floats) -> Floats:
    return -(mu * mu)


def _reciprocal(x: Floats) -> Floats:
    return np.divide(1.0, x)


# Each accurate range ends where 1 - μ falls to about 1e-6 and so has ten digits left, or just before μ or
# dμ/dη reaches its floor.
_LOGIT_TAILS = LinkTails((-30, 14), _logistic_logs)
_PROBIT_TAILS = LinkTails((-8, 4.8), _normal_logs)
_CLOGLOG_TAILS = LinkTails((-30, 2.6), _gumbel_logs)
_CAUCHIT_TAILS = LinkTails((-3e7, 3e5), _cauchy_logs)

_probability_link = partial(Link, mean_range=(0.0, 1.0))
LINKS = {
    link.name: link
    for link in (
        Link("identity", unchanged, unchanged, ones),
        Link("log", np.log, _exp, _exp, mean_range=(0, inf), _slope_from_mean=unchanged),
        _probability_link(
            "logit",
            log_odds,
            _logistic,
            _logistic_slope,
            _slope_from_mean=bernoulli_variance,
            _tails=_LOGIT_TAILS,
        ),
        _probability_link("probit", _normal_quantile, _normal_cdf, _normal_density, _tails=_PROBIT_TAILS),
        _probability_link("cloglog", _cloglog, _gumbel_cdf, _gumbel_density, _tails=_CLOGLOG_TAILS),
        _probability_link("cauchit", _cauchy_quantile, _cauchy_cdf, _cauchy_density, _tails=_CAUCHIT_TAILS),
        Link(
            "inverse",
            _reciprocal,
            _reciprocal,
            partial(scaled_power, -2.0, -1.0),
            _slope_from_mean=_inverse_slope,
        ),
        power_link(0.5, "sqrt"),
        power_link(-2.0, "1/mu^2"),
    )
}


def power(lambda_: float = 1) -> Link:
    """The link η = μ ** λ, which is the log link at λ = 0. R counterpart: `power`.

    `lambda_` is λ. R turns every negative λ into the log link; here it is the power that was asked for.

    >>> power(1 / 3)
    Link function: mu^0.333
    """
    exponent = check_number("The power", lambda_)
    if exponent == 0:
        return LINKS["log"]
    if exponent == 1:
        return LINKS["identity"]
    return power_link(exponent, f"mu^{round(exponent, 3):g}")


def as_link(link: object) -> Link:
    """Return the Link that a name, a Link, or a function such as `logit` or `np.log` stands for."""
    if isinstance(link, Link):
        return link
    for function, name in ((logit, "logit"), (np.log, "log"), (np.sqrt, "sqrt")):
        if getattr(link, "__wrapped__", link) is function:
            return LINKS[name]
    if not isinstance(link, str):
        raise GlmrError(
            f'link must be a name such as "probit", or a Link(name, linkfun, linkinv, mu_eta); got {describe(link)}.'
        )
    return LINKS[choose("link", link.replace(" ", ""), list(LINKS))]
