"""Weighted products of a design, slab by slab, without expanding its wide factors."""

from __future__ import annotations

import operator
from itertools import product

import numpy as np

from glmr.arrays import Floats, Ints
from glmr.engine.linear.design import Design
from glmr.engine.linear.factors import Factor, pair_to_columns, sums_by
from glmr.engine.linear.threads import dot, over_slabs


class Slab:
    """The m rows of a design in the range `span`.

    `Xt` holds the design's `columns`, centred and transposed, above a spare last row for a response.
    The `wide` factors stay as codes. In an `expanded` slab only the absorbed factor does.
    """

    columns: Ints | slice
    wide: list[Factor]
    Xt: Floats  # (number of columns + 1, m)

    def __init__(self, design: Design, span: slice, centre: Floats | None, expanded: bool = False) -> None:
        self.span = span
        self.centre = centre
        self.intercept_first = design.intercept and design.blocks[0].columns[0] == 0  # it is Xt[0]
        self._codes: dict[Factor, Ints] = {}
        if design.small:
            self.columns = slice(None)
            self.wide = []
            self.Xt = design.transposed(span, centre)
        elif expanded:
            self.columns = design.unabsorbed_columns
            self.wide = [] if design.absorbed is None else [design.absorbed]
            if centre is not None:
                centre = centre[self.columns]
            self.Xt = design.unabsorbed.transposed(span, centre)
        else:
            self.columns = design.narrow_columns
            self.wide = design.wide
            self.Xt = _write_narrow_columns(design, span, centre)

    def times(self, coefficients: Floats) -> Floats:
        """X b for these rows, as if they were not centred: shape (m,)."""
        coefficients = for_centred(coefficients, self.centre)
        result: Floats = coefficients[self.columns].dot(self.Xt[:-1])
        for factor in self.wide:
            level_effects = factor.to_levels(coefficients[factor.columns])
            result += factor.times_values(self.span, level_effects.take(self.codes(factor)))
        return result

    def codes(self, factor: Factor) -> Ints:
        """The factor's codes in these rows, converted once to the type that numpy indexes with."""
        if factor not in self._codes:
            self._codes[factor] = factor.codes[self.span].astype(np.intp, copy=False)
        return self._codes[factor]

    def level_sums(self, factor: Factor, weights: Floats, matrix: Floats) -> Floats:
        """The weighted sums of the rows of an (m, k) matrix within each level, of shape (n_levels, k)."""
        from scipy.sparse import csc_array

        # G'W is sparse: each row of the data gives it a column with one entry.
        n_rows = len(weights)
        entries = factor.times_values(self.span, weights)
        column_starts = np.arange(n_rows + 1)
        GtW = csc_array((entries, self.codes(factor), column_starts), shape=(factor.n_levels, n_rows))
        return np.asarray(GtW @ matrix)

    def pair_sums(self, first: Factor, second: Factor, weights: Floats) -> Floats:
        """The two-way table of the weights by two factors; only its diagonal, if they share their levels."""
        weights = second.times_values(self.span, weights)
        weights = first.times_values(self.span, weights)
        if first.shares_levels(second):
            return sums_by(self.codes(first), weights, first.n_levels)
        cells = self.codes(first) * second.n_levels + self.codes(second)
        table = sums_by(cells, weights, first.n_levels * second.n_levels)
        return table.reshape(first.n_levels, second.n_levels)


def _write_narrow_columns(design: Design, span: slice, centre: Floats | None) -> Floats:
    """The narrow columns in these rows, centred and transposed, above a spare row."""
    Xt = np.empty((len(design.narrow_columns) + 1, span.stop - span.start))
    shifts = []
    if centre is not None:
        shifts = centre[design.narrow_columns].tolist()
    j = 0
    for block in design.narrow:
        if shifts and block.codes is None and block.values:  # only numeric columns are centred
            column = block.product(span)
            assert column is not None
            np.subtract(column, shifts[j], out=Xt[j])
        else:
            block.write(span, Xt[j : j + len(block.columns)])
        j += len(block.columns)
    return Xt


def for_centred(B: Floats, centre: Floats | None) -> Floats:
    """The matrix or vector A for which (X - centre) A = X B. Only the intercept's row differs from B."""
    if centre is None:
        return B
    A = B.copy()
    A[0] += centre.dot(B)
    return A


def add_each(first: list[Floats], second: list[Floats]) -> list[Floats]:
    """Two lists of arrays, added pair by pair."""
    return [a + b for a, b in zip(first, second, strict=True)]


def cross_product_between(left: Design, right: Design, weights: Floats, centred: bool = False) -> Floats:
    """X' W Z for two designs on the same rows, and weights of either sign. `centred` subtracts each one's centre."""

    def slab_of(design: Design, span: slice) -> Slab:
        return Slab(design, span, design.centre if centred else None)

    def visit(span: slice) -> list[Floats]:
        w = weights[span]
        left_slab = slab_of(left, span)
        right_slab = left_slab if right is left else slab_of(right, span)
        tables = [dot(left_slab.Xt[:-1] * w, right_slab.Xt[:-1].T)]
        for slab, opposite in ((left_slab, right_slab), (right_slab, left_slab)):
            if slab.wide:
                opposite_columns = np.ascontiguousarray(opposite.Xt[:-1].T)
                tables += [slab.level_sums(factor, w, opposite_columns) for factor in slab.wide]
        tables += [left_slab.pair_sums(a, b, w) for a, b in product(left.wide, right.wide)]
        return tables

    # The tables come in four groups: narrow by narrow, wide by narrow, narrow by wide, and wide by wide.
    spans = max(left.spans(), right.spans(), key=len)
    tables = iter(over_slabs(visit, spans, add_each))
    left_narrow = _written_columns(left)
    right_narrow = _written_columns(right)
    result = np.empty((left.n_columns, right.n_columns))
    result[np.ix_(left_narrow, right_narrow)] = next(tables)
    for factor in left.wide:
        result[np.ix_(factor.columns, right_narrow)] = factor.to_columns(next(tables))
    for factor in right.wide:
        result[np.ix_(left_narrow, factor.columns)] = factor.to_columns(next(tables)).T
    for a, b in product(left.wide, right.wide):
        result[np.ix_(a.columns, b.columns)] = pair_to_columns(a, b, next(tables))
    return result


def _written_columns(design: Design) -> Ints:
    """The indices of the columns in a slab's `Xt`, in its order."""
    if design.small:
        return np.arange(design.n_columns)
    return design.narrow_columns


def cross_product(design: Design, weights: Floats, basis: Floats) -> Floats:
    """(XB)' W (XB), of shape (k, k), for a `basis` B of shape (p, k) and weights of either sign.

    With B the inverse of a triangular factor, XB is well conditioned even where X is not, so
    it is formed first. Only a design with wide factors takes the cheaper order, B' (X'WX) B.
    """
    if design.wide:
        basis = for_centred(basis, design.centre)
        return basis.T @ cross_product_between(design, design, weights, centred=True) @ basis

    def visit(span: slice) -> Floats:
        XBt = basis.T @ design.transposed(span)[:-1]
        return dot(XBt * weights[span], XBt.T)

    return over_slabs(visit, design.spans(expanded=True), operator.add)


def squared_row_norms(design: Design, basis: Floats) -> Floats:
    """|xᵢ' B|² for each row, of shape (n,), for a `basis` B of shape (p, k).

    With B = R⁻¹ it is the diagonal of X (X'WX)⁻¹ X', which gives leverages and the variances of predictions.
    """
    result = np.empty(design.n_rows)
    centre = design.centre
    basis = for_centred(basis, centre)
    quadratic_form = None
    if design.wide:
        quadratic_form = _QuadraticForm(design, basis @ basis.T)

    def visit(span: slice) -> None:
        slab = Slab(design, span, centre)
        if quadratic_form:
            result[span] = quadratic_form.evaluate(slab)
        else:
            XBt = basis[slab.columns].T @ slab.Xt[:-1]
            result[span] = np.einsum("ji,ji->i", XBt, XBt)

    over_slabs(visit, design.spans(), merge=lambda _, __: None)
    return result


class _QuadraticForm:
    """x' A x for the rows x of a design with wide factors, and a positive semi-definite A of shape (p, p).

    The blocks of A that belong to a wide factor are multiplied by its coding once, and then looked up by level.
    A block off the diagonal occurs twice in the sum, so its table is doubled.
    """

    def __init__(self, design: Design, A: Floats) -> None:
        narrow = design.narrow_columns
        self.narrow_by_narrow = A[np.ix_(narrow, narrow)]
        self.wide_by_narrow: list[Floats] = []
        self.wide_by_wide: list[tuple[Factor, Factor, Floats]] = []
        for position, factor in enumerate(design.wide):
            by_level = factor.to_levels(A[factor.columns])  # (n_levels, p)
            self.wide_by_narrow.append(2 * by_level[:, narrow])
            for other in design.wide[: position + 1]:
                table = other.to_levels(by_level[:, other.columns].T)
                if other is not factor:
                    table = 2 * table
                self.wide_by_wide.append((other, factor, table))

    def evaluate(self, slab: Slab) -> Floats:
        """x' A x for each row of the slab."""
        Xt = slab.Xt[:-1]
        total: Floats = np.einsum("ji,ji->i", self.narrow_by_narrow @ Xt, Xt)
        for factor, table in zip(slab.wide, self.wide_by_narrow, strict=True):
            terms = np.einsum("ij,ji->i", table[slab.codes(factor)], Xt)
            total += factor.times_values(slab.span, terms)
        for first, second, table in self.wide_by_wide:
            terms = second.times_values(slab.span, table[slab.codes(first), slab.codes(second)])
            total += first.times_values(slab.span, terms)
        return np.maximum(total, 0)  # rounding can leave a sum just below zero
