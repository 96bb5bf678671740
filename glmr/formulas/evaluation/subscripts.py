"""What R's square brackets pick: columns of a frame, rows by place or by label, and entries of a lookup table."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from glmr.arrays import Floats, Ints
from glmr.display.numbered import counts_from
from glmr.errors import GlmrError, did_you_mean, listing, warn
from glmr.formulas.evaluation.functions.operators import positions, subscript
from glmr.formulas.evaluation.transform_state import Memory
from glmr.formulas.syntax.tree import Call, Constant, Member, Name, Node, Subscript, Unary
from glmr.formulas.values.coercion import Operand, blanks_like, concatenate
from glmr.formulas.values.types import Columns, Factor, Logical, Value, as_numbers, length, missing, take
from glmr.formulas.variables.alignment import covers, rows_labelled
from glmr.formulas.variables.columns import level_labels
from glmr.formulas.variables.pairing import Labelled, on_rows, paired
from glmr.formulas.variables.scope import Scope

EMPTY = Constant("")


def evaluate_subscript(evaluate: Memory, node: Subscript) -> Labelled:
    if (plain := without_frame(evaluate, node)) is not node:
        return evaluate.labelled(plain)
    base, rows = node.base, node.indices[0]
    if rows == EMPTY:
        return _columns(evaluate, node, evaluate.labelled(base))
    if given_labels(evaluate.scope, rows) is not None:
        table = _whole_table(evaluate, node)
        return evaluate.by_place(node, take(table.value, _by_label(evaluate.scope, table, node)))
    keys, sources = evaluate.tentatively(rows)
    filters = isinstance(keys.value, Logical) or (
        isinstance(keys.value, np.ndarray) and (keys.value < 0).any()
    )
    size = -1 if evaluate.scope.rows is None else len(evaluate.scope.rows)
    by_row = keys.labels is not None or isinstance(rows, Name | Member) or length(keys.value) == size
    if by_row and evaluate.has_rows(keys) and not filters:
        evaluate.sources |= sources
        table = _as_the_data(evaluate, _columns(evaluate, node, evaluate.whole(base)), keys, base.text)
        return Labelled(looked_up(table, base.text, keys, rows.text), keys.labels)
    table = _whole_table(evaluate, node)
    if isinstance(keys.value, Logical):
        (value, condition), _ = paired([table, keys], [base.text, rows.text], evaluate.scope.rows)
        return evaluate.by_place(node, take(value, positions((rows.text, condition), length(value))))
    if filters or length(keys.value) > 1:
        table = _as_the_data(evaluate, table, keys, base.text)
    if filters:
        return evaluate.by_place(
            node, take(table.value, positions((rows.text, keys.value), length(table.value)))
        )
    return evaluate.by_place(node, looked_up(table, base.text, keys, rows.text))


def _whole_table(evaluate: Memory, node: Subscript) -> Labelled:
    with evaluate.as_a_whole():
        return _columns(evaluate, node, evaluate.whole(node.base))


def _columns(evaluate: Memory, node: Subscript, table: Labelled) -> Labelled:
    if (columns := (*node.indices, EMPTY)[1]) == EMPTY:
        return table
    chosen = (columns.text, evaluate.whole(columns).value)
    return Labelled(subscript((node.base.text, table.value), None, chosen), table.labels)


def _as_the_data(evaluate: Memory, table: Labelled, keys: Labelled, name: str) -> Labelled:
    """In y[-1] ~ z[-1], positions count the data's rows, although z has the same rows in another order."""
    rows, labels = evaluate.scope.rows, table.labels
    if (
        not evaluate.learning
        or evaluate.inside_whole
        or rows is None
        or labels is None
        or keys.labels is not None
    ):
        return table
    if len(labels) == len(rows) != length(keys.value) and covers(labels, rows):
        return Labelled(on_rows(table, rows, name), rows)
    return table


def given_labels(scope: Scope, node: Node) -> tuple[pd.Index, bool] | None:
    """The labels, where the node names a pandas Index, and whether a minus sign leaves them out."""
    left_out = isinstance(node, Unary) and node.operator == "-"
    if not isinstance(name := node.children[0] if left_out else node, Name):
        return None
    labels = scope.index_named(name.name)
    return None if labels is None else (labels, left_out)


def labelled_rows(
    given: tuple[pd.Index, bool], labels: pd.Index, name: str, holder: str = "the data"
) -> Ints:
    wanted, left_out = given
    found = rows_labelled(wanted, labels, name, holder)
    return np.delete(np.arange(len(labels)), found) if left_out else found


def _by_label(scope: Scope, table: Labelled, node: Subscript) -> Ints:
    labels, (rows, *_) = table.labels, node.indices
    if labels is None and scope.rows is not None and length(table.value) == len(scope.rows):
        labels = scope.rows
    if labels is None or (given := given_labels(scope, rows)) is None:
        raise GlmrError(
            f"In {node.text}, {rows.text} is an Index, which holds labels, but {node.base.text} has none. "
            "Give positions from 1 in a list or an array."
        )
    return labelled_rows(given, labels, rows.text, node.base.text)


def without_frame(evaluate: Memory, node: Subscript) -> Node:
    """d[rows, "x"] as d$x[rows], and several columns as their cbind. Any other subscript stays as it is."""
    if not isinstance(node.base, Name) or evaluate.scope.has_column(frame := node.base.name):
        return node
    if (names := evaluate.scope.frame_columns(frame)) is None:
        return node
    rows, columns = (EMPTY, *node.indices)[-2:]
    if columns != EMPTY:
        names = _chosen_names(frame, names, (columns.text, evaluate.whole(columns).value))
    members = tuple(Member(frame, name) for name in names)
    plain = members[0] if len(members) == 1 else Call("cbind", members, tuple(names))
    return plain if rows == EMPTY else Subscript(plain, (rows,))


def _chosen_names(frame: str, names: Sequence[str], index: Operand) -> list[str]:
    text, value = index
    if not isinstance(value, Factor):
        try:
            chosen = [names[j] for j in positions(index, len(names))]
        except GlmrError:
            raise GlmrError(
                f"{text} must name columns of {frame}, or give their positions from 1 to {len(names)}. "
                f"Rows are chosen before a comma, as in {frame}[rows, ]."
            ) from None
    else:
        chosen = [value.levels[code] if code >= 0 else "NA" for code in value.codes]
    if len(chosen) > len(set(chosen)) or not chosen:
        raise GlmrError(
            f"{text} must select one column of {frame}, or several different ones; it selects {listing(chosen) or 'none'}."
        )
    return chosen


def looked_up(table: Labelled, table_name: str, keys: Labelled, name: str) -> Value:
    """An entry of the table for each key: by label for text, and by position from 1 for numbers."""
    known, wanted = ~missing(keys.value), keys.value
    if isinstance(wanted, Factor) and (wanted.text or _has_names(table.labels)):
        found = _by_name(table.labels, table_name, take(wanted, known), name)
    else:
        numbers = wanted.codes + 1.0 if isinstance(wanted, Factor) else as_numbers(wanted, name)
        found = _by_position(table, table_name, numbers[known], name)
        if isinstance(wanted, Factor) or keys.labels is not None:
            _warn_if_labels_differ(table.labels, table_name, take(wanted, known), name)
    if known.all():
        return take(table.value, found)
    rows = np.full(len(known), -1)
    rows[known] = found
    return take(_with_blank(table.value, table_name), rows)


def _has_names(labels: pd.Index | None) -> bool:
    return labels is not None and labels.dtype.kind not in "iu"


def _by_position(table: Labelled, table_name: str, numbers: Floats, name: str) -> Ints:
    size = length(table.value)
    if (bad := (numbers != np.rint(numbers)) | (numbers < 1) | (numbers > size)).any():
        by_label = f" To go by label, write {table_name}[as.character({name})]." * (table.labels is not None)
        raise GlmrError(
            f"In {table_name}[{name}], {name} must be a condition, or positions from 1 to {size} (negative to leave "
            f"rows out); it holds {numbers[bad][0]:g}.{by_label}"
        )
    return np.asarray(numbers - 1, dtype=int)


def _by_name(labels: pd.Index | None, table_name: str, keys: Value, name: str) -> Ints:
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


def _warn_if_labels_differ(labels: pd.Index | None, table_name: str, keys: Value, name: str) -> None:
    """A table such as a groupby's result has the keys as its labels, and pandas would go by those."""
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


def _with_blank(value: Value, name: str) -> Value:
    if isinstance(value, Columns):
        return Columns(np.vstack([value.values, np.full(len(value.names), np.nan)]), value.names)
    return concatenate([(name, value), (name, blanks_like(value, 1))])
