"""roc_plot() and calibration_plot(): whether a binary model ranks its cases well, and whether its chances are right."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from glmr.arrays import Floats
from glmr.diagnostics.binary_trials import Trials
from glmr.diagnostics.responses import responses
from glmr.diagnostics.roc import Roc, roc_of
from glmr.errors import GlmrError, check_count, check_number
from glmr.fit import Fit, check_fit
from glmr.fit.arguments import Data, PerRow
from glmr.plots.drawing import canvas
from glmr.plots.observed import Bins

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_HISTOGRAM_BINS, _HISTOGRAM_HEIGHT = 50, 0.1  # the height is a share of the axes'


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
    target = canvas.single(ax)
    earlier = [line for line in target.lines if line.get_gid() == "roc"]
    x, y = 1 - m.specificities[::-1], m.sensitivities[::-1]
    if len(x) > canvas.MOST_VERTICES:  # x + y is the way along the steps; keep both ends of any long one
        after = np.searchsorted(x + y, np.linspace(0, 2, canvas.MOST_VERTICES)).clip(1, len(x) - 1)
        x, y = (z[np.union1d(after - 1, after)] for z in (x, y))
    low, area, high = m.ci
    name = "" if label is None else f"{canvas.shortened(str(label), 19)}: "
    colour, dashes = canvas.line_style(len(earlier))
    line = canvas.curve(target, x, y, "roc", colour, linestyle=dashes)
    line.set_label(f"{name}{area:.3f}" + f" ({low:.3f}–{high:.3f})" * bool(np.isfinite(low)))
    target.set(xlim=(-0.02, 1.02), ylim=(-0.02, 1.02))
    canvas.name_axes(target, "1 − specificity", "Sensitivity")
    if not earlier:
        canvas.straight_line(target, 0, 1)
    canvas.caption(target, m.notes)
    entries: list[canvas.Entry] = [(own, str(own.get_label())) for own in (*earlier, line)]
    canvas.legend(
        target, entries, "AUC" + f" ({100 * m.conf_level:g}% CI)" * bool(np.isfinite(low)), "lower right"
    )
    return target


def calibration_plot(
    m: Fit,
    newdata: Data | None = None,
    *,
    g: int = 10,
    level: float = 0.95,
    weights: PerRow | None = None,
    re_form: str | None = None,
    allow_new_levels: bool = False,
    ax: Axes | None = None,
) -> Axes:
    """Observed against predicted proportions of a binary response. R counterpart: rms' `val.prob`.

    The trials are sorted by their predicted probability into `g` groups of about equal size. Each gets
    Wilson's interval at `level`, which should as a rule cross the diagonal. The histogram along the bottom
    shows where the predictions lie. `newdata`, `weights`, `re_form` and `allow_new_levels` are as for `roc`.
    It draws on `ax`, and returns it.

    >>> calibration_plot(glm("cbind(dead, alive) ~ conc", binomial, data("bliss"))).get_ylabel()
    'Observed proportion'
    """
    tool_name, count, level = "calibration_plot", check_count("g", g), check_number("level", level, 0, 1)
    cases = responses(check_fit(m, tool_name), tool_name, newdata, weights, re_form, allow_new_levels)
    trials = Trials.of(cases, tool_name)
    bins = Bins(trials.chances, trials.totals, count)
    x, y = bins.means(trials.chances), bins.means(trials.successes / trials.totals)
    target, notes = canvas.single(ax), list(cases.notes)
    canvas.points(target, x, y).set(alpha=1, zorder=3.5)
    ends = [*trials.chances[[0, -1]], y.min(), y.max()]
    if trials.are_whole:
        low, high = wilson_interval(y, bins.totals, level)
        target.vlines(x, low, high, color=canvas.BLUE, linewidth=1.2, gid="band", zorder=3)
        ends, notes = [*ends, low.min(), high.max()], [f"Lines are {100 * level:g}% intervals.", *notes]
    else:
        notes.append("There are no intervals, since the weights are not whole numbers of trials.")
    _draw_predictions(target, trials, min(ends), max(ends))
    canvas.straight_line(target, 0, 1)
    canvas.name_axes(target, "Predicted probability", "Observed proportion")
    canvas.caption(target, ["Grey bars count the predictions.", *notes])
    return target


def wilson_interval(shares: Floats, trials: Floats, level: float) -> tuple[Floats, Floats]:
    from scipy.special import ndtri

    extra = ndtri((1 + level) / 2) ** 2 / trials
    centre, half = shares + extra / 2, np.sqrt(extra * (shares * (1 - shares) + extra / 4))
    return (centre - half) / (1 + extra), (centre + half) / (1 + extra)


def _draw_predictions(ax: Axes, trials: Trials, low: float, high: float) -> None:
    """The y axis gets the range from `low` to `high`, and the histogram a strip under it."""
    first, last = trials.chances[[0, -1]]
    margin, span = 0.03 * (last - first) or 0.05, high - low or 0.1
    ax.set_xlim(first - margin, last + margin)
    ax.set_ylim(low - 1.6 * _HISTOGRAM_HEIGHT * span, high + 0.03 * span)
    counts, edges = np.histogram(trials.chances, _HISTOGRAM_BINS, ax.get_xlim(), weights=trials.totals)
    heights, strip = _HISTOGRAM_HEIGHT * counts / counts.max(), ax.get_xaxis_transform()
    ax.stairs(heights, edges, fill=True, color=canvas.GREY, alpha=0.6, transform=strip, gid="predictions")
    (bottom, top), ticks = ax.get_ylim(), ax.get_yticks()
    ax.set_yticks(
        ticks[(ticks >= max(bottom, min(low, -1e-9))) & (ticks <= top)]
    )  # none below 0 for the strip
