"""The pass that reduces rows to `NormalEquations`: by cross-products, or more slowly and safely by QR."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from itertools import combinations_with_replacement
from math import inf
from typing import NamedTuple, TypeVar

import numpy as np

from glmr.arrays import Floats
from glmr.engine.linear.design import Design
from glmr.engine.linear.factors import Factor, pair_to_columns, sums_by
from glmr.engine.linear.normal_equations import LevelSums, NormalEquations
from glmr.engine.linear.products import Slab, add_each
from glmr.engine.linear.threads import dot, over_slabs
from glmr.engine.linear.triangular import qr_r_factor

Extra = TypeVar("Extra")
Part = TypeVar("Part")
# Gives a slab's √w and z, and anything else that the caller wants from the same pass, such as the deviance.
Visitor = Callable[[Slab], tuple[Floats, Floats, Extra]]


class CrossTables(NamedTuple):
    """The pieces of [X z]' W [X z], with the wide factors still by level. There are q narrow columns."""

    narrow_by_narrow: Floats  # (q + 1, q + 1), with z last
    wide_by_narrow: list[Floats]  # (n_levels, q + 1) for each wide factor
    wide_by_wide: list[Floats]  # a two-way table for each wide factor with itself and with each later one
    min_weight: float  # the least positive weight

    def merge(self, other: CrossTables) -> CrossTables:
        return CrossTables(
            self.narrow_by_narrow + other.narrow_by_narrow,
            add_each(self.wide_by_narrow, other.wide_by_narrow),
            add_each(self.wide_by_wide, other.wide_by_wide),
            min(self.min_weight, other.min_weight),
        )

    def with_response(self, response_sums: list[Floats]) -> CrossTables:
        """The same X'WX with another z, whose sums are as `_response_sums` gives them."""
        narrow_by_narrow = self.narrow_by_narrow.copy()
        narrow_by_narrow[:, -1] = response_sums[0]
        narrow_by_narrow[-1] = response_sums[0]
        wide_by_narrow = [table.copy() for table in self.wide_by_narrow]
        for table, sums in zip(wide_by_narrow, response_sums[1:], strict=True):
            table[:, -1] = sums
        return self._replace(narrow_by_narrow=narrow_by_narrow, wide_by_narrow=wide_by_narrow)


def build_equations(
    design: Design, centre: Floats | None, by_qr: bool, visit: Visitor[Extra]
) -> tuple[NormalEquations, list[Extra]]:
    """The normal equations from one pass over the slabs, and the extra result of `visit` for each slab."""
    if not by_qr:
        tables, extras = tabulate(design, centre, visit)
        return assemble(design, centre, tables), extras
    if design.small:  # one slab, and so nothing to merge
        slab = Slab(design, slice(0, design.n_rows), centre)
        sqrt_weights, response, extra = visit(slab)
        return _slab_qr(design, slab, sqrt_weights, response), [extra]
    if design.absorbed is None:
        spans = design.spans(expanded=True)
    else:
        spans = design.spans_for(design.unabsorbed.n_columns, design.absorbed.n_levels)
    slab_of = partial(Slab, design, centre=centre, expanded=True)
    return _one_pass(slab_of, spans, visit, partial(_slab_qr, design), NormalEquations.__add__)


def _one_pass(
    slab_of: Callable[[slice], Slab],
    spans: list[slice],
    visit: Visitor[Extra],
    summarise: Callable[[Slab, Floats, Floats], Part],
    merge: Callable[[Part, Part], Part],
) -> tuple[Part, list[Extra]]:
    """The merged results of `summarise(slab, √w, z)`, and the extra result of `visit` for each slab."""

    def process(span: slice) -> tuple[Part, list[Extra]]:
        slab = slab_of(span)
        sqrt_weights, response, extra = visit(slab)
        return summarise(slab, sqrt_weights, response), [extra]

    def combine(left: tuple[Part, list[Extra]], right: tuple[Part, list[Extra]]) -> tuple[Part, list[Extra]]:
        left_part, left_extras = left
        right_part, right_extras = right
        return merge(left_part, right_part), left_extras + right_extras

    return over_slabs(process, spans, combine)


# By QR


def _slab_qr(design: Design, slab: Slab, sqrt_weights: Floats, response: Floats) -> NormalEquations:
    """The triangular factor of √W [X z] for one slab, which is overwritten."""
    slab.Xt[-1] = response
    levels = None
    if design.absorbed is not None:
        levels = _subtract_group_means(slab, design.absorbed, sqrt_weights**2, design.intercept)
    slab.Xt *= sqrt_weights
    return NormalEquations(qr_r_factor(slab.Xt.T), True, slab.centre, levels)


def _subtract_group_means(slab: Slab, factor: Factor, weights: Floats, intercept: bool) -> LevelSums:
    """Centre the slab's columns within the factor's groups, in place, and return the groups' sums.

    That is all that QR would do with the factor's own columns.
    """
    groups = factor.groups.take(slab.codes(factor))
    n_groups = len(factor.columns) + 1
    group_weights = sums_by(groups, weights, n_groups)
    divisor = np.where(group_weights > 0, group_weights, 1.0)
    means = np.zeros((len(slab.Xt), n_groups))
    for column, column_means in zip(slab.Xt, means, strict=True):
        for _ in range(2):  # the second round takes out the rounding errors of the first one's long sums
            shift = sums_by(groups, weights * column, n_groups) / divisor
            column -= shift.take(groups)
            column_means += shift
    return LevelSums(factor.columns, group_weights, (means * group_weights).T, intercept)


# By cross-products


def tabulate(
    design: Design, centre: Floats | None, visit: Visitor[Extra], known: CrossTables | None = None
) -> tuple[CrossTables, list[Extra]]:
    """The cross-products from one pass, and the extra result of `visit` for each slab.

    If the tables for these same weights are `known`, only X'Wz is summed.
    """
    slab_of = partial(Slab, design, centre=centre)
    if known is None:
        return _one_pass(slab_of, design.spans(), visit, _slab_tables, CrossTables.merge)
    response_sums, extras = _one_pass(slab_of, design.spans(), visit, _response_sums, add_each)
    return known.with_response(response_sums), extras


def _slab_tables(slab: Slab, sqrt_weights: Floats, response: Floats) -> CrossTables:
    """The cross-products of one slab, which is overwritten."""
    Xt = slab.Xt
    Xt[-1] = response
    Xt *= sqrt_weights
    min_sqrt_weight = float(sqrt_weights.min())
    if min_sqrt_weight == 0:
        min_sqrt_weight = float(sqrt_weights.min(where=sqrt_weights > 0, initial=inf))
    min_weight = min_sqrt_weight * min_sqrt_weight
    if not slab.wide:
        return CrossTables(dot(Xt, Xt.T), [], [], min_weight)

    X = np.ascontiguousarray(Xt.T)  # √W [X z], stored by rows as the sparse product needs
    weights = sqrt_weights * sqrt_weights
    level_sums = {factor: slab.level_sums(factor, sqrt_weights, X) for factor in slab.wide}
    wide_by_wide = []
    for first, second in combinations_with_replacement(slab.wide, 2):
        if first is second and slab.intercept_first and not first.values:
            wide_by_wide.append(level_sums[first][:, 0])  # the intercept's sums are the levels' weights
        else:
            wide_by_wide.append(slab.pair_sums(first, second, weights))
    return CrossTables(dot(X.T, X), list(level_sums.values()), wide_by_wide, min_weight)


def _response_sums(slab: Slab, sqrt_weights: Floats, response: Floats) -> list[Floats]:
    """[X z]' W z for the narrow columns of one slab, and then Σ w z by level for each wide factor."""
    weighted = sqrt_weights * sqrt_weights * response
    slab.Xt[-1] = response
    sums = [dot(slab.Xt, weighted)]
    for factor in slab.wide:
        sums.append(sums_by(slab.codes(factor), factor.times_values(slab.span, weighted), factor.n_levels))
    return sums


def assemble(design: Design, centre: Floats | None, tables: CrossTables) -> NormalEquations:
    """The normal equations, with each table multiplied by its factors' codings and put in its place."""
    if design.small:
        return NormalEquations(tables.narrow_by_narrow, False, centre, min_weight=tables.min_weight)

    # The matrix has the unabsorbed columns and z. The absorbed factor's sums against those stay by level.
    absorbed = design.absorbed
    size = len(design.unabsorbed_columns) + 1
    matrix = np.empty((size, size))
    absorbed_sums = np.empty((0 if absorbed is None else absorbed.n_levels, size))
    position = np.zeros(design.n_columns, dtype=int)  # of each column of X in the matrix
    position[design.unabsorbed_columns] = np.arange(size - 1)
    narrow = np.append(position[design.narrow_columns], size - 1)

    matrix[np.ix_(narrow, narrow)] = tables.narrow_by_narrow
    for factor, table in zip(design.wide, tables.wide_by_narrow, strict=True):
        if factor is absorbed:
            absorbed_sums[:, narrow] = table
        else:
            block = factor.to_columns(table)
            matrix[np.ix_(position[factor.columns], narrow)] = block
            matrix[np.ix_(narrow, position[factor.columns])] = block.T

    pairs = combinations_with_replacement(design.wide, 2)
    for (first, second), table in zip(pairs, tables.wide_by_wide, strict=True):
        if second is absorbed:  # with itself, since it comes first: these are the levels' weights
            continue
        rows = position[first.columns]
        columns = position[second.columns]
        if first is not absorbed:
            block = pair_to_columns(first, second, table)
            matrix[np.ix_(rows, columns)] = block
            matrix[np.ix_(columns, rows)] = block.T
        elif table.ndim == 1:  # a diagonal table
            absorbed_sums[:, columns] = table[:, None] * second.coding
        else:
            absorbed_sums[:, columns] = second.to_columns(table.T).T

    levels = None
    if absorbed is not None:
        group_weights = absorbed.to_groups(tables.wide_by_wide[0])
        group_sums = absorbed.to_groups(absorbed_sums)
        levels = LevelSums(absorbed.columns, group_weights, group_sums, design.intercept)
    integer_columns = design.unabsorbed.integer_columns if design.wide else None
    return NormalEquations(matrix, False, centre, levels, integer_columns, tables.min_weight)
