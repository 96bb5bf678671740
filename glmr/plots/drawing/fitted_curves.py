"""Fitted means with their bands, as effect plots and interaction plots draw them."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from glmr.arrays import Floats
from glmr.plots.drawing import canvas
from glmr.plots.drawing.positions import Positions

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.lines import Line2D


class Curve(NamedTuple):
    """The fitted means of one group or category."""

    name: str  # in the legend
    band: Floats  # the mean and its two limits, with shape (points, 3)


def share_y_limits(panels: Sequence[Axes]) -> None:
    """Give all the panels a y axis that covers each one's."""
    if len(panels) < 2:
        return
    limits = np.array([ax.get_ylim() for ax in panels])
    for ax in panels:
        ax.set_ylim(limits.min(), limits.max())


def dodge(along: Positions, number: int, n_curves: int) -> float:
    """How far a curve is shifted sideways, so that curves do not hide each other at a factor's levels."""
    if not along.levels:
        return 0.0
    return 0.7 * ((number + 0.5) / n_curves - 0.5)


def draw_curves(
    ax: Axes, along: Positions, curves: Sequence[Curve], title: str | None, joined: bool = False
) -> None:
    """Draw the curves, and a legend if it has a `title`. `joined` connects the means of a factor's levels."""
    handles = [_draw_curve(ax, along, curves, number, joined) for number in range(len(curves))]
    along.set_ticks(ax)
    if title is not None:
        entries = [(handle, curve.name) for handle, curve in zip(handles, curves, strict=True)]
        canvas.legend(ax, entries, title, "outside")


def _draw_curve(ax: Axes, along: Positions, curves: Sequence[Curve], number: int, joined: bool) -> Line2D:
    """Draw one of the curves with its band, or at a factor's levels with bars, and return its line."""
    colour, dashes = canvas.line_style(number) if len(curves) > 1 else (canvas.RED, "-")
    mean, low, high = curves[number].band.T
    shift = dodge(along, number, len(curves))
    if joined:  # lines need only enough room for their bars, and none without them
        shift *= 0.3 if np.isfinite(low).any() else 0.0
    x = along.x + shift
    is_connected = joined or not along.levels
    line = canvas.curve(ax, x, mean, "mean", colour, linestyle=dashes if is_connected else "none")
    if along.levels:
        ax.vlines(x, low, high, color=colour, linewidth=2, gid="band", zorder=2.9)
        marker = canvas.MARKERS[number % len(canvas.MARKERS)]
        line.set(marker=marker, markersize=8, markerfacecolor=ax.get_facecolor(), markeredgewidth=2)
    else:
        canvas.band(ax, x, low, high, colour)
    return line
