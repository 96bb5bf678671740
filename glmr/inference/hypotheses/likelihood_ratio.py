"""The likelihood-ratio statistic of a submodel, and what a negative one proves.

A model contains its submodels, so its maximum cannot lie below theirs. A submodel that fits better by more
than rounding therefore proves that the fuller fit stopped short, or at a lesser local maximum.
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
# The arguments that choose the distribution, the link or the offset. Nested fits agree in them.
_MODEL_ARGUMENTS = ("family", "link", "dist", "zero_dist", "method", "offset")


def _without_rounding(fall: Floats, deviance: Floats | float, dispersion: float) -> Floats:
    """`fall`, with 0 where it is negative only by rounding."""
    noise = _SHARE_OF_DEVIANCE * np.abs(deviance) + _SHARE_OF_DISPERSION * dispersion
    return np.where((fall <= 0) & (fall >= -noise), 0.0, fall)


def _dispersion_for_rounding(fit: Fit) -> float:
    """Infinite if the fit is exact, since its deviance is then nothing but rounding."""
    estimates = fit.estimates
    if estimates.perfect or np.isnan(estimates.dispersion):
        return inf
    return estimates.dispersion


def likelihood_ratio(
    fit: Fit, smaller: Floats | float, larger: Floats | float, submodels: Sequence[str]
) -> Floats:
    """The fall in deviance from each submodel to a model that contains it, in the arguments' common shape.

    `smaller` and `larger` are deviances on the scale of `fit.deviance`, which for most kinds is -2 times
    the log-likelihood. `submodels` has words for each smaller one, such as "the model without x".
    A fall that is negative beyond rounding is kept, and brings a warning.
    """
    fall = np.asarray(np.subtract(smaller, larger), dtype=float)
    fall = _without_rounding(fall, smaller, _dispersion_for_rounding(fit))
    better = np.flatnonzero(fall < 0).tolist()
    if better:
        _warn_of_missed_maximum(fit, [submodels[i] for i in better], -float(np.nanmin(fall)))
    return fall


def successive_ratios(fits: Sequence[Fit], deviances: Floats | None = None) -> Floats:
    """The statistic between each fit and the one before it, shape (fits,), with NaN first.

    It is the fall in `deviances`, or else in -2 log-likelihood, from the fit with fewer parameters to
    the one with more; between equally many, from the earlier to the later. The user chose these fits, so
    a larger one that fits worse has missed its maximum only if they are nested.
    """
    likelihoods = [fit.likelihood("A likelihood-ratio test") for fit in fits]
    misfits = [-2 * likelihood.value for likelihood in likelihoods] if deviances is None else deviances
    sizes = [likelihood.n_parameters for likelihood in likelihoods]
    statistics = np.full(len(fits), np.nan)
    for i in range(1, len(fits)):
        small, large = sorted((i - 1, i), key=sizes.__getitem__)
        dispersion = _dispersion_for_rounding(fits[large])
        if deviances is None and dispersion < inf:  # a log-likelihood is already scaled
            dispersion = 1.0
        fall = np.asarray(misfits[small] - misfits[large])
        statistics[i] = _without_rounding(fall, misfits[small], dispersion)
        if sizes[small] == sizes[large] or not -inf < statistics[i] < 0:
            continue
        if _plainly_nested(fits[small], fits[large]):
            _warn_of_missed_maximum(fits[large], [f"model {small + 1}"], -statistics[i])
        else:
            warn(
                f"Model {large + 1} has more parameters than model {small + 1} but fits worse, so there is no "
                "test. If they are not nested, compare them with AIC. If they are, the larger one has missed "
                "its maximum likelihood."
            )
    return statistics


def _plainly_nested(smaller: Fit, larger: Fit) -> bool:
    """Whether the calls and the coefficients' names show that `larger` only adds terms."""
    variables = set(smaller.model_formula.full.right.variable_names())
    return (
        _apart_from_terms(smaller) == _apart_from_terms(larger)
        and set(smaller.estimates.names) < set(larger.estimates.names)
        and variables <= set(larger.model_formula.full.right.variable_names())
    )


def _apart_from_terms(fit: Fit) -> list[str]:
    call = fit.call
    arguments = [f"{name}={call.shown(name).text}" for name in _MODEL_ARGUMENTS if name in call.arguments]
    offsets = [node.text for spec in fit.model_formula.parts.values() for node in spec.terms.offsets]
    return [call.function, *arguments, *offsets]


def _warn_of_missed_maximum(fit: Fit, submodels: Sequence[str], gap: float) -> None:
    extent = "as much as " if len(submodels) > 1 else ""
    warn(
        f"A fit missed its maximum likelihood: a model that it contains ({listing(submodels)}) fits better, by "
        f"{extent}{gap:.4g} in deviance. So the larger model's estimates are not the best, and a negative "
        f"statistic has no p-value. {advice_on_missed_maximum(fit)}"
    )


def advice_on_missed_maximum(fit: Fit) -> str:
    """A sentence on how to get a better fit of this kind."""
    if "start" not in (fit.call.accepts or ()):
        return "Prefer the smaller model, or simplify the larger one."
    if (fit.estimates.terms < 0).any():  # thresholds, which coef leaves out
        return "Refit the larger model with start= set to the smaller one's estimates, and 0 for the others."
    return (
        "Fit the smaller model, and start the larger one from it: "
        "update(larger, start=coef(smaller).reindex(coef(larger).index))."
    )
