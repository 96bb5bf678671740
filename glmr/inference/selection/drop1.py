"""drop1(), and the scopes that it shares with add1() and step()."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from glmr.display import AnovaTable
from glmr.errors import GlmrError, describe
from glmr.fit import Fit, check_fit
from glmr.fit.records import Term
from glmr.fit.selection import SelectionOptions
from glmr.formulas.syntax.from_formulaic import is_formulaic_formula
from glmr.formulas.syntax.parser import parse
from glmr.formulas.syntax.parts import split
from glmr.formulas.syntax.revision import revised
from glmr.formulas.syntax.terms import DOT, Formula, Terms, parse_formula, terms_of
from glmr.inference.prediction.term_contributions import term_number

Scope = str | Sequence[str] | Fit  # a formula, a list of terms, or a fit that has them


def drop1(
    m: Fit, scope: Scope | None = None, *, scale: float = 0, test: str | None = None, k: float = 2
) -> AnovaTable:
    """Drop each term in turn. R counterpart: `drop1`.

    `scope` is a formula or a list of terms; by default, those that no interaction contains. `test`
    is "Chisq" (or "LRT"), "F" or "Rao". `k` is AIC's price for a parameter, and a positive `scale`
    replaces the dispersion.

    >>> drop1(glm("cbind(dead, alive) ~ conc", binomial, data("bliss")))
    Single term deletions
    <BLANKLINE>
    Model:
    cbind(dead, alive) ~ conc
           Df Deviance    AIC
    <none>       0.379 20.854
    conc    1   64.763 83.238
    """
    fit = check_fit(m, "drop1")
    criterion = fit.selection_criterion("drop1", SelectionOptions.checked(test, k, scale))
    terms = droppable(fit) if scope is None else _in_scope(fit, scope)
    return criterion.table(fit, criterion.deletions(fit, terms), adding=False)


def droppable(fit: Fit) -> list[Term]:
    return [term for term in fit.model_terms if not any(map(term.is_margin_of, fit.model_terms))]


def named_terms(fit: Fit, label: str) -> list[Term]:
    """By the label that tables show; or as R code, in whichever parts of the formula have it."""
    if found := [term for term in fit.model_terms if term.label == label]:
        return found
    keys = terms_of(Formula(None, parse(label))).keys
    return [term for term in fit.model_terms if keys == [term.variables]] or [
        fit.model_terms[term_number(fit, label)]
    ]


def _in_scope(fit: Fit, scope: Scope) -> list[Term]:
    if (labels := scope_labels(scope)) is not None:
        return [term for label in labels for term in named_terms(fit, label)]
    return [
        term
        for wanted in scope_terms(fit, scope)
        for term in named_terms(fit, wanted.node.text)
        if term.part == wanted.part
    ]


def scope_labels(scope: Scope) -> list[str] | None:
    """The terms that a scope lists, or None if it is a formula or a fit."""
    if isinstance(scope, Fit) or is_formulaic_formula(scope) or (isinstance(scope, str) and "~" in scope):
        return None
    labels = [scope] if isinstance(scope, str) or not np.iterable(scope) else list(scope)
    if not all(isinstance(label, str) and "~" not in label for label in labels):
        raise GlmrError(
            f'scope must be a formula such as "~ . + x", or a list of terms; got {describe(scope)}.'
        )
    return list(map(str, labels))


def scope_terms(fit: Fit, scope: object) -> list[Term]:
    """The terms of a formula in which a dot is the fit's own right side, or those of another fit.

    A scope of one part is for every part of the fit's formula; but if it has a dot, only for the first.
    """
    if isinstance(scope, Fit):
        rights = [spec.terms.formula.right for spec in scope.model_formula.parts.values()]
    else:
        parts = split(formula := parse_formula(scope, "scope"))
        if len(fit.model_formula.parts) == len(parts) == 1 and fit.model_formula.plain_parts(formula) != [
            formula
        ]:
            raise GlmrError(
                "scope lists only fixed terms, since the random ones stay as they are. Leave those out; "
                'to test one, compare two fits, as in anova(m, update(m, ". ~ . + (1 | g)")).'
            )
        rights = [part.right for part in parts]
    if len(rights) > len(fit.model_formula.parts):
        raise GlmrError(
            f"scope has {len(rights)} parts, separated by |, but the fit's formula has {len(fit.model_formula.parts)}. "
            "Write out the same parts in both."
        )
    rights += [DOT if Formula(None, rights[0]).has_dot else rights[0]] * (
        len(fit.model_formula.parts) - len(rights)
    )
    return [
        term
        for (part, spec), right in zip(fit.model_formula.parts.items(), rights, strict=True)
        for term in unfitted(terms_of(revised(spec.terms, Formula(None, right))), part)
    ]


def unfitted(terms: Terms, part: str) -> list[Term]:
    """Terms that have no estimates yet."""
    return [
        Term(f"{part}_{node.text}" if part else node.text, node, part, key, np.empty(0, dtype=int))
        for node, key in zip(terms.nodes, terms.keys, strict=True)
    ]


def beyond(terms: Sequence[Term], others: Sequence[Term]) -> list[Term]:
    known = {(term.part, term.variables) for term in others}
    return [term for term in terms if (term.part, term.variables) not in known]
