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
from glmr.inference.covariance.information import information_root


def dispersion_of(fit: Fit, given: float | None) -> float:
    if given is not None and not fit.estimates.model_based:
        raise GlmrError(
            "This fit has sandwich errors, which take no dispersion. Leave dispersion out"
            + (", or refit without sandwich=True." if "sandwich" in fit.call.arguments else ".")
        )
    return fit.estimates.dispersion if given is None else check_number("dispersion", given, above=0)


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
    scale, root = dispersion_of(fit, dispersion), fit.estimates.cov_factor
    if information is not None:
        kind = choose("information", information, ("expected", "observed", "opg"))
        state = fit.glm_state(tool_name := f'vcov(information="{kind}")')
        if kind != "expected":
            require(fit, "scores", tool_name)
            scale, root = scale ** (2 if kind == "opg" else 1), information_root(state, kind)
    covariance, complete = scale * (root @ root.T), check_flag("complete", complete)
    if model == "full":
        return labelled_covariance(fit, covariance, complete)
    names, indices = submodel(fit, model)
    shown = complete | np.isin(indices, fit.estimates.non_aliased)
    labels, own = pd.Index(names)[shown], np.ix_(indices[shown], indices[shown])
    return Matrix(labelled_covariance(fit, covariance, True).to_numpy()[own], index=labels, columns=labels)


def standard_errors(fit: Fit, covariance: Floats | None = None, dispersion: float | None = None) -> Floats:
    """Of the kept columns: from this covariance, or else from the model's."""
    if covariance is None:
        return fit.estimates.unscaled_standard_errors * sqrt(dispersion_of(fit, dispersion))
    if (negative := covariance.diagonal() < 0).any():
        warn(
            f"vcov gives {listing(np.array(fit.estimates.non_aliased_names)[negative])} a negative variance, "
            "so no standard error. If it came from vcovCL, pass fix=True there."
        )
    return np.sqrt(np.where(negative, np.nan, covariance.diagonal()))


def labelled_covariance(fit: Fit, covariance: Floats, complete: bool = False) -> Matrix:
    """Label the covariance of the kept columns."""
    if not complete:
        return Matrix(
            covariance, index=fit.estimates.non_aliased_names, columns=fit.estimates.non_aliased_names
        )
    names, kept = list(fit.estimates.names), fit.estimates.non_aliased
    whole = np.full((len(names), len(names)), np.nan)
    whole[np.ix_(kept, kept)] = covariance
    return Matrix(whole, index=names, columns=names)


def submodel(fit: Fit, name: object) -> tuple[Sequence[str], Ints]:
    """The names and the places of the estimates that `model=name` chooses in a two-part model."""
    submodels = fit.estimates.submodels
    if not submodels:
        raise fit.refusal("model", "a count part and a zero part")
    return submodels[choose("model", name, list(submodels))]
