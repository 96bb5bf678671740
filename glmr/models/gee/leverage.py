"""The residuals and leverages of a GEE's cases, for plots and `augment`."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from glmr.arrays import Floats
from glmr.engine.linear.least_squares import weighted_least_squares
from glmr.fit.leverage import Cases, residual_column

if TYPE_CHECKING:
    from glmr.models.gee.fit import GeeFit


class GeeCases(Cases):
    """Residuals over the fit's scale, and the leverages that the rows would have if they were independent."""

    def __init__(self, fit: GeeFit, tool_name: str) -> None:
        state = fit.state
        design = state.rows.design.select(fit.estimates.non_aliased)
        # Only X'WX at the GEE's estimates is wanted of this regression, so any response will do.
        information = weighted_least_squares(design, state.weights, state.weights, 0.0).information
        solution = replace(state.solution, information=information)
        super().__init__(fit, tool_name, replace(state, solution=solution))

    def standardized(self, kind: str) -> Floats:
        return np.asarray(self.residuals(kind) * np.sqrt(self.inflation / self.fit.estimates.dispersion))

    def augment_columns(self, residual_type: str | None) -> dict[str, Floats]:
        """The deletion measures assume independent rows, so only the residuals are given."""
        return residual_column(self.fit, residual_type)
