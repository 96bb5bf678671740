"""One pass over the data: run a task on each chunk, and combine the results.

Every pass must see the same data, so each chunk's fingerprint is recorded in the first and checked in the others.
"""

from __future__ import annotations

import threading
import zlib
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from glmr.display import progress_bar
from glmr.display.progress import Progress
from glmr.errors import GlmrError
from glmr.formulas.syntax.tree import name_text
from glmr.formulas.values.types import Factor, Value, stored_array, take
from glmr.formulas.variables.columns import as_value
from glmr.formulas.variables.frames import Table
from glmr.models.big.chunked_input import ChunkedInput, RawChunk

K = TypeVar("K")
T = TypeVar("T")

_HASH_MULTIPLIER = np.uint64(0x9E3779B97F4A7C15)  # odd, so multiplying by it modulo 2⁶⁴ loses nothing
_SAME_ROWS = "bigglm reads the data several times, and needs the same rows in the same chunks each time."
_FIX_THE_ORDER = (
    " A join, group_by or unique in a lazy query has no fixed order of rows: give it maintain_order, "
    "sort the result by a unique key, or write it to Parquet once and pass the file."
)


class Chunk(NamedTuple):
    """Some rows, as the values of the variables that the model uses."""

    label: str
    index: Any  # the row labels
    values: dict[str, Value]

    def take(self, rows: Any) -> Chunk:
        return Chunk(self.label, self.index[rows], {name: take(v, rows) for name, v in self.values.items()})


class Fingerprint(NamedTuple):
    n_rows: int
    checksum: int


def fingerprint(chunk: Chunk) -> Fingerprint:
    """Return the number of rows and the sum of their hashes.

    A sum does not depend on the order of the rows, which a shuffle in Dask does not fix.
    """
    hashes = np.ones(len(chunk.index), dtype=np.uint64)
    shift = np.uint64(32)
    for value in chunk.values.values():
        for column in _as_bits(value):
            hashes ^= column
            hashes ^= hashes >> shift
            hashes *= _HASH_MULTIPLIER
    return Fingerprint(len(hashes), int((hashes ^ (hashes >> shift)).sum()))


def _as_bits(value: Value) -> NDArray[np.uint64]:
    """Return a variable as 64-bit integers, with shape (its columns, rows)."""
    if isinstance(value, Factor):
        # Hash the labels, since the codes depend on the order of the levels. Code -1, for NA, takes the last 0.
        level_hashes = [zlib.crc32(level.encode(errors="replace")) + 1 for level in value.levels]
        return np.array([*level_hashes, 0], dtype=np.uint64).take(value.codes)[None]
    numbers = np.asarray(stored_array(value), dtype=float)
    return np.atleast_2d(numbers.T).view(np.uint64)


def combine_optional(combine: Callable[[T, T], T], first: T | None, second: T | None) -> T | None:
    """Combine two results, where None is that of a chunk with nothing to add."""
    if first is None:
        return second
    if second is None:
        return first
    return combine(first, second)


def merge_by_key(first: Mapping[K, T], second: Mapping[K, T], merge: Callable[[T, T], T]) -> dict[K, T]:
    """Return the union of two mappings, with the two values merged where a key is in both."""
    union = dict(first)
    for key, value in second.items():
        union[key] = merge(first[key], value) if key in first else value
    return union


@contextmanager
def errors_naming_chunk(label: str) -> Iterator[None]:
    """Put the chunk's label in front of any GlmrError that is raised within."""
    try:
        yield
    except GlmrError as error:
        raise GlmrError(f"In {label}: {error}") from error.__cause__


@dataclass(frozen=True)
class _PassResult(Generic[T]):
    """What a pass has found in some consecutive chunks."""

    n_chunks: int
    fingerprints: tuple[Fingerprint, ...]  # one for each chunk in the first pass, and none later
    result: T | None


@dataclass(frozen=True)
class _Pass(Generic[T]):
    """What one pass does to each chunk. With Dask, it is sent to the workers."""

    columns: list[str]
    chunksize: int | None
    expected: tuple[Fingerprint, ...] | None  # None in the first pass
    task: Callable[[Chunk], T | None]
    combine: Callable[[T, T], T]

    def visit(self, raw_chunk: RawChunk) -> _PassResult[T]:
        """Check the chunk's fingerprint, and run the task on it."""
        with np.errstate(all="ignore"):
            values = {**self._values(raw_chunk), **raw_chunk.outside_variables}
            chunk = Chunk(raw_chunk.label, raw_chunk.frame.index, values)
            found = fingerprint(chunk)
            if self.expected is not None:
                _check_unchanged(raw_chunk, found, self.expected)
            # A function's frames and Dask's partitions come in any size, and may have to be cut.
            size = self.chunksize or max(found.n_rows, 1)
            result = None
            for start in range(0, found.n_rows, size):
                part = chunk.take(slice(start, start + size))
                result = combine_optional(self.combine, result, self.task(part))
        fingerprints = (found,) if self.expected is None else ()
        return _PassResult(1, fingerprints, result)

    def merge(self, first: _PassResult[T], second: _PassResult[T]) -> _PassResult[T]:
        with np.errstate(all="ignore"):
            result = combine_optional(self.combine, first.result, second.result)
        return _PassResult(first.n_chunks + second.n_chunks, first.fingerprints + second.fingerprints, result)

    def _values(self, raw_chunk: RawChunk) -> Mapping[str, Value]:
        """Return the columns in use, as values of the formula language."""
        table = Table(raw_chunk.frame)
        with errors_naming_chunk(raw_chunk.label):
            absent = set(self.columns) - set(table.names)
            if absent:
                raise GlmrError(f"there is no column {min(absent)!r}. {_SAME_ROWS}")
            return {name: as_value(table.get(name), name_text(name)) for name in self.columns}


def _check_unchanged(raw_chunk: RawChunk, found: Fingerprint, expected: tuple[Fingerprint, ...]) -> None:
    """Raise an error unless the chunk has the fingerprint that it had in the first pass."""
    number = raw_chunk.number
    if number >= len(expected):
        change = "was not there before"
    elif found.n_rows != expected[number].n_rows:
        change = f"had {expected[number].n_rows:,} rows and now has {found.n_rows:,}"
    elif found != expected[number]:
        change = "now holds other values"
    else:
        return
    raise GlmrError(
        f"The data changed between passes: {raw_chunk.label} {change}. {_SAME_ROWS}{_FIX_THE_ORDER}"
    )


_thread_state = threading.local()


@contextmanager
def showing_passes() -> Iterator[Progress]:
    """Show one progress bar for all the passes made within. A nested use shares the outer bar."""
    if getattr(_thread_state, "bar", None) is not None:
        yield _thread_state.bar
        return
    with progress_bar(unit=" rows") as _thread_state.bar:
        try:
            yield _thread_state.bar
        finally:
            _thread_state.bar = None


class ChunkReader:
    """Makes passes over some columns of an input, and shows their progress.

    `remote` says that chunks may be visited in other processes, which cannot update the progress bar.
    """

    def __init__(
        self, chunked_input: ChunkedInput, columns: list[str], chunksize: int | None, remote: bool
    ) -> None:
        self._input = chunked_input
        self._columns = columns
        self._chunksize = chunksize
        self._remote = remote
        self._fingerprints: tuple[Fingerprint, ...] | None = None  # known after the first pass
        self._n_rows = 0  # likewise
        self._n_passes = 0
        self._rows_read = 0  # in the current pass

    def run(self, task: Callable[[Chunk], T | None], combine: Callable[[T, T], T]) -> T | None:
        """Make one pass, and return the task's results combined in order; None if no chunk gave one.

        Chunks without rows are skipped.
        """
        this_pass = _Pass(self._columns, self._chunksize, self._fingerprints, task, combine)
        self._n_passes += 1
        self._rows_read = 0
        with showing_passes() as bar:
            self._show(bar, 0)
            visit = this_pass.visit if self._remote else partial(self._visit_and_show, this_pass, bar)
            found = self._input.reduce(self._columns, visit, this_pass.merge) or _PassResult(0, (), None)
            if self._fingerprints is None:
                self._fingerprints = found.fingerprints
                self._n_rows = sum(chunk.n_rows for chunk in found.fingerprints)
            self._show(bar, self._n_rows - self._rows_read)
        if found.n_chunks < len(self._fingerprints):
            hint = "" if found.n_chunks else " A function must start afresh, not return a spent iterator."
            raise GlmrError(
                f"The data changed between passes: they had {len(self._fingerprints):,} chunks, "
                f"and now end before chunk {found.n_chunks + 1}. {_SAME_ROWS}{hint}"
            )
        return found.result

    def _visit_and_show(self, this_pass: _Pass[T], bar: Progress, raw_chunk: RawChunk) -> _PassResult[T]:
        found = this_pass.visit(raw_chunk)
        self._show(bar, len(raw_chunk.frame))
        return found

    def _show(self, bar: Progress, n_rows: int) -> None:
        """Advance the bar by this many rows."""
        self._rows_read += n_rows
        of_total = f" of {self._n_rows:,}" if self._n_rows else ""
        bar.describe(f"Pass {self._n_passes}, row {self._rows_read:,}{of_total}; in all")
        bar.update(n_rows)
