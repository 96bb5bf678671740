"""Find the highest local maximum of a likelihood, and tell a finite maximum from one that lies at infinity.

Where there may be several local maxima, a short and rough *trial* run of Newton's method is made from each
start, and only the best is continued to full accuracy.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from math import inf, isfinite
from typing import Generic

import numpy as np

from glmr.arrays import Floats, Ints, Mask
from glmr.engine.likelihood.objective import NegativeLogLikelihood, Objective, SomeLikelihood
from glmr.engine.linear.threads import with_one_blas_thread
from glmr.engine.newton import Minimum, Step, minimise

_TRIAL_TOLERANCE = 1e-4  # enough to rank the local maxima
_TRIAL_MAXIT = 40
_TRIAL_STEP_LENGTH = 2.0  # a longer move of a typical η can leap over a maximum, onto a plateau
_TRIAL_SHARE_OF_START = 0.1  # from a start with very steep slopes, only a long step gets anywhere
_SAME_MAXIMUM = 0.01  # log-likelihoods that are closer than this belong to one local maximum
_CLEAR_LEAD = 10.0  # a local maximum that is further below the best in a sample will not win on all the rows
_MAX_UNTHREADED_WIDTH = 200  # BLAS's threads only slow down the products of fewer columns
# Along a flat direction some row's η has a standard error above the first of these, and the whole
# estimate, however large, is fewer standard errors from 0 than the second.
_FLAT_STANDARD_ERROR = 1e3
_FLAT_Z_VALUE = 0.1

Starts = Callable[[SomeLikelihood], list[Floats]]  # positions, the most conventional first
Watch = Callable[[float], None]  # is given the log-likelihood after each step


@dataclass(frozen=True)
class Search(Generic[SomeLikelihood]):
    """How a kind of model looks for its maximum."""

    starts: Starts[SomeLikelihood]
    concave: bool  # if so there is one maximum, and the starts are only fallbacks for each other
    maxit: int
    # Costly starts that are chosen after the trials of the others, given the highest log-likelihood so far.
    further_starts: Callable[[SomeLikelihood, float], list[Floats]] | None = None


@dataclass(frozen=True, eq=False)
class Optimum:
    """Where the search ended."""

    values: Floats  # of every coefficient; 0 where aliased
    non_aliased: Ints
    aliases: Floats  # (non-aliased, aliased): the aliased columns in terms of the others
    column_norms: Floats  # for every coefficient
    cov_factor: Floats  # times its transpose, the covariance of the non-aliased coefficients
    log_likelihood: float  # -inf if no start was valid
    infinite: Mask  # the coefficients with no finite estimate
    converged: bool
    iterations: int
    local_maxima: tuple[float, ...]  # the log-likelihood where each trial ended; -inf if it did not converge

    @property
    def regular(self) -> bool:
        """Whether this is a maximum at finite estimates."""
        return self.converged and not self.infinite.any()

    @property
    def lower_maximum(self) -> float | None:
        """The log-likelihood that the first start leads to, if that is a lower local maximum; otherwise None."""
        if self.local_maxima and -inf < self.local_maxima[0] < self.log_likelihood - _SAME_MAXIMUM:
            return self.local_maxima[0]
        return None


def maximise(
    objective: Objective[SomeLikelihood],
    search: Search[SomeLikelihood],
    free: Mask | None = None,
    fixed: Floats | None = None,
    watch: Watch | None = None,
) -> Optimum:
    """The highest maximum found over the `free` coefficients, with the others at their values in `fixed`.

    By default all are free. `watch` sees only the steps towards the maximum that is chosen.
    """
    if free is None:
        free = np.ones(objective.size, dtype=bool)
    if fixed is None:
        fixed = np.zeros(objective.size)
    is_narrow = objective.width <= _MAX_UNTHREADED_WIDTH
    with np.errstate(all="ignore"):
        return with_one_blas_thread(lambda: _maximise(objective, search, free, fixed, watch), is_narrow)


def _maximise(
    objective: Objective[SomeLikelihood],
    search: Search[SomeLikelihood],
    free: Mask,
    fixed: Floats,
    watch: Watch | None,
) -> Optimum:
    """Start from the maximum of a pilot sample if that serves, and otherwise from the kind's own starts."""
    likelihood = objective.negative_log_likelihood(free, fixed)
    sample = objective.pilot()
    if sample is not None:
        pilot = maximise(sample, search, free, fixed)
        if _is_reliable(pilot, likelihood):
            start = likelihood.parameterisation.position(pilot.values)
            optimum = _from_starts(likelihood, [start], search, watch)
            if optimum.regular or (optimum.converged and search.concave):
                return optimum
    return _from_starts(likelihood, search.starts(likelihood), search, watch)


def _is_reliable(pilot: Optimum, likelihood: NegativeLogLikelihood) -> bool:
    """Whether a sample estimated every coefficient, at a finite maximum that no other comes close to."""
    leads = [(pilot.log_likelihood - other) / likelihood.scale for other in pilot.local_maxima]
    is_close = any(_SAME_MAXIMUM < lead < _CLEAR_LEAD for lead in leads)
    return pilot.regular and not is_close and len(pilot.non_aliased) == likelihood.parameterisation.rank


def _from_starts(
    likelihood: SomeLikelihood, starts: Sequence[Floats], search: Search[SomeLikelihood], watch: Watch | None
) -> Optimum:
    """Make a trial from each start, unless one maximum is all there is to find, and finish the best."""

    def report(step: Step) -> None:
        if watch:
            watch(-likelihood.scale * step.value)

    trials: list[Minimum] = []
    trial_steps = 0
    if not search.concave and len(starts) > 1:
        trials = [_trial(likelihood, start, search.maxit) for start in starts]
        if search.further_starts is not None:
            highest = -likelihood.scale * min(trial.value for trial in trials)
            further = search.further_starts(likelihood, highest)
            trials += [_trial(likelihood, start, search.maxit) for start in further]
        best = min(trials, key=lambda trial: trial.value)
        starts = [best.position]
        trial_steps = len(best.steps)
        for step in best.steps:
            report(step)

    end = _first_to_converge(likelihood, starts, search.maxit - trial_steps, report)
    infinite = _infinite_coefficients(likelihood, end)
    position = end.position
    if end.converged and not infinite.any():
        position = position + end.next_step  # it is already computed, and adds digits
    parameterisation = likelihood.parameterisation
    return Optimum(
        values=parameterisation.coefficients(position),
        non_aliased=parameterisation.non_aliased,
        aliases=parameterisation.aliases,
        column_norms=parameterisation.column_norms,
        cov_factor=parameterisation.basis @ end.cov_factor / likelihood.scale**0.5,
        log_likelihood=-likelihood.scale * end.value,
        infinite=infinite,
        converged=end.converged,
        iterations=trial_steps + len(end.steps),
        local_maxima=tuple(-likelihood.scale * trial.value if trial.converged else -inf for trial in trials),
    )


def _trial(likelihood: NegativeLogLikelihood, start: Floats, maxit: int) -> Minimum:
    """A rough run in short steps, which leaves at least half of `maxit` for finishing it."""
    longest = max(_TRIAL_STEP_LENGTH, _TRIAL_SHARE_OF_START * float(np.linalg.norm(start)))
    trial_maxit = min(_TRIAL_MAXIT, maxit // 2)
    return minimise(
        likelihood.derivatives, start, tolerance=_TRIAL_TOLERANCE, maxit=trial_maxit, longest=longest
    )


def _first_to_converge(
    likelihood: NegativeLogLikelihood, starts: Sequence[Floats], maxit: int, watch: Callable[[Step], None]
) -> Minimum:
    """The first run to converge; or the best, if the starts run out or a run uses up `maxit`."""
    runs = []
    for start in starts:
        run = minimise(
            likelihood.derivatives, start, tolerance=likelihood.tolerance, maxit=maxit, watch=watch
        )
        if run.converged:
            return run
        runs.append(run)
        if len(run.steps) >= maxit:
            break
    return min(runs, key=lambda run: run.value)


def _infinite_coefficients(likelihood: NegativeLogLikelihood, end: Minimum) -> Mask:
    """Which coefficients owe their variance to directions in which the likelihood has levelled off."""
    parameterisation = likelihood.parameterisation
    infinite = np.zeros(len(parameterisation.origin), dtype=bool)
    # A step of length 1 moves no row's η by much more than √n, so a smaller standard error cannot be flat.
    threshold = _FLAT_STANDARD_ERROR / likelihood.n_rows**0.5
    if not isfinite(end.value) or np.linalg.norm(end.cov_factor) < threshold:
        return infinite

    # The principal axes of the position's covariance, and the standard error along each.
    directions, standard_errors, _ = np.linalg.svd(end.cov_factor)
    near_zero = np.abs(end.position @ directions) < _FLAT_Z_VALUE * standard_errors
    flat = (standard_errors > threshold) & near_zero
    for i in np.flatnonzero(flat):
        flat[i] = standard_errors[i] * likelihood.largest_change(directions[:, i]) > _FLAT_STANDARD_ERROR

    # What each direction adds to each coefficient's standard error: (non-aliased, directions).
    contributions = np.abs(parameterisation.basis @ directions * standard_errors)
    from_flat = contributions[:, flat].max(axis=1, initial=0)
    from_curved = contributions[:, ~flat].max(axis=1, initial=0)
    infinite[parameterisation.non_aliased] = from_flat > from_curved
    return infinite
