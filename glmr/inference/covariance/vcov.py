"""vcov(): the model-based covariance of the estimates; and standard errors from any covariance."""

from __future__ import annotations

from collections.abc import Sequence
from math import sqrt

import numpy as np
import pandas as pd

from glmr.arrays import Floats, Ints
from glmr.display import Matrix
from glmr.errors import GlmrError, check_flag, check_number, choose, listing, warn
from glmr.fit import Fit, check_fit
from glmr.fit.interface import require
from glmr.inference.covariance.information import information_cov_factor


def dispersion_of(fit: Fit, given: float | None) -> float:
    """The dispersion that the user gave, or else the fit's own."""
    if given is None:
        return fit.estimates.dispersion
    if not fit.estimates.model_based:
        advice = "Leave dispersion out"
        if "sandwich" in fit.call.arguments:
            advice += ", or refit without sandwich=True"
        raise GlmrError(f"This fit has sandwich standard errors, which take no dispersion. {advice}.")
    return check_number("dispersion", given, above=0)


def vcov(
    m: Fit,
    *,
    dispersion: float | None = None,
    complete: bool = True,
    information: str | None = None,
    model: str = "full",
) -> Matrix:
    """The covariance of the estimates, with NaN for aliased ones if `complete`. R counterpart: `vcov`.

    A GLM's is the inverse of the "expected" `information`, as in R; of the "observed" one, minus the Hessian;
    or of the outer product of the rows' gradients, "opg" (BHHH). `dispersion` replaces the fit's own. `model`
    is "count" or "zero" for one part of a fit by `zeroinfl` or `hurdle`.

    >>> vcov(glm("cbind(dead, alive) ~ conc", binomial, data("bliss")))
                (Intercept)        conc
    (Intercept)  0.17463024 -0.06582336
    conc        -0.06582336  0.03291168
    """
    fit = check_fit(m, "vcov")
    scale = dispersion_of(fit, dispersion)
    cov_factor = fit.estimates.cov_factor
    if information is not None:
        kind = choose("information", information, ("expected", "observed", "opg"))
        tool_name = f'vcov(information="{kind}")'
        state = fit.glm_state(tool_name)
        if kind != "expected":
            require(fit, "scores", tool_name)
            cov_factor = information_cov_factor(state, kind)
        if kind == "opg":
            scale = scale**2  # each of the two gradients in the product is divided by the dispersion
    covariance = scale * (cov_factor @ cov_factor.T)
    complete = check_flag("complete", complete)
    if model == "full":
        return labelled_covariance(fit, covariance, complete)
    return _submodel_covariance(fit, covariance, complete, model)


def _submodel_covariance(fit: Fit, covariance: Floats, complete: bool, model: str) -> Matrix:
    """The block of the covariance that belongs to one part of a two-part model, under that part's names."""
    names, indices = submodel(fit, model)
    labels = pd.Index(names)
    if not complete:
        non_aliased = np.isin(indices, fit.estimates.non_aliased)
        labels = labels[non_aliased]
        indices = indices[non_aliased]
    full_covariance = labelled_covariance(fit, covariance, complete=True).to_numpy()
    return Matrix(full_covariance[np.ix_(indices, indices)], index=labels, columns=labels)


def standard_errors(fit: Fit, covariance: Floats | None = None, dispersion: float | None = None) -> Floats:
    """The standard errors of the r non-aliased estimates, from this (r, r) covariance or else the model's."""
    if covariance is None:
        return fit.estimates.unscaled_standard_errors * sqrt(dispersion_of(fit, dispersion))
    variances = covariance.diagonal()
    negative = variances < 0
    if negative.any():
        names = np.array(fit.estimates.non_aliased_names)[negative]
        warn(
            f"vcov gives {listing(names)} a negative variance, "
            "so no standard error. If it came from vcovCL, pass fix=True there."
        )
    return np.sqrt(np.where(negative, np.nan, variances))


def labelled_covariance(fit: Fit, covariance: Floats, complete: bool = False) -> Matrix:
    """The covariance of the non-aliased estimates with their names; if `complete`, with NaN for the others."""
    estimates = fit.estimates
    if not complete:
        return Matrix(covariance, index=estimates.non_aliased_names, columns=estimates.non_aliased_names)
    names = list(estimates.names)
    padded = np.full((len(names), len(names)), np.nan)
    padded[np.ix_(estimates.non_aliased, estimates.non_aliased)] = covariance
    return Matrix(padded, index=names, columns=names)


def submodel(fit: Fit, name: object) -> tuple[Sequence[str], Ints]:
    """The names and the indices of the estimates that `model=name` chooses in a two-part model."""
    submodels = fit.estimates.submodels
    if not submodels:
        raise fit.refusal("model", "a count part and a zero part")
    return submodels[choose("model", name, list(submodels))]
