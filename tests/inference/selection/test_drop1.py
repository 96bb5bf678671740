import numpy as np
import pytest
from support.inference_cases import cases, check, model, sample

from glmr import Anova, GlmrError, GlmrWarning, anova, drop1, glm, poisson, update
from glmr.fit import glm_state


@cases("tests", "drop1")
def test_against_r(case):
    check(case)


def test_score_test_without_an_intercept_is_that_of_the_textbook():
    d = sample()
    m = glm("count ~ 0 + u + x", poisson, d)
    x, mu = d[["u", "x"]].to_numpy(), update(m, "~ . - x").fitted_values.to_numpy()
    score = x.T @ (d["count"].to_numpy() - mu)
    expected = score @ np.linalg.solve(x.T * mu @ x, score)
    assert drop1(m, test="Rao").loc["x", "Rao score"] == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize("name", ["cbind", "offset_argument", "gamma_log", "cauchit"])
@pytest.mark.parametrize("function", [anova, drop1, Anova])
def test_warm_starts_change_no_result(name, function, monkeypatch):
    cold = function(model(name))
    monkeypatch.setattr(glm_state, "_COLD_CELLS", 0)
    settled = 1e-8 * model(name).deviance  # the stopping rule knows a deviance no better
    np.testing.assert_allclose(function(model(name)), cold, rtol=1e-5, atol=settled)


def test_scope_names_terms_in_any_spelling():
    assert list(drop1(model("cbind"), ["b : a", "x"]).index) == ["<none>", "a:b", "x"]


def test_mistakes():
    m = model("cbind")
    with pytest.raises(GlmrError, match="'z' is not a term"):
        drop1(m, "~ z")
    with pytest.raises(GlmrError, match="scope must be a formula"):
        drop1(m, 3)
    with pytest.raises(GlmrError, match="must not be negative"):
        drop1(m, k=-1)
    with pytest.warns(GlmrWarning, match="quasi family"):
        drop1(m, test="F")
