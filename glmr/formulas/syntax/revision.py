"""A formula with the changes that `update` or a scope makes to it."""

from __future__ import annotations

from glmr.formulas.syntax.terms import DOT, Formula, Terms, updated
from glmr.formulas.syntax.tree import Chain, Constant, Node, Number, chain


def revised(old: Terms, change: Formula) -> Formula:
    """`change` with its dots filled in. Where a dot is crossed, as in .^2, offsets and constants stay outside."""
    crossings = (n for n in change.right.walk() if isinstance(n, Chain) and n.operators[0] not in "+-")
    if not any(DOT.name in crossing.variable_names() for crossing in crossings):
        return updated(old.formula, change)
    outside = (Number(float(old.intercept)), *old.offsets)
    operands: tuple[Node, ...] = (change.right,)
    operators: tuple[str, ...] = ()
    if isinstance(change.right, Chain) and change.right.operators[0] in "+-":
        operands, operators = change.right.operands, change.right.operators
    return updated(
        Formula(old.formula.response, chain("+", old.nodes or [Constant("NULL")])),
        Formula(change.response, Chain((*outside, *operands), ("+",) * len(outside) + operators)),
    )
