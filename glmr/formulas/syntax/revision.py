"""A formula with the changes that `update` or a scope makes to it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from glmr.errors import warn
from glmr.formulas.syntax.specials import OFFSET, Special
from glmr.formulas.syntax.terms import DOT, Formula, Terms, substitute_dot, terms_of
from glmr.formulas.syntax.tree import Chain, Constant, Node, Number, chain


def updated(old: Formula, change: Formula, specials: tuple[Special, ...] = ()) -> Formula:
    """Return `change` with its dots standing for the sides of `old`, simplified. R counterpart: `update.formula`."""
    return _as_formula(_updated_terms(old, change, specials), change)


def revised(old: Terms, change: Formula) -> Formula:
    """Return `change` with its dots filled in from `old`, simplified.

    A dot that is crossed, as in .^2, stands for the ordinary terms alone. The special terms and the
    intercept, or its absence, stay as they were, unless `change` removes them.
    """
    if not _crosses_dot(change.right):
        return updated(old.formula, change, old.special_kinds)
    ordinary = Formula(old.formula.response, chain("+", old.nodes or [Constant("NULL")]))
    uncrossed = [Number(float(old.intercept)), *(special.node for special in old.specials)]
    whole_change = replace(change, right=_added_in_front(uncrossed, change.right))
    terms = _updated_terms(ordinary, whole_change, old.special_kinds)
    return _as_formula(_with_specials_in_place(terms, old), change)


def _updated_terms(old: Formula, change: Formula, specials: tuple[Special, ...]) -> Terms:
    response = old.response
    if change.response is not None:
        response = substitute_dot(change.response, old.response or DOT, inside_calls=True)
    right = substitute_dot(change.right, old.right, inside_calls=True)
    terms = terms_of(Formula(response, right), specials=specials)
    for caution in terms.cautions:
        if caution not in terms_of(old, specials=specials).cautions:
            warn(caution)
    return terms


def _as_formula(terms: Terms, change: Formula) -> Formula:
    return replace(terms.simplified(), from_formulaic=change.from_formulaic)


def _is_sum(node: Chain) -> bool:
    return node.operators[0] in ("+", "-")


def _crosses_dot(right: Node) -> bool:
    crossings = [node for node in right.walk() if isinstance(node, Chain) and not _is_sum(node)]
    return any(DOT.name in crossing.variable_names() for crossing in crossings)


def _added_in_front(nodes: Sequence[Node], right: Node) -> Node:
    """Return one flat sum, so that a minus in `right` can remove the `nodes`, as in .^2 - offset(x)."""
    if isinstance(right, Chain) and _is_sum(right):
        return Chain((*nodes, *right.operands), ("+",) * len(nodes) + right.operators)
    return chain("+", [*nodes, right])


def _with_specials_in_place(terms: Terms, old: Terms) -> Terms:
    """Return the terms with each special term of `old` back behind the ordinary terms that it followed."""
    followed = {special.node: old.keys[: special.position] for special in old.specials}
    specials = []
    for special in terms.specials:
        if special.node in followed and special.kind != OFFSET:
            ends = [i + 1 for i, key in enumerate(terms.keys) if key in followed[special.node]]
            special = special._replace(position=max(ends, default=0))
        specials.append(special)
    return replace(terms, specials=tuple(specials))
