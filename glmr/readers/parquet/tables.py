"""Arrow tables, and Parquet files. Their own metadata say what the index is and what each column means."""

from __future__ import annotations

import base64
import io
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
# Files that may lie in a folder beside the data.
_NOT_DATA = re.compile(r"(?i)(\.(md|txt|json|ya?ml|log|ini|pdf|html)|/(readme|licen[cs]e))$")


def read_parquet(content: bytes, file_name: str) -> pd.DataFrame:
    """The table in one Parquet file."""
    file = open_parquet(io.BytesIO(content))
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


def read_parquet_folder(folder: Path) -> pd.DataFrame:
    """The table in a folder and its subfolders, with the variables in their names, such as year=2024."""
    import pyarrow as pa
    from pyarrow import dataset

    listed = dataset.dataset(folder, pa.schema([])).files
    paths = [Path(path) for path in listed if not _NOT_DATA.search(path)]
    schemas = []
    n_cells = 0.0
    for path in paths:
        with open_parquet(path) as file:
            schema = as_written(file.schema_arrow, file.metadata)
            n_cells += _cell_count(schema, file.metadata.num_rows)
        check_distinct(schema.names, path.name)
        schemas.append(schema)
    check_size(n_cells, folder.name)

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
    index_names, _ = stored_index(schemas[0], len(tables[0]))
    return _with_index(frame, index_names, _joined_ranges(tables, schemas))


def _joined_ranges(tables: Sequence[pa.Table], schemas: Sequence[pa.Schema]) -> pd.Index[int] | None:
    """The files' stored ranges, end to end; None unless each has one that labels its own rows."""
    ranges = []
    for table, schema in zip(tables, schemas, strict=True):
        _, stored_range = stored_index(schema, len(table))
        # A stored range belongs to one file's rows. Partitions each have the range of the whole, but other rows.
        if stored_range is None or (len(tables) > 1 and not stored_range.name):
            return None
        ranges.append(stored_range)
    joined: pd.Index[int] = ranges[0].append(ranges[1:])
    return joined


def repeated(values: pa.Array, index: int, n_rows: int) -> pa.Array:
    """A column that has `values[index]` in all its rows."""
    import pyarrow as pa

    return values.take(pa.repeat(index, n_rows))


def _stacked(tables: Sequence[pa.Table], schemas: Sequence[pa.Schema], files: Sequence[str]) -> pd.DataFrame:
    """The rows of all the tables. A column is missing in the rows of a file that lacks it."""
    import pyarrow as pa

    fields_by_name: dict[str, list[pa.Field]] = {}
    for schema in schemas:
        for field in schema:
            fields_by_name.setdefault(field.name, []).append(field)
    columns = {}
    for name, fields in fields_by_name.items():
        kind = common_kind(name, zip(files, schemas, strict=True))
        parts = []
        for table in tables:
            part = table[name] if name in table.column_names else pa.nulls(len(table))
            if kind == "text":
                part = part.cast("large_str")
            parts.append(pa.table({name: part}))
        whole = pa.concat_tables(parts, promote_options="permissive")[name]
        field = next((field for field in fields if kind_of(field) == kind), fields[0])
        columns[name] = to_series(whole, field, kind)
    return pd.DataFrame(columns, index=pd.RangeIndex(sum(map(len, tables))), copy=False)


def as_written(schema: pa.Schema, stored: pa.parquet.FileMetaData) -> pa.Schema:
    """The schema with the factors that are not text, which pyarrow reads back as plain columns."""
    import pyarrow as pa

    encoded = (stored.metadata or {}).get(b"ARROW:schema")
    if not encoded:
        return schema
    original = pa.ipc.read_schema(pa.py_buffer(base64.b64decode(encoded)))
    for field in original:
        index = schema.get_field_index(field.name)
        if pa.types.is_dictionary(field.type) and index >= 0:
            schema = schema.set(index, field)
    return schema


def from_arrow(table: pa.Table, schema: pa.Schema | None = None) -> pd.DataFrame:
    """An Arrow table or batch as a frame. Its index is the stored one, or else counts from 1."""
    if schema is None:
        schema = table.schema
    check_distinct(schema.names, "The table")
    columns = {field.name: to_series(table[field.name], field, kind_of(field)) for field in schema}
    frame = pd.DataFrame(columns, index=pd.RangeIndex(table.num_rows), copy=False)
    index_names, stored_range = stored_index(schema, len(frame))
    return _with_index(frame, index_names, stored_range)


def _with_index(frame: pd.DataFrame, names: list[str], stored_range: pd.Index[int] | None) -> pd.DataFrame:
    """The frame indexed by these columns, or else by the range, or else from 1."""
    if names:
        level_names = [None if UNNAMED_INDEX.fullmatch(name) else name for name in names]
        return frame.set_index(names).rename_axis(level_names)
    if stored_range is not None:
        return frame.set_axis(stored_range)
    return frame.set_axis(frame.index + 1)


def stored_index(schema: pa.Schema, n_rows: int) -> tuple[list[str], pd.Index[int] | None]:
    """The columns that hold a pandas index; and the index itself if it is a range, which has no column."""
    entries = (schema.pandas_metadata or {}).get("index_columns", [])
    names = [name for name in schema.names if name in entries or UNNAMED_INDEX.fullmatch(name)]
    for entry in entries:
        if isinstance(entry, dict):
            stored_range = pd.RangeIndex(entry["start"], entry["stop"], entry["step"], name=entry["name"])
            is_default = not entry["name"] and entry["start"] == 0 and entry["step"] == 1
            if len(stored_range) == n_rows and not is_default:
                return names, stored_range
    return names, None
