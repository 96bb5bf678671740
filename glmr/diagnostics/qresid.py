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


def quantile_residuals(law: Distribution, generator: np.random.Generator) -> Floats:
    """A uniform share of the jump at y, if there is one, goes to each tail. The smaller tail keeps the digits."""
    from scipy.special import ndtri_exp

    share, tails = generator.random(len(law.y)), []
    before = law.y - 1 if law.whole else np.nextafter(law.y, -np.inf)
    for lower in (True, False):
        at = law.log_tail(law.y, lower)
        under = law.log_tail(before, lower) if law.whole or not law.y.all() else at
        tails.append(np.logaddexp(under + np.log1p(-share), at + np.log(share)))
    return np.asarray(np.where(tails[0] < tails[1], 1, -1) * ndtri_exp(np.minimum(*tails)))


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
    fit, generator = check_fit(m, "qresid"), random_generator(seed)
    scale = None if dispersion is None else check_number("dispersion", dispersion, above=0)
    cases = responses(fit, "qresid", newdata, weights, re_form, allow_new_levels)
    predicted = fit.response_distribution.predictive(
        cases, "qresid", scale, newdata, ChosenEffects(re_form, allow_new_levels)
    )
    return cases.vector(quantile_residuals(predicted.distribution, generator))
