import numpy as np
import pytest
from scipy.stats import norm
from support.inference_cases import cases, check, model

from glmr import GlmrError, confint, confint_default, dose_p, vcovHC


@cases("intervals", "confint")
def test_profile_against_r(case):
    check(case, rtol=1e-5)  # R's own refits stop at about this precision


@cases("intervals", "confint_default", "dose_p")
def test_against_r(case):
    check(case)


def test_coefficients_are_chosen_by_name_or_from_one():
    m = model("cbind")
    assert confint(m, ["x", 1]).equals(confint(m).iloc[[1, 0]])
    assert dose_p(m, ["(Intercept)", "x"]).equals(dose_p(m))


def test_wald_intervals_with_another_covariance():
    m = model("offset_term")
    limits = confint_default(m, level=0.9, vcov=vcovHC)
    np.testing.assert_allclose(
        limits["95 %"] - limits["5 %"], 2 * norm.ppf(0.95) * np.sqrt(np.diag(vcovHC(m)))
    )


@pytest.mark.parametrize(
    ("function", "options", "words"),
    [
        (confint, {"parm": 0}, "positions from 1 to 6"),
        (confint, {"parm": "twic"}, "Did you mean 'twice'"),
        (confint, {"level": 95}, "below 1"),
        (dose_p, {"cf": [0.5, 0.9]}, "write p="),
        (dose_p, {"cf": [1, "twice"]}, "not aliased"),
        (dose_p, {"p": 0}, "above 0"),
    ],
)
def test_mistakes(function, options, words):
    with pytest.raises(GlmrError, match=words):
        function(model("aliased"), **options)
