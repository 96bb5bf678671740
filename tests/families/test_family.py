import pickle

import numpy as np
import pytest
from scipy import stats
from support.extension_cases import D, R, close, errors, run

from glmr import GlmrError, glm, logLik, negative_binomial, poisson, quasi, tweedie

EXPONENTIAL = [
    "gaussian()",
    "binomial()",
    "poisson()",
    "Gamma()",
    "inverse_gaussian()",
    "negative_binomial(1.7)",
]
EXPONENTIAL += [f"tweedie({p})" for p in (0, 1, 1.5, 2, 3, 4.2)]


@pytest.mark.parametrize("code", R["families"])
def test_families_match_r_and_pickle(code):
    family, expected = pickle.loads(pickle.dumps(run(code))), R["families"][code]
    assert (family.family, family.link) == (expected["family"], expected["link"])
    close(family.linkfun(R["mu"]), expected["eta"], 1e-11)
    close(family.variance(R["mu"]), expected["variance"], 1e-11)
    close(family.dev_resids(R["y"], R["mu"], 2), expected["deviance"], 1e-10)


@pytest.mark.parametrize("code", R["fits"])
def test_fits_match_r(code):
    m, expected = run(code), R["fits"][code]
    close(m.coefficients, expected["coef"])
    close(errors(m), expected["errors"])
    close([m.deviance, m.null_deviance, m.aic], [expected[key] for key in ("deviance", "null", "aic")])
    assert (m.iter, m.family.family) == (expected["iter"], expected["family"])


@pytest.mark.parametrize("code", EXPONENTIAL)
def test_the_cumulant_gives_the_mean_and_the_variance(code):
    family, mu = run(code), np.array([0.2, 0.45, 0.9])
    theta = family.canonical_parameter(mu)
    step = 1e-4 * np.abs(theta)
    left, middle, right = (family.cumulant(theta + k * step) for k in (-1, 0, 1))
    close((right - left) / (2 * step), mu)
    close((right - 2 * middle + left) / step**2, family.variance(mu), 1e-4)


@pytest.mark.parametrize("code", EXPONENTIAL)
def test_draws_have_the_right_mean_and_variance(code):
    family, size = run(code), 200_000
    if family.sample is None:
        assert code == "tweedie(4.2)"
        return
    dispersion = 1 if "binomial" in code or code == "poisson()" else 0.5
    draws = family.sample(np.random.default_rng(1), np.full(size, 0.6), np.ones(size), dispersion)
    close([draws.mean(), draws.var()], [0.6, dispersion * family.variance(0.6)], 0.03)


def test_quasi_families_have_no_cumulant():
    with pytest.raises(GlmrError, match="no canonical parameter"):
        quasi().cumulant(1)


@pytest.mark.parametrize("theta", [0.01, 3, 1e4])
def test_negative_binomial_likelihood(theta):
    m = glm("count ~ x", negative_binomial(theta), D)
    close(logLik(m), stats.nbinom.logpmf(D["count"], theta, theta / (theta + m.fitted_values)).sum(), 1e-10)
    assert logLik(m).df == 2


def test_deviances_keep_their_digits_near_the_poisson_limit():
    y, mu = [0, 3, 50], [0.5, 2, 41]
    for family in (negative_binomial(1e13), tweedie(1 + 1e-12)):
        close(family.dev_resids(y, mu), poisson().dev_resids(y, mu), 1e-9)


@pytest.mark.parametrize(
    ("code", "words"),
    [
        ("glm('count ~ x', 'negative.binomial', d)", "glm_nb"),
        ("negative_binomial(-1)", "above 0"),
        ("negative_binomial(1, 'logit')", "does not suit"),
        ("tweedie(1.5, 'log')", "0 for the log link"),
        ("glm('count ~ x', tweedie(2.5, 0), d)", "must be positive"),
        ("quasi(variance='mu^4')", "must be one of"),
    ],
)
def test_mistakes(code, words):
    with pytest.raises(GlmrError, match=words):
        run(code)
