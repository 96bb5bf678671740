"""Parse R expressions by precedence climbing. Nothing here, or anywhere, runs the text as Python."""

from __future__ import annotations

from functools import lru_cache

from glmr.errors import GlmrError
from glmr.formulas.limits import MAX_CHARACTERS, MAX_DEPTH
from glmr.formulas.syntax.tokens import Token, syntax_error, tokenize
from glmr.formulas.syntax.tree import (
    CONSTANTS,
    Call,
    Chain,
    Constant,
    Group,
    Member,
    Name,
    Node,
    Number,
    Subscript,
    Text,
    Unary,
)

_COMPARISON, _SPECIAL, _SIGN, _POWER = 5, 8, 10, 11
_BINARY = {
    "~": 1,
    **dict.fromkeys(("|", "||"), 2),
    **dict.fromkeys(("&", "&&"), 3),
    **dict.fromkeys(("<", ">", "<=", ">=", "==", "!="), _COMPARISON),
    **dict.fromkeys("+-", 6),
    **dict.fromkeys("*/", 7),
    ":": 9,
    "^": _POWER,
}
_PREFIX = {"~": 1, "!": 4, "-": _SIGN, "+": _SIGN}
_HINTS = {
    "=": "A formula has ~ between its sides, and a comparison is written ==.",
    "<-": "This is R's assignment arrow. To compare with a negative number, leave a space: x < -1.",
    ",": "Terms are joined with +.",
    "and": "R writes 'and' as &.",
    "or": "R writes 'or' as |.",
    "in": "R writes 'in' as %in%.",
}
_TOO_DEEP = f"The expression is nested more than {MAX_DEPTH} levels deep, which is the limit."


@lru_cache(maxsize=512)
def parse(source: str) -> Node:
    if len(source) > MAX_CHARACTERS:
        raise GlmrError(
            f"The formula is {len(source):,} characters long; the limit is {MAX_CHARACTERS:,}. "
            "A dot stands for all other columns: y ~ ."
        )
    parser = _Parser(source)
    node = parser.expression(0)
    if parser.next.kind != "end":
        raise parser.unexpected()
    level = [node]
    for _ in range(MAX_DEPTH):
        level = [child for parent in level for child in parent.children]
    if level:
        raise GlmrError(_TOO_DEEP)
    return node


class _Parser:
    def __init__(self, source: str) -> None:
        self.source, self.tokens = source, tokenize(source)
        self.at = self.depth = 0

    @property
    def next(self) -> Token:
        return self.tokens[self.at]

    def take(self) -> Token:
        self.at += 1
        return self.tokens[self.at - 1]

    def sees(self, *operators: str) -> bool:
        return self.next.kind == "operator" and self.next.value in operators

    def precedence(self) -> int:
        if self.next.kind != "operator":
            return 0
        return _SPECIAL if self.next.value[0] == "%" else _BINARY.get(self.next.value, 0)

    def unexpected(self) -> GlmrError:
        token = self.next
        if token.kind == "end":
            return syntax_error(
                self.source, token.position, "The text ends where a name or a number should follow."
            )
        hint = _HINTS.get(token.value, "")
        if not hint and token.kind != "operator":
            hint = "An operator such as + is missing, or a name with spaces or a leading digit needs `backticks`."
        elif token.value == ")" and self.source.count(")") > self.source.count("("):
            hint = "It closes no bracket."
        return syntax_error(self.source, token.position, f"Unexpected {token.value[:40]!r}.", hint)

    def expression(self, above: int) -> Node:
        """Everything that binds tighter than precedence `above`."""
        self.depth += 1
        if self.depth > MAX_DEPTH:
            raise syntax_error(self.source, self.next.position, _TOO_DEEP)
        node = self.operand()
        while (level := self.precedence()) > above:
            operands, operators = [node], list[str]()
            while self.precedence() == level:
                if level == _COMPARISON and operators:
                    raise syntax_error(
                        self.source,
                        self.next.position,
                        "Comparisons cannot be chained.",
                        "Write a < x & x < b.",
                    )
                operators.append(self.take().value)
                operands.append(self.expression(level - (level == _POWER)))  # only ^ groups to the right
            node = Chain(tuple(operands), tuple(operators))
        self.depth -= 1
        return node

    def operand(self) -> Node:
        if self.sees(*_PREFIX):
            operator = self.take().value
            return Unary(operator, self.expression(_PREFIX[operator]))
        node = self.atom()
        while self.sees("[", "[[", "$"):
            opening = self.take()
            if opening.value == "$":
                node = self.column_of(node, opening.position)
            else:
                node = Subscript(node, self.arguments(opening, "]")[0], opening.value == "[[")
                if opening.value == "[[":
                    self.close(opening, "]")
        return node

    def column_of(self, frame: Node, position: int) -> Node:
        if self.next.kind in ("name", "quoted_name", "text"):
            match frame:
                case Name(name):
                    return Member(name, self.take().value)
                case Subscript(Name() as base, (rows, Constant("")), False):
                    return Subscript(base, (rows, Text(self.take().value)), dollar=True)
        raise syntax_error(
            self.source, position, "$ must stand between a frame and a column.", "Write d$x, or d[rows, ]$x."
        )

    def atom(self) -> Node:
        if self.sees("("):
            opening, inner = self.take(), self.expression(0)
            self.close(opening, ")")
            return Group(inner)
        if self.next.kind in ("operator", "end"):
            raise self.unexpected()
        kind, value, _ = self.take()
        if kind == "number":
            return _number(value)
        if kind == "text":
            return Text(value)
        if self.sees("::") and self.tokens[self.at + 1].kind == "name":
            self.take()
            value = f"{value}::{self.take().value}"
        if self.sees("("):
            return Call(value, *self.arguments(self.take(), ")"))
        return Constant(value) if kind == "name" and value in CONSTANTS else Name(value)

    def close(self, opening: Token, closing: str) -> None:
        if self.next.kind == "end":
            raise syntax_error(self.source, opening.position, f"This {opening.value} is never closed.")
        if not self.sees(closing):
            raise self.unexpected()
        self.take()

    def arguments(self, opening: Token, closing: str) -> tuple[tuple[Node, ...], tuple[str | None, ...]]:
        values, names = list[Node](), list[str | None]()
        while values or not self.sees(closing):
            name = None
            if closing == ")" and self.next.kind in ("name", "quoted_name", "text"):
                following = self.tokens[self.at + 1]
                if (following.kind, following.value) == ("operator", "="):
                    name, _ = self.take().value, self.take()
            empty = self.sees(",", closing)
            values.append(Constant("") if empty else self.expression(0))
            names.append(name)
            if not self.sees(","):
                break
            self.take()
        self.close(opening, closing)
        return tuple(values), tuple(names)


def _number(text: str) -> Node:
    digits = text.removesuffix("L")
    try:
        value = float.fromhex(digits) if digits[:2].lower() == "0x" else float(digits)
    except OverflowError:
        value = float("inf")
    if value == float("inf"):
        return Constant("Inf")
    exact = int(digits.lstrip("0")) if digits.isdigit() and value >= 2**53 else None
    return Number(value, text.endswith("L") and value.is_integer(), exact)
