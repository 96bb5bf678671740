"""Arrow tables, and Parquet files. Their own metadata say what the index is and what each column means."""

from __future__ import annotations

import base64
import re
from collections.abc import Sequence
from pathlib import Path
from typing import IO, TYPE_CHECKING

import pandas as pd

from glmr.readers.failures import check_size
from glmr.readers.parquet.columns import common_kind, kind_of, to_series
from glmr.readers.parquet.partitions import partition_columns
from glmr.readers.stored_columns import check_distinct

if TYPE_CHECKING:
    import pyarrow as pa

UNNAMED_INDEX = re.compile(r"__(index_level_\d+|null_dask_index)__")
_ASIDE = re.compile(r"(?i)(\.(md|txt|json|ya?ml|log|ini|pdf|html)|/(readme|licen[cs]e))$")  # beside the data


def read_parquet(where: Path | IO[bytes], file_name: str) -> pd.DataFrame:
    """A file; or a folder, with its subfolders and the variables in their names, such as year=2024."""
    if isinstance(where, Path):
        return _read_folder(where)
    file = open_parquet(where)
    check_size(_cell_count(file.schema_arrow, file.metadata.num_rows), file_name)
    return from_arrow(file.read(use_threads=False), as_written(file.schema_arrow, file.metadata))


def open_parquet(where: Path | IO[bytes]) -> pa.parquet.ParquetFile:
    """The file, with only its metadata read."""
    from pyarrow.parquet import ParquetFile

    # Without a buffer size, or with pre-buffering, a whole row group is loaded at once. Spark's 96-bit
    # times would be read as nanoseconds, in which a year such as 9999 overflows without a word.
    return ParquetFile(where, buffer_size=1 << 20, pre_buffer=False, coerce_int96_timestamp_unit="us")


def read_arrow(content: bytes, file_name: str) -> pd.DataFrame:
    """The table in an Arrow (Feather 2) file."""
    import pyarrow as pa
    from pyarrow import dataset

    # The columns may be compressed, so the size of the file does not tell that of the table.
    fragment = dataset.IpcFileFormat().make_fragment(pa.py_buffer(content))
    check_size(_cell_count(fragment.physical_schema, fragment.count_rows()), file_name)
    return from_arrow(pa.ipc.open_file(content).read_all())


def _cell_count(schema: pa.Schema, n_rows: int) -> float:
    """The table's size in cells of eight bytes. A logical or a factor takes one byte; long text takes more."""
    n_narrow = sum(kind_of(field) in ("bool", "factor") for field in schema)
    n_wide = len(schema) - n_narrow
    return n_rows * (n_wide + n_narrow / 8)


def _read_folder(folder: Path) -> pd.DataFrame:
    import pyarrow as pa
    from pyarrow import dataset

    paths = [Path(path) for path in dataset.dataset(folder, pa.schema([])).files if not _ASIDE.search(path)]
    schemas = []
    needed = 0.0
    for path in paths:
        with open_parquet(path) as file:
            schemas.append(as_written(file.schema_arrow, file.metadata))
            needed += _cell_count(schemas[-1], file.metadata.num_rows)
        check_distinct(schemas[-1].names, path.name)
    check_size(needed, folder.name)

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
