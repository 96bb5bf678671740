"""Locators that leave out ticks until their labels are clear of each other, at whatever size the axes are drawn.

This module imports matplotlib, so import it where it is used.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache
from typing import cast

import numpy as np
from matplotlib.axis import Axis, XAxis
from matplotlib.dates import AutoDateLocator
from matplotlib.font_manager import FontProperties
from matplotlib.textpath import text_to_path
from matplotlib.ticker import (
    AutoLocator,
    FixedFormatter,
    FixedLocator,
    Locator,
    LogLocator,
    MaxNLocator,
    NullLocator,
)

from glmr.arrays import Floats

_GAP = 0.5  # between neighbouring labels that lie end to end, in font sizes
_LINE_HEIGHT = 1.15  # in font sizes


@lru_cache(maxsize=4096)
def text_width(text: str, font: FontProperties) -> float:
    """Return the width of a tick's label in points, without the markup that matplotlib puts round numbers."""
    text_lines = text.replace("$\\mathdefault{", "").replace("}$", "").split("\n")
    return max(text_to_path.get_text_width_height_descent(line, font, ismath=False)[0] for line in text_lines)


def _labels_are_clear(axis: Axis, ticks: Floats) -> bool:
    """Return True if no two labels would touch, were the axis to have these ticks."""
    low, high = sorted(axis.get_view_interval())
    tolerance = 1e-10 * (high - low)
    shown = (ticks >= low - tolerance) & (ticks <= high + tolerance)
    if shown.sum() < 2:
        return True
    label = axis.majorTicks[0].label1
    font = label.get_fontproperties().copy()
    font_size = font.get_size_in_points()
    angle = np.radians(label.get_rotation())
    # The slant is the sine of the angle between a label and its axis.
    if isinstance(axis, XAxis):
        pixels = axis.axes.bbox.size[0]
        slant = abs(np.sin(angle))
    else:
        pixels = axis.axes.bbox.size[1]
        slant = abs(np.cos(angle))

    to_scale = axis.get_transform().transform  # the logarithm, on a logarithmic axis
    length = pixels * 72 / axis.axes.figure.dpi
    gaps = np.abs(np.diff(to_scale(ticks[shown]))) * length / np.ptp(to_scale(np.array([low, high])))
    texts = axis.get_major_formatter().format_ticks(ticks.tolist())
    if slant > 0.1:  # the labels lie side by side, as lines of text do
        return bool((gaps * slant >= _LINE_HEIGHT * font_size).all())
    widths = np.array([text_width(text, font) for text in texts])[shown]
    needed = (widths[1:] + widths[:-1]) / 2 + _GAP * font_size
    return bool((gaps >= needed).all())


def _spaced(locator: Locator, ticks: Sequence[float], from_zero: bool = False) -> Sequence[float]:
    """Return every tick, or every second, or third, and so on: the most whose labels are clear.

    With `from_zero`, evenly spaced ticks are counted from 0, which keeps the multiples of the wider step.
    """
    positions = np.asarray(ticks, dtype=float)
    if not isinstance(locator.axis, Axis) or len(positions) < 2:
        return ticks
    numbers = np.arange(len(positions))
    if from_zero:
        numbers = np.rint(positions / (positions[1] - positions[0]))
    for stride in range(1, len(positions) + 1):
        kept = positions[numbers % stride == 0]
        if _labels_are_clear(locator.axis, kept):
            break
    return cast("Sequence[float]", kept)  # an array, as matplotlib's own locators give


class SpacedNumbers(AutoLocator):
    """matplotlib's round numbers, thinned until their labels are clear."""

    def __call__(self) -> Sequence[float]:
        return _spaced(self, super().__call__(), from_zero=True)


class SpacedPositions(FixedLocator):
    """Ticks at given positions, thinned until their labels are clear."""

    def __call__(self) -> Sequence[float]:
        return _spaced(self, super().__call__())


class SpacedDates(AutoDateLocator):
    """matplotlib's round dates, thinned until their labels are clear."""

    def __call__(self) -> Sequence[float]:
        return _spaced(self, super().__call__())  # type: ignore[no-untyped-call]


def mark_ratios(axis: Axis) -> None:
    """Put plain round numbers on a logarithmic axis, however narrow or wide its range."""
    low, high = axis.get_view_interval()
    locator: Locator
    if high / low < 5:
        locator = MaxNLocator(6, steps=[1, 2, 5, 10])
    elif high / low < 500:
        locator = LogLocator(subs=(1, 2, 5), numticks=9)
    else:
        locator = LogLocator(subs=(1,), numticks=9)
    ticks = np.asarray(locator.tick_values(low, high))
    shown = (ticks >= low) & (ticks <= high)
    axis.set_major_locator(SpacedPositions(ticks[shown].tolist()))
    axis.set_major_formatter("{x:g}")
    axis.set_minor_locator(NullLocator())


def space_out(axis: Axis) -> None:
    """Replace matplotlib's plain locators by those above. Any other is the user's choice, and stays."""
    locator = axis.get_major_locator()
    if type(locator) is AutoLocator:
        axis.set_major_locator(SpacedNumbers())
    elif type(locator) is FixedLocator and not isinstance(axis.get_major_formatter(), FixedFormatter):
        axis.set_major_locator(SpacedPositions(locator()))
