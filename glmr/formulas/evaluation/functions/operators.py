"""R's arithmetic, comparison and logic, with its rules for missing values."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from glmr.arrays import Floats, Ints, Mask
from glmr.errors import GlmrError, listing, warn
from glmr.formulas.evaluation.functions.arguments import common_length
from glmr.formulas.limits import MAX_LEVELS, MAX_SEQUENCE, check_sequence
from glmr.formulas.syntax.tree import Text
from glmr.formulas.values.coercion import Operand, as_dates, dates_among, decimals_beside, read_numbers
from glmr.formulas.values.dates import added
from glmr.formulas.values.labels import NUMBER, collation_key
from glmr.formulas.values.types import (
    Columns,
    Dates,
    Factor,
    Logical,
    LongIntegers,
    Value,
    as_decimals,
    as_factor,
    as_numbers,
    exact,
    length,
    python_numbers,
    strings,
    take,
)
from glmr.formulas.values.typo_checks import check_no_marks, look_alikes, spellings

Keys = NDArray[np.inexact]


def _floor_divide(a: Floats, b: Floats) -> Floats:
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
_EXACT_ARITHMETIC: dict[str, Callable[[float, float], float]] = {
    "+": lambda a, b: a + b,
    "-": lambda a, b: a - b,
    "%%": lambda a, b: a % b if b else np.nan,
    "%/%": lambda a, b: a // b if b else a * np.inf,
}
_COMPARISONS: dict[str, Callable[[Keys, Keys], Mask]] = {
    "==": np.equal,
    "!=": np.not_equal,
    "<": np.less,
    ">": np.greater,
    "<=": np.less_equal,
    ">=": np.greater_equal,
}


def elementwise(function: Callable[..., Floats], *operands: Operand) -> Value:
    """Apply to numbers; a matrix stays a matrix."""
    matrices = [value for _, value in operands if isinstance(value, Columns)]
    if not matrices:
        return function(*(as_numbers(value, name) for name, value in operands))
    if len({len(matrix.names) for matrix in matrices} - {1}) > 1:
        raise GlmrError(f"{' and '.join(name for name, _ in operands)} have different numbers of columns.")
    arrays = (v.values if isinstance(v, Columns) else as_numbers(v, name)[:, None] for name, v in operands)
    return Columns(function(*arrays), max((matrix.names for matrix in matrices), key=len))


def unary(operator: str, operand: Operand) -> Value:
    if operator == "!":
        return Logical(1 - truth(operand))
    name, value = operand
    if isinstance(value, LongIntegers):
        return LongIntegers(-value.values, -value.rest) if operator == "-" else value
    return elementwise(np.negative if operator == "-" else np.positive, (name, as_decimals(value)))


def truth(operand: Operand) -> Floats:
    return np.abs(np.sign(as_numbers(operand[1], operand[0])))


def binary(operator: str, left: Operand, right: Operand, expression: str) -> Value:
    left, right = (
        (left[0], decimals_beside(left[1], right[1])),
        (right[0], decimals_beside(right[1], left[1])),
    )
    if operator == "%in%":
        return _member(left, right)
    if operator == ":":
        return _sequence(left, right, expression)
    common_length(expression, (left, right))
    if operator in _ARITHMETIC:
        return _arithmetic(operator, left, right)
    if operator in _COMPARISONS:
        a, b = _comparable(operator, left, right)
        return Logical(np.where(np.isnan(a) | np.isnan(b), np.nan, _COMPARISONS[operator](a, b)))
    if operator in ("&", "|") or (operator in ("&&", "||") and length(left[1]) == length(right[1]) == 1):
        a, b = truth(left), truth(right)
        decisive = float(operator[0] == "|")  # settles the result even beside a missing value
        return Logical(np.where((a == decisive) | (b == decisive), decisive, a * b))
    hint = f" For a whole column use {operator[0]}." if operator in ("&&", "||") else ""
    raise GlmrError(f"The operator {operator} cannot be used in {expression[:200]}.{hint}")


def _arithmetic(operator: str, left: Operand, right: Operand) -> Value:
    kinds = {type(left[1]), type(right[1])}
    if Dates in kinds and Columns not in kinds and operator in ("+", "-"):
        return _date_arithmetic(1.0 if operator == "+" else -1.0, left, right)
    if LongIntegers in kinds and Columns not in kinds and operator in _EXACT_ARITHMETIC:
        size = max(length(left[1]), length(right[1]))
        a, b = (
            python_numbers(value, name) * (size if length(value) == 1 else 1) for name, value in (left, right)
        )
        return LongIntegers.of(list(map(_EXACT_ARITHMETIC[operator], a, b)))
    return elementwise(_ARITHMETIC[operator], left, right)


def _date_arithmetic(sign: float, left: Operand, right: Operand) -> Value:
    """A date and a number of days make a date, and two dates differ by a number of days."""
    like = dates_among((left, right))
    assert like is not None
    if all(isinstance(value, Dates | Factor) for _, value in (left, right)):
        a, b = (as_dates(side, like, "is combined with dates").values for side in (left, right))
        return added(a, sign * b)
    days = added(as_numbers(left[1], left[0]), sign * as_numbers(right[1], right[0]))
    return Dates(days, like.zone) if sign > 0 or isinstance(left[1], Dates) else days


def _sequence(left: Operand, right: Operand, expression: str) -> Floats:
    if length(left[1]) != 1 or length(right[1]) != 1:
        raise GlmrError(
            f"In {expression[:200]}, : needs one number on each side. To cross factors use interaction(a, b)."
        )
    first, last = (float(as_numbers(value, name)[0]) for name, value in (left, right))
    if not abs(last - first) < MAX_SEQUENCE:
        raise GlmrError(
            f"In {expression[:200]} the sequence must have finite ends and under {MAX_SEQUENCE:,} values."
        )
    check_sequence(abs(last - first) + 1, expression)
    steps: Floats = np.copysign(np.arange(int(abs(last - first) + 1e-10) + 1.0), last - first)
    return first + steps


def _text_beside(operand: Operand, other: Value) -> Operand:
    """Beside numbers, text that spells a number is that number."""
    name, value = operand
    if isinstance(value, Factor) and value.text and isinstance(other, np.ndarray | LongIntegers):
        if all(map(NUMBER.fullmatch, value.levels)):
            return name, read_numbers(value)
        check_no_marks(name, value.levels)
        numbers = as_factor(read_numbers(strings(value.levels)), name, limited=False)
        pairs = zip(value.levels, numbers.codes, strict=True)
        return name, value.relabelled([numbers.levels[code] if code >= 0 else level for level, code in pairs])
    return operand


def _comparable(operator: str, left: Operand, right: Operand) -> tuple[Keys, Keys]:
    """Both sides as numbers that compare as the values do."""
    if (like := dates_among((left, right))) is not None:
        first, second = (as_dates(side, like, "is compared with dates").values for side in (left, right))
        return first, second
    left, right = _text_beside(left, right[1]), _text_beside(right, left[1])
    factors = [(name, value) for name, value in (left, right) if isinstance(value, Factor)]
    if not factors:
        return exact(left[1], left[0]), exact(right[1], right[0])
    a, b = as_factor(left[1], left[0], limited=False), as_factor(right[1], right[0], limited=False)
    order = list(dict.fromkeys(a.levels + b.levels))
    if operator not in ("==", "!=", "%in%"):
        order = _order_of(factors, (a, b), operator)
    elif len(factors) == 1:
        _check_codes(*factors[0], b if isinstance(left[1], Factor) else a)
    elif len(order) <= MAX_LEVELS and not (a.declared or b.declared):
        _check_near_misses(
            left[0], right[0], order, set(a.levels if len(a.levels) < len(b.levels) else b.levels)
        )
    position = {level: float(i) for i, level in enumerate(order)}
    first, second = (side.by_level([position.get(level, np.nan) for level in side.levels]) for side in (a, b))
    return first, second


def _check_codes(name: str, factor: Factor, numbers: Factor) -> None:
    """Warn of numbers that are none of a factor's levels, as the codes behind Stata's or SPSS's labels are."""
    levels = set(factor.levels)
    # Text has no list of levels, so a number may merely not occur. Among words alone it cannot be meant.
    if not levels or (factor.text and (length(factor) == 1 or any(map(NUMBER.fullmatch, levels)))):
        return
    strangers = [number for number in numbers.used_levels(name, limited=False) if number not in levels]
    if not strangers:
        return
    shown = sorted(levels, key=collation_key) if factor.text else factor.levels
    warn(
        f"{name[:80]} is compared with {listing(strangers)}, which no row can equal: its levels are "
        f"{listing(map(repr, shown))}. It is compared by its labels, not by codes, "
        f"as in {name[:80]} == {Text(shown[0]).text}."
    )


def _check_near_misses(left: str, right: str, levels: list[str], sought: set[str]) -> None:
    if groups := [g for g in look_alikes(levels) if not (sought.isdisjoint(g) or sought.issuperset(g))]:
        warn(
            f"In comparing {left[:80]} with {right[:80]}, {spellings(groups)} count as different, though they differ "
            "only in case, spaces or Unicode form."
        )


def _order_of(factors: list[tuple[str, Factor]], sides: tuple[Factor, Factor], operator: str) -> list[str]:
    for name, factor in factors:
        if factor.ordered:
            for side in sides:
                if strangers := set(side.used_levels(name)) - set(factor.levels):
                    raise GlmrError(
                        f"{listing(map(repr, strangers))} is not a level of {name}: {listing(factor.levels, 12)}."
                    )
            return list(factor.levels)
    for name, factor in factors:
        if not factor.text:
            raise GlmrError(
                f"{name} is an unordered factor, so {operator} has no meaning for it. Use ==, %in% or ordered()."
            )
    if len(factors) == 1:  # R would compare the numbers as text, where 10 comes before 9
        as_numbers(factors[0][1], factors[0][0])
    return sorted({*sides[0].levels, *sides[1].levels}, key=collation_key)


def _member(left: Operand, right: Operand) -> Logical:
    a, b = _comparable("%in%", left, right)
    return Logical((np.isin(a, b) | (np.isnan(a) & np.isnan(b).any())).astype(float))


def first_match(left: Operand, right: Operand) -> Floats:
    """Where each value on the left first stands on the right, from 1."""
    a, b = _comparable("%in%", left, right)
    _, codes = np.unique(np.concatenate([b, a]), return_inverse=True)
    known, first = np.unique(codes[: len(b)], return_index=True)
    places = np.full(len(codes), np.nan)
    places[known] = first + 1
    return places[codes[len(b) :]]


def positions(index: Operand, size: int) -> Ints:
    """The rows that an R subscript selects, counted from 0. Missing counts as not selected."""
    name, value = index
    numbers = as_numbers(value, name)
    if isinstance(value, Logical):
        if len(numbers) not in (1, size):
            raise GlmrError(f"{name} has {len(numbers)} values, but there are {size} rows.")
        return np.flatnonzero(np.broadcast_to(numbers == 1, size))
    if (bad := ~((numbers == np.rint(numbers)) & (np.abs(numbers) <= size) & (numbers != 0))).any():
        raise GlmrError(
            f"{name} must be a condition, or row positions from 1 to {size} (negative to leave rows out); "
            f"it holds {numbers[bad][0]:g}."
        )
    if (numbers < 0).any():
        if (numbers > 0).any():
            raise GlmrError(
                f"{name} mixes positive and negative positions. To leave out a range, write -(1:3)."
            )
        return np.asarray(np.delete(np.arange(size), -numbers.astype(int) - 1))
    return (numbers - 1).astype(np.intp)


def subscript(base: Operand, rows: Operand | None, columns: Operand | None) -> Value:
    name, value = base
    if columns is not None:
        if not isinstance(value, Columns):
            raise GlmrError(f"{name} is not a matrix, so it takes one subscript.")
        if isinstance(columns[1], Factor):
            chosen = columns[1].recode(value.names)
            if (chosen < 0).any():
                raise GlmrError(f"{name} has no column {columns[0]}; its columns are {listing(value.names)}.")
        else:
            chosen = positions(columns, len(value.names))
        if not len(chosen):
            raise GlmrError(f"{columns[0]} selects no column of {name}.")
        value = Columns(value.values[:, chosen], tuple(value.names[j] for j in chosen))
        value = value.values[:, 0] if len(chosen) == 1 else value
    return value if rows is None else take(value, positions(rows, length(value)))
