"""A tool that cannot serve a mixed model says what to use instead."""

import pytest

import glmr
from glmr import GlmrError


@pytest.fixture(scope="module", params=["lmer", "glmer"])
def m(request):
    d = glmr.data("cbpp")
    if request.param == "lmer":
        return glmr.lmer("size ~ period + (1 | herd)", d)
    return glmr.glmer("incidence ~ period + (1 | herd)", "poisson", d)


@pytest.mark.parametrize(
    ("tools", "advice"),
    [
        ("cooks_distance hatvalues influence lm_influence", "has its leverages"),
        ("covratio dfbeta dfbeta_plot dfbetas dffits", "a row or a group"),
        ("rstandard rstudent", "qresid"),
        ("halfnorm", "quantile residuals"),
        ("linearized_response termplot", "effect_plot"),
        ("boxcox", "as a fixed term"),
        ("detect_separation", "glmer itself warns"),
        ("irls_plot irls_steps", "iterations"),
        ("sandwich vcovHC", "geeglm"),
    ],
)
def test_each_tool_has_advice(m, tools, advice):
    for tool in tools.split():
        with pytest.raises(GlmrError, match=f"not available for a mixed model. .*{advice}"):
            getattr(glmr, tool)(m)


@pytest.mark.parametrize(
    ("tool", "option", "values", "advice"),
    [
        (glmr.vcovHC, "type", "const HC HC0 HC1 HC2 HC3 HC4 HC4m HC5", "geeglm"),
        (glmr.vcovCL, "cluster", "~herd", "geeglm"),
        (glmr.vcov, "information", "expected observed opg", "geeglm"),
        (glmr.residual_plot, "type", "rstudent", "qresid"),
        (glmr.residual_plot, "type", "linearized", "effect_plot"),
        (glmr.predictive_check, "design", "independent", "Leave out design"),
    ],
)
def test_each_option_has_advice(m, tool, option, values, advice):
    for value in values.split():
        with pytest.raises(GlmrError, match=f"not available for a mixed model. .*{advice}"):
            tool(m, **{option: value})


@pytest.mark.parametrize("tool", [glmr.dispersiontest, glmr.gof])
def test_the_advice_on_dispersion_depends_on_the_kind(m, tool):
    advice = {"lmer": "no dispersion to test", "glmer": r"add \(1 \| row\)"}[m.call.name]
    with pytest.raises(GlmrError, match=advice):
        tool(m)
