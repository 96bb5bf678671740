import pytest
from support.report_cases import D, agrees_with_r, fit, kinds_with

from glmr import GlmrError, GlmrWarning, glm, hurdle, lm, multinom, vif


@pytest.mark.parametrize("kind", kinds_with("vif"))
def test_every_kind(kind):
    agrees_with_r(vif(fit(kind)), f"vif {kind}")


def test_single_columns_give_a_vector():
    agrees_with_r(vif(lm("size ~ x + z + hit", D, weights="subject")), "plain vif")


def test_interactions():
    m = fit("lm", "x * f + z * f + hit")
    agrees_with_r(table := vif(m, "predictor"), "predictors", table.iloc[:, :3])
    with pytest.warns(GlmrWarning, match="predictor"):
        vif(m)


def test_a_logit_within_another_kind_has_the_factors_of_the_glm():
    expected = vif(glm("I(count > 0) ~ x + z", "binomial", D)).to_numpy()
    assert vif(hurdle("count ~ x | x + z", D)).to_numpy() == pytest.approx([1, *expected], rel=1e-4)
    assert vif(multinom("factor(count > 0) ~ x + z", D)).to_numpy() == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize(("terms", "words"), [("f", "at least two"), ("x + I(2 * x)", "infinite")])
def test_mistakes(terms, words):
    with pytest.raises(GlmrError, match=words):
        vif(fit("lm", terms))
