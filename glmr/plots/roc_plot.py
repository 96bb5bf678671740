"""roc_plot(): how well a binary model ranks its cases."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from glmr.arrays import Floats
from glmr.diagnostics.responses import responses
from glmr.diagnostics.roc import Roc, roc_of
from glmr.errors import GlmrError
from glmr.fit import Fit, check_fit
from glmr.fit.arguments import Data, PerRow
from glmr.plots.drawing import canvas

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def roc_plot(
    m: Fit | Roc,
    newdata: Data | None = None,
    *,
    label: str | None = None,
    weights: PerRow | None = None,
    re_form: str | None = None,
    allow_new_levels: bool = False,
    ax: Axes | None = None,
) -> Axes:
    """The ROC curve, with its area and DeLong's interval in the legend. R counterpart: pROC's `plot.roc`.

    `m` is a fit, or a result of `roc`. `newdata`, `weights`, `re_form` and `allow_new_levels` are as there.
    To compare curves, draw them on one `ax`, each with a `label`. The Axes is returned.

    >>> m = glm("cbind(dead, alive) ~ conc", binomial, data("bliss"))
    >>> roc_plot(m, label="Logit").get_legend().get_texts()[0].get_text()
    'Logit: 0.847 (0.786–0.907)'
    """
    if not isinstance(m, Roc):
        cases = responses(check_fit(m, "roc_plot"), "roc_plot", newdata, weights, re_form, allow_new_levels)
        m = roc_of(cases, 0.95, "roc_plot")
    elif allow_new_levels or any(given is not None for given in (newdata, weights, re_form)):
        raise GlmrError("newdata, weights, re_form and allow_new_levels apply to a fit. Pass them to roc.")
    low, area, high = m.ci
    entry = f"{area:.3f}"
    legend_title = "AUC"
    if np.isfinite(low):
        entry += f" ({low:.3f}–{high:.3f})"
        legend_title += f" ({100 * m.conf_level:g}% CI)"
    if label is not None:
        entry = f"{canvas.shortened(str(label), 19)}: {entry}"

    target = canvas.single_axes(ax)
    earlier = [line for line in target.lines if line.get_gid() == "roc"]
    x, y = _vertices(m)
    colour, dashes = canvas.line_style(len(earlier))
    curve = canvas.curve(target, x, y, "roc", colour, linestyle=dashes)
    curve.set_label(entry)  # a later call rebuilds the legend from the curves' labels
    target.set(xlim=(-0.02, 1.02), ylim=(-0.02, 1.02))
    canvas.name_axes(target, "1 − specificity", "Sensitivity")
    if not earlier:
        canvas.straight_line(target, 0, 1)
    canvas.caption(target, m.notes)
    entries: list[canvas.Entry] = [(line, str(line.get_label())) for line in (*earlier, curve)]
    canvas.legend(target, entries, legend_title, "lower right")
    return target


def _vertices(roc: Roc) -> tuple[Floats, Floats]:
    """Return the x and y of the curve from (0, 0) to (1, 1), thinned if there are more than can be seen."""
    x = 1 - roc.specificities[::-1]
    y = roc.sensitivities[::-1]
    if len(x) <= canvas.MOST_VERTICES:
        return x, y
    # x + y is the distance along the steps. Keep the vertex on each side of evenly spaced distances,
    # so that a long step keeps both its ends.
    after = np.searchsorted(x + y, np.linspace(0, 2, canvas.MOST_VERTICES)).clip(1, len(x) - 1)
    kept = np.union1d(after - 1, after)
    return x[kept], y[kept]
