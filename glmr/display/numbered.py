"""The labels 1 to n of rows that came without any, which warn when pandas pairs them with its own.

pandas numbers such rows from 0, so pairing the two by label is one row off. The mark is on the index
because that is what survives arithmetic, which gives plain Series and frames.
"""

from __future__ import annotations

import warnings
from typing import TYPE_CHECKING, Any

import pandas as pd

from glmr.errors import GlmrWarning, user_frame

if TYPE_CHECKING:
    _Index = pd.Index[int]
else:
    _Index = pd.Index

_OFF_BY_ONE = (
    "These rows came without labels, so they are numbered from 1, as in R. They are being paired by label "
    "with a pandas object that is labelled otherwise. If it counts from 0, values land on the wrong rows. "
    "Use .to_numpy() to pair them by position, or give glmr a pandas frame, whose labels its results keep."
)


class _PlainType(type):
    """A marked index passes for a plain one where classes are compared, as in pandas.testing."""

    def __eq__(cls, other: object) -> bool:
        return other is cls or other is pd.Index or other is pd.RangeIndex

    __hash__ = type.__hash__


class Numbered(_Index, metaclass=_PlainType):
    """Some of the numbers 1 to n, in any order. Its methods take whatever this version of pandas gives them."""

    # With these, a join that has this index on its right also comes to the methods below.
    _can_use_libjoin, _join_precedence = False, 2

    def __getitem__(self, key: Any) -> Any:
        return _marked(super().__getitem__(key))

    def take(self, *arguments: Any, **options: Any) -> Any:
        return _marked(super().take(*arguments, **options))

    def __sub__(self, other: Any) -> Any:
        """Labels less 1 are pandas' own."""
        return unmarked(self) - other

    def __reduce__(self) -> Any:
        if isinstance(self, pd.RangeIndex):
            return super().__reduce__()
        return _marked, (unmarked(self),)

    def get_indexer(self, *arguments: Any, **options: Any) -> Any:
        return self._paired("get_indexer", *arguments, **options)

    def intersection(self, *arguments: Any, **options: Any) -> Any:
        return self._paired("intersection", *arguments, **options)

    def join(self, *arguments: Any, **options: Any) -> Any:
        return self._paired("join", *arguments, **options)

    def union(self, other: Any, sort: Any = None) -> Any:
        """pandas 2 leaves the sorting of two sorted indexes to the join that is switched off above."""
        both = super().union(other, sort)
        unsorted = sort is not False and len(self) and self.is_monotonic_increasing and both.dtype.kind == "i"
        both = both.sort_values() if unsorted else both
        return _marked(both) if isinstance(other, Numbered) else both

    def append(self, other: Any) -> Any:
        """Our labels stay ours when they are put together, as pd.concat does before it pairs them."""
        both = super().append(other)
        others = other if isinstance(other, list | tuple) else [other]
        return _marked(both) if all(isinstance(index, Numbered) for index in others) else both

    def unique(self, *arguments: Any, **options: Any) -> Any:
        return _marked(super().unique(*arguments, **options))

    def _paired(self, method: str, /, *arguments: object, **options: object) -> object:
        check_pairing(self, arguments[0] if arguments else None)
        return getattr(super(), method)(*arguments, **options)


if TYPE_CHECKING:
    NumberedRange = pd.RangeIndex
else:

    class NumberedRange(Numbered, pd.RangeIndex):
        """All the numbers 1 to n, or a slice of them."""


Numbered.__name__, NumberedRange.__name__ = "Index", "RangeIndex"  # for pandas' printout


def numbered(n_rows: int) -> pd.Index:
    return NumberedRange(1, n_rows + 1)


def unmarked(index: pd.Index) -> pd.Index:
    return pd.Index(index.to_numpy(), name=index.name) if isinstance(index, Numbered) else index


def is_numbered(index: pd.Index) -> bool:
    """Changed labels can keep their class, but those that reach 0 are pandas' own."""
    return isinstance(index, Numbered) and index.dtype.kind == "i" and not (len(index) and index.min() < 1)


def counts_from(first: int, index: pd.Index) -> bool:
    return index.dtype.kind in "iu" and pd.RangeIndex(first, first + len(index)).equals(index)


def are_unrelated(own: pd.Index, other: object) -> bool:
    """Whether `own` are our numbers, and `other` are whole numbers that need not mean the same rows."""
    if not (isinstance(other, pd.Index) and other.dtype.kind in "iu" and is_numbered(own)):
        return False
    if is_numbered(other) or own.equals(other) or not len(other):
        return False
    # Among n rows, however sorted or filtered, only labels that count from 1 reach n.
    sizes = (len(other), len(own)) if counts_from(1, own) else (len(other),)
    return not (other.min() > 0 and other.max() in sizes)


def is_one_late(own: pd.Index, other: object) -> bool:
    """Whether unmarked labels run to n, as those of a file's rows do, and the others from 0 to n - 1."""
    if isinstance(own, Numbered) or not (isinstance(other, pd.Index) and len(own) and len(other)):
        return False
    whole = own.dtype.kind in "iu" and other.dtype.kind in "iu"
    return whole and own.min() > 0 == other.min() and own.max() == len(other) == other.max() + 1


def check_pairing(own: pd.Index, other: object) -> None:
    """Warn if pairing `own` by label with this index, Series or frame is surely wrong."""
    labels = other.index if isinstance(other, pd.Series | pd.DataFrame) else other
    if isinstance(own, Numbered) and isinstance(labels, pd.Index) and _is_mispaired(own, labels):
        warn_of_pairing()


def warn_of_pairing() -> None:
    """The warning points past pandas, at the user's line."""
    frame, depth = user_frame()
    while frame.f_back and frame.f_globals.get("__name__", "").partition(".")[0] in ("pandas", "glmr"):
        frame, depth = frame.f_back, depth + 1
    warnings.warn(_OFF_BY_ONE, GlmrWarning, stacklevel=depth + 1)


def _is_mispaired(own: pd.Index, other: pd.Index) -> bool:
    """pandas also looks up subsets of our labels that have lost their mark, so only sure signs count."""
    if are_unrelated(own, other):
        comparable = len(other) == len(own) or counts_from(1, own)
        return 0 in other or (comparable and not other.isin(own).all())
    # This is what an inner join with 0 to n - 1 leaves.
    shortened = type(other) is pd.RangeIndex and len(other) == len(own) - 1 > 1
    return shortened and counts_from(1, own) and counts_from(1, other)


def _marked(picked: object) -> object:
    if isinstance(picked, pd.Index) and not isinstance(picked, Numbered):
        picked = pd.Index(picked.to_numpy(), name=picked.name)
        picked.__class__ = Numbered  # pandas' constructor chooses the class itself
    return picked
