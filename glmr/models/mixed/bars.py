"""The random terms of a formula, `(x | g)`, and the fixed part that is left without them."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import reduce
from typing import NamedTuple

from glmr.errors import GlmrError, collected_warnings, warn
from glmr.formulas.syntax.revision import revised
from glmr.formulas.syntax.terms import Formula, Terms, terms_of
from glmr.formulas.syntax.tree import Call, Chain, Constant, Group, Name, Node, Number, Unary, chain

_NOTHING = Constant("NULL")
# lme4 and glmmTMB wrap a random term in one of these, to give its covariance a structure.
_STRUCTURES = ("us", "diag", "homdiag", "cs", "homcs", "ar1", "hetar1", "toep", "homtoep", "ou", "rr")


class Bar(NamedTuple):
    """Effects of the `left` terms, for each combination of the `factors`."""

    left: Node
    factors: tuple[Node, ...]
    name: str  # of the grouping factor, as lme4 writes it
    from_double: bool  # whether it is one of the terms that || stands for

    @property
    def text(self) -> str:
        return f"({self.left.text} | {self.name})"

    @property
    def group_name(self) -> str:
        """As results name the grouping factor: a single column has no backticks."""
        match self.factors:
            case (Name(column),) if self.name == self.factors[0].text:
                return column
        return self.name


def _is_bar(node: Node) -> bool:
    return isinstance(node, Chain) and node.operators[0] in ("|", "||")


def _holds_bar(node: Node) -> bool:
    """Outside any call: in I(a | b) the bar is a logical 'or'."""
    return _is_bar(node) or (isinstance(node, Chain | Group | Unary) and any(map(_holds_bar, node.children)))


def _with_bars(node: Node, change: Callable[[Chain], Node]) -> Node:
    """The right side of a formula, with each bracketed bar replaced."""
    match node:
        case Group(Chain() as bar) if _is_bar(bar):
            if len(bar.operands) > 2 or any(map(_holds_bar, bar.operands)):
                raise GlmrError(
                    f"{node.text} has more than one bar. Give each random term its own brackets, as in "
                    "(1 | a) + (1 | b), or (1 | a/b) for b nested in a."
                )
            return change(bar)
        case Chain(operands, _) if _is_bar(node):
            raise GlmrError(
                f"The bar in {node.text} has no brackets around it. Write a random term as "
                f"(1 | {operands[-1].text}), and add it to the fixed terms with +."
            )
        case Call(function, (Chain() as bar, *_)) if function in _STRUCTURES and _is_bar(bar):
            raise GlmrError(
                f"{node.text} is a random term with a covariance structure, and glmr has no {function}(). "
                + _instead_of_structure(function, bar)
            )
        case Group(inner):
            return Group(_with_bars(inner, change))
        case Unary("+" | "-" as sign, operand):
            return Unary(sign, _with_bars(operand, change))
        case Chain(operands, operators) if operators[0] in "+-":
            return Chain(tuple(_with_bars(operand, change) for operand in operands), operators)
    if _holds_bar(node):
        raise GlmrError(
            f"A random term can only be added, but {node.text} crosses one with another term. "
            "For a slope of x in each group write (x | g)."
        )
    return node


def _instead_of_structure(structure: str, bar: Chain) -> str:
    effects = bar.operands[0].text
    group = bar.operands[-1].text
    if structure in ("diag", "homdiag"):
        return f"For uncorrelated effects of numeric variables, write ({effects} || {group})."
    unstructured = f"Write ({effects} | {group}) to estimate every variance and correlation."
    if structure in ("cs", "homcs"):
        return f"{unstructured} For equal ones among the levels of a factor f, write (1 | {group}) + (1 | {group}:f)."
    if structure in ("ar1", "hetar1"):
        return f'{unstructured} For an autoregression within groups, fit geeglm with corstr="ar1".'
    return unstructured


def _single_bars(bar: Chain) -> Node:
    """(x || g) is (1 | g) + (0 + x | g)."""
    if bar.operators == ("|",):
        return Group(bar)
    left, group = bar.operands
    terms = _left_terms(left, bar.text)
    sides: list[Node] = [Number(1.0)] * terms.intercept
    sides += [chain("+", [Number(0.0), node]) for node in terms.nodes]
    return Group(chain("+", [Group(chain("|", [side, group])) for side in sides]))


def _left_terms(left: Node, text: str) -> Terms:
    if Formula(None, left).has_dot:
        raise GlmrError(f"A dot cannot stand in the random term ({text}). Name the variables.")
    terms = terms_of(Formula(None, left))
    if terms.offsets:
        raise GlmrError(f"The random term ({text}) holds an offset. Add it to the fixed terms instead.")
    if not (terms.intercept or terms.terms):
        raise GlmrError(
            f"The random term ({text}) has no effects. For an intercept in each group write (1 | g)."
        )
    return terms


def _groupings(node: Node, text: str) -> list[tuple[tuple[Node, ...], str]]:
    """The grouping factors that the right of a bar stands for, the innermost first: a/b is b:a and a."""
    match node:
        case Group(inner):
            return _groupings(inner, text)
        case Chain(operands, operators) if set(operators) == {":"}:
            parts = [_groupings(operand, text) for operand in operands]
            if all(len(part) == 1 for part in parts):
                return [(tuple(factor for part in parts for factor in part[0][0]), node.text)]
        case Chain(operands, operators) if set(operators) == {"/"}:
            found = _groupings(operands[0], text)
            for factors, name in (g for operand in operands[1:] for g in _groupings(operand, text)[::-1]):
                outer, outer_name = found[0]
                joined = f"{name}:({outer_name})" if len(outer) > 1 else f"{name}:{outer_name}"
                found.insert(0, (tuple(dict.fromkeys(factors + outer)), joined))
            return found
        case _ if node.variable_names() != ["."] and not isinstance(node, Chain | Unary | Number | Constant):
            return [((node,), node.text)]
    raise GlmrError(
        f"In ({text}) the right of the bar must be a grouping factor, a:b for their combinations, or a/b for b "
        f"nested in a; got {node.text}. For crossed factors write (1 | a) + (1 | b)."
    )


def written_out(formula: Formula) -> Formula:
    """Without double bars."""
    return replace(formula, right=_with_bars(formula.right, _single_bars))


def fixed_part(formula: Formula) -> Formula:
    return replace(formula, right=_with_bars(formula.right, lambda bar: _NOTHING))


def _masked(formula: Formula, bars: dict[str, Node]) -> Formula:
    """With a name for each bar, so that the term algebra can add and remove them. `bars` gets their meanings."""

    def name(bar: Chain) -> Node:
        bars[(node := Name(Group(bar).text)).text] = Group(bar)
        return node

    return replace(formula, right=_with_bars(written_out(formula).right, name))


def random_terms(formula: Formula) -> list[Bar]:
    bars: dict[str, Node] = {}
    masked, found = _masked(formula, bars), []
    for label in terms_of(masked, columns=()).labels:
        if label in bars:
            (bar,) = bars[label].children
            left, group = bar.children
            _left_terms(left, bar.text)
            from_double = Group(bar).text not in formula.right.text
            found += [Bar(left, *grouping, from_double) for grouping in _groupings(group, bar.text)]
    return found


def revised_with_bars(old: Formula, change: Formula) -> Formula:
    """`change` with its dots filled in from `old`. A dot that is crossed, as in .^2, crosses only the fixed terms."""
    bars: dict[str, Node] = {}
    with collected_warnings() as cautions:
        terms = terms_of(revised(terms_of(_masked(old, bars)), _masked(change, bars)))
    for caution in cautions:
        warn(reduce(lambda text, name: text.replace(name, bars[name].text), bars, caution))
    nodes = [
        bars.get(label, node)
        for label, node, key in zip(terms.labels, terms.nodes, terms.keys, strict=True)
        if label in bars or key.isdisjoint(bars)
    ]
    return terms.simplified(nodes)
