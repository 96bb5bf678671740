"""The first passes: the columns' types, the constants of the formula, and the levels of the rows in use."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from glmr.errors import GlmrError, collected_warnings, listing, warn
from glmr.formulas.evaluation.digests import Distinct
from glmr.formulas.factor_coding import Shape
from glmr.formulas.model_frame import ModelFrame
from glmr.formulas.model_matrix import shape_of
from glmr.formulas.values.types import NO_ROWS, Columns, Dates, Factor, Value, missing, take
from glmr.models.big.chunk_evaluation import (
    ChunkEvaluator,
    Digests,
    FormulaState,
    NeedsAnotherPass,
    learn_from_digests,
)
from glmr.models.big.chunk_warnings import ChunkWarnings, chunk_warnings, merge_warnings
from glmr.models.big.column_types import ColumnSummary
from glmr.models.big.formula_analysis import FormulaAnalysis, Refusal
from glmr.models.big.passes import Chunk, ChunkReader, combine_optional, errors_naming_chunk, merge_by_key


class FrameSummary(NamedTuple):
    """What the model frame holds, in some chunks: enough to lay out the columns of the model matrix."""

    n_rows: int
    n_chosen: int  # of those, the rows in the subset
    n_complete: int  # of those, the rows with no missing value
    factors: dict[str, Distinct]  # the levels that each factor uses
    others: dict[str, Value]  # the other variables, with no rows
    most_trials: float  # the largest row total of a cbind response; 0 for any other response

    @staticmethod
    def of(frame: ModelFrame, analysis: FormulaAnalysis) -> FrameSummary:
        terms = analysis.terms
        assert terms.formula.response
        response = terms.formula.response.text
        predictors = [terms.variables[i].text for i in terms.used]
        factors = {}
        others: dict[str, Value] = {}
        most_trials = 0.0
        if frame.n_rows:
            for name in (response, *predictors):
                value = frame.values[name]
                if isinstance(value, Factor):
                    factors[name] = Distinct.of(value, name)
                else:
                    others[name] = take(value, NO_ROWS)
            counts = frame.values[response]
            if isinstance(counts, Columns):
                most_trials = float(counts.values.sum(axis=1).max())
        return FrameSummary(
            frame.n_data_rows, len(frame.chosen_index), frame.n_rows, factors, others, most_trials
        )

    def merge(self, other: FrameSummary) -> FrameSummary:
        return FrameSummary(
            self.n_rows + other.n_rows,
            self.n_chosen + other.n_chosen,
            self.n_complete + other.n_complete,
            merge_by_key(self.factors, other.factors, Distinct.merge),
            self.others | other.others,
            max(self.most_trials, other.most_trials),
        )

    def shape(self, name: str) -> Shape:
        """Return a variable's levels or columns, as the model matrix needs them."""
        if name in self.factors:
            return shape_of(self.factors[name].stand_in(), name)
        return shape_of(self.others[name], name)


@dataclass
class _Findings:
    """What one of the first passes has found in some chunks.

    The very first has to assume that each column has the same type and levels in every chunk. If that proves
    false, only `columns` is of use, and the pass is made again.
    """

    columns: dict[str, ColumnSummary]  # in the very first pass only
    digests: dict[str, Digests] = field(default_factory=dict)  # for the calls that still lack their constants
    transform_state: dict[str, object] = field(default_factory=dict)  # found without digests
    frame_summary: FrameSummary | None = None  # once no call lacks its constants
    warnings: ChunkWarnings = field(default_factory=dict)
    error: str | None = None  # to be raised if that assumption holds

    @property
    def uniform(self) -> bool:
        """True if that assumption holds so far."""
        return all(column.uniform for column in self.columns.values())

    def merge(self, other: _Findings) -> _Findings:
        columns = {name: column.merge(other.columns[name], name) for name, column in self.columns.items()}
        result = _Findings(columns, error=self.error or other.error)
        if result.uniform and not result.error:
            result.digests = merge_by_key(self.digests, other.digests, _merge_digests_of_call)
            result.transform_state = other.transform_state | self.transform_state
            result.frame_summary = combine_optional(
                FrameSummary.merge, self.frame_summary, other.frame_summary
            )
            result.warnings = merge_warnings(self.warnings, other.warnings)
        return result


def _merge_digests_of_call(first: Digests, second: Digests) -> Digests:
    return merge_by_key(first, second, lambda earlier, later: earlier.merge(later))


def _examine(state: FormulaState, is_first_pass: bool, chunk: Chunk) -> _Findings:
    """Return one chunk's findings: digests if any call lacks its constants, and else the model frame's summary."""
    columns = {}
    if is_first_pass:
        columns = {name: ColumnSummary.of(value, chunk.label) for name, value in chunk.values.items()}
    evaluate = ChunkEvaluator(state, chunk, checking=True)
    frame_summary = None
    try:
        with collected_warnings() as messages:
            for text, call in state.analysis.stateful_calls.items():
                if text not in evaluate.transform_state:
                    with suppress(NeedsAnotherPass):
                        evaluate(call)
            if not evaluate.digests:
                frame_summary = FrameSummary.of(evaluate.frame(), state.analysis)
    except GlmrError as error:
        # The error may go away once the other chunks have settled the columns' types. If so, it is held back.
        if isinstance(error, Refusal) and not any(column.all_missing for column in columns.values()):
            raise
        if not any(column.provisional for column in columns.values()):
            with errors_naming_chunk(chunk.label):
                raise
        return _Findings(columns, error=f"In {chunk.label}: {error}")

    new_constants = {}
    for text, constants in evaluate.transform_state.items():
        if text not in state.transform_state:
            new_constants[text] = constants
    warnings = chunk_warnings(messages, chunk.label)
    return _Findings(columns, evaluate.digests, new_constants, frame_summary, warnings)


def run_first_passes(reader: ChunkReader, analysis: FormulaAnalysis) -> tuple[FormulaState, FrameSummary]:
    """Return all that is needed to evaluate the formula on any chunk, and the summary of the whole model frame.

    This takes one pass for each depth of the calls that need constants, as in poly(scale(x), 2), and one for
    the model frame.
    """
    state = FormulaState(analysis)
    warnings: ChunkWarnings = {}
    is_first_pass = True
    while True:
        found = reader.run(partial(_examine, state, is_first_pass), _Findings.merge)
        if found is None:
            raise GlmrError("The data have no rows.")
        if is_first_pass:
            kinds = {name: column.final_kind(name) for name, column in found.columns.items()}
            state = replace(state, kinds=kinds)
            is_first_pass = False
        if not found.uniform:
            continue  # start again, with every chunk converted to those kinds
        if found.error:
            raise GlmrError(found.error)
        state = replace(state, transform_state={**state.transform_state, **found.transform_state})
        warnings = found.warnings | warnings
        if found.frame_summary:
            break
        state = learn_from_digests(state, found.digests)
    for warning in warnings.values():
        warn(warning.text)
    _check_some_rows(found.frame_summary, state)
    return state, found.frame_summary


def _check_some_rows(frame_summary: FrameSummary, state: FormulaState) -> None:
    """Raise an error if the subset or the missing values leave no row to fit."""
    if not frame_summary.n_chosen:
        raise GlmrError(f"subset selects none of the {frame_summary.n_rows} rows.")
    if not frame_summary.n_complete:
        # A summary such as mean(x) is NA if any x is, and then makes every row NA.
        missing_summaries = []
        for text, value in state.transform_state.items():
            if isinstance(value, np.ndarray | Dates) and missing(value).any():
                missing_summaries.append(text)
        hint = f" {listing(missing_summaries)} needs na.rm = TRUE." if missing_summaries else ""
        raise GlmrError(f"No rows are left: all {frame_summary.n_chosen} have a missing value.{hint}")


def transform_state_for_new_data(state: FormulaState) -> dict[str, object]:
    """Return the transform state as glm stores it: the kinds of the variables, and the constants of the calls."""
    kinds = {text: state.kinds[key] for text, key in state.analysis.variables.items()}
    return {**kinds, **state.transform_state}
