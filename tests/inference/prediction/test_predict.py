import numpy as np
from support.inference_cases import cases, check, sample

from glmr import Gamma, glm, predict


@cases("reports", "predict")
def test_against_r(case):
    check(case)


def test_a_decreasing_link_gives_positive_standard_errors_and_ordered_limits():
    m = glm("amount ~ x", Gamma("inverse"), sample())
    link = predict(m, se_fit=True)
    response = predict(m, type="response", se_fit=True, interval="confidence")
    # μ = 1 / η, so |dμ/dη| = 1 / η².
    np.testing.assert_allclose(response["se_fit"], link["se_fit"] / link["fit"] ** 2)
    assert (response["lwr"] < response["upr"]).all()
