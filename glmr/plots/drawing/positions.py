"""Where the values of a number, a date or a factor go on the x axis."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from glmr.arrays import Floats
from glmr.formulas.values.types import Dates, Factor, Logical, Value, as_factor, as_numbers
from glmr.plots.drawing.canvas import name_levels

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_GOLDEN_RATIO = 0.6180339887498949  # the fractional parts of its multiples fill (0, 1) evenly


class Positions(NamedTuple):
    """Values as positions on an axis. The levels of a factor stand at 1, 2, ..."""

    x: Floats  # NaN where the value is missing
    levels: tuple[str, ...] = ()  # empty unless the values are a factor's
    dates: bool = False

    @staticmethod
    def of(value: Value, name: str) -> Positions:
        """Return the positions of a variable's values. Unused levels get none."""
        if not isinstance(value, Factor | Logical):
            return Positions(as_numbers(value, name), dates=isinstance(value, Dates))
        factor = as_factor(value, name)
        levels = factor.used_levels(name)
        codes = factor.recode(levels)
        return Positions(np.where(codes < 0, np.nan, codes + 1.0), levels)

    def jittered(self, width: float = 0.2) -> Floats:
        """Return x, with the cases of a level moved up to `width` either way, the same way every time."""
        if not self.levels:
            return self.x
        uniform: Floats = (np.arange(len(self.x)) * _GOLDEN_RATIO + 0.5) % 1
        return self.x + width * (2 * uniform - 1)

    def set_ticks(self, ax: Axes) -> None:
        """Label the ticks of the x axis with the levels or the dates. Numbers keep matplotlib's ticks."""
        if self.levels:
            name_levels(ax, self.levels)
        elif self.dates:
            from matplotlib import dates

            from glmr.plots.drawing.ticks import SpacedDates

            locator = SpacedDates(minticks=3, maxticks=7)  # type: ignore[no-untyped-call]
            ax.xaxis.set_major_locator(locator)
            ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator))  # type: ignore[no-untyped-call]
