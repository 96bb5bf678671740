"""tidy() and glance(): results as data frames, with broom's columns and _ for each dot."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from glmr.arrays import Floats
from glmr.display import AnovaTable, CoefficientTable, Frame
from glmr.errors import GlmrError, check_flag, check_number
from glmr.fit import Fit, check_fit
from glmr.fit.arguments import Covariance
from glmr.fit.requests import TidyOptions
from glmr.inference.confint import intervals_beside_tests, wald_intervals
from glmr.inference.covariance.vcov import standard_errors
from glmr.inference.covariance.vcov_argument import given_covariance
from glmr.inference.effects.tables import Means, MeansList, check_unused, tidy_means
from glmr.inference.wald_statistics import critical_value, wald_table

_WALD_COLUMNS = ["estimate", "std_error", "statistic", "p_value"]
_STATISTICS = (
    "F",
    "F value",
    "F values",
    "Chisq",
    "X2",
    "LR Chisq",
    "LRT",
    "LR stat.",
    "scaled dev.",
    "Rao",
    "Rao score",
    "scaled Rao sc.",
)
_TABLE_COLUMNS = dict.fromkeys(_STATISTICS, "statistic") | {
    "Df": "df",
    "Pr(Chi)": "p_value",
    "Sum Sq": "sumsq",
    "Sum of Sq": "sumsq",
    "Mean Sq": "meansq",
    "RSS": "rss",
    "Res.Df": "df_residual",
    "Resid. Df": "df_residual",
    "Resid. df": "df_residual",
    "Resid. Dev": "residual_deviance",
    "Deviance": "deviance",
    "Pr(>F)": "p_value",
    "Pr(>Chi)": "p_value",
    "P(>|Chi|)": "p_value",
    "Pr(>Chisq)": "p_value",
    "Statistic": "statistic",
    "Dispersion": "dispersion",
}


def tidy(
    m: Fit | AnovaTable | CoefficientTable | Means,
    conf_int: bool = False,
    conf_level: float = 0.95,
    exponentiate: bool = False,
    *,
    effects: str | Sequence[str] | None = None,
    vcov: Covariance | None = None,
) -> Frame:
    """A frame with a row for each coefficient. R counterpart: broom's `tidy`.

    An `anova`, `coeftest` or `emmeans` table gets a row for each of its lines. `conf_int` adds limits at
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
    conf_int, exponentiate = check_flag("conf_int", conf_int), check_flag("exponentiate", exponentiate)
    if check_number("conf_level", conf_level, 0, 1) != 0.95 and not conf_int:
        raise GlmrError("conf_level applies only to intervals. Add conf_int=True.")
    if isinstance(m, Means | MeansList):
        check_unused("a fit", effects=effects is not None, vcov=vcov is not None)
        return tidy_means(m, conf_int, conf_level, exponentiate)
    level = conf_level if conf_int else None
    if not isinstance(m, AnovaTable | CoefficientTable):
        fit = check_fit(m, "tidy")
        covariance = None if vcov is None else given_covariance(fit, vcov)
        return fit.tidy_table(TidyOptions(level, exponentiate, effects, covariance))
    if effects is not None or vcov is not None:
        raise GlmrError("effects and vcov apply to a fit, not to a table made from one. Give tidy the fit.")
    if isinstance(m, AnovaTable) and (conf_int or exponentiate):
        raise GlmrError("conf_int and exponentiate apply to a fit or its coeftest, not to tests of terms.")
    numbers = m.select_dtypes("number")
    names = (
        _WALD_COLUMNS
        if isinstance(m, CoefficientTable)
        else [_TABLE_COLUMNS.get(c, c) for c in numbers.columns]
    )
    values = numbers.to_numpy()
    if level is not None:
        values = np.column_stack([values, _limits_of_tests(m, level)])
        names = [*names, "conf_low", "conf_high"]
    return _tidied(_terms_of_table(m), names, values, exponentiate)


def _limits_of_tests(table: AnovaTable | CoefficientTable, level: float) -> Floats:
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
    errors = estimates.spread(standard_errors(fit, options.covariance))
    values, _ = wald_table(estimates.shown, errors, estimates.df)
    names = _WALD_COLUMNS
    if options.level is not None and options.covariance is not None:
        limits = wald_intervals(fit, list(range(len(values))), options.level, options.covariance)
    if limits is not None:
        values = np.column_stack([values, limits])
        names = [*names, "conf_low", "conf_high"]
    return _tidied(list(estimates.names), names, values, options.exponentiate)


def _tidied(terms: list[str], names: list[str], values: Floats, exponentiate: bool) -> Frame:
    table = {"term": terms} | {
        name: np.exp(column) if exponentiate and name in ("estimate", "conf_low", "conf_high") else column
        for name, column in zip(names, np.array(values).T, strict=False)
    }
    return Frame(table, index=range(1, len(terms) + 1))


def _terms_of_table(table: AnovaTable | CoefficientTable) -> list[str]:
    """The row labels; between models, their formulas."""
    models = [line.partition(": ")[2] for line in table.heading if line.startswith("Model ")]
    if len(models) == len(table):
        return [" ".join(part.strip() for part in model.splitlines()) for model in models]
    return list(map(str, table.get("Model", table.index)))


def glance(m: Fit) -> Frame:
    """The statistics of the whole fit, in one row. R counterpart: broom's `glance`.

    >>> glance(glm("cbind(dead, alive) ~ conc", binomial, data("bliss")))
      null_deviance df_null    logLik      AIC      BIC  deviance df_residual nobs
    1      64.76327       4 -8.426989 20.85398 20.07285 0.3787483           3    5
    """
    return Frame(check_fit(m, "glance").statistics(), index=[1])
