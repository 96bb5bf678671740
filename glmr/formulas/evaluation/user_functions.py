"""Call a function that the user passed in `env`, and check that it is safe on new data.

A function such as `lambda x: x - x.mean()` would centre new data on their own mean, and so give wrong
predictions without any error. glmr cannot see inside it. It calls it on the new rows alone, and again on
old and new rows together, and refuses if the values differ.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from glmr.errors import GlmrError
from glmr.formulas.evaluation.transform_state import StatefulEvaluator
from glmr.formulas.syntax.tree import Call, Member, Name
from glmr.formulas.values.coercion import concatenate, with_known_first
from glmr.formulas.values.types import Columns, Factor, Value, length, missing, stored_array, take, to_pandas
from glmr.formulas.variables.alignment import covers
from glmr.formulas.variables.columns import as_value
from glmr.formulas.variables.pairing import Labelled, paired

_TRIAL_ROWS = 200  # of the fit, spread evenly: enough to move a mean, and cheap beside any prediction
_TOLERANCE = 1e-10  # relative; vector instructions can round a value differently at another place in an array


class UserCall(NamedTuple):
    """The transform state of a call to a user's function that gave a value for each row."""

    by_row: tuple[int, ...]  # the positions of the arguments with a value for each row; the others are whole
    # The values of those arguments, and of the call, in the fit. bigglm keeps no rows, and so has neither.
    given: tuple[Value, ...] = ()
    result: Value | None = None


def evaluate_user_call(evaluate: StatefulEvaluator, function: Callable[..., object], call: Call) -> Labelled:
    """The value of a call to a user's function, with the labels of its rows."""
    state = evaluate.transform_state.get(call.text)
    if evaluate.learning or not isinstance(state, UserCall):
        return _learn_call(evaluate, function, call)
    arguments = []
    for i, node in enumerate(call.arguments):
        if i in state.by_row:
            arguments.append(evaluate.labelled(node))
        else:
            arguments.append(evaluate.whole(node))
    values, labels = _pair_arguments(evaluate, call, arguments, state.by_row)
    return Labelled(_on_new_rows(function, call, values, state), labels)


def _learn_call(evaluate: StatefulEvaluator, function: Callable[..., object], call: Call) -> Labelled:
    """The value of the call in the fit. Which of its arguments go row by row is decided here, and stored."""
    evaluated = [evaluate.value_and_sources(node) for node in call.arguments]
    arguments = [argument for argument, _ in evaluated]
    by_row = _row_wise_arguments(evaluate, arguments)
    values, labels = _pair_arguments(evaluate, call, arguments, by_row)
    try:
        result = call_user_function(function, call, values)
    except GlmrError:
        # A Series that is longer than the data was passed whole, as a table to look things up in.
        # The function failed on that, so try again with the Series cut down to the data's rows.
        covering = _arguments_covering(arguments, evaluate.scope.rows)
        if not by_row or covering <= set(by_row):
            raise
        by_row = tuple(sorted(covering.union(by_row)))
        values, labels = _pair_arguments(evaluate, call, arguments, by_row)
        result = call_user_function(function, call, values)

    if not by_row or length(result) != length(values[by_row[0]]):
        return evaluate.record_positional(call, result)  # a summary, such as a mean
    for i, (argument, sources) in enumerate(evaluated):
        if i in by_row:
            evaluate.sources |= sources
        else:
            evaluate.keep_whole(call.arguments[i], argument)
    if not evaluate.inside_whole:
        evaluate.transform_state[call.text] = UserCall(by_row, tuple(values[i] for i in by_row), result)
    return Labelled(result, labels)


def _row_wise_arguments(evaluate: StatefulEvaluator, arguments: Sequence[Labelled]) -> tuple[int, ...]:
    """The positions of the arguments that are as long as the data; if none is, as long as the first vector."""
    lengths = {
        i: length(argument.value) for i, argument in enumerate(arguments) if evaluate.has_rows(argument)
    }
    rows = evaluate.scope.rows
    if rows is not None and len(rows) in lengths.values():
        n_rows = len(rows)
    else:
        n_rows = next(iter(lengths.values()), 0)
    return tuple(i for i in lengths if lengths[i] == n_rows)


def _arguments_covering(arguments: Sequence[Labelled], rows: pd.Index | None) -> set[int]:
    """The positions of the arguments whose labels include all the data's `rows`."""
    if rows is None:
        return set()
    return {i for i, (_, labels) in enumerate(arguments) if labels is not None and covers(labels, rows)}


def _pair_arguments(
    evaluate: StatefulEvaluator, call: Call, arguments: Sequence[Labelled], by_row: Sequence[int]
) -> tuple[list[Value], pd.Index | None]:
    """The values of all the arguments, with those at the positions `by_row` in one row order; and its labels."""
    operands = [arguments[i] for i in by_row]
    names = [call.arguments[i].text for i in by_row]
    row_values, labels = paired(operands, names, evaluate.scope.rows)
    values = [argument.value for argument in arguments]
    for i, value in zip(by_row, row_values, strict=True):
        values[i] = value
    return values, labels


def call_user_function(function: Callable[..., object], call: Call, values: Sequence[Value]) -> Value:
    """The function's result on these values. It gets variables as arrays, and literals such as 2 as scalars."""
    positional = []
    named = {}
    for name, node, value in zip(call.names, call.arguments, values, strict=True):
        is_literal = length(value) == 1 and not any(isinstance(part, Name | Member) for part in node.walk())
        argument = to_pandas(value)[0] if is_literal else to_pandas(value)
        if name is None:
            positional.append(argument)
        else:
            named[name] = argument
    try:
        result = function(*positional, **named)
    except Exception as error:
        raise GlmrError(f"Your function failed in {call.text}: {type(error).__name__}: {error}") from error
    return as_value(result, call.text)


def _on_new_rows(
    function: Callable[..., object], call: Call, values: Sequence[Value], state: UserCall
) -> Value:
    """The call's value on new data; an error unless old and new rows get the same values apart as together."""
    if state.result is None:
        return call_user_function(function, call, values)
    fitted_values = dict(zip(state.by_row, state.given, strict=True))
    if all(same_values(values[i], fitted) for i, fitted in fitted_values.items()):
        return state.result

    trial_rows = np.unique(np.linspace(0, length(state.result) - 1, _TRIAL_ROWS).astype(int))
    new_values = list(values)
    stacked_values = list(values)  # the trial rows of the fit, above the new rows
    for i, fitted in fitted_values.items():
        value = values[i]
        if isinstance(fitted, Factor) and isinstance(value, Factor):
            new_values[i] = with_known_first(value, fitted)  # the function may use the codes
        stacked_values[i] = _stack(take(fitted, trial_rows), new_values[i], call.arguments[i].text)
    result = call_user_function(function, call, new_values)
    try:
        together = call_user_function(function, call, stacked_values)
    except GlmrError:
        together = result  # too short, so it fails the comparison below

    old_part = take(together, slice(0, len(trial_rows)))
    new_part = take(together, slice(len(trial_rows), None))
    if not (same_values(old_part, take(state.result, trial_rows)) and same_values(new_part, result)):
        first = call.arguments[state.by_row[0]].text
        raise GlmrError(
            f"{call.text} gives a row a value that depends on the other rows, or on random numbers, or the function has "
            f"changed since the fit; so it cannot be used on new data. Pass it its constants, as in "
            f"{call.function}({first}, mean({first})), or store its values as a column, and refit."
        )
    return result


def _stack(first: Value, second: Value, name: str) -> Value:
    """The rows of `first` above those of `second`."""
    if isinstance(first, Columns) and isinstance(second, Columns) and len(first.names) == len(second.names):
        return Columns(np.vstack([first.values, second.values]), first.names)
    return concatenate([(name, first), (name, second)])


def same_values(first: Value, second: Value) -> bool:
    """True if two values are equal up to rounding, and missing in the same rows. Factors are compared by label."""
    if length(first) != length(second) or (missing(first) != missing(second)).any():
        return False
    if isinstance(first, Factor) and isinstance(second, Factor):
        return bool((first.recode(second.levels) == second.codes).all())
    if isinstance(first, Factor) or isinstance(second, Factor):
        return bool(missing(first).all())  # missing values alone may be of any kind
    a = stored_array(first)
    b = stored_array(second)
    # A value near 0 is compared on the scale of the largest.
    largest = np.abs(a[np.isfinite(a)]).max(initial=0)
    absolute_tolerance = _TOLERANCE / 1000 * largest
    return a.shape == b.shape and np.allclose(a, b, rtol=_TOLERANCE, atol=absolute_tolerance, equal_nan=True)
