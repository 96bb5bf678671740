"""Look for a higher maximum of the likelihood than the one that Newton's method found.

With unequal groups the likelihood can have several local maxima, on the boundary and inside: the small
groups may call for a large variance and the large groups for none. A term's covariance is taken apart
into its principal axes, each with a scale. A scale of 0 is a variance of 0 or a correlation of ±1.

Each scale is scanned, which takes a few evaluations, unless very many groups determine it. A term that
rests on few groups also gets rough searches from other starts, in which all the parameters move.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from itertools import combinations, islice
from typing import NamedTuple

import numpy as np

from glmr.arrays import Floats, Ints
from glmr.models.mixed.numerics.local_search import Found, triangular
from glmr.models.mixed.numerics.pls import Criterion

_LEAST_GAIN = 1e-6  # in deviance, for another maximum to count as higher
_MOST_MOVES = 5  # from one maximum to a higher

_SCAN_RATIO = 2.5  # between neighbouring scales
_SMALLEST_SCALE = 0.03  # θ = 0 is always stationary, so scans and starts keep clear of it
_LARGEST_SCALE = 1e4  # far beyond it, rounding could pass for a fall in deviance
_HOPELESS_RISE = 60.0  # a scan ends where the deviance exceeds the fit's by this much

# In effective levels. The first is for each effect of a term; the second for correlated effects in unequal groups.
_FEW_LEVELS = 5
_FEW_UNEQUAL_LEVELS = 25
_AMPLE_LEVELS = 50  # the first step of a scan would then be hopeless already
_UNEQUAL = 4  # the ratio of the largest group to the smallest
_MANY_LEVELS = 100  # with more, a small variance is well determined too
_MOST_STARTS = 30
_ROUGH_EVALUATIONS = 80
_ROUGH_GRADIENT = 0.02
_WORTH_FINISHING = 1e-4  # a rough search must gain this much deviance


class Term(NamedTuple):
    place: Ints  # its square of Λ, as places in θ
    group_sizes: Ints  # the rows of each level

    def is_weak(self, effective_levels: float) -> bool:
        """Whether the term is so loosely determined that another maximum may lie in any direction."""
        if len(self.group_sizes) > _MANY_LEVELS:
            return False
        n_effects = len(self.place)
        if n_effects > 1 and self.group_sizes.max() >= _UNEQUAL * self.group_sizes.min():
            return effective_levels < _FEW_UNEQUAL_LEVELS
        return effective_levels < _FEW_LEVELS * n_effects


class _Axes(NamedTuple):
    """A term's covariance at a position is directions @ diag(scales²) @ directions'."""

    position: Floats
    place: Ints
    directions: Floats  # k by k, with an axis in each column
    scales: Floats  # k, largest first

    def with_root(self, root: Floats) -> Floats:
        """The position at which the term's covariance is root @ root'."""
        position = self.position.copy()
        position[self.place] = triangular(root)
        return position

    def with_scale(self, axis: int, scale: float) -> Floats:
        scales = self.scales.copy()
        scales[axis] = scale
        return self.with_root(self.directions * scales)


def _principal_axes(position: Floats, place: Ints) -> _Axes:
    directions, scales, _ = np.linalg.svd(position[place])
    return _Axes(position, place, directions, scales)


class GlobalSearch(NamedTuple):
    criterion: Criterion
    terms: Sequence[Term]
    free: Ints  # the entries of θ that are parameters
    finish: Callable[[Floats], Found]  # the local search from a position
    without_groups: Floats  # the best position at which every variance is 0
    enlargement: float  # from a fitted scale to that of a start far above it

    def highest(self, found: Found) -> Found:
        """The highest maximum that can be reached from around `found`, which may be `found` itself."""
        for _ in range(_MOST_MOVES):
            ends = map(self.finish, self._promising_starts(found))
            higher = next((end for end in ends if end.value < found.value - _LEAST_GAIN), None)
            if higher is None:
                break
            found = higher
        return found

    def _promising_starts(self, found: Found) -> Iterator[Floats]:
        weak = []
        counts = self._effective_levels(found)
        for term, count in zip(self.terms, counts, strict=True):
            axes = _principal_axes(found.position, term.place)
            if count < _AMPLE_LEVELS:
                for axis in range(len(axes.scales)):
                    yield from self._scan(axes, axis, found.value)
            if term.is_weak(count):
                weak.append(axes)
        if max(counts) < _AMPLE_LEVELS and self._deviance(self.without_groups) < found.value - _LEAST_GAIN:
            yield self.without_groups
        if not weak:
            return
        fixed_root = self._fixed_root(found)
        for start in islice(self._other_starts(weak), _MOST_STARTS):
            position, deviance = self._rough_search(start, fixed_root)
            if deviance < found.value - _WORTH_FINISHING:
                yield position

    def _deviance(self, position: Floats) -> float:
        here = self.criterion(position)
        return np.inf if here is None else here.value

    def _scan(self, axes: _Axes, axis: int, least: float) -> Iterator[Floats]:
        """Move one scale away from the fit, each way, and give the positions that lie beyond a ridge of the deviance."""
        fitted = axes.scales[axis]
        if fitted > 0:
            on_boundary = axes.with_scale(axis, 0.0)
            if self._deviance(on_boundary) < least - _LEAST_GAIN:
                yield on_boundary
        direction = axes.directions[:, axis]
        for ratio in (1 / _SCAN_RATIO, _SCAN_RATIO):
            scale = max(fitted, _SMALLEST_SCALE) * ratio
            previous = least
            while _SMALLEST_SCALE <= scale <= max(_LARGEST_SCALE, fitted):
                position = axes.with_scale(axis, scale)
                here = self.criterion(position)
                if here is None or here.value > least + _HOPELESS_RISE:
                    break
                # The derivative in the log of the scale: stretching the axis d adds dd'Λ to Λ.
                slope = direction @ here.gradient[axes.place] @ position[axes.place].T @ direction
                if here.value < previous - _LEAST_GAIN or slope * np.log(ratio) < -_LEAST_GAIN:
                    yield position
                    break
                previous = here.value
                scale *= ratio

    def _effective_levels(self, found: Found) -> list[float]:
        """For each term, how many levels bear on its least determined axis.

        Each level counts by its reliability, the share of its effect that the data reveal. The sums are the
        eigenvalues of Λ' times half the gradient of the log determinant.
        """
        here = self.criterion(found.position)
        if here is None:
            return [0.0] * len(self.terms)
        reliabilities = (found.position[term.place].T @ here.shrinkage[term.place] / 2 for term in self.terms)
        return [float(np.linalg.eigvalsh(matrix)[0]) for matrix in reliabilities]

    def _other_starts(self, weak: Sequence[_Axes]) -> Iterator[Floats]:
        """All their variances small, then large; each scale nearly 0, then far larger; and each pair of axes turned."""
        if sum(len(axes.scales) for axes in weak) > 1:
            for scale in (0.1, self.enlargement):
                start = (self.without_groups if len(weak) == len(self.terms) else weak[0].position).copy()
                for axes in weak:
                    start[axes.place] = scale * np.eye(len(axes.place))
                yield start
        for axes in weak:
            for axis, scale in enumerate(axes.scales):
                if scale > _SMALLEST_SCALE:
                    yield axes.with_scale(axis, _SMALLEST_SCALE)
                yield axes.with_scale(axis, self.enlargement * max(scale, 0.5))
        for axes in weak:
            for first, second in combinations(axes.directions.T, 2):
                for angle in np.radians([45, 90, 135]):
                    root = _SMALLEST_SCALE * axes.directions
                    root[:, 0] = max(axes.scales[0], 1.0) * (np.cos(angle) * first + np.sin(angle) * second)
                    yield axes.with_root(root)

    def _fixed_root(self, found: Found) -> Floats:
        """p by p, with about a standard error in each column, for the p fixed effects that a position holds."""
        count = len(self.free)
        curvatures, directions = np.linalg.eigh(found.hessian[count:, count:])
        return np.asarray(directions / np.sqrt(np.maximum(curvatures, 1.0)))

    def _rough_search(self, start: Floats, fixed_root: Floats) -> tuple[Floats, float]:
        """A position near the minimum that `start` leads to, and its deviance.

        A quasi-Newton method needs no Hessian. It moves asinh θ, so as to cross orders of magnitude quickly.
        """
        from scipy.optimize import minimize

        count = len(self.free)
        fixed = slice(len(start) - len(fixed_root), None)
        largest = max(_LARGEST_SCALE, 2 * np.abs(start[self.free]).max())
        start_deviance = self._deviance(start)
        if not np.isfinite(start_deviance):
            return start, np.inf

        def position_at(values: Floats) -> Floats:
            position = start.copy()
            position[self.free] = np.sinh(values[:count])
            position[fixed] += fixed_root @ values[count:]
            return position

        def deviance_and_gradient(values: Floats) -> tuple[float, Floats]:
            position = position_at(values)
            here = self.criterion(position) if np.abs(position[self.free]).max() <= largest else None
            if here is None:  # a finite value makes the line search step back, where inf would end it
                return start_deviance + _HOPELESS_RISE, np.zeros(len(values))
            in_theta = here.gradient[self.free] * np.cosh(values[:count])
            return here.value, np.append(in_theta, here.gradient[fixed] @ fixed_root)

        end = minimize(
            deviance_and_gradient,
            np.append(np.arcsinh(start[self.free]), np.zeros(len(fixed_root))),
            jac=True,
            method="L-BFGS-B",
            options={"maxfun": _ROUGH_EVALUATIONS, "gtol": _ROUGH_GRADIENT},
        )
        return position_at(end.x), float(end.fun)
