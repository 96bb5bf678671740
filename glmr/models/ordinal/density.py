"""The density of a cumulative link model (McCullagh 1980).

With ηₖ = x'β - ζₖ, the probability of passing threshold k is P(Y > k) = G(ηₖ). A category's probability is
that of passing the threshold below it, less that of passing the one above.
"""

from __future__ import annotations

import itertools
from collections.abc import Sequence

import numpy as np

from glmr.arrays import Floats, Mask
from glmr.engine.likelihood.latent import LATENT, Tails
from glmr.engine.likelihood.row_sum import LogDensity
from glmr.families.links import LINKS, Link

# R's methods name F in P(Y ≤ k) = F(-ηₖ). G is its mirror image, which swaps the two skewed ones.
LINK_OF = {
    "logistic": "logit",
    "probit": "probit",
    "loglog": "cloglog",
    "cloglog": "loglog",
    "cauchit": "cauchit",
}
_CLOGLOG = LINKS["cloglog"]
_LOGLOG = Link(
    "loglog",
    lambda mu: -_CLOGLOG.linkfun(1 - mu),
    lambda eta: 1 - _CLOGLOG.linkinv(-eta),
    lambda eta: _CLOGLOG.mu_eta(-eta),
    mean_range=(0, 1),
)


def link_of(method: str) -> Link:
    """The link whose inverse is G."""
    return LINKS.get(LINK_OF[method], _LOGLOG)


def density(method: str, last: int, y: Floats, etas: Sequence[Floats]) -> LogDensity:
    """log(G(η₀) - G(η₁)), where `etas` are at the thresholds below and above each row's own category.

    The first category has no threshold below it, so there G is 1. The `last` has none above, so there G is 0.
    """
    tails = LATENT[LINK_OF[method]]
    lower = _constant_in(y == 0, tails(etas[0]), log_cdf=0.0, log_survival=-np.inf)
    upper = _constant_in(y == last, tails(etas[1]), log_cdf=-np.inf, log_survival=0.0)
    value = _log_difference(lower, upper)
    d_lower = np.exp(lower.log_density - value)
    d_upper = -np.exp(upper.log_density - value)
    d2 = {
        (0, 0): d_lower * (lower.log_density_d1 - d_lower),
        (0, 1): -d_lower * d_upper,
        (1, 1): d_upper * (upper.log_density_d1 - d_upper),
    }
    return LogDensity(value, [d_lower, d_upper], d2)


def category_probabilities(method: str, etas: Sequence[Floats]) -> Floats:
    """Each category's probability, with shape (rows, categories), from η at every threshold."""
    tails = [LATENT[LINK_OF[method]](eta) for eta in etas]
    inner = [_log_difference(lower, upper) for lower, upper in itertools.pairwise(tails)]
    return np.exp(np.column_stack([tails[0].log_survival, *inner, tails[-1].log_cdf]))


def _constant_in(rows: Mask, tails: Tails, log_cdf: float, log_survival: float) -> Tails:
    """The tails with these values, and a density of 0, in these rows."""
    return Tails(
        np.where(rows, log_cdf, tails.log_cdf),
        np.where(rows, log_survival, tails.log_survival),
        np.where(rows, -np.inf, tails.log_density),
        tails.log_density_d1,
    )


def _log_difference(lower: Tails, upper: Tails) -> Floats:
    """log(G at the lower threshold - G at the upper one). It is NaN if the thresholds are out of order."""
    # Where both are above a half, the difference of their complements keeps more digits.
    use_survival = upper.log_cdf > upper.log_survival
    larger = np.where(use_survival, upper.log_survival, lower.log_cdf)
    smaller = np.where(use_survival, lower.log_survival, upper.log_cdf)
    return np.asarray(larger + np.log(-np.expm1(smaller - larger)))
