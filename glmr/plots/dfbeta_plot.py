"""dfbeta_plot(): how much each case changes a coefficient."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from glmr.diagnostics.influence import deletion_cases
from glmr.errors import GlmrError, check_flag, listing
from glmr.fit import Fit
from glmr.plots.common.coefficient_names import coefficient_index
from glmr.plots.common.residual_types import check_not_saturated
from glmr.plots.drawing import canvas
from glmr.plots.drawing.case_labels import label_count, label_extremes

if TYPE_CHECKING:
    from glmr.plots.drawing.canvas import Drawn, Panels

_MOST_PANELS = 16  # unless the user names the coefficients


def dfbeta_plot(
    m: Fit,
    coef: str | Sequence[str] | None = None,
    *,
    scaled: bool = False,
    id_n: int | None = 3,
    ax: Drawn | None = None,
    axes: Panels | None = None,
) -> Drawn:
    """How much each case changes a coefficient. R counterpart: `plot(dfbeta(m)[, j], type = "h")`.

    `coef` names one coefficient or several; by default each but the intercept gets a panel. `scaled`
    plots `dfbetas` instead, and `id_n` cases are labelled. It draws on `ax` or `axes`, and returns them.

    >>> m = glm("Species ~ log(Area) + log(Scruz + 0.5)", poisson, data("gala"))
    >>> dfbeta_plot(m, "log(Scruz + 0.5)", id_n=1).texts[0].get_text()
    'SantaCruz'
    """
    cases = deletion_cases(m, "dfbeta_plot")
    n_labels = label_count("id_n", id_n)
    check_not_saturated(cases)
    names = m.estimates.non_aliased_names
    if coef is not None:
        columns = [coefficient_index(m, name) for name in canvas.as_list(coef)]
    elif m.spec.terms.intercept and m.rank > 1:
        columns = list(range(1, m.rank))
    else:
        columns = list(range(m.rank))
    if not columns or (coef is None and len(columns) > _MOST_PANELS):
        raise GlmrError(
            f"There are {len(columns)} coefficients to draw. Name from 1 to {_MOST_PANELS} of them with coef=; "
            f"the model has {listing(names, 12) or 'none'}."
        )
    changes = cases.coefficient_changes(columns, check_flag("scaled", scaled))  # (cases, columns)
    quantity = "Standardized change" if scaled else "Change"

    targets, result = canvas.panels(len(columns), ax, axes)
    for target, column, y in zip(targets, columns, changes.T, strict=True):
        x = canvas.spikes(target, y)
        canvas.zero_line(target)
        target.margins(y=0.1)
        canvas.name_axes(target, "Obs. number", f"{quantity} in {names[column]}")
        label_extremes(target, x, y, np.abs(y), cases.index, n_labels)
    return result
