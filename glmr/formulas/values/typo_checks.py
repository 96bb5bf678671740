"""Notice slips of typing: a stray entry that turned numbers into text, or one level spelt in two ways.

A stray is an entry that is no plain number, such as "<0.5" or "n/a", in a column of numbers.
"""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Mapping, Sequence

import numpy as np

from glmr.arrays import Ints
from glmr.errors import GlmrError, listing, warn
from glmr.formulas.values.dates import read_moment
from glmr.formulas.values.labels import NUMBER

# A number with a currency, a percent sign, a decimal comma or separators of thousands.
_FORMATTED_NUMBER = re.compile(r"\s*[-+−]?[$€£]?\s?[0-9]+(?:[.,' \u00a0\u202f][0-9]+)*\s?[%€]?\s*")
# "none" and "missing" are not listed: beside a few doses they are levels.
_MISSING_CODES = frozenset({"", ".", "-", "--", "?", "na", "n/a", "n.a.", "#n/a", "nan", "null"})
_CLASS_LABEL = re.compile(r"\s*[0-9.]+\s*(?:\+|(?:[-–]|to)\s*[0-9.]+)\s*")  # "3+" or "10-19"
_MAX_LEVELS_EXAMINED = 2000


def text_as_number_error(name: str, levels: Sequence[str]) -> GlmrError:
    """Return the error for text where numbers are needed. It names the entries that are no numbers."""
    strays = [level for level in levels[:1_000_000] if not NUMBER.fullmatch(level)]
    if not strays:
        return GlmrError(
            f"{name} holds numbers stored as text, where numbers are needed. Write as.numeric({name})."
        )
    if len(strays) == len(levels) and all(map(read_moment, strays[:4])):
        return GlmrError(f"{name} holds dates stored as text, such as {strays[0]!r}. Write as.Date({name}).")
    shown = listing(map(repr, strays[:4]), 4, len(strays))
    return GlmrError(
        f"{name} is text where numbers are needed: it holds {shown}. Correct these, or set them to missing."
    )


def check_not_numbers(name: str, codes: Ints, levels: Sequence[str]) -> None:
    """Refuse to make a factor of text that is plainly meant as numbers, and warn where it may be.

    A few numbers beside classes such as "3+", or a word such as "control" that is about as common as
    they are, make a real factor.
    """
    first_levels = levels[:_MAX_LEVELS_EXAMINED]
    if not any(_FORMATTED_NUMBER.fullmatch(level) or NUMBER.fullmatch(level) for level in first_levels):
        return
    counts = np.bincount(codes[codes >= 0], minlength=len(levels))
    # Each is a dict from a level that occurs to its number of rows.
    numbers = {}
    strays = {}
    for i in np.flatnonzero(counts).tolist():
        if NUMBER.fullmatch(levels[i]):
            numbers[levels[i]] = int(counts[i])
        else:
            strays[levels[i]] = int(counts[i])

    if not strays:
        _warn_of_numbers_as_text(name, numbers)
    elif _is_meant_as_numbers(numbers, strays):
        raise GlmrError(
            f"{name} is nearly all numbers, but is stored as text because of {listing(map(repr, strays), 4)}. "
            "Correct such values or set them to missing (read_table reads decimal commas and the usual "
            f"words for missing). If it is meant as a factor, write factor({name})."
        )
    elif numbers:
        _warn_of_strays(name, numbers, strays)


def _look_like_measurements(numbers: Mapping[str, int]) -> bool:
    """Return whether there are many distinct numbers, or most of them occur only once."""
    n_rows = sum(numbers.values())
    return len(numbers) > 10 or len(numbers) > max(n_rows / 2, 2)


def _warn_of_numbers_as_text(name: str, numbers: Mapping[str, int]) -> None:
    """Warn of text that is all numbers, unless they seem to be codes: few, or with leading zeros."""
    has_fractions = any(not float(level).is_integer() for level in numbers)
    are_codes = len(numbers) <= 10 or any(re.match("0[0-9]", level) for level in numbers)
    if _look_like_measurements(numbers) and (has_fractions or not are_codes):
        warn(
            f"{name} holds numbers stored as text, so it was made a factor with {len(numbers):,} levels. "
            f"Write as.numeric({name}) for a slope, or factor({name}) if levels are meant."
        )


def _is_meant_as_numbers(numbers: Mapping[str, int], strays: Mapping[str, int]) -> bool:
    """Return whether the column is mostly measurements, or its strays are all formatted or missing numbers."""
    formatted = [level for level in strays if _FORMATTED_NUMBER.fullmatch(level)]
    missing_codes = [level for level in strays if level.strip().lower() in _MISSING_CODES]
    n_rows = sum(numbers.values()) + sum(strays.values())
    n_formatted_rows = sum(strays[level] for level in formatted)
    n_numeric_rows = sum(numbers.values()) + n_formatted_rows
    if _look_like_measurements(numbers) and n_numeric_rows >= 0.7 * n_rows:
        return True
    # A few repeated values such as "5%" and "10%", and nothing else, are the labels of a factor.
    if not numbers and not missing_codes and len(formatted) <= min(10, n_formatted_rows / 2):
        return False
    return len(formatted) + len(missing_codes) == len(strays) and n_numeric_rows >= n_rows / 2


def _warn_of_strays(name: str, numbers: Mapping[str, int], strays: Mapping[str, int]) -> None:
    """Warn of strays that are neither classes nor common words, if at least half of the rows are numeric."""
    n_number_rows = sum(numbers.values())
    n_rows = n_number_rows + sum(strays.values())
    suspects = []
    for level, count in strays.items():
        relative_frequency = count * len(numbers) / n_number_rows  # 1 for the average number
        is_common_word = not _is_sign_or_number(level) and relative_frequency >= 0.5
        if not is_common_word and not _CLASS_LABEL.fullmatch(level):
            suspects.append(level)
    n_mistyped_rows = sum(strays[level] for level in suspects if _is_sign_or_number(level))
    if suspects and n_number_rows + n_mistyped_rows >= n_rows / 2:
        warn(
            f"{name} holds numbers, but was made a factor because of {listing(map(repr, suspects), 4)}. "
            f"Correct such values or set them to missing. If it is meant as a factor, write factor({name})."
        )


def _is_sign_or_number(stray: str) -> bool:
    """Return whether it is a sign such as "*", or a number with something attached, rather than a word."""
    return any(map(str.isdigit, stray)) or not any(map(str.isalpha, stray))


def check_no_marks(name: str, levels: Sequence[str]) -> None:
    """Warn if text that is compared with a number holds entries such as "<0.5" or "*"."""
    strays = [level for level in levels if not NUMBER.fullmatch(level)]
    marks = [level for level in strays if _is_sign_or_number(level) and not _CLASS_LABEL.fullmatch(level)]
    if marks:
        warn(
            f"{name} is compared with a number, but holds {listing(map(repr, marks), 4)}, which can equal none. "
            "Correct such values, or put the number in quotes."
        )


def look_alikes(levels: Sequence[str]) -> list[list[str]]:
    """Return the groups of levels that differ only in case, spaces or Unicode form."""
    groups: dict[str, list[str]] = {}
    for level in levels:
        groups.setdefault(_normalised(level), []).append(level)
    return [group for group in groups.values() if len(group) > 1]


def _normalised(level: str) -> str:
    """Return the level in lower case and one Unicode form, without spaces or invisible characters."""
    if not level.isascii():
        characters = unicodedata.normalize("NFKC", level)
        level = "".join(character for character in characters if unicodedata.category(character) != "Cf")
    return "".join(level.casefold().split())


def spellings(groups: Sequence[Sequence[str]]) -> str:
    """Return the groups as text for a message. Spellings that would look the same are shown with their escapes."""
    texts = []
    for group in groups[:3]:
        appearances = {unicodedata.normalize("NFKC", level) for level in group}
        quote = ascii if len(appearances) < len(group) else repr
        texts.append(" and ".join(map(quote, group[:4])))
    if len(groups) > 3:
        texts.append(f"and {len(groups) - 3:,} more")
    return "; ".join(texts)


def check_spelling(name: str, levels: Sequence[str]) -> None:
    """Warn of levels that are probably one level, spelt in several ways."""
    groups = look_alikes(levels)
    if groups:
        warn(
            f"{name} has levels that differ only in case, spaces or Unicode form: {spellings(groups)}. They were "
            "kept apart. Correct the data; or, if they are meant to differ, list them in factor(..., levels = c(...))."
        )
