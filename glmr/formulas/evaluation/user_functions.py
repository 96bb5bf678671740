"""Call a function of the user's, and make sure that a prediction through it is the row's own."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from glmr.errors import GlmrError
from glmr.formulas.evaluation.transform_state import Memory
from glmr.formulas.syntax.tree import Call, Member, Name
from glmr.formulas.values.coercion import concatenate, with_known_first
from glmr.formulas.values.types import Columns, Factor, Value, length, missing, take, to_pandas
from glmr.formulas.variables.alignment import covers
from glmr.formulas.variables.columns import as_value
from glmr.formulas.variables.pairing import Labelled, paired

_TRIAL_ROWS = 200  # of the fit, spread evenly: enough to move a mean, and cheap beside any prediction
_CLOSE = 1e-10  # vector instructions can round a value differently at another place in an array


class OwnCall(NamedTuple):
    """What a fit learnt of a call that gave a value for each row."""

    by_row: tuple[int, ...]  # the arguments that had a value for each row; the others are taken whole
    given: tuple[Value, ...] = ()  # their values, where the fit keeps its rows
    result: Value | None = None


def evaluate_own(evaluate: Memory, function: Callable[..., object], call: Call) -> Labelled:
    if isinstance(known := evaluate.transform_state.get(call.text), OwnCall) and not evaluate.learning:
        parts = [
            evaluate.labelled(node) if i in known.by_row else evaluate.whole(node)
            for i, node in enumerate(call.arguments)
        ]
        values, labels = _in_one_order(evaluate, call, parts, known.by_row)
        return Labelled(_on_new_rows(function, call, values, known), labels)
    trials = [evaluate.tentatively(node) for node in call.arguments]
    parts, rows = [part for part, _ in trials], evaluate.scope.rows
    by_row = _rows_of_one_length(evaluate, parts)
    values, labels = _in_one_order(evaluate, call, parts, by_row)
    try:
        result = call_own(function, call, values)
    except GlmrError:
        # A longer Series is a table to look things up in, unless the function cannot work with it so.
        longer = [
            i
            for i, (_, own) in enumerate(parts)
            if own is not None and rows is not None and covers(own, rows)
        ]
        if not by_row or set(longer) <= set(by_row):
            raise
        values, labels = _in_one_order(evaluate, call, parts, by_row := tuple(sorted({*by_row, *longer})))
        result = call_own(function, call, values)
    if not by_row or length(result) != length(values[by_row[0]]):
        return evaluate.by_place(call, result)
    for i, (node, (part, sources)) in enumerate(zip(call.arguments, trials, strict=True)):
        if i in by_row:
            evaluate.sources |= sources
        else:
            evaluate.keep_whole(node, part)
    if not evaluate.inside_whole:
        evaluate.transform_state[call.text] = OwnCall(by_row, tuple(values[i] for i in by_row), result)
    return Labelled(result, labels)


def _rows_of_one_length(evaluate: Memory, parts: Sequence[Labelled]) -> tuple[int, ...]:
    """The arguments that have as many values as the data have rows, or else as the first vector has."""
    sizes = {i: length(part.value) for i, part in enumerate(parts) if evaluate.has_rows(part)}
    rows = evaluate.scope.rows
    size = len(rows) if rows is not None and len(rows) in sizes.values() else next(iter(sizes.values()), 0)
    return tuple(i for i in sizes if sizes[i] == size)


def _in_one_order(
    evaluate: Memory, call: Call, parts: Sequence[Labelled], by_row: Sequence[int]
) -> tuple[list[Value], pd.Index | None]:
    own, labels = paired(
        [parts[i] for i in by_row], [call.arguments[i].text for i in by_row], evaluate.scope.rows
    )
    values = dict(zip(by_row, own, strict=True))
    return [values.get(i, part.value) for i, part in enumerate(parts)], labels


def call_own(function: Callable[..., object], call: Call, values: Sequence[Value]) -> Value:
    positional, named = [], {}
    for name, node, value in zip(call.names, call.arguments, values, strict=True):
        literal = length(value) == 1 and not any(isinstance(part, Name | Member) for part in node.walk())
        plain = to_pandas(value)[0] if literal else to_pandas(value)
        if name is None:
            positional.append(plain)
        else:
            named[name] = plain
    try:
        result = function(*positional, **named)
    except Exception as error:
        raise GlmrError(f"Your function failed in {call.text}: {type(error).__name__}: {error}") from error
    return as_value(result, call.text)


def _on_new_rows(
    function: Callable[..., object], call: Call, values: Sequence[Value], known: OwnCall
) -> Value:
    """The call's value, if old and new rows each get the same from it apart as they do together."""
    if known.result is None:
        return call_own(function, call, values)
    new, both = list(values), list(values)
    old = np.unique(np.linspace(0, length(known.result) - 1, _TRIAL_ROWS).astype(int))
    if all(same_values(values[i], given) for i, given in zip(known.by_row, known.given, strict=True)):
        return known.result
    for i, given in zip(known.by_row, known.given, strict=True):
        if isinstance(given, Factor) and isinstance(value := values[i], Factor):
            new[i] = with_known_first(value, given)  # the function may use the codes
        both[i] = _stacked(take(given, old), new[i], call.arguments[i].text)
    result = call_own(function, call, new)
    try:
        together = call_own(function, call, both)
    except GlmrError:
        together = result
    if not (
        same_values(take(together, slice(0, len(old))), take(known.result, old))
        and same_values(take(together, slice(len(old), None)), result)
    ):
        first = call.arguments[known.by_row[0]].text
        raise GlmrError(
            f"{call.text} gives a row a value that depends on the other rows, or on chance, or the function has "
            f"changed since the fit; so it cannot be used on new data. Pass it its constants, as in "
            f"{call.function}({first}, mean({first})), or store its values as a column, and refit."
        )
    return result


def _stacked(first: Value, second: Value, name: str) -> Value:
    if isinstance(first, Columns) and isinstance(second, Columns) and len(first.names) == len(second.names):
        return Columns(np.vstack([first.values, second.values]), first.names)
    return concatenate([(name, first), (name, second)])


def same_values(first: Value, second: Value) -> bool:
    """Up to rounding. Factors are compared by label."""
    if length(first) != length(second) or (missing(first) != missing(second)).any():
        return False
    if isinstance(first, Factor) and isinstance(second, Factor):
        return bool((first.recode(second.levels) == second.codes).all())
    if isinstance(first, Factor) or isinstance(second, Factor):
        return bool(missing(first).all())
    a, b = (v if isinstance(v, np.ndarray) else v.values for v in (first, second))
    rounding = _CLOSE / 1000 * np.abs(a[np.isfinite(a)]).max(initial=0)
    return a.shape == b.shape and np.allclose(a, b, rtol=_CLOSE, atol=rounding, equal_nan=True)
