"""A fit's variables on new data."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from glmr.arrays import Floats, Mask
from glmr.errors import GlmrError, collected_warnings, listing, warn
from glmr.fit import Fit
from glmr.fit.arguments import Data, PerRow
from glmr.fit.records import Basis
from glmr.formulas.evaluation.evaluator import Evaluator
from glmr.formulas.evaluation.rebinding import without_names
from glmr.formulas.model_frame import ModelFrame, read_frame, rows_text
from glmr.formulas.syntax.parser import parse
from glmr.formulas.syntax.tree import Member, Node
from glmr.formulas.values.types import Columns, Factor, Value, as_factor, as_numbers, missing
from glmr.formulas.variables.caller import ABSENT, Caller
from glmr.formulas.variables.frames import frame_or_file
from glmr.formulas.variables.scope import Scope


def new_frame(
    fit: Fit, newdata: Data, offset: PerRow | None = None, weights: PerRow | None = None
) -> ModelFrame:
    """The model frame of new data, with the fit's own levels, knots and centres."""
    fitted_offset = fit.call.row_argument("offset")
    if offset is not None and fitted_offset is None:
        raise GlmrError(
            "offset replaces the fit's offset argument, and it had none. An offset() term is read from newdata."
        )
    suits_new_rows = fitted_offset is None or isinstance(fitted_offset, Node) or np.size(fitted_offset) == 1
    if offset is None and not suits_new_rows:
        raise GlmrError(
            "The fit's offset was an array, so it is not known for new rows. Pass predict(..., offset=...), "
            'or fit with R code such as offset="log(t)".'
        )
    evaluate = new_evaluator(fit, newdata)
    arguments = {"offset": fitted_offset if offset is None else offset, "weights": weights}
    extras: dict[str, object] = {}
    for name, given in arguments.items():
        if isinstance(given, str):
            extras[name] = _evaluate_new_code(evaluate, parse(given))
        elif given is not None:
            extras[name] = given
    return read_frame(fit.model_formula.frame_terms, evaluate, extras, for_prediction=True)


def _evaluate_new_code(evaluate: Evaluator, node: Node) -> Floats:
    """The value of code that this call brings, which reads its caller's variables as they are now."""
    caller = Caller(None)
    current = {}
    for name in node.variable_names():
        value = caller.get(name)
        if value is not ABSENT:
            current[name] = value
    scope = evaluate.scope
    scope = scope.with_captured_variables(without_names(scope.captured_variables, current) | current)
    with np.errstate(all="ignore"):
        return as_numbers(Evaluator(scope, evaluate.transform_state)(node), node.text)


def new_evaluator(fit: Fit, newdata: Data) -> Evaluator:
    """An evaluator of R code on new data, which also knows the constants that the fit captured."""
    n_rows = fit.frame.n_data_rows if fit.observations.has_rows else -1
    constants = Scope(None, captured_variables=fit.call.captured_variables).constants(n_rows)
    scope = Scope(frame_or_file(newdata, "newdata"), None, constants, "newdata", _data_name(fit))
    return Evaluator(scope, fit.spec.transform_state)


def _data_name(fit: Fit) -> str | None:
    """The name of the frame that new data stand for: the data, or without any, the one that holds the response."""
    if "data" in fit.call.arguments:
        return fit.call.names.get("data", "").strip("`") or None
    response = fit.model_formula.full.response
    if response is None:
        return None
    frames = [part.frame for part in response.walk() if isinstance(part, Member)]
    if not frames:
        return None
    # In d$y ~ d$x + x, one column of the new data cannot be both.
    captured = fit.call.captured_variables
    if any(f"{frames[0]}${name}" in captured for name in captured):
        return None
    return frames[0]


def with_gaps_filled(fit: Fit, newdata: Data, frame: ModelFrame) -> tuple[ModelFrame, dict[int, Mask]]:
    """A frame of every new row, with stand-ins for missing values; and, by variable, the rows that had one.

    A row with a missing value still has a contribution from each of its other terms.
    """
    evaluate = new_evaluator(fit, newdata)
    values: dict[str, Value] = {}
    gaps = {}
    for i, shape in fit.spec.shapes.items():
        node = fit.spec.terms.variables[i]
        value = evaluate(node)
        gaps[i] = missing(value)
        if shape.is_factor:
            codes = as_factor(value, node.text).conform(shape.labels, node.text)
            values[node.text] = Factor(np.maximum(codes, 0), shape.labels)
        elif isinstance(value, Columns):
            values[node.text] = Columns(np.nan_to_num(value.values), value.names)
        else:
            values[node.text] = np.nan_to_num(as_numbers(value, node.text))
    return replace(frame, values=values, complete=None), gaps


def check_new_weights(weights: Floats, frame: ModelFrame) -> None:
    """Refuse negative weights."""
    negative = weights < 0
    if negative.any():
        raise GlmrError(f"weights must not be negative, as they are in {rows_text(frame.index, negative)}.")


def main_basis(fit: Fit, frame: ModelFrame) -> Basis:
    """The first linear predictor on the rows of `frame`. Most kinds have no other."""
    return next(iter(fit.predictors(frame).values()))


def warn_if_not_estimable(fit: Fit, bases: Sequence[Basis], frame: ModelFrame) -> None:
    """Warn of the rows whose aliased columns do not depend on the others as they did in the fit."""
    estimates = fit.estimates
    if estimates.aliases is None:
        return
    not_estimable = np.zeros(frame.n_rows, dtype=bool)
    for basis in bases:
        for span, rows in basis.design.slabs():
            L = np.zeros((len(rows), len(estimates.names)))
            L[:, basis.indices] = rows
            not_estimable[span] |= ~estimates.estimable(L)
    if not_estimable.any():
        warn(
            f"The prediction is not estimable for {rows_text(frame.index, not_estimable)}: it depends on "
            f"{listing(estimates.names[j] for j in estimates.aliased)}, which the data could not determine."
        )


@contextmanager
def each_warning_once() -> Iterator[None]:
    """Give each distinct warning once. A term that warns, as bs() does beyond its knots, does so for every slab."""
    with collected_warnings() as messages:
        yield
    for message in dict.fromkeys(messages):
        warn(message)
