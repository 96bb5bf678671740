import numpy as np
import pytest
from support.inference_cases import cases, check, model

from glmr import GlmrError, GlmrWarning, coeftest, vcov, vcovHC


@cases("intervals", "coeftest")
def test_against_r(case):
    check(case)


def test_a_sandwich_can_be_named():
    m = model("offset_term")
    assert coeftest(m, "HC3").equals(coeftest(m, vcovHC))


def test_a_negative_variance_is_reported():
    m = model("offset_term")
    with pytest.warns(GlmrWarning, match="negative variance"):
        assert coeftest(m, -vcov(m))["Std. Error"].isna().all()


@pytest.mark.parametrize(("options", "words"), [({"vcov": np.eye(2)}, "5 by 5"), ({"df": -1}, "above 0")])
def test_mistakes(options, words):
    with pytest.raises(GlmrError, match=words):
        coeftest(model("aliased"), **options)
