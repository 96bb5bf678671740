"""Starts from which to find the global maximum of a small likelihood that is not concave.

Local maxima differ in which rows they fit well and which they give up on. So the search sets out from exact
fits through subsets of the rows, as robust regression does (Rousseeuw and Van Driessen 2006). All the
candidates take steps of Fisher scoring together, and the worse half drop out after every few steps.

With m candidates, n rows and p columns, coefficients have shape (m, p), and η and the weights (m, n).
"""

from __future__ import annotations

from functools import partial
from itertools import combinations
from math import comb
from typing import NamedTuple

import numpy as np

from glmr.arrays import Floats, Ints
from glmr.engine.glm.passes import Problem, starting_eta
from glmr.engine.glm.regression import Regression
from glmr.engine.rows import Rows
from glmr.families.family import Family
from glmr.families.kernel import Kernel

_MIN_SUBSETS = 8
_MAX_SUBSETS = 1024
_MAX_CELLS = 300_000  # of the design, times the subsets: keeps a search to some tens of milliseconds
_RESPONSE_POWERS = (-4, -2, 0, 2, 4, 8)  # as weights, they favour its small or its large values
_MAX_RESPONSE_RATIO = 1e3  # a response further than this factor from the mean counts as no further
_OUTSIDE_WEIGHT = 1e-6  # of the rows outside a subset; they settle whatever the subset leaves open
_RIDGE = 1e-12  # keeps every candidate's equations solvable
_TO_BOUNDARY = 0.9  # a step that would be invalid goes this share of the way to the boundary
_STEPS_PER_ROUND = 3
_N_FINALISTS = 4
_SAME_MAXIMUM = 1e-3  # finalists whose deviances differ by less than this share count as one


class _DenseRows(NamedTuple):
    """All the rows, with the design written out in orthonormal columns."""

    X: Floats
    y: Floats
    weights: Floats
    offset: Floats
    start_eta: Floats  # the η that would fit each row well

    def merge(self, other: _DenseRows) -> _DenseRows:
        return _DenseRows(*(np.concatenate(pair) for pair in zip(self, other, strict=True)))


def _dense_rows(family: Family, R_inverse: Floats, rows: Rows) -> _DenseRows:
    offset = np.zeros(len(rows.y)) if rows.offset is None else rows.offset
    with np.errstate(all="ignore"):
        X = rows.design.dense() @ R_inverse
        return _DenseRows(X, rows.y, rows.prior_weights, offset, starting_eta(rows, family))


def promising_starts(safe: Regression) -> list[tuple[float, Floats]]:
    """A few pairs (deviance, valid coefficients) near different local maxima, the least deviance first.

    `safe` is the regression at a point well inside the valid range.
    """
    problem = safe.problem
    kernel = problem.family.kernel
    low, high = kernel.reachable_means
    if low < 0 < high and not np.isfinite(problem.family.linkfun(0)) and not kernel.exponential:
        return []  # the other maxima put the link's pole among the data, and are no use as models

    # The search is in the columns X R⁻¹, whose coefficients are R β.
    R_inverse = safe.solved.r_inverse
    rows = problem.source.reduce(partial(_dense_rows, problem.family, R_inverse), _DenseRows.merge)
    assert safe.point.coefficients is not None
    interior = safe.solved.r_factor @ safe.point.coefficients
    candidates = _made_valid(kernel, rows, _first_candidates(problem, rows), interior)
    deviances, finalists = _successive_halving(kernel, rows, candidates)
    distinct = np.diff(deviances, prepend=-np.inf) > _SAME_MAXIMUM * np.abs(deviances)
    return [(float(deviances[k]), R_inverse @ finalists[k]) for k in np.flatnonzero(distinct)]


def _first_candidates(problem: Problem, rows: _DenseRows) -> Floats:
    """Regressions of the starting η on X: a few weighted by powers of the response, and many on subsets."""
    ratios = np.abs(problem.family.kernel.link.linkinv(rows.start_eta) / problem.typical_mean)
    ratios = np.clip(ratios, 1 / _MAX_RESPONSE_RATIO, _MAX_RESPONSE_RATIO)
    power_weights = rows.weights * ratios ** np.array(_RESPONSE_POWERS)[:, None]
    weights = np.vstack([power_weights, _subset_weights(*rows.X.shape)])
    usable = np.isfinite(rows.start_eta)
    weights = np.where(usable, weights, 0)
    response = np.where(usable, rows.start_eta - rows.offset, 0)
    return _solve_each(rows.X, weights, weights * response)


def _subset_weights(n_rows: int, p: int) -> Floats:
    """A row of weights for each subset of p rows: all the subsets if they are few, else always the same sample."""
    n_subsets = min(max(_MAX_CELLS // (n_rows * p), _MIN_SUBSETS), _MAX_SUBSETS)
    subsets: Ints
    if comb(n_rows, p) <= n_subsets:
        subsets = np.array(list(combinations(range(n_rows), p)))
    else:
        uniform = np.random.default_rng(0).random((n_subsets, n_rows))
        subsets = uniform.argpartition(p, axis=1)[:, :p]
    weights = np.full((len(subsets), n_rows), _OUTSIDE_WEIGHT)
    np.put_along_axis(weights, subsets, 1.0, axis=1)
    return weights


def _solve_each(X: Floats, weights: Floats, weighted_response: Floats) -> Floats:
    """The least squares coefficients for each row of weights, of shape (m, p); zeros where the sums are not finite."""
    identity = np.eye(X.shape[1])
    XtWX = (X.T * weights[:, None, :]) @ X  # (m, p, p)
    XtWz = (weighted_response @ X)[:, :, None]  # (m, p, 1)
    trace = XtWX.trace(axis1=1, axis2=2)[:, None, None]
    XtWX = XtWX / trace + _RIDGE * identity
    XtWz = XtWz / trace
    unusable = ~np.isfinite(XtWX.sum(axis=(1, 2)) + XtWz.sum(axis=(1, 2)))
    XtWX[unusable] = identity
    XtWz[unusable] = 0
    return np.linalg.solve(XtWX, XtWz)[:, :, 0]


def _step_to_boundary(kernel: Kernel, eta: Floats, eta_change: Floats) -> Floats:
    """For each candidate, the multiple of its step that takes some η to the boundary: shape (m, 1)."""
    low, high = kernel.eta_range
    distance = np.where(eta_change < 0, low - eta, high - eta)
    return np.asarray(np.abs(distance / eta_change).min(axis=1, keepdims=True))


def _made_valid(kernel: Kernel, rows: _DenseRows, candidates: Floats, interior: Floats) -> Floats:
    """The candidates, with each invalid one drawn towards the `interior` coefficients until it is valid."""
    steps = candidates - interior
    limit = _step_to_boundary(kernel, rows.X @ interior + rows.offset, steps @ rows.X.T)
    return interior + np.where(limit > 1, 1, _TO_BOUNDARY * limit) * steps


def _scoring_steps(kernel: Kernel, rows: _DenseRows, candidates: Floats) -> tuple[Floats, Floats]:
    """Each candidate's deviance, and its step of Fisher scoring, cut short of the boundary."""
    eta = candidates @ rows.X.T + rows.offset
    working = kernel.working(np.tile(rows.y, len(eta)), eta.ravel())
    weights = working.weight.reshape(eta.shape) * rows.weights
    deviances = working.deviance.reshape(eta.shape) @ rows.weights
    steps = _solve_each(rows.X, weights, weights * working.residual.reshape(eta.shape))
    if kernel.bounded:
        steps *= np.minimum(_TO_BOUNDARY * _step_to_boundary(kernel, eta, steps @ rows.X.T), 1)
    return np.where(np.isfinite(deviances), deviances, np.inf), steps


def _successive_halving(kernel: Kernel, rows: _DenseRows, candidates: Floats) -> tuple[Floats, Floats]:
    """The deviances and the coefficients of the finalists, the least deviance first."""
    deviances, steps = _scoring_steps(kernel, rows, candidates)
    while True:
        for _ in range(_STEPS_PER_ROUND):
            # A candidate that its step does not improve stays where it is, and tries a quarter of the step.
            trials = candidates + steps
            trial_deviances, next_steps = _scoring_steps(kernel, rows, trials)
            improved = (trial_deviances < deviances)[:, None]
            candidates = np.where(improved, trials, candidates)
            steps = np.where(improved, next_steps, steps / 4)
            deviances = np.minimum(trial_deviances, deviances)
        best = np.argsort(deviances)[: max(len(deviances) // 2, _N_FINALISTS)]
        deviances = deviances[best]
        candidates = candidates[best]
        steps = steps[best]
        if len(best) <= _N_FINALISTS:
            return deviances, candidates
