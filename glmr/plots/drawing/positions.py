"""What goes along the axes: the places of a variable's values, and the name of the response."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from glmr.arrays import Floats
from glmr.fit import Fit
from glmr.formulas.syntax.tree import Call
from glmr.formulas.values.types import Dates, Factor, Logical, Value, as_factor, as_numbers
from glmr.inference.effects.variables import key_of
from glmr.plots.drawing.canvas import name_levels

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def response_label(fit: Fit) -> str:
    response = fit.spec.terms.formula.response
    assert response is not None
    value = fit.frame.values[response.text]
    if isinstance(response, Call) and response.function == "cbind" and len(response.arguments) == 2:
        return f"Proportion {key_of(response.arguments[0])}"
    if isinstance(value, Factor) and len(levels := value.used_levels(response.text)) > 1:
        outcome = f"= {levels[1]}" if len(levels) == 2 else f"≠ {levels[0]}"
        return f"Proportion with {key_of(response)} {outcome}"
    return key_of(response)


def count_label(fit: Fit, of_proportions: bool) -> str:
    """The name of a response of counts, or of a proportion's successes."""
    response = fit.model_formula.full.response
    assert response is not None
    if isinstance(response, Call) and response.function == "cbind" and len(response.arguments) == 2:
        return key_of(response.arguments[0])
    return f"Successes of {key_of(response)}" if of_proportions else key_of(response)


class Positions(NamedTuple):
    """Values as places on an axis. The levels of a factor stand at 1, 2, ..."""

    x: Floats
    levels: tuple[str, ...] = ()
    dates: bool = False

    @staticmethod
    def of(value: Value, name: str) -> Positions:
        if not isinstance(value, Factor | Logical):
            return Positions(as_numbers(value, name), dates=isinstance(value, Dates))
        factor = as_factor(value, name)
        codes = factor.recode(levels := factor.used_levels(name))
        return Positions(np.where(codes < 0, np.nan, codes + 1.0), levels)

    def spread(self, width: float = 0.2) -> Floats:
        """The cases of a level side by side rather than on top of each other, the same way every time."""
        if not self.levels:
            return self.x
        golden: Floats = (np.arange(len(self.x)) * 0.6180339887498949 + 0.5) % 1
        return self.x + width * (2 * golden - 1)

    def mark(self, ax: Axes) -> None:
        if self.levels:
            name_levels(ax, self.levels)
        elif self.dates:
            from matplotlib import dates

            from glmr.plots.drawing.ticks import SpacedDates

            ax.xaxis.set_major_locator(locator := SpacedDates(minticks=3, maxticks=7))  # type: ignore[no-untyped-call]
            ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator))  # type: ignore[no-untyped-call]
