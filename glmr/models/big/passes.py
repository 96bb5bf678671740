"""Passes over a feed. Each chunk leaves a fingerprint in the first, and must match it in the others."""

from __future__ import annotations

import threading
import zlib
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial, reduce
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np

from glmr.display import progress_bar
from glmr.display.progress import Progress
from glmr.errors import GlmrError
from glmr.formulas.syntax.tree import name_text
from glmr.formulas.values.types import Factor, Value, take
from glmr.formulas.variables.columns import as_value
from glmr.formulas.variables.scope import Table
from glmr.models.big.chunked_input import Feed, Piece

T = TypeVar("T")

_ODD = np.uint64(0x9E3779B97F4A7C15)
_SAME_ROWS = "bigglm reads the data several times, and needs the same rows in the same chunks each time."
_FIX_THE_ORDER = (
    " A join, group_by or unique in a lazy query has no fixed order of rows: give it maintain_order, "
    "sort the result by a unique key, or write it to Parquet once and pass the file."
)


class Chunk(NamedTuple):
    """Some rows, as the values of the variables that the model uses."""

    label: str
    index: Any
    values: dict[str, Value]

    def take(self, rows: Any) -> Chunk:
        return Chunk(self.label, self.index[rows], {name: take(v, rows) for name, v in self.values.items()})


class Fingerprint(NamedTuple):
    n_rows: int
    code: int


def fingerprint(chunk: Chunk) -> Fingerprint:
    """A sum of the rows' hashes. Their order is free, since a shuffle in Dask does not fix it."""
    hashes, shift = np.ones(len(chunk.index), dtype=np.uint64), np.uint64(32)
    for value in chunk.values.values():
        if isinstance(value, Factor):
            by_level = [zlib.crc32(level.encode(errors="replace")) + 1 for level in value.levels]
            lines = np.array([*by_level, 0], dtype=np.uint64).take(value.codes)[None]
        else:
            numbers = np.asarray(value if isinstance(value, np.ndarray) else value.values, dtype=float)
            lines = np.atleast_2d(numbers.T).view(np.uint64)
        for line in lines:
            hashes ^= line
            hashes ^= hashes >> shift
            hashes *= _ODD
    return Fingerprint(len(hashes), int((hashes ^ (hashes >> shift)).sum()))


@dataclass(frozen=True)
class _Outcome(Generic[T]):
    n_pieces: int
    prints: tuple[Fingerprint, ...]  # in the first pass
    result: T | None


def either(combine: Callable[[T, T], T], first: T | None, second: T | None) -> T | None:
    """Combine two results, where None is that of a chunk with nothing to add."""
    return second if first is None else first if second is None else combine(first, second)


@contextmanager
def naming(label: str) -> Iterator[None]:
    try:
        yield
    except GlmrError as error:
        raise GlmrError(f"In {label}: {error}") from error.__cause__


@dataclass(frozen=True)
class _Pass(Generic[T]):
    """What is done to each piece, wherever that piece is."""

    columns: list[str]
    chunksize: int | None
    expected: tuple[Fingerprint, ...] | None
    task: Callable[[Chunk], T | None]
    combine: Callable[[T, T], T]

    def visit(self, piece: Piece) -> _Outcome[T]:
        with np.errstate(all="ignore"):
            chunk = Chunk(piece.label, piece.frame.index, {**self._values(piece), **piece.beside})
            found = fingerprint(chunk)
            if self.expected is not None:
                self._check(piece, found, self.expected)
            size = self.chunksize or max(found.n_rows, 1)
            parts = (chunk.take(slice(start, start + size)) for start in range(0, found.n_rows, size))
            result = reduce(partial(either, self.combine), map(self.task, parts), None)
        return _Outcome(1, (found,) if self.expected is None else (), result)

    def merge(self, first: _Outcome[T], second: _Outcome[T]) -> _Outcome[T]:
        with np.errstate(all="ignore"):
            result = either(self.combine, first.result, second.result)
        return _Outcome(first.n_pieces + second.n_pieces, first.prints + second.prints, result)

    def _values(self, piece: Piece) -> Mapping[str, Value]:
        table = Table(piece.frame)
        with naming(piece.label):
            if absent := set(self.columns) - set(table.names):
                raise GlmrError(f"there is no column {min(absent)!r}. {_SAME_ROWS}")
            return {name: as_value(table.get(name), name_text(name)) for name in self.columns}

    @staticmethod
    def _check(piece: Piece, found: Fingerprint, expected: tuple[Fingerprint, ...]) -> None:
        if piece.number >= len(expected):
            change = "was not there before"
        elif found.n_rows != (before := expected[piece.number]).n_rows:
            change = f"had {before.n_rows:,} rows and now has {found.n_rows:,}"
        elif found != before:
            change = "now holds other values"
        else:
            return
        raise GlmrError(
            f"The data changed between passes: {piece.label} {change}. {_SAME_ROWS}{_FIX_THE_ORDER}"
        )


_bars = threading.local()


@contextmanager
def showing_passes() -> Iterator[Progress]:
    """One bar for all the passes made within."""
    if getattr(_bars, "bar", None) is not None:
        yield _bars.bar
        return
    with progress_bar(unit=" rows") as _bars.bar:
        try:
            yield _bars.bar
        finally:
            _bars.bar = None


class Reader:
    """Runs tasks on the chunks of some columns."""

    def __init__(self, feed: Feed, columns: list[str], chunksize: int | None, remote: bool) -> None:
        self._feed, self._columns, self._chunksize, self._remote = feed, columns, chunksize, remote
        self._prints: tuple[Fingerprint, ...] | None = None
        self._n_passes = self._rows_read = self._n_rows = 0

    def run(self, task: Callable[[Chunk], T | None], combine: Callable[[T, T], T]) -> T | None:
        """One pass. Chunks without rows are passed over."""
        work = _Pass(self._columns, self._chunksize, self._prints, task, combine)
        self._n_passes, self._rows_read = self._n_passes + 1, 0
        with showing_passes() as bar:
            self._show(bar, 0)
            visit = work.visit if self._remote else partial(self._visit_and_show, work, bar)
            outcome = self._feed.reduce(self._columns, visit, work.merge) or _Outcome(0, (), None)
            if self._prints is None:
                self._prints, self._n_rows = outcome.prints, sum(found.n_rows for found in outcome.prints)
            self._show(bar, self._n_rows - self._rows_read)
        if outcome.n_pieces < len(self._prints):
            hint = "" if outcome.n_pieces else " A function must start afresh, not return a spent iterator."
            raise GlmrError(
                f"The data changed between passes: they had {len(self._prints):,} chunks, "
                f"and now end before chunk {outcome.n_pieces + 1}. {_SAME_ROWS}{hint}"
            )
        return outcome.result

    def _visit_and_show(self, work: _Pass[T], bar: Progress, piece: Piece) -> _Outcome[T]:
        outcome = work.visit(piece)
        self._show(bar, len(piece.frame))
        return outcome

    def _show(self, bar: Progress, n_rows: int) -> None:
        self._rows_read += n_rows
        whole = f" of {self._n_rows:,}" if self._n_rows else ""
        bar.describe(f"Pass {self._n_passes}, row {self._rows_read:,}{whole}; in all")
        bar.update(n_rows)
