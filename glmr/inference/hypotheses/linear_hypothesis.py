"""linearHypothesis(): a Wald test of linear restrictions, written as equations or as a matrix."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from glmr.arrays import Floats
from glmr.display import AnovaTable, format_number
from glmr.errors import GlmrError, check_flag, check_number, choose, describe, did_you_mean, listing
from glmr.fit import Fit, check_fit
from glmr.fit.arguments import Covariance
from glmr.inference.covariance.vcov_argument import white_adjusted
from glmr.inference.hypotheses.equations import equation
from glmr.inference.hypotheses.lrtest_waldtest import checked_wald, wald_columns, wald_test_of
from glmr.inference.hypotheses.tables import formula_lines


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
    estimates, vcov = fit.estimates, white_adjusted(vcov, white_adjust)
    if not check_flag("singular_ok", singular_ok) and len(estimates.aliased):
        raise GlmrError(
            f"{listing(estimates.names[j] for j in estimates.aliased)} could not be estimated, which changes what "
            "the other coefficients mean. Drop what is aliased, or pass singular_ok=True to leave it out."
        )
    test = choose(
        "test",
        ("F" if fit.presentation.sums_of_squares else "Chisq") if test is None else test,
        ("F", "Chisq"),
    )
    if error_df is not None and test != "F":
        raise GlmrError('error_df applies only to test="F".')
    df_error = fit.df_residual if error_df is None else check_number("error_df", error_df, above=0)
    lines, null = _restrictions(fit, hypothesis_matrix, rhs)
    stated = [
        _in_words(line, value, estimates.non_aliased_names) for line, value in zip(lines, null, strict=True)
    ]
    _check_independent(lines, stated)
    statistic = np.array([np.nan, checked_wald(fit, lines, vcov, null)])
    df, table = np.array([np.nan, len(lines)]), dict[str, Floats]()
    if error_df is not None or (wald_test_of(fit, test) and "F" in fit.presentation.wald_tests):
        table["Res.Df"] = np.array([df_error + len(lines), df_error], dtype=float)
    if fit.presentation.sums_of_squares and vcov is None:
        rise = statistic * estimates.dispersion
        table |= {"RSS": fit.deviance + np.array([rise[1], 0]), "Df": df, "Sum of Sq": rise}
    heading = ["Linear hypothesis test", "", "Hypothesis:", *stated, "", "Model 1: restricted model"]
    heading += [f"Model 2: {formula_lines(fit)}", ""]
    heading += [] if vcov is None else ["Note: Coefficient covariance matrix supplied.", ""]
    table |= {"Df": df} | wald_columns(test, statistic, df, df_error)
    return AnovaTable(table, index=[1, 2], heading=heading)


def _restrictions(fit: Fit, given: object, rhs: ArrayLike | None) -> tuple[Floats, Floats]:
    """Lines that combine the kept entries, and what they should equal."""
    items = np.array(given, dtype=object).ravel()
    if len(items) and all(isinstance(item, str) for item in items):
        if rhs is not None and any("=" in text for text in items):
            raise GlmrError("Give the right side in the equations or as rhs, not both.")
        both = np.array([equation(fit, text) for text in items])
        lines, null = both[:, 1:][:, fit.estimates.non_aliased], -both[:, 0]
    else:
        lines = _matrix(fit, given)
        null = np.zeros(len(lines))
    if rhs is None:
        return lines, null
    values = _numbers("rhs", rhs, "a number for each restriction").ravel()
    if len(values) not in (1, len(lines)):
        raise GlmrError(f"rhs needs a number for each of the {len(lines)} restrictions; got {len(values)}.")
    return lines, null + values


def _matrix(fit: Fit, given: object) -> Floats:
    estimates, names = fit.estimates, fit.estimates.non_aliased_names
    labelled = given.to_frame().T if isinstance(given, pd.Series) else given
    if isinstance(labelled, pd.DataFrame) and labelled.columns.dtype.kind not in "iu":
        if unknown := [str(name) for name in labelled.columns if name not in names]:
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
    lines = np.zeros((len(values), len(names)))
    lines[:, in_terms | (values.shape[1] == len(names))] = values
    return lines


def _numbers(argument: str, given: object, wanted: str) -> Floats:
    try:
        values = np.array(given, dtype=float)
    except (TypeError, ValueError):
        values = np.array([])
    if not values.size or not np.isfinite(values).all():
        raise GlmrError(f"{argument} must be {wanted}, with nothing missing; got {describe(given)}.")
    return values


def _check_independent(lines: Floats, stated: Sequence[str]) -> None:
    if (empty := ~lines.any(axis=1)).any():
        raise GlmrError(
            f"Restriction {empty.argmax() + 1} involves no coefficient, or they cancel. Leave it out."
        )
    scaled = lines / np.where(lines.any(axis=0), np.abs(lines).max(axis=0), 1)
    scaled /= np.abs(scaled).max(axis=1, keepdims=True)
    if np.linalg.matrix_rank(scaled) < len(lines):
        first = next(i for i in range(len(lines)) if np.linalg.matrix_rank(scaled[: i + 1]) <= i)
        raise GlmrError(
            f"The restriction {stated[first]} repeats or contradicts those before it. Leave it out."
        )


def _in_words(line: Floats, value: float, names: Sequence[str]) -> str:
    """With car's spacing."""
    parts = (
        (" - " if line[j] < 0 else "  + ")
        + ("" if abs(line[j]) == 1 else f"{format_number(abs(line[j]), 15)} ")
        + names[j]
        for j in np.flatnonzero(line).tolist()
    )
    left = "".join(parts).removeprefix("  + ").lstrip()
    return f"{left} = {'- ' if value < 0 else ''}{format_number(abs(value), 15)}"
