import pytest
from support.likelihood_cases import REFERENCE, counts_frame

import glmr
from glmr import GlmrError, pR2

FITS = {
    "polr": lambda: glmr.polr("Sat ~ Infl + Type + Cont", glmr.data("housing"), weights="Freq"),
    "multinom": lambda: glmr.multinom("Sat ~ Infl + Cont", glmr.data("housing"), weights="Freq"),
    "zeroinfl": lambda: glmr.zeroinfl("art ~ fem + ment", glmr.data("bioChemists")),
    "glm": lambda: glmr.glm("art ~ fem + ment", glmr.poisson, glmr.data("bioChemists")),
}


@pytest.mark.parametrize("kind", FITS)
def test_against_r(kind):
    assert pR2(FITS[kind]()).tolist() == pytest.approx(REFERENCE["tools"]["pR2"][kind], rel=1e-6)


def test_the_null_model_keeps_the_rows_and_the_offset():
    d = counts_frame().assign(g=lambda d: d["g"].mask(d.index < 20))
    null = glmr.hurdle("k ~ offset(x) | 1", d.dropna())
    assert pR2(glmr.hurdle("k ~ even + offset(x) | g", d))["llhNull"] == pytest.approx(glmr.logLik(null))


def test_a_quasi_family_is_refused():
    with pytest.raises(GlmrError, match="quasi"):
        pR2(glmr.glm("k ~ x", glmr.quasipoisson, counts_frame()))


def test_a_mixed_model_keeps_its_random_terms():
    found = pR2(glmr.lmer("Reaction ~ Days + (1 | Subject)", glmr.data("sleepstudy")))
    assert found[["llh", "llhNull"]].tolist() == pytest.approx([-897.0393, -955.2705], abs=1e-4)  # lme4's
