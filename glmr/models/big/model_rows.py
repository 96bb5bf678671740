"""The engine's source of rows for a fit in chunks."""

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
from glmr.models.big.chunk_evaluation import ChunkEvaluator, Knowledge
from glmr.models.big.chunked_input import gone_error
from glmr.models.big.first_passes import Cautions, cautions_of, merge_cautions
from glmr.models.big.passes import Chunk, Reader, naming
from glmr.models.common.offsets import offset_sample
from glmr.models.common.response import model_rows, response_name

T = TypeVar("T")

_MOST_CENTRES = 64  # more are merged into one, so that memory does not grow with the chunks


@dataclass(frozen=True)
class Recipe:
    """How a chunk becomes the engine's rows."""

    known: Knowledge
    spec: Specification
    family: Family
    response_levels: tuple[str, ...] | None
    grouped: bool  # some row of a cbind response has more than one trial

    def rows(self, chunk: Chunk, caution: Callable[[str], None]) -> Rows | None:
        """Those of positive weight, if there are any."""
        # The census has given the formula's own warnings.
        with naming(chunk.label), collected_warnings():
            frame = ChunkEvaluator(self.known, chunk).frame()
            if not frame.n_rows:
                return None
            rows = model_rows(frame, self.spec, self.family, self.response_levels, caution)
        response = frame.values[response_name(self.spec)]
        if (
            self.grouped
            and rows.trials is None
            and isinstance(response, Columns)
            and len(response.names) == 2
        ):
            rows = replace(rows, trials=response.values.sum(axis=1))
        return rows if len((rows := rows.weighted()).y) else None

    def run(self, task: Callable[[Rows], T], chunk: Chunk) -> T | None:
        rows = self.rows(chunk, lambda message: None)
        return None if rows is None else task(rows)


class Overview(NamedTuple):
    """The engine's survey, with what else the same pass can give."""

    facts: RowSummary
    column_sums: Floats
    centres: tuple[tuple[int, Floats], ...]  # some chunks' centres, each with the rows that it stands for
    cautions: Cautions
    sample: Rows | None  # by which to judge the offset, if there is one

    def merge(self, other: Overview) -> Overview:
        centres = self.centres + other.centres
        if len(centres) > _MOST_CENTRES:
            centres = ((sum(n for n, _ in centres), _weighted_median(centres)),)
        cautions = merge_cautions(self.cautions, other.cautions)
        sums = self.column_sums + other.column_sums
        sample = offset_sample(self.sample, other.sample)
        return Overview(self.facts.merge(other.facts), sums, centres, cautions, sample)


def _weighted_median(centres: tuple[tuple[int, Floats], ...]) -> Floats:
    sizes, table = np.array([n for n, _ in centres]), np.array([centre for _, centre in centres])
    order, columns = np.argsort(table, axis=0), np.arange(table.shape[1])
    middle = (np.cumsum(sizes[order], axis=0) < sizes.sum() / 2).sum(axis=0)
    return np.asarray(table[order[middle, columns], columns])


def _overview(recipe: Recipe, sampling: bool, chunk: Chunk) -> Overview | None:
    messages: list[str] = []
    if (rows := recipe.rows(chunk, messages.append)) is None:
        return None
    facts, sums = summarise_rows(rows), rows.design.transpose_times(np.ones(len(rows.y)))
    centres = () if facts.centre is None else ((facts.n_rows, facts.centre),)
    sample = offset_sample(rows) if sampling else None
    return Overview(facts, sums, centres, cautions_of(messages, chunk.label), sample)


@dataclass(frozen=True)
class ChunkSource:
    reader: Reader
    recipe: Recipe

    @property
    def n_columns(self) -> int:
        return len(self.recipe.spec.column_names)

    def reduce(self, task: Callable[[Rows], T], combine: Callable[[T, T], T]) -> T:
        result = self.reader.run(partial(self.recipe.run, task), combine)
        assert result is not None  # the survey found rows, and the reader checks that they stay the same
        return result

    def row_summary(self, sampling: bool) -> tuple[RowSummary, Floats, Rows | None]:
        """The facts for the engine, the columns' means and, if `sampling`, an `offset_sample`.

        This pass also checks the response.
        """
        found = self.reader.run(partial(_overview, self.recipe, sampling), Overview.merge)
        if found is None:
            raise GlmrError("All the rows have weight zero, or no trials, so there is nothing to fit.")
        for caution in found.cautions.values():
            warn(caution.text)
        # The first chunk alone may be far from the rest, if the data are sorted.
        centre = _weighted_median(found.centres) if found.centres else None
        return found.facts._replace(centre=centre), found.column_sums / found.facts.n_rows, found.sample


@dataclass(frozen=True)
class NoSource:
    """Stands for rows that can no longer be read."""

    n_columns: int

    def reduce(self, task: Callable[[Rows], T], combine: Callable[[T, T], T]) -> T:
        raise gone_error()
