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
from glmr.plots.drawing import canvas
from glmr.plots.drawing.positions import count_label

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_FEWEST_BARS, _MOST_BARS, _MOST_CHOSEN_BARS = 10, 30, 200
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
    power = 0.5 if choose("scale", scale, ("sqrt", "raw")) == "sqrt" else 1.0
    cases = responses(fit, "rootogram", newdata, weights, re_form, allow_new_levels)
    if cases.family and cases.family.tails and not cases.family.tails.discrete:
        raise GlmrError(
            f"rootogram needs a model of counts, and this is of the {cases.family.family} family. "
            "Try predictive_check, or halfnorm(qresid(m))."
        )
    law, repeats = fit.response_distribution.tails(cases, "rootogram"), cases.weights / cases.trials
    if cases.are_binary and newdata is None:
        warn(
            "A fit to 0s and 1s matches their totals however poor it is. Try binnedplot or calibration_plot."
        )
    starts, width = _bars(law.y, repeats, None if max is None else check_count("max", max))
    observed = np.bincount(np.searchsorted(starts[1:], law.y, "right"), repeats, len(starts))
    expected, variance = _expected(law, repeats, starts)
    target = canvas.single(ax)
    limits = np.maximum(expected + np.outer([-2, 2], np.sqrt(variance)), 0)
    _draw(target, starts + (width - 1) / 2, width, observed**power, expected**power, limits**power, style)
    pooled = not cases.are_proportions or starts[-1] + width <= cases.trials.max()
    canvas.whole_ticks(target)
    canvas.name_axes(target, count_label(fit, cases.are_proportions), "√" * (power < 1) + "Frequency")
    canvas.caption(
        target,
        [
            *[f"Each bar holds {width} counts."] * (width > 1),
            *[f"The first bar is for {starts[1] - 1:,.0f} or less."] * bool(starts[0]),
            *[f"The last bar is for {starts[-1]:,.0f} or more."] * bool(pooled),
            *cases.notes,
        ],
    )
    return target


def _bars(y: Floats, repeats: Floats, last: int | None) -> tuple[Floats, int]:
    """The least count of each bar, and their width. The bars at the ends also take what lies beyond."""
    if last is not None:
        width = ceil((last + 1) / _MOST_CHOSEN_BARS)
        return np.arange(last % width, last + 1.0, width), width
    if y.max() < _MOST_BARS:
        return np.arange(max(y.max(), 1) + 1), 1
    order, bars = np.argsort(y), np.clip(2 * np.sqrt(repeats.sum()), _FEWEST_BARS, _MOST_BARS)
    shares = np.cumsum(repeats[order]) / repeats.sum()
    low, high = y[order][np.searchsorted(shares, [_TAIL, 1 - _TAIL])]
    low, high = low * (low > high / 4), max(high, low + 1, _FEWEST_BARS)
    width = ceil((high - low + 1) / bars)
    return np.arange(low, high + 1, width), width


def _expected(law: Distribution, repeats: Floats, starts: Floats) -> tuple[Floats, Floats]:
    """The mean and the variance of each bar's frequency."""
    moments, reached = [], np.ones(len(law.y))
    for start in (*starts[1:], None):
        beyond = 0 * reached if start is None else np.exp(law.log_tail(np.full(len(law.y), start - 1), False))
        chances, reached = np.maximum(reached - beyond, 0), beyond
        moments.append((repeats @ chances, repeats @ (chances * (1 - chances))))
    means, variances = np.array(moments).T
    return means, variances


def _draw(
    ax: Axes, x: Floats, width: int, observed: Floats, expected: Floats, limits: Floats, style: str
) -> None:
    heights = expected - observed if style == "suspended" else observed
    feet = expected - observed if style == "hanging" else np.zeros(len(x))
    bars = ax.bar(x, heights, 0.9 * width, feet, color=canvas.BLUE, alpha=0.55, gid="observed")
    for bar in bars:
        bar.sticky_edges.y.clear()  # or the lowest foot would touch the frame
    low, high = limits if style == "standing" else expected - limits[::-1]
    edges = (x[:, None] + [-width / 2, width / 2]).ravel()
    band = canvas.band(ax, edges, np.repeat(low, 2), np.repeat(high, 2), canvas.GREY)
    band.set_zorder(0.5)
    ax.update_datalim(
        [(x[0], ax.dataLim.y1 + 0.3 * ax.dataLim.height * (style == "suspended"))]
    )  # for the legend
    ax.axhline(0, color=canvas.ink(ax), linewidth=0.8, gid="zero")
    entries: list[canvas.Entry] = [(bars, "Expected − observed" if style == "suspended" else "Observed")]
    if style != "suspended":
        entries.append((canvas.curve(ax, x, expected, "expected", marker="o", markersize=4), "Expected"))
    canvas.legend(ax, [*entries, (band, "±2 SD")])
