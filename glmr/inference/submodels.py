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
    """The fit, set so that refits leave out the rows that it left out."""
    if not fit.observations.n_missing:
        return fit
    required = dict.fromkeys((*fit.call.also_complete, *fit.model_formula.frame_terms.variables))
    return replace(fit, call=replace(fit.call, also_complete=tuple(required)))


def _formula_without(fit: Fit, terms: Sequence[Term], intercept: bool = False) -> Formula:
    changes = [
        Chain((DOT, *own, *[Number(1)] * intercept), ("-",) * len(own) + ("+",) * intercept)
        for part in fit.model_formula.parts
        if (own := [term.node for term in terms if term.part == part]) or intercept
    ]
    if len(changes) < len(fit.model_formula.parts):
        return fit.model_formula.revised(Formula(None, changes[0]), terms[0].part)
    right = changes[0] if len(changes) == 1 else Chain(tuple(changes), ("|",) * (len(changes) - 1))
    return fit.model_formula.revised(Formula(None, right))


def without_terms(fit: Fit, terms: Sequence[Term]) -> Fit:
    """A fit of its own, on the same rows."""
    return fit_again(with_formula(keeping_rows(fit), _formula_without(fit, terms)), Caller({}))


def null_model(fit: Fit) -> Fit:
    """With intercepts, offsets and random terms alone, on the same rows."""
    formula = _formula_without(fit, fit.model_terms, intercept=True)
    if not formula.right.variable_names():  # R writes 1 where the parts would give 1 | 1
        formula = Formula(formula.response, Number(1))
    return fit_again(with_formula(keeping_rows(fit), formula), Caller({}))
