"""linearHypothesis(): a Wald test of linear restrictions, written as equations or as a matrix."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from glmr.arrays import Floats
from glmr.display import AnovaTable, TableColumn, format_number, table_of_tests
from glmr.errors import GlmrError, check_flag, check_number, choose, describe, did_you_mean, listing
from glmr.fit import Fit, check_fit
from glmr.fit.arguments import Covariance
from glmr.inference.covariance.vcov_argument import white_adjusted
from glmr.inference.hypotheses.equations import equation
from glmr.inference.hypotheses.tables import formula_lines
from glmr.inference.hypotheses.wald import checked_wald, chosen_wald_test, wald_columns


def linearHypothesis(
    m: Fit,
    hypothesis_matrix: str | Sequence[str] | ArrayLike,
    rhs: ArrayLike | None = None,
    test: str | None = None,
    vcov: Covariance | None = None,
    *,
    white_adjust: bool | str = False,
    singular_ok: bool = False,
    error_df: float | None = None,
) -> AnovaTable:
    """Test linear restrictions on the coefficients, all at once. R counterpart: car's `linearHypothesis`.

    Parameters
    ----------
    hypothesis_matrix : an equation such as "2*x + a:b = 1", or a list of them; the right side is 0 if
        there is no "=". Or a matrix with a row for each restriction and a column for each coefficient.
    rhs : what the rows of a matrix equal; by default 0.
    test : "F", the default for a linear model, or "Chisq".
    vcov : another covariance: a matrix, or a function such as `vcovHC`.
    white_adjust : "hc0" to "hc4", or True for "hc3": short for that type of `vcovHC`.
    singular_ok : accept a fit with aliased coefficients, and leave those out.
    error_df : the denominator's degrees of freedom in an F test, in place of the residual ones.

    >>> linearHypothesis(glm("cbind(dead, alive) ~ conc", binomial, data("bliss")), "(Intercept) = -2*conc")
    Linear hypothesis test
    <BLANKLINE>
    Hypothesis:
    (Intercept)  + 2 conc = 0
    <BLANKLINE>
    Model 1: restricted model
    Model 2: cbind(dead, alive) ~ conc
    <BLANKLINE>
      Res.Df Df Chisq Pr(>Chisq)
    1      4
    2      3  1     0          1
    """
    fit = check_fit(m, "linearHypothesis")
    estimates = fit.estimates
    vcov = white_adjusted(vcov, white_adjust)
    if not check_flag("singular_ok", singular_ok) and len(estimates.aliased):
        raise GlmrError(
            f"{listing(estimates.names[j] for j in estimates.aliased)} could not be estimated, which changes what "
            "the other coefficients mean. Drop what is aliased, or pass singular_ok=True to leave it out."
        )
    if test is None:
        test = "F" if fit.presentation.sums_of_squares else "Chisq"
    test = choose("test", test, ("F", "Chisq"))
    if error_df is None:
        chosen_wald_test(fit, test)
        df_error = fit.df_residual
    elif test == "F":
        df_error = check_number("error_df", error_df, above=0)
    else:
        raise GlmrError('error_df applies only to test="F".')

    L, null = _restrictions(fit, hypothesis_matrix, rhs)
    equations = [
        _as_equation(row, value, estimates.non_aliased_names) for row, value in zip(L, null, strict=True)
    ]
    _check_independent(L, equations)
    statistic = np.array([np.nan, checked_wald(fit, L, vcov, null)])
    df = np.array([np.nan, len(L)])

    columns = []
    if error_df is not None or "F" in fit.presentation.wald_tests:
        columns.append(
            TableColumn("Res.Df", np.array([df_error + len(L), df_error], dtype=float), "df_residual")
        )
    if fit.presentation.sums_of_squares and vcov is None:
        sum_of_squares = statistic * estimates.dispersion
        columns.append(TableColumn("RSS", [fit.deviance + sum_of_squares[1], fit.deviance], "rss"))
        columns.append(TableColumn("Df", df, "df"))
        columns.append(TableColumn("Sum of Sq", sum_of_squares, "sumsq"))
    else:
        columns.append(TableColumn("Df", df, "df"))
    columns += wald_columns(test, statistic, df, df_error)
    heading = ["Linear hypothesis test", "", "Hypothesis:", *equations, ""]
    heading += ["Model 1: restricted model", f"Model 2: {formula_lines(fit)}", ""]
    if vcov is not None:
        heading += ["Note: Coefficient covariance matrix supplied.", ""]
    return table_of_tests(columns, [1, 2], heading, ["restricted model", fit.model_formula.full.node.text])


def _restrictions(fit: Fit, given: object, rhs: ArrayLike | None) -> tuple[Floats, Floats]:
    """Return L and c of the hypothesis Lβ = c, with shapes (q, r) and (q,), for the r non-aliased coefficients."""
    items = np.array(given, dtype=object).ravel()
    if len(items) and all(isinstance(item, str) for item in items):
        if rhs is not None and any("=" in text for text in items):
            raise GlmrError("Give the right side in the equations or as rhs, not both.")
        equations = np.array([equation(fit, text) for text in items])
        L = equations[:, 1:][:, fit.estimates.non_aliased]
        null = -equations[:, 0]
    else:
        L = _contrast_matrix(fit, given)
        null = np.zeros(len(L))
    if rhs is None:
        return L, null
    values = _numbers("rhs", rhs, "a number for each restriction").ravel()
    if len(values) not in (1, len(L)):
        raise GlmrError(f"rhs needs a number for each of the {len(L)} restrictions; got {len(values)}.")
    return L, null + values


def _contrast_matrix(fit: Fit, given: object) -> Floats:
    """Return a user's matrix as L, of shape (q, r). Labelled columns are matched to the coefficients by name."""
    estimates = fit.estimates
    names = estimates.non_aliased_names
    labelled = given.to_frame().T if isinstance(given, pd.Series) else given
    if isinstance(labelled, pd.DataFrame) and labelled.columns.dtype.kind not in "iu":
        unknown = [str(name) for name in labelled.columns if name not in names]
        if unknown:
            raise GlmrError(
                f"hypothesis_matrix has the label {unknown[0]}, which is not an estimated coefficient."
                f"{did_you_mean(unknown[0], names)} Those are {listing(names, 12)}."
            )
        given = labelled.reindex(columns=names, fill_value=0)
    values = np.atleast_2d(_numbers("hypothesis_matrix", given, 'equations such as "x = 1", or a matrix'))
    in_terms = estimates.terms[estimates.non_aliased] >= 0  # as in car, thresholds need no columns
    if values.ndim != 2 or values.shape[1] not in (len(names), in_terms.sum()):
        raise GlmrError(
            f"hypothesis_matrix needs {len(names)} columns, for {listing(names, 12)}; its shape is {values.shape}."
        )
    if values.shape[1] == len(names):
        return values
    L = np.zeros((len(values), len(names)))
    L[:, in_terms] = values
    return L


def _numbers(argument: str, given: object, wanted: str) -> Floats:
    """Return the argument as an array of finite numbers, or refuse it and say what is `wanted`."""
    try:
        values = np.array(given, dtype=float)
    except (TypeError, ValueError):
        values = np.array([])
    if not values.size or not np.isfinite(values).all():
        raise GlmrError(f"{argument} must be {wanted}, with nothing missing; got {describe(given)}.")
    return values


def _check_independent(L: Floats, equations: Sequence[str]) -> None:
    """Refuse restrictions that are linearly dependent, and name the first that is."""
    is_empty = ~L.any(axis=1)
    if is_empty.any():
        raise GlmrError(
            f"Restriction {is_empty.argmax() + 1} involves no coefficient, or they cancel. Leave it out."
        )
    # Scale the columns and then the rows, so that units do not decide the rank.
    scaled = L / np.where(L.any(axis=0), np.abs(L).max(axis=0), 1)
    scaled /= np.abs(scaled).max(axis=1, keepdims=True)
    if np.linalg.matrix_rank(scaled) < len(L):
        first = next(i for i in range(len(L)) if np.linalg.matrix_rank(scaled[: i + 1]) <= i)
        raise GlmrError(
            f"The restriction {equations[first]} repeats or contradicts those before it. Leave it out."
        )


def _as_equation(multipliers: Floats, value: float, names: Sequence[str]) -> str:
    """Return one restriction as text, with car's spacing."""
    left = ""
    for j in np.flatnonzero(multipliers).tolist():
        left += " - " if multipliers[j] < 0 else "  + "
        if abs(multipliers[j]) != 1:
            left += f"{format_number(abs(multipliers[j]), 15)} "
        left += names[j]
    left = left.removeprefix("  + ").lstrip()
    sign = "- " if value < 0 else ""
    return f"{left} = {sign}{format_number(abs(value), 15)}"
