"""R's analysis of deviance for GLMs: term by term, and between models."""

from __future__ import annotations

from functools import partial
from itertools import pairwise
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from glmr.arrays import Floats
from glmr.display import AnovaTable, TableColumn, progress_bar, table_of_tests
from glmr.distributions import chi_square_tail, f_tail
from glmr.errors import listing, warn
from glmr.fit import Fit
from glmr.fit.cautions import negative_deviance_note
from glmr.fit.comparison import AnovaLayout, Comparison
from glmr.fit.records import Refit
from glmr.fit.requests import Test
from glmr.inference.covariance.vcov import dispersion_of
from glmr.inference.hypotheses.anova import sequential_changes
from glmr.inference.hypotheses.tables import (
    SEQUENTIALLY,
    as_refit,
    check_maximum,
    checked_refit,
    decreases,
    named_test,
    table_of_models,
    warn_if_perfect,
    without_residuals,
)
from glmr.inference.wald_statistics import reference_df
from glmr.models.glm.refits import score_against, scored_refit

if TYPE_CHECKING:
    from glmr.models.glm.fit import GlmFit

_TESTS = ("Chisq", "LRT", "F", "Rao", "Cp", "none")


class DevianceHeadings(NamedTuple):
    """What a table of several models calls itself and its columns. A pair is a heading and a name in `tidy`."""

    title: str
    df_residual: str
    deviance: tuple[str, str]
    deviance_change: tuple[str, str]


def chosen_test(fit: Fit, test: Test, dispersion: float | None) -> str:
    """Return the test that the argument names. The default is "Chisq" for a known dispersion, and otherwise "F"."""
    is_known = not fit.presentation.sums_of_squares and reference_df(fit, dispersion) == np.inf
    chosen = named_test(test, _TESTS)
    if chosen is None:
        return "Chisq" if is_known else "F"
    if chosen == "F" and is_known:
        family = fit.glm_state("anova").family.family
        cause = "is given" if dispersion is not None else f"of the {family} family is known"
        warn(
            f'The F test is for an estimated dispersion, but the dispersion {cause}. Use test="Chisq", or a quasi family.'
        )
    return chosen


def _test_columns(
    test: str,
    largest: Fit,
    dispersion: float | None,
    df_residual: Floats,
    deviances: Floats,
    statistic: Floats,
) -> list[TableColumn]:
    """Return the columns of a test. The arrays have an entry for each model.

    `statistic` is the fall in deviance or Rao's score, not yet scaled. As in R it is negative, like its degrees
    of freedom, where the larger model comes first.
    """
    scale = dispersion_of(largest, dispersion)
    if test == "none":
        return []
    if dispersion is None:
        warn_if_perfect(largest)
    if test == "Cp":
        model_df = largest.observations.n_cases - df_residual
        return [TableColumn("Cp", deviances + 2 * scale * model_df)]
    df = decreases(df_residual)
    is_linear = largest.presentation.sums_of_squares
    if test == "F":
        ratio = statistic / np.where(df == 0, np.nan, df) / scale
        ratio[ratio < 0] = np.nan
        df_error = largest.df_residual if is_linear else reference_df(largest, dispersion)
        return [
            TableColumn("F", ratio, "statistic"),
            TableColumn("Pr(>F)", f_tail(ratio, np.abs(df), df_error), "p_value"),
        ]
    columns = []
    if test == "Rao" and not is_linear:
        columns.append(TableColumn("Rao", statistic, "statistic"))
    p_values = chi_square_tail(statistic / scale * np.sign(df), np.abs(df))
    return [*columns, TableColumn("Pr(>Chi)", p_values, "p_value")]


# One model


def sequential_deviances(fit: GlmFit, wanted: Test, dispersion: float | None) -> AnovaTable:
    """Return the table of the terms added in turn, from the null model on."""
    check_maximum(fit, "anova")
    test = chosen_test(fit, wanted, dispersion)
    labels = fit.spec.terms.labels
    held = fit.state.variance_parameter
    if held and test != "none":
        warn(
            f"The tests are made without re-estimating {held.name}. To re-estimate it, compare two fits: anova(m0, m1)."
        )
    refits, scores = _sequential_refits(fit, with_scores=test == "Rao")
    model_df = np.array([refit.model_df for refit in refits], dtype=float)
    deviances = np.array([refit.deviance for refit in refits], dtype=float)
    df_residual = fit.observations.n_cases - model_df
    df = decreases(df_residual)
    deviance_change = sequential_changes(fit, model_df, deviances, labels)
    statistic = np.where(df == 0, 0.0, scores) if test == "Rao" else deviance_change
    columns = [
        TableColumn("Df", df, "df"),
        TableColumn("Deviance", deviance_change, "deviance"),
        TableColumn("Resid. Df", df_residual, "df_residual"),
        TableColumn("Resid. Dev", deviances, "residual_deviance"),
        *_test_columns(test, fit, dispersion, df_residual, deviances, statistic),
    ]
    model = f"Model: {fit.family.family}, link: {fit.family.link}"
    response = f"Response: {fit.model_formula.response_text}"
    heading = ["Analysis of Deviance Table", "", model, "", response, "", SEQUENTIALLY, ""]
    heading += [*negative_deviance_note(deviances), ""]
    table = table_of_tests(columns, ["NULL", *labels], heading)
    return without_residuals(table, reference_df(fit, dispersion))


def _sequential_refits(fit: GlmFit, with_scores: bool) -> tuple[list[Refit], list[float]]:
    """Return the models of the first 0, 1, 2, ... terms, and if asked, Rao's score for adding each term."""
    labels = fit.spec.terms.labels
    refits = []
    scores = [np.nan]
    with progress_bar(len(labels), "Adding terms", "model") as bar:
        for n_terms in range(len(labels)):
            free = fit.spec.assign <= n_terms
            if with_scores:
                with_next_term = fit.spec.assign <= n_terms + 1
                refit, score = scored_refit(fit, np.flatnonzero(free), np.flatnonzero(with_next_term))
                scores.append(score)
            elif n_terms == 0 and fit.null_has_intercept == fit.spec.terms.intercept:
                refit = Refit(int(free.sum()), fit.null_deviance)
            else:
                refit = fit.refit(free)
            refits.append(checked_refit(fit, refit, listing(labels[n_terms:])))
            bar.update()
    return [*refits, as_refit(fit)], scores


# Several models


def deviance_layout(headings: DevianceHeadings, precedence: int) -> AnovaLayout:
    """Return the layout of an analysis of deviance with these headings."""
    return AnovaLayout(partial(_table_of_models, headings), precedence, statistic="deviance", tests=_TESTS)


def _table_of_models(
    headings: DevianceHeadings, comparison: Comparison, wanted: str | None, dispersion: float | None
) -> AnovaTable:
    fits = comparison.fits
    largest = min(fits, key=lambda fit: fit.df_residual)
    test = chosen_test(largest, wanted, dispersion)
    df_residual = np.array([fit.df_residual for fit in fits], dtype=float)
    deviances = np.array([fit.deviance for fit in fits])
    if test == "Rao":
        statistic = np.array([np.nan, *(_signed_score(*pair) for pair in pairwise(fits))])
    else:
        statistic = np.where(comparison.df < 0, -comparison.statistic, comparison.statistic)
    columns = [
        TableColumn(headings.df_residual, df_residual, "df_residual"),
        TableColumn(headings.deviance[0], deviances, headings.deviance[1]),
        TableColumn("Df", comparison.df, "df"),
        TableColumn(headings.deviance_change[0], decreases(deviances), headings.deviance_change[1]),
        *_test_columns(test, largest, dispersion, df_residual, deviances, statistic),
    ]
    table = table_of_models(headings.title, fits, columns, negative_deviance_note(deviances))
    return without_residuals(table, reference_df(largest, dispersion))


def _signed_score(first: Fit, second: Fit) -> float:
    """Return Rao's score for the smaller fit against the larger, negative if the larger comes first."""
    if first.estimates.model_df > second.estimates.model_df:
        return -score_against(second, first.glm_state("The Rao test").source)
    return score_against(first, second.glm_state("The Rao test").source)


GLM_ANOVA = deviance_layout(
    DevianceHeadings(
        "Analysis of Deviance Table",
        "Resid. Df",
        ("Resid. Dev", "residual_deviance"),
        ("Deviance", "deviance"),
    ),
    precedence=1,
)
