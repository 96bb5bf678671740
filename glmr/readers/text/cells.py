"""What the text of one cell can mean: a number, a logical, a missing value or a word.

A "value" is a number or a logical. A "word" is any other text that is no spelling of missing.
"""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterable

_MISSING_SIGNS = ("", ".", "?", "<NA>", "NaN", r"\N")
_SPREADSHEET_ERRORS = ("#N/A", "#NA", "#NV", "#DIV/0!", "#VALUE!", "#NUM!", "#NULL!", "#REF!")
_MISSING_WORDS = ("na", "n/a", "n.a.", "nan", "null", "missing")
# In a column of numbers these can only mean that the value is missing.
MISSING = frozenset(
    [
        *_MISSING_SIGNS,
        *_SPREADSHEET_ERRORS,
        *_MISSING_WORDS,
        *map(str.upper, _MISSING_WORDS),
        *map(str.title, _MISSING_WORDS),
    ]
)
# These may also mean zero.
MISSING_OR_ZERO = frozenset(["None", "none", "NONE", "-", "--", "---", "–", "—"])
# In a column of text, most spellings could be a real value. These cannot, or are R's own.
MISSING_TEXT = frozenset(["", "NA", "<NA>", "#N/A", "NaN"])

LOGICALS = {
    **dict.fromkeys(["TRUE", "True", "true", "T"], True),
    **dict.fromkeys(["FALSE", "False", "false", "F"], False),
}
EXACT_INTEGERS = 2**53  # A double holds every integer up to this one.

_PADDING = " \t\xa0\u2007\u2009\u202f\u3000\u200b\u200e\u200f\ufeff\x1a"
_FROM_FULL_WIDTH = str.maketrans("０１２３４５６７８９．，－＋", "0123456789.,-+")
_GROUPING_MARK = {".": ",", ",": "."}  # by decimal mark
_GROUPING_GAPS = " '’\xa0\u2009\u202f"  # These group thousands with either decimal mark.


def _number_pattern(dec: str) -> re.Pattern[str]:
    """The pattern of a number with this decimal mark, with or without grouped thousands."""
    grouping = _GROUPING_MARK[dec] + _GROUPING_GAPS
    grouped = rf"[1-9]\d{{0,2}}([{grouping}])\d{{3}}(?:\1\d{{3}})*(?:[{dec}]\d*)?"
    plain = rf"(?:\d+(?:[{dec}]\d*)?|[{dec}]\d+)(?:e[-+−]?\d+)?"
    return re.compile(rf"[-+−]?(?:{plain}|{grouped}|inf|infinity)", re.ASCII | re.IGNORECASE)


_NUMBER = {dec: _number_pattern(dec) for dec in ".,"}
_TO_PYTHON = {dec: str.maketrans(dec + "−", ".-", _GROUPING_MARK[dec] + _GROUPING_GAPS) for dec in ".,"}


def trimmed(cell: str) -> str:
    """The cell without padding, and with one spelling for each accented letter and each digit."""
    cell = cell.strip(_PADDING)
    if cell.isascii():
        return cell
    narrow = cell.translate(_FROM_FULL_WIDTH)
    if narrow != cell and possible_marks(narrow):
        return narrow
    return unicodedata.normalize("NFC", cell)


def possible_marks(cell: str) -> str:
    """The decimal marks with which the cell is a number: ".," for 12 and for 1,234, and "" for a word."""
    marks = ""
    if _NUMBER["."].fullmatch(cell):
        marks += "."
    if _NUMBER[","].fullmatch(cell):
        marks += ","
    return marks


def to_number(cell: str, dec: str) -> int | float | None:
    """The cell's value with this decimal mark, or None if it is not a number. An int fits in 64 bits."""
    if not _NUMBER[dec].fullmatch(cell):
        return None
    plain = cell.translate(_TO_PYTHON[dec])
    if len(plain) < 21 and plain.lstrip("+-").isdigit() and abs(int(plain)) < 2**63:
        return int(plain)
    return float(plain)


def numbers_among(spellings: Iterable[str]) -> set[float]:
    """The numbers among spellings of missing, so that -99 also stands for -99.0."""
    numbers = (to_number(text, ".") for text in spellings)
    return {number for number in numbers if number is not None}


def is_value(cell: str) -> bool:
    """True if the cell is a number or a logical, and so unlikely to be a name. T and F could be names."""
    return bool(possible_marks(cell)) or (cell in LOGICALS and len(cell) > 1)


def is_word(cell: str) -> bool:
    """True if the cell is neither a value nor a spelling of missing."""
    return not (cell in MISSING or cell in MISSING_OR_ZERO or is_value(cell))
