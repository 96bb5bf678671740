"""R's tables for a linear model: sums of squares in place of deviances."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from glmr.display import AnovaTable
from glmr.distributions import f_tail
from glmr.errors import warn
from glmr.fit.requests import Test
from glmr.inference.hypotheses.tables import warn_if_perfect, without_residuals
from glmr.inference.wald_statistics import reference_df
from glmr.models.glm.anova import chosen_test

if TYPE_CHECKING:
    from glmr.models.lm.fit import LmFit


def variance_table(fit: LmFit, test: Test, dispersion: float | None) -> AnovaTable:
    """Each term's sum of squares is that of its effects, so nothing is refitted."""
    if chosen_test(fit, test, dispersion) != "F" or dispersion is not None:
        warn(
            "The analysis of variance of one linear model always has F tests on the residual mean square. "
            "For another test or dispersion, compare two models or fit with glm."
        )
    warn_if_perfect(fit)
    effects, terms = fit.state.solution.effects, fit.spec.assign[fit.state.solution.non_aliased]
    assert effects is not None
    present = np.unique(terms[terms > 0])
    df = np.append(np.bincount(terms)[present], fit.df_residual).astype(float)
    squares = np.append(np.bincount(terms, effects**2)[present], fit.deviance)
    means = squares / np.where(df > 0, df, np.nan)
    ratio = np.append(means[:-1] / means[-1], np.nan)
    table = AnovaTable(
        {
            "Df": df,
            "Sum Sq": squares,
            "Mean Sq": means,
            "F value": ratio,
            "Pr(>F)": f_tail(ratio, df, df[-1]),
        },
        index=[*(fit.spec.terms.labels[term - 1] for term in present), "Residuals"],
        heading=["Analysis of Variance Table", "", f"Response: {fit.model_formula.response_text}"],
    )
    return without_residuals(table, reference_df(fit, dispersion))
