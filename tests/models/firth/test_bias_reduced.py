import numpy as np
import pytest
from support.extension_cases import D, R, close, errors, family_of

import glmr
from glmr import GlmrError, GlmrWarning, binomial, glm, poisson


def firth(formula, family, data=D, **options):
    return glm(formula, family, data, method="brglmFit", **options)


@pytest.mark.parametrize("case", R["firth"], ids=lambda case: f"{case['formula']} {case['link']}")
def test_fits_match_brglm2(case):
    m = firth(case["formula"], family_of(case))
    close(m.coefficients, case["coef"])
    close(errors(m), case["errors"])
    close([m.deviance, m.null_deviance, m.aic], [case["deviance"], case["null"], case["aic"]])
    close(glmr.confint(m), case["confint"], 1e-5)
    close(glmr.residuals(m, "pearson").iloc[:5], case["pearson"], 1e-5)
    close(glmr.predict(m, type="response", se_fit=True)["se_fit"].iloc[:5], case["se_fit"], 1e-5)


def test_the_adjusted_score_is_zero_under_separation():
    m = firth("apart ~ x + g", binomial, weights="w")
    x, mu = glmr.model_matrix(m).to_numpy(), m.fitted_values.to_numpy()
    w = D.w.to_numpy() * mu * (1 - mu)
    hat = w * np.diag(x @ np.linalg.inv(x.T * w @ x) @ x.T)
    close(x.T @ (D.w * (D.apart - mu) + hat * (0.5 - mu)), np.zeros(4), atol=1e-7)


def test_saturated_fits_add_half_to_each_count():
    d = {"s": [0, 3], "f": [5, 0], "g": ["a", "b"]}
    close(firth("cbind(s, f) ~ g", binomial, d).fitted_values, [0.5 / 6, 3.5 / 4])
    close(firth("s ~ g", poisson, d).fitted_values, [0.5, 3.5])
    close(firth("s ~ 1", binomial, {"s": [0, 0, 0]}).fitted_values, [0.5 / 4] * 3)


def test_an_invalid_start_is_replaced():
    with pytest.warns(GlmrWarning, match="safe start"):
        m = firth("count ~ g", poisson("sqrt"), start=[-1, 0, 0])
    close(m.coefficients, firth("count ~ g", poisson("sqrt")).coefficients)


def test_deviance_tests_and_other_families_are_refused():
    m = firth("apart ~ x", binomial)
    assert "Type of estimator: AS_mixed" in str(glmr.summary(m))
    assert np.isfinite(glmr.cooks_distance(m)).all()
    for function in (glmr.anova, glmr.drop1, glmr.step):
        with pytest.raises(GlmrError, match="does not minimise the deviance"):
            function(m)
    with pytest.raises(GlmrError, match="binomial and poisson"):
        firth("amount ~ x", "Gamma")
