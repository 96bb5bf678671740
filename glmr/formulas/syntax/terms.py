"""R's term algebra: from a formula's syntax tree to its response, terms, intercept and offsets."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache, reduce
from operator import or_

from glmr.errors import GlmrError, describe, warn
from glmr.formulas.limits import MAX_TERMS
from glmr.formulas.syntax.parser import parse
from glmr.formulas.syntax.tree import Call, Chain, Constant, Group, Name, Node, Number, Text, Unary, chain

DOT = Name(".")
_FORMULA_OPERATORS = frozenset({"+", "-", "*", "/", ":", "^", "%in%"})
_MOST_PRODUCTS = 5_000_000


@dataclass(frozen=True)
class Formula:
    response: Node | None
    right: Node

    @cached_property
    def node(self) -> Node:
        return Unary("~", self.right) if self.response is None else Chain((self.response, self.right), ("~",))

    @cached_property
    def has_dot(self) -> bool:
        return DOT.name in self.right.variable_names()


@dataclass(frozen=True, eq=False)
class Terms:
    """What a formula says. Each term is the positions in `variables` of the variables that it crosses."""

    formula: Formula  # with any dot written out
    variables: tuple[Node, ...]  # as in R, those of removed terms too
    terms: tuple[tuple[int, ...], ...]
    intercept: bool
    offsets: tuple[Node, ...]
    cautions: tuple[str, ...] = ()  # what to warn of when it is fitted

    @cached_property
    def labels(self) -> list[str]:
        return [":".join(self.variables[i].text for i in term) for term in self.terms]

    @cached_property
    def keys(self) -> list[frozenset[str]]:
        """Each term in a form that compares between formulas: a:b is b:a, and marginal terms are subsets."""
        return [frozenset(self.variables[i].text for i in term) for term in self.terms]

    @cached_property
    def nodes(self) -> list[Node]:
        return [chain(":", [_enclosed(self.variables[i], ":") for i in term]) for term in self.terms]

    @cached_property
    def used(self) -> list[int]:
        return sorted({i for term in self.terms for i in term})

    def simplified(self, term_nodes: Sequence[Node] | None = None) -> Formula:
        """The formula as a plain sum of its terms, or of these instead, as R's update writes it."""
        parts = [*(self.nodes if term_nodes is None else term_nodes), *self.offsets] or [Number(1.0)]
        operators = ("+",) * (len(parts) - 1)
        if not self.intercept:
            parts, operators = [*parts, Number(1.0)], (*operators, "-")
        return Formula(self.formula.response, Chain(tuple(parts), operators) if operators else parts[0])


def parse_formula(text: object, argument: str = "formula") -> Formula:
    if not isinstance(text, str):
        raise GlmrError(f'{argument} must be R text such as "y ~ x"; got {describe(text)}.')
    return _parse_formula(str(text), argument)


@lru_cache(maxsize=512)
def _parse_formula(text: str, argument: str) -> Formula:
    node = parse(text) if text.strip() else None
    if node is not None and sum(_tildes(part) for part in node.walk()) == 1:
        if isinstance(node, Unary) and node.operator == "~":
            return Formula(None, node.operand)
        if isinstance(node, Chain) and node.operators == ("~",):
            return Formula(*node.operands)
    raise GlmrError(f'{argument} must have one ~ between its sides, as in "y ~ x"; got {describe(text)}.')


def _tildes(node: Node) -> int:
    return (
        node.operators.count("~")
        if isinstance(node, Chain)
        else isinstance(node, Unary) and node.operator == "~"
    )


def _enclosed(node: Node, operator: str) -> Node:
    """The node in brackets, if it would otherwise come apart beside this operator."""
    if not isinstance(node, Chain):
        return node
    whole = node.operators[0] in _FORMULA_OPERATORS and (operator == "+" or node.operators[0] == "^")
    return node if whole or set(node.operators) == {operator} == {":"} else Group(node)


def substitute_dot(node: Node, meaning: Node, inside_calls: bool = False) -> Node:
    def visit(node: Node, operator: str) -> Node:
        match node:
            case Name("."):
                return _enclosed(meaning, operator) if operator else meaning
            case Group(inner):
                return Group(visit(inner, ""))
            case Unary(sign, operand):
                return Unary(sign, visit(operand, sign))
            case Chain(operands, operators):
                beside = (operators[0], *operators)
                return Chain(tuple(map(visit, operands, beside)), operators)
            case Call(function, arguments, names) if inside_calls:
                return Call(function, tuple(visit(argument, "") for argument in arguments), names)
        return node

    return visit(node, "")


def updated(old: Formula, change: Formula) -> Formula:
    """`change` with its dots standing for the sides of `old`, simplified."""
    response = old.response
    if change.response is not None:
        response = substitute_dot(change.response, response or DOT, inside_calls=True)
    terms = terms_of(Formula(response, substitute_dot(change.right, old.right, inside_calls=True)))
    for caution in terms.cautions:
        if caution not in terms_of(old).cautions:
            warn(caution)
    return terms.simplified()


def terms_of(formula: Formula, columns: Iterable[str] | None = None) -> Terms:
    """The terms of a formula. A dot stands for those `columns` that the response does not use."""
    if formula.has_dot:
        if columns is None:
            raise GlmrError(
                "The dot in the formula stands for the other columns of data, but no data was given."
            )
        taken = set(formula.response.variable_names()) if formula.response else set()
        others: list[Node] = [Name(name) for name in columns if name not in taken]
        formula = Formula(
            formula.response, substitute_dot(formula.right, chain("+", others or [Constant("NULL")]))
        )
    return _terms_of(formula)


@lru_cache(maxsize=512)
def _terms_of(formula: Formula) -> Terms:
    algebra = _Algebra(formula.response)
    response_bit = algebra.variable(formula.response)[0] if formula.response else 0
    masks = sorted(algebra.expand(formula.right, adding=True), key=int.bit_count)
    nodes = list(algebra.nodes.values())
    offset_bits = sum(1 << i for i, node in enumerate(nodes) if _is_offset(node))
    if any(mask & offset_bits and mask.bit_count() > 1 for mask in masks):
        raise GlmrError(
            "An offset cannot be part of an interaction. Add it on its own: y ~ a * b + offset(x)."
        )
    if formula.response and response_bit in masks:
        masks.remove(response_bit)
        algebra.cautions.append(
            f"The response {formula.response.text} is also a term on the right, and was dropped there."
        )
    used = reduce(or_, masks, 0)
    kept = [i for i in range(len(nodes)) if not (1 << i) & (offset_bits | (response_bit & ~used))]
    position = {old: new for new, old in enumerate(kept)}
    return Terms(
        formula,
        variables=tuple(nodes[i] for i in kept),
        terms=tuple(tuple(position[i] for i in _bits(mask)) for mask in masks if not mask & offset_bits),
        intercept=algebra.intercept,
        offsets=tuple(nodes[i] for i in _bits(offset_bits & used)),
        cautions=tuple(algebra.cautions),
    )


def _is_offset(node: Node) -> bool:
    return isinstance(node, Call) and node.function in ("offset", "stats::offset")


def _bits(mask: int) -> list[int]:
    positions = []
    while mask:
        positions.append((mask & -mask).bit_length() - 1)
        mask &= mask - 1
    return positions


def _too_many_terms() -> GlmrError:
    return GlmrError(
        f"The formula expands to more than {MAX_TERMS:,} terms, which is the limit. "
        "Lower the power after ^, or cross fewer variables with *."
    )


class _Algebra:
    """Sets of terms, each term a bit mask of its variables, in R's order of first appearance."""

    def __init__(self, response: Node | None) -> None:
        self.response_names = set(response.variable_names()) if response else set()
        self.nodes: dict[str, Node] = {}
        self.bits: dict[str, int] = {}
        self.intercept = True
        self.cautions: list[str] = []
        self.products = 0

    def variable(self, node: Node) -> list[int]:
        self.nodes.setdefault(node.text, node)
        if len(self.nodes) > MAX_TERMS + 1:
            raise _too_many_terms()
        return [self.bits.setdefault(node.text, 1 << len(self.bits))]

    def expand(self, node: Node, adding: bool) -> list[int]:
        match node:
            case Number(0 | 1) | Constant("TRUE" | "FALSE"):
                self.intercept = adding == (node.text in ("1", "1L", "TRUE"))
                return []
            case Constant("NULL"):
                return []
            case Number() | Text() | Constant():
                hint = (
                    "Quote a name with `backticks`."
                    if isinstance(node, Text)
                    else "Write arithmetic inside I()."
                )
                raise GlmrError(
                    f"{node.text} cannot be a term: the only constants in a formula are 0 and 1. {hint}"
                )
            case Group(inner):
                return self.expand(inner, adding)
            case Unary("+", operand):
                return self.expand(operand, adding)
            case Unary("-", operand):
                return list(self.remove({}, operand, adding))
            case Chain((base, exponent), ("^",)):
                return self.power(node, base, exponent, adding)
            case Chain(operands, operators) if operators[0] in "+-":
                return self.sum(operands, operators, adding)
            case Chain(operands, operators) if set(operators) <= _FORMULA_OPERATORS:
                return self.product(node, adding)
            case Chain(operands, operators) if operators[0] in ("|", "||"):
                raise GlmrError(
                    f"({node.text}) is a random effect. Fit mixed models with lmer or glmer; or use the group as a "
                    f"fixed effect, factor({operands[-1].text}), or allow for it with vcovCL. "
                    "For a logical 'or', write I(a | b)."
                )
        return self.variable(node)

    def sum(self, operands: Sequence[Node], operators: Sequence[str], adding: bool) -> list[int]:
        terms: dict[int, None] = {}
        for operator, operand in zip(("+", *operators), operands, strict=True):
            if operator == "+":
                terms.update(dict.fromkeys(self.expand(operand, adding)))
            else:
                self.remove(terms, operand, adding)
        return self.distinct(terms)

    def remove(self, terms: dict[int, None], operand: Node, adding: bool) -> dict[int, None]:
        removed = self.expand(operand, not adding)
        # In y ~ . - y the dot has already left the response out.
        if removed and terms.keys().isdisjoint(removed) and operand.text not in self.response_names:
            self.cautions.append(
                f"In the formula, - {operand.text} removes nothing, since no such term comes before it. "
                "Spell a term as the model does; for a difference, write I(a - b)."
            )
        for term in removed:
            if _is_offset(operand) and term not in terms:
                raise GlmrError(
                    f"There is no {operand.text} to remove. To subtract an offset, write + offset(-x)."
                )
            terms.pop(term, None)
        return terms

    def product(self, node: Chain, adding: bool) -> list[int]:
        if any(isinstance(operand, Number) for operand in node.operands):
            raise GlmrError(
                f"In a formula {node.text} crosses terms, and is no arithmetic. Write I({node.text})."
            )
        left = self.expand(node.operands[0], adding)
        for operator, operand in zip(node.operators, node.operands[1:], strict=True):
            right = self.expand(operand, adding)
            if operator == ":":
                left = self.cross(left, right)
            elif operator == "*":
                left = self.distinct([*left, *right, *self.cross(left, right)])
            elif operator == "/":
                left = self.distinct([*left, *self.cross([reduce(or_, left, 0)], right)])
            else:
                left = self.cross(left, [reduce(or_, right, 0)])
        return left

    def power(self, node: Node, base: Node, exponent: Node, adding: bool) -> list[int]:
        if not (isinstance(exponent, Number) and exponent.value >= 1 and exponent.value.is_integer()):
            raise GlmrError(
                f"In a formula ^ crosses terms, and needs a whole number from 1; got {exponent.text}. "
                f"For a power, write I({node.text})."
            )
        terms = result = self.expand(base, adding)
        if len(terms) == 1 and exponent.value > 1:
            self.cautions.append(
                f"In a formula {node.text} is just {base.text}, since ^ crosses terms. For the power, write I({node.text})."
            )
        for _ in range(int(min(exponent.value, len(terms) + 1)) - 1):
            result = self.cross(terms, result)
        return result

    def cross(self, left: list[int], right: list[int]) -> list[int]:
        terms: dict[int, None] = {}
        for term in left:
            self.products += len(right)
            terms.update(dict.fromkeys([term | other for other in right]))
            if len(terms) > MAX_TERMS or self.products > _MOST_PRODUCTS:
                raise _too_many_terms()
        return list(terms)

    def distinct(self, terms: Iterable[int]) -> list[int]:
        result = list(dict.fromkeys(terms))
        self.products += len(result)
        if len(result) > MAX_TERMS or self.products > _MOST_PRODUCTS:
            raise _too_many_terms()
        return result
