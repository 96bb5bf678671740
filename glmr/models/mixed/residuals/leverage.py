"""A mixed model's residuals and leverages, given its random effects, for the plots and `augment`."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from glmr.arrays import Floats
from glmr.fit import Fit
from glmr.fit.glm_state import GLM_CONVENTIONS
from glmr.fit.leverage import residual_column
from glmr.models.mixed.refusals import not_for_mixed_models

if TYPE_CHECKING:
    from glmr.models.mixed.fit import MixedFit

_LINEAR_CONVENTIONS = GLM_CONVENTIONS._replace(
    standardized_label="Standardized residuals",
    eta_label="Fitted values",
    half_normal=False,
    robust_smooths=3,
)


class MixedCases:
    def __init__(self, fit: MixedFit, tool_name: str = "") -> None:
        self.fit: Fit = fit
        self._mixed, self.rows, self.index = fit, fit.observations.cases, fit.observations.index
        self.conventions = _LINEAR_CONVENTIONS if fit.problem.linear else GLM_CONVENTIONS
        self.eta = fit.eta[self.rows]

    @cached_property
    def hat(self) -> Floats:
        return np.minimum(self._mixed.random.leverages(), 1)

    @property
    def inflation(self) -> Floats:
        return 1 / np.where(self.hat < 1, 1 - self.hat, np.nan)

    @property
    def cooks_distance(self) -> Floats:
        """A GLM's formula, as in lme4."""
        return self.standardized("pearson") ** 2 * self.hat * self.inflation / (self.fit.rank or np.nan)

    def residuals(self, kind: str) -> Floats:
        return self.fit.residual_values(kind)[self.rows]

    def standardized(self, kind: str) -> Floats:
        return self.residuals(kind) * self.inflation**0.5 / self._mixed.sigma

    def studentized(self) -> Floats:
        raise not_for_mixed_models('type="rstudent"', self._mixed.problem.linear)

    def augment_columns(self, residual_type: str | None) -> dict[str, Floats]:
        influence = np.full((2, self.fit.frame.n_rows), np.nan)
        influence[:, self.rows] = self.hat, self.cooks_distance
        fixed_part = self._mixed.rows.eta(self.fit.estimates.values)
        columns = {"_hat": influence[0], "_cooksd": influence[1], "_fixed": fixed_part}
        return residual_column(self.fit, residual_type) | columns
