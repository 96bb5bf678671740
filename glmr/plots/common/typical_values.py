"""The values that an effect plot gives the model's variables: a grid for one, typical values for the rest."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Literal

import numpy as np

from glmr.arrays import Mask
from glmr.display import format_number
from glmr.errors import GlmrError
from glmr.formulas.values.types import Columns, Dates, Value, as_numbers, length, take
from glmr.inference.effects.model_variables import Sample, like, positions_among, value_texts
from glmr.plots.drawing.canvas import thinned

_GRID_POINTS = 101


class Settings:
    """Chooses the values of each variable, from the data and from the `at` argument."""

    def __init__(self, sample: Sample, at: Mapping[str, object] | None) -> None:
        self.sample = sample
        matrices = [name for name in sample.names if isinstance(sample.column(name), Columns)]
        if matrices:
            raise GlmrError(
                f"effect_plot sets one column at a time, and {matrices[0]} is a matrix. "
                "Fit the model with its columns in a data frame."
            )
        self._at = {name: sample.setting(name, x, f"at[{name!r}]") for name, x in sample.settings(at).items()}

    def _quantiles(self, name: str, probabilities: list[float]) -> Value:
        """The distinct quantiles of a numeric variable."""
        column = self.sample.known(name)
        # Numbers inside factor() or cut() may take only the values that the fit has seen.
        needs_observed_value = self.sample.level_count(name) or isinstance(column, Dates)
        method: Literal["lower", "linear"] = "lower" if needs_observed_value else "linear"
        return like(column, np.unique(np.quantile(as_numbers(column, name), probabilities, method=method)))

    def grid(self, name: str) -> Value:
        """The values along the x axis."""
        if self.sample.is_discrete(name):
            return self._at[name] if name in self._at else self.sample.distinct(name)
        if name in self._at:
            given = as_numbers(self._at[name], name)
            if given.min() == given.max():
                raise GlmrError(
                    f"{name} is along the x axis, so at needs its range, as in ({given[0]:g}, {given[0] + 1:g})."
                )
            even_steps = np.linspace(given.min(), given.max(), 2 * _GRID_POINTS - 1)
            return like(self._at[name], np.union1d(given, even_steps))
        distinct = self.sample.distinct(name)
        seen = as_numbers(distinct, name)
        if self.sample.level_count(name):
            return take(distinct, thinned(len(seen)))
        # Even steps alone would cut the corners of a curve in log(x), and quantiles alone the gaps in the data.
        quantiles = np.quantile(seen, np.linspace(0, 1, _GRID_POINTS))
        return like(distinct, np.union1d(quantiles, np.linspace(seen[0], seen[-1], _GRID_POINTS)))

    def makes_groups(self, name: str) -> bool:
        """Whether rows share each of the variable's values."""
        return self.sample.is_discrete(name) or self.sample.has_at_most(name, 3)

    def groups(self, name: str, most: int) -> Value:
        """The values that get a curve each."""
        if name in self._at:
            choices = self._at[name]
        elif self.makes_groups(name):
            choices = self.sample.distinct(name)
        else:
            choices = self._quantiles(name, [0.25, 0.5, 0.75])
        if length(choices) > most:
            raise GlmrError(
                f"by={name!r} would draw {length(choices)} curves, and at most {most} can be told apart. "
                f"Choose some with at={{{name!r}: [...]}}."
            )
        return choices

    def held(self, *moving: str | None) -> dict[str, Value]:
        """One value for each variable but the `moving` ones."""
        held = {name: self._typical(name) for name in self.sample.names if name not in moving}
        for name, value in held.items():
            if length(value) > 1:
                raise GlmrError(
                    f"at gives {length(value)} values for {name}. For a curve at each, add by={name!r}."
                )
        return held

    def _typical(self, name: str) -> Value:
        """The value in `at`; or else a number's median, or a factor's commonest level."""
        if name in self._at:
            return self._at[name]
        if not (self.sample.is_discrete(name) or self.sample.has_at_most(name, 2)):
            return self._quantiles(name, [0.5])
        levels = self.sample.distinct(name)
        counts = np.bincount(positions_among(self.sample.known(name), levels))
        return take(levels, [counts.argmax()])

    def rows_at(self, name: str, value: Value) -> Mask:
        """Which cases have this one value of a variable."""
        return np.asarray(positions_among(self.sample.column(name), value) == 0)


def short_texts(value: Value) -> list[str]:
    """Labels for a title or a legend, with numbers to four digits."""
    if isinstance(value, np.ndarray):
        return [format_number(x, 4) for x in value.tolist()]
    return value_texts(value)
