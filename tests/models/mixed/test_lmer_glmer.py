"""Formulas, untidy data and mistakes."""

import warnings

import numpy as np
import pandas as pd
import pytest
from support.mixed_problems import sleep

import glmr
from glmr import GlmrError, GlmrWarning, glmer, lmer
from glmr.models.mixed.numerics.problem import MixedProblem

D = sleep().assign(
    row=range(180),
    one=1,
    late=lambda d: d.Reaction > 300,
    odd=lambda d: d.Subject % 2,
    mean=lambda d: d.groupby("Subject").Reaction.transform("mean"),
)


@pytest.mark.parametrize(
    ("right", "words"),
    [
        ("Days", "no random term"),
        ("Days + (1 | one)", "one has only the level '1'"),
        ("Days + (1 | row)", "row has as many levels as there are rows, 170"),
        ("Days + 1 | Subject", "no brackets"),
        ("(1 | site) + 1 | Subject", "no brackets"),
        ("Days * (1 | Subject)", "can only be added"),
        ("(1 | site | Subject)", "more than one bar"),
        ("(1 | site + Subject)", r"write \(1 \| a\) \+ \(1 \| b\)"),
        ("diag(1 + Days | Subject)", r"no diag\(\).*write \(1 \+ Days \|\| Subject\)"),
        ("(1 | site) + ar1(0 + f | Subject)", 'corstr="ar1"'),
        ("(factor(Subject) | odd)", r"2 levels of odd for 171 variances.*write \(1 \| factor\(Subject\)\)"),
        ("(0 | Subject)", "no effects"),
        ("(. | Subject)", "A dot"),
        ("(offset(w) | Subject)", "holds an offset"),
        ("(Days + I(2 * Days) | Subject)", r"I\(2 \* Days\) is zero or follows"),
        ("(factor(Days) | Subject)", "180 random effects, for only 170 rows"),
        ("I(2 * Reaction) + (1 | Subject)", "fit every response exactly"),
    ],
)
def test_a_wrong_formula_is_named(right, words):
    with pytest.raises(GlmrError, match=words):
        lmer(f"Reaction ~ {right}", D)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({}, "needs family"),
        ({"family": "gaussian"}, "use lmer"),
        ({"family": "Gamma"}, "got Gamma"),
        ({"family": "quasibinomial"}, r"got quasibinomial.*family=binomial.*\(1 \| row\)"),
        ({"family": "quasipoisson"}, r"family=poisson.*\(1 \| row\)"),
        ({"family": glmr.negative_binomial}, r"family=poisson.*\(1 \| row\)"),
        ({"family": "negative.binomial"}, r"family=poisson.*\(1 \| row\)"),
        ({"family": glmr.negative_binomial(2)}, r"family=poisson.*\(1 \| row\)"),
        ({"family": "binomial", "nAGQ": 0}, "nAGQ=0"),
        ({"family": "binomial", "nAGQ": 101}, "from 1 to 100"),
        ({"family": "binomial", "nAGQ": 5}, "single random effect"),
    ],
)
def test_what_glmer_refuses(options, words):
    with pytest.raises(GlmrError, match=words):
        glmer("late ~ Days + (Days | Subject)", data=D, **options)


@pytest.mark.parametrize(("response", "family"), [("one", "binomial"), ("I(0 * one)", "poisson")])
def test_a_response_that_never_varies_is_named(response, family):
    with pytest.raises(GlmrError, match="in every row used"):
        glmer(f"{response} ~ Days + (1 | Subject)", family, D)


@pytest.mark.parametrize("front", [glmr.lm, glmr.glm])
def test_glm_and_lm_point_here(front):
    with pytest.raises(GlmrError, match="lmer or glmer"):
        front("Reaction ~ Days + (1 | Subject)", data=D)


def test_the_limit_on_the_other_factors():
    rows = np.arange(12_000)
    with pytest.raises(GlmrError, match=r"b has 5,001.*the limit is 5,000"):
        lmer("y ~ (1 | a) + (1 | b)", {"y": np.sin(rows), "a": rows // 2, "b": rows % 5001})


@pytest.mark.parametrize(
    ("fit", "words"),
    [
        (
            lambda: lmer("Reaction ~ Days + (odd | Subject)", D),
            r"cannot determine the variances of \(odd \| Subject\)",
        ),
        (lambda: lmer("Reaction ~ factor(Subject) + (1 | Subject)", D), "cannot determine"),
        (lambda: glmer("late ~ Days + (1 | row)", "binomial", D), "cannot determine"),
        (lambda: lmer("mean ~ Days + (1 | Subject)", D), "did not converge"),
        (
            lambda: glmer("odd ~ Days + (1 | Subject)", "binomial", D),
            "never varies within a level of Subject",
        ),
        (
            lambda: glmer("I(Days > Subject %% 9) ~ Days + (1 | Subject)", "binomial", D),
            "separation within the groups",
        ),
        (
            lambda: lmer("shifted ~ Days + (f || Subject)", D),
            "fa, fb, fc stay correlated, and their variances cannot be determined",
        ),
        (lambda: glmer("I(late & odd) ~ odd + (1 | Subject)", "binomial", D), "separation.*odd"),
    ],
)
def test_a_fit_that_means_little_says_so(fit, words):
    with pytest.warns(GlmrWarning, match=words):
        m = fit()
    assert m.cautions()[0][:40] in str(glmr.summary(m))


@pytest.mark.parametrize(
    ("change", "result"),
    [
        (". ~ . - Days", "Reaction ~ f + (1 | Subject) + (0 + Days | Subject)"),
        ("log(.) ~ . - (0 + Days | Subject)", "log(Reaction) ~ Days + f + (1 | Subject)"),
        ("~ . - (Days || Subject) + (Days | Subject)", "Reaction ~ Days + f + (Days | Subject)"),
        ("~ .^2", "Reaction ~ Days + f + (1 | Subject) + (0 + Days | Subject) + Days:f"),
    ],
)
def test_update_treats_a_bar_as_a_term(change, result):
    m = lmer("Reaction ~ Days + f + (Days || Subject)", D, contrasts={"f": "contr.sum"})
    assert glmr.formula(glmr.update(m, change)) == result


def test_untidy_rows_change_nothing():
    """Shuffled, with text for groups, an unused level, missing groups, and rows of weight zero."""
    untidy = D.assign(Subject=pd.Categorical(D.Subject.astype(str)).add_categories("unused"), keep=1.0)
    untidy.loc[[7, 8], "Subject"], untidy.loc[171:, "keep"] = np.nan, 0.0
    untidy = untidy.sample(frac=1, random_state=0)
    formula = "Reaction ~ Days + (Days | Subject)"
    m, clean = (
        lmer(formula, untidy, weights="keep", na_action="na.exclude"),
        lmer(formula, D.drop([7, 8]).loc[:170]),
    )
    assert (glmr.logLik(m), glmr.nobs(m)) == pytest.approx((glmr.logLik(clean), 158))
    fitted = glmr.fitted(m)
    assert fitted.index.equals(untidy.index) and fitted.isna().sum() == 12
    assert fitted[glmr.fitted(clean).index].to_numpy() == pytest.approx(glmr.fitted(clean).to_numpy())
    assert not glmr.ranef(m)["Subject"].loc["372"].any()
    assert glmr.augment(m).index.equals(untidy.index)


def test_an_aliased_column_is_nan():
    m, plain = (lmer(f"Reaction ~ {fixed} + (1 | Subject)", D) for fixed in ("Days + I(2 * Days)", "Days"))
    assert glmr.fixef(m).tolist() == pytest.approx([*glmr.fixef(plain), np.nan], nan_ok=True)
    assert glmr.logLik(m) == pytest.approx(glmr.logLik(plain))


def test_a_dot_is_the_other_columns():
    m = lmer("Reaction ~ . - Subject + (1 | Subject)", glmr.data("sleepstudy"))
    assert list(glmr.fixef(m).index) == ["(Intercept)", "Days"]
    assert glmr.update(m, "~ . - Days").formula == "Reaction ~ (1 | Subject)"


def test_a_large_term_is_named_before_the_search(monkeypatch):
    monkeypatch.setattr(MixedProblem, "optimum", lambda self: pytest.fail("the search began"))
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        with pytest.raises(GlmrWarning, match=r"4 levels of site for 15 variances.*fewer slopes"):
            lmer("Reaction ~ Days + (poly(Days, 4) | site)", D)


def test_a_grouping_column_is_named_without_backticks():
    m = lmer("Reaction ~ Days + (1 | `Subject ID`)", D.rename(columns={"Subject": "Subject ID"}))
    effects = glmr.ranef(m)
    assert list(effects) == list(effects.postVar) == list(glmr.coef(m)) == ["Subject ID"]
    assert glmr.VarCorr(m)["grp"].tolist() == ["Subject ID", "Residual"]
    assert effects["`Subject ID`"] is effects["Subject ID"]
    assert str(effects).startswith("$`Subject ID`")


def test_an_error_stratum_points_here():
    with pytest.raises(GlmrError, match=r"lmer with the random term \(1 \| g\)"):
        glmr.lm("Reaction ~ Days + Error(Subject)", D)


def test_an_optimiser_is_not_asked_for():
    with pytest.raises(GlmrError, match="no optimiser to choose"):
        lmer("Reaction ~ Days + (1 | Subject)", D, control={"optimizer": "bobyqa"})
