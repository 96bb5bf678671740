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
_TIGHT_OPERATORS = frozenset({"/", "^", ":", "%%", "%/%"})
_ESCAPES = {"\\": "\\\\", "\n": "\\n", "\t": "\\t", "\r": "\\r"}


class Node:
    @cached_property
    def text(self) -> str:
        """The expression on one line, with R's spacing. It also serves as the node's identity."""
        return deparse(self)[0]

    @property
    def children(self) -> tuple[Node, ...]:
        return ()

    def walk(self) -> Iterator[Node]:
        pending: list[Node] = [self]
        while pending:
            yield (node := pending.pop())
            pending.extend(reversed(node.children))

    def variable_names(self) -> list[str]:
        """The names that the expression looks up, in order."""
        return list(dict.fromkeys(node.name for node in self.walk() if isinstance(node, Name)))


@dataclass(frozen=True)
class Name(Node):
    name: str


@dataclass(frozen=True)
class Number(Node):
    value: float
    integer: bool = False  # written as 1L
    exact: int | None = None  # a whole number so long that `value` may round it


@dataclass(frozen=True)
class Text(Node):
    value: str


@dataclass(frozen=True)
class Constant(Node):
    """One of CONSTANTS; an empty argument; or, in a printed call, words to show as they are."""

    word: str


@dataclass(frozen=True)
class Group(Node):
    inner: Node

    @property
    def children(self) -> tuple[Node, ...]:
        return (self.inner,)


@dataclass(frozen=True)
class Unary(Node):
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
    function: str
    arguments: tuple[Node, ...]
    names: tuple[str | None, ...]

    @property
    def children(self) -> tuple[Node, ...]:
        return self.arguments


@dataclass(frozen=True)
class Member(Node):
    """`frame$column`."""

    frame: str
    column: str


@dataclass(frozen=True)
class Subscript(Node):
    base: Node
    indices: tuple[Node, ...]
    double: bool = False
    dollar: bool = False  # d[rows, "x"] was written d[rows, ]$x

    @property
    def children(self) -> tuple[Node, ...]:
        return (self.base, *self.indices)


def chain(operator: str, operands: list[Node]) -> Node:
    return operands[0] if len(operands) == 1 else Chain(tuple(operands), (operator,) * (len(operands) - 1))


def _quoted(text: str, mark: str) -> str:
    return mark + "".join("\\" + c if c == mark else _ESCAPES.get(c, c) for c in text) + mark


@lru_cache(maxsize=1024)
def name_text(name: str) -> str:
    """The name, in backticks if R needs them."""
    return name if _PLAIN_NAME.fullmatch(name) and name not in _RESERVED else _quoted(name, "`")


def number_text(value: float) -> str:
    """A number as R turns it into text: up to 15 digits, in the shorter notation.

    A longer whole number may be an identifier, and keeps every digit unless it is a round one.
    """
    if (abs(value) < 1e5 or (abs(value) < 1e15 and value % 10_000)) and value == int(value):
        return str(int(value))
    if 1e15 < abs(value) < (math.inf if isinstance(value, int) else 2**64) and value == int(value):
        if value % 10**12:
            return str(int(value))
    return format_number(float(value), 15)


def deparse(node: Node, cutoff: float = float("inf")) -> list[str]:
    """The lines of the expression. R breaks a line after a comma or operator once it has passed `cutoff`."""
    writer = _Writer(cutoff)
    writer.node(node)
    return [*writer.lines, "".join(writer.line)]


class _Writer:
    def __init__(self, cutoff: float) -> None:
        self.cutoff, self.length, self.indent = cutoff, 0, 0
        self.lines: list[str] = []
        self.line: list[str] = []

    def write(self, text: str) -> None:
        self.line.append(text)
        self.length += len(text)

    def wrap(self, indented: bool) -> bool:
        """Start a new line if this one is full. Returns whether the present construct is now indented."""
        if self.length <= self.cutoff:
            return indented
        self.indent += not indented
        self.lines.append("".join(self.line))
        self.line, self.length = [], 0
        self.write(" " * (2 * self.indent + 2 * min(self.indent, 4)))
        return True

    def node(self, node: Node) -> None:
        match node:
            case Name(name):
                self.write(name_text(name))
            case Number(value, integer, exact):
                self.write(f"{exact or int(value)}L" if integer else number_text(exact or value))
            case Text(value):
                self.write(_quoted(value, '"'))
            case Constant(word):
                self.write(word)
            case Member(frame, column):
                self.write(f"{name_text(frame)}${name_text(column)}")
            case Group(inner):
                self.arguments("(", (inner,), (None,), ")", wraps=False)
            case Unary(operator, operand):
                self.write(operator)
                self.node(operand)
            case Call(function, arguments, names):
                self.arguments("::".join(map(name_text, function.split("::"))) + "(", arguments, names, ")")
            case Subscript(base, (rows, Text(column)), dollar=True):
                self.node(Subscript(base, (rows, Constant(""))))
                self.write(f"${name_text(column)}")
            case Subscript(base, indices, double):
                self.node(base)
                self.arguments("[" * (1 + double), indices, (None,) * len(indices), "]" * (1 + double))
            case Chain(operands, operators):
                self.chain(operands, operators)

    def chain(self, operands: tuple[Node, ...], operators: tuple[str, ...]) -> None:
        self.node(operands[0])
        for operator, operand in zip(operators, operands[1:], strict=True):
            self.write(operator if operator in _TIGHT_OPERATORS else f" {operator} ")
            indented = operator not in _TIGHT_OPERATORS and self.wrap(False)
            self.node(operand)
            self.indent -= indented

    def arguments(
        self,
        opening: str,
        values: tuple[Node, ...],
        names: tuple[str | None, ...],
        closing: str,
        wraps: bool = True,
    ) -> None:
        self.write(opening)
        indented = False
        for position, (name, value) in enumerate(zip(names, values, strict=True)):
            if position:
                self.write(", ")
                indented = wraps and self.wrap(indented)
            if name is not None:
                self.write(f"{name_text(name)} = ")
            self.node(value)
        self.indent -= indented
        self.write(closing)
