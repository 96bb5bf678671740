"""The negative binomial and Tweedie families."""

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
from glmr.families.standard import PARTS, POSITIVE, check_link_suits, log_poisson_at_mean


def _negative_binomial_variance(theta: float, mu: Floats) -> Floats:
    return mu + mu * mu / theta


def _negative_binomial_deviance(theta: float, y: Floats, mu: Floats) -> Floats:
    # Each logarithm is of a larger number over a smaller, so it keeps its digits for any y, μ and θ.
    smaller, larger = np.minimum(y, mu), np.maximum(y, mu)
    gap = larger - smaller
    own = np.where(y == 0, 0.0, y * np.log1p(gap / (larger + theta) * (theta / smaller)))
    return np.asarray(2 * np.sign(y - mu) * (own - theta * np.log1p(gap / (smaller + theta))) + 0.0)


def _negative_binomial_likelihood(
    theta: float, y: Floats, mu: Floats, weights: Floats, dispersion: float
) -> Floats:
    own = log_poisson_at_mean(np.array([theta])) - log_poisson_at_mean(y + theta)
    saturated = own + log_poisson_at_mean(y) - np.log1p(y / theta)
    return np.asarray(weights * (saturated - _negative_binomial_deviance(theta, y, mu) / 2))


def _negative_binomial_sample(
    theta: float, rng: np.random.Generator, mu: Floats, weights: Floats, dispersion: float
) -> Floats:
    return rng.poisson(rng.gamma(theta, mu / theta)).astype(float)


def _negative_binomial_parameter(theta: float, mu: Floats) -> Floats:
    return np.asarray(-np.log1p(theta / mu))


def _negative_binomial_cumulant(theta: float, canonical: Floats) -> Floats:
    return -theta * np.log(-np.expm1(canonical))


def start_off_zero(instead: float, y: Floats, weights: Floats) -> Floats:
    return np.where(y == 0, instead, y)


def negative_binomial_family(theta: float, link: Link, estimated: bool, name: str = "") -> Family:
    """Where theta is `estimated` it accounts for all the spread, so the dispersion is 1."""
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
        extra_parameters=int(estimated),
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
    return np.expm1(exponent * log_x) / exponent if exponent else log_x


def _tweedie_deviance(p: float, y: Floats, mu: Floats) -> Floats:
    ratio = y / mu
    log_ratio = np.log(np.where(y == 0, 1.0, ratio))
    positive = ratio * _box_cox(1 - p, log_ratio) - _box_cox(2 - p, log_ratio)
    # At p = 2 a zero has infinite deviance. Like statmod, measure it from 0.1: differences are unchanged.
    at_zero = np.log(mu / 0.1) if p == 2 else 1 / (2 - p)
    return 2 * mu ** (2 - p) * np.where(y == 0, at_zero, positive)


def _tweedie_cumulant(p: float, canonical: Floats) -> Floats:
    return ((1 - p) * canonical) ** ((2 - p) / (1 - p)) / (2 - p)


def _compound_poisson_sample(
    p: float, rng: np.random.Generator, mu: Floats, weights: Floats, dispersion: float
) -> Floats:
    """A Poisson number of Gamma amounts."""
    scale = dispersion / weights
    events = rng.poisson(mu ** (2 - p) / (scale * (2 - p)))
    return np.asarray(rng.gamma(events * (2 - p) / (p - 1), scale * (p - 1) * mu ** (p - 1)))


def _scaled_poisson_sample(
    rng: np.random.Generator, mu: Floats, weights: Floats, dispersion: float
) -> Floats:
    return rng.poisson(mu * weights / dispersion) * dispersion / weights


def _tweedie_parts(p: float) -> dict[str, Any]:
    parts: dict[str, Any] = {
        "variance": partial(scaled_power, p, 1.0),
        "unit_deviance": partial(_tweedie_deviance, p),
        "mean_range": POSITIVE,
        "edges": (0.0,) if p <= 2 else (),
        "mustart": partial(start_off_zero, 0.1),
        "sample": partial(_compound_poisson_sample, p) if 1 < p < 2 else None,
        "_tails": tails.Tails(partial(tails.compound_poisson_tail, p)) if 1 < p < 2 else None,
    }
    if classical := {0.0: "gaussian", 1.0: "poisson", 2.0: "Gamma", 3.0: "inverse.gaussian"}.get(p):
        shared = ("canonical_parameter", "cumulant", "sample", "_tails")
        parts |= {name: PARTS[classical][name] for name in shared}
    elif not 0 < p < 1:  # no distribution has such a variance function
        parts["canonical_parameter"] = partial(scaled_power, 1 - p, 1 / (1 - p))
        parts["cumulant"] = partial(_tweedie_cumulant, p)
    if p == 0:
        parts |= {"unit_deviance": PARTS["gaussian"]["unit_deviance"], "mean_range": (-inf, inf), "edges": ()}
    if p == 1:
        parts |= {"sample": _scaled_poisson_sample, "_tails": None}
    return parts


def _tweedie_link(exponent: float) -> Link:
    name = f"mu^{exponent:.15g}"
    if exponent in (0, 1):
        return replace(LINKS["identity" if exponent else "log"], name=name)
    return power_link(exponent, name)


def tweedie(var_power: float = 0, link_power: float | None = None) -> Family:
    """V(μ) = μ ** var_power, with η = μ ** link_power. R counterpart: `statmod::tweedie`.

    A `var_power` between 1 and 2 suits positive amounts with exact zeros. `link_power=0` is the log
    link; the default is the canonical link, 1 - var_power. As in R there is no AIC.

    >>> tweedie(var_power=1.5, link_power=0).variance(4)
    8.0
    """
    p = check_number("var_power", var_power)
    q = 1 - p if link_power is None else check_number("link_power (0 for the log link)", link_power)
    call = f"tweedie(var.power = {p:.15g}, link.power = {q:.15g})"
    return Family("Tweedie", _tweedie_link(q + 0.0), **_tweedie_parts(p), extra_parameters=0, _call=call)
