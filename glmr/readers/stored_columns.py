"""Columns of text, dates and labelled codes, and other parts shared by the formats that store their types."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from glmr.errors import GlmrError, did_you_mean, listing, warn
from glmr.readers.text.cells import EXACT_INTEGERS

DAY = 86_400  # seconds
_MOST_SECONDS = 9e12  # what 64 bits of microseconds can count
# Windows' Western code page, by where it differs from Latin-1. Its five undefined bytes keep their numbers.
_CP1252 = {byte: bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(0x80, 0xA0)}


def check_distinct(names: Iterable[str], file: str) -> None:
    """Raise if two columns have the same name."""
    for name, count in Counter(names).items():
        if count > 1:
            raise GlmrError(f"{file} has more than one column named {name!r}. Rename one.")


def choose_table(names: list[str], choice: str | None, file: str) -> str:
    """The name of the table to read: the user's choice, or else the file's only one."""
    if choice is None and len(names) == 1:
        return names[0]
    contents = f"holds {listing(names, 30)}. Choose by name, as in name={names[0]!r}."
    if choice is None:
        raise GlmrError(f"{file} {contents}")
    if choice not in names:
        raise GlmrError(f"{file} has no table {choice!r}.{did_you_mean(choice, names)} It {contents}")
    return choice


def plain_column(values: pd.Series[Any]) -> pd.Series[Any]:
    """Logicals and integers in the types that a text file gives them. Narrow integers would overflow in sums.

    Integers with missing values become doubles, unless that would round them.
    """
    if values.dtype.kind == "b" and not values.hasnans:
        return values.astype(bool)
    if values.dtype.kind not in "iu":
        return values
    has_huge = (values > EXACT_INTEGERS).any()
    if values.hasnans:
        if has_huge or (values < -EXACT_INTEGERS).any():
            return values
        return values.astype(float)
    if has_huge:
        return values.astype(np.dtype(values.dtype.name.lower()))  # numpy's type: uint64 for UInt64
    return values.astype("int64")


def decode(content: bytes, encoding: str) -> str:
    """The text. As in R, Latin-1 stands for cp1252, which has signs such as € in place of control codes."""
    if encoding == "latin-1":
        return content.decode(encoding).translate(_CP1252)
    try:
        return content.decode(encoding)
    except UnicodeError:
        raise GlmrError(f'{content[:40]!r} is not in {encoding}. Pass encoding, such as "cp1252".') from None


def text_column(texts: Iterable[str | None]) -> pd.Series[Any]:
    """Text in the type that this version of pandas gives it, with NaN for None."""
    cells = [np.nan if text is None else text for text in texts]
    return pd.Series([*cells, ""]).iloc[:-1]  # the extra cell keeps a column of NaN from becoming numbers


def date_column(counts: pd.Series[Any], unit: float, name: str, epoch: str = "1970-01-01") -> pd.Series[Any]:
    """The times that lie `counts` steps of `unit` seconds after `epoch`.

    They are held in microseconds, since nanoseconds end in 2262 and many tables write "no end" as 9999-12-31.
    """
    numbers = counts.to_numpy(dtype=float, na_value=np.nan)
    in_range = np.abs(numbers) < _MOST_SECONDS / unit
    beyond = ~in_range & ~np.isnan(numbers)
    if beyond.any():
        warn(
            f"Column {name!r} has dates beyond any calendar, such as {numbers[beyond][0]:g} in row "
            f"{beyond.argmax() + 1}. They were read as missing."
        )
    # Whole steps are counted in integers, since a double cannot count the microseconds of many centuries.
    fraction, whole = np.modf(np.where(in_range, numbers, 0))
    step = round(unit * 1e6)
    microseconds = whole.astype(np.int64) * step + np.rint(fraction * step).astype(np.int64)
    times = np.datetime64(epoch, "us") + microseconds.astype("timedelta64[us]")
    return pd.Series(np.where(in_range, times, np.datetime64("NaT", "us")))


def labelled_column(values: pd.Series[Any], labels: Mapping[Any, str], name: str) -> pd.Series[Any]:
    """A factor with its levels in the order of their codes, if each value has its own label; else the codes."""
    if not labels:
        return values
    is_text = values.dtype.kind == "O"
    codes = [code for code in labels if isinstance(code, str) == is_text and pd.notna(code)]
    labels = {code: labels[code] for code in sorted(codes)}
    observed = set(values.dropna().unique())
    observed_labels = {code: label for code, label in labels.items() if code in observed}
    if not observed_labels:
        return values
    if len(set(observed_labels.values())) == len(observed):
        levels = list(dict.fromkeys(labels.values()))
        return values.map(labels).astype(pd.CategoricalDtype(levels))
    examples = listing(f"{code} = {label}" for code, label in observed_labels.items())
    warn(
        f"Column {name!r} keeps its codes, since they do not each have a label of their own ({examples}). "
        "Set codes that mean missing to NaN, and write factor() in a formula if the codes are levels."
    )
    return values
