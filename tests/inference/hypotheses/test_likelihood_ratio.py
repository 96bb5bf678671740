import numpy as np
import pytest
from scipy import special, stats

import glmr
from glmr import GlmrWarning, binomial, glm
from glmr.errors import collected_warnings
from glmr.inference.hypotheses.likelihood_ratio import likelihood_ratio

MISSED = "missed its maximum"


def unfinished(fit, formula, *arguments, **options):
    """One step from a bad start, which leaves the fit below its submodels."""
    with collected_warnings():
        return fit(formula, *arguments, maxit=1, **options)


@pytest.fixture(scope="module")
def d():
    generator = np.random.default_rng(3)
    x, z = generator.normal(size=(2, 120))
    count = generator.poisson(np.exp(1 + 0.3 * x)) * (generator.random(120) < 0.7)
    return {"x": x, "z": z, "count": count, "b": 1 * (count > 2), "grade": np.minimum(count // 2, 2)}


@pytest.fixture(scope="module", params=["glm", "zeroinfl", "hurdle", "polr"])
def pair(request, d):
    """A submodel at its maximum, and a larger model that is far from its own."""
    fit, smaller, larger, arguments, start = {
        "glm": (glm, "b ~ x", "b ~ x + z", (binomial, d), [3, -3, 3]),
        "zeroinfl": (glmr.zeroinfl, "count ~ x | 1", "count ~ x + z | 1", (d,), [3, -1, 1, 0]),
        "hurdle": (glmr.hurdle, "count ~ x | 1", "count ~ x + z | 1", (d,), [3, -1, 1, 0]),
        "polr": (glmr.polr, "ordered(grade) ~ x", "ordered(grade) ~ x + z", (d,), [-9, 9, -9, 9]),
    }[request.param]
    return fit(smaller, *arguments), unfinished(fit, larger, *arguments, start=start)


def test_only_rounding_is_set_to_zero(d):
    m = glm("b ~ x", binomial, d)
    assert likelihood_ratio(m, np.array([100 - 1e-9, 103]), 100.0, ["a", "b"]).tolist() == [0, 3]
    with pytest.warns(GlmrWarning, match=r"\(b\) fits better, by 0.25 in deviance"):
        assert likelihood_ratio(m, np.array([101, 99.75]), 100.0, ["a", "b"]).tolist() == [1, -0.25]


@pytest.mark.parametrize("compare", [glmr.anova, glmr.lrtest])
def test_a_comparison_of_fits_keeps_the_negative_statistic(pair, compare):
    smaller, larger = pair
    with pytest.warns(GlmrWarning, match=r"A fit missed its maximum.*model 1"):
        last = compare(smaller, larger).iloc[-1]
    assert last.iloc[-2] == pytest.approx(2 * (glmr.logLik(larger) - glmr.logLik(smaller)))
    assert last.iloc[-2] < 0
    assert np.isnan(last.iloc[-1])


@pytest.mark.parametrize(
    ("tool", "column"),
    [
        (lambda m: glmr.drop1(m, test="Chisq"), "LRT"),
        (glmr.anova, "Deviance"),
        (lambda m: glmr.Anova(m, test_statistic="LR"), "LR Chisq"),
    ],
)
def test_tables_of_terms_keep_it(pair, tool, column):
    with collected_warnings() as messages:
        table = tool(pair[1])
    assert MISSED in " ".join(messages)
    assert table[column].min() < 0


def test_the_advice_leads_to_the_maximum():
    """From a start of the wrong sign, the cauchit fit lies below the null model."""
    x = np.array([-9.0, -8, -1, -0.5, 0.5, 1, 8, 9, 10, -10])
    y = np.array([1, 1, 0, 0, 1, 1, 0, 0, 0, 1])
    rows = {"x": x, "y": y}
    smaller = glm("y ~ 1", binomial("cauchit"), rows)
    larger = unfinished(glm, "y ~ x", binomial("cauchit"), rows, start=[0, 30])
    with pytest.warns(GlmrWarning, match=r"start=coef\(smaller\).reindex\(coef\(larger\).index\)"):
        glmr.anova(smaller, larger)
    better = glmr.update(larger, start=glmr.coef(smaller).reindex(glmr.coef(larger).index), maxit=50)
    slopes = np.linspace(-3, 3, 60001)[:, None]  # by symmetry the intercept is 0
    best = stats.cauchy.logcdf(slopes * x * (2 * y - 1)).sum(axis=1).max()
    assert glmr.logLik(better) == pytest.approx(best, abs=1e-5)


def test_fits_that_may_not_be_nested_get_both_explanations(d):
    smaller = glm("count ~ x", glmr.poisson, d)
    with pytest.warns(GlmrWarning, match="If they are not nested.*missed its maximum"):
        glmr.anova(smaller, glmr.bigglm("count ~ z + I(z^2)", glmr.poisson, d))
    with pytest.warns(GlmrWarning, match="are not nested: only the smaller has x. The larger fits worse"):
        glmr.anova(smaller, glm("count ~ z + I(z^2)", glmr.poisson, d))


def test_deviances_that_need_not_fall_raise_no_alarm():
    balanced = {"y": [1, 0, 0, 0] * 2, "g": ["a"] * 4 + ["b"] * 4}
    reduced = glm("y ~ g", binomial, balanced, method="brglmFit")
    assert reduced.null_deviance < reduced.deviance
    assert glmr.drop1(glm("y ~ g", binomial, balanced), test="Chisq")["LRT"]["g"] == pytest.approx(
        0, abs=1e-9
    )
    through_origin = glm("y ~ x - 1", glmr.poisson, {"y": [9, 8, 9, 7], "x": [-1, 1, -2, 2]})
    assert glmr.pR2(through_origin)["G2"] < 0


def test_the_likelihood_of_a_perfect_fit_raises_no_alarm():
    generator = np.random.default_rng(0)
    for x, z in generator.normal(size=(20, 2, 10)):
        with collected_warnings() as messages:
            glmr.lrtest(glm("y ~ x + z", data={"y": 1 + x, "x": x, "z": z}), "z")
        assert MISSED not in " ".join(messages)


def test_zeroinfl_finds_a_corner_that_holds_only_zeros():
    generator = np.random.default_rng(5)
    x = np.sort(generator.normal(size=80))
    y = generator.poisson(1.5, 80)
    y[-5], y[-4:] = 2, 0
    x[-4] = x[-5] + 0.01
    with collected_warnings():
        m = glmr.zeroinfl("y ~ 1 | x", {"x": x, "y": y})
    rest = y[:-4]  # the last four are sure zeros, and the others are Poisson counts
    limit = (special.xlogy(rest, rest.mean()) - rest.mean() - special.gammaln(rest + 1)).sum()
    assert glmr.logLik(m) >= limit - 1e-4


def test_a_zero_with_a_vanishing_mean_has_a_pearson_residual_of_zero():
    x = np.append(np.linspace(-2, 0.499, 100), 0.5 + np.geomspace(1e-3, 3, 2000))
    y = (1 + np.arange(len(x)) % 4) * (x < 0.5)
    with collected_warnings():
        m = glmr.zeroinfl("y ~ 1 | x", {"x": x, "y": y})
    assert np.asarray(glmr.residuals(m))[y == 0] == pytest.approx(0, abs=1e-3)
