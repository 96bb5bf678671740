"""Stata's .dta files, in formats 102 to 119, as `help dta` describes them.

pandas' reader does not tell a column's display format or its set of labels, and takes no encoding.
"""

from __future__ import annotations

import re
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from glmr.errors import GlmrError, warn
from glmr.readers.failures import check_size
from glmr.readers.statistical.dates import from_stata
from glmr.readers.stored_columns import check_distinct, decode, labelled_column, text_column

_NUMBERS = ("i1", "i2", "i4", "f4", "f8")  # byte, int, long, float, double
_STRL = "u8"  # a long string is stored apart, and its cell holds a key
# What lies above is one of the missing values ., .a, ..., .z. Before format 113 there was only one.
_LARGEST = {"i1": 100, "i2": 32_740, "i4": 2_147_483_620}
_CONTENT = re.compile(rb"[^\r\n\0\x1a ]")  # all but what mail and old systems add at the end of a file

_ByteOrder = Literal["big", "little"]


@dataclass
class _Stored:
    """The parts of a file, with their text not yet decoded. The lists have an entry for each column."""

    version: int
    rows: NDArray[np.void]
    names: list[bytes]
    formats: list[bytes]
    label_set_names: list[bytes]
    label_sets: dict[bytes, dict[int, bytes]] = field(default_factory=dict)
    long_strings: dict[tuple[int, int], bytes] = field(default_factory=dict)  # by column and row of first use


def read_stata(content: bytes, encoding: str | None, file: str) -> pd.DataFrame:
    """The table, with value labels as factors and with dates."""
    stream = _Stream(content)
    if content.startswith(b"<"):
        stored = _read_tagged(stream, file)
    else:
        stored = _read_old(stream)
    check_size(len(stored.rows) * len(stored.names), file)

    decoder = _Decoder(encoding)
    names = [decoder.text(name) for name in stored.names]
    check_distinct(names, file)
    columns = {}
    for j, name in enumerate(names):
        cells = stored.rows[f"f{j}"]  # numpy's name for field j
        if cells.dtype.kind in "Su":  # short strings, or the keys of long ones
            columns[name] = _texts(cells, stored, stream.order, decoder)
        else:
            label_set = stored.label_sets.get(stored.label_set_names[j], {})
            # Larger codes label the missing values.
            labels = {
                code: decoder.text(label) for code, label in label_set.items() if code <= _LARGEST["i4"]
            }
            values = labelled_column(_numbers(cells, stored.version), labels, name)
            columns[name] = from_stata(values, stored.formats[j].decode("latin-1"), name)
    if decoder.not_utf8 and stored.version >= 118:
        warn(
            f"{file} should be in UTF-8, but some text is not, and was read as cp1252: {decoder.not_utf8[:40]!r}. "
            "Pass encoding to confirm or change that."
        )
    return pd.DataFrame(columns, index=pd.RangeIndex(len(stored.rows)))


class _Decoder:
    """Decodes a file's text: in the user's encoding, or else as UTF-8 where that is valid and cp1252 where not.

    Before format 118 a file does not record its encoding. Other text is hardly ever valid UTF-8.
    """

    def __init__(self, encoding: str | None) -> None:
        self.encoding = encoding
        self.not_utf8 = ""  # the first text that was read as cp1252

    def text(self, raw: bytes) -> str:
        """The text up to the first zero byte."""
        raw = raw.partition(b"\0")[0]
        if self.encoding:
            return decode(raw, self.encoding)
        try:
            return raw.decode()
        except UnicodeError:
            text = decode(raw, "latin-1")
            self.not_utf8 = self.not_utf8 or text
            return text


def _texts(cells: NDArray[Any], stored: _Stored, order: _ByteOrder, decoder: _Decoder) -> pd.Series[Any]:
    """A column of short or long strings. Stata has no missing text but the empty one."""
    distinct, indices = np.unique(cells, return_inverse=True)
    strings = distinct.tolist()
    if cells.dtype.kind == "u":
        strings = _long_strings(strings, stored, order)
    texts = [decoder.text(raw) or None for raw in strings]
    return text_column([texts[index] for index in indices])


def _numbers(cells: NDArray[Any], version: int) -> pd.Series[Any]:
    """Integers or doubles, with NaN for each kind of missing value."""
    code = cells.dtype.str[1:]  # less the byte order
    if code == "f4":
        missing = ~(cells < 2.0**127)
    elif code == "f8":
        missing = ~(cells < 2.0**1023)
        if version <= 105:
            missing |= cells == 2.0**333
    elif version >= 113:
        missing = cells > _LARGEST[code]
    else:
        missing = cells == np.iinfo(cells.dtype).max
    if cells.dtype.kind == "i" and not missing.any():
        return pd.Series(cells.astype(np.int64))
    return pd.Series(np.where(missing, np.nan, cells).astype(float))


class _Stream:
    """The bytes of a file, read in its byte order."""

    def __init__(self, content: bytes) -> None:
        self.content = content
        self.position = 0
        self.order: _ByteOrder = "little"

    def skip(self, size: int) -> int:
        """Move on, and return where the bytes that were passed over start."""
        start = self.position
        self.position += size
        if self.position > len(self.content):
            raise EOFError
        return start

    def take(self, size: int) -> bytes:
        start = self.skip(size)
        return self.content[start : self.position]

    def unsigned(self, size: int) -> int:
        return int.from_bytes(self.take(size), self.order)

    def strings(self, width: int, count: int) -> list[bytes]:
        """The next `count` strings, each padded to `width` bytes."""
        return [self.take(width).partition(b"\0")[0] for _ in range(count)]

    def array(self, dtype: np.dtype[Any], count: int) -> NDArray[Any]:
        """The next `count` items, as a view of the file's bytes."""
        ordered = dtype.newbyteorder(">" if self.order == "big" else "<")
        return np.frombuffer(self.content, ordered, count, self.skip(count * dtype.itemsize))

    def rows(self, types: list[str], count: int) -> NDArray[np.void]:
        """The next `count` rows, as a structured array with a field of each of these numpy types."""
        if not types:
            return np.empty(0, "V1")
        return self.array(np.dtype([("", code) for code in types]), count)

    def accept(self, tag: bytes) -> bool:
        """Pass over the tag if it comes next, and return whether it did."""
        found = self.content.startswith(tag, self.position)
        if found:
            self.position += len(tag)
        return found

    def expect(self, tag: bytes) -> None:
        """Pass over the tag, which must come next."""
        if not self.accept(tag):
            self.skip(len(tag))  # An EOFError from this is the better explanation.
            raise ValueError(f"{tag.decode()} is not where it should be")

    @property
    def is_finished(self) -> bool:
        """True if nothing but padding is left."""
        return _CONTENT.search(self.content, self.position) is None


def _read_old(stream: _Stream) -> _Stored:
    """The parts of a file in formats 102 to 115, of Stata 12 and before."""
    version, order_code, _, _ = stream.take(4)
    stream.order = "big" if order_code == 1 else "little"
    n_columns = stream.unsigned(2)
    n_rows = stream.unsigned(2 if version == 102 else 4)
    description_size = 81 if version >= 108 else 32
    name_size = 33 if version >= 110 else 9
    if version >= 114:
        format_size = 49
    elif version >= 105:
        format_size = 12
    else:
        format_size = 7

    stream.skip(description_size)  # the title
    if version >= 105:
        stream.skip(18)  # the time of saving
    # A code that is not a number's gives the length of a string.
    if version >= 111:
        numeric = dict(zip(range(251, 256), _NUMBERS, strict=True))
        types = [numeric.get(code, f"S{code}") for code in stream.take(n_columns)]
    else:
        numeric = dict(zip(b"bilfd", _NUMBERS, strict=True))
        types = [numeric.get(code, f"S{code - 127}") for code in stream.take(n_columns)]
    names = stream.strings(name_size, n_columns)
    stream.skip(2 * (n_columns + 1))  # the sort order
    formats = stream.strings(format_size, n_columns)
    label_set_names = stream.strings(name_size, n_columns)
    stream.skip(description_size * n_columns)
    has_notes = version >= 105
    while has_notes:  # Each has a type and a length, and the last has zero for both.
        has_notes = stream.unsigned(1) != 0
        stream.skip(stream.unsigned(4 if version >= 110 else 2))

    stored = _Stored(version, stream.rows(types, n_rows), names, formats, label_set_names)
    while not stream.is_finished:
        if version >= 108:
            name, labels = _label_set(stream, name_size)
        else:
            name, labels = _short_label_set(stream)
        stored.label_sets[name] = labels
    return stored


def _read_tagged(stream: _Stream, file: str) -> _Stored:
    """The parts of a file in formats 117 to 119, whose sections have tags and are listed in a map."""
    stream.expect(b"<stata_dta><header><release>")
    version = int(stream.take(3))
    if version not in (117, 118, 119):
        raise GlmrError(
            f"{file} is in Stata's format {version}, which glmr cannot read. In Stata, use saveold."
        )
    stream.expect(b"</release><byteorder>")
    stream.order = "big" if stream.take(3) == b"MSF" else "little"
    stream.expect(b"</byteorder><K>")
    n_columns = stream.unsigned(4 if version == 119 else 2)
    stream.expect(b"</K><N>")
    n_rows = stream.unsigned(4 if version == 117 else 8)
    stream.expect(b"</N><label>")
    stream.skip(stream.unsigned(1 if version == 117 else 2))
    stream.expect(b"</label><timestamp>")
    stream.skip(stream.unsigned(1))
    stream.expect(b"</timestamp></header><map>")
    offsets = [stream.unsigned(8) for _ in range(14)]

    def enter(section: int, tag: bytes) -> None:
        stream.position = offsets[section]
        stream.expect(tag)

    name_size = 33 if version == 117 else 129
    fixed = dict(zip(range(65_530, 65_525, -1), _NUMBERS, strict=True)) | {32_768: _STRL}
    enter(2, b"<variable_types>")
    type_codes = stream.array(np.dtype("u2"), n_columns).tolist()
    types = [fixed.get(code, f"S{code}") for code in type_codes]  # Any other code is the length of a string.
    enter(3, b"<varnames>")
    names = stream.strings(name_size, n_columns)
    enter(5, b"<formats>")
    formats = stream.strings(49 if version == 117 else 57, n_columns)
    enter(6, b"<value_label_names>")
    label_set_names = stream.strings(name_size, n_columns)
    enter(9, b"<data>")
    stored = _Stored(version, stream.rows(types, n_rows), names, formats, label_set_names)
    enter(10, b"<strls>")
    while stream.accept(b"GSO"):
        column = stream.unsigned(4)
        row = stream.unsigned(4 if version == 117 else 8)
        stream.skip(1)  # whether it is binary
        stored.long_strings[column, row] = stream.take(stream.unsigned(4))
    enter(11, b"<value_labels>")
    while stream.accept(b"<lbl>"):
        name, labels = _label_set(stream, name_size)
        stored.label_sets[name] = labels
        stream.expect(b"</lbl>")
    stream.expect(b"</value_labels>")
    return stored


def _long_strings(keys: list[int], stored: _Stored, order: _ByteOrder) -> list[bytes]:
    """The strings that these cells point to. A cell's eight bytes hold a column and then a row."""
    strings = stored.long_strings | {(0, 0): b""}
    cells = [key.to_bytes(8, order) for key in keys]
    # In format 119 the column takes three bytes, but haven gives it two.
    column_sizes = {117: [4], 118: [2], 119: [3, 2]}
    for size in column_sizes[stored.version]:
        addresses = [
            (int.from_bytes(cell[:size], order), int.from_bytes(cell[size:], order)) for cell in cells
        ]
        if all(address in strings for address in addresses):
            return [strings[address] for address in addresses]
    raise ValueError("a long string is not in the file's list of them")


def _label_set(stream: _Stream, name_size: int) -> tuple[bytes, dict[int, bytes]]:
    """The name of a set of value labels, and its labels by code."""
    stream.skip(4)  # its size
    name = stream.strings(name_size, 1)[0]
    stream.skip(3)  # padding
    count = stream.unsigned(4)
    text_size = stream.unsigned(4)
    starts = stream.array(np.dtype("i4"), count).tolist()
    codes = stream.array(np.dtype("i4"), count).tolist()
    texts = stream.take(text_size) + b"\0"
    labels = {}
    for code, start in zip(codes, starts, strict=True):
        end = texts.index(b"\0", start)
        labels[code] = texts[start:end]
    return name, labels


def _short_label_set(stream: _Stream) -> tuple[bytes, dict[int, bytes]]:
    """A set of value labels as `_label_set` gives it, from before format 108: at most eight characters each."""
    count = stream.unsigned(2)
    name = stream.strings(10, 1)[0]
    codes = stream.array(np.dtype("i2"), count).tolist()
    return name, dict(zip(codes, stream.strings(8, count), strict=True))
