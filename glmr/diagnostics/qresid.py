"""qresid(): where each response lies in the distribution that the fit gives it (Dunn and Smyth 1996)."""

from __future__ import annotations

import numpy as np

from glmr.arrays import Floats
from glmr.diagnostics.responses import responses
from glmr.display import Vector
from glmr.errors import check_number
from glmr.fit import Fit, check_fit
from glmr.fit.arguments import Data, PerRow, Seed
from glmr.fit.distribution import Distribution
from glmr.fit.requests import ChosenEffects
from glmr.inference.prediction.simulate import random_generator


def quantile_residuals(distribution: Distribution, generator: np.random.Generator) -> Floats:
    """Φ⁻¹((1 - U) P(Y < y) + U P(Y ≤ y)) for each case, where U is uniform on 0 to 1.

    That probability is found on the log scale for both tails, and the smaller is used, since it keeps its digits.
    """
    from scipy.special import ndtri_exp

    y = distribution.y
    uniform = generator.random(len(y))
    just_below = y - 1 if distribution.whole else np.nextafter(y, -np.inf)
    has_jumps = distribution.whole or (y == 0).any()  # a Tweedie distribution has one at 0

    def log_randomized_tail(lower: bool) -> Floats:
        at_y = distribution.log_tail(y, lower)
        below_y = distribution.log_tail(just_below, lower) if has_jumps else at_y
        return np.asarray(np.logaddexp(below_y + np.log1p(-uniform), at_y + np.log(uniform)))

    log_lower = log_randomized_tail(lower=True)
    log_upper = log_randomized_tail(lower=False)
    quantiles = ndtri_exp(np.minimum(log_lower, log_upper))
    return np.where(log_lower < log_upper, quantiles, -quantiles)


def qresid(
    m: Fit,
    dispersion: float | None = None,
    *,
    seed: Seed | None = None,
    newdata: Data | None = None,
    weights: PerRow | None = None,
    re_form: str | None = None,
    allow_new_levels: bool = False,
) -> Vector:
    """Quantile residuals, which are standard normal if the model is right. R counterpart: statmod's `qresid`.

    Each is the normal quantile of the fitted probability of a smaller response. A count, or an exact zero of a
    Tweedie response, gets a random place within its own probability; `seed`, as for `simulate`, fixes those.
    `dispersion` replaces the estimate, for a continuous response. `newdata`, `weights`, `re_form` and
    `allow_new_levels` are as for `roc`. Rows of weight zero get NaN.

    A mixed model predicts each of its rows from the other rows, and integrates over what those leave unknown
    of the random effects. With `re_form="~0"` it integrates over the whole of them, as DHARMa does; the
    residuals of one group are then correlated.

    >>> r = qresid(glm_nb("art ~ ment", data("bioChemists")), seed=1)
    >>> print(f"{abs(r.mean()):.1f} {r.std():.1f}")
    0.0 1.0
    """
    fit = check_fit(m, "qresid")
    generator = random_generator(seed)
    if dispersion is not None:
        dispersion = check_number("dispersion", dispersion, above=0)
    cases = responses(fit, "qresid", newdata, weights, re_form, allow_new_levels)
    effects = ChosenEffects(re_form, allow_new_levels)
    predictive = fit.response_distribution.predictive(cases, "qresid", dispersion, newdata, effects)
    return cases.vector(quantile_residuals(predictive.distribution, generator))
