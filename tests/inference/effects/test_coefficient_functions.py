import numpy as np
import pytest
from support.effects_cases import fit, run

from glmr import GlmrError, data, deltaMethod, dose_p, glm, sandwich, tidy

MODEL = 'lm("size ~ log(x) + b * z + I(2 * z)", d)'


def test_names_in_backticks_constants_and_several_functions():
    m = fit(MODEL)
    rows = tidy(m).set_index("term").loc[["log(x)", "bq:z", "(Intercept)"], ["estimate", "std_error"]]
    found = deltaMethod(m, ["c * `log(x)`", "`bq:z` * c", "c * (Intercept)"], constants={"c": np.pi})
    assert found[["Estimate", "SE"]].to_numpy() == pytest.approx(np.pi * rows.to_numpy())


def test_a_dose_is_a_ratio_of_coefficients():
    m = glm("cbind(dead, alive) ~ conc", "binomial", data("bliss"))
    by_code = deltaMethod(m, "(log(9) - `(Intercept)`) / conc", sandwich)
    assert dose_p(m, p=0.9, vcov=sandwich).to_numpy() == pytest.approx(by_code[["Estimate", "SE"]].to_numpy())


@pytest.mark.parametrize(
    ("code", "words"),
    [
        ('deltaMethod(m, "exp(bQ)")', "Did you mean 'bq'"),
        ('deltaMethod(m, "2 * log(x)")', "needs backticks"),
        ('deltaMethod(m, "`I(2 * z)`")', "aliased"),
        ('deltaMethod(m, "log(-abs(z))")', "no finite value"),
        ('deltaMethod(m, "c(z, bq)")', "2 values"),
        ('deltaMethod(m, "bq:z")', "`bq:z`"),
        ('deltaMethod(m, "b0", parameterNames=["b0"])', "6 different names"),
        ("deltaMethod(m, 1)", "R code"),
    ],
)
def test_mistakes(code, words):
    with pytest.raises(GlmrError, match=words):
        run(code, m=fit(MODEL))
