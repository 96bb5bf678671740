"""Evaluate a formula on one chunk, so that it gives what it would on the whole data.

A call such as scale(x) needs constants of the whole data, its transform state. While these are unknown, it
leaves a digest of its argument in this chunk and raises `NeedsAnotherPass`. When the digests of all the chunks
have been merged, `learn_from_digests` finds the constants from them.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from glmr.arrays import Ints
from glmr.errors import GlmrError
from glmr.formulas.evaluation.digests import D
from glmr.formulas.evaluation.evaluator import Evaluator
from glmr.formulas.evaluation.functions import FUNCTIONS, canonical_name
from glmr.formulas.evaluation.functions.arguments import Arguments, Function
from glmr.formulas.evaluation.subscripts import EMPTY, without_frame
from glmr.formulas.evaluation.user_functions import UserCall, call_user_function, same_values
from glmr.formulas.model_frame import ModelFrame, read_frame
from glmr.formulas.syntax.tree import Call, Name, Node, Subscript
from glmr.formulas.values.types import Factor, Logical, Value, as_numbers, length, take
from glmr.formulas.variables.pairing import Labelled
from glmr.formulas.variables.scope import Scope
from glmr.models.big.column_types import conform
from glmr.models.big.formula_analysis import REPEATS, FormulaAnalysis, refusal
from glmr.models.big.passes import Chunk

Digests = dict[str, Any]  # those that a call asks for at once, by argument


class NeedsAnotherPass(Exception):
    """The expression needs constants that this pass has yet to find."""


@dataclass(frozen=True)
class FormulaState:
    """The analysis of a formula, with what the passes so far have found."""

    analysis: FormulaAnalysis
    kinds: Mapping[str, Value] = field(default_factory=dict)  # each column's type and levels
    transform_state: Mapping[str, object] = field(default_factory=dict)  # by call
    # For each call that still lacks its constants, the merged digests that it has asked for, in order.
    digests: Mapping[str, tuple[Digests, ...]] = field(default_factory=dict)


class _DigestArguments(Arguments):
    """A call's arguments, which answer a request for digests with those of the whole data.

    If earlier passes have not made these yet, this chunk's are left in `chunk_digests`.
    """

    def __init__(
        self, call: Call, function: Function, evaluate: Callable[[Node], Value], state: FormulaState
    ) -> None:
        super().__init__(call, function.parameters, evaluate)
        self._per_row = state.analysis.per_row
        self._earlier_digests = iter(state.digests.get(call.text, ()))
        self.chunk_digests: Digests = {}

    def digests(self, make: Callable[[Value, str], D], nodes: Sequence[Node]) -> list[D]:
        def digest_of(node: Node) -> D:
            return make(self.evaluate(node), node.text)

        merged = next(self._earlier_digests, None)
        if merged is None:
            self.chunk_digests = {node.text: digest_of(node) for node in nodes if node.text in self._per_row}
            raise NeedsAnotherPass
        # A constant is the same in every chunk, so its digest is made here and never merged.
        return [merged[node.text] if node.text in merged else digest_of(node) for node in nodes]

    def need_all_rows(self, reason: str, remedy: str) -> None:
        raise refusal(self.call, reason, remedy)

    def is_single(self, node: Node) -> bool:
        return node.text not in self._per_row and super().is_single(node)


class ChunkEvaluator(Evaluator):
    """Evaluates expressions on one chunk.

    With `checking`, it refuses those whose value would depend on how the data are cut. Only the first passes need that.
    """

    def __init__(self, state: FormulaState, chunk: Chunk, checking: bool = False) -> None:
        scope = Scope(pd.DataFrame(index=chunk.index), captured_variables=state.analysis.captured_variables)
        super().__init__(scope, {**state.analysis.transform_state, **state.transform_state})
        self.state = state
        self.analysis = state.analysis
        self.chunk = chunk
        self.checking = checking
        self.values = dict(chunk.values)
        for name, kind in state.kinds.items():
            self.values[name] = conform(chunk.values[name], kind, name)
        self.digests: dict[str, Digests] = {}  # of this chunk, for each call that needs another pass

    def labelled(self, node: Node) -> Labelled:
        found = self._evaluate(node)
        if self.checking:
            self._check_value(node, found.value)
        return found

    def _evaluate(self, node: Node) -> Labelled:
        key = self.analysis.variables.get(node.text)
        if key is not None:
            return Labelled(self.values[key], self.scope.rows)
        constant = self.analysis.constants.get(node.text)
        if constant is not None:
            return Labelled(constant)
        if self.checking and isinstance(node, Subscript) and node.text in self.analysis.per_row:
            self._check_subscript(node)
        return super().labelled(node)

    def frame(self) -> ModelFrame:
        """Return the model frame of this chunk: its rows in the subset, less those dropped for missing values."""
        analysis = self.analysis
        subset = analysis.subset
        if subset is not None and not isinstance(self(subset), Logical):
            raise refusal(
                subset, "subset must be a condition on each row", f"Write one such as {subset.text} == 1."
            )
        if REPEATS in self.values:
            repeats = as_numbers(self.values[REPEATS], "subset").astype(int)
            positions = np.repeat(np.arange(len(repeats)) + 1.0, repeats)  # from 1, as in R
            self.scope.captured_variables[REPEATS] = positions
            subset = Name(REPEATS)
        return read_frame(
            analysis.terms, self, analysis.row_arguments, subset, analysis.na_action, analysis.also_complete
        )

    def learn(self, function: Function, arguments: Arguments) -> object:
        """Return the call's transform state, or leave this chunk's digests and raise `NeedsAnotherPass`."""
        call = arguments.call
        if any(part.text in self.digests for part in call.walk()):
            raise NeedsAnotherPass  # this call, or one inside it, has already left its digests
        if not any(node.text in self.analysis.per_row for node in call.arguments):
            return super().learn(function, arguments)
        digest_arguments = _DigestArguments(call, function, arguments.evaluate, self.state)
        try:
            return super().learn(function, digest_arguments)
        finally:
            if digest_arguments.chunk_digests:
                self.digests[call.text] = digest_arguments.chunk_digests

    def _check_value(self, node: Node, value: Value) -> None:
        if node.text in self.analysis.must_be_scalar and length(value) != 1:
            raise refusal(node, f"its {length(value)} values cannot be paired with the rows of a chunk")
        if isinstance(node, Call):
            call_state = self.transform_state.get(node.text)
            if isinstance(call_state, UserCall):
                self._check_row_wise(node, call_state.by_row, value)

    def _check_subscript(self, node: Subscript) -> None:
        """Refuse a subscript unless it filters rows by a condition, or looks up constants by position."""
        if node.indices[0] == EMPTY or without_frame(self, node) is not node:
            return
        index = self(node.indices[0])
        filters_rows = node.base.text in self.analysis.per_row
        is_condition = isinstance(index, Logical)
        excludes_positions = isinstance(index, np.ndarray) and (index < 0).any()
        if filters_rows != is_condition or excludes_positions:
            raise refusal(node, "it picks rows by their place in the whole data")

    def _check_row_wise(self, call: Call, per_row_arguments: Sequence[int], value: Value) -> None:
        """Refuse a user's function if it does not give the same `value` on other groupings of the same rows."""
        n_rows = len(self.chunk.index)
        function = self.scope.function(call.function)
        if function is None or call.text not in self.analysis.per_row:
            return
        if length(value) != n_rows:
            raise refusal(call, f"it gave {length(value)} values for {n_rows} rows")
        arguments = []
        for i, node in enumerate(call.arguments):
            found = self.labelled(node) if i in per_row_arguments else self.whole(node)
            arguments.append(found.value)

        for rows, add_new_row in product(_trial_rows(n_rows), (False, True)):
            trial_arguments = list(arguments)
            for i in per_row_arguments:
                trial_arguments[i] = _as_another_chunk(arguments[i], rows, add_new_row)
            try:
                result = call_user_function(function, call, trial_arguments)
            except GlmrError:
                continue  # that it fails on trial rows shows nothing
            if not _same_values_and_levels(take(value, rows), take(result, slice(0, len(rows)))):
                raise refusal(
                    call,
                    "its value for a row depends on the other rows in the chunk",
                    "Compute it beforehand and store it as a column; or pass the function its constants, "
                    "as in f(x, mean(x)), and let it return text or fixed categories.",
                )


def _trial_rows(n_rows: int) -> list[Ints]:
    """Return some selections of a chunk's rows, on which a lag, a rank or a centring would change."""
    second_half_reversed = np.arange(n_rows)[: n_rows // 2 : -1]
    last_alone = np.array([n_rows - 1])
    first_repeated = np.array([0, 0, 0])
    return [rows for rows in (second_half_reversed, last_alone, first_repeated) if len(rows)]


def _as_another_chunk(value: Value, rows: Ints, add_new_row: bool) -> Value:
    """Return these rows as another chunk would hold them.

    With `add_new_row` there is one more row at the end; numbers get a new value there, and text a new level.
    """
    if add_new_row:
        rows = np.append(rows, rows[:1])
    part = take(value, rows)
    if add_new_row and isinstance(part, np.ndarray):
        part[-1] = 2 * np.abs(part[-1]) + 1
    if isinstance(part, Factor) and part.text:
        levels = list(part.used_levels("Text"))
        if add_new_row:
            levels.insert(0, " ")
        return replace(part.with_levels(levels), text=True)
    return part


def _same_values_and_levels(first: Value, second: Value) -> bool:
    """True if the values are equal and, for factors that are not plain text, so are the levels."""
    if isinstance(first, Factor) and isinstance(second, Factor):
        if not first.text and first.levels != second.levels:
            return False
    return same_values(first, second)


def learn_from_digests(state: FormulaState, merged: Mapping[str, Digests]) -> FormulaState:
    """Return the state with the constants that a pass's merged digests give.

    A call that asks for further digests keeps those it has, and waits for another pass.
    """
    digests = {text: (*state.digests.get(text, ()), latest) for text, latest in merged.items()}
    state = replace(state, digests=digests)
    empty_chunk = Chunk("", pd.RangeIndex(0), {})
    constants_only = ChunkEvaluator(replace(state, kinds={}), empty_chunk)

    def without_rows(node: Node) -> Value:
        if node.text in state.analysis.per_row:
            return np.empty(0)
        return constants_only.whole(node).value

    transform_state = dict(state.transform_state)
    for text in merged:
        call = state.analysis.stateful_calls[text]
        function = FUNCTIONS[canonical_name(call.function)]
        assert function.learn
        with suppress(NeedsAnotherPass), np.errstate(all="ignore"):
            transform_state[text] = function.learn(_DigestArguments(call, function, without_rows, state))
    unfinished = {text: so_far for text, so_far in digests.items() if text not in transform_state}
    return replace(state, transform_state=transform_state, digests=unfinished)
