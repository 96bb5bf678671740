"""The deviance of a generalized linear mixed model, by Laplace's method or adaptive quadrature.

Both expand about the modes of the random effects, with the expected information as the curvature, as
lme4 does. The gradient allows for the way that the modes move with the parameters, by one more solve.
"""

from __future__ import annotations

from math import inf
from typing import NamedTuple

import numpy as np

from glmr.arrays import Floats
from glmr.engine.rows import Rows
from glmr.families.kernel import Kernel
from glmr.models.mixed.numerics.cholesky import Factored, Products
from glmr.models.mixed.numerics.pls import Conditional, Evaluation
from glmr.models.mixed.numerics.random_design import Structure

_MOST_STEPS, _MOST_HALVINGS = 200, 40
_EXACT = 1e-22  # of Newton's decrement: the determinant feels an error in the modes at first order
_NEAR = 1e-9  # a smaller decrement is lost in the deviance's rounding, and one that stops falling is noise
_STILL_GOOD = 1e-4  # an old factorisation serves while each step cuts the decrement to this share


class _Point(NamedTuple):
    modes: Floats
    eta: Floats
    mu: Floats
    weights: Floats
    scores: Floats  # of the log-likelihood in η
    value: float  # the deviance plus |u|²


class _Expansion(NamedTuple):
    """The integral about the modes. Its derivatives here hold the modes and the weights still."""

    value: float
    scores: Floats  # minus half of those in η
    theta_gradient: Floats
    mode_gradient: Floats
    determinant_shares: Floats | float  # for each row, the derivative in its level's log determinant


class LaplaceCriterion:
    """A function of θ and β. Each call starts from the modes of the last."""

    def __init__(self, structure: Structure, x: Floats, rows: Rows, kernel: Kernel, n_nodes: int) -> None:
        self._structure, self._x, self._rows, self._kernel = structure, x, rows, kernel
        self._nodes = np.polynomial.hermite_e.hermegauss(n_nodes) if n_nodes > 1 else None
        self._modes: Floats = np.zeros(structure.layout.size)
        self._factored: Factored | None = None

    def _point(self, theta: Floats, base: Floats, modes: Floats) -> _Point | None:
        eta = base + self._structure.z @ self._structure.layout.scaled(theta, modes)
        if not self._kernel.margin(eta) > 0:
            return None
        working, prior = self._kernel.working(self._rows.y, eta), self._rows.prior_weights
        weights, value = prior * working.weight, float((prior * working.deviance).sum() + modes @ modes)
        return (
            _Point(modes, eta, working.mu, weights, weights * working.residual, value)
            if value < inf
            else None
        )

    def _curvature(self, theta: Floats, point: _Point) -> Factored:
        """For Newton's steps: the observed information, where that is positive definite."""
        if not self._kernel.canonical:
            factored = Products(self._structure, self._observed_weights(point)).factored(theta)
            if np.isfinite(factored.log_determinant):
                return factored
        return Products(self._structure, point.weights).factored(theta)

    def _observed_weights(self, point: _Point) -> Floats:
        return self._rows.prior_weights * self._kernel.observed_weight(self._rows.y, point.eta)

    def _peak(self, position: Floats) -> _Point | None:
        """Penalised IRLS for the modes."""
        layout = self._structure.layout
        theta, fixed = np.split(position, [layout.corners[-1]])
        base = self._x @ fixed + (0.0 if self._rows.offset is None else self._rows.offset)
        point = self._point(theta, base, self._modes) or self._point(theta, base, 0 * self._modes)
        earlier, fresh = 1.0, False
        for _ in range(_MOST_STEPS):
            if point is None:
                break
            slope = layout.scaled(theta, self._structure.z_transposed @ point.scores, True) - point.modes
            step = slope * np.nan if self._factored is None else self._factored.solve(slope)
            decrement = float(step @ slope)
            if decrement <= _EXACT or (fresh and earlier / 2 < decrement < _NEAR):
                self._modes = point.modes
                return point
            if fresh := not decrement < _STILL_GOOD * earlier:
                self._factored = self._curvature(theta, point)
                step = self._factored.solve(slope)
                decrement = float(step @ slope)
            point, earlier = self._stepped(theta, base, point, step, decrement), decrement
        self._modes, self._factored = 0 * self._modes, None
        return None

    def _stepped(
        self, theta: Floats, base: Floats, point: _Point, step: Floats, decrement: float
    ) -> _Point | None:
        unseen = decrement < _NEAR * max(point.value, 1e3)
        for halvings in range(_MOST_HALVINGS if np.isfinite(decrement) else 0):
            there = self._point(theta, base, point.modes + step * 0.5**halvings)
            if there and (unseen or there.value < point.value):
                return there
        return None

    def conditional(self, position: Floats) -> Conditional:
        layout, point = self._structure.layout, self._peak(position)
        assert point
        theta, fixed = np.split(position, [layout.corners[-1]])
        factored = Products(self._structure, point.weights).factored(theta)
        weighted = self._x * point.weights[:, None]
        right = layout.scaled(theta, self._structure.z_transposed @ weighted, transposed=True)
        information = self._x.T @ weighted - right.T @ factored.solve(right)
        return Conditional(fixed, information, 1.0, point.modes, point.weights, factored)

    def __call__(self, position: Floats) -> Evaluation | None:
        if (point := self._peak(position)) is None:
            return None
        layout, z, z_transposed = self._structure.layout, self._structure.z, self._structure.z_transposed
        theta, products = position[: layout.corners[-1]], Products(self._structure, point.weights)
        factored = products.factored(theta)
        if not np.isfinite(factored.log_determinant):
            return None
        shrinkage, effect_scores = factored.determinant_gradient(), z_transposed @ point.scores
        if self._nodes is None:
            direct = shrinkage - 2 * layout.outer(effect_scores, point.modes)
            # At the modes this is 0 but for rounding, which large counts magnify unless it is allowed for.
            slope = 2 * (point.modes - layout.scaled(theta, effect_scores, transposed=True))
            expansion = _Expansion(point.value + factored.log_determinant, point.scores, direct, slope, 1.0)
        else:
            expansion = self._quadrature(float(theta[0]), point, products.blocks[0, 0], *self._nodes)
        self._factored = factored if self._kernel.canonical else self._curvature(theta, point)
        pull = expansion.determinant_shares * factored.row_variances() * self._weight_slopes(point)
        adjoint = self._factored.solve(
            layout.scaled(theta, z_transposed @ pull, True) + expansion.mode_gradient
        )
        observed = point.weights if self._kernel.canonical else self._observed_weights(point)
        pull -= observed * (z @ layout.scaled(theta, adjoint))
        moved = layout.outer(z_transposed @ pull, point.modes) + layout.outer(effect_scores, adjoint)
        gradient = np.append(expansion.theta_gradient + moved, (pull - 2 * expansion.scores) @ self._x)
        return Evaluation(expansion.value, gradient, shrinkage)

    def _weight_slopes(self, point: _Point) -> Floats:
        """The derivative of each working weight in η."""
        if self._kernel.canonical:
            return point.weights * (1 - 2 * point.mu) if self._kernel.proportions else point.weights
        eta, step = point.eta, self._kernel.difference_step(point.eta)
        left, right = (self._kernel.working(self._rows.y, eta + side).weight for side in (-step, step))
        return np.asarray(self._rows.prior_weights * (right - left) / (2 * step))

    def _quadrature(
        self, theta: float, point: _Point, totals: Floats, nodes: Floats, masses: Floats
    ) -> _Expansion:
        """Gauss-Hermite's rule for each level, centred at its mode and scaled by its curvature (Liu and Pierce 1994)."""
        (codes, count, (column,)), prior = self._structure.first, self._rows.prior_weights
        curvatures = 1 + theta**2 * totals
        shifts = nodes[:, None] / np.sqrt(curvatures)
        effects, scores = point.modes + shifts, np.empty((len(nodes), len(codes)))
        deviances, effect_scores = np.empty((2, *shifts.shape))
        low, high = self._kernel.eta_range
        for k, shift in enumerate(shifts):
            eta = point.eta + theta * column * shift[codes]
            working = self._kernel.working(self._rows.y, eta)
            possible = (low < eta) & (eta < high) & np.isfinite(working.deviance)
            scores[k] = np.where(possible, prior * working.weight * working.residual, 0.0)
            deviances[k] = np.bincount(codes, np.where(possible, prior * working.deviance, inf), count)
            effect_scores[k] = np.bincount(codes, scores[k] * column, count)
        logs = (np.log(masses / masses.sum()) + nodes**2 / 2)[:, None] - (deviances + effects**2) / 2
        shares = np.exp(logs - (top := logs.max(axis=0)))
        value = float((np.log(curvatures) - 2 * (top + np.log(shares.sum(axis=0)))).sum())
        shares /= shares.sum(axis=0)
        slopes = 2 * shares * (effects - theta * effect_scores)
        spread = 1 - (slopes * shifts).sum(axis=0) / 2
        direct = (
            2 * theta * (spread * totals / curvatures).sum() - 2 * (shares * effect_scores * effects).sum()
        )
        mean_scores = np.einsum("kn,kn->n", shares[:, codes], scores)
        return _Expansion(value, mean_scores, np.array([direct]), slopes.sum(axis=0), spread[codes])
