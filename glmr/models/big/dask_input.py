"""A Dask frame as a feed: each pass maps over the partitions and merges the results in a tree."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import reduce
from typing import Any, Generic, TypeVar

import pandas as pd

from glmr.errors import GlmrError, describe
from glmr.models.big.chunked_input import Piece

T = TypeVar("T")

_FAN_IN = 8


class _Work(Generic[T]):
    """A pass's functions, as one plain object that Dask sends as it is and does not look into."""

    def __init__(self, visit: Callable[[Piece], T], merge: Callable[[T, T], T]) -> None:
        self.visit, self.merge = visit, merge


def _visit(work: _Work[T], number: int, frame: pd.DataFrame) -> T:
    return work.visit(Piece(number, _label(number), frame))


def _merge(work: _Work[T], *results: T) -> T:
    return reduce(work.merge, results)


def _label(number: int) -> str:
    return f"chunk {number + 1} (partition {number})"


class DaskFeed:
    index_names: Sequence[str] = ()

    def __init__(self, frame: Any) -> None:
        if not (hasattr(frame, "columns") and hasattr(frame, "to_delayed")):
            raise GlmrError(f"data from Dask must be a DataFrame; got {describe(frame)}.")
        self._frame = frame
        self._partitions: dict[tuple[str, ...], list[Any]] = {}
        self.columns = [str(name) for name in frame.columns]

    def reduce(self, columns: list[str], visit: Callable[[Piece], T], merge: Callable[[T, T], T]) -> T | None:
        from dask import delayed

        partitions = self._partitions_of(tuple(columns))
        work = delayed(_Work(visit, merge), pure=False, traverse=False)
        results = [delayed(_visit, pure=False)(work, *numbered) for numbered in enumerate(partitions)]
        while len(results) > 1:
            groups = (results[start : start + _FAN_IN] for start in range(0, len(results), _FAN_IN))
            results = [delayed(_merge, pure=False)(work, *group) for group in groups]
        try:
            return results[0].compute() if results else None
        except GlmrError:
            raise
        except Exception as error:
            place = (
                _unreadable(partitions) if isinstance(error, ValueError | LookupError | TypeError) else None
            )
            what = "a pass over the data" if place is None else _label(place)
            raise GlmrError(f"Dask could not compute {what}: {type(error).__name__}: {error}") from error

    def _partitions_of(self, columns: tuple[str, ...]) -> list[Any]:
        if columns not in self._partitions:
            # Selecting first lets Dask read only these columns.
            labels = [label for label in self._frame.columns if str(label) in columns]
            self._partitions[columns] = list(self._frame[labels].to_delayed())
        return self._partitions[columns]


def _unreadable(partitions: list[Any]) -> int | None:
    """The first partition that fails by itself, found by halving. Dask's errors do not say which it is."""
    from dask import compute, delayed

    def fails(start: int, stop: int) -> bool:
        try:
            compute(*map(delayed(len), partitions[start:stop]))
        except Exception:
            return True
        return False

    low, high = 0, len(partitions)
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (low, middle) if fails(low, middle) else (middle, high)
    return low if fails(low, high) else None
