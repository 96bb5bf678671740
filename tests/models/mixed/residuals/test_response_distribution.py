"""Quantile residuals of mixed models, beside dense matrices and plain numerical integration."""

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats
from support.mixed_problems import hard_problem

import glmr
from glmr import qresid
from glmr.errors import collected_warnings


def linear_fit(seed):
    """The problem, its fit, the residuals from the fixed part, and the covariance of the random part."""
    problem = hard_problem(seed, linear=True)
    with collected_warnings():
        m = problem.fit()
    loadings = problem.loadings(problem.roots_in(m))
    residuals = (problem.data.y - glmr.predict(m, re_form="~0")).to_numpy()
    return problem, m, residuals, loadings @ loadings.T


@pytest.mark.parametrize("seed", range(8))
def test_a_linear_row_is_predicted_given_the_other_rows(seed):
    problem, m, residuals, shared = linear_fit(seed)
    covariance = shared + np.diag(m.sigma**2 / problem.data.w)
    precision = np.linalg.inv(covariance)
    expected = precision @ residuals / np.sqrt(precision.diagonal())
    assert qresid(m).to_numpy() == pytest.approx(expected, abs=1e-6)
    assert qresid(m, re_form=f"~ {problem.random}").to_numpy() == pytest.approx(expected, abs=1e-6)
    marginal = residuals / np.sqrt(covariance.diagonal())
    assert qresid(m, re_form="~0").to_numpy() == pytest.approx(marginal, abs=1e-6)


@pytest.mark.parametrize("seed", range(8))
def test_a_new_linear_row_is_predicted_given_all_the_fitted_rows(seed):
    problem, m, residuals, shared = linear_fit(seed)
    noise = m.sigma**2 / problem.data.w.to_numpy()
    smoother = shared @ np.linalg.inv(shared + np.diag(noise))
    variances = (shared - smoother @ shared).diagonal() + noise
    expected = (residuals - smoother @ residuals) / np.sqrt(variances)
    assert qresid(m, newdata=problem.data).to_numpy() == pytest.approx(expected, abs=1e-6)
    strangers = problem.data.assign(a=-1, b=-1, c=-1)
    assert qresid(m, newdata=strangers, allow_new_levels=True).to_numpy() == pytest.approx(
        residuals / np.sqrt(shared.diagonal() + noise), abs=1e-6
    )


def simulated_fit(family, n_groups, size, intercept, trials=1):
    generator = np.random.default_rng(1)
    g = np.repeat(np.arange(n_groups), size)
    x = generator.normal(size=len(g))
    eta = intercept + 0.5 * x + generator.normal(0, 0.8, n_groups)[g]
    if family == "poisson":
        y = generator.poisson(np.exp(eta))
    else:
        y = generator.binomial(trials, special.expit(eta)) / trials
    d = pd.DataFrame({"y": y, "x": x, "g": g, "trials": trials})
    return d, glmr.glmer("y ~ x + (1 | g)", family, d, weights="trials")


@pytest.mark.parametrize(
    ("family", "intercept", "trials"), [("poisson", 0, 1), ("poisson", 4, 1), ("binomial", -1, 30)]
)
def test_an_effect_for_each_row_is_integrated_out(family, intercept, trials):
    d, m = simulated_fit(family, 60, 1, intercept, trials)
    u = np.linspace(-8, 8, 2001)[:, None]
    eta = glmr.predict(m, re_form="~0").to_numpy() + glmr.VarCorr(m)["sdcor"].item() * u
    given_u = stats.poisson(np.exp(eta)) if family == "poisson" else stats.binom(trials, special.expit(eta))
    counts = np.rint(d.y.to_numpy() * trials)
    masses = stats.norm.pdf(u[:, 0]) / stats.norm.pdf(u).sum()
    share = np.random.default_rng(3).random(len(d))
    expected = masses @ (given_u.cdf(counts - 1) + share * given_u.pmf(counts))
    assert qresid(m, seed=3).to_numpy() == pytest.approx(special.ndtri(expected), abs=1e-3)


@pytest.mark.parametrize("family", ["poisson", "binomial"])
@pytest.mark.parametrize(("n_groups", "size"), [(600, 2), (4, 300)])
def test_a_true_model_gives_standard_normal_residuals_without_a_trend(family, n_groups, size):
    _, m = simulated_fit(family, n_groups, size, intercept=0.5)
    residuals = qresid(m, seed=1).to_numpy()
    assert stats.kstest(residuals, "norm").pvalue > 0.05
    assert residuals.std() == pytest.approx(1, abs=0.05)
    x, y = glmr.residual_plot(m, type="quantile", seed=1).lines[0].get_data()
    assert y == pytest.approx(residuals)
    assert abs(np.corrcoef(x, y)[0, 1]) < 0.08
