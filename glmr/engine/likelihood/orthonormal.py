"""Minus the log-likelihood, in coordinates that do not depend on the units of the predictors.

Each design is replaced by orthonormal columns, so the Hessian keeps its digits however ill-conditioned
the design is, and a step of length 1 moves a typical row's η by about 1.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple, TypeAlias

import numpy as np
from scipy.linalg import block_diag

from glmr.arrays import Floats, Ints, Mask
from glmr.engine.likelihood.row_sum import Problem
from glmr.engine.linear.design import Design
from glmr.engine.linear.least_squares import (
    LeastSquaresFit,
    column_norms,
    condition_number,
    invert_triangular,
    weighted_least_squares,
)

if TYPE_CHECKING:
    from scipy.sparse import csr_array

Lines: TypeAlias = "Floats | csr_array"

_SLAB_ROWS = 4096  # a slab's vectors stay in the cache
_SPARSE_SLAB_ROWS = 65_536  # each sparse slab fills a whole table, so they are longer
_MOST_EXPANDED = 80  # beyond this many columns, sparse products of factors beat dense ones
_SPARSE_CONDITION = 1e9  # sparse columns are not orthonormal, so the Hessian loses this factor of accuracy


class _Columns(NamedTuple):
    """X = lines' @ mixing @ loadings, in which lines' @ mixing is orthonormal."""

    slabs: list[Lines]
    mixing: Floats
    loadings: Floats


class Surface:
    """The entries that are not `free` stay at their places in `fixed`."""

    def __init__(self, problem: Problem, free: Mask, fixed: Floats) -> None:
        self.problem, n_rows = problem, len(problem.y)
        self.scale = float(problem.weights.mean())  # the objective is that of weights that average 1
        self._weights = problem.weights / self.scale
        step = _SPARSE_SLAB_ROWS if any(_is_wide(p.design) for p in problem.predictors) else _SLAB_ROWS
        self._spans = [slice(start, min(start + step, n_rows)) for start in range(0, n_rows, step)]
        columns = self._columns()
        self._slabs = list(zip(*(own.slabs for own in columns), strict=True))
        ends = np.cumsum([len(own.mixing) for own in columns]).tolist()
        self._places = [slice(start, end) for start, end in zip([0, *ends], ends, strict=False)]
        self._loadings = np.vstack(
            [
                _placed(own.loadings, p.indices, problem.size)
                for own, p in zip(columns, problem.predictors, strict=True)
            ]
        )
        self._fixed = np.where(free, 0.0, fixed)
        self._choose_axes(free)
        mixing = block_diag(*(own.mixing for own in columns))
        self._origin, self._map = mixing @ (self._loadings @ self._fixed), mixing @ self._axes

    def _columns(self) -> list[_Columns]:
        made: dict[tuple[Design, int], _Columns] = {}
        for design, _, _, active in self.problem.predictors:
            if (design, id(active)) not in made:
                made[design, id(active)] = _orthonormal(design, self._weights, active, self._spans)
        return [made[p.design, id(p.active)] for p in self.problem.predictors]

    def _choose_axes(self, free: Mask) -> None:
        """An orthonormal basis of what the free entries can reach, and which of them are aliased."""
        mentioned = np.concatenate([predictor.indices for predictor in self.problem.predictors]).tolist()
        order = np.array([entry for entry in dict.fromkeys(mentioned) if free[entry]], dtype=int)
        matrix = self._loadings[:, order]
        solved = _decomposed(Design.from_matrix(matrix), np.ones(len(matrix)))
        kept, aliased = order[solved.non_aliased], np.delete(order, solved.non_aliased)
        self.non_aliased, self.sizes = (
            np.sort(kept),
            column_norms(np.vstack([self._loadings, 0 * self._fixed])),
        )
        self.aliases = solved.aliases[np.argsort(kept)][:, np.argsort(aliased)]
        self.basis = solved.r_inverse[np.argsort(kept)]  # values[kept] = basis @ position
        self._axes: Floats = self._loadings[:, self.non_aliased] @ self.basis

    def values(self, position: Floats) -> Floats:
        values = self._fixed.copy()
        values[self.non_aliased] = self.basis @ position
        return values

    def position(self, values: Floats) -> Floats:
        """Where the linear predictors are nearest to those of `values`."""
        return (self._loadings @ (values - self._fixed)) @ self._axes

    def nearest(self, etas: Sequence[Floats | float]) -> Floats:
        """Where the linear predictors are nearest to these."""
        pull = np.zeros(len(self._origin))
        for span, slab in zip(self._spans, self._slabs, strict=True):
            present = self._etas(self._origin, span, slab)
            for lines, place, eta, now in zip(slab, self._places, etas, present, strict=True):
                pull[place] += lines @ (
                    self._weights[span] * (np.broadcast_to(eta, self._weights.shape)[span] - now)
                )
        return pull @ self._map / len(self._weights)

    def reach(self, direction: Floats) -> float:
        """The most that a move along `direction` changes any row's η."""
        moved = self._map @ direction
        return max(
            float(np.abs(lines.T @ moved[place]).max())
            for slab in self._slabs
            for lines, place in zip(slab, self._places, strict=True)
        )

    def derivatives(self, position: Floats) -> tuple[float, Floats, Floats]:
        coefficients, places = self._origin + self._map @ position, self._places
        value, gradient, hessian = 0.0, np.zeros(len(coefficients)), np.zeros((len(coefficients),) * 2)
        for span, slab in zip(self._spans, self._slabs, strict=True):
            weights = self._weights[span]
            logs = self.problem.density(self.problem.y[span], self._etas(coefficients, span, slab))
            value -= float(weights @ logs.value)
            for lines, place, first in zip(slab, places, logs.first, strict=True):
                gradient[place] -= lines @ (weights * first)
            for (j, k), second in logs.second.items():
                product = (slab[j] * (weights * second)) @ slab[k].T
                table = product if isinstance(product, np.ndarray) else product.toarray()
                hessian[places[j], places[k]] -= table
                if j != k:
                    hessian[places[k], places[j]] -= table.T
            if logs.coupling is not None:
                hessian -= _between(slab, logs.coupling * np.sqrt(weights), places)
        return value, gradient @ self._map, self._map.T @ hessian @ self._map

    def _etas(self, coefficients: Floats, span: slice, slab: Sequence[Lines]) -> list[Floats]:
        return [
            lines.T @ coefficients[place] + (0.0 if predictor.offset is None else predictor.offset[span])
            for lines, place, predictor in zip(slab, self._places, self.problem.predictors, strict=True)
        ]


def _between(slab: Sequence[Lines], factors: Floats, places: Sequence[slice]) -> Floats:
    """The products of every two predictors at once: a loop over the pairs is slow with many categories."""
    scaled = [lines * factor for lines, factor in zip(slab, factors, strict=True)]
    if isinstance(scaled[0], np.ndarray):
        stack = np.vstack(scaled)
        table: Floats = stack @ stack.T
    else:
        from scipy.sparse import csr_array, vstack

        sparse = csr_array(vstack(scaled))
        table = (sparse @ sparse.T).toarray()
    for place in places:
        table[place, place] = 0
    return table


def _placed(loadings: Floats, indices: Ints, size: int) -> Floats:
    placed = np.zeros((len(loadings), size))
    placed[:, indices] = loadings
    return placed


def _is_wide(design: Design) -> bool:
    return bool(design.wide) and design.n_columns > _MOST_EXPANDED


def _decomposed(design: Design, weights: Floats) -> LeastSquaresFit:
    return weighted_least_squares(design, weights, np.zeros(design.n_rows))


def _orthonormal(design: Design, weights: Floats, active: Mask | None, spans: list[slice]) -> _Columns:
    solved = _decomposed(design, (weights if active is None else weights * active) / design.n_rows)
    loadings = np.empty((len(solved.non_aliased), design.n_columns))
    loadings[:, solved.non_aliased] = solved.r_factor
    loadings[:, np.delete(np.arange(design.n_columns), solved.non_aliased)] = solved.r_factor @ solved.aliases
    if _is_wide(design) and condition_number(solved.r_factor) < _SPARSE_CONDITION:
        lines, coding = _indicators(design, active)
        return _Columns(
            [lines[:, span] for span in spans], coding[:, solved.non_aliased] @ solved.r_inverse, loadings
        )
    centred = solved.r_factor.copy()
    if design.centre is not None:
        centred[0] -= centred[0, 0] * design.centre[solved.non_aliased]
    inverse = _placed(invert_triangular(centred).T, solved.non_aliased, design.n_columns)
    slabs: list[Lines] = [
        inverse @ design.transposed(span, design.centre)[:-1] * (1.0 if active is None else active[span])
        for span in spans
    ]
    return _Columns(slabs, np.eye(len(solved.non_aliased)), loadings)


def _indicators(design: Design, active: Mask | None) -> tuple[csr_array, Floats]:
    """X as sparse lines, one for each level of each block, and the coding that turns them into its columns."""
    from scipy.sparse import csr_array, vstack

    rows, parts, codings = np.arange(design.n_rows), [], []
    for block in design.blocks:
        product, codes = block.product(slice(None)), 0 * rows if block.codes is None else block.codes
        indices = (
            np.ones(len(rows)) * (1.0 if product is None else product) * (1.0 if active is None else active)
        )
        parts.append(csr_array((indices, (codes, rows)), (block.n_codes(), len(rows))))
        codings.append(
            _placed(
                np.ones((1, 1)) if block.coding is None else block.coding, block.columns, design.n_columns
            )
        )
    return csr_array(vstack(parts)), np.vstack(codings)
