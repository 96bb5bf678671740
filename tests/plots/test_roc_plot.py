import numpy as np
import pytest
from support.check_cases import REFERENCE, logistic, table
from support.diagnostic_cases import assert_legible, close, xy

from glmr import glm, roc, roc_plot


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def test_roc_curves_share_axes_and_a_legend():
    expected, d = REFERENCE["binary"]["plain"], table()
    ax = roc_plot(glm("hit ~ x + f", "binomial", d), label="_$full$")
    close(xy(ax, "roc")[:, ::-1], [1 - np.array(expected["specificities"]), expected["sensitivities"]])
    assert roc_plot(roc(glm("hit ~ 1", "binomial", d)), ax=ax) is ax
    assert legend(ax) == ["_$full$: {1:.3f} ({0:.3f}–{2:.3f})".format(*expected["ci"]), "0.500 (0.500–0.500)"]
    assert_legible(ax)


def test_a_long_roc_curve_is_thinned_but_keeps_its_area():
    m = glm("y ~ x", "binomial", logistic(20_000))
    x, y = xy(roc_plot(m), "roc")
    assert len(x) <= 4000 and np.diff(x) @ (y[1:] + y[:-1]) / 2 == pytest.approx(roc(m).auc, abs=1e-4)
