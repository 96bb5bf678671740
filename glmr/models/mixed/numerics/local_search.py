"""Minimise a criterion by Newton's method, with second derivatives from differences of its exact gradient.

Λ enters only as ΛΛ', so its signs are free and the search needs no bounds: a variance of zero is an
ordinary minimum in θ.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from glmr.arrays import Floats, Ints
from glmr.engine.linear.triangular import qr_r_factor
from glmr.engine.newton import minimise
from glmr.models.mixed.numerics.pls import Criterion

# From the free parameters to a position, with the Jacobian.
Chart = Callable[[Floats], tuple[Floats, Floats]]

_DIFFERENCE, _LEAST_SIZE = 1e-5, 0.1  # a step is this share of its parameter, or of the least size
_TOLERANCE = 1e-12  # of the deviance, which leaves estimates within 1e-6 standard errors
_SETTLED = 1e-6  # if a further step promises less, the estimates are within 0.001 standard errors
_ROUGH_STEPS = 12
_LEAST_START = 0.03  # θ = 0 is always stationary, so a start keeps clear of it
_MOST_RESCALINGS, _BALANCED = 40, 1.3
# A scale under the first is 0, if that costs less deviance than the second.
_SMALL_SCALE, _NO_LOSS = 1e-2, 1e-7


class Found(NamedTuple):
    position: Floats
    value: float  # infinite if the start was invalid
    hessian: Floats  # in the free parameters
    converged: bool


def along(free: Ints, size: int) -> Chart:
    """The chart in which these entries of a position move, and the others are 0."""
    jacobian = np.eye(size)[:, free]
    return lambda values: (jacobian @ values, jacobian)


def descend(criterion: Criterion, chart: Chart, start: Floats, n_fixed: int = 0, exact: bool = True) -> Found:
    """The last `n_fixed` parameters are fixed effects, whose information is nearly their curvature.

    That saves their differences until the end; or altogether, unless the Hessian must be `exact`.
    """

    def slope(values: Floats) -> tuple[float, Floats] | None:
        position, jacobian = chart(values)
        here = criterion(position)
        return None if here is None else (here.value, here.gradient @ jacobian)

    def value(values: Floats) -> float:
        return (slope(values) or (np.inf,))[0]

    def derivatives(values: Floats, known: int = 0) -> tuple[float, Floats, Floats] | None:
        if (here := slope(values)) is None:
            return None
        hessian, count = np.empty((len(values),) * 2), len(values) - known
        if known:
            hessian[count:, count:] = 2 * criterion.conditional(chart(values)[0]).information
        steps = _DIFFERENCE * np.maximum(np.abs(values), _LEAST_SIZE)
        for j, move in enumerate(np.diag(steps)[:count]):
            if (there := slope(values + move)) is None:
                return None
            hessian[j] = (there[1] - here[1]) / steps[j]
        hessian[count:, :count] = hessian[:count, count:].T
        return *here, (hessian + hessian.T) / 2

    def run(start: Floats, known: int, maxit: int) -> tuple[Floats, Found]:
        longest = 2 * max(1.0, float(np.linalg.norm(start)))
        end = minimise(
            lambda at: derivatives(at, known),
            start,
            value=value,
            tolerance=_TOLERANCE,
            maxit=maxit,
            longest=longest,
        )
        settled = bool(-end.next_step @ end.gradient / 2 < _SETTLED)
        return end.position, Found(chart(end.position)[0], end.value, end.hessian, settled)

    if n_fixed:
        start, found = run(start, n_fixed, _ROUGH_STEPS)
        if found.converged and not exact:
            return found
    return run(start, 0, 200)[1]


def rescaled(criterion: Criterion, position: Floats, diagonal: Ints) -> Floats:
    """A start of the right size: each scale is moved to balance the two parts of its gradient (MacKay 1992)."""
    here = criterion(position)
    for _ in range(_MOST_RESCALINGS):
        if here is None:
            break
        shrinkage, trial = here.shrinkage[diagonal], position.copy()
        ratios = np.where(
            shrinkage > _NO_LOSS / position[diagonal], 1 - here.gradient[diagonal] / shrinkage, 1.0
        )
        trial[diagonal] = np.maximum(position[diagonal] * np.sqrt(np.clip(ratios, 0.1, 100)), _LEAST_START)
        if (there := criterion(trial)) is None or not there.value < here.value:
            break
        change = np.abs(np.log(trial[diagonal] / position[diagonal])).max()
        position, here = trial, there
        if change < np.log(_BALANCED):
            break
    return position


def triangular(square: Floats) -> Floats:
    """The lower triangle L with LL' = square square', and no negative diagonal."""
    lower: Floats = qr_r_factor(square.copy().T).T
    return lower * np.where(lower.diagonal() < 0, -1, 1)


def on_the_boundary(criterion: Criterion, found: Found, places: Sequence[Ints]) -> Found:
    """With each term's negligible directions of variance made exactly zero."""
    for place in places:
        axes, scales, _ = np.linalg.svd(found.position[place])
        for rank in range(int((scales >= _SMALL_SCALE).sum()), len(scales)):
            trial = found.position.copy()
            trial[place] = triangular(axes * np.where(np.arange(len(scales)) < rank, scales, 0))
            if (there := criterion(trial)) and there.value < found.value + _NO_LOSS:
                found = found._replace(position=trial, value=there.value)
                break
    return found
