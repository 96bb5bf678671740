"""Formula functions that turn one kind of value into another."""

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

_NO_ZONE = Dates(np.empty(0))
_LOGICAL_WORDS = TRUTHS | {"T": 1.0, "F": 0.0}


class _Sample(NamedTuple):
    """Of text: whether any of it is a number, and a few of its values."""

    has_number: bool
    examples: tuple[str, ...]

    @staticmethod
    def of(value: Value, name: str) -> _Sample:
        levels = as_factor(value, name).levels
        return _Sample(any(map(NUMBER.fullmatch, levels)), levels[:4])

    def merge(self, other: _Sample) -> _Sample:
        return _Sample(self.has_number or other.has_number, self.examples or other.examples)


def _learn_codes(arguments: Arguments) -> Value | None:
    """A factor's levels, which give its numbers. Text must hold some number."""
    name, x = arguments.operand("x")
    if isinstance(x, Factor) and not x.text:
        return kind_of(x)
    if isinstance(x, Factor):
        sample = arguments.digest(_Sample.of, "x")
        if sample.examples and not sample.has_number:
            advice = f"For level numbers, write as.numeric(factor({name}))."
            raise GlmrError(f"{text_as_number_error(name, sample.examples)} {advice}")
    return None


def _read(arguments: Arguments, text: Factor, result: Value, what: str) -> Value:
    """The result of reading text, with a warning for what could not be read."""
    if len(lost := np.unique(text.codes[missing(result) & (text.codes >= 0)])):
        strays = listing((repr(text.levels[code]) for code in lost[:6]), total=len(lost))
        warn(f"In {arguments.call.text}, {strays} could not be read as {what}, and count as missing.")
    return result


def _as_numeric(whole: bool, arguments: Arguments, transform_state: Factor | None) -> Value:
    name, x = arguments.operand("x")
    if transform_state is not None:
        codes = as_factor(x, name).conform(transform_state.levels, name)
        return np.where(codes < 0, np.nan, codes + 1.0)
    if isinstance(x, Factor):
        x = _read(arguments, x, read_numbers(x), "numbers")
    if isinstance(x, LongIntegers):
        return LongIntegers(np.trunc(x.values), x.rest) if whole else x
    return np.trunc(as_numbers(x, name)) if whole else as_numbers(x, name)


def _as_logical(arguments: Arguments) -> Value:
    if not isinstance(x := arguments.value("x"), Factor):
        return Logical(truth(arguments.operand("x")))
    truths = x.by_level([_LOGICAL_WORDS.get(level, np.nan) for level in x.levels])
    return _read(arguments, x, Logical(truths), "TRUE or FALSE")


def _as_character(arguments: Arguments) -> Factor:
    name, value = arguments.operand("x")
    x = as_factor(value, name, limited=False)
    levels = tuple(level for level in x.levels if level != NA_LEVEL or x.text)
    return Factor(x.recode(levels), levels, text=True)


def _paste(usual_separator: str, arguments: Arguments) -> Factor:
    parts, separator = arguments.dot_values(), arguments.word("sep", usual_separator)
    codes, cells = np.zeros(common_length(arguments.call.text, parts), dtype=np.int64), [list[str]()]
    for name, value in parts:
        x = as_factor(value, name, limited=False)
        words = ["NA", *map(column_suffix, x.levels)]
        codes, pairs = pd.factorize(codes * len(words) + x.codes + 1)
        cells = [[*cells[pair // len(words)], words[pair % len(words)]] for pair in pairs.tolist()]
    return labelled(codes, [separator.join(cell) for cell in cells], text=True)


def _as_date(arguments: Arguments) -> Value:
    """Calendar days. A time is on the day that its own clock shows, or that of `tz`."""
    name, x = arguments.operand("x")
    applies = "format" if isinstance(x, Factor) else "tz" if isinstance(x, Dates) else "origin"
    for parameter in {"format", "tz", "origin"} - {applies}:
        if parameter in arguments and not missing(x).all():
            raise arguments.error(f"{parameter} does not apply to {kind_name(x)}, which {name} holds")
    if isinstance(x, Factor):
        return _dates_from_text(arguments, x)
    if isinstance(x, Dates):
        return Dates(np.floor(dates.to_clock(x.values, _zone(arguments) if "tz" in arguments else x.zone)))
    if "origin" not in arguments and not missing(x).all():
        raise arguments.error('a number counts days, and needs their origin, as in origin = "1970-01-01"')
    origin = (
        as_dates(arguments.operand("origin"), _NO_ZONE, "is the origin").values
        if "origin" in arguments
        else np.zeros(1)
    )
    if len(origin) != 1:
        raise arguments.error(f"origin must be one date; it has {len(origin)} values")
    return Dates(np.floor(origin + arguments.numbers("x")))


def _zone(arguments: Arguments) -> dates.Zone:
    word = arguments.word("tz", "")
    try:
        return pd.DatetimeTZDtype(tz=word).tz
    except (KeyError, ValueError, TypeError, OSError, IndexError):
        raise arguments.error(f'tz must name a time zone, such as "Europe/Paris"; got {word!r}') from None


def _dates_from_text(arguments: Arguments, x: Factor) -> Value:
    if "format" not in arguments:
        # The day as written, whatever time and offset follow it.
        days = x.relabelled([re.sub(r"(?<=\d)[ T]\d\d?:.*", "", level) for level in x.levels])
        remedy = 'Unless a date is written like "2024-12-31", give its format, as in format = "%d/%m/%Y".'
        return read_dates(days, _NO_ZONE, f"In {arguments.call.text[:200]}, x", remedy)
    pattern = arguments.word("format", "").replace("%F", "%Y-%m-%d").replace("%e", "%d")
    if not re.search("%[Yy]", pattern):
        raise arguments.error('format must include the year, as in "%d/%m/%Y"')
    try:
        moments = pd.to_datetime([level.strip() for level in x.levels], format=pattern, errors="coerce")
    except (ValueError, re.error) as error:
        raise arguments.error(f"the format cannot be used: {error}") from None
    numbers = np.floor(dates.days_of(moments.tz_localize(None).to_numpy()))
    return _read(arguments, x, Dates(x.by_level(numbers)), "dates")


FUNCTIONS = {
    "as.numeric": row_by_row("x", partial(_as_numeric, False), _learn_codes),
    "as.integer": row_by_row("x", partial(_as_numeric, True), _learn_codes),
    "unclass": row_by_row("x", partial(_as_numeric, False), _learn_codes),
    "as.logical": row_by_row("x", _as_logical),
    "as.character": row_by_row("x", _as_character),
    "as.Date": row_by_row("x format origin tz", _as_date),
    "paste": row_by_row("... sep", partial(_paste, " ")),
    "paste0": row_by_row("...", partial(_paste, "")),
}
