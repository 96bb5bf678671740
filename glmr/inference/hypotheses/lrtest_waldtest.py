"""lrtest() and waldtest(): each model against the one before it."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from glmr.arrays import Floats, Ints
from glmr.display import AnovaTable
from glmr.distributions import chi_square_tail, f_tail
from glmr.errors import GlmrError, choose, describe, listing, place_among, warn
from glmr.fit import Fit, check_fit
from glmr.fit.arguments import Covariance, Env
from glmr.fit.interface import require
from glmr.fit.records import Term
from glmr.formulas.syntax.from_formulaic import is_formulaic_formula
from glmr.inference.covariance.vcov_argument import given_covariance
from glmr.inference.hypotheses.anova import model_lines
from glmr.inference.hypotheses.comparable import check_comparable, check_same_data
from glmr.inference.hypotheses.equations import factors_of
from glmr.inference.hypotheses.likelihood_ratio import successive_ratios
from glmr.inference.hypotheses.tables import check_maximum, warn_if_perfect
from glmr.inference.hypotheses.wald import wald_statistic
from glmr.inference.selection.drop1 import named_terms
from glmr.inference.submodels import keeping_rows, null_model, without_terms
from glmr.inference.update import update

Other = Fit | str | int | Sequence[str | int]  # a fit, a formula for `update`, or terms to drop


def lrtest(m: Fit, *others: Other, env: Env | None = None) -> AnovaTable:
    """Likelihood-ratio tests between nested models. R counterpart: lmtest's `lrtest`.

    Each of `others` is a fit, or a change to the model before it: a formula as for `update`, whose
    variables `env` may give; or terms to drop, by name or by position counted from 1. Without any, `m` is
    compared with the model of its intercept, offsets and random terms alone. Refits use the same rows.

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
    for fit in fits:
        check_maximum(fit, "lrtest")
    values, sizes = np.array([fit.likelihood("lrtest")[:2] for fit in fits], dtype=float).T
    check_comparable(fits, "lrtest")
    df = np.diff(sizes, prepend=np.nan)
    statistic = successive_ratios(fits)
    statistic[df == 0] = np.abs(statistic[df == 0])  # neither is the larger, so there is no sign
    _explain_blanks(values, df)
    table = {"#Df": sizes, "LogLik": values, "Df": df, "Chisq": statistic}
    table["Pr(>Chisq)"] = chi_square_tail(statistic, np.abs(df))
    return _table("Likelihood ratio test", fits, table)


def _explain_blanks(values: Floats, df: Floats) -> None:
    if not np.isfinite(values).all():
        warn(
            "lrtest needs a finite likelihood, which a quasi family, fractional counts and an exact fit do not give. "
            'Use anova(..., test="F") or waldtest.'
        )
        return
    for i in np.flatnonzero(df == 0):
        warn(
            f"Models {i} and {i + 1} are not nested, so there is no test: they have equally many parameters. "
            "Compare them with AIC."
        )


def waldtest(
    m: Fit, *others: Other, vcov: Covariance | None = None, test: str | None = None, env: Env | None = None
) -> AnovaTable:
    """Wald tests that the further coefficients of the larger models are 0. R counterpart: lmtest's `waldtest`.

    `others` and `env` are as in `lrtest`. `vcov` is a function such as `vcovHC`, or for two models the larger
    one's matrix. `test` is "F", the default for linear models and GLMs, or "Chisq".

    >>> m = glm("cbind(dead, alive) ~ conc", binomial, data("bliss"))
    >>> waldtest(m, test="Chisq")["Chisq"].round(3).tolist()
    [nan, 41.019]
    """
    fits = _models(check_fit(m, "waldtest"), others, env, "waldtest")
    check_same_data(fits, "waldtest")
    if len(fits) > 2 and vcov is not None and not callable(vcov):
        raise GlmrError("With more than two models, vcov must be a function of a fit, such as vcovHC.")
    test = wald_test_of(m, test)
    df, statistic, df_error = np.full((3, len(fits)), np.nan)
    for i, pair in enumerate(pairwise(fits), start=1):
        smaller, larger = sorted(pair, key=lambda fit: fit.rank)
        tested = _further_entries(smaller, larger, f"models {i} and {i + 1}")
        df[i], df_error[i] = pair[1].rank - pair[0].rank, larger.df_residual
        wald_test_of(larger, test)
        statistic[i] = checked_wald(larger, tested, vcov)
    residual_df = np.array([fit.df_residual for fit in fits], dtype=float)
    table = {"Res.Df": residual_df} if "F" in m.presentation.wald_tests else {}
    return _table("Wald test", fits, table | {"Df": df} | wald_columns(test, statistic, np.abs(df), df_error))


def wald_test_of(fit: Fit, test: object) -> str:
    """F or Chisq, if the kind has it."""
    chosen = fit.presentation.wald_tests[0] if test is None else choose("test", test, ("F", "Chisq"))
    if chosen not in fit.presentation.wald_tests:
        raise GlmrError(
            f'A fit by {fit.call.name} has no degrees of freedom for the error of an F test. Use test="Chisq".'
        )
    return chosen


def checked_wald(
    fit: Fit, hypothesis: Ints | Floats, vcov: Covariance | None, null: Floats | float = 0.0
) -> float:
    """`wald_statistic`, with a warning where it means nothing."""
    warn_if_perfect(fit)
    statistic = wald_statistic(fit, hypothesis, None if vcov is None else given_covariance(fit, vcov), null)
    if np.isnan(statistic):
        warn(
            "There is no Wald test, because the covariance of what is tested is singular or unknown, "
            "as it is with too few clusters or no residual degrees of freedom."
        )
    return statistic


def wald_columns(test: str, statistic: Floats, df: Floats, df_error: Floats | float) -> dict[str, Floats]:
    if test == "F":
        return {"F": statistic / df, "Pr(>F)": f_tail(statistic / df, df, df_error)}
    return {"Chisq": statistic, "Pr(>Chisq)": chi_square_tail(statistic, df)}


def _table(title: str, fits: Sequence[Fit], columns: dict[str, Floats]) -> AnovaTable:
    return AnovaTable(columns, index=range(1, len(fits) + 1), heading=[title, "", *model_lines(fits)])


def _further_entries(smaller: Fit, larger: Fit, which: str) -> Ints:
    """Where, among the larger fit's kept entries, those stand that the smaller one lacks."""
    names = larger.estimates.non_aliased_names
    places = {factors_of(name): j for j, name in enumerate(names)}
    places |= {(name,): j for j, name in enumerate(names)}
    shared = {
        name: places.get((name,), places.get(factors_of(name)))
        for name in smaller.estimates.non_aliased_names
    }
    problem = None
    if foreign := [name for name, j in shared.items() if j is None]:
        problem = f"of {which} only the smaller has {listing(foreign)}"
    elif smaller.rank == larger.rank:
        problem = f"{which} have the same ones"
    elif len(set(shared.values())) < smaller.rank or len(set(names)) < len(names):
        problem = f"in {which} some share a name"
    elif _offsets(smaller) != _offsets(larger):
        problem = f"{which} also differ in their offsets"
    if problem:
        raise GlmrError(
            f"waldtest sets coefficients of the larger model to 0, but {problem}. "
            "Use lrtest or anova, or state the restriction with linearHypothesis."
        )
    return np.setdiff1d(np.arange(len(names)), np.array(list(shared.values()), dtype=int))


def _offsets(fit: Fit) -> set[str]:
    return {node.text for spec in fit.model_formula.parts.values() for node in spec.terms.offsets}


def _models(first: Fit, others: Sequence[object], env: Env | None, tool_name: str) -> list[Fit]:
    if not others and not first.model_terms:
        raise GlmrError(
            f"This model has no term to drop. Give {tool_name} a second model to compare it with."
        )
    fits = [first] if others else [first, null_model(first)]
    for other in others:
        if isinstance(other, Fit):
            fits.append(other)
        elif is_formulaic_formula(other) or (isinstance(other, str) and "~" in other):
            fits.append(update(keeping_rows(fits[-1]), other, env=env))
        else:
            listed = other if isinstance(other, list | tuple | range) and other else [other]
            fits.append(
                without_terms(fits[-1], [t for item in listed for t in _terms(fits[-1], item, tool_name)])
            )
    return fits


def _terms(fit: Fit, item: object, tool_name: str) -> list[Term]:
    terms = fit.model_terms
    if isinstance(item, str):
        return named_terms(fit, item)
    if (place := place_among(item, terms)) is not None:
        return [terms[place]]
    raise GlmrError(
        f"{tool_name} takes fits, formulas such as '. ~ . - x', or terms to drop, by name or by position from 1 to "
        f"{len(terms)}; got {describe(item)}. The terms are {listing((t.label for t in terms), 12) or 'none'}."
    )
