"""What the text of one cell can mean."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterable

_MISSING_WORDS = ("na", "n/a", "n.a.", "nan", "null", "missing")
# In a column of numbers these can only mean that the value is missing.
MISSING = frozenset(
    ["", *r". ? <NA> #N/A #NA #NV #DIV/0! #VALUE! #NUM! #NULL! #REF! \N NaN".split()]  # noqa: SIM905
    + [case(word) for word in _MISSING_WORDS for case in (str, str.upper, str.title)]
)
# These may also mean zero.
MISSING_OR_ZERO = frozenset(["None", "none", "NONE", "-", "--", "---", "–", "—"])
# In a column of text, most spellings could be a real value. These cannot, or are R's own.
MISSING_TEXT = frozenset(["", "NA", "<NA>", "#N/A", "NaN"])

LOGICALS = dict.fromkeys(["TRUE", "True", "true", "T"], True) | dict.fromkeys(
    ["FALSE", "False", "false", "F"], False
)
EXACT_INTEGERS = 2**53  # A double holds every integer up to this one.
OTHER_MARK = {".": ",", ",": "."}

_PADDING = " \t\xa0\u2007\u2009\u202f\u3000\u200b\u200e\u200f\ufeff\x1a"
_FULL_WIDTH = str.maketrans("０１２３４５６７８９．，－＋", "0123456789.,-+")
_GAPS = " '’\xa0\u2009\u202f"


def _number_pattern(dec: str) -> re.Pattern[str]:
    group = OTHER_MARK[dec]
    grouped = rf"[1-9]\d{{0,2}}([{group}{_GAPS}])\d{{3}}(?:\1\d{{3}})*(?:[{dec}]\d*)?"
    plain = rf"(?:\d+(?:[{dec}]\d*)?|[{dec}]\d+)(?:e[-+−]?\d+)?"
    return re.compile(rf"[-+−]?(?:{plain}|{grouped}|inf|infinity)", re.ASCII | re.IGNORECASE)


_NUMBER = {dec: _number_pattern(dec) for dec in OTHER_MARK}
_TO_PYTHON = {dec: str.maketrans(dec + "−", ".-", group + _GAPS) for dec, group in OTHER_MARK.items()}


def trimmed(cell: str) -> str:
    """The cell without padding, and with one spelling for each accented letter and each digit."""
    cell = cell.strip(_PADDING)
    if cell.isascii():
        return cell
    narrow = cell.translate(_FULL_WIDTH)
    return narrow if narrow != cell and fitting_marks(narrow) else unicodedata.normalize("NFC", cell)


def fitting_marks(cell: str) -> str:
    """The decimal marks with which the cell is a number: both for 12 and for 1,234; none for a word."""
    return ("." if _NUMBER["."].fullmatch(cell) else "") + ("," if _NUMBER[","].fullmatch(cell) else "")


def to_number(cell: str, dec: str) -> int | float | None:
    """The cell's value with this decimal mark, or None if it is not a number."""
    if not _NUMBER[dec].fullmatch(cell):
        return None
    plain = cell.translate(_TO_PYTHON[dec])
    whole = len(plain) < 21 and plain.lstrip("+-").isdigit() and abs(int(plain)) < 2**63
    return int(plain) if whole else float(plain)


def listed_numbers(spellings: Iterable[str]) -> set[float]:
    """The numbers among spellings of missing, so that -99 also stands for -99.0."""
    return {number for text in spellings if (number := to_number(text, ".")) is not None}


def is_value(cell: str) -> bool:
    """Whether the cell is a number or a logical, and so unlikely to be a name."""
    return bool(fitting_marks(cell)) or (cell in LOGICALS and len(cell) > 1)


def is_word(cell: str) -> bool:
    """Whether the cell is neither a value nor a way of writing that there is none."""
    return not (cell in MISSING or cell in MISSING_OR_ZERO or is_value(cell))
