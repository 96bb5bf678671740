"""The negative binomial and Tweedie families, whose variance functions have a parameter.

Here θ is the shape of the negative binomial, V(μ) = μ + μ²/θ, and p is Tweedie's power, V(μ) = μ ** p.
Each function takes that parameter first, so that `partial` can fix it. The canonical parameter is `canonical`.
"""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from math import inf
from typing import Any

import numpy as np

from glmr.arrays import Floats
from glmr.errors import GlmrError, check_number
from glmr.families import tails
from glmr.families.family import Family
from glmr.families.links import LINKS, Link, as_link, power_link, scaled_power
from glmr.families.standard import FAMILY_ARGUMENTS, POSITIVE, check_link_suits, log_poisson_at_mean

_CLASSICAL_POWERS = {0.0: "gaussian", 1.0: "poisson", 2.0: "Gamma", 3.0: "inverse.gaussian"}


def _negative_binomial_variance(theta: float, mu: Floats) -> Floats:
    return mu + mu * mu / theta


def _negative_binomial_deviance(theta: float, y: Floats, mu: Floats) -> Floats:
    """Return the unit deviance 2 {y log(y (μ + θ) / (μ (y + θ))) - θ log((y + θ) / (μ + θ))}."""
    # Each logarithm is of a larger number over a smaller, so it keeps its digits for any y, μ and θ.
    smaller = np.minimum(y, mu)
    larger = np.maximum(y, mu)
    gap = larger - smaller
    y_term = np.where(y == 0, 0.0, y * np.log1p(gap / (larger + theta) * (theta / smaller)))
    theta_term = theta * np.log1p(gap / (smaller + theta))
    return np.asarray(2 * np.sign(y - mu) * (y_term - theta_term) + 0.0)  # adding 0.0 turns -0.0 into 0.0


def _negative_binomial_likelihood(
    theta: float, y: Floats, mu: Floats, weights: Floats, dispersion: float
) -> Floats:
    """Return each row's log-likelihood: that of the saturated model, μ = y, less half the unit deviance."""
    theta_terms = log_poisson_at_mean(np.array([theta])) - log_poisson_at_mean(y + theta)
    saturated = theta_terms + log_poisson_at_mean(y) - np.log1p(y / theta)
    return np.asarray(weights * (saturated - _negative_binomial_deviance(theta, y, mu) / 2))


def _negative_binomial_sample(
    theta: float, rng: np.random.Generator, mu: Floats, weights: Floats, dispersion: float
) -> Floats:
    """Draw Poisson counts whose means have a Gamma distribution."""
    return rng.poisson(rng.gamma(theta, mu / theta)).astype(float)


def _negative_binomial_parameter(theta: float, mu: Floats) -> Floats:
    return np.asarray(-np.log1p(theta / mu))


def _negative_binomial_cumulant(theta: float, canonical: Floats) -> Floats:
    return -theta * np.log(-np.expm1(canonical))


def start_off_zero(instead_of_zero: float, y: Floats, weights: Floats) -> Floats:
    """Return starting means: the response, with a small positive number in place of each 0."""
    return np.where(y == 0, instead_of_zero, y)


def negative_binomial_family(theta: float, link: Link, estimated: bool, name: str = "") -> Family:
    """Return the family for this θ. An `estimated` θ accounts for all the spread, so the dispersion is then 1."""
    check_link_suits("negative binomial", link, "log")
    return Family(
        name or f"Negative Binomial({round(theta, 4) or theta:.15g})",
        link,
        partial(_negative_binomial_variance, theta),
        partial(_negative_binomial_deviance, theta),
        mean_range=POSITIVE,
        edges=(0.0,),
        mustart=partial(start_off_zero, 1 / 6),
        dispersion=1 if estimated else None,
        log_likelihood=partial(_negative_binomial_likelihood, theta),
        extra_parameters=1 if estimated else 0,
        sample=partial(_negative_binomial_sample, theta),
        canonical_parameter=partial(_negative_binomial_parameter, theta),
        cumulant=partial(_negative_binomial_cumulant, theta),
        _call=f'negative.binomial(theta = {theta:.15g}, link = "{link.name}")',
        _counts=estimated,
        _tails=tails.counts(theta),
    )


def negative_binomial(theta: float | None = None, link: object = "log") -> Family:
    """Counts with V(μ) = μ + μ²/θ, for a known θ. R counterpart: `MASS::negative.binomial`.

    `theta` is θ, and `link` is a name such as "log", "sqrt" or "identity", or a `Link`. As in R, `summary`
    still estimates a dispersion unless it is given `dispersion=1`. To estimate θ, use `glm_nb`.

    >>> negative_binomial(theta=2).variance(4)
    12.0
    """
    if theta is None:
        raise GlmrError(
            "The negative binomial family needs theta, as in family=negative_binomial(theta=2). "
            "To estimate theta, fit with glm_nb(formula, data)."
        )
    return negative_binomial_family(check_number("theta", theta, above=0), as_link(link), estimated=False)


def _box_cox(exponent: float, log_x: Floats) -> Floats:
    """Return (x ** exponent - 1) / exponent, which is log x in the limit of exponent 0."""
    if exponent == 0:
        return log_x
    return np.asarray(np.expm1(exponent * log_x) / exponent)


def _tweedie_deviance(p: float, y: Floats, mu: Floats) -> Floats:
    """Return the unit deviance. Written with Box-Cox transforms of y / μ, it holds at p = 1 and p = 2 as well."""
    ratio = y / mu
    log_ratio = np.log(np.where(y == 0, 1.0, ratio))
    at_positive = ratio * _box_cox(1 - p, log_ratio) - _box_cox(2 - p, log_ratio)
    # At p = 2 a zero has infinite deviance. Like statmod, measure it from 0.1: differences are unchanged.
    at_zero = np.log(mu / 0.1) if p == 2 else 1 / (2 - p)
    return 2 * mu ** (2 - p) * np.where(y == 0, at_zero, at_positive)


def _tweedie_cumulant(p: float, canonical: Floats) -> Floats:
    return ((1 - p) * canonical) ** ((2 - p) / (1 - p)) / (2 - p)


def _compound_poisson_sample(
    p: float, rng: np.random.Generator, mu: Floats, weights: Floats, dispersion: float
) -> Floats:
    """Draw Tweedie responses for 1 < p < 2: each is the sum of a Poisson number of Gamma amounts."""
    row_dispersion = dispersion / weights
    n_events = rng.poisson(mu ** (2 - p) / (row_dispersion * (2 - p)))
    shape = n_events * (2 - p) / (p - 1)
    scale = row_dispersion * (p - 1) * mu ** (p - 1)
    return np.asarray(rng.gamma(shape, scale))


def _scaled_poisson_sample(
    rng: np.random.Generator, mu: Floats, weights: Floats, dispersion: float
) -> Floats:
    """Draw Tweedie responses for p = 1: each is a Poisson count times φ / weight."""
    return rng.poisson(mu * weights / dispersion) * dispersion / weights


def _tweedie_arguments(p: float) -> dict[str, Any]:
    """Return the arguments to `Family` that depend on the variance power."""
    arguments: dict[str, Any] = {
        "variance": partial(scaled_power, p, 1.0),
        "unit_deviance": partial(_tweedie_deviance, p),
        "mean_range": POSITIVE,
        "edges": (0.0,) if p <= 2 else (),
        "mustart": partial(start_off_zero, 0.1),
    }
    if p in _CLASSICAL_POWERS:
        classical = FAMILY_ARGUMENTS[_CLASSICAL_POWERS[p]]
        for name in ("canonical_parameter", "cumulant", "sample", "_tails"):
            arguments[name] = classical[name]
    elif not 0 < p < 1:  # no distribution has a power between 0 and 1
        arguments["canonical_parameter"] = partial(scaled_power, 1 - p, 1 / (1 - p))
        arguments["cumulant"] = partial(_tweedie_cumulant, p)

    if p == 0:
        arguments["unit_deviance"] = FAMILY_ARGUMENTS["gaussian"]["unit_deviance"]
        arguments["mean_range"] = (-inf, inf)
        arguments["edges"] = ()
    elif p == 1:  # with a dispersion the responses are not counts, so Poisson's own functions do not apply
        arguments["sample"] = _scaled_poisson_sample
        arguments["_tails"] = None
    elif 1 < p < 2:
        arguments["sample"] = partial(_compound_poisson_sample, p)
        arguments["_tails"] = tails.Tails(partial(tails.compound_poisson_tail, p))
    return arguments


def _tweedie_link(exponent: float) -> Link:
    """Return the power link under statmod's name for it, which is "mu^0" even for the log link."""
    name = f"mu^{exponent:.15g}"
    if exponent == 0:
        return replace(LINKS["log"], name=name)
    if exponent == 1:
        return replace(LINKS["identity"], name=name)
    return power_link(exponent, name)


def tweedie(var_power: float = 0, link_power: float | None = None) -> Family:
    """V(μ) = μ ** var_power, with η = μ ** link_power. R counterpart: `statmod::tweedie`.

    A `var_power` between 1 and 2 suits positive amounts with exact zeros. `link_power=0` is the log
    link; the default is the canonical link, 1 - var_power. As in R there is no AIC.

    >>> tweedie(var_power=1.5, link_power=0).variance(4)
    8.0
    """
    p = check_number("var_power", var_power)
    if link_power is None:
        q = 1 - p
    else:
        q = check_number("link_power (0 for the log link)", link_power)
    call = f"tweedie(var.power = {p:.15g}, link.power = {q:.15g})"
    link = _tweedie_link(q + 0.0)  # adding 0.0 turns -0.0 into 0.0
    return Family("Tweedie", link, **_tweedie_arguments(p), extra_parameters=0, _call=call)
