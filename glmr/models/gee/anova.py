"""geepack's tables of Wald tests: term by term, and between models."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from math import nan
from typing import TYPE_CHECKING, cast

import numpy as np

from glmr.arrays import Floats
from glmr.display import AnovaTable, TableColumn, progress_bar, table_of_tests
from glmr.distributions import chi_square_tail
from glmr.errors import GlmrError, warn
from glmr.fit import Fit
from glmr.fit.comparison import AnovaLayout, Comparison
from glmr.fit.requests import Test
from glmr.inference.hypotheses.comparable import check_same_data, row_pairings
from glmr.inference.hypotheses.nesting import same_groups
from glmr.inference.hypotheses.tables import SEQUENTIALLY, named_test, refuse_dispersion
from glmr.inference.hypotheses.wald import wald_form
from glmr.models.gee.equations import solve_gee

if TYPE_CHECKING:
    from glmr.models.gee.fit import GeeFit

_TITLE = "Analysis of 'Wald statistic' Table"


def sequential_wald_tests(fit: GeeFit, test: Test, dispersion: float | None) -> AnovaTable:
    """Return the table in which each term is tested in a fit of its own, of the terms up to it."""
    refuse_dispersion(dispersion)
    chosen = named_test(test, GEE_ANOVA.tests)
    labels = [term.label for term in fit.model_terms]
    df = np.zeros(len(labels))
    statistics = np.zeros(len(labels))
    with progress_bar(len(labels), "Adding terms", "model") as bar:
        for i, label in enumerate(labels):
            try:
                df[i], statistics[i] = _test_of_last_term(fit, i + 1)
            except GlmrError as error:
                raise GlmrError(
                    f"anova cannot fit the model of the terms up to {label}; Anova(m) needs no other fit. {error}"
                ) from None
            bar.update()
    if np.isnan(statistics[df > 0]).any():
        warn(
            "The sandwich covariance is singular, as it is with too few clusters, so some tests cannot be made."
        )
    model = f"Model: {fit.family.family}, link: {fit.family.link}"
    heading = [_TITLE, model, f"Response: {fit.model_formula.response_text}", SEQUENTIALLY, ""]
    return _wald_table(df, statistics, chosen, labels, heading)


def _test_of_last_term(fit: GeeFit, number: int) -> tuple[int, float]:
    """Return the degrees of freedom and the statistic of term `number`, in the model that ends with it."""
    non_aliased = fit.estimates.non_aliased
    terms = fit.estimates.terms
    columns = non_aliased[terms[non_aliased] <= number]
    tested = np.flatnonzero(terms[columns] == number)
    if not len(tested):
        return 0, nan
    solved = fit.solved
    if len(columns) < len(non_aliased):
        solved = solve_gee(fit.problem.with_columns(columns))
    return len(tested), wald_form(
        solved.coefficients[tested], solved.robust_cov_factor[tested], solved.naive_cov_factor[tested]
    )


def _wald_table(
    df: Floats, statistics: Floats, test: str | None, index: Iterable[object], heading: Sequence[str]
) -> AnovaTable:
    columns = [TableColumn("Df", df, "df"), TableColumn("X2", statistics, "statistic")]
    if test != "none":
        columns.append(TableColumn("P(>|Chi|)", chi_square_tail(statistics, df), "p_value"))
    return table_of_tests(columns, list(index), heading)


def _check_kinds(models: Sequence[Fit]) -> None:
    """Refuse fits of other kinds, and GEEs whose clusters differ."""
    if any(fit.presentation.anova is not GEE_ANOVA for fit in models):
        raise GlmrError("anova compares a geeglm fit only with other geeglm fits, as it has no likelihood.")
    check_same_data(models, "anova")
    first, *others = cast("Sequence[GeeFit]", models)
    ours = first.problem.correlation.clusters.first_cases
    for other in others:
        theirs = other.problem.correlation.clusters.first_cases
        if not any(same_groups(ours, theirs[pairing]) for pairing in row_pairings(first, other)):
            raise GlmrError(
                "anova needs fits with the same clusters. Give each the same id, and its rows the same labels."
            )


def _table_of_models(comparison: Comparison, test: str | None, dispersion: float | None) -> AnovaTable:
    """As in geepack the largest model comes first, and each row tests one model against the next."""
    fits = comparison.fits
    if (comparison.df == 0).any():
        raise GlmrError(
            "These fits have the same model for the mean, so anova has nothing to test. "
            "Compare working correlations by QIC."
        )
    models = [
        f"Model {number} {fit.model_formula.full.node.text} " for number, fit in enumerate(fits, start=1)
    ]
    rows = range(1, len(fits))
    return _wald_table(-comparison.df[1:], comparison.statistic[1:], test, rows, [_TITLE, "", *models])


GEE_ANOVA = AnovaLayout(
    _table_of_models,
    precedence=8,
    statistic="Wald",
    tests=("Wald", "Chisq", "none"),
    order="largest first",
    check_kinds=_check_kinds,
)
