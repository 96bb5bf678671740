"""The optimum, checked by dense matrices and plain numerical integration."""

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, optimize, special, stats
from support.mixed_problems import hard_problem

import glmr
from glmr import GlmrWarning
from glmr.errors import collected_warnings
from glmr.models.mixed.intervals import confint
from glmr.models.mixed.numerics import random_design

pytestmark = pytest.mark.slow


def quiet_fit(problem):
    with collected_warnings() as cautions:
        m = problem.fit()
    assert m.converged and len(cautions) == glmr.isSingular(m)
    assert all("singular" in caution for caution in cautions)
    return m


def moved(roots, generator):
    return [root + 1e-3 * generator.normal(size=root.shape) * max(np.abs(root).max(), 1) for root in roots]


@pytest.mark.parametrize("seed", range(48))
def test_a_linear_fit_is_the_dense_minimum(seed):
    problem, generator = hard_problem(seed, linear=True), np.random.default_rng(seed)
    m = quiet_fit(problem)
    roots = problem.roots_in(m)
    value, beta, covariance = problem.linear_deviance(problem.loadings(roots), m.sigma)
    assert -2 * glmr.logLik(m) == pytest.approx(value, abs=1e-7)
    assert glmr.fixef(m).to_numpy() == pytest.approx(beta, abs=1e-7)
    assert glmr.vcov(m).to_numpy() == pytest.approx(covariance, rel=1e-6, abs=1e-10)
    for _ in range(10):
        sigma = m.sigma * generator.lognormal(sigma=1e-3)
        assert problem.linear_deviance(problem.loadings(moved(roots, generator)), sigma)[0] > value


@pytest.mark.parametrize("seed", range(32))
def test_a_generalized_fit_is_the_dense_minimum(seed):
    problem, generator = hard_problem(seed, linear=False), np.random.default_rng(seed)
    m = quiet_fit(problem)
    roots, beta = problem.roots_in(m), glmr.fixef(m).to_numpy()
    value = problem.laplace_deviance(problem.loadings(roots), beta)
    assert -2 * glmr.logLik(m) == pytest.approx(value, abs=1e-6)
    for _ in range(4):
        nearby = problem.loadings(moved(roots, generator)), beta + 1e-3 * generator.normal(size=3)
        assert problem.laplace_deviance(*nearby) > value


@pytest.mark.parametrize("seed", [1, 2, 4, 5, 9, 12])
def test_a_general_optimiser_finds_nothing_lower(seed):
    problem = hard_problem(seed, linear=True)
    columns = problem.random_columns()

    def deviance(values):
        parts = np.split(values[1:], np.cumsum([z.shape[2] ** 2 for z in columns]))
        loadings = [
            (z @ part.reshape(z.shape[2], -1)).reshape(len(z), -1)
            for z, part in zip(columns, parts, strict=False)
        ]
        # σ has a floor, or a line search can make the covariance singular.
        return problem.linear_deviance(np.hstack(loadings), np.hypot(values[0], 0.01))[0]

    start = np.random.default_rng(seed).uniform(0.2, 1, 1 + sum(z.shape[2] ** 2 for z in columns))
    assert 0 < optimize.minimize(deviance, start).fun + 2 * glmr.logLik(quiet_fit(problem)) + 1e-6 < 1e-3


@pytest.mark.parametrize(("seed", "linear"), [(6, True), (7, True), (14, False)])
def test_sparse_and_dense_couplings_agree(seed, linear, monkeypatch):
    problem = hard_problem(seed, linear)
    dense = quiet_fit(problem)
    monkeypatch.setattr(random_design, "_DENSE_SHARE", 2.0)
    monkeypatch.setattr(random_design, "_BATCH_ENTRIES", 50)
    sparse = quiet_fit(problem)
    assert glmr.logLik(sparse) == pytest.approx(glmr.logLik(dense), abs=1e-8)
    one, other = (glmr.ranef(m).to_frame()[["condval", "condsd"]].to_numpy() for m in (sparse, dense))
    assert one == pytest.approx(other, abs=1e-5)


def test_quadrature_is_the_integral():
    d = glmr.data("cbpp")
    m = glmr.glmer("cbind(incidence, size - incidence) ~ period + (1 | herd)", "binomial", d, nAGQ=25)
    eta, sd = glmr.predict(m, re_form="~0").to_numpy(), glmr.VarCorr(m)["sdcor"].item()
    u = np.linspace(-8, 8, 801)
    logs = stats.binom.logpmf(d[["incidence"]], d[["size"]], special.expit(eta[:, None] + sd * u))
    densities = np.exp(
        pd.DataFrame(logs).groupby(d.herd.cat.codes.to_numpy()).sum().to_numpy()
    ) * stats.norm.pdf(u)
    assert glmr.logLik(m) == pytest.approx(np.log(integrate.trapezoid(densities, u)).sum(), abs=1e-8)


@pytest.mark.parametrize("ratio", [0.7, 1e3, 1e6])
def test_a_balanced_design_gives_the_mean_squares(ratio):
    generator, g = np.random.default_rng(1), np.repeat(np.arange(12), 5)
    y = ratio * generator.normal(size=12)[g] + generator.normal(size=60)
    within, between = y.reshape(12, 5).var(axis=1, ddof=1).mean(), y.reshape(12, 5).mean(axis=1).var(ddof=1)
    m = glmr.lmer("y ~ 1 + (1 | g)", {"y": y, "g": g})
    assert glmr.VarCorr(m)["vcov"].tolist() == pytest.approx([between - within / 5, within], rel=1e-5)


def test_units_and_origins_do_not_matter():
    d = glmr.data("sleepstudy").assign(late=lambda d: d.Reaction > 300)
    other = d.assign(Reaction=d.Reaction * 1e9, Days=d.Days * 1e-6 + 0.2)
    for fit, scale in (
        (lambda d: glmr.lmer("Reaction ~ Days + (Days | Subject)", d), 1e9),
        (lambda d: glmr.glmer("late ~ Days + (Days | Subject)", "binomial", d), 1),
    ):
        plain, rescaled = fit(d), fit(other)
        assert glmr.fitted(rescaled).to_numpy() == pytest.approx(
            glmr.fitted(plain).to_numpy() * scale, rel=1e-5
        )
        assert glmr.summary(rescaled).coefficients.iloc[1, 2] == pytest.approx(
            glmr.summary(plain).coefficients.iloc[1, 2], rel=1e-4
        )


def test_huge_counts_give_the_standard_errors_of_their_known_logs():
    generator, g = np.random.default_rng(2), np.repeat(np.arange(15), 4)
    levels = 18 + generator.normal(size=15)
    m = glmr.glmer("y ~ 1 + (1 | g)", "poisson", {"y": generator.poisson(np.exp(levels[g])), "g": g})
    assert glmr.vcov(m).iloc[0, 0] == pytest.approx(levels.var() / 15, rel=1e-3)


def test_a_singular_fit_names_its_term():
    d = glmr.data("sleepstudy").assign(turn=list("abc") * 60)
    with pytest.warns(GlmrWarning, match=r"singular: \(1 \| turn\) has a variance of zero"):
        m = glmr.lmer("Reaction ~ Days + (1 | Subject) + (1 | turn)", d)
    assert glmr.isSingular(m) and glmr.VarCorr(m)["sdcor"].iloc[1] == 0
    assert glmr.logLik(m) == pytest.approx(glmr.logLik(glmr.lmer("Reaction ~ Days + (1 | Subject)", d)))
    assert glmr.confint(m, ".sig02").to_numpy()[0, 0] == 0
    with pytest.warns(
        GlmrWarning, match=r"in \(turn \| Subject\) the correlation of \(Intercept\) and turnb is -1"
    ):
        glmr.lmer("Reaction ~ Days + (turn | Subject)", d)


@pytest.mark.parametrize(("slope", "expected"), [(2.5, -0.8), (1, np.nan)])
def test_a_profile_that_fails_short_of_its_bound_does_not_end_there(slope, expected):
    def zeta_excess(value):
        return np.nan if value < -0.9 else abs(value) * slope - 2

    profile = confint._Profile(zeta_excess, 0.0, 1.0, (-1.0, 1.0))
    assert confint._limit(zeta_excess, profile, 2, -1.0) == pytest.approx(expected, nan_ok=True)


def test_more_levels_than_a_fixed_factor_may_have():
    generator, g = np.random.default_rng(3), np.arange(120_000) // 2
    y = 2 * generator.normal(size=60_000)[g] + generator.normal(size=len(g))
    m = glmr.lmer("y ~ 1 + (1 | g)", {"y": y, "g": g})
    assert m.sigma**2 == pytest.approx(y.reshape(-1, 2).var(axis=1, ddof=1).mean(), rel=1e-6)


def test_profile_limits_are_roots_of_the_dense_likelihood():
    """With weights, under which lme4's own profiles go wrong."""
    problem = hard_problem(129, linear=True)._replace(reml=False)
    m = quiet_fit(problem)
    first, second, correlation, sigma = glmr.VarCorr(m)["sdcor"]
    start = np.array([first, np.arcsin(correlation), second, sigma])

    def deviance(free, place, held):
        one, angle, other, sigma = np.insert(free, place, np.arcsin(held) if place == 1 else held)
        root = np.array([[one, 0], [other * np.sin(angle), other * np.cos(angle)]])
        return problem.linear_deviance(problem.loadings([root]), sigma)[0]

    for place, limits in enumerate(glmr.confint(m, "theta_").to_numpy()):
        for limit in limits:
            least = optimize.minimize(deviance, np.delete(start, place), (place, limit), tol=1e-3).fun
            excess = least + 2 * glmr.logLik(m) - stats.chi2.ppf(0.95, 1)
            assert excess < 0 if limit in (-1, 0, 1) else abs(excess) < 1e-4


def nested_data(n_outer, size):
    generator, inner = np.random.default_rng(5), np.repeat(np.arange(2 * n_outer), size)
    d = pd.DataFrame({"a": inner // 2, "b": inner, "x": generator.normal(size=len(inner))})
    own = generator.normal(size=(3, 2 * n_outer))
    return d.assign(y=own[0, d.a] + own[1, d.b] + own[2, d.b] * d.x + generator.normal(size=len(d)))


def test_thousands_of_outer_levels_give_the_analysis_of_variance_estimates():
    d = nested_data(6000, 2)
    inner, outer = d.groupby("b").y.transform("mean"), d.groupby("a").y.transform("mean")
    gaps = d.y - inner, inner - outer, outer - d.y.mean()
    within, between, among = ((gap**2).sum() / df for gap, df in zip(gaps, (12_000, 6000, 5999), strict=True))
    found = glmr.VarCorr(glmr.lmer("y ~ (1 | a/b)", d))["vcov"]
    assert found.tolist() == pytest.approx([(between - within) / 2, (among - between) / 4, within])


@pytest.mark.parametrize(
    "fit",
    [
        lambda d: glmr.lmer("y ~ x + (x | b) + (1 | a)", d, weights="(b != 3) * (1 + (x > 0))"),
        lambda d: glmr.lmer("y ~ x + (1 | b) + (0 + x | a)", d),
        lambda d: glmr.glmer("I(y > 0) ~ x + (1 | a/b)", glmr.binomial("probit"), d),
    ],
)
def test_nesting_changes_only_the_cost(fit, monkeypatch):
    def results():
        m = fit(nested_data(15, 10))
        tables = glmr.vcov(m), glmr.ranef(m).to_frame(), glmr.augment(m)
        return np.concatenate([table.select_dtypes("number").to_numpy().ravel() for table in tables])

    diagonal = results()
    monkeypatch.setattr(random_design.RandomDesign, "is_nested", False)
    assert diagonal == pytest.approx(results(), rel=1e-5, abs=1e-7, nan_ok=True)


def test_a_correlation_is_open_if_a_variance_may_be_zero():
    """Here the profile that starts from the estimate ends at -0.85."""
    generator, g, x = np.random.default_rng(2), np.repeat(np.arange(27), 4), np.tile([8, 10, 12, 14], 27)
    own = generator.normal(size=(2, 27))
    d = {"g": g, "x": x, "y": 2 * own[0, g] + 0.22 * own[1, g] * (x - 8) + generator.normal(0, 1.3, 108)}
    full = glmr.lmer("y ~ x + (x | g)", d, REML=False)
    without_slopes = glmr.lmer("y ~ x + (1 | g)", d, REML=False)
    assert without_slopes.deviance - full.deviance < stats.chi2.ppf(0.95, 1)
    assert glmr.confint(full, ".sig02").to_numpy().tolist() == [[-1, 1]]
