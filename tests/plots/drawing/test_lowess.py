import numpy as np
import pytest
from support.diagnostic_cases import REFERENCE, close

from glmr.plots.drawing import lowess as module
from glmr.plots.drawing.lowess import lowess


@pytest.mark.parametrize("case", REFERENCE["smooths"])
@pytest.mark.parametrize(("kind", "iterations"), [("plain", 0), ("robust", 3)])
def test_lowess_matches_r(case, kind, iterations):
    x, y = np.array(case["x"], dtype=float), np.array(case["y"], dtype=float)
    close(np.interp(np.sort(x), *lowess(x, y, iterations)), case[kind])


@pytest.mark.parametrize("digits", [0, 9])
def test_grouping_many_points_moves_the_curve_by_far_less_than_a_pixel(monkeypatch, digits):
    rng = np.random.default_rng(0)
    x = rng.lognormal(size=12_000).round(digits)
    y = np.log1p(x) + rng.standard_t(3, len(x))
    grouped = lowess(x, y)
    monkeypatch.setattr(module, "_MOST_EXACT", len(x))
    close(grouped[1], lowess(x, y)[1], 1e-4)
