"""The data under a fitted curve, drawn so that the eye weighs them as the fit does."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from glmr.arrays import Floats, Ints, Mask
from glmr.plots.drawing import canvas
from glmr.plots.drawing.positions import Positions

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_BINS = 30
_MOST_PROPORTIONS = 200  # more than this many are binned
_MOST_TICKS = 500  # of the 0s and 1s themselves, before they merge into a bar
_AREAS = 4, 90  # of the points with the fewest and the most trials, in square points
_PLAIN_AREA = 36
_ASIDE = 0.15  # of the distance between two levels
_OTHERS = "#999999"


class Series(NamedTuple):
    """The responses of some cases, and how they are marked."""

    rows: Mask
    y: Floats  # of all the cases
    colour: str | None  # None for cases that the curves are not about
    marker: str = "o"
    dodge: float = 0.0


class Dots(NamedTuple):
    x: Floats
    y: Floats
    trials: Floats


class Bins:
    """Up to `count` runs of x, of about equal weight. Equal values always share one."""

    def __init__(self, x: Floats, weights: Floats, count: int) -> None:
        codes: Ints = np.unique(x, return_inverse=True)[1]
        if len(masses := np.bincount(codes, weights)) > count:
            middles = (np.cumsum(masses) - masses / 2) / masses.sum()
            codes = np.unique(np.floor(count * middles), return_inverse=True)[1][codes]
        self.codes, self._weights = codes, weights
        self.totals = self.sums(np.ones(len(x)))

    def sums(self, values: Floats) -> Floats:
        return np.bincount(self.codes, self._weights * values).astype(float)

    def means(self, values: Floats) -> Floats:
        return self.sums(values) / self.totals


def binned(x: Floats, y: Floats, weights: Floats, by_value: bool) -> Dots:
    """Weighted means: at each value of x if there are few, or else in bins."""
    count = int(np.clip(np.sqrt(len(x) / 2), 2, _MOST_BINS))
    bins = Bins(x, weights, len(x) if by_value or len(np.unique(x)) <= 2 * count else count)
    return Dots(bins.means(x), bins.means(y), bins.totals)


def areas(trials: Floats, most: float) -> Floats:
    return np.asarray(np.maximum(_AREAS[1] * trials / most, _AREAS[0]))


def differ(trials: Floats) -> bool:
    """Whether points sized by these would look different."""
    return bool(len(trials) and trials.min() < 0.9 * trials.max())


def draw_observed(
    ax: Axes, where: Positions, series: Sequence[Series], trials: Floats | None, width: float
) -> list[str]:
    """`trials` is given if the responses are proportions. Returns what a caption should say."""
    series = [own._replace(rows=own.rows & np.isfinite(where.x)) for own in series]
    if trials is None:
        return _draw_amounts(ax, where, series, width)
    if where.levels:  # beside the fitted means, which would hide them
        series = [own._replace(dodge=own.dodge + min(1.4 * width, _ASIDE)) for own in series]
    binary = all(np.isin(own.y, (0, 1)).all() for own in series)
    if not binary and len(trials) <= _MOST_PROPORTIONS:
        x = where.spread(width / 4)
        sized = _draw_sized(
            ax, series, [Dots(x[own.rows], own.y[own.rows], trials[own.rows]) for own in series]
        )
        return ["A point's area shows its trials."] * sized
    dots = [
        binned(where.x[own.rows], own.y[own.rows], trials[own.rows], bool(where.levels)) for own in series
    ]
    sized = _draw_sized(ax, series, dots)
    if (
        binary
        and len(trials) <= _MOST_TICKS
        and not where.levels
        and all(own.y is series[0].y for own in series)
    ):
        for own in series:
            ax.plot(
                where.x[own.rows],
                own.y[own.rows],
                "|",
                color=own.colour or _OTHERS,
                markersize=5,
                alpha=0.6,
                gid="rug",
            )
    pooled = "at each level" if where.levels else "in bins"
    return [f"Points are proportions {pooled}{', with area showing the trials' * sized}."]


def _draw_sized(ax: Axes, series: Sequence[Series], dots: Sequence[Dots]) -> bool:
    """Returns whether the sizes differ enough to be seen."""
    trials = np.concatenate([own.trials for own in dots])
    sized = differ(trials)
    # The categories of a response share each x, so their points need outlines to be told apart.
    of_categories = any(own.y is not series[0].y for own in series)
    for own, (x, y, counts) in zip(series, dots, strict=True):
        if sized or of_categories:
            sizes = areas(counts, trials.max()) if sized else _PLAIN_AREA
            faces, edges = (own.colour, ax.get_facecolor()) if own.colour else ("none", canvas.GREY)
            marks = ax.scatter(x + own.dodge, y, sizes, marker=own.marker, facecolors=faces, edgecolors=edges)
            marks.set(alpha=0.8, linewidth=0.6, gid="points", zorder=2.8 if own.colour else 1)
        else:
            _draw_points(ax, own, x, y, len(trials))
    return sized


def _draw_points(ax: Axes, series: Series, x: Floats, y: Floats, among: int) -> None:
    marks = canvas.points(ax, x + series.dodge, y, series.colour or _OTHERS, series.marker, among)
    # A few may lie on the curve; a crowd would hide it.
    marks.set_zorder(1 if series.colour is None else 3.5 if among <= 50 else 2)
    if among > canvas.CROWD:
        marks.set_alpha(0.3)


def _draw_amounts(ax: Axes, where: Positions, series: Sequence[Series], width: float) -> list[str]:
    count, x = len(where.x), where.spread(width)
    shown = np.ones(count, dtype=bool)
    if count > canvas.CROWD:
        shown = np.random.default_rng(0).permutation(count) < canvas.CROWD
    for own in series:
        _draw_points(ax, own, x[own.rows & shown], own.y[own.rows & shown], count)
    if count <= canvas.CROWD:
        return []
    for own in series:
        means = binned(where.x[own.rows], own.y[own.rows], np.ones(own.rows.sum()), bool(where.levels))
        ax.plot(means.x + own.dodge, means.y, own.marker, color=own.colour or _OTHERS, markersize=5)[0].set(
            markeredgecolor=canvas.ink(ax),
            markeredgewidth=0.7,
            zorder=3.5 if own.colour else 2.2,
            gid="binned",
        )
    return [f"Small points are {canvas.CROWD:,} of the {count:,} rows; large ones are binned means of all."]
