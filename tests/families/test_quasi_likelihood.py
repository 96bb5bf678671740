import numpy as np
import pytest
from support.extension_cases import D, close, errors

from glmr import GlmrError, glm, model_matrix, negative_binomial, quasi, tweedie


@pytest.mark.parametrize(
    ("formula", "variance", "known"),
    [
        ("count ~ x + g", lambda mu: mu + mu**2 / 2, negative_binomial(2)),
        ("count ~ x + g", lambda mu: mu**1.3, tweedie(1.3, 0)),
        ("huge ~ x", lambda mu: mu, quasi("log", "mu")),
        ("amount ~ x", lambda mu: mu**3, quasi("log", "mu^3")),
        ("binary ~ x", lambda mu: mu * (1 - mu), quasi("logit", "mu(1-mu)")),
        ("x ~ amount", lambda mu: 1, quasi()),
    ],
)
def test_own_variance_agrees_with_the_closed_form(formula, variance, known):
    own = glm(formula, quasi(known.kernel.link, variance), D, epsilon=1e-13, maxit=50)
    expected = glm(formula, known, D, epsilon=1e-13, maxit=50)
    close(own.coefficients, expected.coefficients, 1e-5)
    close(errors(own), errors(expected), 1e-5)
    close([own.deviance, own.null_deviance], [expected.deviance, expected.null_deviance], 1e-7)


@pytest.mark.parametrize(
    ("formula", "family"),
    [("count ~ x", quasi("log", "mu^2")), ("I(s / m) ~ x", quasi("logit", lambda mu: (mu * (1 - mu)) ** 2))],
)
def test_responses_of_infinite_deviance_still_solve_the_quasi_score(formula, family):
    m = glm(formula, family, D, epsilon=1e-13, maxit=100)
    assert (m.y == 0).any() and m.converged
    score = (m.y - m.fitted_values) * family.mu_eta(m.linear_predictors) / family.variance(m.fitted_values)
    close(model_matrix(m).T @ score, np.zeros(2), atol=1e-4)


def test_a_variance_must_be_positive():
    with pytest.raises(GlmrError, match="must be positive"):
        quasi("log", lambda mu: -mu)
