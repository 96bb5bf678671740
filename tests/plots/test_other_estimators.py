"""Estimators other than plain maximum likelihood."""

import numpy as np
import pytest
from support.diagnostic_cases import band_limits, close, labelled, marks, xy

import glmr
from glmr import GlmrError, data, halfnorm, hatvalues, plot, rstandard

FORMULA = "Species ~ log(Area) + log(Adjacent)"
MEASURES = ("hatvalues", "rstandard", "rstudent", "cooks_distance", "dffits", "covratio", "dfbeta", "dfbetas")


@pytest.mark.parametrize(
    ("make", "expected"),
    [  # the first value of each measure, from MASS::glm.nb and brglm2
        (
            lambda: glmr.glm_nb(FORMULA, data=data("gala")),
            [0.0481, -0.50104, -0.4462, 0.00344, -0.10075, 1.14961, -0.01119, -0.06904],
        ),
        (
            lambda: glmr.glm(FORMULA, "poisson", data("gala"), method="brglmFit"),
            [0.05069, -3.05626, -3.04783, 0.14819, -0.18324, 1.09806, -0.02763, -0.16252],
        ),
    ],
)
def test_negative_binomial_and_bias_reduced_fits_have_every_measure(make, expected):
    m = make()
    assert [getattr(glmr, name)(m).to_numpy().flat[0] for name in MEASURES] == pytest.approx(
        expected, abs=1e-5
    )
    assert marks(plot(m, 5), "contour")
    assert np.isfinite(band_limits(halfnorm(m, envelope=True, nsim=3, seed=1))).all()


def test_a_robust_fit_is_plotted_without_cooks_distance():
    m = glmr.glmRob(FORMULA, "poisson", data("gala"))
    assert hatvalues(m).sum() == pytest.approx(3)
    ax = plot(m)[3]
    assert marks(ax, "contour") == []
    assert labelled(ax) == list(rstandard(m, "pearson").abs().nlargest(3).index)
    close(xy(halfnorm(m))[1], np.sort(rstandard(m).abs()))
    for refused in (lambda m: plot(m, 4), glmr.dfbeta_plot, glmr.irls_plot, glmr.irls_steps, glmr.influence):
        with pytest.raises(GlmrError, match="maximum likelihood"):
            refused(m)


def test_a_fit_in_chunks_has_what_needs_no_rows():
    gala = data("gala")
    m, whole = glmr.bigglm(FORMULA, "poisson", gala, chunksize=7), glmr.glm(FORMULA, "poisson", gala)
    close(xy(glmr.irls_plot(m)[1], "path"), xy(glmr.irls_plot(whole)[1], "path"))
    assert not glmr.detect_separation(m)
    assert "Deviance: 395.5" in repr(glmr.irls_steps(m)[-1])
    with pytest.raises(GlmrError, match="not kept by bigglm"):
        plot(m)
