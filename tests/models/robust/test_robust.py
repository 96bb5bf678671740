import re
import warnings

import numpy as np
import pytest
from scipy import optimize, stats
from support.extension_cases import D, R, close, errors, family_of

import glmr
from glmr import GlmrError, GlmrWarning, anova, binomial, data, glm, glmRob, poisson

METHODS = ["cubif", "Mqle"]
GALA = "Species ~ log(Area) + log(Adjacent)"


class Sums:
    """The estimating equations written out over the support, with none of glmr's closed forms."""

    def __init__(self, m):
        mu, family = m.fitted_values.to_numpy(), m.family
        trials = m.prior_weights.to_numpy()
        self.y, self.mean = m.y.to_numpy() * trials, mu * trials
        self.deviation = np.sqrt(trials * family.variance(mu))
        gain = family.mu_eta(m.linear_predictors.to_numpy()) / family.variance(mu)
        self.z = glmr.model_matrix(m).to_numpy() * gain[:, None]
        self.support = np.arange(int((self.mean + 12 * self.deviation).max()) + 20)
        law = (
            stats.poisson(mu[:, None])
            if family.family == "poisson"
            else stats.binom(trials[:, None], mu[:, None])
        )
        self.mass = law.pmf(self.support)

    def psi(self, centre, limit):
        return np.clip(self.support - centre[:, None], -limit[:, None], limit[:, None])

    def centre(self, limit):
        def root(mass, a):
            return optimize.brentq(
                lambda t: mass @ np.clip(self.support - t, -a, a), -1, len(mass), xtol=1e-14
            )

        return np.array(list(map(root, self.mass, limit)))

    def meat(self, limit):
        return self.z.T * (self.mass * self.psi(self.centre(limit), limit) ** 2).sum(axis=1) @ self.z

    def limits(self, meat, bound):
        return bound / np.sqrt(np.einsum("ij,jk,ik->i", self.z, np.linalg.inv(meat / len(self.z)), self.z))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("formula", "family", "table", "bound"),
    [
        (GALA, poisson, "gala", None),
        ("Species ~ . - Endemics", poisson, "gala", 3.7),
        ("cbind(dead, alive) ~ conc", binomial, "bliss", None),
        ("cbind(r, m - r) ~ rain", binomial("probit"), "toxo", 2.5),
        ("binary ~ x", binomial, None, 3),
    ],
)
def test_cubif_solves_its_equations(formula, family, table, bound):
    m = glmRob(formula, family, data(table) if table else D, bound=bound)
    sums = Sums(m)
    limit = sums.deviation
    for _ in range(300):
        limit, earlier = sums.limits(sums.meat(limit), m.bound), limit
        if np.allclose(limit, earlier, rtol=1e-8, atol=0):
            break
    centre, meat = sums.centre(limit), sums.meat(limit)
    score = sums.z.T @ np.clip(sums.y - centre, -limit, limit)
    assert score @ np.linalg.solve(meat, score) < 1e-9
    slope = (sums.mass * sums.psi(centre, limit) * (sums.support - sums.mean[:, None])).sum(axis=1)
    bread = np.linalg.inv(sums.z.T * slope @ sums.z)
    close(glmr.vcov(m), bread @ meat @ bread, 1e-5, 0)
    close(m.robustness_weights, np.minimum(1, limit / np.abs(sums.y - centre)), 1e-5)


@pytest.mark.slow
def test_cubif_converges_or_says_so_where_almost_every_row_is_clipped():
    # At the default bound, rounding decides whether this model settles, so row order can change the verdict.
    wider = []
    for table in (data("gala"), data("gala")[::-1]):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            m = glmRob("Species ~ . - Endemics", poisson, table, maxit=120)
        assert m.converged != any("did not converge" in str(warning.message) for warning in caught)
        assert (m.robustness_weights == 1).sum() < 10
        wider.append(glmr.update(m, bound=4))
    assert wider[0].converged and wider[1].converged
    assert (np.abs(wider[0].coefficients - wider[1].coefficients) < 0.01 * errors(wider[0])).all()


def test_mqle_solves_its_equations():
    sums = Sums(glmRob(GALA, poisson, data("gala"), method="Mqle"))
    limit = 1.345 * sums.deviation
    psi = np.clip(sums.y - sums.mean, -limit, limit) - (sums.mass * sums.psi(sums.mean, limit)).sum(axis=1)
    close(sums.z.T @ psi, np.zeros(3), atol=1e-4)


@pytest.mark.parametrize("case", R["mqle"], ids=lambda case: f"{case['formula']} {case['link']}")
def test_mqle_matches_robustbase(case):
    m = glmRob(case["formula"], family_of(case), D, method="Mqle")
    close(m.coefficients, case["coef"])
    close(errors(m), case["errors"])
    close(glmr.weights(m, "robustness"), case["weights"], 1e-5)
    close(glmr.residuals(m).iloc[:5], case["deviance_residuals"], 1e-4)


def test_the_wald_test_matches_robustbase():
    smaller, larger = (glmRob(f, poisson, D, method="Mqle") for f in ("count ~ x", "count ~ x + g"))
    close(anova(smaller, larger)["Test.Stat"].iloc[1], R["wald"])
    for other in (glmr.update(smaller, ". ~ amount"), glmr.update(smaller, offset="log(t)")):
        with pytest.raises(GlmrError, match="nested"):
            anova(other, larger)
    with pytest.raises(GlmrError, match="only with other glmRob fits"):
        anova(glm("count ~ x", poisson, D), larger)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("formula", "family"), [("count ~ x", poisson), ("I(s / m > 0.3) ~ x", binomial("cloglog"))]
)
def test_a_growing_bound_leads_to_maximum_likelihood(method, formula, family):
    mle = glm(formula, family, D, epsilon=1e-14, maxit=100)
    fits = [glmRob(formula, family, D, method=method, bound=bound) for bound in (4, 1e4, 1e300)]
    for m in fits[1:]:
        close([*m.coefficients, *errors(m)], [*mle.coefficients, *errors(mle)], 1e-5)
    assert not np.allclose(fits[0].coefficients, mle.coefficients, rtol=1e-5)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("formula", "family", "column", "value"),
    [
        ("huge ~ x", poisson, "huge", 10**9),
        ("count ~ x", poisson, "count", 10**5),
        ("cbind(s, m - s) ~ x", binomial, "s", 0),
    ],
)
def test_one_gross_outlier_moves_it_little_and_the_mle_much(method, formula, family, column, value):
    row, spoilt = D[D.m == 3000].x.idxmax(), D.copy()
    spoilt.loc[row, column] = value
    clean, dirty = (glmRob(formula, family, d, method=method, subset="m > 1") for d in (D, spoilt))
    mle, dirty_mle = (glm(formula, family, d, subset="m > 1") for d in (D, spoilt))
    assert (np.abs(dirty.coefficients - clean.coefficients) < 2 * errors(clean)).all()
    assert (np.abs(dirty_mle.coefficients - mle.coefficients) > 15 * errors(mle)).any()
    assert dirty.robustness_weights.idxmin() == row


def test_no_solution_is_reported_with_a_bound_that_works():
    with pytest.raises(GlmrError, match="no solution") as caught:
        glmRob("binary ~ x", binomial, D)
    m = glmRob(
        "binary ~ x", binomial, D, bound=float(re.search(r"bound=(\d+\.?\d*)\.", str(caught.value))[1])
    )
    sums = Sums(m)
    limit = sums.deviation
    for _ in range(40):
        limit = sums.limits(sums.meat(limit), 1.1 * 2**0.5)
    assert m.converged and limit.max() < 1e-3


def test_a_solution_on_the_edge_is_reported():
    d = {"x": range(8), "y": [0, 0, 0, 0, 3, 9, 14, 60]}
    with pytest.warns(GlmrWarning, match="on the boundary"):
        assert glmRob("y ~ x", poisson("identity"), d, method="Mqle", start=[1, 1]).boundary


def test_the_summary_shows_the_weights_and_no_likelihood():
    m = glmRob(GALA, poisson, data("gala"))
    text = str(glmr.summary(m))
    assert f"{(m.robustness_weights > 0.999).sum()} weights are ~= 1" in text and "AIC" not in text
    close(glmr.confint(m), glmr.confint_default(m))
    for function in (glmr.AIC, anova, glmr.drop1, glmr.sandwich, glmr.cooks_distance, glmr.gof):
        with pytest.raises(GlmrError, match="maximises no likelihood"):
            function(m)


@pytest.mark.parametrize(
    ("formula", "options", "words"),
    [
        ("amount ~ x", {"family": "Gamma"}, "binomial and poisson"),
        ("binary ~ x", {"bound": 1.4}, "exceeds √2"),
        ("binary ~ x", {"method": "MT"}, "cubif, Mqle"),
        ("apart ~ x", {}, "separation"),
        ("binary ~ 0", {}, "no coefficients"),
        ("count ~ x", {"family": poisson("sqrt"), "start": [-1, 0]}, "cannot set out from start"),
    ],
)
def test_mistakes(formula, options, words):
    with pytest.raises(GlmrError, match=words):
        glmRob(formula, data=D, **options)
