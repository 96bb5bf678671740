"""Pair labelled things with rows, by their labels."""

from __future__ import annotations

from contextlib import suppress
from typing import TypeVar

import numpy as np
import pandas as pd

from glmr.arrays import Ints
from glmr.display.numbered import are_unrelated, counts_from, is_numbered
from glmr.errors import GlmrError, listing, warn

Pandas = TypeVar("Pandas", "pd.Series[float]", pd.DataFrame)


def same_rows(first: pd.Index, second: pd.Index) -> bool:
    """Our 1 to n and pandas' 0 to n - 1 both say no more than where a row stands."""
    if first is second or first.equals(second):
        return True
    return len(first) == len(second) and any(
        is_numbered(ours) and counts_from(1, ours) and counts_from(0, theirs)
        for ours, theirs in ((first, second), (second, first))
    )


def covers(labels: pd.Index, rows: pd.Index) -> bool:
    return same_rows(labels, rows) or _by_label(labels, rows) is not None


def places(labels: pd.Index, rows: pd.Index, name: str) -> Ints | slice | None:
    """Where each of `rows` stands among `labels`. None if these are other labels, and not as many."""
    if same_rows(labels, rows):
        return slice(None)
    if (found := _by_label(labels, rows)) is not None:
        if are_unrelated(labels, rows) or are_unrelated(rows, labels):
            _warn_of_numbers(name)
        return found
    if len(labels) != len(rows):
        return None
    raise GlmrError(
        f"The index of {name} ({_first(labels)}) does not match the data's ({_first(rows)}), so its rows cannot be "
        "paired by label. Give it the same index, or pass .to_numpy() to pair them by position."
    )


def aligned(thing: Pandas, rows: pd.Index, name: str) -> Pandas:
    """A Series or frame in the order of `rows`. One of another length and other labels is left alone."""
    found = places(thing.index, rows, name)
    return thing if found is None or isinstance(found, slice) else thing.iloc[found]


def check_no_gaps(labels: pd.Index, rows: pd.Index, name: str) -> None:
    """Name the rows that are lacking from something that was made from the data, such as a fit's residuals."""
    if labels.nlevels != rows.nlevels or counts_from(0, labels) or are_unrelated(labels, rows):
        return
    if labels.isin(rows).all() and len(lacking := rows[~rows.isin(labels)]):
        raise GlmrError(
            f"{name} has {len(labels)} values, but there are {len(rows)} rows: it has none for {_first(lacking)}. "
            'Leave those rows out of the data. A fit with na_action="na.exclude" gives NaN for the rows that it drops.'
        )


def rows_labelled(wanted: pd.Index, labels: pd.Index, name: str, holder: str = "the data") -> Ints:
    """The positions of the `wanted` labels."""
    if not labels.is_unique:
        raise GlmrError(
            f"{name} gives row labels, but the labels of {holder} are not unique. "
            "Give a condition instead, or make them unique with reset_index()."
        )
    found = _positions(labels, wanted)
    if (found < 0).any() and wanted.inferred_type == "string":
        found = _positions(pd.Index([str(label) for label in labels]), wanted)
    if (found < 0).any():
        raise GlmrError(
            f"{name} gives row labels, but there is no row {_first(wanted[found < 0])} in {holder}, "
            f"whose labels are {_first(labels)}."
        )
    into_numbers = is_numbered(labels) and wanted.dtype.kind in "iu" and not is_numbered(wanted)
    if into_numbers or are_unrelated(wanted, labels):
        _warn_of_numbers(name)
    return found


def _by_label(labels: pd.Index, rows: pd.Index) -> Ints | None:
    for ours, theirs in ((labels, rows), (rows, labels)):
        if are_unrelated(ours, theirs) and 0 in theirs:
            return None
    if is_numbered(rows) and counts_from(1, rows) and len(labels) != len(rows):
        return None  # rows without labels are not known to be the first of a longer table
    if not labels.is_unique or (len(labels) == len(rows) and not rows.is_unique):
        return None
    found = _positions(labels, rows)
    return found if (found >= 0).all() else None


def _positions(labels: pd.Index, wanted: pd.Index) -> Ints:
    if labels.nlevels == wanted.nlevels:
        with suppress(TypeError, ValueError, pd.errors.InvalidIndexError):  # labels that cannot be compared
            return labels.get_indexer(wanted)
    return np.full(len(wanted), -1)


def _warn_of_numbers(name: str) -> None:
    warn(
        f"{name} is paired with the data by label, but one of the two came without labels and is numbered from 1. "
        "If the other's labels count from 0, as pandas' do, that is one row off. Take both from one pandas frame."
    )


def _first(labels: pd.Index) -> str:
    return listing(labels[:3], 3, len(labels))
