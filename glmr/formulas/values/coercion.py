"""How a value of one kind is read as another: text as numbers or dates, and new data as the fit's."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from glmr.arrays import Floats, Ints
from glmr.errors import GlmrError, listing
from glmr.formulas.values.dates import date_labels, days_of, from_clock, is_utc, read_moment
from glmr.formulas.values.labels import NUMBER, TRUTHS
from glmr.formulas.values.types import (
    EXACT_LIMIT,
    NO_ROWS,
    Columns,
    Dates,
    Factor,
    Logical,
    LongIntegers,
    Value,
    as_decimals,
    as_factor,
    as_numbers,
    distinct,
    exact,
    length,
    missing,
    take,
)
from glmr.formulas.values.typo_checks import check_spelling

Operand = tuple[str, Value]  # the text of an expression, for messages, and its value


def kind_of(value: Value) -> Value:
    """Return the value without its rows: all that is needed to read other rows in the same way."""
    if isinstance(value, Factor) and value.text:
        return Factor(NO_ROWS, (), text=True)
    return take(value, NO_ROWS)


def kind_name(value: Value) -> str:
    """Return what messages call values of this kind."""
    if isinstance(value, Factor):
        if value.text:
            return "text"
        return "ordered categories" if value.ordered else "categories"
    if isinstance(value, Dates):
        return "dates" if value.zone is None else "dates with a time zone"
    if isinstance(value, Logical):
        return "logicals"
    return "numbers"


def blanks_like(kind: Value, size: int) -> Value:
    """Return `size` missing values of this kind."""
    if isinstance(kind, Factor):
        return replace(kind, codes=np.full(size, -1))
    blanks = np.full(size, np.nan)
    if isinstance(kind, Logical | Dates):
        return replace(kind, values=blanks)
    return blanks


def decimals_beside(value: Value, other: Value) -> Value:
    """Return `as_decimals(value)`, for a comparison with `other`.

    If `other` has single precision, doubles that were widened from single precision stand for decimals too.
    """
    if isinstance(value, np.ndarray) and isinstance(other, np.ndarray) and other.itemsize < value.itemsize:
        with np.errstate(over="ignore"):
            narrow = value.astype(other.dtype)
        return np.where(narrow == value, exact(narrow, ""), exact(value, ""))
    return as_decimals(value)


def from_exact(keys: NDArray[np.inexact]) -> Value:
    """Return the numbers that have these keys. It is the inverse of `exact`."""
    if keys.dtype.kind == "c":
        return LongIntegers(keys.real, keys.imag)
    return keys.real


def read_numbers(text: Factor) -> Value:
    """Return for each row the number that its level spells; NaN if it spells none."""
    numbers: list[int | float] = []
    for level in text.levels:
        number = float(level) if NUMBER.fullmatch(level) else np.nan
        is_long_integer = EXACT_LIMIT <= abs(number) < np.inf and level.strip(" +-").isdigit()
        numbers.append(int(level) if is_long_integer else number)
    if not any(isinstance(number, int) for number in numbers):
        return text.by_level(numbers)
    return take(LongIntegers.of([*numbers, np.nan]), text.codes)  # the code -1 takes the NaN


def _level_days(levels: Sequence[str], like: Dates) -> Floats:
    """Return the days that the levels spell; NaN where they spell none. Those without a zone are in that of `like`."""
    moments = np.full(len(levels), np.datetime64("NaT", "us"))
    has_zone = np.zeros(len(levels), dtype=bool)
    for i, level in enumerate(levels):
        moment = read_moment(level, like.period)
        if moment is not None:
            moments[i] = moment.to_datetime64()
            has_zone[i] = moment.tzinfo is not None
    days = days_of(moments)
    return np.where(has_zone, days, from_clock(days, like.zone))


def read_dates(text: Factor, like: Dates, name: str, remedy: str) -> Dates:
    """Return text as dates in the zone of `like`. Blank text is missing, and any other that is no date an error."""
    codes, uniques = distinct(text, name)
    assert isinstance(uniques, Factor)
    levels = [text.levels[code] for code in uniques.codes]
    days = _level_days(levels, like)
    unread = [level for level, day in zip(levels, days, strict=True) if np.isnan(day) and level.strip()]
    if unread:
        raise GlmrError(f"{name} must hold dates, but holds {listing(map(repr, unread), 3)}. {remedy}")
    return replace(like, values=np.append(days, np.nan).take(codes))


def as_dates(operand: Operand, like: Dates, role: str) -> Dates:
    """Return the operand as dates in the zone of `like`. For messages, `role` says why: "is compared with dates"."""
    name, value = operand
    if isinstance(value, Factor):
        return read_dates(value, like, f"{name} {role}, so it", 'A date is written like "2024-12-31".')
    if missing(value).all():
        return replace(like, values=np.full(length(value), np.nan))
    if not isinstance(value, Dates):
        raise GlmrError(
            f'{name} {role}, but holds {kind_name(value)}. Give dates, or text in quotes such as "2024-12-31". '
            "as.numeric() turns a date into days since 1970."
        )
    if (value.zone is None) == (like.zone is None) or is_utc(value.zone or like.zone):
        return replace(like, values=value.values)
    has_time_of_day = (value.values % 1 > 0).any()
    if value.zone is None and not has_time_of_day:  # plain days begin at the zone's midnight
        return replace(like, values=from_clock(value.values, like.zone))
    raise GlmrError(
        f"{name} {role} in {like.zone or 'no time zone'}, but its times are in {value.zone or 'no time zone'}. "
        "Give both a zone or neither, with .dt.tz_localize()."
    )


def dates_among(parts: Sequence[Operand]) -> Dates | None:
    """Return the part that sets the zone and period for the others, or None if no part holds dates."""
    dates = [value for _, value in parts if isinstance(value, Dates)]
    return max(dates, key=lambda value: (value.zone is not None, value.period is not None), default=None)


def with_known_first(factor: Factor, known: Factor) -> Factor:
    """Return the factor with the fit's levels. New ones follow them, to be refused only where they matter."""
    if factor.levels != known.levels:
        factor = factor.spelt_as(known.levels)
        old = set(known.levels)
        new = [level for level in factor.used_levels("A variable") if level not in old]
        factor = factor.with_levels([*known.levels, *new])
    return replace(factor, ordered=known.ordered, text=False)


def as_in_fit(value: Value, kind: Value, name: str) -> Value:
    """Return a variable of new data, read as the `kind` of value that it was in the fit."""
    if isinstance(kind, Dates):
        return as_dates((name, value), kind, "was fitted as dates")
    if isinstance(kind, Factor):
        if kind.text:
            return value
        return with_known_first(_as_levels(value, kind, name), kind)
    if isinstance(value, Dates) and not missing(value).all():
        raise GlmrError(
            f"{name} was fitted as {kind_name(kind)}, but holds dates. Give values like those of the fit; "
            ".dt.year gives a date's year."
        )
    if isinstance(value, Factor):
        return _levels_as_values(value, kind)
    if isinstance(value, np.ndarray) and isinstance(kind, np.ndarray) and kind.itemsize < value.itemsize:
        # The fit had single precision.
        narrow = value.astype(kind.dtype)
        if np.array_equal(narrow, value, equal_nan=True):
            return narrow
        return decimals_beside(value, kind)
    return value


def _levels_as_values(factor: Factor, kind: Value) -> Value:
    """Return the logicals or numbers that the levels spell, if the fit had those; otherwise the factor."""
    if isinstance(kind, Logical):
        if all(level in TRUTHS for level in factor.levels):
            return Logical(factor.by_level([TRUTHS[level] for level in factor.levels]))
    elif not factor.text and all(map(NUMBER.fullmatch, factor.levels)):
        return read_numbers(factor)
    return factor


def _as_levels(value: Value, known: Factor, name: str) -> Factor:
    """Return any value as a factor, under the labels that the fit's factor would give it."""
    if isinstance(value, Dates):
        return _dates_as_levels(value, known, name)
    factor = as_factor(value, name)
    if isinstance(value, np.ndarray) and not set(factor.levels) <= set(known.levels):
        # The numbers may have been widened from single precision: 0.200000003 for the level 0.2.
        return as_factor(decimals_beside(value, np.empty(0, np.float32)), name)
    return factor


def _dates_as_levels(dates: Dates, known: Factor, name: str) -> Factor:
    """Return dates or periods as a factor, under the labels of the known levels that stand for them."""
    known_days = _level_days(known.levels, dates).tolist()
    level_of = dict(zip(known_days, known.levels, strict=True))
    codes, uniques = distinct(dates, name)
    days = as_numbers(uniques, name)
    own_labels = date_labels(days, dates.zone)
    labels = [level_of.get(day, label) for day, label in zip(days.tolist(), own_labels, strict=True)]
    return Factor(codes, tuple(own_labels)).relabelled(labels)


def concatenate(parts: Sequence[Operand]) -> Value:
    """Return the parts end to end, in the kind that can hold them all. NA goes with any kind."""
    values = [value for _, value in parts]
    has_numbers = any(not isinstance(value, Dates | Factor) and not missing(value).all() for value in values)
    like = dates_among(parts)
    if like is not None and not has_numbers:
        days = [as_dates(part, like, "is combined with dates").values for part in parts]
        return replace(like, values=np.concatenate(days))
    if any(isinstance(value, Factor) for value in values):
        return _concatenate_as_factor(parts)
    keys = np.concatenate([exact(flattened(value), name) for name, value in parts])
    if all(isinstance(value, Logical) for value in values):
        return Logical(keys.real)
    return from_exact(keys)


def _concatenate_as_factor(parts: Sequence[Operand]) -> Factor:
    """Return a factor if every part is one, and otherwise text. It is ordered if all have the same order."""
    factors = [as_factor(value, name) for name, value in parts]
    all_levels: list[str] = []
    for factor in factors:
        all_levels.extend(factor.levels)
    levels = tuple(dict.fromkeys(all_levels))
    codes = np.concatenate([factor.recode(levels) for factor in factors])
    ordered = all(factor.ordered and factor.levels == levels for factor in factors)
    all_are_factors = all(isinstance(value, Factor) and not value.text for _, value in parts)
    return Factor(codes, levels, ordered, text=not all_are_factors)


def flattened(value: Value) -> Value:
    """Return a matrix as one vector, column after column."""
    if isinstance(value, Columns):
        return value.values.ravel(order="F")
    return as_decimals(value)


def group_codes(value: Value, name: str) -> Ints:
    """Return for each row a number that it shares with the rows of exactly its value; -1 if that is missing."""
    codes, uniques = distinct(value, name)
    if isinstance(uniques, Factor) and not uniques.declared:
        check_spelling(name, [uniques.levels[code] for code in uniques.codes])
    return codes
