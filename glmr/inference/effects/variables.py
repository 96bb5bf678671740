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
        self.fit, self.is_new = fit, newdata is not None
        self.cases: slice | Mask
        if newdata is None:
            self.frame, self.cases = fit.frame, fit.observations.cases
            self._evaluate = evaluator_for(fit, Caller(env))
        else:
            self.frame, self.cases = new_frame(fit, newdata), slice(None)
            self._evaluate = new_evaluator(fit, newdata)
        self.scope = self._evaluate.scope

    def __call__(self, node: Node) -> Value:
        return self._of_cases(self._evaluate.variable(node), node.text)

    def parse(self, text: str, argument: str) -> Node:
        """R code; or the name of a column, which then needs no backticks."""
        if not text.strip():
            raise GlmrError(f"{argument} is an empty string. Give a variable's name, or R code.")
        return Name(text) if text in (self.scope.columns or ()) else parse(text.strip().removeprefix("~"))

    def read(self, text: str, argument: str) -> tuple[Node, Value]:
        """Code that the user brings, with their variables as they are now."""
        node, caller = self.parse(text, argument), self.scope.caller
        evaluate = self._evaluate if caller is None else evaluator_for(self.fit, caller, [node])
        return node, self._of_cases(evaluate.variable(node), node.text)

    def given(self, values: object, name: str) -> Value:
        """An array with a value for each row of the data, or for each row of one of the fit's results."""
        return self._of_cases(self.scope.labelled(values, name), name)

    def _of_cases(self, found: Labelled, name: str) -> Value:
        frame, (value, labels) = self.frame, found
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
        given = self.given.get(key_of(node)) if not isinstance(node, Number | Text) else None
        return super().labelled(node) if given is None else Labelled(given, self.scope.rows)


def key_of(node: Node) -> str:
    """The name of a column in new data, and the plain form of an expression for a label."""
    if isinstance(node, Member):
        return f"{node.frame}${node.column}"
    return node.name if isinstance(node, Name) else node.text
