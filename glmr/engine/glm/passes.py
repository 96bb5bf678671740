"""One pass over the rows at given coefficients: η, μ, z and w, summed into what IRLS needs."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property, partial, reduce
from math import inf, isfinite
from typing import NamedTuple

import numpy as np

from glmr.arrays import Floats
from glmr.engine.linear.accumulate import Tables, assemble, build_system, tabulate
from glmr.engine.linear.blas import over_slabs
from glmr.engine.linear.normal_equations import System
from glmr.engine.linear.products import Slab
from glmr.engine.rows import Rows, Source
from glmr.families.family import Family
from glmr.families.kernel import Kernel, Working
from glmr.quiet import quiet

WorkingRule = Callable[[Kernel, Floats, Floats], Working]  # of y and η; it must pickle

_SMALL_ROWS = 10_000  # small chunks make a small source up to here; beyond it, QR's cost would show
_SAME_WEIGHT = 1e-14  # weights that are equal in theory differ by a few roundings
_NEARBY = np.array([1.0, 0.9, 0.6])  # shares of a typical mean, at which to see whether the weight varies


class Survey(NamedTuple):
    """What is known of the rows before any fitting."""

    n_rows: int
    weight: float  # Σ w
    response: float  # Σ w y
    size: float  # Σ w |y|
    has_offset: bool
    small: bool
    centre: Floats | None
    wide: bool = False  # some factor is tabulated and not expanded
    slim: bool = False  # see Design.slim

    def merge(self, other: Survey) -> Survey:
        n_rows = self.n_rows + other.n_rows
        return self._replace(
            n_rows=n_rows,
            weight=self.weight + other.weight,
            response=self.response + other.response,
            size=self.size + other.size,
            small=self.small and other.small and n_rows < _SMALL_ROWS,
            wide=self.wide or other.wide,
            slim=self.slim or other.slim,
        )


@quiet
def _survey_rows(rows: Rows) -> Survey:
    y, weights, design = rows.y, rows.weights, rows.design
    weighted = y if weights is None else weights * y
    total = float(weighted.sum())
    size = total if weighted.min() >= 0 else float(np.abs(weighted).sum())
    weight = float(len(y) if weights is None else weights.sum())
    return Survey(
        len(y),
        weight,
        total,
        size,
        rows.offset is not None,
        design.small,
        design.centre,
        bool(design.wide),
        design.slim,
    )


def survey(source: Source) -> Survey:
    return source.reduce(_survey_rows, Survey.merge)


class Totals(NamedTuple):
    """Sums and extremes over the rows. The last three compare with the iterate before."""

    deviance: float
    margin: float  # how far η stays inside its valid range
    largest_move: float = 0.0  # max |Δη|
    movement: float = 0.0  # Σ w Δη²
    pearson: float = 0.0  # Σ w (z - η)², with the earlier weights and the present residuals, as R has it

    def merge(self, other: Totals) -> Totals:
        return Totals(
            self.deviance + other.deviance,
            min(self.margin, other.margin),
            max(self.largest_move, other.largest_move),
            self.movement + other.movement,
            self.pearson + other.pearson,
        )


@dataclass(frozen=True, eq=False)
class Point:
    """The model at some coefficients, or at its starting means if they are None."""

    coefficients: Floats | None
    totals: Totals
    system: System | None = None  # its solution is the next step, or from the starting means the next iterate

    def __add__(self, other: Point) -> Point:
        system = self.system and other.system and self.system + other.system
        return Point(self.coefficients, self.totals.merge(other.totals), system)

    @property
    def deviance(self) -> float:
        return self.totals.deviance

    @property
    def valid(self) -> bool:
        finite = self.system is None or isfinite(sum(self.system.matrix[:, -1].tolist()))
        return isfinite(self.totals.deviance) and self.totals.margin > 0 and finite


def starting_eta(rows: Rows, family: Family, span: slice = slice(None)) -> Floats:
    if rows.start_eta is not None:
        return rows.start_eta[span]
    # A cbind response starts from its trials, whatever the prior weights.
    y, weights = rows.y[span], rows.weights if rows.trials is None else rows.trials
    means = family.mustart(y, np.ones(len(y)) if weights is None else weights[span])
    return np.asarray(family.kernel.link.linkfun(means))


def _eta(rows: Rows, family: Family, slab: Slab, coefficients: Floats | None) -> Floats:
    if coefficients is None:
        return starting_eta(rows, family, slab.span)
    eta = slab.times(coefficients)
    return eta if rows.offset is None else eta + rows.offset[slab.span]


def _total(rows: Rows, span: slice, values: Floats) -> float:
    return float(np.add.reduce(values if rows.weights is None else rows.weights[span] * values))


def _regressors(
    family: Family,
    working: WorkingRule,
    coefficients: Floats | None,
    steady_weight: float | None,
    rows: Rows,
    slab: Slab,
) -> tuple[Floats, Floats, tuple[Totals, bool]]:
    """A slab's √w and z, its totals, and whether every row has the steady weight."""
    span = slab.span
    eta = _eta(rows, family, slab, coefficients)
    _, w, z, deviance = working(family.kernel, rows.y[span], eta)
    steady = steady_weight is not None and _all_near(w, steady_weight)
    # Once there are coefficients, z - η is regressed instead of z. The solution is then the
    # step, and each iteration also mends the rounding errors of the one before.
    if coefficients is None:
        z = z + (eta if rows.offset is None else eta - rows.offset[span])
    if rows.weights is not None:
        w = w * rows.weights[span]
    return np.sqrt(w), z, (Totals(_total(rows, span, deviance), family.kernel.margin(eta)), steady)


def _all_near(weights: Floats, value: float) -> bool:
    return bool(value * (1 - _SAME_WEIGHT) <= weights.min() and weights.max() <= value * (1 + _SAME_WEIGHT))


def _point(coefficients: Floats | None, system: System, findings: list[tuple[Totals, bool]]) -> Point:
    return Point(coefficients, reduce(Totals.merge, [totals for totals, _ in findings]), system)


@quiet
def _linearise(
    family: Family,
    working: WorkingRule,
    coefficients: Floats | None,
    centre: Floats | None,
    triangular: bool,
    rows: Rows,
) -> Point:
    visit = partial(_regressors, family, working, coefficients, None, rows)
    return _point(coefficients, *build_system(rows.design, centre, triangular, visit))


@quiet
def _compare(
    family: Family,
    coefficients: Floats,
    before: Floats | None,
    steady_weight: float | None,
    centre: Floats | None,
    rows: Rows,
) -> Point:
    """`steady_weight` is given if every row is known to have had it at `before`."""

    def visit(span: slice) -> Totals:
        slab, y = Slab(rows.design, span, centre), rows.y[span]
        eta, earlier_eta = _eta(rows, family, slab, coefficients), _eta(rows, family, slab, before)
        working, move = family.kernel.working(y, eta), eta - earlier_eta
        totals = Totals(
            _total(rows, span, working.deviance), family.kernel.margin(eta), float(np.abs(move).max())
        )
        if before is not None and family.dispersion is not None:
            return totals._replace(movement=inf, pearson=np.nan)  # neither is needed
        w = family.kernel.working(y, earlier_eta).weight if steady_weight is None else steady_weight
        return totals._replace(
            movement=_total(rows, span, w * move * move), pearson=_total(rows, span, w * working.residual**2)
        )

    return Point(coefficients, over_slabs(visit, rows.design.spans(), Totals.merge))


@dataclass(frozen=True, eq=False)
class Problem:
    """A family on a source of rows, with the choices that every pass must share."""

    source: Source
    family: Family
    survey: Survey
    triangular: bool  # QR rather than Cholesky
    # The tables of constant weights, from the first pass that can tell; and where passes have confirmed them.
    _steady_tables: list[Tables] = field(default_factory=list, init=False)
    _steady_at: list[Floats | None] = field(default_factory=list, init=False)

    def linearise(self, coefficients: Floats | None, working: WorkingRule = Kernel.working) -> Point:
        """The deviance here, and the least squares problem for the next step."""
        if not self.triangular and isinstance(self.source, Rows) and self._steady_weight is not None:
            return self._linearise_steadily(self.source, coefficients, working)
        task = partial(_linearise, self.family, working, coefficients, self.survey.centre, self.triangular)
        return self.source.reduce(task, Point.__add__)

    @cached_property
    def _steady_weight(self) -> float | None:
        """The working weight, if it seems not to depend on the mean, as for Gamma with the log link."""
        kernel, means = self.family.kernel, self.typical_mean * _NEARBY
        with np.errstate(all="ignore"):
            weights = kernel.working(means, kernel.link.linkfun(means)).weight
        return float(weights[0]) if _all_near(weights, weights[0]) else None

    def _linearise_steadily(self, rows: Rows, coefficients: Floats | None, working: WorkingRule) -> Point:
        """Form X'WX only once, for as long as every pass confirms that the weights are the same."""
        visit = partial(_regressors, self.family, working, coefficients, self._steady_weight, rows)
        centre, known = self.survey.centre, self._steady_tables
        with np.errstate(all="ignore"):
            tables, findings = tabulate(rows.design, centre, visit, *known)
            if all(steady for _, steady in findings):
                known[:] = [tables]
                self._steady_at.append(coefficients)
            elif known:
                tables, findings = tabulate(rows.design, centre, visit)
            return _point(coefficients, assemble(rows.design, centre, tables), findings)

    def compare(self, coefficients: Floats, before: Floats | None) -> Point:
        """The deviance here, and how far the fit has moved. Cheaper, when no further step is expected."""
        steady = self._steady_weight if any(before is point for point in self._steady_at) else None
        task = partial(_compare, self.family, coefficients, before, steady, self.survey.centre)
        return self.source.reduce(task, Point.__add__)

    def with_qr(self) -> Problem:
        return replace(self, triangular=True)

    @property
    def typical_mean(self) -> float:
        """A mean well inside the valid range, on the scale of the response."""
        facts, (low, high) = self.survey, self.family.kernel.reachable_means
        for mean in (facts.response / facts.weight, facts.size / facts.weight):
            if low < mean < high and mean != 0:
                return mean
        return (low + high) / 2 if isfinite(low + high) else low + 1 if isfinite(low) else min(high - 1, 1.0)

    @property
    def typical_eta(self) -> float:
        return float(self.family.kernel.link.linkfun(np.array([self.typical_mean]))[0])

    @property
    def deviance_unit(self) -> float:
        """What a row adds to the deviance when it misses by the size of the response; at most 1."""
        mean = np.float64(self.typical_mean)
        variance = self.family.kernel.variance(np.array([mean]))[0]
        unit = self.survey.weight / self.survey.n_rows * mean / variance * mean
        return float(unit) if 0 < unit < 1 else 1.0
