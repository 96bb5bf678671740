"""Responses beside their predictions, on a fit's own cases or on new rows: what every check of fit starts from."""

from __future__ import annotations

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
from glmr.formulas.syntax.terms import Formula, terms_of
from glmr.formulas.syntax.tree import Node
from glmr.formulas.values.types import Columns, Value, as_factor, as_numbers
from glmr.inference.prediction.newdata import (
    check_new_weights,
    new_evaluator,
    new_frame,
    warn_if_not_estimable,
)

_NO_ERRORS = Uncertainty(False, "none", 0.95, None)
_SHRUNK = "The random effects come from these same rows, so this is only a rough check."
_CLUSTERED = "Unlike the fit, this check takes the rows as independent."


def responses(
    fit: Fit,
    tool_name: str,
    newdata: Data | None = None,
    weights: PerRow | None = None,
    re_form: str | None = None,
    allow_new_levels: bool = False,
    categories: bool = False,
) -> Responses:
    """A mixed model's predictions include the random effects of `re_form`, as in `predict`."""
    if fit.outcomes() and not (categories and fit.observations.y.ndim == 1):
        raise fit.refusal(tool_name, f"one {'category' if categories else 'number'} as each row's response")
    if newdata is None and not fit.observations.has_rows:
        raise GlmrError(
            f"{tool_name} needs rows of data, which are not kept by {fit.call.name}. Pass some as newdata=."
        )
    frame = fit.frame if newdata is None else new_frame(fit, newdata)
    bases = list(fit.predictors(frame).values())
    family = bases[0].family
    if newdata is None:
        response, y, prior, sizes = _own_responses(fit, weights)
    else:
        response, y, prior, sizes = _new_responses(fit, family, newdata, weights, frame)
        warn_if_not_estimable(fit, bases, frame)
    etas = [basis.eta(fit.estimates.values) for basis in bases]
    groups = ChosenEffects(re_form, check_flag("allow_new_levels", allow_new_levels))
    effects = fit.random_effects_on(frame, newdata, groups, _NO_ERRORS)
    etas[0] = etas[0] if effects is None else etas[0] + effects.values
    known = ~np.isnan(np.array([y, prior, *etas])).any(axis=0)
    if not (cases := known & (prior > 0)).any():
        raise GlmrError(
            f"{tool_name} has nothing to check: no row of newdata has a response and all its predictors."
        )
    lost = 0 if newdata is None else frame.n_missing + int((~known).sum())
    notes = [
        *[f"{lost:,} row{'s' * (lost > 1)} with missing values left out."] * (lost > 0),
        *[_SHRUNK] * (effects is not None and newdata is None),
        *[_CLUSTERED] * (not fit.estimates.model_based),
    ]
    sizes = None if sizes is None else sizes[cases]
    return Responses(
        fit,
        family,
        frame,
        cases,
        response,
        y[cases],
        prior[cases],
        sizes,
        [e[cases] for e in etas],
        tuple(notes),
    )


def _own_responses(fit: Fit, weights: PerRow | None) -> tuple[Value, Floats, Floats, Floats | None]:
    """What `_new_responses` gives, for the rows that were fitted."""
    if weights is not None:
        raise GlmrError("weights applies only to newdata. The fit's own rows keep the fit's weights.")
    response, sizes = fit.frame.values[fit.model_formula.response_text], None
    if isinstance(response, Columns) and len(response.names) == 2:
        sizes = response.values.sum(axis=1)
    return response, fit.observations.y, fit.observations.prior_weights, sizes


def _new_responses(
    fit: Fit, family: Family | None, newdata: Data, weights: PerRow | None, frame: ModelFrame
) -> tuple[Value, Floats, Floats, Floats | None]:
    """The response as read; then, on the rows of `frame`, its numbers, weights and any group sizes."""
    name = fit.model_formula.response_text
    try:
        answers = read_frame(
            terms_of(Formula(fit.model_formula.full.response, parse("1"))), new_evaluator(fit, newdata), {}
        )
    except GlmrError as error:
        raise GlmrError(f"To check predictions, newdata must hold the response {name} too. {error}") from None
    value, prior, sizes = answers.values[name], _new_weights(fit, newdata, weights), None
    if outcomes := fit.outcomes():
        y = as_factor(value, name).conform(outcomes, name).astype(float)
    elif levels := fit.observations.response_levels(fit.model_formula.response_text):
        y = (as_factor(value, name).conform(levels, name) != 0).astype(float)
    elif isinstance(value, Columns) and len(value.names) == 2 and family and family.kernel.proportions:
        sizes = value.values.sum(axis=1)
        y = np.where((value.values < 0).any(axis=1), -1, value.values[:, 0] / np.where(sizes, sizes, 1))
    else:
        y = as_numbers(value, name)
    low, high = (0, np.inf) if family is None else family.mean_range
    if (bad := (y < low) | (y > high)).any():
        raise GlmrError(
            f"In newdata the response {name} is outside the model's range in {rows_text(answers.index, bad)}. "
            "Code it as in the data that were fitted."
        )
    rows = frame.positions
    if sizes is None:
        return value, answers.padded(y)[rows], prior[rows], None
    sizes = answers.padded(sizes)[rows]
    return value, answers.padded(y)[rows], prior[rows] * sizes, sizes


def _new_weights(fit: Fit, newdata: Data, weights: PerRow | None) -> Floats:
    """For every new row; NaN where missing."""
    advice = "Give the new rows' with weights=, or count each row once with weights=1."
    given = fit.call.row_argument("weights") if weights is None else weights
    if weights is None and not (given is None or isinstance(given, Node) or np.size(given) == 1):
        raise GlmrError(f"The fit's weights were an array, so they are not known for newdata. {advice}")
    given = 1.0 if given is None else parse(given) if isinstance(given, str) else given
    terms = terms_of(Formula(fit.model_formula.full.response, parse("1")))
    try:
        frame = read_frame(terms, new_evaluator(fit, newdata), {"weights": given})
    except GlmrError as error:
        raise GlmrError(f"{error} The fit is weighted. {advice}" if weights is None else str(error)) from None
    values = as_numbers(frame.values["(weights)"], "weights")
    check_new_weights(values, frame)
    return frame.padded(values)
