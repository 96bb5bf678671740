"""The expected values are statsmodels' definitions, calculated here with numpy and scipy."""

import re

import numpy as np
import pytest
from scipy import stats

import glmr
from glmr import GlmrError, binomial, confint, data, glm, lm, poisson

X = np.column_stack([np.ones(6), np.arange(6.0)])
Y = np.array([0.0, 1, 0, 1, 1, 1])
D = {"x": X[:, 1], "y": Y}


def logistic_quantities():
    beta = np.zeros(2)
    for _ in range(30):
        mu = stats.logistic.cdf(X @ beta)
        covariance = np.linalg.inv(X.T * (mu * (1 - mu)) @ X)
        beta += covariance @ X.T @ (Y - mu)
    errors, pearson = np.sqrt(covariance.diagonal()), (Y - mu) / np.sqrt(mu * (1 - mu))
    return {
        "params": beta,
        "bse": errors,
        "tvalues": beta / errors,
        "pvalues": 2 * stats.norm.sf(abs(beta / errors)),
        "conf_int": beta[:, None] + np.outer(errors, stats.norm.ppf([0.025, 0.975])),
        "predict_proba": mu,
        "fittedvalues": mu,
        "resid_pearson": pearson,
        "resid_response": Y - mu,
        "pearson_chi2": pearson @ pearson,
    }


def linear_quantities():
    beta, (rss,), *_ = np.linalg.lstsq(X, Y, rcond=None)
    errors = np.sqrt(np.linalg.inv(X.T @ X).diagonal() * rss / 4)
    return {
        "pvalues": 2 * stats.t.sf(abs(beta / errors), 4),
        "conf_int": beta[:, None] + np.outer(errors, stats.t.ppf([0.025, 0.975], 4)),
        "resid_pearson": (Y - X @ beta) / np.sqrt(rss / 4),
        "rsquared": 1 - rss / (6 * Y.var()),
    }


def given_theta_quantities():
    """One mean for all rows, theta = 2, and a dispersion of 1."""
    mu = Y.mean()
    error = ((1 / mu + 1 / 2) / 6) ** 0.5
    return {
        "bse": error,
        "cov_params": error**2,
        "pvalues": 2 * stats.norm.sf(abs(np.log(mu)) / error),
        "conf_int": np.log(mu) + error * stats.norm.ppf([[0.025, 0.975]]),
        "llf": stats.nbinom.logpmf(Y, 2, 2 / (2 + mu)).sum(),
    }


def hint(m, name):
    with pytest.raises(AttributeError) as caught:
        getattr(m, name)
    return str(caught.value).partition("'. ")[2]


@pytest.mark.parametrize(
    ("fit", "quantities"),
    [
        (lambda: glm("y ~ x", binomial, D, epsilon=1e-14), logistic_quantities),
        (lambda: lm("y ~ x", D), linear_quantities),
        (lambda: glm("y ~ 1", glmr.negative_binomial(2), D, epsilon=1e-14), given_theta_quantities),
    ],
)
def test_a_hint_leads_to_the_same_quantity(fit, quantities):
    names = {name: getattr(glmr, name) for name in glmr.__all__} | {"m": fit(), "newdata": D}
    for name, expected in quantities().items():
        code = re.match(r"Use (.*?)( for .*)?\.$", hint(names["m"], name))[1]
        assert np.asarray(eval(code, names)) == pytest.approx(expected, rel=1e-6), name  # noqa: S307


@pytest.mark.parametrize("name", ["rsquared", "bic", "data", "score", "df_model", "model"])
def test_no_hint_where_nothing_is_the_same(name):
    assert hint(glm("y ~ x", binomial, D), name) == ""


@pytest.mark.parametrize("name", ["predict_proba", "llf", "bic_llf"])
def test_nor_where_the_family_makes_it_another_quantity(name):
    assert hint(glm("y + 1 ~ x", glmr.Gamma, D), name) == ""


def test_a_slip_or_a_function_is_named():
    assert hint(lm("y ~ x", D), "coeficients") == "Did you mean 'coefficients'?"
    assert "hatvalues(m)" in hint(lm("y ~ x", D), "hatvalues")


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: glm("y ~ x", binomial, D, link="probit"), 'binomial(link="probit")'),
        (lambda: glm("y ~ x", poisson, D, exposure="x"), 'offset="log(t)"'),
        (lambda: glmr.bigglm("y ~ x", poisson, D, exposure="x"), 'offset="log(t)"'),
        (lambda: glmr.update(glm("y ~ x", poisson, D), exposure="x"), 'offset="log(t)"'),
        (lambda: glmr.lmer("y ~ x", D, groups="x"), "(1 | group)"),
        (lambda: glmr.geeglm("y ~ x", poisson, D, cov_struct="ar1"), "Write corstr="),
        (lambda: glmr.emtrends(lm("y ~ x", D), "~ 1", "x", type="response"), 'regrid="response"'),
        (lambda: confint(lm("dead ~ conc", data("bliss")), alpha=0.1), "1 - alpha"),
    ],
)
def test_an_argument_from_elsewhere_is_translated(call, words):
    with pytest.raises(GlmrError, match=re.escape(words)):
        call()
