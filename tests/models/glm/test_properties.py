"""Seeded checks of what must hold for any GLM."""

import copy
import gc
import multiprocessing
import pickle
import weakref
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest

import glmr
from glmr import AIC, BIC, binomial, coef, data, glm, model_matrix, poisson, predict, summary, vcov

pytestmark = pytest.mark.slow

FAMILIES = [
    glmr.gaussian(),
    glmr.gaussian("log"),
    binomial(),
    binomial("probit"),
    binomial("cloglog"),
    poisson(),
    poisson("sqrt"),
    glmr.Gamma(),
    glmr.Gamma("log"),
    glmr.inverse_gaussian("log"),
]
FORMULA = "y ~ x + g + z:g"


@pytest.fixture(
    params=[(family, seed) for family in FAMILIES for seed in range(2)],
    ids=lambda p: f"{p[0].family}-{p[0].link}",
)
def problem(request):
    family, seed = request.param
    rng, n = np.random.default_rng(seed), 120
    table = pd.DataFrame(
        {"x": rng.uniform(-1, 1, n), "z": rng.uniform(-1, 1, n), "g": rng.choice(list("abc"), n)}
    )
    mean = np.exp(1.5 + table.x / 3)
    draws = {"binomial": rng.binomial(1, mean / 10), "poisson": rng.poisson(mean)}
    table["y"], table["w"] = draws.get(family.family, rng.gamma(9, mean / 9)), rng.integers(0, 4, n)
    return table, lambda rows, **options: glm(FORMULA, family, rows, epsilon=1e-14, maxit=100, **options)


def same(a, b):
    np.testing.assert_allclose(a, b, rtol=1e-5, atol=1e-7)


def test_score_equations_hold(problem):
    table, fit = problem
    m = fit(table, weights="w")
    mu, family = m.fitted_values, m.family
    score = table.w * (table.y - mu) * family.mu_eta(m.linear_predictors) / family.variance(mu)
    assert np.abs(score @ model_matrix(m)).max() < 1e-5


def test_row_order_changes_nothing(problem):
    table, fit = problem
    m, shuffled = fit(table), fit(table.sample(frac=1, random_state=1))
    same(summary(shuffled).coefficients, summary(m).coefficients)
    same(shuffled.fitted_values.sort_index(), m.fitted_values)


def test_column_scale_changes_nothing(problem):
    table, fit = problem
    m, scaled = fit(table), fit(table.assign(x=table.x * 1e12, z=table.z * 1e-12))
    same(summary(scaled).coefficients.iloc[:, 2], summary(m).coefficients.iloc[:, 2])
    same(scaled.deviance, m.deviance)


def test_integer_weights_equal_repeated_rows(problem):
    table, fit = problem
    m, repeated = fit(table, weights="w"), fit(table.loc[table.index.repeat(table.w)])
    same(
        [*coef(m), m.deviance, m.null_deviance], [*coef(repeated), repeated.deviance, repeated.null_deviance]
    )
    same(summary(m).cov_unscaled, summary(repeated).cov_unscaled)


def test_zero_weights_equal_deleted_rows(problem):
    table, fit = problem
    m, deleted = fit(table, weights="w"), fit(table[table.w > 0], weights="w")
    for statistic in (vcov, AIC, BIC, glmr.nobs, glmr.df_residual, glmr.sandwich, glmr.vcovHC):
        same(statistic(m), statistic(deleted))
    assert len(m.fitted_values) == len(table)


def test_glm_fit_equals_glm(problem):
    table, fit = problem
    m = fit(table, weights="w")
    plain = glmr.glm_fit(model_matrix(m), table.y, weights=table.w, family=m.family, epsilon=1e-14, maxit=100)
    assert list(coef(plain).index) == list(coef(m).index)
    same(
        [*coef(plain), plain.null_deviance, plain.df_null, plain.aic],
        [*coef(m), m.null_deviance, m.df_null, m.aic],
    )


def gala_fit():
    return glm("Species ~ poly(log(Area), 2) + cut(Scruz, 2)", glmr.quasipoisson("sqrt"), data("gala"))


@pytest.mark.parametrize("duplicate", [copy.deepcopy, lambda m: pickle.loads(pickle.dumps(m))])
def test_a_copy_does_all_that_the_fit_does(duplicate):
    m, new = gala_fit(), data("gala").tail(3)
    other = duplicate(m)
    assert str(summary(other)) == str(summary(m))
    assert predict(other, new).equals(predict(m, new))
    assert coef(glmr.update(other, ". ~ . + Nearest")).equals(coef(glmr.update(m, ". ~ . + Nearest")))


def test_a_fit_crosses_to_another_process_and_back():
    m = gala_fit()
    with ProcessPoolExecutor(1, mp_context=multiprocessing.get_context("spawn")) as pool:
        smaller = pool.submit(glmr.update, m, ". ~ 1").result()
    assert smaller.deviance == pytest.approx(3510.73, abs=0.005)


def test_fits_in_threads_keep_to_their_own_variables():
    def slope(k):
        x = np.arange(40.0)
        y = k * x + np.resize([1, -1, -1, 1], 40)
        return coef(glm("y ~ x"))["x"]

    with ThreadPoolExecutor(8) as pool:
        same(list(pool.map(slope, range(200))), range(200))


def test_a_fit_holds_none_of_the_callers_other_variables():
    def fit():
        x, y, bystander = np.arange(5.0), np.array([1.0, 3, 2, 5, 4]), np.zeros(10)
        return glm("y ~ x"), [weakref.ref(thing) for thing in (x, y, bystander)]

    m, references = fit()
    gc.collect()
    assert [reference() for reference in references] == [None] * 3
    same(coef(m), [1.4, 0.8])


@pytest.mark.parametrize("n", [10, 600_000])
def test_the_data_and_the_fit_cannot_change_each_other(n):
    table = pd.DataFrame({"x": np.arange(n) % 5.0, "y": np.arange(n) % 5 * 2 + np.arange(n) // 5 % 2.0})
    w, before = np.ones(n), table.copy()
    m = glm("y ~ x", data=table, weights=w)
    pd.testing.assert_frame_equal(table, before)
    table.loc[:, ["x", "y"]], w[:] = -1.0, 7
    for result in (m.coefficients, m.fitted_values, m.y):
        result.iloc[:] = 99
    same([*coef(m), *m.fitted_values[:2], *m.y[:2], m.prior_weights.max()], [0.5, 2, 0.5, 2.5, 0, 2, 1])
    with pytest.raises(AttributeError):
        m.deviance = 0
