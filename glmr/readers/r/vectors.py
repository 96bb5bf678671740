"""R's vectors as pandas columns: their storage, their encodings and what their classes mean."""

from __future__ import annotations

import zoneinfo
from typing import Any

import numpy as np
import pandas as pd

from glmr.errors import GlmrError, warn
from glmr.readers.r.parser import NA_INTEGER, Node, String, Type
from glmr.readers.stored_columns import DAY, date_column, decode, labelled_column, plain_column, text_column

_VECTORS = (Type.LOGICAL, Type.INTEGER, Type.DOUBLE, Type.CHARACTER)
# R can store a vector in an alternative representation (ALTREP). These hold a length, a start and a step.
_COMPACT = {b"compact_intseq": Type.INTEGER, b"compact_realseq": Type.DOUBLE}
_DEFERRED = b"deferred_string"  # as.character() of numbers, stored as the numbers
# The stored numbers of these classes are not their values: a Period has only its seconds there.
_ENCODED_CLASSES = {"Period", "bit", "bitwhich", "ri", "float32"}


class RObject:
    """An R object and its attributes. `encoding` is that of the strings that have no mark."""

    def __init__(self, node: Node, encoding: str) -> None:
        self.encoding = encoding
        self._attributes = node.attributes
        self._node = _unwrapped(node)
        self._representation = _representation(self._node)
        self.type = self._node.type
        if self._representation == _DEFERRED:
            self.type = Type.CHARACTER
        elif self._representation in _COMPACT:
            self.type = _COMPACT[self._representation]

    def has(self, attribute: str) -> bool:
        """True if the object has this attribute."""
        return attribute in self._attributes

    def attribute(self, name: str) -> RObject:
        """The attribute, or NULL."""
        return RObject(self._attributes.get(name, Node(Type.NULL)), self.encoding)

    def items(self) -> list[RObject]:
        """The elements of a list; none for any other object."""
        if self.type != Type.LIST:
            return []
        return [RObject(node, self.encoding) for node in self._node.value]

    def labels(self) -> list[str]:
        """The elements of a vector as text, with "NA" for a missing one."""
        if self.type not in _VECTORS:
            return []
        return ["NA" if pd.isna(value) else str(value) for value in self.stored()]

    @property
    def classes(self) -> list[str]:
        """R's class vector, where the object has one."""
        # An S4 class that extends an S3 class names it apart.
        return self.attribute("class").labels() + self.attribute(".S3Class").labels()

    @property
    def shape(self) -> list[int]:
        """The dimensions of a matrix or an array; empty for anything else."""
        if not self.has("dim"):
            return []
        return [int(size) for size in self.attribute("dim").stored()]

    @property
    def is_vector(self) -> bool:
        """True if `values` can give it as logicals, numbers, text, a factor or dates."""
        return self.type in _VECTORS and _ENCODED_CLASSES.isdisjoint(self.classes)

    @property
    def length(self) -> int:
        """The number of elements, found without expanding them; 0 for what is no vector or list."""
        if self._representation in _COMPACT:
            return int(self._state.value[0])
        if self._representation == _DEFERRED:
            return self._deferred_numbers.length
        if self.type in _VECTORS or self.type == Type.LIST:
            return len(self._node.value)
        return 0

    @property
    def n_cells(self) -> int:
        """Its size in cells of eight bytes. A string that is yet to be made takes about eight cells."""
        if self._representation == _DEFERRED:
            return 8 * self.length
        return self.length

    @property
    def _state(self) -> Node:
        """What an alternative representation stores in place of the elements."""
        state: Node = self._node.value[1]
        return state

    @property
    def _deferred_numbers(self) -> RObject:
        return RObject(_pairlist_item(self._state, 0), self.encoding)

    def stored(self) -> pd.Series[Any]:
        """The elements of a vector, whatever its class."""
        if self._representation in _COMPACT:
            length, start, step = map(int, self._state.value)
            dtype = float if self.type == Type.DOUBLE else np.int64
            return pd.Series(np.arange(start, start + length * step, step, dtype=dtype), copy=False)
        if self._representation == _DEFERRED:
            scipen = int(_pairlist_item(self._state, 1).value[0])
            return self._deferred_numbers.as_character(scipen)
        raw = self._node.value
        if self.type == Type.CHARACTER:
            texts = {string: text_of(string, self.encoding) for string in dict.fromkeys(raw)}
            return text_column([texts[string] for string in raw])
        if self.type == Type.DOUBLE:
            # R's NA is a signalling NaN, which numpy would warn of in arithmetic.
            return pd.Series(np.where(np.isnan(raw), np.nan, raw), dtype=float, copy=False)
        missing = raw == NA_INTEGER
        if self.type == Type.LOGICAL:
            return plain_column(pd.Series(pd.arrays.BooleanArray(raw != 0, missing)))
        if missing.any():
            return pd.Series(np.where(missing, np.nan, raw))
        return pd.Series(raw.astype(np.int64))

    def as_character(self, scipen: int) -> pd.Series[Any]:
        """Numbers as the text that R makes of them, given its option `scipen`."""
        numbers = self.stored()
        if self.type == Type.INTEGER:
            return text_column([None if pd.isna(number) else str(int(number)) for number in numbers])
        texts: list[str | None] = [_number_text(number, scipen) for number in numbers]
        if numbers.hasnans:
            # NA is the NaN whose lower half is 1954. Any other becomes the text "NaN".
            raw = self._node.value
            lower_halves = raw.view(raw.dtype.byteorder + "u8") % 2**32
            for index in np.flatnonzero(np.isnan(raw) & (lower_halves == 1954)):
                texts[index] = None
        return text_column(texts)

    def values(self, name: str) -> pd.Series[Any]:
        """The vector as its class means it, for the column `name`. A difftime or an hms stays a number."""
        classes = self.classes
        values = self._integer64() if "integer64" in classes else self.stored()
        if "factor" in classes:
            return self._factor(values, name)
        if self.type != Type.CHARACTER and "Date" in classes:
            return date_column(values, DAY, name)
        if self.type != Type.CHARACTER and "POSIXct" in classes:
            times = pd.DatetimeIndex(date_column(values, 1, name)).tz_localize("UTC")
            return pd.Series(times.tz_convert(self._zone(name)))
        # haven keeps SPSS's declared missing values, and value labels, in attributes.
        if self.attribute("na_values").length:
            values = values.mask(values.isin(self.attribute("na_values").stored()))
        if self.attribute("na_range").length:
            values = values.mask(values.between(*self.attribute("na_range").stored()))
        labels = self.attribute("labels")
        if labels.has("names") and not {"haven_labelled", "labelled"}.isdisjoint(classes):
            meanings = dict(zip(labels.stored(), labels.attribute("names").labels(), strict=True))
            return labelled_column(values, meanings, name)
        return values

    def _integer64(self) -> pd.Series[Any]:
        """The integers of package bit64, which keeps each in the bytes of a double. The least one means NA."""
        raw = self._node.value
        integers = raw.view(raw.dtype.byteorder + "i8").astype(np.int64)
        return plain_column(pd.Series(pd.arrays.IntegerArray(integers, integers == -(2**63))))

    def _factor(self, codes: pd.Series[Any], name: str) -> pd.Series[Any]:
        """The categorical for a factor's codes, which count from 1."""
        levels = self.attribute("levels")
        labels = levels.labels()
        if labels.count("NA") > 1:  # addNA's level beside one that is called NA
            labels = list(levels.stored().fillna("<NA>"))
        if not codes.dropna().between(1, len(labels)).all():
            raise GlmrError(f"Factor {name!r} has codes without a level. In R, make it anew with factor().")
        # Old versions of R allowed a level to be repeated. Code 0 stands for NA.
        level_codes, distinct = pd.factorize(pd.Index(labels))
        recoded = np.append(-1, level_codes)[codes.fillna(0).to_numpy(int)]
        dtype = pd.CategoricalDtype(distinct, ordered="ordered" in self.classes)
        return pd.Series(pd.Categorical.from_codes(recoded, dtype=dtype))

    def _zone(self, name: str) -> str:
        """The time zone. Without one R shows the reader's own, which would make results depend on the machine."""
        zone = next(iter(self.attribute("tzone").labels()), "") or "UTC"
        try:
            zoneinfo.ZoneInfo(zone)
        except (KeyError, ValueError, OSError):
            warn(f"Column {name!r} has the unknown time zone {zone!r}. Its times are shown in UTC.")
            return "UTC"
        return zone


def text_of(string: String, encoding: str) -> str | None:
    """A string in the encoding that it is marked with, or else in `encoding`. None for NA."""
    if string is None:
        return None
    content, mark = string
    return decode(content, mark or encoding)


def _pairlist_item(pairlist: Node, index: int) -> Node:
    node: Node = pairlist.value[index][1]
    return node


def _representation(node: Node) -> bytes:
    """The name of an ALTREP object's class; empty for any other object."""
    if node.type != Type.ALTREP:
        return b""
    class_symbol = _pairlist_item(node.value[0], 0)
    name: bytes = class_symbol.value[0]
    return name


def _unwrapped(node: Node) -> Node:
    """The vector inside the wrappers with which R notes that it is sorted, or gives it other attributes."""
    while _representation(node).startswith((b"wrap_", b"arrow::")):
        state = node.value[1]
        if _representation(node).startswith(b"arrow::"):  # which stores the plain vector
            node = state
        elif state.type == Type.LIST:
            node = state.value[0]
        else:
            node = _pairlist_item(state, 0)
    return node


def _number_text(number: float, scipen: int) -> str:
    """as.character of a double: 15 significant digits, in fixed notation unless that is `scipen` wider."""
    if not np.isfinite(number):
        return str(number).replace("inf", "Inf").replace("nan", "NaN")
    mantissa, exponent = f"{number + 0.0:.14e}".split("e")  # adding 0 drops the sign of -0
    mantissa = mantissa.rstrip("0").rstrip(".")
    decimals = len(mantissa.partition(".")[2]) - int(exponent)
    fixed = f"{number + 0.0:.{max(decimals, 0)}f}"
    scientific = f"{mantissa}e{exponent}"
    return fixed if len(fixed) <= len(scientific) + scipen else scientific
