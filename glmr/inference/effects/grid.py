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
from glmr.inference.effects.delta import WeightedRows, restricted, slab_spans
from glmr.inference.effects.sample import Sample, positions_among
from glmr.inference.group_sums import combinations
from glmr.inference.prediction.newdata import each_warning_once

WEIGHTINGS = ("equal", "proportional", "outer", "cells", "flat")
_MOST_CELLS = 20_000_000  # about a minute's work
_MOST_MEANS = 100_000


class Axis(NamedTuple):
    """Weighted combinations of the levels of some variables. The grid is the product of its axes."""

    codes: dict[str, Ints]
    weights: Floats

    def margin(self, names: Collection[str]) -> Axis:
        codes = {name: own for name, own in self.codes.items() if name in names}
        cells, examples = combinations(codes.values(), len(self.weights))
        return Axis(
            {name: own[examples] for name, own in codes.items()},
            np.bincount(cells, self.weights).astype(float),
        )


@dataclass(frozen=True, eq=False)
class Grid:
    sample: Sample
    levels: dict[str, Value]  # of every variable
    offsets: dict[str, Value]  # by key, those that are held at one value
    multipliers: dict[str, Floats] = field(default_factory=dict)  # by variable, a factor for each level

    def size(self, name: str) -> int:
        return length(self.levels[name])

    def even_axis(self, name: str) -> Axis:
        return Axis({name: np.arange(self.size(name))}, np.ones(self.size(name)))

    def bases(self, codes: dict[str, Ints], count: int) -> list[Basis]:
        """The linear predictors in some cells. A variable without codes is at its first level."""
        sample, first = self.sample, np.zeros(count, int)
        columns = {name: take(levels, codes.get(name, first)) for name, levels in self.levels.items()}
        values = {
            key: take(self.offsets[key], first)
            if key in self.offsets
            else sample.evaluated(key, columns, count)
            for key in sample.values
        }
        return list(sample.fit.predictors(sample.frame_of(values, count)).values())

    def bases_of_cells(self, names: Sequence[str]) -> list[Basis]:
        """The linear predictors at each combination of these variables' levels, the last varying fastest."""
        sizes = [self.size(name) for name in names]
        codes = np.indices(sizes).reshape(len(names), -1)
        return self.bases(dict(zip(names, codes, strict=True)), prod(sizes))

    @each_warning_once()
    def means(self, mode: Mode, kept: Sequence[str], axes: Sequence[Axis] | None = None) -> Floats:
        """Lines of `Quantities`, with a dimension for each of `kept`, and one for the mode's outcomes."""
        axes = [self.even_axis(name) for name in kept] if axes is None else axes
        shape = (*map(self.size, kept), mode.n_outcomes, 1 + len(self.sample.fit.estimates.names))
        advice = "Name fewer variables, or choose some of their values with at=."
        if (count := prod(shape[:-1])) > _MOST_MEANS:
            raise GlmrError(f"There would be {count:,} means; the limit is {_MOST_MEANS:,}. {advice}")
        check_memory(3.0 * prod(shape), f"A table of {count:,} means", advice)
        if not mode.linear:
            return self._averages(mode, kept, axes, None, True)
        # Each term is averaged over its own variables alone.
        tied = {name for axis in axes if len(axis.codes) > 1 for name in axis.codes if name in kept}
        lines = np.zeros(shape)
        for names, (indices, with_offset) in self._terms().items():
            margins = [axis.margin(names | tied) for axis in axes if axis.codes.keys() & (names | tied)]
            lines += self._averages(mode, kept, margins, indices, with_offset)
        return lines

    def _terms(self) -> dict[frozenset[str], tuple[Mask, bool]]:
        """By the variables that vary in them, the estimates of some terms, and whether the offset is among them."""
        fit = self.sample.fit

        def varying(keys: Collection[str]) -> frozenset[str]:
            return frozenset(name for name in self.sample.names_in(keys) if self.size(name) > 1)

        owners = [frozenset[str]()] * len(fit.estimates.names)
        for term in fit.model_terms:
            names = varying(term.variables)
            for entry in term.indices:
                owners[entry] = names
        offset = varying([key for key in self.sample.offsets if key not in self.offsets])
        numbers = {names: i for i, names in enumerate(dict.fromkeys([*owners, offset]))}
        owner = np.array([numbers[names] for names in owners])
        return {names: (owner == i, names == offset) for names, i in numbers.items()}

    def _averages(
        self, mode: Mode, kept: Sequence[str], axes: Sequence[Axis], indices: Mask | None, with_offset: bool
    ) -> Floats:
        """A kept variable that is on none of the axes gets a dimension of length 1."""
        values = self.sample.fit.estimates.values
        shape = [self.size(name) if any(name in axis.codes for axis in axes) else 1 for name in kept]
        lines, totals = np.zeros((prod(shape), mode.n_outcomes, 1 + len(values))), np.zeros(prod(shape))
        for codes, weights in self._cells(axes, mode.n_outcomes**2):
            groups = np.zeros(len(weights), int)
            for name, size in zip(kept, shape, strict=True):
                groups = groups * size + codes.get(name, 0)
            totals += np.bincount(groups, weights, len(totals))
            for name, multipliers in self.multipliers.items():
                weights = weights * multipliers[codes.get(name, 0)]
            bases = self.bases(codes, len(weights))
            bases = bases if indices is None else [restricted(basis, indices) for basis in bases]
            bases = bases if with_offset else [basis._replace(offset=None) for basis in bases]
            WeightedRows(weights, groups, len(totals)).add(
                lines, mode, bases, [basis.eta(values) for basis in bases]
            )
        return (lines / totals[:, None, None]).reshape(*shape, *lines.shape[1:])

    def _cells(self, axes: Sequence[Axis], width: int) -> Iterator[tuple[dict[str, Ints], Floats]]:
        if (count := prod(len(axis.weights) for axis in axes)) > _MOST_CELLS:
            raise GlmrError(
                f"These means are not linear in the coefficients, so they need each of {count:,} cells; the limit "
                f'is {_MOST_CELLS:,}. Fix some variables with at=, pass weights="proportional", or use avg_predictions.'
            )
        for span in slab_spans(count, width):
            rest, codes, weights = (
                np.arange(span.start, span.stop),
                dict[str, Ints](),
                np.ones(span.stop - span.start),
            )
            for axis in axes:
                rest, own = np.divmod(rest, len(axis.weights))
                codes |= {name: levels[own] for name, levels in axis.codes.items()}
                weights *= axis.weights[own]
            yield codes, weights


def weighted_axes(
    grid: Grid, kept: Sequence[str], averaged: Sequence[str], counted: Sequence[str], weights: object
) -> list[Axis]:
    """The axes for a `weights` argument. The data give frequencies to the levels of the `counted` variables."""
    if not isinstance(weights, str):
        return [*map(grid.even_axis, kept), _given_axis(grid, averaged, weights)]
    rule, names = choose("weights", weights, WEIGHTINGS), [*kept, *averaged]
    joint = [name for name in (names if rule in ("cells", "flat") else averaged) if name in counted]
    if rule == "equal" or not set(joint) & set(averaged):
        return [grid.even_axis(name) for name in names]
    data = _data_axis(grid, counted).margin(joint)
    if rule == "flat":
        data = data._replace(weights=np.ones(len(data.weights)))
    observed = [data.margin([name]) for name in joint] if rule == "outer" else [data]
    return [*observed, *(grid.even_axis(name) for name in names if name not in joint)]


def _data_axis(grid: Grid, counted: Sequence[str]) -> Axis:
    """The rows that lie on the grid, with their frequencies."""
    sample = grid.sample
    codes = {name: positions_among(sample.column(name), grid.levels[name]) for name in counted}
    weights = sample.frequencies()
    on_grid = np.all([own >= 0 for own in codes.values()], axis=0)
    if not on_grid.any():
        raise GlmrError(
            'No row of the data has the values in at, so there are no frequencies. Use weights="equal".'
        )
    return Axis({name: own[on_grid] for name, own in codes.items()}, weights[on_grid])


def _given_axis(grid: Grid, averaged: Sequence[str], given: object) -> Axis:
    sizes = [grid.size(name) for name in averaged]
    try:
        weights = np.array(given, dtype=float)
    except (TypeError, ValueError):
        weights = np.empty(0)
    if (
        weights.shape != (prod(sizes),)
        or not (np.isfinite(weights) & (weights >= 0)).all()
        or not weights.any()
    ):
        got = f"{len(weights)} numbers" if weights.ndim == 1 and len(weights) else describe(given)
        raise GlmrError(
            f"weights must be one of {', '.join(WEIGHTINGS)}, or {prod(sizes)} numbers, none negative and not all 0, "
            f"for the levels of {listing(averaged) or 'no variable'}, the first varying fastest; got {got}."
        )
    codes = np.unravel_index(np.arange(len(weights)), sizes, order="F") if sizes else ()
    return Axis(dict(zip(averaged, codes, strict=True)), weights)
