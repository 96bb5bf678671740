"""One pass over the rows at given coefficients: η, μ, z and w, summed into what IRLS needs.

The tasks that a source runs on its chunks are functions at module level, so that they can be pickled.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property, partial, reduce
from math import inf, isfinite
from typing import NamedTuple

import numpy as np

from glmr.arrays import Floats
from glmr.engine.linear.accumulate import CrossTables, assemble, build_equations, tabulate
from glmr.engine.linear.normal_equations import NormalEquations
from glmr.engine.linear.products import Slab
from glmr.engine.linear.threads import over_slabs
from glmr.engine.rows import Rows, Source
from glmr.families.family import Family
from glmr.families.kernel import Kernel, Working
from glmr.quiet import quiet

WorkingRule = Callable[[Kernel, Floats, Floats], Working]  # of y and η; it must pickle

_SMALL_ROWS = 10_000  # small chunks make a small source up to here; beyond it, QR's cost would show
_SAME_WEIGHT = 1e-14  # weights that are equal in theory differ by a few roundings
_TRIAL_MEANS = np.array([1.0, 0.9, 0.6])  # multiples of a typical mean, at which to see if the weight varies


class RowSummary(NamedTuple):
    """What is known of the rows before any fitting. Here w is the prior weight."""

    n_rows: int
    weight: float  # Σ w
    response: float  # Σ w y
    abs_response: float  # Σ w |y|
    has_offset: bool
    small: bool  # few enough entries in X to take QR throughout
    centre: Floats | None  # the first chunk's, which every pass then subtracts from the columns
    wide: bool = False  # some factor is tabulated and not expanded
    threads_by_slab: bool = False  # threads do better on slabs than inside BLAS

    def merge(self, other: RowSummary) -> RowSummary:
        n_rows = self.n_rows + other.n_rows
        return self._replace(
            n_rows=n_rows,
            weight=self.weight + other.weight,
            response=self.response + other.response,
            abs_response=self.abs_response + other.abs_response,
            small=self.small and other.small and n_rows < _SMALL_ROWS,
            wide=self.wide or other.wide,
            threads_by_slab=self.threads_by_slab or other.threads_by_slab,
        )


def summarise_rows(source: Source) -> RowSummary:
    """The counts and sums that a fit needs before it starts, from one pass."""
    return source.reduce(_summarise_chunk, RowSummary.merge)


@quiet
def _summarise_chunk(rows: Rows) -> RowSummary:
    if rows.weights is None:
        weight = float(len(rows.y))
        weighted_y = rows.y
    else:
        weight = float(rows.weights.sum())
        weighted_y = rows.weights * rows.y
    response_sum = float(weighted_y.sum())
    if weighted_y.min() >= 0:
        abs_response_sum = response_sum
    else:
        abs_response_sum = float(np.abs(weighted_y).sum())
    return RowSummary(
        n_rows=len(rows.y),
        weight=weight,
        response=response_sum,
        abs_response=abs_response_sum,
        has_offset=rows.offset is not None,
        small=rows.design.small,
        centre=rows.design.centre,
        wide=bool(rows.design.wide),
        threads_by_slab=rows.design.threads_by_slab,
    )


class Totals(NamedTuple):
    """Sums and extremes over the rows. The last three compare with the previous iterate, and use its weights."""

    deviance: float
    margin: float  # how far η stays inside its valid range
    max_eta_change: float = 0.0  # max |Δη|
    squared_eta_change: float = 0.0  # Σ w Δη²
    pearson: float = 0.0  # Σ w (z - η)², with the previous weights and the present residuals, as R has it

    def merge(self, other: Totals) -> Totals:
        return Totals(
            self.deviance + other.deviance,
            min(self.margin, other.margin),
            max(self.max_eta_change, other.max_eta_change),
            self.squared_eta_change + other.squared_eta_change,
            self.pearson + other.pearson,
        )


@dataclass(frozen=True, eq=False)
class Point:
    """The model at some coefficients, or at its starting means if they are None."""

    coefficients: Floats | None
    totals: Totals
    equations: NormalEquations | None = None  # of the next regression, if the pass summed them

    def merge(self, other: Point) -> Point:
        equations = None
        if self.equations is not None and other.equations is not None:
            equations = self.equations + other.equations
        return Point(self.coefficients, self.totals.merge(other.totals), equations)

    @property
    def deviance(self) -> float:
        return self.totals.deviance

    @property
    def valid(self) -> bool:
        """True if every η is inside its range, and the deviance and the working response are finite."""
        if self.equations is not None:
            response_column = self.equations.matrix[:, -1]
            if not isfinite(sum(response_column.tolist())):  # faster than numpy on so few numbers
                return False
        return isfinite(self.totals.deviance) and self.totals.margin > 0


class _ConstantWeights:
    """What the passes have found so far, where the working weights seem to be constant."""

    def __init__(self) -> None:
        self.tables: CrossTables | None = None  # they hold X'WX for the constant weight
        self.confirmed_at: list[Floats | None] = []  # the coefficients at which every row had that weight


@dataclass(frozen=True, eq=False)
class Problem:
    """A family on a source of rows, with the choices that every pass must share."""

    source: Source
    family: Family
    row_summary: RowSummary
    by_qr: bool  # rather than by Cholesky
    _constant: _ConstantWeights = field(default_factory=_ConstantWeights, init=False)

    def linearise(self, coefficients: Floats | None, working: WorkingRule = Kernel.working) -> Point:
        """The deviance at these coefficients, and the normal equations of the next regression."""
        if not self.by_qr and isinstance(self.source, Rows) and self._constant_weight is not None:
            return self._linearise_with_constant_weights(self.source, coefficients, working)
        task = partial(
            _linearise_chunk, self.family, working, coefficients, self.row_summary.centre, self.by_qr
        )
        return self.source.reduce(task, Point.merge)

    def compare(self, coefficients: Floats, previous: Floats | None) -> Point:
        """The deviance, and how far the fit has moved from `previous`. It is the cheaper pass, for a last step."""
        constant_weight = None
        if any(previous is confirmed for confirmed in self._constant.confirmed_at):
            constant_weight = self._constant_weight
        task = partial(
            _compare_chunk, self.family, coefficients, previous, constant_weight, self.row_summary.centre
        )
        return self.source.reduce(task, Point.merge)

    def with_qr(self) -> Problem:
        """The same problem, with every regression by QR."""
        return replace(self, by_qr=True)

    @property
    def typical_mean(self) -> float:
        """A mean well inside the valid range, on the scale of the response."""
        low, high = self.family.kernel.reachable_means
        for total in (self.row_summary.response, self.row_summary.abs_response):
            mean = total / self.row_summary.weight
            if low < mean < high and mean != 0:
                return mean
        if isfinite(low + high):
            return (low + high) / 2
        if isfinite(low):
            return low + 1
        return min(high - 1, 1.0)

    @property
    def typical_eta(self) -> float:
        """The link of the typical mean."""
        return float(self.family.kernel.link.linkfun(np.array([self.typical_mean]))[0])

    @property
    def deviance_unit(self) -> float:
        """About what a row adds to the deviance when it misses by the size of the response: w μ² / V(μ), at most 1."""
        mean = np.float64(self.typical_mean)
        variance = self.family.kernel.variance(np.array([mean]))[0]
        unit = self.row_summary.weight / self.row_summary.n_rows * mean / variance * mean
        return float(unit) if 0 < unit < 1 else 1.0

    @cached_property
    def _constant_weight(self) -> float | None:
        """The working weight, if it seems not to depend on the mean, as for Gamma with the log link; else None."""
        kernel = self.family.kernel
        means = self.typical_mean * _TRIAL_MEANS
        with np.errstate(all="ignore"):
            weights = kernel.working(means, kernel.link.linkfun(means)).weight
        return float(weights[0]) if _all_near(weights, weights[0]) else None

    def _linearise_with_constant_weights(
        self, rows: Rows, coefficients: Floats | None, working: WorkingRule
    ) -> Point:
        """Form X'WX only once, for as long as every pass confirms that the weights are the same."""
        visit = partial(_working_slab, self.family, working, coefficients, self._constant_weight, rows)
        centre = self.row_summary.centre
        with np.errstate(all="ignore"):
            tables, results = tabulate(rows.design, centre, visit, self._constant.tables)
            if all(result.weights_constant for result in results):
                self._constant.tables = tables
                self._constant.confirmed_at.append(coefficients)
            elif self._constant.tables is not None:  # the X'WX that was reused is wrong here
                tables, results = tabulate(rows.design, centre, visit)
            return _point_of(coefficients, assemble(rows.design, centre, tables), results)


class _SlabResult(NamedTuple):
    totals: Totals
    weights_constant: bool


def starting_eta(rows: Rows, family: Family, span: slice = slice(None)) -> Floats:
    """The η that the first iteration starts from: the user's, or the link of the family's starting means."""
    if rows.start_eta is not None:
        return rows.start_eta[span]
    y = rows.y[span]
    if rows.trials is not None:  # a cbind response starts from its trials, whatever the prior weights
        weights = rows.trials[span]
    elif rows.weights is not None:
        weights = rows.weights[span]
    else:
        weights = np.ones(len(y))
    return np.asarray(family.kernel.link.linkfun(family.mustart(y, weights)))


@quiet
def _linearise_chunk(
    family: Family,
    working: WorkingRule,
    coefficients: Floats | None,
    centre: Floats | None,
    by_qr: bool,
    rows: Rows,
) -> Point:
    visit = partial(_working_slab, family, working, coefficients, None, rows)
    equations, results = build_equations(rows.design, centre, by_qr, visit)
    return _point_of(coefficients, equations, results)


def _working_slab(
    family: Family,
    working: WorkingRule,
    coefficients: Floats | None,
    constant_weight: float | None,
    rows: Rows,
    slab: Slab,
) -> tuple[Floats, Floats, _SlabResult]:
    """A slab's √w and the response of its regression, with its totals and whether every w is `constant_weight`."""
    span = slab.span
    eta = _slab_eta(rows, family, slab, coefficients)
    _, w, residual, unit_deviances = working(family.kernel, rows.y[span], eta)
    weights_constant = constant_weight is not None and _all_near(w, constant_weight)
    if rows.weights is not None:
        w = w * rows.weights[span]
    if coefficients is not None:
        # Once there are coefficients, z - η is regressed instead of z. The solution is then the
        # step, and each iteration also corrects the rounding errors of the one before.
        response = residual
    elif rows.offset is None:
        response = residual + eta
    else:
        response = residual + (eta - rows.offset[span])
    totals = Totals(_weighted_sum(rows, span, unit_deviances), family.kernel.margin(eta))
    return np.sqrt(w), response, _SlabResult(totals, weights_constant)


@quiet
def _compare_chunk(
    family: Family,
    coefficients: Floats,
    previous: Floats | None,
    constant_weight: float | None,
    centre: Floats | None,
    rows: Rows,
) -> Point:
    """All the totals for one chunk. `constant_weight` is given if every row is known to have had it at `previous`."""

    def visit(span: slice) -> Totals:
        slab = Slab(rows.design, span, centre)
        y = rows.y[span]
        eta = _slab_eta(rows, family, slab, coefficients)
        previous_eta = _slab_eta(rows, family, slab, previous)
        working = family.kernel.working(y, eta)
        eta_change = eta - previous_eta
        deviance = _weighted_sum(rows, span, working.deviance)
        margin = family.kernel.margin(eta)
        max_eta_change = float(np.abs(eta_change).max())
        # The other two serve only a step from the starting means, and a dispersion that must be estimated.
        if previous is not None and family.dispersion is not None:
            return Totals(deviance, margin, max_eta_change, squared_eta_change=inf, pearson=np.nan)
        w: Floats | float
        if constant_weight is None:
            w = family.kernel.working(y, previous_eta).weight
        else:
            w = constant_weight
        squared_eta_change = _weighted_sum(rows, span, w * eta_change * eta_change)
        pearson = _weighted_sum(rows, span, w * working.residual**2)
        return Totals(deviance, margin, max_eta_change, squared_eta_change, pearson)

    return Point(coefficients, over_slabs(visit, rows.design.spans(), Totals.merge))


def _slab_eta(rows: Rows, family: Family, slab: Slab, coefficients: Floats | None) -> Floats:
    """X b + offset for the slab, or its starting η if there are no coefficients yet."""
    if coefficients is None:
        return starting_eta(rows, family, slab.span)
    eta = slab.times(coefficients)
    if rows.offset is None:
        return eta
    return eta + rows.offset[slab.span]


def _weighted_sum(rows: Rows, span: slice, values: Floats) -> float:
    """The sum of a slab's values, each times its prior weight."""
    if rows.weights is not None:
        values = rows.weights[span] * values
    return float(np.add.reduce(values))


def _all_near(weights: Floats, value: float) -> bool:
    return bool(value * (1 - _SAME_WEIGHT) <= weights.min() and weights.max() <= value * (1 + _SAME_WEIGHT))


def _point_of(coefficients: Floats | None, equations: NormalEquations, results: list[_SlabResult]) -> Point:
    totals = reduce(Totals.merge, [result.totals for result in results])
    return Point(coefficients, totals, equations)
