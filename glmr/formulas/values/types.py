"""What R expressions evaluate to. Numbers are plain float vectors, with NaN for missing.

A column stored in single precision stays so until it is used: `as_numbers` widens it, and `as_decimals`
gives the decimals that it stands for.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import isfinite
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from glmr.arrays import Floats, Ints, Mask
from glmr.capacity import available_bytes
from glmr.errors import GlmrError, listing, warn
from glmr.formulas.limits import check_levels
from glmr.formulas.syntax.tree import number_text
from glmr.formulas.values.dates import Zone, date_labels, moments_of
from glmr.formulas.values.labels import collation_key, respelt
from glmr.formulas.values.typo_checks import look_alikes, spellings, text_as_number_error


@dataclass(frozen=True, eq=False)
class Logical:
    values: Floats  # 0, 1 or NaN


@dataclass(frozen=True, eq=False)
class Dates:
    values: Floats  # days since 1970; in UTC if there is a zone
    zone: Zone = None
    period: str | None = None  # pandas' frequency, if these are the starts of periods


@dataclass(frozen=True, eq=False)
class LongIntegers:
    """Whole numbers too long for a double, such as identifiers."""

    values: Floats  # the nearest doubles
    rest: Floats  # what they leave out

    @staticmethod
    def of(numbers: Sequence[int | float]) -> LongIntegers:
        rest = [x - int(float(x)) if isinstance(x, int) else 0 for x in numbers]
        return LongIntegers(np.array(numbers, dtype=float), np.array(rest, dtype=float))


@dataclass(frozen=True, eq=False)
class Columns:
    """A numeric matrix."""

    values: Floats
    names: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class Contrast:
    """How a factor is to be coded: by a rule such as "contr.sum", or by a matrix."""

    rule: str | Columns
    how_many: int | None = None
    base: int | None = None
    numbered: bool = False  # treatment columns are named by position, not by level
    all_levels: tuple[str, ...] = ()  # the levels that positions count, if more than those in use


@dataclass(frozen=True, eq=False)
class Factor:
    codes: Ints  # -1 for missing
    levels: tuple[str, ...]
    ordered: bool = False
    text: bool = False  # strings rather than a factor: the levels are in no order yet
    contrast: Contrast | None = None
    declared: bool = False  # the formula lists the levels, so they are meant however alike they look

    def recode(self, levels: Sequence[str]) -> Ints:
        """Each row's position among `levels`; -1 if it is missing or not among them."""
        if tuple(levels) == self.levels:
            return self.codes
        position = {level: i for i, level in enumerate(levels)}
        return np.array([position.get(level, -1) for level in self.levels] + [-1]).take(self.codes)

    def with_levels(self, levels: Sequence[str]) -> Factor:
        return replace(self, codes=self.recode(levels), levels=tuple(levels), text=False)

    def relabelled(self, labels: Sequence[str]) -> Factor:
        """With a new label for each level. Levels that get the same label merge."""
        merged = labelled(self.codes, labels)
        return replace(self, codes=merged.codes, levels=merged.levels)

    def spelt_as(self, levels: Sequence[str]) -> Factor:
        """With the labels that `levels` has for the same values."""
        return self if tuple(levels) == self.levels else self.relabelled(respelt(self.levels, levels))

    def by_level(self, numbers: Sequence[float] | Floats) -> Floats:
        """For each row, the number that stands for its level."""
        return np.append(np.asarray(numbers, dtype=float), np.nan).take(self.codes)

    def used_levels(self, name: str, limited: bool = True) -> tuple[str, ...]:
        """The levels that occur, in order."""
        seen = np.zeros(len(self.levels) + 1, dtype=bool)
        seen[self.codes[:10_000]] = True
        used: Sequence[str] = self.levels
        if not all(seen.tolist()[:-1]):  # as a rule the first rows already hold every level
            seen[self.codes] = True
            used = [self.levels[i] for i in np.flatnonzero(seen[:-1])]
        if limited:
            check_levels(name, len(used))
        return tuple(sorted(used, key=collation_key) if self.text else used)

    def conform(self, levels: Sequence[str], name: str) -> Ints:
        """As `recode`, but a level that the fit never saw is an error."""
        codes = self.spelt_as(levels).recode(levels)
        if codes is not self.codes and (new := (codes < 0) & (self.codes >= 0)).any():
            unseen = [repr(self.levels[code]) for code in np.unique(self.codes[new])]
            both = list(dict.fromkeys([*levels, *self.levels]))
            alike = [group for group in look_alikes(both) if group[-1] not in levels]
            hint = f" Check the spelling of {spellings(alike)}." if alike else ""
            raise GlmrError(
                f"{name} has the new level{'s' * (len(unseen) > 1)} {listing(unseen)}, which the fit never saw. "
                f"Its levels are {listing(map(repr, levels), 12)}.{hint}"
            )
        return codes


Value: TypeAlias = Floats | LongIntegers | Logical | Dates | Factor | Columns

NO_ROWS = np.empty(0, dtype=int)
EXACT_LIMIT = 2**53  # above it, doubles skip whole numbers
_HASH_BYTES = 100  # at most, for each number in a hash table that is growing


def strings(values: Sequence[str | None]) -> Factor:
    position = {value: i for i, value in enumerate(dict.fromkeys(v for v in values if v is not None))}
    return Factor(
        np.array([-1 if v is None else position[v] for v in values], dtype=int), tuple(position), text=True
    )


def labelled(codes: Ints, labels: Sequence[str], ordered: bool = False, text: bool = False) -> Factor:
    """A factor in which codes that share a label share a level."""
    if len(set(labels)) == len(labels):
        return Factor(codes, tuple(labels), ordered, text)
    merged = strings(labels)
    return Factor(np.append(merged.codes, -1).take(codes), merged.levels, ordered, text)


def as_decimals(value: Value) -> Value:
    """Single-precision numbers as the shortest decimals that round to them: 0.2, not 0.200000003."""
    if not isinstance(value, np.ndarray) or value.dtype == np.float64:
        return value
    result, shortest = value.astype(float), np.finfo(value.dtype).precision
    with np.errstate(all="ignore"):
        rows = np.flatnonzero(result != np.rint(result))
        scale = 10.0 ** (shortest - 1 - np.floor(np.log10(np.abs(result[rows]))))
        for _ in range(4):  # three more digits always suffice
            decimals = np.rint(result[rows] * scale) / scale
            found = decimals.astype(value.dtype) == value[rows]
            result[rows[found]] = decimals[found]
            rows, scale = rows[~found], 10 * scale[~found]
    return result


def exact(value: Value, name: str) -> NDArray[np.inexact]:
    """Numbers that are equal, and ordered, exactly as the values are. Complex ones sort by the real part first."""
    if isinstance(value, LongIntegers):
        return value.values + 1j * value.rest
    return as_numbers(as_decimals(value), name) + 0.0


def python_numbers(value: Value, name: str) -> list[int | float]:
    """With whole numbers as Python's integers, which are exact at any length."""
    keys = exact(value, name).tolist()
    return [int(x.real) + int(x.imag) if x.real.is_integer() else x.real for x in keys]


def _factorized(numbers: NDArray[np.inexact]) -> tuple[Ints, NDArray[np.inexact]]:
    """As `pd.factorize`, whose hash table ends the whole process if it cannot grow. Sorting only raises."""
    if len(numbers) < 1_000_000 or _HASH_BYTES * len(numbers) < available_bytes():
        return pd.factorize(numbers)
    keys = np.unique(numbers)
    keys = keys[~np.isnan(keys)]
    return np.where(np.isnan(numbers), -1, np.searchsorted(keys, numbers)), keys


def distinct(value: Value, name: str) -> tuple[Ints, Value]:
    """The values that occur, once each, and each row's position among them; -1 if it is missing."""
    if isinstance(value, Factor):
        seen = np.zeros(len(value.levels) + 1, dtype=bool)
        seen[value.codes] = True
        used = np.flatnonzero(seen[:-1])
        return np.append(np.cumsum(seen[:-1]) - 1, -1).take(value.codes), replace(value, codes=used)
    codes, keys = _factorized(exact(value, name))
    order = np.argsort(keys)
    codes, numbers = np.append(np.argsort(order), -1).take(codes), keys[order].real
    if isinstance(value, LongIntegers):
        return codes, LongIntegers(numbers, keys[order].imag)
    if (numbers[(np.abs(numbers) > EXACT_LIMIT) & (np.abs(numbers) < 2.0**64)] % 1e12).any():
        warn(
            f"{name} holds long whole numbers as floats, which round them to about 16 digits, so different identifiers "
            'may have merged. pandas does that where one is missing: read them with dtype="Int64", or as text.'
        )
    return codes, replace(value, values=numbers) if isinstance(value, Logical | Dates) else numbers


def as_factor(value: Value, name: str, limited: bool = True) -> Factor:
    """Numbers, dates and logicals by their printed values, in order. Text keeps its flag."""
    if isinstance(value, Factor):
        return value
    if isinstance(value, Logical):
        return Factor(np.where(np.isnan(value.values), -1, value.values).astype(np.int8), ("FALSE", "TRUE"))
    codes, each = distinct(value, name)
    if limited:
        check_levels(name, length(each))
    if isinstance(each, Dates):
        return labelled(codes, date_labels(each.values, each.zone))
    numbers = (
        python_numbers(each, name) if isinstance(each, LongIntegers) else as_numbers(each, name).tolist()
    )
    return labelled(codes, [number_text(x) for x in numbers])


def as_numbers(value: Value, name: str) -> Floats:
    """The value as a vector of numbers."""
    if isinstance(value, np.ndarray):
        return value.astype(np.float64, copy=False)
    if isinstance(value, Factor):
        if value.text:
            raise text_as_number_error(name, value.levels)
        raise GlmrError(
            f"{name} is a factor, with levels {listing(map(repr, value.levels[:6]), total=len(value.levels))}, "
            f"where numbers are needed. as.numeric({name}) gives its level numbers."
        )
    if isinstance(value, Columns):
        if value.values.shape[1] != 1:
            raise GlmrError(f"{name} has {value.values.shape[1]} columns, where one is needed.")
        return value.values[:, 0]
    return value.values


def stored_array(value: Value) -> NDArray[Any]:
    """Return the array that has an entry for each row: a factor's codes, or else the numbers."""
    if isinstance(value, np.ndarray):
        return value
    if isinstance(value, Factor):
        return value.codes
    return value.values


def length(value: Value) -> int:
    return len(
        value if isinstance(value, np.ndarray) else value.codes if isinstance(value, Factor) else value.values
    )


def take(value: Value, rows: Ints | Mask | slice | list[int] | list[np.intp]) -> Value:
    if isinstance(value, np.ndarray):
        return value[rows]
    if isinstance(value, LongIntegers):
        return LongIntegers(value.values[rows], value.rest[rows])
    if isinstance(value, Factor):
        return replace(value, codes=value.codes[rows])
    return replace(value, values=value.values[rows])


def missing(value: Value) -> Mask:
    if isinstance(value, Factor):
        return value.codes < 0
    return any_in_row(np.isnan(value if isinstance(value, np.ndarray) else value.values))


def any_in_row(flags: Mask) -> Mask:
    return np.asarray(flags.any(axis=1)) if flags.ndim == 2 else flags


def is_clean(value: Value) -> bool:
    """A quick test that nothing is missing or infinite. Huge finite values can fail it too."""
    if isinstance(value, Factor):
        return not len(value.codes) or value.codes.min() >= 0
    return isfinite(np.add.reduce(value if isinstance(value, np.ndarray) else value.values, axis=None))


def to_pandas(value: Value) -> NDArray[np.generic] | pd.api.extensions.ExtensionArray | pd.DatetimeIndex:
    """The value as an array that a frame can hold."""
    value = as_decimals(value)
    if isinstance(value, Factor):
        return pd.Categorical.from_codes(value.codes, pd.Index(value.levels), value.ordered)
    if isinstance(value, Logical):
        true: Mask = value.values == 1
        return true if is_clean(value) else pd.arrays.BooleanArray(true, missing(value))
    if isinstance(value, Dates):
        moments = pd.DatetimeIndex(moments_of(value.values))
        return moments if value.zone is None else moments.tz_localize("UTC").tz_convert(value.zone)
    if isinstance(value, LongIntegers):
        numbers = python_numbers(value, "")
        whole = np.array(numbers)
        return whole if whole.dtype.kind in "iu" else np.array(numbers, dtype=object)
    return (value if isinstance(value, np.ndarray) else value.values).copy()
