"""The residuals and influence measures that `augment` adds for a GLM."""

from __future__ import annotations

import numpy as np

from glmr.arrays import Floats
from glmr.errors import choose
from glmr.fit.leverage import Cases
from glmr.models.glm.fit import GlmFit
from glmr.reports.augment import case_columns


@case_columns.register
def _case_columns(fit: GlmFit, wanted: str | None) -> dict[str, Floats]:
    """Influence is NaN at weight zero, where a row is no case. broom puts a linear model's columns in another order."""
    kind = "deviance" if wanted is None else choose("type_residuals", wanted, ("deviance", "pearson"))
    cases, linear = Cases(fit, "augment"), fit.estimates.exact
    measures = {"_hat": cases.hat, "_sigma": cases.sigma, "_cooksd": cases.cooks_distance}
    standardized = {"_std_resid": cases.standardized(kind)}
    columns = {"_resid": fit.residual_values("response" if linear else kind)}
    for name, values in (measures | standardized if linear else standardized | measures).items():
        columns[name] = np.full(fit.frame.n_rows, np.nan)
        columns[name][cases.rows] = values
    return columns
