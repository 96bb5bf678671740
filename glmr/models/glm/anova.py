"""R's analysis of deviance for GLMs: term by term, and between models."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import pairwise
from typing import TYPE_CHECKING, cast

import numpy as np

from glmr.arrays import Floats
from glmr.display import AnovaTable, progress_bar
from glmr.distributions import chi_square_tail, f_tail
from glmr.errors import GlmrError, choose, listing, warn
from glmr.fit import Fit
from glmr.fit.cautions import negative_deviance_note
from glmr.fit.records import Refit
from glmr.fit.requests import Test
from glmr.inference.covariance.vcov import dispersion_of
from glmr.inference.hypotheses.anova import SEQUENTIALLY, deviance_change, model_lines, sequential_gains
from glmr.inference.hypotheses.comparable import check_comparable
from glmr.inference.hypotheses.likelihood_ratio import successive_ratios
from glmr.inference.hypotheses.tables import check_maximum, checked_refit, warn_if_perfect, without_residuals
from glmr.inference.wald_statistics import reference_df
from glmr.models.glm.refits import score_against, scored_refit

if TYPE_CHECKING:
    from glmr.models.glm.fit import GlmFit


def chosen_test(fit: GlmFit, test: Test, dispersion: float | None) -> str:
    known = not fit.presentation.sums_of_squares and reference_df(fit, dispersion) == np.inf
    if test is None or test is True:
        return "Chisq" if known else "F"
    chosen = "none" if test is False else choose("test", test, ("Chisq", "LRT", "F", "Rao", "Cp", "none"))
    if chosen == "F" and known:
        cause = "is given" if dispersion is not None else f"of the {fit.family.family} family is known"
        warn(
            f'The F test is for an estimated dispersion, but the dispersion {cause}. Use test="Chisq", or a quasi family.'
        )
    return chosen


def _test_columns(
    test: str, largest: Fit, dispersion: float | None, df: Floats, deviances: Floats, statistic: Floats
) -> dict[str, Floats]:
    """The columns of a test. `df` and `deviances` are each model's residual ones."""
    scale, steps = dispersion_of(largest, dispersion), deviance_change(df)
    if test == "none":
        return {}
    if dispersion is None:
        warn_if_perfect(largest)
    if test == "Cp":
        return {"Cp": deviances + 2 * scale * (largest.observations.n_cases - df)}
    if test != "F":
        scores = {"Rao": statistic} if test == "Rao" and not largest.presentation.sums_of_squares else {}
        return scores | {"Pr(>Chi)": chi_square_tail(statistic / scale * np.sign(steps), np.abs(steps))}
    ratio = statistic / np.where(steps == 0, np.nan, steps) / scale
    ratio[ratio < 0] = np.nan
    df_error = (
        largest.df_residual if largest.presentation.sums_of_squares else reference_df(largest, dispersion)
    )
    return {"F": ratio, "Pr(>F)": f_tail(ratio, np.abs(steps), df_error)}


def sequential_deviances(fit: GlmFit, wanted: Test, dispersion: float | None) -> AnovaTable:
    check_maximum(fit, "anova")
    test, labels = chosen_test(fit, wanted, dispersion), fit.spec.terms.labels
    if (held := fit.state.variance_parameter) and test != "none":
        warn(
            f"The tests are made without re-estimating {held.name}. To re-estimate it, compare two fits: anova(m0, m1)."
        )
    sizes, scores = [], [np.nan]
    with progress_bar(len(labels), "Adding terms", "model") as bar:
        for term in range(len(labels)):
            free = fit.spec.assign <= term
            if test == "Rao":
                refit, score = scored_refit(
                    fit, np.flatnonzero(free), np.flatnonzero(fit.spec.assign <= term + 1)
                )
                scores.append(score)
            elif not term and fit.null_has_intercept == fit.spec.terms.intercept:
                refit = Refit(int(free.sum()), fit.null_deviance)
            else:
                refit = fit.refit(free)
            sizes.append(checked_refit(fit, refit, listing(labels[term:]))[:2])
            bar.update()
    ranks, deviances = np.array([*sizes, (fit.rank, fit.deviance)], dtype=float).T
    df = fit.observations.n_cases - ranks
    gains = sequential_gains(fit, ranks, deviances, labels)
    statistic = np.where(deviance_change(df) == 0, 0.0, scores) if test == "Rao" else gains
    table = {"Df": deviance_change(df), "Deviance": gains, "Resid. Df": df, "Resid. Dev": deviances}
    table |= _test_columns(test, fit, dispersion, df, deviances, statistic)
    model = f"Model: {fit.family.family}, link: {fit.family.link}"
    heading = [
        "Analysis of Deviance Table",
        "",
        model,
        "",
        f"Response: {fit.model_formula.response_text}",
        "",
        SEQUENTIALLY,
        "",
    ]
    result = AnovaTable(
        table, index=["NULL", *labels], heading=[*heading, *negative_deviance_note(deviances), ""]
    )
    return without_residuals(result, reference_df(fit, dispersion))


def compared_deviances(
    leader: GlmFit, models: Sequence[Fit], wanted: Test, dispersion: float | None
) -> AnovaTable:
    fits = cast("list[GlmFit]", list(models))  # all of them, as any other kind would lead
    for fit in fits:
        check_maximum(fit, "anova")
    check_same_family(fits)
    largest = min(fits, key=lambda fit: fit.df_residual)
    test = chosen_test(largest, wanted, dispersion)
    df, deviances = np.array([(fit.df_residual, fit.deviance) for fit in fits], dtype=float).T
    statistic = deviance_change(deviances)
    if test not in ("none", "Cp"):
        _warn_if_links_differ(fits)
        # As in R, the sign is reversed where the larger model comes first.
        statistic = successive_ratios(fits, deviances) * np.where(deviance_change(df) < 0, -1, 1)
    if test == "Rao":
        statistic = np.array([np.nan, *(_signed_score(*pair) for pair in pairwise(fits))])
    title, *names = leader.comparison_headings
    table = dict(zip(names, (df, deviances, deviance_change(df), deviance_change(deviances)), strict=True))
    result = AnovaTable(
        table | _test_columns(test, largest, dispersion, df, deviances, statistic),
        index=range(1, len(fits) + 1),
        heading=[title, "", *model_lines(fits), *negative_deviance_note(deviances)],
    )
    return without_residuals(result, reference_df(largest, dispersion))


def check_same_family(fits: Sequence[GlmFit]) -> None:
    """Deviances need more than likelihoods do."""
    check_comparable(fits, "anova")
    if len(families := dict.fromkeys(fit.family.family for fit in fits)) > 1:
        raise GlmrError(
            f"anova cannot compare fits of different families: {listing(families)}. Their deviances are on "
            "different scales. Where each has a likelihood, compare them with AIC."
        )


def _warn_if_links_differ(fits: list[GlmFit]) -> None:
    for one, other in pairwise(fits):
        # A model with one mean for all rows is the same under every link.
        if one.family.link != other.family.link and one.rank != other.rank and min(one.rank, other.rank) > 1:
            warn(
                f"Fits with the {one.family.link} and {other.family.link} links are not nested in general, "
                "so the test between them may not be valid. Compare them with AIC."
            )


def _signed_score(first: GlmFit, second: GlmFit) -> float:
    if first.rank > second.rank:
        return -score_against(second, first.state.source)
    return score_against(first, second.state.source)
