"""Label the extreme cases, with each label inside the axes and clear of the others.

Labels are laid out on the page, in points from the lower left corner of the axes.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from typing import TYPE_CHECKING, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from glmr.arrays import Floats, Ints
from glmr.display.builders import labels as as_text
from glmr.errors import GlmrError, check_count
from glmr.formulas.variables.alignment import aligned
from glmr.plots.drawing.canvas import GREY, PLAIN_TEXT, as_list, shortened, size_in_points, thinned

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes

Names: TypeAlias = Iterable[object]  # one for each case

# Where a label may go: to the right (1), the left (-1) or neither, and how many half lines up.
_ABOVE_OR_BELOW = [(0, 1), (0, -1)]
_TO_THE_RIGHT = [(1, up) for up in range(-24, 25)]
_TO_THE_LEFT = [(-1, up) for up in range(-24, 25)]
_CANDIDATES = np.array(_ABOVE_OR_BELOW + _TO_THE_RIGHT + _TO_THE_LEFT)
_GAP = 5  # points between a case and its label


class _Box(NamedTuple):
    """The rectangle that a text takes up. Both fields have shape (2,)."""

    centre: Floats
    half_size: Floats


def label_count(argument: str, value: object) -> int:
    """Return how many cases the user wants labelled; None means 0."""
    if value is None:
        return 0
    return check_count(argument, value, least=0)


def case_names(index: pd.Index, given: Names | None, argument: str) -> pd.Index:
    """Return the names that the user gave for the cases, or else the index. A Series is matched by label."""
    if given is None:
        return index
    names = as_list(aligned(given, index, argument) if isinstance(given, pd.Series) else given)
    if len(names) != len(index):
        raise GlmrError(f"{argument} needs a name for each of the {len(index)} cases; got {len(names)}.")
    return pd.Index(names, dtype=object, tupleize_cols=False)


def label_extremes(ax: Axes, x: Floats, y: Floats, sizes: Floats, names: pd.Index, count: int) -> None:
    """Label the `count` cases of greatest `sizes`. Call it once the limits of the axes are set."""
    drawn = np.isfinite(x) & np.isfinite(y)
    chosen = _largest(np.where(drawn, sizes, np.nan), count)
    label_points(ax, x, y, chosen, as_text(names[chosen]))


def _largest(sizes: Floats, count: int) -> Ints:
    """Return the indices of the `count` largest values, largest first; of equal values, the earlier first."""
    indices = np.flatnonzero(~np.isnan(sizes))
    if 0 < count < len(indices):  # quicker than sorting them all
        cutoff = np.partition(sizes[indices], -count)[-count]
        indices = indices[sizes[indices] >= cutoff]
    order = np.argsort(-sizes[indices], kind="stable")
    return indices[order[:count]]


def label_points(ax: Axes, x: Floats, y: Floats, chosen: Ints, texts: Sequence[str]) -> None:
    """Write each text near the point whose index is in `chosen`. The earlier ones get the better places."""
    axes_size = size_in_points(ax)
    ax.get_xlim()  # asking for the limits settles any pending autoscaling
    ax.get_ylim()
    # The marks that labels should keep off, with shape (marks, 2). The chosen cases come first.
    cases = np.append(chosen, thinned(len(x)))
    in_data_units = np.vstack([np.column_stack([x[cases], y[cases]]), *_points_on_curves(ax)])
    to_fraction = ax.transData + ax.transAxes.inverted()
    marks = to_fraction.transform(in_data_units) * axes_size
    occupied = [_box_of(ax, artist) for artist in (*ax.texts, ax.get_legend()) if artist]

    for case, mark, text in zip(chosen, marks, texts, strict=False):
        label = shortened(text, 24)
        half_size = _half_size(ax, label)
        offset = _best_offset(mark, half_size, axes_size, occupied, marks)
        occupied.append(_Box(mark + offset, half_size))
        leader_line = None
        if abs(offset[1]) > 2.5 * half_size[1]:  # too far to see which point it belongs to
            leader_line = {"arrowstyle": "-", "color": GREY, "linewidth": 0.6, "shrinkA": 0, "shrinkB": 3}
        ax.annotate(
            label,
            (x[case], y[case]),
            tuple(offset),
            textcoords="offset points",
            ha="center",
            va="center",
            fontsize="small",
            arrowprops=leader_line,
            gid="case",
            in_layout=False,
            zorder=4,
            **PLAIN_TEXT,
        )


def _points_on_curves(ax: Axes) -> Iterator[Floats]:
    """Yield points along each curve, in the data's units, with shape (150, 2)."""
    for line in ax.lines:
        if line.get_gid() in ("path", "smooth", "contour", "reference"):
            x, y = np.asarray(line.get_xydata()).T
            vertices = np.arange(len(x))
            steps = np.linspace(0, len(x) - 1, 150)
            yield np.column_stack([np.interp(steps, vertices, x), np.interp(steps, vertices, y)])


def _box_of(ax: Axes, artist: Artist) -> _Box:
    corners = (artist.get_window_extent().get_points() - ax.bbox.p0) * 72 / ax.figure.dpi
    return _Box(corners.mean(axis=0), (corners[1] - corners[0]) / 2)


def _half_size(ax: Axes, label: str) -> Floats:
    """Return half the width and height of a label, measured by writing it and taking it away again."""
    trial = ax.text(0, 0, label, fontsize="small", **PLAIN_TEXT)
    half_size = _box_of(ax, trial).half_size
    trial.remove()
    return half_size


def _best_offset(
    mark: Floats, half_size: Floats, axes_size: Floats, occupied: list[_Box], marks: Floats
) -> Floats:
    """Return the step from a case to its label's centre: beside it if there is room, else up or down."""
    offsets = _CANDIDATES * (half_size[0] + _GAP, half_size[1] + 1)  # (candidates, 2)
    above_or_below = offsets[:, 0] == 0
    offsets[above_or_below, 1] += np.sign(offsets[above_or_below, 1]) * _GAP
    centres = mark + offsets

    outside = (centres - half_size < 1) | (centres + half_size > axes_size - 1)
    collisions = outside.any(axis=1).astype(float)
    for box in occupied:
        overlaps = (np.abs(centres - box.centre) < half_size + box.half_size + 1).all(axis=1)
        collisions[overlaps] += 1
    covers = (np.abs(marks - centres[:, None]) < half_size + 2).all(axis=2)  # (candidates, marks)
    # Worst is to cross the frame or another text. Covering a mark is as bad as standing a line further off.
    penalty = 1000 * collisions + 9 * np.minimum(covers.sum(axis=1), 2) + np.abs(offsets[:, 1])
    best: Floats = offsets[np.argmin(penalty)]
    return best
