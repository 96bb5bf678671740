"""coeftest() and coefci(): Wald tests of the coefficients with any covariance, and the matching intervals."""

from __future__ import annotations

import numbers

import numpy as np

from glmr.arrays import Floats
from glmr.display import CoefficientTable, Matrix
from glmr.errors import check_number
from glmr.fit import Fit, check_fit
from glmr.fit.arguments import Chosen, Covariance
from glmr.inference.confint import chosen_columns, wald_intervals
from glmr.inference.covariance.vcov import standard_errors
from glmr.inference.covariance.vcov_argument import given_covariance
from glmr.inference.wald_statistics import wald_table


def coeftest(m: Fit, vcov: Covariance | None = None, df: float | None = None) -> CoefficientTable:
    """Wald tests of the coefficients, with any covariance. R counterpart: lmtest's `coeftest`.

    `vcov` is a matrix, a function such as `vcovHC`, a type such as "HC3", or clusters, as in "~ id". A linear
    model gets t tests and any glm z tests, unless `df` is given; 0 or infinity asks for z tests.

    >>> m = glm("cbind(dead, alive) ~ conc", binomial, data("bliss"))
    >>> coeftest(m, vcov=sandwich)["Std. Error"].round(4).tolist()
    [0.1526, 0.0569]
    """
    fit = check_fit(m, "coeftest")
    df = _chosen_df(fit, df)
    covariance, indices = _covariance_and_indices(fit, vcov)
    estimates = fit.estimates
    se = estimates.spread(standard_errors(fit, covariance))
    values, headings = wald_table(estimates.shown[indices], se[indices], df)
    letter = "z" if df == np.inf else "t"
    names = [estimates.names[j] for j in indices]
    table = CoefficientTable(values, names, headings, heading=["", f"{letter} test of coefficients:", ""])
    table.attrs["df"] = df  # for the intervals of `tidy`
    return table


def coefci(
    m: Fit,
    parm: Chosen | None = None,
    level: float = 0.95,
    vcov: Covariance | None = None,
    df: float | None = None,
) -> Matrix:
    """The Wald intervals that go with the tests of `coeftest`. R counterpart: lmtest's `coefci`.

    `parm` and `level` are as in `confint`, and `vcov` and `df` as in `coeftest`. An interval excludes 0 exactly
    when that test's p-value is under 1 - `level`.

    >>> coefci(lm("dead ~ conc", data("bliss")), "conc", vcov="HC1")
            2.5 %   97.5 %
    conc 5.452529 7.547471
    """
    fit = check_fit(m, "coefci")
    level = check_number("level", level, 0, 1)
    df = _chosen_df(fit, df)
    indices = chosen_columns(fit, parm, "parm")
    covariance, tested = _covariance_and_indices(fit, vcov)
    if parm is None:
        indices = np.intersect1d(indices, tested).astype(int).tolist()
    return wald_intervals(fit, indices, level, covariance, df)


def _chosen_df(fit: Fit, df: float | None) -> float:
    """lmtest's degrees of freedom: the kind's default, or those given, where 0 too stands for infinity."""
    if df is None:
        df = fit.df_residual if fit.presentation.coeftest_uses_t else np.inf
    if isinstance(df, numbers.Real) and df in (0, np.inf):
        return np.inf
    return check_number("df", df, above=0)


def _covariance_and_indices(fit: Fit, vcov: Covariance | None) -> tuple[Floats | None, list[int]]:
    """The covariance (None for the model's own), and the indices of the coefficients to show.

    As in lmtest, aliased coefficients are shown only if the covariance has rows for them.
    """
    all_indices = list(range(len(fit.estimates.names)))
    if vcov is None:
        return None, all_indices
    matrix = vcov(fit) if callable(vcov) else vcov
    covariance = given_covariance(fit, matrix)
    if np.size(matrix) > covariance.size:
        return covariance, all_indices
    return covariance, fit.estimates.non_aliased.tolist()
