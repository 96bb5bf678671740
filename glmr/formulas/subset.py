"""The `subset` argument: which rows of the data it chooses."""

from __future__ import annotations

import numpy as np
import pandas as pd

from glmr.arrays import Ints
from glmr.errors import GlmrError, listing, warn
from glmr.formulas.evaluation.evaluator import Evaluator
from glmr.formulas.evaluation.functions.operators import positions
from glmr.formulas.evaluation.subscripts import given_labels, labelled_rows
from glmr.formulas.syntax.tree import Call, Node
from glmr.formulas.values.types import Factor, Logical, Value, as_numbers, length
from glmr.formulas.variables.alignment import same_rows
from glmr.formulas.variables.pairing import on_rows

_FUNCTIONS_GIVING_POSITIONS = ("which", "which.min", "which.max", "order")


def chosen_rows(subset: object, evaluate: Evaluator, index: pd.Index) -> Ints | Logical:
    """Return the condition that `subset` states, or the positions (from 0) of the rows that it lists.

    `index` labels the rows of the data. R code counts rows from 1, an array counts them from 0, and
    an Index or text holds their labels.
    """
    if isinstance(subset, pd.Index) and subset.dtype.kind != "b":
        return labelled_rows((subset, False), index, "subset")
    if isinstance(subset, Node):
        labels = given_labels(evaluate.scope, subset)
        if labels is not None:
            return labelled_rows(labels, index, "subset")
        given = evaluate.variable(subset)
    else:
        given = evaluate.scope.labelled(subset, "subset")

    value = given.value
    if isinstance(value, Logical):
        value = on_rows(given, index, "subset")
    if isinstance(value, Factor):
        return _rows_with_labels(value, index)
    if isinstance(value, Logical):
        if length(value) in (1, len(index)):
            return value
        return positions(("subset", value), len(index))
    if isinstance(subset, Node):
        _warn_of_other_positions(subset, evaluate, index)
        return positions(("subset", value), len(index))
    return _positions_from_zero(value, len(index))


def _rows_with_labels(labels: Factor, index: pd.Index) -> Ints:
    """Return the position of the row that has each label."""
    row_names = [str(label) for label in index]
    if len(set(row_names)) < len(row_names):
        raise GlmrError(
            "subset gives row labels, but the data's labels are not unique. Give a condition instead."
        )
    rows = labels.recode(row_names)
    if (rows < 0).any():
        unknown = [labels.levels[code] if code >= 0 else "NA" for code in labels.codes[rows < 0]]
        raise GlmrError(
            f"subset must be a condition, positions or row labels; there is no row {listing(unknown)}."
        )
    return rows


def _positions_from_zero(value: Value, n_rows: int) -> Ints:
    """Return an array of numbers as positions, once it is plain that they are meant as such."""
    numbers = as_numbers(value, "subset")
    if len(numbers) == n_rows and n_rows > 2 and np.isin(numbers, (0, 1)).all():
        raise GlmrError(
            "subset holds only 0 and 1, which would pick the first two rows again and again. Make it boolean."
        )
    valid = (numbers == np.rint(numbers)) & (numbers >= 0) & (numbers < n_rows)
    if not valid.all():
        raise GlmrError(
            f"An array for subset holds booleans, or positions from 0 to {n_rows - 1}; got {numbers[~valid][0]:g}. "
            'To leave rows out as R does, give R code: subset="-25".'
        )
    return numbers.astype(int)


def _warn_of_other_positions(subset: Node, evaluate: Evaluator, index: pd.Index) -> None:
    """As in R, which.max(hatvalues(m)) counts the rows that m used, and subset counts those of the data."""
    for part in subset.walk():
        if isinstance(part, Call) and part.function in _FUNCTIONS_GIVING_POSITIONS and part.arguments:
            labels = evaluate.whole(part.arguments[0]).labels
            if labels is not None and not same_rows(labels, index) and labels.isin(index).any():
                warn(
                    f"{part.text} counts rows that are not the data's, or not in their order, so subset may pick the "
                    "wrong ones. Give labels instead, as in subset=d.index.drop(cooks_distance(m).idxmax())."
                )
