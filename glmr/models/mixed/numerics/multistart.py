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
from glmr.models.mixed.numerics.criterion import Criterion
from glmr.models.mixed.numerics.local_search import LocalMinimum, lower_triangular

_MIN_GAIN = 1e-6  # in deviance, for another maximum to count as higher
_MAX_MOVES = 5  # from one maximum to a higher

_SCAN_RATIO = 2.5  # between neighbouring scales
_SMALLEST_SCALE = 0.03  # θ = 0 is always stationary, so scans and starts keep clear of it
_LARGEST_SCALE = 1e4  # far beyond it, rounding could pass for a fall in deviance
_HOPELESS_RISE = 60.0  # a scan ends where the deviance exceeds the fit's by this much

# These three count effective levels, which `GlobalSearch._effective_levels` defines.
_FEW_LEVELS = 5  # for each effect of a term
_FEW_UNEQUAL_LEVELS = 25  # for correlated effects in unequal groups
_AMPLE_LEVELS = 50  # the first step of a scan would then be hopeless already

_UNEQUAL = 4  # the ratio of the largest group to the smallest
_MANY_LEVELS = 100  # with more, a small variance is well determined too
_MAX_STARTS = 30
_ROUGH_EVALUATIONS = 80
_ROUGH_GRADIENT = 0.02
_WORTH_FINISHING = 1e-4  # a rough search must gain this much deviance


class SearchedTerm(NamedTuple):
    """What the search needs to know of a random term."""

    template: Ints  # (k, k): the indices in θ of its template
    group_sizes: Ints  # (m,): the number of rows in each level

    def is_weak(self, effective_levels: float) -> bool:
        """True if the term is so poorly determined that another maximum may lie in any direction."""
        if len(self.group_sizes) > _MANY_LEVELS:
            return False
        n_effects = len(self.template)
        if n_effects > 1 and self.group_sizes.max() >= _UNEQUAL * self.group_sizes.min():
            return effective_levels < _FEW_UNEQUAL_LEVELS
        return effective_levels < _FEW_LEVELS * n_effects


class _PrincipalAxes(NamedTuple):
    """A term's covariance at a position is directions @ diag(scales²) @ directions'."""

    position: Floats
    template: Ints
    directions: Floats  # (k, k), with an axis in each column
    scales: Floats  # (k,), largest first

    def with_cov_factor(self, cov_factor: Floats) -> Floats:
        """The position at which the term's covariance is cov_factor @ cov_factor'."""
        position = self.position.copy()
        position[self.template] = lower_triangular(cov_factor)
        return position

    def with_scale(self, axis: int, scale: float) -> Floats:
        """The position at which this axis has this scale, and nothing else has changed."""
        scales = self.scales.copy()
        scales[axis] = scale
        return self.with_cov_factor(self.directions * scales)


def _principal_axes(position: Floats, template: Ints) -> _PrincipalAxes:
    directions, scales, _ = np.linalg.svd(position[template])
    return _PrincipalAxes(position, template, directions, scales)


class GlobalSearch(NamedTuple):
    """The search for other local maxima of the likelihood, which are minima of the criterion."""

    criterion: Criterion
    terms: Sequence[SearchedTerm]
    free_theta: Ints  # the indices of the entries of θ that are parameters
    local_search: Callable[[Floats], LocalMinimum]  # from a position
    without_groups: Floats  # the best position at which every variance is 0
    far_start_ratio: float  # from a fitted scale to that of a start far above it

    def best(self, minimum: LocalMinimum) -> LocalMinimum:
        """The lowest minimum that can be reached from around `minimum`, which may be `minimum` itself."""
        for _ in range(_MAX_MOVES):
            better = self._first_improvement(minimum)
            if better is None:
                break
            minimum = better
        return minimum

    def _first_improvement(self, minimum: LocalMinimum) -> LocalMinimum | None:
        for start in self._promising_starts(minimum):
            end = self.local_search(start)
            if end.value < minimum.value - _MIN_GAIN:
                return end
        return None

    def _promising_starts(self, minimum: LocalMinimum) -> Iterator[Floats]:
        """Positions that may lead to a lower minimum, the cheapest to find first."""
        weak = []
        effective_levels = self._effective_levels(minimum)
        for term, n_levels in zip(self.terms, effective_levels, strict=True):
            axes = _principal_axes(minimum.position, term.template)
            if n_levels < _AMPLE_LEVELS:
                for axis in range(len(axes.scales)):
                    yield from self._scan(axes, axis, minimum.value)
            if term.is_weak(n_levels):
                weak.append(axes)
        if (
            max(effective_levels) < _AMPLE_LEVELS
            and self._deviance(self.without_groups) < minimum.value - _MIN_GAIN
        ):
            yield self.without_groups
        if not weak:
            return
        beta_steps = self._beta_steps(minimum)
        for start in islice(self._other_starts(weak), _MAX_STARTS):
            position, deviance = self._rough_search(start, beta_steps)
            if deviance < minimum.value - _WORTH_FINISHING:
                yield position

    def _deviance(self, position: Floats) -> float:
        evaluation = self.criterion(position)
        return np.inf if evaluation is None else evaluation.value

    def _scan(self, axes: _PrincipalAxes, axis: int, fitted_deviance: float) -> Iterator[Floats]:
        """Move one scale away from the fit, each way, and give the positions that lie beyond a ridge of the deviance."""
        fitted = axes.scales[axis]
        if fitted > 0:
            on_boundary = axes.with_scale(axis, 0.0)
            if self._deviance(on_boundary) < fitted_deviance - _MIN_GAIN:
                yield on_boundary
        direction = axes.directions[:, axis]
        for ratio in (1 / _SCAN_RATIO, _SCAN_RATIO):
            scale = max(fitted, _SMALLEST_SCALE) * ratio
            previous = fitted_deviance
            while _SMALLEST_SCALE <= scale <= max(_LARGEST_SCALE, fitted):
                position = axes.with_scale(axis, scale)
                evaluation = self.criterion(position)
                if evaluation is None or evaluation.value > fitted_deviance + _HOPELESS_RISE:
                    break
                # The derivative in the log of the scale: stretching the axis d adds dd'Λ to Λ.
                slope = direction @ evaluation.gradient[axes.template] @ position[axes.template].T @ direction
                if evaluation.value < previous - _MIN_GAIN or slope * np.log(ratio) < -_MIN_GAIN:
                    yield position
                    break
                previous = evaluation.value
                scale *= ratio

    def _effective_levels(self, minimum: LocalMinimum) -> list[float]:
        """For each term, how many levels bear on its least determined axis.

        Each level counts by its reliability, the share of its effect that the data reveal. The sums are the
        eigenvalues of Λ' times half the gradient of the log determinant.
        """
        evaluation = self.criterion(minimum.position)
        if evaluation is None:
            return [0.0] * len(self.terms)
        smallest = []
        for term in self.terms:
            reliabilities = (
                minimum.position[term.template].T @ evaluation.determinant_gradient[term.template] / 2
            )
            smallest.append(float(np.linalg.eigvalsh(reliabilities)[0]))
        return smallest

    def _other_starts(self, weak: Sequence[_PrincipalAxes]) -> Iterator[Floats]:
        """Starts far from the fit, which differ from it in the covariances of the weak terms."""
        # All their variances small, then all large.
        if sum(len(axes.scales) for axes in weak) > 1:
            base = self.without_groups if len(weak) == len(self.terms) else weak[0].position
            for scale in (0.1, self.far_start_ratio):
                start = base.copy()
                for axes in weak:
                    start[axes.template] = scale * np.eye(len(axes.template))
                yield start

        # Each scale nearly 0, then far larger.
        for axes in weak:
            for axis, scale in enumerate(axes.scales):
                if scale > _SMALLEST_SCALE:
                    yield axes.with_scale(axis, _SMALLEST_SCALE)
                yield axes.with_scale(axis, self.far_start_ratio * max(scale, 0.5))

        # Nearly all the variance along one new direction, in the plane of each pair of axes.
        for axes in weak:
            for first, second in combinations(axes.directions.T, 2):
                for angle in np.radians([45, 90, 135]):
                    cov_factor = _SMALLEST_SCALE * axes.directions
                    direction = np.cos(angle) * first + np.sin(angle) * second
                    cov_factor[:, 0] = max(axes.scales[0], 1.0) * direction
                    yield axes.with_cov_factor(cov_factor)

    def _beta_steps(self, minimum: LocalMinimum) -> Floats:
        """A (p, p) matrix whose columns are steps of about a standard error in β; empty if β is profiled out."""
        n_free = len(self.free_theta)
        curvatures, directions = np.linalg.eigh(minimum.hessian[n_free:, n_free:])
        return np.asarray(directions / np.sqrt(np.maximum(curvatures, 1.0)))

    def _rough_search(self, start: Floats, beta_steps: Floats) -> tuple[Floats, float]:
        """A position near the minimum that `start` leads to, and its deviance.

        A quasi-Newton method needs no Hessian. It moves asinh θ, so as to cross orders of magnitude quickly.
        """
        from scipy.optimize import minimize

        n_free = len(self.free_theta)
        beta = slice(len(start) - len(beta_steps), None)
        largest = max(_LARGEST_SCALE, 2 * np.abs(start[self.free_theta]).max())
        start_deviance = self._deviance(start)
        if not np.isfinite(start_deviance):
            return start, np.inf

        def position_at(parameters: Floats) -> Floats:
            position = start.copy()
            position[self.free_theta] = np.sinh(parameters[:n_free])
            position[beta] += beta_steps @ parameters[n_free:]
            return position

        def deviance_and_gradient(parameters: Floats) -> tuple[float, Floats]:
            position = position_at(parameters)
            in_range = np.abs(position[self.free_theta]).max() <= largest
            evaluation = self.criterion(position) if in_range else None
            if evaluation is None:  # a finite value makes the line search step back, where inf would end it
                return start_deviance + _HOPELESS_RISE, np.zeros(len(parameters))
            in_theta = evaluation.gradient[self.free_theta] * np.cosh(parameters[:n_free])
            return evaluation.value, np.append(in_theta, evaluation.gradient[beta] @ beta_steps)

        end = minimize(
            deviance_and_gradient,
            np.append(np.arcsinh(start[self.free_theta]), np.zeros(len(beta_steps))),
            jac=True,
            method="L-BFGS-B",
            options={"maxfun": _ROUGH_EVALUATIONS, "gtol": _ROUGH_GRADIENT},
        )
        return position_at(end.x), float(end.fun)
