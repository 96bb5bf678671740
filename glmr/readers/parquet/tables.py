"""Arrow tables, and Parquet files. Their own metadata say what the index is and what each column means."""

from __future__ import annotations

import base64
import re
from collections.abc import Sequence
from pathlib import Path
from typing import IO, TYPE_CHECKING

import pandas as pd

from glmr.capacity import check_bytes
from glmr.readers.parquet.columns import common_kind, kind_of, to_series
from glmr.readers.parquet.partitions import partition_columns
from glmr.readers.stored_columns import check_distinct

if TYPE_CHECKING:
    import pyarrow as pa

UNNAMED_INDEX = re.compile(r"__(index_level_\d+|null_dask_index)__")
_ASIDE = re.compile(r"(?i)(\.(md|txt|json|ya?ml|log|ini|pdf|html)|/(readme|licen[cs]e))$")  # beside the data
_TOO_LARGE = "Give the path of a Parquet file or folder to bigglm, which reads it in chunks."


def read_parquet(where: Path | IO[bytes]) -> pd.DataFrame:
    """A file; or a folder, with its subfolders and the variables in their names, such as year=2024."""
    if isinstance(where, Path):
        return _read_folder(where)
    file = open_parquet(where)
    check_bytes(_bytes_needed(file.schema_arrow, file.metadata.num_rows), "The table", _TOO_LARGE)
    return from_arrow(file.read(use_threads=False), as_written(file.schema_arrow, file.metadata))


def open_parquet(where: Path | IO[bytes]) -> pa.parquet.ParquetFile:
    """The file, with only its metadata read."""
    from pyarrow.parquet import ParquetFile

    # Without a buffer size, or with pre-buffering, a whole row group is loaded at once. Spark's 96-bit
    # times would be read as nanoseconds, in which a year such as 9999 overflows without a word.
    return ParquetFile(where, buffer_size=1 << 20, pre_buffer=False, coerce_int96_timestamp_unit="us")


def check_arrow_size(content: bytes) -> None:
    """Refuse an Arrow file whose table, which may be compressed, cannot fit in memory."""
    from pyarrow import dataset, py_buffer

    file = dataset.IpcFileFormat().make_fragment(py_buffer(content))
    check_bytes(_bytes_needed(file.physical_schema, file.count_rows()), "The table", _TOO_LARGE)


def _bytes_needed(schema: pa.Schema, rows: int) -> float:
    """About what Arrow's table and the frame take together. Long text takes more."""
    narrow = sum(kind_of(field) in ("bool", "factor") for field in schema)
    return rows * (16.0 * (len(schema) - narrow) + 2.0 * narrow)


def _read_folder(folder: Path) -> pd.DataFrame:
    import pyarrow as pa
    from pyarrow import dataset

    paths = [Path(path) for path in dataset.dataset(folder, pa.schema([])).files if not _ASIDE.search(path)]
    schemas = []
    needed = 0.0
    for path in paths:
        with open_parquet(path) as file:
            schemas.append(as_written(file.schema_arrow, file.metadata))
            needed += _bytes_needed(schemas[-1], file.metadata.num_rows)
        check_distinct(schemas[-1].names, path.name)
    check_bytes(needed, f"The table in {folder.name}", _TOO_LARGE)

    partitions = partition_columns(paths, folder, schemas)
    tables = []
    for number, path in enumerate(paths):
        with open_parquet(path) as file:
            table = file.read(use_threads=False)
        for name, values in partitions.items():
            if name not in table.column_names:
                table = table.append_column(name, repeated(values, number, len(table)))
                schemas[number] = schemas[number].append(table.field(name))
        tables.append(table)
    frame = _stacked(tables, schemas, [str(path.relative_to(folder)) for path in paths])

    # A stored range belongs to one file's rows. Partitions each have the range of the whole, but other rows.
    indexes = [stored_index(schema, len(table)) for schema, table in zip(schemas, tables, strict=True)]
    spans = [span for _, span in indexes if span is not None and (span.name or len(paths) == 1)]
    span = spans[0].append(spans[1:]) if len(spans) == len(paths) else None
    return _indexed(frame, indexes[0][0], span)


def repeated(values: pa.Array, place: int, rows: int) -> pa.Array:
    """A column that has one of the values in all its rows."""
    import pyarrow as pa

    return values.take(pa.repeat(place, rows))


def _stacked(tables: Sequence[pa.Table], schemas: Sequence[pa.Schema], files: Sequence[str]) -> pd.DataFrame:
    """The rows of all the tables. A column is missing in the rows of a file that lacks it."""
    import pyarrow as pa

    columns = {}
    for name in dict.fromkeys(name for schema in schemas for name in schema.names):
        kind = common_kind(name, zip(files, schemas, strict=True))
        fields = [schema.field(name) for schema in schemas if name in schema.names]
        parts = []
        for table in tables:
            part = table[name] if name in table.column_names else pa.nulls(len(table))
            parts.append(pa.table({name: part.cast("large_str") if kind == "text" else part}))
        whole = pa.concat_tables(parts, promote_options="permissive")[name]
        field = next((field for field in fields if kind_of(field) == kind), fields[0])
        columns[name] = to_series(whole, field, kind)
    return pd.DataFrame(columns, index=pd.RangeIndex(sum(map(len, tables))), copy=False)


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
    return _indexed(frame, *stored_index(schema, len(frame)))


def _indexed(frame: pd.DataFrame, names: list[str], span: pd.Index[int] | None) -> pd.DataFrame:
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
