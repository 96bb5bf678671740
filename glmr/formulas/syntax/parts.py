"""Formulas with several parts on the right, as in y ~ x | z."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from glmr.formulas.syntax.terms import Formula, Terms
from glmr.formulas.syntax.tree import Chain, chain


def split(formula: Formula) -> list[Formula]:
    """Each part with the response. A bar within brackets, as in (1 | g), separates nothing."""
    right = formula.right
    if isinstance(right, Chain) and set(right.operators) == {"|"}:
        return [Formula(formula.response, operand) for operand in right.operands]
    return [formula]


def joined(parts: Sequence[Formula]) -> Formula:
    return Formula(parts[0].response, chain("|", [part.right for part in parts]))


def pooled(parts: Sequence[Terms]) -> Terms:
    """Terms for one frame that serves every part, so that they share their rows."""
    variables = tuple({node.text: node for part in parts for node in part.variables}.values())
    position = {node.text: i for i, node in enumerate(variables)}
    terms = (tuple(sorted(position[text] for text in key)) for part in parts for key in part.keys)
    offsets = tuple(dict.fromkeys(node for part in parts for node in part.offsets))
    whole = Terms(parts[0].formula, variables, tuple(dict.fromkeys(terms)), True, offsets)
    return replace(whole, formula=whole.simplified())
