"""Match the index of a Series or frame to the rows of the data, by label.

Data that came without labels are numbered 1 to n, as in R, in an index that `is_numbered` recognises.
pandas counts from 0, so pairing the two by label would be one row off. Most of the rules here guard against that.
"""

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
    """True if two indexes label the same rows in the same order.

    glmr's 1 to n and pandas' 0 to n - 1 count as the same, since both give only the position of a row.
    """
    if first is second or first.equals(second):
        return True
    if len(first) != len(second):
        return False
    return _are_default_labels(first, second) or _are_default_labels(second, first)


def _are_default_labels(ours: pd.Index, theirs: pd.Index) -> bool:
    """True if `ours` is glmr's 1 to n, and `theirs` is pandas' 0 to n - 1."""
    return is_numbered(ours) and counts_from(1, ours) and counts_from(0, theirs)


def covers(labels: pd.Index, rows: pd.Index) -> bool:
    """True if a variable indexed by `labels` has a value for each of `rows`."""
    return same_rows(labels, rows) or _match_by_label(labels, rows) is not None


def row_positions(labels: pd.Index, rows: pd.Index, name: str) -> Ints | slice | None:
    """The position of each of `rows` among `labels`, or `slice(None)` if they are in the same order already.

    If the labels do not match and the lengths differ too, the result is None and the caller reports the lengths.
    Equal lengths with other labels are an error, since pairing by position would be a guess.
    """
    if same_rows(labels, rows):
        return slice(None)
    positions = _match_by_label(labels, rows)
    if positions is not None:
        if are_unrelated(labels, rows) or are_unrelated(rows, labels):
            _warn_off_by_one(name)
        return positions
    if len(labels) != len(rows):
        return None
    raise GlmrError(
        f"The index of {name} ({_first_few(labels)}) does not match the data's ({_first_few(rows)}), so its rows cannot be "
        "paired by label. Give it the same index, or pass .to_numpy() to pair them by position."
    )


def aligned(thing: Pandas, rows: pd.Index, name: str) -> Pandas:
    """The Series or frame in the order of `rows`. One of another length and other labels comes back unchanged."""
    positions = row_positions(thing.index, rows, name)
    if positions is None or isinstance(positions, slice):
        return thing
    return thing.iloc[positions]


def check_no_missing_rows(labels: pd.Index, rows: pd.Index, name: str) -> None:
    """Raise an error that names the missing rows, if `labels` are only some of the data's `rows`.

    The usual cause is `residuals(m)` from a fit that dropped incomplete rows.
    """
    if labels.nlevels != rows.nlevels or counts_from(0, labels) or are_unrelated(labels, rows):
        return
    if not labels.isin(rows).all():
        return
    lacking = rows[~rows.isin(labels)]
    if len(lacking):
        raise GlmrError(
            f"{name} has {len(labels)} values, but there are {len(rows)} rows: it has none for {_first_few(lacking)}. "
            'Leave those rows out of the data. A fit with na_action="na.exclude" gives NaN for the rows that it drops.'
        )


def positions_of_labels(wanted: pd.Index, labels: pd.Index, name: str, holder: str = "the data") -> Ints:
    """The position among `labels` of each `wanted` label, as for `subset=d.index.drop(25)`.

    In messages, `name` stands for the wanted labels, and `holder` for what `labels` belong to.
    """
    if not labels.is_unique:
        raise GlmrError(
            f"{name} gives row labels, but the labels of {holder} are not unique. "
            "Give a condition instead, or make them unique with reset_index()."
        )
    positions = _get_indexer(labels, wanted)
    if (positions < 0).any() and wanted.inferred_type == "string":
        # R's row names are text, so "25" names the row labelled 25.
        positions = _get_indexer(pd.Index([str(label) for label in labels]), wanted)
    if (positions < 0).any():
        raise GlmrError(
            f"{name} gives row labels, but there is no row {_first_few(wanted[positions < 0])} in {holder}, "
            f"whose labels are {_first_few(labels)}."
        )
    may_count_from_zero = is_numbered(labels) and wanted.dtype.kind in "iu" and not is_numbered(wanted)
    if may_count_from_zero or are_unrelated(wanted, labels):
        _warn_off_by_one(name)
    return positions


def _match_by_label(labels: pd.Index, rows: pd.Index) -> Ints | None:
    """The position of each of `rows` among `labels`; None if one is absent, or if matching would be unsafe."""
    for ours, theirs in ((labels, rows), (rows, labels)):
        if are_unrelated(ours, theirs) and 0 in theirs:
            return None  # one counts from 1 and the other from 0
    if is_numbered(rows) and counts_from(1, rows) and len(labels) != len(rows):
        return None  # rows without labels are not known to be the first of a longer table
    if not labels.is_unique or (len(labels) == len(rows) and not rows.is_unique):
        return None
    positions = _get_indexer(labels, rows)
    return positions if (positions >= 0).all() else None


def _get_indexer(labels: pd.Index, wanted: pd.Index) -> Ints:
    """As pandas' `labels.get_indexer(wanted)`, but labels that cannot be compared count as absent (-1)."""
    if labels.nlevels == wanted.nlevels:
        with suppress(TypeError, ValueError, pd.errors.InvalidIndexError):
            return labels.get_indexer(wanted)
    return np.full(len(wanted), -1)


def _warn_off_by_one(name: str) -> None:
    warn(
        f"{name} is paired with the data by label, but one of the two came without labels and is numbered from 1. "
        "If the other's labels count from 0, as pandas' do, that is one row off. Take both from one pandas frame."
    )


def _first_few(labels: pd.Index) -> str:
    return listing(labels[:3], 3, len(labels))
