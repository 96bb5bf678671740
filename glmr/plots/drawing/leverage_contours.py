"""The contours in panels 5 and 6 of `plot`.

Both follow from Cook's D = r² h / (p (1 - h)), for a standardized residual r, a leverage h and the rank p.
"""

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

_TEXT: dict[str, Any] = {"size": "small", "color": GREY, "va": "center", "gid": "level", **canvas.PLAIN_TEXT}
_LINE_HEIGHT = 10  # points


def _contour(ax: Axes, x: ArrayLike, y: ArrayLike) -> None:
    canvas.curve(ax, x, y, "contour", GREY, linestyle="--", linewidth=0.9, zorder=1)


def cook_contours(ax: Axes, levels: Sequence[float], rank: int) -> None:
    """Draw curves of equal Cook's distance over residual and leverage, with their values in the margin."""
    bottom, top = ax.get_ylim()
    right = min(ax.get_xlim()[1], 0.999)
    hat = right * np.linspace(0.01, 1, 200) ** 2  # closer near 0, where the curves are steep
    ends = []  # the height and the level of each curve that reaches the right margin
    for level in levels:
        for sign in (1, -1):
            r = sign * np.sqrt(level * rank * (1 - hat) / hat)
            _contour(ax, hat, r)
            if bottom < r[-1] < top:
                ends.append((r[-1], level))
    if not ends:
        return

    ends.sort()
    heights = np.array([end for end, _ in ends]) * canvas.size_in_points(ax)[1] / (top - bottom)
    shifts = _moved_apart(heights) - heights
    for (end, level), shift in zip(ends, shifts, strict=True):
        ax.annotate(f"{level:g}", (1, end), (3, shift), ("axes fraction", "data"), "offset points", **_TEXT)
    indent = 10 + 5 * max(len(f"{level:g}") for _, level in ends)
    style: dict[str, Any] = _TEXT | {"gid": None, "rotation": 90}
    ax.annotate("Cook's distance", (1, 0.5), (indent, 0), "axes fraction", "offset points", **style)


def _moved_apart(heights: Floats) -> Floats:
    """Return increasing heights moved at least a line apart: the average of pushing up and pushing down."""
    steps = _LINE_HEIGHT * np.arange(len(heights))
    slack = heights - steps  # the heights are far enough apart if this never decreases
    pushed_up = np.maximum.accumulate(slack)
    pushed_down = np.minimum.accumulate(slack[::-1])[::-1]
    moved: Floats = steps + (pushed_up + pushed_down) / 2
    return moved


def residual_contours(ax: Axes, largest: float, rank: int) -> None:
    """Draw lines of equal |r|, up to `largest`, over Cook's distance and h / (1 - h). The slope is r² / p."""
    corner = np.array([ax.get_xlim()[1], ax.get_ylim()[1]])
    axes_size = canvas.size_in_points(ax)
    backing = {"facecolor": ax.get_facecolor(), "edgecolor": "none", "pad": 1}
    last_label = np.zeros(2)
    for r in _round_numbers(largest)[1:]:
        direction = np.array([1, r**2 / rank])
        x, y = direction * (corner / direction).min()  # where the line leaves the axes
        label = 0.95 * np.array([x, y]) / corner * axes_size  # in points
        clear_of_last = (np.abs(label - last_label) > (24, _LINE_HEIGHT + 2)).any()
        clear_of_frame = (label > 8).all()
        if clear_of_last and clear_of_frame:
            _contour(ax, [0, x], [0, y])
            ax.text(0.95 * x, 0.95 * y, f"{r:g}", ha="center", bbox=backing, zorder=1.5, **_TEXT)
            last_label = label


def leverage_ticks(ax: Axes) -> None:
    """Mark an axis of h / (1 - h) with round values of h, at least a ninth of its length apart."""
    right = ax.get_xlim()[1]
    near_one = 1 - 10.0 ** -np.arange(2, 10)  # 0.99, 0.999, ...
    positions = [0.0]
    labels = ["0"]
    for hat in (*_round_numbers(right / (1 + right)), 0.9, 0.95, *near_one):
        if hat >= 1:
            continue
        position = hat / (1 - hat)
        if positions[-1] + right / 9 < position < right:
            positions.append(position)
            labels.append(f"{hat:.10g}")
    ax.set_xticks(positions, labels)


def _round_numbers(top: float) -> Floats:
    """Return about seven evenly spaced round numbers, from 0 to at least `top`."""
    from matplotlib.ticker import MaxNLocator

    return np.array(MaxNLocator(7, steps=[1, 2, 5, 10]).tick_values(0, top))
