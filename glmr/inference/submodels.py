"""A fit's model with fewer terms, fitted afresh on the same rows."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from glmr.fit import Fit
from glmr.fit.records import Term
from glmr.formulas.syntax.terms import DOT, Formula
from glmr.formulas.syntax.tree import Chain, Number
from glmr.formulas.variables.caller import Caller
from glmr.inference.update import fit_again, with_formula


def keeping_rows(fit: Fit) -> Fit:
    """Return the fit, set so that its refits leave out the rows that it left out for missing values."""
    if not fit.observations.n_missing:
        return fit
    required = dict.fromkeys((*fit.call.also_complete, *fit.model_formula.frame_terms.variables))
    return replace(fit, call=replace(fit.call, also_complete=tuple(required)))


def without_terms(fit: Fit, terms: Sequence[Term]) -> Fit:
    """Return the fit of the model without these terms, on the same rows."""
    return _fitted_on_same_rows(fit, _formula_without(fit, terms))


def null_model(fit: Fit) -> Fit:
    """Return the fit with intercepts, offsets and random terms alone, on the same rows."""
    formula = _formula_without(fit, fit.model_terms, add_intercept=True)
    if not formula.right.variable_names():  # R writes 1 where the parts would give 1 | 1
        formula = Formula(formula.response, Number(1))
    return _fitted_on_same_rows(fit, formula)


def _fitted_on_same_rows(fit: Fit, formula: Formula) -> Fit:
    return fit_again(with_formula(keeping_rows(fit), formula), Caller({}))


def _formula_without(fit: Fit, terms: Sequence[Term], add_intercept: bool = False) -> Formula:
    """Return the fit's formula after a change such as `. - a - b` to each part that has some of these terms."""
    changes = []
    for part in fit.model_formula.parts:
        operands = [term.node for term in terms if term.part == part]
        operators = ["-"] * len(operands)
        if add_intercept:
            operands.append(Number(1))
            operators.append("+")
        if operands:
            changes.append(Chain((DOT, *operands), tuple(operators)))
    if len(changes) < len(fit.model_formula.parts):
        return fit.model_formula.revised(Formula(None, changes[0]), terms[0].part)
    if len(changes) == 1:
        return fit.model_formula.revised(Formula(None, changes[0]))
    bars = ("|",) * (len(changes) - 1)
    return fit.model_formula.revised(Formula(None, Chain(tuple(changes), bars)))
