"""Read a table of any size, from one file or many, a chunk at a time."""

from __future__ import annotations

import glob
import os
import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from glmr.errors import GlmrError, check_count, listing, warn
from glmr.readers.arrow_columns import common_kind, to_series
from glmr.readers.columns import ColumnType, Survey, column_evidence, column_types
from glmr.readers.options import OPTION_NAMES, Options, check_columns, check_options, label_column
from glmr.readers.parquet import UNNAMED_INDEX, as_written, open_parquet, repeated, stored_index
from glmr.readers.partitions import partition_columns
from glmr.readers.reader import open_text
from glmr.readers.sources import Source, file_source, local_path, reading_as
from glmr.readers.statistical import read_stored
from glmr.readers.typed import check_distinct

if TYPE_CHECKING:
    import pyarrow as pa

_TABLE_FILE = re.compile(r".*\.(csv|tsv|tab|txt|dat|parquet|parq|pq|part)(\.(gz|bz2|xz|zip))?", re.IGNORECASE)
# A column of numbers with no more than this share of words has slips in it.
_STRAY_SHARE = 0.05

Paths = str | os.PathLike[str] | Sequence[str | os.PathLike[str]]


class _TextFiles:
    """They are read once more before the first pass, so that each column's type rests on all its cells."""

    index_names: Sequence[str] = ()

    def __init__(self, sources: list[Source], options: Options) -> None:
        self._tables, self._classes = [open_text(source, options) for source in sources], options.col_classes
        self.columns = [list(table.layout.columns) for table in self._tables]
        self._surveys: list[Survey] = []
        self._types: dict[str, list[ColumnType]] = {}

    def frames(self, number: int, names: list[str], size: int) -> Iterator[pd.DataFrame]:
        self._surveys = self._surveys or [Survey(t.blocks(), t.layout, t.source.name) for t in self._tables]
        for name in (name for name in names if name not in self._types):
            self._refuse_strays(name)
            self._types[name] = column_types(name, self._surveys)
        types = {name: self._types[name][number] for name in names}
        return (self._surveys[number].frame(block, types) for block in self._tables[number].blocks())

    def _refuse_strays(self, name: str) -> None:
        """As text, a long column of numbers would become a factor with a level for each."""
        column = column_evidence(name, self._surveys)
        if name not in self._classes and 0 < column.count["stray"] <= _STRAY_SHARE * column.count["number"]:
            cell = column.first["stray"][""]
            raise GlmrError(
                f"Column {name!r} holds numbers, but has {cell}. Mend it; or pass na_strings={['NA', cell.text]} "
                f"if it means missing, or col_classes={{{name!r}: 'character'}} if it is text."
            )


class _StoredFiles:
    """Formats that cannot be read in pieces. No rows are kept, so each pass reads them anew."""

    def __init__(self, sources: list[Source], options: Options) -> None:
        self._sources, self._options, self.columns = sources, options, []
        for source in sources:
            frame = read_stored(source, options)
            self.index_names = [str(name) for name in frame.index.names if name and name not in frame]
            self.columns.append([*frame.columns, *self.index_names])

    def frames(self, number: int, names: list[str], size: int) -> Iterator[pd.DataFrame]:
        frame = read_stored(self._sources[number], self._options)
        yield frame.reset_index([name for name in names if name not in frame])[names]


class _ParquetFiles:
    """A named index is among the columns, and so are the variables in the names of folders below `base`."""

    def __init__(self, sources: list[Source], options: Options, base: Path) -> None:
        options.refuse(set(OPTION_NAMES) - {"row_names"}, f"{sources[0].name}, which holds Parquet data")
        self._sources = sources
        self._schemas: list[pa.Schema] = []
        self._spans = []
        for number, source in enumerate(sources):
            with self._open(number) as file:
                schema = as_written(file.schema_arrow, file.metadata)
                index, span = stored_index(schema, file.metadata.num_rows)
            check_distinct(schema.names, source.name)
            spans = {} if span is None or span.name in (None, *schema.names) else {str(span.name): span}
            self._schemas.append(schema)
            self._spans.append(spans)

        # A pipe has no folder.
        paths = [source.content if isinstance(source.content, Path) else base / "_" for source in sources]
        self._partitions = partition_columns(paths, base, self._schemas)
        self.columns = []
        for number, schema in enumerate(self._schemas):
            self._schemas[number] = self._with_partitions(schema)
            names = [name for name in self._schemas[number].names if not UNNAMED_INDEX.fullmatch(name)]
            self.columns.append(list(dict.fromkeys([*names, *self._spans[number]])))
        self.index_names = [] if options.row_names is False else [*index, *spans]
        if options.row_names:
            self.index_names = [names[label_column(options.row_names, names, sources[0].name)]]

    def _with_partitions(self, schema: pa.Schema) -> pa.Schema:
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
        done = 0
        with self._open(number) as file:
            stored = [name for name in fields if name in file.schema_arrow.names]
            # One row group at a time, so that nothing is read ahead.
            for group in range(file.num_row_groups):
                for batch in file.iter_batches(size, [group], stored, use_threads=False):
                    rows = len(batch)
                    values: dict[str, Any] = {
                        name: span[done : done + rows] for name, span in self._spans[number].items()
                    }
                    for name, field in fields.items():
                        if name in stored:
                            column = batch[name]
                        else:
                            column = repeated(self._partitions[name], number, rows)
                        values[name] = to_series(column, field, kinds[name])
                    done += rows
                    yield pd.DataFrame(
                        {name: values[name] for name in names}, pd.RangeIndex(rows), copy=False
                    )


class TableChunks:
    """Files with the same `columns`, which can be read again and again. It can be pickled."""

    def __init__(self, paths: list[Path], options: Options, chunksize: int, base: Path) -> None:
        sources = [file_source(path) for path in paths]
        if len({source.name for source in sources}) < len(sources):
            sources = [replace(source, name=str(path)) for source, path in zip(sources, paths, strict=True)]
        if options.nrows is not None and len(paths) > 1:
            raise GlmrError(f"nrows applies to a single file; got {len(paths)} files. Leave it out.")
        formats = {source.format().replace("Excel", "text"): source.name for source in reversed(sources)}
        if len(formats) > 1:
            parts = " but ".join(f"{file} is {kind}" for kind, file in formats.items())
            raise GlmrError(f"{parts}. Give files of one kind, with a pattern such as *.parquet.")
        self.chunksize, self._sources = chunksize, sources
        self._stamps = [_stamp(source.content) for source in sources]
        self._files: _TextFiles | _ParquetFiles | _StoredFiles
        if "Parquet" in formats:
            self._files = _ParquetFiles(sources, options, base)
        else:
            self._files = (
                _TextFiles(sources, options) if "text" in formats else _StoredFiles(sources, options)
            )
        self.columns, self.index_names = self._files.columns[0], self._files.index_names
        self._check_alike()

    def chunks(self, columns: Iterable[str] | None = None) -> Iterator[tuple[str, pd.DataFrame]]:
        """A fresh pass: pairs of a label, such as 'part-2.csv, rows 1-500', and a frame.

        A chunk never spans two files. The index numbers the rows from 1 across all the files.
        """
        names = self.columns if columns is None else list(dict.fromkeys(columns))
        check_columns("columns", names, self.columns, self._sources[0].name)
        return self._pass(names)

    def _pass(self, names: list[str]) -> Iterator[tuple[str, pd.DataFrame]]:
        total = 0
        for number, source in enumerate(self._sources):
            self._check_unchanged(number)
            done = 0
            for frame in _resized(self._files.frames(number, names, self.chunksize), self.chunksize):
                frame.index = pd.RangeIndex(total + done + 1, total + done + len(frame) + 1)
                yield f"{source.name}, rows {done + 1}-{done + len(frame)}", frame
                done += len(frame)
            self._check_unchanged(number)
            total += done

    def _check_alike(self) -> None:
        for source, columns in zip(self._sources, self._files.columns, strict=True):
            absent = [name for name in self.columns if name not in columns]
            extra = [name for name in columns if name not in self.columns]
            if faults := [f"{verb} {listing(n)}" for verb, n in (("lacks", absent), ("adds", extra)) if n]:
                raise GlmrError(
                    f"{source.name} must have the columns of {self._sources[0].name}, "
                    f"but it {' and '.join(faults)}. Mend the file, or leave it out."
                )

    def _check_unchanged(self, number: int) -> None:
        source = self._sources[number]
        if _stamp(source.content) != self._stamps[number]:
            raise GlmrError(f"{source.name} changed while it was being read. Try again when it is finished.")


def open_chunks(path_or_glob: Paths, chunksize: int, **options: object) -> TableChunks:
    """Open a file, a folder, a glob pattern or a list of these. `options` are those of `read_table`."""
    size, checked = check_count("chunksize", chunksize), check_options(options)
    items = path_or_glob if isinstance(path_or_glob, list | tuple) else [path_or_glob]
    given = [local_path(item) for item in items]
    paths = [path for item in given for path in _expand(item)]
    if not paths:
        raise GlmrError("The list of files is empty. Give at least one path.")
    # The names of the folders below this one can hold variables.
    folders = [_fixed_folder(path).absolute() for path in given]
    try:
        base = Path(os.path.commonpath(folders))
    except ValueError:  # they are on different drives
        base = Path()
    return TableChunks(paths, checked, size, base)


def _fixed_folder(path: Path) -> Path:
    """The deepest folder that a path or a pattern names outright."""
    return next((folder for folder in (path, *path.parents) if folder.is_dir()), path)


def _expand(path: Path) -> list[Path]:
    """The files that a path stands for: itself, those in a folder, or those that match a pattern."""
    if os.path.isdir(path):
        found = _files_in(path)
    elif os.path.exists(path) or not re.search(r"[*?[]", str(path)):
        return [path]
    else:
        found = [Path(name) for name in sorted(glob.glob(str(path), recursive=True))]
    if files := [entry for entry in found if entry.is_file() and entry.name != "_SUCCESS"]:
        return files
    raise GlmrError(
        f"There are no text or Parquet files at {str(path)!r}. The working folder is {Path.cwd()}."
    )


def _files_in(folder: Path) -> list[Path]:
    """Parquet files at any depth, by pyarrow's rule that names starting with . or _ are not data."""
    entries = [Path(name) for name in sorted(glob.glob("**", root_dir=folder, recursive=True))]
    files = [
        folder / e for e in entries if not any(part[0] == "_" for part in e.parts) and (folder / e).is_file()
    ]
    files = [f for f in files if _TABLE_FILE.fullmatch(f.name) or _is_parquet(f)]
    nested = [file for file in files if file.parent != folder]
    if nested and not any(map(_is_parquet, files[:1] + nested[:1])):
        warn(f"{nested[0]} was left out, being in a subfolder. To read such files, give a pattern with **.")
        return [file for file in files if file.parent == folder]
    return files


def _is_parquet(path: Path) -> bool:
    with suppress(GlmrError):  # An archive that lies beside the data need not be readable.
        return file_source(path).read(4) == b"PAR1"
    return False


def _stamp(content: Path | bytes) -> tuple[int, int] | None:
    if isinstance(content, bytes) or not content.exists():
        return None
    status = content.stat()
    return status.st_size, status.st_mtime_ns


def _resized(frames: Iterable[pd.DataFrame], size: int) -> Iterator[pd.DataFrame]:
    """The same rows in frames of `size`, and then the rest."""
    held: list[pd.DataFrame] = []
    room = size
    for frame in frames:
        while len(frame) >= room:
            yield _joined([*held, frame.iloc[:room]])
            frame, held, room = frame.iloc[room:], [], size
        if len(frame):
            held.append(frame)
            room -= len(frame)
    if held:
        yield _joined(held)


def _joined(frames: list[pd.DataFrame]) -> pd.DataFrame:
    if len(frames) == 1:
        return frames[0].copy(deep=False)
    joined = pd.concat(frames, ignore_index=True)
    # Row groups can list different levels, and then concat falls back on text.
    for name, dtype in frames[0].dtypes.items():
        if isinstance(dtype, pd.CategoricalDtype) and joined[name].dtype != "category":
            levels = dict.fromkeys(level for frame in frames for level in frame[name].cat.categories)
            joined[name] = pd.Categorical(joined[name], list(levels), dtype.ordered)
    return joined
