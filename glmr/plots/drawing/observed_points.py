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
_LEAST_AREA = 4  # of a point, in square points
_MOST_AREA = 90  # of the point with the most trials
_PLAIN_AREA = 36
_ASIDE = 0.15  # of the distance between two levels
_GREY_OF_OTHER_ROWS = "#999999"


class Series(NamedTuple):
    """The responses of some cases, and how they are marked."""

    rows: Mask
    y: Floats  # of all the cases
    colour: str | None  # None for cases that the curves are not about
    marker: str = "o"
    dodge: float = 0.0


class Dots(NamedTuple):
    """Points to draw, with the trials that each stands for."""

    x: Floats
    y: Floats
    trials: Floats


class Bins:
    """Up to `count` runs of x, of about equal weight. Equal values always share one."""

    def __init__(self, x: Floats, weights: Floats, count: int) -> None:
        codes: Ints = np.unique(x, return_inverse=True)[1]
        masses = np.bincount(codes, weights)
        if len(masses) > count:
            # Each distinct value goes to the bin that holds the middle of its share of the total weight.
            middles = (np.cumsum(masses) - masses / 2) / masses.sum()
            codes = np.unique(np.floor(count * middles), return_inverse=True)[1][codes]
        self.codes = codes  # each row's bin
        self._weights = weights
        self.totals = self.sums(np.ones(len(x)))

    def sums(self, values: Floats) -> Floats:
        """The weighted sum in each bin."""
        return np.bincount(self.codes, self._weights * values).astype(float)

    def means(self, values: Floats) -> Floats:
        """The weighted mean in each bin."""
        return self.sums(values) / self.totals


def binned(x: Floats, y: Floats, weights: Floats, by_value: bool) -> Dots:
    """Weighted means: at each value of x if there are few, or else in bins."""
    count = int(np.clip(np.sqrt(len(x) / 2), 2, _MOST_BINS))
    if by_value or len(np.unique(x)) <= 2 * count:
        count = len(x)
    bins = Bins(x, weights, count)
    return Dots(bins.means(x), bins.means(y), bins.totals)


def point_areas(trials: Floats, most: float) -> Floats:
    """The areas of points, in proportion to their trials, of which the largest point has `most`."""
    return np.asarray(np.maximum(_MOST_AREA * trials / most, _LEAST_AREA))


def differ_visibly(trials: Floats) -> bool:
    """Whether points sized by these would look different."""
    return bool(len(trials) and trials.min() < 0.9 * trials.max())


def draw_observed(
    ax: Axes, where: Positions, series: Sequence[Series], trials: Floats | None, jitter: float
) -> list[str]:
    """Draw the responses, and return the sentences of a caption.

    `trials` is given if the responses are proportions. `jitter` is how far points may spread about a level.
    """
    series = [one._replace(rows=one.rows & np.isfinite(where.x)) for one in series]
    if trials is None:
        return _draw_amounts(ax, where, series, jitter)
    return _draw_proportions(ax, where, series, trials, jitter)


def _draw_proportions(
    ax: Axes, where: Positions, series: Sequence[Series], trials: Floats, jitter: float
) -> list[str]:
    """Draw each proportion if there are few, and otherwise their means in bins. A caption comes back."""
    if where.levels:  # beside the fitted means, which would hide them
        series = [one._replace(dodge=one.dodge + min(1.4 * jitter, _ASIDE)) for one in series]
    is_binary = all(np.isin(one.y, (0, 1)).all() for one in series)
    if not is_binary and len(trials) <= _MOST_PROPORTIONS:
        x = where.jittered(jitter / 4)
        dots = [Dots(x[one.rows], one.y[one.rows], trials[one.rows]) for one in series]
        sizes_differ = _draw_sized(ax, series, dots)
        return ["A point's area shows its trials."] if sizes_differ else []

    dots = [
        binned(where.x[one.rows], one.y[one.rows], trials[one.rows], bool(where.levels)) for one in series
    ]
    sizes_differ = _draw_sized(ax, series, dots)
    if is_binary and len(trials) <= _MOST_TICKS and not where.levels and not _are_categories(series):
        for one in series:
            colour = one.colour or _GREY_OF_OTHER_ROWS
            ax.plot(where.x[one.rows], one.y[one.rows], "|", color=colour, markersize=5, alpha=0.6, gid="rug")
    caption = "Points are proportions at each level" if where.levels else "Points are proportions in bins"
    if sizes_differ:
        caption += ", with area showing the trials"
    return [f"{caption}."]


def _are_categories(series: Sequence[Series]) -> bool:
    """Whether the series are the categories of a response, and not groups of rows that share one."""
    return any(one.y is not series[0].y for one in series)


def _draw_sized(ax: Axes, series: Sequence[Series], dots: Sequence[Dots]) -> bool:
    """Draw points with areas that show their trials, and return whether those differ enough to be seen."""
    all_trials = np.concatenate([points.trials for points in dots])
    sizes_differ = differ_visibly(all_trials)
    # The categories of a response share each x, so their points need outlines to be told apart.
    needs_outlines = sizes_differ or _are_categories(series)
    for one, (x, y, trials) in zip(series, dots, strict=True):
        if not needs_outlines:
            _draw_points(ax, one, x, y, len(all_trials))
            continue
        sizes = point_areas(trials, all_trials.max()) if sizes_differ else _PLAIN_AREA
        marks = ax.scatter(
            x + one.dodge,
            y,
            sizes,
            marker=one.marker,
            facecolors=one.colour or "none",
            edgecolors=ax.get_facecolor() if one.colour else canvas.GREY,
        )
        marks.set(alpha=0.8, linewidth=0.6, gid="points", zorder=2.8 if one.colour else 1)
    return sizes_differ


def _draw_points(ax: Axes, series: Series, x: Floats, y: Floats, n_in_panel: int) -> None:
    """Draw plain points, which are fainter the more there are in the panel."""
    colour = series.colour or _GREY_OF_OTHER_ROWS
    marks = canvas.points(ax, x + series.dodge, y, colour, series.marker, n_in_panel)
    if series.colour is None:
        marks.set_zorder(1)
    elif n_in_panel <= 50:  # a few may lie on top of the curve; a crowd would hide it
        marks.set_zorder(3.5)
    else:
        marks.set_zorder(2)
    if n_in_panel > canvas.MANY_POINTS:
        marks.set_alpha(0.3)


def _draw_amounts(ax: Axes, where: Positions, series: Sequence[Series], jitter: float) -> list[str]:
    """Draw counts or measurements: all of them, or a sample with the binned means of all. A caption comes back."""
    n_rows = len(where.x)
    x = where.jittered(jitter)
    shown = np.ones(n_rows, dtype=bool)
    if n_rows > canvas.MANY_POINTS:
        shown = np.random.default_rng(0).permutation(n_rows) < canvas.MANY_POINTS
    for one in series:
        _draw_points(ax, one, x[one.rows & shown], one.y[one.rows & shown], n_rows)
    if n_rows <= canvas.MANY_POINTS:
        return []
    for one in series:
        means = binned(where.x[one.rows], one.y[one.rows], np.ones(one.rows.sum()), bool(where.levels))
        ax.plot(
            means.x + one.dodge,
            means.y,
            one.marker,
            color=one.colour or _GREY_OF_OTHER_ROWS,
            markersize=5,
            markeredgecolor=canvas.text_colour(ax),
            markeredgewidth=0.7,
            zorder=3.5 if one.colour else 2.2,
            gid="binned",
        )
    return [
        f"Small points are {canvas.MANY_POINTS:,} of the {n_rows:,} rows; large ones are binned means of all."
    ]
