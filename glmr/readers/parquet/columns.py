"""Arrow's types of column, and what each becomes in pandas."""

from __future__ import annotations

import io
import re
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from glmr.errors import GlmrError
from glmr.readers.stored_columns import plain_column
from glmr.readers.text.cells import EXACT_INTEGERS

if TYPE_CHECKING:
    import pyarrow as pa

# By the start of Arrow's name for a type. Types of one kind differ only in their range or precision.
_KINDS = {
    "dictionary": "factor",
    r"u?int\d": "integer",
    "(half)?float|double|decimal": "float",
    r"date\d": "date",
    r"time\d": "time",
    "duration": "duration",
}


def kind_of(field: pa.Field) -> str:
    """'text', 'factor', 'integer', 'float', or else Arrow's name for the type."""
    name = str(field.type)
    if name.startswith("run_end_encoded"):
        name = str(field.type.value_type)
    # A polars Categorical lists its values as they were met, which is no order of levels.
    if name.endswith(("string", "string_view")) or _has_metadata_key(field, b"_PL_CATEGORICAL"):
        return "text"
    if name.startswith("timestamp"):
        return f"timestamp in {field.type.tz}" if field.type.tz else "timestamp"
    if _is_unknown_to_arrow(field) and not name.startswith("dictionary"):
        return "extension"
    for start, kind in _KINDS.items():
        if re.match(start, name):
            return kind
    return name


def _has_metadata_key(field: pa.Field, part: bytes) -> bool:
    """True if some key of the field's metadata contains `part`."""
    return any(part in key for key in field.metadata or ())


def common_kind(name: str, schemas: Iterable[tuple[str, pa.Schema]]) -> str:
    """The one kind that holds a column in every file. `schemas` are pairs of a file's name and its schema."""
    found: dict[str, str] = {}  # each kind, with the first file that has it
    for file, schema in schemas:
        if name in schema.names:
            found.setdefault(kind_of(schema.field(name)), file)
    found.pop("null", None)
    for narrow, wide in (("integer", "float"), ("factor", "text")):
        if found.keys() == {narrow, wide}:
            return wide
    if len(found) > 1:
        parts = " but ".join(f"{kind} in {file}" for kind, file in reversed(found.items()))
        raise GlmrError(f"Column {name!r} is {parts}. Write the files with the same types.")
    return next(iter(found), "null")


def to_series(column: pa.ChunkedArray, field: pa.Field, kind: str) -> pd.Series[Any]:
    """The column as pandas holds it. `kind` is the field's own, or the one that it shares with other files."""
    import pyarrow as pa

    if _is_unknown_to_arrow(field):
        column = _with_pandas_type(column, field)
    column = _convertible(column)
    if kind == "text" or column.type == pa.null():
        # A column of nothing but missing values has no type of its own.
        arrow_types = {"text": "large_str", "factor": "large_str", "bool": "bool"}
        column = column.cast(arrow_types.get(kind, "float64"))
    values = _converted(column)
    if kind == "factor":
        # polars calls an Enum ordered because it sorts by its levels; it is a plain factor.
        ordered = getattr(field.type, "ordered", False) and not _has_metadata_key(field, b"_PL_ENUM")
        values = plain_column(values).astype("category")
        return values.cat.as_ordered() if ordered else values.cat.as_unordered()
    if kind == "float" and values.dtype != "float32":
        doubles = values.astype(float)
        has_huge = (doubles.abs() >= EXACT_INTEGERS).any()
        if not has_huge:  # Long decimals stay exact, as they may be identifiers.
            values = doubles
    return plain_column(values).copy()  # Arrow's own memory is read-only.


def _is_unknown_to_arrow(field: pa.Field) -> bool:
    """True if the type is one of pandas' own, read before pandas told pyarrow of them."""
    extension: bytes = (field.metadata or {}).get(b"ARROW:extension:name", b"")
    return extension.startswith(b"pandas.")


def _with_pandas_type(column: pa.ChunkedArray, field: pa.Field) -> pa.ChunkedArray:
    """Periods or intervals, which would otherwise come as the numbers that store them."""
    import pyarrow as pa

    pa.array(pd.array([], dtype=pd.PeriodDtype("D")))  # this makes pandas register its types
    schema = pa.schema([field.with_type(column.type)])
    content = io.BytesIO()
    with pa.ipc.new_stream(content, schema) as writer:
        writer.write_table(pa.table([column], schema=schema))
    return pa.ipc.open_stream(content.getvalue()).read_all()[0]


def _convertible(column: pa.ChunkedArray) -> pa.ChunkedArray:
    """The same values, in a type that pyarrow hands to pandas faithfully."""
    import pyarrow as pa
    from pyarrow import compute

    if pa.types.is_run_end_encoded(column.type):
        column = compute.run_end_decode(column)
    name = str(column.type)
    if name == "time64[ns]":  # Python's times stop at microseconds
        return column.cast(pa.time64("us"), safe=False)
    if name == "extension<arrow.bool8>":
        return column.cast(pa.int8()).cast(pa.bool_())
    if name == "extension<arrow.uuid>":
        return pa.array([item and str(item) for item in column.to_pylist()], pa.large_string())
    if re.match("dictionary<values=(string_view, |(large_)?string, indices=u)", name):  # polars' factors
        return column.cast(pa.dictionary(pa.int32(), pa.large_string()))
    return column


def _converted(column: pa.ChunkedArray) -> pd.Series[Any]:
    """The column as a Series, with no value rounded or out of range."""
    import pyarrow as pa

    values: pd.Series[Any]
    nullable = {"bool": pd.BooleanDtype(), "int64": pd.Int64Dtype(), "uint64": pd.UInt64Dtype()}
    if column.null_count and str(column.type) in nullable:  # as floats, long integers would be rounded
        values = column.to_pandas(types_mapper=lambda _: nullable[str(column.type)])
    elif pa.types.is_dictionary(column.type):
        values = _factor(column)
    elif pa.types.is_date(column.type):
        try:
            values = column.to_pandas()
        except (ValueError, OverflowError):  # Python's dates have the years 1 to 9999
            values = column.to_pandas(date_as_object=False)
    else:
        values = column.to_pandas()
    return values


def _factor(column: pa.ChunkedArray) -> pd.Series[Any]:
    """A dictionary column as a categorical. Arrow allows a level to be missing or repeated, and pandas does not."""
    import pyarrow as pa

    chunks = column.chunks if isinstance(column, pa.ChunkedArray) else [column]
    levels = [pd.Index(chunk.dictionary.to_pandas()) for chunk in chunks]
    if not chunks:
        return pd.Series([], dtype="category")
    distinct = levels[0].append(levels[1:]).dropna().unique()
    codes = []
    for chunk, chunk_levels in zip(chunks, levels, strict=True):
        # The code -1 means missing, and picks the -1 at the end.
        new_codes = np.append(distinct.get_indexer(chunk_levels), -1)
        old_codes = chunk.indices.cast(pa.int64()).fill_null(-1).to_numpy()
        codes.append(new_codes[old_codes])
    return pd.Series(pd.Categorical.from_codes(np.concatenate(codes), distinct, column.type.ordered))
