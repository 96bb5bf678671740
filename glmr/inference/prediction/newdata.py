"""A fit's variables on new data, and results labelled by their rows."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from glmr.arrays import Floats, Mask
from glmr.display import Matrix, Vector
from glmr.errors import GlmrError, listing, warn
from glmr.fit import Fit
from glmr.fit.arguments import Data, PerRow
from glmr.fit.labelling import row_matrix, row_vector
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
    """The model's variables on new data, with everything that the fit learnt reused."""
    own_offset = fit.call.row_argument("offset")
    if offset is not None and own_offset is None:
        raise GlmrError(
            "offset replaces the fit's offset argument, and it had none. An offset() term is read from newdata."
        )
    if offset is None and not (
        own_offset is None or isinstance(own_offset, Node) or np.size(own_offset) == 1
    ):
        raise GlmrError(
            "The fit's offset was an array, so it is not known for new rows. Pass predict(..., offset=...), "
            'or fit with R code such as offset="log(t)".'
        )
    evaluate = new_evaluator(fit, newdata)
    given = {"offset": own_offset if offset is None else offset, "weights": weights}
    extras = {
        name: _of_new_code(evaluate, parse(thing)) if isinstance(thing, str) else thing
        for name, thing in given.items()
        if thing is not None
    }
    return read_frame(fit.model_formula.frame_terms, evaluate, extras, for_prediction=True)


def _of_new_code(evaluate: Evaluator, node: Node) -> Floats:
    """Code that this call brings is read in its caller's variables as they are now."""
    caller, scope = Caller(None), evaluate.scope
    present = {name: found for name in node.variable_names() if (found := caller.get(name)) is not ABSENT}
    scope = scope.with_captured_variables(without_names(scope.captured_variables, present) | present)
    with np.errstate(all="ignore"):
        return as_numbers(Evaluator(scope, evaluate.transform_state)(node), node.text)


def new_evaluator(fit: Fit, newdata: Data) -> Evaluator:
    n_rows = -1 if not fit.observations.has_rows else fit.frame.n_data_rows
    constants = Scope(None, captured_variables=fit.call.captured_variables).constants(n_rows)
    scope = Scope(frame_or_file(newdata, "newdata"), None, constants, "newdata", _data_name(fit))
    return Evaluator(scope, fit.spec.transform_state)


def _data_name(fit: Fit) -> str | None:
    """The frame that new data stand for: the data, or without any, the one that holds the response."""
    if "data" in fit.call.arguments:
        return fit.call.names.get("data", "").strip("`") or None
    response = fit.model_formula.full.response
    frames = [part.frame for part in response.walk() if isinstance(part, Member)] if response else []
    # In d$y ~ d$x + x, one column of the new data cannot be both.
    ambiguous = frames and any(
        f"{frames[0]}${name}" in fit.call.captured_variables for name in fit.call.captured_variables
    )
    return frames[0] if frames and not ambiguous else None


def with_gaps_filled(fit: Fit, newdata: Data, frame: ModelFrame) -> tuple[ModelFrame, dict[int, Mask]]:
    """Every new row, with stand-ins for missing values, and where each variable had one: its other terms are known."""
    evaluate, values, gaps = new_evaluator(fit, newdata), dict[str, Value](), {}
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
    if (negative := weights < 0).any():
        raise GlmrError(f"weights must not be negative, as they are in {rows_text(frame.index, negative)}.")


def main_basis(fit: Fit, frame: ModelFrame) -> Basis:
    return next(iter(fit.predictors(frame).values()))


def warn_if_not_estimable(fit: Fit, bases: Sequence[Basis], frame: ModelFrame) -> None:
    """A row is estimable if its aliased columns depend on the others as they did in the fit."""
    estimates = fit.estimates
    if estimates.aliases is None:
        return
    doubtful = np.zeros(frame.n_rows, dtype=bool)
    for basis in bases:
        for span, rows in basis.design.slabs():
            combinations = np.zeros((len(rows), len(estimates.names)))
            combinations[:, basis.indices] = rows
            doubtful[span] |= ~estimates.estimable(combinations)
    if doubtful.any():
        warn(
            f"The prediction is not estimable for {rows_text(frame.index, doubtful)}: it depends on "
            f"{listing(estimates.names[j] for j in estimates.aliased)}, which the data could not determine."
        )


def labelled(fit: Fit, frame: ModelFrame, values: Floats, columns: Sequence[str] | None) -> Vector | Matrix:
    """Results for the fit's own frame, or for new rows: those all appear, with NaN where a value is missing."""
    if columns is None:
        return row_vector(fit, values, frame)
    return row_matrix(fit, values, columns, frame)
