"""Least squares with a factor of many levels, at a cost that grows only in step with them.

The factor's k columns are orthogonal, so they are eliminated first. That leaves a small problem in the q other
columns, and each level's coefficient is then its mean residual (Frisch and Waugh 1933). With the levels first,
the triangular factor of √W X is

    [ D   D M      ]      D (k, k) is diagonal, and holds the square roots of the levels' weights
    [ 0   R_within ]      M (k, q) holds the means of the other columns in each level

where R_within (q, q) is the factor of the other columns' residuals from the levels.
Which columns are aliased is still decided in the model's own order.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np

from glmr.arrays import Floats, Ints
from glmr.engine.linear.normal_equations import LevelSums
from glmr.engine.linear.products import for_centred
from glmr.engine.linear.solution import Information, LeastSquaresFit
from glmr.engine.linear.triangular import (
    alias_limits,
    back_solve,
    column_norms,
    independent_columns,
    invert_triangular,
    stacked_qr,
    uncentred,
)

_LEVELS_PER_BLOCK = 48  # in reordering R: fewer mean more calls, and more mean more arithmetic


class AbsorbedInformation(Information):
    """X'WX, held as D, M and R_within. The last two are of the centred columns.

    In the model's order, `n_before` of the other columns come before the factor's.
    """

    def __init__(
        self, n_before: int, weights: Floats, means: Floats, R_within: Floats, centre: Floats | None
    ) -> None:
        self._n_before = n_before
        self._sqrt_weights = np.sqrt(weights)
        self._means = means
        self._R_within = R_within
        self._centre = centre
        self._rank = len(weights) + len(R_within)
        self._level_columns = np.arange(n_before, n_before + len(weights))
        self._other_columns = np.delete(np.arange(self._rank), self._level_columns)

    @cached_property
    def r_factor(self) -> Floats:
        centre = None
        if self._centre is not None:
            centre = self._in_model_order(np.zeros(len(self._level_columns)), self._centre)
        R_centred = self._reordered_factor(np.zeros(self._rank))[:, :-1]
        return uncentred(R_centred, centre)

    def effects_in_model_order(self, effects: Floats) -> Floats:
        return self._reordered_factor(effects)[:, -1].copy()

    @cached_property
    def column_norms(self) -> Floats:
        of_others = column_norms(self._other_columns_times(np.eye(len(self._R_within))))
        return self._in_model_order(self._sqrt_weights, of_others)

    def norms_of(self, B: Floats) -> Floats:
        product = self._other_columns_times(B[self._other_columns])
        product[: len(self._level_columns)] += self._sqrt_weights[:, None] * B[self._level_columns]
        return column_norms(product)

    def standard_errors(self) -> Floats:
        # A level's coefficient is its mean response less M b, and those two parts are uncorrelated.
        from_slopes = column_norms((self._means @ invert_triangular(self._R_within)).T)
        of_levels = np.hypot(1 / self._sqrt_weights, from_slopes)
        of_others = column_norms(invert_triangular(uncentred(self._R_within, self._centre)).T)
        return self._in_model_order(of_levels, of_others)

    def _in_model_order(self, of_levels: Floats, of_others: Floats) -> Floats:
        return np.concatenate([of_others[: self._n_before], of_levels, of_others[self._n_before :]])

    def _other_columns_times(self, B: Floats) -> Floats:
        """[D M; R_within] B, which has the cross-product of √W X B, for a B on the other columns alone."""
        B = for_centred(B, self._centre)
        return np.vstack([self._sqrt_weights[:, None] * (self._means @ B), self._R_within @ B])

    def _reordered_factor(self, effects: Floats) -> Floats:
        """[R Q'z] for the model's order of the columns, of shape (rank, rank + 1)."""
        n_before = self._n_before
        levels = self._level_columns
        others = self._other_columns
        R = np.zeros((self._rank, self._rank + 1))
        R[np.ix_(others, others)] = self._R_within
        R[np.ix_(levels, others)] = self._sqrt_weights[:, None] * self._means
        R[levels, levels] = self._sqrt_weights
        R[:, -1] = effects
        if not n_before:
            return R
        # The levels' rows have entries below the diagonal, in the first `n_before` columns. From the
        # bottom up, the QR of a block of them together with the top rows moves those entries to the top.
        block_size = max(_LEVELS_PER_BLOCK, n_before)
        for start in reversed(range(0, len(levels), block_size)):
            rows = np.r_[:n_before, levels[start : start + block_size]]
            first_level = levels[start]  # between `n_before` and this column, these rows are zero
            block = np.hstack([R[rows, :n_before], R[rows, first_level:]])
            block = np.asarray(np.linalg.qr(block, mode="r"))
            R[rows, :n_before] = block[:, :n_before]
            R[rows, first_level:] = block[:, n_before:]
        return R


def solve_absorbed(
    levels: LevelSums, R_within: Floats, centre: Floats | None, tolerance: float
) -> LeastSquaresFit:
    """The least squares solution. Here `R_within` has z as its last column, and so shape (q + 1, q + 1)."""
    other_columns = levels.other_columns()
    n_others = len(other_columns)
    weights = levels.weights[:-1]
    means = levels.means[:-1]
    if centre is not None and levels.weights.any():
        centre = centre[other_columns]
    else:
        centre = None

    # Decide which of the other columns and which levels are aliased. So is any level without weight.
    if tolerance:
        kept_others, aliased_levels = _find_aliased(levels, R_within, centre, tolerance)
        with_weight = np.flatnonzero(weights)
        kept_levels = np.delete(with_weight, np.searchsorted(with_weight, aliased_levels))
    else:
        kept_others = np.arange(n_others)
        aliased_levels = np.arange(0)
        kept_levels = np.arange(len(weights))
    aliased_others = np.delete(np.arange(n_others), kept_others)

    # The aliased columns become further responses. So the order is now: the other columns that are kept,
    # those that are aliased, the aliased levels, and z. An aliased level is not eliminated, so its row returns.
    if len(aliased_others) or len(kept_levels) < len(weights):
        order = np.r_[kept_others, aliased_others, n_others]
        rows = np.vstack([levels.weighted_means[aliased_levels], R_within])[:, order]
        indicators = np.eye(len(rows), len(aliased_levels)) * np.sqrt(weights[aliased_levels])
        R_within = stacked_qr(np.hstack([rows[:, :-1], indicators, rows[:, -1:]]))
        means = np.insert(means[np.ix_(kept_levels, order)], [n_others] * len(aliased_levels), 0.0, axis=1)

    # Regress each response on the other columns within the levels. A level's coefficient is its mean residual.
    n_kept = len(kept_others)
    R = R_within[:n_kept, :n_kept]
    within_effects = R_within[:n_kept, n_kept:]
    slopes = back_solve(R, within_effects)  # (n_kept, n_responses)
    level_coefficients = means[:, n_kept:] - means[:, :n_kept] @ slopes
    kept_centre = None
    if centre is not None:  # the intercept takes back the centring, of the regressors and of the responses
        kept_centre = centre[kept_others]
        slopes[0] -= kept_centre @ slopes
        slopes[0, : len(aliased_others)] += centre[aliased_others]

    # Put everything in the model's order.
    n_before = int(np.searchsorted(other_columns[kept_others], levels.columns[0]))
    coefficients = np.concatenate([slopes[:n_before], level_coefficients, slopes[n_before:]])
    non_aliased = np.insert(other_columns[kept_others], n_before, levels.columns[kept_levels])
    aliased = np.delete(np.arange(n_others + len(weights)), non_aliased)
    regressed = np.r_[other_columns[aliased_others], levels.columns[aliased_levels]]
    aliases = np.zeros((len(non_aliased), len(aliased)))  # a level without weight is a column of zeros
    aliases[:, np.searchsorted(aliased, regressed)] = coefficients[:, :-1]
    information = AbsorbedInformation(n_before, weights[kept_levels], means[:, :n_kept], R, kept_centre)
    level_effects = np.sqrt(weights[kept_levels]) * means[:, -1]
    effects = np.insert(within_effects[:, -1], n_before, level_effects)
    return LeastSquaresFit(non_aliased, coefficients[:, -1], aliases, information, effects, R)


def _find_aliased(
    levels: LevelSums, R_within: Floats, centre: Floats | None, tolerance: float
) -> tuple[Ints, Ints]:
    """The indices of the other columns that are not aliased, and of the levels that have weight but are aliased."""
    level_rows = levels.weighted_means[:-1]
    n_before = int(levels.columns[0])

    # The columns before the factor are tested as if it were not in the model.
    R_without_factor = stacked_qr(level_rows, R_within)
    limits = alias_limits(R_without_factor, uncentred(R_without_factor, centre), tolerance)
    kept_before, _ = independent_columns(R_without_factor, limits[:n_before])

    # The levels are tested against those columns.
    with_weight = np.flatnonzero(levels.weights[:-1])
    R_before = stacked_qr(R_within[:, kept_before])
    aliased_levels = _aliased_levels(with_weight, level_rows[:, kept_before], R_before, tolerance)

    # The columns after the factor are tested against both. These limits repeat the earlier decisions.
    limits[:n_before] = np.inf
    limits[kept_before] = 0.0
    kept_others, _ = independent_columns(stacked_qr(level_rows[aliased_levels], R_within), limits)
    return kept_others, aliased_levels


def _aliased_levels(candidates: Ints, level_rows: Floats, R: Floats, tolerance: float) -> Ints:
    """Those of the candidate levels whose columns the earlier columns explain, found by bisection.

    Keeping a level's column takes its row away from the columns before the factor. If R is the factor of the
    rows that they still have, the share of the level's column left unexplained is 1 / √(1 + |R⁻ᵀ row|²).
    More rows only raise that share, so one test can clear all the candidates.
    """
    norms = column_norms(back_solve(R, level_rows[candidates].T, transposed=True))
    if (norms * tolerance < 1).all():
        return candidates[:0]
    if len(candidates) == 1:
        return candidates
    early, late = np.array_split(candidates, 2)
    aliased_early = _aliased_levels(early, level_rows, stacked_qr(level_rows[late], R), tolerance)
    aliased_late = _aliased_levels(late, level_rows, stacked_qr(level_rows[aliased_early], R), tolerance)
    return np.append(aliased_early, aliased_late)
