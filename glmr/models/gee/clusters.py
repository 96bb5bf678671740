"""Which cluster and which wave each case belongs to."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from glmr.arrays import Floats, Ints
from glmr.errors import GlmrError, warn
from glmr.fit.observations import Observations
from glmr.formulas.model_frame import ModelFrame, rows_text
from glmr.formulas.values.coercion import group_codes
from glmr.formulas.values.types import Columns, Factor, Value


@dataclass(frozen=True, eq=False)
class Clusters:
    """The cases, sorted by cluster and then by wave. The equations keep their rows in this order."""

    order: Ints  # shape (cases,): each sorted row's index in the data's order
    waves: Ints  # shape (cases,): each sorted row's wave, counted from 0
    sizes: Ints  # shape (clusters,)

    @property
    def count(self) -> int:
        """The number of clusters."""
        return len(self.sizes)

    @property
    def largest(self) -> int:
        """The number of rows in the largest cluster."""
        return int(self.sizes.max())

    @cached_property
    def starts(self) -> Ints:
        """The index of each cluster's first row among the sorted rows."""
        return np.cumsum(self.sizes) - self.sizes

    @property
    def first_cases(self) -> Ints:
        """For each case, in the data's order, the first case of its cluster. This does not depend on the labels."""
        firsts = np.empty_like(self.order)
        firsts[self.order] = np.repeat(np.minimum.reduceat(self.order, self.starts), self.sizes)
        return firsts

    def sums(self, values: Floats) -> Floats:
        """Return the sum over each cluster: from shape (..., cases) to (..., clusters)."""
        return np.add.reduceat(values, self.starts, axis=-1)

    def spread(self, values: Floats) -> Floats:
        """Return each cluster's value for all its rows: from shape (..., clusters) to (..., cases)."""
        return np.repeat(values, self.sizes, axis=-1)


def find_clusters(observations: Observations) -> Clusters:
    """Return the clusters that the frame's id and waves give. A row of weight zero takes no part, but keeps its wave."""
    frame = observations.frame
    ids = group_codes(_one_column(frame, "id"), "id")
    if "(waves)" in frame.values:
        waves = _ranks(_one_column(frame, "waves"))
    else:
        waves = _positions_within_clusters(ids)
    ids = ids[observations.cases]
    waves = waves[observations.cases]

    n_waves = int(waves.max()) + 1
    order = np.argsort(ids.astype(np.int64) * n_waves + waves, kind="stable")  # by id, and then by wave
    repeated = (np.diff(ids[order]) == 0) & (np.diff(waves[order]) == 0)
    if repeated.any():
        row = order[repeated.argmax()]
        duplicates = rows_text(observations.index, (ids == ids[row]) & (waves == waves[row]))
        raise GlmrError(
            f"waves has duplicates within a cluster: {duplicates} have the same id and the same wave. A cluster has at "
            'most one row for each wave. If ids start again in each centre, write id="~ centre:id". '
            'If the waves do not matter, use corstr="exchangeable" without waves.'
        )
    sizes = np.bincount(ids)
    return Clusters(order, waves[order], sizes[sizes > 0])


def warn_if_ids_restart(frame: ModelFrame) -> None:
    """Warn where the rows come in runs of one id, and an id has a second run, as if numbered anew in each centre.

    Data that are sorted by visit, or not at all, have mostly runs of one row. With `waves`, two subjects
    under one id show as duplicate waves instead.
    """
    if "(waves)" in frame.values:
        return
    ids = group_codes(_one_column(frame, "id"), "id")
    n_runs = 1 + np.count_nonzero(ids[1:] != ids[:-1])
    if n_runs == np.count_nonzero(np.bincount(ids)):  # the usual case: one run for each id
        return
    starts = np.flatnonzero(np.diff(ids, prepend=-1))
    lengths = np.diff(starts, append=len(ids))
    is_long = lengths > 1
    if lengths[is_long].sum() <= len(ids) / 2:
        return
    long_starts = starts[is_long]
    returning = np.flatnonzero(np.bincount(ids[long_starts]) > 1)
    if not len(returning):
        return
    example_starts = long_starts[ids[long_starts] == returning[0]]
    first, second = frame.index[example_starts[:2]]
    warn(
        f"The same id comes back in a later run of rows, for {len(returning):,} of the {len(np.unique(ids)):,} ids, "
        f"as at rows {first} and {second}. All the rows of an id form one cluster here, while geepack takes each "
        'run as a cluster. If the ids start again in each centre, write id="~ centre:id". If they are the same '
        "subjects, sort the rows by id or give waves."
    )


def _one_column(frame: ModelFrame, name: str) -> Value:
    """Return the frame's id or waves, which must be a single variable."""
    value = frame.values[f"({name})"]
    if not isinstance(value, Columns):
        return value
    if len(value.names) > 1:
        raise GlmrError(
            f"{name} has {len(value.names)} columns, but needs one value for each row. "
            f'To combine two variables write {name}="interaction(a, b)".'
        )
    return value.values[:, 0]


def _ranks(value: Value) -> Ints:
    """Return each row's wave, counted from 0. As in geepack, only the order of the values counts."""
    if isinstance(value, Factor):
        value = value.with_levels(value.used_levels("waves", limited=False))
    return group_codes(value, "waves")


def _positions_within_clusters(ids: Ints) -> Ints:
    """Return, for each row, how many earlier rows have the same id."""
    sizes = np.bincount(ids)
    cluster_starts = np.repeat(np.cumsum(sizes) - sizes, sizes)  # for each row, once they are sorted by id
    positions = np.empty(len(ids), int)
    positions[np.argsort(ids, kind="stable")] = np.arange(len(ids)) - cluster_starts
    return positions
