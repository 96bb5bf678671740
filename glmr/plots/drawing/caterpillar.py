"""The caterpillar plot of `dotplot`: many estimates in a column, each with its interval."""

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


def caterpillar(ax: Axes, labels: Sequence[str], values: Floats, half_widths: Floats | None) -> None:
    """Draw the values from the bottom up. Where their labels would collide, evenly spread ones are shown."""
    n = len(values)
    y = np.arange(1.0, n + 1)
    height = canvas.size_in_points(ax)[1]
    ax.axvline(0, color=canvas.GREY, linestyle=":", linewidth=1, gid="zero")
    if half_widths is not None:
        crowded = n * _APART_POINTS > height
        shown = canvas.thinned_quantiles(n)
        ax.hlines(
            y[shown],
            (values - half_widths)[shown],
            (values + half_widths)[shown],
            color=canvas.PALETTE[5] if crowded else canvas.BLUE,
            linewidth=0.4 if crowded else 1.0,
            gid="intervals",
            zorder=1,
        )
    canvas.points(ax, values, y)
    ax.set_ylim(0.5 - n / 100, n * 1.01 + 0.5)

    most_labels = max(int(height // _LINE_POINTS), 2)
    if n > most_labels:  # then no two neighbours are both labelled
        most_labels = min(most_labels, (n + 1) // 2)
    labelled = canvas.thinned(n, most_labels)
    texts = [canvas.shortened(labels[i], 18) for i in labelled]
    ax.set_yticks(y[labelled], texts, fontsize=8, **canvas.PLAIN_TEXT)
