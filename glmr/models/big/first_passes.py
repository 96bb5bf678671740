"""The first passes: the columns' types, the constants of the formula, and the levels of the rows in use."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from typing import NamedTuple, TypeVar

import numpy as np

from glmr.errors import GlmrError, collected_warnings, listing, warn
from glmr.formulas.evaluation.digests import D, Distinct
from glmr.formulas.factor_coding import Shape
from glmr.formulas.model_frame import ModelFrame
from glmr.formulas.model_matrix import shape_of
from glmr.formulas.values.types import NO_ROWS, Columns, Dates, Factor, Value, missing, take
from glmr.models.big.chunk_evaluation import ChunkEvaluator, Digests, Knowledge, Pending, conclude
from glmr.models.big.column_types import Column
from glmr.models.big.formula_analysis import Plan, Refusal
from glmr.models.big.passes import Chunk, Reader, either, naming

K = TypeVar("K")
T = TypeVar("T")

# Where a warning starts to list the rows or values of one chunk.
_PARTICULARS = re.compile(r" in rows? |, rows with |\), ['\"]")


def merged(first: Mapping[K, T], second: Mapping[K, T], merge: Callable[[T, T], T]) -> dict[K, T]:
    return {**first, **{key: merge(first[key], v) if key in first else v for key, v in second.items()}}


def _by_method(first: D, second: D) -> D:
    return first.merge(second)


class Caution(NamedTuple):
    """A warning as the first chunk gave it, and the number of chunks that gave its like."""

    message: str
    label: str
    n_chunks: int = 1

    def merge(self, other: Caution) -> Caution:
        return self._replace(n_chunks=self.n_chunks + other.n_chunks)

    @property
    def text(self) -> str:
        if not _PARTICULARS.search(self.message):
            return self.message
        more = self.n_chunks - 1
        return f"{self.message} That is in {self.label}{f', and likewise in {more:,} more' * (more > 0)}."


Cautions = dict[str, Caution]


def cautions_of(messages: Iterable[str], label: str) -> Cautions:
    return {_PARTICULARS.split(message)[0]: Caution(message, label) for message in messages}


def merge_cautions(first: Cautions, second: Cautions) -> Cautions:
    return merged(first, second, Caution.merge)


class Tally(NamedTuple):
    """What the model frame holds."""

    n_rows: int
    n_chosen: int
    n_complete: int
    factors: dict[str, Distinct]
    others: dict[str, Value]  # with no rows
    most_trials: float

    @staticmethod
    def of(frame: ModelFrame, plan: Plan) -> Tally:
        assert plan.terms.formula.response
        response = plan.terms.formula.response.text
        names = [response, *(plan.terms.variables[i].text for i in plan.terms.used)]
        values = {name: frame.values[name] for name in names} if frame.n_rows else {}
        factors = {name: Distinct.of(v, name) for name, v in values.items() if isinstance(v, Factor)}
        others = {name: take(v, NO_ROWS) for name, v in values.items() if name not in factors}
        counts = values.get(response)
        trials = float(counts.values.sum(axis=1).max()) if isinstance(counts, Columns) else 0.0
        return Tally(frame.n_data_rows, len(frame.chosen_index), frame.n_rows, factors, others, trials)

    def merge(self, other: Tally) -> Tally:
        return Tally(
            self.n_rows + other.n_rows,
            self.n_chosen + other.n_chosen,
            self.n_complete + other.n_complete,
            merged(self.factors, other.factors, Distinct.merge),
            self.others | other.others,
            max(self.most_trials, other.most_trials),
        )

    def shape(self, name: str) -> Shape:
        return shape_of(self.factors[name].stand_in() if name in self.factors else self.others[name], name)


@dataclass
class _Findings:
    """Of one pass. The first pass has to assume that every chunk types its columns alike."""

    columns: dict[str, Column]  # in the first pass only
    digests: dict[str, Digests] = field(default_factory=dict)
    transform_state: dict[str, object] = field(default_factory=dict)
    tally: Tally | None = None  # once nothing is left to learn
    cautions: Cautions = field(default_factory=dict)
    error: str | None = None  # stands if that assumption holds

    @property
    def uniform(self) -> bool:
        return all(column.uniform for column in self.columns.values())

    def merge(self, other: _Findings) -> _Findings:
        columns = {name: column.merge(other.columns[name], name) for name, column in self.columns.items()}
        result = _Findings(columns, error=self.error or other.error)
        if result.uniform and not result.error:
            result.digests = merged(self.digests, other.digests, partial(merged, merge=_by_method))
            result.transform_state = other.transform_state | self.transform_state
            result.tally = either(Tally.merge, self.tally, other.tally)
            result.cautions = merge_cautions(self.cautions, other.cautions)
        return result


def _examine(known: Knowledge, first: bool, chunk: Chunk) -> _Findings:
    columns = {name: Column.of(value, chunk.label) for name, value in chunk.values.items()} if first else {}
    evaluate, tally = ChunkEvaluator(known, chunk, careful=True), None
    try:
        with collected_warnings() as messages:
            for text, call in known.plan.learners.items():
                if text not in evaluate.transform_state:
                    with suppress(Pending):
                        evaluate(call)
            if not evaluate.digests:
                tally = Tally.of(evaluate.frame(), known.plan)
    except GlmrError as error:
        provisional = any(column.provisional for column in columns.values())
        if isinstance(error, Refusal) and not any(column.blank for column in columns.values()):
            raise
        if not provisional:
            with naming(chunk.label):
                raise
        return _Findings(columns, error=f"In {chunk.label}: {error}")
    transform_state = {
        text: constants
        for text, constants in evaluate.transform_state.items()
        if text not in known.transform_state
    }
    return _Findings(columns, evaluate.digests, transform_state, tally, cautions_of(messages, chunk.label))


def take_census(reader: Reader, plan: Plan) -> tuple[Knowledge, Tally]:
    """One pass for each depth of the calls that learn from the data, and one for the model frame."""
    known, first, cautions = Knowledge(plan), True, Cautions()
    while True:
        found = reader.run(partial(_examine, known, first), _Findings.merge)
        if found is None:
            raise GlmrError("The data have no rows.")
        if first:
            kinds = {name: column.settled(name) for name, column in found.columns.items()}
            known, first = replace(known, kinds=kinds), False
        if not found.uniform:
            continue
        if found.error:
            raise GlmrError(found.error)
        known, cautions = (
            replace(known, transform_state={**known.transform_state, **found.transform_state}),
            found.cautions | cautions,
        )
        if found.tally:
            break
        known = conclude(known, found.digests)
    for caution in cautions.values():
        warn(caution.text)
    _check_some_rows(found.tally, known)
    return known, found.tally


def _check_some_rows(tally: Tally, known: Knowledge) -> None:
    if not tally.n_chosen:
        raise GlmrError(f"subset selects none of the {tally.n_rows} rows.")
    if not tally.n_complete:
        blank = [
            text
            for text, v in known.transform_state.items()
            if isinstance(v, np.ndarray | Dates) and missing(v).any()
        ]
        hint = f" {listing(blank)} needs na.rm = TRUE." if blank else ""
        raise GlmrError(f"No rows are left: all {tally.n_chosen} have a missing value.{hint}")


def learnt_for_new_data(known: Knowledge) -> dict[str, object]:
    """As glm stores it: the constants of the calls, and the kinds of the columns."""
    return {**{text: known.kinds[key] for text, key in known.plan.variables.items()}, **known.transform_state}
