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
    """Return whether it is written as pandas writes an interval, (10, 20]. R's cut leaves out the space."""
    return ", " in label and _INTERVAL.fullmatch(label) is not None


def column_suffix(level: str) -> str:
    """Return the level as it appears in the name of a column of the model matrix."""
    return "NA" if isinstance(level, _MissingLevel) else level


# The order of the Unicode collation algorithm, which R uses in an English locale.
_PUNCTUATION = {c: i for i, c in enumerate("\t\n\r _-–—,;:!?.'‘’\"“”()[]{}@*/\\&#%`^°+±<=>|~−≤≥$£€")}
_ACCENTS = {
    c: i for i, c in enumerate("\u0301\u0300\u0306\u0302\u030c\u030a\u0308\u030b\u0303\u0307\u0338\u0327")
}
_N_CODE_POINTS = 0x110000
# Letters that Unicode does not decompose into a base letter and an accent.
_SPELT_OUT = str.maketrans({"ø": "o\u0338", "ł": "l\u0338", "đ": "d\u0338", "æ": "ae", "œ": "oe"})


def collation_key(text: str) -> tuple[list[int], list[int], list[bool], str]:
    """Return a key that sorts by letters, then accents, then case with lower first (a A b B), on any machine."""
    letters = []
    accents = []
    for character in unicodedata.normalize("NFKD", text.casefold().translate(_SPELT_OUT)):
        if unicodedata.combining(character):
            accents.append(1 + _ACCENTS.get(character, ord(character)))
        else:
            letters.append(_primary_weight(character))
            accents.append(0)
    return letters, accents, [character.isupper() for character in text], text


def _primary_weight(character: str) -> int:
    """Return a number that sorts punctuation first, then other symbols, then digits and letters."""
    if character in _PUNCTUATION:
        return _PUNCTUATION[character]
    weight = len(_PUNCTUATION) + ord(character)
    if character.isalnum():
        weight += _N_CODE_POINTS
    return weight


def _printed_value(label: str) -> Hashable:
    """Return the value that R or Python would print as this label. Codes such as "01" and "1.10" stay text."""
    if NUMBER.fullmatch(label):
        number = float(label)
        usual_spellings = (repr(number), number_text(number), f"{number:.0f}")
        return Decimal(label) if label in usual_spellings else label
    interval = _INTERVAL.fullmatch(label)
    if interval:
        return tuple(map(_printed_value, interval.groups()))
    if _DURATION.fullmatch(label):
        with suppress(ValueError, OverflowError):
            days = pd.Timedelta(label) / pd.Timedelta(days=1)
            return Decimal(number_text(days))
    if label in TRUTHS:
        return TRUTHS[label]
    return read_moment(label) or label


def respelt(labels: Sequence[str], known: Sequence[str]) -> list[str]:
    """Return each label as `known` spells its value, if exactly one of them does: 2.0 as 2, True as TRUE."""
    known_labels = set(known)
    if known_labels.issuperset(labels):
        return list(labels)
    values = [_printed_value(level) for level in known]
    counts = Counter(values)
    spelling = {value: level for value, level in zip(values, known, strict=True) if counts[value] == 1}
    return [
        label if label in known_labels else spelling.get(_printed_value(label), label) for label in labels
    ]
