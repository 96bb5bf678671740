from itertools import pairwise

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import glmr

AGE = np.linspace(20, 70, 60)
DATA = pd.DataFrame(
    {
        "age": AGE,
        "cost": np.tile([0.7, 1.0, 1.3], 20) / np.linspace(0.0041, 0.0008, 60),
        "day": pd.date_range("2020-01-01", periods=60, freq="5D"),
        "ward": [f"WWW{i % 4}" for i in range(60)],
    }
)
PICTURES = {
    "small numbers": lambda m, ax: glmr.plot(m, 1, ax=ax),
    "leverages": lambda m, ax: glmr.plot(m, 6, ax=ax),
    "large numbers": lambda m, ax: glmr.residual_plot(m, "-10000 * age", ax=ax),
    "dates": lambda m, ax: glmr.binnedplot(m, "day", ax=ax),
    "levels": lambda m, ax: glmr.residual_plot(m, "ward", ax=ax),
    "ratios": lambda m, ax: glmr.coef_plot(m, exponentiate=True, ax=ax),
}


@pytest.mark.parametrize("picture", PICTURES)
def test_labels_stay_apart_however_the_axes_shrink(picture):
    figure, ax = plt.subplots()
    PICTURES[picture](glmr.glm("cost ~ age", "Gamma", DATA), ax)
    for size in (4, 2):
        figure.set_size_inches(size, size / 2)
        figure.draw_without_rendering()
        for side, axis in enumerate((ax.xaxis, ax.yaxis)):
            low, high = sorted(axis.get_view_interval())
            shown = [text for text in axis.get_ticklabels() if low <= text.get_position()[side] <= high]
            assert shown and all(text.get_text() for text in shown)
            assert not any(a.get_window_extent().overlaps(b.get_window_extent()) for a, b in pairwise(shown))
        if picture == "levels":
            assert all(t.get_text() == f"WWW{t.get_position()[0] - 1:.0f}" for t in ax.get_xticklabels())
