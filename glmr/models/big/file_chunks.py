"""Read a table of any size, from one file or many, a chunk at a time.

`open_chunks` is the way in. Each format has a class with the `columns` of every file, the `index_names`, and
`frames(number, names, size)`, which yields the named columns of one file in frames of any length.
"""

from __future__ import annotations

import glob
import os
import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from glmr.errors import GlmrError, check_count, listing, warn
from glmr.readers.failures import reading_as
from glmr.readers.options import OPTION_NAMES, Options, check_columns, check_options, label_column
from glmr.readers.parquet.columns import common_kind, to_series
from glmr.readers.parquet.partitions import partition_columns
from glmr.readers.parquet.tables import UNNAMED_INDEX, as_written, open_parquet, repeated, stored_index
from glmr.readers.read_table import open_text
from glmr.readers.sources import Source, file_source, local_path
from glmr.readers.stored import read_stored
from glmr.readers.stored_columns import check_distinct
from glmr.readers.text.column_types import ColumnType, Survey, column_evidence, column_types

if TYPE_CHECKING:
    import pyarrow as pa

_TABLE_FILE = re.compile(r".*\.(csv|tsv|tab|txt|dat|parquet|parq|pq|part)(\.(gz|bz2|xz|zip))?", re.IGNORECASE)
# A column of numbers with no more than this share of words is taken to have typing errors.
_STRAY_SHARE = 0.05

Paths = str | os.PathLike[str] | Sequence[str | os.PathLike[str]]


class _TextFiles:
    """Text files, which are read once more before the first pass, so that each column's type rests on all its cells."""

    index_names: Sequence[str] = ()

    def __init__(self, sources: list[Source], options: Options) -> None:
        self._tables = [open_text(source, options) for source in sources]
        self._col_classes = options.col_classes
        self.columns = [list(table.layout.columns) for table in self._tables]
        self._surveys: list[Survey] = []
        self._types: dict[str, list[ColumnType]] = {}  # for each column, how to read it in each file

    def frames(self, number: int, names: list[str], size: int) -> Iterator[pd.DataFrame]:
        if not self._surveys:
            self._surveys = [Survey(t.blocks(), t.layout, t.source.name) for t in self._tables]
        for name in names:
            if name not in self._types:
                self._refuse_stray_words(name)
                self._types[name] = column_types(name, self._surveys)
        types = {name: self._types[name][number] for name in names}
        return (self._surveys[number].frame(block, types) for block in self._tables[number].blocks())

    def _refuse_stray_words(self, name: str) -> None:
        """Raise an error if a column of numbers has a few words. As text it would become a factor with a level for each."""
        column = column_evidence(name, self._surveys)
        if (
            name not in self._col_classes
            and 0 < column.count["stray"] <= _STRAY_SHARE * column.count["number"]
        ):
            cell = column.first["stray"][""]
            raise GlmrError(
                f"Column {name!r} holds numbers, but has {cell}. Mend it; or pass na_strings={['NA', cell.text]} "
                f"if it means missing, or col_classes={{{name!r}: 'character'}} if it is text."
            )


class _StatisticalFiles:
    """Other programs' data files, which cannot be read in parts. No rows are kept, so each pass reads them anew."""

    def __init__(self, sources: list[Source], options: Options) -> None:
        self._sources = sources
        self._options = options
        self.columns: list[list[str]] = []
        for source in sources:
            frame = read_stored(source, options)
            self.index_names = [str(name) for name in frame.index.names if name and name not in frame]
            self.columns.append([*frame.columns, *self.index_names])

    def frames(self, number: int, names: list[str], size: int) -> Iterator[pd.DataFrame]:
        frame = read_stored(self._sources[number], self._options)
        yield frame.reset_index([name for name in names if name not in frame])[names]


class _ParquetFiles:
    """Parquet files. The columns include a named index, and the variables in folder names such as year=2020.

    Only the folders below `base` count.
    """

    def __init__(self, sources: list[Source], options: Options, base: Path) -> None:
        options.refuse(set(OPTION_NAMES) - {"row_names"}, f"{sources[0].name}, which holds Parquet data")
        self._sources = sources
        self._schemas: list[pa.Schema] = []
        # For each file, a named range index. pandas stores that in the metadata, not as a column.
        self._range_indexes: list[dict[str, pd.Index[int]]] = []
        for number, source in enumerate(sources):
            with self._open(number) as file:
                schema = as_written(file.schema_arrow, file.metadata)
                index_columns, range_index = stored_index(schema, file.metadata.num_rows)
            check_distinct(schema.names, source.name)
            named_range = {}
            if range_index is not None and range_index.name not in (None, *schema.names):
                named_range[str(range_index.name)] = range_index
            self._schemas.append(schema)
            self._range_indexes.append(named_range)

        # A pipe has no folder.
        paths = [source.content if isinstance(source.content, Path) else base / "_" for source in sources]
        self._partitions = partition_columns(paths, base, self._schemas)
        self.columns = []
        for number, schema in enumerate(self._schemas):
            self._schemas[number] = self._with_partitions(schema)
            names = [name for name in self._schemas[number].names if not UNNAMED_INDEX.fullmatch(name)]
            self.columns.append(list(dict.fromkeys([*names, *self._range_indexes[number]])))

        # The files must have the same columns, so the last one speaks for all.
        if options.row_names:
            self.index_names = [names[label_column(options.row_names, names, sources[0].name)]]
        elif options.row_names is False:
            self.index_names = []
        else:
            self.index_names = [*index_columns, *named_range]

    def _with_partitions(self, schema: pa.Schema) -> pa.Schema:
        """Return the schema with a field for each variable that is only in the folder names."""
        import pyarrow as pa

        for name, values in self._partitions.items():
            if name not in schema.names:
                schema = schema.append(pa.field(name, values.type))
        return schema

    @contextmanager
    def _open(self, number: int) -> Iterator[pa.parquet.ParquetFile]:
        with self._sources[number].open() as stream, reading_as("Parquet", self._sources[number].name):
            yield open_parquet(stream)

    def frames(self, number: int, names: list[str], size: int) -> Iterator[pd.DataFrame]:
        fields = {field.name: field for field in self._schemas[number] if field.name in names}
        schemas = [(source.name, schema) for source, schema in zip(self._sources, self._schemas, strict=True)]
        kinds = {name: common_kind(name, schemas) for name in fields}
        rows_read = 0
        with self._open(number) as file:
            stored = [name for name in fields if name in file.schema_arrow.names]
            # One row group at a time, so that nothing is read ahead.
            for group in range(file.num_row_groups):
                for batch in file.iter_batches(size, [group], stored, use_threads=False):
                    n_rows = len(batch)
                    values: dict[str, Any] = {}
                    for name, range_index in self._range_indexes[number].items():
                        values[name] = range_index[rows_read : rows_read + n_rows]
                    for name, field in fields.items():
                        if name in stored:
                            column = batch[name]
                        else:
                            column = repeated(self._partitions[name], number, n_rows)
                        values[name] = to_series(column, field, kinds[name])
                    rows_read += n_rows
                    in_order = {name: values[name] for name in names}
                    yield pd.DataFrame(in_order, pd.RangeIndex(n_rows), copy=False)


class FileChunks:
    """Files with the same `columns`, which can be read again and again. It can be pickled."""

    def __init__(self, paths: list[Path], options: Options, chunksize: int, base: Path) -> None:
        sources = [file_source(path) for path in paths]
        if len({source.name for source in sources}) < len(sources):
            sources = [replace(source, name=str(path)) for source, path in zip(sources, paths, strict=True)]
        if options.nrows is not None and len(paths) > 1:
            raise GlmrError(f"nrows applies to a single file; got {len(paths)} files. Leave it out.")
        # The first file of each format. Excel sheets go through the reader of text.
        formats = {source.format().replace("Excel", "text"): source.name for source in reversed(sources)}
        if len(formats) > 1:
            parts = " but ".join(f"{file} is {kind}" for kind, file in formats.items())
            raise GlmrError(f"{parts}. Give files of one kind, with a pattern such as *.parquet.")
        self.chunksize = chunksize
        self._sources = sources
        self._sizes_and_times = [_size_and_time(source.content) for source in sources]
        self._files: _TextFiles | _ParquetFiles | _StatisticalFiles
        if "Parquet" in formats:
            self._files = _ParquetFiles(sources, options, base)
        elif "text" in formats:
            self._files = _TextFiles(sources, options)
        else:
            self._files = _StatisticalFiles(sources, options)
        self.columns = self._files.columns[0]
        self.index_names = self._files.index_names
        self._check_same_columns()

    def chunks(self, columns: Iterable[str] | None = None) -> Iterator[tuple[str, pd.DataFrame]]:
        """Start a pass, and return an iterator of pairs: a label such as 'part-2.csv, rows 1-500', and a frame.

        A chunk never spans two files. The index numbers the rows from 1 across all the files.
        """
        names = self.columns if columns is None else list(dict.fromkeys(columns))
        check_columns("columns", names, self.columns, self._sources[0].name)
        return self._pass(names)

    def _pass(self, names: list[str]) -> Iterator[tuple[str, pd.DataFrame]]:
        rows_in_earlier_files = 0
        for number, source in enumerate(self._sources):
            self._check_unchanged(number)
            rows_read = 0
            for frame in _resized(self._files.frames(number, names, self.chunksize), self.chunksize):
                first_row = rows_in_earlier_files + rows_read + 1
                frame.index = pd.RangeIndex(first_row, first_row + len(frame))
                yield f"{source.name}, rows {rows_read + 1}-{rows_read + len(frame)}", frame
                rows_read += len(frame)
            self._check_unchanged(number)
            rows_in_earlier_files += rows_read

    def _check_same_columns(self) -> None:
        for source, columns in zip(self._sources, self._files.columns, strict=True):
            difference = column_difference(self.columns, columns)
            if difference:
                raise GlmrError(
                    f"{source.name} must have the columns of {self._sources[0].name}, "
                    f"but it {difference}. Mend the file, or leave it out."
                )

    def _check_unchanged(self, number: int) -> None:
        source = self._sources[number]
        if _size_and_time(source.content) != self._sizes_and_times[number]:
            raise GlmrError(f"{source.name} changed while it was being read. Try again when it is finished.")


def column_difference(expected: list[str], found: list[str]) -> str:
    """Return text such as "lacks x and adds z", or "" if the two lists have the same names."""
    if found == expected:
        return ""
    absent = [name for name in expected if name not in found]
    extra = [name for name in found if name not in expected]
    phrases = []
    if absent:
        phrases.append(f"lacks {listing(absent)}")
    if extra:
        phrases.append(f"adds {listing(extra)}")
    return " and ".join(phrases)


def open_chunks(path_or_glob: Paths, chunksize: int, **options: object) -> FileChunks:
    """Open a file, a folder, a glob pattern or a list of these. `options` are those of `read_table`."""
    chunksize = check_count("chunksize", chunksize)
    checked_options = check_options(options)
    items = path_or_glob if isinstance(path_or_glob, list | tuple) else [path_or_glob]
    given = [local_path(item) for item in items]
    paths: list[Path] = []
    for path in given:
        paths.extend(_expand(path))
    if not paths:
        raise GlmrError("The list of files is empty. Give at least one path.")
    # The names of the folders below this one can hold variables.
    folders = [_fixed_folder(path).absolute() for path in given]
    try:
        base = Path(os.path.commonpath(folders))
    except ValueError:  # they are on different drives
        base = Path()
    return FileChunks(paths, checked_options, chunksize, base)


def _fixed_folder(path: Path) -> Path:
    """Return the deepest folder that a path or a pattern names without wildcards."""
    return next((folder for folder in (path, *path.parents) if folder.is_dir()), path)


def _expand(path: Path) -> list[Path]:
    """Return the files that a path stands for: itself, those in a folder, or those that match a pattern."""
    if os.path.isdir(path):
        found = _files_in(path)
    elif os.path.exists(path) or not re.search(r"[*?[]", str(path)):
        return [path]
    else:
        found = [Path(name) for name in sorted(glob.glob(str(path), recursive=True))]
    # Spark leaves an empty file named _SUCCESS beside its output.
    files = [entry for entry in found if entry.is_file() and entry.name != "_SUCCESS"]
    if files:
        return files
    raise GlmrError(
        f"There are no text or Parquet files at {str(path)!r}. The working folder is {Path.cwd()}."
    )


def _files_in(folder: Path) -> list[Path]:
    """Return the data files in a folder: Parquet files at any depth, and others at the top only.

    By pyarrow's rule, names that start with . or _ are not data.
    """
    files = []
    names = glob.glob("**", root_dir=folder, recursive=True)  # glob skips names with a leading dot
    for name in sorted(names):
        path = folder / name
        if any(part.startswith("_") for part in Path(name).parts) or not path.is_file():
            continue
        if _TABLE_FILE.fullmatch(path.name) or _is_parquet(path):
            files.append(path)
    nested = [file for file in files if file.parent != folder]
    if nested and not any(map(_is_parquet, files[:1] + nested[:1])):
        warn(f"{nested[0]} was left out, being in a subfolder. To read such files, give a pattern with **.")
        return [file for file in files if file.parent == folder]
    return files


def _is_parquet(path: Path) -> bool:
    with suppress(GlmrError):  # An archive that lies beside the data need not be readable.
        return file_source(path).read(4) == b"PAR1"
    return False


def _size_and_time(content: Path | bytes) -> tuple[int, int] | None:
    """Return a file's size and time of last change; None if it is gone, or its bytes are already in memory."""
    if isinstance(content, bytes) or not content.exists():
        return None
    status = content.stat()
    return status.st_size, status.st_mtime_ns


def _resized(frames: Iterable[pd.DataFrame], size: int) -> Iterator[pd.DataFrame]:
    """Yield the same rows in frames of `size` rows each, and then one with the rest."""
    pending: list[pd.DataFrame] = []
    n_needed = size  # to fill the next frame
    for frame in frames:
        while len(frame) >= n_needed:
            yield _joined([*pending, frame.iloc[:n_needed]])
            frame = frame.iloc[n_needed:]
            pending = []
            n_needed = size
        if len(frame):
            pending.append(frame)
            n_needed -= len(frame)
    if pending:
        yield _joined(pending)


def _joined(frames: list[pd.DataFrame]) -> pd.DataFrame:
    """Return the frames one below another, with categorical columns still categorical."""
    if len(frames) == 1:
        return frames[0].copy(deep=False)
    joined = pd.concat(frames, ignore_index=True)
    # Row groups can list different levels, and then concat falls back on text.
    for name, dtype in frames[0].dtypes.items():
        if isinstance(dtype, pd.CategoricalDtype) and joined[name].dtype != "category":
            levels = dict.fromkeys(chain.from_iterable(frame[name].cat.categories for frame in frames))
            joined[name] = pd.Categorical(joined[name], list(levels), dtype.ordered)
    return joined
