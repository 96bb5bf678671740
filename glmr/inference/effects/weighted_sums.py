"""Weighted sums of predictions and their gradients over rows, by group, a slab of rows at a time."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from glmr.arrays import Floats, Ints, Mask
from glmr.engine.linear.design import Design
from glmr.fit.emmeans_mode import Mode
from glmr.fit.records import Basis
from glmr.inference.group_sums import group_sums

_SLAB_NUMBERS = 32_768  # stays in the cache, yet outweighs the cost of each call
_LEAST_SLAB = 2_048


def slab_spans(n_rows: int, numbers_per_row: int = 1) -> list[slice]:
    """Consecutive ranges that cover the rows, each small enough to work on at once."""
    size = max(_SLAB_NUMBERS // numbers_per_row, _LEAST_SLAB)
    return [slice(start, min(start + size, n_rows)) for start in range(0, n_rows, size)]


def restricted(basis: Basis, chosen_estimates: Mask) -> Basis:
    """The part of a linear predictor that comes from some of the estimates, and its offset."""
    columns = np.flatnonzero(chosen_estimates[basis.indices])
    return basis._replace(design=basis.design.select(columns), indices=basis.indices[columns])


class WeightedRows(NamedTuple):
    """The weights and groups of some rows.

    The `add` methods add these rows' share to `sums`, which has shape (groups, outcomes, 1 + p): the last axis
    holds a value and its gradient, as the delta method takes them.
    """

    weights: Floats
    groups: Ints | None  # each row's; None if there is one
    n_groups: int

    def sum_values(self, values: Floats) -> Floats:
        """The weighted sum of a value for each row, with shape (groups,)."""
        if self.groups is None:
            return np.array([self.weights @ values])
        return np.asarray(np.bincount(self.groups, self.weights * values, self.n_groups), float)

    def sum_design(self, design: Design, multipliers: Floats) -> Floats:
        """The weighted sum of the design's rows times their multipliers, with shape (groups, columns)."""
        weights = self.weights * multipliers
        if self.groups is None:
            return design.transpose_times(weights)[None]
        return group_sums(design, weights, self.groups, self.n_groups)

    def add_values(self, sums: Floats, values: Floats) -> None:
        """Add values of shape (rows, outcomes)."""
        for outcome, column in enumerate(values.T):
            sums[:, outcome, 0] += self.sum_values(column)

    def add_gradients(self, sums: Floats, bases: Sequence[Basis], derivatives: Floats) -> None:
        """Add gradients by the chain rule, from derivatives in η of shape (predictors, rows, outcomes)."""
        for basis, in_predictor in zip(bases, derivatives, strict=True):
            for outcome, column in enumerate(in_predictor.T):
                sums[:, outcome, 1 + basis.indices] += self.sum_design(basis.design, column)

    def add(self, sums: Floats, mode: Mode, bases: Sequence[Basis], etas: Sequence[Floats]) -> None:
        """Add a mode's values and gradients."""
        self.add_values(sums, mode.values(etas))
        self.add_gradients(sums, bases, mode.derivatives(etas))
