"""The model-based covariance of the estimates, and Wald statistics from any covariance."""

from __future__ import annotations

from collections.abc import Sequence
from math import sqrt

import numpy as np
import pandas as pd

from glmr.arrays import Floats, Ints
from glmr.display import Matrix
from glmr.distributions import t_quantile
from glmr.errors import GlmrError, check_flag, check_number, choose, describe, listing, warn
from glmr.fit import Fit, check_fit
from glmr.fit.arguments import Covariance
from glmr.fit.interface import require
from glmr.formulas.syntax.from_formulaic import text_if_formulaic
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


def given_covariance(fit: Fit, given: Covariance) -> Floats:
    """A `vcov=` argument, as the covariance of the kept columns."""
    given = text_if_formulaic(given)
    given = _named_covariance(fit, given) if isinstance(given, str) else given
    matrix, names = given(fit) if callable(given) else given, fit.estimates.non_aliased_names
    if (
        isinstance(matrix, pd.DataFrame)
        and matrix.columns.dtype.kind not in "iu"
        and list(matrix.columns) != names
    ):
        if not set(names) <= set(matrix.columns) & set(matrix.index) or set(matrix.columns) - set(
            fit.estimates.names
        ):
            raise GlmrError(
                f"vcov is labelled {listing(matrix.columns)}, but the coefficients are {listing(names)}."
            )
        matrix = matrix.loc[names, names]
    try:
        values = np.array(matrix, dtype=float)
    except (TypeError, ValueError):
        raise GlmrError(
            f'vcov must be a matrix, a function such as vcovHC, a type such as "HC3", or "~ cluster"; got {describe(given)}.'
        ) from None
    if values.shape == (len(fit.estimates.names),) * 2:
        values = values[np.ix_(fit.estimates.non_aliased, fit.estimates.non_aliased)]
    if values.shape != (len(names), len(names)):
        raise GlmrError(
            f"vcov must be {len(names)} by {len(names)}, like the coefficients; its shape is {values.shape}."
        )
    return values


def white_adjusted(vcov: Covariance | None, white_adjust: object) -> Covariance | None:
    """car's other way to choose `vcov`."""
    if not isinstance(white_adjust, str) and not check_flag("white_adjust", white_adjust):
        return vcov
    if vcov is not None:
        raise GlmrError("Give vcov or white_adjust, not both: each chooses the covariance.")
    kind = white_adjust if isinstance(white_adjust, str) else "HC3"
    return choose("white_adjust", kind, ("HC0", "HC1", "HC2", "HC3", "HC4"))


def covariance_name(text: str) -> str:
    kind = choose("vcov", text, ("classical", "robust", "HC0", "HC1", "HC2", "HC3", "HC4", "HC4m", "HC5"))
    return "HC3" if kind == "robust" else kind


def _named_covariance(fit: Fit, text: str) -> Matrix:
    # These two modules import this one.
    from glmr.inference.covariance.sandwich import vcovHC
    from glmr.inference.covariance.vcov_cl import vcovCL

    if "~" in text:
        return vcovCL(fit, cluster=text)
    kind = covariance_name(text)
    return vcov(fit) if kind == "classical" else vcovHC(fit, type=kind)


def wald_table(estimates: Floats, errors: Floats, df: float) -> tuple[Floats, list[str]]:
    """Estimate, error, statistic and p-value, with their headings. Infinite `df` gives z tests."""
    from scipy.special import ndtr, stdtr

    with np.errstate(all="ignore"):
        statistic = estimates / errors
    letter, tail = ("z", ndtr(-np.abs(statistic))) if df == np.inf else ("t", stdtr(df, -np.abs(statistic)))
    headings = ["Estimate", "Std. Error", f"{letter} value", f"Pr(>|{letter}|)"]
    return np.array([estimates, errors, statistic, 2 * tail]).T, headings


def reference_df(fit: Fit, dispersion: float | None = None) -> float:
    """The degrees of freedom of Wald statistics: infinite where the dispersion is known or given."""
    return np.inf if dispersion is not None else fit.estimates.df


def coefficient_df(fit: Fit, covariance: Floats | None = None) -> Floats:
    """The degrees of freedom of each non-aliased coefficient's Wald test and interval; infinite for z.

    Satterthwaite's describe the model's own covariance, so they do not apply with another.
    """
    if covariance is None and fit.estimates.contrast_df is not None:
        return fit.estimates.contrast_df(np.eye(fit.rank))
    return np.full(fit.rank, float(fit.estimates.df))


def critical_value(level: float, df: float) -> float:
    """How many standard errors a two-sided interval reaches; NaN without degrees of freedom."""
    return t_quantile((1 + level) / 2, df) if df else float("nan")


def submodel(fit: Fit, name: object) -> tuple[Sequence[str], Ints]:
    """The names and the places of the estimates that `model=name` chooses in a two-part model."""
    submodels = fit.estimates.submodels
    if not submodels:
        raise fit.refusal("model", "a count part and a zero part")
    return submodels[choose("model", name, list(submodels))]
