"""Newton's method, for any smooth objective whose gradient and Hessian are known.

Each step minimises the local quadratic, and is halved until the objective falls. Where the Hessian
is not positive definite its eigenvalues are replaced by their sizes, so the step still leads
downhill (Nocedal and Wright, Numerical Optimization, section 3.4), and a saddle is left along its
downward curve. Every test is on the objective's own scale, so the parameters' units do not matter.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from math import inf, isfinite, sqrt
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from glmr.arrays import EPS, Floats

_MOST_HALVINGS = 100  # where the curvature has all but vanished, a step can be 1e30 times too long
_SUFFICIENT_FALL = 1e-4  # Armijo's share of the fall that the slope promises
_ROUNDING = 1e-11  # a sum over many rows may be wrong by this share of its value
_UNSEEN = 10  # a search that fails to find a fall of this many times the rounding proves nothing
_FLAT = 1e-13  # a smaller share of the largest curvature is rounding
_SADDLE = 1e-3  # a negative curvature beyond this share of the largest is real, even by differences


class Derivatives(NamedTuple):
    value: float
    gradient: Floats
    hessian: Floats


class Step(NamedTuple):
    position: Floats
    value: float
    halvings: int


@dataclass(frozen=True, eq=False)
class Minimum:
    """Where the search ended, with the derivatives there."""

    position: Floats
    value: float  # inf if the start was invalid
    gradient: Floats
    hessian: Floats
    root: Floats  # root @ root.T is the inverse of the Hessian, or of its repair if it is not `definite`
    definite: bool
    converged: bool  # the gradient vanishes, and no direction curves down
    steps: tuple[Step, ...]

    @property
    def next_step(self) -> Floats:
        """Negligible at a true minimum. It stays long where the objective only levels off towards infinity."""
        return -self.root @ (self.gradient @ self.root)


class _Quadratic(NamedTuple):
    """The local model, in a basis in which every curvature is ±1."""

    root: Floats
    slope: Floats
    least_curvature: float  # as a share of the largest; if negative, it is along the first column of `root`

    @property
    def fall(self) -> float:
        return float(self.slope @ self.slope) / 2


def minimise(
    derivatives: Callable[[Floats], tuple[float, Floats, Floats] | None],
    start: Floats,
    *,
    value: Callable[[Floats], float] | None = None,
    tolerance: float = 1e-13,
    maxit: int = 100,
    longest: float = inf,
    watch: Callable[[Step], None] | None = None,
) -> Minimum:
    """Descend from `start` until a further step could gain less than `tolerance`.

    `derivatives` gives the value, gradient and Hessian; at an invalid position it gives None, or
    anything that is not finite. `value`, if that alone is much cheaper, screens the halved steps.
    For minus a log-likelihood the estimates end within √(2 tolerance) standard errors of the optimum.
    No step is longer than `longest`, which keeps a first step from leaping onto a distant plateau.

    Scaling cannot restore digits that the Hessian lost as it was summed. So where a design may be
    ill-conditioned, as with raw years and their squares, work with orthonormal columns.
    """
    objective, position = _Objective(derivatives, value), np.asarray(start, dtype=float)
    steps: list[Step] = []
    with np.errstate(all="ignore"):
        here = objective.at(position)
        if here is None:
            unknown = np.full((len(position),) * 2, np.nan)
            return Minimum(position, inf, unknown.diagonal(), unknown, unknown, False, False, ())
        earlier_fall = inf
        while True:
            model, noise = _quadratic(here), _ROUNDING * _size(here)
            # Within the noise the value is no guide, so steps go on only while the gradient shrinks.
            level = model.fall <= tolerance or earlier_fall <= model.fall <= noise
            attainable = noise
            if (level and model.least_curvature > -_FLAT) or len(steps) >= maxit:
                break
            step, fall = _off_the_saddle(model, here) if level else (-model.root @ model.slope, model.fall)
            share = min(1.0, longest / np.linalg.norm(step))
            found = objective.search(position, here.value, share * step, share * fall, noise, not level)
            if found is None:
                attainable = _UNSEEN * noise
                break
            taken, here = found
            position, earlier_fall = taken.position, inf if level else model.fall
            steps.append(taken)
            if watch:
                watch(taken)
    converged = model.fall <= max(tolerance, attainable) and model.least_curvature > -_SADDLE
    return Minimum(position, *here, model.root, model.least_curvature > _FLAT, converged, tuple(steps))


def _quadratic(here: Derivatives) -> _Quadratic:
    if not len(here.gradient):
        return _Quadratic(here.hessian, here.gradient, 1.0)
    # The gradient gives a parameter its scale where the curvature happens to vanish.
    scale = np.hypot(np.sqrt(np.abs(here.hessian.diagonal())), here.gradient * sqrt(EPS / _size(here)))
    scale[scale == 0] = 1.0
    scaled = here.hessian / scale / scale[:, None]
    upper, failed = lapack.dpotrf(scaled)
    least = 0.0 if failed else min(lapack.dpocon(upper, 1.0)[0], 1.0)
    if least > _FLAT:
        root = lapack.dtrtri(upper)[0]
    else:
        curvatures, axes = np.linalg.eigh(scaled)
        largest = max(np.abs(curvatures).max(), 1.0)
        # Along a straight slope the step would be endless, so none may promise more than the objective's size.
        floor = np.maximum(_FLAT * largest, (here.gradient / scale @ axes) ** 2 / _size(here))
        root = axes / np.sqrt(np.maximum(np.abs(curvatures), floor))
        least = curvatures[0] / largest
    root = root / scale[:, None]
    return _Quadratic(root, here.gradient @ root, float(least))


def _size(here: Derivatives) -> float:
    return max(abs(here.value), 1.0)


def _off_the_saddle(model: _Quadratic, here: Derivatives) -> tuple[Floats, float]:
    """A step along the downward curve, long enough to promise a fall of the objective's own size."""
    return -np.copysign(sqrt(2 * _size(here)), model.slope[0]) * model.root[:, 0], _size(here)


class _Objective(NamedTuple):
    derivatives: Callable[[Floats], tuple[float, Floats, Floats] | None]
    value: Callable[[Floats], float] | None

    def at(self, position: Floats) -> Derivatives | None:
        found = self.derivatives(position)
        if found is None or not (isfinite(found[0]) and isfinite(found[1].sum() + found[2].sum())):
            return None
        return Derivatives(float(found[0]), found[1], found[2])

    def search(
        self, position: Floats, now: float, step: Floats, fall: float, noise: float, sloping: bool
    ) -> tuple[Step, Derivatives] | None:
        """Halve `step`, which promises this `fall`, until it keeps enough of its promise."""
        for halvings in range(_MOST_HALVINGS):
            share = 0.5**halvings
            promise = fall * share if sloping else fall * share**2
            if promise > noise:
                bar = now - max(_SUFFICIENT_FALL * promise, 0.0 if sloping else noise)
            elif sloping and fall <= noise:
                bar = now + noise
            else:
                break
            target = position + share * step
            # The whole step nearly always serves, so it is not screened.
            if halvings and self.value and not self.value(target) <= bar:
                continue
            if (there := self.at(target)) and there.value <= bar:
                return Step(target, there.value, halvings), there
        return None
