"""Families that give only a link and a variance function (Wedderburn 1974)."""

from __future__ import annotations

from functools import cache, partial
from math import inf
from typing import Any

import numpy as np

from glmr.arrays import Floats
from glmr.errors import GlmrError, choose
from glmr.families.family import Family
from glmr.families.links import LINKS, Link, as_link
from glmr.families.negbin_tweedie import start_off_zero
from glmr.families.standard import FAMILY_ARGUMENTS
from glmr.families.user_functions import Curve, checked_function

_N_NODES = 48  # enough for six digits while y and μ are within a factor of 1e12
_NEAR_ZERO = 2.0**-30  # this close to one of its zeros V is a plain power; 1 minus this is exact
_ORDER_SLACK = 0.01  # an order this near 2 is 2, at which the integral just diverges
_DIVERGENT_GAP = 1e-3  # how far short of a zero of V a divergent integral stops


def _start_between_0_and_1(y: Floats, weights: Floats) -> Floats:
    return np.clip(y, 0.001, 0.999)  # as in R


def _squared_variance_deviance(y: Floats, mu: Floats) -> Floats:
    # A zero has infinite deviance, so it is measured from 1, as in R. R also cuts off what falls
    # below 0, which spoils differences of deviance; this does not.
    return 2 * ((y / mu - 1) - np.log(np.where(y == 0, 1.0, y) / mu))


def _variance_arguments_of(family: str, **changes: Any) -> dict[str, Any]:
    """Return those of a classical family's arguments to `Family` that follow from its variance function."""
    shared = ("variance", "unit_deviance", "mean_range", "edges", "_constant_variance")
    arguments = {name: value for name, value in FAMILY_ARGUMENTS[family].items() if name in shared}
    return arguments | changes


_POSITIVE_START = partial(start_off_zero, 0.1)
_VARIANCES = {
    "constant": _variance_arguments_of("gaussian"),
    "mu(1-mu)": _variance_arguments_of("binomial", mustart=_start_between_0_and_1),
    "mu": _variance_arguments_of("poisson", mustart=_POSITIVE_START),
    "mu^2": _variance_arguments_of(
        "Gamma", mustart=_POSITIVE_START, edges=(0.0,), unit_deviance=_squared_variance_deviance
    ),
    "mu^3": _variance_arguments_of("inverse.gaussian"),
}


@cache
def _quadrature() -> list[tuple[float, float]]:
    """Return the Gauss-Legendre rule for the interval from 0 to 1, as pairs of a node and its weight."""
    nodes, weights = np.polynomial.legendre.leggauss(_N_NODES)
    return list(zip((nodes + 1) / 2, weights / 2, strict=True))


def _integrated_deviance(
    variance: Curve, transform: Link, orders: tuple[float, float], y: Floats, mu: Floats
) -> Floats:
    """Return the unit deviance 2 ∫ (y - t) / V(t) dt from μ to y, by quadrature.

    `orders` are those of the zeros of V at 0 and at 1; see `_order_of_zero`. The variable of integration is
    `transform.linkfun(t)`, which sends those zeros to infinity.
    """
    # Where y is itself a zero of V, the quadrature stops short of it.
    end = y
    remainder = np.zeros(np.broadcast_shapes(np.shape(y), np.shape(mu)))
    for edge, order in zip((0, 1), orders, strict=True):
        if not order or not np.any(y == edge):
            continue
        if order < 2 - _ORDER_SLACK:
            # Over the last stretch V is a power, whose integral has a closed form.
            gap = np.minimum(_NEAR_ZERO, np.abs(mu - edge))
            end = np.where(y == edge, np.abs(edge - gap), end)
            remainder = np.where(y == edge, (end - edge) ** 2 / variance(end) / (2 - order), remainder)
        else:
            # The integral diverges. Stopping short only changes it by a constant, which no comparison sees.
            end = np.where(y == edge, np.abs(edge - _DIVERGENT_GAP), end)

    start = transform.linkfun(mu)
    length = transform.linkfun(end) - start
    total = np.zeros(remainder.shape)
    for node, weight in _quadrature():
        position = start + node * length
        t = transform.linkinv(position)
        V = variance(t)
        total += weight * (y - t) * transform.mu_eta(position) / np.where(V > 0, V, np.nan)
    return 2 * (length * total + remainder)


def _order_of_zero(variance: Curve, edge: float, inward: float) -> float:
    """Return the k for which V(μ) behaves as |μ - edge| ** k near `edge`, or 0 if V does not vanish there.

    `inward` is 1 or -1, the direction from the edge to the valid means.
    """
    with np.errstate(all="ignore"):
        at_edge, near, twice_as_far = variance(edge + inward * _NEAR_ZERO * np.arange(3))
        if at_edge == 0 and near > 0:
            return float(np.log2(twice_as_far / near))
    return 0.0


def _user_variance_arguments(function: Curve) -> dict[str, Any]:
    """Return the arguments to `Family` for a user's variance function.

    The range of the mean, the valid responses and the deviance all follow from where V vanishes.
    """
    variance = checked_function("The variance function", function)
    with np.errstate(all="ignore"):
        if not (variance(np.array([0.5, 2.0, 100.0])) > 0).any():
            raise GlmrError("The variance function must be positive; it is not at mu = 0.5, 2 or 100.")
    order_at_0 = _order_of_zero(variance, 0, inward=1)
    order_at_1 = _order_of_zero(variance, 1, inward=-1) if order_at_0 else 0.0
    orders = (order_at_0, order_at_1)
    if order_at_1:
        transform = LINKS["logit"]
        mean_range = (0.0, 1.0)
    elif order_at_0:
        transform = LINKS["log"]
        mean_range = (0.0, inf)
    else:
        transform = LINKS["identity"]
        mean_range = (-inf, inf)
    # As for the named variance functions, a response may lie on a zero of order up to 2.
    edges = [edge for edge, order in zip((0.0, 1.0), orders, strict=True) if 0 < order < 2 + _ORDER_SLACK]
    return {
        "variance": variance,
        "unit_deviance": partial(_integrated_deviance, variance, transform, orders),
        "mean_range": mean_range,
        "edges": tuple(edges),
        "mustart": _start_between_0_and_1 if order_at_1 else _POSITIVE_START,
    }


def quasi(link: object = "identity", variance: str | Curve = "constant") -> Family:
    """Any link with any variance function, and an estimated dispersion. R counterpart: `quasi`.

    `link` is a link's name, or a `Link`. `variance` is "constant", "mu(1-mu)", "mu", "mu^2" or "mu^3",
    or a function of the means, for which the deviance is found by numerical integration.

    >>> quasi(link="log", variance="mu^2").variance(3)
    9.0
    >>> round(quasi("log", lambda mu: mu + mu**2).dev_resids(y=0, mu=1), 6)  # 2 log 2
    1.386294
    """
    chosen_link = as_link(link)
    if callable(variance):
        arguments = _user_variance_arguments(variance)
        variance_text = "<function>"
    else:
        if isinstance(variance, str):
            variance = variance.replace(" ", "").replace("**", "^")
        name = choose("variance", variance, list(_VARIANCES))
        arguments = _VARIANCES[name]
        variance_text = f'"{name}"'
    call = f'quasi(link = "{chosen_link.name}", variance = {variance_text})'
    return Family("quasi", chosen_link, **arguments, extra_parameters=0, _call=call)
