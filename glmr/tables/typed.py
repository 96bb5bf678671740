"""What the formats that store their columns' types have in common."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from glmr.errors import GlmrError, did_you_mean, listing, warn
from glmr.tables.cells import EXACT_INTEGERS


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


def labelled_column(values: pd.Series[Any], labels: Mapping[Any, str], name: str) -> pd.Series[Any]:
    """A factor with its levels in the order of their codes, if every value has a label."""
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
