"""A formula, and what it says: its response, variables, terms, intercept and special terms."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

from glmr.errors import GlmrError, describe
from glmr.formulas.syntax.algebra import FORMULA_OPERATORS, TermAlgebra, variables_in
from glmr.formulas.syntax.from_formulaic import as_r_text, is_formulaic_formula
from glmr.formulas.syntax.parser import parse
from glmr.formulas.syntax.specials import OFFSET, Special, SpecialTerm
from glmr.formulas.syntax.tree import Call, Chain, Constant, Group, Name, Node, Number, Unary, chain

DOT = Name(".")


@dataclass(frozen=True)
class Formula:
    """The two sides of a formula, as syntax trees. A one-sided formula has no response."""

    response: Node | None
    right: Node
    from_formulaic: bool = False  # if so, its model matrix must span what formulaic's would

    @cached_property
    def node(self) -> Node:
        """The whole formula as one expression."""
        if self.response is None:
            return Unary("~", self.right)
        return Chain((self.response, self.right), ("~",))

    @cached_property
    def has_dot(self) -> bool:
        """Whether there is a dot on the right side."""
        return DOT.name in self.right.variable_names()


@dataclass(frozen=True, eq=False)
class Terms:
    """An expanded formula. R counterpart: `terms`.

    For y ~ a * b + offset(x), `variables` is (a, b), `terms` is ((0,), (1,), (0, 1)), and `specials`
    holds the offset.
    """

    formula: Formula  # with any dot written out
    variables: tuple[Node, ...]  # as in R, those of removed terms too
    terms: tuple[tuple[int, ...], ...]  # the ordinary terms, each as positions in `variables`
    intercept: bool
    specials: tuple[SpecialTerm, ...]
    cautions: tuple[str, ...] = ()  # what to warn of when it is fitted
    special_kinds: tuple[Special, ...] = ()  # those that the model takes, besides offsets

    @cached_property
    def labels(self) -> list[str]:
        """The text of each term, such as "a:b"."""
        return [":".join(self.variables[i].text for i in term) for term in self.terms]

    @cached_property
    def keys(self) -> list[frozenset[str]]:
        """Each term in a form that compares between formulas: a:b is b:a, and marginal terms are subsets."""
        return [frozenset(self.variables[i].text for i in term) for term in self.terms]

    @cached_property
    def nodes(self) -> list[Node]:
        """The syntax tree of each term."""
        variables = [_bracketed(variable, ":") for variable in self.variables]
        return [chain(":", [variables[i] for i in term]) for term in self.terms]

    @cached_property
    def used(self) -> list[int]:
        """The positions of the variables that occur in some term."""
        return sorted(set[int]().union(*self.terms))

    @cached_property
    def offsets(self) -> tuple[Node, ...]:
        """The calls of `offset`."""
        return tuple(special.node for special in self.specials if special.kind == OFFSET)

    @cached_property
    def special_variables(self) -> tuple[Node, ...]:
        """What the model frame must hold for the special terms, with the offsets last."""
        variables: list[Node] = []
        for special in sorted(self.specials, key=lambda special: special.kind == OFFSET):
            variables.extend(special.kind.variables(special.node))
        return tuple(variables)

    def simplified(self, term_nodes: Sequence[Node] | None = None) -> Formula:
        """Return the formula as a plain sum, as R's update writes it. `term_nodes` replace the ordinary terms."""
        operands = list(self.nodes if term_nodes is None else term_nodes)
        # R leaves other special terms where they stand, and moves offsets to the end.
        in_order = sorted(self.specials, key=lambda special: special.position)
        for special in reversed(in_order):
            if special.kind != OFFSET:
                operands.insert(special.position, special.node)
        operands.extend(self.offsets)
        if not operands:
            operands.append(Number(1.0))
        if self.intercept:
            return Formula(self.formula.response, chain("+", operands))
        operators = ("+",) * (len(operands) - 1) + ("-",)
        return Formula(self.formula.response, Chain((*operands, Number(1.0)), operators))


def parse_formula(text: object, argument: str = "formula") -> Formula:
    """Return the sides of a formula, given as R text or as formulaic's Formula. `argument` is for messages."""
    if isinstance(text, str):
        return _parse_formula(str(text), argument)
    if is_formulaic_formula(text):
        return replace(_parse_formula(as_r_text(text), argument), from_formulaic=True)
    raise GlmrError(f'{argument} must be R text such as "y ~ x"; got {describe(text)}.')


@lru_cache(maxsize=512)
def _parse_formula(text: str, argument: str) -> Formula:
    node = parse(text) if text.strip() else None
    if node is not None and _count_tildes(node) == 1:
        match node:
            case Unary("~", right):
                return Formula(None, right)
            case Chain((response, right), ("~",)):
                return Formula(response, right)
    raise GlmrError(f'{argument} must have one ~ between its sides, as in "y ~ x"; got {describe(text)}.')


def _count_tildes(node: Node) -> int:
    count = 0
    for part in node.walk():
        if isinstance(part, Chain):
            count += part.operators.count("~")
        elif isinstance(part, Unary) and part.operator == "~":
            count += 1
    return count


def _bracketed(node: Node, operator: str) -> Node:
    """Return the node in brackets, if it would otherwise come apart beside this operator."""
    if not isinstance(node, Chain):
        return node
    if node.operators[0] == "^":
        return node
    if operator == "+" and node.operators[0] in FORMULA_OPERATORS:
        return node
    if operator == ":" and set(node.operators) == {":"}:
        return node
    return Group(node)


def substitute_dot(node: Node, meaning: Node, inside_calls: bool = False) -> Node:
    """Return the expression with `meaning` in place of each dot. Only `update` looks `inside_calls`."""

    def visit(node: Node, operator: str) -> Node:
        # `operator` is the one beside the node; it is empty within brackets.
        match node:
            case Name("."):
                return _bracketed(meaning, operator) if operator else meaning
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


def terms_of(
    formula: Formula, columns: Iterable[str] | None = None, specials: tuple[Special, ...] = ()
) -> Terms:
    """Return the terms of a formula.

    A dot stands for those `columns` of the data that the response does not use. `specials` are the
    kinds of special term that the model takes, besides offsets.
    """
    if formula.has_dot:
        formula = _with_dot_written_out(formula, columns)
    return _terms_of(formula, specials)


def _with_dot_written_out(formula: Formula, columns: Iterable[str] | None) -> Formula:
    if columns is None:
        raise GlmrError("The dot in the formula stands for the other columns of data, but no data was given.")
    in_response = set(formula.response.variable_names()) if formula.response else set()
    others: list[Node] = [Name(name) for name in columns if name not in in_response]
    meaning = chain("+", others or [Constant("NULL")])
    return replace(formula, right=substitute_dot(formula.right, meaning))


@lru_cache(maxsize=512)
def _terms_of(formula: Formula, special_kinds: tuple[Special, ...]) -> Terms:
    algebra = TermAlgebra(formula.response, (OFFSET, *special_kinds))
    response_term = algebra.main_effect(formula.response) if formula.response else None
    # Main effects come first, then interactions of two variables, and so on.
    expanded = sorted(algebra.expand(formula.right), key=int.bit_count)
    if formula.response and response_term in expanded:
        expanded.remove(response_term)
        algebra.cautions.append(
            f"The response {formula.response.text} is also a term on the right, and was dropped there."
        )

    kinds = [algebra.special_kind(variable) for variable in algebra.variables]
    ordinary, specials = _split_specials(expanded, algebra.variables, kinds)

    # The response is variable 0 of the algebra. It stays only if an interaction holds it.
    kept = [i for i, kind in enumerate(kinds) if kind is None]
    if formula.response and not any(0 in term for term in ordinary):
        kept = [i for i in kept if i != 0]
    new_position = {old: new for new, old in enumerate(kept)}
    return Terms(
        formula,
        variables=tuple(algebra.variables[i] for i in kept),
        terms=tuple(tuple(new_position[i] for i in term) for term in ordinary),
        intercept=algebra.intercept,
        specials=tuple(specials),
        cautions=tuple(algebra.cautions),
        special_kinds=special_kinds,
    )


def _split_specials(
    expanded: Sequence[int], variables: Sequence[Node], kinds: Sequence[Special | None]
) -> tuple[list[list[int]], list[SpecialTerm]]:
    """Return the ordinary terms, as positions in `variables`, and the special terms.

    `kinds` has an entry for each variable, which is None if it is ordinary.
    """
    ordinary: list[list[int]] = []
    specials = []
    for term in map(variables_in, expanded):
        kind = next(filter(None, (kinds[i] for i in term)), None)
        if kind is None:
            ordinary.append(term)
        elif len(term) == 1:
            specials.append(SpecialTerm(kind, variables[term[0]], position=len(ordinary)))
        else:
            raise GlmrError(
                f"{kind.description} cannot be part of an interaction. "
                f"Add it on its own: y ~ a * b + {kind.example}."
            )
    return ordinary, specials
