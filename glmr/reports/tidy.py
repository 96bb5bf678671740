"""tidy() and glance(): results as data frames, with broom's columns and _ for each dot."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from glmr.arrays import Floats
from glmr.display import CoefficientTable, Frame, tidy_kept_headings, tidy_names, tidy_terms
from glmr.errors import GlmrError, check_flag, check_number
from glmr.fit import Fit, check_fit
from glmr.fit.arguments import Covariance
from glmr.fit.requests import TidyOptions
from glmr.inference.confint import intervals_beside_tests, wald_intervals
from glmr.inference.covariance.vcov import standard_errors
from glmr.inference.covariance.vcov_argument import given_covariance
from glmr.inference.effects.emmeans_tables import Means, MeansList, check_unused, tidy_means
from glmr.inference.wald_statistics import critical_value, wald_table

_WALD_COLUMNS = ["estimate", "std_error", "statistic", "p_value"]


def tidy(
    m: Fit | Frame,
    conf_int: bool = False,
    conf_level: float = 0.95,
    exponentiate: bool = False,
    *,
    effects: str | Sequence[str] | None = None,
    vcov: Covariance | None = None,
) -> Frame:
    """A frame with a row for each coefficient. R counterpart: broom's `tidy`.

    A table from another tool, such as `anova`, `coeftest` or `emmeans`, keeps its rows. `conf_int` adds limits at
    `conf_level`: the profiles of `confint`, or else Wald's, from the distribution of the p-values. `vcov` is another
    covariance, as for `coeftest`, and gives Wald limits. `exponentiate` turns the estimates and limits, but not the
    standard errors, into ratios.
    A mixed model has Wald limits, and the rows that `effects` lists: "fixed" and "ran_pars" (standard
    deviations and correlations) by default, or "ran_vals" (each group's effects).

    >>> tidy(glm("cbind(dead, alive) ~ conc", binomial, data("bliss")))
             term  estimate std_error statistic      p_value
    1 (Intercept) -2.323790 0.4178878 -5.560798 2.685438e-08
    2        conc  1.161895 0.1814158  6.404598 1.507665e-10
    """
    conf_int = check_flag("conf_int", conf_int)
    exponentiate = check_flag("exponentiate", exponentiate)
    if check_number("conf_level", conf_level, 0, 1) != 0.95 and not conf_int:
        raise GlmrError("conf_level applies only to intervals. Add conf_int=True.")
    if isinstance(m, Means | MeansList):
        check_unused("a fit", effects=effects is not None, vcov=vcov is not None)
        return tidy_means(m, conf_int, conf_level, exponentiate)
    level = conf_level if conf_int else None
    if not isinstance(m, Frame):
        fit = check_fit(m, "tidy")
        covariance = None if vcov is None else given_covariance(fit, vcov)
        return fit.tidy_table(TidyOptions(level, exponentiate, effects, covariance))
    if effects is not None or vcov is not None:
        raise GlmrError("effects and vcov apply to a fit, not to a table made from one. Give tidy the fit.")
    if isinstance(m, CoefficientTable):
        return _tidy_coefficient_tests(m, level, exponentiate)
    if conf_int or exponentiate:
        raise GlmrError("conf_int and exponentiate apply to a fit or its coeftest, not to tests of terms.")
    return _tidy_table(m)


def _tidy_table(table: Frame) -> Frame:
    """Return the table with its row labels as the column `term`, and its columns under the names that it carries."""
    if table.index.nlevels > 1:
        raise GlmrError("tidy takes a table with one label for each row. Give it the fits, one at a time.")
    names = tidy_names(table)
    columns: dict[object, object] = {"term": tidy_terms(table)}
    for heading, values in table.items():
        name = names.get(str(heading), heading)
        if values.dtype.kind in "fiu":
            columns[name] = values.to_numpy(dtype=float)
        elif heading in names or not names:  # in a table of tests, other text only repeats the terms
            columns[name] = values.array
    for heading in tidy_kept_headings(table):
        columns[heading] = table[heading].to_numpy()
    return Frame(columns, index=range(1, len(table) + 1))


def _tidy_coefficient_tests(table: CoefficientTable, level: float | None, exponentiate: bool) -> Frame:
    """Return a table from `coeftest` in the columns that a fit gets."""
    values = table.select_dtypes("number").to_numpy()
    names = _WALD_COLUMNS
    if level is not None:
        values = np.column_stack([values, _limits_of_tests(table, level)])
        names = [*names, "conf_low", "conf_high"]
    return _tidy_frame(tidy_terms(table), names, values, exponentiate)


def _limits_of_tests(table: CoefficientTable, level: float) -> Floats:
    """The Wald limits (rows × 2) that go with the tests of a table from `coeftest`."""
    if "df" not in table.attrs:
        raise GlmrError("conf_int applies to a fit or its coeftest, not to this table. Give tidy the fit.")
    half_widths = critical_value(level, table.attrs["df"]) * table["Std. Error"].to_numpy()
    return np.asarray(table[["Estimate"]].to_numpy() + np.outer(half_widths, [-1, 1]))


def tidy_estimates(fit: Fit, options: TidyOptions) -> Frame:
    """The usual table of `tidy`, with a row for each estimate."""
    if options.effects is not None:
        raise fit.refusal("effects", "random effects")
    limits = None
    if options.level is not None and options.covariance is None:
        indices = list(range(len(fit.estimates.names)))
        limits = intervals_beside_tests(fit, indices, options.level, None, fit.estimates.df)
    return estimate_rows(fit, limits, options)


def estimate_rows(fit: Fit, limits: Frame | None, options: TidyOptions) -> Frame:
    """A row for each coefficient. `limits` are the kind's own intervals; another covariance brings Wald's."""
    estimates = fit.estimates
    se = estimates.spread(standard_errors(fit, options.covariance))
    values, _ = wald_table(estimates.shown, se, estimates.df)
    names = _WALD_COLUMNS
    if options.level is not None and options.covariance is not None:
        limits = wald_intervals(fit, list(range(len(values))), options.level, options.covariance)
    if limits is not None:
        values = np.column_stack([values, limits])
        names = [*names, "conf_low", "conf_high"]
    return _tidy_frame(list(estimates.names), names, values, options.exponentiate)


def _tidy_frame(terms: list[str], names: list[str], values: Floats, exponentiate: bool) -> Frame:
    """A frame of the terms and the named columns of `values`. Only estimates and limits are exponentiated."""
    table: dict[str, object] = {"term": terms}
    for name, column in zip(names, np.array(values).T, strict=False):
        if exponentiate and name in ("estimate", "conf_low", "conf_high"):
            table[name] = np.exp(column)
        else:
            table[name] = column
    return Frame(table, index=range(1, len(terms) + 1))


def glance(m: Fit) -> Frame:
    """The statistics of the whole fit, in one row. R counterpart: broom's `glance`.

    >>> glance(glm("cbind(dead, alive) ~ conc", binomial, data("bliss")))
      null_deviance df_null    logLik      AIC      BIC  deviance df_residual nobs
    1      64.76327       4 -8.426989 20.85398 20.07285 0.3787483           3    5
    """
    return Frame(check_fit(m, "glance").statistics(), index=[1])
