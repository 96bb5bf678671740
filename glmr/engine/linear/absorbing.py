"""Least squares with a factor of many levels, at a cost that grows only in step with them.

The factor's columns are orthogonal, so they are eliminated first. That leaves a small problem in the other
columns, and each level's coefficient is then its mean residual (Frisch and Waugh 1933). Which columns are
aliased is still decided in the model's own order.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np

from glmr.arrays import Floats, Ints
from glmr.engine.linear.normal_equations import Levels
from glmr.engine.linear.products import for_centred
from glmr.engine.linear.solution import Information, Solved
from glmr.engine.linear.triangular import (
    alias_limits,
    back_solve,
    column_norms,
    independent,
    invert_triangle,
    stacked,
    uncentred,
)

_SWEEP_LEVELS = (
    48  # each step of a sweep takes this many: fewer mean more calls, and more mean more arithmetic
)


class LevelInformation(Information):
    """X'WX as the levels' weights and means, and the triangle of what they leave of the other, centred, columns."""

    def __init__(
        self, first: int, weights: Floats, means: Floats, rest: Floats, centre: Floats | None
    ) -> None:
        self._roots, self._means, self._rest, self._centre = np.sqrt(weights), means, rest, centre
        self._first, self._size = first, len(weights) + len(rest)
        self._own = np.arange(first, first + len(weights))
        self._others = np.delete(np.arange(self._size), self._own)

    def _joined(self, own: Floats, others: Floats) -> Floats:
        return np.concatenate([others[: self._first], own, others[self._first :]])

    @cached_property
    def triangle(self) -> Floats:
        centre = None if self._centre is None else self._joined(np.zeros(len(self._own)), self._centre)
        return uncentred(self._swept(np.zeros(self._size))[:, :-1], centre)

    def in_order(self, rotated: Floats) -> Floats:
        return self._swept(rotated)[:, -1].copy()

    def _swept(self, rotated: Floats) -> Floats:
        """[R Q'z] in the model's order. Going up, each block of levels hands its earlier columns to the top rows."""
        first, own, others = self._first, self._own, self._others
        root = np.zeros((self._size, self._size + 1))
        root[np.ix_(others, others)], root[np.ix_(own, others)] = (
            self._rest,
            self._roots[:, None] * self._means,
        )
        root[own, own], root[:, -1] = self._roots, rotated
        step = max(_SWEEP_LEVELS, first)
        for start in reversed(range(0, len(own) if first else 0, step)):
            rows = np.r_[:first, own[start : start + step]]
            part = np.asarray(
                np.linalg.qr(np.hstack([root[rows, :first], root[rows, own[start] :]]), mode="r")
            )
            root[rows, :first], root[rows, own[start] :] = part[:, :first], part[:, first:]
        return root

    def _others_times(self, combinations: Floats) -> Floats:
        """A matrix with the cross-product of √W X B, for a B on the other columns. The levels' rows come first."""
        moved = for_centred(combinations, self._centre)
        return np.vstack([self._roots[:, None] * (self._means @ moved), self._rest @ moved])

    @cached_property
    def column_norms(self) -> Floats:
        return self._joined(self._roots, column_norms(self._others_times(np.eye(len(self._rest)))))

    def lengths(self, combinations: Floats) -> Floats:
        rows = self._others_times(combinations[self._others])
        rows[: len(self._own)] += self._roots[:, None] * combinations[self._own]
        return column_norms(rows)

    def errors(self) -> Floats:
        shared = column_norms((self._means @ invert_triangle(self._rest)).T)
        others = column_norms(invert_triangle(uncentred(self._rest, self._centre)).T)
        return self._joined(np.hypot(1 / self._roots, shared), others)


def solve_around(levels: Levels, rest: Floats, centre: Floats | None, tolerance: float) -> Solved:
    """`rest` is the triangle of what the levels' columns leave of the other columns and z."""
    others, weights, size = levels.others(), levels.weights[:-1], len(rest) - 1
    centre = None if centre is None or not levels.weights.any() else centre[others]
    kept, passed = (
        _aliasing(levels, rest, centre, tolerance) if tolerance else (np.arange(size), np.arange(0))
    )
    lost, means = np.delete(np.arange(size), kept), levels.means[:-1]
    own = np.delete(np.flatnonzero(weights), np.searchsorted(np.flatnonzero(weights), passed))
    own = own if tolerance else np.arange(len(weights))
    if len(lost) or len(own) < len(weights):
        # The aliased columns are regressed on the kept ones beside z, and the rows of their levels join the rest.
        order = np.r_[kept, lost, size]
        rows = np.vstack([levels.rows[passed], rest])[:, order]
        marks = np.eye(len(rows), len(passed)) * np.sqrt(weights[passed])
        rest = stacked(np.hstack([rows[:, :-1], marks, rows[:, -1:]]))
        means = np.insert(means[np.ix_(own, order)], [size] * len(passed), 0.0, axis=1)
    rank, first = len(kept), int(np.searchsorted(others[kept], levels.columns[0]))
    upper, right = rest[:rank, :rank], rest[:rank, rank:]
    slopes = back_solve(upper, right)
    by_level = means[:, rank:] - means[:, :rank] @ slopes
    if centre is not None:
        slopes[0] -= centre[kept] @ slopes
        slopes[0, : len(lost)] += centre[lost]

    answers = np.concatenate([slopes[:first], by_level, slopes[first:]])
    columns = np.insert(others[kept], first, levels.columns[own])
    aliased = np.delete(np.arange(size + len(weights)), columns)
    aliases = np.zeros((len(columns), len(aliased)))  # a level without weight is a column of zeros
    aliases[:, np.searchsorted(aliased, np.r_[others[lost], levels.columns[passed]])] = answers[:, :-1]
    information = LevelInformation(
        first, weights[own], means[:, :rank], upper, None if centre is None else centre[kept]
    )
    rotated = np.insert(right[:, -1], first, np.sqrt(weights[own]) * means[:, -1])
    return Solved(columns, answers[:, -1], aliases, information, rotated, upper)


def _aliasing(levels: Levels, rest: Floats, centre: Floats | None, tolerance: float) -> tuple[Ints, Ints]:
    """The other columns that are kept, and the levels that have weight but are aliased."""
    rows, first = levels.rows[:-1], int(levels.columns[0])
    without_factor = stacked(rows, rest)
    limits = alias_limits(without_factor, uncentred(without_factor, centre), tolerance)
    earlier = independent(without_factor, limits[:first])[0]
    present = np.flatnonzero(levels.weights[:-1])
    passed = _passed_over(present, rows[:, earlier], stacked(rest[:, earlier]), tolerance)
    limits[:first] = np.inf
    limits[earlier] = 0.0
    return independent(stacked(rows[passed], rest), limits)[0], passed


def _passed_over(candidates: Ints, rows: Floats, staying: Floats, tolerance: float) -> Ints:
    """The levels whose columns the earlier columns explain, found by halving.

    Keeping a level's column takes its row away from the earlier columns. If R is the triangle of the rows that
    they still have, the share of the column left unexplained is 1 / √(1 + |R⁻ᵀ row|²). More rows only raise it.
    """
    reach = column_norms(back_solve(staying, rows[candidates].T, transposed=True))
    if (reach * tolerance < 1).all():
        return candidates[:0]
    if len(candidates) == 1:
        return candidates
    early, late = np.array_split(candidates, 2)
    found = _passed_over(early, rows, stacked(rows[late], staying), tolerance)
    return np.append(found, _passed_over(late, rows, stacked(rows[found], staying), tolerance))
