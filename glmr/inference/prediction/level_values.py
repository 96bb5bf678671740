"""Levels as the data's own values. R matches the label "3" with the number 3, and pandas silently does not."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import chain

import pandas as pd
from pandas.api.types import is_list_like

from glmr.arrays import Ints
from glmr.fit import Fit
from glmr.formulas.syntax.tree import Node
from glmr.formulas.variables.columns import level_labels
from glmr.formulas.variables.frames import Table

_LOGICAL = pd.CategoricalDtype([False, True])


def as_classes(fit: Fit, codes: Ints) -> pd.Categorical[object]:
    """The response's own values for `codes`, which count the fit's outcomes from 0. A code of -1 is missing."""
    assert fit.model_formula.full.response is not None
    return own_values(fit, fit.model_formula.full.response, fit.outcomes() or ()).take(codes, allow_fill=True)


def own_values(fit: Fit, variable: Node, labels: Sequence[str]) -> pd.Categorical[object]:
    """The values that have these labels as levels of `variable`; or the labels, where the data have no such values."""
    as_text = pd.CategoricalDtype(list(dict.fromkeys(labels)))
    for dtype in chain(_source_types(fit, variable), [_LOGICAL, as_text]):
        code_of = {label: code for code, label in enumerate(level_labels(dtype.categories))}
        if code_of.keys() >= set(labels):
            break
    return pd.Categorical.from_codes([code_of[label] for label in labels], dtype=dtype)


def _source_types(fit: Fit, variable: Node) -> Iterator[pd.CategoricalDtype]:
    """A categorical type for each column that the variable is made from. Text needs none: its labels are its values."""
    table = Table(fit.call.arguments.get("data", pd.DataFrame()))
    expressions = [node.text for node in variable.walk()]
    for name in (*variable.variable_names(), *expressions):
        found = table.get(name) if name in table else fit.call.captured_variables.get(name)
        if not is_list_like(found) or getattr(found, "ndim", 1) != 1:
            continue
        column = pd.Series(found)
        if isinstance(column.dtype, pd.CategoricalDtype):
            yield column.dtype
            continue
        values = column.dropna().drop_duplicates().convert_dtypes()
        if values.dtype.kind in "biuf":
            yield pd.CategoricalDtype(sorted(values.tolist()))
