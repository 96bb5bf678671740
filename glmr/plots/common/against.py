"""The argument `against`: residuals are plotted against η̂, μ̂, R code or an array."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from glmr.errors import GlmrError, warn
from glmr.fit.responses import Responses
from glmr.formulas.model_frame import rows_text
from glmr.formulas.values.types import take
from glmr.inference.effects.expressions import Variables, key_of
from glmr.plots.drawing.positions import Positions

_SCALES = {"eta": "eta", "link": "eta", "mu": "mu", "response": "mu", "fitted": "mu"}


def x_axis(
    cases: Responses, variables: Variables, against: str | ArrayLike | None, default: str
) -> tuple[Positions, str]:
    """Return each case's position and the axis's label. A column of the data comes before a scale's name."""
    if against is None:
        return _fitted_values(cases, default)
    if isinstance(against, str):
        user_names = [*(variables.scope.columns or ()), *cases.fit.call.captured_variables]
        if against in _SCALES and against not in user_names:
            return _fitted_values(cases, _SCALES[against])
        node, value = variables.read(against, "against")
        name = key_of(node)
    else:
        name = str(getattr(against, "name", None) or "x")
        value = variables.given(against, "against")

    positions = Positions.of(take(value, cases.cases[variables.cases]), name)
    missing = ~np.isfinite(positions.x)
    if missing.all():
        raise GlmrError(
            f"{name} is missing or infinite in every row of the fit, so there is nothing to plot."
        )
    if missing.any():
        warn(
            f"{name} is missing or infinite in {rows_text(cases.index, missing)}, which the plot leaves out."
        )
    return positions, name


def _fitted_values(cases: Responses, scale: str) -> tuple[Positions, str]:
    """Return the fitted values on the scale "mu" or "eta", and their label."""
    fit = cases.fit
    if scale == "mu":
        return Positions(cases.means), fit.presentation.mean_label
    if len(cases.etas) > 1:
        raise GlmrError(
            f'A fit by {fit.call.name} has two linear predictors. Plot against "mu" or a variable.'
        )
    return Positions(cases.etas[0]), fit.presentation.eta_label
