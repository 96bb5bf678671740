"""xtabs() and prop_table(): contingency tables, as pandas objects that print as R's tables do."""

from __future__ import annotations

import os
from collections.abc import Sequence
from dataclasses import replace
from math import prod

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from glmr.arrays import Floats, Ints
from glmr.display.contingency_tables import CrossedFrame, CrossedSeries, as_array, contingency_table
from glmr.errors import GlmrError, check_flag, describe, did_you_mean, listing, place_among, warn
from glmr.fit.arguments import Data, Env, PerRow
from glmr.formulas.evaluation.evaluator import Evaluator
from glmr.formulas.model_frame import ModelFrame, read_frame
from glmr.formulas.syntax.parser import parse
from glmr.formulas.syntax.terms import Formula, Terms, parse_formula, terms_of
from glmr.formulas.syntax.tree import Call, Name
from glmr.formulas.values.types import EXACT_LIMIT, Columns, Factor, Logical, Value, as_factor, as_numbers
from glmr.formulas.variables.caller import Caller
from glmr.formulas.variables.frames import as_frame
from glmr.formulas.variables.scope import Scope
from glmr.readers import read_local

_MAX_CELLS = 20_000_000


def xtabs(
    formula: str = "~ .",
    data: Data | None = None,
    subset: PerRow | None = None,
    *,
    addNA: bool = False,
    drop_unused_levels: bool = False,
    env: Env | None = None,
) -> CrossedSeries | CrossedFrame:
    """Count the rows in each cell, or add up the formula's left side. R counterpart: `xtabs`.

    `formula`, `data`, `subset` and `env` are as in `glm`. Rows with a missing value are left out, unless
    `addNA` makes that a level of its factor. A missing amount on the left side is left out of its sum, with a
    warning. Empty cells are kept, and so are unused levels unless `drop_unused_levels`.

    Two factors give a DataFrame, and any other number a Series with an index level for each. The table's
    `as_data_frame()` has a row for each cell, with `Freq`, ready for a log-linear `glm`.

    >>> xtabs("~ sex + smokes", {"sex": ["f", "f", "m", "f"], "smokes": ["no", "yes", "no", "no"]})
       smokes
    sex no yes
      f  2   1
      m  1   0
    """
    parsed = parse_formula(formula)
    drop_unused_levels = check_flag("drop_unused_levels", drop_unused_levels)
    scope = Scope(_data_frame(data), Caller(env))
    terms = terms_of(parsed, scope.columns)
    if not terms.terms or terms.offsets or any(len(term) > 1 for term in terms.terms):
        raise GlmrError(f'xtabs needs factors joined by +, as in "Freq ~ a + b"; got {parsed.node.text}.')
    factors = [terms.variables[term[0]] for term in terms.terms]
    names = [node.name if isinstance(node, Name) else node.text for node in factors]
    if check_flag("addNA", addNA):
        factors = [Call("addNA", (node,), (None,)) for node in factors]
    main_effects = tuple((i,) for i in range(len(factors)))
    frame = _read_rows(replace(terms, variables=tuple(factors), terms=main_effects), scope, subset)

    codes_by_factor = []
    axes = []
    for node, name in zip(factors, names, strict=True):
        codes, axis = _dimension(frame.values[node.text], name, drop_unused_levels, addNA)
        codes_by_factor.append(codes)
        axes.append(axis)
    shape = [len(axis) for axis in axes]
    n_cells = prod(shape)
    if n_cells > _MAX_CELLS:
        raise GlmrError(
            f"The table would have {' × '.join(map(str, shape))} cells. Group a numeric variable with cut, or use fewer."
        )
    cells = np.ravel_multi_index(codes_by_factor, shape)  # each row's cell in the flattened table
    if parsed.response is None:
        return contingency_table(np.bincount(cells, minlength=n_cells), axes)

    response = frame.values[parsed.response.text]
    if isinstance(response, Columns):  # its columns make one more dimension
        axes.append(pd.Index([name or str(j + 1) for j, name in enumerate(response.names)]))
        amounts = list(response.values.T)
    else:
        amounts = [as_numbers(response, parsed.response.text)]
    sums = np.column_stack([np.bincount(cells, column, n_cells) for column in amounts]).astype(float)
    return contingency_table(_whole_if_possible(sums), axes)


def _data_frame(data: Data | None) -> pd.DataFrame | None:
    if data is None:
        return None
    if isinstance(data, str | os.PathLike):
        return read_local(data)
    return as_frame(data)


def _read_rows(terms: Terms, scope: Scope, subset: PerRow | None) -> ModelFrame:
    """The model frame of the complete rows. It warns of rows that lack only the amount on the left side."""
    chosen = parse(subset) if isinstance(subset, str) else subset
    frame = read_frame(terms, Evaluator(scope), {}, chosen)
    response = terms.formula.response
    if response is not None and frame.n_missing:
        factors_alone = replace(terms, formula=Formula(None, terms.formula.right))
        n_unknown = read_frame(factors_alone, Evaluator(scope), {}, chosen).n_rows - frame.n_rows
        if n_unknown:
            warn(
                f"{response.text} is missing in {n_unknown:,} of the rows, so their cells hold only the "
                "sum of what is known. Drop or fill those rows to confirm that."
            )
    return frame


def _whole_if_possible(values: Floats) -> Floats | Ints:
    """The values as integers, if all of them are whole and small enough to be exact."""
    is_exact_integer = (values % 1 == 0) & (np.abs(values) < EXACT_LIMIT)
    return values.astype(np.int64) if is_exact_integer.all() else values


def _dimension(value: Value, name: str, drop_unused: bool, has_na_level: bool) -> tuple[Ints, pd.Index]:
    """Each row's code in one dimension of the table, and the labels of that dimension.

    Numbers and logicals keep their type as labels, so that `loc` finds them.
    """
    factor = as_factor(value, name, limited=False)
    has_declared_levels = isinstance(value, Factor) and not value.text
    if has_declared_levels and not drop_unused:
        levels = factor.levels
    else:
        levels = factor.used_levels(name, limited=False)
    # addNA puts its level last. It is shown only if some value is missing.
    if has_na_level and not (factor.codes == len(factor.levels) - 1).any():
        levels = tuple(level for level in levels if level != factor.levels[-1])
    labels: pd.Index = pd.Index(levels)
    if isinstance(value, Logical):
        labels = pd.Index([level == "TRUE" for level in levels])
    elif isinstance(value, np.ndarray):
        labels = pd.Index(_whole_if_possible(np.array(levels, dtype=float)))
    return factor.recode(levels), pd.CategoricalIndex(labels, labels, factor.ordered, name=name)


def prop_table(
    x: ArrayLike, margin: int | str | Sequence[int | str] | None = None
) -> CrossedSeries | CrossedFrame | Floats:
    """A table's cells as shares of its total, or of a margin's totals. R counterpart: `prop.table`.

    `x` is a result of `xtabs`, another Series or DataFrame of numbers, or an array. `margin` names the
    factors within whose levels the shares add up to 1, or numbers them: 1 for rows and 2 for columns.

    >>> prop_table(xtabs("~ sex + smokes", {"sex": ["f", "f", "m"], "smokes": ["no", "yes", "no"]}), 1)
       smokes
    sex  no yes
      f 0.5 0.5
      m 1.0 0.0
    """
    try:
        if isinstance(x, pd.Series | pd.DataFrame):
            values, axes = as_array(x)
        else:
            values = np.array(x, dtype=float)
            axes = []
    except (TypeError, ValueError):
        raise GlmrError(
            f"prop_table needs a table of numbers with one entry for each cell, as from xtabs; got {describe(x)}."
        ) from None
    names = [axis.name for axis in axes] or [None] * values.ndim
    if margin is None:
        margin_axes = set()
    elif isinstance(margin, list | tuple | range):
        margin_axes = {_axis_number(item, names) for item in margin}
    else:
        margin_axes = {_axis_number(margin, names)}
    summed_axes = tuple(axis for axis in range(values.ndim) if axis not in margin_axes)
    shares: Floats = values / values.sum(summed_axes, keepdims=True)
    return contingency_table(shares, axes) if axes else shares


def _axis_number(item: object, names: Sequence[object]) -> int:
    """The axis, counted from 0, that a factor's name or its number from 1 stands for."""
    axis = place_among(item, names)
    if axis is not None:
        return axis
    known = [str(name) for name in names if name is not None]
    rule = f"margin counts the table's factors from 1 to {len(names)}, with 1 for the rows"
    if known:
        rule += f", or names them: {listing(known)}"
    raise GlmrError(f"{rule}; got {describe(item)}.{did_you_mean(str(item), known)}")
