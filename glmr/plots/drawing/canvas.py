"""Axes to draw on, and the marks that every plot shares. All text is set as text, never as TeX.

Lengths on the page are in points, 72 to the inch. Each mark gets a `gid`, such as "points" or "band",
by which other code can find it on the axes.
"""

from __future__ import annotations

import textwrap
from collections.abc import Iterable, Sequence
from math import ceil, sqrt
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from pandas.api.types import is_list_like

from glmr.arrays import Floats, Ints
from glmr.errors import GlmrError, describe

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes
    from matplotlib.collections import Collection
    from matplotlib.lines import Line2D
    from numpy.typing import NDArray

Panels: TypeAlias = "Sequence[Axes] | NDArray[np.object_]"
Drawn: TypeAlias = "Axes | Panels"  # what a plot takes to draw on, and returns
Handle: TypeAlias = "Artist | tuple[Artist, ...]"
Entry: TypeAlias = tuple[Handle, str]  # of a legend

# Okabe and Ito's colours, which colour-blind readers can tell apart.
PALETTE = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")
BLUE, RED = PALETTE[:2]
GREY = "#777777"
MARKERS = "os^DvPX"
_DASHES = ("-", "--", "-.", ":", (0, (5, 1, 1, 1, 1, 1)), (0, (8, 2)), (0, (1, 3)))

PLAIN_TEXT: dict[str, Any] = {"parse_math": False, "usetex": False}  # so that a $ in a name stays a $
MOST_VERTICES = 2_000  # a curve needs no more than a picture has pixels
MANY_POINTS = 5_000  # more points than this hide each other
_MOST_TICKS = 20
_LETTER_WIDTH = 0.52  # on average, in font sizes


def as_list(given: Any) -> list[Any]:
    """Return an argument that is one thing, or a collection of them, as a list."""
    return list(given) if is_list_like(given) else [given]


def single_axes(ax: Axes | None) -> Axes:
    """Return the user's Axes after checking it, or else a new one."""
    targets, _ = panels(1, ax)
    return targets[0]


def panels(count: int, ax: Drawn | None = None, axes: Drawn | None = None) -> tuple[list[Axes], Drawn]:
    """Return a list of `count` axes to draw on, and what the plot should return to the user.

    The user gets back the axes that were given, or else a new Axes or an array of several.
    The figure itself is never returned, because a notebook would then show it twice.
    """
    from matplotlib.axes import Axes

    if ax is not None and axes is not None:
        raise GlmrError("Give ax or axes, not both.")
    name = "axes" if ax is None else "ax"
    given = axes if ax is None else ax
    if given is None:
        new = _new_axes(count)
        if count == 1:
            return new, new[0]
        return new, np.array(new)

    targets = list(np.array(given, dtype=object).ravel())
    for target in targets:
        if not isinstance(target, Axes):
            raise GlmrError(
                f"{name} must be matplotlib axes, as from fig, {name} = plt.subplots(); got {describe(target)}."
            )
    if len(targets) != count:
        needed = "is 1 panel" if count == 1 else f"are {count} panels"
        raise GlmrError(
            f"There {needed} to draw, but {name} has {len(targets)}. Give one Axes for each panel."
        )
    return targets, given


def _new_axes(count: int) -> list[Axes]:
    """Return the axes of a new figure: up to three in a row, or else a grid that is about square."""
    import matplotlib.pyplot as plt

    columns = count if count <= 3 else ceil(sqrt(count))
    rows = ceil(count / columns)
    size = None  # one panel takes the user's default
    if count > 1:
        size = (4.4 * columns, 3.5 * rows + 0.3)
    figure = plt.figure(figsize=size, layout="constrained")
    return [figure.add_subplot(rows, columns, i + 1) for i in range(count)]


def size_in_points(ax: Axes) -> Floats:
    """Return the width and the height of the axes."""
    return np.multiply(ax.bbox.size, 72 / ax.figure.dpi, dtype=float)


def text_colour(ax: Axes) -> str:
    """Return the colour of the text, which stands out from the background in any style."""
    from matplotlib.colors import to_hex

    return to_hex(ax.xaxis.label.get_color())


def shortened(text: str, most: int) -> str:
    """Return the start of a text, in at most `most` characters."""
    if len(text) <= most:
        return text
    return text[: most - 1] + "…"


def shortened_in_middle(name: str, most: int) -> str:
    """Return both ends of a long name, since the names of levels and coefficients often begin alike."""
    if len(name) <= most:
        return name
    start = name[: (most - 1) // 2]
    end = name[-(most // 2) :]
    return f"{start}…{end}"


def wrapped(text: str, width: float, font_size: float, lines: int = 3) -> str:
    """Return the text in at most this many lines, each about `width` points long."""
    characters = max(int(width / (_LETTER_WIDTH * font_size)), 16)
    text_lines = text.split("\n")
    if len(text_lines) <= lines and max(map(len, text_lines)) <= characters:
        return text
    return textwrap.fill(text, characters, max_lines=lines, placeholder=" …")


def name_axes(ax: Axes, x: str, y: str, title: str = "") -> None:
    """Label both axes. Every plot calls this once its ticks are set, so it also keeps their labels apart."""
    from glmr.plots.drawing.ticks import space_out

    space_out(ax.xaxis)
    space_out(ax.yaxis)
    width, height = size_in_points(ax)
    font_size = float(ax.xaxis.label.get_fontsize())
    ax.set_xlabel(wrapped(x, width, font_size), **PLAIN_TEXT)
    ax.set_ylabel(wrapped(y, height, font_size), **PLAIN_TEXT)
    if title:
        ax.set_title(wrapped(title, width, 1.1 * font_size), **PLAIN_TEXT)


def caption(ax: Axes, sentences: Iterable[str]) -> None:
    """Write small print under the x axis. That of a second plot on the same axes goes under the first's."""
    text = wrapped(" ".join(sentences), size_in_points(ax)[0], font_size=8.5, lines=6)
    if not text:
        return
    earlier = [note for note in ax.texts if note.get_gid() == "caption"]
    above = earlier[-1] if earlier else ax.xaxis.label
    note = ax.annotate(text, (0.5, 0), (0, -3), above, "offset points", ha="center", va="top")
    note.set(fontsize="small", color=text_colour(ax), alpha=0.7, gid="caption", **PLAIN_TEXT)


def name_levels(ax: Axes, levels: Sequence[str], positions: Floats | None = None) -> None:
    """Give each level a tick, by default at 1, 2, ... Labels that would collide are slanted or thinned."""
    from glmr.plots.drawing.ticks import space_out, text_width

    if positions is None:
        positions = np.arange(1.0, len(levels) + 1)
        ax.set_xlim(0.5, len(levels) + 0.5)
    width = size_in_points(ax)[0]
    most_ticks = min(_MOST_TICKS, max(width // 16, 2))
    stride = ceil(len(levels) / most_ticks)
    names = [shortened_in_middle(level, 18) for level in levels[::stride]]

    font = ax.xaxis.majorTicks[0].label1.get_fontproperties().copy()
    widest = max(text_width(name, font) for name in names)
    slant: dict[str, Any] = {}
    # Not the whole width: the layout is yet to narrow the axes, as for a legend beside them.
    if (widest + 6) * len(names) > 0.85 * width:
        slant = {"rotation": 45, "ha": "right", "rotation_mode": "anchor"}
    ax.set_xticks(positions[::stride], names, **PLAIN_TEXT, **slant)
    space_out(ax.xaxis)


def whole_ticks(ax: Axes) -> None:
    """Put the ticks of the x axis at whole numbers only."""
    from glmr.plots.drawing.ticks import SpacedNumbers

    locator = SpacedNumbers()
    ax.xaxis.set_major_locator(locator)
    locator.set_params(steps=[1, 2, 5, 10], integer=True, min_n_ticks=1)


def legend(ax: Axes, entries: Sequence[Entry], title: str | None = None, loc: str = "best") -> None:
    """Add a legend. `loc` is one of matplotlib's locations, or "outside" for beside the axes."""
    location: dict[str, Any]
    if loc != "outside":
        location = {"loc": loc}
    elif ax.figure.figure.get_layout_engine() is None:  # only a figure that lays itself out makes room there
        location = {"loc": "best"}
    else:
        location = {"loc": "upper left", "bbox_to_anchor": (1, 1), "frameon": False}
    # The words go in afterwards: matplotlib drops an entry whose label starts with an underscore.
    handles = [handle for handle, _ in entries]
    box = ax.legend(handles, ["x"] * len(entries), fontsize="small", title_fontsize="small", **location)
    for text, (_, words) in zip(box.get_texts(), entries, strict=True):
        text.set(text=shortened(words, 40), **PLAIN_TEXT)
    if title:
        box.set_title(shortened(title, 30))
        box.get_title().set(**PLAIN_TEXT)


def line_style(number: int) -> tuple[str, object]:
    """Return the colour and the dashes of one among several curves."""
    return PALETTE[number % len(PALETTE)], _DASHES[number % len(_DASHES)]


def points(ax: Axes, x: Floats, y: Floats, colour: str = BLUE, marker: str = "o", among: int = 0) -> Line2D:
    """Draw every point, smaller as there are more. For one group of several, `among` counts them all."""
    count = max(len(x), among)
    style: dict[str, Any] = {"linestyle": "none", "marker": marker, "markeredgewidth": 0}
    if count <= 200:
        style.update(markersize=5, alpha=0.8)
    elif count <= MANY_POINTS:
        style.update(markersize=3, alpha=0.55)
    else:
        style.update(markersize=2, alpha=0.6)
    return ax.plot(x, y, color=colour, gid="points", rasterized=count > MANY_POINTS, **style)[0]


def cloud(ax: Axes, x: Floats, y: Floats) -> None:
    """Draw every point, as `points` does, but so that a very large number can still be read.

    All are then pale, which shows the outliers, under a darker sample, which shows where they are dense.
    """
    from matplotlib.colors import to_rgb

    marks = points(ax, x, y)
    if len(x) > 2 * MANY_POINTS:
        pale = 0.45 * np.array(to_rgb(BLUE)) + 0.55 * np.maximum(to_rgb(ax.get_facecolor()), 0.2)
        marks.set(color=tuple(pale), alpha=1, markersize=2.5)
        sample = np.random.default_rng(0).choice(len(x), MANY_POINTS, replace=False)
        points(ax, x[sample], y[sample], BLUE, among=len(x)).set(gid="sample", alpha=0.45)


def curve(ax: Axes, x: ArrayLike, y: ArrayLike, gid: str, colour: str = RED, **style: Any) -> Line2D:
    """Draw a line over the points. `style` takes matplotlib's options."""
    style = {"linewidth": 1.8, "zorder": 3} | style
    return ax.plot(x, y, color=colour, gid=gid, **style)[0]


def band(ax: Axes, x: Floats, low: Floats, high: Floats, colour: str = RED, **style: Any) -> Collection:
    """Tint the area between two curves."""
    from matplotlib.colors import to_rgb

    light_background = np.mean(to_rgb(ax.get_facecolor())) > 0.5
    alpha = 0.2 if light_background else 0.4  # a tint shows less on a dark background
    return ax.fill_between(
        x, low, high, color=colour, alpha=alpha, linewidth=0, gid="band", zorder=2.5, **style
    )


def _bar_ends(positions: Floats) -> Floats:
    """Return three x for each position: the left and right ends of a bar, then NaN, which breaks the line."""
    return (positions[:, None] + [-0.4, 0.4, np.nan]).ravel()


def level_bars(ax: Axes, positions: Floats, y: Floats, gid: str, colour: str = RED, **style: Any) -> None:
    """Draw what `curve` would for a factor: a horizontal bar at each level."""
    curve(ax, _bar_ends(positions), np.repeat(y, 3), gid, colour, solid_capstyle="butt", **style)


def level_bands(ax: Axes, positions: Floats, low: Floats, high: Floats, colour: str = RED) -> None:
    """Draw what `band` would for a factor: a tinted box at each level."""
    band(ax, _bar_ends(positions), np.repeat(low, 3), np.repeat(high, 3), colour)


def zero_line(ax: Axes) -> None:
    """Draw a dotted horizontal line at 0."""
    ax.axhline(0, color=GREY, linestyle=":", linewidth=1, gid="zero")


def straight_line(ax: Axes, intercept: float, slope: float) -> None:
    """Draw a reference line across the axes, without widening them."""
    ends = np.array(ax.get_xlim())
    ax.set(xlim=ends, ylim=ax.get_ylim())  # setting the limits stops matplotlib from rescaling
    curve(ax, ends, intercept + slope * ends, "reference", GREY, linestyle="--", linewidth=1)


def spikes(ax: Axes, heights: Floats) -> Floats:
    """Draw a vertical line for each case, at 1, 2, ..., and return those positions."""
    x = np.arange(1.0, len(heights) + 1)
    # Neighbours within a pixel merge into one line, which reaches their extremes.
    starts = np.arange(0, len(heights), ceil(len(heights) / MOST_VERTICES))
    low = np.minimum(np.fmin.reduceat(heights, starts), 0)
    high = np.maximum(np.fmax.reduceat(heights, starts), 0)
    width = 1.8 if len(heights) <= 100 else 0.8
    ax.vlines(x[starts], low, high, color=BLUE, linewidth=width, gid="spikes")
    whole_ticks(ax)
    return x


def thinned(count: int, most: int = MOST_VERTICES) -> Ints:
    """Return at most `most` evenly spread indices from 0 to count - 1, with both ends."""
    indices = np.linspace(0, count - 1, min(count, most))
    return np.unique(indices.round().astype(int))


def thinned_quantiles(count: int) -> Ints:
    """Return enough indices to draw a curve through sorted values: evenly spread, and closer in the tails."""
    lower_tail = np.geomspace(1, count, 200).astype(int) - 1
    upper_tail = count - 1 - lower_tail
    return np.union1d(thinned(count), np.append(lower_tail, upper_tail))
