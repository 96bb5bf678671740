"""The classical families: gaussian, binomial, Poisson, Gamma, inverse Gaussian, and two quasi forms.

First come their unit deviances, starting means, log-likelihoods, samplers, canonical parameters and cumulants,
each with one value for each row. `FAMILY_ARGUMENTS` gathers these by family, for the constructors at the end.
"""

from __future__ import annotations

from functools import lru_cache
from math import inf, pi
from typing import Any

import numpy as np

from glmr.arrays import Floats, Mask
from glmr.errors import GlmrError
from glmr.families import tails
from glmr.families.family import Family
from glmr.families.links import LINKS, Link, as_link, bernoulli_variance, log_odds, ones, unchanged

POSITIVE = (0.0, inf)
_PROBABILITY_LINKS = ("logit", "probit", "cloglog", "cauchit")
_RARE = 1e-6  # 1 - μ keeps under ten digits of a smaller probability
_TINY = 1e-300  # stands in for 0 in a logarithm that is then multiplied by 0
# From here three terms of Stirling's series are exact, and the direct form has lost four digits.
_STIRLING_FROM = 1000
_WHOLE_TOLERANCE = 1e-7  # R's tolerance for a count


def squared_error(y: Floats, mu: Floats) -> Floats:
    return (y - mu) ** 2


def half_poisson_deviance(y: Floats, mu: Floats) -> Floats:
    """Return y log(y / μ) - (y - μ)."""
    # Both parts use the same rounded ratio, so huge counts keep their digits.
    ratio = y / mu
    return y * np.log(np.maximum(ratio, _TINY)) - mu * (ratio - 1.0)


def poisson_deviance(y: Floats, mu: Floats) -> Floats:
    return 2.0 * half_poisson_deviance(y, mu)


def binomial_deviance(y: Floats, mu: Floats) -> Floats:
    """Return the unit deviance of proportions y, for one trial each."""
    failures = 1 - y
    if not np.any(y * failures):  # all 0 or 1: one logarithm will do
        deviance = -2 * np.log(np.abs(failures - mu))
        if np.min(mu, initial=1) < _RARE:
            return np.where((mu < _RARE) & (y == 0), -2 * np.log1p(-mu), deviance)
        return deviance
    return 2 * (half_poisson_deviance(y, mu) + half_poisson_deviance(failures, 1 - mu))


def gamma_deviance(y: Floats, mu: Floats) -> Floats:
    ratio = y / mu
    return 2 * ((ratio - 1) - np.log(ratio))


def inverse_gaussian_deviance(y: Floats, mu: Floats) -> Floats:
    excess = y / mu - 1
    return excess / y * excess


def cube(mu: Floats) -> Floats:
    return mu * mu * mu


def binomial_start(y: Floats, weights: Floats) -> Floats:
    return (weights * y + 0.5) / (weights + 1)


def poisson_start(y: Floats, weights: Floats) -> Floats:
    return y + 0.1


def is_whole(values: Floats) -> Mask:
    """Return True for each value that is a whole number but for rounding error."""
    return np.abs(values - np.rint(values)) <= _WHOLE_TOLERANCE * np.maximum(1, np.abs(values))


def _gaussian_likelihood(y: Floats, mu: Floats, weights: Floats, dispersion: float) -> Floats:
    if dispersion == 0:
        return np.full(len(y), inf)
    return np.asarray(-0.5 * (np.log(2 * pi * dispersion / weights) + weights * (y - mu) ** 2 / dispersion))


def log_poisson_at_mean(count: Floats) -> Floats:
    """Return log(kᵏ e⁻ᵏ / k!) for each count k: the Poisson log probability of k when the mean is k.

    Stirling's series takes over where the direct form would cancel. The log-likelihoods are written as
    that of the saturated model, built from this, less half the deviance, so that large counts keep their digits.
    """
    from scipy.special import gammaln, xlogy

    series = -0.5 * np.log(2 * pi * count) - 1 / (12 * count) + 1 / (360 * count**3)
    return np.where(count > _STIRLING_FROM, series, xlogy(count, count) - count - gammaln(count + 1))


def _binomial_likelihood(y: Floats, mu: Floats, weights: Floats, dispersion: float) -> Floats:
    trials = np.rint(weights)
    successes = np.rint(weights * y)
    saturated = (
        log_poisson_at_mean(successes) + log_poisson_at_mean(trials - successes) - log_poisson_at_mean(trials)
    )
    return saturated - trials * binomial_deviance(successes / np.maximum(trials, 1), mu) / 2


def _poisson_likelihood(y: Floats, mu: Floats, weights: Floats, dispersion: float) -> Floats:
    return weights * np.where(is_whole(y), log_poisson_at_mean(y) - half_poisson_deviance(y, mu), -inf)


def _gamma_likelihood(y: Floats, mu: Floats, weights: Floats, dispersion: float) -> Floats:
    shape = np.divide(1.0, dispersion)
    return np.asarray(
        weights * (log_poisson_at_mean(shape) + np.log(shape / y) - shape * gamma_deviance(y, mu) / 2)
    )


def _inverse_gaussian_likelihood(y: Floats, mu: Floats, weights: Floats, dispersion: float) -> Floats:
    log_terms = np.log(2 * pi * dispersion) + 3 * np.log(y)
    return np.asarray(-0.5 * weights * (log_terms + inverse_gaussian_deviance(y, mu) / dispersion))


def _gaussian_sample(rng: np.random.Generator, mu: Floats, weights: Floats, dispersion: float) -> Floats:
    return rng.normal(mu, np.sqrt(dispersion / weights))


def _binomial_sample(rng: np.random.Generator, mu: Floats, weights: Floats, dispersion: float) -> Floats:
    if not is_whole(weights).all():
        raise GlmrError(
            "Binomial responses can be simulated only where the weights (trials) are whole numbers."
        )
    trials = np.rint(weights)
    return rng.binomial(trials.astype(np.int64), mu) / np.maximum(trials, 1)


def _poisson_sample(rng: np.random.Generator, mu: Floats, weights: Floats, dispersion: float) -> Floats:
    return rng.poisson(mu).astype(float)


def _gamma_sample(rng: np.random.Generator, mu: Floats, weights: Floats, dispersion: float) -> Floats:
    return rng.gamma(weights / dispersion, mu * dispersion / weights)


def _inverse_gaussian_sample(
    rng: np.random.Generator, mu: Floats, weights: Floats, dispersion: float
) -> Floats:
    return rng.wald(mu, weights / dispersion)


def _gaussian_cumulant(theta: Floats) -> Floats:
    return theta * theta / 2


def _binomial_cumulant(theta: Floats) -> Floats:
    return np.logaddexp(0, theta)


def _gamma_parameter(mu: Floats) -> Floats:
    return -1 / mu


def _gamma_cumulant(theta: Floats) -> Floats:
    return -np.log(-theta)


def _inverse_gaussian_parameter(mu: Floats) -> Floats:
    return -0.5 / (mu * mu)


def _inverse_gaussian_cumulant(theta: Floats) -> Floats:
    return -np.sqrt(-2 * theta)


_BINOMIAL: dict[str, Any] = {
    "variance": bernoulli_variance,
    "unit_deviance": binomial_deviance,
    "mean_range": (0.0, 1.0),
    "edges": (0.0, 1.0),
    "mustart": binomial_start,
}
_POISSON: dict[str, Any] = {
    "variance": unchanged,
    "unit_deviance": poisson_deviance,
    "mean_range": POSITIVE,
    "edges": (0.0,),
    "mustart": poisson_start,
}
# Each family's arguments to Family, but for the link.
FAMILY_ARGUMENTS: dict[str, dict[str, Any]] = {
    "gaussian": {
        "variance": ones,
        "unit_deviance": squared_error,
        "log_likelihood": _gaussian_likelihood,
        "sample": _gaussian_sample,
        "_tails": tails.GAUSSIAN,
        "canonical_parameter": unchanged,
        "cumulant": _gaussian_cumulant,
        "_constant_variance": True,
    },
    "binomial": {
        **_BINOMIAL,
        "dispersion": 1,
        "log_likelihood": _binomial_likelihood,
        "sample": _binomial_sample,
        "_tails": tails.BINOMIAL,
        "canonical_parameter": log_odds,
        "cumulant": _binomial_cumulant,
        "_counts": True,
    },
    "poisson": {
        **_POISSON,
        "dispersion": 1,
        "log_likelihood": _poisson_likelihood,
        "sample": _poisson_sample,
        "_tails": tails.counts(inf),
        "canonical_parameter": np.log,
        "cumulant": np.exp,
        "_counts": True,
    },
    "Gamma": {
        "variance": np.square,
        "unit_deviance": gamma_deviance,
        "mean_range": POSITIVE,
        "log_likelihood": _gamma_likelihood,
        "sample": _gamma_sample,
        "_tails": tails.GAMMA,
        "canonical_parameter": _gamma_parameter,
        "cumulant": _gamma_cumulant,
    },
    "inverse.gaussian": {
        "variance": cube,
        "unit_deviance": inverse_gaussian_deviance,
        "mean_range": POSITIVE,
        "log_likelihood": _inverse_gaussian_likelihood,
        "sample": _inverse_gaussian_sample,
        "_tails": tails.INVERSE_GAUSSIAN,
        "canonical_parameter": _inverse_gaussian_parameter,
        "cumulant": _inverse_gaussian_cumulant,
    },
    "quasibinomial": {**_BINOMIAL, "extra_parameters": 0},
    "quasipoisson": {**_POISSON, "extra_parameters": 0},
}


def check_link_suits(name: str, link: Link, default_link: str) -> None:
    """Raise an error if a family whose mean is any positive number is given a link for probabilities."""
    if link.name in _PROBABILITY_LINKS:
        raise GlmrError(
            f"The {link.name} link keeps the mean below 1, so it does not suit the {name} family. "
            f"Use a link such as {default_link}, identity or sqrt, or the binomial family."
        )


def _build(name: str, link: Link, default_link: str) -> Family:
    if FAMILY_ARGUMENTS[name].get("mean_range") == POSITIVE:
        check_link_suits(name, link, default_link)
    return Family(name, link, **FAMILY_ARGUMENTS[name], _call=f'{name}(link = "{link.name}")')


_build_cached = lru_cache(maxsize=None)(_build)


def _standard(name: str, link: object, default_link: str) -> Family:
    """Return the named family with this link. With a built-in link, it is built only once."""
    chosen_link = as_link(link)
    if LINKS.get(chosen_link.name) is chosen_link:
        return _build_cached(name, chosen_link, default_link)
    return _build(name, chosen_link, default_link)


def gaussian(link: object = "identity") -> Family:
    """Normal errors, with constant variance. R counterpart: `gaussian`.

    `link` is a name such as "identity", "log" or "inverse", or a `Link`.

    >>> gaussian("log").link
    'log'
    """
    return _standard("gaussian", link, "identity")


def binomial(link: object = "logit") -> Family:
    """Successes out of trials, with V(μ) = μ(1 - μ). R counterpart: `binomial`.

    `link` is a name such as "logit", "probit", "cloglog", "cauchit" or "log", or a `Link`.

    >>> binomial(link="probit").linkinv(0)
    0.5
    """
    return _standard("binomial", link, "logit")


def poisson(link: object = "log") -> Family:
    """Counts, with V(μ) = μ. R counterpart: `poisson`.

    `link` is a name such as "log", "identity" or "sqrt", or a `Link`.

    >>> poisson().variance(3)
    3.0
    """
    return _standard("poisson", link, "log")


def Gamma(link: object = "inverse") -> Family:
    """Positive responses, with V(μ) = μ². R counterpart: `Gamma`.

    `link` is a name such as "inverse", "log" (the usual choice) or "identity", or a `Link`.

    >>> Gamma("log").variance(3)
    9.0
    """
    return _standard("Gamma", link, "inverse")


def inverse_gaussian(link: object = "1/mu^2") -> Family:
    """Positive responses, with V(μ) = μ³. R counterpart: `inverse.gaussian`.

    `link` is a name such as "1/mu^2", "inverse", "log" or "identity", or a `Link`.

    >>> inverse_gaussian().linkfun(2)
    0.25
    """
    return _standard("inverse.gaussian", link, "1/mu^2")


def quasibinomial(link: object = "logit") -> Family:
    """The binomial mean and variance function, with estimated dispersion. R counterpart: `quasibinomial`.

    `link` is as for `binomial`.

    >>> m = glm("cbind(r, m - r) ~ rain", quasibinomial, data("toxo"))
    >>> summary(m).dispersion > 1
    True
    """
    return _standard("quasibinomial", link, "logit")


def quasipoisson(link: object = "log") -> Family:
    """The Poisson mean and variance function, with estimated dispersion. R counterpart: `quasipoisson`.

    `link` is as for `poisson`.

    >>> m = glm("Species ~ log(Area) + log(Adjacent)", quasipoisson, data("gala"))
    >>> round(summary(m).dispersion, 3)
    16.527
    """
    return _standard("quasipoisson", link, "log")
