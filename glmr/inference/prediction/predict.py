"""Predictions, with standard errors, intervals and each term's contribution."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from glmr.arrays import Floats, Mask
from glmr.display import Vector
from glmr.engine.linear.products import squared_row_norms
from glmr.errors import GlmrError, check_count, check_flag, check_number, choose, warn
from glmr.families import Family
from glmr.fit import Fit, check_fit
from glmr.fit.arguments import Data, PerRow
from glmr.fit.labelling import row_matrix
from glmr.fit.records import Basis, Estimates
from glmr.fit.requests import ChosenEffects, Uncertainty
from glmr.formulas.model_frame import ModelFrame, rows_text
from glmr.inference.covariance.vcov import dispersion_of
from glmr.inference.prediction.level_values import as_classes
from glmr.inference.prediction.newdata import (
    check_new_weights,
    labelled,
    new_frame,
    warn_if_not_estimable,
    with_gaps_filled,
)
from glmr.inference.prediction.term_contributions import (
    centres,
    term_contributions,
    term_number,
    term_variances,
)
from glmr.inference.wald_statistics import critical_value, reference_df


def predict(
    m: Fit,
    newdata: Data | None = None,
    type: str | None = None,
    se_fit: bool = False,
    interval: str | None = None,
    level: float = 0.95,
    *,
    terms: str | Sequence[str] | None = None,
    dispersion: float | None = None,
    offset: PerRow | None = None,
    weights: PerRow | None = None,
    at: ArrayLike | None = None,
    re_form: str | None = None,
    allow_new_levels: bool = False,
) -> Vector | pd.DataFrame:
    """Predict on the "link" or "response" scale, or split η into "terms". R counterpart: `predict`.

    A GLM's default `type` is "link", so a binomial fit gives log odds unless you ask for "response". The
    result is a Series, with NaN wherever it depends on a missing value.

    Parameters
    ----------
    newdata : the rows to predict; by default those of the fit.
    se_fit : give a frame with `fit` and `se_fit`.
    interval, level : give a frame with `fit`, `lwr` and `upr`. A "confidence" interval is built on the link
        scale. A "prediction" interval needs a linear model, and takes the new rows' `weights`.
    terms : which to give under type="terms". Errors and limits then come as further groups of columns.
    dispersion : replaces the fit's own in the errors.
    offset : for `newdata`, where the fit had an array as its offset.

    `multinom` and `polr` predict the likeliest "class", as the data spell it, or the "probs" of all.
    `zeroinfl` and `hurdle` predict the "response", either part ("count", "zero"), or the "prob" of each of
    the counts `at`.

    A mixed model adds its random effects. `re_form` chooses among them, as in "~ (1 | g)", and "~0" leaves
    them all out. `allow_new_levels` gives 0 to a new group.

    >>> m = glm("cbind(dead, alive) ~ conc", binomial, data("bliss"))
    >>> predict(m, {"conc": [2.5]}, type="response", interval="confidence")
            fit       lwr       upr
    1 0.6412854 0.5342982 0.7358456
    """
    fit = check_fit(m, "predict")
    kind = (
        fit.presentation.prediction_types[0]
        if type is None
        else choose("type", type, fit.presentation.prediction_types)
    )
    band = "none" if interval is None else choose("interval", interval, ("none", "confidence", "prediction"))
    errors = Uncertainty(check_flag("se_fit", se_fit), band, check_number("level", level, 0, 1), dispersion)
    _check_options(kind, errors, terms, weights, offset, newdata)
    if at is not None and kind != "prob":
        raise GlmrError('at applies only to type="prob", for a fit by zeroinfl or hurdle.')
    frame = fit.frame if newdata is None else new_frame(fit, newdata, offset, weights)
    gaps: dict[int, Mask] = {}
    if kind == "terms" and newdata is not None and frame.n_missing and weights is None:
        frame, gaps = with_gaps_filled(fit, newdata, frame)
    bases = list(fit.predictors(frame).values())
    if newdata is not None:
        warn_if_not_estimable(fit, bases, frame)
    groups = ChosenEffects(re_form, check_flag("allow_new_levels", allow_new_levels))
    if (effects := fit.random_effects_on(frame, newdata, groups, errors)) is not None:
        bases[0] = bases[0]._replace(
            offset=effects.values + (0.0 if bases[0].offset is None else bases[0].offset)
        )
    if kind == "terms":
        return _by_term(fit, frame, bases[0], terms, gaps, errors)
    if (family := bases[0].family) is None:
        if errors.wanted:
            raise fit.refusal("se_fit or interval", "one linear predictor that gives the mean")
        if dispersion is not None:
            raise fit.refusal("dispersion", "standard errors of predictions")
        return _from_several(fit, frame, [basis.eta(fit.estimates.values) for basis in bases], kind, at)
    basis, estimates = bases[0], fit.estimates
    variance = None
    if errors.wanted and effects is None:
        variance = linear_variance(basis, estimates)
    elif errors.wanted and effects is not None:
        variance = np.where(np.isnan(effects.values), np.nan, effects.eta_variance() / estimates.dispersion)
    parts = _with_errors(fit, frame, family, basis.eta(estimates.values), variance, errors)
    parts = _on_response_scale(family, parts, frame) if kind == "response" else parts
    if errors.wanted:
        return labelled(fit, frame, np.column_stack(list(parts.values())), list(parts))
    return labelled(fit, frame, parts["fit"], None)


def _from_several(
    fit: Fit, frame: ModelFrame, etas: list[Floats], kind: str, at: ArrayLike | None
) -> Vector | pd.DataFrame:
    if at is not None:
        counts = [check_count("Each of at", count, least=0) for count in np.ravel(np.array(at, object))]
        return labelled(
            fit,
            frame,
            fit.response_distribution.count_probabilities(etas, np.array(counts, dtype=float)),
            list(map(str, counts)),
        )
    if kind != "class":
        return labelled(fit, frame, fit.mean(etas, kind), fit.outcomes(kind))
    chances = fit.mean(etas)
    codes = labelled(
        fit, frame, np.where(np.isnan(chances.sum(axis=1)), np.nan, chances.argmax(axis=1)), None
    )
    return Vector(as_classes(fit, np.nan_to_num(codes, nan=-1).astype(int)), index=codes.index)


def _by_term(
    fit: Fit,
    frame: ModelFrame,
    basis: Basis,
    terms: str | Sequence[str] | None,
    gaps: dict[int, Mask],
    errors: Uncertainty,
) -> pd.DataFrame:
    chosen = list(range(len(fit.spec.terms.labels)))
    if terms is not None:
        chosen = [term_number(fit, label) for label in ([terms] if np.ndim(terms) == 0 else terms)]
    estimate = term_contributions(fit, basis, chosen)
    variance = term_variances(fit, basis, chosen) if errors.wanted else estimate
    for j, term in enumerate(chosen if gaps else ()):
        unknown = np.any([gaps[i] for i in fit.spec.terms.terms[term]], axis=0)
        estimate[unknown, j] = variance[unknown, j] = np.nan
    assert basis.family
    parts = _with_errors(fit, frame, basis.family, estimate, variance if errors.wanted else None, errors)
    labels = [fit.spec.terms.labels[term] for term in chosen]
    tables = {name: row_matrix(fit, values, labels, frame) for name, values in parts.items()}
    result = pd.concat(tables, axis=1) if errors.wanted else tables["fit"]
    result.attrs["constant"] = float(centres(fit, basis) @ fit.estimates.values[basis.indices])
    return result


def _with_errors(
    fit: Fit,
    frame: ModelFrame,
    family: Family,
    estimate: Floats,
    variance: Floats | None,
    errors: Uncertainty,
) -> dict[str, Floats]:
    """The columns that were asked for, from the variance at dispersion 1."""
    parts, scale = {"fit": estimate}, dispersion_of(fit, errors.dispersion)
    if variance is None:
        return parts
    if errors.band == "prediction" and not family.kernel.linear:
        raise GlmrError(
            f"A prediction interval needs normal errors and the identity link; this is a {family.family} model with the "
            f'{family.link} link. Use interval="confidence" for the mean, or simulate for new responses.'
        )
    if errors.band != "none":
        spread = variance if errors.band == "confidence" else (variance.T + 1 / _new_weights(fit, frame)).T
        half = critical_value(errors.level, reference_df(fit, errors.dispersion)) * np.sqrt(scale * spread)
        parts |= {"lwr": estimate - half, "upr": estimate + half}
    if errors.se_fit:
        parts["se_fit"] = np.sqrt(scale * variance)
    return parts


def linear_variance(basis: Basis, estimates: Estimates) -> Floats:
    """Of each row's η, at dispersion 1."""
    own = np.flatnonzero(np.isin(basis.indices, estimates.non_aliased))
    return squared_row_norms(
        basis.design.select(own),
        estimates.cov_factor[np.searchsorted(estimates.non_aliased, basis.indices[own])],
    )


def _check_options(
    kind: str, errors: Uncertainty, terms: object, weights: object, offset: object, newdata: object
) -> None:
    _, band, level, _ = errors
    for argument, given, applies, where in (
        ("terms", terms, kind == "terms", 'type="terms"'),
        ("level", None if level == 0.95 else level, band != "none", "an interval"),
        (
            "weights",
            weights,
            band == "prediction" and newdata is not None,
            "a prediction interval on newdata",
        ),
        ("offset", offset, newdata is not None, "newdata"),
    ):
        if given is not None and not applies:
            raise GlmrError(f"{argument} applies only to {where}.")


def _new_weights(fit: Fit, frame: ModelFrame) -> float | Floats:
    weights = frame.numbers("(weights)")
    if weights is None and "weights" in fit.call.arguments:
        warn(
            "The fit is weighted, and the prediction interval takes each new row to have weight 1. Pass weights= to change that."
        )
    if weights is None:
        return 1.0
    check_new_weights(weights, frame)
    return weights


def _on_response_scale(family: Family, parts: dict[str, Floats], frame: ModelFrame) -> dict[str, Floats]:
    eta = parts["fit"]
    low, high = family.kernel.eta_range
    slack = 1e-8 * np.abs(eta[np.isfinite(eta)]).max(initial=0)
    if (outside := (eta < low - slack) | (eta > high + slack)).any():
        warn(
            f"The prediction for {rows_text(frame.index, outside)} lies outside the range that the {family.family} "
            f"family with the {family.link} link allows."
        )
    result = {"fit": family.linkinv(eta)}
    if "lwr" in parts:
        ends = [
            family.linkinv(np.where(outside, np.nan, np.clip(parts[end], low, high)))
            for end in ("lwr", "upr")
        ]
        result |= {"lwr": np.minimum(*ends), "upr": np.maximum(*ends)}
    if "se_fit" in parts:
        result["se_fit"] = parts["se_fit"] * np.abs(family.mu_eta(eta))
    return result
