"""Find the highest peak of a likelihood, and tell a true peak from a ridge that runs to infinity."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from math import inf, isfinite
from typing import NamedTuple

import numpy as np

from glmr.arrays import Floats, Ints, Mask
from glmr.engine.likelihood.orthonormal import Surface
from glmr.engine.likelihood.row_sum import Problem
from glmr.engine.linear.threads import with_one_blas_thread
from glmr.engine.newton import Minimum, Step, minimise

# About the rounding of one row's log density; that of a large count has much larger terms, which cancel.
_TOLERANCE_PER_ROW, _TOLERANCE_PER_COUNT = 1e-15, 1e-17
_SCOUTING_TOLERANCE = 1e-4  # enough to rank the peaks
_SCOUTING_STRIDE = 2.0  # a longer move of a typical η can leap over a peak, onto a plateau
_SHARE_OF_START = 0.1  # from a start with very steep slopes, only a long stride gets anywhere
_SCOUTING_STEPS = 40
_OTHER_PEAK = 0.01  # log-likelihoods that are closer than this belong to one peak
_RIVAL = 10.0  # a peak that is further below the best in a sample will not win on all the rows
_PILOT_ROWS, _PILOT_FROM = 4096, 20_000
_MOST_THREADLESS = 200  # BLAS's threads only slow down the products of fewer columns
# Along a flat direction some row's η has a standard error above the first, and the whole estimate,
# however large, is fewer standard errors from 0 than the second.
_UNKNOWN_ETA, _NO_EVIDENCE = 1e3, 0.1

Starts = Callable[[Surface], list[Floats]]  # positions, the most conventional first


class Search(NamedTuple):
    """How a kind of model looks for its optimum."""

    starts: Starts
    concave: bool  # if so the starts are only fallbacks for each other
    maxit: int


@dataclass(frozen=True, eq=False)
class Optimum:
    values: Floats  # of every entry; 0 where aliased
    non_aliased: Ints
    aliases: Floats  # the columns of the aliased entries, in terms of the kept ones
    sizes: Floats  # of each entry's column
    cov_factor: Floats  # root @ root.T is the covariance of the kept entries
    log_likelihood: float  # -inf if no start was valid
    infinite: Mask  # the entries with no finite estimate
    converged: bool
    iterations: int
    other_peaks: tuple[float, ...]  # the log-likelihood at which each start ended

    @property
    def regular(self) -> bool:
        return self.converged and not self.infinite.any()

    @property
    def lesser_peak(self) -> float | None:
        """Where the first start ended, if that was lower."""
        first = self.other_peaks[0] if self.other_peaks else inf
        return first if -inf < first < self.log_likelihood - _OTHER_PEAK else None


def maximise(
    problem: Problem,
    search: Search,
    free: Mask | None = None,
    fixed: Floats | None = None,
    watch: Callable[[float], None] | None = None,
) -> Optimum:
    """`watch` is given the log-likelihood after each step towards the peak that is chosen."""
    free = np.ones(problem.size, dtype=bool) if free is None else free
    fixed = np.zeros(problem.size) if fixed is None else fixed
    narrow = all(predictor.design.n_columns <= _MOST_THREADLESS for predictor in problem.predictors)
    return with_one_blas_thread(lambda: _maximise(problem, search, free, fixed, watch), narrow)


def _maximise(
    problem: Problem, search: Search, free: Mask, fixed: Floats, watch: Callable[[float], None] | None
) -> Optimum:
    with np.errstate(all="ignore"):
        surface = Surface(problem, free, fixed)
        if (start := _from_a_sample(surface, search, free, fixed)) is not None:
            found = _climb(surface, [start], search, watch)
            if found.regular or (found.converged and search.concave):
                return found
        return _climb(surface, search.starts(surface), search, watch)


def _from_a_sample(surface: Surface, search: Search, free: Mask, fixed: Floats) -> Floats | None:
    """With many rows, the optimum of a few is the cheapest good start, if it is beyond doubt."""
    n_rows = len(surface.problem.y)
    if n_rows < _PILOT_FROM:
        return None
    rows = np.sort(np.random.default_rng(0).choice(n_rows, _PILOT_ROWS, replace=False))
    pilot = maximise(surface.problem.take(rows), search, free, fixed)
    rivals = any(
        _OTHER_PEAK < (pilot.log_likelihood - peak) / surface.scale < _RIVAL for peak in pilot.other_peaks
    )
    trusted = pilot.regular and not rivals and len(pilot.non_aliased) == len(surface.non_aliased)
    return surface.position(pilot.values) if trusted else None


def _climb(
    surface: Surface, starts: Sequence[Floats], search: Search, watch: Callable[[float], None] | None
) -> Optimum:
    def report(step: Step) -> None:
        if watch:
            watch(-surface.scale * step.value)

    scouts = (
        [] if search.concave or len(starts) == 1 else [_scout(surface, start, search) for start in starts]
    )
    spent = 0
    if scouts:
        best = min(scouts, key=lambda scout: scout.value)
        starts, spent = [best.position], len(best.steps)
        for step in best.steps:
            report(step)
    y, ends = surface.problem.y, []
    tolerance = _TOLERANCE_PER_ROW * len(y) + _TOLERANCE_PER_COUNT * float(y.sum())
    for start in starts:
        ends.append(
            minimise(
                surface.derivatives, start, tolerance=tolerance, maxit=search.maxit - spent, watch=report
            )
        )
        if ends[-1].converged or spent + len(ends[-1].steps) >= search.maxit:
            break
    end = ends[-1] if ends[-1].converged else min(ends, key=lambda end: end.value)
    infinite = _infinite_entries(surface, end)
    return Optimum(
        surface.values(
            end.position + end.next_step if end.converged and not infinite.any() else end.position
        ),
        surface.non_aliased,
        surface.aliases,
        surface.sizes,
        surface.basis @ end.cov_factor / surface.scale**0.5,
        -surface.scale * end.value,
        infinite,
        end.converged,
        spent + len(end.steps),
        tuple(-surface.scale * scout.value if scout.converged else -inf for scout in scouts),
    )


def _scout(surface: Surface, start: Floats, search: Search) -> Minimum:
    maxit = min(_SCOUTING_STEPS, search.maxit // 2)
    stride = max(_SCOUTING_STRIDE, _SHARE_OF_START * float(np.linalg.norm(start)))
    return minimise(surface.derivatives, start, tolerance=_SCOUTING_TOLERANCE, maxit=maxit, longest=stride)


def _infinite_entries(surface: Surface, end: Minimum) -> Mask:
    """Those that owe their variance to directions in which the likelihood has levelled off."""
    infinite = np.zeros(surface.problem.size, dtype=bool)
    least_error = _UNKNOWN_ETA / len(surface.problem.y) ** 0.5  # a unit move takes no row much beyond √n
    if not isfinite(end.value) or np.linalg.norm(end.cov_factor) < least_error:
        return infinite
    directions, errors, _ = np.linalg.svd(end.cov_factor)
    flat = (errors > least_error) & (np.abs(end.position @ directions) < _NO_EVIDENCE * errors)
    for i in np.flatnonzero(flat):
        flat[i] = errors[i] * surface.reach(directions[:, i]) > _UNKNOWN_ETA
    spreads = np.abs(surface.basis @ directions * errors)
    infinite[surface.non_aliased] = spreads[:, flat].max(axis=1, initial=0) > spreads[:, ~flat].max(
        axis=1, initial=0
    )
    return infinite
