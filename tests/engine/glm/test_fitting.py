"""No fit may be called converged and be wrong."""

import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import optimize

import glmr
from benchmarks.hard_problems import BOUNDS, KINDS, best_deviance, is_optimal, make_problem
from glmr import GlmrError, GlmrWarning, coef, glm


@pytest.mark.slow
@pytest.mark.parametrize("kind", range(len(KINDS)), ids=list(KINDS))
def test_the_optimum_is_reached_without_start_values(kind):
    for number in range(kind, 504, len(KINDS)):
        problem = make_problem(number)
        family = getattr(glmr, problem.family)(problem.link)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", GlmrWarning)
            m = glm(problem.formula, family, problem.table, weights="w", offset="o")
        said = " ".join(str(warning.message) for warning in caught)
        if "separation" in said and not m.converged:
            continue
        estimates = coef(m).to_numpy()
        assert m.converged, number
        assert m.deviance == pytest.approx(problem.deviance(estimates), rel=1e-6, abs=1e-6), number
        assert is_optimal(m.deviance, best_deviance(problem, estimates)), number
        assert m.boundary == ("boundary" in said) == ("boundary" in str(glmr.summary(m))), number
        if problem.family in ("binomial", "poisson") and "separation" not in said:
            low, high = BOUNDS.get((problem.family, problem.link), (-np.inf, np.inf))
            eta = m.linear_predictors
            assert m.boundary == (min(eta.min() - low, high - eta.max()) < 1e-4), number


def test_a_boundary_optimum_with_a_closed_form():
    # The mean at x = 0 is pinned to 0, which leaves slope = Σy / Σx.
    table = {"x": [0, 1, 2, 3, 4], "y": [0, 0, 1, 5, 9]}
    with pytest.warns(GlmrWarning, match="boundary"):
        m = glm("y ~ x", glmr.poisson("identity"), table)
    np.testing.assert_allclose(coef(m), [0, 15 / 10], atol=1e-7)


@pytest.mark.parametrize("start", [[40, 40], [-300, 2], [1e6, -1e6]])
def test_a_wild_start_still_arrives(start):
    m = glm("cbind(dead, alive) ~ conc", "binomial", glmr.data("bliss"), start=start)
    assert m.converged
    np.testing.assert_allclose(coef(m), [-2.32379, 1.161895], rtol=1e-5)


def test_an_invalid_start_is_replaced_and_reported():
    with pytest.warns(GlmrWarning, match="start gives means"):
        m = glm("y ~ 1", glmr.poisson("identity"), {"y": [1, 2, 6]}, start=[-1])
    assert coef(m).iloc[0] == pytest.approx(3)


@pytest.mark.parametrize("scale", [1e-30, 1e-8, 1e8, 1e30])
@pytest.mark.parametrize("family", [glmr.gaussian("log"), glmr.Gamma("log"), glmr.inverse_gaussian("log")])
def test_the_units_of_the_response_move_only_the_intercept(family, scale):
    rng = np.random.default_rng(3)
    x = rng.normal(size=30)
    y = rng.gamma(4, np.exp(x / 2))
    power = {"gaussian": 0, "Gamma": 2, "inverse.gaussian": 3}[family.family]

    def score(b):
        mu = np.exp(b[0] + b[1] * x)
        return np.array([np.ones(30), x]) @ ((y - mu) * mu ** (1 - power))

    expected = optimize.fsolve(score, [1.4, 0.5]) + np.array([np.log(scale), 0])
    np.testing.assert_allclose(coef(glm("y ~ x", family, {"x": x, "y": y * scale})), expected, atol=2e-3)


def test_a_log_link_takes_responses_that_have_no_log():
    table = {"g": list("aaabbb"), "y": [-1, 0, 4, 3, 5, 7]}
    np.testing.assert_allclose(coef(glm("y ~ g", glmr.gaussian("log"), table)), [0, np.log(5)], atol=1e-5)


def test_the_null_model_with_an_offset_needs_no_start():
    table = pd.DataFrame(
        {"y": [1, 0, 1, 0, 0, 1, 0, 1], "x": np.arange(8) % 3, "o": [0, -3, 0.5, 0, -1, -2, 0.4, -1]}
    )
    with pytest.warns(GlmrWarning, match="boundary"):
        m = glm("y ~ x + offset(o)", glmr.binomial("log"), table)

    def deviance(b):
        return -2 * np.log(np.where(table.y, np.exp(b + table.o), 1 - np.exp(b + table.o))).sum()

    assert m.null_deviance == pytest.approx(optimize.minimize_scalar(deviance, bounds=(-5, -0.5)).fun)


def test_a_model_with_no_valid_coefficients_says_so():
    with pytest.raises(GlmrError, match="No coefficients give every row"):
        glm("y ~ 0 + x", glmr.poisson("identity"), {"x": [-1, 1, 2], "y": [1, 2, 3]})


def test_a_small_maxit_is_obeyed_and_reported():
    with pytest.warns(GlmrWarning, match="did not converge in 2 iterations"):
        m = glm("Species ~ Area", "poisson", glmr.data("gala"), maxit=2)
    assert (m.iter, m.converged) == (2, False)
    assert "did not converge" in str(m)


def test_halvings_are_in_the_history():
    m = glm("cbind(dead, alive) ~ conc", "binomial", glmr.data("bliss"), start=[3, 3])
    assert m.history["halvings"].max() > 0
    assert (np.diff(m.history["deviance"]) < 1e-7).all()


def test_a_null_model_with_no_valid_intercept_has_no_deviance():
    table = {"y": [0, 1, 0, 1, 1, 0], "x": [0, 0, 1, 1, 2, 2]}
    m = glm("y ~ x + offset(2 * x)", glmr.binomial("identity"), table)
    np.testing.assert_allclose(coef(m), [0.5, -2], atol=1e-6)
    assert "Null deviance:    NaN" in str(glmr.summary(m))
