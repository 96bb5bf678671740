"""Compute the value of an R expression by walking its syntax tree. Python's `eval` is never used."""

from __future__ import annotations

import copy
from collections.abc import Mapping

import numpy as np
import pandas as pd

from glmr.errors import GlmrError, describe, did_you_mean
from glmr.formulas.evaluation.functions import FUNCTIONS, canonical_name, operators
from glmr.formulas.evaluation.functions.arguments import Arguments, Function
from glmr.formulas.evaluation.subscripts import evaluate_subscript
from glmr.formulas.evaluation.transform_state import StatefulEvaluator
from glmr.formulas.evaluation.user_functions import evaluate_user_call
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
from glmr.formulas.variables.fits import FIT_FUNCTIONS, FitInCode
from glmr.formulas.variables.frames import as_frame, is_frame
from glmr.formulas.variables.pairing import Labelled, on_rows, paired
from glmr.formulas.variables.scope import PinnedVariables, Scope

_CONSTANTS = {"TRUE": 1.0, "FALSE": 0.0, "Inf": np.inf}  # the others are missing values


def pinned_key(node: Node) -> str:
    """The key of an expression's `PinnedVariables` among the captured variables, and of its own transform state."""
    return f"(pinned) {node.text}"


class Evaluator(StatefulEvaluator):
    """Evaluates expressions in a scope: `Evaluator(scope)(node)` is the value on the data's rows.

    Callers silence numpy's warnings, since the model frame reports invalid values by variable and row.
    """

    def __init__(self, scope: Scope, transform_state: Mapping[str, object] | None = None) -> None:
        super().__init__(scope, transform_state)
        # For a call such as log(x), by its text: 1 in each row where the argument is outside the domain.
        self.undefined: dict[str, Labelled] = {}

    def __call__(self, node: Node) -> Value:
        """The value of an expression, in the order of the data's rows."""
        return on_rows(self.variable(node), self.scope.rows, node.text)

    def variable(self, node: Node) -> Labelled:
        """The value of one of a model's variables, or of an argument such as weights, on its own rows."""
        try:
            return self._with_pinned_variables(node)
        except MemoryError:
            # Each sequence in it passed its size check, but what was made of them is too large.
            problem = f"{node.text[:200]} needs more memory than is available"
            raise GlmrError(f"{problem}. Check the numbers in it, or fit in chunks with bigglm.") from None

    def _with_pinned_variables(self, node: Node) -> Labelled:
        """The value of an expression. One that has `PinnedVariables` gets a scope and a transform state of its own."""
        key = pinned_key(node)
        pinned = self.scope.captured_variables.get(key)
        if not isinstance(pinned, PinnedVariables):
            return self.labelled(node)
        inner = copy.copy(self)
        inner.scope = self.scope.with_captured_variables(pinned)
        inner.transform_state = dict(self.transform_state.get(key, {}))
        self.transform_state[key] = inner.transform_state
        return inner.labelled(node)

    def sources_of(self, node: Node) -> dict[str, Node]:
        """The variables that new data must give for an expression, by their text: `x` for `I(x - mean(z))`."""
        self.sources = {}
        self.variable(node)
        return self.sources

    def labelled(self, node: Node) -> Labelled:
        stored = self.stored_positional(node)
        if stored is not None:
            return stored
        match node:
            case Name(name):
                return self.record_variable(node, self.scope.variable(name))
            case Member(holder, part):
                return self.record_variable(node, self.scope.member(holder, part))
            case Number(value, _, long_integer):
                if long_integer is None:
                    return Labelled(np.array([value]))
                return Labelled(LongIntegers.of([long_integer]))
            case Text(value):
                return Labelled(strings([value]))
            case Constant(word):
                return Labelled(_constant(word))
            case Group(inner):
                return self.labelled(inner)
            case Call():
                return self._call(node)
            case Unary(operator, operand) if operator != "~":
                operand_value, labels = self.labelled(operand)
                return Labelled(operators.unary(operator, (operand.text, operand_value)), labels)
            case Chain(_, (":", *_)):  # a sequence such as 1:n
                with self.as_a_whole():
                    sequence = self._chain(node).value
                return self.record_positional(node, sequence)
            case Chain():
                return self._chain(node)
            case Subscript(_, indices) if 1 <= len(indices) <= 2:
                return evaluate_subscript(self, node)
        raise GlmrError(f"{node.text[:200]} cannot be evaluated here.")

    def learn(self, function: Function, arguments: Arguments) -> object:
        """The transform state of one call, such as the knots of `ns(x, 3)`. bigglm overrides this, to learn by chunk."""
        assert function.learn
        return function.learn(arguments)

    def _chain(self, node: Chain) -> Labelled:
        """The value of a run of binary operators, such as `a + b - c`, from left to right."""
        left = self.labelled(node.operands[0])
        left_text = node.operands[0].text
        for operator, operand in zip(node.operators, node.operands[1:], strict=True):
            if operator == "%in%":
                values = [left.value, self.whole(operand).value]
                labels = left.labels
            else:
                right = self.labelled(operand)
                values, labels = paired([left, right], [left_text, operand.text], self.scope.rows)
            result = operators.binary(operator, (left_text, values[0]), (operand.text, values[1]), node.text)
            left = Labelled(result, labels)
            left_text = node.text
        return left

    def _call(self, call: Call) -> Labelled:
        """The value of a call. A function of the user's hides a built-in one of the same name."""
        user_function = self.scope.function(call.function)
        if user_function:
            return evaluate_user_call(self, user_function, call)
        result = self.call_on_fit_or_frame(call)
        if result is not None:
            return self.record_variable(call, result)
        function = FUNCTIONS[canonical_name(call.function)]
        if function.row_wise:
            return self._call_row_by_row(function, call)
        return self._call_on_whole_vectors(function, call)

    def _call_on_whole_vectors(self, function: Function, call: Call) -> Labelled:
        """The value of a call such as `mean(x)` or `cumsum(x)`, which takes all its arguments whole."""
        evaluated: list[Labelled] = []

        def value_of(node: Node) -> Value:
            argument = self.whole(node)
            evaluated.append(argument)
            return argument.value

        with self.as_a_whole():
            value = self._apply(function, Arguments(call, function.parameters, value_of))
        result = self.record_positional(call, value)
        if function.keeps_labels and length(evaluated[0].value) == length(value) > 1:
            return Labelled(value, evaluated[0].labels)
        return result

    def _call_row_by_row(self, function: Function, call: Call) -> Labelled:
        """The value of a call such as `cut(x, breaks)`: `x` is paired by row, and the other arguments are whole."""
        row_values: dict[int, Value] = {}  # by id(node); filled in once the arguments are matched

        def value_of(node: Node) -> Value:
            if id(node) in row_values:
                return row_values[id(node)]
            return self.whole(node).value

        arguments = Arguments(call, function.parameters, value_of)
        nodes = arguments.nodes_of(function.row_wise)
        operands = [self.labelled(node) for node in nodes]
        values, labels = paired(operands, [node.text for node in nodes], self.scope.rows)
        for node, value in zip(nodes, values, strict=True):
            row_values[id(node)] = value

        result = self._apply(function, arguments)
        if function.limited_domain and not is_clean(result):
            first_parameter = function.parameters.split()[0]
            undefined = missing(result) & ~missing(arguments.value(first_parameter))
            self.undefined[call.text] = Labelled(undefined.astype(float), labels)
        return Labelled(result, labels)

    def _apply(self, function: Function, arguments: Arguments) -> Value:
        """The value of a built-in function, which first learns its transform state if it needs one and has none."""
        if function.learn is None:
            return function.apply(arguments)
        text = arguments.call.text
        if text not in self.transform_state:
            self.transform_state[text] = self.learn(function, arguments)
        return function.apply(arguments, self.transform_state[text])

    def call_on_fit_or_frame(self, call: Call) -> Labelled | None:
        """The value of a call on one of the caller's fits or frames, such as `fitted(m)` or `nrow(d)`; else None."""
        function_name = call.function.removeprefix("stats::").replace("_", ".")
        if function_name in FIT_FUNCTIONS:
            first = call.arguments[0] if call.arguments else None
            if not isinstance(first, Name):
                raise GlmrError(
                    f"In {call.text[:200]}, {function_name} needs the name of a fit. Fit that model first."
                )
            return self.scope.derived(
                first.name, call.text, call.text, lambda fit: self._call_on_fit(fit, function_name, call)
            )

        of_frame = FUNCTIONS[canonical_name(call.function)].of_frame
        match call.arguments:
            case (Name(name),) if of_frame and self.scope.frame_columns(name) is not None:
                return self.scope.derived(
                    name, call.text, call.text, lambda frame: of_frame(as_frame(frame, name))
                )
        return None

    def _call_on_fit(self, fit: object, function_name: str, call: Call) -> object:
        """The result of a call such as `residuals(m, type = "pearson")`, where `fit` is the value of `m`."""
        if not isinstance(fit, FitInCode):
            fit_name = call.arguments[0].text
            if fit is not ABSENT:
                problem = f"it is {describe(fit)}."
            else:
                problem = "there is no such variable."
                if self.scope.caller:
                    problem += did_you_mean(fit_name, self.scope.caller.names())
            raise GlmrError(
                f"In {call.text[:200]}, {fit_name} must be a fit, such as the result of glm; {problem}"
            )
        positional = []
        named = {}
        for name, node in zip(call.names[1:], call.arguments[1:], strict=True):
            if name:
                named[name.replace(".", "_")] = self._python_argument(node)
            else:
                positional.append(self._python_argument(node))
        return fit.call_in_code(function_name, positional, named)

    def _python_argument(self, node: Node) -> object:
        """An R argument as a Python function takes it: a frame, None, a scalar or an array."""
        if isinstance(node, Name) and self.scope.caller:
            thing = self.scope.caller.get(node.name)
            if is_frame(thing):
                return thing
        if node in (Constant("NULL"), Constant("")):
            return None
        if node == Constant("NA"):
            return np.nan
        value = self.whole(node).value
        if length(value) == 1:
            return pd.Series(to_pandas(value)).tolist()[0]
        return to_pandas(value)


def _constant(word: str) -> Value:
    """The value of a reserved word such as TRUE, NA or Inf. The word "" is an empty argument."""
    if word in ("NULL", ""):
        raise GlmrError(f"{word or 'An empty argument'} stands where a value is needed.")
    if word == "NA_character_":
        return strings([None])
    value = np.array([_CONSTANTS.get(word, np.nan)])
    if word in ("TRUE", "FALSE", "NA"):
        return Logical(value)
    return value
