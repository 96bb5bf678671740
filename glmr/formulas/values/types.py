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
    """A vector of TRUE, FALSE and NA."""

    values: Floats  # 0, 1 or NaN


@dataclass(frozen=True, eq=False)
class Dates:
    """A vector of dates or times."""

    values: Floats  # days since 1970; in UTC if there is a zone
    zone: Zone = None
    period: str | None = None  # pandas' frequency, if these are the starts of periods


@dataclass(frozen=True, eq=False)
class LongIntegers:
    """Whole numbers too long for a double, such as identifiers."""

    values: Floats  # the nearest doubles
    rest: Floats  # each number minus its nearest double

    @staticmethod
    def of(numbers: Sequence[int | float]) -> LongIntegers:
        """Return Python's numbers, with every digit of the integers kept."""
        rest = [x - int(float(x)) if isinstance(x, int) else 0 for x in numbers]
        return LongIntegers(np.array(numbers, dtype=float), np.array(rest, dtype=float))


@dataclass(frozen=True, eq=False)
class Columns:
    """A numeric matrix with a name for each column, such as poly() or cbind() gives."""

    values: Floats
    names: tuple[str, ...]

    @staticmethod
    def numbered(matrix: Floats) -> Columns:
        """Return the matrix with its columns named "1", "2" and so on."""
        return Columns(matrix, tuple(str(j + 1) for j in range(matrix.shape[1])))


@dataclass(frozen=True, eq=False)
class Contrast:
    """How a factor is to be coded: by a rule such as "contr.sum", or by a matrix."""

    rule: str | Columns
    how_many: int | None = None  # the number of columns to keep
    base: int | None = None  # the position, from 1, of the level that treatment contrasts compare with
    numbered: bool = False  # treatment columns are named by position, not by level
    all_levels: tuple[str, ...] = ()  # the levels that positions count, if more than those in use


@dataclass(frozen=True, eq=False)
class Factor:
    """A factor or a vector of text: a code for each row, and the labels that the codes stand for."""

    codes: Ints  # each row's position in `levels`; -1 for missing
    levels: tuple[str, ...]
    ordered: bool = False
    text: bool = False  # strings rather than a factor: the levels are in no order yet
    contrast: Contrast | None = None
    declared: bool = False  # the formula lists the levels, so they are meant however alike they look

    def recode(self, levels: Sequence[str]) -> Ints:
        """Return each row's position among `levels`; -1 if it is missing or not among them."""
        if tuple(levels) == self.levels:
            return self.codes
        position = {level: i for i, level in enumerate(levels)}
        return _recoded(self.codes, [position.get(level, -1) for level in self.levels])

    def with_levels(self, levels: Sequence[str]) -> Factor:
        """Return the factor with these levels. A row that has none of them becomes missing."""
        return replace(self, codes=self.recode(levels), levels=tuple(levels), text=False)

    def relabelled(self, labels: Sequence[str]) -> Factor:
        """Return the factor with a new label for each level. Levels that get the same label merge."""
        merged = labelled(self.codes, labels)
        return replace(self, codes=merged.codes, levels=merged.levels)

    def spelt_as(self, levels: Sequence[str]) -> Factor:
        """Return the factor with the labels that `levels` has for the same values, such as 2 for 2.0."""
        if tuple(levels) == self.levels:
            return self
        return self.relabelled(respelt(self.levels, levels))

    def by_level(self, numbers: Sequence[float] | Floats) -> Floats:
        """Return for each row the number that stands for its level, or NaN if it is missing."""
        return np.append(np.asarray(numbers, dtype=float), np.nan).take(self.codes)

    def used_levels(self, name: str, limited: bool = True) -> tuple[str, ...]:
        """Return the levels that occur, in order. If `limited`, too many of them are an error."""
        seen = np.zeros(len(self.levels) + 1, dtype=bool)  # the code -1 marks the extra entry
        seen[self.codes[:10_000]] = True
        used: Sequence[str] = self.levels
        if not all(seen.tolist()[:-1]):  # as a rule the first rows already hold every level
            seen[self.codes] = True
            used = [self.levels[i] for i in np.flatnonzero(seen[:-1])]
        if limited:
            check_levels(name, len(used))
        if self.text:
            used = sorted(used, key=collation_key)
        return tuple(used)

    def conform(self, levels: Sequence[str], name: str) -> Ints:
        """Return each row's position among a fit's `levels`. A level that the fit never saw is an error."""
        codes = self.spelt_as(levels).recode(levels)
        if codes is self.codes:
            return codes
        is_new = (codes < 0) & (self.codes >= 0)
        if not is_new.any():
            return codes
        unseen = [repr(self.levels[code]) for code in np.unique(self.codes[is_new])]
        noun = "levels" if len(unseen) > 1 else "level"
        old_then_new = list(dict.fromkeys([*levels, *self.levels]))
        alike = [group for group in look_alikes(old_then_new) if group[-1] not in levels]
        hint = f" Check the spelling of {spellings(alike)}." if alike else ""
        raise GlmrError(
            f"{name} has the new {noun} {listing(unseen)}, which the fit never saw. "
            f"Its levels are {listing(map(repr, levels), 12)}.{hint}"
        )


Value: TypeAlias = Floats | LongIntegers | Logical | Dates | Factor | Columns

NO_ROWS = np.empty(0, dtype=int)
EXACT_LIMIT = 2**53  # above it, doubles skip whole numbers
_HASH_BYTES = 100  # at most, for each number in a hash table that is growing


def _recoded(codes: Ints, new_codes: Sequence[int] | Ints) -> Ints:
    """Return new_codes[codes], where the missing code -1 stays -1."""
    return np.append(np.asarray(new_codes, dtype=int), -1).take(codes)


def strings(values: Sequence[str | None]) -> Factor:
    """Return a vector of text, in which None is missing."""
    levels = tuple(dict.fromkeys(value for value in values if value is not None))
    position = {level: i for i, level in enumerate(levels)}
    codes = [-1 if value is None else position[value] for value in values]
    return Factor(np.array(codes, dtype=int), levels, text=True)


def labelled(codes: Ints, labels: Sequence[str], ordered: bool = False, text: bool = False) -> Factor:
    """Return a factor in which codes that share a label share a level."""
    if len(set(labels)) == len(labels):
        return Factor(codes, tuple(labels), ordered, text)
    merged = strings(labels)
    return Factor(_recoded(codes, merged.codes), merged.levels, ordered, text)


def as_decimals(value: Value) -> Value:
    """Return single-precision numbers as the shortest decimals that round to them: 0.2, not 0.200000003."""
    if not isinstance(value, np.ndarray) or value.dtype == np.float64:
        return value
    result = value.astype(float)
    n_digits = np.finfo(value.dtype).precision
    with np.errstate(all="ignore"):
        # Round to n_digits significant digits, and give one more to the rows that then differ.
        rows = np.flatnonzero(result != np.rint(result))
        scale = 10.0 ** (n_digits - 1 - np.floor(np.log10(np.abs(result[rows]))))
        for _ in range(4):  # three more digits always suffice
            decimals = np.rint(result[rows] * scale) / scale
            found = decimals.astype(value.dtype) == value[rows]
            result[rows[found]] = decimals[found]
            rows = rows[~found]
            scale = 10 * scale[~found]
    return result


def exact(value: Value, name: str) -> NDArray[np.inexact]:
    """Return keys that are equal, and ordered, exactly as the values are.

    Long integers become complex numbers, nearest double + i * rest, which numpy sorts by the real part first.
    """
    if isinstance(value, LongIntegers):
        return value.values + 1j * value.rest
    return as_numbers(as_decimals(value), name) + 0.0  # the sum turns -0.0 into 0.0


def python_numbers(value: Value, name: str) -> list[int | float]:
    """Return a list in which whole numbers are Python's integers, which are exact at any length."""
    keys = exact(value, name).tolist()
    return [int(x.real) + int(x.imag) if x.real.is_integer() else x.real for x in keys]


def _factorized(numbers: NDArray[np.inexact]) -> tuple[Ints, NDArray[np.inexact]]:
    """Return each row's code, and the distinct numbers.

    The hash table of `pd.factorize` ends the whole process if it cannot grow. So where memory is short
    we sort instead, which at worst raises an error.
    """
    if len(numbers) < 1_000_000 or _HASH_BYTES * len(numbers) < available_bytes():
        return pd.factorize(numbers)
    keys = np.unique(numbers)
    keys = keys[~np.isnan(keys)]
    return np.where(np.isnan(numbers), -1, np.searchsorted(keys, numbers)), keys


def distinct(value: Value, name: str) -> tuple[Ints, Value]:
    """Return each row's position among the distinct values (-1 if it is missing), and those values in order."""
    if isinstance(value, Factor):
        seen = np.zeros(len(value.levels) + 1, dtype=bool)  # the code -1 marks the extra entry
        seen[value.codes] = True
        is_used = seen[:-1]
        codes = _recoded(value.codes, np.cumsum(is_used) - 1)
        return codes, replace(value, codes=np.flatnonzero(is_used))
    codes, keys = _factorized(exact(value, name))
    order = np.argsort(keys)
    ranks = np.argsort(order)
    codes = _recoded(codes, ranks)
    numbers = keys[order].real
    if isinstance(value, LongIntegers):
        return codes, LongIntegers(numbers, keys[order].imag)
    _warn_of_rounded_identifiers(numbers, name)
    if isinstance(value, Logical | Dates):
        return codes, replace(value, values=numbers)
    return codes, numbers


def _warn_of_rounded_identifiers(numbers: Floats, name: str) -> None:
    """Warn of floats that 64-bit integers were probably rounded to. Round numbers such as 1e18 pass."""
    sizes = np.abs(numbers)
    long_numbers = numbers[(sizes > EXACT_LIMIT) & (sizes < 2.0**64)]
    if (long_numbers % 1e12).any():
        warn(
            f"{name} holds long whole numbers as floats, which round them to about 16 digits, so different identifiers "
            'may have merged. pandas does that where one is missing: read them with dtype="Int64", or as text.'
        )


def as_factor(value: Value, name: str, limited: bool = True) -> Factor:
    """Return a factor whose levels are the printed values, in order. A factor or text comes back as it is."""
    if isinstance(value, Factor):
        return value
    if isinstance(value, Logical):
        truth_codes = np.where(np.isnan(value.values), -1, value.values).astype(np.int8)
        return Factor(truth_codes, ("FALSE", "TRUE"))
    codes, uniques = distinct(value, name)
    if limited:
        check_levels(name, length(uniques))
    if isinstance(uniques, Dates):
        return labelled(codes, date_labels(uniques.values, uniques.zone))
    if isinstance(uniques, LongIntegers):
        numbers = python_numbers(uniques, name)
    else:
        numbers = as_numbers(uniques, name).tolist()
    return labelled(codes, [number_text(number) for number in numbers])


def as_numbers(value: Value, name: str) -> Floats:
    """Return the value as a vector of doubles. A factor, text or a wider matrix is an error."""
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
    """Return the number of rows."""
    return len(stored_array(value))


def take(value: Value, rows: Ints | Mask | slice | list[int] | list[np.intp]) -> Value:
    """Return these rows of the value."""
    if isinstance(value, np.ndarray):
        return value[rows]
    if isinstance(value, LongIntegers):
        return LongIntegers(value.values[rows], value.rest[rows])
    if isinstance(value, Factor):
        return replace(value, codes=value.codes[rows])
    return replace(value, values=value.values[rows])


def missing(value: Value) -> Mask:
    """Return for each row whether it has a missing value."""
    if isinstance(value, Factor):
        return value.codes < 0
    return any_in_row(np.isnan(stored_array(value)))


def any_in_row(flags: Mask) -> Mask:
    """Return for each row of a vector or matrix whether any flag is set."""
    return np.asarray(flags.any(axis=1)) if flags.ndim == 2 else flags


def is_clean(value: Value) -> bool:
    """Return True if a quick test shows nothing missing or infinite. Huge finite values can fail it too."""
    if isinstance(value, Factor):
        return not len(value.codes) or value.codes.min() >= 0
    return isfinite(np.add.reduce(stored_array(value), axis=None))


def to_pandas(value: Value) -> NDArray[np.generic] | pd.api.extensions.ExtensionArray | pd.DatetimeIndex:
    """Return the value as an array that a data frame can hold."""
    value = as_decimals(value)
    if isinstance(value, Factor):
        return pd.Categorical.from_codes(value.codes, pd.Index(value.levels), value.ordered)
    if isinstance(value, Logical):
        is_true: Mask = value.values == 1
        if is_clean(value):
            return is_true
        return pd.arrays.BooleanArray(is_true, missing(value))
    if isinstance(value, Dates):
        moments = pd.DatetimeIndex(moments_of(value.values))
        if value.zone is None:
            return moments
        return moments.tz_localize("UTC").tz_convert(value.zone)
    if isinstance(value, LongIntegers):
        numbers = python_numbers(value, "")
        integers = np.array(numbers)
        if integers.dtype.kind in "iu":
            return integers
        return np.array(numbers, dtype=object)  # some are missing, or too long for 64 bits
    return stored_array(value).copy()
