"""Likelihoods that are not concave: a plateau or a lower local maximum must not pass for the optimum."""

import numpy as np
import pandas as pd
import pytest

import glmr
from benchmarks import several_peaks
from glmr import bigglm, coef, glm


def wide_offsets(seed, n):
    rng = np.random.default_rng(seed)
    return pd.DataFrame(
        {"y": rng.gamma(5, 10, n), "o": rng.normal(scale=2.5, size=n), "x": rng.normal(size=n)}
    )


def inverse_gaussian_null(table):
    """With μ = exp(b + o) the deviance is quadratic in exp(-b)."""
    y, shrink = table["y"], np.exp(-table["o"])
    rate = shrink.sum() / (y * shrink**2).sum()
    return -np.log(rate), ((y * shrink * rate - 1) ** 2 / y).sum()


@pytest.mark.slow
@pytest.mark.parametrize("n", [30, 60_000])
@pytest.mark.parametrize("seed", range(6))
def test_scoring_that_overshoots_onto_a_plateau_comes_back(seed, n):
    table = wide_offsets(seed, n)
    intercept, deviance = inverse_gaussian_null(table)
    m = glm("y ~ 1", glmr.inverse_gaussian("log"), table, offset="o")
    assert m.deviance == pytest.approx(deviance, rel=1e-7)
    assert coef(m).iloc[0] == pytest.approx(intercept, abs=0.01)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("fitter", [glm, bigglm])
def test_so_does_the_null_model(fitter, seed):
    table = wide_offsets(seed, 30)
    m = fitter("y ~ x", glmr.inverse_gaussian("log"), table, offset="o")
    assert m.null_deviance == pytest.approx(inverse_gaussian_null(table)[1], rel=1e-7)


def test_the_higher_of_two_local_maxima_is_found():
    x, y = np.arange(8), np.array([71, 3, 6, 1, 8, 40, 39, 13])
    # At each slope the best intercept has a closed form.
    slopes = np.linspace(-4, 4, 8001)
    shapes = np.exp(slopes[:, None] * x)
    profile = y @ y - (shapes @ y) ** 2 / (shapes**2).sum(axis=1)
    best, lesser = slopes[1:-1][(profile[1:-1] < profile[:-2]) & (profile[1:-1] < profile[2:])]
    with pytest.warns(glmr.GlmrWarning, match="more than one peak.* 4174"):
        m = glm("y ~ x", glmr.gaussian("log"))
    assert m.deviance == pytest.approx(profile.min(), rel=1e-6)
    assert coef(m)["x"] == pytest.approx(best, abs=0.01)
    # A start that is given chooses the local maximum.
    assert coef(glm("y ~ x", glmr.gaussian("log"), start=[3.5, lesser]))["x"] == pytest.approx(
        lesser, abs=0.01
    )


@pytest.mark.parametrize(
    ("family", "concave", "others"),
    [
        (glmr.gaussian, ["identity"], ["log", "inverse"]),
        (glmr.binomial, ["logit", "probit", "cloglog", "log", "identity"], ["cauchit"]),
        (glmr.poisson, ["log", "identity", "sqrt"], []),
        (glmr.Gamma, ["inverse", "log"], ["identity"]),
        (glmr.inverse_gaussian, ["1/mu^2", "inverse"], ["log", "identity"]),
    ],
)
def test_concavity_is_recognised(family, concave, others):
    assert [link for link in concave + others if family(link).kernel.concave] == concave


def test_a_start_so_wild_that_every_weight_vanishes_hides_no_column():
    table = wide_offsets(0, 30).assign(x=np.arange(30) % 2 * 1.0 + 2)
    means = table.groupby("x")["y"].transform("mean")
    m = glm("y ~ x", glmr.inverse_gaussian("log"), table, start=[250, 105])
    np.testing.assert_allclose(m.fitted_values, means, rtol=1e-5)


@pytest.mark.parametrize("number", [48, 80, 296])
def test_maxima_near_the_boundary_or_that_need_many_subsets(number):
    problem = several_peaks.make_problem(number)
    m = problem.fit()
    assert m.converged and m.deviance <= several_peaks.least_deviance(problem) * (1 + 1e-5)
