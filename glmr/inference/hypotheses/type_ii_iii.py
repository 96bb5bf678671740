"""Anova(): the test of each term after the others (Fox and Weisberg's types II and III)."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from glmr.arrays import Floats, Ints
from glmr.display import AnovaTable, Block, progress_bar
from glmr.distributions import chi_square_tail, f_tail
from glmr.errors import GlmrError, choose, listing, warn
from glmr.fit import Fit, check_fit
from glmr.fit.arguments import Covariance
from glmr.fit.records import Refit, Term
from glmr.inference.covariance.vcov_argument import given_covariance, white_adjusted
from glmr.inference.hypotheses.likelihood_ratio import likelihood_ratio
from glmr.inference.hypotheses.tables import (
    check_maximum,
    refit_without,
    warn_if_perfect,
)
from glmr.inference.hypotheses.wald import wald_statistic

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
    fit, numeral = check_fit(m, "Anova"), {"2": "II", "3": "III"}.get(str(type), type)
    numeral = choose("type", numeral, ("II", "III"))
    if test is not None and test_statistic is not None:
        raise GlmrError("test is short for test_statistic. Give one of them.")
    vcov, test_statistic = white_adjusted(vcov, white_adjust), test_statistic if test is None else test
    test = _chosen_test(fit, test_statistic, vcov is not None)
    by_wald = test == "Wald" or vcov is not None
    if error_estimate is not None and (by_wald or test != "F"):
        raise GlmrError('error_estimate applies only to test_statistic="F" without vcov.')
    only_intercept = _has_intercept(fit) and not fit.model_terms
    if only_intercept and numeral == "II":
        warn("The model has only an intercept, so that is tested, by type III.")
        numeral = "III"
    layout = fit.presentation.wald_anova
    own = _first_part_terms(fit) if by_wald and layout.first_part_only else []
    terms = own or fit.model_terms
    with_intercept = (by_wald and not own) or fit.presentation.sums_of_squares or only_intercept
    hypotheses = _hypotheses(terms, numeral, with_intercept and _has_intercept(fit))
    title = (
        "Anova Table"
        if fit.presentation.sums_of_squares and test == "F" and not by_wald
        else "Analysis of Deviance Table"
    )
    title_words = layout.title_words if test == "Wald" else "tests"
    heading = [f"{title} (Type {numeral} {title_words})", "", f"Response: {fit.model_formula.response_text}"]
    warn_if_perfect(fit)
    if by_wald:
        table = _wald_columns(fit, terms, hypotheses, vcov, test)
    elif test == "LR":
        df, deviance_change = _comparisons(fit, hypotheses)
        statistic = deviance_change / fit.estimates.dispersion
        table = {"LR Chisq": statistic, "Df": df, "Pr(>Chisq)": chi_square_tail(statistic, df)}
    else:
        error, basis = _error_sum_of_squares(fit, error_estimate)
        table = _f_columns(
            fit,
            hypotheses,
            error,
            "F values" if numeral == "III" and not fit.presentation.sums_of_squares else "F value",
        )
        heading += [] if fit.presentation.sums_of_squares else [f"Error estimate based on {basis} ", ""]
    index = [_label(terms, hypothesis.term) for hypothesis in hypotheses] + ["Residuals"] * (test == "F")
    if test == "Wald":
        table = {name: table[name] for name in layout.columns}
    table_class = CountPartTable if own else AnovaTable
    return table_class(table, index=index, heading=heading)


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


def _entries(fit: Fit, terms: Sequence[Term], chosen: frozenset[int]) -> Ints:
    each = [terms[term - 1].indices if term else np.flatnonzero(fit.estimates.terms == 0) for term in chosen]
    return np.sort(np.concatenate([np.empty(0, int), *each]))


def _hypotheses(tested: Sequence[Term], numeral: str, with_intercept: bool) -> list[Hypothesis]:
    terms = dict(enumerate(tested, start=1))
    if numeral == "III":
        return [Hypothesis(term, frozenset()) for term in [0] * with_intercept + list(terms)]
    return [
        Hypothesis(i, frozenset(j for j in terms if term.is_margin_of(terms[j]))) for i, term in terms.items()
    ]


def _comparisons(fit: Fit, hypotheses: list[Hypothesis]) -> tuple[Floats, Floats]:
    """The degrees of freedom and the fall in deviance of each; NaN for a term that adds nothing."""
    check_maximum(fit, "Anova")

    @cache
    def without(terms: frozenset[int]) -> Refit:
        if not terms:
            return Refit(fit.rank, fit.deviance)
        labels = listing(_label(fit.model_terms, term) for term in sorted(terms))
        return refit_without(fit, _entries(fit, fit.model_terms, terms), labels)

    df, reduced, fuller = np.zeros((3, len(hypotheses)))
    with progress_bar(len(hypotheses), "Testing terms", "term") as bar:
        for i, (term, absent) in enumerate(hypotheses):
            larger, smaller = without(absent), without(absent | {term})
            df[i] = larger.rank - smaller.rank
            reduced[i] = smaller.deviance
            fuller[i] = larger.deviance if df[i] > 0 else np.nan
            bar.update()
    submodels = [f"the model without {_label(fit.model_terms, term)}" for term, _ in hypotheses]
    return df, likelihood_ratio(fit, reduced, fuller, submodels)


def _f_columns(fit: Fit, hypotheses: list[Hypothesis], error: float, name: str) -> dict[str, Floats]:
    if not fit.df_residual:
        raise GlmrError("An F test needs residual degrees of freedom, and this model has none. Drop a term.")
    df, deviance_change = _comparisons(fit, hypotheses)
    ratio = np.append(deviance_change / df / (error / fit.df_residual), np.nan)
    df = np.append(df, fit.df_residual)
    return {
        "Sum Sq": np.append(deviance_change, error),
        "Df": df,
        name: ratio,
        "Pr(>F)": f_tail(ratio, df, df[-1]),
    }


def _error_sum_of_squares(fit: Fit, estimate: str | None) -> tuple[float, str]:
    state = fit.glm_state("An F test of deviances")
    kind = choose("error_estimate", estimate or "pearson", ("pearson", "dispersion", "deviance"))
    if kind == "deviance" or fit.presentation.sums_of_squares:
        return fit.deviance, "deviance"
    if kind == "dispersion" and not state.dispersion_is_known:
        return state.dispersion * fit.df_residual, "estimated dispersion"
    if kind == "dispersion":
        warn("An F test needs an estimated dispersion, so that of the Pearson residuals is used.")
    return state.pearson_chi_square(), "Pearson residuals"


def _restrictions_of_dropping(fit: Fit, indices: Ints) -> Ints | Floats:
    """The hypothesis that the model needs none of these columns, as restrictions on the non-aliased coefficients.

    It is the positions of those that are zero, or else a contrast matrix L with Lβ = 0. The matrix is needed where
    an aliased column stays in the model and can stand in for dropped ones, as when a factor is nested in another.
    """
    estimates = fit.estimates
    dropped = np.flatnonzero(np.isin(estimates.non_aliased, indices))
    if estimates.aliases is None or not len(dropped):
        return dropped
    matrix, kept_sizes, aliased_sizes = estimates.aliases
    staying = ~np.isin(estimates.aliased, indices) & (aliased_sizes > 0)
    # Each aliased column that stays, in terms of the dropped ones, with all columns scaled to length 1.
    shares = matrix[np.ix_(dropped, staying)] * kept_sizes[dropped, None] / aliased_sizes[staying]
    directions, singular_values, _ = np.linalg.svd(shares)
    n_replaced = int((singular_values > _NEGLIGIBLE_SHARE).sum())
    if not n_replaced:
        return dropped
    # The smaller model still reaches the span of `shares`, so only what is orthogonal to that is tested.
    contrasts = np.zeros((len(dropped) - n_replaced, fit.rank))
    contrasts[:, dropped] = directions[:, n_replaced:].T * kept_sizes[dropped]
    return contrasts


def _wald_columns(
    fit: Fit, terms: Sequence[Term], hypotheses: list[Hypothesis], vcov: Covariance | None, test: str
) -> dict[str, Floats]:
    """Testing a term where `absent` is known to be zero is the difference of two joint tests."""
    covariance = None if vcov is None else given_covariance(fit, vcov)

    @cache
    def joint(chosen: frozenset[int]) -> tuple[int, float]:
        restrictions = _restrictions_of_dropping(fit, _entries(fit, terms, chosen))
        return len(restrictions), wald_statistic(fit, restrictions, covariance)

    df = np.zeros(len(hypotheses))
    statistic = np.full(len(hypotheses), np.nan)
    for i, (term, absent) in enumerate(hypotheses):
        df_with_term, statistic_with_term = joint(absent | {term})
        df_absent, statistic_absent = joint(absent)
        df[i] = df_with_term - df_absent
        if df[i]:
            statistic[i] = np.maximum(statistic_with_term - statistic_absent, 0.0)
    if np.isnan(statistic[df > 0]).any() and covariance is not None:
        warn("vcov is singular, as it is with too few clusters, so some terms cannot be tested.")
    if test == "Wald":
        return {"Df": df, "Chisq": statistic, "Pr(>Chisq)": chi_square_tail(statistic, df)}
    ratio, df = np.append(statistic / df, np.nan), np.append(df, fit.df_residual)
    return {"Df": df, "F": ratio, "Pr(>F)": f_tail(ratio, df, df[-1])}
