"""A Dask DataFrame as input: each pass maps over the partitions, and merges the results in a tree."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import reduce
from typing import Any, Generic, TypeVar

import pandas as pd

from glmr.errors import GlmrError, describe
from glmr.models.big.chunked_input import RawChunk

T = TypeVar("T")

_FAN_IN = 8  # how many results each task of the tree merges


class _PassFunctions(Generic[T]):
    """A pass's functions, as one plain object that Dask sends as it is and does not look into."""

    def __init__(self, visit: Callable[[RawChunk], T], merge: Callable[[T, T], T]) -> None:
        self.visit = visit
        self.merge = merge


def _visit(functions: _PassFunctions[T], number: int, frame: pd.DataFrame) -> T:
    return functions.visit(RawChunk(number, _label(number), frame))


def _merge(functions: _PassFunctions[T], *results: T) -> T:
    return reduce(functions.merge, results)


def _label(number: int) -> str:
    return f"chunk {number + 1} (partition {number})"


class DaskInput:
    """A `ChunkedInput` whose chunks are partitions, visited wherever Dask's scheduler runs them."""

    index_names: Sequence[str] = ()

    def __init__(self, frame: Any) -> None:
        if not (hasattr(frame, "columns") and hasattr(frame, "to_delayed")):
            raise GlmrError(f"data from Dask must be a DataFrame; got {describe(frame)}.")
        self._frame = frame
        self._partitions: dict[tuple[str, ...], list[Any]] = {}
        self.columns = [str(name) for name in frame.columns]

    def reduce(
        self, columns: list[str], visit: Callable[[RawChunk], T], merge: Callable[[T, T], T]
    ) -> T | None:
        from dask import delayed

        partitions = self._partitions_of(tuple(columns))
        functions = delayed(_PassFunctions(visit, merge), pure=False, traverse=False)
        results = [
            delayed(_visit, pure=False)(functions, i, partition) for i, partition in enumerate(partitions)
        ]
        while len(results) > 1:
            groups = (results[start : start + _FAN_IN] for start in range(0, len(results), _FAN_IN))
            results = [delayed(_merge, pure=False)(functions, *group) for group in groups]
        try:
            return results[0].compute() if results else None
        except GlmrError:
            raise
        except Exception as error:
            failed = "a pass over the data"
            if isinstance(error, ValueError | LookupError | TypeError):
                # The data are at fault, not the cluster.
                number = _first_unreadable(partitions)
                if number is not None:
                    failed = _label(number)
            raise GlmrError(f"Dask could not compute {failed}: {type(error).__name__}: {error}") from error

    def _partitions_of(self, columns: tuple[str, ...]) -> list[Any]:
        """Return the partitions of these columns, as delayed frames."""
        if columns not in self._partitions:
            # Selecting first lets Dask read only these columns.
            labels = [label for label in self._frame.columns if str(label) in columns]
            self._partitions[columns] = list(self._frame[labels].to_delayed())
        return self._partitions[columns]


def _first_unreadable(partitions: list[Any]) -> int | None:
    """Return the number of the first partition that fails by itself, or None if none does.

    Dask's errors do not say which it is, so it is found by bisection.
    """
    from dask import compute, delayed

    def fails(start: int, stop: int) -> bool:
        try:
            compute(*map(delayed(len), partitions[start:stop]))
        except Exception:
            return True
        return False

    low = 0
    high = len(partitions)
    while high - low > 1:
        middle = (low + high) // 2
        if fails(low, middle):
            high = middle
        else:
            low = middle
    return low if fails(low, high) else None
