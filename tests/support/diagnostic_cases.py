"""R's influence measures and plotted coordinates, as written by reference/diagnostics.R, and ways to read a picture."""

import json
from itertools import combinations
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.text import Text

from glmr import data, glm, lm

REFERENCE = json.loads(
    (Path(__file__).parents[1] / "reference" / "diagnostics.json").read_text(encoding="utf-8")
)
MODELS = REFERENCE["models"]
PLOTTED = [case for case in MODELS if "panels" in case]


def table():
    frame = pd.DataFrame(REFERENCE["data"])
    return frame.set_axis(range(1, len(frame) + 1))


def name(case):
    return f"{case['family'] or 'lm'}: {case['formula']} {case['options'] or ''}"


def fit(case):
    options = {"data": table(), **dict(case["options"])}
    return (
        glm(case["formula"], case["family"], **options) if case["family"] else lm(case["formula"], **options)
    )


def bliss_fit(**options):
    return glm("cbind(dead, alive) ~ conc", "binomial", data("bliss"), **options)


def gala_fit(right="log(Area) + log(Adjacent)", **options):
    return glm(f"Species ~ {right}", "poisson", data("gala"), **options)


GALA_LOGS = "log(Area) + log(Elevation) + log(Nearest) + log(Scruz + 0.5) + log(Adjacent)"


def close(actual, expected, tolerance=1e-6):
    """Equal to within a share of the largest value, with NaN in the same places."""
    expected = np.array(expected, dtype=float)
    assert np.shape(actual) == expected.shape
    scale = np.abs(expected[np.isfinite(expected)]).max(initial=0)
    np.testing.assert_allclose(
        np.array(actual, dtype=float), expected, rtol=0, atol=tolerance * scale + 1e-12
    )


def marks(ax, gid):
    return [artist for artist in ax.get_children() if artist.get_gid() == gid]


def xy(ax, gid="points", number=0):
    return marks(ax, gid)[number].get_xydata().T


def spike_ends(ax):
    segments = np.array(marks(ax, "spikes")[0].get_segments())
    return segments[:, 0, 0], segments[:, :, 1].sum(axis=1)


def band_limits(ax, number=0):
    """x, and the lowest and highest edge of a band there."""
    corners = np.vstack([path.vertices for path in marks(ax, "band")[number].get_paths()])
    ends = pd.Series(corners[:, 1]).groupby(corners[:, 0]).agg(["min", "max"])
    return ends.index.to_numpy(), ends["min"].to_numpy(), ends["max"].to_numpy()


def labelled(ax):
    return [text.get_text() for text in marks(ax, "case")]


def ticks(ax):
    return [text.get_text() for text in ax.get_xticklabels()]


def assert_legible(axes):
    """Once drawn, no label leaves the figure or covers another."""
    axes = np.ravel(axes)
    (figure := axes[0].figure).canvas.draw()
    texts = [
        text
        for ax in axes
        for text in (*ax.texts, ax.title, ax.xaxis.label, ax.yaxis.label)
        if text.get_text()
    ]
    boxes = [(text.get_text(), Text.get_window_extent(text)) for text in texts]
    for words, box in boxes:
        assert figure.bbox.padded(1).count_contains(box.get_points()) == 2, words
    for (first, a), (second, b) in combinations(boxes, 2):
        assert not a.padded(-0.5).overlaps(b), (first, second)
