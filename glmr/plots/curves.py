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
    name: str
    band: Floats  # the mean and its two limits, along the grid


def same_heights(panels: Sequence[Axes]) -> None:
    limits = np.array([ax.get_ylim() for ax in panels])
    for ax in panels if len(panels) > 1 else ():
        ax.set_ylim(limits.min(), limits.max())


def dodge(along: Positions, number: int, count: int) -> float:
    return 0.7 * ((number + 0.5) / count - 0.5) if along.levels else 0.0


def draw_curves(
    ax: Axes, along: Positions, curves: Sequence[Curve], title: str | None, joined: bool = False
) -> None:
    """With a legend under `title`. `joined` connects the means of a factor's levels."""
    handles = [_draw_curve(ax, along, curves, number, joined) for number in range(len(curves))]
    along.mark(ax)
    if title is not None:
        canvas.legend(
            ax, [(h, curve.name) for h, curve in zip(handles, curves, strict=True)], title, "outside"
        )


def _draw_curve(ax: Axes, along: Positions, curves: Sequence[Curve], number: int, joined: bool) -> Line2D:
    colour, dashes = canvas.line_style(number) if len(curves) > 1 else (canvas.RED, "-")
    mean, low, high = curves[number].band.T
    x = along.x + dodge(along, number, len(curves)) * (0.3 * np.isfinite(low).any() if joined else 1)
    line = canvas.curve(
        ax, x, mean, "mean", colour, linestyle=dashes if joined or not along.levels else "none"
    )
    if along.levels:
        ax.vlines(x, low, high, color=colour, linewidth=2, gid="band", zorder=2.9)
        marker = canvas.MARKERS[number % len(canvas.MARKERS)]
        line.set(marker=marker, markersize=8, markerfacecolor=ax.get_facecolor(), markeredgewidth=2)
    else:
        canvas.band(ax, x, low, high, colour)
    return line
