"""The `scope` of drop1, add1 and step: which terms it names, and which of those may come or go."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from glmr.errors import GlmrError, describe
from glmr.fit import Fit
from glmr.fit.records import Term
from glmr.formulas.syntax.from_formulaic import is_formulaic_formula
from glmr.formulas.syntax.parser import parse
from glmr.formulas.syntax.parts import split
from glmr.formulas.syntax.revision import revised
from glmr.formulas.syntax.terms import DOT, Formula, Terms, parse_formula, terms_of
from glmr.formulas.syntax.tree import Node
from glmr.inference.prediction.term_contributions import term_number

Scope = str | Sequence[str] | Fit  # a formula, a list of terms, or a fit that has them


def droppable(fit: Fit) -> list[Term]:
    """Return the fit's terms that no interaction contains."""
    terms = fit.model_terms
    return [term for term in terms if not any(term.is_margin_of(other) for other in terms)]


def addable(fit: Fit, upper: list[Term]) -> list[Term]:
    """Return the terms of `upper` that the model lacks, and whose margins it does not lack."""
    lacking = terms_not_in(upper, fit.model_terms)
    return [term for term in lacking if not any(other.is_margin_of(term) for other in lacking)]


def terms_not_in(terms: Sequence[Term], others: Sequence[Term]) -> list[Term]:
    """Return those of `terms` that are not among `others`, counting a:b and b:a as one."""
    known = {(term.part, term.variables) for term in others}
    return [term for term in terms if (term.part, term.variables) not in known]


def named_terms(fit: Fit, label: str) -> list[Term]:
    """Return the term that tables show under this label; or, for R code, that term in each part that has it."""
    by_label = [term for term in fit.model_terms if term.label == label]
    if by_label:
        return by_label
    keys = terms_of(Formula(None, parse(label))).keys
    by_variables = [term for term in fit.model_terms if keys == [term.variables]]
    if by_variables:
        return by_variables
    return [fit.model_terms[term_number(fit, label)]]  # which refuses an unknown label


def scope_labels(scope: Scope) -> list[str] | None:
    """Return the terms that a scope lists, or None if it is a formula or a fit."""
    if isinstance(scope, Fit) or is_formulaic_formula(scope) or (isinstance(scope, str) and "~" in scope):
        return None
    is_single = isinstance(scope, str) or not np.iterable(scope)
    labels = [scope] if is_single else list(scope)
    if not all(isinstance(label, str) and "~" not in label for label in labels):
        raise GlmrError(
            f'scope must be a formula such as "~ . + x", or a list of terms; got {describe(scope)}.'
        )
    return list(map(str, labels))


def scope_terms(fit: Fit, scope: object) -> list[Term]:
    """Return the terms of a formula in which a dot is the fit's own right side, or those of another fit.

    A scope of one part is for every part of the fit's formula; but if it has a dot, only for the first.
    """
    parts = fit.model_formula.parts
    right_sides = _right_sides(fit, scope)
    if len(right_sides) > len(parts):
        raise GlmrError(
            f"scope has {len(right_sides)} parts, separated by |, but the fit's formula has {len(parts)}. "
            "Write out the same parts in both."
        )
    for_other_parts = DOT if Formula(None, right_sides[0]).has_dot else right_sides[0]
    right_sides += [for_other_parts] * (len(parts) - len(right_sides))
    terms = []
    for (part, spec), right in zip(parts.items(), right_sides, strict=True):
        formula = revised(spec.terms, Formula(None, right))
        terms += unfitted_terms(terms_of(formula), part)
    return terms


def _right_sides(fit: Fit, scope: object) -> list[Node]:
    """Return the right side of each part of the scope."""
    if isinstance(scope, Fit):
        return [spec.terms.formula.right for spec in scope.model_formula.parts.values()]
    formula = parse_formula(scope, "scope")
    parts = split(formula)
    has_one_part = len(fit.model_formula.parts) == len(parts) == 1
    if has_one_part and fit.model_formula.plain_parts(formula) != [formula]:
        raise GlmrError(
            "scope lists only fixed terms, since the random ones stay as they are. Leave those out; "
            'to test one, compare two fits, as in anova(m, update(m, ". ~ . + (1 | g)")).'
        )
    return [part.right for part in parts]


def unfitted_terms(terms: Terms, part: str) -> list[Term]:
    """Return a formula's terms as those of this part of a model, without any coefficients yet."""
    prefix = f"{part}_" if part else ""
    return [
        Term(prefix + node.text, node, part, key, np.empty(0, dtype=int))
        for node, key in zip(terms.nodes, terms.keys, strict=True)
    ]
