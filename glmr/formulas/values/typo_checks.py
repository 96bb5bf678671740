"""Notice slips of typing: a stray entry that turned numbers into text, or one level spelt in two ways."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Sequence

import numpy as np

from glmr.arrays import Ints
from glmr.errors import GlmrError, listing, warn
from glmr.formulas.values.dates import read_moment
from glmr.formulas.values.labels import NUMBER

_DRESSED_NUMBER = re.compile(r"\s*[-+−]?[$€£]?\s?[0-9]+(?:[.,' \u00a0\u202f][0-9]+)*\s?[%€]?\s*")
_MISSING_WORDS = frozenset(
    {"", ".", "-", "--", "?", "na", "n/a", "n.a.", "#n/a", "nan", "null", "none", "missing"}
)
_CLASS = re.compile(r"\s*[0-9.]+\s*(?:\+|(?:[-–]|to)\s*[0-9.]+)\s*")  # "3+" or "10-19"
_MOST_EXAMINED = 2000


def text_as_number_error(name: str, levels: Sequence[str]) -> GlmrError:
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
    if not any(
        _DRESSED_NUMBER.fullmatch(level) or NUMBER.fullmatch(level) for level in levels[:_MOST_EXAMINED]
    ):
        return
    counts = np.bincount(codes[codes >= 0], minlength=len(levels))
    seen = {levels[i]: int(counts[i]) for i in np.flatnonzero(counts).tolist()}
    numbers = [level for level in seen if NUMBER.fullmatch(level)]
    strays = [level for level in seen if not NUMBER.fullmatch(level)]
    dressed = [level for level in strays if _DRESSED_NUMBER.fullmatch(level)]
    n_numbers, n_dressed = (sum(seen[level] for level in group) for group in (numbers, dressed))
    measured = len(numbers) > 10 or len(numbers) > max(n_numbers / 2, 2)
    if not strays:
        has_fractions = any(not float(level).is_integer() for level in numbers)
        are_codes = len(numbers) <= 10 or any(re.match("0[0-9]", level) for level in numbers)
        if measured and (has_fractions or not are_codes):
            warn(
                f"{name} holds numbers stored as text, so it was made a factor with {len(numbers):,} levels. "
                f"Write as.numeric({name}) for a slope, or factor({name}) if levels are meant."
            )
        return
    # "none" beside a few doses is a level; beside measurements it is a missing value.
    blanks = [s for s in strays if s.strip().lower() in _MISSING_WORDS - {"none", "missing"}]
    explained = len(dressed) + len(blanks) == len(strays) and n_numbers + n_dressed >= counts.sum() / 2
    labels_only = not numbers and len(dressed) <= 10 and len(dressed) <= n_dressed / 2 and not blanks
    if (explained and not labels_only) or (measured and n_numbers + n_dressed >= 0.7 * counts.sum()):
        raise GlmrError(
            f"{name} is nearly all numbers, but is stored as text because of {listing(map(repr, strays), 4)}. "
            "Correct such values or set them to missing (read_table reads decimal commas and the usual "
            f"words for missing). If it is meant as a factor, write factor({name})."
        )
    if numbers and (suspects := [s for s in strays if not _is_label(s, seen[s] * len(numbers) / n_numbers)]):
        if n_numbers + sum(seen[s] for s in suspects if _is_mark(s)) >= counts.sum() / 2:
            warn(
                f"{name} holds numbers, but was made a factor because of {listing(map(repr, suspects), 4)}. "
                f"Correct such values or set them to missing. If it is meant as a factor, write factor({name})."
            )


def _is_mark(stray: str) -> bool:
    """Whether it is a sign such as "*", or a number with something attached, rather than a word."""
    return any(map(str.isdigit, stray)) or not any(map(str.isalpha, stray))


def check_no_marks(name: str, levels: Sequence[str]) -> None:
    """For text that is compared with a number."""
    if marks := [s for s in levels if not (NUMBER.fullmatch(s) or _CLASS.fullmatch(s)) and _is_mark(s)]:
        warn(
            f"{name} is compared with a number, but holds {listing(map(repr, marks), 4)}, which can equal none. "
            "Correct such values, or put the number in quotes."
        )


def _is_label(stray: str, frequency: float) -> bool:
    """`frequency` is relative to that of the average number."""
    return bool(_CLASS.fullmatch(stray)) or (not _is_mark(stray) and frequency >= 0.5)


def look_alikes(levels: Sequence[str]) -> list[list[str]]:
    """The groups of levels that differ only in case, spaces or Unicode form."""
    groups: dict[str, list[str]] = {}
    for level in levels:
        plain = level
        if not level.isascii():
            plain = "".join(
                c for c in unicodedata.normalize("NFKC", level) if unicodedata.category(c) != "Cf"
            )
        groups.setdefault("".join(plain.casefold().split()), []).append(level)
    return [group for group in groups.values() if len(group) > 1]


def spellings(groups: Sequence[Sequence[str]]) -> str:
    """For a message. Spellings that would look the same are shown with their escapes."""

    def shown(group: Sequence[str]) -> str:
        same = len({unicodedata.normalize("NFKC", level) for level in group}) < len(group)
        return " and ".join(map(ascii if same else repr, group[:4]))

    return "; ".join(map(shown, groups[:3])) + f"; and {len(groups) - 3:,} more" * (len(groups) > 3)


def check_spelling(name: str, levels: Sequence[str]) -> None:
    if groups := look_alikes(levels):
        warn(
            f"{name} has levels that differ only in case, spaces or Unicode form: {spellings(groups)}. They were "
            "kept apart. Correct the data; or, if they are meant to differ, list them in factor(..., levels = c(...))."
        )
