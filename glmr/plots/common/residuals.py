"""Residuals and their smooth, drawn so that a right model looks right.

Where responses pile up on the boundary of their range, as 0s and 1s do, deviance residuals do not average 0,
and the sizes of any residuals vary with the mean. So the plots allow for what the model itself expects.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from glmr.arrays import Floats
from glmr.families.standard import is_whole
from glmr.fit.responses import Responses
from glmr.plots.drawing import canvas
from glmr.plots.drawing.lowess import lowess
from glmr.plots.drawing.observed_points import differ_visibly, point_areas
from glmr.plots.drawing.positions import Positions

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_BOUNDARY_SHARE = 0.1  # with a smaller share of the responses on the boundary, the usual plots hold
_TOTAL_DRAWS = 500_000  # simulated responses, over all the cases
_FEWEST_DRAWS = 5  # for each case
_MOST_DRAWS = 400
_DEVIANCE_TYPES = ("deviance", "rstandard", "rstudent")
_UNWEIGHTED_TYPES = ("response", "working", "partial", "linearized")  # not multiplied by √weight
_EXPECTED_NOTE = "The dashed line is what the model expects."


def draw_trend(
    ax: Axes,
    positions: Positions,
    y: Floats,
    weights: Floats | None,
    gid: str,
    iterations: int | None,
    **style: Any,
) -> None:
    """Draw a lowess curve with this many robustness iterations, or for a factor a bar at each level's mean.

    If `iterations` is None, the curve is not smoothed: it goes through the mean at each x.
    """
    finite = np.isfinite(positions.x) & np.isfinite(y)
    x = positions.x[finite]
    y = y[finite]
    weights = np.ones(len(x)) if weights is None else weights[finite]
    if not positions.levels and iterations is not None:
        if len(x) > 1:
            smooth_x, smooth_y = lowess(x, y, iterations, weights=weights)
            canvas.curve(ax, smooth_x, smooth_y, gid, **style)
        return
    distinct_x, codes = np.unique(x, return_inverse=True)
    means = np.bincount(codes, weights * y) / np.bincount(codes, weights)
    if positions.levels:
        canvas.level_bars(ax, distinct_x, means, gid, **style)
    else:
        shown = canvas.thinned_quantiles(len(distinct_x))
        canvas.curve(ax, distinct_x[shown], means[shown], gid, **style)


class Residuals:
    """Residuals of one type, with a value for each case, and what the model expects of them."""

    def __init__(self, cases: Responses, kind: str, values: Floats, inflation: Floats | float = 1) -> None:
        """`kind` is a type of `residual_plot`. `inflation` is 1 / (1 - h), if they are standardized."""
        self.cases = cases
        self.values = values
        self._kind = kind
        self._inflation = inflation
        self.trials: Floats | None = None  # what each case counts for in a smooth, if not all the same
        self._values_to_smooth = values
        if not (cases.are_proportions and differ_visibly(cases.weights)):
            return
        # A row counts for its trials, unless its residual has already been scaled to allow for them.
        if kind in _UNWEIGHTED_TYPES:
            self.trials = cases.weights
        elif cases.are_binary:
            # A row that repeats a 0 or a 1 is smoothed as so many rows, each with a residual of the usual size.
            self.trials = cases.weights
            if kind != "quantile":
                self._values_to_smooth = values * np.sqrt(cases.weights.mean() / cases.weights)

    @property
    def pile_on_boundary(self) -> bool:
        """True if many responses are on the boundary, and the model says what residuals to expect then."""
        cases = self.cases
        family = cases.family
        if family is None or self._kind == "quantile":
            return False
        if np.isin(cases.y, family.edges).mean() < _BOUNDARY_SHARE:
            return False
        if cases.are_binary:
            return True
        if family.sample is None or family.tails is None:
            return False
        if not family.tails.discrete:
            return cases.fit.estimates.dispersion > 0
        # Each row must be one draw from the model, which a weighted count is not.
        whole_counts = is_whole(np.array([cases.trials, cases.y * cases.trials])).all()
        return bool(whole_counts and (cases.weights == cases.trials).all())

    def _unscaled(self, y: Floats) -> Floats:
        """Return the residuals of responses y, before any factor for weight, variance or leverage."""
        family = self.cases.family
        means = self.cases.means
        if family is None or self._kind not in _DEVIANCE_TYPES:
            return y - means
        unit_deviances = np.maximum(family.kernel.unit_deviance(y, means), 0)
        return np.copysign(np.sqrt(unit_deviances), y - means)

    def _distribution(self) -> Iterator[tuple[Floats, Floats]]:
        """Yield residuals that the model might give the cases, and their probabilities, both of shape (cases,).

        The distribution is exact for 0s and 1s, and otherwise simulated.
        """
        cases = self.cases
        n = len(self.values)
        scale = np.nan_to_num(self._values_to_smooth / self._unscaled(cases.y), posinf=0, neginf=0)
        if cases.are_binary:
            yield scale * self._unscaled(np.zeros(n)), 1 - cases.means
            yield scale * self._unscaled(np.ones(n)), cases.means
            return
        assert cases.family and cases.family.sample
        draws = int(np.clip(_TOTAL_DRAWS / n, _FEWEST_DRAWS, _MOST_DRAWS))
        generator = np.random.default_rng(0)
        scale /= np.sqrt(self._inflation)  # no fit has shrunk the draws
        weights = cases.trials if cases.are_proportions else cases.weights
        for _ in range(draws):
            y = cases.family.sample(generator, cases.means, weights, cases.fit.estimates.dispersion)
            yield scale * self._unscaled(y), np.full(n, 1 / draws)

    def _expectation(self, function: Callable[[Floats], Floats]) -> Floats:
        """Return E[function(residual)] for each case, if the model is right."""
        total = np.zeros(len(self.values))
        for values, probabilities in self._distribution():
            total += np.where(probabilities > 0, probabilities * function(values), 0)
        return np.where(np.isnan(self.values), np.nan, total)

    def draw_expected_quantiles(self, ax: Axes, x: Floats, probabilities: Floats) -> None:
        """Draw against x the quantiles that the absolute residuals have if each row is a draw from the model."""
        if self.trials is not None:
            canvas.caption(ax, ["Weighted 0s and 1s follow no line here. Try binnedplot."])
            return
        known = ~np.isnan(self.values)
        outcomes = [(np.abs(values)[known], p[known]) for values, p in self._distribution()]
        sizes, masses = np.hstack(outcomes)
        order = np.argsort(sizes)
        cumulative = np.cumsum(masses[order])
        quantiles = sizes[order][np.searchsorted(cumulative, probabilities * cumulative[-1])]
        canvas.curve(ax, x, quantiles, "reference", **_expected_style(ax))
        canvas.caption(ax, [_EXPECTED_NOTE])

    def draw_points(self, ax: Axes, x: Floats, y: Floats) -> list[str]:
        """Draw a point for each case, and return sentences for the caption."""
        if self.trials is None or len(x) > canvas.MANY_POINTS:
            canvas.cloud(ax, x, y)
            return []
        sizes = point_areas(self.trials, self.trials.max())
        if len(x) > 200:
            sizes = sizes / 3
        ax.scatter(x, y, sizes, canvas.BLUE, alpha=0.7, linewidths=0, gid="points")
        return ["A point's area shows its trials."]

    def draw_smooth(self, ax: Axes, positions: Positions, iterations: int) -> list[str]:
        """Draw the smooth of the residuals, and return sentences for the caption."""
        y = self._values_to_smooth
        notes = []
        if self._kind in _DEVIANCE_TYPES and self.pile_on_boundary:
            y = y - self._expectation(lambda values: values)
            notes.append("The red line is of residuals less their expected values.")
        draw_trend(ax, positions, y, self.trials, "smooth", iterations)
        return notes

    def draw_absolute_smooth(
        self, ax: Axes, positions: Positions, iterations: int, power: float = 1
    ) -> list[str]:
        """Draw the smooth of |residual| to this power, and return sentences for the caption."""
        draw_trend(ax, positions, np.abs(self._values_to_smooth) ** power, self.trials, "smooth", iterations)
        if not self.pile_on_boundary:
            return []
        expected = self._expectation(lambda values: np.abs(values) ** power)
        draw_trend(ax, positions, expected, self.trials, "expected", iterations, **_expected_style(ax))
        return [_EXPECTED_NOTE]


def _expected_style(ax: Axes) -> dict[str, Any]:
    return {"colour": canvas.text_colour(ax), "linestyle": "--", "linewidth": 1.2}
