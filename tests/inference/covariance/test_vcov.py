import numpy as np
import pytest
from scipy.stats import norm
from support.inference_cases import model, sample

from glmr import Gamma, GlmrError, binomial, coef, glm, model_matrix, vcov


def test_probit_information_against_its_closed_forms():
    d = sample()
    m = glm("event ~ x + b", binomial("probit"), d)
    x, sign = model_matrix(m).to_numpy(), 2 * d["event"].to_numpy() - 1
    eta = x @ coef(m).to_numpy()
    ratio = sign * norm.pdf(eta) / norm.cdf(sign * eta)
    for kind, weights in (("observed", ratio * (ratio + eta)), ("opg", ratio**2)):
        np.testing.assert_allclose(vcov(m, information=kind), np.linalg.inv(x.T * weights @ x), rtol=1e-7)


def test_dispersion_weights_and_aliased_columns():
    d = sample()
    m = glm("amount ~ x + twice", Gamma("log"), d, weights="w0")
    x, w, ratio = (
        model_matrix(m).to_numpy()[:, :2],
        d["w0"].to_numpy(),
        (d["amount"] / m.fitted_values).to_numpy(),
    )
    for kind, weights in (("observed", w * ratio / 0.3), ("opg", (w * (ratio - 1) / 0.3) ** 2)):
        covariance = vcov(m, dispersion=0.3, information=kind).to_numpy()
        np.testing.assert_allclose(covariance[:2, :2], np.linalg.inv(x.T * weights @ x), rtol=1e-7)
        assert np.isnan(covariance[2]).all()


def test_gradients_that_vanish_give_no_information():
    with pytest.raises(GlmrError, match="cannot be inverted"):
        vcov(model("saturated"), information="opg")
