"""Profile intervals for a GLM, on R's grid, with short cuts for straight and nearly straight profiles."""

from __future__ import annotations

from functools import partial
from math import isfinite, nan
from typing import TYPE_CHECKING

import numpy as np

from glmr.display import Matrix
from glmr.distributions import t_quantile
from glmr.engine.rows import Rows
from glmr.inference.confint import profile_intervals, wald_intervals
from glmr.inference.profile import Profile

if TYPE_CHECKING:
    from glmr.models.glm.fit import GlmFit

_NEARLY_STRAIGHT = 0.03  # the signed roots at Wald's limits miss the critical value by less than this share


def glm_intervals(fit: GlmFit, indices: list[int], level: float) -> Matrix:
    """Return the confidence limits of these coefficients, with shape (coefficients, 2)."""
    if not fit.is_profiled:
        return wald_intervals(fit, indices, level)
    return profile_intervals(fit, indices, level, partial(GlmProfile, fit))


class GlmProfile(Profile):
    """The profile of the deviance in one coefficient of a GLM."""

    def __init__(self, fit: GlmFit, index: int) -> None:
        super().__init__(fit, index)
        self._state = fit.state
        self.has_edges = fit.family.kernel.bounded
        self.deviance_tolerance = 100 * fit.state.control.epsilon * fit.deviance

    def limits(self, level: float) -> list[float]:
        if self._state.family.kernel.linear or self._state.dispersion == 0:  # the profile is a straight line
            half_width = t_quantile((1 + level) / 2) * self.standard_error
            return [self.estimate - half_width, self.estimate + half_width]
        if not isfinite(self._state.dispersion):
            return [nan, nan]
        return super().limits(level)

    def from_grid(self, level: float, critical: float) -> list[float]:
        if self._state.solution.boundary:
            return [nan, nan]
        if self._state.is_large:
            limits = _from_wald_limits(self, critical)
            if limits is not None:
                return limits
        return super().from_grid(level, critical)

    def grid_end(self, probability: float) -> float:
        """Return the signed root up to which R's grid runs."""
        df = max(self.fit.observations.n_cases - self._state.solution.n_columns, 1)
        return t_quantile(probability, np.inf if self._state.is_classical else df)

    def wide_step(self) -> float:
        """Return half the estimate, or the change that moves some η by 1, whichever is larger."""
        largest = self._state.source.reduce(partial(_largest_entry, self.index), max)
        return max(abs(self.estimate) / 2, 1 / largest)


def _largest_entry(column: int, rows: Rows) -> float:
    """Return the largest absolute value in a column of the design."""
    return float(np.abs(rows.design.select([column]).times(np.ones(1))).max())


def _from_wald_limits(profile: Profile, critical: float) -> list[float] | None:
    """Return both limits from two refits, at Wald's limits; None if the profile is not nearly straight.

    With many rows it is, and the parabola  shift = slope × z + curvature × z²  in the signed root z describes it.
    """
    shifts = np.array([-critical, critical]) * profile.standard_error
    signed_roots = np.array([profile.signed_root(shift) for shift in shifts])
    if not (np.abs(np.abs(signed_roots) / critical - 1) < _NEARLY_STRAIGHT).all():
        return None
    slope, curvature = np.linalg.solve(np.column_stack([signed_roots, signed_roots**2]), shifts)
    return [float(z * slope + z * z * curvature) for z in (-critical, critical)]
