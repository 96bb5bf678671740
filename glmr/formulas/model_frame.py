"""The model frame: every variable of a model, on the rows that `subset` and missing values leave."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from glmr.arrays import Floats, Ints, Mask
from glmr.errors import GlmrError, listing, warn
from glmr.formulas.evaluation.evaluator import Evaluator
from glmr.formulas.subset import chosen_rows
from glmr.formulas.syntax.terms import Terms
from glmr.formulas.syntax.tree import Node
from glmr.formulas.values.types import (
    Factor,
    Logical,
    Value,
    any_in_row,
    as_numbers,
    is_clean,
    length,
    missing,
    stored_array,
    take,
)
from glmr.formulas.variables.alignment import covers, row_positions, same_rows
from glmr.formulas.variables.pairing import Labelled, on_rows, rows_of_model

NA_ACTIONS = ("na.omit", "na.exclude", "na.fail")


@dataclass(frozen=True, eq=False)
class ModelFrame:
    """The variables of a model. R counterpart: `model.frame`.

    There are three sets of rows: those of the data, those that `subset` chooses, and the complete
    ones among these. `values` has only the last. Its keys are the text of the response, the variables
    and the offsets, then arguments in brackets, such as "(weights)".
    """

    values: dict[str, Value]
    chosen_index: pd.Index  # the labels of the rows after `subset`
    chosen: Ints | None  # their positions in the data; None for all
    complete: Mask | None  # which of them have no missing value; None for all
    data_index: pd.Index  # the labels of all the rows, before `subset`

    @cached_property
    def index(self) -> pd.Index:
        """The labels of the frame's rows."""
        if self.complete is None:
            return self.chosen_index
        return self.chosen_index[self.complete]

    @property
    def n_data_rows(self) -> int:
        return len(self.data_index)

    @property
    def n_rows(self) -> int:
        return len(self.index)

    @property
    def n_missing(self) -> int:
        """How many of the chosen rows were dropped as incomplete."""
        return len(self.chosen_index) - self.n_rows

    @property
    def positions(self) -> Ints:
        """Where the frame's rows stand in the data."""
        if self.chosen is None:
            return self._only_complete(np.arange(self.n_data_rows))
        return self._only_complete(self.chosen)

    def _only_complete(self, of_chosen_rows: Ints) -> Ints:
        if self.complete is None:
            return of_chosen_rows
        return of_chosen_rows[self.complete]

    def positions_in(
        self, size: int, labels: pd.Index | None, name: str, cases: slice | Mask = slice(None)
    ) -> Ints:
        """Return the positions of the frame's rows `cases` within a user's vector of `size` values.

        The vector may have a value for each row of the data, of the frame, of the subset, or of
        `cases`. If it has `labels`, they decide which.
        """
        wanted = self.index[cases]
        in_data = self.positions[cases]
        in_subset = self._only_complete(np.arange(len(self.chosen_index)))[cases]
        for index, found in (
            (self.data_index, in_data),
            (self.index, np.arange(self.n_rows)[cases]),
            (self.chosen_index, in_subset),
            (wanted, np.arange(len(wanted))),
        ):
            if size == len(index) and (labels is None or same_rows(labels, index)):
                return found

        # Otherwise the labels may come in another order, or hold more rows.
        if labels is not None and size >= self.n_data_rows:
            by_label = row_positions(labels, self.data_index, name)
            if by_label is not None:
                return np.arange(size)[by_label][in_data]
        if labels is not None:
            by_label = row_positions(labels, wanted, name)
            if by_label is not None:
                return np.arange(size)[by_label]

        rows = f"{self.n_data_rows} rows"
        if self.n_rows != self.n_data_rows:
            rows += f", of which the fit used {self.n_rows}"
        raise GlmrError(f"{name} has {_n_values(size)}, but the data have {rows}. Give one for each row.")

    def padded(self, values: Floats, fill: float = np.nan) -> Floats:
        """Return a fresh array with a row for each of `chosen_index`, and `fill` in the incomplete rows."""
        if self.complete is None:
            return np.array(values)
        result = np.full((len(self.complete), *values.shape[1:]), fill)
        result[self.complete] = values
        return result

    def numbers(self, key: str) -> Floats | None:
        """Return the variable as a vector of numbers, or None if the frame does not have it."""
        if key not in self.values:
            return None
        return as_numbers(self.values[key], _shown_name(key))

    def offset(self, terms: Terms) -> Floats | None:
        """Return the sum of the offset terms and the offset argument, or None if there are none."""
        total = None
        for key in _offset_keys(terms):
            part = self.numbers(key)
            if part is not None:
                total = part if total is None else total + part
        return total


def rows_text(index: pd.Index, rows: Mask) -> str:
    """Return the labels of the flagged rows for a message: 'row 3', or 'rows 3, 8 and 2 more'."""
    flagged = np.flatnonzero(rows)
    noun = "rows" if len(flagged) > 1 else "row"
    return f"{noun} {listing(index[flagged[:5]], 5, len(flagged))}"


def read_frame(
    terms: Terms,
    evaluate: Evaluator,
    extras: Mapping[str, object],
    subset: object = None,
    na_action: str = "na.omit",
    also_complete: Sequence[Node] = (),
    for_prediction: bool = False,
) -> ModelFrame:
    """Return the model frame: evaluate on all the data, then take the subset, then drop incomplete rows.

    The frame holds the variables of the ordinary and the special terms, and the `extras` (weights,
    offset, ...). Each of those, and `subset`, is a syntax tree or an array. A row also goes if one of
    `also_complete` is missing. A prediction needs only the variables that are in use.
    """
    nodes = _variables_to_read(terms, for_prediction)
    with np.errstate(all="ignore"):
        required, data_index = _on_the_same_rows(evaluate, [*nodes, *also_complete], extras, for_prediction)
        chosen: Ints | None = None
        chosen_index = data_index
        if subset is not None:
            selection = chosen_rows(subset, evaluate, data_index)
            if isinstance(selection, Logical):
                # As in R, a row for which the condition is NA is kept, and then dropped as incomplete.
                condition = np.broadcast_to(selection.values, len(data_index))
                required["(subset)"] = condition
                chosen = np.flatnonzero(condition != 0)
            else:
                chosen = selection
            chosen_index = data_index[chosen]
            required = {key: take(value, chosen) for key, value in required.items()}
        # One quick pass spares most variables the searches for missing and infinite values.
        unclean = [key for key, value in required.items() if not is_clean(value)]

    missing_rows = _missing_rows(required, unclean)
    if missing_rows and na_action == "na.fail":
        raise _na_fail_error(missing_rows, chosen_index)
    _warn_of_undefined(missing_rows, evaluate, chosen_index, chosen)

    keys = [node.text for node in nodes] + [f"({name})" for name in extras]
    values = {key: required[key] for key in keys}
    complete = None
    if missing_rows:
        complete = ~np.logical_or.reduce(list(missing_rows.values()))
        values = {key: take(value, complete) for key, value in values.items()}
    frame = ModelFrame(values, chosen_index, chosen, complete, data_index)

    if unclean:
        _check_finite(frame, terms, unclean, for_prediction)
    if not frame.n_rows and not for_prediction and evaluate.learning:
        raise _no_rows_error(len(data_index), len(chosen_index), missing_rows)
    return frame


def _variables_to_read(terms: Terms, for_prediction: bool) -> list[Node]:
    if for_prediction:
        return [*(terms.variables[i] for i in terms.used), *terms.special_variables]
    nodes = [*terms.variables, *terms.special_variables]
    if terms.formula.response is not None:
        nodes.insert(0, terms.formula.response)
    return nodes


def _on_the_same_rows(
    evaluate: Evaluator, nodes: Sequence[Node], extras: Mapping[str, object], for_prediction: bool
) -> tuple[dict[str, Value], pd.Index]:
    """Return the values of the nodes and the extras, aligned on the rows of the data, and those rows' labels."""
    scope = evaluate.scope
    variables: dict[str, Labelled] = {}
    for node in nodes:
        if node.text not in variables:
            variables[node.text] = evaluate.variable(node)
    if scope.rows is None and variables:
        scope.rows = rows_of_model(list(variables.values()), None)

    scalars = {}  # an extra with a single value, as in weights=2, holds for every row
    for name, given in extras.items():
        extra = evaluate.variable(given) if isinstance(given, Node) else scope.labelled(given, name)
        if length(extra.value) == 1:
            scalars[f"({name})"] = extra.value
        else:
            variables[f"({name})"] = extra
    if scope.rows is None or (scope.table and not for_prediction):
        scope.rows = rows_of_model(list(variables.values()), scope.rows)

    n_rows = len(scope.rows)
    values = {key: on_rows(variable, scope.rows, _shown_name(key)) for key, variable in variables.items()}
    for key, value in values.items():
        if length(value) != n_rows:
            raise GlmrError(
                f"{_shown_name(key)} has {_n_values(length(value))}, but there are {n_rows} rows."
            )
    for key, scalar in scalars.items():
        values[key] = take(scalar, np.zeros(n_rows, int))
    return values, scope.rows


def _is_argument(key: str) -> bool:
    return key.startswith("(")


def _shown_name(key: str) -> str:
    """Return a key of the frame as messages show it: weights, for "(weights)"."""
    return key[1:-1] if _is_argument(key) else key


def _offset_keys(terms: Terms) -> list[str]:
    return [*(node.text for node in terms.offsets), "(offset)"]


def _n_values(count: int) -> str:
    return "1 value" if count == 1 else f"{count} values"


def _missing_rows(values: Mapping[str, Value], keys: Iterable[str]) -> dict[str, Mask]:
    """Return the rows in which each of these variables is missing, for those that have any."""
    masks = {key: missing(values[key]) for key in keys}
    return {key: mask for key, mask in masks.items() if mask.any()}


def _na_fail_error(missing_rows: Mapping[str, Mask], index: pd.Index) -> GlmrError:
    """Return the error that names the first variable with missing values."""
    key, rows = next(iter(missing_rows.items()))
    return GlmrError(
        f'{_shown_name(key)} is missing in {rows_text(index, rows)}, and na_action is "na.fail". '
        'Use "na.omit" to drop such rows.'
    )


def _warn_of_undefined(
    missing_rows: Mapping[str, Mask], evaluate: Evaluator, chosen_index: pd.Index, chosen: Ints | None
) -> None:
    """Warn of rows that are missing only because a function gave NaN, as the log of a negative number does."""
    data_index = evaluate.scope.rows
    if data_index is None or len(data_index) <= 1:
        return
    for key, is_missing in missing_rows.items():
        for call, (flags, labels) in evaluate.undefined.items():
            if call not in key and not _is_argument(key):
                continue
            if labels is not None and covers(labels, data_index):
                flags = on_rows(Labelled(flags, labels), data_index, call)
            if length(flags) != len(data_index):
                continue
            is_undefined = as_numbers(flags, call) == 1
            if chosen is not None:
                is_undefined = is_undefined[chosen]
            dropped = is_missing & is_undefined
            if dropped.any():
                warn(
                    f"{call} is not defined (NaN) in {rows_text(chosen_index, dropped)}; such rows count as missing."
                )


def _check_finite(frame: ModelFrame, terms: Terms, keys: Sequence[str], for_prediction: bool) -> None:
    """Refuse infinite values of these variables in a fit, and warn of them in a prediction.

    They do no harm in a row of weight zero, or in a variable whose terms were all removed.
    """
    harmless = {node.text for i, node in enumerate(terms.variables) if i not in terms.used}
    harmless -= {node.text for node in terms.special_variables}
    if for_prediction:  # an offset of log(0) is an exposure of 0, and has a prediction
        harmless.update(_offset_keys(terms))
    for key in keys:
        value = frame.values.get(key)
        if value is None or key in harmless or isinstance(value, Factor):
            continue
        infinite = any_in_row(np.isinf(stored_array(value)))
        weights = frame.numbers("(weights)")
        if weights is not None:
            infinite = infinite & (weights != 0)
        if not infinite.any():
            continue
        problem = f"{key} is infinite in {rows_text(frame.index, infinite)}"
        if for_prediction:
            warn(f"{problem}, so η is infinite or NaN there.")
            continue
        remedy = "Correct the data"
        if "log" in key:
            remedy = "The log of 0 is infinite: add a constant, as in log(x + 0.5)"
        raise GlmrError(f"{problem}. {remedy}, or leave such rows out with subset.")


def _no_rows_error(n_data_rows: int, n_chosen: int, missing_rows: Mapping[str, Mask]) -> GlmrError:
    if not n_data_rows and not n_chosen:
        return GlmrError("The data have no rows.")
    if not n_chosen:
        return GlmrError(f"subset selects none of the {n_data_rows} rows.")
    counts = sorted(((int(rows.sum()), key) for key, rows in missing_rows.items()), reverse=True)
    causes = listing(f"{key} in {count}" for count, key in counts)
    message = f"No rows are left: all {n_chosen} have a missing value ({causes})."
    _, most_often_missing = counts[0]
    if "(" in _shown_name(most_often_missing):  # it calls a function
        message += " A summary such as mean(x) needs na.rm = TRUE if x has missing values."
    return GlmrError(message)
