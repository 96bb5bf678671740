"""Seeded hard problems, checked with every cluster's matrices written out and every pair listed."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest

import glmr

pytestmark = pytest.mark.slow

STRUCTURES = ("independence", "exchangeable", "ar1", "unstructured")
# Each with a draw of the response, from the generator and a positive mean below 1.
FAMILIES = [
    (glmr.gaussian(), lambda g, mu: mu + g.normal(scale=0.2, size=len(mu))),
    (glmr.gaussian("inverse"), lambda g, mu: mu + g.uniform(0, 0.6, len(mu))),
    (glmr.quasibinomial("cauchit"), lambda g, mu: g.binomial(1, mu)),
    (glmr.quasibinomial("log"), lambda g, mu: g.binomial(1, mu / 2)),
    (glmr.poisson("identity"), lambda g, mu: g.poisson(20 * mu)),
    (glmr.quasipoisson("sqrt"), lambda g, mu: g.poisson(9 * mu)),
    (glmr.Gamma(), lambda g, mu: g.gamma(4, mu)),
    (glmr.inverse_gaussian("log"), lambda g, mu: g.wald(mu, 6)),
    (glmr.negative_binomial(2), lambda g, mu: g.poisson(g.gamma(2, 3 * mu))),
    (glmr.tweedie(1.5, 0), lambda g, mu: g.gamma(g.poisson(4 * mu), 1.0)),
]


def problem(seed, draw, clusters=90):
    """Shuffled rows with missed visits, clusters of one, unequal weights, and a correlation of either sign."""
    g = np.random.default_rng(seed)
    d = pd.DataFrame({"id": np.repeat(g.permutation(clusters), 5), "wave": np.tile(np.arange(5), clusters)})
    d = d.assign(
        x=g.uniform(-1, 1, len(d)), z=g.integers(2, size=clusters)[d.id], w=g.uniform(0.5, 2, len(d))
    )
    own = g.normal(scale=0.6, size=clusters)[d.id] * g.choice([1, -1]) ** d.wave
    d["y"] = draw(g, glmr.ilogit(0.5 * d.x + 0.3 * d.z + own).to_numpy())
    return d.sample(frac=0.7, random_state=seed)


class Dense:
    def __init__(self, m, d):
        self.m, self.d, self.x = m, d, np.column_stack([np.ones(len(d)), d.x, d.z])
        self.member = (d.id.to_numpy() == d.id.unique()[:, None]).astype(float)
        self.together = self.member.T @ self.member

    def correlation(self, alpha):
        wave = self.d.wave.to_numpy()
        distance, by_waves = np.abs(wave - wave[:, None]), np.zeros((5, 5), alpha.dtype)
        if self.m.corstr == "unstructured":
            by_waves[np.triu_indices(5, 1)] = alpha
            between = (by_waves + by_waves.T)[np.ix_(wave, wave)]
        else:
            between = alpha.sum() ** (distance if self.m.corstr == "ar1" else 1)
        return np.where(distance == 0, 1, between) * self.together

    def equations(self):
        """Each cluster's terms of the three sets of equations as a function, and the expected derivatives."""
        m, family, w = self.m, self.m.family, self.d.w.to_numpy()
        alpha, eta = m.alpha.to_numpy(), self.x @ m.coefficients.to_numpy()
        fitted = self.correlation(alpha)
        slopes = [self.correlation(alpha + 1e-20j * unit).imag * 1e20 for unit in np.eye(len(alpha))]
        deviation = np.sqrt(family.variance(family.linkinv(eta)) / w)
        derivative = self.x * family.mu_eta(eta)[:, None]
        solved = np.linalg.solve(fitted * np.outer(deviation, deviation), derivative)

        def terms(values):
            mu, scale = family.linkinv(self.x @ values[:3]), values[3]
            raw = self.d.y.to_numpy() - mu
            r = raw / np.sqrt(family.variance(mu))
            misses = (np.outer(r, r) / scale - fitted) * np.outer(w, w)
            each = [*(solved.T * raw), w * (r**2 - scale), *((misses * s).sum(axis=1) for s in slopes)]
            return np.array(each) @ self.member.T

        return terms, solved.T @ derivative, [w @ s**2 @ w for s in slopes]


def check(m, d):
    terms, information, of_alpha = Dense(m, d).equations()
    values = np.append(m.coefficients, m.scale)
    scores = terms(values)
    assert np.abs(scores.sum(axis=1) / np.linalg.norm(scores, axis=1)).max() < 1e-6
    jacobian = np.diag([0, 0, 0, 0, *of_alpha]).astype(float)
    for j, step in enumerate(np.diag(1e-6 * np.abs(values) + 1e-8)):
        jacobian[:, j] = (terms(values - step) - terms(values + step)).sum(axis=1) / (2 * step[j])
    jacobian[:3, :3] = information
    influence = np.linalg.solve(jacobian, scores)
    covariance = influence @ influence.T
    assert glmr.summary(m).dispersion == pytest.approx((glmr.residuals(m) ** 2).mean())
    assert glmr.vcov(m).to_numpy() == pytest.approx(covariance[:3, :3], rel=1e-6)
    assert m.vcov_naive.to_numpy() == pytest.approx(np.linalg.inv(information) * m.scale * d.w.mean())
    assert m.working_parameters["Std.err"].to_numpy() == pytest.approx(
        covariance.diagonal()[3:] ** 0.5, rel=1e-5
    )


def fit(d, family="gaussian", corstr="ar1", formula="y ~ x + z"):
    return glmr.geeglm(formula, family, d, id="id", waves="wave", weights="w", corstr=corstr)


@pytest.mark.parametrize("corstr", STRUCTURES)
@pytest.mark.parametrize("number", range(len(FAMILIES)))
def test_the_equations_hold(number, corstr):
    family, draw = FAMILIES[number]
    d = problem(number, draw)
    check(fit(d, family, corstr), d)


@pytest.mark.parametrize("corstr", STRUCTURES)
@pytest.mark.parametrize("number", [0, 6])
@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_units_and_order_change_nothing(unit, number, corstr):
    family, draw = FAMILIES[number]
    d = problem(20, draw)
    other = d.assign(y=d.y * unit, x=d.x / unit, w=d.w * unit, id=(-d.id).astype(str), wave=d.wave * 7.5)[
        ::-1
    ]
    one, two = fit(d, family, corstr), fit(other, family, corstr)
    assert two.fitted_values[d.index].to_numpy() / unit == pytest.approx(one.fitted_values.to_numpy())
    assert glmr.summary(two).corr.to_numpy() == pytest.approx(glmr.summary(one).corr.to_numpy(), rel=1e-5)
    assert glmr.anova(two).to_numpy() == pytest.approx(glmr.anova(one).to_numpy())
    assert glmr.QIC(two)["CIC"] == pytest.approx(glmr.QIC(one)["CIC"])


def test_a_distant_origin_changes_nothing():
    d = problem(21, FAMILIES[0][1])
    one, two = fit(d), fit(d.assign(y=d.y + 1e8, x=d.x + 1e7))
    assert glmr.tidy(two).iloc[1:, 1:3].to_numpy() == pytest.approx(
        glmr.tidy(one).iloc[1:, 1:3].to_numpy(), rel=1e-5
    )
    assert glmr.anova(two, glmr.update(two, "~ . - z")).X2[1] == pytest.approx(
        glmr.anova(one).X2["z"], rel=1e-5
    )


def test_waves_that_never_meet_have_no_correlation():
    d = problem(22, FAMILIES[0][1])
    d = d[d.wave != np.where(d.id % 2, 0, 4)]
    m = fit(d, corstr="unstructured")
    assert m.alpha.index[m.alpha.isna()].tolist() == ["alpha.1:5"]
    r, pairs = glmr.residuals(m, "response"), d.reset_index().merge(d.reset_index(), on="id")
    pairs = pairs.query("wave_x == 1 and wave_y == 3")
    products = r[pairs.index_x].to_numpy() * r[pairs.index_y].to_numpy() / m.scale
    assert m.alpha["alpha.2:4"] == pytest.approx(np.average(products, weights=pairs.w_x * pairs.w_y))
    assert "alpha.1:5" in str(glmr.summary(m)) and glmr.QIC(m).notna().all()


@pytest.mark.parametrize("corstr", ["exchangeable", "ar1"])
def test_a_huge_cluster_needs_no_square_matrix(corstr):
    from scipy.signal import lfilter

    g, n = np.random.default_rng(23), 30_000
    d = pd.DataFrame({"id": np.minimum(np.arange(n) // 50, 40), "x": g.normal(size=n)})
    d["y"] = 2 * d.x + lfilter([1], [1, -0.5], g.normal(size=n)) + 0.1 * (d.id == 40)
    tracemalloc.start()
    try:
        m = glmr.geeglm("y ~ 0 + x", d, id="id", corstr=corstr)
        assert "Maximum cluster size: 28000" in str(glmr.summary(m))
        assert tracemalloc.get_traced_memory()[1] < 100e6
    finally:
        tracemalloc.stop()
    r = glmr.residuals(m) / m.scale**0.5
    if corstr == "ar1":  # the least squares fit of α^lag, to which the long lags add nothing
        lags, alpha = np.arange(1, 60), m.alpha["alpha"]
        misses = [(r * r.groupby(d.id).shift(lag) - alpha**lag).sum() for lag in lags]
        assert lags * alpha ** (lags - 1) @ misses == pytest.approx(0, abs=1e-6)
    else:
        sizes, sums = r.groupby(d.id).size(), r.groupby(d.id).sum()
        assert m.alpha["alpha"] == pytest.approx((sums @ sums - r @ r) / (sizes @ (sizes - 1)))
    assert glmr.coef(m)["x"] == pytest.approx(2, abs=0.02)


def on_the_edge(seed):
    g = np.random.default_rng(seed)
    d = problem(seed, lambda g, mu: mu, clusters=40)
    d["y"] = g.poisson(2 * (d.x + 1) ** 2 * g.gamma(3, 1 / 3, 40)[d.id])
    with pytest.warns(glmr.GlmrWarning, match="on the boundary"):
        glmr.glm("y ~ x + z", glmr.quasipoisson("identity"), d, weights="w")
    return d


def test_means_on_the_edge_solve_nothing():
    with pytest.raises(glmr.GlmrError, match="edge of what the identity link allows"):
        fit(on_the_edge(0), glmr.quasipoisson("identity"), "independence")


def test_a_solution_inside_is_found_although_the_glm_is_on_the_edge():
    d = on_the_edge(8)
    check(fit(d, glmr.quasipoisson("identity"), "exchangeable"), d)
