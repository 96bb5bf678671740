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

# R's precedence of operators, as in ?Syntax. A higher number binds tighter.
_COMPARISON = 5
_PERCENT_OPERATOR = 8  # %in%, %% and %/%
_SIGN = 10
_POWER = 11
_BINARY = {
    "~": 1,
    **dict.fromkeys(("|", "||"), 2),
    **dict.fromkeys(("&", "&&"), 3),
    **dict.fromkeys(("<", ">", "<=", ">=", "==", "!="), _COMPARISON),
    **dict.fromkeys(("+", "-"), 6),
    **dict.fromkeys(("*", "/"), 7),
    ":": 9,
    "^": _POWER,
}
_PREFIX = {"~": 1, "!": 4, "-": _SIGN, "+": _SIGN}
_NAME_TOKENS = ("name", "quoted_name", "text")  # what can name a column after $, or an argument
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
    """Return the syntax tree of one R expression."""
    if len(source) > MAX_CHARACTERS:
        raise GlmrError(
            f"The formula is {len(source):,} characters long; the limit is {MAX_CHARACTERS:,}. "
            "A dot stands for all other columns: y ~ ."
        )
    parser = _Parser(source)
    node = parser.expression()
    if parser.next.kind != "end":
        raise parser.unexpected()
    _check_depth(node)
    return node


def _check_depth(root: Node) -> None:
    """Refuse a tree that is too deep to recurse on. x[1][1][1] makes one without the parser's recursing."""
    nodes = [root]
    for _ in range(MAX_DEPTH):
        children: list[Node] = []
        for node in nodes:
            children.extend(node.children)
        if not children:
            return
        nodes = children
    raise GlmrError(_TOO_DEEP)


class _Parser:
    """Reads tokens from left to right. Each method that returns a node consumes that node's tokens."""

    def __init__(self, source: str) -> None:
        self.source = source
        self.tokens = tokenize(source)
        self.position = 0  # of the next token
        self.depth = 0

    @property
    def next(self) -> Token:
        return self.tokens[self.position]

    @property
    def after_next(self) -> Token:
        return self.tokens[self.position + 1]

    def take(self) -> Token:
        """Return the next token, and move past it."""
        token = self.next
        self.position += 1
        return token

    def next_is(self, *operators: str) -> bool:
        return self.next.kind == "operator" and self.next.value in operators

    def next_precedence(self) -> int:
        """Return the precedence of the next token, or 0 if it is no binary operator."""
        if self.next.kind != "operator":
            return 0
        if self.next.value.startswith("%"):
            return _PERCENT_OPERATOR
        return _BINARY.get(self.next.value, 0)

    def unexpected(self) -> GlmrError:
        """Return the error for a next token that cannot stand where it does."""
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

    def expression(self, above: int = 0) -> Node:
        """Return the longest expression whose operators all have a precedence higher than `above`."""
        self.depth += 1
        if self.depth > MAX_DEPTH:
            raise syntax_error(self.source, self.next.position, _TOO_DEEP)
        node = self.operand()
        while self.next_precedence() > above:
            node = self.chain(node)
        self.depth -= 1
        return node

    def chain(self, first: Node) -> Chain:
        """Return `first` joined to what follows by the next operator, and by others of its precedence."""
        precedence = self.next_precedence()
        # Only ^ groups to the right, so only its right operand may hold another of its kind.
        operand_above = precedence - 1 if precedence == _POWER else precedence
        operands = [first]
        operators: list[str] = []
        while self.next_precedence() == precedence:
            if precedence == _COMPARISON and operators:
                raise syntax_error(
                    self.source, self.next.position, "Comparisons cannot be chained.", "Write a < x & x < b."
                )
            operators.append(self.take().value)
            operands.append(self.expression(operand_above))
        return Chain(tuple(operands), tuple(operators))

    def operand(self) -> Node:
        """Return a prefix operator with its operand, or an atom with any subscripts."""
        if self.next_is(*_PREFIX):
            operator = self.take().value
            return Unary(operator, self.expression(_PREFIX[operator]))
        node = self.atom()
        while self.next_is("[", "[[", "$"):
            opening = self.take()
            if opening.value == "$":
                node = self.column_of(node, opening.position)
                continue
            indices, _ = self.arguments(opening, "]")
            double = opening.value == "[["
            if double:
                self.close(opening, "]")
            node = Subscript(node, indices, double)
        return node

    def column_of(self, frame: Node, dollar_position: int) -> Node:
        """Return d$x or d[rows, ]$x, of which all but the column's name has been read."""
        if self.next.kind in _NAME_TOKENS:
            match frame:
                case Name(name):
                    return Member(name, self.take().value)
                case Subscript(Name() as base, (rows, Constant("")), False):
                    return Subscript(base, (rows, Text(self.take().value)), dollar=True)
        raise syntax_error(
            self.source,
            dollar_position,
            "$ must stand between a frame and a column.",
            "Write d$x, or d[rows, ]$x.",
        )

    def atom(self) -> Node:
        """Return a bracketed expression, a number, a string, a call, a constant or a name."""
        if self.next_is("("):
            opening = self.take()
            inner = self.expression()
            self.close(opening, ")")
            return Group(inner)
        if self.next.kind in ("operator", "end"):
            raise self.unexpected()
        token = self.take()
        if token.kind == "number":
            return _number(token.value)
        if token.kind == "text":
            return Text(token.value)
        name = token.value
        if self.next_is("::") and self.after_next.kind == "name":
            self.take()
            name = f"{name}::{self.take().value}"
        if self.next_is("("):
            arguments, argument_names = self.arguments(self.take(), ")")
            return Call(name, arguments, argument_names)
        if token.kind == "name" and name in CONSTANTS:
            return Constant(name)
        return Name(name)

    def close(self, opening: Token, closing: str) -> None:
        """Move past the closing bracket, which must come next."""
        if self.next.kind == "end":
            raise syntax_error(self.source, opening.position, f"This {opening.value} is never closed.")
        if not self.next_is(closing):
            raise self.unexpected()
        self.take()

    def arguments(self, opening: Token, closing: str) -> tuple[tuple[Node, ...], tuple[str | None, ...]]:
        """Return the arguments up to the closing bracket, and their names. One may be empty, as in d[1, ]."""
        values: list[Node] = []
        names: list[str | None] = []
        more = not self.next_is(closing)
        while more:
            names.append(self.argument_name() if closing == ")" else None)
            values.append(Constant("") if self.next_is(",", closing) else self.expression())
            more = self.next_is(",")
            if more:
                self.take()
        self.close(opening, closing)
        return tuple(values), tuple(names)

    def argument_name(self) -> str | None:
        """Return the name, if `name =` comes next."""
        if self.next.kind not in _NAME_TOKENS:
            return None
        if self.after_next.kind != "operator" or self.after_next.value != "=":
            return None
        name = self.take().value
        self.take()
        return name


def _number(text: str) -> Node:
    """Return the node for a number such as 2.5, 1e3, 0xFF or 3L."""
    digits = text.removesuffix("L")
    try:
        value = float.fromhex(digits) if digits.lower().startswith("0x") else float(digits)
    except OverflowError:
        return Constant("Inf")
    if value == float("inf"):
        return Constant("Inf")
    exact = None
    if digits.isdigit() and value >= 2**53:  # from here on, doubles skip whole numbers
        exact = int(digits.lstrip("0"))
    return Number(value, integer=text.endswith("L") and value.is_integer(), exact=exact)
