"""Which marginal means are asked for: specs such as "pairwise ~ a * b | c"."""

from __future__ import annotations

from typing import NamedTuple

from glmr.errors import GlmrError
from glmr.formulas.syntax.from_formulaic import text_if_formulaic
from glmr.formulas.syntax.terms import parse_formula
from glmr.formulas.syntax.tree import Chain, Group, Node, Number
from glmr.inference.effects.expressions import key_of
from glmr.inference.effects.marginal_means import Names, names_of


class Specs(NamedTuple):
    """The three parts of "left ~ names | by"."""

    left: Node | None
    names: tuple[str, ...]
    by: tuple[str, ...]


def parse_specs(specs: object, by: Names | None = None, argument: str = "specs") -> Specs:
    """The parts of a formula, or of a list of names. A variable that forms groups is left out of `names`."""
    groups = names_of("by", by)
    specs = text_if_formulaic(specs)
    if isinstance(specs, list | tuple) and len(specs) == 1:
        specs = specs[0]
    if isinstance(specs, str) and "~" in specs:
        formula = parse_formula(specs, argument)
        left = formula.response
        right = formula.right
        if isinstance(right, Chain) and right.operators == ("|",):
            if groups:
                raise GlmrError(f"Give the groups after | in {argument}, or as by=, but not both.")
            groups = spec_names(right.operands[1])
            right = right.operands[0]
        names = spec_names(right)
    else:
        left = None
        names = tuple(name for name in names_of(argument, specs) if name != "1")
    return Specs(left, tuple(name for name in names if name not in groups), groups)


def spec_names(node: Node) -> tuple[str, ...]:
    """The variables of a * b or a + b. As in R, factor(a) stands for a."""
    if isinstance(node, Group) or (isinstance(node, Chain) and set(node.operators) <= {"+", "*", ":"}):
        names: list[str] = []
        for child in node.children:
            names += spec_names(child)
        return tuple(dict.fromkeys(names))
    if node == Number(1.0):
        return ()
    inside = node.variable_names()
    if len(inside) == 1:
        return (inside[0],)
    return (key_of(node),)
