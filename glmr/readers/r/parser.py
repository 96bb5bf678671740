"""The objects in a file of R's saveRDS or save, whose format is described in "R Internals", section 1.8.

Vectors, lists and their attributes are kept. Functions, environments and byte code are read only to find
where they end. Nothing is evaluated, and no compact sequence is expanded. The rdata package is not
used, since it fails on a workspace of many objects or with a mixed model, and expands sequences unchecked.
"""

from __future__ import annotations

import struct
from collections.abc import Generator
from dataclasses import dataclass, field
from enum import IntEnum
from typing import Any

import numpy as np
from numpy.typing import NDArray

NA_INTEGER = -(2**31)
_NA_DOUBLE: float = struct.unpack(">d", bytes.fromhex("7ff80000000007a2"))[0]  # the NaN that ends in 1954


class Type(IntEnum):
    """The codes with which an object starts."""

    SYMBOL = 1
    PAIRLIST = 2
    CLOSURE = 3
    ENVIRONMENT = 4
    PROMISE = 5
    CALL = 6
    SPECIAL = 7
    BUILTIN = 8
    STRING = 9
    LOGICAL = 10
    INTEGER = 13
    DOUBLE = 14
    COMPLEX = 15
    CHARACTER = 16
    DOTS = 17
    LIST = 19
    EXPRESSION = 20
    BYTE_CODE = 21
    POINTER = 22
    WEAK_REFERENCE = 23
    RAW = 24
    S4 = 25
    ALTREP = 238  # a vector in an alternative representation, such as 1:n by its length, start and step
    PAIRLIST_WITH_ATTRIBUTES = 239
    CALL_WITH_ATTRIBUTES = 240
    BASE_ENVIRONMENT = 241
    EMPTY_ENVIRONMENT = 242
    SHARED_CALL_USE = 243
    SHARED_CALL = 244
    PERSISTENT = 247
    PACKAGE = 248
    NAMESPACE = 249
    BASE_NAMESPACE = 250
    MISSING_ARGUMENT = 251
    UNBOUND_VALUE = 252
    GLOBAL_ENVIRONMENT = 253
    NULL = 254
    REFERENCE = 255


# The types that are stored as a chain of links.
_CHAINS = {Type.PAIRLIST, Type.CLOSURE, Type.PROMISE, Type.CALL, Type.DOTS}
_WITHOUT_CONTENT = {
    Type.NULL,
    Type.BASE_ENVIRONMENT,
    Type.EMPTY_ENVIRONMENT,
    Type.GLOBAL_ENVIRONMENT,
    Type.BASE_NAMESPACE,
    Type.MISSING_ARGUMENT,
    Type.UNBOUND_VALUE,
}
# Each object starts with an integer of flags.
_TYPE_BITS = 0xFF
_HAS_ATTRIBUTES = 1 << 9
_HAS_TAG = 1 << 10
_ENCODING_BITS = 0b1100 << 12
_MARKED_ENCODINGS = {0: None, 4 << 12: "latin-1", 8 << 12: "utf-8"}

# A string's bytes and the encoding that R marked it with, if any. None is NA.
String = tuple[bytes, str | None] | None


class UnknownTypeError(ValueError):
    """The file may be sound, but holds something whose end cannot be found."""


@dataclass(eq=False)
class Node:
    """An R object.

    `value` is an array for numbers and logicals, a list of `String` for text, and a list of nodes for a list.
    It is one `String` for a symbol, (tag, node) pairs for a pairlist, and (class, state) nodes for ALTREP.
    """

    type: int
    value: Any = None
    attributes: dict[str, Node] = field(default_factory=dict)


@dataclass
class Contents:
    """What a file holds."""

    encoding: str  # of the strings that have no mark
    objects: list[tuple[String, Node]]  # the one object of an .rds file has no name
    unread: str = ""  # why a workspace could not be read beyond `objects`


def parse(content: bytes) -> Contents:
    """The objects in the decompressed bytes of a file."""
    is_workspace = content.startswith(b"RD")
    if content.startswith((b"A", b"RDA")):
        # The ASCII form escapes the line ends within strings, so those that remain can all be made alike.
        content = content.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    start = 0
    if is_workspace:  # It has a first line of its own, such as RDX3.
        start = content.index(b"\n") + 1
    stream: _Ascii | _Binary
    if content.startswith(b"A", start):
        stream = _Ascii(content, start)
    else:
        stream = _Binary(content, start)
    version = stream.integer()
    stream.numbers("i4", 2)  # the R that wrote the file, and the oldest that reads it
    if version not in (2, 3):
        raise UnknownTypeError(f"version {version} of the format")
    encoding = "utf-8"
    if version == 3:
        encoding = stream.string(stream.integer()).decode()
    contents = Contents(encoding, [])
    parser = _Parser(stream)
    if not is_workspace:
        contents.objects.append((None, parser.read()))
        return contents
    # A workspace is a pairlist. Taking it link by link keeps the objects before one that cannot be read.
    try:
        while stream.integer() & _TYPE_BITS == Type.PAIRLIST:
            name = parser.read().value
            contents.objects.append((name, parser.read()))
    except UnknownTypeError as error:
        contents.unread = str(error)
    return contents


class _Binary:
    """The default format, XDR, and its little-endian variant."""

    def __init__(self, content: bytes, start: int) -> None:
        self.content = content
        self.position = start + 2
        self.order = ">" if content[start : start + 1] == b"X" else "<"
        self.unpack_integer = struct.Struct(f"{self.order}i").unpack_from

    def _advance(self, size: int) -> int:
        """Move on by `size` bytes, and return the position from before."""
        start = self.position
        self.position += size
        if size < 0 or self.position > len(self.content):
            raise EOFError
        return start

    def integer(self) -> int:
        value: int = self.unpack_integer(self.content, self._advance(4))[0]
        return value

    def numbers(self, code: str, count: int) -> NDArray[Any]:
        """The next `count` numbers, as a view of the file's bytes: an object that is not wanted takes no memory."""
        dtype = np.dtype(self.order + code)
        return np.frombuffer(self.content, dtype, count, self._advance(count * dtype.itemsize))

    def string(self, size: int) -> bytes:
        start = self._advance(size)
        return self.content[start : self.position]


class _Ascii:
    """The format of ascii=TRUE: one value on each line."""

    def __init__(self, content: bytes, start: int) -> None:
        self.content = content
        self.position = start
        self._line()

    def _line(self) -> bytes:
        start = self.position
        self.position = self.content.find(b"\n", start) + 1
        if not self.position:
            raise EOFError
        return self.content[start : self.position].strip()

    def integer(self) -> int:
        line = self._line()
        return NA_INTEGER if line == b"NA" else int(line)

    def _byte(self) -> int:
        return int(self._line(), 16)

    def _double(self) -> float:
        line = self._line().decode()
        if line == "NA":
            return _NA_DOUBLE
        return float.fromhex(line) if "x" in line else float(line)

    def numbers(self, code: str, count: int) -> NDArray[Any]:
        read = {"i4": self.integer, "f8": self._double, "u1": self._byte}[code]
        return np.fromiter((read() for _ in range(count)), code)

    def string(self, size: int) -> bytes:
        # The escapes are C's. Python has them all but \?, which is two characters unless its \ is escaped.
        pieces = [piece.replace(b"\\?", b"?") for piece in self._line().split(b"\\\\")]
        return b"\\".join(piece.decode("unicode_escape").encode("latin-1") for piece in pieces)


# A step of the parser yields the step for each object inside its own, and is sent that object.
_Step = Generator["_Step", Node, Node]


class _Parser:
    """Reads one object after another from a stream."""

    def __init__(self, stream: _Binary | _Ascii) -> None:
        self.stream = stream
        self.references: list[Node] = []  # symbols and environments, which later objects refer to by number

    def read(self) -> Node:
        """The next object. Steps wait on a list, since fits nest more deeply than Python's calls may."""
        waiting = [self._object()]
        result: Any = None
        while waiting:
            try:
                waiting.append(waiting[-1].send(result))
                result = None
            except StopIteration as finished:
                waiting.pop()
                result = finished.value
        node: Node = result
        return node

    def _object(self, flags: int | None = None) -> _Step:
        """The step that reads one object. `flags` is its first integer, if that has been read already."""
        stream = self.stream
        if flags is None:
            flags = stream.integer()
        node = Node(flags & _TYPE_BITS)
        if node.type in _WITHOUT_CONTENT:
            return node
        if node.type in _CHAINS:
            return (yield self._chain(flags))
        match node.type:
            case Type.REFERENCE:
                number = flags >> 8
                if number == 0:  # It is too large to fit among the flags.
                    number = stream.integer()
                return self.references[number - 1]
            case Type.SYMBOL:
                node.value = self._strings(1)[0]
                self.references.append(node)
            case Type.PERSISTENT | Type.PACKAGE | Type.NAMESPACE:
                stream.integer()
                self._strings(stream.integer())
                self.references.append(node)
            case Type.ENVIRONMENT:
                self.references.append(node)
                stream.integer()  # whether it is locked
                for _ in ("enclosure", "frame", "hash table", "attributes"):
                    yield self._object()
            case Type.POINTER:
                self.references.append(node)
                for _ in ("protected value", "tag"):
                    yield self._object()
            case Type.WEAK_REFERENCE:
                self.references.append(node)
            case Type.ALTREP:
                description = yield self._object()
                state = yield self._object()
                node.value = (description, state)
                flags |= _HAS_ATTRIBUTES  # they follow even if there are none
            case Type.LIST | Type.EXPRESSION:
                node.value = []
                for _ in range(self._length()):
                    element = yield self._object()
                    node.value.append(element)
            case Type.BYTE_CODE:
                stream.integer()  # the number of shared calls
                yield self._byte_code()
            case _:
                node.value = self._atomic(node.type)
        if flags & _HAS_ATTRIBUTES:
            pairlist = yield self._object()
            for tag, value in pairlist.value or []:
                if tag:
                    name, _ = tag
                    node.attributes[name.decode("latin-1")] = value
        return node

    def _atomic(self, code: int) -> Any:
        """The value of an object that holds no others."""
        match code:
            case Type.LOGICAL | Type.INTEGER:
                return self.stream.numbers("i4", self._length())
            case Type.DOUBLE:
                return self.stream.numbers("f8", self._length())
            case Type.COMPLEX:
                return self.stream.numbers("f8", 2 * self._length())
            case Type.RAW:
                return self.stream.numbers("u1", self._length())
            case Type.CHARACTER:
                return self._strings(self._length())
            case Type.SPECIAL | Type.BUILTIN | Type.STRING:
                size = self.stream.integer()
                return None if size == -1 else self.stream.string(size)
            case Type.S4:
                return None
        raise UnknownTypeError(f"an object of type {code}")

    def _length(self) -> int:
        """The length of the vector that follows."""
        length = self.stream.integer()
        if length != -1:
            return length
        # A length of 2^31 or more follows in two halves.
        upper = self.stream.integer()
        lower = self.stream.integer() % 2**32
        return (upper << 32) + lower

    def _strings(self, count: int) -> list[String]:
        """The next `count` strings, not yet decoded."""
        strings: list[String] = []
        distinct: dict[String, String] = {}  # a repeated string is kept once
        for _ in range(count):
            flags = self.stream.integer()
            size = self.stream.integer()
            string = None
            if size != -1:
                string = (self.stream.string(size), _MARKED_ENCODINGS[flags & _ENCODING_BITS])
            strings.append(distinct.setdefault(string, string))
            if flags & _HAS_ATTRIBUTES:  # only in files of very old versions of R
                self.read()
        return strings

    def _chain(self, flags: int) -> _Step:
        """A pairlist, or what is stored like one: links of attributes, a tag, a value and the next link."""
        node = Node(flags & _TYPE_BITS, [])
        while flags & _TYPE_BITS in _CHAINS:
            if flags & _HAS_ATTRIBUTES:
                yield self._object()
            tag = None
            if flags & _HAS_TAG:
                symbol = yield self._object()
                tag = symbol.value
            value = yield self._object()
            node.value.append((tag, value))
            flags = self.stream.integer()
        if flags & _TYPE_BITS != Type.NULL:  # the last link may hold a value in place of the next
            value = yield self._object(flags)
            node.value.append((None, value))
        return node

    def _byte_code(self) -> _Step:
        """Pass over the instructions of a compiled function, and then over its constants."""
        yield self._object()
        for _ in range(self.stream.integer()):
            code = self.stream.integer()
            if code == Type.BYTE_CODE:
                yield self._byte_code()
            else:
                yield self._constant(code)
        return Node(Type.BYTE_CODE)

    def _constant(self, code: int) -> _Step:
        """Pass over a constant of byte code. A call that occurs in several is stored once, with a number."""
        if code == Type.SHARED_CALL_USE:
            self.stream.integer()
            return Node(code)
        if code == Type.SHARED_CALL:
            self.stream.integer()
            code = self.stream.integer()
        if code in (Type.CALL_WITH_ATTRIBUTES, Type.PAIRLIST_WITH_ATTRIBUTES):
            yield self._object()
        elif code not in (Type.CALL, Type.PAIRLIST):
            return (yield self._object())
        yield self._object()  # the tag
        for _ in ("value", "next link"):
            yield self._constant(self.stream.integer())
        return Node(code)
