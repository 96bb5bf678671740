"""Tables of tests, with their p-values and stars: coefficients and analyses of variance."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from glmr.arrays import Floats
from glmr.display.blocks import Block
from glmr.display.builders import frame_blocks, labels, text_grid
from glmr.display.numbers import MOST_DIGITS, format_numbers, format_pvalues, round_decimals, zapsmall
from glmr.errors import check_count

# Each mark is given to p-values up to its level.
_STARS = {0.001: "***", 0.01: "**", 0.05: "*", 0.1: "."}
_LEGEND = "Signif. codes:  0 '***' 0.001 '**' 0.01 '*' 0.05 '.' 0.1 ' ' 1"

Cells = NDArray[Any]  # of text


def coefficient_blocks(frame: pd.DataFrame, digits: int = 4, stars: bool = True) -> list[Block]:
    """Return the blocks of a table of estimates, standard errors, a statistic and perhaps a p-value.

    A row whose estimate is NaN is aliased and reads NA. A NaN beside a real estimate reads NaN.
    R counterpart: `printCoefmat`.
    """
    digits = check_count("digits", digits, most=MOST_DIGITS)
    if not _is_numeric(frame):
        return frame_blocks(frame, digits)
    values = _numbers(frame)
    names = labels(frame.columns)
    has_p = len(names) >= 4 and names[-1].startswith(("Pr(", "p-v"))
    body = values[:, :-1] if has_p else values
    cells = np.empty(body.shape, dtype=object)
    cells[:, :-1] = _estimate_cells(body[:, :-1], digits)
    cells[:, -1:] = _statistic_cells(body[:, -1:], digits)
    missing = np.where(np.isnan(values[:, :1]), "NA", "NaN")
    return _test_blocks(frame, cells, values, missing, digits, stars)


def anova_blocks(frame: pd.DataFrame, digits: int = 5) -> list[Block]:
    """Return the blocks of an analysis of variance or deviance, whose column names choose the formats.

    NaN is left blank, except in the (row, column) cells that `frame.attrs["undefined"]` lists.
    R counterpart: `print.anova`.
    """
    digits = check_count("digits", digits, most=MOST_DIGITS)
    if not _is_numeric(frame):
        return frame_blocks(frame, digits)
    values = _numbers(frame)
    names = labels(frame.columns)
    has_p = names[-1].startswith(("Pr(", "P("))
    body = values[:, :-1] if has_p else values
    cells = np.empty(body.shape, dtype=object)
    for j, column in enumerate(body.T):
        if not names[j].endswith("Df"):
            column = zapsmall(column, digits)
        cells[:, j] = format_numbers(column, digits)
    statistics = [j for j, name in enumerate(names) if _names_a_statistic(name)]
    cells[:, statistics] = _statistic_cells(body[:, statistics], digits)

    undefined = frame.attrs.get("undefined", ())
    missing = np.full(values.shape, "", dtype=object)
    for i, row in enumerate(frame.index):
        for j, name in enumerate(names):
            if (row, name) in undefined:
                missing[i, j] = "NaN"
    return _test_blocks(frame, cells, values, missing, digits)


def _names_a_statistic(column_name: str) -> bool:
    """True for F, Cp and Chisq, and for a letter followed by " value", as in "F value"."""
    return column_name in ("F", "Cp", "Chisq") or column_name[1:7] == " value"


def chi_square_blocks(frame: pd.DataFrame, digits: int) -> list[Block]:
    """Return the blocks of a table of estimates whose last columns are a statistic, its df and its p-value.

    NaN is left blank.
    """
    if not _is_numeric(frame) or len(frame.columns) < 4:
        return frame_blocks(frame, digits)
    values = _numbers(frame)
    # In car's table the statistics have a say in the estimates' decimals.
    estimates = _estimate_cells(values[:, :-2], digits)[:, :-1]
    statistics = _statistic_cells(values[:, -3:-2], digits)
    df = _in_one_format(values[:, -2:-1], digits)
    cells = np.hstack([estimates, statistics, df])
    return _test_blocks(frame, cells, values, np.array(""), digits)


def _is_numeric(frame: pd.DataFrame) -> bool:
    """False once a user has added a column of text, or dropped every column."""
    return len(frame.columns) > 0 and all(dtype.kind in "fiu" for dtype in frame.dtypes)


def _numbers(frame: pd.DataFrame) -> Floats:
    return frame.to_numpy(dtype=float, na_value=np.nan, copy=True)


def _in_one_format(values: Floats, digits: int) -> Cells:
    """Return the text of the values, all in one format and in the same shape."""
    return np.array(format_numbers(values, digits), dtype=object).reshape(values.shape)


def _estimate_cells(values: Floats, digits: int) -> Cells:
    """Return estimates and standard errors as text, with enough decimals for the smallest to show `digits` digits."""
    sizes = np.abs(values[np.isfinite(values) & (values != 0)])
    whole_digits = 1  # of the smallest; negative if zeros follow its decimal point
    if sizes.size:
        whole_digits += math.floor(math.log10(sizes.min()))
    decimals = max(1, digits - whole_digits)
    return _in_one_format(round_decimals(values, decimals), digits)


def _test_digits(digits: int) -> int:
    """Return the decimals of a statistic, which are also the digits of a p-value: R's `dig.tst`."""
    return max(1, min(5, digits - 1))


def _statistic_cells(values: Floats, digits: int) -> Cells:
    return _in_one_format(round_decimals(values, _test_digits(digits)), digits)


def _test_blocks(
    frame: pd.DataFrame, cells: Cells, values: Floats, missing: Cells, digits: int, stars: bool = True
) -> list[Block]:
    """Return the blocks of a table, after adding its p-values, stars and legend to the formatted `cells`.

    `values` are the table's numbers. If they have a column more than `cells`, it holds the p-values.
    `missing` is the text for NaN, and broadcasts against `values`.
    """
    p = values[:, cells.shape[1] :].ravel()
    if cells.shape != values.shape:
        cells = np.column_stack([cells, np.array(format_pvalues(p, _test_digits(digits)), dtype=object)])
    cells = np.where(np.isnan(values), missing, cells)
    if not stars or not np.any(p < max(_STARS)):
        return text_grid(frame.index, frame.columns, cells)
    starred = np.column_stack([cells, _stars(p.tolist())])
    return [*text_grid(frame.index, [*labels(frame.columns), ""], starred), "---", _LEGEND]


def _stars(p_values: Sequence[float]) -> list[str]:
    """Return the mark of each p-value, padded on the right to one width."""
    marks = [_mark(p) for p in p_values]
    width = max(map(len, marks))
    return [mark.ljust(width) for mark in marks]


def _mark(p: float) -> str:
    for level, mark in _STARS.items():
        if p <= level:
            return mark
    return ""
