"""Averages over the rows of the data with some variables changed, a slab of rows at a time."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from functools import cached_property
from typing import NamedTuple, TypeAlias

import numpy as np

from glmr.arrays import Floats, Ints, Mask
from glmr.errors import GlmrError, collected_warnings, listing, warn
from glmr.fit.emmeans_mode import Mode
from glmr.fit.records import Basis
from glmr.formulas.limits import check_memory
from glmr.formulas.values.types import Factor, Value, any_in_row, as_numbers, take
from glmr.inference.delta_method import difference_steps
from glmr.inference.effects.delta import WeightedRows, restricted, slab_spans
from glmr.inference.effects.sample import Sample, like, numbers_of, value_texts
from glmr.inference.prediction.newdata import each_warning_once

_JUMP = 0.01  # the share of its range by which no smooth term changes over one step


class Shift(NamedTuple):
    name: str
    step: float


class Slope(NamedTuple):
    name: str


# One value for some variables in every row; or one variable moved; or the derivative in one.
Scenario: TypeAlias = Mapping[str, Value] | Shift | Slope


class Groups(NamedTuple):
    weights: Floats | None
    numbers: Ints | None
    n_groups: int

    def tally(self, span: slice) -> WeightedRows:
        weights = np.ones(span.stop - span.start) if self.weights is None else self.weights[span]
        return WeightedRows(weights, None if self.numbers is None else self.numbers[span], self.n_groups)


class _Reach:
    """What changes with some variables: parts of the model frame, and the terms of some estimates."""

    def __init__(self, sample: Sample, scenario: Scenario) -> None:
        self.sample = sample
        self.names: Collection[str] = scenario.keys() if isinstance(scenario, Mapping) else [scenario.name]
        self.keys = [
            key for key, sources in sample.sources.items() if not set(sources).isdisjoint(self.names)
        ]
        if isinstance(scenario, Slope) and (
            jumping := [key for key in self.keys if key in sample.levels_of_keys]
        ):
            warn(
                f"The slope in {scenario.name} leaves out the jumps of {listing(jumping)}. avg_comparisons counts them."
            )
            self.keys = [key for key in self.keys if key not in jumping]
        self.indices: Mask = np.zeros(len(sample.fit.estimates.names), dtype=bool)
        for term in sample.fit.model_terms:
            self.indices[term.indices] |= not term.variables.isdisjoint(self.keys)

    @cached_property
    def extent(self) -> tuple[float, float]:
        """The variable's range; and its least value, if all are positive and a logarithm may come close to 0."""
        (name,) = self.names
        x = as_numbers(self.sample.original.known(name), name)
        low, high = float(x.min()), float(x.max())
        return high - low or abs(high) or 1.0, low if low > 0 else np.inf

    @cached_property
    def ranges(self) -> dict[str, Floats]:
        """Of the parts of the model frame that are functions of the variable."""
        values = {key: self.sample.original.values[key] for key in self.keys if key not in self.names}
        return {key: np.ptp(numbers_of(x), axis=0) for key, x in values.items() if not isinstance(x, Factor)}


class _Slab:
    """Some rows. A scenario recomputes only the terms that it changes."""

    def __init__(self, sample: Sample, mode: Mode, span: slice, tally: WeightedRows) -> None:
        self.sample, self.mode, self.span, self.tally = sample, mode, span, tally
        self.count, self.coefficients = span.stop - span.start, sample.fit.estimates.values
        self.values = {key: take(value, span) for key, value in sample.values.items()}
        self.bases = self._bases({})
        self.etas = [basis.eta(self.coefficients) for basis in self.bases]

    def column(self, name: str) -> Value:
        return take(self.sample.column(name), self.span)

    def _changed(self, reach: _Reach, given: Mapping[str, Value]) -> dict[str, Value]:
        columns = {name: self.column(name) for name in self.sample.names_in(reach.keys)} | dict(given)
        return {key: self.sample.evaluated(key, columns, self.count) for key in reach.keys}

    def _bases(self, changed: dict[str, Value]) -> list[Basis]:
        return list(
            self.sample.fit.predictors(self.sample.frame_of(self.values | changed, self.count)).values()
        )

    def _shares(self, bases: Sequence[Basis], reach: _Reach) -> tuple[list[Basis], Floats]:
        """The changing terms of each predictor, and their sum."""
        own = [restricted(basis, reach.indices) for basis in bases]
        return own, np.array([basis.eta(self.coefficients) for basis in own])

    def add_means(self, lines: Floats, reach: _Reach, given: Mapping[str, Value]) -> None:
        bases, etas = self.bases, self.etas
        if given:
            bases = self._bases(self._changed(reach, given))
            etas = list(self._shares(bases, reach)[1] - self._shares(self.bases, reach)[1] + etas)
        self.tally.add(lines, self.mode, bases, etas)

    @cached_property
    def _slopes(self) -> Floats:
        return self.mode.derivatives(self.etas)

    def add_slopes(self, lines: Floats, reach: _Reach, name: str) -> None:
        """The slope is μ'(η) dη/dx, and its gradient μ''(η) dη/dx X + μ'(η) dX/dx."""
        column = self.column(name)
        x = as_numbers(column, name)
        step = difference_steps(x, *reach.extent)
        ends = x + step, x - step
        with collected_warnings():  # a step past a boundary knot is no extrapolation
            changed = [self._changed(reach, {name: like(column, end)}) for end in ends]
        self._check_smooth(reach, name, *changed)
        (upper, high), (lower, low) = (self._shares(self._bases(values), reach) for values in changed)
        per_unit = np.nan_to_num(1 / (ends[0] - ends[1]))  # a term such as is.na(x) lets x be missing
        moves = (high - low) * per_unit  # dη/dx, predictors by rows
        self.tally.add_values(lines, np.einsum("bn,bnk->nk", moves, self._slopes))
        self.tally.add_gradients(lines, self.bases, self.mode.hessian_times(self.etas, moves))
        scaled = self._slopes * per_unit[:, None]
        difference = np.zeros(lines.shape)
        self.tally.add_gradients(difference, upper, scaled)
        self.tally.add_gradients(difference, lower, -scaled)
        lines += difference

    def _check_smooth(
        self, reach: _Reach, name: str, above: dict[str, Value], below: dict[str, Value]
    ) -> None:
        for key, size in reach.ranges.items():
            change = np.abs(numbers_of(above[key]) - numbers_of(below[key]))
            if (jumps := any_in_row((change > _JUMP * size) & (size > 0))).any():
                where = value_texts(take(self.column(name), [jumps.argmax()]))[0]
                raise GlmrError(
                    f"{key} jumps at {name} = {where}, so it has no slope there. Use avg_comparisons."
                )


@each_warning_once()
def averaged(sample: Sample, mode: Mode, groups: Groups, scenarios: Sequence[Scenario]) -> Floats:
    """Lines of `Quantities`, by scenarios, groups and outcomes."""
    shape = (len(scenarios), groups.n_groups, mode.n_outcomes, 1 + len(sample.fit.estimates.names))
    check_memory(
        4.0 * np.prod(shape, dtype=float), "So many averages", "Choose fewer variables, or fewer groups."
    )
    lines, totals = np.zeros(shape), np.zeros(groups.n_groups)
    reaches = [_Reach(sample, scenario) for scenario in scenarios]
    for span in slab_spans(len(sample.index), mode.n_outcomes**2):
        slab = _Slab(sample, mode, span, groups.tally(span))
        totals += slab.tally.sum_values(np.ones(slab.count))
        for own, scenario, reach in zip(lines, scenarios, reaches, strict=True):
            if isinstance(scenario, Slope):
                slab.add_slopes(own, reach, scenario.name)
            elif isinstance(scenario, Shift):
                column = slab.column(name := scenario.name)
                slab.add_means(own, reach, {name: like(column, as_numbers(column, name) + scenario.step)})
            else:
                everywhere = np.zeros(slab.count, int)
                slab.add_means(
                    own, reach, {name: take(value, everywhere) for name, value in scenario.items()}
                )
    return lines / totals[:, None, None]
