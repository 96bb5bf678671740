"""The `vcov=` argument of the tools: a matrix, a function, the name of a sandwich, or a formula of clusters."""

from __future__ import annotations

import numpy as np
import pandas as pd

from glmr.arrays import Floats
from glmr.display import Matrix
from glmr.errors import GlmrError, check_flag, choose, describe, listing
from glmr.fit import Fit
from glmr.fit.arguments import Covariance
from glmr.formulas.syntax.from_formulaic import text_if_formulaic
from glmr.inference.covariance.sandwich import vcovHC
from glmr.inference.covariance.vcov import vcov
from glmr.inference.covariance.vcov_cl import vcovCL


def given_covariance(fit: Fit, given: Covariance) -> Floats:
    """The covariance that a `vcov=` argument stands for, with shape (r, r) for the r non-aliased estimates."""
    given = text_if_formulaic(given)
    if isinstance(given, str):
        given = _named_covariance(fit, given)
    matrix = given(fit) if callable(given) else given
    if isinstance(matrix, pd.DataFrame):
        matrix = _in_order_of_coefficients(fit, matrix)
    try:
        values = np.array(matrix, dtype=float)
    except (TypeError, ValueError):
        raise GlmrError(
            'vcov must be a matrix, a function such as vcovHC, a type such as "HC3", or "~ cluster"; '
            f"got {describe(given)}."
        ) from None
    estimates = fit.estimates
    n_coefficients = len(estimates.names)
    if values.shape == (n_coefficients, n_coefficients):
        values = values[np.ix_(estimates.non_aliased, estimates.non_aliased)]
    if values.shape != (fit.rank, fit.rank):
        raise GlmrError(
            f"vcov must be {fit.rank} by {fit.rank}, like the coefficients; its shape is {values.shape}."
        )
    return values


def _in_order_of_coefficients(fit: Fit, matrix: pd.DataFrame) -> pd.DataFrame:
    """The rows and columns of the non-aliased coefficients, by name. A frame without names is left as it is."""
    names = fit.estimates.non_aliased_names
    is_unlabelled = matrix.columns.dtype.kind in "iu"
    if is_unlabelled or list(matrix.columns) == names:
        return matrix
    labels = set(matrix.columns) & set(matrix.index)
    missing = set(names) - labels
    unknown = set(matrix.columns) - set(fit.estimates.names)
    if missing or unknown:
        raise GlmrError(
            f"vcov is labelled {listing(matrix.columns)}, but the coefficients are {listing(names)}."
        )
    return matrix.loc[names, names]


def white_adjusted(vcov: Covariance | None, white_adjust: object) -> Covariance | None:
    """`vcov`, or the sandwich that car's argument `white_adjust` names in its place. True stands for HC3."""
    if not isinstance(white_adjust, str) and not check_flag("white_adjust", white_adjust):
        return vcov
    if vcov is not None:
        raise GlmrError("Give vcov or white_adjust, not both: each chooses the covariance.")
    kind = white_adjust if isinstance(white_adjust, str) else "HC3"
    return choose("white_adjust", kind, ("HC0", "HC1", "HC2", "HC3", "HC4"))


def covariance_name(text: str) -> str:
    """The checked name of a covariance, with "robust" read as "HC3"."""
    kind = choose("vcov", text, ("classical", "robust", "HC0", "HC1", "HC2", "HC3", "HC4", "HC4m", "HC5"))
    return "HC3" if kind == "robust" else kind


def _named_covariance(fit: Fit, text: str) -> Matrix:
    """The covariance that a name such as "HC3", or a formula of clusters, asks for."""
    if "~" in text:
        return vcovCL(fit, cluster=text)
    kind = covariance_name(text)
    return vcov(fit) if kind == "classical" else vcovHC(fit, type=kind)
