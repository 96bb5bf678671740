"""Axes to draw on, and the marks that every picture shares. All text is set as text, never as TeX."""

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
MARKERS = "os^DvPX"
_DASHES = ("-", "--", "-.", ":", (0, (5, 1, 1, 1, 1, 1)), (0, (8, 2)), (0, (1, 3)))
GREY = "#777777"
LITERAL: dict[str, Any] = {"parse_math": False, "usetex": False}
MOST_VERTICES = 2_000  # a curve needs no more than a picture has pixels
_MOST_TICKS = 20
CROWD = 5_000  # more points than this hide each other


def several(given: Any) -> list[Any]:
    """An argument that is one thing or a collection of them, as a list."""
    return list(given) if is_list_like(given) else [given]


def single(ax: Axes | None) -> Axes:
    return panels(1, ax)[0][0]


def panels(count: int, ax: Drawn | None = None, axes: Drawn | None = None) -> tuple[list[Axes], Drawn]:
    """The axes to draw on, and what to return: those given, or else a new Axes, or an array of several.

    The figure itself is never returned, because a notebook would then show it twice.
    """
    from matplotlib.axes import Axes

    if ax is not None and axes is not None:
        raise GlmrError("Give ax or axes, not both.")
    name, given = ("axes", axes) if ax is None else ("ax", ax)
    if given is None:
        made = _new_axes(count)
        return made, made[0] if count == 1 else np.array(made)
    flat = list(np.array(given, dtype=object).ravel())
    if strays := [item for item in flat if not isinstance(item, Axes)]:
        raise GlmrError(
            f"{name} must be matplotlib axes, as from fig, {name} = plt.subplots(); got {describe(strays[0])}."
        )
    if len(flat) != count:
        raise GlmrError(
            f"There {'is 1 panel' if count == 1 else f'are {count} panels'} to draw, but {name} has {len(flat)}. "
            "Give one Axes for each panel."
        )
    return flat, given


def _new_axes(count: int) -> list[Axes]:
    import matplotlib.pyplot as plt

    columns = count if count <= 3 else ceil(sqrt(count))
    rows = ceil(count / columns)
    size = None if count == 1 else (4.4 * columns, 3.5 * rows + 0.3)
    figure = plt.figure(figsize=size, layout="constrained")
    return [figure.add_subplot(rows, columns, i + 1) for i in range(count)]


def size_in_points(ax: Axes) -> Floats:
    return np.multiply(ax.bbox.size, 72 / ax.figure.dpi, dtype=float)


def ink(ax: Axes) -> str:
    """The colour of the text, which stands out from the background in any style."""
    from matplotlib.colors import to_hex

    return to_hex(ax.xaxis.label.get_color())


def shortened(text: str, most: int) -> str:
    return text if len(text) <= most else text[: most - 1] + "…"


def abridged(name: str, most: int) -> str:
    """Both ends of a long name, since those of a kind often begin alike."""
    return name if len(name) <= most else f"{name[: (most - 1) // 2]}…{name[-(most // 2) :]}"


def wrapped(text: str, points: float, font: float, lines: int = 3) -> str:
    """The text in lines about this many points long."""
    width = max(int(points / (0.52 * font)), 16)
    fits = max(map(len, text.split("\n"))) <= width and text.count("\n") < lines
    return text if fits else textwrap.fill(text, width, max_lines=lines, placeholder=" …")


def name_axes(ax: Axes, x: str, y: str, title: str = "") -> None:
    """Every picture calls this once its ticks are set, so it also keeps their labels apart."""
    from glmr.plots.drawing.ticks import space_out

    space_out(ax.xaxis)
    space_out(ax.yaxis)
    width, height = size_in_points(ax)
    font = float(ax.xaxis.label.get_fontsize())
    ax.set_xlabel(wrapped(x, width, font), **LITERAL)
    ax.set_ylabel(wrapped(y, height, font), **LITERAL)
    if title:
        ax.set_title(wrapped(title, width, 1.1 * font), **LITERAL)


def caption(ax: Axes, sentences: Iterable[str]) -> None:
    """Small print under the x axis. That of a second picture on the same axes goes under the first's."""
    above = next((text for text in ax.texts[::-1] if text.get_gid() == "caption"), ax.xaxis.label)
    if text := wrapped(" ".join(sentences), size_in_points(ax)[0], 8.5, lines=6):
        note = ax.annotate(text, (0.5, 0), (0, -3), above, "offset points", ha="center", va="top")
        note.set(fontsize="small", color=ink(ax), alpha=0.7, gid="caption", **LITERAL)


def name_levels(ax: Axes, levels: Sequence[str], positions: Floats | None = None) -> None:
    """A tick for each level, by default at 1, 2, ...; slanted or thinned if they would collide."""
    from glmr.plots.drawing.ticks import space_out, text_width

    if positions is None:
        positions = np.arange(1.0, len(levels) + 1)
        ax.set_xlim(0.5, len(levels) + 0.5)
    width = size_in_points(ax)[0]
    stride = ceil(len(levels) / min(_MOST_TICKS, max(width // 16, 2)))
    names = [abridged(level, 18) for level in levels[::stride]]
    font = ax.xaxis.majorTicks[0].label1.get_fontproperties().copy()
    # The layout is yet to narrow the axes, as for a legend beside them.
    crowded = (max(text_width(name, font) for name in names) + 6) * len(names) > 0.85 * width
    slant: dict[str, Any] = {"rotation": 45, "ha": "right", "rotation_mode": "anchor"} if crowded else {}
    ax.set_xticks(positions[::stride], names, **LITERAL, **slant)
    space_out(ax.xaxis)


def whole_ticks(ax: Axes) -> None:
    from glmr.plots.drawing.ticks import SpacedNumbers

    ax.xaxis.set_major_locator(locator := SpacedNumbers())
    locator.set_params(steps=[1, 2, 5, 10], integer=True, min_n_ticks=1)


def legend(ax: Axes, entries: Sequence[Entry], title: str | None = None, loc: str = "best") -> None:
    # The words go in afterwards: matplotlib drops an entry whose label starts with an underscore.
    handles = [handle for handle, _ in entries]
    place: dict[str, Any] = {"loc": loc}
    if loc == "outside":  # only a figure that lays itself out will make room there
        elastic = ax.figure.figure.get_layout_engine() is not None
        place = (
            {"loc": "upper left", "bbox_to_anchor": (1, 1), "frameon": False} if elastic else {"loc": "best"}
        )
    box = ax.legend(handles, ["x"] * len(entries), fontsize="small", title_fontsize="small", **place)
    for text, (_, words) in zip(box.get_texts(), entries, strict=True):
        text.set(text=shortened(words, 40), **LITERAL)
    if title:
        box.set_title(shortened(title, 30))
        box.get_title().set(**LITERAL)


def line_style(number: int) -> tuple[str, object]:
    """The colour and the dashes of one among several curves."""
    return PALETTE[number % len(PALETTE)], _DASHES[number % len(_DASHES)]


def points(ax: Axes, x: Floats, y: Floats, colour: str = BLUE, marker: str = "o", among: int = 0) -> Line2D:
    """Every point, smaller and fainter as there are more, here or `among` all the groups."""
    count = max(len(x), among)
    size, alpha = (5, 0.8) if count <= 200 else (3, 0.55) if count <= CROWD else (2, 0.6)
    style: dict[str, Any] = {"linestyle": "none", "marker": marker, "markersize": size, "markeredgewidth": 0}
    return ax.plot(x, y, color=colour, alpha=alpha, gid="points", rasterized=count > CROWD, **style)[0]


def cloud(ax: Axes, x: Floats, y: Floats) -> None:
    """As `points`. A crowd is pale, so that stray points show, under a sample that shows where it is dense."""
    marks = points(ax, x, y)
    if len(x) > 2 * CROWD:
        from matplotlib.colors import to_rgb

        pale = 0.45 * np.array(to_rgb(BLUE)) + 0.55 * np.maximum(to_rgb(ax.get_facecolor()), 0.2)
        marks.set(color=tuple(pale), alpha=1, markersize=2.5)
        some = np.random.default_rng(0).choice(len(x), CROWD, replace=False)
        points(ax, x[some], y[some], BLUE, among=len(x)).set(gid="sample", alpha=0.45)


def curve(ax: Axes, x: ArrayLike, y: ArrayLike, gid: str, colour: str = RED, **style: Any) -> Line2D:
    style = {"linewidth": 1.8, "zorder": 3} | style
    return ax.plot(x, y, color=colour, gid=gid, **style)[0]


def band(ax: Axes, x: Floats, low: Floats, high: Floats, colour: str = RED, **style: Any) -> Collection:
    from matplotlib.colors import to_rgb

    alpha = 0.2 if np.mean(to_rgb(ax.get_facecolor())) > 0.5 else 0.4  # a tint shows less on a dark ground
    return ax.fill_between(
        x, low, high, color=colour, alpha=alpha, linewidth=0, gid="band", zorder=2.5, **style
    )


def bar_ends(places: Floats) -> Floats:
    """The left and right end of a bar at each place, then a gap."""
    return (places[:, None] + [-0.4, 0.4, np.nan]).ravel()


def level_bars(ax: Axes, places: Floats, heights: Floats, gid: str, colour: str = RED, **style: Any) -> None:
    curve(ax, bar_ends(places), np.repeat(heights, 3), gid, colour, solid_capstyle="butt", **style)


def zero_line(ax: Axes) -> None:
    ax.axhline(0, color=GREY, linestyle=":", linewidth=1, gid="zero")


def straight_line(ax: Axes, intercept: float, slope: float) -> None:
    """A reference line across the picture, which does not widen it."""
    ends, limits = np.array(ax.get_xlim()), ax.get_ylim()
    ax.set(xlim=ends, ylim=limits)
    curve(ax, ends, intercept + slope * ends, "reference", GREY, linestyle="--", linewidth=1)


def spikes(ax: Axes, heights: Floats) -> Floats:
    """A vertical line for each case, at 1, 2, ...; returns those positions."""
    x = np.arange(1.0, len(heights) + 1)
    starts = np.arange(0, len(heights), ceil(len(heights) / MOST_VERTICES))  # neighbours within a pixel merge
    low, high = np.fmin.reduceat(heights, starts), np.fmax.reduceat(heights, starts)
    width = 1.8 if len(heights) <= 100 else 0.8
    ax.vlines(x[starts], np.minimum(low, 0), np.maximum(high, 0), color=BLUE, linewidth=width, gid="spikes")
    whole_ticks(ax)
    return x


def thinned(count: int, most: int = MOST_VERTICES) -> Ints:
    """Evenly spread positions among `count`, with both ends."""
    return np.unique(np.linspace(0, count - 1, min(count, most)).round().astype(int))


def thinned_quantiles(count: int) -> Ints:
    """Ranks enough to draw a curve through sorted values: evenly spread, and closer in the tails."""
    tail = np.geomspace(1, count, 200).astype(int) - 1
    return np.union1d(thinned(count), np.append(tail, count - 1 - tail))
