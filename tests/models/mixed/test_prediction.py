"""Standard errors of predictions that include random effects."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support.mixed_problems import RANDOM_PARTS, hard_problem

import glmr
from glmr import predict


def test_a_linear_model_gives_lme4s_standard_errors():
    """The figures are those of lme4 2.0."""
    m = glmr.lmer("Reaction ~ Days + (Days | Subject)", glmr.data("sleepstudy"))
    new = {"Days": [0, 5, 9, 2], "Subject": ["308", "309", "new", None]}
    found = predict(m, new, se_fit=True, allow_new_levels=True)["se_fit"]
    assert_allclose(found.iloc[:3], [12.25481083, 8.01605431, 14.62881554], rtol=1e-4)
    assert_allclose(predict(m, se_fit=True)["se_fit"].iloc[[0, 15]], found.iloc[:2])
    assert predict(m, {"Days": [2], "Subject": [None]}, se_fit=True).isna().all(axis=None)


def test_a_generalized_model_gives_lme4s_standard_errors():
    m = glmr.glmer("cbind(incidence, size - incidence) ~ period + (1 | herd)", "binomial", glmr.data("cbpp"))
    link = predict(m, se_fit=True)["se_fit"].iloc[:4]
    assert_allclose(link, [0.370691311, 0.417595117, 0.438089822, 0.523572607], rtol=1e-3)
    response = predict(m, type="response", se_fit=True)["se_fit"].iloc[:4]
    assert_allclose(response, [0.0790311010, 0.0508103354, 0.0482394700, 0.0403106040], rtol=1e-3)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("seed", range(len(RANDOM_PARTS)))
def test_new_rows_agree_with_the_same_rows_of_the_fit(seed):
    problem = hard_problem(seed, linear=seed % 2 == 0)
    m = problem.fit()
    assert_allclose(predict(m, problem.data, se_fit=True), predict(m, se_fit=True), rtol=1e-6, atol=1e-9)


@pytest.mark.parametrize("family", [None, glmr.poisson("identity")])
def test_chosen_effects_follow_the_mixed_model_equations(family):
    generator = np.random.default_rng(3)
    a, b = np.divmod(np.arange(160) % 40, 5)
    x = generator.normal(size=160)
    w = generator.integers(0, 4, size=160)
    y = generator.poisson(60 + 3 * x + generator.normal(0, 8, 8)[a] + generator.normal(0, 8, 5)[b])
    d = {"y": y, "x": x, "a": a, "b": b, "w": w}
    formula = "y ~ x + (1 | a) + (1 | b)"
    if family is None:
        m = glmr.lmer(formula, d, weights="w")
        working_weights = w / m.sigma**2
    else:
        m = glmr.glmer(formula, family, d, weights="w")
        working_weights = w / glmr.fitted(m).to_numpy()
    variances = glmr.VarCorr(m).set_index("grp")["vcov"]
    C = np.column_stack([np.ones(160), x, np.eye(8)[a], np.eye(5)[b]])
    penalty = np.repeat([0, 1 / variances["a"], 1 / variances["b"]], [2, 8, 5])
    covariance = np.linalg.inv(C.T * working_weights @ C + np.diag(penalty))
    for re_form, count in ((None, 15), ("~ (1 | a)", 10)):
        L = C[:, :count]
        expected = np.sqrt(np.diag(L @ covariance[:count, :count] @ L.T))
        assert_allclose(predict(m, se_fit=True, re_form=re_form)["se_fit"], expected, rtol=1e-5)
    without_b = predict(m, {"x": x, "a": a}, se_fit=True, re_form="~ (1 | a)")
    assert_allclose(without_b["se_fit"], expected, rtol=1e-5)
