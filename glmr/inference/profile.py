"""The limits of a coefficient at which the profile deviance has risen by a critical value."""

from __future__ import annotations

from functools import cache
from math import copysign, inf, isfinite, nan

import numpy as np

from glmr.arrays import Floats
from glmr.distributions import t_quantile
from glmr.errors import GlmrError, warn
from glmr.fit import Fit

_STEPS_TO_REACH, _MOST_STEPS = 5, 9  # R's grid
_COARSE, _TOO_FAR_OFF = 1.5, 0.02  # R's limits miss the critical value by under 1% on ordinary fits
_MOST_DOUBLINGS = 14
_NEGLIGIBLE_FALL = 1e-3  # in scaled deviance
_BEYOND = 1e3  # stands for an infinite signed root while a limit is bracketed


class Profile:
    """One entry's signed root of the rise in deviance, as a function of its shift from the estimate."""

    has_edges = False  # whether a limit can be the edge of the valid models
    slack = 0.0  # how far below the fit's own deviance a refit may end, by the stopping rule

    def __init__(self, fit: Fit, entry: int) -> None:
        self.fit, self.entry, estimates = fit, entry, fit.estimates
        self.name, self.estimate = estimates.names[entry], float(estimates.values[entry])
        position, root = int(np.searchsorted(estimates.non_aliased, entry)), estimates.cov_factor
        self.infinite = 0.0 if estimates.infinite is None else float(estimates.infinite[position])
        length = float(np.hypot.reduce(root[position]))
        self.error = length * estimates.dispersion**0.5
        others = np.delete(estimates.non_aliased, position)
        self._free = np.isin(np.arange(len(estimates.names)), others)
        self._drift: Floats = np.delete(
            root @ (root[position] / length) / length, position
        )  # how the others follow
        self._visited = {0.0: estimates.values[others]}
        self._unsettled = False

    def limits(self, level: float) -> list[float]:
        critical = t_quantile((1 + level) / 2)
        shifts = [nan, nan] if self.infinite or not isfinite(self.error) else self.from_grid(level, critical)
        for side, sign in enumerate((-1, 1)):
            if self.infinite * sign > 0:
                shifts[side] = self.infinite
            elif np.isnan(shifts[side]):
                shifts[side] = _root(self, sign * critical)
        if self._unsettled and self.fit.estimates.regular:
            warn(
                f"Some refits did not converge while {self.name} was profiled, so its interval may be too short."
            )
        return [self.estimate + shift for shift in shifts]

    def from_grid(self, level: float, critical: float) -> list[float]:
        """The shifts of the limits, from a few refits; NaN where they must be solved for."""
        return _interpolated(self, self.reach(1 - (1 - level) / 8), critical)

    def reach(self, probability: float) -> float:
        """The signed root at which the grid ends."""
        return t_quantile(probability)

    def wide_step(self) -> float:
        """A shift that is neither negligible nor overwhelming, for where the standard error means little."""
        return max(abs(self.estimate) / 2, 1.0)

    def signed_root(self, shift: float) -> float:
        """Infinite where no valid model has this value."""
        fit, fixed = self.fit, np.zeros(len(self._free))
        fixed[self.entry] = self.estimate + shift
        refit, dispersion = fit.refit(self._free, fixed, self._start(shift)), fit.estimates.dispersion
        if np.isinf(refit.deviance):
            return copysign(inf, shift)
        self._unsettled |= not refit.converged
        if refit.values is not None:
            self._visited[shift] = refit.values
        rise = (refit.deviance - fit.deviance) / dispersion
        if rise < -_NEGLIGIBLE_FALL - self.slack / dispersion:
            raise GlmrError(
                f"Profiling {self.name} found a lower deviance, {refit.deviance:.7g}, than the fit's {fit.deviance:.7g}, "
                "so the fit missed its maximum likelihood. Refit with a higher maxit, or with a start in which "
                f"{self.name} is {fixed[self.entry]:.4g}."
            )
        return copysign(max(rise, 0.0) ** 0.5, shift)

    def _start(self, shift: float) -> Floats | None:
        if not self.fit.estimates.regular:
            return None
        nearest = min(self._visited, key=lambda known: abs(known - shift))
        return self._visited[nearest] + (shift - nearest) * self._drift


def _interpolated(profile: Profile, reach: float, critical: float) -> list[float]:
    """R's limits: a spline through a grid of the profile, read at 3 points a knot. NaN where that fails."""
    unit, points = reach / _STEPS_TO_REACH * profile.error, {0: 0.0}
    for sign in (-1, 1):
        for step in range(sign, sign * (_MOST_STEPS + 1), sign):
            points[step] = profile.signed_root(step * unit)
            if abs(points[step]) >= reach:
                break
    steps, roots = np.array(sorted(points.items())).T
    if not np.isfinite(roots).all():
        return [nan, nan]
    grid = np.linspace(steps[0], steps[-1], 3 * len(steps))
    curve = _spline(steps, roots, grid)
    if (np.diff(curve) <= 0).any():
        return [nan, nan]
    shifts: list[float] = (unit * np.interp([-critical, critical], curve, grid, nan, nan)).tolist()
    if np.diff(roots).max() < _COARSE * reach / _STEPS_TO_REACH:
        return shifts
    return [shift if _is_limit(profile, shift, critical) else nan for shift in shifts]


def _is_limit(profile: Profile, shift: float, critical: float) -> bool:
    return isfinite(shift) and abs(abs(profile.signed_root(shift)) / critical - 1) < _TOO_FAR_OFF


def _spline(x: Floats, y: Floats, at: Floats) -> Floats:
    """Forsythe, Malcolm and Moler's cubic spline on knots one apart.

    At each end its third derivative is that of the cubic through the four nearest points.
    """
    size = len(x)
    system = 4 * np.eye(size) + np.eye(size, k=1) + np.eye(size, k=-1)
    system[0, :2] = system[-1, -2:] = (-1, 1)
    third = np.diff(y, 3) if size > 3 else np.zeros(1)
    bends = np.linalg.solve(system, [third[0], *(6 * np.diff(y, 2)), third[-1]])
    left = np.minimum((at - x[0]).astype(int), size - 2)
    after = at - x[left]
    before = 1 - after
    curvature = (before**3 - before) * bends[left] + (after**3 - after) * bends[left + 1]
    curve: Floats = before * y[left] + after * y[left + 1] + curvature / 6
    return curve


def _root(profile: Profile, target: float) -> float:
    """The shift at which the signed root is `target`; infinite if the profile levels off before that."""
    from scipy.optimize import brentq

    @cache
    def excess(shift: float) -> float:
        return (min(abs(profile.signed_root(shift)), _BEYOND) if shift else 0.0) - abs(target)

    # Away from a regular optimum the standard error means little, and may be huge or tiny.
    step = profile.error * abs(target) if profile.fit.estimates.regular else profile.wide_step()
    near, far = 0.0, copysign(step, target)
    for _ in range(_MOST_DOUBLINGS):
        if excess(far) >= 0:
            shift = float(brentq(excess, near, far, xtol=1e-9 * step, rtol=1e-9, disp=False))
            # A jump is the edge of the valid means; or, where they have none, only their overflow.
            if abs(excess(shift)) < 0.01 or profile.has_edges:
                return shift
            break
        near, far = far, 2 * far
    return copysign(inf, target)
