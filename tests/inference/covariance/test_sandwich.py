import numpy as np
import pytest
from support.inference_cases import cases, check, model, sample

from glmr import GlmrError, GlmrWarning, bigglm, data, glm, lm, poisson, summary, vcovHC


@cases("intervals", "vcovHC", "sandwich")
def test_against_r(case):
    check(case)


def test_gala_errors():
    m = glm("Species ~ . - Endemics", poisson, data("gala"))
    printed = [0.3185550946, 0.0012176343, 0.0011939774, 0.0228021845, 0.0065382200, 0.0006212657]
    np.testing.assert_allclose(
        summary(m, vcov=vcovHC).coefficients["Std. Error"], printed, rtol=0, atol=5e-11
    )


def test_leverage_one_spoils_only_its_own_coefficient():
    d = sample().assign(first=lambda d: d.index == 1)
    with pytest.warns(GlmrWarning, match="leverage is 1 in row 1, .* firstTRUE"):
        covariance = vcovHC(lm("y ~ x + first", d)).to_numpy()
    assert np.isnan(covariance[2]).all()
    np.testing.assert_allclose(covariance[:2, :2], vcovHC(lm("y ~ x", d.iloc[1:])))


def test_a_stream_has_the_types_without_leverages():
    d = sample()
    streamed = bigglm("count ~ x + a + gappy + offset(log(t))", poisson, d, chunksize=11)
    np.testing.assert_allclose(vcovHC(streamed, "HC1"), vcovHC(model("offset_term"), "HC1"), rtol=1e-6)
    with pytest.raises(GlmrError, match="HC3 needs results for each row"):
        vcovHC(streamed)


def test_a_saturated_fit_has_no_sandwich():
    with pytest.raises(GlmrError, match="fits every row exactly"):
        vcovHC(model("saturated"), "HC0")


def test_hc5_caps_its_power_at_a_share_of_the_largest_leverage():
    """Cribari-Neto, Souza and Vasconcellos (2007), with one row so far out that their k = 0.7 sets the cap."""
    generator = np.random.default_rng(3)
    x = np.append(generator.normal(size=39), 9.0)
    y = x + generator.normal(size=40)
    design = np.column_stack([np.ones(40), x])
    bread = np.linalg.inv(design.T @ design)
    hat = np.diag(design @ bread @ design.T)
    relative = hat / hat.mean()
    assert 0.7 * relative.max() > 4
    residuals = y - design @ bread @ design.T @ y
    variances = residuals**2 / np.sqrt((1 - hat) ** np.minimum(relative, 0.7 * relative.max()))
    expected = bread @ design.T @ np.diag(variances) @ design @ bread
    np.testing.assert_allclose(vcovHC(lm("y ~ x", {"x": x, "y": y}), "HC5"), expected)
