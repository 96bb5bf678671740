"""Many estimates in a column, each with its interval."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from glmr.arrays import Floats
from glmr.plots.drawing import canvas

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_LINE_POINTS = 9  # the height that a label needs
_APART_POINTS = 3  # intervals closer than this would hide the estimates, so they are drawn thin and pale


def caterpillar(ax: Axes, labels: Sequence[str], values: Floats, halves: Floats | None) -> None:
    """The first at the bottom. Where the labels would collide, evenly spread ones are shown."""
    heights, space = np.arange(1.0, len(values) + 1), canvas.size_in_points(ax)[1]
    crowded = len(values) * _APART_POINTS > space
    ax.axvline(0, color=canvas.GREY, linestyle=":", linewidth=1, gid="zero")
    if halves is not None:
        shown = canvas.thinned_quantiles(len(values))
        ax.hlines(
            heights[shown],
            (values - halves)[shown],
            (values + halves)[shown],
            color=canvas.PALETTE[5] if crowded else canvas.BLUE,
            linewidth=0.4 if crowded else 1.0,
            gid="intervals",
            zorder=1,
        )
    canvas.points(ax, values, heights)
    ax.set_ylim(0.5 - len(values) / 100, len(values) * 1.01 + 0.5)
    room = max(int(space // _LINE_POINTS), 2)
    named = canvas.thinned(len(values), room if len(values) <= room else min(room, (len(values) + 1) // 2))
    ax.set_yticks(
        heights[named], [canvas.shortened(labels[i], 18) for i in named], fontsize=8, **canvas.LITERAL
    )
