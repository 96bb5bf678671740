"""anova(): the terms of one model in turn, or several models side by side."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from glmr.arrays import Floats
from glmr.display import AnovaTable, Frame, TableColumn, table_of_tests
from glmr.distributions import chi_square_tail
from glmr.errors import GlmrError, check_flag, check_number, listing
from glmr.fit import Fit, check_fit
from glmr.fit.comparison import AnovaLayout, Comparison
from glmr.fit.requests import Test
from glmr.inference.hypotheses.comparison import compare
from glmr.inference.hypotheses.likelihood_ratio import likelihood_ratio
from glmr.inference.hypotheses.tables import (
    SEQUENTIALLY,
    as_refit,
    check_maximum,
    named_test,
    refit_without,
    refuse_dispersion,
    table_of_models,
)


def anova(
    m: Fit,
    *others: Fit,
    test: str | bool | None = None,
    dispersion: float | None = None,
    scale: float = 0,
    refit: bool = True,
) -> Frame:
    """Add the terms of one model in turn, or compare it with `others`. R counterpart: `anova`.

    `test` is "Chisq" (or "LRT"), "F", "Rao", "Cp", or False for none. The default is "Chisq" where
    the dispersion is known and "F" where it is estimated. `dispersion` replaces that of the largest
    model; between linear models R calls it `scale`. `refit=False` compares `lmer` fits by REML, which
    needs the same fixed effects in all; by default they are refitted by maximum likelihood.

    The fits must be to the same rows and response, and of one family. If they are not nested there is a
    warning, or an error where the test is Wald's.

    >>> m = glm("cbind(dead, alive) ~ conc", binomial, data("bliss"))
    >>> anova(m, update(m, "~ . + I(conc^2)"))
    Analysis of Deviance Table
    <BLANKLINE>
    Model 1: cbind(dead, alive) ~ conc
    Model 2: cbind(dead, alive) ~ conc + I(conc^2)
      Resid. Df Resid. Dev Df Deviance Pr(>Chi)
    1         3    0.37875
    2         2    0.19549  1  0.18325   0.6686
    """
    if others and isinstance(others[-1], str):
        raise GlmrError(
            f"anova compares fitted models. Name the test, as in test={others[-1]!r}, or fit that model first."
        )
    fits = [check_fit(fit, "anova") for fit in (m, *others)]
    if scale != 0:
        if dispersion is not None:
            raise GlmrError("Give dispersion or scale, not both: they are the same thing.")
        dispersion = check_number("scale", scale, above=0)
    layouts = [fit.presentation.anova or _LIKELIHOOD_RATIOS for fit in fits]
    layout = max(layouts, key=lambda layout: layout.precedence)
    refit = check_flag("refit", refit)
    if not refit and not layout.takes_refit:
        raise GlmrError("refit=False applies only to a comparison of mixed models. Leave it out.")
    if not others:
        return m.sequential_table(test, dispersion)

    if layout.statistic != "deviance":
        refuse_dispersion(dispersion)
    chosen = named_test(test, layout.tests)
    comparison = compare(fits, layout, refit, is_tested=chosen not in ("none", "Cp"))
    return layout.table(comparison, chosen, dispersion)


def likelihood_ratio_table(comparison: Comparison, test: str | None) -> AnovaTable:
    """Return lmtest's table, which also serves `anova` for the kinds that have none of their own in R."""
    fits = comparison.fits
    likelihoods = [fit.likelihood("anova") for fit in fits]
    df = comparison.df
    # Between equally many parameters neither model is the larger, so the statistic has no sign.
    statistic = np.where(df == 0, np.abs(comparison.statistic), comparison.statistic)
    columns = [
        TableColumn("#Df", [float(likelihood.n_parameters) for likelihood in likelihoods]),
        TableColumn("LogLik", [likelihood.value for likelihood in likelihoods]),
        TableColumn("Df", df, "df"),
        TableColumn("Chisq", statistic, "statistic"),
    ]
    if test != "none":
        columns.append(TableColumn("Pr(>Chisq)", chi_square_tail(statistic, np.abs(df)), "p_value"))
    return table_of_models("Likelihood ratio test", fits, columns)


def _table_without_own_layout(
    comparison: Comparison, test: str | None, dispersion: float | None
) -> AnovaTable:
    """Between equally many parameters `anova` shows a statistic of 0, where `lrtest` shows the difference."""
    statistic = np.where(comparison.df == 0, 0.0, comparison.statistic)
    return likelihood_ratio_table(comparison._replace(statistic=statistic), test)


_LIKELIHOOD_RATIOS = AnovaLayout(_table_without_own_layout, precedence=3, one_distribution=False)


def sequential_likelihood_ratios(fit: Fit, test: Test, dispersion: float | None) -> Frame:
    """Return the table of one fit's terms added in turn, each with its likelihood-ratio test."""
    check_maximum(fit, "anova")
    refuse_dispersion(dispersion)
    chosen = named_test(test, _LIKELIHOOD_RATIOS.tests)
    terms = fit.model_terms
    labels = [term.label for term in terms]
    refits = []
    for first_absent in range(len(terms)):
        absent = np.concatenate([term.indices for term in terms[first_absent:]])
        refits.append(refit_without(fit, absent, listing(labels[first_absent:])))
    refits.append(as_refit(fit))

    model_df = np.array([refit.model_df for refit in refits], dtype=float)
    deviances = np.array([refit.deviance for refit in refits])
    df = np.diff(model_df, prepend=np.nan)
    deviance_change = sequential_changes(fit, model_df, deviances, labels)
    columns = [
        TableColumn("Df", df, "df"),
        TableColumn("Deviance", deviance_change, "deviance"),
        TableColumn("Resid. Df", fit.df_residual + fit.estimates.model_df - model_df, "df_residual"),
        TableColumn("Resid. Dev", deviances, "residual_deviance"),
    ]
    if chosen != "none":
        columns.append(TableColumn("Pr(>Chi)", chi_square_tail(deviance_change, df), "p_value"))
    response = f"Response: {fit.model_formula.response_text}"
    heading = ["Analysis of Deviance Table", "", response, "", SEQUENTIALLY, ""]
    return table_of_tests(columns, ["NULL", *labels], heading)


def sequential_changes(fit: Fit, model_df: Floats, deviances: Floats, labels: Sequence[str]) -> Floats:
    """Return the fall in deviance as each term is added, of shape (terms + 1,), with NaN for the null model."""
    before = deviances[:-1]
    after = np.where(np.diff(model_df) == 0, before, deviances[1:])  # an aliased term leaves the same model
    submodels = [f"the model before adding {label}" for label in labels]
    return np.append(np.nan, likelihood_ratio(fit, before, after, submodels))
