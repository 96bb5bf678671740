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
from glmr.families.standard import PARTS
from glmr.families.user_functions import Curve, checked

_NODES = 48  # enough for six digits while y and μ are within a factor of 1e12
_LAST_STRETCH = 2.0**-30  # this near a zero V is a plain power; 1 minus it is exact
_ORDER_SLACK = 0.01  # an order this near 2 is 2, at which the integral just diverges
_DIVERGENT_GAP = 1e-3


def _start_inside_unit(y: Floats, weights: Floats) -> Floats:
    return np.clip(y, 0.001, 0.999)  # as in R


def _squared_variance_deviance(y: Floats, mu: Floats) -> Floats:
    # A zero has infinite deviance, so it is measured from 1, as in R. R also cuts off what falls
    # below 0, which spoils differences of deviance; this does not.
    return 2 * ((y / mu - 1) - np.log(np.where(y == 0, 1.0, y) / mu))


def _like(name: str, **changes: Any) -> dict[str, Any]:
    shared = ("variance", "unit_deviance", "mean_range", "edges", "_constant_variance")
    return {part: value for part, value in PARTS[name].items() if part in shared} | changes


_POSITIVE_START = partial(start_off_zero, 0.1)
_VARIANCES = {
    "constant": _like("gaussian"),
    "mu(1-mu)": _like("binomial", mustart=_start_inside_unit),
    "mu": _like("poisson", mustart=_POSITIVE_START),
    "mu^2": _like("Gamma", mustart=_POSITIVE_START, edges=(0.0,), unit_deviance=_squared_variance_deviance),
    "mu^3": _like("inverse.gaussian"),
}


@cache
def _quadrature() -> list[tuple[float, float]]:
    nodes, weights = np.polynomial.legendre.leggauss(_NODES)
    return list(zip((nodes + 1) / 2, weights / 2, strict=True))


def _integrated_deviance(
    variance: Curve, scale: Link, orders: tuple[float, float], y: Floats, mu: Floats
) -> Floats:
    """2 ∫ (y - t) / V(t) dt from μ to y, on a `scale` that sends the zeros of V, at 0 and 1, to infinity."""
    end, rest = y, np.zeros(np.broadcast_shapes(np.shape(y), np.shape(mu)))
    for edge, order in enumerate(orders):
        if not order or not np.any(y == edge):
            continue
        # Where the integral diverges, stopping short only adds a constant, which no comparison sees.
        gap = np.minimum(_LAST_STRETCH, np.abs(mu - edge)) if order < 2 - _ORDER_SLACK else _DIVERGENT_GAP
        end = np.where(y == edge, np.abs(edge - gap), end)
        if order < 2 - _ORDER_SLACK:
            rest = np.where(y == edge, (end - edge) ** 2 / variance(end) / (2 - order), rest)
    start = scale.linkfun(mu)
    length, total = scale.linkfun(end) - start, np.zeros(rest.shape)
    for node, weight in _quadrature():
        position = start + node * length
        mean = scale.linkinv(position)
        spread = variance(mean)
        total += weight * (y - mean) * scale.mu_eta(position) / np.where(spread > 0, spread, np.nan)
    return 2 * (length * total + rest)


def _order_of_zero(variance: Curve, end: float, inward: float) -> float:
    """k, where V behaves as the distance from `end` to the power k; 0 if V does not vanish there."""
    with np.errstate(all="ignore"):
        at_end, near, further = variance(end + inward * _LAST_STRETCH * np.arange(3))
        return float(np.log2(further / near)) if at_end == 0 and near > 0 else 0.0


def _own_variance(function: Curve) -> dict[str, Any]:
    """The range of the mean, the valid responses and the deviance all follow from where V vanishes."""
    variance = checked("The variance function", function)
    with np.errstate(all="ignore"):
        if not (variance(np.array([0.5, 2.0, 100.0])) > 0).any():
            raise GlmrError("The variance function must be positive; it is not at mu = 0.5, 2 or 100.")
    at_zero = _order_of_zero(variance, 0, 1)
    at_one = _order_of_zero(variance, 1, -1) if at_zero else 0.0
    scale = LINKS["logit" if at_one else "log" if at_zero else "identity"]
    return {
        "variance": variance,
        "unit_deviance": partial(_integrated_deviance, variance, scale, (at_zero, at_one)),
        "mean_range": (0.0 if at_zero else -inf, 1.0 if at_one else inf),
        "edges": tuple(end for end, order in ((0.0, at_zero), (1.0, at_one)) if 0 < order < 2 + _ORDER_SLACK),
        "mustart": _start_inside_unit if at_one else _POSITIVE_START,
    }


def quasi(link: object = "identity", variance: str | Curve = "constant") -> Family:
    """Any link with any variance function, and an estimated dispersion. R counterpart: `quasi`.

    `variance` is "constant", "mu(1-mu)", "mu", "mu^2" or "mu^3", or a function of the means, for
    which the deviance is found by numerical integration.

    >>> quasi(link="log", variance="mu^2").variance(3)
    9.0
    >>> round(quasi("log", lambda mu: mu + mu**2).dev_resids(y=0, mu=1), 6)  # 2 log 2
    1.386294
    """
    chosen = as_link(link)
    if callable(variance):
        parts, shown = _own_variance(variance), "<function>"
    else:
        text = variance.replace(" ", "").replace("**", "^") if isinstance(variance, str) else variance
        name = choose("variance", text, list(_VARIANCES))
        parts, shown = _VARIANCES[name], f'"{name}"'
    call = f'quasi(link = "{chosen.name}", variance = {shown})'
    return Family("quasi", chosen, **parts, extra_parameters=0, _call=call)
