"""Averages over a reference grid (Searle, Speed and Milliken 1980), without building the grid."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, field
from math import prod
from typing import NamedTuple

import numpy as np

from glmr.arrays import Floats, Ints, Mask
from glmr.errors import GlmrError, choose, describe, listing
from glmr.fit.emmeans_mode import Mode
from glmr.fit.records import Basis
from glmr.formulas.limits import check_memory
from glmr.formulas.values.types import Value, length, take
from glmr.inference.effects.model_variables import Sample, positions_among
from glmr.inference.effects.weighted_sums import WeightedRows, restricted, slab_spans
from glmr.inference.group_sums import combinations
from glmr.inference.prediction.newdata import each_warning_once

WEIGHTINGS = ("equal", "proportional", "outer", "cells", "flat")
_MOST_CELLS = 20_000_000  # about a minute's work
_MOST_MEANS = 100_000


class Axis(NamedTuple):
    """Weighted combinations of the levels of some variables. The grid is the product of its axes."""

    codes: dict[str, Ints]  # by variable, its level in each combination
    weights: Floats

    def margin(self, names: Collection[str]) -> Axis:
        """The axis of some of the variables, with the weights summed over the others."""
        codes = {name: levels for name, levels in self.codes.items() if name in names}
        cells, example_rows = combinations(codes.values(), len(self.weights))
        cell_codes = {name: levels[example_rows] for name, levels in codes.items()}
        return Axis(cell_codes, np.bincount(cells, self.weights).astype(float))


class _TermGroup(NamedTuple):
    """The terms that vary over the grid through the same variables."""

    names: frozenset[str]
    estimates: Mask  # which belong to these terms
    has_offset: bool


@dataclass(frozen=True, eq=False)
class Grid:
    """Every combination of some values of the model's variables. Each combination is a cell."""

    sample: Sample
    levels: dict[str, Value]  # of every variable
    offsets: dict[str, Value]  # by key, those that are held at one value
    multipliers: dict[str, Floats] = field(default_factory=dict)  # by variable, a factor for each level

    def size(self, name: str) -> int:
        """The number of a variable's levels."""
        return length(self.levels[name])

    def even_axis(self, name: str) -> Axis:
        """The axis of one variable, whose levels have equal weights."""
        return Axis({name: np.arange(self.size(name))}, np.ones(self.size(name)))

    def bases(self, codes: dict[str, Ints], n_cells: int) -> list[Basis]:
        """The linear predictors in some cells. A variable without codes is at its first level."""
        sample = self.sample
        first = np.zeros(n_cells, int)
        columns = {name: take(levels, codes.get(name, first)) for name, levels in self.levels.items()}
        values = {}
        for key in sample.values:
            if key in self.offsets:
                values[key] = take(self.offsets[key], first)
            else:
                values[key] = sample.evaluated(key, columns, n_cells)
        return list(sample.fit.predictors(sample.frame_of(values, n_cells)).values())

    def bases_of_cells(self, names: Sequence[str]) -> list[Basis]:
        """The linear predictors at each combination of these variables' levels, the last varying fastest."""
        sizes = [self.size(name) for name in names]
        codes = np.indices(sizes).reshape(len(names), -1)
        return self.bases(dict(zip(names, codes, strict=True)), prod(sizes))

    @each_warning_once()
    def means(self, mode: Mode, shown: Sequence[str], axes: Sequence[Axis] | None = None) -> Floats:
        """The means at each level of the `shown` variables, averaged over the rest of `axes`, with their gradients.

        The result has a dimension for each shown variable, and then (outcomes, 1 + p).
        """
        if axes is None:
            axes = [self.even_axis(name) for name in shown]
        shape = (*map(self.size, shown), mode.n_outcomes, 1 + len(self.sample.fit.estimates.names))
        n_means = prod(shape[:-1])
        advice = "Name fewer variables, or choose some of their values with at=."
        if n_means > _MOST_MEANS:
            raise GlmrError(f"There would be {n_means:,} means; the limit is {_MOST_MEANS:,}. {advice}")
        check_memory(3.0 * prod(shape), f"A table of {n_means:,} means", advice)
        if not mode.linear:
            return self._averages(mode, shown, axes)

        # The average of a sum is the sum of the averages, so each term is averaged over its own variables
        # alone. A shown variable that shares an axis with others matters to every term, through the weights.
        in_weights: set[str] = set()
        for axis in axes:
            if len(axis.codes) > 1:
                in_weights |= axis.codes.keys() & set(shown)
        means = np.zeros(shape)
        for terms in self._term_groups():
            names = terms.names | in_weights
            margins = [axis.margin(names) for axis in axes if axis.codes.keys() & names]
            means += self._averages(mode, shown, margins, terms)
        return means

    def _varying(self, keys: Collection[str]) -> frozenset[str]:
        """The variables behind these keys that have more than one level."""
        return frozenset(name for name in self.sample.names_in(keys) if self.size(name) > 1)

    def _term_groups(self) -> list[_TermGroup]:
        """The terms and the offset, grouped by the variables that vary in them."""
        fit = self.sample.fit
        names_by_estimate = [frozenset[str]()] * len(fit.estimates.names)
        for term in fit.model_terms:
            names = self._varying(term.variables)
            for index in term.indices:
                names_by_estimate[index] = names
        in_offset = self._varying([key for key in self.sample.offsets if key not in self.offsets])
        numbers = {names: i for i, names in enumerate(dict.fromkeys([*names_by_estimate, in_offset]))}
        group_of_estimate = np.array([numbers[names] for names in names_by_estimate])
        return [_TermGroup(names, group_of_estimate == i, names == in_offset) for names, i in numbers.items()]

    def _averages(
        self, mode: Mode, shown: Sequence[str], axes: Sequence[Axis], terms: _TermGroup | None = None
    ) -> Floats:
        """As `means`, for some `terms` or for all. A shown variable on none of the axes gets a dimension of 1."""
        coefficients = self.sample.fit.estimates.values
        shape = []
        for name in shown:
            is_on_an_axis = any(name in axis.codes for axis in axes)
            shape.append(self.size(name) if is_on_an_axis else 1)
        n_means = prod(shape)
        sums = np.zeros((n_means, mode.n_outcomes, 1 + len(coefficients)))
        total_weights = np.zeros(n_means)
        for codes, weights in _slabs_of_cells(axes, mode.n_outcomes**2):
            groups = np.zeros(len(weights), int)  # the mean that each cell counts towards
            for name, size in zip(shown, shape, strict=True):
                groups = groups * size + codes.get(name, 0)
            total_weights += np.bincount(groups, weights, n_means)
            for name, multipliers in self.multipliers.items():
                weights = weights * multipliers[codes.get(name, 0)]
            bases = self.bases(codes, len(weights))
            if terms is not None:
                bases = [restricted(basis, terms.estimates) for basis in bases]
                if not terms.has_offset:
                    bases = [basis._replace(offset=None) for basis in bases]
            etas = [basis.eta(coefficients) for basis in bases]
            WeightedRows(weights, groups, n_means).add(sums, mode, bases, etas)
        return (sums / total_weights[:, None, None]).reshape(*shape, *sums.shape[1:])


def _slabs_of_cells(axes: Sequence[Axis], numbers_per_cell: int) -> Iterator[tuple[dict[str, Ints], Floats]]:
    """The product of the axes, a slab at a time: each variable's level in each cell, and the cells' weights."""
    n_cells = prod(len(axis.weights) for axis in axes)
    if n_cells > _MOST_CELLS:
        raise GlmrError(
            f"These means are not linear in the coefficients, so they need each of {n_cells:,} cells; the limit "
            f'is {_MOST_CELLS:,}. Fix some variables with at=, pass weights="proportional", or use avg_predictions.'
        )
    for span in slab_spans(n_cells, numbers_per_cell):
        codes: dict[str, Ints] = {}
        weights = np.ones(span.stop - span.start)
        # A cell's number has a digit for each axis, which is its position there.
        remaining = np.arange(span.start, span.stop)
        for axis in axes:
            remaining, positions = np.divmod(remaining, len(axis.weights))
            codes |= {name: levels[positions] for name, levels in axis.codes.items()}
            weights *= axis.weights[positions]
        yield codes, weights


def weighted_axes(
    grid: Grid, shown: Sequence[str], averaged: Sequence[str], counted: Sequence[str], weights: object
) -> list[Axis]:
    """The axes for a `weights` argument. The data give frequencies to the levels of the `counted` variables."""
    if not isinstance(weights, str):
        return [*map(grid.even_axis, shown), _given_axis(grid, averaged, weights)]
    rule = choose("weights", weights, WEIGHTINGS)
    names = [*shown, *averaged]
    weighted = names if rule in ("cells", "flat") else averaged
    from_data = [name for name in weighted if name in counted]
    if rule == "equal" or set(from_data).isdisjoint(averaged):
        return [grid.even_axis(name) for name in names]
    joint = _data_axis(grid, counted).margin(from_data)
    if rule == "flat":
        axes = [joint._replace(weights=np.ones(len(joint.weights)))]
    elif rule == "outer":
        axes = [joint.margin([name]) for name in from_data]
    else:
        axes = [joint]
    return axes + [grid.even_axis(name) for name in names if name not in from_data]


def _data_axis(grid: Grid, counted: Sequence[str]) -> Axis:
    """The axis of the rows that lie on the grid, weighted by their frequencies."""
    sample = grid.sample
    codes = {name: positions_among(sample.column(name), grid.levels[name]) for name in counted}
    weights = sample.frequencies()
    on_grid = np.all([levels >= 0 for levels in codes.values()], axis=0)
    if not on_grid.any():
        raise GlmrError(
            'No row of the data has the values in at, so there are no frequencies. Use weights="equal".'
        )
    return Axis({name: levels[on_grid] for name, levels in codes.items()}, weights[on_grid])


def _given_axis(grid: Grid, averaged: Sequence[str], given: object) -> Axis:
    """The axis of the `averaged` variables, with a user's weight for each combination of their levels."""
    sizes = [grid.size(name) for name in averaged]
    try:
        weights = np.array(given, dtype=float)
    except (TypeError, ValueError):
        weights = np.empty(0)
    are_valid = (np.isfinite(weights) & (weights >= 0)).all() and weights.any()
    if weights.shape != (prod(sizes),) or not are_valid:
        got = f"{len(weights)} numbers" if weights.ndim == 1 and len(weights) else describe(given)
        raise GlmrError(
            f"weights must be one of {', '.join(WEIGHTINGS)}, or {prod(sizes)} numbers, none negative and not all 0, "
            f"for the levels of {listing(averaged) or 'no variable'}, the first varying fastest; got {got}."
        )
    codes = np.unravel_index(np.arange(len(weights)), sizes, order="F") if sizes else ()
    return Axis(dict(zip(averaged, codes, strict=True)), weights)
