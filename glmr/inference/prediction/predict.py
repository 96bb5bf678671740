"""predict(): predictions, with standard errors, intervals and each term's contribution."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from glmr.arrays import Floats, Mask
from glmr.display import Vector
from glmr.errors import GlmrError, Unavailable, check_count, check_flag, check_number, choose, warn
from glmr.families import Family
from glmr.fit import Fit, check_fit
from glmr.fit.arguments import Data, PerRow
from glmr.fit.labelling import row_matrix, row_vector
from glmr.fit.records import Basis, RandomPrediction
from glmr.fit.requests import ChosenEffects, Uncertainty
from glmr.formulas.model_frame import ModelFrame, rows_text
from glmr.inference.covariance.vcov import dispersion_of
from glmr.inference.delta_method import (
    Prediction,
    limits_in_range,
    limits_of_mean,
    outside_range,
    row_predictions,
    unscaled_eta_variances,
)
from glmr.inference.prediction.level_values import as_classes
from glmr.inference.prediction.newdata import (
    check_new_weights,
    each_warning_once,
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

_JACOBIAN_CELLS = 500_000  # of the part of a jacobian that is written out at once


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
    se_fit : give a frame with `fit` and `se_fit`, the standard error by the delta method.
    interval, level : give a frame with `fit`, `lwr` and `upr`. A "confidence" interval is built on the link
        scale. A "prediction" interval needs a linear model, and takes the new rows' `weights`.
    terms : which to give under type="terms". Standard errors and limits then come as further groups of columns.
    dispersion : replaces the fit's own in the standard errors.
    offset : for `newdata`, where the fit had an array as its offset.

    `multinom` and `polr` predict the likeliest "class", as the data spell it, or the "probs" of all.
    `zeroinfl` and `hurdle` predict the "response", either part ("count", "zero"), or the "prob" of each of
    the counts `at`. Their intervals are built on the logit scale for probabilities and on the log scale
    otherwise, and allow for an estimated θ. With several outcomes, `result["se_fit"]` has a column for each.

    A mixed model adds its random effects, and their uncertainty. `re_form` chooses among them, as in
    "~ (1 | g)", and "~0" leaves them all out. `allow_new_levels` gives a new group effects of exactly 0.

    >>> m = glm("cbind(dead, alive) ~ conc", binomial, data("bliss"))
    >>> predict(m, {"conc": [2.5]}, type="response", interval="confidence")
            fit       lwr       upr
    1 0.6412854 0.5342982 0.7358456
    """
    fit = check_fit(m, "predict")
    types = fit.presentation.prediction_types
    type = types[0] if type is None else choose("type", type, types)
    band = "none" if interval is None else choose("interval", interval, ("none", "confidence", "prediction"))
    asked = Uncertainty(check_flag("se_fit", se_fit), band, check_number("level", level, 0, 1), dispersion)
    _check_options(type, asked, terms, weights, offset, at, has_newdata=newdata is not None)

    frame = fit.frame if newdata is None else new_frame(fit, newdata, offset, weights)
    gaps: dict[int, Mask] = {}
    if type == "terms" and newdata is not None and frame.n_missing and weights is None:
        frame, gaps = with_gaps_filled(fit, newdata, frame)
    bases = list(fit.predictors(frame).values())
    if newdata is not None:
        warn_if_not_estimable(fit, bases, frame)

    chosen_effects = ChosenEffects(re_form, check_flag("allow_new_levels", allow_new_levels))
    random_part = fit.random_effects_on(frame, newdata, chosen_effects, asked)
    if random_part is not None:
        fixed_offset = 0.0 if bases[0].offset is None else bases[0].offset
        bases[0] = bases[0]._replace(offset=random_part.values + fixed_offset)

    if type == "terms":
        return _by_term(fit, frame, bases[0], terms, gaps, asked)
    if bases[0].family is None:
        return _from_several_predictors(fit, frame, bases, type, at, asked)
    return _from_one_predictor(fit, frame, bases[0], type, random_part, asked)


def _check_options(
    type: str,
    asked: Uncertainty,
    terms: object,
    weights: object,
    offset: object,
    at: object,
    has_newdata: bool,
) -> None:
    """Refuse an argument that would have no effect."""
    if terms is not None and type != "terms":
        raise GlmrError('terms applies only to type="terms".')
    if asked.level != 0.95 and asked.band == "none":
        raise GlmrError("level applies only to an interval.")
    if weights is not None and not (asked.band == "prediction" and has_newdata):
        raise GlmrError("weights applies only to a prediction interval on newdata.")
    if offset is not None and not has_newdata:
        raise GlmrError("offset applies only to newdata.")
    if at is not None and type != "prob":
        raise GlmrError('at applies only to type="prob", for a fit by zeroinfl or hurdle.')


def _labelled(
    fit: Fit, frame: ModelFrame, parts: dict[str, Floats], columns: Sequence[str] | None = None
) -> Vector | pd.DataFrame:
    """The result of `predict`, from "fit" and any limits and standard errors.

    Each part has shape (rows,), or (rows, columns) if `columns` are given.
    """
    if columns is not None:
        return _column_groups(fit, frame, parts, columns)
    if len(parts) == 1:
        return row_vector(fit, parts["fit"], frame)
    return row_matrix(fit, np.column_stack(list(parts.values())), list(parts), frame)


def _column_groups(
    fit: Fit, frame: ModelFrame, parts: dict[str, Floats], columns: Sequence[str]
) -> pd.DataFrame:
    """A frame with these columns; or, if there are several parts, with a group of them for each."""
    tables = {name: row_matrix(fit, values, columns, frame) for name, values in parts.items()}
    if len(tables) == 1:
        return tables["fit"]
    return pd.concat(tables, axis=1)


# Models whose mean is the inverse link of one linear predictor


def _from_one_predictor(
    fit: Fit,
    frame: ModelFrame,
    basis: Basis,
    type: str,
    random_part: RandomPrediction | None,
    asked: Uncertainty,
) -> Vector | pd.DataFrame:
    """Predictions of type "link" or "response"."""
    family = basis.family
    assert family is not None
    eta = basis.eta(fit.estimates.values)
    variances = None
    if asked.wanted and random_part is not None:
        unscaled = random_part.eta_variance() / fit.estimates.dispersion
        variances = np.where(np.isnan(eta), np.nan, unscaled)
    elif asked.wanted:
        variances = unscaled_eta_variances(basis, fit.estimates)
    standard_errors, margins = _standard_errors_and_margins(fit, frame, family, variances, asked)
    if type != "response":
        return _labelled(fit, frame, _symmetric_parts(eta, standard_errors, margins))

    outside = outside_range(family, eta)
    if outside.any():
        warn(
            f"The prediction for {rows_text(frame.index, outside)} lies outside the range that the {family.family} "
            f"family with the {family.link} link allows."
        )
    parts = {"fit": family.linkinv(eta)}
    if margins is not None:
        parts["lwr"], parts["upr"] = limits_of_mean(family, eta, margins)
    if standard_errors is not None:
        parts["se_fit"] = standard_errors * np.abs(family.mu_eta(eta))
    return _labelled(fit, frame, parts)


def _by_term(
    fit: Fit,
    frame: ModelFrame,
    basis: Basis,
    terms: str | Sequence[str] | None,
    gaps: dict[int, Mask],
    asked: Uncertainty,
) -> pd.DataFrame:
    """Predictions of type "terms". `gaps` has the rows in which each variable was missing."""
    model_terms = fit.spec.terms
    if terms is None:
        chosen = list(range(len(model_terms.labels)))
    elif np.ndim(terms) == 0:
        chosen = [term_number(fit, terms)]
    else:
        chosen = [term_number(fit, label) for label in terms]
    contributions = term_contributions(fit, basis, chosen)
    variances = term_variances(fit, basis, chosen) if asked.wanted else None
    if gaps:
        for j, term in enumerate(chosen):
            unknown = np.any([gaps[i] for i in model_terms.terms[term]], axis=0)
            contributions[unknown, j] = np.nan
            if variances is not None:
                variances[unknown, j] = np.nan
    assert basis.family is not None
    standard_errors, margins = _standard_errors_and_margins(fit, frame, basis.family, variances, asked)
    parts = _symmetric_parts(contributions, standard_errors, margins)
    result = _column_groups(fit, frame, parts, [model_terms.labels[term] for term in chosen])
    result.attrs["constant"] = float(centres(fit, basis) @ fit.estimates.values[basis.indices])
    return result


def _standard_errors_and_margins(
    fit: Fit, frame: ModelFrame, family: Family, variances: Floats | None, asked: Uncertainty
) -> tuple[Floats | None, Floats | None]:
    """From variances at a dispersion of 1, the standard errors and the intervals' half-widths.

    Each is None unless it was asked for.
    """
    dispersion = dispersion_of(fit, asked.dispersion)
    if variances is None:
        return None, None
    standard_errors = np.sqrt(dispersion * variances) if asked.se_fit else None
    if asked.band == "none":
        return standard_errors, None
    if asked.band == "prediction":
        if not family.kernel.linear:
            raise GlmrError(
                f"A prediction interval needs normal errors and the identity link; this is a {family.family} model with the "
                f'{family.link} link. Use interval="confidence" for the mean, or simulate for new responses.'
            )
        # A new response varies about its mean too. Transposing lines the weights up with the rows.
        variances = (variances.T + 1 / _new_weights(fit, frame)).T
    critical = critical_value(asked.level, reference_df(fit, asked.dispersion))
    return standard_errors, critical * np.sqrt(dispersion * variances)


def _symmetric_parts(
    values: Floats, standard_errors: Floats | None, margins: Floats | None
) -> dict[str, Floats]:
    """The parts of a result on the scale of the link."""
    parts = {"fit": values}
    if margins is not None:
        parts["lwr"] = values - margins
        parts["upr"] = values + margins
    if standard_errors is not None:
        parts["se_fit"] = standard_errors
    return parts


def _new_weights(fit: Fit, frame: ModelFrame) -> float | Floats:
    """The weights of the responses that a prediction interval is for."""
    weights = frame.numbers("(weights)")
    if weights is not None:
        check_new_weights(weights, frame)
        return weights
    if "weights" in fit.call.arguments:
        warn(
            "The fit is weighted, and the prediction interval takes each new row to have weight 1. Pass weights= to change that."
        )
    return 1.0


# Models with several linear predictors


def _from_several_predictors(
    fit: Fit, frame: ModelFrame, bases: list[Basis], type: str, at: ArrayLike | None, asked: Uncertainty
) -> Vector | pd.DataFrame:
    """Predictions of any type, for a model such as `multinom` or `zeroinfl`."""
    if asked.dispersion is not None:
        raise fit.refusal("dispersion", "a dispersion parameter")
    if asked.band == "prediction":
        raise Unavailable(
            f"A prediction interval needs normal errors and the identity link; this is a fit by {fit.call.name}. "
            'Use interval="confidence" for a mean or a probability, or simulate for new responses.'
        )
    etas = [basis.eta(fit.estimates.values) for basis in bases]
    if type == "class":
        if asked.wanted:
            raise Unavailable(
                'A predicted class has no standard error or interval. For those of the probabilities, pass type="probs" '
                '(in augment, type_predict="probs").'
            )
        return _likeliest_classes(fit, frame, fit.mean(etas))

    prediction: Prediction = partial(mean_of_type, type)
    columns = fit.outcomes(type)
    if at is not None:
        counts = [check_count("Each of at", count, least=0) for count in np.ravel(np.array(at, object))]
        if not counts:
            raise GlmrError("at must hold at least one count, as in at=[0, 1, 2].")
        prediction = partial(_count_probabilities, np.array(counts, dtype=float))
        columns = [str(count) for count in counts]
    values = prediction(fit, etas)
    parts = {"fit": values}
    if not asked.wanted:
        return _labelled(fit, frame, parts, columns)

    categories = fit.outcomes()
    if categories is not None and columns is None:
        # Of two categories only the second is shown, but its derivatives near 1 come from the first's.
        of_both = _standard_errors(fit, bases, partial(mean_of_type, "response"), len(categories))
        standard_errors = of_both[:, -1]
    else:
        n_outcomes = 1 if columns is None else len(columns)
        standard_errors = _standard_errors(fit, bases, prediction, n_outcomes).reshape(values.shape)
    if asked.band == "confidence":
        margins = critical_value(asked.level, reference_df(fit)) * standard_errors
        parts["lwr"], parts["upr"] = limits_in_range(
            values, margins, fit.response_distribution.is_probability(type)
        )
    if asked.se_fit:
        parts["se_fit"] = standard_errors
    return _labelled(fit, frame, parts, columns)


def mean_of_type(type: str, fit: Fit, etas: Sequence[Floats]) -> Floats:
    """`fit.mean`, in the form that the delta method takes once `type` is bound."""
    return fit.mean(etas, type)


def _count_probabilities(counts: Floats, fit: Fit, etas: Sequence[Floats]) -> Floats:
    return fit.response_distribution.count_probabilities(etas, counts)


@each_warning_once()
def _standard_errors(fit: Fit, bases: list[Basis], prediction: Prediction, n_outcomes: int) -> Floats:
    """The standard errors of a prediction, with shape (rows, outcomes), a slab of rows at a time."""
    n_rows = bases[0].design.n_rows
    slab_size = max(_JACOBIAN_CELLS // (n_outcomes * len(fit.estimates.names) + 1), 1)
    result = np.empty((n_rows, n_outcomes))
    for start in range(0, n_rows, slab_size):
        rows = np.arange(start, min(start + slab_size, n_rows))
        slab = []
        for basis in bases:
            offset = None if basis.offset is None else basis.offset[rows]
            slab.append(basis._replace(design=basis.design.take(rows), offset=offset))
        # As for a GLM, a row that is not estimable has had its warning, and keeps its numbers.
        quantities = row_predictions(fit, slab, prediction).as_reported()
        result[rows] = quantities.standard_errors().reshape(len(rows), n_outcomes)
    return result


def _likeliest_classes(fit: Fit, frame: ModelFrame, probabilities: Floats) -> Vector:
    """Each row's likeliest category, as the data spell it."""
    is_unknown = np.isnan(probabilities.sum(axis=1))
    codes = row_vector(fit, np.where(is_unknown, np.nan, probabilities.argmax(axis=1)), frame)
    return Vector(as_classes(fit, np.nan_to_num(codes, nan=-1).astype(int)), index=codes.index)
