"""R code and arrays, on the cases of a fit or on new rows."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from glmr.arrays import Mask
from glmr.errors import GlmrError, collected_warnings
from glmr.fit import Fit
from glmr.fit.arguments import Data, Env
from glmr.formulas.evaluation.evaluator import Evaluator
from glmr.formulas.syntax.parser import parse
from glmr.formulas.syntax.tree import Member, Name, Node, Number, Text
from glmr.formulas.values.types import Value, length, take
from glmr.formulas.variables.caller import Caller
from glmr.formulas.variables.pairing import Labelled
from glmr.formulas.variables.scope import Scope
from glmr.inference.prediction.newdata import new_evaluator, new_frame
from glmr.inference.update import evaluator_for


class Variables:
    """Evaluates R code as the fit did, on all the data, and then keeps the cases: the fit's, or the complete new rows."""

    def __init__(self, fit: Fit, env: Env | None = None, newdata: Data | None = None) -> None:
        self.fit = fit
        self.is_new = newdata is not None
        self.cases: slice | Mask
        if newdata is None:
            self.frame = fit.frame
            self.cases = fit.observations.cases
            self._evaluate = evaluator_for(fit, Caller(env))
        else:
            self.frame = new_frame(fit, newdata)
            self.cases = slice(None)
            self._evaluate = new_evaluator(fit, newdata)
        self.scope = self._evaluate.scope

    def __call__(self, node: Node) -> Value:
        """The value of an expression on the cases."""
        return self._of_cases(self._evaluate.variable(node), node.text)

    def parse(self, text: str, argument: str) -> Node:
        """The syntax tree of R code; or of the name of a column, which then needs no backticks."""
        if not text.strip():
            raise GlmrError(f"{argument} is an empty string. Give a variable's name, or R code.")
        if text in (self.scope.columns or ()):
            return Name(text)
        return parse(text.strip().removeprefix("~"))

    def read(self, text: str, argument: str) -> tuple[Node, Value]:
        """The syntax tree and the value of code that the user brings, with their variables as they are now."""
        node = self.parse(text, argument)
        evaluate = self._evaluate
        if self.scope.caller is not None:
            evaluate = evaluator_for(self.fit, self.scope.caller, [node])
        return node, self._of_cases(evaluate.variable(node), node.text)

    def given(self, values: object, name: str) -> Value:
        """The cases' values in an array that has one for each row of the data, or of one of the fit's results."""
        return self._of_cases(self.scope.labelled(values, name), name)

    def _of_cases(self, found: Labelled, name: str) -> Value:
        """The cases' part of a value, matched by its row labels where it has them."""
        frame = self.frame
        value, labels = found
        if labels is self.scope.rows and frame.chosen is None and frame.complete is None:
            return take(value, self.cases)
        return take(value, frame.positions_in(length(value), labels, name, self.cases))

    def ingredients(self, node: Node) -> list[Node]:
        """The columns that an expression reads row by row."""
        with np.errstate(all="ignore"), collected_warnings():  # the fit has given them
            return list(self._evaluate.sources_of(node).values())


class Substitution(Evaluator):
    """An evaluator in which some variables have other values than those in its scope."""

    def __init__(self, scope: Scope, transform_state: dict[str, object], given: Mapping[str, Value]) -> None:
        super().__init__(scope, transform_state)
        self.given = given

    def labelled(self, node: Node) -> Labelled:
        if not isinstance(node, Number | Text):
            given = self.given.get(key_of(node))
            if given is not None:
                return Labelled(given, self.scope.rows)
        return super().labelled(node)


def key_of(node: Node) -> str:
    """The name of a column in new data, and the plain form of an expression for a label."""
    if isinstance(node, Member):
        return f"{node.frame}${node.column}"
    return node.name if isinstance(node, Name) else node.text
