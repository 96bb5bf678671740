"""What an evaluation remembers of the fitted rows, so that a new row's values never depend on the other new rows."""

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

# In `transform_state`, these go before an expression's text.
_WHOLE = "(whole) "  # what it was as a whole
_BY_PLACE = "(by place) "  # the one value that it gave every row, or None if it gave one each


class Memory(ABC):
    """Each part of an expression is used either row by row or whole.

    Row by row, operands are paired by their labels, and new data must give them. What is used whole
    keeps all its values, and is stored with the fit. Given `transform_state`, that is reused; without, it is learnt afresh.
    """

    def __init__(self, scope: Scope, transform_state: Mapping[str, object] | None = None) -> None:
        self.scope, self.learning = scope, transform_state is None
        self.transform_state: dict[str, Any] = dict(
            transform_state or {}
        )  # each function learns things of its own type
        self.sources: dict[str, Node] = {}  # what was read row by row, and so what new data must give
        self.inside_whole = False

    @abstractmethod
    def labelled(self, node: Node) -> Labelled:
        """The value, used row by row."""

    def whole(self, node: Node) -> Labelled:
        """The value as it was in the fit, whatever rows the data have."""
        if not self.learning and _WHOLE + node.text in self.transform_state:
            known: Labelled = self.transform_state[_WHOLE + node.text]
            return known
        with self.as_a_whole():
            result = self.labelled(node)
        self.keep_whole(node, result)
        return result

    def keep_whole(self, node: Node, found: Labelled) -> None:
        if not (self.inside_whole or isinstance(node, Number | Text | Constant)):
            self.transform_state[_WHOLE + node.text] = found

    @contextmanager
    def as_a_whole(self) -> Iterator[None]:
        """Nothing within is stored, since the result will be."""
        before, self.inside_whole = self.inside_whole, True
        try:
            yield
        finally:
            self.inside_whole = before

    def tentatively(self, node: Node) -> tuple[Labelled, dict[str, Node]]:
        """The value and its sources, where only the value can tell whether it is used row by row."""
        before, self.sources = self.sources, {}
        try:
            return self.labelled(node), self.sources
        finally:
            self.sources = before

    def has_rows(self, found: Labelled) -> bool:
        """Whether this is more than one value for all the rows. The data may have a single row."""
        return length(found.value) != 1 or (found.labels is not None and found.labels is self.scope.rows)

    def read(self, node: Node, found: Labelled) -> Labelled:
        """On new data a variable is of the kind that it was in the fit, however it is stored there."""
        if not self.inside_whole and self.has_rows(found):
            self.sources[node.text] = node
        if self.learning:
            self.transform_state[node.text] = kind_of(found.value)
        elif (kind := self.transform_state.get(node.text)) is not None:
            return Labelled(as_in_fit(found.value, kind, node.text), found.labels)
        return found

    def by_place(self, node: Node, value: Value) -> Labelled:
        """Note a value that comes from all the rows at once or from where they stand, such as x[1] or 1:n."""
        if not self.inside_whole:
            if length(value) == 1:
                self.transform_state[_BY_PLACE + node.text] = Labelled(value)
            elif self.learning:
                self.transform_state[_BY_PLACE + node.text], self.sources[node.text] = None, node
        return Labelled(value)

    def recalled(self, node: Node) -> Labelled | None:
        if self.learning or _BY_PLACE + node.text not in self.transform_state:
            return None
        known: Labelled | None = self.transform_state[_BY_PLACE + node.text]
        if known is None and self.scope.caller is None:  # only on the fitted rows can it be worked out again
            return self.read(node, self.scope.supplied(node.text))
        return known
