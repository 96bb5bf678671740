"""`as.numeric`, `as.Date`, `paste` and the other functions that turn one kind of value into another."""

from __future__ import annotations

import re
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from glmr.errors import GlmrError, listing, warn
from glmr.formulas.evaluation.functions.arguments import Arguments, common_length, row_by_row
from glmr.formulas.evaluation.functions.operators import truth
from glmr.formulas.values import dates
from glmr.formulas.values.coercion import as_dates, kind_name, kind_of, read_dates, read_numbers
from glmr.formulas.values.labels import NA_LEVEL, NUMBER, TRUTHS, column_suffix
from glmr.formulas.values.types import (
    Dates,
    Factor,
    Logical,
    LongIntegers,
    Value,
    as_factor,
    as_numbers,
    labelled,
    missing,
)
from glmr.formulas.values.typo_checks import text_as_number_error

_NO_ZONE = Dates(np.empty(0))  # tells the readers of dates that no time zone applies
_LOGICAL_WORDS = TRUTHS | {"T": 1.0, "F": 0.0}


class _TextDigest(NamedTuple):
    """Whether any value of a text variable is a number, and a few of its values to quote in a message."""

    has_number: bool
    examples: tuple[str, ...]

    @staticmethod
    def of(value: Value, name: str) -> _TextDigest:
        levels = as_factor(value, name).levels
        return _TextDigest(any(map(NUMBER.fullmatch, levels)), levels[:4])

    def merge(self, other: _TextDigest) -> _TextDigest:
        return _TextDigest(self.has_number or other.has_number, self.examples or other.examples)


def _learn_as_numeric(arguments: Arguments) -> Value | None:
    """The levels if x is a factor, since `as.numeric` gives their numbers; else None. Text with no number is refused."""
    name, x = arguments.operand("x")
    if not isinstance(x, Factor):
        return None
    if not x.text:
        return kind_of(x)
    digest = arguments.digest(_TextDigest.of, "x")
    if digest.examples and not digest.has_number:
        advice = f"For level numbers, write as.numeric(factor({name}))."
        raise GlmrError(f"{text_as_number_error(name, digest.examples)} {advice}")
    return None


def _warn_if_unreadable(arguments: Arguments, text: Factor, result: Value, target: str) -> None:
    """Warn of the text that became missing in `result`, because it could not be read as `target`."""
    lost = np.unique(text.codes[missing(result) & (text.codes >= 0)])
    if len(lost):
        examples = listing((repr(text.levels[code]) for code in lost[:6]), total=len(lost))
        warn(f"In {arguments.call.text}, {examples} could not be read as {target}, and count as missing.")


def _as_numeric(arguments: Arguments, fitted: Factor | None, truncate: bool = False) -> Value:
    """x as numbers: a factor's level numbers in the fit, or the numbers that text spells. `as.integer` truncates."""
    name, x = arguments.operand("x")
    if fitted is not None:
        codes = as_factor(x, name).conform(fitted.levels, name)
        return np.where(codes < 0, np.nan, codes + 1.0)
    if isinstance(x, Factor):
        text = x
        x = read_numbers(text)
        _warn_if_unreadable(arguments, text, x, "numbers")
    if isinstance(x, LongIntegers):
        return LongIntegers(np.trunc(x.values), x.rest) if truncate else x
    numbers = as_numbers(x, name)
    return np.trunc(numbers) if truncate else numbers


def _as_logical(arguments: Arguments) -> Value:
    """TRUE for a number other than 0, or for text such as "TRUE" or "T"."""
    x = arguments.value("x")
    if not isinstance(x, Factor):
        return Logical(truth(arguments.operand("x")))
    result = Logical(x.by_level([_LOGICAL_WORDS.get(level, np.nan) for level in x.levels]))
    _warn_if_unreadable(arguments, x, result, "TRUE or FALSE")
    return result


def _as_character(arguments: Arguments) -> Factor:
    """x as text. The NA level that `addNA` makes becomes missing again."""
    name, value = arguments.operand("x")
    x = as_factor(value, name, limited=False)
    levels = tuple(level for level in x.levels if level != NA_LEVEL or x.text)
    return Factor(x.recode(levels), levels, text=True)


def _paste(arguments: Arguments, default_separator: str) -> Factor:
    """The arguments joined as text, row by row. As in R, a missing value is written "NA"."""
    operands = arguments.dot_values()
    separator = arguments.string("sep", default_separator)
    # Each combination that occurs is joined only once. Row i has the words combinations[codes[i]].
    codes = np.zeros(common_length(arguments.call.text, operands), dtype=np.int64)
    combinations: list[list[str]] = [[]]
    for name, value in operands:
        x = as_factor(value, name, limited=False)
        words = ["NA", *map(column_suffix, x.levels)]
        codes, pairs = pd.factorize(codes * len(words) + x.codes + 1)
        extended = []
        for pair in pairs.tolist():
            combination, word = divmod(pair, len(words))
            extended.append([*combinations[combination], words[word]])
        combinations = extended
    return labelled(codes, [separator.join(words) for words in combinations], text=True)


def _as_date(arguments: Arguments) -> Value:
    """x as calendar days, from text (with `format`), times (with `tz`) or numbers of days (with `origin`)."""
    name, x = arguments.operand("x")
    if isinstance(x, Factor):
        applicable = "format"
    elif isinstance(x, Dates):
        applicable = "tz"
    else:
        applicable = "origin"
    for parameter in ("format", "tz", "origin"):
        # Missing values alone may be of any kind.
        if parameter != applicable and parameter in arguments and not missing(x).all():
            raise arguments.error(f"{parameter} does not apply to {kind_name(x)}, which {name} holds")

    if isinstance(x, Factor):
        return _dates_from_text(arguments, x)
    if isinstance(x, Dates):
        # A time is on the day that the clock shows in its own zone, unless tz names another.
        zone = _time_zone(arguments) if "tz" in arguments else x.zone
        return Dates(np.floor(dates.to_clock(x.values, zone)))
    return _dates_from_numbers(arguments, x)


def _time_zone(arguments: Arguments) -> dates.Zone:
    name = arguments.string("tz", "")
    try:
        return pd.DatetimeTZDtype(tz=name).tz
    except (KeyError, ValueError, TypeError, OSError, IndexError):
        raise arguments.error(f'tz must name a time zone, such as "Europe/Paris"; got {name!r}') from None


def _dates_from_numbers(arguments: Arguments, x: Value) -> Dates:
    """The dates that lie x days after `origin`."""
    if "origin" in arguments:
        origin = as_dates(arguments.operand("origin"), _NO_ZONE, "is the origin").values
    elif missing(x).all():
        origin = np.zeros(1)
    else:
        raise arguments.error('a number counts days, and needs their origin, as in origin = "1970-01-01"')
    if len(origin) != 1:
        raise arguments.error(f"origin must be one date; it has {len(origin)} values")
    return Dates(np.floor(origin + arguments.numbers("x")))


def _dates_from_text(arguments: Arguments, x: Factor) -> Value:
    """The dates that text spells, in the given `format` or else like "2024-12-31"."""
    if "format" not in arguments:
        # The day as written, whatever time and offset follow it.
        days = x.relabelled([re.sub(r"(?<=\d)[ T]\d\d?:.*", "", level) for level in x.levels])
        remedy = 'Unless a date is written like "2024-12-31", give its format, as in format = "%d/%m/%Y".'
        return read_dates(days, _NO_ZONE, f"In {arguments.call.text[:200]}, x", remedy)
    # R's %F and %e are rewritten as the codes that pandas reads.
    pattern = arguments.string("format", "").replace("%F", "%Y-%m-%d").replace("%e", "%d")
    if not re.search("%[Yy]", pattern):
        raise arguments.error('format must include the year, as in "%d/%m/%Y"')
    try:
        times = pd.to_datetime([level.strip() for level in x.levels], format=pattern, errors="coerce")
    except (ValueError, re.error) as error:
        raise arguments.error(f"the format cannot be used: {error}") from None
    day_of_level = np.floor(dates.days_of(times.tz_localize(None).to_numpy()))
    result = Dates(x.by_level(day_of_level))
    _warn_if_unreadable(arguments, x, result, "dates")
    return result


FUNCTIONS = {
    "as.numeric": row_by_row("x", _as_numeric, _learn_as_numeric),
    "as.integer": row_by_row("x", partial(_as_numeric, truncate=True), _learn_as_numeric),
    "unclass": row_by_row("x", _as_numeric, _learn_as_numeric),
    "as.logical": row_by_row("x", _as_logical),
    "as.character": row_by_row("x", _as_character),
    "as.Date": row_by_row("x format origin tz", _as_date),
    "paste": row_by_row("... sep", partial(_paste, default_separator=" ")),
    "paste0": row_by_row("...", partial(_paste, default_separator="")),
}
