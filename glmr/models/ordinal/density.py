"""The density of a cumulative link model (McCullagh 1980).

With ηₖ = x'β - ζₖ, the chance of passing threshold k is G(ηₖ), and a category's probability is the chance
of passing the threshold below it, less that of passing the one above.
"""

from __future__ import annotations

import itertools
from collections.abc import Sequence

import numpy as np

from glmr.arrays import Floats, Mask
from glmr.engine.likelihood.latent import LATENT, Tails
from glmr.engine.likelihood.row_sum import Logs
from glmr.families.links import LINKS, Link

# R's methods name F in P(Y ≤ k) = F(-ηₖ). G is its mirror image, which swaps the two skewed ones.
LINK_OF = {
    "logistic": "logit",
    "probit": "probit",
    "loglog": "cloglog",
    "cloglog": "loglog",
    "cauchit": "cauchit",
}
_NEVER = -np.inf


def density(method: str, last: int, y: Floats, etas: Sequence[Floats]) -> Logs:
    """`etas` are at each row's own two thresholds. The first category has none below, and the `last` none above."""
    lower, upper = (LATENT[LINK_OF[method]](eta) for eta in etas)
    lower, upper = _settled(lower, y == 0, 0.0, _NEVER), _settled(upper, y == last, _NEVER, 0.0)
    value = _log_between(lower, upper)
    gain, loss = np.exp(lower.density - value), -np.exp(upper.density - value)
    second = {(0, 0): gain * (lower.bend - gain), (0, 1): -gain * loss, (1, 1): loss * (upper.bend - loss)}
    return Logs(value, [gain, loss], second)


def _settled(tails: Tails, rows: Mask, below: float, above: float) -> Tails:
    return Tails(
        np.where(rows, below, tails.below),
        np.where(rows, above, tails.above),
        np.where(rows, _NEVER, tails.density),
        tails.bend,
    )


def _log_between(lower: Tails, upper: Tails) -> Floats:
    """The difference is taken in whichever tail is smaller. NaN if the thresholds are out of order."""
    likely = upper.below > upper.above
    larger, smaller = np.where(likely, upper.above, lower.below), np.where(likely, lower.above, upper.below)
    return np.asarray(larger + np.log(-np.expm1(smaller - larger)))


def category_probabilities(method: str, etas: Sequence[Floats]) -> Floats:
    """From η at every threshold: a column for each category."""
    tails = [LATENT[LINK_OF[method]](eta) for eta in etas]
    inner = [_log_between(lower, upper) for lower, upper in itertools.pairwise(tails)]
    return np.exp(np.column_stack([tails[0].above, *inner, tails[-1].below]))


_CLOGLOG = LINKS["cloglog"]


_LOGLOG = Link(
    "loglog",
    lambda mu: -_CLOGLOG.linkfun(1 - mu),
    lambda eta: 1 - _CLOGLOG.linkinv(-eta),
    lambda eta: _CLOGLOG.mu_eta(-eta),
    mean_range=(0, 1),
)


def link_of(method: str) -> Link:
    """Of the chance of passing a threshold."""
    return LINKS.get(LINK_OF[method], _LOGLOG)
