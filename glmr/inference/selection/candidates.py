"""Models with other terms, all on the rows that are complete for every one of them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from glmr.engine.linear.design import Design
from glmr.errors import collected_warnings, listing, warn
from glmr.fit import Fit, ModelCall
from glmr.fit.records import Term
from glmr.formulas.evaluation.evaluator import Evaluator
from glmr.formulas.model_frame import ModelFrame
from glmr.formulas.model_matrix import shapes_of, specify
from glmr.formulas.syntax.terms import DOT, Formula, Terms, terms_of
from glmr.formulas.syntax.tree import Chain, Node
from glmr.formulas.values.types import missing
from glmr.formulas.variables.scope import Caller, Scope
from glmr.inference.update import fit_again, with_formula, with_new_code


def _with_terms(terms: Terms, nodes: Sequence[Node]) -> Terms:
    return terms_of(terms.simplified([*terms.nodes, *nodes]))


class CandidateModels:
    """The variables of a fit and of further terms, on the rows that have them all. `first` is the fit there."""

    def __init__(self, fit: Fit, nodes: Sequence[Node], caller: Caller, tool_name: str) -> None:
        own, everything = fit.model_formula.frame_terms, _with_terms(fit.model_formula.frame_terms, nodes)
        new = [node for node in everything.variables if node not in own.variables]
        self._origin, self._caller = fit, caller
        self._captured_variables = with_new_code(fit, fit.call, new, caller).captured_variables
        self._required = tuple(
            dict.fromkeys((*fit.call.also_complete, *own.variables, *everything.variables))
        )
        self._frame: ModelFrame | None = None
        if fit.observations.has_rows:
            self._evaluate = Evaluator(
                Scope(fit.call.arguments.get("data"), caller, self._captured_variables)
            )
            self._frame = replace(fit.call, also_complete=self._required).frame(everything, self._evaluate)
        unchanged = not new or (self._frame is not None and self._frame.n_rows == fit.frame.n_rows)
        self.first = fit if unchanged else self._fitted(fit.model_formula.full)
        if lost := fit.observations.n_cases - self.first.observations.n_cases:
            gappy = [node.text for node in new if self._frame is None or missing(self._evaluate(node)).any()]
            warn(
                f"{tool_name} compares every model on the same "
                f"{self.first.observations.n_cases} rows, so it leaves out {lost} of "
                f"the fit's {fit.observations.n_cases}, which have missing values among {listing(gappy)}."
            )

    def _call(self, formula: Formula) -> ModelCall:
        call = replace(with_formula(self._origin, formula), captured_variables=self._captured_variables)
        complete = self._frame is not None and not self._frame.n_missing
        return call if complete else replace(call, also_complete=self._required)

    def _fitted(self, formula: Formula) -> Fit:
        return fit_again(self._call(formula), self._caller)

    def moved(self, fit: Fit, sign: str, term: Term) -> Fit:
        """The fit with a term added ("+") or dropped ("-")."""
        change = Formula(None, Chain((DOT, term.node), (sign,)))
        return self._fitted(fit.model_formula.revised(change, term.part))

    def rows_withheld(self, fit: Fit) -> int:
        """How many more rows this model would have if it were fitted by itself."""
        if self._frame is None or not self._frame.n_missing:
            return 0
        call = replace(fit.call, also_complete=self._origin.call.also_complete)
        with collected_warnings():
            return call.frame(fit.model_formula.frame_terms, self._evaluate).n_rows - self._frame.n_rows

    def design_with(self, fit: Fit, node: Node) -> Design | None:
        """The first part's design with a term added, coded as in a fit of its own. None if no rows are kept."""
        if self._frame is None:
            return None
        terms = _with_terms(fit.spec.terms, [node])
        contrasts = self._call(terms.formula).arguments.get("contrasts")
        return specify(
            terms, shapes_of(terms, self._frame), self._evaluate.transform_state, contrasts
        ).design(self._frame)
