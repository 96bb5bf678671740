"""`==`, `<`, `%in%` and `match`, for numbers, dates, text and factors.

Both sides are first turned into keys: numbers that are equal, and ordered, just as the values are.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from glmr.arrays import Floats, Mask
from glmr.errors import GlmrError, listing, warn
from glmr.formulas.limits import MAX_LEVELS
from glmr.formulas.syntax.tree import Text
from glmr.formulas.values.coercion import Operand, as_dates, dates_among, read_numbers
from glmr.formulas.values.labels import NUMBER, collation_key
from glmr.formulas.values.types import (
    Factor,
    Logical,
    LongIntegers,
    Value,
    as_factor,
    as_numbers,
    exact,
    length,
    strings,
)
from glmr.formulas.values.typo_checks import check_no_marks, look_alikes, spellings

Keys = NDArray[np.inexact]  # NaN where missing; complex for long integers, as `exact` gives them

COMPARISONS: dict[str, Callable[[Keys, Keys], Mask]] = {
    "==": np.equal,
    "!=": np.not_equal,
    "<": np.less,
    ">": np.greater,
    "<=": np.less_equal,
    ">=": np.greater_equal,
}


def compare(operator: str, left: Operand, right: Operand) -> Logical:
    """The value of one of COMPARISONS; missing where either side is."""
    a, b = _keys(operator, left, right)
    return Logical(np.where(np.isnan(a) | np.isnan(b), np.nan, COMPARISONS[operator](a, b)))


def is_in(left: Operand, right: Operand) -> Logical:
    """`left %in% right`. As in R it is never missing: NA is in a set that holds NA."""
    a, b = _keys("%in%", left, right)
    found = np.isin(a, b) | (np.isnan(a) & np.isnan(b).any())
    return Logical(found.astype(float))


def first_match(left: Operand, right: Operand) -> Floats:
    """`match(left, right)`: the first position in `right`, from 1, of each value of `left`; NaN if it has none."""
    a, b = _keys("%in%", left, right)
    _, codes = np.unique(np.concatenate([b, a]), return_inverse=True)
    right_codes, first_positions = np.unique(codes[: len(b)], return_index=True)
    position_of_code = np.full(len(codes), np.nan)
    position_of_code[right_codes] = first_positions + 1
    return position_of_code[codes[len(b) :]]


def _keys(operator: str, left: Operand, right: Operand) -> tuple[Keys, Keys]:
    """The keys of both sides. For text and factors they are positions in one list of the levels of both."""
    dates = dates_among((left, right))
    if dates is not None:
        left_dates = as_dates(left, dates, "is compared with dates")
        right_dates = as_dates(right, dates, "is compared with dates")
        return left_dates.values, right_dates.values
    left_name, left_value = _text_as_numbers(left, other=right[1])
    right_name, right_value = _text_as_numbers(right, other=left[1])
    sides = ((left_name, left_value), (right_name, right_value))
    factors = [(name, value) for name, value in sides if isinstance(value, Factor)]
    if not factors:
        return exact(left_value, left_name), exact(right_value, right_name)

    a = as_factor(left_value, left_name, limited=False)
    b = as_factor(right_value, right_name, limited=False)
    levels = list(dict.fromkeys(a.levels + b.levels))
    if operator not in ("==", "!=", "%in%"):
        levels = _levels_in_order(factors, (a, b), operator)
    elif len(factors) == 1:
        name, factor = factors[0]
        numbers = b if isinstance(left_value, Factor) else a
        _warn_if_compared_with_codes(name, factor, numbers)
    elif len(levels) <= MAX_LEVELS and not (a.declared or b.declared):
        sought = a.levels if len(a.levels) < len(b.levels) else b.levels
        _warn_of_near_misses(left_name, right_name, levels, set(sought))
    position = {level: float(i) for i, level in enumerate(levels)}
    left_keys = a.by_level([position.get(level, np.nan) for level in a.levels])
    right_keys = b.by_level([position.get(level, np.nan) for level in b.levels])
    return left_keys, right_keys


def _text_as_numbers(operand: Operand, other: Value) -> Operand:
    """The operand, read as numbers if it is text and the other side is numeric, so that "1.0" == 1 is TRUE."""
    name, value = operand
    if not (isinstance(value, Factor) and value.text and isinstance(other, np.ndarray | LongIntegers)):
        return operand
    if all(map(NUMBER.fullmatch, value.levels)):
        return name, read_numbers(value)
    # Words are mixed in, so it stays text, with each number spelt as the other side's will be.
    check_no_marks(name, value.levels)
    numbers = as_factor(read_numbers(strings(value.levels)), name, limited=False)
    pairs = zip(value.levels, numbers.codes, strict=True)
    return name, value.relabelled([numbers.levels[code] if code >= 0 else level for level, code in pairs])


def _warn_if_compared_with_codes(name: str, factor: Factor, numbers: Factor) -> None:
    """Warn of `smoke == 1` when the levels are "no" and "yes". Users of Stata or SPSS may mean the code behind a label."""
    levels = set(factor.levels)
    if not levels:
        return
    # Text has no list of levels, so a number may merely not occur. Only among words alone can it not be meant.
    if factor.text and (length(factor) == 1 or any(map(NUMBER.fullmatch, levels))):
        return
    not_levels = [number for number in numbers.used_levels(name, limited=False) if number not in levels]
    if not not_levels:
        return
    shown = sorted(levels, key=collation_key) if factor.text else factor.levels
    warn(
        f"{name[:80]} is compared with {listing(not_levels)}, which no row can equal: its levels are "
        f"{listing(map(repr, shown))}. It is compared by its labels, not by codes, "
        f"as in {name[:80]} == {Text(shown[0]).text}."
    )


def _warn_of_near_misses(left_name: str, right_name: str, levels: list[str], sought: set[str]) -> None:
    """Warn of `sex == "male"` when the data hold "Male": the `sought` labels are some spellings, but not all."""
    groups = [
        group for group in look_alikes(levels) if not (sought.isdisjoint(group) or sought.issuperset(group))
    ]
    if groups:
        warn(
            f"In comparing {left_name[:80]} with {right_name[:80]}, {spellings(groups)} count as different, though they "
            "differ only in case, spaces or Unicode form."
        )


def _levels_in_order(
    factors: list[tuple[str, Factor]], sides: tuple[Factor, Factor], operator: str
) -> list[str]:
    """The order for `<` and its kin: an ordered factor's own, or alphabetical for text. Other factors have none.

    `factors` are the operands that were text or factors to begin with. `sides` are both, converted to factors.
    """
    for name, factor in factors:
        if factor.ordered:
            for side in sides:
                not_levels = set(side.used_levels(name)) - set(factor.levels)
                if not_levels:
                    raise GlmrError(
                        f"{listing(map(repr, not_levels))} is not a level of {name}: {listing(factor.levels, 12)}."
                    )
            return list(factor.levels)
    for name, factor in factors:
        if not factor.text:
            raise GlmrError(
                f"{name} is an unordered factor, so {operator} has no meaning for it. Use ==, %in% or ordered()."
            )
    if len(factors) == 1:
        # Words against numbers. R would compare both as text, where 10 comes before 9; this raises an error.
        name, text = factors[0]
        as_numbers(text, name)
    return sorted({*sides[0].levels, *sides[1].levels}, key=collation_key)
