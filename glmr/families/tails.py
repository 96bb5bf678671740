"""Each family's distribution function, as logarithms that keep their digits far out in either tail."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from math import inf
from typing import NamedTuple

import numpy as np

from glmr._tails import CHI_SQUARED, FISHER, NORMAL
from glmr.arrays import Floats

# (y, μ, φ / weight, lower) -> log P(Y ≤ y), or log P(Y > y). A binomial's y and μ are successes, not proportions.
LogTail = Callable[[Floats, Floats, Floats, bool], Floats]

_TINY, _CANCELS = 1e-280, 1e-5  # an area this near to 0, or to 1, has lost digits
_REACH = 9  # standard deviations of a Poisson count, beyond which its terms add nothing


class Tails(NamedTuple):
    log_tail: LogTail
    whole: bool = False  # the responses are counts, and no dispersion plays a part
    by_deviance: bool = False  # statmod estimates this family's dispersion from the deviance, not from X²


def _points(*rows: Floats | float) -> Floats:
    return np.array(np.broadcast_arrays(*rows), dtype=float)


def log_complement(logs: Floats) -> Floats:
    """log(1 - exp x), by whichever form keeps its digits (Mächler 2012)."""
    return np.where(logs > -np.log(2), np.log(-np.expm1(logs)), np.log1p(-np.exp(logs)))


def log_rest(logs: Floats) -> Floats:
    """The same for the log of a probability, which rounding may have lifted above 0."""
    return log_complement(np.minimum(logs, 0))


def _beta_tail(a: Floats, b: Floats | float, odds: Floats, lower: bool) -> Floats:
    """Of a beta variable, at the point with these odds. F's careful tails are slow, so they get only the extremes."""
    from scipy.special import betainc

    a, b, odds = _points(a, b, odds)
    small = odds < 1
    area = betainc(np.where(small, a, b), np.where(small, b, a), np.minimum(odds, 1) / (1 + odds))
    logs = np.where(small == lower, np.log(area), np.log1p(-area))
    if (far := ~((area > _TINY) & (area < 1 - _CANCELS))).any():
        points = _points(odds * b / a, 2 * a, 2 * b, 0)[:, far]
        logs[far] = FISHER.probability(points, lower, log=True)
    return np.asarray(logs)


def count_tail(theta: float, y: Floats, mu: Floats, scale: Floats, lower: bool) -> Floats:
    """Of the negative binomial, which is Poisson's at an infinite θ."""
    shape = np.maximum(y, 0) + 1
    if theta == inf:
        logs = CHI_SQUARED.probability(_points(2 * mu, 2 * shape, 0), not lower, log=True)
    else:
        logs = _beta_tail(shape, theta, mu / theta, not lower)
    return np.where(y < 0, -inf if lower else 0.0, logs)


def _binomial_tail(y: Floats, mu: Floats, scale: Floats, lower: bool) -> Floats:
    trials = np.rint(1 / scale)
    logs = np.where((y < 0) == lower, -inf, 0.0)
    inside = (y >= 0) & (y < trials)
    odds = mu / np.maximum(trials - mu, 0)
    logs[inside] = _beta_tail(y[inside] + 1, (trials - y)[inside], odds[inside], not lower)
    return logs


def _gaussian_tail(y: Floats, mu: Floats, scale: Floats, lower: bool) -> Floats:
    return NORMAL.probability(_points(y, mu, np.sqrt(scale)), lower, log=True)


def _gamma_tail(y: Floats, mu: Floats, scale: Floats, lower: bool) -> Floats:
    return CHI_SQUARED.probability(_points(2 * y / (mu * scale), 2 / scale, 0), lower, log=True)


def _inverse_gaussian_tail(y: Floats, mu: Floats, scale: Floats, lower: bool) -> Floats:
    """Φ(a) + exp(2 / μφ) Φ(-b), in which both terms share the factor exp(-a² / 2)."""
    from scipy.special import erfcx

    a, b = ((y / mu + sign) / np.sqrt(2 * y * scale) for sign in (-1, 1))
    beyond = np.log((erfcx(np.abs(a)) - np.where(a < 0, -1, 1) * erfcx(b)) / 2) - a * a
    return np.where((a < 0) == lower, beyond, log_rest(beyond))


def compound_poisson_tail(p: float, y: Floats, mu: Floats, scale: Floats, lower: bool) -> Floats:
    """A sum over the number of Gamma amounts. The tail away from μ draws on numbers near those that suit y."""
    from scipy.special import gammaln

    rate, centre = (np.maximum(x, 0) ** (2 - p) / (scale * (2 - p)) for x in (mu, y))
    size, below, reach = 2 * y / (scale * (p - 1) * mu ** (p - 1)), y < mu, _REACH * (np.sqrt(centre) + 2)
    # Where the terms change slowly, each of an even selection stands for its neighbours.
    step = np.maximum(np.floor(np.sqrt(centre * (p - 1)) / 3), 1)
    events, beyond = np.maximum(np.floor(centre - reach), 1), np.where(below & (y >= 0), -rate, -inf)
    for side in (True, False):
        while len(rows := np.flatnonzero((below == side) & (y > 0) & (events <= centre + reach))):
            k = events[rows]
            amounts = CHI_SQUARED.probability(
                _points(size[rows], 2 * k * (2 - p) / (p - 1), 0), side, log=True
            )
            chance = k * np.log(rate[rows]) - rate[rows] - gammaln(k + 1)
            beyond[rows] = np.logaddexp(beyond[rows], chance + amounts + np.log(step[rows]))
            events[rows] += step[rows]
    return np.where(below == lower, beyond, log_rest(beyond))


def counts(theta: float) -> Tails:
    return Tails(partial(count_tail, theta), whole=True)


BINOMIAL = Tails(_binomial_tail, whole=True)
GAUSSIAN = Tails(_gaussian_tail)
GAMMA = Tails(_gamma_tail)
INVERSE_GAUSSIAN = Tails(_inverse_gaussian_tail, by_deviance=True)
