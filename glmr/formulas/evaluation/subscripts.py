"""R's square brackets.

    d[rows, "x"]        columns of a frame
    x[g == "a"], x[-1]  rows, by a condition or by position
    x[labels]           rows by label, where `labels` is a pandas Index
    dose[id]            a lookup: for each row of the data, the entry of `dose` that its `id` picks

Only a lookup works row by row, and so can be evaluated on new data.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from glmr.arrays import Floats, Ints
from glmr.display.numbered import counts_from
from glmr.errors import GlmrError, did_you_mean, listing, warn
from glmr.formulas.evaluation.functions.operators import positions
from glmr.formulas.evaluation.transform_state import StatefulEvaluator
from glmr.formulas.syntax.tree import Call, Constant, Member, Name, Node, Subscript, Unary
from glmr.formulas.values.coercion import Operand, blanks_like, concatenate
from glmr.formulas.values.types import Columns, Factor, Logical, Value, as_numbers, length, missing, take
from glmr.formulas.variables.alignment import covers, positions_of_labels
from glmr.formulas.variables.columns import level_labels
from glmr.formulas.variables.pairing import Labelled, on_rows, paired
from glmr.formulas.variables.scope import Scope

EMPTY = Constant("")  # a subscript that is left blank, as the first is in X[, 2]


def evaluate_subscript(evaluate: StatefulEvaluator, node: Subscript) -> Labelled:
    """The value of `base[rows]` or `base[rows, columns]`. Below, the value of `base` is called the table."""
    rewritten = without_frame(evaluate, node)
    if rewritten is not node:
        return evaluate.labelled(rewritten)
    base = node.base
    rows = node.indices[0]
    if rows == EMPTY:
        return _select_columns(evaluate, node, evaluate.labelled(base))
    if given_labels(evaluate.scope, rows) is not None:
        table = _whole_table(evaluate, node)
        selected = _rows_by_label(evaluate.scope, table, node)
        return evaluate.record_positional(node, take(table.value, selected))

    keys, sources = evaluate.value_and_sources(rows)
    if _is_lookup(evaluate, rows, keys):
        evaluate.sources |= sources
        table = _select_columns(evaluate, node, evaluate.whole(base))
        table = _in_order_of_data(evaluate, table, keys, base.text)
        return Labelled(_look_up(table, base.text, keys, rows.text), keys.labels)
    return evaluate.record_positional(node, _select_rows(evaluate, node, keys))


def _has_negative(keys: Value) -> bool:
    return isinstance(keys, np.ndarray) and bool((keys < 0).any())


def _is_lookup(evaluate: StatefulEvaluator, rows: Node, keys: Labelled) -> bool:
    """True if the subscript `rows`, whose value is `keys`, gives a key for each row, as in `dose[id]`."""
    if isinstance(keys.value, Logical) or _has_negative(keys.value) or not evaluate.has_rows(keys):
        return False
    if keys.labels is not None or isinstance(rows, Name | Member):
        return True
    data_rows = evaluate.scope.rows
    return data_rows is not None and length(keys.value) == len(data_rows)


def _select_rows(evaluate: StatefulEvaluator, node: Subscript, keys: Labelled) -> Value:
    """The value of `x[g == "a"]`, `x[-1]`, `x[1:3]` or `x["a"]`, where `keys` is the value of the subscript."""
    table = _whole_table(evaluate, node)
    table_name = node.base.text
    keys_name = node.indices[0].text
    if isinstance(keys.value, Logical):
        values, _ = paired([table, keys], [table_name, keys_name], evaluate.scope.rows)
        value, condition = values
        return take(value, positions((keys_name, condition), length(value)))
    leaves_out = _has_negative(keys.value)
    if leaves_out or length(keys.value) > 1:
        table = _in_order_of_data(evaluate, table, keys, table_name)
    if leaves_out:
        return take(table.value, positions((keys_name, keys.value), length(table.value)))
    return _look_up(table, table_name, keys, keys_name)


def _whole_table(evaluate: StatefulEvaluator, node: Subscript) -> Labelled:
    """All the rows of the base, in the columns that the subscript selects."""
    with evaluate.as_a_whole():
        return _select_columns(evaluate, node, evaluate.whole(node.base))


def _select_columns(evaluate: StatefulEvaluator, node: Subscript, table: Labelled) -> Labelled:
    """The columns of a matrix that a second subscript selects; the whole table if there is none."""
    if len(node.indices) < 2 or node.indices[1] == EMPTY:
        return table
    columns = node.indices[1]
    subscript = (columns.text, evaluate.whole(columns).value)
    return Labelled(_matrix_columns(table.value, node.base.text, subscript), table.labels)


def _matrix_columns(matrix: Value, name: str, subscript: Operand) -> Value:
    """Columns by name or by position. As in R, a single column becomes a vector."""
    if not isinstance(matrix, Columns):
        raise GlmrError(f"{name} is not a matrix, so it takes one subscript.")
    text, keys = subscript
    if isinstance(keys, Factor):
        chosen = keys.recode(matrix.names)
        if (chosen < 0).any():
            raise GlmrError(f"{name} has no column {text}; its columns are {listing(matrix.names)}.")
    else:
        chosen = positions(subscript, len(matrix.names))
    if not len(chosen):
        raise GlmrError(f"{text} selects no column of {name}.")
    values = matrix.values[:, chosen]
    if len(chosen) == 1:
        return values[:, 0]
    return Columns(values, tuple(matrix.names[j] for j in chosen))


def _in_order_of_data(evaluate: StatefulEvaluator, table: Labelled, keys: Labelled, name: str) -> Labelled:
    """The table, sorted like the data if it has the same rows in another order.

    In `y[-1] ~ z[-1]`, both must lose the same row, even if `y` is a column and `z` is a shuffled Series.
    """
    if not evaluate.learning or evaluate.inside_whole:
        return table
    rows = evaluate.scope.rows
    if rows is None or table.labels is None or keys.labels is not None:
        return table
    if len(table.labels) == len(rows) and length(keys.value) != len(rows) and covers(table.labels, rows):
        return Labelled(on_rows(table, rows, name), rows)
    return table


def given_labels(scope: Scope, node: Node) -> tuple[pd.Index, bool] | None:
    """For `labels` or `-labels`, where that names a pandas Index: the Index, and whether there is a minus sign.

    For any other expression the result is None.
    """
    left_out = isinstance(node, Unary) and node.operator == "-"
    if left_out:
        node = node.children[0]
    if not isinstance(node, Name):
        return None
    labels = scope.index_named(node.name)
    if labels is None:
        return None
    return labels, left_out


def labelled_rows(
    given: tuple[pd.Index, bool], labels: pd.Index, name: str, holder: str = "the data"
) -> Ints:
    """The positions among `labels` of the rows that a result of `given_labels` selects."""
    wanted, left_out = given
    found = positions_of_labels(wanted, labels, name, holder)
    if left_out:
        return np.delete(np.arange(len(labels)), found)
    return found


def _rows_by_label(scope: Scope, table: Labelled, node: Subscript) -> Ints:
    """The positions that `x[labels]` selects. An array as long as the data borrows their labels."""
    rows = node.indices[0]
    labels = table.labels
    if labels is None and scope.rows is not None and length(table.value) == len(scope.rows):
        labels = scope.rows
    given = given_labels(scope, rows)
    if labels is None or given is None:
        raise GlmrError(
            f"In {node.text}, {rows.text} is an Index, which holds labels, but {node.base.text} has none. "
            "Give positions from 1 in a list or an array."
        )
    return labelled_rows(given, labels, rows.text, node.base.text)


def without_frame(evaluate: StatefulEvaluator, node: Subscript) -> Node:
    """A subscript of one of the caller's frames, rewritten in terms of its columns; any other node itself.

    `d[rows, "x"]` becomes `d$x[rows]`, and `d[c("x", "z")]` becomes `cbind(x = d$x, z = d$z)`.
    """
    if not isinstance(node.base, Name) or evaluate.scope.has_column(node.base.name):
        return node
    frame = node.base.name
    names = evaluate.scope.frame_columns(frame)
    if names is None:
        return node
    rows, columns = (EMPTY, *node.indices)[-2:]  # as in R, a frame's only subscript selects columns
    if columns != EMPTY:
        names = _frame_columns(frame, names, (columns.text, evaluate.whole(columns).value))
    members = tuple(Member(frame, name) for name in names)
    all_rows: Node
    if len(members) == 1:
        all_rows = members[0]
    else:
        all_rows = Call("cbind", members, tuple(names))
    if rows == EMPTY:
        return all_rows
    return Subscript(all_rows, (rows,))


def _frame_columns(frame: str, names: Sequence[str], subscript: Operand) -> list[str]:
    """The names of the columns that a subscript selects, by name or by position among `names`."""
    text, keys = subscript
    if isinstance(keys, Factor):
        chosen = [keys.levels[code] if code >= 0 else "NA" for code in keys.codes]
    else:
        try:
            chosen = [names[j] for j in positions(subscript, len(names))]
        except GlmrError:
            raise GlmrError(
                f"{text} must name columns of {frame}, or give their positions from 1 to {len(names)}. "
                f"Rows are chosen before a comma, as in {frame}[rows, ]."
            ) from None
    if len(chosen) > len(set(chosen)) or not chosen:
        raise GlmrError(
            f"{text} must select one column of {frame}, or several different ones; it selects {listing(chosen) or 'none'}."
        )
    return chosen


def _look_up(table: Labelled, table_name: str, keys: Labelled, name: str) -> Value:
    """The table's entry for each key; missing where the key is.

    Text goes by label, and numbers by position from 1. A factor goes by label if the table's labels are
    not integers, and otherwise by its level numbers.
    """
    wanted = keys.value
    present = ~missing(wanted)
    table_has_names = table.labels is not None and table.labels.dtype.kind not in "iu"
    if isinstance(wanted, Factor) and (wanted.text or table_has_names):
        found = _by_name(table.labels, table_name, take(wanted, present), name)
    else:
        if isinstance(wanted, Factor):
            numbers = wanted.codes + 1.0
        else:
            numbers = as_numbers(wanted, name)
        found = _by_position(table, table_name, numbers[present], name)
        if isinstance(wanted, Factor) or keys.labels is not None:
            _warn_if_keys_are_labels(table.labels, table_name, take(wanted, present), name)
    if present.all():
        return take(table.value, found)
    rows = np.full(len(present), -1)  # -1 picks the missing value that is appended
    rows[present] = found
    return take(_append_missing(table.value, table_name), rows)


def _by_position(table: Labelled, table_name: str, numbers: Floats, name: str) -> Ints:
    """R's positions from 1, checked, as Python's from 0."""
    size = length(table.value)
    invalid = (numbers != np.rint(numbers)) | (numbers < 1) | (numbers > size)
    if invalid.any():
        hint = ""
        if table.labels is not None:
            hint = f" To go by label, write {table_name}[as.character({name})]."
        raise GlmrError(
            f"In {table_name}[{name}], {name} must be a condition, or positions from 1 to {size} (negative to leave "
            f"rows out); it holds {numbers[invalid][0]:g}.{hint}"
        )
    return np.asarray(numbers - 1, dtype=int)


def _by_name(labels: pd.Index | None, table_name: str, keys: Value, name: str) -> Ints:
    """The position of each key among the table's labels."""
    assert isinstance(keys, Factor)
    if labels is None or not labels.is_unique:
        raise GlmrError(
            f"{name} is text, so {table_name} must be a Series or a dict with one entry for each label."
        )
    names = level_labels(labels)
    found = keys.spelt_as(names).recode(names)
    if (found < 0).any():
        unknown = [keys.levels[code] for code in np.unique(keys.codes[found < 0])]
        raise GlmrError(
            f"{table_name} has no entry {listing(map(repr, unknown))}.{did_you_mean(unknown[0], names[:1000])} "
            f"Its labels are {listing(names[:12], 12, len(names))}."
        )
    return found


def _warn_if_keys_are_labels(labels: pd.Index | None, table_name: str, keys: Value, name: str) -> None:
    """Warn if keys that are used as positions are all labels of the table too.

    That happens with `means[id]`, where `means` comes from `groupby("id")`: pandas would go by label.
    """
    if labels is None or labels.dtype.kind not in "iu" or counts_from(1, labels):
        return
    if isinstance(keys, Factor):
        ambiguous = set(keys.used_levels(name)) <= set(level_labels(labels))
    else:
        ambiguous = not counts_from(0, labels) and bool(np.isin(as_numbers(keys, name), labels).all())
    if ambiguous:
        warn(
            f"{table_name}[{name}] goes by position from 1, as in R, although the values of {name} are labels of "
            f"{table_name}. To go by label, write {table_name}[as.character({name})]."
        )


def _append_missing(value: Value, name: str) -> Value:
    """The vector or matrix with one more row, which is missing."""
    if isinstance(value, Columns):
        return Columns(np.vstack([value.values, np.full(len(value.names), np.nan)]), value.names)
    return concatenate([(name, value), (name, blanks_like(value, 1))])
