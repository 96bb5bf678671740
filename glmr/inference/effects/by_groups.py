"""The groups that the `by` argument of an average effect makes."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from glmr.arrays import Ints
from glmr.errors import GlmrError
from glmr.formulas.syntax.tree import Chain, Group, Name, Node
from glmr.formulas.values.types import Factor, Value, as_factor, take, to_pandas
from glmr.inference.effects.expressions import key_of
from glmr.inference.effects.marginal_means import Names, names_of
from glmr.inference.effects.model_variables import Sample
from glmr.inference.group_sums import combinations

_CROSSING = {"+", "*", ":", "/"}  # in a formula, each of these asks for the combinations of its operands


def grouping_variables(sample: Sample, by: Names | None) -> list[Node]:
    """The expressions whose combinations of values are the groups."""
    nodes = []
    for text in names_of("by", by):
        node = sample.variables.parse(text, "by")
        is_formula = text.lstrip().startswith("~")
        # Arithmetic on one variable cannot merge the codes of two, so without ~ it stays R code.
        if is_formula or len(node.variable_names()) > 1:
            nodes += _terms(node, is_formula)
        else:
            nodes.append(node)
    return nodes


def _terms(node: Node, is_formula: bool) -> list[Node]:
    """The operands of a + b, a * b and the like, each of which is a grouping variable."""
    if isinstance(node, Group):
        return _terms(node.inner, is_formula)
    if not isinstance(node, Chain):
        return [node]
    operators = set(node.operators)
    of_names = all(isinstance(operand, Name) for operand in node.operands)
    is_nesting = is_formula and of_names and operators <= {"|", "%in%"}
    is_crossing = operators <= _CROSSING and all(operand.variable_names() for operand in node.operands)
    if is_nesting or is_crossing:
        terms = []
        for operand in node.operands:
            terms += _terms(operand, is_formula)
        return terms
    if operators & {*_CROSSING, "-", "^"}:
        raise GlmrError(
            f'by lists the variables that form groups, as in "~ a + b", and does no arithmetic. To group by '
            f"the value of {node.text}, write I({node.text})."
        )
    return [node]


def groups_by(sample: Sample, nodes: Sequence[Node]) -> tuple[pd.DataFrame, Ints | None]:
    """A row of labels for each group, and each row's group; None if there is just one."""
    if not nodes:
        return pd.DataFrame(index=range(1)), None
    values = {key_of(node): sample.variables(node) for node in nodes}
    codes = (_level_codes(value, name) for name, value in values.items())
    groups, example_rows = combinations(codes, len(sample.index))
    labels = {name: label_series(take(value, example_rows)) for name, value in values.items()}
    return pd.DataFrame(labels), groups


def _level_codes(value: Value, name: str) -> Ints:
    """Each row's position among the levels that occur. Missing values make one more level, the last."""
    factor = as_factor(value, name)
    levels = factor.used_levels(name)
    codes = factor.recode(levels)
    return np.where(codes < 0, len(levels), codes)


def label_series(value: Value) -> pd.Series:
    """Values as a column of a result: without unused levels, and with whole numbers as integers."""
    if isinstance(value, Factor):
        value = value.with_levels(value.used_levels(""))
    column = pd.Series(to_pandas(value))
    whole = column.dtype.kind == "f" and ((column % 1 == 0) & (np.abs(column.to_numpy()) < 2**53)).all()
    return column.astype("int64") if whole else column
