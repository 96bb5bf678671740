"""Profile-likelihood limits of one coefficient (Venables and Ripley 2002, section 7.2).

Hold the coefficient at its estimate plus a shift, and refit the others. The signed root is
sign(shift) √(rise in deviance / dispersion). The limits are where it equals ± a normal quantile.
"""

from __future__ import annotations

from functools import cache
from math import copysign, inf, isfinite, nan

import numpy as np

from glmr.arrays import Floats
from glmr.distributions import t_quantile
from glmr.errors import GlmrError, warn
from glmr.fit import Fit

# R's grid: five steps would reach its end if the profile were straight, and it takes at most nine each way.
_STEPS_TO_REACH = 5
_MAX_STEPS = 9
# If a step raises the signed root by this many times what was planned, the limits are checked by refits.
_COARSE_STEP = 1.5
_LIMIT_TOLERANCE = 0.02  # R's limits miss the critical value by under 1% on ordinary fits
_MAX_DOUBLINGS = 14
_NEGLIGIBLE_DECREASE = 1e-3  # in scaled deviance
_HUGE_ROOT = 1e3  # stands for an infinite signed root while a limit is bracketed
_JUMP = 0.01  # a solution whose signed root misses the target by this much lies at a discontinuity


class Profile:
    """One coefficient's signed root, as a function of its shift from the estimate."""

    has_edges = False  # whether a limit can be the edge of the valid models
    deviance_tolerance = 0.0  # how far below the fit's own deviance a refit may end, by the stopping rule

    def __init__(self, fit: Fit, index: int) -> None:
        estimates = fit.estimates
        self.fit = fit
        self.index = index
        self.name = estimates.names[index]
        self.estimate = float(estimates.values[index])
        position = int(np.searchsorted(estimates.non_aliased, index))  # among the non-aliased
        # ±inf if the estimate is infinite, as under separation; otherwise 0.
        self.infinite = 0.0 if estimates.infinite is None else float(estimates.infinite[position])
        cov_factor = estimates.cov_factor
        unscaled_se = float(np.hypot.reduce(cov_factor[position]))
        self.standard_error = unscaled_se * estimates.dispersion**0.5

        others = np.delete(estimates.non_aliased, position)
        self._free = np.isin(np.arange(len(estimates.names)), others)
        # Near the optimum, a unit shift in β_j moves the best β_k by cov(β_k, β_j) / var(β_j).
        slopes = cov_factor @ (cov_factor[position] / unscaled_se) / unscaled_se
        self._slopes_of_others: Floats = np.delete(slopes, position)
        self._others_by_shift = {0.0: estimates.values[others]}
        self._all_converged = True

    def limits(self, level: float) -> list[float]:
        """The lower and the upper confidence limit."""
        critical = t_quantile((1 + level) / 2)
        if self.infinite or not isfinite(self.standard_error):
            shifts = [nan, nan]
        else:
            shifts = self.from_grid(level, critical)
        for side, sign in enumerate((-1, 1)):
            if self.infinite * sign > 0:
                shifts[side] = self.infinite
            elif np.isnan(shifts[side]):
                shifts[side] = _solve_for_shift(self, sign * critical)
        if not self._all_converged and self.fit.estimates.regular:
            warn(
                f"Some refits did not converge while {self.name} was profiled, so its interval may be too short."
            )
        return [self.estimate + shift for shift in shifts]

    def from_grid(self, level: float, critical: float) -> list[float]:
        """The shifts of the two limits, from a few refits; NaN where they must be solved for."""
        grid_end = self.grid_end(1 - (1 - level) / 8)  # as in R, the two tails share (1 - level) / 4
        return _interpolated_shifts(self, grid_end, critical)

    def grid_end(self, probability: float) -> float:
        """The signed root at which the grid ends."""
        return t_quantile(probability)

    def wide_step(self) -> float:
        """A shift that is neither negligible nor overwhelming, for where the standard error means little."""
        return max(abs(self.estimate) / 2, 1.0)

    def signed_root(self, shift: float) -> float:
        """The signed root at this shift, from one refit; infinite where no valid model has this value."""
        fit = self.fit
        fixed = np.zeros(len(self._free))
        fixed[self.index] = self.estimate + shift
        refit = fit.refit(self._free, fixed, self._start(shift))
        if np.isinf(refit.deviance):
            return copysign(inf, shift)
        if not refit.converged:
            self._all_converged = False
        if refit.values is not None:
            self._others_by_shift[shift] = refit.values
        dispersion = fit.estimates.dispersion
        deviance_change = (refit.deviance - fit.deviance) / dispersion
        if deviance_change < -_NEGLIGIBLE_DECREASE - self.deviance_tolerance / dispersion:
            raise GlmrError(
                f"Profiling {self.name} found a lower deviance, {refit.deviance:.7g}, than the fit's {fit.deviance:.7g}, "
                "so the fit missed its maximum likelihood. Refit with a higher maxit, or with a start in which "
                f"{self.name} is {fixed[self.index]:.4g}."
            )
        return copysign(max(deviance_change, 0.0) ** 0.5, shift)

    def _start(self, shift: float) -> Floats | None:
        """Starting values for the other coefficients, extrapolated from the nearest refit so far."""
        if not self.fit.estimates.regular:
            return None
        nearest = min(self._others_by_shift, key=lambda known: abs(known - shift))
        return self._others_by_shift[nearest] + (shift - nearest) * self._slopes_of_others


def _interpolated_shifts(profile: Profile, grid_end: float, critical: float) -> list[float]:
    """The shifts of R's limits, or NaN where its method fails.

    R passes a spline through a grid of the profile, reads it at 3 points a knot, and interpolates linearly.
    """
    step_size = grid_end / _STEPS_TO_REACH * profile.standard_error
    root_by_step = {0: 0.0}
    for sign in (-1, 1):
        for count in range(1, _MAX_STEPS + 1):
            step = sign * count
            root_by_step[step] = profile.signed_root(step * step_size)
            if abs(root_by_step[step]) >= grid_end:
                break
    steps, signed_roots = np.array(sorted(root_by_step.items())).T
    if not np.isfinite(signed_roots).all():
        return [nan, nan]

    fine_steps = np.linspace(steps[0], steps[-1], 3 * len(steps))
    curve = _spline(steps, signed_roots, fine_steps)
    if (np.diff(curve) <= 0).any():
        return [nan, nan]
    steps_to_limits = np.interp([-critical, critical], curve, fine_steps, left=nan, right=nan)
    shifts: list[float] = (step_size * steps_to_limits).tolist()
    if np.diff(signed_roots).max() < _COARSE_STEP * grid_end / _STEPS_TO_REACH:
        return shifts
    return [shift if _is_limit(profile, shift, critical) else nan for shift in shifts]


def _is_limit(profile: Profile, shift: float, critical: float) -> bool:
    """Whether a refit confirms that the signed root at this shift is near ± the critical value."""
    if not isfinite(shift):
        return False
    ratio = abs(profile.signed_root(shift)) / critical
    return abs(ratio - 1) < _LIMIT_TOLERANCE


def _spline(x: Floats, y: Floats, at: Floats) -> Floats:
    """The values at `at` of Forsythe, Malcolm and Moler's cubic spline, on knots `x` that are one apart.

    At each end its third derivative is that of the cubic through the four nearest points.
    """
    n_knots = len(x)
    # The second derivatives at the inner knots satisfy d2[i-1] + 4 d2[i] + d2[i+1] = 6 Δ²y.
    system = 4 * np.eye(n_knots) + np.eye(n_knots, k=1) + np.eye(n_knots, k=-1)
    system[0, :2] = (-1, 1)
    system[-1, -2:] = (-1, 1)
    third_differences = np.diff(y, 3) if n_knots > 3 else np.zeros(1)
    right_side = [third_differences[0], *(6 * np.diff(y, 2)), third_differences[-1]]
    d2 = np.linalg.solve(system, right_side)

    left = np.minimum((at - x[0]).astype(int), n_knots - 2)  # the knot to the left of each point
    from_left = at - x[left]
    to_right = 1 - from_left
    linear = to_right * y[left] + from_left * y[left + 1]
    cubic = (to_right**3 - to_right) * d2[left] + (from_left**3 - from_left) * d2[left + 1]
    curve: Floats = linear + cubic / 6
    return curve


def _solve_for_shift(profile: Profile, target: float) -> float:
    """The shift at which the signed root is `target`; infinite if the profile levels off before that."""
    from scipy.optimize import brentq

    @cache
    def excess(shift: float) -> float:
        if shift == 0:
            return -abs(target)
        return min(abs(profile.signed_root(shift)), _HUGE_ROOT) - abs(target)

    if profile.fit.estimates.regular:
        step = profile.standard_error * abs(target)
    else:  # the standard error means little, and may be huge or tiny
        step = profile.wide_step()

    # Double the shift until it brackets the limit.
    near = 0.0
    far = copysign(step, target)
    for _ in range(_MAX_DOUBLINGS):
        if excess(far) >= 0:
            shift = float(brentq(excess, near, far, xtol=1e-9 * step, rtol=1e-9, disp=False))
            # A jump is the edge of the valid means; or, where they have none, only their overflow.
            if abs(excess(shift)) < _JUMP or profile.has_edges:
                return shift
            break
        near = far
        far = 2 * far
    return copysign(inf, target)
