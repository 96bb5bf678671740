"""The inputs that give chunks of rows: a table in memory, files, a polars query, or a user's function.

Each is a `ChunkedInput`, which can be read from start to end any number of times.
"""

from __future__ import annotations

import inspect
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from itertools import chain, count
from typing import Any, NamedTuple, Protocol, TypeVar

import pandas as pd

from glmr.errors import GlmrError, collected_warnings, describe, warn
from glmr.formulas.values.types import Value, take
from glmr.formulas.variables.frames import Table, as_frame, is_frame
from glmr.models.big.data_argument import DataReference, comes_from
from glmr.models.big.file_chunks import Paths, column_difference, open_chunks
from glmr.readers import from_arrow
from glmr.readers.parquet.tables import stored_index

T = TypeVar("T")

_DEFAULT_ROWS = 100_000
_DEFAULT_CELLS = 4_000_000
_FEWEST_DEFAULT_ROWS = 1000
# A filter can empty any chunk, but a function that slices past the end gives empty ones for ever.
# So this many empty frames in a row count as the end of the data.
_MAX_EMPTY_FRAMES = 1000


class RawChunk(NamedTuple):
    """Some rows, as the frame that an input gives."""

    number: int  # from 0
    label: str  # for messages, such as "chunk 2 (rows 501-1000)"
    frame: pd.DataFrame
    outside_variables: Mapping[str, Value] = {}  # variables for these rows that are not columns of the data


class ChunkedInput(Protocol):
    """Data that can be read a chunk at a time, again and again."""

    columns: list[str]
    index_names: Sequence[str]  # the columns that were stored as an index, and so are no part of `.`

    def reduce(
        self, columns: list[str], visit: Callable[[RawChunk], T], merge: Callable[[T, T], T]
    ) -> T | None:
        """Make one pass: `visit` each chunk, and return the results merged in order, or None if there is no chunk.

        Each chunk has at least the given columns.
        """


def rows_per_chunk(chunksize: int | None, n_columns: int) -> int:
    """Return the user's `chunksize`, or else a default that is smaller where there are many columns."""
    if chunksize:
        return chunksize
    n_rows = min(_DEFAULT_ROWS, _DEFAULT_CELLS // max(n_columns, 1))
    return max(n_rows, _FEWEST_DEFAULT_ROWS)


class _SequentialInput:
    """An input whose chunks are visited one after another, in this process."""

    index_names: Sequence[str] = ()

    def chunks(self, columns: list[str]) -> Iterator[RawChunk]:
        raise NotImplementedError

    def reduce(
        self, columns: list[str], visit: Callable[[RawChunk], T], merge: Callable[[T, T], T]
    ) -> T | None:
        total = None
        for result in map(visit, self.chunks(columns)):
            total = result if total is None else merge(total, result)
        return total


class FrameInput(_SequentialInput):
    """A table in memory. Only here are the rows' positions known, so only here can arrays go with it."""

    def __init__(self, reference: DataReference, chunksize: int | None) -> None:
        self._reference = reference
        self._chunksize = chunksize
        data = reference.get()
        can_slice = isinstance(data, pd.DataFrame) or _as_narwhals(data) is not None
        # What cannot be sliced as it is, such as a dict of lists, is converted once.
        self._converted = None if can_slice else as_frame(data)
        self.columns = [str(name) for name in self._table().columns]
        # Variables with a value for each row that are not columns. The analysis of the formula fills this.
        self.outside_variables: dict[str, Value] = {}
        if isinstance(data, pd.DataFrame):
            self.index_names = [n for n in data.index.names if isinstance(n, str) and n not in self.columns]
            self.columns += self.index_names
        elif comes_from(data, "pyarrow") and can_slice:
            names, range_index = stored_index(data.schema, len(data))
            self.index_names = names if range_index is None else [str(range_index.name)]

    def _table(self) -> Any:
        """Return the data as a pandas or narwhals frame. It is not stored, since that would keep the rows alive."""
        if self._converted is not None:
            return self._converted
        data = self._reference.get()
        return data if isinstance(data, pd.DataFrame) else _as_narwhals(data)

    @property
    def index(self) -> Any:
        """The row labels: those of pandas, or else the numbers from 1."""
        table = self._table()
        return table.index if isinstance(table, pd.DataFrame) else pd.RangeIndex(1, len(table) + 1)

    @property
    def holds_rows(self) -> bool:
        """True if keeping this object would keep values for each row in memory."""
        return self._converted is not None or bool(self.outside_variables)

    def chunks(self, columns: list[str]) -> Iterator[RawChunk]:
        table = self._table()
        size = rows_per_chunk(self._chunksize, len(columns))
        for number, start in enumerate(range(0, len(table), size)):
            rows = slice(start, min(start + size, len(table)))
            label = f"chunk {number + 1} (rows {rows.start + 1}-{rows.stop})"
            frame = self._slice(table, rows, columns)
            outside_variables = {name: take(value, rows) for name, value in self.outside_variables.items()}
            yield RawChunk(number, label, frame, outside_variables)

    def _slice(self, table: Any, rows: slice, columns: list[str]) -> pd.DataFrame:
        """Return these rows as a pandas frame with at least these columns."""
        if isinstance(table, pd.DataFrame):
            frame = table.iloc[rows]
            index_levels = [name for name in self.index_names if name in columns]
            if index_levels:
                frame = frame.assign(**{name: frame.index.get_level_values(name) for name in index_levels})
            return frame
        # With no column at all, the slice would lose its number of rows.
        native = table[rows].select(columns or self.columns[:1]).to_native()
        if comes_from(native, "pyarrow"):
            frame = from_arrow(native.replace_schema_metadata())
        else:
            frame = as_frame(native)
        frame.index = pd.RangeIndex(rows.start + 1, rows.stop + 1)
        return frame


def _as_narwhals(data: Any) -> Any:
    """Return another library's table, such as polars' or pyarrow's, as a narwhals frame; None if it is not one."""
    import narwhals as nw

    if comes_from(data, "pyarrow") and hasattr(data, "append_column"):
        # pandas stores a range index in the metadata alone. If it has a name, a formula may use it.
        _, range_index = stored_index(data.schema, len(data))
        if range_index is not None and range_index.name not in (None, *data.schema.names):
            data = data.append_column(range_index.name, [range_index.to_numpy()])
    table = nw.from_native(data, pass_through=True)
    if isinstance(table, nw.LazyFrame):
        raise GlmrError(
            f"data is a lazy frame of a kind that bigglm cannot read in chunks ({type(data).__name__}). "
            "Pass a function that returns a fresh iterator of its batches, or write it to Parquet. "
            "polars queries need polars 1.34 or later."
        )
    return table if isinstance(table, nw.DataFrame) else None


class FileInput(_SequentialInput):
    """One or more files. Each warning of the file reader is given once, however many passes there are."""

    def __init__(self, paths: Paths, chunksize: int | None, options: Mapping[str, object]) -> None:
        self._files = open_chunks(paths, _DEFAULT_ROWS, **options)
        self._chunksize = chunksize
        self.columns = self._files.columns
        self.index_names = self._files.index_names
        self._warned: set[str] = set()

    def chunks(self, columns: list[str]) -> Iterator[RawChunk]:
        self._files.chunksize = rows_per_chunk(self._chunksize, len(columns))
        labelled_frames = self._files.chunks(columns)
        # Reading is half the work, so the next chunk is read while this one is used.
        with ThreadPoolExecutor(1) as executor:
            next_read = executor.submit(_next_with_warnings, labelled_frames)
            for number in count():
                item, messages = next_read.result()
                self._warn_once(messages)
                if item is None:
                    return
                next_read = executor.submit(_next_with_warnings, labelled_frames)
                place, frame = item
                yield RawChunk(number, f"chunk {number + 1} ({place})", frame)

    def _warn_once(self, messages: list[str]) -> None:
        for message in messages:
            if message not in self._warned:
                self._warned.add(message)
                warn(message)


def _next_with_warnings(items: Iterator[T]) -> tuple[T | None, list[str]]:
    """Return the next item, or None at the end, and the warnings for the main thread to give."""
    with collected_warnings() as messages:
        return next(items, None), messages


class PolarsInput(_SequentialInput):
    """A polars query, which is run once for each pass."""

    def __init__(self, query: Any, chunksize: int | None) -> None:
        self._query = query
        self._chunksize = chunksize
        self.columns: list[str] = query.collect_schema().names()

    def chunks(self, columns: list[str]) -> Iterator[RawChunk]:
        size = rows_per_chunk(self._chunksize, len(columns))
        return _nonempty_chunks(lambda: self._query.select(columns).collect_batches(chunk_size=size))


class FunctionInput(_SequentialInput):
    """A function, `start`, that returns a fresh iterator of frames each time it is called."""

    def __init__(self, start: Callable[[], Any]) -> None:
        self._start = start
        chunks = _nonempty_chunks(start)
        first = next(chunks, None)
        if first is None:
            raise GlmrError("The data have no rows: the function gave no chunk.")
        self.columns = Table(first.frame).names
        # The first pass carries on from the chunk that was read for the column names.
        self._first_pass: Iterator[RawChunk] | None = chain([first], chunks)

    def chunks(self, columns: list[str]) -> Iterator[RawChunk]:
        chunks = self._first_pass or _nonempty_chunks(self._start)
        self._first_pass = None
        for chunk in chunks:
            names = Table(chunk.frame).names
            difference = column_difference(sorted(set(self.columns)), sorted(set(names)))
            if difference:
                raise GlmrError(
                    f"Every chunk must have the columns of the first, but {chunk.label} {difference}."
                )
            yield chunk


def _nonempty_chunks(start: Callable[[], Any]) -> Iterator[RawChunk]:
    """Yield those frames of `start()` that have rows. A failure of the user's code is reported with its chunk."""
    frames = None
    n_chunks = 0
    n_rows = 0
    n_empty_in_a_row = 0
    for position in count(1):  # labels count the empty frames too, as the user would
        label = f"chunk {position}"
        try:
            if frames is None:
                frames = _checked_iterator(start())
            item = next(frames, None)
        except GlmrError:
            raise
        except Exception as error:
            raise GlmrError(f"data failed to give {label}: {type(error).__name__}: {error}") from error
        if item is None or n_empty_in_a_row == _MAX_EMPTY_FRAMES:
            return

        frame = from_arrow(item) if comes_from(item, "pyarrow") else as_frame(item, label)
        if not len(frame):
            n_empty_in_a_row += 1
            continue
        if not isinstance(item, pd.DataFrame):
            frame.index = pd.RangeIndex(n_rows + 1, n_rows + len(frame) + 1)
        n_empty_in_a_row = 0
        n_rows += len(frame)
        yield RawChunk(n_chunks, label, frame)
        n_chunks += 1


def _checked_iterator(frames: Any) -> Iterator[Any]:
    """Return an iterator over what the user's function returned, or raise an error if that is not a series of frames."""
    is_table = is_frame(frames) and not hasattr(frames, "__next__")
    if is_table or isinstance(frames, str) or not isinstance(frames, Iterable):
        raise GlmrError(
            f"The function given as data must return an iterator of frames; got {describe(frames)}. "
            "A function that returns one chunk at a time, as in R, takes an argument named reset."
        )
    return (frame for frame in frames if frame is not None)


def as_iterator_factory(function: Callable[..., Any]) -> Callable[[], Any]:
    """Return a function of no arguments that gives a fresh iterator of frames.

    That is `function` itself, unless it follows the convention of R's bigglm: `function(reset=True)` rewinds,
    and `function(reset=False)` returns the next frame, or None at the end.
    """
    try:
        parameters = list(inspect.signature(function).parameters.values())
    except (TypeError, ValueError):
        return function
    by_name = any(p.name == "reset" and p.kind is not p.POSITIONAL_ONLY for p in parameters)
    required = [
        p for p in parameters if p.default is p.empty and p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)
    ]
    if not (by_name or len(required) == 1):
        return function

    def call(reset: bool) -> Any:
        return function(reset=reset) if by_name else function(reset)

    def frames() -> Iterator[Any]:
        call(True)
        while True:
            frame = call(False)
            if frame is None:
                return
            yield frame

    return frames
