"""Name the extreme cases, with each label inside the axes and clear of the others."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from typing import TYPE_CHECKING, TypeAlias

import numpy as np
import pandas as pd

from glmr.arrays import Floats, Ints
from glmr.display.builders import labels as as_text
from glmr.errors import GlmrError, check_count
from glmr.formulas.variables.alignment import aligned
from glmr.plots.drawing.canvas import GREY, LITERAL, several, shortened, size_in_points, thinned

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes

Names: TypeAlias = Iterable[object]  # one for each case

# Where a label may go: to the right, the left or neither, and how many half lines up.
_PLACES = np.array([(0, 1), (0, -1), *((side, up) for side in (1, -1) for up in range(-24, 25))])
_GAP = 5  # points


def label_count(argument: str, value: object) -> int:
    return 0 if value is None else check_count(argument, value, least=0)


def case_names(index: pd.Index, given: Names | None, argument: str) -> pd.Index:
    """The names that the user gave for the cases, or else the index. A Series is matched by label."""
    if given is None:
        return index
    names = several(aligned(given, index, argument) if isinstance(given, pd.Series) else given)
    if len(names) != len(index):
        raise GlmrError(f"{argument} needs a name for each of the {len(index)} cases; got {len(names)}.")
    return pd.Index(names, dtype=object, tupleize_cols=False)


def largest(sizes: Floats, count: int) -> Ints:
    """The positions of the `count` largest, largest first; of equals, the earlier."""
    known = np.flatnonzero(~np.isnan(sizes))
    if 0 < count < len(known):
        known = known[sizes[known] >= np.partition(sizes[known], -count)[-count]]
    return known[np.argsort(-sizes[known], kind="stable")[:count]]


def label_extremes(ax: Axes, x: Floats, y: Floats, sizes: Floats, names: pd.Index, count: int) -> None:
    """Label the `count` cases of greatest `sizes`. Call it once the limits are set."""
    chosen = largest(np.where(np.isfinite(x) & np.isfinite(y), sizes, np.nan), count)
    label_points(ax, x, y, chosen, as_text(names[chosen]))


def label_points(ax: Axes, x: Floats, y: Floats, chosen: Ints, texts: Sequence[str]) -> None:
    room = size_in_points(ax)
    ax.get_xlim(), ax.get_ylim()  # settles any pending autoscaling
    to_fraction = ax.transData + ax.transAxes.inverted()
    nearby = np.append(chosen, thinned(len(x)))
    spots = (
        to_fraction.transform(np.vstack([np.column_stack([x[nearby], y[nearby]]), *_along_lines(ax)])) * room
    )
    taken = [_box_of(ax, artist) for artist in (*ax.texts, ax.get_legend()) if artist]
    for case, spot, text in zip(chosen, spots, texts, strict=False):
        words = shortened(text, 24)
        probe = ax.text(0, 0, words, fontsize="small", **LITERAL)
        half = _box_of(ax, probe)[1]
        probe.remove()
        shift = _best_shift(spot, half, room, taken, spots)
        taken.append((spot + shift, half))
        leader = {"arrowstyle": "-", "color": GREY, "linewidth": 0.6, "shrinkA": 0, "shrinkB": 3}
        ax.annotate(
            words,
            (x[case], y[case]),
            tuple(shift),
            textcoords="offset points",
            ha="center",
            va="center",
            fontsize="small",
            arrowprops=leader if abs(shift[1]) > 2.5 * half[1] else None,
            gid="case",
            in_layout=False,
            zorder=4,
            **LITERAL,
        )


def _along_lines(ax: Axes) -> Iterator[Floats]:
    """Points along each curve, for labels to keep off."""
    for line in ax.lines:
        if line.get_gid() in ("path", "smooth", "contour", "reference"):
            corners = np.asarray(line.get_xydata())
            steps = np.linspace(0, len(corners) - 1, 150)
            yield np.column_stack([np.interp(steps, np.arange(len(corners)), side) for side in corners.T])


def _box_of(ax: Axes, text: Artist) -> tuple[Floats, Floats]:
    """The centre and half the size of a text, in points from the corner of the axes."""
    corners = (text.get_window_extent().get_points() - ax.bbox.p0) * 72 / ax.figure.dpi
    return corners.mean(axis=0), (corners[1] - corners[0]) / 2


def _best_shift(
    spot: Floats, half: Floats, room: Floats, taken: list[tuple[Floats, Floats]], spots: Floats
) -> Floats:
    """From a case to the centre of its label: beside it if there is room, else some lines up or down."""
    shifts = _PLACES * (half[0] + _GAP, half[1] + 1)
    shifts[:, 1] += np.sign(shifts[:, 1]) * (shifts[:, 0] == 0) * _GAP
    centres = spot + shifts
    faults = ((centres - half < 1) | (centres + half > room - 1)).any(axis=1).astype(float)
    for other, size in taken:
        faults += (np.abs(centres - other) < half + size + 1).all(axis=1)
    covered = (np.abs(spots - centres[:, None]) < half + 2).all(axis=2).sum(axis=1)
    best: Floats = shifts[np.argmin(1000 * faults + 9 * np.minimum(covered, 2) + np.abs(shifts[:, 1]))]
    return best
