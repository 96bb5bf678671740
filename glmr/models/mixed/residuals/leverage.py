"""A mixed model's residuals and leverages, given its random effects, for the plots and `augment`."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from glmr.arrays import Floats
from glmr.fit import Fit
from glmr.fit.leverage import residual_column

if TYPE_CHECKING:
    from glmr.models.mixed.fit import MixedFit


class MixedCases:
    """The `CaseDiagnostics` of a mixed model. Each array has a value for each row of positive weight."""

    def __init__(self, fit: MixedFit) -> None:
        self.fit: Fit = fit
        self._mixed = fit
        self.rows = fit.observations.cases
        self.index = fit.observations.index
        self.conventions = fit.plot_conventions
        self.eta = fit.eta[self.rows]

    @cached_property
    def hat(self) -> Floats:
        return np.minimum(self._mixed.random.leverages(), 1)

    @property
    def inflation(self) -> Floats:
        """1 / (1 - h), which is NaN where the leverage h is 1."""
        return 1 / np.where(self.hat < 1, 1 - self.hat, np.nan)

    @property
    def cooks_distance(self) -> Floats:
        """Cook's distances by a GLM's formula, as in lme4."""
        return self.standardized("pearson") ** 2 * self.hat * self.inflation / (self.fit.rank or np.nan)

    def residuals(self, kind: str) -> Floats:
        return self.fit.residual_values(kind)[self.rows]

    def standardized(self, kind: str) -> Floats:
        return self.residuals(kind) * self.inflation**0.5 / self._mixed.sigma

    def studentized(self) -> Floats:
        raise self.fit.refusal('type="rstudent"', "residuals from fits without each row")

    def augment_columns(self, residual_type: str | None) -> dict[str, Floats]:
        """The columns that `augment` adds, on all the rows of the frame."""
        columns = {
            "_hat": self._on_all_rows(self.hat),
            "_cooksd": self._on_all_rows(self.cooks_distance),
            "_fixed": self._mixed.rows.eta(self.fit.estimates.values),
        }
        return residual_column(self.fit, residual_type) | columns

    def _on_all_rows(self, values: Floats) -> Floats:
        padded = np.full(self.fit.frame.n_rows, np.nan)
        padded[self.rows] = values
        return padded
