"""What the search needs of a model's criterion, and that of the linear mixed model."""

from __future__ import annotations

from collections.abc import Callable
from math import pi, sqrt
from typing import NamedTuple, Protocol

import numpy as np
from scipy.linalg import lapack

from glmr.arrays import Floats
from glmr.engine.linear.triangular import invert_triangular
from glmr.models.mixed.numerics.cholesky import Factored, Products
from glmr.models.mixed.numerics.random_design import Structure

_CANCELLED = 1e-3  # a difference under this share of its terms has too few digits to be differenced again


class Evaluation(NamedTuple):
    value: float  # minus twice the log-likelihood
    gradient: Floats
    shrinkage: Floats  # the part of the gradient in θ that comes from determinants, and pulls towards 0


class Conditional(NamedTuple):
    """The model at given variances. `fixed` is for the criterion's orthonormal columns."""

    fixed: Floats
    information: Floats  # of `fixed`, times σ², if θ were known
    sigma: float
    modes: Floats  # u
    weights: Floats
    factored: Factored


class Criterion(Protocol):
    """A function of a position: θ, then whatever else is not profiled out."""

    def __call__(self, position: Floats) -> Evaluation | None: ...

    def conditional(self, position: Floats) -> Conditional: ...


class Counted(NamedTuple):
    """A criterion that reports each evaluation."""

    criterion: Criterion
    report: Callable[[], object]

    def __call__(self, position: Floats) -> Evaluation | None:
        self.report()
        return self.criterion(position)

    def conditional(self, position: Floats) -> Conditional:
        return self.criterion.conditional(position)


class _Solved(NamedTuple):
    """With a column of modes, and of Z'W times residuals, for each column of X as a response and then for y."""

    conditional: Conditional
    modes: Floats
    scores: Floats
    fixed_root: Floats  # times its transpose, the inverse of the information


class LinearCriterion:
    """The deviance or REML criterion, with β profiled out; σ is too, unless log σ follows θ."""

    def __init__(self, structure: Structure, x: Floats, y: Floats, weights: Floats, reml: bool) -> None:
        self._structure, self._weights, self._reml = structure, weights, reml
        self._columns = np.column_stack([x, y])
        weighted = self._columns * weights[:, None]
        self._products = Products(structure, weights)
        self._crossed, self._gram = structure.z_transposed @ weighted, self._columns.T @ weighted
        self._df = len(y) - reml * x.shape[1]

    def _solved(self, theta: Floats) -> _Solved | None:
        structure, layout, factored = self._structure, self._structure.layout, self._products.factored(theta)
        if not np.isfinite(factored.log_determinant):
            return None
        right = layout.scaled(theta, self._crossed, transposed=True)
        modes = factored.solve(right)
        effects, reduced = layout.scaled(theta, modes), self._gram - right.T @ modes
        if (reduced.diagonal() > _CANCELLED * self._gram.diagonal()).all():
            scores = self._crossed - self._products.times(effects)
        else:  # the groups differ by far more than the rows, so go back to the rows, and refine
            residuals = self._columns - structure.z @ effects
            weighted = residuals * self._weights[:, None]
            reduced, scores = residuals.T @ weighted + modes.T @ modes, structure.z_transposed @ weighted
            correction = factored.solve(layout.scaled(theta, scores, transposed=True) - modes)
            scores -= self._products.times(layout.scaled(theta, correction))
        upper, failed = lapack.dpotrf(reduced)
        if failed or not np.isfinite(upper).all():
            return None
        fixed_root = invert_triangular(upper[:-1, :-1])
        fixed = fixed_root @ upper[:-1, -1]
        sigma = upper[-1, -1] / sqrt(self._df)
        own_modes = modes @ np.append(-fixed, 1)
        conditional = Conditional(fixed, reduced[:-1, :-1], sigma, own_modes, self._weights, factored)
        return _Solved(conditional, modes, scores, fixed_root)

    def conditional(self, position: Floats) -> Conditional:
        found = self._solved(position)
        assert found
        return found.conditional

    def __call__(self, position: Floats) -> Evaluation | None:
        layout = self._structure.layout
        theta, log_sigma = np.split(position, [layout.corners[-1]])
        if (found := self._solved(theta)) is None:
            return None
        here, modes, scores, fixed_root = found
        variance = np.exp(2 * log_sigma[0]) if len(log_sigma) else here.sigma**2
        misfit = here.sigma**2 / variance
        value = here.factored.log_determinant + self._df * (np.log(2 * pi * variance) + misfit)
        shrinkage = here.factored.determinant_gradient()
        if self._reml:
            value -= 2 * np.log(fixed_root.diagonal()).sum()
            shrinkage -= 2 * layout.outer(scores[:, :-1], modes[:, :-1] @ fixed_root @ fixed_root.T)
        gradient = shrinkage - 2 / variance * layout.outer(scores @ np.append(-here.fixed, 1), here.modes)
        return Evaluation(
            value, np.append(gradient, [2 * self._df * (1 - misfit)] * len(log_sigma)), shrinkage
        )
