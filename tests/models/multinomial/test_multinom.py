import numpy as np
import pytest
from support.likelihood_cases import REFERENCE, counts_frame, dataset

import glmr
from glmr import GlmrError, GlmrWarning, multinom


def test_offsets_are_as_in_r():
    formulas = "Cont ~ Infl + offset(Freq/50)", "Sat ~ Infl + offset(cbind(0, Freq/50, Freq/40))"
    for formula, expected in zip(formulas, REFERENCE["tools"]["offsets"], strict=True):
        assert np.ravel(glmr.coef(multinom(formula, dataset("people")))) == pytest.approx(expected, rel=1e-5)


def test_two_categories_are_a_logistic_regression():
    d = counts_frame().assign(w=lambda d: 1 + d.index % 3)
    m = multinom("k > 0 ~ x + g", d, weights="w")
    logistic = glmr.glm("k > 0 ~ x + g", glmr.binomial, d, weights="w", epsilon=1e-14)
    for tool in (glmr.coef, glmr.vcov, glmr.sandwich, glmr.fitted):
        assert np.array(tool(m)) == pytest.approx(np.array(tool(logistic)), abs=1e-7)


def test_separation_from_the_baseline_names_every_logit():
    d = counts_frame().query("not (g == 'b' and c == 'u')")
    with pytest.warns(GlmrWarning, match="separation.* for v:gb, w:gb[.]"):
        multinom("c ~ g + x", d)


def test_intervals_and_tidy_go_by_category():
    m = multinom("c ~ x", counts_frame())
    assert list(glmr.confint(m, "x").index) == list(glmr.confint(m, 2).index) == ["v:x", "w:x"]
    table = glmr.tidy(m, conf_int=True).set_index(["y_level", "term"])
    assert table.loc[("w", "x"), "conf_low"] == glmr.confint(m, "w:x").iloc[0, 0]
    assert table.loc[("w", "x"), "statistic"] == glmr.summary(m).Wald_ratios.loc["w", "x"]


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("x ~ g", r"fractions.*factor\(x\)"),
        ("cbind(k, even, x) ~ g", "negative counts"),
        ("c ~ g + offset(x)", "a column for each of the 3 categories"),
        ("c ~ x | g", "multinom takes one"),
    ],
)
def test_mistakes(formula, message):
    with pytest.raises(GlmrError, match=message):
        multinom(formula, counts_frame())


def test_many_categories_get_their_shares():
    y = np.repeat(np.arange(120), 1 + np.arange(120) % 3)
    m, totals = glmr.multinom("y ~ 1", {"y": y}), np.bincount(y)
    assert glmr.coef(m).to_numpy().ravel() == pytest.approx(np.log(totals[1:] / totals[0]), abs=1e-9)
    assert glmr.vcov(m).to_numpy() == pytest.approx(np.diag(1 / totals[1:]) + 1 / totals[0])
