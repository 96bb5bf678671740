"""What follows a fit: predictions, comparisons, simulations, tidy tables and plots."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from support.mixed_problems import sleep

import glmr
from glmr import GlmrError, lmer, predict, update

D = sleep()


@pytest.fixture(scope="module")
def m():
    return lmer("shifted ~ Days + (Days | Subject) + (1 | f:Subject)", D)


def test_predictions_add_the_chosen_effects(m):
    (a, b), effects = glmr.fixef(m), glmr.ranef(m)
    (own_a, own_b), cell = effects["Subject"].loc[309], effects["f:Subject"].loc["b:309"].item()
    new = {"Days": [2], "Subject": ["309"], "f": ["b"]}
    for re_form, added in {
        None: own_a + 2 * own_b + cell,
        "~0": 0,
        "NA": 0,
        "~ (1 | Subject)": own_a,
        "~ (0 + Days | Subject) + (1 | Subject:f)": 2 * own_b + cell,
    }.items():
        assert predict(m, new, re_form=re_form).item() == pytest.approx(a + 2 * b + added)
    assert predict(m, {"Days": [2]}, re_form="~0").item() == pytest.approx(a + 2 * b)
    assert predict(m).to_numpy() == pytest.approx(glmr.fitted(m).to_numpy())


def test_new_and_missing_groups(m):
    (a, b), own = glmr.fixef(m), glmr.coef(m)["Subject"].loc[309]
    new = pd.DataFrame(
        {"Days": [1, 1, 1, np.nan], "Subject": [309, 1, np.nan, 309], "f": "z"}, index=list("pqrs")
    )
    with pytest.raises(GlmrError, match=r"new levels 'z:1', 'z:309'.*allow_new_levels=True"):
        predict(m, new)
    found = predict(m, new, allow_new_levels=True)
    assert found.to_dict() == pytest.approx(
        {"p": own.sum(), "q": a + b, "r": a + b, "s": np.nan}, nan_ok=True
    )
    assert predict(m, new.loc[["r"]]).isna().all()


@pytest.mark.parametrize(
    ("use", "words"),
    [
        (lambda m: predict(m, {"Days": [1]}), 're_form="~0"'),
        (lambda m: predict(m, re_form="~0", interval="prediction"), "no prediction interval"),
        (lambda m: predict(m, re_form="~ (1 | site)"), "not among the model's random terms"),
        (lambda m: predict(m, re_form="~ Days"), "re_form must be"),
        (lambda m: predict(glmr.lm("shifted ~ Days", D), re_form="~0"), "needs random effects"),
        (lambda m: glmr.fixef(glmr.lm("shifted ~ Days", D)), "needs a mixed model"),
        (lambda m: glmr.coef(m)["Days"], r"use fixef\(m\)"),
        (lambda m: glmr.confint(m, method="boot"), "profile, Wald"),
        (lambda m: glmr.hatvalues(m), r"augment\(m\) has its leverages"),
        (lambda m: glmr.Anova(m, test_statistic="F"), 'Use test_statistic="Wald" or "LR"'),
        (lambda m: glmr.dispersiontest(m), "no dispersion to test"),
        (lambda m: glmr.halfnorm(m), r"halfnorm\(qresid\(m\)\)"),
        (lambda m: glmr.termplot(m), "effect_plot"),
        (lambda m: glmr.vcovHC(m), "geeglm"),
        (lambda m: glmr.anova(m, test="F"), "drop1"),
        (lambda m: glmr.anova(m, update(m, subset="Days > 0")), "different numbers of rows"),
        (lambda m: glmr.add1(m, "~ . + (1 | site)"), "only fixed terms"),
        (lambda m: glmr.summary(m, dispersion=2), "takes none"),
        (lambda m: glmr.AIC(m, update(m, "~ . + f")), "REML"),
        (lambda m: glmr.BIC(m, update(m, "~ . - Days + I(Days / 10)")), "REML"),
        (lambda m: glmr.AIC(m, glmr.lm("shifted ~ Days", D)), "REML"),
    ],
)
def test_a_mistake_is_named(m, use, words):
    with pytest.raises(GlmrError, match=words):
        use(m)


def test_reml_fits_compare_across_random_terms(m):
    other = update(m, "~ . - (1 | f:Subject)")
    assert glmr.AIC(m, other)["AIC"].tolist() == [glmr.AIC(m), glmr.AIC(other)]


def test_selection_uses_maximum_likelihood(m):
    small, large = update(m, REML=False), update(m, "~ . + f", REML=False)
    table = glmr.add1(m, "~ . + f", test="Chisq")
    assert table["AIC"].tolist() == pytest.approx([glmr.AIC(small), glmr.AIC(large)])
    assert table.loc["f", "LRT"] == pytest.approx(glmr.anova(large, m)["Chisq"].iloc[1])
    assert glmr.step(m, "~ . + f", trace=False).step_path["AIC"].iloc[-1] == pytest.approx(table["AIC"].min())


def test_quadrature_compares_with_a_glm_but_not_with_laplace():
    formula, d = "cbind(incidence, size - incidence) ~ period", glmr.data("cbpp")
    mixed, plain = (
        glmr.glmer(formula + " + (1 | herd)", "binomial", d, nAGQ=9),
        glmr.glm(formula, "binomial", d),
    )
    assert glmr.anova(mixed, plain)["Chisq"].iloc[1] == pytest.approx(
        glmr.deviance(plain) - 100.0100, abs=1e-3
    )
    rougher = update(mixed, ". ~ . - period", nAGQ=1)
    for compare in (glmr.anova, glmr.lrtest):
        with pytest.raises(GlmrError, match="same nAGQ"):
            compare(mixed, rougher)


def test_anova_compares_restricted_likelihoods_if_asked():
    small = lmer("Reaction ~ Days + (1 | Subject)", glmr.data("sleepstudy"))
    large = update(small, ". ~ Days + (Days | Subject)")
    table = glmr.anova(small, large, refit=False)
    # From lme4.
    expected = [1755.6283, 1774.7860, -871.81414, 42.83681]
    assert table.loc["large", ["AIC", "BIC", "logLik", "Chisq"]].tolist() == pytest.approx(expected)
    assert "refitting" not in str(table)
    with pytest.raises(GlmrError, match="other fixed effects"):
        glmr.anova(update(small, ". ~ . - Days"), large, refit=False)
    with pytest.raises(GlmrError, match="only to a comparison of mixed models"):
        glmr.anova(glmr.lm("shifted ~ Days", D), refit=False)


def test_simulations_draw_new_groups():
    m = lmer("Reaction ~ Days + (Days | Subject)", glmr.data("sleepstudy"))
    draws, z = glmr.simulate(m, 3000, seed=1).to_numpy()[[0, 9, 10]], np.array([[1, 0], [1, 9]])
    covariance = np.array([[612.1, 9.604], [9.604, 35.07]])  # as lme4 gives them
    expected = np.diag([654.94, 654.94, 654.94 + 612.1])
    expected[:2, :2] += z @ covariance @ z.T
    scale = np.sqrt(np.outer(expected.diagonal(), expected.diagonal()))
    assert np.cov(draws) / scale == pytest.approx(expected / scale, abs=0.08)
    assert draws.mean(axis=1) == pytest.approx([251.4, 345.6, 251.4], abs=4)


def test_tidy_has_fixed_effects_and_variances(m):
    table = glmr.tidy(m, conf_int=True)
    assert table["term"].tolist()[2:] == [
        *("sd__(Intercept)", "sd__(Intercept)", "sd__Days", "cor__(Intercept).Days", "sd__Observation")
    ]
    assert table["estimate"].tolist() == [*glmr.fixef(m), *glmr.VarCorr(m)["sdcor"]]
    assert table["conf_low"].iloc[:2].tolist() == glmr.confint(m, "beta_", method="Wald").iloc[:, 0].tolist()
    assert len(glmr.tidy(m, effects="fixed")) == 2 and len(glmr.tidy(m, effects="ran_vals")) == 54 + 36
    assert list(glmr.glance(m)) == ["nobs", "sigma", "logLik", "AIC", "BIC", "REMLcrit", "df_residual"]


def test_the_plots_show_the_effects_and_residuals(m):
    effects = glmr.ranef(m)
    ordered = effects["Subject"].sort_values("(Intercept)")
    slopes = glmr.dotplot(effects, "Subject", level=0.9)[1]
    assert slopes.lines[-1].get_xdata() == pytest.approx(ordered["Days"].to_numpy())
    assert [label.get_text() for label in slopes.get_yticklabels()] == list(map(str, ordered.index))
    (low, _), (high, _) = slopes.collections[0].get_segments()[0]
    assert high - low == pytest.approx(2 * 1.644854 * effects.postVar["Subject"][1, 1, 0] ** 0.5)
    for ax in (glmr.plot(m, which=1), glmr.residual_plot(m)):
        assert ax.lines[0].get_xydata() == pytest.approx(np.column_stack([glmr.fitted(m), glmr.residuals(m)]))
    plt.close("all")


@pytest.mark.parametrize("kind", [int, float, str, "Int64", "category"])
def test_effects_are_found_by_the_groups_own_values(kind):
    d = D.assign(Subject=D.Subject.astype(kind))
    m = lmer("shifted ~ 1 + (1 | Subject)", d)
    mapped = d.Subject.map(glmr.coef(m)["Subject"]["(Intercept)"]).astype(float)
    assert mapped.to_numpy() == pytest.approx(glmr.fitted(m).to_numpy())
    assert d.Subject.isin(glmr.ranef(m).to_frame()["grp"]).all()
