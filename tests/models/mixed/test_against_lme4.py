"""Fits, tables and printouts beside lme4's."""

import json
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from support.mixed_problems import sleep

import glmr
from glmr.display.abbreviations import abbreviated

R = json.loads((Path(__file__).parents[2] / "reference" / "mixed_models.json").read_text())
ROWS = [0, 19, 49]


def near(values, rel=1e-4):
    return pytest.approx(np.ravel(values), rel=rel, abs=rel / 10)


def without_brackets(names):
    """lme4 2.0 writes c:b:a for a third level of nesting, and earlier versions and glmr c:(b:a)."""
    return [name.replace("(", "").replace(")", "") for name in names]


@cache
def fit(name):
    (formula, source), options = R["models"][name]["model"], dict(R["models"][name]["options"])
    if source == "sleep":
        return glmr.lmer(formula, sleep(), **options)
    family, link = options.pop("family")
    herds = glmr.data("cbpp").assign(row=range(1, 57))
    return glmr.glmer(formula, getattr(glmr, family)(link), herds, **options)


@pytest.mark.parametrize("name", R["models"])
class TestEachModel:
    def test_estimates(self, name):
        m, r = fit(name), R["models"][name]
        assert glmr.fixef(m).to_numpy() == near(r["fixef"])
        assert np.sqrt(np.diag(glmr.vcov(m))) == near(r["errors"], 1e-3)
        assert without_brackets(glmr.VarCorr(m)["grp"]) == np.ravel(r["variances"]["grp"]).tolist()
        assert glmr.VarCorr(m)["sdcor"].to_numpy() == near(r["variances"]["sdcor"])
        if name != "quadrature":  # where lme4 leaves out the saturated model's likelihood
            assert glmr.logLik(m) == pytest.approx(r["logLik"], abs=1e-5)

    def test_random_effects(self, name):
        m, r = fit(name), R["models"][name]
        effects = glmr.ranef(m).to_frame().iloc[::9]
        assert without_brackets(effects["grpvar"]) == r["effects"]["grpvar"]
        for column in ("term", "grp"):
            assert effects[column].astype(str).tolist() == r["effects"][column]
        for column in ("condval", "condsd"):
            assert effects[column].to_numpy() == near(r["effects"][column])
        assert next(iter(glmr.coef(m).values())).iloc[1].to_numpy() == near(r["coef"])

    def test_rows(self, name):
        m, r = fit(name), R["models"][name]
        assert glmr.fitted(m).to_numpy()[ROWS] == near(r["fitted"])
        for kind, values in r["residuals"].items():
            assert glmr.residuals(m, kind).to_numpy()[ROWS] == near(values)
        if m.family.family == "gaussian":  # lme4 warns that a GLMM's may make no sense
            assert glmr.augment(m)["_hat"].to_numpy()[ROWS] == near(r["hat"])

    def test_terms(self, name):
        m, r = fit(name), R["models"][name]
        assert glmr.anova(m)["F value"].to_numpy() == near(r["anova"], 1e-3)
        assert glmr.Anova(m)["Chisq"].to_numpy() == near(r["wald"], 1e-3)
        assert glmr.drop1(m, test="Chisq")["LRT"].to_numpy()[1:] == near(r["drop1"])


def test_printouts():
    m = fit("slopes")
    small = glmr.update(m, ". ~ . - f")
    ours = {
        "summary": glmr.summary(m),
        "weighted": fit("weighted"),
        "generalized": fit("logit"),
        "VarCorr": glmr.VarCorr(m),
        "anova": glmr.anova(small, m),
        "drop1": glmr.drop1(m, test="Chisq"),
        "Anova": glmr.Anova(m),
    }

    def lines(text):
        """lme4 2.0 heads the deviance -2*log(L), which widens its table by a space."""
        kept = [line for line in text if "Data:" not in line and "refitting" not in line]
        return [line.replace("-2*log(L)", "deviance").split() for line in kept]

    assert {k: lines(str(v).splitlines()) for k, v in ours.items()} == {
        k: lines(v) for k, v in R["text"].items()
    }
    assert str(ours["anova"]).startswith("refitting model(s) with ML")


@pytest.mark.slow
def test_profile_intervals():
    """lme4 interpolates, so its limits are good to about four digits."""
    limits = glmr.confint(fit("slopes"))
    assert list(limits.index[:5]) == [".sig01", ".sig02", ".sig03", ".sigma", "(Intercept)"]
    in_lme4_order = limits.iloc[[0, 2, 1, *range(3, len(limits))]]  # lme4 2.0 puts the correlation last
    assert in_lme4_order.to_numpy().ravel() == near(R["profile"]["slopes"], 5e-4)
    assert glmr.confint(fit("logit"), level=0.9).to_numpy().ravel() == near(R["profile"]["logit"], 5e-4)


def test_a_likelihood_ratio_anova_is_drop1():
    assert glmr.Anova(fit("slopes"), test_statistic="LR")["LR Chisq"].to_numpy() == near(
        R["models"]["slopes"]["drop1"]
    )


def test_satterthwaite():
    assert fit("slopes").estimates.contrast_df(np.eye(4)) == near(R["satterthwaite"], 1e-3)
    balanced = glmr.lmer("Reaction ~ Days + (1 | Subject)", glmr.data("sleepstudy"))
    assert balanced.estimates.contrast_df(np.array([[1, 4.5], [0, 1]])) == near([18 - 1, 180 - 18 - 1])


def test_abbreviations():
    names, six, eleven = R["abbreviations"].values()
    assert (abbreviated(names, 6), abbreviated(names, 11)) == (six, eleven)
