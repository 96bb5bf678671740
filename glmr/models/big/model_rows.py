"""Turn chunks into the `Rows` that IRLS works on: the response, model matrix, weights and offset."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple, TypeVar

import numpy as np

from glmr.arrays import Floats
from glmr.engine.glm.passes import RowSummary, summarise_rows
from glmr.engine.rows import Rows
from glmr.errors import GlmrError, collected_warnings, warn
from glmr.families.family import Family
from glmr.formulas.model_matrix import Specification
from glmr.formulas.values.types import Columns
from glmr.models.big.chunk_evaluation import ChunkEvaluator, FormulaState
from glmr.models.big.chunk_warnings import ChunkWarnings, chunk_warnings, merge_warnings
from glmr.models.big.data_argument import data_gone_error
from glmr.models.big.passes import Chunk, ChunkReader, errors_naming_chunk
from glmr.models.common.offsets import offset_sample
from glmr.models.common.response import model_rows, response_name

T = TypeVar("T")

_MAX_CENTRES = 64  # more are merged into one, so that memory does not grow with the chunks


@dataclass(frozen=True)
class RowBuilder:
    """All that is needed to turn a chunk into `Rows`."""

    formula_state: FormulaState
    spec: Specification
    family: Family
    response_levels: tuple[str, ...] | None
    grouped: bool  # some row of a cbind response has more than one trial

    def rows(self, chunk: Chunk, on_warning: Callable[[str], None]) -> Rows | None:
        """Return the chunk's rows of positive weight, or None if there are none.

        Warnings about the response go to `on_warning`. The first passes have given the formula's own.
        """
        with errors_naming_chunk(chunk.label), collected_warnings():
            frame = ChunkEvaluator(self.formula_state, chunk).frame()
            if not frame.n_rows:
                return None
            rows = model_rows(frame, self.spec, self.family, self.response_levels, on_warning)
        response = frame.values[response_name(self.spec)]
        if self.grouped and rows.trials is None:
            # This chunk happens to have no row with several trials, but must be treated like the others.
            if isinstance(response, Columns) and len(response.names) == 2:
                rows = replace(rows, trials=response.values.sum(axis=1))
        rows = rows.weighted()
        return rows if len(rows.y) else None

    def run(self, task: Callable[[Rows], T], chunk: Chunk) -> T | None:
        """Return the task's result on the chunk's rows, or None if it has none. Warnings are not repeated."""
        rows = self.rows(chunk, lambda message: None)
        return None if rows is None else task(rows)


class _Overview(NamedTuple):
    """The engine's `RowSummary` of some chunks, with what else the same pass can give."""

    row_summary: RowSummary
    column_sums: Floats  # of the model matrix, shape (p,)
    # Pairs of a number of rows and a typical row of the model matrix among them, shape (p,).
    centres: tuple[tuple[int, Floats], ...]
    warnings: ChunkWarnings
    sample: Rows | None  # on which to check the offset, if there is one

    def merge(self, other: _Overview) -> _Overview:
        centres = self.centres + other.centres
        if len(centres) > _MAX_CENTRES:
            n_rows = sum(n for n, _ in centres)
            centres = ((n_rows, _weighted_median(centres)),)
        warnings = merge_warnings(self.warnings, other.warnings)
        column_sums = self.column_sums + other.column_sums
        sample = offset_sample(self.sample, other.sample)
        return _Overview(self.row_summary.merge(other.row_summary), column_sums, centres, warnings, sample)


def _weighted_median(centres: tuple[tuple[int, Floats], ...]) -> Floats:
    """Return the median of the centres in each column, weighted by their numbers of rows; shape (p,)."""
    sizes = np.array([n for n, _ in centres])
    table = np.array([centre for _, centre in centres])  # (centres, p)
    order = np.argsort(table, axis=0)
    # In each column, the rank at which the running total of rows reaches half.
    median_rank = (np.cumsum(sizes[order], axis=0) < sizes.sum() / 2).sum(axis=0)
    columns = np.arange(table.shape[1])
    return np.asarray(table[order[median_rank, columns], columns])


def _overview_of(builder: RowBuilder, sample_offset: bool, chunk: Chunk) -> _Overview | None:
    messages: list[str] = []
    rows = builder.rows(chunk, messages.append)
    if rows is None:
        return None
    row_summary = summarise_rows(rows)
    column_sums = rows.design.transpose_times(np.ones(len(rows.y)))
    centres = () if row_summary.centre is None else ((row_summary.n_rows, row_summary.centre),)
    sample = offset_sample(rows) if sample_offset else None
    return _Overview(row_summary, column_sums, centres, chunk_warnings(messages, chunk.label), sample)


@dataclass(frozen=True)
class ChunkSource:
    """The engine's `Source` for a fit in chunks: each call of `reduce` is one pass over the data."""

    reader: ChunkReader
    builder: RowBuilder

    @property
    def n_columns(self) -> int:
        return len(self.builder.spec.column_names)

    def reduce(self, task: Callable[[Rows], T], combine: Callable[[T, T], T]) -> T:
        result = self.reader.run(partial(self.builder.run, task), combine)
        assert result is not None  # `row_summary` found rows, and the reader checks that they stay the same
        return result

    def row_summary(self, sample_offset: bool) -> tuple[RowSummary, Floats, Rows | None]:
        """Make one pass, and return the engine's `RowSummary`, the model matrix's column means, and an `offset_sample`.

        The last is None unless `sample_offset`. This pass also checks the response.
        """
        found = self.reader.run(partial(_overview_of, self.builder, sample_offset), _Overview.merge)
        if found is None:
            raise GlmrError("All the rows have weight zero, or no trials, so there is nothing to fit.")
        for warning in found.warnings.values():
            warn(warning.text)
        # The first chunk alone may be far from the rest, if the data are sorted.
        centre = _weighted_median(found.centres) if found.centres else None
        column_means = found.column_sums / found.row_summary.n_rows
        return found.row_summary._replace(centre=centre), column_means, found.sample


@dataclass(frozen=True)
class NoSource:
    """The `Source` of a fit whose rows can no longer be read. Any pass raises an error that says so."""

    n_columns: int

    def reduce(self, task: Callable[[Rows], T], combine: Callable[[T, T], T]) -> T:
        raise data_gone_error()
