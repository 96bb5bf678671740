"""Responses beside their predictions, on a fit's own cases or on new rows: what every check of fit starts from."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from glmr.arrays import Floats
from glmr.errors import GlmrError, check_flag
from glmr.families import Family
from glmr.fit import Fit
from glmr.fit.arguments import Data, PerRow
from glmr.fit.requests import ChosenEffects, Uncertainty
from glmr.fit.responses import Responses
from glmr.formulas.model_frame import ModelFrame, read_frame, rows_text
from glmr.formulas.syntax.parser import parse
from glmr.formulas.syntax.terms import Formula, Terms, terms_of
from glmr.formulas.syntax.tree import Node
from glmr.formulas.values.types import Columns, Value, as_factor, as_numbers
from glmr.inference.prediction.newdata import (
    check_new_weights,
    new_evaluator,
    new_frame,
    warn_if_not_estimable,
)

_NO_UNCERTAINTY = Uncertainty(False, "none", 0.95, None)


class _Observed(NamedTuple):
    """The response on the rows of a model frame. Each array has a value for each row, NaN where it is missing."""

    response: Value  # as it was read from the data
    y: Floats
    weights: Floats  # times any group sizes
    group_sizes: Floats | None  # of a cbind response


def responses(
    fit: Fit,
    tool_name: str,
    newdata: Data | None = None,
    weights: PerRow | None = None,
    re_form: str | None = None,
    allow_new_levels: bool = False,
    categories: bool = False,
) -> Responses:
    """The responses and predictions of the fit's own cases, or of the complete rows of `newdata`.

    A mixed model's predictions include the random effects of `re_form`, as in `predict`. `categories` says
    that the tool accepts a response with several categories.
    """
    if fit.outcomes() and not (categories and fit.observations.y.ndim == 1):
        needed = "category" if categories else "number"
        raise fit.refusal(tool_name, f"one {needed} as each row's response")
    if newdata is None and not fit.observations.has_rows:
        raise GlmrError(
            f"{tool_name} needs rows of data, which are not kept by {fit.call.name}. Pass some as newdata=."
        )
    frame = fit.frame if newdata is None else new_frame(fit, newdata)
    bases = list(fit.predictors(frame).values())
    family = bases[0].family
    if newdata is None:
        observed = _own_responses(fit, weights)
    else:
        observed = _new_responses(fit, family, newdata, weights, frame)
        warn_if_not_estimable(fit, bases, frame)

    etas = [basis.eta(fit.estimates.values) for basis in bases]
    chosen_effects = ChosenEffects(re_form, check_flag("allow_new_levels", allow_new_levels))
    random_effects = fit.random_effects_on(frame, newdata, chosen_effects, _NO_UNCERTAINTY)
    if random_effects is not None:
        etas[0] = etas[0] + random_effects.values

    incomplete = np.isnan(np.array([observed.y, observed.weights, *etas])).any(axis=0)
    cases = ~incomplete & (observed.weights > 0)
    if not cases.any():
        raise GlmrError(
            f"{tool_name} has nothing to check: no row of newdata has a response and all its predictors."
        )

    notes = []
    n_left_out = frame.n_missing + int(incomplete.sum())
    if newdata is not None and n_left_out:
        rows = "row" if n_left_out == 1 else "rows"
        notes.append(f"{n_left_out:,} {rows} with missing values left out.")
    if newdata is None and random_effects is not None:
        notes.append("The random effects come from these same rows, so this is only a rough check.")
    if not fit.estimates.model_based:
        notes.append("Unlike the fit, this check takes the rows as independent.")

    return Responses(
        fit=fit,
        family=family,
        frame=frame,
        cases=cases,
        response=observed.response,
        y=observed.y[cases],
        weights=observed.weights[cases],
        group_sizes=None if observed.group_sizes is None else observed.group_sizes[cases],
        etas=[eta[cases] for eta in etas],
        notes=tuple(notes),
    )


def _own_responses(fit: Fit, weights: PerRow | None) -> _Observed:
    """The response on the rows that were fitted."""
    if weights is not None:
        raise GlmrError("weights applies only to newdata. The fit's own rows keep the fit's weights.")
    response = fit.frame.values[fit.model_formula.response_text]
    group_sizes = None
    if isinstance(response, Columns) and len(response.names) == 2:
        group_sizes = response.values.sum(axis=1)
    return _Observed(response, fit.observations.y, fit.observations.prior_weights, group_sizes)


def _new_responses(
    fit: Fit, family: Family | None, newdata: Data, weights: PerRow | None, frame: ModelFrame
) -> _Observed:
    """The response in `newdata`, on the rows of `frame`, which are those that have all their predictors."""
    name = fit.model_formula.response_text
    try:
        response_frame = read_frame(_response_alone(fit), new_evaluator(fit, newdata), {})
    except GlmrError as error:
        raise GlmrError(f"To check predictions, newdata must hold the response {name} too. {error}") from None
    response = response_frame.values[name]
    prior_weights = _new_weights(fit, newdata, weights)[frame.positions]
    y, group_sizes = _coded_as_in_fit(fit, family, response)

    low, high = (0, np.inf) if family is None else family.mean_range
    out_of_range = (y < low) | (y > high)
    if out_of_range.any():
        raise GlmrError(
            f"In newdata the response {name} is outside the model's range in "
            f"{rows_text(response_frame.index, out_of_range)}. Code it as in the data that were fitted."
        )
    y = response_frame.padded(y)[frame.positions]
    if group_sizes is None:
        return _Observed(response, y, prior_weights, None)
    group_sizes = response_frame.padded(group_sizes)[frame.positions]
    return _Observed(response, y, prior_weights * group_sizes, group_sizes)


def _coded_as_in_fit(fit: Fit, family: Family | None, response: Value) -> tuple[Floats, Floats | None]:
    """A new response as numbers, by the fit's own levels; and its group sizes, if it is a cbind."""
    name = fit.model_formula.response_text
    outcomes = fit.outcomes()
    if outcomes:
        return as_factor(response, name).conform(outcomes, name).astype(float), None
    levels = fit.observations.response_levels(name)
    if levels:
        is_success = as_factor(response, name).conform(levels, name) != 0
        return is_success.astype(float), None
    if isinstance(response, Columns) and len(response.names) == 2 and family and family.kernel.proportions:
        group_sizes = response.values.sum(axis=1)
        proportions = response.values[:, 0] / np.where(group_sizes == 0, 1, group_sizes)
        has_negative_count = (response.values < 0).any(axis=1)
        return np.where(has_negative_count, -1, proportions), group_sizes  # -1 fails the check of the range
    return as_numbers(response, name), None


def _response_alone(fit: Fit) -> Terms:
    """The terms of the formula `response ~ 1`."""
    return terms_of(Formula(fit.model_formula.full.response, parse("1")))


def _new_weights(fit: Fit, newdata: Data, weights: PerRow | None) -> Floats:
    """The prior weight of every row of `newdata`; NaN where it or the response is missing."""
    advice = "Give the new rows' with weights=, or count each row once with weights=1."
    given = fit.call.row_argument("weights") if weights is None else weights
    if given is None:
        given = 1.0
    if weights is None and not isinstance(given, Node) and np.size(given) != 1:
        raise GlmrError(f"The fit's weights were an array, so they are not known for newdata. {advice}")
    if isinstance(given, str):
        given = parse(given)
    try:
        frame = read_frame(_response_alone(fit), new_evaluator(fit, newdata), {"weights": given})
    except GlmrError as error:
        if weights is None:
            raise GlmrError(f"{error} The fit is weighted. {advice}") from None
        raise GlmrError(str(error)) from None
    values = as_numbers(frame.values["(weights)"], "weights")
    check_new_weights(values, frame)
    return frame.padded(values)
