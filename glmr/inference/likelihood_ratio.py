"""The likelihood-ratio statistic of a submodel, and what a negative one proves.

A model contains its submodels, so its maximum cannot lie below theirs. A submodel that fits better by more
than rounding therefore proves that the fuller fit stopped short, or at a lesser local maximum.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from glmr.arrays import Floats
from glmr.errors import listing, warn
from glmr.fit import Fit

# Iterations stop when the deviance changes by about 1e-8 of itself, and a slow search ends several times
# that far from its optimum. Near a deviance of 0, what counts instead is the scale of a chi-squared variable.
_SHARE_OF_DEVIANCE = 1e-7
_SHARE_OF_DISPERSION = 1e-4


def fall_in_deviance(fit: Fit, smaller: Floats | float, larger: Floats | float) -> Floats:
    """`smaller - larger`, in their common shape, with 0 where that is negative only by rounding."""
    fall = np.asarray(np.subtract(smaller, larger), dtype=float)
    estimates = fit.estimates
    if estimates.perfect or np.isnan(estimates.dispersion):  # the deviance itself is rounding
        return np.where(fall <= 0, 0.0, fall)
    noise = _SHARE_OF_DEVIANCE * np.abs(smaller) + _SHARE_OF_DISPERSION * estimates.dispersion
    return np.where((fall <= 0) & (fall >= -noise), 0.0, fall)


def likelihood_ratio(
    fit: Fit, smaller: Floats | float, larger: Floats | float, submodels: Sequence[str]
) -> Floats:
    """The fall in deviance from each submodel to a model that contains it, in the arguments' common shape.

    `smaller` and `larger` are deviances of models of the same kind as `fit`, or -2 times their
    log-likelihoods. `submodels` has words for each smaller one, such as "the model without x".
    A fall that is negative beyond rounding is kept, and brings a warning.
    """
    fall = fall_in_deviance(fit, smaller, larger)
    better = np.flatnonzero(fall < 0)
    if len(better):
        warn(
            f"A fit missed its maximum likelihood: {listing(submodels[i] for i in better)} fits better than a "
            f"model that contains it, by {-np.nanmin(fall):.4g} in deviance. So the larger model's estimates are "
            f"not the best, and a negative statistic has no p-value. {advice_on_missed_maximum(fit)}"
        )
    return fall


def advice_on_missed_maximum(fit: Fit) -> str:
    """A sentence on how to get a better fit of this kind."""
    if "start" in (fit.call.accepts or ()):
        return "Refit the larger model with start= set to the smaller one's estimates, and 0 for the others."
    return "Prefer the smaller model, or simplify the larger one."
