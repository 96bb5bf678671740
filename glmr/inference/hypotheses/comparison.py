"""The one comparison of fits behind `anova`, `lrtest` and `waldtest`.

It checks the rows, the response, the family and the nesting, and computes each fit's test against the one
before it. What is left to a kind of model is the layout of the table.
"""

from __future__ import annotations

from collections.abc import Sequence
from itertools import pairwise
from math import inf

import numpy as np

from glmr.arrays import Floats
from glmr.errors import GlmrError, listing, warn
from glmr.fit import Fit
from glmr.fit.arguments import Covariance
from glmr.fit.comparison import AnovaLayout, Comparison
from glmr.fit.interface import by_maximum_likelihood
from glmr.inference.hypotheses.comparable import check_comparable, check_same_data, check_same_rows, form_of
from glmr.inference.hypotheses.likelihood_ratio import (
    dispersion_for_rounding,
    warn_of_missed_maximum,
    without_rounding,
)
from glmr.inference.hypotheses.nesting import nesting, other_difference, restriction, same_distribution
from glmr.inference.hypotheses.tables import check_maximum
from glmr.inference.hypotheses.wald import checked_wald


def compare(given: Sequence[Fit], layout: AnovaLayout, refit: bool, is_tested: bool) -> Comparison:
    """Compare fits for `anova`, by the statistic and in the order that `layout` asks for.

    `refit` replaces fits by REML with fits by maximum likelihood. Unless `is_tested`, nesting does not matter.
    """
    check_same_rows(given, "anova")
    if layout.check_kinds is not None:
        layout.check_kinds(given)
    fits = list(given)
    if layout.statistic == "Wald":
        check_same_data(fits, "anova")
    else:
        if refit and layout.takes_refit:
            fits = [by_maximum_likelihood(fit) for fit in fits]
        _check_likelihoods(fits, "anova")
    _check_families(fits, layout.one_distribution)

    sizes = _sizes(fits, by_likelihood=layout.statistic == "likelihood ratio")
    order = list(range(len(fits)))
    if layout.order != "as given":
        order.sort(key=sizes.__getitem__, reverse=layout.order == "largest first")
    fits = [fits[i] for i in order]
    sizes = sizes[order]

    if layout.statistic == "Wald":
        statistic = _wald_statistics(fits, sizes, "anova", vcov=None)
    else:
        statistic = _likelihood_ratios(fits, sizes, layout.statistic == "deviance", is_tested)
    return Comparison(fits, given, order, _changes(sizes), statistic)


def compare_likelihoods(fits: Sequence[Fit], tool_name: str) -> Comparison:
    """Compare fits by likelihood ratios, in the order given. Their families may differ."""
    _check_likelihoods(fits, tool_name)
    sizes = _sizes(fits, by_likelihood=True)
    statistic = _likelihood_ratios(fits, sizes, by_deviance=False, is_tested=True)
    return Comparison(fits, fits, range(len(fits)), _changes(sizes), statistic)


def compare_by_wald(fits: Sequence[Fit], tool_name: str, vcov: Covariance | None) -> Comparison:
    """Compare fits by Wald tests in the larger of each pair, in the order given."""
    check_same_data(fits, tool_name)
    sizes = _sizes(fits, by_likelihood=False)
    statistic = _wald_statistics(fits, sizes, tool_name, vcov)
    return Comparison(fits, fits, range(len(fits)), _changes(sizes), statistic)


def _check_likelihoods(fits: Sequence[Fit], tool_name: str) -> None:
    for fit in fits:
        check_maximum(fit, tool_name)
    check_comparable(fits, tool_name)


def _check_families(fits: Sequence[Fit], one_distribution: bool) -> None:
    """Refuse fits of different families. With `one_distribution`, a special case counts as another family."""
    forms = [form_of(fit) for fit in fits]
    if one_distribution:
        agree = all(same_distribution(forms[0], form) for form in forms[1:])
    else:
        agree = len({form.family for form in forms}) == 1
    if agree:
        return
    names = dict.fromkeys(form.name for form in forms)
    families = listing(names) if len(names) > 1 else f"{forms[0].name}, with different variance functions"
    raise GlmrError(
        f"anova cannot compare fits of different families: {families}. Their deviances are on "
        "different scales. Where each has a likelihood, compare them with AIC."
    )


def _sizes(fits: Sequence[Fit], by_likelihood: bool) -> Floats:
    """Return each fit's degrees of freedom: of all its parameters, or else of its coefficients alone."""
    if by_likelihood:
        return np.array([fit.likelihood("anova").n_parameters for fit in fits], dtype=float)
    return np.array([fit.estimates.model_df for fit in fits], dtype=float)


def _changes(sizes: Floats) -> Floats:
    return np.append(np.nan, sizes[1:] - sizes[:-1])


def _pairs(sizes: Floats) -> list[tuple[int, int]]:
    """Return the indices of each two neighbours, the smaller model first; between equals, the earlier."""
    pairs = []
    for earlier, later in pairwise(range(len(sizes))):
        pairs.append((later, earlier) if sizes[later] < sizes[earlier] else (earlier, later))
    return pairs


def _likelihood_ratios(fits: Sequence[Fit], sizes: Floats, by_deviance: bool, is_tested: bool) -> Floats:
    """Return the fall in deviance, or else in -2 log-likelihood, from the smaller of each pair to the larger."""
    if by_deviance:
        deviances = [fit.deviance for fit in fits]
    else:
        deviances = [-2 * fit.likelihood("anova").value for fit in fits]
    statistics = np.full(len(fits), np.nan)
    for row, (small, large) in enumerate(_pairs(sizes), start=1):
        dispersion = dispersion_for_rounding(fits[large])
        if not by_deviance and dispersion < inf:  # a log-likelihood is already scaled
            dispersion = 1.0
        fall = np.asarray(deviances[small] - deviances[large])
        statistics[row] = without_rounding(fall, deviances[small], dispersion)
        # Without likelihoods there is no test to warn of.
        if is_tested and not np.isnan(fall):
            _warn_unless_valid(fits, small, large, statistics[row], same_size=sizes[small] == sizes[large])
    return statistics


def _warn_unless_valid(
    fits: Sequence[Fit], small: int, large: int, statistic: float, same_size: bool
) -> None:
    """Warn if two fits are not nested, or if they are and the larger fits worse."""
    is_nested, reason = nesting(fits[small], fits[large])
    fits_worse = not same_size and -inf < statistic < 0
    models = _both_models(small, large)
    if is_nested:
        if fits_worse:
            warn_of_missed_maximum(fits[large], [f"model {small + 1}"], -statistic)
    elif is_nested is None:
        if fits_worse:
            warn(
                f"Model {large + 1} has more parameters than model {small + 1} but fits worse, so there is no "
                "test. If they are not nested, compare them with AIC. If they are, the larger one has missed "
                "its maximum likelihood."
            )
        elif reason and not same_size:
            warn(
                f"The test holds only if {models} are nested, which cannot be checked: {reason}. "
                "If the smaller is no special case of the larger, compare them with AIC."
            )
    elif same_size:
        warn(
            f"{models.capitalize()} are not nested, so there is no test: they have equally many parameters. "
            "Compare them with AIC."
        )
    else:
        result = "The larger fits worse, so there is no test" if fits_worse else "So the p-value is not valid"
        warn(f"{models.capitalize()} are not nested: {reason}. {result}. Compare them with AIC.")


def _wald_statistics(fits: Sequence[Fit], sizes: Floats, tool_name: str, vcov: Covariance | None) -> Floats:
    """Return the statistic of the restriction that turns the larger of each pair into the smaller.

    It is NaN where the two are the same model.
    """
    statistics = np.full(len(fits), np.nan)
    for row, (small, large) in enumerate(_pairs(sizes), start=1):
        found = restriction(fits[small], fits[large])
        if isinstance(found, str):
            raise GlmrError(
                f"{tool_name} needs nested models that differ only in their coefficients, for a Wald test. It has "
                f"none for {_both_models(small, large)}: {found}. {_instead_of_wald(fits)}"
            )
        difference = other_difference(fits[small], fits[large])
        if difference:
            warn(
                f"The Wald test is only of the further coefficients of model {large + 1}. It does not compare "
                f"{_both_models(small, large)} as wholes, because {difference}."
            )
        if len(found.L):
            statistics[row] = checked_wald(fits[large], found.L, vcov, found.null)
    return statistics


def _instead_of_wald(fits: Sequence[Fit]) -> str:
    if any("maximum" in fit.unsupported for fit in fits):
        return "Write the larger model as the smaller plus more terms."
    return "Use lrtest or AIC, or state the restriction with linearHypothesis."


def _both_models(one: int, other: int) -> str:
    return f"models {min(one, other) + 1} and {max(one, other) + 1}"
