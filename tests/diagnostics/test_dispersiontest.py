import numpy as np
import pytest
from support.report_cases import D, agrees_with_r, fit

from glmr import GlmrError, dispersiontest, glm


@pytest.mark.parametrize(
    ("name", "trafo", "alternative"),
    [("default", None, "greater"), ("squared", 2, "two"), ("root", np.sqrt, "less")],
)
def test_against_r(name, trafo, alternative):
    m = glm("count ~ x + offset(log(size))", "poisson", D)
    test = dispersiontest(m, trafo, alternative)
    agrees_with_r(test, f"dispersion {name}", [test.statistic, test.p_value, *test.estimate])


def test_what_it_cannot_test():
    with pytest.raises(GlmrError, match="quasipoisson"):
        dispersiontest(fit("quasipoisson"))
    with pytest.raises(GlmrError, match="weights"):
        dispersiontest(glm("count ~ x", "poisson", D, weights="subject"))
    with pytest.raises(GlmrError, match="positive number"):
        dispersiontest(fit("poisson"), lambda mu: -mu)
