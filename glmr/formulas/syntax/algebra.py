"""The operators of a formula: how `+ - * : / ^ %in%` turn variables into a list of terms.

The notation is that of Wilkinson and Rogers (1973), as R reads it. Here a term is an integer used as a
bit mask: bit i is set if the term holds variable i. The interaction of two terms is then their
bitwise or, and a:b equals b:a.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from functools import reduce
from operator import or_

from glmr.errors import GlmrError
from glmr.formulas.limits import MAX_TERMS
from glmr.formulas.syntax.specials import Special, is_offset
from glmr.formulas.syntax.tree import Chain, Constant, Group, Node, Number, Text, Unary

FORMULA_OPERATORS = frozenset({"+", "-", "*", "/", ":", "^", "%in%"})
# Products that mostly repeat each other never reach MAX_TERMS, so the work has a limit of its own.
_MAX_OPERATIONS = 5_000_000


def variables_in(term: int) -> list[int]:
    """Return the positions of a term's variables, in increasing order."""
    positions = []
    while term:
        lowest_bit = term & -term
        positions.append(lowest_bit.bit_length() - 1)
        term ^= lowest_bit
    return positions


class TermAlgebra:
    """Expands the right side of one formula. Variables and terms keep R's order, that of first appearance."""

    def __init__(self, response: Node | None, specials: Sequence[Special]) -> None:
        self.variables: list[Node] = []
        self.intercept = True
        self.cautions: list[str] = []
        self._specials = specials
        self._response_names = set(response.variable_names()) if response else set()
        self._bits: dict[str, int] = {}  # by the variable's text
        self._n_operations = 0

    def main_effect(self, variable: Node) -> int:
        """Return the term that holds this variable alone. A new variable gets the next bit."""
        if variable.text not in self._bits:
            self._bits[variable.text] = 1 << len(self.variables)
            self.variables.append(variable)
        if len(self.variables) > MAX_TERMS + 1:
            raise _too_many_terms()
        return self._bits[variable.text]

    def special_kind(self, node: Node) -> Special | None:
        """Return the kind of special term that the expression is, or None if it is ordinary."""
        for kind in self._specials:
            if kind.matches(node):
                return kind
        return None

    def expand(self, node: Node, adding: bool = True) -> list[int]:
        """Return the terms that the expression stands for, and note what it says about the intercept.

        `adding` is False under a minus sign, where 1 removes the intercept and 0 puts it back.
        """
        if self.special_kind(node) is not None:
            return [self.main_effect(node)]
        match node:
            case Number(1) | Constant("TRUE"):
                self.intercept = adding
                return []
            case Number(0) | Constant("FALSE"):
                self.intercept = not adding
                return []
            case Constant("NULL"):
                return []
            case Text():
                raise _constant_error(node, "Quote a name with `backticks`.")
            case Number() | Constant():
                raise _constant_error(node, "Write arithmetic inside I().")
            case Group(inner) | Unary("+", inner):
                return self.expand(inner, adding)
            case Unary("-", operand):
                self._remove({}, operand, adding)
                return []
            case Chain((base, exponent), ("^",)):
                return self._power(node, base, exponent, adding)
            case Chain(_, operators) if operators[0] in ("+", "-"):
                return self._sum(node, adding)
            case Chain(_, operators) if set(operators) <= FORMULA_OPERATORS:
                return self._product(node, adding)
            case Chain(operands, operators) if operators[0] in ("|", "||"):
                raise GlmrError(
                    f"({node.text}) is a random effect. Fit mixed models with lmer or glmer; or use the group as a "
                    f"fixed effect, factor({operands[-1].text}), or allow for it with vcovCL. "
                    "For a logical 'or', write I(a | b)."
                )
        return [self.main_effect(node)]

    def _sum(self, node: Chain, adding: bool) -> list[int]:
        """Return the terms of a + b - c, read from left to right."""
        terms: dict[int, None] = {}  # a set that keeps its order
        for operator, operand in zip(("+", *node.operators), node.operands, strict=True):
            if operator == "+":
                terms.update(dict.fromkeys(self.expand(operand, adding)))
            else:
                self._remove(terms, operand, adding)
        return self._distinct(terms)

    def _remove(self, terms: dict[int, None], operand: Node, adding: bool) -> None:
        """Take the operand's terms out of `terms`."""
        removed = self.expand(operand, not adding)
        if removed and terms.keys().isdisjoint(removed):
            if is_offset(operand):
                raise GlmrError(
                    f"There is no {operand.text} to remove. To subtract an offset, write + offset(-x)."
                )
            # In y ~ . - y the dot has already left the response out.
            if operand.text not in self._response_names:
                self.cautions.append(
                    f"In the formula, - {operand.text} removes nothing, since no such term comes before it. "
                    "Spell a term as the model does; for a difference, write I(a - b)."
                )
        for term in removed:
            terms.pop(term, None)

    def _product(self, node: Chain, adding: bool) -> list[int]:
        """Return the terms of a:b, a * b, a / b or a %in% b."""
        if any(isinstance(operand, Number) for operand in node.operands):
            raise GlmrError(
                f"In a formula {node.text} crosses terms, and is no arithmetic. Write I({node.text})."
            )
        left = self.expand(node.operands[0], adding)
        for operator, operand in zip(node.operators, node.operands[1:], strict=True):
            right = self.expand(operand, adding)
            if operator == ":":
                left = self._interactions(left, right)
            elif operator == "*":
                left = self._distinct(left + right + self._interactions(left, right))
            elif operator == "/":  # (a + b) / c is a + b + a:b:c
                nested = self._interactions([_interaction_of_all(left)], right)
                left = self._distinct(left + nested)
            else:  # a %in% (b + c) is a:b:c
                left = self._interactions(left, [_interaction_of_all(right)])
        return left

    def _power(self, node: Node, base: Node, exponent: Node, adding: bool) -> list[int]:
        """Return the terms of (a + b + c)^k: all interactions of up to k terms of the base."""
        if not (isinstance(exponent, Number) and exponent.value >= 1 and exponent.value.is_integer()):
            raise GlmrError(
                f"In a formula ^ crosses terms, and needs a whole number from 1; got {exponent.text}. "
                f"For a power, write I({node.text})."
            )
        base_terms = self.expand(base, adding)
        if len(base_terms) == 1 and exponent.value > 1:
            self.cautions.append(
                f"In a formula {node.text} is just {base.text}, since ^ crosses terms. For the power, write I({node.text})."
            )
        # Higher powers than this add nothing.
        order = int(min(exponent.value, len(base_terms) + 1))
        terms = base_terms
        for _ in range(order - 1):
            terms = self._interactions(base_terms, terms)
        return terms

    def _interactions(self, left: list[int], right: list[int]) -> list[int]:
        """Return the interaction of each term on the left with each on the right, without repeats."""
        terms: dict[int, None] = {}
        for term in left:
            terms.update(dict.fromkeys([term | other for other in right]))
            self._check_size(len(terms), len(right))
        return list(terms)

    def _distinct(self, terms: Iterable[int]) -> list[int]:
        distinct = list(dict.fromkeys(terms))
        self._check_size(len(distinct), len(distinct))
        return distinct

    def _check_size(self, n_terms: int, n_new_operations: int) -> None:
        self._n_operations += n_new_operations
        if n_terms > MAX_TERMS or self._n_operations > _MAX_OPERATIONS:
            raise _too_many_terms()


def _interaction_of_all(terms: Iterable[int]) -> int:
    return reduce(or_, terms, 0)


def _constant_error(node: Node, hint: str) -> GlmrError:
    return GlmrError(f"{node.text} cannot be a term: the only constants in a formula are 0 and 1. {hint}")


def _too_many_terms() -> GlmrError:
    return GlmrError(
        f"The formula expands to more than {MAX_TERMS:,} terms, which is the limit. "
        "Lower the power after ^, or cross fewer variables with *."
    )
