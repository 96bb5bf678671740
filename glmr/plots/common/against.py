"""What residuals are plotted against: η̂, μ̂, R code or an array."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from glmr.errors import GlmrError, warn
from glmr.fit.responses import Responses
from glmr.formulas.model_frame import rows_text
from glmr.formulas.values.types import take
from glmr.inference.effects.variables import Variables, key_of
from glmr.plots.drawing.positions import Positions

_SCALES = {"eta": "eta", "link": "eta", "mu": "mu", "response": "mu", "fitted": "mu"}


def horizontal(
    cases: Responses, variables: Variables, against: str | ArrayLike | None, default: str
) -> tuple[Positions, str]:
    """Each case's place, and the axis's name. A column of the data comes before the names of the scales."""
    fit = cases.fit
    own = [*(variables.scope.columns or ()), *fit.call.captured_variables]
    if against is None or (isinstance(against, str) and against in _SCALES and against not in own):
        if _SCALES[against or default] == "mu":
            return Positions(cases.means), fit.presentation.mean_label
        if len(cases.etas) > 1:
            raise GlmrError(
                f'A fit by {fit.call.name} has two linear predictors. Plot against "mu" or a variable.'
            )
        return Positions(cases.etas[0]), fit.presentation.eta_label
    if isinstance(against, str):
        node, value = variables.read(against, "against")
        name = key_of(node)
    else:
        name, value = str(getattr(against, "name", None) or "x"), variables.given(against, "against")
    where = Positions.of(take(value, cases.cases[variables.cases]), name)
    if (lost := ~np.isfinite(where.x)).all():
        raise GlmrError(
            f"{name} is missing or infinite in every row of the fit, so there is nothing to plot."
        )
    if lost.any():
        warn(f"{name} is missing or infinite in {rows_text(cases.index, lost)}, which the plot leaves out.")
    return where, name
