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

MOST_DIGITS = 22  # R's limit
_RELIABLE_DIGITS = sys.float_info.dig  # the 15 decimal digits that a double always holds


def format_numbers(values: ArrayLike, digits: int = 7, nsmall: int = 0, na: str = "NA") -> list[str]:
    """Return the numbers as text in one notation and one width. R counterpart: `format`.

    Each shows at least `digits` significant digits, unless fewer say the same. Fixed notation is used
    unless scientific is narrower, and then has at least `nsmall` decimals. NaN is written as `na`.

    >>> format_numbers([1.5, -20.25, np.nan])
    ['  1.50', '-20.25', '    NA']
    """
    digits = check_count("digits", digits, most=MOST_DIGITS)
    numbers = [x + 0.0 for x in _floats(values)]  # adding zero drops the sign of -0.0
    finite = [x for x in numbers if math.isfinite(x)]
    specification, width = _common_format(finite, digits, nsmall)
    cells = [format(x, specification) if math.isfinite(x) else _not_finite(x, na) for x in numbers]
    width = max([width, *map(len, cells)])
    return [cell.rjust(width) for cell in cells]


def format_number(x: float, digits: int = 7, na: str = "NA") -> str:
    """Return one number as text. R counterpart: `format`.

    >>> format_number(100000), format_number(np.pi, 3)
    ('1e+05', '3.14')
    """
    return format_numbers([x], digits, na=na)[0]


def _floats(values: ArrayLike) -> list[float]:
    numbers: list[float] = np.asarray(values, dtype=float).ravel().tolist()
    return numbers


def _not_finite(x: float, na: str) -> str:
    if math.isnan(x):
        return na
    return "Inf" if x > 0 else "-Inf"


def _common_format(finite: list[float], digits: int, nsmall: int) -> tuple[str, int]:
    """Return the format specification that suits all the numbers, and the width that it needs."""
    if not finite:
        return "", 0
    rounded = [_digits_and_exponent(abs(x), digits) for x in finite]
    digits_needed, exponents = zip(*rounded, strict=True)

    # Fixed notation: n significant digits, the first of them at 10^exponent, take n - 1 - exponent decimals.
    decimals = max(0, *(n - 1 - exponent for n, exponent in rounded))
    whole_width = max(
        _whole_width(x, exponent, digits) for x, exponent in zip(finite, exponents, strict=True)
    )
    fixed_width = whole_width + _fraction_width(decimals)

    # Scientific notation: one digit, the decimals and "e+05".
    mantissa_decimals = max(digits_needed) - 1
    scientific_width = 1 + _fraction_width(mantissa_decimals) + len("e+05")
    if max(map(abs, exponents)) >= 100:
        scientific_width += 1
    if min(finite) < 0:
        scientific_width += 1

    if fixed_width > scientific_width:
        return f".{mantissa_decimals}e", scientific_width
    decimals = max(decimals, nsmall)
    return f".{decimals}f", whole_width + _fraction_width(decimals)


def _digits_and_exponent(magnitude: float, digits: int) -> tuple[int, int]:
    """Return how many digits are left after rounding, trailing zeros aside, and the power of ten."""
    mantissa, _, exponent = f"{magnitude:.{digits - 1}e}".partition("e")
    significant = mantissa.replace(".", "").rstrip("0")
    return len(significant) or 1, int(exponent)


def _whole_width(x: float, exponent: int, digits: int) -> int:
    """Return the width before the decimal point, with the sign. `exponent` is that of x after rounding."""
    width = max(1, exponent + 1)
    # To three digits 9996 is 1e+04, yet it is written with four.
    if 0 < exponent <= 27 and abs(x) < 10**exponent - 0.5 / 10 ** max(0, digits - exponent):
        width -= 1
    if x < 0:
        width += 1
    return width


def _fraction_width(decimals: int) -> int:
    """Return the width of the decimals with their point."""
    return decimals + 1 if decimals else 0


def format_pvalues(p: ArrayLike, digits: int = 5) -> list[str]:
    """Return p-values as text, with those under the machine's precision as a bound. R counterpart: `format.pval`.

    >>> format_pvalues([0.1, 0.0001, 1e-27], 3)
    ['1e-01', '1e-04', '<2e-16']
    """
    values = np.asarray(p, dtype=float).ravel()
    cells = np.full(len(values), "NA", dtype=object)
    shown = values >= EPS
    # The tiny ones are formatted apart, so that they do not force scientific notation on the moderate ones.
    least_exponent = -4 if digits > 1 else -3
    with np.errstate(all="ignore"):
        moderate = np.log10(values) >= least_exponent
    for group in (shown & moderate, shown & ~moderate):
        cells[group] = format_numbers(values[group], digits)
    width = max(map(len, cells[shown]), default=None)
    cells[values < EPS] = _below_precision(digits, width)
    return list(cells)


def _below_precision(digits: int, width: int | None) -> str:
    """Return '< 2.2e-16', cut down towards the `width` of the p-values beside it, if there are any."""
    digits = max(1, digits - 2)
    if width is not None and digits + 6 > width:
        digits = max(1, width - 7)
    is_narrow = digits == 1 and (width is None or width <= 6)
    sign = "<" if is_narrow else "< "
    return sign + format_number(EPS, digits)


@overload
def signif(x: float, digits: int = 6) -> float: ...
@overload
def signif(x: ArrayLike, digits: int = 6) -> NDArray[np.float64]: ...
def signif(x: ArrayLike, digits: int = 6) -> Any:
    """Round to significant digits. R counterpart: `signif`.

    >>> signif(123456.0, 2)
    120000.0
    """
    rounded = _map_finite(lambda number: _signif(number, max(1, digits)), x)
    return rounded if rounded.ndim else float(rounded)


def _signif(x: float, digits: int) -> float:
    if x == 0 or digits > MOST_DIGITS:
        return x
    shift = digits - 1 - math.floor(math.log10(abs(x)))
    if abs(shift) > 300:  # the power of ten could overflow
        return float(f"{x:.{digits - 1}e}")
    # Scaling first sends 0.15 to 0.2, as R does, although the stored number lies just under the tie.
    scale = float(10 ** abs(shift))
    if shift > 0:
        return round(x * scale) / scale
    return round(x / scale) * scale


def round_decimals(values: ArrayLike, decimals: int) -> NDArray[np.float64]:
    """Round to the nearer of the two candidates as doubles, and a tie to even. R counterpart: `round`."""
    return _map_finite(lambda x: math.copysign(_round(abs(x), decimals), x), values)


def _round(magnitude: float, decimals: int) -> float:
    """Return a number that is not negative, rounded as `round_decimals` says."""
    binary_exponent = math.frexp(magnitude)[1]
    whole_digits = (binary_exponent - 0.5) * math.log10(2)  # roughly
    if magnitude == 0 or decimals + whole_digits > _RELIABLE_DIGITS:
        return magnitude
    if decimals > sys.float_info.max_10_exp:
        return round(magnitude, decimals)
    scale = _power_of_ten(decimals)
    steps = math.floor(magnitude * scale)
    below = steps / scale
    above = math.ceil(magnitude * scale) / scale
    if magnitude - below == above - magnitude:
        return above if steps % 2 else below
    return below if magnitude - below < above - magnitude else above


def _power_of_ten(exponent: int) -> float:
    """Return 10^exponent by repeated squaring. Past 1e22 it is inexact, and its last bit decides R's ties."""
    power = 1.0
    square = 10.0
    for bit in reversed(f"{exponent:b}"):
        if bit == "1":
            power *= square
        square *= square
    return power


def zapsmall(values: ArrayLike, digits: int = 7) -> NDArray[np.float64]:
    """Round so that numbers negligible beside the largest become zero. R counterpart: `zapsmall`.

    >>> zapsmall([1.0, 1e-20]).tolist()
    [1.0, 0.0]
    """
    largest = max((abs(x) for x in _floats(values) if not math.isnan(x)), default=0.0)
    decimals = float(digits)
    if largest:
        decimals = max(0.0, digits - math.log10(largest))
    return round_decimals(values, math.floor(decimals + 0.5))


def _map_finite(function: Callable[[float], float], values: ArrayLike) -> NDArray[np.float64]:
    """Apply a function to the finite numbers, keeping the shape."""
    results = [function(x) if math.isfinite(x) else x for x in _floats(values)]
    return np.array(results, dtype=float).reshape(np.shape(values))
