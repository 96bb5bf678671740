"""The random terms of a formula, `(x | g)`, and the fixed part that is left without them.

lme4 calls such a term a bar. It is a special term: see `glmr.formulas.syntax.specials`.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import NamedTuple

from glmr.errors import GlmrError
from glmr.formulas.syntax.revision import revised
from glmr.formulas.syntax.specials import Special
from glmr.formulas.syntax.terms import Formula, Terms, terms_of
from glmr.formulas.syntax.tree import Call, Chain, Constant, Group, Name, Node, Number, Unary, chain

# lme4 and glmmTMB wrap a random term in one of these, to give its covariance a structure.
_STRUCTURES = ("us", "diag", "homdiag", "cs", "homcs", "ar1", "hetar1", "toep", "homtoep", "ou", "rr")


class Bar(NamedTuple):
    """A random term with one grouping factor: effects of the `left` terms for each combination of `factors`."""

    left: Node
    factors: tuple[Node, ...]
    name: str  # of the grouping factor, as lme4 writes it
    from_double: bool  # whether it is one of the terms that || stands for

    @property
    def text(self) -> str:
        """The term as R code."""
        return f"({self.left.text} | {self.name})"

    @property
    def group_name(self) -> str:
        """The name of the grouping factor in results, where a single column has no backticks."""
        match self.factors:
            case (Name(column),) if self.name == self.factors[0].text:
                return column
        return self.name


class _Grouping(NamedTuple):
    """A grouping factor: the variables whose combinations are its levels, and lme4's name for it."""

    factors: tuple[Node, ...]
    name: str


def _is_bar(node: Node) -> bool:
    return isinstance(node, Chain) and node.operators[0] in ("|", "||")


def _is_random_term(node: Node) -> bool:
    return isinstance(node, Group) and _is_bar(node.inner)


def _random_term_variables(term: Node) -> list[Node]:
    """Return the variables of (x | g): those on the left of the bar, then the grouping variables."""
    variables: list[Node] = []
    for bar in _bars_of(term, from_double=False):
        variables.extend(terms_of(Formula(None, bar.left)).variables)
        variables.extend(bar.factors)
    return variables


RANDOM_TERM = Special("A random term", "(1 | g)", _is_random_term, _random_term_variables)


def mixed_terms(formula: Formula, columns: Iterable[str] | None = None) -> Terms:
    """Return the terms of a mixed model's formula, with its random terms among the specials."""
    return terms_of(written_out(formula), columns, specials=(RANDOM_TERM,))


def random_terms(formula: Formula) -> list[Bar]:
    """Return the random terms in order, with (x || g) and (1 | a/b) each written out as several."""
    bars = []
    for special in mixed_terms(formula, columns=()).specials:
        if special.kind == RANDOM_TERM:
            from_double = special.node.text not in formula.right.text
            bars.extend(_bars_of(special.node, from_double))
    return bars


def written_out(formula: Formula) -> Formula:
    """Return the formula with each double bar written out as single ones."""
    return replace(formula, right=_replace_bars(formula.right, _as_single_bars))


def fixed_part(formula: Formula) -> Formula:
    """Return the formula with NULL, which stands for no term, in place of each random term."""
    return replace(formula, right=_replace_bars(formula.right, lambda bar: Constant("NULL")))


def revised_with_bars(old: Formula, change: Formula) -> Formula:
    """Return `change` with its dots filled in from `old`. A crossed dot, as in .^2, crosses only fixed terms."""
    return revised(mixed_terms(old), written_out(change))


def _holds_bar(node: Node) -> bool:
    """Return whether there is a bar outside any call: in I(a | b) the bar is a logical 'or'."""
    if _is_bar(node):
        return True
    return isinstance(node, Chain | Group | Unary) and any(map(_holds_bar, node.children))


def _replace_bars(node: Node, replacement: Callable[[Chain], Node]) -> Node:
    """Return the right side of a formula with each bracketed bar replaced. A bar anywhere else is an error."""
    match node:
        case Group(Chain() as bar) if _is_bar(bar):
            if len(bar.operands) > 2 or any(map(_holds_bar, bar.operands)):
                raise GlmrError(
                    f"{node.text} has more than one bar. Give each random term its own brackets, as in "
                    "(1 | a) + (1 | b), or (1 | a/b) for b nested in a."
                )
            return replacement(bar)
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
            return Group(_replace_bars(inner, replacement))
        case Unary("+" | "-" as sign, operand):
            return Unary(sign, _replace_bars(operand, replacement))
        case Chain(operands, operators) if operators[0] in ("+", "-"):
            return Chain(tuple(_replace_bars(operand, replacement) for operand in operands), operators)
    if _holds_bar(node):
        raise GlmrError(
            f"A random term can only be added, but {node.text} crosses one with another term. "
            "For a slope of x in each group write (x | g)."
        )
    return node


def _instead_of_structure(structure: str, bar: Chain) -> str:
    """Return advice on the nearest model that glmr can fit."""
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


def _as_single_bars(bar: Chain) -> Node:
    """Return (x || g) as (1 | g) + (0 + x | g), and (x | g) as it is. Both sides are checked."""
    left, group = bar.operands
    terms = _left_terms(left, bar.text)
    _groupings(group, bar.text)
    if bar.operators == ("|",):
        return Group(bar)
    left_sides: list[Node] = []
    if terms.intercept:
        left_sides.append(Number(1.0))
    for node in terms.nodes:
        left_sides.append(chain("+", [Number(0.0), node]))
    return Group(chain("+", [Group(chain("|", [side, group])) for side in left_sides]))


def _bars_of(term: Node, from_double: bool) -> list[Bar]:
    """Return a Bar for each grouping factor of a bracketed term with a single bar."""
    (bar,) = term.children
    left, right = bar.children
    return [Bar(left, factors, name, from_double) for factors, name in _groupings(right, bar.text)]


def _left_terms(left: Node, text: str) -> Terms:
    """Return the terms on the left of a bar. `text` is the whole random term, for messages."""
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


def _groupings(node: Node, text: str) -> list[_Grouping]:
    """Return the grouping factors that the right of a bar stands for, the innermost first: a/b is b:a and a."""
    match node:
        case Group(inner):
            return _groupings(inner, text)
        case Chain(operands, operators) if set(operators) == {":"}:
            parts = [_groupings(operand, text) for operand in operands]
            if all(len(part) == 1 for part in parts):
                factors: list[Node] = []
                for (grouping,) in parts:
                    factors.extend(grouping.factors)
                return [_Grouping(tuple(factors), node.text)]
        case Chain(operands, operators) if set(operators) == {"/"}:
            groupings = _groupings(operands[0], text)
            for operand in operands[1:]:
                for nested in reversed(_groupings(operand, text)):
                    groupings.insert(0, _nested_in(nested, groupings[0]))
            return groupings
        case _ if node.variable_names() != ["."] and not isinstance(node, Chain | Unary | Number | Constant):
            return [_Grouping((node,), node.text)]
    raise GlmrError(
        f"In ({text}) the right of the bar must be a grouping factor, a:b for their combinations, or a/b for b "
        f"nested in a; got {node.text}. For crossed factors write (1 | a) + (1 | b)."
    )


def _nested_in(inner: _Grouping, outer: _Grouping) -> _Grouping:
    """Return the combinations of the two, under lme4's name for them: b:a, or c:(b:a)."""
    factors = tuple(dict.fromkeys(inner.factors + outer.factors))
    if len(outer.factors) > 1:
        return _Grouping(factors, f"{inner.name}:({outer.name})")
    return _Grouping(factors, f"{inner.name}:{outer.name}")
