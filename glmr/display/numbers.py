"""Numbers as R writes them. Every digit that glmr prints is chosen here."""

from __future__ import annotations

import math
import sys
from collections.abc import Callable
from typing import Any, overload

import numpy as np
from numpy.typing import ArrayLike, NDArray

from glmr.arrays import EPS
from glmr.errors import check_count

MOST_DIGITS = 22
_RELIABLE_DIGITS = sys.float_info.dig


def format_numbers(values: ArrayLike, digits: int = 7, nsmall: int = 0, na: str = "NA") -> list[str]:
    """Numbers in one notation and one width. R counterpart: `format`.

    Each shows at least `digits` significant digits, unless fewer say the same. Fixed notation is used
    unless scientific is narrower, and then has at least `nsmall` decimals. NaN is written as `na`.

    >>> format_numbers([1.5, -20.25, np.nan])
    ['  1.50', '-20.25', '    NA']
    """
    digits = check_count("digits", digits, most=MOST_DIGITS)
    numbers = [x + 0.0 for x in _floats(values)]  # adding zero drops the sign of -0.0
    style, width = _common_style([x for x in numbers if math.isfinite(x)], digits, nsmall)
    cells = [format(x, style) if math.isfinite(x) else _not_finite(x, na) for x in numbers]
    width = max([width, *map(len, cells)])
    return [cell.rjust(width) for cell in cells]


def format_number(x: float, digits: int = 7, na: str = "NA") -> str:
    """One number. R counterpart: `format`.

    >>> format_number(100000), format_number(np.pi, 3)
    ('1e+05', '3.14')
    """
    return format_numbers([x], digits, na=na)[0]


def _floats(values: ArrayLike) -> list[float]:
    numbers: list[float] = np.asarray(values, dtype=float).ravel().tolist()
    return numbers


def _not_finite(x: float, na: str) -> str:
    return na if math.isnan(x) else "Inf" if x > 0 else "-Inf"


def _common_style(finite: list[float], digits: int, nsmall: int) -> tuple[str, int]:
    """The format specification that suits all the numbers, and the width that it needs."""
    if not finite:
        return "", 0
    needed, exponents = zip(*(_significant(abs(x), digits) for x in finite), strict=True)
    decimals = max(0, *(n - 1 - exponent for n, exponent in zip(needed, exponents, strict=True)))
    whole = max(_whole_width(x, exponent, digits) for x, exponent in zip(finite, exponents, strict=True))
    mantissa = max(needed) - 1
    exponent_width = 5 if max(map(abs, exponents)) >= 100 else 4
    scientific_width = (min(finite) < 0) + 1 + _fraction_width(mantissa) + exponent_width
    if whole + _fraction_width(decimals) > scientific_width:
        return f".{mantissa}e", scientific_width
    decimals = max(decimals, nsmall)
    return f".{decimals}f", whole + _fraction_width(decimals)


def _significant(size: float, digits: int) -> tuple[int, int]:
    """How many digits are left, trailing zeros aside, after rounding; and the power of ten."""
    mantissa, _, exponent = f"{size:.{digits - 1}e}".partition("e")
    return len(mantissa.replace(".", "").rstrip("0")) or 1, int(exponent)


def _whole_width(x: float, exponent: int, digits: int) -> int:
    """The width before the decimal point. To three digits 9996 is 1e+04, yet it is written with four."""
    rounded_up = 0 < exponent <= 27 and abs(x) < 10**exponent - 0.5 / 10 ** max(0, digits - exponent)
    return (x < 0) + max(1, exponent + 1 - rounded_up)


def _fraction_width(decimals: int) -> int:
    return decimals + 1 if decimals else 0


def format_pvalues(p: ArrayLike, digits: int = 5) -> list[str]:
    """P-values, with those under the machine's precision given as a bound. R counterpart: `format.pval`.

    >>> format_pvalues([0.1, 0.0001, 1e-27], 3)
    ['1e-01', '1e-04', '<2e-16']
    """
    values = np.asarray(p, dtype=float).ravel()
    cells = np.full(len(values), "NA", dtype=object)
    shown = values >= EPS
    with np.errstate(all="ignore"):
        moderate = np.log10(values) >= (-4 if digits > 1 else -3)
    for group in (shown & moderate, shown & ~moderate):
        cells[group] = format_numbers(values[group], digits)
    cells[values < EPS] = _bound(digits, max(map(len, cells[shown]), default=None))
    return list(cells)


def _bound(digits: int, room: int | None) -> str:
    """'< 2.2e-16', cut down towards the width of the p-values beside it."""
    digits = max(1, digits - 2)
    if room is not None and digits + 6 > room:
        digits = max(1, room - 7)
    tight = digits == 1 and (room is None or room <= 6)
    return ("<" if tight else "< ") + format_number(EPS, digits)


@overload
def signif(x: float, digits: int = 6) -> float: ...
@overload
def signif(x: ArrayLike, digits: int = 6) -> NDArray[np.float64]: ...
def signif(x: ArrayLike, digits: int = 6) -> Any:
    """Round to significant digits. R counterpart: `signif`.

    >>> signif(123456.0, 2)
    120000.0
    """
    rounded = _each(lambda number: _signif(number, max(1, digits)), x)
    return rounded if rounded.ndim else float(rounded)


def _signif(x: float, digits: int) -> float:
    if x == 0 or digits > MOST_DIGITS:
        return x
    shift = digits - 1 - math.floor(math.log10(abs(x)))
    if abs(shift) > 300:
        return float(f"{x:.{digits - 1}e}")
    # Scaling first sends 0.15 to 0.2, as R does, although the stored number lies just under the tie.
    scale = float(10 ** abs(shift))
    return round(x * scale) / scale if shift > 0 else round(x / scale) * scale


def round_decimals(values: ArrayLike, decimals: int) -> NDArray[np.float64]:
    """Round to the nearer of the two candidates as doubles, and a tie to even. R counterpart: `round`."""
    return _each(lambda x: math.copysign(_round(abs(x), decimals), x), values)


def _round(size: float, decimals: int) -> float:
    if size == 0 or decimals + (math.frexp(size)[1] - 0.5) * math.log10(2) > _RELIABLE_DIGITS:
        return size
    if decimals > sys.float_info.max_10_exp:
        return round(size, decimals)
    scale = _power_of_ten(decimals)
    steps = math.floor(size * scale)
    below, above = steps / scale, math.ceil(size * scale) / scale
    if size - below == above - size:
        return above if steps % 2 else below
    return below if size - below < above - size else above


def _power_of_ten(exponent: int) -> float:
    """By repeated squaring. Past 1e22 the result is inexact, and its last bit decides R's ties."""
    power, square = 1.0, 10.0
    for bit in reversed(f"{exponent:b}"):
        power, square = power * square if bit == "1" else power, square * square
    return power


def zapsmall(values: ArrayLike, digits: int = 7) -> NDArray[np.float64]:
    """Round so that numbers negligible beside the largest become zero. R counterpart: `zapsmall`.

    >>> zapsmall([1.0, 1e-20]).tolist()
    [1.0, 0.0]
    """
    largest = max((abs(x) for x in _floats(values) if not math.isnan(x)), default=0.0)
    decimals = max(0.0, digits - math.log10(largest)) if largest else digits
    return round_decimals(values, math.floor(decimals + 0.5))


def _each(function: Callable[[float], float], values: ArrayLike) -> NDArray[np.float64]:
    """Apply a function to the finite numbers, keeping the shape."""
    results = [function(x) if math.isfinite(x) else x for x in _floats(values)]
    return np.array(results, dtype=float).reshape(np.shape(values))
