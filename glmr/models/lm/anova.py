"""R's analysis of variance for linear models: sums of squares in place of deviances."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from glmr.display import AnovaTable, TableColumn, table_of_tests
from glmr.distributions import f_tail
from glmr.errors import warn
from glmr.fit.requests import Test
from glmr.inference.hypotheses.tables import warn_if_perfect, without_residuals
from glmr.inference.wald_statistics import reference_df
from glmr.models.glm.anova import DevianceHeadings, chosen_test, deviance_layout

if TYPE_CHECKING:
    from glmr.models.lm.fit import LmFit

_TITLE = "Analysis of Variance Table"

LM_ANOVA = deviance_layout(
    DevianceHeadings(_TITLE, "Res.Df", ("RSS", "rss"), ("Sum of Sq", "sumsq")), precedence=0
)


def variance_table(fit: LmFit, test: Test, dispersion: float | None) -> AnovaTable:
    """Return the table of the terms added in turn.

    A term's sum of squares is that of its effects Q'y, so nothing is refitted.
    """
    if chosen_test(fit, test, dispersion) != "F" or dispersion is not None:
        warn(
            "The analysis of variance of one linear model always has F tests on the residual mean square. "
            "For another test or dispersion, compare two models or fit with glm."
        )
    warn_if_perfect(fit)
    effects = fit.state.solution.effects
    assert effects is not None
    term_of_effect = fit.spec.assign[fit.estimates.non_aliased]
    terms = np.unique(term_of_effect[term_of_effect > 0])  # a term that is wholly aliased gets no row
    df = np.append(np.bincount(term_of_effect)[terms], fit.df_residual).astype(float)
    sums_of_squares = np.append(np.bincount(term_of_effect, effects**2)[terms], fit.deviance)
    mean_squares = sums_of_squares / np.where(df > 0, df, np.nan)
    ratio = np.append(mean_squares[:-1] / mean_squares[-1], np.nan)
    columns = [
        TableColumn("Df", df, "df"),
        TableColumn("Sum Sq", sums_of_squares, "sumsq"),
        TableColumn("Mean Sq", mean_squares, "meansq"),
        TableColumn("F value", ratio, "statistic"),
        TableColumn("Pr(>F)", f_tail(ratio, df, df[-1]), "p_value"),
    ]
    labels = [fit.spec.terms.labels[term - 1] for term in terms]
    heading = [_TITLE, "", f"Response: {fit.model_formula.response_text}"]
    table = table_of_tests(columns, [*labels, "Residuals"], heading)
    return without_residuals(table, reference_df(fit, dispersion))
