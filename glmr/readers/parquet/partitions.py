"""The variables that a folder of Parquet files holds in the names of its subfolders, such as year=2024."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING, Any
from urllib.parse import unquote

from glmr.errors import GlmrError, listing, warn

if TYPE_CHECKING:
    import pyarrow as pa

_MISSING = "__HIVE_DEFAULT_PARTITION__"
# As a program writes a number. 01 and +1 are codes.
_INTEGER = re.compile(r"0|-?[1-9]\d*")
_NUMBER = re.compile(r"-?((0|[1-9]\d*)(\.\d+)?([eE][-+]?\d+)?|inf)|nan")


def partition_columns(paths: Sequence[Path], base: Path, schemas: Sequence[pa.Schema]) -> dict[str, pa.Array]:
    """For each variable, an array of its value in each file. Only the folders below `base` count.

    A name holds only text, so the type comes from the metadata that pandas leaves in the files. A variable
    that all the files also hold as a column is left to them.
    """
    values_by_file = [_named_values(path.parent.parts[len(base.parts) :]) for path in paths]
    descriptions = {}
    for schema in schemas:
        for entry in (schema.pandas_metadata or {}).get("columns", []):
            descriptions[entry.get("field_name", entry["name"])] = entry
    columns = {}
    for name in dict.fromkeys(chain.from_iterable(values_by_file)):
        if not all(name in schema.names for schema in schemas):
            texts = [values.get(name) for values in values_by_file]
            columns[name] = _typed(name, texts, descriptions.get(name))
    return columns


def _named_values(folders: Sequence[str]) -> dict[str, str | None]:
    """The value, as text, of each variable in these names of folders. None is missing."""
    values: dict[str, str | None] = {}
    for folder in folders:
        name, equals, text = folder.partition("=")
        if name and equals:
            values[unquote(name)] = None if text == _MISSING else unquote(text)
    return values


def _typed(name: str, texts: list[str | None], entry: Mapping[str, Any] | None) -> pa.Array:
    """A variable's values in their type. `entry` is pandas' description of the column, if there is one."""
    import pyarrow as pa

    if entry is None:
        return _as_spelt(texts)
    details = entry.get("metadata") or {}
    if entry["pandas_type"] == "categorical":
        return _factor(name, texts, bool(details.get("ordered")))
    try:
        return _as_described(pa.array(texts, pa.string()), entry["pandas_type"], entry["numpy_type"], details)
    except (pa.ArrowInvalid, pa.ArrowNotImplementedError):
        raise GlmrError(
            f"The files say that {name!r} is of type {entry['numpy_type']}, but the folders' names give it the "
            f"values {listing(dict.fromkeys(map(repr, texts)))}. Mend the names, or write the files without "
            "partitioning by it."
        ) from None


def _as_described(texts: pa.Array, pandas_type: str, numpy_type: str, details: Mapping[str, Any]) -> pa.Array:
    """The values in the type that pandas' metadata give."""
    import pyarrow as pa

    unit = re.search(r"\[(s|ms|us|ns)\b", numpy_type)
    resolution = unit[1] if unit else "us"
    if numpy_type.startswith(("timedelta", "duration")):
        return texts.cast(pa.int64()).cast(pa.duration(resolution))
    if pandas_type.startswith("datetime"):
        return texts.cast(pa.timestamp(resolution, details.get("timezone")))
    if pandas_type == "decimal":
        return texts.cast(pa.decimal256(details["precision"], details["scale"]))
    if pandas_type == "float16":
        return texts.cast(pa.float64())
    if re.fullmatch(r"bool|u?int\d+|float\d+", pandas_type):
        return texts.cast(pandas_type)
    if pandas_type == "date":
        return texts.cast(pa.date32())
    if pandas_type == "time":  # Arrow reads a time only as part of a date
        dated = [text and f"1970-01-01 {text}" for text in texts.to_pylist()]
        return pa.array(dated, pa.string()).cast(pa.timestamp("ns")).cast(pa.time64("ns"))
    return texts


def _as_spelt(texts: list[str | None]) -> pa.Array:
    """The values as logicals or numbers if all are spelt so and stay distinct, and otherwise as text."""
    import pyarrow as pa

    column = pa.array(texts, pa.string())
    present = {text for text in texts if text is not None}
    if not present:
        return pa.nulls(len(texts))
    if present <= {"true", "false"}:
        return column.cast(pa.bool_())
    if all(map(_INTEGER.fullmatch, present)):
        with suppress(pa.ArrowInvalid):  # identifiers that are too long stay text
            return column.cast(pa.int64())
    elif all(map(_NUMBER.fullmatch, present)) and len(set(map(float, present))) == len(present):
        return column.cast(pa.float64())
    return column


def _factor(name: str, texts: list[str | None], ordered: bool) -> pa.Array:
    """A factor with its levels sorted, since the files do not keep their order."""
    import pyarrow as pa

    values = _as_spelt(texts)
    levels = sorted({value for value in values.to_pylist() if value is not None})
    if ordered and pa.types.is_string(values.type):
        ordered = False
        warn(
            f"{name!r} was an ordered factor, but the names of folders do not keep the order of its levels, so "
            f"it was read as unordered. In a formula, write ordered({name}, levels = c(...))."
        )
    codes = {level: code for code, level in enumerate(levels)}
    indices = pa.array([codes.get(value) for value in values.to_pylist()], pa.int32())
    return pa.DictionaryArray.from_arrays(indices, pa.array(levels, values.type), ordered=ordered)
