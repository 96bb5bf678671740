"""Limits, set far above real use, so that a slip is refused at once instead of filling the memory."""

from __future__ import annotations

from glmr.capacity import check_bytes
from glmr.errors import GlmrError

MAX_CHARACTERS = 200_000  # of a formula
MAX_DEPTH = 50  # of nested brackets, calls and operators
MAX_TERMS = 20_000
MAX_COLUMNS = 20_000  # of a model matrix
MAX_LEVELS = 50_000  # of a factor
MAX_DEGREE = 100  # of a polynomial or spline
MAX_SEQUENCE = 100_000_000  # the length of a:b


def check_memory(numbers: float, what: str, advice: str) -> None:
    """Refuse work that needs this many floats at once if they cannot fit."""
    check_bytes(8.0 * numbers, what, advice)


def check_sequence(count: float, expression: str) -> None:
    """Refuse to make a vector of this many values if it cannot fit, with the copies that making it takes."""
    check_memory(3.0 * count, f"{expression[:200]}, with {count:,.0f} values,", "Check the numbers in it.")


def check_levels(name: str, count: int) -> None:
    """Refuse a factor with more than MAX_LEVELS levels."""
    if count > MAX_LEVELS:
        raise GlmrError(
            f"{name} would be a factor with {count:,} levels; the limit is {MAX_LEVELS:,}. "
            "If it is an identifier, leave it out of the formula; if it holds numbers, convert it to numbers."
        )
