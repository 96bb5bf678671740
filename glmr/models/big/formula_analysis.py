"""Work out, before any row is read, what a model needs of the data and whether chunks can give it.

Each part of the formula either has a value for each row, as `log(x)` has, or is a constant, as `mean(x)` and
the user's own numbers are. A part that needs all the rows at once, or their positions, is refused.
"""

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
from glmr.formulas.evaluation.evaluator import Evaluator, pinned_key
from glmr.formulas.evaluation.functions import FUNCTIONS, canonical_name
from glmr.formulas.evaluation.functions.arguments import Arguments, Function
from glmr.formulas.evaluation.subscripts import EMPTY, without_frame
from glmr.formulas.evaluation.user_functions import UserCall
from glmr.formulas.model_frame import read_frame
from glmr.formulas.syntax.terms import Terms, parse_formula, terms_of
from glmr.formulas.syntax.tree import Call, Chain, Member, Name, Node, Subscript
from glmr.formulas.values.types import Value, length
from glmr.formulas.variables.caller import Caller
from glmr.formulas.variables.fits import FIT_FUNCTIONS
from glmr.formulas.variables.pairing import on_rows
from glmr.formulas.variables.scope import NotFound, Scope
from glmr.models.big.chunked_input import ChunkedInput, FrameInput
from glmr.models.common.prepare import model_terms

T = TypeVar("T")

REPEATS = "(repeats)"  # the variable that says how often a subset by position takes each row
_AS_A_COLUMN = "Compute it beforehand and store it as a column, or fit with glm."
_AS_A_NUMBER = "Compute it beforehand and write the number in the formula, or fit with glm."


class Refusal(GlmrError):
    """A term that cannot be computed exactly in chunks, whatever the chunks hold."""


def refusal(node: Node, reason: str, remedy: str = _AS_A_COLUMN) -> Refusal:
    return Refusal(f"bigglm cannot compute {node.text[:200]} a chunk at a time: {reason}. {remedy}")


@dataclass
class FormulaAnalysis:
    """A model's expressions, and where their names are found. It holds no rows.

    An expression is identified by its text, which is the key in the sets and dictionaries here.
    """

    terms: Terms
    na_action: str
    also_complete: tuple[Node, ...]  # further variables, whose missing values also drop a row
    # The expressions for weights, offset, etastart and mustart, by argument.
    row_arguments: dict[str, Node] = field(default_factory=dict)
    subset: Node | None = None
    columns: list[str] = field(default_factory=list)  # those to read
    # For each variable, its key in `Chunk.values`.
    variables: dict[str, str] = field(default_factory=dict)
    # The values of the expressions that do not depend on the rows.
    constants: dict[str, Value] = field(default_factory=dict)
    # The user's own variables and functions, as given, and the transform state that comes from those alone.
    captured_variables: dict[str, object] = field(default_factory=dict)
    transform_state: dict[str, object] = field(default_factory=dict)
    per_row: set[str] = field(default_factory=set)  # the expressions with a value for each row
    # The constants that are combined with rows. Each must be one value, since R's recycling cannot span chunks.
    must_be_scalar: set[str] = field(default_factory=set)
    # The calls such as scale(x) that need constants of the whole data, inner ones first.
    stateful_calls: dict[str, Call] = field(default_factory=dict)


def analyse_formula(call: ModelCall, caller: Caller | None, chunked_input: ChunkedInput) -> FormulaAnalysis:
    """Return the analysis of the call's formula, weights, subset and the like, or raise a `Refusal`."""
    dot_columns = [name for name in chunked_input.columns if name not in chunked_input.index_names]
    terms = model_terms(call, dot_columns)
    analysis = FormulaAnalysis(terms, call.arguments.get("na_action", "na.omit"), call.also_complete)
    analyser = _Analyser(analysis, chunked_input, caller, call.captured_variables)
    assert terms.formula.response
    for node in (terms.formula.response, *terms.variables, *terms.offsets, *call.also_complete):
        _check_not_redefined(node, call)
        if not analyser.visit(node):
            raise refusal(node, "it does not give a value for each row of data")
    for name in ROW_ARGUMENTS:
        given = call.row_argument(name)
        if given is None:
            continue
        if isinstance(given, Node):
            _check_not_redefined(given, call)
        if name == "subset":
            analysis.subset = analyser.subset(given)
        else:
            analysis.row_arguments[name] = analyser.row_argument(name, given)
    analysis.captured_variables = analyser.captured_variables_to_keep()
    analysis.transform_state = analyser.outside.transform_state
    return analysis


def _check_not_redefined(node: Node, call: ModelCall) -> None:
    """Refuse an expression of an earlier fit if `update` has given one of its variables a new value."""
    if pinned_key(node) in call.captured_variables:
        raise refusal(
            node,
            "the new code gives one of its variables another value",
            "Use another name in the new code, or write out the whole formula.",
        )


class _Analyser:
    """Walks expressions and fills in a `FormulaAnalysis`.

    The `visit` methods return True if the expression has a value for each row.
    """

    def __init__(
        self,
        analysis: FormulaAnalysis,
        chunked_input: ChunkedInput,
        caller: Caller | None,
        captured_variables: Mapping[str, object],
    ) -> None:
        self.analysis = analysis
        self.frame = chunked_input if isinstance(chunked_input, FrameInput) else None
        self._columns = {unicodedata.normalize("NFC", name): name for name in chunked_input.columns}
        # With the frame's index but none of its columns, this evaluates whatever comes from outside the data.
        index_only = pd.DataFrame(index=self.frame.index) if self.frame else None
        self.scope = Scope(index_only, caller, captured_variables)
        self.outside = Evaluator(self.scope)

    def captured_variables_to_keep(self) -> dict[str, object]:
        """Return the user's variables without those that have a value for each row, since the fit keeps no rows."""
        if self.frame is None or not self.frame.outside_variables:
            return self.scope.captured_variables
        # No fit has -1 rows, so every vector of length 1 counts as a scalar.
        functions_and_scalars = self.scope.constants(n_rows=-1)
        n_rows = len(self.frame.index)
        to_keep = {}
        for key, value in self.scope.captured_variables.items():
            if key in functions_and_scalars or (isinstance(value, Sized) and len(value) < n_rows):
                to_keep[key] = value
        return to_keep

    def visit(self, node: Node, summarised: bool = False) -> bool:
        """Record what the expression needs. It is `summarised` if it is the argument of a call such as `mean`."""
        match node:
            case _ if not self._reads_columns(node):
                per_row = self._visit_outside(node)
            case Name() | Member():
                column = self._columns[_column_key(node)]
                self.analysis.variables[node.text] = column
                if column not in self.analysis.columns:
                    self.analysis.columns.append(column)
                per_row = True
            case Call():
                per_row = self._visit_call(node)
            case Subscript():
                per_row = self._visit_subscript(node, summarised)
            case Chain(operands, operators):
                per_row = self._visit_chain(node, operands, operators)
            case _:
                per_row = self._visit_row_wise(node.children)
        if per_row:
            self.analysis.per_row.add(node.text)
        return per_row

    def _visit_whole(self, node: Node, summarised: bool = False) -> bool:
        """Visit an expression whose values are used all together, as those of S are in `x %in% S`."""
        if self._reads_columns(node):
            return self.visit(node, summarised)
        self._evaluate_outside(lambda evaluate: evaluate.whole(node))
        return False

    def _reads_columns(self, node: Node) -> bool:
        """True if the expression uses any column of the data."""
        if isinstance(node, Name | Member):
            return _column_key(node) in self._columns
        if isinstance(node, Call) and node.function in FIT_FUNCTIONS:
            if not self.scope.function(node.function):
                return False  # the m of fitted(m) is a fit, even if a column has that name
        return any(map(self._reads_columns, node.children))

    def _evaluate_outside(self, compute: Callable[[Evaluator], T]) -> T:
        """Return what `compute` gives with the evaluator that sees only variables from outside the data."""
        try:
            with np.errstate(all="ignore"):
                return compute(self.outside)
        except NotFound:
            # Fail again with the column names in scope, so that the message can list them.
            names_only = pd.DataFrame(columns=[*self._columns.values()])
            compute(Evaluator(Scope(names_only, self.scope.caller, self.scope.captured_variables)))
            raise

    def _visit_outside(self, node: Node) -> bool:
        """Visit an expression that uses no column. It is a constant, unless it is as long as a frame in memory."""
        found, sources = self._evaluate_outside(lambda evaluate: evaluate.value_and_sources(node))
        value = on_rows(found, self.scope.rows, node.text)
        if not (self.frame and length(value) == len(self.frame.index) > 1):
            self.analysis.constants[node.text] = value
            return False
        for text, source in sources.items():
            self.frame.outside_variables[text] = self.outside(source)
            self.analysis.variables[text] = text
        return True

    def _visit_row_wise(self, nodes: Iterable[Node]) -> bool:
        """Visit expressions that are combined row by row."""
        is_per_row = {node.text: self.visit(node) for node in nodes}
        if not any(is_per_row.values()):
            return False
        self.analysis.must_be_scalar.update(text for text, per_row in is_per_row.items() if not per_row)
        return True

    def _visit_chain(self, node: Node, operands: tuple[Node, ...], operators: tuple[str, ...]) -> bool:
        """Visit operands joined by binary operators. All work row by row, except `%in%` and `:`."""
        sets = [right for operator, right in zip(operators, operands[1:], strict=True) if operator == "%in%"]
        if any(map(self._visit_whole, sets)):
            raise refusal(node, "each row would be compared with all the others")
        set_ids = {id(operand) for operand in sets}
        per_row = self._visit_row_wise(operand for operand in operands if id(operand) not in set_ids)
        if per_row and ":" in operators:
            raise refusal(node, ": needs one number on each side", "To cross factors use interaction(a, b).")
        return per_row

    def _visit_subscript(self, node: Subscript, summarised: bool) -> bool:
        """Visit `base[rows]` or `base[rows, columns]`.

        A constant may be looked up for each row, as in `rate[group]`. The data's own rows may be picked only
        inside a summary, as in `mean(x[g == "a"])`; the first passes check that such a subscript is a condition.
        """
        if not self._reads_columns(node.base) and not any(map(self._reads_columns, node.indices[-1:])):
            simplified = without_frame(self.outside, node)
            if simplified is not node:
                return self.visit(simplified, summarised)
        rows, *columns = node.indices
        base_per_row = self._visit_whole(node.base)
        index_per_row = rows != EMPTY and self.visit(rows)
        picks_by_position = base_per_row
        if rows == EMPTY or (summarised and index_per_row):
            base_per_row = self.visit(node.base)
            picks_by_position = False
        if picks_by_position or any(self._visit_whole(column) for column in columns if column != EMPTY):
            raise refusal(node, "it picks rows by their place in the whole data")
        return base_per_row or index_per_row

    def _visit_user_call(self, call: Call) -> bool:
        """Visit a call of the user's own function, and record which arguments have a value for each row."""
        per_row_arguments = []
        for i, argument in enumerate(call.arguments):
            if self._may_be_rows(argument) and self.visit(argument):
                per_row_arguments.append(i)
        if per_row_arguments:
            self.outside.transform_state[call.text] = UserCall(tuple(per_row_arguments))
        return bool(per_row_arguments)

    def _may_be_rows(self, argument: Node) -> bool:
        """True if the argument uses a column or is as long as the data. Any other is passed whole to a user's function."""
        if self._reads_columns(argument):
            return True
        found, _ = self._evaluate_outside(lambda evaluate: evaluate.value_and_sources(argument))
        if self.frame and length(found.value) == len(self.frame.index) > 1:
            return True
        self.outside.keep_whole(argument, found)
        return False

    def _visit_call(self, call: Call) -> bool:
        if self.scope.function(call.function):
            return self._visit_user_call(call)
        function = FUNCTIONS[canonical_name(call.function)]
        arguments = Arguments(call, function.parameters, self.outside)
        for key in function.parameters.split():
            if key not in function.row_wise.split():
                self._visit_whole_argument(function, arguments, key)
        per_row = self._visit_row_wise(arguments.nodes_of(function.row_wise))
        if function.learn:
            if per_row and not function.digested:
                raise refusal(call, "it needs all the rows at once")
            self.analysis.stateful_calls[call.text] = call
        return per_row

    def _visit_whole_argument(self, function: Function, arguments: Arguments, key: str) -> None:
        """Visit an argument that is not used row by row. It may come from the rows only if a digest will do."""
        call = arguments.call
        digested = key in function.digested.split()
        for node in arguments.nodes_of(key):
            if key == "contr" and isinstance(node, Name) and is_rule(node.name):
                continue  # the name of a kind of contrasts, not of a variable
            per_row = self._visit_whole(node, summarised=digested)
            if digested or not per_row:
                continue
            if function.row_wise:
                raise refusal(
                    call, f"its argument {key} comes from the rows", f"Write out the values of {key}."
                )
            remedy = _AS_A_NUMBER if function.learn else _AS_A_COLUMN
            raise refusal(call, "it needs all the rows at once", remedy)

    def row_argument(self, name: str, given: object) -> Node:
        """Return the expression for an argument such as weights. Values get a made-up name, "(weights)"."""
        if isinstance(given, Node):
            if not self.visit(given):
                self.analysis.must_be_scalar.add(given.text)
            return given
        node = Name(f"({name})")
        value = self.scope.convert(given, name)
        if length(value) == 1:
            self.analysis.constants[node.text] = value
            return node
        frame = self._require_frame(
            name, 'Store it in the data and give its name, or give R code such as "log(n)".'
        )
        if length(value) != len(frame.index):
            raise GlmrError(f"{name} has {length(value)} values, but there are {len(frame.index)} rows.")
        frame.outside_variables[node.name] = value
        self.analysis.variables[node.text] = node.name
        return node

    def subset(self, given: object) -> Node | None:
        """Return the condition that each chunk's rows must meet, or None if the subset is by position or label.

        A condition on the columns stays as it is. Anything else is resolved now, on the frame's labels. Positions
        and labels can take a row more than once, so they become the variable `REPEATS`.
        """
        if isinstance(given, Node) and self._reads_columns(given):
            if self.visit(given):
                return given
            raise refusal(given, "subset must be a condition on each row", 'Write one such as "age > 30".')
        frame = self._require_frame("subset", 'Give a condition on the columns, such as "age > 30".')
        rows = read_frame(terms_of(parse_formula("~ 1")), Evaluator(self.scope), {}, given)
        repeats = np.bincount(rows.positions, minlength=len(frame.index)).astype(float)
        if rows.chosen is None or rows.complete is None:
            frame.outside_variables[REPEATS] = repeats
            return None
        repeats[rows.chosen[~rows.complete]] = np.nan  # a condition, which is NA in these rows
        return self.row_argument("subset", pd.array(repeats, dtype="boolean"))

    def _require_frame(self, name: str, remedy: str) -> FrameInput:
        """Return the input if it is a frame in memory, and otherwise refuse the argument `name`."""
        if self.frame is None:
            raise Refusal(
                f"{name} goes by the rows' positions, which bigglm knows only for a frame in memory. {remedy}"
            )
        return self.frame


def _column_key(node: Name | Member) -> str:
    """Return the column name that `x` or `d$x` would have, in the Unicode form in which names are compared."""
    name = node.name if isinstance(node, Name) else f"{node.frame}${node.column}"
    return unicodedata.normalize("NFC", name)
