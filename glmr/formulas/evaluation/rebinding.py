"""Which values a later call, such as `update` or `add1`, uses for the variables that a fit has captured.

New code reads the caller's variables as they are at that call. The fit's old code keeps the values that it
was fitted with. So in a loop over k, `update(m, ". ~ . + poly(z, k)")` sees each k, while a term
`poly(x, k)` that `m` already has does not change.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress

import pandas as pd

from glmr.errors import GlmrError, collected_warnings, listing, warn
from glmr.formulas.evaluation.evaluator import Evaluator, pinned_key
from glmr.formulas.evaluation.subscripts import without_frame
from glmr.formulas.evaluation.user_functions import same_values
from glmr.formulas.syntax.algebra import FORMULA_OPERATORS
from glmr.formulas.syntax.tree import Call, Chain, Group, Member, Name, Node, Subscript, Unary
from glmr.formulas.variables.caller import Caller
from glmr.formulas.variables.columns import as_value
from glmr.formulas.variables.frames import Table
from glmr.formulas.variables.scope import PinnedVariables, Scope

_TERM_OPERATORS = FORMULA_OPERATORS | {"|", "||"}


def variables_added(node: Node) -> Iterator[Node]:
    """The variables that one side of a formula adds: `log(x)` and `g` for `. + log(x):g - z`."""
    match node:
        case Chain(operands, operators) if operators[0] in _TERM_OPERATORS:
            for operator, operand in zip(("+", *operators), operands, strict=True):
                if operator != "-":
                    yield from variables_added(operand)
        case Group(inner) | Unary("+", inner):
            yield from variables_added(inner)
        case Name() | Member() | Call() | Subscript() if node != Name("."):
            yield node


def rebind(
    captured_variables: Mapping[str, object], old: Iterable[Node], new: Sequence[Node], caller: Caller
) -> dict[str, object]:
    """A fit's captured variables, with the caller's present values for those that the `new` expressions read.

    A variable that the caller does not have keeps its value. An `old` expression that uses a variable whose
    value has changed gets `PinnedVariables` with the earlier values.
    """
    result = dict(captured_variables)
    for node in new:
        result.pop(pinned_key(node), None)

    captured_names = {_variable_name(key) for key in captured_variables}
    changed_names = set()
    for key, present in _present_values(new, captured_names, caller).items():
        if key in captured_variables:
            result[key] = present
            if not _is_same(present, captured_variables[key]):
                changed_names.add(_variable_name(key))
    if not changed_names:
        return result

    new_texts = {node.text for node in new}
    for node in old:
        names = _names_in(node)
        if node.text not in new_texts and changed_names & names:
            earlier = {
                key: thing for key, thing in captured_variables.items() if _variable_name(key) in names
            }
            result.setdefault(pinned_key(node), PinnedVariables(earlier))
    return result


def without_names(captured_variables: Mapping[str, object], names: Mapping[str, object]) -> dict[str, object]:
    """The captured variables, less all that came from these names, so that even old code reads them again.

    This is how `update(m, env={"k": 3})` replaces k throughout the formula.
    """
    remaining = {}
    for key, thing in captured_variables.items():
        if _variable_name(key) in names:
            continue
        if isinstance(thing, PinnedVariables) and any(_variable_name(pinned) in names for pinned in thing):
            continue
        remaining[key] = thing
    return remaining


def warn_of_changed_columns(new: Sequence[Node], data: pd.DataFrame, name: str) -> None:
    """Warn if the `new` expressions use a column that the caller has changed since the fit.

    `data` is the fit's copy of the caller's frame `name`, and is what glmr uses. R would use the present frame.
    """
    present_frame = Caller(None).get(name)
    if not isinstance(present_frame, pd.DataFrame) or not present_frame.index.equals(data.index):
        return
    fitted = Table(data)
    present = Table(present_frame)
    used: list[str] = []
    for node in new:
        used.extend(node.variable_names())
    changed = []
    for column in dict.fromkeys(used):
        in_both = fitted.names.count(column) == 1 and present.names.count(column) == 1
        if in_both and not _is_same(fitted.get(column), present.get(column)):
            changed.append(column)
    if changed:
        warn(
            f"{listing(changed)} in {name} has changed since the fit, whose own copy of the data is used. "
            f"For the present values, use update(m, data={name})."
        )


def _present_values(new: Sequence[Node], names: set[str], caller: Caller) -> dict[str, object]:
    """What the expressions would capture at present from the caller's variables of these `names`.

    Errors and warnings are dropped here. They are reported when the formula is evaluated in full.
    """
    evaluate = Evaluator(Scope(None, caller))
    with collected_warnings():
        for node in new:
            for part in node.walk():
                if names & _names_in(part):
                    with suppress(GlmrError):
                        _capture(evaluate, part)
    return evaluate.scope.captured_variables


def _capture(evaluate: Evaluator, node: Node) -> None:
    """Make the scope capture what this node itself reads from the caller. Its children are left alone."""
    if isinstance(node, Name | Member):
        evaluate.labelled(node)
    elif isinstance(node, Call):
        user_function = evaluate.scope.function(node.function)
        if not user_function:
            evaluate.call_on_fit_or_frame(node)
    elif isinstance(node, Subscript):
        for part in without_frame(evaluate, node).walk():
            if isinstance(part, Member):
                evaluate.labelled(part)


def _variable_name(key: str) -> str:
    """The caller's name behind a key of the captured variables: "d" for "d$x", and "f" for "f()"."""
    return key.partition("$")[0].removesuffix("()")


def _names_in(node: Node) -> set[str]:
    """The names of the variables, frames and functions in an expression: f, d and k for `f(d$x, k)`."""
    names = set()
    for part in node.walk():
        if isinstance(part, Member):
            names.add(part.frame)
        elif isinstance(part, Name):
            names.add(part.name)
        elif isinstance(part, Call):
            names.add(part.function)
    return names


def _is_same(first: object, second: object) -> bool:
    """True if two variables have the same row labels and, up to rounding, values; or are the same function."""
    if first is second or callable(first) or callable(second):
        return first is second
    if isinstance(first, pd.Series | pd.DataFrame) and isinstance(second, pd.Series | pd.DataFrame):
        if not first.index.equals(second.index):
            return False
    try:
        return same_values(as_value(first, ""), as_value(second, ""))
    except GlmrError:
        return False
