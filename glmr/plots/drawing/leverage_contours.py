"""The guide lines of the leverage panels. Both follow from Cook's D = r² h / (p (1 - h))."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from glmr.arrays import Floats
from glmr.plots.drawing import canvas
from glmr.plots.drawing.canvas import GREY

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_VALUE: dict[str, Any] = {"size": "small", "color": GREY, "va": "center", "gid": "level", **canvas.LITERAL}
_LINE_HEIGHT = 10  # points


def _contour(ax: Axes, x: ArrayLike, y: ArrayLike) -> None:
    canvas.curve(ax, x, y, "contour", GREY, linestyle="--", linewidth=0.9, zorder=1)


def cook_contours(ax: Axes, levels: Sequence[float], rank: int) -> None:
    """Curves of equal Cook's distance over residual and leverage, with their values in the right margin."""
    (low, high), right = ax.get_ylim(), min(ax.get_xlim()[1], 0.999)
    hat, ends = right * np.linspace(0.01, 1, 200) ** 2, []
    for level in levels:
        for sign in (1, -1):
            r = sign * np.sqrt(level * rank * (1 - hat) / hat)
            _contour(ax, hat, r)
            if low < r[-1] < high:
                ends.append((r[-1], level))
    if not ends:
        return
    ends.sort()
    heights = np.array([end for end, _ in ends]) * canvas.size_in_points(ax)[1] / (high - low)
    for (end, level), nudge in zip(ends, _spaced(heights) - heights, strict=True):
        ax.annotate(f"{level:g}", (1, end), (3, nudge), ("axes fraction", "data"), "offset points", **_VALUE)
    indent = 10 + 5 * max(len(f"{level:g}") for _, level in ends)
    name: dict[str, Any] = _VALUE | {"gid": None, "rotation": 90}
    ax.annotate("Cook's distance", (1, 0.5), (indent, 0), "axes fraction", "offset points", **name)


def _spaced(heights: Floats) -> Floats:
    """Rising heights, moved apart to a line's height: the average of pushing up and pushing down."""
    steps = _LINE_HEIGHT * np.arange(len(heights))
    slack = heights - steps
    spaced: Floats = steps + (np.maximum.accumulate(slack) + np.minimum.accumulate(slack[::-1])[::-1]) / 2
    return spaced


def residual_contours(ax: Axes, largest: float, rank: int) -> None:
    """Over Cook's distance and h / (1 - h), residuals of one size r lie on a line of slope r² / p."""
    corner, room = np.array([ax.get_xlim()[1], ax.get_ylim()[1]]), canvas.size_in_points(ax)
    backing = {"facecolor": ax.get_facecolor(), "edgecolor": "none", "pad": 1}
    last = np.zeros(2)
    for size in _round_numbers(largest)[1:]:
        direction = np.array([1, size**2 / rank])
        end = direction * (corner / direction).min()
        spot = 0.95 * end / corner * room
        if (np.abs(spot - last) > (24, _LINE_HEIGHT + 2)).any() and (
            spot > 8
        ).all():  # there is room for its value
            _contour(ax, [0, end[0]], [0, end[1]])
            ax.text(
                0.95 * end[0], 0.95 * end[1], f"{size:g}", ha="center", bbox=backing, zorder=1.5, **_VALUE
            )
            last = spot


def leverage_ticks(ax: Axes) -> None:
    """Mark an axis of h / (1 - h) with round values of h."""
    right = ax.get_xlim()[1]
    marks = [0.0]
    for mark in (*_round_numbers(right / (1 + right)), 0.9, 0.95, *(1 - 10.0 ** -np.arange(2, 10))):
        if mark < 1 and marks[-1] / (1 - marks[-1]) + right / 9 < mark / (1 - mark) < right:
            marks.append(mark)
    ax.set_xticks([mark / (1 - mark) for mark in marks], [f"{mark:.10g}" for mark in marks])


def _round_numbers(top: float) -> Floats:
    from matplotlib.ticker import MaxNLocator

    return np.array(MaxNLocator(7, steps=[1, 2, 5, 10]).tick_values(0, top))
