"""Evaluate a formula on one chunk, so that it gives what it would on the whole data.

A call such as scale(x) that lacks its constants leaves a digest of its argument. When the digests of
all the chunks have been merged, `conclude` lets the function learn from them as it would from the whole.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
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
from glmr.formulas.evaluation.user_functions import OwnCall, call_own, same_values
from glmr.formulas.model_frame import ModelFrame, read_frame
from glmr.formulas.syntax.tree import Call, Name, Node, Subscript
from glmr.formulas.values.types import Factor, Logical, Value, as_numbers, length, take
from glmr.formulas.variables.pairing import Labelled
from glmr.formulas.variables.scope import Scope
from glmr.models.big.column_types import conform
from glmr.models.big.formula_analysis import REPEATS, Plan, refusal
from glmr.models.big.passes import Chunk

Digests = dict[str, Any]  # those that a call asks for at once, by argument


class Pending(Exception):
    """The expression needs constants that this pass has yet to find."""


@dataclass(frozen=True)
class Knowledge:
    """A plan, with what the passes so far have found."""

    plan: Plan
    kinds: Mapping[str, Value] = field(default_factory=dict)  # of the columns
    transform_state: Mapping[str, object] = field(default_factory=dict)
    digests: Mapping[str, tuple[Digests, ...]] = field(
        default_factory=dict
    )  # by call, in the order asked for


class _Digesting(Arguments):
    """Answers with the digests of earlier passes, and leaves one of this chunk where there is none yet."""

    def __init__(
        self, call: Call, function: Function, evaluate: Callable[[Node], Value], known: Knowledge
    ) -> None:
        super().__init__(call, function.parameters, evaluate)
        self._per_row, self._answers = known.plan.per_row, iter(known.digests.get(call.text, ()))
        self.wanted: Digests = {}

    def digests(self, make: Callable[[Value, str], D], nodes: Sequence[Node]) -> list[D]:
        if (whole := next(self._answers, None)) is None:
            self.wanted = {
                node.text: make(self.evaluate(node), node.text)
                for node in nodes
                if node.text in self._per_row
            }
            raise Pending
        return [
            whole[node.text] if node.text in whole else make(self.evaluate(node), node.text) for node in nodes
        ]

    def need_all_rows(self, reason: str, remedy: str) -> None:
        raise refusal(self.call, reason, remedy)

    def is_single(self, node: Node) -> bool:
        return node.text not in self._per_row and super().is_single(node)


class ChunkEvaluator(Evaluator):
    """`careful` adds the tests that are needed only in the first passes."""

    def __init__(self, known: Knowledge, chunk: Chunk, careful: bool = False) -> None:
        scope = Scope(pd.DataFrame(index=chunk.index), captured_variables=known.plan.captured_variables)
        super().__init__(scope, {**known.plan.transform_state, **known.transform_state})
        self.known, self.plan, self.chunk, self.careful = known, known.plan, chunk, careful
        self.values = chunk.values | {
            name: conform(chunk.values[name], kind, name) for name, kind in known.kinds.items()
        }
        self.digests: dict[str, Digests] = {}

    def labelled(self, node: Node) -> Labelled:
        found = self._evaluate(node)
        if self.careful:
            self._check(node, found.value)
        return found

    def _evaluate(self, node: Node) -> Labelled:
        if (key := self.plan.variables.get(node.text)) is not None:
            return Labelled(self.values[key], self.scope.rows)
        if (constant := self.plan.constants.get(node.text)) is not None:
            return Labelled(constant)
        if self.careful and isinstance(node, Subscript) and node.text in self.plan.per_row:
            self._check_subscript(node)
        return super().labelled(node)

    def frame(self) -> ModelFrame:
        plan, subset = self.plan, self.plan.subset
        if subset is not None and not isinstance(self(subset), Logical):
            raise refusal(
                subset, "subset must be a condition on each row", f"Write one such as {subset.text} == 1."
            )
        if REPEATS in self.values:
            repeats = as_numbers(self.values[REPEATS], "subset").astype(int)
            self.scope.captured_variables[REPEATS], subset = (
                np.repeat(np.arange(len(repeats)) + 1.0, repeats),
                Name(REPEATS),
            )
        return read_frame(plan.terms, self, plan.extras, subset, plan.na_action, plan.also_complete)

    def learn(self, function: Function, arguments: Arguments) -> object:
        call = arguments.call
        if any(part.text in self.digests for part in call.walk()):
            raise Pending
        if not any(node.text in self.plan.per_row for node in call.arguments):
            return super().learn(function, arguments)
        digesting = _Digesting(call, function, arguments.evaluate, self.known)
        try:
            return super().learn(function, digesting)
        finally:
            if digesting.wanted:
                self.digests[call.text] = digesting.wanted

    def _check(self, node: Node, value: Value) -> None:
        if node.text in self.plan.single and length(value) != 1:
            raise refusal(node, f"its {length(value)} values cannot be paired with the rows of a chunk")
        if isinstance(node, Call) and isinstance(known := self.transform_state.get(node.text), OwnCall):
            self._check_row_wise(node, known.by_row, value)

    def _check_subscript(self, node: Subscript) -> None:
        """Rows may be filtered by a condition, and constants looked up by position."""
        if node.indices[0] != EMPTY and without_frame(self, node) is node:
            index, filters = self(node.indices[0]), node.base.text in self.plan.per_row
            if filters != isinstance(index, Logical) or (isinstance(index, np.ndarray) and (index < 0).any()):
                raise refusal(node, "it picks rows by their place in the whole data")

    def _check_row_wise(self, call: Call, by_row: Sequence[int], whole: Value) -> None:
        """Try the user's function on other groupings of the same rows."""
        size, function = len(self.chunk.index), self.scope.function(call.function)
        if function is None or call.text not in self.plan.per_row:
            return
        if length(whole) != size:
            raise refusal(call, f"it gave {length(whole)} values for {size} rows")
        given = [
            (self.labelled if i in by_row else self.whole)(node).value
            for i, node in enumerate(call.arguments)
        ]
        for rows in (np.arange(size)[: size // 2 : -1], np.array([size - 1]), np.array([0, 0, 0])):
            for stranger in (False, True) if len(rows) else ():
                trial = [_regrouped(v, rows, stranger) if i in by_row else v for i, v in enumerate(given)]
                try:
                    result = call_own(function, call, trial)
                except GlmrError:
                    continue  # that it fails on trial rows shows nothing
                if not _same(take(whole, rows), take(result, slice(0, len(rows)))):
                    raise refusal(
                        call,
                        "its value for a row depends on the other rows in the chunk",
                        "Compute it beforehand and store it as a column; or pass the function its constants, "
                        "as in f(x, mean(x)), and let it return text or fixed categories.",
                    )


def _regrouped(value: Value, rows: Ints, stranger: bool) -> Value:
    """These rows as another chunk would hold them, with one more that differs from them if asked."""
    part = take(value, np.append(rows, rows[:1]) if stranger else rows)
    if stranger and isinstance(part, np.ndarray):
        part[-1] = 2 * np.abs(part[-1]) + 1
    if isinstance(part, Factor) and part.text:
        return replace(part.with_levels([*[" "] * stranger, *part.used_levels("Text")]), text=True)
    return part


def _same(first: Value, second: Value) -> bool:
    """The levels of a factor, too, must not depend on the chunk."""
    if (
        isinstance(first, Factor)
        and isinstance(second, Factor)
        and not first.text
        and first.levels != second.levels
    ):
        return False
    return same_values(first, second)


def conclude(known: Knowledge, found: Mapping[str, Digests]) -> Knowledge:
    """With the constants that these merged digests give. A call that asks for more waits for another pass."""
    digests = {text: (*known.digests.get(text, ()), own) for text, own in found.items()}
    known, transform_state = replace(known, digests=digests), dict(known.transform_state)
    constant = ChunkEvaluator(replace(known, kinds={}), Chunk("", pd.RangeIndex(0), {}))

    def without_rows(node: Node) -> Value:
        return np.empty(0) if node.text in known.plan.per_row else constant.whole(node).value

    for text in found:
        call = known.plan.learners[text]
        function = FUNCTIONS[canonical_name(call.function)]
        assert function.learn
        with suppress(Pending), np.errstate(all="ignore"):
            transform_state[text] = function.learn(_Digesting(call, function, without_rows, known))
    waiting = {text: own for text, own in digests.items() if text not in transform_state}
    return replace(known, transform_state=transform_state, digests=waiting)
