"""The syntax tree of an R expression, and its way back to text as R writes it."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, lru_cache

from glmr.display import format_number

CONSTANTS = frozenset(
    {"TRUE", "FALSE", "NA", "NULL", "Inf", "NaN", "NA_real_", "NA_integer_", "NA_character_"}
)
_RESERVED = CONSTANTS | {"if", "else", "repeat", "while", "function", "for", "in", "next", "break"}
_PLAIN_NAME = re.compile(r"(?:[^\W\d_]|\.(?!\d))[\w.]*")
_TIGHT_OPERATORS = frozenset({"/", "^", ":", "%%", "%/%"})  # R writes them without spaces
_ESCAPES = {"\\": "\\\\", "\n": "\\n", "\t": "\\t", "\r": "\\r"}


class Node:
    """An R expression. Each kind of expression is an immutable subclass."""

    @cached_property
    def text(self) -> str:
        """The expression on one line, with R's spacing. It also serves as the node's identity."""
        return deparse(self)[0]

    @property
    def children(self) -> tuple[Node, ...]:
        """The expressions directly within this one."""
        return ()

    def walk(self) -> Iterator[Node]:
        """Yield this node and all within it, in the order of the text."""
        pending: list[Node] = [self]
        while pending:
            node = pending.pop()
            yield node
            pending.extend(reversed(node.children))

    def variable_names(self) -> list[str]:
        """Return the names that the expression looks up, in order."""
        return list(dict.fromkeys(node.name for node in self.walk() if isinstance(node, Name)))


@dataclass(frozen=True)
class Name(Node):
    """A variable's name, without backticks."""

    name: str


@dataclass(frozen=True)
class Number(Node):
    """A number. It has no sign: -1 is a Unary."""

    value: float
    integer: bool = False  # written as 1L
    exact: int | None = None  # a whole number so long that `value` may round it


@dataclass(frozen=True)
class Text(Node):
    """A string in quotes."""

    value: str


@dataclass(frozen=True)
class Constant(Node):
    """One of CONSTANTS; an empty argument; or, in a printed call, words to show as they are."""

    word: str


@dataclass(frozen=True)
class Group(Node):
    """An expression in round brackets."""

    inner: Node

    @property
    def children(self) -> tuple[Node, ...]:
        return (self.inner,)


@dataclass(frozen=True)
class Unary(Node):
    """A prefix operator with its operand: -x, +x, !x or ~x."""

    operator: str
    operand: Node

    @property
    def children(self) -> tuple[Node, ...]:
        return (self.operand,)


@dataclass(frozen=True)
class Chain(Node):
    """Operands joined left to right by operators of one precedence. A long sum thus stays shallow."""

    operands: tuple[Node, ...]
    operators: tuple[str, ...]

    @property
    def children(self) -> tuple[Node, ...]:
        return self.operands


@dataclass(frozen=True)
class Call(Node):
    """A call of a function, such as poly(x, degree = 2)."""

    function: str
    arguments: tuple[Node, ...]
    names: tuple[str | None, ...]  # of each argument; None if it is given by position

    @property
    def children(self) -> tuple[Node, ...]:
        return self.arguments


@dataclass(frozen=True)
class Member(Node):
    """A column of a frame, `frame$column`."""

    frame: str
    column: str


@dataclass(frozen=True)
class Subscript(Node):
    """An expression with indices, such as x[1] or d[rows, 2]."""

    base: Node
    indices: tuple[Node, ...]
    double: bool = False  # written with [[ ]]
    dollar: bool = False  # d[rows, "x"] was written d[rows, ]$x

    @property
    def children(self) -> tuple[Node, ...]:
        return (self.base, *self.indices)


def chain(operator: str, operands: list[Node]) -> Node:
    """Return the operands joined by one operator. A single operand comes back as it is."""
    if len(operands) == 1:
        return operands[0]
    return Chain(tuple(operands), (operator,) * (len(operands) - 1))


def _quoted(text: str, mark: str) -> str:
    escapes = _ESCAPES | {mark: "\\" + mark}
    return mark + "".join(escapes.get(character, character) for character in text) + mark


@lru_cache(maxsize=1024)
def name_text(name: str) -> str:
    """Return the name, in backticks if R needs them."""
    if _PLAIN_NAME.fullmatch(name) and name not in _RESERVED:
        return name
    return _quoted(name, "`")


def number_text(value: float) -> str:
    """Return a number as R turns it into text: up to 15 digits, in the shorter notation.

    A longer whole number may be an identifier, and keeps every digit unless it is a round one.
    """
    size = abs(value)
    if size < 1e5:
        in_full = True
    elif size < 1e15:
        in_full = value % 10_000 != 0  # with more zeros at the end, 1e+05 may be the shorter
    elif size > 1e15 and (isinstance(value, int) or size < 2**64):
        in_full = value % 10**12 != 0
    else:
        in_full = False
    if in_full and value == int(value):
        return str(int(value))
    return format_number(float(value), 15)


def deparse(node: Node, cutoff: float = math.inf) -> list[str]:
    """Return the expression as lines of text. R breaks a line after a comma or operator once it has passed `cutoff`."""
    writer = _Writer(cutoff)
    writer.node(node)
    writer.end_line()
    return writer.text_lines


class _Writer:
    """Writes a syntax tree as text, with R's spacing, line breaks and indentation."""

    def __init__(self, cutoff: float) -> None:
        self.cutoff = cutoff
        self.text_lines: list[str] = []  # those that are finished
        self.pieces: list[str] = []  # of the present line
        self.length = 0  # of the present line
        self.indent = 0  # how many open calls and chains have been broken

    def write(self, text: str) -> None:
        self.pieces.append(text)
        self.length += len(text)

    def end_line(self) -> None:
        self.text_lines.append("".join(self.pieces))
        self.pieces = []
        self.length = 0

    def wrap(self, indent: int) -> None:
        """If the line is full, start a new one at this level of indentation."""
        if self.length <= self.cutoff:
            return
        self.indent = indent
        self.end_line()
        # R indents by four spaces for each of the first four levels, and by two after that.
        self.write(" " * (2 * indent + 2 * min(indent, 4)))

    def node(self, node: Node) -> None:
        """Write any expression."""
        match node:
            case Name(name):
                self.write(name_text(name))
            case Number(value, True, exact):
                self.write(f"{exact or int(value)}L")
            case Number(value, _, exact):
                self.write(number_text(exact or value))
            case Text(value):
                self.write(_quoted(value, '"'))
            case Constant(word):
                self.write(word)
            case Member(frame, column):
                self.write(f"{name_text(frame)}${name_text(column)}")
            case Group(inner):
                self.write("(")
                self.node(inner)
                self.write(")")
            case Unary(operator, operand):
                self.write(operator)
                self.node(operand)
            case Call(function, arguments, names):
                self.write("::".join(map(name_text, function.split("::"))))
                self.arguments("(", arguments, names, ")")
            case Subscript(base, (rows, Text(column)), dollar=True):
                self.node(Subscript(base, (rows, Constant(""))))
                self.write(f"${name_text(column)}")
            case Subscript(base, indices, double):
                n_brackets = 2 if double else 1
                self.node(base)
                self.arguments("[" * n_brackets, indices, (None,) * len(indices), "]" * n_brackets)
            case Chain(operands, operators):
                self.chain(operands, operators)

    def chain(self, operands: tuple[Node, ...], operators: tuple[str, ...]) -> None:
        outer_indent = self.indent
        self.node(operands[0])
        for operator, operand in zip(operators, operands[1:], strict=True):
            if operator in _TIGHT_OPERATORS:
                self.write(operator)
            else:
                self.write(f" {operator} ")
                self.wrap(outer_indent + 1)
            self.node(operand)
            self.indent = outer_indent

    def arguments(
        self, opening: str, values: tuple[Node, ...], names: tuple[str | None, ...], closing: str
    ) -> None:
        outer_indent = self.indent
        self.write(opening)
        for position, (name, value) in enumerate(zip(names, values, strict=True)):
            if position > 0:
                self.write(", ")
                self.wrap(outer_indent + 1)
            if name is not None:
                self.write(f"{name_text(name)} = ")
            self.node(value)
        self.indent = outer_indent
        self.write(closing)
