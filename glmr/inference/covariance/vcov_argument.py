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
    if "~" in text:
        return vcovCL(fit, cluster=text)
    kind = covariance_name(text)
    return vcov(fit) if kind == "classical" else vcovHC(fit, type=kind)
