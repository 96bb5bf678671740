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
from glmr.inference.effects.model_variables import Sample, like, numbers_of, value_texts
from glmr.inference.effects.weighted_sums import WeightedRows, restricted, slab_spans
from glmr.inference.prediction.newdata import each_warning_once

_JUMP = 0.01  # the share of its range by which no smooth term changes over one step


class Shift(NamedTuple):
    """A step added to a variable in every row."""

    name: str
    step: float


class Slope(NamedTuple):
    """The derivative in a variable, at each row's own value."""

    name: str


# A mapping gives each of its variables one value in every row.
Scenario: TypeAlias = Mapping[str, Value] | Shift | Slope


class Groups(NamedTuple):
    """The weight and the group of every row."""

    weights: Floats | None  # None if all count alike
    numbers: Ints | None  # None if there is one group
    n_groups: int

    def of_rows(self, span: slice) -> WeightedRows:
        """The same for a slab of the rows."""
        weights = np.ones(span.stop - span.start) if self.weights is None else self.weights[span]
        numbers = None if self.numbers is None else self.numbers[span]
        return WeightedRows(weights, numbers, self.n_groups)


class _Affected:
    """What a scenario changes: variables of the data, those of the model frame, and the estimates of their terms."""

    def __init__(self, sample: Sample, scenario: Scenario) -> None:
        self.sample = sample
        self.names: Collection[str] = scenario.keys() if isinstance(scenario, Mapping) else [scenario.name]
        self.keys = [
            key for key, sources in sample.sources.items() if not set(sources).isdisjoint(self.names)
        ]
        factors = [key for key in self.keys if key in sample.levels_of_keys]
        if isinstance(scenario, Slope) and factors:
            warn(
                f"The slope in {scenario.name} leaves out the jumps of {listing(factors)}. avg_comparisons counts them."
            )
            self.keys = [key for key in self.keys if key not in factors]
        self.estimates: Mask = np.zeros(len(sample.fit.estimates.names), dtype=bool)
        for term in sample.fit.model_terms:
            if not term.variables.isdisjoint(self.keys):
                self.estimates[term.indices] = True

    @cached_property
    def spread_and_least(self) -> tuple[float, float]:
        """The variable's range; and its least value, if all are positive and a logarithm may come close to 0."""
        (name,) = self.names
        x = as_numbers(self.sample.original.known(name), name)
        low = float(x.min())
        high = float(x.max())
        spread = high - low or abs(high) or 1.0  # a constant has no range
        least = low if low > 0 else np.inf
        return spread, least

    @cached_property
    def ranges(self) -> dict[str, Floats]:
        """By key, the range of each column of the model frame that is a function of the variable."""
        ranges = {}
        for key in self.keys:
            if key in self.names:
                continue
            value = self.sample.original.values[key]
            if not isinstance(value, Factor):
                ranges[key] = np.ptp(numbers_of(value), axis=0)
        return ranges


class _Slab:
    """Some rows, whose share is added to sums of shape (groups, outcomes, 1 + p).

    A scenario recomputes only the terms that it changes.
    """

    def __init__(self, sample: Sample, mode: Mode, span: slice, rows: WeightedRows) -> None:
        self.sample = sample
        self.mode = mode
        self.span = span
        self.rows = rows
        self.n_rows = span.stop - span.start
        self.coefficients = sample.fit.estimates.values
        self.values = {key: take(value, span) for key, value in sample.values.items()}
        self.bases = self._bases({})
        self.etas = [basis.eta(self.coefficients) for basis in self.bases]

    def add(self, sums: Floats, scenario: Scenario, affected: _Affected) -> None:
        """Add these rows' predictions or slopes under a scenario, with their gradients."""
        if isinstance(scenario, Slope):
            self._add_slopes(sums, affected, scenario.name)
        elif isinstance(scenario, Shift):
            column = self._column(scenario.name)
            shifted = like(column, as_numbers(column, scenario.name) + scenario.step)
            self._add_predictions(sums, affected, {scenario.name: shifted})
        else:
            everywhere = np.zeros(self.n_rows, int)
            columns = {name: take(value, everywhere) for name, value in scenario.items()}
            self._add_predictions(sums, affected, columns)

    def _column(self, name: str) -> Value:
        return take(self.sample.column(name), self.span)

    def _changed_values(self, affected: _Affected, given: Mapping[str, Value]) -> dict[str, Value]:
        """The affected variables of the model frame, where the data have the `given` columns."""
        columns = {name: self._column(name) for name in self.sample.names_in(affected.keys)}
        columns.update(given)
        return {key: self.sample.evaluated(key, columns, self.n_rows) for key in affected.keys}

    def _bases(self, changed: dict[str, Value]) -> list[Basis]:
        """The linear predictors, with some variables of the model frame replaced."""
        frame = self.sample.frame_of(self.values | changed, self.n_rows)
        return list(self.sample.fit.predictors(frame).values())

    def _affected_part(self, bases: Sequence[Basis], affected: _Affected) -> tuple[list[Basis], Floats]:
        """The affected terms of each predictor, and their part of η with shape (predictors, rows)."""
        parts = [restricted(basis, affected.estimates) for basis in bases]
        return parts, np.array([part.eta(self.coefficients) for part in parts])

    def _add_predictions(self, sums: Floats, affected: _Affected, given: Mapping[str, Value]) -> None:
        if not given:
            self.rows.add(sums, self.mode, self.bases, self.etas)
            return
        bases = self._bases(self._changed_values(affected, given))
        _, after = self._affected_part(bases, affected)
        _, before = self._affected_part(self.bases, affected)
        self.rows.add(sums, self.mode, bases, list(after - before + self.etas))

    @cached_property
    def _dmu_deta(self) -> Floats:
        return self.mode.derivatives(self.etas)

    def _add_slopes(self, sums: Floats, affected: _Affected, name: str) -> None:
        """The slope is μ'(η) dη/dx, and its gradient μ''(η) dη/dx X + μ'(η) dX/dx."""
        column = self._column(name)
        x = as_numbers(column, name)
        step = difference_steps(x, *affected.spread_and_least)
        x_above = x + step
        x_below = x - step
        with collected_warnings():  # a step past a boundary knot is no extrapolation
            values_above = self._changed_values(affected, {name: like(column, x_above)})
            values_below = self._changed_values(affected, {name: like(column, x_below)})
        self._check_smooth(affected, name, values_above, values_below)
        bases_above, eta_above = self._affected_part(self._bases(values_above), affected)
        bases_below, eta_below = self._affected_part(self._bases(values_below), affected)
        per_unit = np.nan_to_num(1 / (x_above - x_below))  # a term such as is.na(x) lets x be missing
        deta_dx = (eta_above - eta_below) * per_unit  # (predictors, rows)

        self.rows.add_values(sums, np.einsum("bn,bnk->nk", deta_dx, self._dmu_deta))
        self.rows.add_gradients(sums, self.bases, self.mode.hessian_times(self.etas, deta_dx))
        # The two sides of dX/dx are large and nearly cancel, so they are summed apart from the rest.
        multipliers = self._dmu_deta * per_unit[:, None]
        difference = np.zeros(sums.shape)
        self.rows.add_gradients(difference, bases_above, multipliers)
        self.rows.add_gradients(difference, bases_below, -multipliers)
        sums += difference

    def _check_smooth(
        self, affected: _Affected, name: str, above: dict[str, Value], below: dict[str, Value]
    ) -> None:
        """Refuse a term such as floor(x), if it jumps within the step at some row."""
        for key, size in affected.ranges.items():
            change = np.abs(numbers_of(above[key]) - numbers_of(below[key]))
            jumps = any_in_row((change > _JUMP * size) & (size > 0))
            if jumps.any():
                where = value_texts(take(self._column(name), [jumps.argmax()]))[0]
                raise GlmrError(
                    f"{key} jumps at {name} = {where}, so it has no slope there. Use avg_comparisons."
                )


@each_warning_once()
def averaged(sample: Sample, mode: Mode, groups: Groups, scenarios: Sequence[Scenario]) -> Floats:
    """The weighted averages with their gradients, with shape (scenarios, groups, outcomes, 1 + p)."""
    shape = (len(scenarios), groups.n_groups, mode.n_outcomes, 1 + len(sample.fit.estimates.names))
    check_memory(
        4.0 * np.prod(shape, dtype=float), "So many averages", "Choose fewer variables, or fewer groups."
    )
    sums = np.zeros(shape)
    total_weights = np.zeros(groups.n_groups)
    affected = [_Affected(sample, scenario) for scenario in scenarios]
    for span in slab_spans(len(sample.index), mode.n_outcomes**2):
        slab = _Slab(sample, mode, span, groups.of_rows(span))
        total_weights += slab.rows.sum_values(np.ones(slab.n_rows))
        for i, scenario in enumerate(scenarios):
            slab.add(sums[i], scenario, affected[i])
    return sums / total_weights[:, None, None]
