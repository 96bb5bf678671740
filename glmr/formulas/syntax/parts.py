"""Formulas with several parts on the right, as in y ~ x | z."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from glmr.formulas.syntax.specials import SpecialTerm
from glmr.formulas.syntax.terms import Formula, Terms
from glmr.formulas.syntax.tree import Chain, Node, chain


def split(formula: Formula) -> list[Formula]:
    """Return a formula for each part, with the response. A bar within brackets, as in (1 | g), separates nothing."""
    right = formula.right
    if isinstance(right, Chain) and set(right.operators) == {"|"}:
        return [replace(formula, right=operand) for operand in right.operands]
    return [formula]


def joined(parts: Sequence[Formula]) -> Formula:
    """Return the one formula that has these parts. It is the inverse of `split`."""
    return replace(parts[0], right=chain("|", [part.right for part in parts]))


def union_of_parts(parts: Sequence[Terms]) -> Terms:
    """Return the union of the parts' terms, for one model frame, so that the parts share their rows."""
    variables: dict[str, Node] = {}
    specials: dict[Node, SpecialTerm] = {}
    for part in parts:
        variables.update({variable.text: variable for variable in part.variables})
        specials.update({special.node: special for special in part.specials})
    position = {text: i for i, text in enumerate(variables)}
    terms = []
    for part in parts:
        for key in part.keys:
            terms.append(tuple(sorted(position[text] for text in key)))
    union = Terms(
        parts[0].formula,
        variables=tuple(variables.values()),
        terms=tuple(dict.fromkeys(terms)),
        intercept=True,
        specials=tuple(specials.values()),
    )
    return replace(union, formula=union.simplified())
