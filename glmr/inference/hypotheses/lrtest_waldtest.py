"""lrtest() and waldtest(): each model against the one before it."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from glmr.display import AnovaTable, TableColumn
from glmr.errors import GlmrError, describe, listing, place_among, warn
from glmr.fit import Fit, check_fit
from glmr.fit.arguments import Covariance, Env
from glmr.fit.interface import require
from glmr.fit.records import Term
from glmr.formulas.syntax.from_formulaic import is_formulaic_formula
from glmr.inference.hypotheses.anova import likelihood_ratio_table
from glmr.inference.hypotheses.comparison import compare_by_wald, compare_likelihoods
from glmr.inference.hypotheses.tables import table_of_models
from glmr.inference.hypotheses.wald import chosen_wald_test, wald_columns
from glmr.inference.selection.scope import named_terms
from glmr.inference.submodels import keeping_rows, null_model, without_terms
from glmr.inference.update import update

Other = Fit | str | int | Sequence[str | int]  # a fit, a formula for `update`, or terms to drop


def lrtest(m: Fit, *others: Other, env: Env | None = None) -> AnovaTable:
    """Likelihood-ratio tests between nested models. R counterpart: lmtest's `lrtest`.

    Each of `others` is a fit, or a change to the model before it: a formula as for `update`, whose
    variables `env` may give; or terms to drop, by name or by position counted from 1. Without any, `m` is
    compared with the model of its intercept, offsets and random terms alone. Refits use the same rows.
    Models that are not nested bring a warning.

    >>> lrtest(glm("cbind(dead, alive) ~ conc + I(conc^2)", binomial, data("bliss")), "I(conc^2)")
    Likelihood ratio test
    <BLANKLINE>
    Model 1: cbind(dead, alive) ~ conc + I(conc^2)
    Model 2: cbind(dead, alive) ~ conc
      #Df  LogLik Df  Chisq Pr(>Chisq)
    1   3 -8.3354
    2   2 -8.4270 -1 0.1833     0.6686
    """
    require(check_fit(m, "lrtest"), "maximum", "lrtest")
    fits = _models(m, others, env, "lrtest")
    comparison = compare_likelihoods(fits, "lrtest")
    if not all(np.isfinite(fit.likelihood("lrtest").value) for fit in fits):
        warn(
            "lrtest needs a finite likelihood, which a quasi family, fractional counts and an exact fit do not give. "
            'Use anova(..., test="F") or waldtest.'
        )
    return likelihood_ratio_table(comparison, "Chisq")


def waldtest(
    m: Fit, *others: Other, vcov: Covariance | None = None, test: str | None = None, env: Env | None = None
) -> AnovaTable:
    """Wald tests of the restrictions that turn larger models into smaller. R counterpart: lmtest's `waldtest`.

    `others` and `env` are as in `lrtest`. `vcov` is a function such as `vcovHC`, or for two models the larger
    one's matrix. `test` is "F", the default for linear models and GLMs, or "Chisq".
    The linear predictors must be nested. Any difference of family or random terms is not tested, and brings
    a warning.

    >>> m = glm("cbind(dead, alive) ~ conc", binomial, data("bliss"))
    >>> waldtest(m, test="Chisq")["Chisq"].round(3).tolist()
    [nan, 41.019]
    """
    fits = _models(check_fit(m, "waldtest"), others, env, "waldtest")
    if len(fits) > 2 and vcov is not None and not callable(vcov):
        raise GlmrError("With more than two models, vcov must be a function of a fit, such as vcovHC.")
    comparison = compare_by_wald(fits, "waldtest", vcov)
    if (comparison.df == 0).any():
        row = np.argmax(comparison.df == 0)
        raise GlmrError(
            f"waldtest restricts the coefficients of the larger model, but models {row} and {row + 1} have the "
            "same ones, however they are coded. So there is nothing to test."
        )

    # Each test is made in the larger of two fits, so the conventions are those of the larger fits.
    largest = max(fits, key=_model_df)
    test = chosen_wald_test(largest, test)
    df_error = [np.nan]
    for pair in pairwise(fits):
        larger = max(pair, key=_model_df)
        chosen_wald_test(larger, test)
        df_error.append(larger.df_residual)
    columns = []
    if "F" in largest.presentation.wald_tests:
        columns.append(TableColumn("Res.Df", [float(fit.df_residual) for fit in fits], "df_residual"))
    columns.append(TableColumn("Df", comparison.df, "df"))
    columns += wald_columns(test, comparison.statistic, np.abs(comparison.df), np.array(df_error))
    return table_of_models("Wald test", fits, columns)


def _model_df(fit: Fit) -> float:
    return fit.estimates.model_df


def _models(first: Fit, others: Sequence[object], env: Env | None, tool_name: str) -> list[Fit]:
    """Return `first`, and a fit for each of `others`. Without any, the second is the null model."""
    if not others:
        if not first.model_terms:
            raise GlmrError(
                f"This model has no term to drop. Give {tool_name} a second model to compare it with."
            )
        return [first, null_model(first)]
    fits = [first]
    for other in others:
        previous = fits[-1]
        if isinstance(other, Fit):
            fits.append(other)
        elif is_formulaic_formula(other) or (isinstance(other, str) and "~" in other):
            fits.append(update(keeping_rows(previous), other, env=env))
        else:
            items = other if isinstance(other, list | tuple | range) and other else [other]
            dropped = []
            for item in items:
                dropped += _terms(previous, item, tool_name)
            fits.append(without_terms(previous, dropped))
    return fits


def _terms(fit: Fit, item: object, tool_name: str) -> list[Term]:
    """Return the terms that a name or a position stands for."""
    terms = fit.model_terms
    if isinstance(item, str):
        return named_terms(fit, item)
    place = place_among(item, terms)
    if place is not None:
        return [terms[place]]
    labels = listing((term.label for term in terms), 12) or "none"
    raise GlmrError(
        f"{tool_name} takes fits, formulas such as '. ~ . - x', or terms to drop, by name or by position from 1 to "
        f"{len(terms)}; got {describe(item)}. The terms are {labels}."
    )
