"""Where chunks come from. Each feed can run a task on all its frames, again and again."""

from __future__ import annotations

import inspect
import os
import weakref
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from itertools import chain, count
from typing import Any, NamedTuple, Protocol, TypeVar

import pandas as pd

from glmr.errors import GlmrError, collected_warnings, describe, listing, warn
from glmr.formulas.values.types import Value, take
from glmr.formulas.variables.columns import as_frame, is_frame
from glmr.formulas.variables.scope import Table
from glmr.models.big.file_chunks import Paths, open_chunks
from glmr.readers import from_arrow
from glmr.readers.parquet import stored_index

T = TypeVar("T")

_DEFAULT_ROWS = 100_000
_DEFAULT_CELLS = 4_000_000
# A filter can empty any chunk, but a function that slices past the end gives empty ones for ever.
_EMPTIES_THAT_END = 1000


class Piece(NamedTuple):
    """A frame as its feed gives it."""

    number: int  # from 0
    label: str
    frame: pd.DataFrame
    beside: Mapping[str, Value] = {}  # variables for these rows that are not columns


class Feed(Protocol):
    columns: list[str]
    index_names: Sequence[str]  # the columns that were stored as an index, and so are no part of `.`

    def reduce(self, columns: list[str], visit: Callable[[Piece], T], merge: Callable[[T, T], T]) -> T | None:
        """One pass, merging in order. A piece has at least these columns. None if there are no pieces."""


def gone_error() -> GlmrError:
    return GlmrError(
        "This needs another pass over the data, and the rows are not kept by bigglm: the frame has been deleted, "
        "or the fit was pickled or used arrays. Fit again with update(m, data=...), and keep the data in a variable."
    )


class Handle:
    """The data argument, held so that a fit neither keeps a table alive nor pickles it."""

    def __init__(self, data: Any = None) -> None:
        self._strong, self._weak = data, None
        if holds_rows(data):
            with suppress(TypeError):  # a dict or a list has no weak references
                self._weak, self._strong = weakref.ref(data), None

    def __reduce__(self) -> tuple[Any, ...]:
        return Handle, ()

    def get(self) -> Any:
        if (data := self._weak() if self._weak else self._strong) is None:
            raise gone_error()
        return data

    def release(self) -> None:
        if holds_rows(self._strong):
            self._strong = None


def is_paths(data: object) -> bool:
    items = data if isinstance(data, list | tuple) else [data]
    return all(isinstance(item, str | os.PathLike) for item in items)


def comes_from(data: object, library: str) -> bool:
    return type(data).__module__.startswith(library)


def is_lazy(data: object) -> bool:
    return comes_from(data, "dask") or (comes_from(data, "polars") and hasattr(data, "collect_batches"))


def holds_rows(data: object) -> bool:
    return not (data is None or is_paths(data) or callable(data) or is_lazy(data))


def rows_per_chunk(given: int | None, n_columns: int) -> int:
    return given or max(min(_DEFAULT_ROWS, _DEFAULT_CELLS // max(n_columns, 1)), 1000)


class _OneByOne:
    """A feed whose pieces pass through this process."""

    index_names: Sequence[str] = ()

    def pieces(self, columns: list[str]) -> Iterator[Piece]:
        raise NotImplementedError

    def reduce(self, columns: list[str], visit: Callable[[Piece], T], merge: Callable[[T, T], T]) -> T | None:
        total = None
        for result in map(visit, self.pieces(columns)):
            total = result if total is None else merge(total, result)
        return total


class FrameFeed(_OneByOne):
    """A table in memory. Only here are the rows' positions known, so only here can arrays go with it."""

    def __init__(self, handle: Handle, chunksize: int | None) -> None:
        self._handle, self._chunksize = handle, chunksize
        data = handle.get()
        can_slice = isinstance(data, pd.DataFrame) or _foreign_table(data) is not None
        self._whole = None if can_slice else as_frame(data)
        self.columns = [str(name) for name in self._table().columns]
        self.beside: dict[str, Value] = {}
        if isinstance(data, pd.DataFrame):
            self.index_names = [n for n in data.index.names if isinstance(n, str) and n not in self.columns]
            self.columns += self.index_names
        elif comes_from(data, "pyarrow") and can_slice:
            names, span = stored_index(data.schema, len(data))
            self.index_names = names if span is None else [str(span.name)]

    def _table(self) -> Any:
        if self._whole is not None:
            return self._whole
        data = self._handle.get()
        return data if isinstance(data, pd.DataFrame) else _foreign_table(data)

    @property
    def index(self) -> Any:
        table = self._table()
        return table.index if isinstance(table, pd.DataFrame) else pd.RangeIndex(1, len(table) + 1)

    @property
    def holds_rows(self) -> bool:
        return self._whole is not None or bool(self.beside)

    def pieces(self, columns: list[str]) -> Iterator[Piece]:
        table, size = self._table(), rows_per_chunk(self._chunksize, len(columns))
        for number, start in enumerate(range(0, len(table), size)):
            span = slice(start, min(start + size, len(table)))
            if isinstance(table, pd.DataFrame):
                frame = table.iloc[span]
                if levels := [name for name in self.index_names if name in columns]:
                    frame = frame.assign(**{name: frame.index.get_level_values(name) for name in levels})
            else:
                part = table[span].select(columns or self.columns[:1]).to_native()
                arrow = comes_from(part, "pyarrow")
                frame = from_arrow(part.replace_schema_metadata()) if arrow else as_frame(part)
                frame.index = pd.RangeIndex(span.start + 1, span.stop + 1)
            beside = {name: take(value, span) for name, value in self.beside.items()}
            yield Piece(number, f"chunk {number + 1} (rows {span.start + 1}-{span.stop})", frame, beside)


def _foreign_table(data: Any) -> Any:
    import narwhals as nw

    if comes_from(data, "pyarrow") and hasattr(data, "append_column"):
        span = stored_index(data.schema, len(data))[1]
        if span is not None and span.name not in (None, *data.schema.names):
            data = data.append_column(span.name, [span.to_numpy()])
    table = nw.from_native(data, pass_through=True)
    if isinstance(table, nw.LazyFrame):
        raise GlmrError(
            f"data is a lazy frame of a kind that bigglm cannot read in chunks ({type(data).__name__}). "
            "Pass a function that returns a fresh iterator of its batches, or write it to Parquet. "
            "polars queries need polars 1.34 or later."
        )
    return table if isinstance(table, nw.DataFrame) else None


class FileFeed(_OneByOne):
    def __init__(self, paths: Paths, chunksize: int | None, options: Mapping[str, object]) -> None:
        self._files, self._chunksize = open_chunks(paths, _DEFAULT_ROWS, **options), chunksize
        self.columns, self.index_names = self._files.columns, self._files.index_names
        self._warned: set[str] = set()

    def pieces(self, columns: list[str]) -> Iterator[Piece]:
        self._files.chunksize = rows_per_chunk(self._chunksize, len(columns))
        chunks = self._files.chunks(columns)
        # Reading is half the work, so the next chunk is read while this one is used.
        with ThreadPoolExecutor(1) as reader:
            coming = reader.submit(_next_with_warnings, chunks)
            for number in count():
                chunk, messages = coming.result()
                for message in dict.fromkeys(m for m in messages if m not in self._warned):
                    self._warned.add(message)
                    warn(message)
                if chunk is None:
                    return
                coming = reader.submit(_next_with_warnings, chunks)
                yield Piece(number, f"chunk {number + 1} ({chunk[0]})", chunk[1])


def _next_with_warnings(items: Iterator[T]) -> tuple[T | None, list[str]]:
    with collected_warnings() as messages:
        return next(items, None), messages


class LazyFeed(_OneByOne):
    """A polars query, which is run once for each pass."""

    def __init__(self, query: Any, chunksize: int | None) -> None:
        self._query, self._chunksize = query, chunksize
        self.columns: list[str] = query.collect_schema().names()

    def pieces(self, columns: list[str]) -> Iterator[Piece]:
        size = rows_per_chunk(self._chunksize, len(columns))
        return _pieces(lambda: self._query.select(columns).collect_batches(chunk_size=size))


class FunctionFeed(_OneByOne):
    """`start()` gives a fresh iterator of frames."""

    def __init__(self, start: Callable[[], Any]) -> None:
        self._start = start
        pieces = _pieces(start)
        if (first := next(pieces, None)) is None:
            raise GlmrError("The data have no rows: the function gave no chunk.")
        self.columns = Table(first.frame).names
        self._begun: Iterator[Piece] | None = chain([first], pieces)

    def pieces(self, columns: list[str]) -> Iterator[Piece]:
        pieces, self._begun = self._begun or _pieces(self._start), None
        for piece in pieces:
            names = Table(piece.frame).names
            absent, extra = sorted({*self.columns} - {*names}), sorted({*names} - {*self.columns})
            if faults := [
                f"{verb} {listing(some)}" for verb, some in (("lacks", absent), ("adds", extra)) if some
            ]:
                raise GlmrError(
                    f"Every chunk must have the columns of the first, but {piece.label} {' and '.join(faults)}."
                )
            yield piece


def _pieces(start: Callable[[], Any]) -> Iterator[Piece]:
    """The frames that have rows. A failure of the user's code is reported with its chunk."""
    frames, numbers, rows, empties = None, count(), 0, 0
    for place in count(1):
        try:
            frames = frames or _iterator(start())
            item = next(frames, None)
        except GlmrError:
            raise
        except Exception as error:
            raise GlmrError(f"data failed to give chunk {place}: {type(error).__name__}: {error}") from error
        if item is None or empties == _EMPTIES_THAT_END:
            return
        frame = from_arrow(item) if comes_from(item, "pyarrow") else as_frame(item, f"chunk {place}")
        if not isinstance(item, pd.DataFrame):
            frame.index = pd.RangeIndex(rows + 1, rows + len(frame) + 1)
        rows, empties = rows + len(frame), 0 if len(frame) else empties + 1
        if len(frame):
            yield Piece(next(numbers), f"chunk {place}", frame)


def _iterator(frames: Any) -> Iterator[Any]:
    is_table = is_frame(frames) and not hasattr(frames, "__next__")
    if is_table or isinstance(frames, str) or not isinstance(frames, Iterable):
        raise GlmrError(
            f"The function given as data must return an iterator of frames; got {describe(frames)}. "
            "A function that returns one chunk at a time, as in R, takes an argument named reset."
        )
    return (frame for frame in frames if frame is not None)


def starter(function: Callable[..., Any]) -> Callable[[], Any]:
    """`function` itself, or for R's kind, which takes `reset`, one that returns an iterator."""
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
        while (frame := call(False)) is not None:
            yield frame

    return frames
