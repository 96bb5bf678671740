"""The pass that turns rows into a System: by cross-products, or more slowly and safely by QR."""

from __future__ import annotations

from collections.abc import Callable
from itertools import combinations_with_replacement
from math import inf
from typing import NamedTuple, TypeVar

import numpy as np

from glmr.arrays import Floats
from glmr.engine.linear.blas import dot, over_slabs
from glmr.engine.linear.design import Design
from glmr.engine.linear.factors import Factor, pair_to_columns, sums_by
from glmr.engine.linear.normal_equations import Levels, System
from glmr.engine.linear.products import Slab, add_each
from glmr.engine.linear.triangular import triangle_of

T = TypeVar("T")
Part = TypeVar("Part")
Visit = Callable[[Slab], tuple[Floats, Floats, T]]  # gives a slab's √w and z, and anything else that it found


class Tables(NamedTuple):
    """The pieces of [X z]' W [X z]."""

    narrow: Floats  # the narrow columns and z, against themselves
    against: list[Floats]  # each wide factor's levels against those
    pairs: list[Floats]  # and against its own levels and those of each later factor
    lightest: float  # the least positive weight

    def merge(self, other: Tables) -> Tables:
        return Tables(
            self.narrow + other.narrow,
            add_each(self.against, other.against),
            add_each(self.pairs, other.pairs),
            min(self.lightest, other.lightest),
        )

    def with_response(self, sums: list[Floats]) -> Tables:
        """The same X'WX with another z, whose sums are the last column of `narrow` and of each of `against`."""
        narrow, *against = tables = [table.copy() for table in (self.narrow, *self.against)]
        for table, column in zip(tables, sums, strict=True):
            table[:, -1] = column
        narrow[-1] = sums[0]
        return self._replace(narrow=narrow, against=against)


def build_system(
    design: Design, centre: Floats | None, triangular: bool, visit: Visit[T]
) -> tuple[System, list[T]]:
    """One pass over the slabs. It also gives what `visit` found in each."""
    if not triangular:
        tables, findings = tabulate(design, centre, visit)
        return assemble(design, centre, tables), findings
    absorbed = design.absorbed

    def factorise(slab: Slab, root_weights: Floats, response: Floats) -> System:
        slab.lines[-1] = response
        levels = (
            None if absorbed is None else _take_out_means(slab, absorbed, root_weights**2, design.intercept)
        )
        slab.lines *= root_weights
        return System(triangle_of(slab.lines.T), True, centre, levels)

    if design.small:  # one slab, and so nothing to merge
        root_weights, response, found = visit(slab := Slab(design, slice(0, design.n_rows), centre))
        return factorise(slab, root_weights, response), [found]
    spans = (
        design.spans(expanded=True)
        if absorbed is None
        else design.spans_for(design.rest.n_columns, len(absorbed))
    )
    return _summed(
        lambda span: Slab(design, span, centre, expanded=True), spans, visit, factorise, System.__add__
    )


def tabulate(
    design: Design, centre: Floats | None, visit: Visit[T], known: Tables | None = None
) -> tuple[Tables, list[T]]:
    """If the tables for these same weights are `known`, only X'Wz is summed."""

    def slab_of(span: slice) -> Slab:
        return Slab(design, span, centre)

    if known is None:
        return _summed(slab_of, design.spans(), visit, _tables, Tables.merge)
    sums, findings = _summed(slab_of, design.spans(), visit, _response_sums, add_each)
    return known.with_response(sums), findings


def _summed(
    slab_of: Callable[[slice], Slab],
    spans: list[slice],
    visit: Visit[T],
    condense: Callable[[Slab, Floats, Floats], Part],
    merge: Callable[[Part, Part], Part],
) -> tuple[Part, list[T]]:
    def part(span: slice) -> tuple[Part, list[T]]:
        root_weights, response, found = visit(slab := slab_of(span))
        return condense(slab, root_weights, response), [found]

    return over_slabs(part, spans, lambda a, b: (merge(a[0], b[0]), a[1] + b[1]))


def _tables(slab: Slab, root_weights: Floats, response: Floats) -> Tables:
    lines = slab.lines
    lines[-1] = response
    lines *= root_weights
    lightest = float(root_weights.min() or root_weights.min(where=root_weights > 0, initial=inf))
    if not slab.wide:
        return Tables(dot(lines, lines.T), [], [], lightest * lightest)
    by_row, weights = np.ascontiguousarray(lines.T), root_weights * root_weights
    against = {factor: slab.level_sums(factor, root_weights, by_row) for factor in slab.wide}
    pairs = [
        against[a][:, 0] if a is b and slab.intercept and not a.values else slab.pair_sums(a, b, weights)
        for a, b in combinations_with_replacement(slab.wide, 2)
    ]
    return Tables(dot(by_row.T, by_row), list(against.values()), pairs, lightest * lightest)


def _response_sums(slab: Slab, root_weights: Floats, response: Floats) -> list[Floats]:
    weighted = root_weights * root_weights * response
    slab.lines[-1] = response
    by_level = (sums_by(slab.codes(f), f.scaled(slab.span, weighted), len(f)) for f in slab.wide)
    return [dot(slab.lines, weighted), *by_level]


def _take_out_means(slab: Slab, factor: Factor, weights: Floats, intercept: bool) -> Levels:
    """Leave in the lines their deviations from their group's mean. That is QR's work for the factor's columns."""
    groups, count = factor.groups.take(slab.codes(factor)), len(factor.columns) + 1
    totals = sums_by(groups, weights, count)
    divisor, means = np.where(totals > 0, totals, 1.0), np.zeros((len(slab.lines), count))
    for line, mean in zip(slab.lines, means, strict=True):
        for _ in range(2):  # the second round takes out the rounding errors of the first one's long sums
            shift = sums_by(groups, weights * line, count) / divisor
            line -= shift.take(groups)
            mean += shift
    return Levels(factor.columns, totals, (means * totals).T, intercept)


def assemble(design: Design, centre: Floats | None, tables: Tables) -> System:
    """Code the tables' levels, and put each piece in its place."""
    if design.small:
        return System(tables.narrow, False, centre, lightest=tables.lightest)
    absorbed, size = design.absorbed, len(design.unabsorbed) + 1
    place = np.zeros(design.n_columns, dtype=int)
    place[design.unabsorbed] = np.arange(size - 1)
    narrow, matrix = np.append(place[design.narrow_columns], size - 1), np.empty((size, size))
    sums = np.empty((0 if absorbed is None else len(absorbed), size))
    matrix[np.ix_(narrow, narrow)] = tables.narrow
    for factor, table in zip(design.wide, tables.against, strict=True):
        if factor is absorbed:
            sums[:, narrow] = table
        else:
            matrix[np.ix_(place[factor.columns], narrow)] = piece = factor.to_columns(table)
            matrix[np.ix_(narrow, place[factor.columns])] = piece.T
    for (first, second), table in zip(
        combinations_with_replacement(design.wide, 2), tables.pairs, strict=True
    ):
        rows, columns = place[first.columns], place[second.columns]
        if first is not absorbed:
            matrix[np.ix_(rows, columns)] = piece = pair_to_columns(first, second, table)
            matrix[np.ix_(columns, rows)] = piece.T
        elif second is not absorbed:
            sums[:, columns] = (
                table[:, None] * second.coding if table.ndim == 1 else second.to_columns(table.T).T
            )
    levels = None
    if absorbed is not None:
        weights = absorbed.to_groups(tables.pairs[0])
        levels = Levels(absorbed.columns, weights, absorbed.to_groups(sums), design.intercept)
    whole = design.rest.whole_columns if design.wide else None
    return System(matrix, False, centre, levels, whole, tables.lightest)
