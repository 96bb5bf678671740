"""R's unary and binary operators, with its rules for missing values. Comparisons are in `comparisons`."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from glmr.arrays import Floats, Ints
from glmr.errors import GlmrError
from glmr.formulas.evaluation.functions.arguments import common_length
from glmr.formulas.evaluation.functions.comparisons import COMPARISONS, compare, is_in
from glmr.formulas.limits import MAX_SEQUENCE, check_sequence
from glmr.formulas.values.coercion import Operand, as_dates, dates_among, decimals_beside
from glmr.formulas.values.dates import added
from glmr.formulas.values.types import (
    Columns,
    Dates,
    Factor,
    Logical,
    LongIntegers,
    Value,
    as_decimals,
    as_numbers,
    length,
    python_numbers,
)


def _floor_divide(a: Floats, b: Floats) -> Floats:
    """R's `a %/% b`, which for an infinite a or a zero b is a / b."""
    return np.where(np.isfinite(a) & (b != 0), np.floor_divide(a, b), a / b)


_ARITHMETIC: dict[str, Callable[[Floats, Floats], Floats]] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "^": np.power,
    "%%": np.mod,
    "%/%": _floor_divide,
}
# On Python's integers, for identifiers that are too long for a double.
_EXACT_ARITHMETIC: dict[str, Callable[[float, float], float]] = {
    "+": lambda a, b: a + b,
    "-": lambda a, b: a - b,
    "%%": lambda a, b: a % b if b else np.nan,
    "%/%": lambda a, b: a // b if b else a * np.inf,
}


def elementwise(function: Callable[..., Floats], *operands: Operand) -> Value:
    """A numpy function applied to the operands as numbers. If one is a matrix, so is the result."""
    matrices = [value for _, value in operands if isinstance(value, Columns)]
    if not matrices:
        return function(*(as_numbers(value, name) for name, value in operands))
    if len({len(matrix.names) for matrix in matrices} - {1}) > 1:
        raise GlmrError(f"{' and '.join(name for name, _ in operands)} have different numbers of columns.")
    arrays = []
    for name, value in operands:
        if isinstance(value, Columns):
            arrays.append(value.values)
        else:
            arrays.append(as_numbers(value, name)[:, None])  # shape (n, 1), to meet every column
    column_names = max((matrix.names for matrix in matrices), key=len)
    return Columns(function(*arrays), column_names)


def unary(operator: str, operand: Operand) -> Value:
    """The value of `!x`, `-x` or `+x`."""
    if operator == "!":
        return Logical(1 - truth(operand))
    name, value = operand
    if isinstance(value, LongIntegers):
        return LongIntegers(-value.values, -value.rest) if operator == "-" else value
    function = np.negative if operator == "-" else np.positive
    return elementwise(function, (name, as_decimals(value)))


def truth(operand: Operand) -> Floats:
    """The operand as a condition: 0 where it is 0, NaN where it is missing, and 1 elsewhere."""
    name, value = operand
    return np.abs(np.sign(as_numbers(value, name)))


def binary(operator: str, left: Operand, right: Operand, expression: str) -> Value:
    """The value of `left operator right`. `expression` is the text to quote in an error."""
    left_name, left_value = left
    right_name, right_value = right
    # So that x == 0.2 holds where x is 0.2 in single precision.
    left = (left_name, decimals_beside(left_value, right_value))
    right = (right_name, decimals_beside(right_value, left_value))
    if operator == "%in%":
        return is_in(left, right)
    if operator == ":":
        return _sequence(left, right, expression)
    n_values = common_length(expression, (left, right))
    if operator in _ARITHMETIC:
        return _arithmetic(operator, left, right)
    if operator in COMPARISONS:
        return compare(operator, left, right)
    if operator in ("&", "|") or (operator in ("&&", "||") and n_values == 1):
        return _and_or(operator[0], left, right)
    hint = f" For a whole column use {operator[0]}." if operator in ("&&", "||") else ""
    raise GlmrError(f"The operator {operator} cannot be used in {expression[:200]}.{hint}")


def _and_or(operator: str, left: Operand, right: Operand) -> Logical:
    """`&` or `|` in R's three-valued logic: NA & FALSE is FALSE, and NA | TRUE is TRUE."""
    a = truth(left)
    b = truth(right)
    decisive = 1.0 if operator == "|" else 0.0
    # Where neither side is decisive, both are equal or one is missing, and the product gives either.
    return Logical(np.where((a == decisive) | (b == decisive), decisive, a * b))


def _arithmetic(operator: str, left: Operand, right: Operand) -> Value:
    kinds = {type(left[1]), type(right[1])}
    if Columns not in kinds:
        if Dates in kinds and operator in ("+", "-"):
            return _date_arithmetic(operator, left, right)
        if LongIntegers in kinds and operator in _EXACT_ARITHMETIC:
            return _exact_arithmetic(operator, left, right)
    return elementwise(_ARITHMETIC[operator], left, right)


def _exact_arithmetic(operator: str, left: Operand, right: Operand) -> LongIntegers:
    """Arithmetic that keeps every digit of long integers, as in `id %% 10`."""
    a = python_numbers(left[1], left[0])
    b = python_numbers(right[1], right[0])
    # A single value is recycled.
    if len(a) == 1:
        a = a * len(b)
    elif len(b) == 1:
        b = b * len(a)
    return LongIntegers.of(list(map(_EXACT_ARITHMETIC[operator], a, b)))


def _date_arithmetic(operator: str, left: Operand, right: Operand) -> Value:
    """`+` or `-` with dates. A date and a number of days make a date, and two dates differ by a number of days."""
    dates = dates_among((left, right))
    assert dates is not None
    sign = 1.0 if operator == "+" else -1.0
    if all(isinstance(value, Dates | Factor) for _, value in (left, right)):
        left_days = as_dates(left, dates, "is combined with dates").values
        right_days = as_dates(right, dates, "is combined with dates").values
        return added(left_days, sign * right_days)
    days = added(as_numbers(left[1], left[0]), sign * as_numbers(right[1], right[0]))
    if operator == "-" and not isinstance(left[1], Dates):
        return days  # a number minus a date is no date
    return Dates(days, dates.zone)


def _sequence(left: Operand, right: Operand, expression: str) -> Floats:
    """`left:right`, in steps of 1 or -1."""
    if length(left[1]) != 1 or length(right[1]) != 1:
        raise GlmrError(
            f"In {expression[:200]}, : needs one number on each side. To cross factors use interaction(a, b)."
        )
    first = float(as_numbers(left[1], left[0])[0])
    last = float(as_numbers(right[1], right[0])[0])
    distance = abs(last - first)
    if not distance < MAX_SEQUENCE:
        raise GlmrError(
            f"In {expression[:200]} the sequence must have finite ends and under {MAX_SEQUENCE:,} values."
        )
    check_sequence(distance + 1, expression)
    n_steps = int(distance + 1e-10)  # so that rounding does not lose the last value
    steps: Floats = np.copysign(np.arange(n_steps + 1.0), last - first)
    return first + steps


def positions(index: Operand, size: int) -> Ints:
    """The rows, counted from 0, that an R subscript selects among `size`.

    The subscript is a condition, in which NA counts as FALSE; or positions from 1; or negative ones to leave out.
    """
    name, value = index
    numbers = as_numbers(value, name)
    if isinstance(value, Logical):
        if len(numbers) not in (1, size):
            raise GlmrError(f"{name} has {len(numbers)} values, but there are {size} rows.")
        return np.flatnonzero(np.broadcast_to(numbers == 1, size))
    valid = (numbers == np.rint(numbers)) & (np.abs(numbers) <= size) & (numbers != 0)
    if not valid.all():
        raise GlmrError(
            f"{name} must be a condition, or row positions from 1 to {size} (negative to leave rows out); "
            f"it holds {numbers[~valid][0]:g}."
        )
    if (numbers < 0).any():
        if (numbers > 0).any():
            raise GlmrError(
                f"{name} mixes positive and negative positions. To leave out a range, write -(1:3)."
            )
        return np.asarray(np.delete(np.arange(size), -numbers.astype(int) - 1))
    return (numbers - 1).astype(np.intp)
