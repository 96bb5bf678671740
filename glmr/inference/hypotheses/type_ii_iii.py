"""Anova(): the test of each term after the others (Fox and Weisberg's types II and III)."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from glmr.arrays import Floats, Ints
from glmr.display import AnovaTable, Block, TableColumn, progress_bar, table_of_tests
from glmr.distributions import chi_square_tail, f_tail
from glmr.errors import GlmrError, choose, listing, warn
from glmr.fit import Fit, check_fit
from glmr.fit.arguments import Covariance
from glmr.fit.records import Refit, Term
from glmr.inference.covariance.vcov_argument import given_covariance, white_adjusted
from glmr.inference.hypotheses.likelihood_ratio import likelihood_ratio
from glmr.inference.hypotheses.tables import (
    as_refit,
    check_maximum,
    refit_without,
    warn_if_perfect,
)
from glmr.inference.hypotheses.wald import wald_columns, wald_statistic

_NEGLIGIBLE_SHARE = 1e-6  # of one column in another: far above rounding, and far below a real dependence


class Hypothesis(NamedTuple):
    """That a term is zero, in the model without `absent`. Terms count from 1; 0 is the intercept."""

    term: int
    absent: frozenset[int]


def Anova(
    m: Fit,
    type: int | str = 2,
    test_statistic: str | None = None,
    *,
    error_estimate: str | None = None,
    vcov: Covariance | None = None,
    white_adjust: bool | str = False,
    test: str | None = None,
) -> AnovaTable:
    """Test each term after all the others but the interactions that contain it. R counterpart: car's `Anova`.

    `type=3` keeps those interactions in too, which makes sense only with contrasts such as
    "contr.sum". `test_statistic`, or `test` for short, is "LR" (a glm's default), "F" (a linear model's) or
    "Wald". A glm's F test takes its `error_estimate` from "pearson", "dispersion" or "deviance". `vcov` or
    `white_adjust`, as in `linearHypothesis`, gives Wald tests with that covariance. As in car, `zeroinfl`
    and `hurdle` get Wald tests of the count part; "LR" tests both parts.

    Aliased coefficients, as from an empty cell, do not count in a term's degrees of freedom. A term that adds
    nothing to the others has 0 of them, and no test.

    >>> Anova(glm("cbind(dead, alive) ~ conc", binomial, data("bliss")))["LR Chisq"].round(3).tolist()
    [64.385]
    """
    fit = check_fit(m, "Anova")
    numeral = choose("type", {"2": "II", "3": "III"}.get(str(type), type), ("II", "III"))
    if test is not None and test_statistic is not None:
        raise GlmrError("test is short for test_statistic. Give one of them.")
    vcov = white_adjusted(vcov, white_adjust)
    test = _chosen_test(fit, test_statistic if test is None else test, vcov is not None)
    by_wald = test == "Wald" or vcov is not None
    if error_estimate is not None and (by_wald or test != "F"):
        raise GlmrError('error_estimate applies only to test_statistic="F" without vcov.')
    only_intercept = _has_intercept(fit) and not fit.model_terms
    if only_intercept and numeral == "II":
        warn("The model has only an intercept, so that is tested, by type III.")
        numeral = "III"

    layout = fit.presentation.wald_anova
    is_linear = fit.presentation.sums_of_squares
    count_terms = _first_part_terms(fit) if by_wald and layout.first_part_only else []
    terms = count_terms or fit.model_terms
    tests_intercept = (by_wald and not count_terms) or is_linear or only_intercept
    hypotheses = _hypotheses(terms, numeral, tests_intercept and _has_intercept(fit))
    warn_if_perfect(fit)

    title = f"Analysis of Deviance Table (Type {numeral} tests)"
    notes = []
    if by_wald:
        df, statistic = _wald_tests(fit, terms, hypotheses, vcov)
        columns = _wald_columns(fit, test, df, statistic)
        if test == "Wald":
            title = f"Analysis of Deviance Table (Type {numeral} {layout.title_words})"
    elif test == "LR":
        columns = _likelihood_ratio_columns(fit, hypotheses)
    else:
        error_sum_of_squares, source = _error_sum_of_squares(fit, error_estimate)
        f_heading = "F values" if numeral == "III" and not is_linear else "F value"
        columns = _f_columns(fit, hypotheses, error_sum_of_squares, f_heading)
        if is_linear:
            title = f"Anova Table (Type {numeral} tests)"
        else:
            notes = [f"Error estimate based on {source} ", ""]

    labels = [_label(terms, hypothesis.term) for hypothesis in hypotheses]
    if test == "F":
        labels.append("Residuals")
    heading = [title, "", f"Response: {fit.model_formula.response_text}", *notes]
    return table_of_tests(columns, labels, heading, table_class=CountPartTable if count_terms else AnovaTable)


class CountPartTable(AnovaTable):
    """Wald tests of a two-part model, with a note on what they leave out."""

    def _blocks(self) -> list[Block]:
        return [
            *super()._blocks(),
            'These tests are of the count part alone. test_statistic="LR" tests both parts.',
        ]


def _first_part_terms(fit: Fit) -> list[Term]:
    """The terms of a two-part model's count part, under their labels in its formula."""
    n_columns = len(fit.spec.assign)
    return [
        term._replace(label=label, indices=term.indices[term.indices < n_columns])
        for label, term in zip(fit.spec.terms.labels, fit.model_terms, strict=False)
    ]


def _chosen_test(fit: Fit, given: str | None, with_vcov: bool) -> str:
    """Return "LR", "Wald" or "F", after checking that it suits the fit."""
    offered = fit.presentation.term_tests
    default = offered[0]
    if default == "LR" and (with_vcov or not fit.estimates.model_based):
        default = "Wald"  # likelihood ratios cannot use a sandwich covariance
    test = choose("test_statistic", default if given is None else given, ("LR", "Wald", "F"))
    if test not in offered:
        raise GlmrError(
            f"Anova has no F test for a fit by {fit.call.name}, whose rows do not give its degrees of freedom. "
            'Use test_statistic="Wald" or "LR".'
        )
    if with_vcov and test == "LR":
        raise GlmrError(
            'A likelihood-ratio test takes no covariance. With vcov use test_statistic="Wald" or "F".'
        )
    return test


def _has_intercept(fit: Fit) -> bool:
    return bool((fit.estimates.terms == 0).any())


def _label(terms: Sequence[Term], term: int) -> str:
    return terms[term - 1].label if term else "(Intercept)"


def _indices(fit: Fit, terms: Sequence[Term], chosen: frozenset[int]) -> Ints:
    """Return the indices of the coefficients of the chosen terms, in order."""
    each = [np.empty(0, int)]
    for term in chosen:
        each.append(terms[term - 1].indices if term else np.flatnonzero(fit.estimates.terms == 0))
    return np.sort(np.concatenate(each))


def _hypotheses(terms: Sequence[Term], numeral: str, with_intercept: bool) -> list[Hypothesis]:
    """Return a hypothesis for each row of the table. Type II leaves out the interactions that contain the term."""
    if numeral == "III":
        first = 0 if with_intercept else 1
        return [Hypothesis(number, frozenset()) for number in range(first, len(terms) + 1)]
    hypotheses = []
    for number, term in enumerate(terms, start=1):
        containing = (j for j, other in enumerate(terms, start=1) if term.is_margin_of(other))
        hypotheses.append(Hypothesis(number, frozenset(containing)))
    return hypotheses


# Tests by refitting


def _deviance_changes(fit: Fit, hypotheses: list[Hypothesis]) -> tuple[Floats, Floats]:
    """Return the degrees of freedom and the fall in deviance of each; the latter is NaN if a term adds nothing."""
    check_maximum(fit, "Anova")

    @cache
    def without(terms: frozenset[int]) -> Refit:
        if not terms:
            return as_refit(fit)
        labels = listing(_label(fit.model_terms, term) for term in sorted(terms))
        return refit_without(fit, _indices(fit, fit.model_terms, terms), labels)

    df = np.zeros(len(hypotheses))
    deviance_without = np.zeros(len(hypotheses))
    deviance_with = np.full(len(hypotheses), np.nan)
    with progress_bar(len(hypotheses), "Testing terms", "term") as bar:
        for i, (term, absent) in enumerate(hypotheses):
            larger = without(absent)
            smaller = without(absent | {term})
            df[i] = larger.model_df - smaller.model_df
            deviance_without[i] = smaller.deviance
            if df[i] > 0:
                deviance_with[i] = larger.deviance
            bar.update()
    submodels = [f"the model without {_label(fit.model_terms, term)}" for term, _ in hypotheses]
    return df, likelihood_ratio(fit, deviance_without, deviance_with, submodels)


def _likelihood_ratio_columns(fit: Fit, hypotheses: list[Hypothesis]) -> list[TableColumn]:
    df, deviance_change = _deviance_changes(fit, hypotheses)
    statistic = deviance_change / fit.estimates.dispersion
    return [
        TableColumn("LR Chisq", statistic, "statistic"),
        TableColumn("Df", df, "df"),
        TableColumn("Pr(>Chisq)", chi_square_tail(statistic, df), "p_value"),
    ]


def _f_columns(
    fit: Fit, hypotheses: list[Hypothesis], error_sum_of_squares: float, f_heading: str
) -> list[TableColumn]:
    """Return the columns of F tests, with a last row for the residuals."""
    if not fit.df_residual:
        raise GlmrError("An F test needs residual degrees of freedom, and this model has none. Drop a term.")
    df, deviance_change = _deviance_changes(fit, hypotheses)
    ratio = np.append(deviance_change / df / (error_sum_of_squares / fit.df_residual), np.nan)
    df = np.append(df, fit.df_residual)
    return [
        TableColumn("Sum Sq", np.append(deviance_change, error_sum_of_squares), "sumsq"),
        TableColumn("Df", df, "df"),
        TableColumn(f_heading, ratio, "statistic"),
        TableColumn("Pr(>F)", f_tail(ratio, df, fit.df_residual), "p_value"),
    ]


def _error_sum_of_squares(fit: Fit, estimate: str | None) -> tuple[float, str]:
    """Return the sum of squares under the F ratios, and words for where it comes from."""
    state = fit.glm_state("An F test of deviances")
    kind = choose("error_estimate", estimate or "pearson", ("pearson", "dispersion", "deviance"))
    if kind == "deviance" or fit.presentation.sums_of_squares:
        return fit.deviance, "deviance"
    if kind == "dispersion" and not state.dispersion_is_known:
        return state.dispersion * fit.df_residual, "estimated dispersion"
    if kind == "dispersion":
        warn("An F test needs an estimated dispersion, so that of the Pearson residuals is used.")
    return state.pearson_chi_square(), "Pearson residuals"


# Wald tests


def _restrictions_of_dropping(fit: Fit, indices: Ints) -> Ints | Floats:
    """The hypothesis that the model needs none of these columns, as restrictions on the non-aliased coefficients.

    It is the positions of those that are zero, or else a contrast matrix L with Lβ = 0. The matrix is needed where
    an aliased column stays in the model and can stand in for dropped ones, as when a factor is nested in another.
    """
    estimates = fit.estimates
    dropped = np.flatnonzero(np.isin(estimates.non_aliased, indices))
    if estimates.aliases is None or not len(dropped):
        return dropped
    matrix, norms, aliased_norms = estimates.aliases
    staying = ~np.isin(estimates.aliased, indices) & (aliased_norms > 0)
    # Each aliased column that stays, in terms of the dropped ones, with all columns scaled to length 1.
    shares = matrix[np.ix_(dropped, staying)] * norms[dropped, None] / aliased_norms[staying]
    directions, singular_values, _ = np.linalg.svd(shares)
    n_replaced = int((singular_values > _NEGLIGIBLE_SHARE).sum())
    if not n_replaced:
        return dropped
    # The smaller model still reaches the span of `shares`, so only what is orthogonal to that is tested.
    L = np.zeros((len(dropped) - n_replaced, fit.rank))
    L[:, dropped] = directions[:, n_replaced:].T * norms[dropped]
    return L


def _wald_tests(
    fit: Fit, terms: Sequence[Term], hypotheses: list[Hypothesis], vcov: Covariance | None
) -> tuple[Floats, Floats]:
    """Return the degrees of freedom and the chi-squared statistic of each hypothesis.

    Testing a term where the `absent` ones are known to be zero is the difference of two joint tests.
    """
    covariance = None if vcov is None else given_covariance(fit, vcov)

    @cache
    def joint(chosen: frozenset[int]) -> tuple[int, float]:
        L = _restrictions_of_dropping(fit, _indices(fit, terms, chosen))
        return len(L), wald_statistic(fit, L, covariance)

    df = np.zeros(len(hypotheses))
    statistic = np.full(len(hypotheses), np.nan)
    for i, (term, absent) in enumerate(hypotheses):
        df_with_term, statistic_with_term = joint(absent | {term})
        df_absent, statistic_absent = joint(absent)
        df[i] = df_with_term - df_absent
        if df[i]:
            statistic[i] = np.maximum(statistic_with_term - statistic_absent, 0.0)
    is_sandwich = covariance is not None or not fit.estimates.model_based
    if is_sandwich and np.isnan(statistic[df > 0]).any():
        warn("vcov is singular, as it is with too few clusters, so some terms cannot be tested.")
    return df, statistic


def _wald_columns(fit: Fit, test: str, df: Floats, statistic: Floats) -> list[TableColumn]:
    """Return the columns of chi-squared tests in the kind's order, or of F tests with a row for the residuals."""
    if test == "F":
        df = np.append(df, fit.df_residual)
        return [
            TableColumn("Df", df, "df"),
            *wald_columns("F", np.append(statistic, np.nan), df, fit.df_residual),
        ]
    columns = [TableColumn("Df", df, "df"), *wald_columns("Chisq", statistic, df, np.inf)]
    order = fit.presentation.wald_anova.columns
    return sorted(columns, key=lambda column: order.index(column.heading))
