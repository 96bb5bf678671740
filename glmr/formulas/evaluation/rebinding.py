"""Code that a later call brings is read in that call's scope; the code that was there keeps its own values."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress

import pandas as pd

from glmr.errors import GlmrError, collected_warnings, listing, warn
from glmr.formulas.evaluation.evaluator import Evaluator, kept_key
from glmr.formulas.evaluation.subscripts import without_frame
from glmr.formulas.evaluation.user_functions import same_values
from glmr.formulas.syntax.tree import Call, Chain, Group, Member, Name, Node, Subscript, Unary
from glmr.formulas.variables.caller import Caller
from glmr.formulas.variables.columns import as_value
from glmr.formulas.variables.scope import Kept, Scope, Table

_TERM_OPERATORS = frozenset({"+", "-", "*", "/", ":", "^", "%in%", "|", "||"})


def variables_added(node: Node) -> Iterator[Node]:
    """The variables that a side of a formula writes out, apart from those that it takes away."""
    match node:
        case Chain(operands, signs) if signs[0] in _TERM_OPERATORS:
            for sign, operand in zip(("+", *signs), operands, strict=True):
                yield from variables_added(operand) if sign != "-" else ()
        case Group(inner) | Unary("+", inner):
            yield from variables_added(inner)
        case Name() | Member() | Call() | Subscript() if node != Name("."):
            yield node


def rebound(
    captured_variables: Mapping[str, object], old: Iterable[Node], new: Sequence[Node], caller: Caller
) -> dict[str, object]:
    """A fit's captured variables, with the caller's present values for those that the `new` code reads.

    A variable that the caller does not have keeps its value. So does every one in the `old` code.
    """
    result, brought = dict(captured_variables), {node.text for node in new}
    for node in new:
        result.pop(kept_key(node), None)
    present = {
        key: thing
        for key, thing in _read_afresh(new, set(map(_holder, captured_variables)), caller).items()
        if key in captured_variables
    }
    changed = {_holder(key) for key, thing in present.items() if not _is_same(thing, captured_variables[key])}
    for node in old if changed else ():
        if node.text not in brought and changed & (names := _names_in(node)):
            own = Kept({key: thing for key, thing in captured_variables.items() if _holder(key) in names})
            result.setdefault(kept_key(node), own)
    return result | present


def without(captured_variables: Mapping[str, object], names: Mapping[str, object]) -> dict[str, object]:
    """The captured variables, less those that even the old code is to read afresh."""
    left = {key: thing for key, thing in captured_variables.items() if _holder(key) not in names}
    return {
        key: thing
        for key, thing in left.items()
        if not (isinstance(thing, Kept) and any(_holder(own) in names for own in thing))
    }


def warn_of_changed_columns(new: Sequence[Node], data: pd.DataFrame, name: str) -> None:
    """R would read the caller's frame `name` as it is now. The fit has it as it was."""
    now = Caller(None).get(name)
    if not isinstance(now, pd.DataFrame) or not now.index.equals(data.index):
        return
    tables = Table(data), Table(now)
    names = dict.fromkeys(column for node in new for column in node.variable_names())
    shared = [column for column in names if all(table.names.count(column) == 1 for table in tables)]
    if changed := [column for column in shared if not _is_same(*(table.get(column) for table in tables))]:
        warn(
            f"{listing(changed)} in {name} has changed since the fit, whose own copy of the data is used. "
            f"For the present values, use update(m, data={name})."
        )


def _read_afresh(new: Sequence[Node], holders: set[str], caller: Caller) -> dict[str, object]:
    """What the code takes from the caller's `holders`. Its mistakes are reported when it is evaluated in full."""
    evaluate = Evaluator(Scope(None, caller))
    with collected_warnings():
        for part in (part for node in new for part in node.walk() if holders & _names_in(part)):
            with suppress(GlmrError):
                if isinstance(part, Name | Member):
                    evaluate.labelled(part)
                elif isinstance(part, Call) and not evaluate.scope.function(part.function):
                    evaluate.fact(part)
                elif isinstance(part, Subscript):
                    for member in without_frame(evaluate, part).walk():
                        if isinstance(member, Member):
                            evaluate.labelled(member)
    return evaluate.scope.captured_variables


def _holder(key: str) -> str:
    """The caller's name behind a key of the captured variables."""
    return key.partition("$")[0].removesuffix("()")


def _names_in(node: Node) -> set[str]:
    return {
        part.frame if isinstance(part, Member) else part.name if isinstance(part, Name) else part.function
        for part in node.walk()
        if isinstance(part, Member | Name | Call)
    }


def _is_same(first: object, second: object) -> bool:
    if first is second or callable(first) or callable(second):
        return first is second
    if isinstance(first, pd.Series | pd.DataFrame) and isinstance(second, pd.Series | pd.DataFrame):
        if not first.index.equals(second.index):
            return False
    try:
        return same_values(as_value(first, ""), as_value(second, ""))
    except GlmrError:
        return False
