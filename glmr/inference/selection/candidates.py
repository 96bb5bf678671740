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


class CandidateModels:
    """Fits models with any of a fit's terms and of the further terms `nodes`, on the rows that have them all.

    `first` is the fit itself on those rows.
    """

    def __init__(self, fit: Fit, nodes: Sequence[Node], caller: Caller, tool_name: str) -> None:
        own_terms = fit.model_formula.frame_terms
        all_terms = _with_terms(own_terms, nodes)
        new_variables = [node for node in all_terms.variables if node not in own_terms.variables]
        self._original = fit
        self._caller = caller
        self._captured_variables = with_new_code(fit, fit.call, new_variables, caller).captured_variables
        # The variables that must not be missing in any row that is used.
        self._required = tuple(
            dict.fromkeys((*fit.call.also_complete, *own_terms.variables, *all_terms.variables))
        )
        self._frame: ModelFrame | None = None  # of all those variables; a fit in chunks has none
        if fit.observations.has_rows:
            scope = Scope(fit.call.arguments.get("data"), caller, self._captured_variables)
            self._evaluate = Evaluator(scope)
            self._frame = replace(fit.call, also_complete=self._required).frame(all_terms, self._evaluate)

        keeps_its_rows = self._frame is not None and self._frame.n_rows == fit.frame.n_rows
        self.first = fit
        if new_variables and not keeps_its_rows:
            self.first = self._fitted(fit.model_formula.full)
            self._warn_of_lost_rows(new_variables, tool_name)

    def _warn_of_lost_rows(self, new_variables: Sequence[Node], tool_name: str) -> None:
        n_before = self._original.observations.n_cases
        n_after = self.first.observations.n_cases
        if n_after == n_before:
            return
        incomplete = [
            node.text for node in new_variables if self._frame is None or missing(self._evaluate(node)).any()
        ]
        warn(
            f"{tool_name} compares every model on the same {n_after} rows, so it leaves out {n_before - n_after} of "
            f"the fit's {n_before}, which have missing values among {listing(incomplete)}."
        )

    def _call(self, formula: Formula) -> ModelCall:
        """Return the call that fits this formula on the shared rows."""
        call = replace(with_formula(self._original, formula), captured_variables=self._captured_variables)
        if self._frame is not None and not self._frame.n_missing:
            return call
        return replace(call, also_complete=self._required)

    def _fitted(self, formula: Formula) -> Fit:
        return fit_again(self._call(formula), self._caller)

    def moved(self, fit: Fit, sign: str, term: Term) -> Fit:
        """Return the fit with a term added ("+") or dropped ("-")."""
        change = Formula(None, Chain((DOT, term.node), (sign,)))
        return self._fitted(fit.model_formula.revised(change, term.part))

    def rows_withheld(self, fit: Fit) -> int:
        """Return how many more rows this model would have if it were fitted by itself."""
        if self._frame is None or not self._frame.n_missing:
            return 0
        call = replace(fit.call, also_complete=self._original.call.also_complete)
        with collected_warnings():
            own_frame = call.frame(fit.model_formula.frame_terms, self._evaluate)
        return own_frame.n_rows - self._frame.n_rows

    def design_with(self, fit: Fit, node: Node) -> Design | None:
        """Return the first part's design with a term added, coded as in a fit of its own; None without rows."""
        if self._frame is None:
            return None
        terms = _with_terms(fit.spec.terms, [node])
        contrasts = self._call(terms.formula).arguments.get("contrasts")
        spec = specify(terms, shapes_of(terms, self._frame), self._evaluate.transform_state, contrasts)
        return spec.design(self._frame)


def _with_terms(terms: Terms, nodes: Sequence[Node]) -> Terms:
    return terms_of(terms.simplified([*terms.nodes, *nodes]))
