"""The model frame: every variable of a model, on the rows that `subset` and missing values leave."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from glmr.arrays import Floats, Ints, Mask
from glmr.errors import GlmrError, listing, warn
from glmr.formulas.evaluation.evaluator import Evaluator
from glmr.formulas.evaluation.functions.operators import positions
from glmr.formulas.evaluation.subscripts import given_labels, labelled_rows
from glmr.formulas.syntax.terms import Terms
from glmr.formulas.syntax.tree import Call, Node
from glmr.formulas.values.types import (
    Factor,
    Logical,
    Value,
    any_in_row,
    as_numbers,
    is_clean,
    length,
    missing,
    take,
)
from glmr.formulas.variables.alignment import covers, places, same_rows
from glmr.formulas.variables.pairing import Labelled, on_rows, rows_of_model

NA_ACTIONS = ("na.omit", "na.exclude", "na.fail")
_GIVE_POSITIONS = ("which", "which.min", "which.max", "order")


@dataclass(frozen=True, eq=False)
class ModelFrame:
    """`values` holds the response, variables and offsets by their text, then "(weights)" and its kin."""

    values: dict[str, Value]
    chosen_index: pd.Index  # the labels of the rows after `subset`
    chosen: Ints | None  # their positions in the data; None for all
    complete: Mask | None  # which of them have no missing value; None for all
    data_index: pd.Index  # the labels of all the rows, before `subset`

    @cached_property
    def index(self) -> pd.Index:
        return self.chosen_index if self.complete is None else self.chosen_index[self.complete]

    @property
    def n_data_rows(self) -> int:
        return len(self.data_index)

    @property
    def n_rows(self) -> int:
        return len(self.index)

    @property
    def n_missing(self) -> int:
        return len(self.chosen_index) - self.n_rows

    @property
    def positions(self) -> Ints:
        """Where the rows stand in the data."""
        chosen = np.arange(self.n_data_rows) if self.chosen is None else self.chosen
        return chosen if self.complete is None else chosen[self.complete]

    def places(
        self, size: int, labels: pd.Index | None, name: str, cases: slice | Mask = slice(None)
    ) -> Ints:
        """Where these of the rows stand among `size` values, which are for the rows of the data or of a result."""
        wanted = self.index[cases]
        within = np.arange(len(self.chosen_index))[slice(None) if self.complete is None else self.complete]
        for index, found in (
            (self.data_index, self.positions[cases]),
            (self.index, np.arange(self.n_rows)[cases]),
            (self.chosen_index, within[cases]),
            (wanted, np.arange(len(wanted))),
        ):
            if size == len(index) and (labels is None or same_rows(labels, index)):
                return found
        if labels is not None:
            if size >= self.n_data_rows and (by_label := places(labels, self.data_index, name)) is not None:
                return np.arange(size)[by_label][self.positions[cases]]
            if (by_label := places(labels, wanted, name)) is not None:
                return np.arange(size)[by_label]
        used = f", of which the fit used {self.n_rows}" * (self.n_rows != self.n_data_rows)
        raise GlmrError(
            f"{name} has {size} value{'s' * (size != 1)}, but the data have {self.n_data_rows} rows{used}. "
            "Give one for each row."
        )

    def padded(self, values: Floats, fill: float = np.nan) -> Floats:
        """A fresh array with a row for each of `chosen_index`; `fill` where a value was missing."""
        if self.complete is None:
            return np.array(values)
        result = np.full((len(self.complete), *values.shape[1:]), fill)
        result[self.complete] = values
        return result

    def numbers(self, key: str) -> Floats | None:
        return as_numbers(self.values[key], _plain(key)) if key in self.values else None

    def offset(self, terms: Terms) -> Floats | None:
        """The offset terms and the offset argument, added up."""
        parts = [
            v
            for key in (*(node.text for node in terms.offsets), "(offset)")
            if (v := self.numbers(key)) is not None
        ]
        return sum(parts[1:], parts[0]) if parts else None


def rows_text(index: pd.Index, rows: Mask) -> str:
    """'row 3' or 'rows 3, 8 and 2 more', by label."""
    found = np.flatnonzero(rows)
    return f"row{'s' * (len(found) > 1)} {listing(index[found[:5]], 5, len(found))}"


def read_frame(
    terms: Terms,
    evaluate: Evaluator,
    extras: Mapping[str, object],
    subset: object = None,
    na_action: str = "na.omit",
    also_complete: Sequence[Node] = (),
    for_prediction: bool = False,
) -> ModelFrame:
    """Evaluate the variables on all the data, then take the subset, then drop incomplete rows.

    Each of `extras` (weights, offset, ...) and `subset` is a syntax tree or an array. A row also goes
    if one of `also_complete` is missing. A prediction needs only the variables that are in use.
    """
    response = terms.formula.response
    if for_prediction:
        nodes = [*(terms.variables[i] for i in terms.used), *terms.offsets]
    else:
        nodes = [*([response] if response else []), *terms.variables, *terms.offsets]
    with np.errstate(all="ignore"):
        required, rows = _on_the_same_rows(evaluate, [*nodes, *also_complete], extras, for_prediction)
        names = [*(node.text for node in nodes), *(f"({name})" for name in extras)]
        index, chosen, n_rows = rows, None, len(rows)
        if subset is not None:
            selection = _selection(subset, evaluate, index)
            if isinstance(selection, Logical):
                # As in R, a row for which the condition is NA is kept, and then dropped as incomplete.
                condition = np.broadcast_to(selection.values, n_rows)
                required["(subset)"], selection = condition, np.flatnonzero(condition != 0)
            index = index[chosen := selection]
            required = {key: take(value, chosen) for key, value in required.items()}
        suspects = {key: value for key, value in required.items() if not is_clean(value)}
    blanks = {key: blank for key, value in suspects.items() if (blank := missing(value)).any()}
    complete = ~np.logical_or.reduce(list(blanks.values())) if blanks else None
    _report_missing(blanks, evaluate, index, chosen, na_action)
    values = {key: required[key] if complete is None else take(required[key], complete) for key in names}
    frame = ModelFrame(values, index, chosen, complete, rows)
    unused = (
        {node.text for i, node in enumerate(terms.variables) if i not in terms.used} if suspects else set()
    )
    doubtful = [key for key in suspects if key in values and key not in unused]
    if for_prediction:  # an offset of log(0) is an exposure of 0, and has a prediction
        offsets = {"(offset)", *(node.text for node in terms.offsets)}
        doubtful = [key for key in doubtful if key not in offsets]
    _check_finite(frame, doubtful, for_prediction)
    if not frame.n_rows and not for_prediction and evaluate.learning:
        raise _no_rows_error(n_rows, len(index), blanks)
    return frame


def _on_the_same_rows(
    evaluate: Evaluator, nodes: Sequence[Node], extras: Mapping[str, object], for_prediction: bool
) -> tuple[dict[str, Value], pd.Index]:
    scope = evaluate.scope
    found = {text: evaluate.variable(node) for text, node in {node.text: node for node in nodes}.items()}
    if scope.rows is None and found:
        scope.rows = rows_of_model(list(found.values()), None)
    given = {
        f"({name})": evaluate.variable(thing) if isinstance(thing, Node) else scope.labelled(thing, name)
        for name, thing in extras.items()
    }
    single = [key for key, part in given.items() if length(part.value) == 1]
    found |= {key: part for key, part in given.items() if key not in single}
    if scope.rows is None or (scope.table and not for_prediction):
        scope.rows = rows_of_model(list(found.values()), scope.rows)
    values = {key: on_rows(part, scope.rows, _plain(key)) for key, part in found.items()}
    _check_lengths(values, len(scope.rows))
    return values | {
        key: take(given[key].value, np.zeros(len(scope.rows), int)) for key in single
    }, scope.rows


def _plain(key: str) -> str:
    return key[1:-1] if key[0] == "(" else key


def _check_lengths(values: dict[str, Value], n_rows: int) -> None:
    for key, value in values.items():
        if length(value) != n_rows:
            raise GlmrError(
                f"{_plain(key)} has {length(value)} value{'s' * (length(value) != 1)}, but there are {n_rows} rows."
            )


def _selection(subset: object, evaluate: Evaluator, index: pd.Index) -> Ints | Logical:
    """A condition, or the rows' positions. R code counts them from 1, an array from 0; an Index holds labels."""
    scope, in_r = evaluate.scope, isinstance(subset, Node)
    if isinstance(subset, pd.Index) and subset.dtype.kind != "b":
        return labelled_rows((subset, False), index, "subset")
    if isinstance(subset, Node) and (labels := given_labels(scope, subset)) is not None:
        return labelled_rows(labels, index, "subset")
    found = evaluate.variable(subset) if isinstance(subset, Node) else scope.labelled(subset, "subset")
    value = on_rows(found, index, "subset") if isinstance(found.value, Logical) else found.value
    if isinstance(value, Factor):
        names = [str(label) for label in index]
        if len(set(names)) < len(names):
            raise GlmrError(
                "subset gives row labels, but the data's labels are not unique. Give a condition instead."
            )
        rows = value.recode(names)
        if (rows < 0).any():
            unknown = [value.levels[code] if code >= 0 else "NA" for code in value.codes[rows < 0]]
            raise GlmrError(
                f"subset must be a condition, positions or row labels; there is no row {listing(unknown)}."
            )
        return rows
    if isinstance(value, Logical) and length(value) in (1, len(index)):
        return value
    if isinstance(subset, Node) and not isinstance(value, Logical):
        _warn_of_other_positions(subset, evaluate, index)
    if in_r or isinstance(value, Logical):
        return positions(("subset", value), len(index))
    numbers = as_numbers(value, "subset")
    if len(numbers) == len(index) > 2 and np.isin(numbers, (0, 1)).all():
        raise GlmrError(
            "subset holds only 0 and 1, which would pick the first two rows again and again. Make it boolean."
        )
    if (bad := ~((numbers == np.rint(numbers)) & (numbers >= 0) & (numbers < len(index)))).any():
        raise GlmrError(
            f"An array for subset holds booleans, or positions from 0 to {len(index) - 1}; got {numbers[bad][0]:g}. "
            'To leave rows out as R does, give R code: subset="-25".'
        )
    return numbers.astype(int)


def _warn_of_other_positions(subset: Node, evaluate: Evaluator, index: pd.Index) -> None:
    """As in R, which.max(hatvalues(m)) counts the rows that m used, and subset counts those of the data."""
    for part in subset.walk():
        if isinstance(part, Call) and part.function in _GIVE_POSITIONS and part.arguments:
            labels = evaluate.whole(part.arguments[0]).labels
            if labels is not None and not same_rows(labels, index) and labels.isin(index).any():
                warn(
                    f"{part.text} counts rows that are not the data's, or not in their order, so subset may pick the "
                    "wrong ones. Give labels instead, as in subset=d.index.drop(cooks_distance(m).idxmax())."
                )


def _report_missing(
    blanks: dict[str, Mask], evaluate: Evaluator, index: pd.Index, chosen: Ints | None, action: str
) -> None:
    for key, blank in blanks.items():
        if action == "na.fail":
            raise GlmrError(
                f'{_plain(key)} is missing in {rows_text(index, blank)}, and na_action is "na.fail". '
                'Use "na.omit" to drop such rows.'
            )
        for call, (flags, labels) in evaluate.undefined.items():
            rows = evaluate.scope.rows
            if not (call in key or key[0] == "(") or rows is None:
                continue
            if labels is not None and covers(labels, rows):
                flags = on_rows(Labelled(flags, labels), rows, call)
            if length(flags) == len(rows) > 1:
                lost = blank & (as_numbers(flags, call)[slice(None) if chosen is None else chosen] == 1)
                if lost.any():
                    warn(
                        f"{call} is not defined (NaN) in {rows_text(index, lost)}; such rows count as missing."
                    )


def _check_finite(frame: ModelFrame, keys: list[str], for_prediction: bool) -> None:
    weights = frame.numbers("(weights)") if keys else None
    for key in keys:
        value = frame.values[key]
        if not isinstance(value, Factor):
            infinite = any_in_row(np.isinf(value if isinstance(value, np.ndarray) else value.values))
            if (infinite := infinite if weights is None else infinite & (weights != 0)).any():
                if for_prediction:
                    warn(
                        f"{key} is infinite in {rows_text(frame.index, infinite)}, so η is infinite or NaN there."
                    )
                    continue
                hint = (
                    "The log of 0 is infinite: add a constant, as in log(x + 0.5), or"
                    if "log" in key
                    else "Correct the data, or"
                )
                raise GlmrError(
                    f"{key} is infinite in {rows_text(frame.index, infinite)}. {hint} leave such rows out with subset."
                )


def _no_rows_error(n_rows: int, n_chosen: int, blanks: dict[str, Mask]) -> GlmrError:
    if not n_chosen:
        return GlmrError(f"subset selects none of the {n_rows} rows." if n_rows else "The data have no rows.")
    counts = sorted(((int(blank.sum()), key) for key, blank in blanks.items()), reverse=True)
    hint = (
        " A summary such as mean(x) needs na.rm = TRUE if x has missing values."
        if "(" in counts[0][1][1:]
        else ""
    )
    return GlmrError(
        f"No rows are left: all {n_chosen} have a missing value ({listing(f'{key} in {n}' for n, key in counts)}).{hint}"
    )
