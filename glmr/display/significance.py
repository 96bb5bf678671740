"""Tables of tests, with their p-values and stars: coefficients and analyses of variance."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from glmr.display.blocks import Block
from glmr.display.builders import frame_blocks, labels, text_grid
from glmr.display.numbers import MOST_DIGITS, format_numbers, format_pvalues, round_decimals, zapsmall
from glmr.errors import check_count

_STARS = {0.001: "***", 0.01: "**", 0.05: "*", 0.1: "."}
_LEGEND = "Signif. codes:  0 '***' 0.001 '**' 0.01 '*' 0.05 '.' 0.1 ' ' 1"

Numbers = NDArray[np.float64]
Cells = NDArray[Any]


def coefficient_blocks(frame: pd.DataFrame, digits: int = 4, stars: bool = True) -> list[Block]:
    """Estimates, standard errors, a statistic and perhaps a p-value. R counterpart: `printCoefmat`.

    A row whose estimate is NaN is aliased and reads NA. A NaN beside a real estimate reads NaN.
    """
    digits = check_count("digits", digits, most=MOST_DIGITS)
    if not _is_numeric(frame):
        return frame_blocks(frame, digits)
    values, names = _numbers(frame), labels(frame.columns)
    has_p = len(names) >= 4 and names[-1].startswith(("Pr(", "p-v"))
    body = values[:, :-1] if has_p else values
    cells = np.empty(body.shape, dtype=object)
    cells[:, :-1] = _estimate_cells(body[:, :-1], digits)
    cells[:, -1:] = _statistic_cells(body[:, -1:], digits)
    missing = np.where(np.isnan(values[:, :1]), "NA", "NaN")
    return _test_blocks(frame, cells, values, missing, digits, stars)


def anova_blocks(frame: pd.DataFrame, digits: int = 5) -> list[Block]:
    """An analysis of variance or deviance, whose column names choose the formats.

    NaN is left blank, except in the (row, column) cells that `frame.attrs["undefined"]` lists.
    R counterpart: `print.anova`.
    """
    digits = check_count("digits", digits, most=MOST_DIGITS)
    if not _is_numeric(frame):
        return frame_blocks(frame, digits)
    values, names = _numbers(frame), labels(frame.columns)
    body = values[:, :-1] if names[-1].startswith(("Pr(", "P(")) else values
    cells = np.empty(body.shape, dtype=object)
    for j, name in enumerate(names[: body.shape[1]]):
        cells[:, j] = format_numbers(
            body[:, j] if name.endswith("Df") else zapsmall(body[:, j], digits), digits
        )
    tests = [j for j, name in enumerate(names) if name in ("F", "Cp", "Chisq") or name[1:7] == " value"]
    cells[:, tests] = _statistic_cells(body[:, tests], digits)
    undefined = frame.attrs.get("undefined", ())
    missing = [["NaN" if (row, name) in undefined else "" for name in names] for row in frame.index]
    return _test_blocks(frame, cells, values, np.array(missing).reshape(values.shape), digits)


def chi_square_blocks(frame: pd.DataFrame, digits: int) -> list[Block]:
    """Estimates side by side, and then a statistic, its degrees of freedom and its p-value. NaN is left blank."""
    if not _is_numeric(frame) or len(frame.columns) < 4:
        return frame_blocks(frame, digits)
    values = _numbers(frame)
    # In car's table the statistics have a say in the estimates' decimals.
    parts = _estimate_cells(values[:, :-2], digits)[:, :-1], _statistic_cells(values[:, -3:-2], digits)
    cells = np.hstack([*parts, _together(values[:, -2:-1], digits)])
    return _test_blocks(frame, cells, values, np.array(""), digits)


def _is_numeric(frame: pd.DataFrame) -> bool:
    """False once a user has added a column of text, or dropped every column."""
    return len(frame.columns) > 0 and all(dtype.kind in "fiu" for dtype in frame.dtypes)


def _numbers(frame: pd.DataFrame) -> Numbers:
    return frame.to_numpy(dtype=float, na_value=np.nan, copy=True)


def _together(values: Numbers, digits: int) -> Cells:
    return np.array(format_numbers(values, digits), dtype=object).reshape(values.shape)


def _estimate_cells(values: Numbers, digits: int) -> Cells:
    """Estimates and errors share their decimals: enough for the smallest to show `digits` digits."""
    sizes = np.abs(values[np.isfinite(values) & (values != 0)])
    leading = 1 + math.floor(math.log10(sizes.min())) if sizes.size else 1
    return _together(round_decimals(values, max(1, digits - leading)), digits)


def _test_digits(digits: int) -> int:
    return max(1, min(5, digits - 1))


def _statistic_cells(values: Numbers, digits: int) -> Cells:
    return _together(round_decimals(values, _test_digits(digits)), digits)


def _test_blocks(
    frame: pd.DataFrame, cells: Cells, values: Numbers, missing: Cells, digits: int, stars: bool = True
) -> list[Block]:
    """Finish a table. If `values` has a column more than `cells`, it holds the p-values."""
    p = values[:, cells.shape[1] :].ravel()
    if cells.shape != values.shape:
        cells = np.column_stack([cells, np.array(format_pvalues(p, _test_digits(digits)), dtype=object)])
    cells = np.where(np.isnan(values), missing, cells)
    if not stars or not np.any(p < max(_STARS)):
        return text_grid(frame.index, frame.columns, cells)
    starred = np.column_stack([cells, _stars(p.tolist())])
    return [*text_grid(frame.index, [*labels(frame.columns), ""], starred), "---", _LEGEND]


def _stars(p_values: Sequence[float]) -> list[str]:
    marks = [next((mark for level, mark in _STARS.items() if p <= level), "") for p in p_values]
    width = max(map(len, marks))
    return [mark.ljust(width) for mark in marks]
