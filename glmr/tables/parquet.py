"""Arrow tables, and Parquet files. Their own metadata say what the index is and what each column means."""

from __future__ import annotations

import base64
import re
from functools import partial
from pathlib import Path
from typing import IO, TYPE_CHECKING, Any

import pandas as pd

from glmr.tables.typed import check_distinct, plain_column

if TYPE_CHECKING:
    import pyarrow as pa

UNNAMED_INDEX = re.compile(r"__(index_level_\d+|null_dask_index)__")
_ASIDE = re.compile(r"(?i)(\.(md|txt|json|ya?ml|log|ini|pdf|html)|/(readme|licen[cs]e))$")  # beside the data


def read_parquet(where: Path | IO[bytes]) -> pd.DataFrame:
    """A file; or a folder, with its subfolders and the variables in their names, such as year=2024."""
    from pyarrow import dataset, parquet, schema, unify_schemas

    if isinstance(where, Path):
        paths = [path for path in dataset.dataset(where, schema([])).files if not _ASIDE.search(path)]
        files = partial(dataset.dataset, paths, partitioning="hive", partition_base_dir=where.as_posix())
        # By itself, pyarrow would take the columns and their types from the first file alone.
        each = [files().schema, *map(parquet.read_schema, paths)]
        table, where = files(unify_schemas(each, promote_options="permissive")).to_table(), paths[0]
    else:
        table = parquet.ParquetFile(where).read()
    return from_arrow(table, as_written(table.schema, parquet.read_metadata(where)))


def as_written(schema: pa.Schema, stored: pa.parquet.FileMetaData) -> pa.Schema:
    """The schema with the factors that are not text, which pyarrow reads back as plain columns."""
    import pyarrow as pa

    encoded = (stored.metadata or {}).get(b"ARROW:schema")
    for field in pa.ipc.read_schema(pa.py_buffer(base64.b64decode(encoded))) if encoded else ():
        if pa.types.is_dictionary(field.type) and (place := schema.get_field_index(field.name)) >= 0:
            schema = schema.set(place, field)
    return schema


def from_arrow(table: pa.Table, schema: pa.Schema | None = None) -> pd.DataFrame:
    """An Arrow table or batch as a frame. Its index is the stored one, or else counts from 1."""
    schema = table.schema if schema is None else schema
    check_distinct(schema.names, "The table")
    columns = {field.name: to_series(table[field.name], field, kind_of(field)) for field in schema}
    frame = pd.DataFrame(columns, index=pd.RangeIndex(table.num_rows), copy=False)
    names, span = stored_index(schema, len(frame))
    if names:
        return frame.set_index(names).rename_axis([None if UNNAMED_INDEX.fullmatch(n) else n for n in names])
    return frame.set_axis(frame.index + 1 if span is None else span)


def stored_index(schema: pa.Schema, rows: int) -> tuple[list[str], pd.Index[int] | None]:
    """The columns that hold a pandas index; and the index itself if it is a range, which has no column."""
    entries = (schema.pandas_metadata or {}).get("index_columns", [])
    names = [name for name in schema.names if name in entries or UNNAMED_INDEX.fullmatch(name)]
    ranges = [entry for entry in entries if isinstance(entry, dict)]
    spans = [pd.RangeIndex(r["start"], r["stop"], r["step"], name=r["name"]) for r in ranges]
    return names, next((s for s in spans if len(s) == rows and (s.name or s.start or s.step != 1)), None)


def kind_of(field: pa.Field) -> str:
    """'text', 'factor', 'integer', 'float', or else Arrow's name for the type."""
    name = str(field.type)
    # A polars Categorical lists its values as they were met, which is no order of levels.
    if name.endswith(("string", "string_view")) or b"_PL_CATEGORICAL" in b"".join(field.metadata or ()):
        return "text"
    kinds = {"dictionary": "factor", r"u?int\d": "integer", "(half)?float|double|decimal": "float"}
    return next((kind for start, kind in kinds.items() if re.match(start, name)), name)


def to_series(column: pa.ChunkedArray, field: pa.Field, kind: str) -> pd.Series[Any]:
    import pyarrow as pa

    if re.search("string_view, |string, indices=u", str(column.type)):  # as polars writes its factors
        column = column.cast(pa.dictionary(pa.int32(), pa.large_string()))
    if kind == "factor" and "values=extension" in str(column.type):  # such as the intervals of pd.cut
        whole = column.combine_chunks() if isinstance(column, pa.ChunkedArray) else column
        codes, levels = whole.indices.fill_null(-1).to_numpy(), pd.Index(whole.dictionary.to_pandas())
        return pd.Series(pd.Categorical.from_codes(codes, levels, field.type.ordered))
    if kind == "text" or column.type == pa.null():
        column = column.cast({"text": "large_str", "factor": "large_str", "bool": "bool"}.get(kind, "f8"))
    nullable = {pa.bool_(): pd.BooleanDtype(), pa.int64(): pd.Int64Dtype(), pa.uint64(): pd.UInt64Dtype()}
    values: pd.Series[Any] = column.to_pandas(types_mapper=nullable.get if column.null_count else None)
    if kind == "factor":
        # polars calls an Enum ordered because it sorts by its levels; it is a plain factor.
        ordered = getattr(field.type, "ordered", False) and b"_PL_ENUM" not in b"".join(field.metadata or ())
        values = plain_column(values).astype("category")
        return values.cat.as_ordered() if ordered else values.cat.as_unordered()
    if kind == "float" and values.dtype != "float32" and not (values.astype(float).abs() >= 2**53).any():
        values = values.astype(float)  # Long decimals stay exact, as they may be identifiers.
    return plain_column(values).copy()  # Arrow's own memory is read-only.
