import pytest
from support.inference_cases import cases, check, sample

from glmr import AIC, BIC, Gamma, GlmrError, GlmrWarning, glm, lm


@cases("reports", "logLik")
def test_against_r(case):
    check(case)


def test_several_families_compare():
    normal, skewed = lm("amount ~ x", sample()), glm("amount ~ x + a", Gamma, sample())
    expected = {"df": {"normal": 3, "skewed": 5}, "BIC": {"normal": BIC(normal), "skewed": BIC(skewed)}}
    assert BIC(normal, skewed).to_dict() == expected


def test_other_rows_or_responses_do_not():
    m = lm("amount ~ x", sample())
    with pytest.raises(GlmrError, match="48, 45"):
        AIC(m, lm("amount ~ gappy", sample()))
    with pytest.warns(GlmrWarning, match=r"amount and log\(amount\)"):
        AIC(m, lm("log(amount) ~ x", sample()))
