"""The distribution that a fit gives each response, and qresid(): where in it the response lies (Dunn and Smyth 1996)."""

from __future__ import annotations

from collections.abc import Callable
from functools import singledispatch
from typing import NamedTuple

import numpy as np

from glmr.arrays import Floats
from glmr.diagnostics.responses import Responses, responses
from glmr.display import Vector
from glmr.errors import GlmrError, check_number
from glmr.families.standard import is_whole
from glmr.fit import Fit, check_fit
from glmr.fit.arguments import Data, PerRow, Seed
from glmr.formulas.model_frame import rows_text
from glmr.inference.prediction.predict import ChosenEffects
from glmr.inference.prediction.simulate import random_generator

_ROUNDED = 1e-3  # as in the fit, successes this near a whole number are taken as whole


class Distribution(NamedTuple):
    """Of each case's response. That of a proportion is the distribution of its successes."""

    y: Floats
    log_tail: Callable[[Floats, bool], Floats]  # (y, lower) -> log P(Y ≤ y), or log P(Y > y)
    whole: bool


@singledispatch
def distribution(fit: Fit, cases: Responses, tool_name: str, dispersion: float | None = None) -> Distribution:
    """The family's, at each case's mean. A kind with a distribution or a dispersion of its own registers it."""
    if (family := cases.family) is None:
        raise fit.refusal(tool_name, "a distribution for each response")
    if (tails := family.tails) is None:
        raise GlmrError(
            f"{tool_name} needs the distribution of the response, which the {family.family} family does not give. "
            "Fit with a full family, such as binomial, poisson or that of glm_nb; or look at binnedplot."
        )
    if not tails.whole:
        scale = (_dispersion(fit, tool_name) if dispersion is None else dispersion) / cases.weights
        return Distribution(cases.y, lambda y, lower: tails.log_tail(y, cases.means, scale, lower), False)
    y, means = whole_counts(cases, tool_name, dispersion), cases.means * cases.trials
    return Distribution(y, lambda y, lower: tails.log_tail(y, means, 1 / cases.trials, lower), True)


class Predictive(NamedTuple):
    """Cases with the predictions that their responses are judged by, and the responses' distribution."""

    cases: Responses
    distribution: Distribution


@singledispatch
def predictive(
    fit: Fit,
    cases: Responses,
    tool_name: str,
    dispersion: float | None = None,
    newdata: Data | None = None,
    groups: ChosenEffects | None = None,
) -> Predictive:
    """The fitted distribution, unless a kind has random effects to integrate out, and registers how."""
    return Predictive(cases, distribution(fit, cases, tool_name, dispersion))


def whole_counts(cases: Responses, tool_name: str, dispersion: float | None) -> Floats:
    if dispersion is not None:
        raise GlmrError(
            "dispersion does not apply to counts, whose spread follows from the fit. Leave it out."
        )
    counts = cases.y * cases.trials
    near = np.abs(counts - np.rint(counts)) <= _ROUNDED if cases.are_proportions else is_whole(counts)
    if (broken := ~(near & is_whole(cases.trials))).any():
        advice = (
            "Give the trials as weights=, or the response as cbind(successes, failures)."
            if cases.are_proportions
            else "For a rate, model the count with an offset."
        )
        raise GlmrError(
            f"{tool_name} needs whole counts, unlike those in {rows_text(cases.index, broken)}. {advice}"
        )
    return np.rint(counts)


def _dispersion(fit: Fit, tool_name: str) -> float:
    if fit.kept_observations is None:
        raise GlmrError(
            f"{tool_name} estimates the dispersion from the fit's rows, which are not kept by {fit.call.name}. Give dispersion=."
        )
    own = responses(fit, tool_name)
    assert own.family and own.family.tails
    kernel, y, means = own.family.kernel, own.y, own.means
    squares = (
        kernel.unit_deviance(y, means)
        if own.family.tails.by_deviance
        else (y - means) ** 2 / kernel.variance(means)
    )
    if fit.df_residual <= 0 or fit.estimates.perfect:
        raise GlmrError(
            f"{tool_name} needs the dispersion, which a perfect fit cannot estimate. Drop a term."
        )
    return float(own.weights @ squares) / fit.df_residual


def quantile_residuals(law: Distribution, generator: np.random.Generator) -> Floats:
    """A uniform share of the jump at y, if there is one, goes to each tail. The smaller tail keeps the digits."""
    from scipy.special import ndtri_exp

    share, tails = generator.random(len(law.y)), []
    before = law.y - 1 if law.whole else np.nextafter(law.y, -np.inf)
    for lower in (True, False):
        at = law.log_tail(law.y, lower)
        under = law.log_tail(before, lower) if law.whole or not law.y.all() else at
        tails.append(np.logaddexp(under + np.log1p(-share), at + np.log(share)))
    return np.asarray(np.where(tails[0] < tails[1], 1, -1) * ndtri_exp(np.minimum(*tails)))


def qresid(
    m: Fit,
    dispersion: float | None = None,
    *,
    seed: Seed | None = None,
    newdata: Data | None = None,
    weights: PerRow | None = None,
    re_form: str | None = None,
    allow_new_levels: bool = False,
) -> Vector:
    """Quantile residuals, which are standard normal if the model is right. R counterpart: statmod's `qresid`.

    Each is the normal quantile of the fitted probability of a smaller response. A count, or an exact zero of a
    Tweedie response, gets a random place within its own probability; `seed`, as for `simulate`, fixes those.
    `dispersion` replaces the estimate, for a continuous response. `newdata`, `weights`, `re_form` and
    `allow_new_levels` are as for `roc`. Rows of weight zero get NaN.

    A mixed model predicts each of its rows from the other rows, and integrates over what those leave unknown
    of the random effects. With `re_form="~0"` it integrates over the whole of them, as DHARMa does; the
    residuals of one group are then correlated.

    >>> r = qresid(glm_nb("art ~ ment", data("bioChemists")), seed=1)
    >>> print(f"{abs(r.mean()):.1f} {r.std():.1f}")
    0.0 1.0
    """
    fit, generator = check_fit(m, "qresid"), random_generator(seed)
    scale = None if dispersion is None else check_number("dispersion", dispersion, above=0)
    cases = responses(fit, "qresid", newdata, weights, re_form, allow_new_levels)
    predicted = predictive(fit, cases, "qresid", scale, newdata, ChosenEffects(re_form, allow_new_levels))
    return cases.vector(quantile_residuals(predicted.distribution, generator))
