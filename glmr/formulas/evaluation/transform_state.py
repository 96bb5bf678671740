"""What an evaluation stores about the fitted rows, so that a new row's value never depends on the other new rows.

Each part of an expression is used in one of three ways:

- **Row by row**, like `x` in `log(x)`. Operands are paired by their labels, and new data must supply them.
- **Whole**, like `d$x` in `mean(d$x)` or `S` in `x %in% S`. All its values are used, not only those of the
  rows being fitted, and new data reuse them.
- **By position**, like `x[1]`, `1:n` or `cumsum(x)`, which depend on the order of the rows. A single value is
  reused on new data. A vector cannot be, so new data need a column with that name.

The transform state is a dict, keyed by the text of an expression:

    "x"                 the kind of the variable: numbers, dates, or a factor with these levels
    "scale(x)"          what the function learned: here the centre and the scale
    "(whole) S"         the value of an expression that was used whole
    "(positional) x[1]" the single value of a positional expression, or None if it gave one for each row

R's counterpart is the `predvars` attribute of a model's terms.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from glmr.formulas.syntax.tree import Constant, Node, Number, Text
from glmr.formulas.values.coercion import as_in_fit, kind_of
from glmr.formulas.values.types import Value, length
from glmr.formulas.variables.pairing import Labelled
from glmr.formulas.variables.scope import Scope

_WHOLE = "(whole) "
_POSITIONAL = "(positional) "


class StatefulEvaluator(ABC):
    """The part of `Evaluator` that writes and reads the transform state.

    Without a `transform_state` it is `learning`, as in a fit. With one, it reuses that, as in a prediction.
    """

    def __init__(self, scope: Scope, transform_state: Mapping[str, object] | None = None) -> None:
        self.scope = scope
        self.learning = transform_state is None
        self.transform_state: dict[str, Any] = dict(transform_state or {})
        self.sources: dict[str, Node] = {}  # by text, the variables read row by row: new data must give them
        self.inside_whole = False  # True while evaluating part of an expression that is used whole

    @abstractmethod
    def labelled(self, node: Node) -> Labelled:
        """The value of an expression that is used row by row, with the labels of its rows."""

    def whole(self, node: Node) -> Labelled:
        """The value of an expression that is used whole. On new data, it is the value that it had in the fit."""
        if not self.learning and _WHOLE + node.text in self.transform_state:
            stored: Labelled = self.transform_state[_WHOLE + node.text]
            return stored
        with self.as_a_whole():
            result = self.labelled(node)
        self.keep_whole(node, result)
        return result

    def keep_whole(self, node: Node, result: Labelled) -> None:
        """Store the value of an expression that was used whole, unless it is a literal or part of another such."""
        if not (self.inside_whole or isinstance(node, Number | Text | Constant)):
            self.transform_state[_WHOLE + node.text] = result

    @contextmanager
    def as_a_whole(self) -> Iterator[None]:
        """Within this block, variables are not `sources` and values are not stored, since the final result will be."""
        before = self.inside_whole
        self.inside_whole = True
        try:
            yield
        finally:
            self.inside_whole = before

    def value_and_sources(self, node: Node) -> tuple[Labelled, dict[str, Node]]:
        """The value of an expression, and the variables that it reads, which are not added to `sources`.

        In `dose[i]`, only the value of `i` shows whether it is used row by row. If it is, the caller adds them.
        """
        before = self.sources
        self.sources = {}
        try:
            return self.labelled(node), self.sources
        finally:
            self.sources = before

    def has_rows(self, result: Labelled) -> bool:
        """False for a single value that all rows share. A column of data with only one row gives True."""
        if length(result.value) != 1:
            return True
        return result.labels is not None and result.labels is self.scope.rows

    def record_variable(self, node: Node, variable: Labelled) -> Labelled:
        """Note that a variable was read, and return it as the kind that it had in the fit.

        For example, a variable that held dates in the fit is read as dates from the text "2024-12-31" in new data.
        """
        if not self.inside_whole and self.has_rows(variable):
            self.sources[node.text] = node
        if self.learning:
            self.transform_state[node.text] = kind_of(variable.value)
            return variable
        kind = self.transform_state.get(node.text)
        if kind is None:
            return variable
        return Labelled(as_in_fit(variable.value, kind, node.text), variable.labels)

    def record_positional(self, node: Node, value: Value) -> Labelled:
        """Note a value that depends on all the rows or on their order, such as `x[1]` or `1:n`, and return it."""
        if not self.inside_whole:
            if length(value) == 1:
                self.transform_state[_POSITIONAL + node.text] = Labelled(value)
            elif self.learning:
                self.transform_state[_POSITIONAL + node.text] = None
                self.sources[node.text] = node
        return Labelled(value)

    def stored_positional(self, node: Node) -> Labelled | None:
        """The value after the fit of an expression that `record_positional` noted; None if it must be computed."""
        if self.learning or _POSITIONAL + node.text not in self.transform_state:
            return None
        stored: Labelled | None = self.transform_state[_POSITIONAL + node.text]
        if stored is None and self.scope.caller is None:
            # These are new data. Only on the fitted rows can a vector such as 1:n be computed again.
            return self.record_variable(node, self.scope.required_column(node.text))
        return stored
