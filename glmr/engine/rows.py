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

    design: Design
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
        return np.broadcast_to(1.0, self.y.shape) if self.weights is None else self.weights

    def reduce(self, task: Callable[[Rows], T], combine: Callable[[T, T], T]) -> T:
        return task(self)

    def eta(self, coefficients: Floats) -> Floats:
        """X b + offset."""
        linear = self.design.times(coefficients)
        return linear if self.offset is None else linear + self.offset

    def take(self, rows: Ints | Mask) -> Rows:
        optional = (self.weights, self.offset, self.trials, self.start_eta)
        return Rows(self.design.take(rows), self.y[rows], *(None if v is None else v[rows] for v in optional))

    def weighted(self) -> Rows:
        """Without the rows of weight zero, which take no part in a fit."""
        return self if self.weights is None or self.weights.all() else self.take(self.weights > 0)


@dataclass(frozen=True, eq=False)
class _Changed:
    source: Source
    change: Callable[[Rows], Rows]
    n_columns: int

    def reduce(self, task: Callable[[Rows], T], combine: Callable[[T, T], T]) -> T:
        return self.source.reduce(partial(_after, self.change, task), combine)


def _after(change: Callable[[Rows], Rows], task: Callable[[Rows], T], rows: Rows) -> T:
    return task(change(rows))


def changed(source: Source, change: Callable[[Rows], Rows], n_columns: int) -> Source:
    """The source whose chunks are `change` of this one's."""
    return change(source) if isinstance(source, Rows) else _Changed(source, change, n_columns)


def _with_columns(columns: Ints, fixed: Floats | None, rows: Rows) -> Rows:
    offset = rows.offset
    if fixed is not None:
        moved = np.flatnonzero(fixed)
        offset = replace(rows, design=rows.design.select(moved)).eta(fixed[moved])
    return replace(rows, design=rows.design.select(columns), offset=offset)


def select(source: Source, columns: Sequence[int] | Ints, fixed: Floats | None = None) -> Source:
    """The model with only these columns. X @ `fixed` joins the offset, as a profile needs."""
    return changed(source, partial(_with_columns, np.asarray(columns, dtype=int), fixed), len(columns))
