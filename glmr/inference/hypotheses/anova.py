"""anova(): the terms of one model in turn, or several models side by side."""

from __future__ import annotations

from collections.abc import Collection, Sequence

import numpy as np

from glmr.arrays import Floats
from glmr.display import AnovaTable, Block, Frame, format_numbers, text_grid
from glmr.distributions import chi_square_tail
from glmr.errors import GlmrError, check_flag, check_number, choose, listing
from glmr.fit import Fit, check_fit
from glmr.fit.requests import Test
from glmr.inference.hypotheses.comparable import check_comparable, check_same_rows
from glmr.inference.hypotheses.likelihood_ratio import likelihood_ratio, successive_ratios
from glmr.inference.hypotheses.tables import check_maximum, formula_lines, refit_without

SEQUENTIALLY = "Terms added sequentially (first to last)"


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
    leader = max(fits, key=lambda fit: fit.presentation.precedence)
    if not check_flag("refit", refit) and not leader.presentation.takes_refit:
        raise GlmrError("refit=False applies only to a comparison of mixed models. Leave it out.")
    if not others:
        return m.sequential_table(test, dispersion)
    check_same_rows(fits, "anova")
    return leader.comparison_table(fits, test, dispersion, refit)


def sequential_likelihood_ratios(fit: Fit, test: Test, dispersion: float | None) -> Frame:
    """The terms of one fit added in turn, each with its likelihood-ratio test."""
    check_maximum(fit, "anova")
    tested, terms = chi_square_wanted(test, dispersion), fit.model_terms
    refits = [
        refit_without(
            fit, np.concatenate([term.indices for term in terms[i:]]), listing(t.label for t in terms[i:])
        )
        for i in range(len(terms))
    ]
    ranks, deviances = np.array([*(refit[:2] for refit in refits), (fit.rank, fit.deviance)], dtype=float).T
    df = -deviance_change(ranks)
    gains = sequential_gains(fit, ranks, deviances, [term.label for term in terms])
    table = {
        "Df": df,
        "Deviance": gains,
        "Resid. Df": fit.df_residual + fit.rank - ranks,
        "Resid. Dev": deviances,
    }
    heading = [
        "Analysis of Deviance Table",
        "",
        f"Response: {fit.model_formula.response_text}",
        "",
        SEQUENTIALLY,
        "",
    ]
    table |= {"Pr(>Chi)": chi_square_tail(gains, df)} if tested else {}
    return AnovaTable(table, index=["NULL", *(term.label for term in terms)], heading=heading)


def likelihood_ratio_table(fits: Sequence[Fit], test: Test, dispersion: float | None) -> Frame:
    """Several fits side by side, each with its likelihood-ratio test against the one before."""
    tested = chi_square_wanted(test, dispersion)
    for fit in fits:
        check_maximum(fit, "anova")
    check_comparable(fits, "anova")
    values, sizes = np.array([fit.likelihood("anova")[:2] for fit in fits], dtype=float).T
    df = -deviance_change(sizes)
    statistic = np.where(df == 0, 0.0, successive_ratios(fits))
    table = {"#Df": sizes, "LogLik": values, "Df": df, "Chisq": statistic}
    table |= {"Pr(>Chisq)": chi_square_tail(statistic, np.abs(df))} if tested else {}
    return AnovaTable(
        table, index=range(1, len(fits) + 1), heading=["Likelihood ratio test", "", *model_lines(fits)]
    )


def chi_square_wanted(test: Test, dispersion: float | None) -> bool:
    refuse_dispersion(dispersion)
    return test is not False and (
        test in (None, True) or choose("test", test, ("Chisq", "LRT", "none")) != "none"
    )


def refuse_dispersion(dispersion: float | None) -> None:
    if dispersion is not None:
        raise GlmrError("These fits are not compared by their deviances, so dispersion does not apply.")


def deviance_change(values: Floats) -> Floats:
    """From each line of a table to the next."""
    return np.append(np.nan, values[:-1] - values[1:])


def sequential_gains(fit: Fit, ranks: Floats, deviances: Floats, labels: Sequence[str]) -> Floats:
    """The fall in deviance as each term is added, shape (terms + 1,), with NaN for the null model."""
    before = deviances[:-1]
    after = np.where(np.diff(ranks) == 0, before, deviances[1:])  # an aliased term leaves the same model
    submodels = [f"the model before adding {label}" for label in labels]
    return np.append(np.nan, likelihood_ratio(fit, before, after, submodels))


def model_lines(fits: Sequence[Fit]) -> list[str]:
    width = len(str(len(fits)))
    return [f"Model {number:{width}}: {formula_lines(fit)}" for number, fit in enumerate(fits, start=1)]


def comparison_grid(table: Frame, padded: Collection[str]) -> list[Block]:
    """As MASS and nnet print fits side by side: some headings are padded, and where there is no test, a blank."""
    headings = [f"   {name}" if name in padded else name for name in table.columns]
    columns = [
        format_numbers(column, na="") if column.dtype.kind in "fiu" else list(map(str, column))
        for _, column in table.items()
    ]
    return text_grid(table.index, headings, zip(*columns, strict=True))
