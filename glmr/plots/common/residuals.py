"""Residuals and their smooth, drawn so that a right model looks right.

Where responses pile up at an edge, as 0s and 1s do, deviance residuals do not average 0, and the sizes of any
residuals vary with the mean. So the pictures allow for what the model itself expects.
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
from glmr.plots.drawing.positions import Positions
from glmr.plots.observed import areas, differ

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_AT_EDGE = 0.1  # with a smaller share of the responses there, the usual pictures hold
_DRAWS, _FEWEST_DRAWS, _MOST_DRAWS = 500_000, 5, 400  # in all, and for each case
_BY_DEVIANCE = ("deviance", "rstandard", "rstudent")
_UNWEIGHTED = ("response", "working", "partial", "linearized")
_DASHED = "The dashed line is what the model expects."


def trend(
    ax: Axes,
    where: Positions,
    y: Floats,
    weights: Floats | None,
    gid: str,
    iterations: int | None,
    **style: Any,
) -> None:
    """A bar at each level's mean; or else lowess, or without `iterations` a curve through the mean at each x."""
    known = np.isfinite(where.x) & np.isfinite(y)
    x, y, weights = where.x[known], y[known], np.ones(known.sum()) if weights is None else weights[known]
    if not where.levels and iterations is not None:
        if len(x) > 1:
            canvas.curve(ax, *lowess(x, y, iterations, weights=weights), gid, **style)
        return
    places, codes = np.unique(x, return_inverse=True)
    means = np.bincount(codes, weights * y) / np.bincount(codes, weights)
    if where.levels:
        canvas.level_bars(ax, places, means, gid, **style)
    else:
        shown = canvas.thinned_quantiles(len(places))
        canvas.curve(ax, places[shown], means[shown], gid, **style)


class Residuals:
    """Those of one `kind`, or "quantile", with a value for each of the cases."""

    def __init__(self, cases: Responses, kind: str, values: Floats, inflation: Floats | float = 1) -> None:
        """`inflation` is 1 / (1 - h), if they are standardized."""
        self.cases, self._kind, self.values, self._inflation = cases, kind, values, inflation
        uneven, repeated = differ(cases.weights), cases.are_binary and kind not in _UNWEIGHTED
        # A row counts for its trials, unless its residual has already been scaled to allow for them.
        counted = uneven and cases.are_proportions and (repeated or kind in _UNWEIGHTED)
        self.trials = cases.weights if counted else None
        # A row that repeats a 0 or a 1 is smoothed as so many rows, each with a residual of the usual size.
        scaled = counted and repeated and kind != "quantile"
        self._each = values * np.sqrt(cases.weights.mean() / cases.weights) if scaled else values

    @property
    def are_lumpy(self) -> bool:
        cases, family = self.cases, self.cases.family
        if family is None or self._kind == "quantile" or np.isin(cases.y, family.edges).mean() < _AT_EDGE:
            return False
        if family.sample is None or family.tails is None or cases.are_binary:
            return cases.are_binary
        if not family.tails.discrete:
            return cases.fit.estimates.dispersion > 0
        # Each row must be one draw from the model, which a weighted count is not.
        return bool(
            is_whole(np.array([cases.trials, cases.y * cases.trials])).all()
            and (cases.weights == cases.trials).all()
        )

    def _unscaled(self, y: Floats) -> Floats:
        family, means = self.cases.family, self.cases.means
        if family is None or self._kind not in _BY_DEVIANCE:
            return y - means
        return np.copysign(np.sqrt(np.maximum(family.kernel.unit_deviance(y, means), 0)), y - means)

    def _possible(self) -> Iterator[tuple[Floats, Floats]]:
        """Residuals that the model might give the cases, with their chances: exact for 0 and 1, or else drawn."""
        cases, count = self.cases, len(self.values)
        scale = np.nan_to_num(self._each / self._unscaled(cases.y), posinf=0, neginf=0)
        if cases.are_binary:
            yield scale * self._unscaled(np.zeros(count)), 1 - cases.means
            yield scale * self._unscaled(np.ones(count)), cases.means
            return
        assert cases.family and cases.family.sample
        draws, generator = int(np.clip(_DRAWS / count, _FEWEST_DRAWS, _MOST_DRAWS)), np.random.default_rng(0)
        scale /= np.sqrt(self._inflation)  # no fit has shrunk the draws
        sizes = cases.trials if cases.are_proportions else cases.weights
        for _ in range(draws):
            y = cases.family.sample(generator, cases.means, sizes, cases.fit.estimates.dispersion)
            yield scale * self._unscaled(y), np.full(count, 1 / draws)

    def _expected(self, shape: Callable[[Floats], Floats]) -> Floats:
        total = np.zeros(len(self.values))
        for values, chances in self._possible():
            total += np.where(chances > 0, chances * shape(values), 0)
        return np.where(np.isnan(self.values), np.nan, total)

    def draw_expected_sizes(self, ax: Axes, x: Floats, shares: Floats) -> None:
        """The quantiles of the absolute values, if the model is right and each row is a draw from it."""
        if self.trials is not None:
            return canvas.caption(ax, ["Weighted 0s and 1s follow no line here. Try binnedplot."])
        known = ~np.isnan(self.values)
        sizes, chances = np.hstack([(np.abs(own)[known], p[known]) for own, p in self._possible()])
        reached = np.cumsum(chances[order := np.argsort(sizes)])
        y = sizes[order][np.searchsorted(reached, shares * reached[-1])]
        canvas.curve(ax, x, y, "reference", canvas.ink(ax), linestyle="--", linewidth=1.2)
        return canvas.caption(ax, [_DASHED])

    def draw_points(self, ax: Axes, x: Floats, y: Floats) -> list[str]:
        """This and the next two return what a caption should say."""
        if self.trials is None or len(x) > canvas.CROWD:
            canvas.cloud(ax, x, y)
            return []
        sizes = areas(self.trials, self.trials.max()) / (1 if len(x) <= 200 else 3)
        ax.scatter(x, y, sizes, canvas.BLUE, alpha=0.7, linewidths=0, gid="points")
        return ["A point's area shows its trials."]

    def draw_smooth(self, ax: Axes, where: Positions, iterations: int) -> list[str]:
        centred = self._kind in _BY_DEVIANCE and self.are_lumpy
        y = self._each - self._expected(np.positive) if centred else self._each
        trend(ax, where, y, self.trials, "smooth", iterations)
        return ["The red line is of residuals less their expected values."] * centred

    def draw_sizes(self, ax: Axes, where: Positions, iterations: int, power: float = 1) -> list[str]:
        """The smooth of the absolute values, to this power."""
        trend(ax, where, np.abs(self._each) ** power, self.trials, "smooth", iterations)
        if not self.are_lumpy:
            return []
        expected = self._expected(lambda values: np.abs(values) ** power)
        trend(
            ax,
            where,
            expected,
            self.trials,
            "expected",
            iterations,
            colour=canvas.ink(ax),
            linestyle="--",
            linewidth=1.2,
        )
        return [_DASHED]
