"""What glm_nb, bias reduction and glmRob share with glm."""

import pickle
from functools import partial

import numpy as np
import pandas as pd
import pytest
from support.extension_cases import D, close, errors

from glmr import (
    GlmrWarning,
    binomial,
    glm,
    glm_nb,
    glmRob,
    hatvalues,
    poisson,
    predict,
    residuals,
    summary,
    update,
)

ESTIMATORS = {
    "negative binomial": glm_nb,
    "bias-reduced": partial(glm, family=poisson, method="brglmFit"),
    "cubif": partial(glmRob, family=poisson, bound=6),
    "Mqle": partial(glmRob, family=poisson, method="Mqle"),
}


@pytest.fixture(params=ESTIMATORS)
def fit(request):
    return partial(ESTIMATORS[request.param], data=D)


def same(one, other):
    close(one.coefficients.dropna(), other.coefficients, 1e-5, 1e-7)
    close(errors(one), errors(other), 1e-5)


def test_weights_repeat_rows_and_zero_deletes_them(fit):
    m = fit("count ~ x + g", weights="w - 1")
    same(m, fit("count ~ x + g", data=D.loc[D.index.repeat(D.w - 1)]))
    assert m.df_residual == (D.w > 1).sum() - 4
    close(hatvalues(m), hatvalues(fit("count ~ x + g", weights="w - 1", subset="w > 1")), 1e-5)
    assert "Coefficients" in str(summary(m))


@pytest.mark.parametrize("method", ["cubif", "Mqle"])
def test_binomial_weights_in_robust_fits(method):
    fit, long = partial(glmRob, family=binomial, method=method, bound=3), D.loc[D.index.repeat(D.w)]
    same(fit("I(s / m) ~ x", data=D, weights="m"), fit("cbind(s, m - s) ~ x", data=D))
    for formula in ("binary ~ x", "cbind(s, m - s) ~ x"):
        same(fit(formula, data=D, weights="w"), fit(formula, data=long))


def test_aliased_columns_and_start(fit):
    m = fit("count ~ x + I(2 * x) + g", start=[1, 0.1, 0.1, 0, 0])
    assert np.isnan(m.coefficients["I(2 * x)"])
    same(m, fit("count ~ x + g"))


def test_the_coding_and_scale_of_columns_change_nothing(fit):
    m = fit("count ~ I(1e6 * x + 1e9) + g", contrasts={"g": "contr.sum"})
    close(m.fitted_values, fit("count ~ x + g").fitted_values, 1e-5)


def test_missing_values_offsets_update_and_pickle(fit):
    d = D.assign(x=D.x.where(D.index != 3))
    m = pickle.loads(pickle.dumps(fit("count ~ x", data=d, offset="log(t)", na_action="na.exclude")))
    assert residuals(m).isna().tolist() == list(D.index == 3)
    close(predict(m, d), predict(m))
    same(update(m, ". ~ . + g"), fit("count ~ x + g + offset(log(t))", data=d.dropna()))


def test_trace_and_running_out_of_iterations(fit, capsys):
    with pytest.warns(GlmrWarning, match="did not converge"):
        m = fit("count ~ x", maxit=1, epsilon=1e-15, trace=True)
    assert not m.converged and len(m.history) == 1 and capsys.readouterr().out


def test_a_wide_factor_gives_the_fit_of_its_dummies(fit):
    rng, n = np.random.default_rng(0), 6000
    d = pd.DataFrame({"g": rng.choice(list("abcdefghij"), n), "x": rng.normal(size=n)})
    d["y"] = rng.negative_binomial(5, 5 / (5 + np.exp(1.5 + 0.3 * d.x)))
    dummies = pd.get_dummies(d, columns=["g"], drop_first=True, dtype=float)
    same(fit("y ~ x + g", data=d), fit("y ~ .", data=dummies))
