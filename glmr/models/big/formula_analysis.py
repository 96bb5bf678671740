"""Work out, before any row is read, what a model needs of the data and whether passes can give it."""

from __future__ import annotations

import unicodedata
from collections.abc import Callable, Iterable, Mapping, Sized
from dataclasses import dataclass, field
from typing import TypeVar

import numpy as np
import pandas as pd

from glmr.errors import GlmrError
from glmr.fit import ModelCall
from glmr.fit.call import ROW_ARGUMENTS
from glmr.formulas.contrasts import is_rule
from glmr.formulas.evaluation.evaluator import Evaluator, kept_key
from glmr.formulas.evaluation.functions import FUNCTIONS, canonical_name
from glmr.formulas.evaluation.functions.arguments import Arguments, Function
from glmr.formulas.evaluation.subscripts import EMPTY, without_frame
from glmr.formulas.evaluation.user_functions import OwnCall
from glmr.formulas.model_frame import read_frame
from glmr.formulas.syntax.terms import Terms, parse_formula, terms_of
from glmr.formulas.syntax.tree import Call, Chain, Member, Name, Node, Subscript
from glmr.formulas.values.types import Value, length
from glmr.formulas.variables.caller import Caller
from glmr.formulas.variables.fits import FIT_FUNCTIONS
from glmr.formulas.variables.pairing import on_rows
from glmr.formulas.variables.scope import NotFound, Scope
from glmr.models.big.chunked_input import Feed, FrameFeed
from glmr.models.common.prepare import model_terms

T = TypeVar("T")

REPEATS = "(repeats)"  # the variable that says how often a subset by position takes each row
_AS_A_COLUMN = "Compute it beforehand and store it as a column, or fit with glm."
_AS_A_NUMBER = "Compute it beforehand and write the number in the formula, or fit with glm."


class Refusal(GlmrError):
    """A term that cannot be had exactly in passes, whatever the chunks hold."""


def refusal(node: Node, reason: str, remedy: str = _AS_A_COLUMN) -> Refusal:
    return Refusal(f"bigglm cannot compute {node.text[:200]} a chunk at a time: {reason}. {remedy}")


@dataclass
class Plan:
    """A model's expressions, and where their names are found. It holds no rows. Keys are nodes' texts."""

    terms: Terms
    na_action: str
    also_complete: tuple[Node, ...]
    extras: dict[str, Node] = field(default_factory=dict)  # weights and its kin
    subset: Node | None = None
    columns: list[str] = field(default_factory=list)  # those to read
    variables: dict[str, str] = field(default_factory=dict)  # for a name, its key among a chunk's values
    constants: dict[str, Value] = field(
        default_factory=dict
    )  # the values of what does not depend on the rows
    captured_variables: dict[str, object] = field(
        default_factory=dict
    )  # the user's variables and functions, as given
    transform_state: dict[str, object] = field(default_factory=dict)  # from those
    per_row: set[str] = field(default_factory=set)  # what has a value for each row
    single: set[str] = field(default_factory=set)  # constants that meet rows, and so must be one value
    learners: dict[str, Call] = field(default_factory=dict)  # the calls that learn, inner ones first


def make_plan(call: ModelCall, caller: Caller | None, feed: Feed) -> Plan:
    terms = model_terms(call, [name for name in feed.columns if name not in feed.index_names])
    plan = Plan(terms, call.arguments.get("na_action", "na.omit"), call.also_complete)
    planner = _Planner(plan, feed, caller, call.captured_variables)
    assert terms.formula.response
    for node in (terms.formula.response, *terms.variables, *terms.offsets, *call.also_complete):
        if not planner.visit(_checked(node, call)):
            raise refusal(node, "it does not give a value for each row of data")
    for name in ROW_ARGUMENTS:
        if (given := call.row_argument(name)) is None:
            continue
        if isinstance(given, Node):
            _checked(given, call)
        if name == "subset":
            plan.subset = planner.subset(given)
        else:
            plan.extras[name] = planner.row_argument(name, given)
    plan.captured_variables, plan.transform_state = (
        planner.captured_variables_to_keep(),
        planner.outside.transform_state,
    )
    return plan


def _checked(node: Node, call: ModelCall) -> Node:
    if kept_key(node) in call.captured_variables:
        raise refusal(
            node,
            "the new code gives one of its variables another value",
            "Use another name in the new code, or write out the whole formula.",
        )
    return node


class _Planner:
    def __init__(
        self, plan: Plan, feed: Feed, caller: Caller | None, captured_variables: Mapping[str, object]
    ) -> None:
        self.plan, self.frame = plan, feed if isinstance(feed, FrameFeed) else None
        self._columns = {unicodedata.normalize("NFC", name): name for name in feed.columns}
        # With the frame's index but none of its values, it works out whatever comes from the caller alone.
        self.scope = Scope(
            pd.DataFrame(index=self.frame.index) if self.frame else None, caller, captured_variables
        )
        self.outside = Evaluator(self.scope)

    def captured_variables_to_keep(self) -> dict[str, object]:
        """Without what has a value for each row, since the fit keeps no rows."""
        if self.frame is None or not self.frame.beside:
            return self.scope.captured_variables
        single, size = self.scope.constants(-1), len(self.frame.index)
        captured_variables = self.scope.captured_variables.items()
        return {
            key: v
            for key, v in captured_variables
            if key in single or (isinstance(v, Sized) and len(v) < size)
        }

    def visit(self, node: Node, summarised: bool = False) -> bool:
        """Note what the expression needs. True if it has a value for each row."""
        match node:
            case _ if not self._reads_columns(node):
                per_row = self._from_outside(node)
            case Name() | Member():
                column, per_row = self._columns[_key(node)], True
                self.plan.variables[node.text] = column
                self.plan.columns += [column] * (column not in self.plan.columns)
            case Call():
                per_row = self._call(node)
            case Subscript():
                per_row = self._subscript(node, summarised)
            case Chain(operands, signs):
                per_row = self._chain(node, operands, signs)
            case _:
                per_row = self._together(node.children)
        if per_row:
            self.plan.per_row.add(node.text)
        return per_row

    def _visit_whole(self, node: Node, summarised: bool = False) -> bool:
        """The same for an expression that is used whole."""
        if self._reads_columns(node):
            return self.visit(node, summarised)
        self._explained(lambda evaluate: evaluate.whole(node))
        return False

    def _reads_columns(self, node: Node) -> bool:
        if isinstance(node, Name | Member):
            return _key(node) in self._columns
        if (
            isinstance(node, Call)
            and node.function in FIT_FUNCTIONS
            and not self.scope.function(node.function)
        ):
            return False
        return any(map(self._reads_columns, node.children))

    def _explained(self, work: Callable[[Evaluator], T]) -> T:
        try:
            with np.errstate(all="ignore"):
                return work(self.outside)
        except NotFound:
            # A name that is nowhere gets the message that lists the columns.
            work(
                Evaluator(
                    Scope(
                        pd.DataFrame(columns=[*self._columns.values()]),
                        self.scope.caller,
                        self.scope.captured_variables,
                    )
                )
            )
            raise

    def _from_outside(self, node: Node) -> bool:
        found, sources = self._explained(lambda evaluate: evaluate.tentatively(node))
        value = on_rows(found, self.scope.rows, node.text)
        if not (self.frame and length(value) == len(self.frame.index) > 1):
            self.plan.constants[node.text] = value
            return False
        for text, source in sources.items():
            self.frame.beside[text], self.plan.variables[text] = self.outside(source), text
        return True

    def _together(self, nodes: Iterable[Node]) -> bool:
        """Visit expressions that are combined row by row."""
        found = {node.text: self.visit(node) for node in nodes}
        if per_row := any(found.values()):
            self.plan.single.update(text for text, own in found.items() if not own)
        return per_row

    def _chain(self, node: Node, operands: tuple[Node, ...], signs: tuple[str, ...]) -> bool:
        sets = [right for sign, right in zip(signs, operands[1:], strict=True) if sign == "%in%"]
        if any(map(self._visit_whole, sets)):
            raise refusal(node, "each row would be compared with all the others")
        per_row = self._together(operand for operand in operands if not any(operand is s for s in sets))
        if per_row and ":" in signs:
            raise refusal(node, ": needs one number on each side", "To cross factors use interaction(a, b).")
        return per_row

    def _subscript(self, node: Subscript, summarised: bool) -> bool:
        if not self._reads_columns(node.base) and not any(map(self._reads_columns, node.indices[-1:])):
            if (plain := without_frame(self.outside, node)) is not node:
                return self.visit(plain, summarised)
        base, (rows, *columns) = node.base, node.indices
        own, by_rows = self._visit_whole(base), rows != EMPTY and self.visit(rows)
        if rows == EMPTY or (summarised and by_rows):
            own = self.visit(base)
        # mean(x[g == "a"]) is safe, if the subscript proves to be a condition.
        by_place = own and rows != EMPTY and not (summarised and by_rows)
        if by_place or any(self._visit_whole(column) for column in columns if column != EMPTY):
            raise refusal(node, "it picks rows by their place in the whole data")
        return own or by_rows

    def _own_call(self, call: Call) -> bool:
        by_row = [i for i, node in enumerate(call.arguments) if self._may_be_rows(node) and self.visit(node)]
        if by_row:
            self.outside.transform_state[call.text] = OwnCall(tuple(by_row))
        return bool(by_row)

    def _may_be_rows(self, argument: Node) -> bool:
        """A function of the user's takes whole whatever has not just as many values as there are rows."""
        if self._reads_columns(argument):
            return True
        found, _ = self._explained(lambda evaluate: evaluate.tentatively(argument))
        if self.frame and length(found.value) == len(self.frame.index) > 1:
            return True
        self.outside.keep_whole(argument, found)
        return False

    def _call(self, call: Call) -> bool:
        if self.scope.function(call.function):
            return self._own_call(call)
        function, evaluate = FUNCTIONS[canonical_name(call.function)], self.outside
        arguments = Arguments(call, function.parameters, evaluate)
        for key in function.parameters.split():
            if key not in function.row_wise.split():
                self._whole_argument(function, arguments, key)
        per_row = self._together(arguments.nodes_of(function.row_wise))
        if function.learn:
            if per_row and not function.digested:
                raise refusal(call, "it needs all the rows at once")
            self.plan.learners[call.text] = call
        return per_row

    def _whole_argument(self, function: Function, arguments: Arguments, key: str) -> None:
        """An argument that is not used row by row may come from the rows only if a digest of it will do."""
        call, digested = arguments.call, key in function.digested.split()
        for node in arguments.nodes_of(key):
            names_a_rule = key == "contr" and isinstance(node, Name) and is_rule(node.name)
            if names_a_rule or not self._visit_whole(node, summarised=digested) or digested:
                continue
            if function.row_wise:
                raise refusal(
                    call, f"its argument {key} comes from the rows", f"Write out the values of {key}."
                )
            raise refusal(
                call, "it needs all the rows at once", _AS_A_NUMBER if function.learn else _AS_A_COLUMN
            )

    def row_argument(self, name: str, given: object) -> Node:
        if isinstance(given, Node):
            self.plan.single.update([] if self.visit(given) else [given.text])
            return given
        node, value = Name(f"({name})"), self.scope.convert(given, name)
        if length(value) == 1:
            self.plan.constants[node.text] = value
            return node
        frame = self._frame_for(
            name, 'Store it in the data and give its name, or give R code such as "log(n)".'
        )
        if length(value) != len(frame.index):
            raise GlmrError(f"{name} has {length(value)} values, but there are {len(frame.index)} rows.")
        frame.beside[node.name], self.plan.variables[node.text] = value, node.name
        return node

    def subset(self, given: object) -> Node | None:
        """A condition on the columns stays as it is. Anything else is resolved now, on the frame's labels."""
        if isinstance(given, Node) and self._reads_columns(given):
            if self.visit(given):
                return given
            raise refusal(given, "subset must be a condition on each row", 'Write one such as "age > 30".')
        frame = self._frame_for("subset", 'Give a condition on the columns, such as "age > 30".')
        rows = read_frame(terms_of(parse_formula("~ 1")), Evaluator(self.scope), {}, given)
        repeats = np.bincount(rows.positions, minlength=len(frame.index)).astype(float)
        if rows.chosen is None or rows.complete is None:
            frame.beside[REPEATS] = repeats
            return None
        repeats[rows.chosen[~rows.complete]] = np.nan  # a condition, which is NA in these rows
        return self.row_argument("subset", pd.array(repeats, dtype="boolean"))

    def _frame_for(self, name: str, remedy: str) -> FrameFeed:
        if self.frame is None:
            raise Refusal(
                f"{name} goes by the rows' positions, which bigglm knows only for a frame in memory. {remedy}"
            )
        return self.frame


def _key(node: Name | Member) -> str:
    return unicodedata.normalize(
        "NFC", node.name if isinstance(node, Name) else f"{node.frame}${node.column}"
    )
