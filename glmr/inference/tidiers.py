"""tidy() and glance(): results as data frames, with broom's columns and _ for each dot."""

from __future__ import annotations

from collections.abc import Sequence
from functools import singledispatch
from typing import NamedTuple

import numpy as np

from glmr.arrays import Floats
from glmr.display import AnovaTable, CoefficientTable, Frame
from glmr.errors import GlmrError, check_flag, check_number
from glmr.fit import Fit, check_fit
from glmr.inference.covariance import standard_errors, wald_table
from glmr.inference.effects.tables import Means, MeansList, check_unused, tidy_means
from glmr.inference.intervals import confint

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
) -> Frame:
    """A frame with a row for each coefficient. R counterpart: broom's `tidy`.

    An `anova`, `coeftest` or `emmeans` table gets a row for each of its lines. `conf_int` adds the limits of
    `confint` at `conf_level`. `exponentiate` turns the estimates and limits, but not the errors, into ratios.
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
        check_unused("a fit", effects=effects is not None)
        return tidy_means(m, conf_int, conf_level, exponentiate)
    if not isinstance(m, AnovaTable | CoefficientTable):
        return tidy_table(
            check_fit(m, "tidy"), TidyOptions(conf_level if conf_int else None, exponentiate, effects)
        )
    if conf_int or effects is not None or (exponentiate and isinstance(m, AnovaTable)):
        raise GlmrError(
            "conf_int, exponentiate and effects apply to a fit. For intervals, see confint_default(m, vcov=)."
        )
    numbers = m.select_dtypes("number")
    names = (
        _WALD_COLUMNS
        if isinstance(m, CoefficientTable)
        else [_TABLE_COLUMNS.get(c, c) for c in numbers.columns]
    )
    return _tidied(_terms_of_table(m), names, numbers.to_numpy(), exponentiate)


class TidyOptions(NamedTuple):
    level: float | None  # of the intervals, if they are wanted
    exponentiate: bool
    effects: str | Sequence[str] | None


@singledispatch
def tidy_table(fit: Fit, options: TidyOptions) -> Frame:
    """A kind with other rows or columns registers its own."""
    if options.effects is not None:
        raise fit.refusal("effects", "random effects")
    return estimate_rows(fit, None if options.level is None else confint(fit, None, options.level), options)


def estimate_rows(fit: Fit, limits: Frame | None, options: TidyOptions) -> Frame:
    estimates, names = fit.estimates, _WALD_COLUMNS
    values = wald_table(estimates.shown, estimates.spread(standard_errors(fit)), estimates.df)[0]
    if limits is not None:
        values, names = np.column_stack([values, limits]), [*names, "conf_low", "conf_high"]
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
