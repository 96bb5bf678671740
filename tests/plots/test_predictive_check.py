import numpy as np
import pytest
from support.diagnostic_cases import assert_legible, band_limits, close, gala_fit, marks, table, xy

from glmr import GlmrError, data, glm, lm, predictive_check, simulate


def test_observed_against_simulated_gala_counts():
    ax = predictive_check(gala_fit(), nsim=39, seed=4)
    draws = np.sort(simulate(gala_fit(), 39, seed=4), axis=0)
    close(xy(ax), [np.median(draws, axis=1), np.sort(data("gala").Species)])
    _, low, high = band_limits(ax)  # the extremes of 39 draws make a 95% range
    close([low[-5:], high[-5:]], [draws.min(axis=1)[-5:], draws.max(axis=1)[-5:]])
    assert [text.get_text() for text in ax.get_legend().get_texts()] == [
        "Observed",
        "Simulated, 95% pointwise",
    ]
    assert_legible(ax)


def test_few_draws_do_not_claim_a_high_level():
    assert "80%" in predictive_check(gala_fit(), 9).get_legend().get_texts()[1].get_text()


def test_binary_data_get_a_histogram():
    ax = predictive_check(glm("y ~ 1", "binomial", {"y": [0] * 75 + [1] * 25}), 999, seed=1)
    assert [bar.get_height() for bar in ax.patches] == [75, 25]
    close(xy(ax, "simulated"), [[0, 1], [75, 25]])
    assert np.array(marks(ax, "band")[0].get_segments())[1, :, 1] == pytest.approx([17, 34], abs=1)  # qbinom


def test_a_histogram_counts_every_case_of_positive_weight():
    ax = predictive_check(glm("amount ~ x", "Gamma", table(), weights="w0"), kind="histogram", seed=1)
    assert sum(bar.get_height() for bar in ax.patches) == 14


def test_drawing_columns_independently_breaks_their_ties():
    rng = np.random.default_rng(0)
    a = rng.normal(size=500)
    b = a + rng.normal(0, 0.1, 500)
    m = lm("y ~ a + b", {"a": a, "b": b, "y": a - b + rng.normal(0, 0.01, 500)})
    spreads = [
        xy(predictive_check(m, 19, 1, design=design))[0].std() for design in ("observed", "independent")
    ]
    assert spreads == pytest.approx([0.1, np.sqrt(2)], rel=0.1)


def test_mistakes():
    with pytest.raises(GlmrError, match="no distribution"):
        predictive_check(glm("count ~ x", "quasipoisson", table()))
    with pytest.raises(GlmrError, match="nsim"):
        predictive_check(gala_fit(), 0)
    with pytest.raises(GlmrError, match='design="observed"'):
        predictive_check(
            glm("amount ~ I(x + 9 * z) + z", "Gamma", table().assign(amount=lambda d: 1 / d.x + d.w / 99)),
            design="ind",
            seed=1,
        )
