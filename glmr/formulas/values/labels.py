"""The labels of levels: their order, and which of them spell the same value."""

from __future__ import annotations

import re
import unicodedata
from collections import Counter
from collections.abc import Hashable, Sequence
from contextlib import suppress
from decimal import Decimal

import pandas as pd

from glmr.formulas.syntax.tree import number_text
from glmr.formulas.values.dates import read_moment

NUMBER = re.compile(r"\s*[-+]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?\s*")
TRUTHS = {"TRUE": 1.0, "True": 1.0, "true": 1.0, "FALSE": 0.0, "False": 0.0, "false": 0.0}
_DURATION = re.compile(r"-?\d+ days [-+:.\d]+")
_INTERVAL = re.compile(r"([\[(])([^,]+), ?([^,]+)([\])])")


class _MissingLevel(str):
    """The level that addNA makes. It prints as R's does, and is not the text "NA"."""


NA_LEVEL: str = _MissingLevel("<NA>")


def is_pandas_interval(label: str) -> bool:
    """Whether it is written as pandas writes an interval, (10, 20]. R's cut leaves out the space."""
    return ", " in label and _INTERVAL.fullmatch(label) is not None


def column_suffix(level: str) -> str:
    return "NA" if isinstance(level, _MissingLevel) else level


# The order of the Unicode collation algorithm, which R uses in an English locale.
_PUNCTUATION = {c: i for i, c in enumerate("\t\n\r _-–—,;:!?.'‘’\"“”()[]{}@*/\\&#%`^°+±<=>|~−≤≥$£€")}
_ACCENTS = {
    c: i for i, c in enumerate("\u0301\u0300\u0306\u0302\u030c\u030a\u0308\u030b\u0303\u0307\u0338\u0327")
}
_SPELT_OUT = str.maketrans({"ø": "o\u0338", "ł": "l\u0338", "đ": "d\u0338", "æ": "ae", "œ": "oe"})


def collation_key(text: str) -> tuple[list[int], list[int], list[bool], str]:
    """Sorts by letters, then accents, then case with lower first (a A b B), on any machine."""
    letters, accents = [], []
    for c in unicodedata.normalize("NFKD", text.casefold().translate(_SPELT_OUT)):
        if unicodedata.combining(c):
            accents.append(1 + _ACCENTS.get(c, ord(c)))
        else:
            letters.append(_PUNCTUATION.get(c, 100 + ord(c) + 0x110000 * c.isalnum()))
            accents.append(0)
    return letters, accents, [c.isupper() for c in text], text


def _meaning(label: str) -> Hashable:
    """The value that R or Python would print this way. Codes such as "01" and "1.10" stay text."""
    if NUMBER.fullmatch(label):
        number = float(label)
        return Decimal(label) if label in (repr(number), number_text(number), f"{number:.0f}") else label
    if interval := _INTERVAL.fullmatch(label):
        return tuple(map(_meaning, interval.groups()))
    if _DURATION.fullmatch(label):
        with suppress(ValueError, OverflowError):
            return Decimal(number_text(pd.Timedelta(label) / pd.Timedelta(days=1)))
    return TRUTHS[label] if label in TRUTHS else read_moment(label) or label


def respelt(labels: Sequence[str], known: Sequence[str]) -> list[str]:
    """Each label as `known` spells its value, if one of them does: 2.0 as 2, True as TRUE."""
    same = set(known)
    if same.issuperset(labels):
        return list(labels)
    meanings = [_meaning(level) for level in known]
    counts = Counter(meanings)
    spelling = {
        meaning: level for meaning, level in zip(meanings, known, strict=True) if counts[meaning] == 1
    }
    return [label if label in same else spelling.get(_meaning(label), label) for label in labels]
