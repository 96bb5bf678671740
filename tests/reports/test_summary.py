import numpy as np
import pytest
from support.inference_cases import cases, check, model

import glmr
from glmr import anova, glm, summary, update


@cases("reports", "summary", "print")
def test_against_r(case):
    check(case)


def test_an_offset_does_not_count_as_explained():
    m = model("lm_offset")
    table = anova(update(m, "~ 1 + offset(t)"), m)
    assert summary(m).fstatistic["value"] == pytest.approx(table["F"][2])
    assert summary(m).r_squared == pytest.approx(1 - table["RSS"][2] / table["RSS"][1])


@pytest.mark.parametrize("family", [glmr.gaussian(), glmr.gaussian("log"), glmr.Gamma(), glmr.quasipoisson()])
@pytest.mark.parametrize("report", [summary, glmr.anova, glmr.Anova, lambda m: glmr.drop1(m, test="F")])
def test_tests_on_a_perfect_fit_come_with_a_warning(family, report):
    x = np.arange(1, 9) / 7
    m = glm("y ~ x", family, {"x": x, "y": family.linkinv(0.3 + x)})
    with pytest.warns(glmr.GlmrWarning, match="essentially perfect"):
        report(m)
