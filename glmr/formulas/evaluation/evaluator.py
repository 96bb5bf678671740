"""Evaluate a syntax tree over the table of functions."""

from __future__ import annotations

import copy
from collections.abc import Callable, Mapping

import numpy as np
import pandas as pd

from glmr.errors import GlmrError, describe, did_you_mean
from glmr.formulas.evaluation.functions import FUNCTIONS, canonical_name, operators
from glmr.formulas.evaluation.functions.arguments import Arguments, Function
from glmr.formulas.evaluation.subscripts import evaluate_subscript
from glmr.formulas.evaluation.transform_state import Memory
from glmr.formulas.evaluation.user_functions import evaluate_own
from glmr.formulas.syntax.tree import (
    Call,
    Chain,
    Constant,
    Group,
    Member,
    Name,
    Node,
    Number,
    Subscript,
    Text,
    Unary,
)
from glmr.formulas.values.types import (
    Logical,
    LongIntegers,
    Value,
    is_clean,
    length,
    missing,
    strings,
    to_pandas,
)
from glmr.formulas.variables.caller import ABSENT
from glmr.formulas.variables.columns import as_frame, is_frame
from glmr.formulas.variables.fits import FIT_FUNCTIONS, FitInCode
from glmr.formulas.variables.pairing import Labelled, on_rows, paired
from glmr.formulas.variables.scope import Kept, Scope

_CONSTANTS = {"TRUE": 1.0, "FALSE": 0.0, "Inf": np.inf}


def kept_key(node: Node) -> str:
    """Where a scope holds the expression's own captured variables, and a fit what the expression learnt with them."""
    return f"(kept) {node.text}"


class Evaluator(Memory):
    """Callers silence numpy's warnings: the model frame reports invalid values by variable and row."""

    def __init__(self, scope: Scope, transform_state: Mapping[str, object] | None = None) -> None:
        super().__init__(scope, transform_state)
        self.undefined: dict[str, Labelled] = {}  # by call, 1 where its argument is outside its domain

    def __call__(self, node: Node) -> Value:
        """The value on the data's rows."""
        return on_rows(self.variable(node), self.scope.rows, node.text)

    def variable(self, node: Node) -> Labelled:
        """The value of one of a model's variables, or of an argument such as weights, on its own rows."""
        try:
            return self._with_own_variables(node)
        except MemoryError:  # each sequence in it fitted, but not what was made of them
            problem = f"{node.text[:200]} needs more memory than is available"
            raise GlmrError(f"{problem}. Check the numbers in it, or fit in chunks with bigglm.") from None

    def _with_own_variables(self, node: Node) -> Labelled:
        if not isinstance(own := self.scope.captured_variables.get(key := kept_key(node)), Kept):
            return self.labelled(node)
        inner = copy.copy(self)
        inner.scope, inner.transform_state = (
            self.scope.with_captured_variables(own),
            dict(self.transform_state.get(key, {})),
        )
        self.transform_state[key] = inner.transform_state
        return inner.labelled(node)

    def sources_of(self, node: Node) -> dict[str, Node]:
        """What the expression reads row by row, by its text: the variables that new data must give."""
        self.sources = {}
        self.variable(node)
        return self.sources

    def labelled(self, node: Node) -> Labelled:
        if (known := self.recalled(node)) is not None:
            return known
        match node:
            case Name(name):
                return self.read(node, self.scope.variable(name))
            case Member(holder, part):
                return self.read(node, self.scope.member(holder, part))
            case Number(value, _, exact):
                return Labelled(np.array([value]) if exact is None else LongIntegers.of([exact]))
            case Text(value):
                return Labelled(strings([value]))
            case Constant(word):
                return Labelled(_constant(word))
            case Group(inner):
                return self.labelled(inner)
            case Call():
                return self._call(node)
            case Unary(operator, operand) if operator != "~":
                given, labels = self.labelled(operand)
                return Labelled(operators.unary(operator, (operand.text, given)), labels)
            case Chain(_, (":", *_)):
                with self.as_a_whole():
                    sequence = self._chain(node).value
                return self.by_place(node, sequence)
            case Chain():
                return self._chain(node)
            case Subscript(_, indices) if 1 <= len(indices) <= 2:
                return evaluate_subscript(self, node)
        raise GlmrError(f"{node.text[:200]} cannot be evaluated here.")

    def learn(self, function: Function, arguments: Arguments) -> object:
        """What this call needs to know of the whole data. A fit in chunks finds it another way."""
        assert function.learn
        return function.learn(arguments)

    def _chain(self, node: Chain) -> Labelled:
        name, left = node.operands[0].text, self.labelled(node.operands[0])
        for sign, operand in zip(node.operators, node.operands[1:], strict=True):
            if sign == "%in%":
                values, labels = [left.value, self.whole(operand).value], left.labels
            else:
                values, labels = paired([left, self.labelled(operand)], [name, operand.text], self.scope.rows)
            value = operators.binary(sign, (name, values[0]), (operand.text, values[1]), node.text)
            name, left = node.text, Labelled(value, labels)
        return left

    def _call(self, call: Call) -> Labelled:
        if own := self.scope.function(call.function):
            return evaluate_own(self, own, call)
        if (fact := self.fact(call)) is not None:
            return self.read(call, fact)
        function = FUNCTIONS[canonical_name(call.function)]
        if function.row_wise:
            return self._row_by_row(function, call)
        return self._all_at_once(function, call)

    def _all_at_once(self, function: Function, call: Call) -> Labelled:
        given: list[Labelled] = []

        def value_of(node: Node) -> Value:
            given.append(self.whole(node))
            return given[-1].value

        with self.as_a_whole():
            value = self._apply(function, Arguments(call, function.parameters, value_of))
        same_rows = function.keeps_labels and length(given[0].value) == length(value) > 1
        return self.by_place(call, value)._replace(labels=given[0].labels if same_rows else None)

    def _row_by_row(self, function: Function, call: Call) -> Labelled:
        by_row: dict[int, Value] = {}
        arguments = Arguments(
            call,
            function.parameters,
            lambda node: by_row[id(node)] if id(node) in by_row else self.whole(node).value,
        )
        nodes = arguments.nodes_of(function.row_wise)
        values, labels = paired(
            [self.labelled(node) for node in nodes], [n.text for n in nodes], self.scope.rows
        )
        by_row.update(zip(map(id, nodes), values, strict=True))
        result = self._apply(function, arguments)
        if function.partial and not is_clean(result):
            undefined = missing(result) & ~missing(arguments.value(function.parameters.split()[0]))
            self.undefined[call.text] = Labelled(undefined.astype(float), labels)
        return Labelled(result, labels)

    def _apply(self, function: Function, arguments: Arguments) -> Value:
        if function.learn is None:
            return function.apply(arguments)
        if (text := arguments.call.text) not in self.transform_state:
            self.transform_state[text] = self.learn(function, arguments)
        return function.apply(arguments, self.transform_state[text])

    def fact(self, call: Call) -> Labelled | None:
        """The value of a call on one of the caller's fits or frames, such as fitted(m) or nrow(d)."""
        if (name := call.function.removeprefix("stats::").replace("_", ".")) in FIT_FUNCTIONS:
            if not (call.arguments and isinstance(fit := call.arguments[0], Name)):
                raise GlmrError(
                    f"In {call.text[:200]}, {name} needs the name of a fit. Fit that model first."
                )
            return self.scope.derived(
                fit.name, call.text, call.text, lambda found: self._ask(found, name, call)
            )
        find = FUNCTIONS[canonical_name(call.function)].of_frame
        match call.arguments:
            case (Name(frame),) if find and self.scope.frame_columns(frame) is not None:
                return self.scope.derived(frame, call.text, call.text, _on_frame(find, frame))
        return None

    def _ask(self, fit: object, function: str, call: Call) -> object:
        if not isinstance(fit, FitInCode):
            name, caller = call.arguments[0].text, self.scope.caller
            found = f"it is {describe(fit)}." if fit is not ABSENT else "there is no such variable."
            hint = did_you_mean(name, caller.names()) if caller and fit is ABSENT else ""
            raise GlmrError(
                f"In {call.text[:200]}, {name} must be a fit, such as the result of glm; {found}{hint}"
            )
        given = [
            (name, self._option(node)) for name, node in zip(call.names[1:], call.arguments[1:], strict=True)
        ]
        options = {name.replace(".", "_"): value for name, value in given if name}
        return fit.call_in_code(function, [value for name, value in given if not name], options)

    def _option(self, node: Node) -> object:
        """An argument as Python would give it."""
        if (
            isinstance(node, Name)
            and self.scope.caller
            and is_frame(frame := self.scope.caller.get(node.name))
        ):
            return frame
        if node in (Constant("NULL"), Constant("")):
            return None
        if node == Constant("NA"):
            return np.nan
        value = self.whole(node).value
        return pd.Series(to_pandas(value)).tolist()[0] if length(value) == 1 else to_pandas(value)


def _on_frame(find: Callable[[pd.DataFrame], object], name: str) -> Callable[[object], object]:
    return lambda frame: find(as_frame(frame, name))


def _constant(word: str) -> Value:
    if word in ("NULL", ""):
        raise GlmrError(f"{word or 'An empty argument'} stands where a value is needed.")
    value = np.array([_CONSTANTS.get(word, np.nan)])
    return (
        strings([None])
        if word == "NA_character_"
        else Logical(value)
        if word in ("TRUE", "FALSE", "NA")
        else value
    )
