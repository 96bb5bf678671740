"""The likelihood-ratio statistic of a submodel, and what a negative one proves.

A model contains its submodels, so its maximum cannot lie below theirs. A submodel that fits better by more
than rounding therefore proves that the larger fit stopped short, or at a lower local maximum.
"""

from __future__ import annotations

from collections.abc import Sequence
from math import inf

import numpy as np

from glmr.arrays import Floats
from glmr.errors import listing, warn
from glmr.fit import Fit

# Iterations stop when the deviance changes by about 1e-8 of itself, and a slow search ends several times
# that far from its optimum. Near a deviance of 0, what counts instead is the scale of a chi-squared variable.
_SHARE_OF_DEVIANCE = 1e-7
_SHARE_OF_DISPERSION = 1e-4


def likelihood_ratio(
    fit: Fit, smaller: Floats | float, larger: Floats | float, submodels: Sequence[str]
) -> Floats:
    """Return the fall in deviance from each submodel to a model that contains it, in the arguments' common shape.

    `smaller` and `larger` are deviances on the scale of `fit.deviance`, which for most kinds is -2 times
    the log-likelihood. `submodels` has words for each smaller one, such as "the model without x".
    A fall that is negative beyond rounding is kept, and brings a warning.
    """
    fall = np.asarray(np.subtract(smaller, larger), dtype=float)
    fall = without_rounding(fall, smaller, dispersion_for_rounding(fit))
    better = np.flatnonzero(fall < 0).tolist()
    if better:
        warn_of_missed_maximum(fit, [submodels[i] for i in better], -float(np.nanmin(fall)))
    return fall


def without_rounding(fall: Floats, deviance: Floats | float, dispersion: float) -> Floats:
    """Return the `fall` in deviance, with 0 where it is negative only by rounding."""
    noise = _SHARE_OF_DEVIANCE * np.abs(deviance) + _SHARE_OF_DISPERSION * dispersion
    return np.where((fall <= 0) & (fall >= -noise), 0.0, fall)


def dispersion_for_rounding(fit: Fit) -> float:
    """Return the dispersion, or infinity if the fit is exact, since its deviance is then nothing but rounding."""
    estimates = fit.estimates
    if estimates.perfect or np.isnan(estimates.dispersion):
        return inf
    return estimates.dispersion


def warn_of_missed_maximum(fit: Fit, submodels: Sequence[str], gap: float) -> None:
    """Warn that these submodels of `fit` have deviances below its own, by up to `gap`."""
    extent = "as much as " if len(submodels) > 1 else ""
    warn(
        f"A fit missed its maximum likelihood: a model that it contains ({listing(submodels)}) fits better, by "
        f"{extent}{gap:.4g} in deviance. So the larger model's estimates are not the best, and a negative "
        f"statistic has no p-value. {advice_on_missed_maximum(fit)}"
    )


def advice_on_missed_maximum(fit: Fit) -> str:
    """Return a sentence on how to get a better fit of this kind."""
    if "start" not in (fit.call.accepts or ()):
        return "Prefer the smaller model, or simplify the larger one."
    if (fit.estimates.terms < 0).any():  # thresholds, which coef leaves out
        return "Refit the larger model with start= set to the smaller one's estimates, and 0 for the others."
    return (
        "Fit the smaller model, and start the larger one from it: "
        "update(larger, start=coef(smaller).reindex(coef(larger).index))."
    )
