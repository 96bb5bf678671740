"""What the formats that store their columns' types have in common."""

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
    if repeated := [name for name, count in Counter(names).items() if count > 1]:
        raise GlmrError(f"{file} has more than one column named {repeated[0]!r}. Rename one.")


def choose_table(names: list[str], choice: str | None, file: str) -> str:
    """The name of the table to read."""
    if choice in names or (choice is None and len(names) == 1):
        return names[0] if choice is None else choice
    problem = f"has no table {choice!r}.{did_you_mean(choice, names)} It " if choice is not None else ""
    raise GlmrError(f"{file} {problem}holds {listing(names, 30)}. Choose by name, as in name={names[0]!r}.")


def plain_column(values: pd.Series[Any]) -> pd.Series[Any]:
    """Logicals and integers in the types that text gives them. Narrow integers would overflow in sums."""
    kind, gaps = values.dtype.kind, values.dtype.kind in "biu" and values.hasnans
    if kind == "b" and not gaps:
        return values.astype(bool)
    if kind in "iu" and not ((values > EXACT_INTEGERS) | (gaps and values < -EXACT_INTEGERS)).any():
        return values.astype(float if gaps else "int64")
    return values.astype(np.dtype(values.dtype.name.lower())) if kind in "iu" and not gaps else values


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
    known = np.abs(numbers) < _MOST_SECONDS / unit
    beyond = ~known & ~np.isnan(numbers)
    if beyond.any():
        warn(
            f"Column {name!r} has dates beyond any calendar, such as {numbers[beyond][0]:g} in row "
            f"{beyond.argmax() + 1}. They were read as missing."
        )
    # Whole steps are counted in integers, since a double cannot count the microseconds of many centuries.
    fraction, whole = np.modf(np.where(known, numbers, 0))
    step = round(unit * 1e6)
    microseconds = whole.astype(np.int64) * step + np.rint(fraction * step).astype(np.int64)
    times = np.datetime64(epoch, "us") + microseconds.astype("timedelta64[us]")
    return pd.Series(np.where(known, times, np.datetime64("NaT", "us")))


def labelled_column(values: pd.Series[Any], labels: Mapping[Any, str], name: str) -> pd.Series[Any]:
    """A factor with its levels in the order of their codes, if every value has a label."""
    if not labels:
        return values
    seen = set(values.dropna().unique())
    codes = [c for c in labels if isinstance(c, str) == (values.dtype.kind == "O") and pd.notna(c)]
    labels = {code: labels[code] for code in sorted(codes)}
    if not (met := [f"{code} = {label}" for code, label in labels.items() if code in seen]):
        return values
    if seen <= labels.keys() and len({labels[code] for code in seen}) == len(seen):
        return values.map(labels).astype(pd.CategoricalDtype(list(dict.fromkeys(labels.values()))))
    warn(
        f"Column {name!r} keeps its codes, since they do not each have a label of their own ({listing(met)}). "
        "Set codes that mean missing to NaN, and write factor() in a formula if the codes are levels."
    )
    return values
