"""lme4's anova: term by term, and between models."""

from __future__ import annotations

from math import log
from typing import TYPE_CHECKING

import numpy as np

from glmr.display import AnovaTable, TableColumn, table_of_tests
from glmr.distributions import chi_square_tail
from glmr.errors import GlmrError
from glmr.fit.comparison import AnovaLayout, Comparison
from glmr.fit.requests import Test
from glmr.inference.hypotheses.tables import names_of_fits, refuse_dispersion

if TYPE_CHECKING:
    from glmr.models.mixed.fit import MixedFit


def sequential_f_values(fit: MixedFit, test: Test, dispersion: float | None) -> AnovaTable:
    """Return Wald's sums of squares at the fitted variances, for the fixed terms in turn."""
    refuse_dispersion(dispersion)
    if test not in (None, False, "none"):
        raise GlmrError(
            "anova of one mixed model gives F values without p-values, as lme4 does, and takes no test. "
            'For tests use drop1(m, test="Chisq") or Anova(m).'
        )
    squared_effects = fit.random.sequential_effects() ** 2
    by_term = {}
    for term in fit.model_terms:
        in_term = np.isin(fit.estimates.non_aliased, term.indices)
        if in_term.any():
            by_term[term.label] = squared_effects[in_term]
    df = np.array([len(squares) for squares in by_term.values()], dtype=float)
    sums_of_squares = np.array([squares.sum() for squares in by_term.values()])
    mean_squares = sums_of_squares / df
    columns = [
        TableColumn("npar", df),
        TableColumn("Sum Sq", sums_of_squares, "sumsq"),
        TableColumn("Mean Sq", mean_squares, "meansq"),
        TableColumn("F value", mean_squares / fit.sigma**2, "statistic"),
    ]
    return table_of_tests(columns, list(by_term), ["Analysis of Variance Table"])


def _table_of_models(comparison: Comparison, test: str | None, dispersion: float | None) -> AnovaTable:
    fits = comparison.fits
    likelihoods = [fit.likelihood("anova") for fit in fits]
    log_n = log(fits[0].observations.n_cases)
    df = comparison.df
    # Between equally many parameters there is no test, and lme4 shows only a gain.
    statistic = np.where((df == 0) & (comparison.statistic < 0), 0.0, comparison.statistic)
    columns = [
        TableColumn("npar", [float(likelihood.n_parameters) for likelihood in likelihoods]),
        TableColumn("AIC", [likelihood.criterion(2) for likelihood in likelihoods]),
        TableColumn("BIC", [likelihood.criterion(log_n) for likelihood in likelihoods]),
        TableColumn("logLik", [likelihood.value for likelihood in likelihoods]),
        TableColumn("deviance", [-2 * likelihood.value for likelihood in likelihoods]),
        TableColumn("Chisq", statistic, "statistic"),
        TableColumn("Df", df, "df"),
    ]
    if test != "none":
        columns.append(TableColumn("Pr(>Chisq)", chi_square_tail(statistic, df), "p_value"))
    names_as_given = names_of_fits(comparison.given, "MODEL")
    names = [names_as_given[i] for i in comparison.order]
    return table_of_tests(columns, names, _heading(comparison, names))


def _heading(comparison: Comparison, names: list[str]) -> list[str]:
    fits = comparison.fits
    heading = []
    if any(fit is not comparison.given[i] for fit, i in zip(fits, comparison.order, strict=True)):
        heading.append("refitting model(s) with ML (instead of REML)")
    call = next(fit.call for fit in fits if fit.presentation.anova is MIXED_ANOVA)
    for argument in ("data", "subset"):
        if argument in call.arguments:
            heading.append(f"{argument.title()}: {call.shown(argument).text}")
    heading.append("Models:")
    for name, fit in zip(names, fits, strict=True):
        heading.append(f"{name}: {fit.model_formula.full.node.text}")
    return heading


MIXED_ANOVA = AnovaLayout(_table_of_models, precedence=6, order="smallest first", takes_refit=True)
