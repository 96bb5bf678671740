"""Weighted products of a design, slab by slab, without expanding its wide factors."""

from __future__ import annotations

import operator
from itertools import product

import numpy as np

from glmr.arrays import Floats, Ints
from glmr.engine.linear.blas import dot, over_slabs
from glmr.engine.linear.design import Design
from glmr.engine.linear.factors import Factor, pair_to_columns, sums_by


class Slab:
    """Some rows of a design. `lines` has its `columns` written out and centred, and a spare line for a response.

    The `wide` factors stay codes. In an `expanded` slab only the absorbed factor does.
    """

    def __init__(self, design: Design, span: slice, centre: Floats | None, expanded: bool = False) -> None:
        self.span, self.centre = span, centre
        self._codes: dict[Factor, Ints] = {}
        self.intercept = design.intercept and design.blocks[0].columns[0] == 0  # it is the first line
        self.columns: Ints | slice
        self.wide: list[Factor]
        if design.small:
            self.wide, self.columns, self.lines = [], slice(None), design.lines(span, centre)
        elif expanded:
            self.wide, self.columns = [] if design.absorbed is None else [design.absorbed], design.unabsorbed
            self.lines = design.rest.lines(span, None if centre is None else centre[self.columns])
        else:
            self.wide, self.columns = design.wide, design.narrow_columns
            self.lines = _narrow_lines(design, span, centre)

    def times(self, coefficients: Floats) -> Floats:
        """X b for these rows, as if they were not centred."""
        coefficients = for_centred(coefficients, self.centre)
        result: Floats = coefficients[self.columns].dot(self.lines[:-1])
        for factor in self.wide:
            effects = factor.to_levels(coefficients[factor.columns])
            result += factor.scaled(self.span, effects.take(self.codes(factor)))
        return result

    def codes(self, factor: Factor) -> Ints:
        if factor not in self._codes:
            self._codes[factor] = factor.codes[self.span].astype(np.intp, copy=False)
        return self._codes[factor]

    def level_sums(self, factor: Factor, weights: Floats, by_row: Floats) -> Floats:
        """For each level, the weighted sum of its rows of a matrix."""
        from scipy.sparse import csc_array

        count = len(weights)
        entries = factor.scaled(self.span, weights), self.codes(factor), np.arange(count + 1)
        return np.asarray(csc_array(entries, shape=(len(factor), count)) @ by_row)

    def pair_sums(self, first: Factor, second: Factor, weights: Floats) -> Floats:
        """The weight of each pair of levels; only the diagonal, if the factors share their levels."""
        weights = first.scaled(self.span, second.scaled(self.span, weights))
        if first.shares_levels(second):
            return sums_by(self.codes(first), weights, len(first))
        cells = self.codes(first) * len(second) + self.codes(second)
        return sums_by(cells, weights, len(first) * len(second)).reshape(len(first), len(second))


def _narrow_lines(design: Design, span: slice, centre: Floats | None) -> Floats:
    lines, line = np.empty((len(design.narrow_columns) + 1, span.stop - span.start)), 0
    shifts = [] if centre is None else centre[design.narrow_columns].tolist()
    for block in design.narrow:
        if shifts and block.codes is None and (values := block.product(span)) is not None:
            np.subtract(values, shifts[line], out=lines[line])
        else:
            block.write(span, lines[line : line + len(block.columns)])
        line += len(block.columns)
    return lines


def for_centred(basis: Floats, centre: Floats | None) -> Floats:
    """The B, a matrix or a vector, that gives the same XB from the centred columns."""
    if centre is None:
        return basis
    moved = basis.copy()
    moved[0] += centre.dot(basis)
    return moved


def add_each(first: list[Floats], second: list[Floats]) -> list[Floats]:
    return [a + b for a, b in zip(first, second, strict=True)]


def cross_product_between(left: Design, right: Design, weights: Floats, centred: bool = False) -> Floats:
    """X' W Z for two designs on the same rows, and weights of either sign. `centred` subtracts each one's centre."""

    def visit(span: slice) -> list[Floats]:
        first, w = Slab(left, span, left.centre if centred else None), weights[span]
        second = first if right is left else Slab(right, span, right.centre if centred else None)
        tables = [dot(first.lines[:-1] * w, second.lines[:-1].T)]
        for own, other in ((first, second), (second, first)):
            if own.wide:
                by_row = np.ascontiguousarray(other.lines[:-1].T)
                tables += [own.level_sums(factor, w, by_row) for factor in own.wide]
        return tables + [first.pair_sums(a, b, w) for a, b in product(left.wide, right.wide)]

    tables = iter(over_slabs(visit, max(left.spans(), right.spans(), key=len), add_each))
    rows, columns = (np.arange(d.n_columns) if d.small else d.narrow_columns for d in (left, right))
    result = np.empty((left.n_columns, right.n_columns))
    result[np.ix_(rows, columns)] = next(tables)
    for factor in left.wide:
        result[np.ix_(factor.columns, columns)] = factor.to_columns(next(tables))
    for factor in right.wide:
        result[np.ix_(rows, factor.columns)] = factor.to_columns(next(tables)).T
    for a, b in product(left.wide, right.wide):
        result[np.ix_(a.columns, b.columns)] = pair_to_columns(a, b, next(tables))
    return result


def cross_product(design: Design, weights: Floats, basis: Floats) -> Floats:
    """(XB)' W (XB), for weights of either sign.

    With B the inverse of a triangular factor, XB is well conditioned even where X is not, so
    it is formed first. Only a design with wide factors takes the cheaper order.
    """
    if design.wide:
        basis = for_centred(basis, design.centre)
        return basis.T @ cross_product_between(design, design, weights, centred=True) @ basis

    def visit(span: slice) -> Floats:
        rotated = basis.T @ design.lines(span)[:-1]
        return dot(rotated * weights[span], rotated.T)

    return over_slabs(visit, design.spans(expanded=True), operator.add)


def squared_row_norms(design: Design, basis: Floats) -> Floats:
    """|xᵢ' B|² for each row: leverages and variances of predictions, without an n × n matrix."""
    result, centre = np.empty(design.n_rows), design.centre
    basis = for_centred(basis, centre)
    by_tables = _QuadraticForm(design, basis @ basis.T) if design.wide else None

    def visit(span: slice) -> None:
        slab = Slab(design, span, centre)
        if by_tables:
            result[span] = by_tables.of(slab)
        else:
            rotated = basis[slab.columns].T @ slab.lines[:-1]
            result[span] = np.einsum("ji,ji->i", rotated, rotated)

    over_slabs(visit, design.spans(), lambda _, __: None)
    return result


class _QuadraticForm:
    """x' A x, looked up in tables of what each level contributes against each column and each other level."""

    def __init__(self, design: Design, matrix: Floats) -> None:
        narrow = design.narrow_columns
        self.narrow = matrix[np.ix_(narrow, narrow)]
        self.against: list[Floats] = []
        self.pairs: list[tuple[Factor, Factor, Floats]] = []
        for position, factor in enumerate(design.wide):
            by_level = factor.to_levels(matrix[factor.columns])
            self.against.append(2 * by_level[:, narrow])
            for other in design.wide[: position + 1]:
                table = other.to_levels(by_level[:, other.columns].T)
                self.pairs.append((other, factor, table if other is factor else 2 * table))

    def of(self, slab: Slab) -> Floats:
        lines, span = slab.lines[:-1], slab.span
        total: Floats = np.einsum("ji,ji->i", self.narrow @ lines, lines)
        for factor, table in zip(slab.wide, self.against, strict=True):
            total += factor.scaled(span, np.einsum("ij,ji->i", table[slab.codes(factor)], lines))
        for first, second, table in self.pairs:
            total += first.scaled(span, second.scaled(span, table[slab.codes(first), slab.codes(second)]))
        return np.maximum(total, 0)
