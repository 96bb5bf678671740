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
from glmr.formulas.model_frame import read_frame
from glmr.formulas.syntax.parser import parse
from glmr.formulas.syntax.terms import Formula, parse_formula, terms_of
from glmr.formulas.syntax.tree import Call, Name, Node
from glmr.formulas.values.types import Columns, Factor, Logical, Value, as_factor, as_numbers
from glmr.formulas.variables.caller import Caller
from glmr.formulas.variables.frames import as_frame
from glmr.formulas.variables.scope import Scope
from glmr.readers import read_local

_MOST_CELLS = 20_000_000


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
    parsed, drop = parse_formula(formula), check_flag("drop_unused_levels", drop_unused_levels)
    table = (
        None if data is None else read_local(data) if isinstance(data, str | os.PathLike) else as_frame(data)
    )
    scope = Scope(table, Caller(env))
    terms = terms_of(parsed, scope.columns)
    if not terms.terms or terms.offsets or any(len(term) > 1 for term in terms.terms):
        raise GlmrError(f'xtabs needs factors joined by +, as in "Freq ~ a + b"; got {parsed.node.text}.')
    factors = [terms.variables[term[0]] for term in terms.terms]
    read: list[Node] = factors
    if check_flag("addNA", addNA):
        read = [Call("addNA", (node,), (None,)) for node in factors]
    terms = replace(terms, variables=tuple(read), terms=tuple((i,) for i in range(len(read))))
    chosen = parse(subset) if isinstance(subset, str) else subset
    frame = read_frame(terms, Evaluator(scope), {}, chosen)
    if parsed.response is not None and frame.n_missing:
        factors_alone = replace(terms, formula=Formula(None, parsed.right))
        n_unknown = read_frame(factors_alone, Evaluator(scope), {}, chosen).n_rows - frame.n_rows
        if n_unknown:
            warn(
                f"{parsed.response.text} is missing in {n_unknown:,} of the rows, so their cells hold only the "
                "sum of what is known. Drop or fill those rows to confirm that."
            )
    names = [node.name if isinstance(node, Name) else node.text for node in factors]
    found = [
        _dimension(frame.values[node.text], name, drop, addNA) for node, name in zip(read, names, strict=True)
    ]
    axes = [axis for _, axis in found]
    if prod(shape := [len(axis) for axis in axes]) > _MOST_CELLS:
        raise GlmrError(
            f"The table would have {' × '.join(map(str, shape))} cells. Group a numeric variable with cut, or use fewer."
        )
    cells = np.ravel_multi_index([codes for codes, _ in found], shape)
    if parsed.response is None:
        return contingency_table(np.bincount(cells, minlength=prod(shape)), axes)
    value = frame.values[parsed.response.text]
    if isinstance(value, Columns):
        labels = [name or str(j + 1) for j, name in enumerate(value.names)]
        axes.append(pd.Index(labels))
    amounts = value.values.T if isinstance(value, Columns) else [as_numbers(value, parsed.response.text)]
    sums = np.column_stack([np.bincount(cells, column, prod(shape)) for column in amounts]).astype(float)
    return contingency_table(_whole_if_possible(sums), axes)


def _whole_if_possible(values: Floats) -> Floats | Ints:
    return values.astype(np.int64) if ((values % 1 == 0) & (np.abs(values) < 2**53)).all() else values


def _dimension(value: Value, name: str, drop: bool, na_last: bool) -> tuple[Ints, pd.Index]:
    """The rows' codes, and the labels. Numbers and logicals stay such, so that `loc` finds them."""
    factor, declared = as_factor(value, name, limited=False), isinstance(value, Factor) and not value.text
    levels = factor.levels if declared and not drop else factor.used_levels(name, limited=False)
    if na_last and not (factor.codes == len(factor.levels) - 1).any():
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
        values, axes = (
            as_array(x) if isinstance(x, pd.Series | pd.DataFrame) else (np.array(x, dtype=float), [])
        )
    except (TypeError, ValueError):
        raise GlmrError(
            f"prop_table needs a table of numbers with one entry for each cell, as from xtabs; got {describe(x)}."
        ) from None
    names = [axis.name for axis in axes] or [None] * values.ndim
    listed = [] if margin is None else margin if isinstance(margin, list | tuple | range) else [margin]
    kept = {_axis(item, names) for item in listed}
    shares: Floats = values / values.sum(tuple(set(range(values.ndim)) - kept), keepdims=True)
    return contingency_table(shares, axes) if axes else shares


def _axis(item: object, names: Sequence[object]) -> int:
    if (place := place_among(item, names)) is not None:
        return place
    known = [str(name) for name in names if name is not None]
    raise GlmrError(
        f"margin counts the table's factors from 1 to {len(names)}, with 1 for the rows"
        f"{', or names them: ' + listing(known) if known else ''}; got {describe(item)}.{did_you_mean(str(item), known)}"
    )
