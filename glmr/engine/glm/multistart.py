"""Search a small likelihood that is not concave for its highest peak.

Peaks differ in which rows they fit well and which they give up on. So the search sets out from exact
fits through subsets of the rows, as robust regression does (Rousseeuw and Van Driessen 2006). All the
candidates climb together, and the lower half drop out after every few steps.
"""

from __future__ import annotations

from functools import partial
from itertools import combinations
from math import comb
from typing import NamedTuple

import numpy as np

from glmr.arrays import Floats, Ints
from glmr.engine.glm.passes import starting_eta
from glmr.engine.glm.regression import Regression
from glmr.engine.rows import Rows
from glmr.families.family import Family
from glmr.families.kernel import Kernel

_MOST_SUBSETS, _FEWEST_SUBSETS = 1024, 8
_CELLS = 300_000  # of the design, times the subsets: keeps a search to some tens of milliseconds
_TILTS = (-4, -2, 0, 2, 4, 8)  # powers of the response, as weights that favour its small or its large values
_WIDEST_TILT = 1e3  # a response further than this factor from the mean counts as no further
_OUTSIDE_WEIGHT = 1e-6  # of the rows outside a subset; they settle whatever the subset leaves open
_RIDGE = 1e-12  # keeps every candidate's equations solvable
_INWARD = 0.9  # an invalid candidate goes this share of the way from the safe point to the edge
_STEPS_PER_ROUND, _FINALISTS = 3, 4
_SAME_PEAK = 1e-3  # finalists whose deviances differ by less than this share are taken to be on one peak


class _Table(NamedTuple):
    """All the rows, with orthonormal columns."""

    x: Floats
    y: Floats
    weights: Floats
    offset: Floats
    linked: Floats  # the η that would fit each row well

    def merge(self, other: _Table) -> _Table:
        return _Table(*map(np.concatenate, zip(self, other, strict=True)))


def _table(family: Family, basis: Floats, rows: Rows) -> _Table:
    offset = np.zeros(len(rows.y)) if rows.offset is None else rows.offset
    with np.errstate(all="ignore"):
        return _Table(
            rows.design.dense() @ basis, rows.y, rows.prior_weights, offset, starting_eta(rows, family)
        )


def promising_starts(safe: Regression) -> list[tuple[float, Floats]]:
    """A few valid coefficients that lie high on different peaks, each after its deviance, the least first."""
    problem, basis, kernel = safe.problem, safe.solved.inverse_triangle, safe.problem.family.kernel
    low, high = kernel.reachable_means
    if low < 0 < high and not np.isfinite(problem.family.linkfun(0)) and not kernel.exponential:
        return []  # the other peaks put the link's pole among the data, and are no use as models
    assert safe.point.coefficients is not None
    table = problem.source.reduce(partial(_table, problem.family, basis), _Table.merge)
    size = np.abs(kernel.link.linkinv(table.linked) / problem.typical_mean)
    tilted = table.weights * np.clip(size, 1 / _WIDEST_TILT, _WIDEST_TILT) ** np.array(_TILTS)[:, None]
    weights, usable = np.vstack([tilted, _subset_weights(*table.x.shape)]), np.isfinite(table.linked)
    weights = np.where(usable, weights, 0)
    candidates = _solve_each(table.x, weights, weights * np.where(usable, table.linked - table.offset, 0))
    inside = _made_valid(kernel, table, candidates, safe.solved.triangle @ safe.point.coefficients)
    deviances, finalists = _climb(kernel, table, inside)
    distinct = np.diff(deviances, prepend=-np.inf) > _SAME_PEAK * np.abs(deviances)
    return [(float(deviances[k]), basis @ finalists[k]) for k in np.flatnonzero(distinct)]


def _subset_weights(n_rows: int, size: int) -> Floats:
    """A line for each subset of `size` rows: all of them if they are few, else always the same sample."""
    count = min(max(_CELLS // (n_rows * size), _FEWEST_SUBSETS), _MOST_SUBSETS)
    subsets: Ints
    if comb(n_rows, size) <= count:
        subsets = np.array(list(combinations(range(n_rows), size)))
    else:
        subsets = np.random.default_rng(0).random((count, n_rows)).argpartition(size, axis=1)[:, :size]
    weights = np.full((len(subsets), n_rows), _OUTSIDE_WEIGHT)
    np.put_along_axis(weights, subsets, 1.0, axis=1)
    return weights


def _solve_each(x: Floats, weights: Floats, weighted_response: Floats) -> Floats:
    """The least squares coefficients for each line of weights; zeros where those are not finite."""
    cross, right = (x.T * weights[:, None, :]) @ x, weighted_response @ x
    size = cross.trace(axis1=1, axis2=2)[:, None, None]
    cross, right = cross / size + _RIDGE * np.eye(x.shape[1]), right[:, :, None] / size
    unusable = ~np.isfinite(cross.sum(axis=(1, 2)) + right.sum(axis=(1, 2)))
    cross[unusable], right[unusable] = np.eye(x.shape[1]), 0
    return np.linalg.solve(cross, right)[:, :, 0]


def _room(kernel: Kernel, eta: Floats, move: Floats) -> Floats:
    """For each line of moves, the share of it that takes some η to the edge of its range."""
    low, high = kernel.eta_range
    return np.asarray(np.abs(np.where(move < 0, low - eta, high - eta) / move).min(axis=1, keepdims=True))


def _made_valid(kernel: Kernel, table: _Table, candidates: Floats, safe: Floats) -> Floats:
    room = _room(kernel, table.x @ safe + table.offset, (candidates - safe) @ table.x.T)
    return safe + np.where(room > 1, 1, _INWARD * room) * (candidates - safe)


def _scoring(kernel: Kernel, table: _Table, candidates: Floats) -> tuple[Floats, Floats]:
    """Each candidate's deviance, and its step of Fisher scoring, cut short of the edge."""
    eta = candidates @ table.x.T + table.offset
    working = kernel.working(np.tile(table.y, len(eta)), eta.ravel())
    weights = working.weight.reshape(eta.shape) * table.weights
    deviances = working.deviance.reshape(eta.shape) @ table.weights
    steps = _solve_each(table.x, weights, weights * working.residual.reshape(eta.shape))
    if kernel.bounded:
        steps *= np.minimum(_INWARD * _room(kernel, eta, steps @ table.x.T), 1)
    return np.where(np.isfinite(deviances), deviances, np.inf), steps


def _climb(kernel: Kernel, table: _Table, candidates: Floats) -> tuple[Floats, Floats]:
    """The deviances and the coefficients of the finalists, the least deviance first."""
    deviances, steps = _scoring(kernel, table, candidates)
    while True:
        for _ in range(_STEPS_PER_ROUND):
            trials = candidates + steps
            there, onward = _scoring(kernel, table, trials)
            better = (there < deviances)[:, None]
            candidates, steps = np.where(better, trials, candidates), np.where(better, onward, steps / 4)
            deviances = np.minimum(there, deviances)
        kept = np.argsort(deviances)[: max(len(deviances) // 2, _FINALISTS)]
        deviances, candidates, steps = deviances[kept], candidates[kept], steps[kept]
        if len(kept) <= _FINALISTS:
            return deviances, candidates
