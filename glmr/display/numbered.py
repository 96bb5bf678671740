"""The labels 1 to n for rows that came without any, and the warning when they meet pandas' labels from 0.

R numbers such rows from 1 and pandas from 0, so pairing the two by label is one row off. To tell
glmr's numbers from labels that the user chose, they carry a mark in the `metadata` of their NumPy
dtype. The index itself is an ordinary one, since pandas does not support subclasses of Index.

The mark stays through sorting, filtering, arithmetic and pickling. NumPy does not promise that of
every operation, so the tests check these. Labels that lose the mark count as the user's own.
"""

from __future__ import annotations

import warnings

import numpy as np
import pandas as pd

from glmr.errors import GlmrWarning, user_frame

_MARK = "glmr_row_numbers"
_MARKED_INT64 = np.dtype(np.int64, metadata={_MARK: True})

_OFF_BY_ONE = (
    "These rows came without labels, so they are numbered from 1, as in R. They are being paired by label "
    "with a pandas object that is labelled otherwise. If it counts from 0, values land on the wrong rows. "
    "Use .to_numpy() to pair them by position, or give glmr a pandas frame, whose labels its results keep."
)


def numbered(n_rows: int) -> pd.Index:
    """Return the labels 1 to `n_rows`, marked as glmr's own numbering."""
    return pd.Index(np.arange(1, n_rows + 1, dtype=_MARKED_INT64), copy=False)


def is_numbered(index: pd.Index) -> bool:
    """True if these labels came from `numbered`, however they were sorted or filtered since."""
    dtype = index.dtype
    if not isinstance(dtype, np.dtype) or dtype.kind != "i" or _MARK not in (dtype.metadata or ()):
        return False
    # `index - 1` keeps the mark, but labels that reach 0 are pandas' own.
    return len(index) == 0 or bool(index.min() >= 1)


def counts_from(first: int, index: pd.Index) -> bool:
    """True if the labels are `first`, `first` + 1, and so on, in order and without gaps."""
    if not _holds_integers(index):
        return False
    if len(index) and index[:1].tolist() != [first]:  # spares a pass over all the labels
        return False
    return pd.RangeIndex(first, first + len(index)).equals(index)


def are_unrelated(own: pd.Index, other: pd.Index) -> bool:
    """True if `own` are glmr's numbers, and `other` are integers that need not mean the same rows."""
    if not _holds_integers(other) or not is_numbered(own):
        return False
    if len(other) == 0 or is_numbered(other) or own.equals(other):
        return False
    # Among n rows, however sorted or filtered, only labels that count from 1 reach n.
    row_counts = [len(other)]
    if counts_from(1, own):
        row_counts.append(len(own))
    surely_from_one = other.min() > 0 and other.max() in row_counts
    return not surely_from_one


def check_reindexing(own: pd.Index, target: object) -> None:
    """Warn if values labelled `own` may land on the wrong rows of the index `target`."""
    if not isinstance(target, pd.Index):
        return
    if _is_one_ahead(own, target):
        _warn_of_pairing()
    elif are_unrelated(own, target):
        # pd.concat reindexes each result to the union of their labels, which has lost the mark.
        may_be_union = 0 not in target and own.isin(target).all()
        if not may_be_union:
            _warn_of_pairing()


def check_pairing(own: pd.Index, other: object) -> None:
    """Warn if it is surely wrong to pair `own` by label with the rows of the Series or frame `other`."""
    if not isinstance(other, pd.Series | pd.DataFrame):
        return
    if _is_mispaired(own, other.index) or _is_one_ahead(own, other.index):
        _warn_of_pairing()


def _holds_integers(index: pd.Index) -> bool:
    return index.dtype.kind in "iu"


def _is_mispaired(own: pd.Index, other: pd.Index) -> bool:
    """True if `own` are glmr's numbers, and `other` cannot be some of them that have lost the mark."""
    if not are_unrelated(own, other):
        return False
    if 0 in other:
        return True
    should_cover_other = len(other) == len(own) or counts_from(1, own)
    return should_cover_other and not other.isin(own).all()


def _is_one_ahead(own: pd.Index, other: pd.Index) -> bool:
    """True if unmarked labels run up to n, as those of a file's rows do, and `other` from 0 to n - 1."""
    if not _holds_integers(own) or not _holds_integers(other):
        return False
    if len(own) == 0 or len(other) == 0 or is_numbered(own):
        return False
    n_rows = len(other)
    return bool(own.max() == n_rows and own.min() > 0 and other.min() == 0 and other.max() == n_rows - 1)


def _warn_of_pairing() -> None:
    """Issue the warning at the user's line, which may lie beyond several calls within pandas."""
    frame, depth = user_frame()
    while frame.f_back:
        package = frame.f_globals.get("__name__", "").partition(".")[0]
        if package not in ("pandas", "glmr"):
            break
        frame = frame.f_back
        depth += 1
    warnings.warn(_OFF_BY_ONE, GlmrWarning, stacklevel=depth + 1)
