import numpy as np
import pytest
from support.inference_cases import cases, check, model, sample

from glmr import (
    Anova,
    GlmrError,
    GlmrWarning,
    coef,
    data,
    deviance,
    df_residual,
    lm,
    summary,
    vcov,
    vcovCL,
    vcovHC,
)


@cases("tests", "Anova")
def test_against_r(case):
    check(case)


def test_error_estimates():
    m = model("gamma")
    residuals = {
        estimate: Anova(m, test_statistic="F", error_estimate=estimate)["Sum Sq"]["Residuals"]
        for estimate in ("deviance", "dispersion")
    }
    assert residuals == pytest.approx(
        {"deviance": deviance(m), "dispersion": summary(m).dispersion * df_residual(m)}
    )


def test_wald_tests_with_the_models_own_covariance_are_the_f_tests():
    m = model("lm")
    np.testing.assert_allclose(Anova(m, vcov=vcov)["F"], Anova(m)["F value"])


@pytest.mark.filterwarnings("ignore:There are only .* clusters")
def test_too_few_clusters_leave_a_term_untested():
    m = lm("y ~ x + factor(year)", sample())
    with pytest.warns(GlmrWarning, match="singular"):
        table = Anova(m, vcov=vcovCL(m, "~ a"))
    assert table["F"].isna().tolist() == [False, True, True]


@pytest.mark.parametrize(
    ("name", "options", "words"),
    [
        ("cbind", {"type": 1}, "II, III"),
        ("cbind", {"test_statistic": "LR", "vcov": vcov}, "takes no covariance"),
        ("cbind", {"error_estimate": "deviance"}, "applies only"),
        ("lm_saturated", {}, "residual degrees of freedom"),
    ],
)
def test_mistakes(name, options, words):
    with pytest.raises(GlmrError, match=words):
        Anova(model(name), **options)


def test_cars_other_spellings():
    m = lm("Species ~ Area + Elevation", data("gala"))
    robust = coef(m) ** 2 / np.diag(vcovHC(m, type="HC1"))
    assert Anova(m, white_adjust="hc1")["F"].iloc[:2].tolist() == pytest.approx(robust.iloc[1:].tolist())
    assert Anova(m, test="Wald").equals(Anova(m, test_statistic="Wald"))
    with pytest.raises(GlmrError, match="one of them"):
        Anova(m, test="F", test_statistic="Wald")
