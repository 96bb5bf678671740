import pickle

import numpy as np
import pytest
from support.inference_cases import cases, check, model, sample

from glmr import (
    AIC,
    GlmrError,
    GlmrWarning,
    add1,
    anova,
    bigglm,
    coef,
    data,
    glm,
    lm,
    nobs,
    poisson,
    step,
    update,
)


@cases("tests", "add1")
def test_add1_against_r(case):
    check(case)


@cases("selection", "step")
def test_step_against_r(case):
    check(case)


@pytest.mark.parametrize(
    ("old", "change", "new"),
    [
        ("y ~ x + a", ". ~ . - x + u", "y ~ a + u"),
        ("amount ~ x", "log(.) ~ .", "log(amount) ~ x"),
        ("y ~ x + a - 1", "~ .^2", "y ~ x + a + x:a - 1"),
        ("y ~ x + offset(t)", "~ . * b", "y ~ x + b + x:b + offset(t)"),
        ("y ~ x + offset(t)", "~ . * b - offset(t)", "y ~ x + b + x:b"),
        ("y ~ x + offset(t)", "~ u", "y ~ u"),
        ("y ~ 1", "~ . * b", "y ~ b"),
    ],
)
def test_update_formula(old, change, new):
    assert update(lm(old, sample()), change).formula == new


def test_update_arguments():
    d = sample()
    m = glm("count ~ x", poisson, d, weights="w", subset="u > 1.5")
    changed = update(m, weights=None, family=poisson("sqrt"), data=d.head(40))
    assert coef(changed).equals(coef(glm("count ~ x", poisson("sqrt"), d.head(40), subset="u > 1.5")))
    with pytest.raises(GlmrError, match="Did you mean 'weights'"):
        update(m, wieghts="w")
    with pytest.raises(GlmrError, match="made by lm"):
        update(model("lm"), family=poisson)


def test_gala_without_santa_cruz():
    gala = data("gala")
    m = glm(
        "Species ~ log(Area) + log(Elevation) + log(Nearest) + log(Scruz + 0.5) + log(Adjacent)",
        poisson,
        gala,
    )
    assert set(gala.index) - set(update(m, subset="-25").fitted_values.index) == {"SantaCruz"}
    small = update(m, "~ log(Area) + log(Adjacent)")
    assert coef(small).round(5).tolist() == [3.27668, 0.37503, -0.09575]
    assert anova(small, m)["Resid. Dev"].round(1).tolist() == [395.5, 360.0]


def test_update_keeps_its_own_variables_and_finds_new_ones():
    response, first, second = (sample()[name].to_numpy() for name in ("y", "x", "u"))
    m = lm("response ~ first")
    expected = coef(lm("y ~ x + u", sample())).tolist()
    first = np.zeros(len(first))
    assert coef(update(m, "~ . + second")).tolist() == pytest.approx(expected)
    assert coef(update(m, env={"response": 2 * response})).tolist() == pytest.approx((2 * coef(m)).tolist())
    assert second.any()


def test_update_forgets_what_no_longer_applies():
    m = glm("count ~ x + a", poisson, sample(), contrasts={"a": "contr.sum"}, start=[1, 0, 0, 0])
    assert coef(update(m, "~ . - a")).equals(coef(glm("count ~ x", poisson, sample())))
    assert "a1" in coef(update(m, "~ . - x"))


def test_each_addition_is_coded_as_its_own_model():
    m = glm("count ~ x - 1", poisson, sample())
    table = add1(m, "~ . + a + b")
    assert table["AIC"].tolist() == pytest.approx(
        [AIC(m), AIC(update(m, "~ . + a")), AIC(update(m, "~ . + b"))]
    )


def test_the_score_test_of_an_addition_allows_for_the_offset():
    m = model("offset_term")
    expected = anova(m, update(m, "~ . + v"), test="Rao")["Rao"][2]
    assert add1(m, "v", test="Rao").loc["v", "Rao score"] == pytest.approx(expected)


@pytest.mark.parametrize("fitter", [glm, bigglm])
def test_candidates_with_missing_values_take_rows_from_every_model(fitter):
    d = sample()
    m, complete = fitter("count ~ x", poisson, d), glm("count ~ x", poisson, d.dropna())
    with pytest.warns(GlmrWarning, match="same 45 rows, so it leaves out 3 .* gappy"):
        table, last = add1(m, "~ . + gappy + a"), step(m, "~ . + gappy + a", k=6, trace=False)
    np.testing.assert_allclose(table, add1(complete, "~ . + gappy + a"))
    np.testing.assert_allclose(coef(last), coef(step(complete, "~ . + gappy + a", k=6, trace=False)))


def test_dropping_a_variable_brings_no_rows_back():
    with pytest.warns(GlmrWarning, match="complete in 3 more"):
        last = step(model("offset_term"), trace=False)
    assert "gappy" not in last.formula
    assert (nobs(last), nobs(update(last, "~ . + v")), nobs(update(last, data=sample()))) == (45, 45, 48)


def test_scope_may_be_fits():
    null, full = lm("y ~ 1", sample()), lm("y ~ x + a + u", sample())
    last = step(null, {"lower": null, "upper": full}, trace=False)
    assert last.formula == step(null, "~ x + a + u", trace=False).formula != null.formula
    assert pickle.loads(pickle.dumps(last)).step_path.equals(last.step_path)


def test_a_step_that_raises_aic_is_reported():
    with pytest.warns(GlmrWarning, match="raised AIC"):
        path = step(model("inverse_gaussian"), k=6, trace=False).step_path
    assert path["AIC"].iloc[-1] > path["AIC"].iloc[-2]


@pytest.mark.parametrize(
    ("name", "options", "words"),
    [
        ("quasipoisson", {}, "needs an AIC"),
        ("lm_saturated", {}, "AIC is infinite"),
        ("cbind", {"scope": "~ v"}, "upper scope lacks: x, a, b, a:b"),
        ("cbind", {"scope": {"lower": "~ v"}}, "model lacks: v"),
        ("cbind", {"scope": {"top": "~ ."}}, "lower, upper"),
        ("cbind", {"direction": "up"}, "both, backward, forward"),
    ],
)
def test_step_mistakes(name, options, words):
    with pytest.raises(GlmrError, match=words):
        step(model(name), **options)


def test_add1_needs_a_candidate():
    with pytest.raises(GlmrError, match="no term that"):
        add1(model("cbind"), "~ .")


def test_removing_an_absent_term_is_reported():
    m = glm("Species ~ log(Area) + Scruz", poisson, data("gala"))
    with pytest.warns(GlmrWarning, match="- Area removes nothing"):
        update(m, ". ~ . - Area")
    assert update(m, ". ~ . - Scruz * Nearest").formula == "Species ~ log(Area)"


@pytest.mark.parametrize("scope", [None, "~ ."])
def test_forward_selection_without_candidates_is_reported(scope):
    with pytest.warns(GlmrWarning, match="no terms to add"):
        step(lm("Species ~ 1", data("gala")), scope, direction="forward", trace=False)
