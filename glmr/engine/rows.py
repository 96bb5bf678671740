"""Where the rows come from. A table in memory, a stream and a cluster all answer `reduce`."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Protocol, TypeVar

import numpy as np

from glmr.arrays import Floats, Ints, Mask
from glmr.engine.linear.design import Design

T = TypeVar("T")


class Source(Protocol):
    """All the rows of a model, each with a positive weight."""

    @property
    def n_columns(self) -> int: ...

    def reduce(self, task: Callable[[Rows], T], combine: Callable[[T, T], T]) -> T:
        """One pass: run `task` on each non-empty chunk and merge the results. Both can be pickled."""


@dataclass(frozen=True, eq=False)
class Rows:
    """Rows in memory: a whole model's, or one chunk of a larger source."""

    design: Design  # (n, p); each vector below has shape (n,)
    y: Floats
    weights: Floats | None = None  # prior weights, times the trials of a cbind response; None is all 1
    offset: Floats | None = None
    trials: Floats | None = None  # of a cbind response
    start_eta: Floats | None = None  # from etastart or mustart

    @property
    def n_columns(self) -> int:
        return self.design.n_columns

    @property
    def prior_weights(self) -> Floats:
        """The weights, with a read-only vector of ones in place of None."""
        if self.weights is None:
            return np.broadcast_to(1.0, self.y.shape)
        return self.weights

    def reduce(self, task: Callable[[Rows], T], combine: Callable[[T, T], T]) -> T:
        """As a `Source`, these rows are one chunk."""
        return task(self)

    def eta(self, coefficients: Floats) -> Floats:
        """The linear predictor X b + offset."""
        eta = self.design.times(coefficients)
        if self.offset is None:
            return eta
        return eta + self.offset

    def take(self, rows: Ints | Mask) -> Rows:
        """The rows with these indices, or where this mask is true."""

        def subset(vector: Floats | None) -> Floats | None:
            return None if vector is None else vector[rows]

        return Rows(
            design=self.design.take(rows),
            y=self.y[rows],
            weights=subset(self.weights),
            offset=subset(self.offset),
            trials=subset(self.trials),
            start_eta=subset(self.start_eta),
        )

    def weighted(self) -> Rows:
        """The rows of positive weight. The others take no part in a fit."""
        if self.weights is None or self.weights.all():
            return self
        return self.take(self.weights > 0)


def map_chunks(source: Source, transform: Callable[[Rows], Rows], n_columns: int) -> Source:
    """The source whose chunks are `transform` of this one's, and have `n_columns` columns."""
    if isinstance(source, Rows):
        return transform(source)
    return _TransformedSource(source, transform, n_columns)


@dataclass(frozen=True, eq=False)
class _TransformedSource:
    """A source that transforms each chunk of another as it is read."""

    source: Source
    transform: Callable[[Rows], Rows]
    n_columns: int

    def reduce(self, task: Callable[[Rows], T], combine: Callable[[T, T], T]) -> T:
        return self.source.reduce(partial(_run_transformed, self.transform, task), combine)


def _run_transformed(transform: Callable[[Rows], Rows], task: Callable[[Rows], T], rows: Rows) -> T:
    return task(transform(rows))


def select(source: Source, columns: Sequence[int] | Ints, fixed: Floats | None = None) -> Source:
    """The model with only these columns. X @ `fixed`, with all p columns, joins the offset, as a profile needs."""
    return map_chunks(source, partial(_with_columns, np.asarray(columns, dtype=int), fixed), len(columns))


def _with_columns(columns: Ints, fixed: Floats | None, rows: Rows) -> Rows:
    offset = rows.offset
    if fixed is not None:
        nonzero = np.flatnonzero(fixed)
        fixed_part = replace(rows, design=rows.design.select(nonzero))
        offset = fixed_part.eta(fixed[nonzero])
    return replace(rows, design=rows.design.select(columns), offset=offset)
