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

_GAP = 0.5  # between neighbours in a line, in font sizes


@lru_cache(maxsize=4096)
def text_width(text: str, font: FontProperties) -> float:
    """In points."""
    lines = text.replace("$\\mathdefault{", "").replace("}$", "").split("\n")
    return max(text_to_path.get_text_width_height_descent(line, font, ismath=False)[0] for line in lines)


def _are_clear(axis: Axis, ticks: Floats) -> bool:
    low, high = sorted(axis.get_view_interval())
    shown = (ticks >= low - 1e-10 * (high - low)) & (ticks <= high + 1e-10 * (high - low))
    if shown.sum() < 2:
        return True
    across, label = isinstance(axis, XAxis), axis.majorTicks[0].label1
    font, ends = label.get_fontproperties().copy(), axis.get_transform().transform(np.array([low, high]))
    length = axis.axes.bbox.size[0 if across else 1] * 72 / axis.axes.figure.dpi
    gaps = np.abs(np.diff(axis.get_transform().transform(ticks[shown]))) * length / np.ptp(ends)
    texts, size = axis.get_major_formatter().format_ticks(ticks.tolist()), font.get_size_in_points()
    angle = np.radians(label.get_rotation())
    if (
        slant := abs(np.sin(angle) if across else np.cos(angle))
    ) > 0.1:  # they lie side by side, as lines of text
        return bool((gaps * slant >= 1.15 * size).all())
    widths = np.array([text_width(text, font) for text in texts])[shown]
    return bool((gaps >= (widths[1:] + widths[:-1]) / 2 + _GAP * size).all())


def _spaced(locator: Locator, ticks: Sequence[float], from_zero: bool = False) -> Sequence[float]:
    """Every second tick, or third, and so on. With `from_zero`, even steps keep the multiples of the new step."""
    places = np.asarray(ticks, dtype=float)
    if not isinstance(locator.axis, Axis) or len(places) < 2:
        return ticks
    numbers = np.rint(places / (places[1] - places[0])) if from_zero else np.arange(len(places))
    for stride in range(1, len(places) + 1):
        if _are_clear(locator.axis, kept := places[numbers % stride == 0]):
            break
    return cast("Sequence[float]", kept)  # an array, as matplotlib's own locators give


class SpacedNumbers(AutoLocator):
    def __call__(self) -> Sequence[float]:
        return _spaced(self, super().__call__(), from_zero=True)


class SpacedPlaces(FixedLocator):
    def __call__(self) -> Sequence[float]:
        return _spaced(self, super().__call__())


class SpacedDates(AutoDateLocator):
    def __call__(self) -> Sequence[float]:
        return _spaced(self, super().__call__())  # type: ignore[no-untyped-call]


def mark_ratios(axis: Axis) -> None:
    """Plain round numbers on a logarithmic axis, however narrow or wide its range."""
    low, high = axis.get_view_interval()
    if high / low < 5:
        ticks = np.asarray(MaxNLocator(6, steps=[1, 2, 5, 10]).tick_values(low, high))
    else:
        ticks = np.asarray(
            LogLocator(subs=(1, 2, 5) if high / low < 500 else (1,), numticks=9).tick_values(low, high)
        )
    axis.set_major_locator(SpacedPlaces(ticks[(ticks >= low) & (ticks <= high)].tolist()))
    axis.set_major_formatter("{x:g}")
    axis.set_minor_locator(NullLocator())


def space_out(axis: Axis) -> None:
    """Replace matplotlib's plain locators. Any other is the user's choice, and stays."""
    locator = axis.get_major_locator()
    if type(locator) is AutoLocator:
        axis.set_major_locator(SpacedNumbers())
    elif type(locator) is FixedLocator and not isinstance(axis.get_major_formatter(), FixedFormatter):
        axis.set_major_locator(SpacedPlaces(locator()))
