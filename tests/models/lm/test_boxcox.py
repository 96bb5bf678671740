import matplotlib.pyplot as plt
import numpy as np
import pytest
from support.report_cases import D, R, fit, numbers

from glmr import GlmrError, GlmrWarning, boxcox, lm


def test_against_r():
    assert boxcox("size ~ x + f", data=D, plotit=False).y.to_numpy() == pytest.approx(
        numbers(R["boxcox"]["values"])
    )


def test_with_weights_it_is_the_likelihood_up_to_a_constant():
    curve = boxcox(lm("size ~ x", D, weights="subject"), [-1, 0.5], plotit=False)
    assert np.diff(curve.y) == pytest.approx(np.diff(numbers(R["boxcox weighted"]["values"])))


def test_the_plot_marks_the_peak_and_the_interval():
    figure, ax = plt.subplots()
    curve = boxcox(fit("lm"), ax=ax)
    peak, *limits = (line.get_xdata()[0] for line in ax.lines[2:])
    plt.close(figure)
    assert len(curve) == 100 and peak == curve.x[curve.y.idxmax()]
    assert 2 * (curve.y.max() - boxcox(fit("lm"), limits, plotit=False).y.to_numpy()) == pytest.approx(
        3.84, abs=0.05
    )


def test_a_peak_outside_the_range_is_reported():
    with pytest.warns(GlmrWarning, match="wider"):
        boxcox(fit("lm"), [1, 2, 3], plotit=False)


@pytest.mark.parametrize(("formula", "words"), [("count ~ x", "positive"), ("size ~ offset(x)", "offset")])
def test_mistakes(formula, words):
    with pytest.raises(GlmrError, match=words):
        boxcox(formula, data=D, plotit=False)
