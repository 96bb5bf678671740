"""The usual objective: a weighted sum over rows of the log density of several linear predictors.

A kind of model supplies the density's derivatives in the linear predictors ηⱼ = Xⱼβ. By the chain rule the
gradient in β is Σⱼ Xⱼ' W d1ⱼ, and the Hessian is Σⱼₖ Xⱼ' W diag(d2ⱼₖ) Xₖ.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from glmr.arrays import Floats, Ints, Mask
from glmr.engine.likelihood.objective import ROUNDING_PER_ROW, NegativeLogLikelihood, Objective
from glmr.engine.likelihood.orthonormal import (
    OrthonormalColumns,
    Slab,
    orthonormal_columns,
    slab_spans,
    widened,
)
from glmr.engine.likelihood.parameterisation import Parameterisation
from glmr.engine.linear.design import Block, Design
from glmr.engine.newton import Derivatives

_ROUNDING_PER_COUNT = 1e-17  # the log density of a large count has much larger terms, which cancel
_PILOT_FROM = 20_000  # with this many rows, a fit to a sample is the cheapest good start
_PILOT_ROWS = 4096


class LogDensity(NamedTuple):
    """Each row's log density, with its derivatives in the linear predictors. Each vector has shape (rows,)."""

    value: Floats
    d1: Sequence[Floats]  # for each predictor
    d2: Mapping[tuple[int, int], Floats]  # for each pair j <= k; a pair that is left out is 0
    # If given, with shape (predictors, rows), the second derivative for each j < k is
    # cross_factors[j] * cross_factors[k], and `d2` holds only j = k.
    cross_factors: Floats | None = None


Density = Callable[[Floats, Sequence[Floats]], LogDensity]  # of the responses and the linear predictors


class Predictor(NamedTuple):
    """η = design @ coefficients[indices] + offset. Predictors may share coefficients, and a design."""

    design: Design
    indices: Ints
    offset: Floats | None = None
    active: Mask | None = None  # the rows whose density depends on it; None for all

    def eta(self, coefficients: Floats) -> Floats:
        """The linear predictor, with shape (rows,), from all the coefficients of the model."""
        linear = self.design.times(coefficients[self.indices])
        return linear if self.offset is None else linear + self.offset


def constant_design(n_rows: int) -> Design:
    """A column of ones, for a parameter such as log θ that is the same in every row."""
    return Design([Block(np.zeros(1, dtype=int))], n_rows)


@dataclass(frozen=True, eq=False)
class RowSum(Objective["RowSumLikelihood"]):
    """Σ weight × log density. Of dependent coefficients, the one that the predictors mention last is aliased."""

    density: Density
    y: Floats  # (rows,), or (rows, categories)
    weights: Floats
    predictors: Sequence[Predictor]

    @property
    def size(self) -> int:
        return 1 + max(int(predictor.indices.max(initial=-1)) for predictor in self.predictors)

    @property
    def width(self) -> int:
        return max(predictor.design.n_columns for predictor in self.predictors)

    def negative_log_likelihood(self, free: Mask, fixed: Floats) -> RowSumLikelihood:
        return RowSumLikelihood(self, free, fixed)

    def pilot(self) -> RowSum | None:
        if len(self.y) < _PILOT_FROM:
            return None
        rows = np.random.default_rng(0).choice(len(self.y), _PILOT_ROWS, replace=False)
        return self.take(np.sort(rows))

    def take(self, rows: Ints) -> RowSum:
        """The same model on these rows. Predictors that shared a design still do."""
        distinct_designs = {predictor.design for predictor in self.predictors}
        taken = {design: design.take(rows) for design in distinct_designs}
        predictors = []
        for design, indices, offset, active in self.predictors:
            own_offset = None if offset is None else offset[rows]
            own_active = None if active is None else active[rows]
            predictors.append(Predictor(taken[design], indices, own_offset, own_active))
        return RowSum(self.density, self.y[rows], self.weights[rows], predictors)

    def weighted(self) -> RowSum:
        """The same model without the rows of weight zero, which take no part in a fit."""
        return self if self.weights.all() else self.take(np.flatnonzero(self.weights))

    def log_density(self, coefficients: Floats) -> LogDensity:
        """Each row's log density at weight 1, with its derivatives in the linear predictors."""
        return self.density(self.y, [predictor.eta(coefficients) for predictor in self.predictors])

    def scores(self, coefficients: Floats) -> Design:
        """Each row's gradient at weight 1, with shape (rows, coefficients)."""
        derivatives = self.log_density(coefficients).d1
        n_rows = len(self.y)
        n_mentions = sum(len(predictor.indices) for predictor in self.predictors)
        if n_mentions == self.size:
            # No coefficient is shared, so each block of each design only gains a factor.
            blocks = []
            for predictor, d1 in zip(self.predictors, derivatives, strict=True):
                for block in predictor.design.blocks:
                    columns = predictor.indices[block.columns]
                    blocks.append(block._replace(columns=columns, values=(*block.values, d1)))
            return Design(blocks, n_rows)

        # A coefficient that several predictors share has the sum of their gradients.
        scores = np.zeros((self.size, n_rows))
        for predictor, d1 in zip(self.predictors, derivatives, strict=True):
            scores[predictor.indices] += predictor.design.dense().T * d1
        return Design([Block(np.array([j]), (score,)) for j, score in enumerate(scores)], n_rows)


class RowSumLikelihood(NegativeLogLikelihood):
    """Minus a `RowSum`, summed in orthonormal columns and one slab of rows at a time.

    Each predictor j has its own columns Zⱼ and *working coefficients* γⱼ, so that ηⱼ = Zⱼγⱼ + offset.
    All the γⱼ, end to end, are a linear function of the position.
    """

    def __init__(self, objective: RowSum, free: Mask, fixed: Floats) -> None:
        self.objective = objective
        self.n_rows = len(objective.y)
        self.tolerance = ROUNDING_PER_ROW * self.n_rows + _ROUNDING_PER_COUNT * float(objective.y.sum())
        # With weights that average 1, the tolerances mean the same whatever the scale of the user's weights.
        self.scale = float(objective.weights.mean())
        self._weights = objective.weights / self.scale

        predictors = objective.predictors
        self._spans = slab_spans([predictor.design for predictor in predictors])
        columns = self._orthonormal_columns()
        self._slabs = list(zip(*(own.slabs for own in columns), strict=True))  # by span, then by predictor
        bounds = np.cumsum([0, *(len(own.mixing) for own in columns)]).tolist()
        self._slices = [slice(start, end) for start, end in pairwise(bounds)]  # of each γⱼ

        loadings = []
        for own, predictor in zip(columns, predictors, strict=True):
            loadings.append(widened(own.loadings, predictor.indices, objective.size))
        mentioned = np.concatenate([predictor.indices for predictor in predictors]).tolist()
        order = np.array(list(dict.fromkeys(mentioned)), dtype=int)
        parameterisation = Parameterisation(np.vstack(loadings), order, free, fixed)
        self.parameterisation = parameterisation

        # γ = origin + jacobian @ position
        mixing = block_diag(*(own.mixing for own in columns))
        self._origin = mixing @ (parameterisation.loadings @ parameterisation.origin)
        self._jacobian = mixing @ parameterisation.axes

    def _orthonormal_columns(self) -> list[OrthonormalColumns]:
        """The columns of each predictor. Those with the same design and the same active rows share theirs."""
        made: dict[tuple[Design, int], OrthonormalColumns] = {}
        columns = []
        for predictor in self.objective.predictors:
            key = (predictor.design, id(predictor.active))
            if key not in made:
                made[key] = orthonormal_columns(
                    predictor.design, self._weights, predictor.active, self._spans
                )
            columns.append(made[key])
        return columns

    def derivatives(self, position: Floats) -> Derivatives:
        working = self._origin + self._jacobian @ position
        slices = self._slices
        value = 0.0
        gradient = np.zeros(len(working))
        hessian = np.zeros((len(working), len(working)))
        for span, slabs in zip(self._spans, self._slabs, strict=True):
            weights = self._weights[span]
            density = self.objective.density(self.objective.y[span], self._etas(working, span, slabs))
            value -= float(weights @ density.value)
            for Zt, own, d1 in zip(slabs, slices, density.d1, strict=True):
                gradient[own] -= Zt @ (weights * d1)
            for (j, k), d2 in density.d2.items():
                product = (slabs[j] * (weights * d2)) @ slabs[k].T
                block = product if isinstance(product, np.ndarray) else product.toarray()
                hessian[slices[j], slices[k]] -= block
                if j != k:
                    hessian[slices[k], slices[j]] -= block.T
            if density.cross_factors is not None:
                hessian -= _off_diagonal_blocks(slabs, density.cross_factors * np.sqrt(weights), slices)
        return Derivatives(value, gradient @ self._jacobian, self._jacobian.T @ hessian @ self._jacobian)

    def largest_change(self, direction: Floats) -> float:
        working = self._jacobian @ direction
        changes = []
        for slabs in self._slabs:
            for Zt, own in zip(slabs, self._slices, strict=True):
                changes.append(float(np.abs(Zt.T @ working[own]).max()))
        return max(changes)

    def position_nearest(self, etas: Sequence[Floats | float]) -> Floats:
        """The position whose linear predictors are nearest to `etas`, by weighted least squares."""
        # The columns are orthonormal, so least squares needs only their products with the target.
        products = np.zeros(len(self._origin))
        for span, slabs in zip(self._spans, self._slabs, strict=True):
            origin_etas = self._etas(self._origin, span, slabs)
            for Zt, own, eta, origin_eta in zip(slabs, self._slices, etas, origin_etas, strict=True):
                target = np.broadcast_to(eta, self.n_rows)[span] - origin_eta
                products[own] += Zt @ (self._weights[span] * target)
        position: Floats = products @ self._jacobian / self.n_rows
        return position

    def _etas(self, working: Floats, span: slice, slabs: Sequence[Slab]) -> list[Floats]:
        """Each linear predictor on the rows of one slab."""
        etas = []
        for Zt, own, predictor in zip(slabs, self._slices, self.objective.predictors, strict=True):
            eta = Zt.T @ working[own]
            if predictor.offset is not None:
                eta += predictor.offset[span]
            etas.append(eta)
        return etas


def _off_diagonal_blocks(slabs: Sequence[Slab], factors: Floats, slices: Sequence[slice]) -> Floats:
    """Zⱼ' diag(factors[j] × factors[k]) Zₖ for every j ≠ k, as one matrix with zero blocks on its diagonal.

    It is a single product, because a loop over the pairs is slow with many categories.
    """
    scaled = [Zt * factor for Zt, factor in zip(slabs, factors, strict=True)]
    if isinstance(scaled[0], np.ndarray):
        stacked = np.vstack(scaled)
        blocks: Floats = stacked @ stacked.T
    else:
        from scipy.sparse import csr_array, vstack

        sparse = csr_array(vstack(scaled))
        blocks = (sparse @ sparse.T).toarray()
    for own in slices:
        blocks[own, own] = 0
    return blocks
