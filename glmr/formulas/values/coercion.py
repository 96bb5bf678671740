"""How a value of one kind is read as another: text as numbers or dates, and new data as the fit's."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from glmr.arrays import Ints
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

Operand = tuple[str, Value]  # with its text, for messages


def kind_of(value: Value) -> Value:
    """The value without its rows: all that is needed to read other rows in the same way."""
    if isinstance(value, Factor) and value.text:
        return Factor(NO_ROWS, (), text=True)
    return take(value, NO_ROWS)


def kind_name(value: Value) -> str:
    if isinstance(value, Factor):
        return "text" if value.text else "ordered categories" if value.ordered else "categories"
    if isinstance(value, Dates):
        return "dates" if value.zone is None else "dates with a time zone"
    return "logicals" if isinstance(value, Logical) else "numbers"


def blanks_like(kind: Value, size: int) -> Value:
    if isinstance(kind, Factor):
        return replace(kind, codes=np.full(size, -1))
    blanks = np.full(size, np.nan)
    return replace(kind, values=blanks) if isinstance(kind, Logical | Dates) else blanks


def decimals_beside(value: Value, other: Value) -> Value:
    """As `as_decimals`. Beside single precision, doubles that were widened from it stand for decimals too."""
    if isinstance(value, np.ndarray) and isinstance(other, np.ndarray) and other.itemsize < value.itemsize:
        with np.errstate(over="ignore"):
            narrow = value.astype(other.dtype)
        return np.where(narrow == value, exact(narrow, ""), exact(value, ""))
    return as_decimals(value)


def from_exact(keys: NDArray[np.inexact]) -> Value:
    """The inverse of `exact`."""
    return LongIntegers(keys.real, keys.imag) if keys.dtype.kind == "c" else keys.real


def read_numbers(text: Factor) -> Value:
    """The numbers that the levels spell; NaN where they spell none."""
    numbers = [float(level) if NUMBER.fullmatch(level) else np.nan for level in text.levels]
    long = {
        i: int(level)
        for i, level in enumerate(text.levels)
        if EXACT_LIMIT <= abs(numbers[i]) < np.inf and level.strip(" +-").isdigit()
    }
    if not long:
        return text.by_level(numbers)
    return take(LongIntegers.of([*(long.get(i, x) for i, x in enumerate(numbers)), np.nan]), text.codes)


def _level_days(levels: Sequence[str], like: Dates) -> Dates:
    """The dates that the levels spell; NaN where they spell none. Those without a zone are in that of `like`."""
    moments = [read_moment(level, like.period) for level in levels]
    days = days_of(np.array([moment and moment.to_datetime64() for moment in moments], dtype="M8[us]"))
    zoned = np.array([bool(moment and moment.tzinfo) for moment in moments], dtype=bool)
    return replace(like, values=np.where(zoned, days, from_clock(days, like.zone)))


def read_dates(text: Factor, like: Dates, name: str, remedy: str) -> Dates:
    codes, each = distinct(text, name)
    assert isinstance(each, Factor)
    levels = [text.levels[code] for code in each.codes]
    days = _level_days(levels, like).values
    if unread := [level for level, day in zip(levels, days, strict=True) if np.isnan(day) and level.strip()]:
        raise GlmrError(f"{name} must hold dates, but holds {listing(map(repr, unread), 3)}. {remedy}")
    return replace(like, values=np.append(days, np.nan).take(codes))


def as_dates(operand: Operand, like: Dates, role: str) -> Dates:
    """As dates in the zone of `like`. For messages, `role` says why, as in "is compared with dates"."""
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
    if value.zone is None and not (value.values % 1 > 0).any():  # plain days begin at the zone's midnight
        return replace(like, values=from_clock(value.values, like.zone))
    raise GlmrError(
        f"{name} {role} in {like.zone or 'no time zone'}, but its times are in {value.zone or 'no time zone'}. "
        "Give both a zone or neither, with .dt.tz_localize()."
    )


def dates_among(parts: Sequence[Operand]) -> Dates | None:
    """The dates that set the zone for the other parts, if there are any."""
    dates = [value for _, value in parts if isinstance(value, Dates)]
    return max(dates, key=lambda value: (value.zone is not None, value.period is not None), default=None)


def with_known_first(factor: Factor, known: Factor) -> Factor:
    """The factor with the fit's levels. New ones follow them, to be refused only where they matter."""
    if factor.levels != known.levels:
        factor, old = factor.spelt_as(known.levels), set(known.levels)
        new = [level for level in factor.used_levels("A variable") if level not in old]
        factor = factor.with_levels([*known.levels, *new])
    return replace(factor, ordered=known.ordered, text=False)


def as_in_fit(value: Value, kind: Value, name: str) -> Value:
    """A variable of new data, read as the `kind` of thing that it was in the fit."""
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
    if isinstance(kind, Logical) and isinstance(value, Factor) and TRUTHS.keys() >= set(value.levels):
        return Logical(value.by_level([TRUTHS[level] for level in value.levels]))
    if kind_name(kind) == "numbers" and isinstance(value, Factor) and not value.text:
        return read_numbers(value) if all(map(NUMBER.fullmatch, value.levels)) else value
    if isinstance(value, np.ndarray) and isinstance(kind, np.ndarray) and kind.itemsize < value.itemsize:
        narrow = value.astype(kind.dtype)
        return narrow if np.array_equal(narrow, value, equal_nan=True) else decimals_beside(value, kind)
    return value


def _as_levels(value: Value, known: Factor, name: str) -> Factor:
    if isinstance(value, Dates):
        return _dates_as_levels(value, known, name)
    factor = as_factor(value, name)
    if isinstance(value, np.ndarray) and not set(factor.levels) <= set(known.levels):
        return as_factor(decimals_beside(value, np.empty(0, np.float32)), name)
    return factor


def _dates_as_levels(dates: Dates, known: Factor, name: str) -> Factor:
    """Dates or periods, under the labels of the categories that stand for them."""
    level_of = dict(zip(_level_days(known.levels, dates).values.tolist(), known.levels, strict=True))
    codes, each = distinct(dates, name)
    days = as_numbers(each, name)
    own = date_labels(days, dates.zone)
    return Factor(codes, tuple(own)).relabelled(list(map(level_of.get, days.tolist(), own)))


def concatenate(parts: Sequence[Operand]) -> Value:
    """End to end, in the kind that can hold them all. NA goes with any kind."""
    values = [value for _, value in parts]
    numbers = any(not isinstance(v, Dates | Factor) and not missing(v).all() for v in values)
    if (like := dates_among(parts)) is not None and not numbers:
        days = [as_dates(part, like, "is combined with dates").values for part in parts]
        return replace(like, values=np.concatenate(days))
    if any(isinstance(value, Factor) for value in values):
        factors = [as_factor(value, name) for name, value in parts]
        levels = tuple(dict.fromkeys(level for factor in factors for level in factor.levels))
        text = not all(isinstance(value, Factor) and not value.text for value in values)
        ordered = all(factor.ordered and factor.levels == levels for factor in factors)
        return Factor(np.concatenate([factor.recode(levels) for factor in factors]), levels, ordered, text)
    keys = np.concatenate([exact(flattened(value), name) for name, value in parts])
    return Logical(keys.real) if all(isinstance(value, Logical) for value in values) else from_exact(keys)


def flattened(value: Value) -> Value:
    """A matrix as one vector, column after column."""
    return value.values.ravel(order="F") if isinstance(value, Columns) else as_decimals(value)


def group_codes(value: Value, name: str) -> Ints:
    """For each row, a number that it shares with the rows of exactly its value; -1 if that is missing."""
    codes, each = distinct(value, name)
    if isinstance(each, Factor) and not each.declared:
        check_spelling(name, [each.levels[code] for code in each.codes])
    return codes
