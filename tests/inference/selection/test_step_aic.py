import pytest
from support.report_cases import APPROXIMATE, R, fit, kinds_with, lines

from glmr import data, glm, stepAIC


@pytest.mark.filterwarnings("ignore:The last step")
@pytest.mark.parametrize("kind", kinds_with("stepAIC"))
def test_the_trace_and_the_path_are_those_of_mass(kind, capsys):
    chosen = stepAIC(fit(kind, "x * z"), "~ . + f", test="F" if kind in ("lm", "Gamma") else "Chisq")
    expected = R[f"stepAIC {kind}"]
    assert chosen.step_path["AIC"].to_numpy() == pytest.approx(expected["values"])
    if kind not in APPROXIMATE:
        assert lines(capsys.readouterr().out) == lines(expected["text"])


def test_the_path_has_the_heading_of_mass():
    m = glm("low ~ age + lwt + factor(race) + smoke + ht + ui", "binomial", data("birthwt"))
    assert lines(stepAIC(m, trace=False).step_path)[:11] == [
        "Stepwise Model Path",
        "Analysis of Deviance Table",
        "",
        "Initial Model:",
        "low ~ age + lwt + factor(race) + smoke + ht + ui",
        "",
        "Final Model:",
        "low ~ lwt + factor(race) + smoke + ht + ui",
        "",
        "",
        "   Step Df  Deviance Resid. Df Resid. Dev      AIC",
    ]
