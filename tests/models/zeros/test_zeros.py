import numpy as np
import pytest
from support.likelihood_cases import REFERENCE, counts_frame, hard_problem, prints_as

import glmr
from glmr import GlmrError, GlmrWarning, hurdle, zeroinfl

BOTH = pytest.mark.parametrize("fit", [zeroinfl, hurdle])


def test_a_formula_of_one_part_drops_a_term_from_both():
    m = zeroinfl("art ~ fem + ment", glmr.data("bioChemists"))
    prints_as(glmr.drop1(m, test="Chisq"), REFERENCE["tools"]["drop1"])
    assert glmr.coeftest(m).iloc[:, 3].tolist() == pytest.approx(REFERENCE["tools"]["coeftest"], rel=2e-3)


def test_term_tests_are_walds_of_the_count_part_unless_ratios_are_asked_for():
    d = glmr.data("bioChemists")
    m = hurdle("art ~ fem * kid5 | mar", d)
    for name, table in {
        "Anova": glmr.Anova(zeroinfl("art ~ fem + ment", d)),
        "Anova3": glmr.Anova(m, 3),
    }.items():
        printed, note = str(table).rsplit("\n", 1)
        prints_as(printed, REFERENCE["tools"][name])
        assert "count part alone" in note
    assert "alone" not in str(glmr.Anova(m, test_statistic="LR"))
    ratio = glmr.Anova(m, test_statistic="LR").loc["zero_mar", "LR Chisq"]
    assert ratio == pytest.approx(hurdle("art ~ fem * kid5 | 1", d).deviance - m.deviance)


@pytest.mark.parametrize(
    ("old", "change", "new"),
    [
        ("k ~ x", ". ~ . + g", "k ~ x + g"),
        ("k ~ x", ". ~ . | . + g", "k ~ x | x + g"),
        ("k ~ x | g", ". ~ . + even", "k ~ x + even | g"),
        ("k ~ x | g", "~ . - x | . + x", "k ~ 1 | g + x"),
        ("k ~ x | g", ". ~ 1", "k ~ 1"),
        ("k ~ x | g", "pmin(., 5) ~ .", "pmin(k, 5) ~ x | g"),
    ],
)
def test_update_fills_the_dots_part_by_part(old, change, new):
    assert glmr.update(hurdle(old, counts_frame()), change).formula == new


@BOTH
def test_terms_are_weighed_part_by_part(fit):
    d = counts_frame()
    m = fit("k ~ x | x", d)

    def aic(*formulas):
        return pytest.approx([fit(formula, d).aic for formula in formulas])

    dropped, added = glmr.drop1(m), glmr.add1(m, "~ . + g | . + even")
    assert [*dropped.index[1:], *added.index[1:]] == ["count_x", "zero_x", "count_g", "zero_even"]
    assert dropped["AIC"].tolist()[1:] == aic("k ~ 1 | x", "k ~ x | 1")
    assert added["AIC"].tolist()[1:] == aic("k ~ x + g | x", "k ~ x | x + even")
    assert list(glmr.drop1(m, "x").index) == list(dropped.index)
    assert glmr.step(m, trace=False).aic == pytest.approx(dropped["AIC"].min())


def test_the_parts_share_their_rows_and_split_the_contrasts():
    d = counts_frame().assign(even=lambda d: d["even"].mask(d.index < 10))
    m = hurdle("k ~ x | g + even", d, contrasts={"g": "contr.sum"})
    assert list(glmr.coef(m, model="zero").index) == ["(Intercept)", "g1", "g2", "even"]
    assert glmr.vcov(m, model="count").to_numpy() == pytest.approx(
        glmr.vcov(hurdle("k ~ x", d[10:])).to_numpy()[:2, :2]
    )
    assert glmr.summary(m).coefficients["zero"]["Estimate"].tolist() == glmr.coef(m, model="zero").tolist()


@BOTH
@pytest.mark.parametrize("dist", ["poisson", "negbin", "geometric"])
def test_probabilities_moments_and_draws_agree(fit, dist):
    d = counts_frame().assign(k=lambda d: d["k"] * (d.index % 4 > 0))
    m, counts = fit("k ~ x | 1", d, dist=dist), np.arange(300)
    probabilities = glmr.predict(m, type="prob", at=counts).to_numpy()
    mean = probabilities @ counts
    assert probabilities.sum(axis=1) == pytest.approx(1)
    assert glmr.fitted(m).to_numpy() == pytest.approx(mean)
    assert glmr.residuals(m).to_numpy() == pytest.approx(
        (d["k"] - mean) / np.sqrt(probabilities @ counts**2 - mean**2)
    )
    draws = glmr.simulate(m, 300, seed=1).to_numpy()
    assert np.bincount(draws.ravel())[:10] / draws.size == pytest.approx(
        probabilities.mean(axis=0)[:10], abs=0.005
    )


@BOTH
def test_weights_count_towards_theta(fit):
    d = glmr.data("bioChemists")
    weighted = fit("art ~ ment", d, dist="negbin", weights="kid5 + 1")
    repeated = fit("art ~ ment", d.loc[d.index.repeat(d["kid5"] + 1)], dist="negbin")
    assert np.ravel(weighted.theta) == pytest.approx(np.ravel(repeated.theta))


def test_a_zero_part_that_vanishes_leaves_the_plain_model():
    d = counts_frame()
    with pytest.warns(GlmrWarning, match="zero part vanishes.*family=poisson"):
        m = zeroinfl("even ~ x | 1", d)
    plain = glmr.glm("even ~ x", glmr.poisson, d, epsilon=1e-14)
    assert glmr.coef(m, model="count").to_numpy() == pytest.approx(glmr.coef(plain).to_numpy())
    assert glmr.vcov(m, model="count").to_numpy() == pytest.approx(glmr.vcov(plain).to_numpy())


def test_a_zero_part_that_only_picks_out_rows_says_which():
    d = counts_frame()
    d.loc[:2, ["x", "even"]] = [[4, 0], [4.5, 0], [5, 0]]
    with pytest.warns(GlmrWarning) as said:
        zeroinfl("even ~ 1 | x", d)
    assert any("sets aside rows 0, 1, 2 as sure zeros" in str(warning.message) for warning in said)


@BOTH
def test_an_infinite_theta_gives_the_poisson_fit(fit):
    d = counts_frame().assign(y=lambda d: (d["even"] + 2) * (d["k"] > 0))
    with pytest.warns(GlmrWarning, match="theta is infinite"):
        m = fit("y ~ x | 1", d, dist="negbin")
    assert np.isposinf(m.theta).all()
    assert glmr.vcov(m).to_numpy() == pytest.approx(glmr.vcov(fit("y ~ x | 1", d)).to_numpy(), abs=1e-9)


def test_a_theta_of_zero_is_the_logarithmic_series():
    d = counts_frame().assign(y=lambda d: np.random.default_rng(1).zipf(2.2, len(d)) * (d["k"] > 0))
    with pytest.warns(GlmrWarning, match=r"logarithmic series.*count_\(Intercept\)[.]"):
        hurdle("y ~ x", d, dist="negbin")


@pytest.mark.parametrize(
    ("fit", "formula", "message"),
    [
        (hurdle, "k + (g == 'b') ~ g", "in the zero part.* for zero_gb[.]"),
        (zeroinfl, "k + (g == 'b') ~ g", "in the zero part.* for zero_gb[.]"),
        (hurdle, "ifelse(g == 'b', pmin(k, 1), k) ~ g", "in the count part.* for count_gb[.]"),
        (zeroinfl, "k * (g != 'b') ~ g | 1", "in the count part.* for count_gb[.]"),
    ],
)
def test_separation_is_named_in_either_part(fit, formula, message):
    with pytest.warns(GlmrWarning, match=message):
        fit(formula, counts_frame())


def test_a_higher_maximum_than_the_usual_start_finds_is_reported():
    assert "more than one peak" in str(hard_problem(9).fit())


@BOTH
def test_marginal_means_take_the_offset_at_the_mean_exposure(fit):
    d = glmr.data("bioChemists")
    m = fit("art ~ fem + offset(log(phd)) | 1", d)
    expected = glmr.predict(m, {"fem": ["Men", "Women"], "phd": [d["phd"].mean()] * 2})  # as R's emmeans does
    assert glmr.emmeans(m, "~ fem")["emmean"].tolist() == pytest.approx(expected.tolist())


def test_an_offset_in_a_formula_of_one_part_is_pointed_out():
    with pytest.warns(GlmrWarning, match="enters the zero part too"):
        m = hurdle("art ~ fem + offset(log(phd))", glmr.data("bioChemists"))
    assert glmr.coef(m)["zero_(Intercept)"] == pytest.approx(-0.08826011, abs=1e-6)  # as in R


@BOTH
@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("k - 1 ~ x", "negative values: -1"),
        ("k/2 ~ x", "non-integer values"),
        ("k + 1 ~ x", "no zeros.*minimum is 1"),
        ("0 * k ~ x", "zero in every row"),
        ("k ~ x | g | even", "3 parts"),
        ("~ x | g", r"y ~x \| g"),
    ],
)
def test_mistakes(fit, formula, message):
    with pytest.raises(GlmrError, match=message):
        fit(formula, counts_frame())


def test_arguments_that_do_not_apply_are_refused():
    d = counts_frame()
    with pytest.raises(GlmrError, match="link applies"):
        hurdle("k ~ x", d, zero_dist="poisson", link="probit")
    with pytest.raises(GlmrError, match="at applies only"):
        glmr.predict(hurdle("k ~ x", d), at=[0])
    with pytest.raises(GlmrError, match="a count part and a zero part"):
        glmr.coef(glmr.lm("k ~ x", d), model="zero")
