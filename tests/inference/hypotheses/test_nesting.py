"""Which pairs of models are nested follows from algebra, whatever their terms are called."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy.stats import chi2
from support.kinds import untidy

import glmr
from glmr import GlmrError, GlmrWarning, anova, bigglm, glm, lm, lrtest, waldtest
from glmr.errors import collected_warnings
from glmr.inference.hypotheses.nesting import nesting

D = untidy().dropna()
D = D.assign(
    score=D["f"].cat.codes * 1.0,
    year=2000 + D["subject"] / 3,
    answer=pd.Categorical.from_codes(D["hit"], ["no", "yes"]),
    miss=1 - D["hit"],
    w=(np.arange(len(D)) > 2) * 1.0,
)
BACKWARDS = D.assign(
    answer=D["answer"].cat.reorder_categories(["yes", "no"]),
    grade=D["grade"].cat.reorder_categories(["hi", "mid", "lo"]),
)
ROTATED = D.assign(grade=D["grade"].cat.reorder_categories(["mid", "hi", "lo"]))
SHUFFLED = D.sample(frac=1, random_state=1)


@cache
def fitted(code):
    names = {name: getattr(glmr, name) for name in glmr.__all__}
    with collected_warnings():
        return eval(code, names | globals())  # noqa: S307


NESTED = [
    ('lm("size ~ x * z", D)', 'lm("size ~ z * x + f", D)'),
    ('lm("size ~ x", D)', 'lm("size ~ poly(x, 2)", D)'),
    ('lm("size ~ score", D)', 'lm("size ~ f", SHUFFLED)'),
    ('lm("size ~ I(x + z)", D)', 'lm("size ~ I(1e9 * x) + I(z / 1e9)", D)'),
    ('lm("size ~ year + I(year^2) + I(year^3)", D)', 'lm("size ~ poly(year, 4)", D)'),
    ('lm("size ~ poly(year, 2)", D)', 'lm("size ~ year + I(year^2) + x", D)'),
    ('lm("size ~ 1", D)', 'lm("size ~ 0 + f", D)'),
    ('lm("size ~ 0", D)', 'lm("size ~ x", D)'),
    ('lm("size ~ f + score", D)', 'lm("size ~ score + f + x", D)'),
    ('lm("size ~ score", D, weights="w")', 'lm("size ~ f", SHUFFLED, weights="w")'),
    ('lm("size ~ offset(z)", D)', 'lm("size ~ z + x", D)'),
    ('glm("hit ~ f", binomial("probit"), D)', 'glm("hit ~ f + x", binomial, D)'),
    ('glm("answer ~ x", binomial, BACKWARDS)', 'glm("answer ~ x + z", binomial, D)'),
    ('glm("cbind(hit, miss) ~ x", binomial, D)', 'glm("cbind(miss, hit) ~ x + z", binomial, D)'),
    ('glm("answer ~ x", binomial, D)', 'multinom("answer ~ x + z", BACKWARDS)'),
    ('multinom("grade ~ x", ROTATED)', 'multinom("grade ~ x + z", D)'),
    ('polr("grade ~ x", BACKWARDS, method="loglog")', 'polr("grade ~ x + z", D, method="cloglog")'),
    ('polr("grade ~ f", D)', 'multinom("grade ~ f", ROTATED)'),
    ('multinom("grade ~ 1", D)', 'polr("grade ~ x", D)'),
    ('glm("count ~ x", poisson, D)', 'glm_nb("count ~ x", D)'),
    ('glm("count ~ x", negative_binomial(2), D)', 'glm_nb("count ~ x", D)'),
    ('glm("count ~ x", poisson, D)', 'zeroinfl("count ~ x | z", D)'),
    ('glm("count ~ x", poisson, D)', 'hurdle("count ~ x", D, zero_dist="poisson")'),
    ('glm("count ~ f", poisson, D)', 'hurdle("count ~ f", D)'),
    ('zeroinfl("count ~ x | 1", D)', 'zeroinfl("count ~ x", D, dist="negbin", link="probit")'),
    ('glm("count ~ x", poisson, D)', 'glmer("count ~ x + (1 | subject)", poisson, D)'),
    ('lmer("size ~ x + (x || subject)", D)', 'lmer("size ~ x + (x | subject)", SHUFFLED)'),
    ('lmer("size ~ (1 | subject) + (1 | subject:f)", D)', 'lmer("size ~ (0 + f | subject)", D)'),
]
NOT_NESTED = [
    ('lm("size ~ x", D)', 'lm("size ~ z + f", D)'),
    ('lm("size ~ x", D.assign(x=D["x"] ** 3))', 'lm("size ~ x + z", D)'),
    ('lm("size ~ year + I(year^2)", D)', 'lm("size ~ year + x + z", D)'),
    ('lm("size ~ x", D)', 'lm("size ~ 0 + x + z + year", D)'),
    ('lm("size ~ x + offset(z)", D)', 'lm("size ~ x + f", D)'),
    ('lm("size ~ x", D)', 'lm("size ~ x + f", D, offset="z")'),
    ('lm("size ~ x", D)', 'glm("size ~ x + z", Gamma("identity"), D)'),
    ('glm("hit ~ x", binomial("probit"), D)', 'glm("hit ~ x + f", binomial, D)'),
    ('glm("answer ~ x", binomial("cloglog"), BACKWARDS)', 'glm("answer ~ x + z", binomial("cloglog"), D)'),
    ('polr("grade ~ x", ROTATED)', 'polr("grade ~ x + z", D)'),
    ('polr("grade ~ f", D, method="probit")', 'polr("grade ~ f + z", D)'),
    ('polr("grade ~ x", D)', 'multinom("grade ~ x", D)'),
    ('glm_nb("count ~ x", D)', 'zeroinfl("count ~ x", D)'),
    ('glm("count ~ x", poisson, D)', 'hurdle("count ~ x", D)'),
    ('hurdle("count ~ x | 1", D)', 'zeroinfl("count ~ x", D)'),
    ('zeroinfl("count ~ x | z", D)', 'zeroinfl("count ~ x + z + f | 1", D)'),
    ('lmer("size ~ x + (x | subject)", D)', 'lmer("size ~ x + f + (x || subject)", D)'),
    ('lmer("size ~ x + (1 | f)", D)', 'lmer("size ~ x + z + (1 | subject)", D)'),
]


def by_likelihood(code):
    fit = fitted(code)
    return glmr.update(fit, REML=False) if code.startswith("lmer") else fit


@pytest.mark.parametrize(("smaller", "larger"), NESTED)
def test_nested_models_are_tested_in_silence(smaller, larger):
    with collected_warnings():
        pair = [by_likelihood(smaller), by_likelihood(larger)]
    assert nesting(*pair).is_nested
    with collected_warnings() as messages:
        assert lrtest(*pair)["Chisq"].iloc[1] >= 0
        lrtest(*reversed(pair))
    assert not messages


@pytest.mark.parametrize(("smaller", "larger"), NOT_NESTED)
def test_other_models_bring_a_warning_or_no_wald_test(smaller, larger):
    with collected_warnings():
        pair = [by_likelihood(smaller), by_likelihood(larger)]
    for fits in (pair, pair[::-1]):
        with pytest.warns(GlmrWarning, match="Models 1 and 2 are not nested"):
            lrtest(*fits)
        # As an error, the warning stops a test of the coefficients alone.
        with pytest.raises((GlmrError, GlmrWarning), match=r"needs nested models|only of the further coef"):
            waldtest(*fits)


def test_waldtest_of_another_family_tests_the_coefficients_and_says_so():
    larger = glm("count ~ x + z", "quasipoisson", D)
    with pytest.warns(GlmrWarning, match="only of the further coefficients of model 2.*quasipoisson"):
        table = waldtest(glm("count ~ x", "poisson", D), larger)
    assert table["F"].iloc[1] == pytest.approx(glmr.summary(larger).coefficients.loc["z", "t value"] ** 2)


@pytest.mark.parametrize(("smaller", "larger"), [pair for pair in NESTED if pair[1].startswith("lm(")])
def test_between_linear_models_the_wald_test_is_the_f_test(smaller, larger):
    small = fitted(smaller)
    large = fitted(larger)
    df = small.df_residual - large.df_residual
    expected = (small.deviance - large.deviance) / df / (large.deviance / large.df_residual)
    assert waldtest(small, large)["F"].iloc[1] == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize(
    ("smaller", "larger"),
    [
        ('glm("answer ~ x", binomial, BACKWARDS)', 'glm("answer ~ x + z", binomial, D)'),
        ('multinom("grade ~ x", ROTATED)', 'multinom("grade ~ x + z", D)'),
        ('polr("grade ~ I(2 * x)", BACKWARDS)', 'polr("grade ~ x + z", D)'),
        ('zeroinfl("count ~ scale(x) | 1", D)', 'zeroinfl("count ~ x + z | 1", SHUFFLED)'),
        (
            'geeglm("count ~ scale(x)", poisson, SHUFFLED, id="subject")',
            'geeglm("count ~ x + z", poisson, D, id="subject")',
        ),
    ],
)
def test_a_wald_test_does_not_depend_on_how_the_smaller_model_is_coded(smaller, larger):
    large = fitted(larger)
    covariance = glmr.vcov(large)
    tested = covariance.index.str.endswith("z")
    estimates = glmr.coeftest(large)["Estimate"].to_numpy()[tested]
    statistic = estimates @ np.linalg.solve(covariance.to_numpy()[np.ix_(tested, tested)], estimates)
    table = waldtest(fitted(smaller), large, test="Chisq")
    assert table["Chisq"].iloc[1] == pytest.approx(statistic)
    if larger.startswith("geeglm"):
        assert anova(fitted(smaller), large)["P(>|Chi|)"].item() == pytest.approx(chi2.sf(statistic, 1))


def test_a_large_design_with_a_wide_factor():
    generator = np.random.default_rng(2)
    n = 20_000
    d = pd.DataFrame({"g": generator.integers(400, size=n), "x": generator.normal(size=n)})
    d["y"] = generator.normal(size=n)
    larger = lm("y ~ factor(g) + poly(x, 2)", d)
    assert nesting(lm("y ~ factor(g %/% 2) + x", d), larger).is_nested
    one_row_moved = d.assign(g=np.where(d.index == 0, (d["g"] + 7) % 400, d["g"]))
    assert nesting(lm("y ~ factor(g) + x", one_row_moved), larger).is_nested is False


def test_fits_in_chunks_are_judged_by_their_terms():
    smaller = bigglm("count ~ x * z", "poisson", D)
    with collected_warnings() as messages:
        anova(smaller, bigglm("count ~ z * x + f", "poisson", D))
        anova(bigglm("count ~ score", "poisson", D), glm("count ~ factor(score)", "poisson", D))
    assert not messages
    with pytest.warns(GlmrWarning, match="cannot be checked.*only the smaller has z"):
        anova(bigglm("count ~ z", "poisson", D), bigglm("count ~ x + f", "poisson", D))
    with pytest.raises(GlmrError, match="offsets differ"):
        waldtest(smaller, bigglm("count ~ x * z + f", "poisson", D, offset="score"))


def test_families_of_one_name_with_other_variances_are_not_compared():
    smaller = glm("size ~ x", glmr.quasi("log", "mu"), D)
    with pytest.raises(GlmrError, match="different variance functions"):
        anova(smaller, glm("size ~ x + z", glmr.quasi("log", "mu^2"), D))


@pytest.mark.parametrize("larger", ['glm("count ~ x + z", poisson, D)', 'zeroinfl("count ~ x", D)'])
def test_a_density_is_never_tested_against_probabilities(larger):
    pair = [lm("count ~ x", D), fitted(larger)]
    for fits in (pair, pair[::-1]):
        for tool in (anova, lrtest, glmr.vuong):
            with pytest.raises(GlmrError, match="is a density"):
                tool(*fits)
        with pytest.warns(GlmrWarning, match="is a density"):
            glmr.AIC(*fits)
    assert "is a density" in str(glmr.modelsummary(pair))


def test_a_linear_model_beside_a_gaussian_glm_has_one_table():
    pair = [lm("size ~ x", D), glm("size ~ x + z", data=D)]
    assert list(anova(*pair)) == list(anova(*reversed(pair)))
