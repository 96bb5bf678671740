"""Decide whether Fisher scoring ended at the optimum, and get there by Newton's method if it did not."""

from __future__ import annotations

import operator
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from glmr.arrays import Floats
from glmr.engine.glm.barrier_newton import Rescue, Rescuer, reach_of
from glmr.engine.glm.irls import DEFAULT_MAXIT, Control, Iteration, Run
from glmr.engine.glm.multistart import promising_starts
from glmr.engine.glm.regression import DEVIANCE_FLOOR, regress
from glmr.engine.glm.starts import safe_start
from glmr.engine.linear.products import squared_row_norms
from glmr.engine.rows import Rows
from glmr.families.kernel import Kernel

STILL_MOVING = 0.01  # under separation each step moves some η by more than this, whatever the link
_SLOW_ITERATIONS = 10  # scoring that takes longer gains so little a step that R's rule can stop it early
_BRISK_ITERATIONS = 4  # scoring is this quick only where the likelihood is near its quadratic model
_NEAR_EDGE = 1e-6  # of a typical η's distance from it; nearer, the weights can grow until no step moves
_SWOLLEN = 100  # a deviance this many times Pearson's statistic makes R's rule that much too lenient
_BENT = 0.2  # of `_bending`; on hard test problems, scoring almost never ended on a lesser peak below 0.5
_INWARD = 0.01  # a barrier cannot start on the edge, so its start moves this far towards the safe point
_CLEAR_GAIN = 100  # in epsilons of the deviance; a smaller gain does not justify leaving R's digits
_OTHER_PEAK = 1e-4  # a share of the deviance that two ends on one peak never differ by
_WORTH_CLIMBING = 0.02  # a candidate has climbed to within this share of its peak's deviance


class Ending(NamedTuple):
    run: Run
    boundary: bool = False
    lesser_peak: float | None = None  # the deviance at a local optimum that was left for this one


def finish(
    run: Run, plain: bool, control: Control, watch: Callable[[Iteration], None], explore: bool
) -> Ending:
    """The run itself if it is beyond doubt, or as good as Newton's method finds; else that method's end.

    A `plain` run halved no step and replaced no start. Only if asked to `explore` are other peaks sought.
    """
    problem = run.last.problem
    asked_to_stop = not run.converged and len(run.history) == control.maxit < DEFAULT_MAXIT
    if problem.family.kernel.linear or not problem.source.n_columns or asked_to_stop:
        return Ending(run)
    trusted = plain and run.converged
    doubtful = not trusted or _may_be_short(run)
    explore = explore and problem.survey.small and not problem.family.kernel.concave
    if not (doubtful or (explore and len(run.history) > _BRISK_ITERATIONS and _bending(run) > _BENT)):
        return Ending(run)
    return _best_of(run, trusted, _descents(run, trusted, explore, control.epsilon), control.epsilon, watch)


def _best_of(
    run: Run, trusted: bool, found: list[Rescue], epsilon: float, watch: Callable[[Iteration], None]
) -> Ending:
    """The first of `found` set out from the run's own end."""
    problem, own = run.last.problem, found[0]
    margin = _CLEAR_GAIN * epsilon  # of ends that are as good as equal, one that converged is best
    best = min(found, key=lambda end: end.deviance - margin * end.scale * end.converged)
    noise, gain = run.last.rounding_noise(run.end), run.end.deviance - best.deviance
    slack = margin * best.scale + noise
    if trusted and abs(gain) < slack:
        return Ending(run, best.boundary)
    end = problem.linearise(best.coefficients)
    if gain < -slack or not end.valid:
        verified = run.converged and best.converged and gain < slack
        on_the_edge = best.boundary and abs(gain) < _OTHER_PEAK * best.scale
        return Ending(run._replace(converged=verified), on_the_edge)
    last = regress(problem, end)
    steps = () if run.converged and abs(gain) <= noise else best.steps  # else rounding would set the count
    better = Run(last, last.compared(last.point), _joined(run.history, steps, watch), best.converged)
    left_a_peak = trusted and not _drifting(run) and own.deviance - best.deviance > _OTHER_PEAK * own.scale
    return Ending(better, best.boundary, run.end.deviance if left_a_peak else None)


def _may_be_short(run: Run) -> bool:
    """Whether a run that met R's rule may have stopped early: slow, jammed at an edge, or on a plateau."""
    problem, totals = run.last.problem, run.end.totals
    if len(run.history) > _SLOW_ITERATIONS or totals.deviance > _SWOLLEN * (totals.pearson + DEVIANCE_FLOOR):
        return True
    if problem.family.kernel.bounded:
        steady = abs(totals.margin - run.last.point.totals.margin) < STILL_MOVING * totals.margin
        if not (steady and totals.margin > _NEAR_EDGE * reach_of(problem)):
            return True
    return _drifting(run) and not problem.family.kernel.concave


def _drifting(run: Run) -> bool:
    totals, bounded = run.end.totals, run.last.problem.family.kernel.bounded
    return totals.largest_move > STILL_MOVING * (totals.margin if bounded else 1.0)


def _bending(run: Run) -> float:
    """The share of the information that the rows whose deviance curves downward take away."""
    problem, root = run.last.problem, run.last.solved.inverse_triangle
    assert run.end.coefficients is not None
    task = partial(_lost_information, problem.family.kernel, run.end.coefficients, root)
    return float(problem.source.reduce(task, operator.add))


def _lost_information(kernel: Kernel, coefficients: Floats, root: Floats, rows: Rows) -> float:
    with np.errstate(all="ignore"):
        downward = np.maximum(-kernel.observed_weight(rows.y, rows.eta(coefficients)), 0)
        if not downward.any():
            return 0.0
        return float((rows.prior_weights * downward) @ squared_row_norms(rows.design, root))


def _descents(run: Run, trusted: bool, explore: bool, epsilon: float) -> list[Rescue]:
    """Newton's method from where scoring ended, and then from wherever else it may do better."""
    problem = run.last.problem
    kernel, safe = problem.family.kernel, regress(problem, safe_start(problem))
    rescuer, end, inside = Rescuer(safe, epsilon), run.end.coefficients, safe.point.coefficients
    assert end is not None and inside is not None
    found = [rescuer.descend(end + _INWARD * (inside - end) if kernel.bounded else end)]
    if not (found[0].converged and kernel.concave and trusted):
        found.append(rescuer.descend(inside))
    for deviance, start in promising_starts(safe) if explore else ():
        least = min(descent.deviance for descent in found)
        if deviance < least + _WORTH_CLIMBING * abs(least):
            found.append(rescuer.descend(start + _NEAR_EDGE * (inside - start)))  # it may hug the edge
    return found


def _joined(
    scoring: tuple[Iteration, ...], newton: tuple[Iteration, ...], watch: Callable[[Iteration], None]
) -> tuple[Iteration, ...]:
    """Newton's method may start afresh, so the history resumes once it has caught up."""
    history = list(scoring)
    for step in newton:
        if not history or step.deviance < history[-1].deviance or step is newton[-1]:
            history.append(step)
            watch(step)
    return tuple(history)
