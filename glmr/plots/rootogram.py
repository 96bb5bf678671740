"""rootogram(): how often each count occurs, against how often the fit expects it (Tukey 1977; Kleiber and Zeileis 2016)."""

from __future__ import annotations

from math import ceil
from typing import TYPE_CHECKING

import numpy as np

from glmr.arrays import Floats
from glmr.diagnostics.responses import responses
from glmr.errors import GlmrError, check_count, choose, warn
from glmr.fit import Fit, check_fit
from glmr.fit.arguments import Data, PerRow
from glmr.fit.distribution import Distribution
from glmr.plots.common.response_labels import count_label
from glmr.plots.drawing import canvas

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_FEWEST_BARS = 10
_MOST_BARS = 30
_MOST_CHOSEN_BARS = 200  # if the user gives `max`
_TAIL = 0.005  # where the counts range widely, this share at each end goes into one bar


def rootogram(
    m: Fit,
    newdata: Data | None = None,
    *,
    style: str = "hanging",
    scale: str = "sqrt",
    max: int | None = None,
    weights: PerRow | None = None,
    re_form: str | None = None,
    allow_new_levels: bool = False,
    ax: Axes | None = None,
) -> Axes:
    """Observed against expected frequencies of the counts. R counterpart: countreg's `rootogram`.

    Bars that hang below the axis mark counts that the fit expects too seldom, and bars that stop short of it
    those that it expects too often. The band reaches two standard deviations. Weights count as repeats of a
    row, and a binomial response is counted by its successes.

    Parameters
    ----------
    newdata, weights, re_form, allow_new_levels : as for `roc`.
    style : bars "hanging" from the expected curve, "standing" on the axis, or "suspended" differences.
    scale : "sqrt" or "raw".
    max : the last bar, which also takes all larger counts. By default widely ranging counts share bars.
    ax : the Axes to draw on. The Axes is returned.

    >>> rootogram(glm("art ~ ment", poisson, data("bioChemists"))).get_ylabel()
    '√Frequency'
    """
    fit = check_fit(m, "rootogram")
    style = choose("style", style, ("hanging", "standing", "suspended"))
    scale = choose("scale", scale, ("sqrt", "raw"))
    cases = responses(fit, "rootogram", newdata, weights, re_form, allow_new_levels)
    if cases.family and cases.family.tails and not cases.family.tails.discrete:
        raise GlmrError(
            f"rootogram needs a model of counts, and this is of the {cases.family.family} family. "
            "Try predictive_check, or halfnorm(qresid(m))."
        )
    distribution = fit.response_distribution.tails(cases, "rootogram")
    repeats = cases.weights / cases.trials
    if cases.are_binary and newdata is None:
        warn(
            "A fit to 0s and 1s matches their totals however poor it is. Try binnedplot or calibration_plot."
        )
    if max is not None:
        max = check_count("max", max)

    starts, width = _bars(distribution.y, repeats, max)
    bar_of_case = np.searchsorted(starts[1:], distribution.y, "right")
    observed = np.bincount(bar_of_case, repeats, len(starts)).astype(float)
    expected, variance = _expected_frequencies(distribution, repeats, starts)
    limits = np.maximum(expected + np.outer([-2, 2], np.sqrt(variance)), 0)  # (2, bars)

    target = canvas.single_axes(ax)
    centres = starts + (width - 1) / 2
    if scale == "sqrt":
        _draw(target, centres, width, np.sqrt(observed), np.sqrt(expected), np.sqrt(limits), style)
        y_label = "√Frequency"
    else:
        _draw(target, centres, width, observed, expected, limits, style)
        y_label = "Frequency"
    canvas.whole_ticks(target)
    canvas.name_axes(target, count_label(fit, cases.are_proportions), y_label)
    notes = []
    if width > 1:
        notes.append(f"Each bar holds {width} counts.")
    if starts[0] != 0:
        notes.append(f"The first bar is for {starts[1] - 1:,.0f} or less.")
    if not cases.are_proportions or starts[-1] + width <= cases.trials.max():  # larger counts can occur
        notes.append(f"The last bar is for {starts[-1]:,.0f} or more.")
    canvas.caption(target, [*notes, *cases.notes])
    return target


def _bars(y: Floats, repeats: Floats, last: int | None) -> tuple[Floats, int]:
    """Return the least count of each bar, and their width. The bars at the ends also take what lies beyond."""
    if last is not None:
        width = ceil((last + 1) / _MOST_CHOSEN_BARS)
        return np.arange(last % width, last + 1.0, width), width
    if y.max() < _MOST_BARS:
        return np.arange(max(y.max(), 1) + 1), 1
    order = np.argsort(y)
    cumulative = np.cumsum(repeats[order]) / repeats.sum()
    low, high = y[order][np.searchsorted(cumulative, [_TAIL, 1 - _TAIL])]
    start = low if low > high / 4 else 0.0  # from 0, unless that would take much room
    end = max(high, low + 1, _FEWEST_BARS)
    n_bars = np.clip(2 * np.sqrt(repeats.sum()), _FEWEST_BARS, _MOST_BARS)
    width = ceil((end - start + 1) / n_bars)
    return np.arange(start, end + 1, width), width


def _expected_frequencies(
    distribution: Distribution, repeats: Floats, starts: Floats
) -> tuple[Floats, Floats]:
    """Return the mean and the variance of each bar's frequency, which is a sum of Bernoulli variables."""
    n = len(distribution.y)
    means = np.empty(len(starts))
    variances = np.empty(len(starts))
    # For each case, the probability of this bar or a later one, and that of a later one.
    from_here = np.ones(n)
    for bar in range(len(starts)):
        if bar + 1 < len(starts):
            beyond = np.exp(distribution.log_tail(np.full(n, starts[bar + 1] - 1), False))
        else:
            beyond = np.zeros(n)
        probabilities = np.maximum(from_here - beyond, 0)
        means[bar] = repeats @ probabilities
        variances[bar] = repeats @ (probabilities * (1 - probabilities))
        from_here = beyond
    return means, variances


def _draw(
    ax: Axes, x: Floats, width: int, observed: Floats, expected: Floats, limits: Floats, style: str
) -> None:
    """Draw the bars, the band and the expected curve. The frequencies are already on the plot's scale."""
    suspended = style == "suspended"
    heights = expected - observed if suspended else observed
    bottoms = expected - observed if style == "hanging" else np.zeros(len(x))
    bars = ax.bar(x, heights, 0.9 * width, bottoms, color=canvas.BLUE, alpha=0.55, gid="observed")
    for bar in bars:
        bar.sticky_edges.y.clear()  # or the lowest bar would touch the frame

    if style == "standing":
        low, high = limits
    else:  # the band is for expected - observed
        high, low = expected - limits
    edges = (x[:, None] + [-width / 2, width / 2]).ravel()
    band = canvas.band(ax, edges, np.repeat(low, 2), np.repeat(high, 2), canvas.GREY)
    band.set_zorder(0.5)
    if suspended:  # room for the legend
        ax.update_datalim([(x[0], ax.dataLim.y1 + 0.3 * ax.dataLim.height)])
    ax.axhline(0, color=canvas.text_colour(ax), linewidth=0.8, gid="zero")

    if suspended:
        canvas.legend(ax, [(bars, "Expected − observed"), (band, "±2 SD")])
    else:
        curve = canvas.curve(ax, x, expected, "expected", marker="o", markersize=4)
        canvas.legend(ax, [(bars, "Observed"), (curve, "Expected"), (band, "±2 SD")])
