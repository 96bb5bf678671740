"""calibration_plot(): whether the probabilities of a binary model are right."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from glmr.arrays import Floats
from glmr.diagnostics.binary_trials import Trials
from glmr.diagnostics.responses import responses
from glmr.errors import check_count, check_number
from glmr.fit import Fit, check_fit
from glmr.fit.arguments import Data, PerRow
from glmr.plots.drawing import canvas
from glmr.plots.drawing.observed_points import Bins

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_HISTOGRAM_BINS = 50
_HISTOGRAM_HEIGHT = 0.1  # as a share of the height of the axes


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
    tool_name = "calibration_plot"
    n_groups = check_count("g", g)
    level = check_number("level", level, 0, 1)
    cases = responses(check_fit(m, tool_name), tool_name, newdata, weights, re_form, allow_new_levels)
    trials = Trials.of(cases, tool_name)
    bins = Bins(trials.probabilities, trials.totals, n_groups)
    predicted = bins.means(trials.probabilities)
    observed = bins.means(trials.successes / trials.totals)

    target = canvas.single_axes(ax)
    canvas.points(target, predicted, observed).set(alpha=1, zorder=3.5)
    in_view = [*trials.probabilities[[0, -1]], *observed]  # what the y axis must cover
    notes = ["Grey bars count the predictions."]
    if trials.are_whole:
        low, high = _wilson_interval(observed, bins.totals, level)
        target.vlines(predicted, low, high, color=canvas.BLUE, linewidth=1.2, gid="band", zorder=3)
        in_view += [low.min(), high.max()]
        notes += [f"Lines are {100 * level:g}% intervals.", *cases.notes]
    else:
        notes += [*cases.notes, "There are no intervals, since the weights are not whole numbers of trials."]
    _draw_histogram(target, trials, min(in_view), max(in_view))
    canvas.straight_line(target, 0, 1)
    canvas.name_axes(target, "Predicted probability", "Observed proportion")
    canvas.caption(target, notes)
    return target


def _wilson_interval(p: Floats, n: Floats, level: float) -> tuple[Floats, Floats]:
    """Return the limits of Wilson's (1927) score interval for each proportion p of n trials.

    With c = z² / n, they are (p + c/2 ± √(c (p (1 - p) + c/4))) / (1 + c).
    """
    from scipy.special import ndtri

    c = ndtri((1 + level) / 2) ** 2 / n
    centre = p + c / 2
    half_width = np.sqrt(c * (p * (1 - p) + c / 4))
    return (centre - half_width) / (1 + c), (centre + half_width) / (1 + c)


def _draw_histogram(ax: Axes, trials: Trials, low: float, high: float) -> None:
    """Set the y axis to run from `low` to `high`, with a histogram of the predictions in a strip below."""
    smallest, largest = trials.probabilities[[0, -1]]
    # "or" gives an axis some length even if all its values are equal.
    x_margin = 0.03 * (largest - smallest) or 0.05
    y_span = (high - low) or 0.1
    ax.set_xlim(smallest - x_margin, largest + x_margin)
    ax.set_ylim(low - 1.6 * _HISTOGRAM_HEIGHT * y_span, high + 0.03 * y_span)

    counts, edges = np.histogram(trials.probabilities, _HISTOGRAM_BINS, ax.get_xlim(), weights=trials.totals)
    heights = _HISTOGRAM_HEIGHT * counts / counts.max()
    strip = ax.get_xaxis_transform()  # x in the data's units, y as a share of the axes
    ax.stairs(heights, edges, fill=True, color=canvas.GREY, alpha=0.6, transform=strip, gid="predictions")

    # The strip may take the axis below 0, where a proportion should have no ticks.
    bottom, top = ax.get_ylim()
    lowest_tick = max(bottom, min(low, -1e-9))
    ticks = ax.get_yticks()
    ax.set_yticks(ticks[(ticks >= lowest_tick) & (ticks <= top)])
