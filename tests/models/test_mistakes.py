"""Each mistake gets a GlmrError or a GlmrWarning that names its cause."""

import warnings

import numpy as np
import pandas as pd
import pytest

from glmr import (
    GlmrError,
    GlmrWarning,
    bigglm,
    binomial,
    data,
    glm,
    glm_fit,
    glmRob,
    lm,
    predict,
    residuals,
    summary,
)

TABLE = data("bliss").assign(g=list("aabbc"), gap=[1, np.nan, 3, 4, 5])
BLISS = "cbind(dead, alive) ~ conc"


def check(message, words):
    assert [word for word in words if word not in message] == []


@pytest.mark.parametrize(
    ("formula", "options", "words"),
    [
        ("dead ~ cnoc", {}, ["'cnoc'", "Did you mean 'conc'"]),
        ("dead ~ Conc", {}, ["Did you mean 'conc'"]),
        ("dead ~ lgo(conc)", {}, ["'lgo'", "'log'"]),
        ("dead ~ poly(conc, dgree = 2)", {}, ["'dgree'", "'degree'"]),
        ("dead ~ poly(conc, 2, raw = True)", {}, ["TRUE"]),
        ("dead ~ poly(conc, 5)", {}, ["degree 5", "there are 5"]),
        ("dead ~ __import__('os')", {}, ["no function '__import__'"]),
        ("dead ~ conc + (1 | g)", {}, ["random effect"]),
        ("dead ~ conc + (conc || g)", {}, ["random effect"]),
        ("dead ~ 2 * conc", {}, ["I(2 * conc)"]),
        ("dead ~ conc^0.5", {}, ["I(conc^0.5)"]),
        ("dead ~ conc:offset(alive)", {}, ["offset", "interaction"]),
        ("dead ~ conc - offset(alive)", {}, ["offset(-x)"]),
        ("dead ~ log(conc)", {}, ["log(conc)", "infinite in row 1"]),
        ("dead ~ log(g)", {}, ["g is text", "'a'"]),
        ("dead ~ I(g == c('a', 'b'))", {}, ["%in%"]),
        ("dead ~ I(gap - mean(gap))", {}, ["na.rm"]),
        ("dead ~ relevel(g, 'z')", {}, ["'z'", "'a', 'b', 'c'"]),
        ("dead ~ C(g, smu)", {}, ["smu", "contr.sum"]),
        ("dead ~ g", {"subset": "1:2"}, ["g has only the level 'a'"]),
        ("dead ~ g", {"contrasts": {"G": "contr.sum"}}, ["'G'", "'g'"]),
        ("dead ~ g", {"contrasts": {"g": np.eye(2)}}, ["3 rows", "2 rows"]),
        ("dead ~ gap", {"na_action": "na.fail"}, ["gap", "row 2"]),
        ("dead ~ gap", {"na_action": "na.omt"}, ["'na.omit'"]),
        ("dead ~ conc", {"subset": "conc > 9"}, ["none of the 5"]),
        ("dead ~ conc", {"subset": "-6"}, ["1 to 5"]),
        ("dead ~ conc", {"subset": [1, 0, 1, 1, 1]}, ["boolean"]),
        ("dead ~ conc", {"weights": [0] * 5}, ["weight zero"]),
        ("dead ~ conc", {"weights": "conc - 2"}, ["negative", "rows 1, 2"]),
        ("dead ~ conc", {"offset": [1, 2]}, ["offset has 2", "5 rows"]),
        ("dead ~ conc", {"wieghts": "alive"}, ["'wieghts'", "'weights'"]),
        ("dead ~ conc", {"maxit": 0}, ["maxit"]),
        ("dead ~ conc", {"control": {"maxiter": 9}}, ["'maxiter'", "'maxit'"]),
        ("dead ~ conc", {"control": {"maxit": 9}, "maxit": 8}, ["twice"]),
        ("dead ~ conc", {"family": "binomail"}, ["'binomial'"]),
        ("dead ~ conc", {"family": "binomial"}, ["cbind(dead, failures)", "2, 8"]),
        ("conc ~ dead", {"family": "gamma"}, ["positive", "0 in row 1"]),
        ("cbind(dead, 20 - dead) ~ conc", {"family": "binomial"}, ["negative", "rows 4, 5"]),
        (BLISS, {"family": "poisson"}, ["2 columns", "binomial"]),
        ("g ~ conc", {}, ["g is text", "binomial"]),
        ("~ conc", {}, ["response"]),
        ("dead + conc", {}, ["~"]),
        (None, {}, ["formula", "None"]),
    ],
)
def test_errors(formula, options, words):
    with pytest.raises(GlmrError) as raised:
        glm(formula, data=TABLE, **options)
    check(str(raised.value), words)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda m: binomial("porbit"), ["'porbit'", "'probit'"]),
        (lambda m: residuals(m, "person"), ["'pearson'"]),
        (lambda m: summary(TABLE), ["fitted model", "DataFrame"]),
        (lambda m: summary(m, dispersion=-1), ["dispersion", "-1"]),
        (lambda m: predict(m, {"conc": [1], "g": ["zebra"]}), ["new level 'zebra'"]),
        (lambda m: predict(m, {"conc": ["one"], "g": ["a"]}), ["conc is text"]),
        (lambda m: predict(m, {"g": ["a"]}), ["'conc' is not in newdata"]),
        (lambda m: predict(m, interval="prediction"), ["binomial", "confidence"]),
        (lambda m: predict(m, level=0.9), ["level", "interval"]),
        (lambda m: predict(lm("dead ~ conc", TABLE, offset=np.ones(5)), TABLE), ["offset was an array"]),
        (lambda m: glm_fit(np.eye(3), [1, 2]), ["2", "3"]),
        (lambda m: lm("dead ~ conc", [1, 2]), ["data must be", "list"]),
    ],
)
def test_errors_after_the_fit(call, words):
    with pytest.raises(GlmrError) as raised:
        call(glm(BLISS + " + g", binomial, TABLE))
    check(str(raised.value), words)


@pytest.mark.parametrize(
    ("formula", "family", "words"),
    [
        ("dead ~ conc^2", "poisson", ["I(conc^2)"]),
        ("dead ~ sqrt(conc - 1)", "poisson", ["sqrt(conc - 1)", "row 1"]),
        ("dead ~ log1p(conc) - conc", "poisson", ["- conc removes nothing", "I(a - b)"]),
        ("dead ~ dead + conc", "poisson", ["response dead"]),
        ("dead/4 ~ conc", "poisson", ["non-integer", "quasipoisson"]),
        ("dead/30 ~ conc", "binomial", ["non-integer", "weights"]),
        ("g ~ 1", "binomial", ["3 levels", "'a'"]),
        ("dead ~ factor(g, levels = c('a', 'b'))", "poisson", ["'c'", "missing"]),
    ],
)
def test_warnings_point_at_the_users_line(formula, family, words):
    with pytest.warns(GlmrWarning) as caught:
        glm(formula, family, TABLE)
    assert [warning.filename for warning in caught] == [__file__]
    check(str(caught[0].message), words)


def test_only_rows_that_are_not_estimable_are_named():
    table = pd.DataFrame({"x": [1.0, 2, 3, 4], "twice": [2.0, 4, 6, 8], "y": [1, 3, 2, 5]})
    m = lm("y ~ x + twice", table)
    new = pd.DataFrame({"x": [9.5, 1, 1e6], "twice": [19, 2.01, 2e6]}, index=["fine", "odd", "far"])
    with pytest.warns(GlmrWarning, match="not estimable for row odd:"):
        predict(m, new)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert predict(m, new.drop("odd"))["fine"] == pytest.approx(1.1 * 9.5)


NAMES = [f"v{j}" for j in range(30)]


@pytest.mark.parametrize(
    ("right", "words"),
    [
        (f"({' + '.join(NAMES)})^30", ["20,000 terms"]),
        (" * ".join(NAMES), ["20,000 terms"]),
        (":".join(f"factor({name})" for name in NAMES), ["columns", "limit"]),
        (f"poly({', '.join(NAMES)}, degree = 9, raw = TRUE)", ["columns", "limit"]),
        ("(" * 5000 + "v0" + ")" * 5000, ["nested", "50"]),
        ("-" * 5000 + "v0", ["nested"]),
        ("v0" + "[1]" * 5000, ["nested"]),
        ("v0 + " * 50_000 + "v1", ["characters", "200,000"]),
        ("I(1:1e12)", ["sequence"]),
        ("ns(v0, df = 1e9)", ["df"]),
    ],
    ids=range(10),
)
def test_limits(right, words):
    table = pd.DataFrame(np.random.default_rng(0).integers(3, size=(50, 30)), columns=NAMES).assign(y=1)
    with pytest.raises(GlmrError) as raised:
        lm(f"y ~ {right}", table)
    check(str(raised.value), words)


@pytest.mark.parametrize("term", ["id", "factor(number)"])
def test_an_identifier_is_refused(term):
    number = np.arange(200_000)
    with pytest.raises(GlmrError, match=r"200,000 levels.*identifier"):
        lm(f"y ~ {term}", {"y": number, "number": number, "id": [f"p{i}" for i in number]})


def test_a_design_too_large_for_the_memory_is_refused(monkeypatch):
    monkeypatch.setattr("glmr.capacity.available_bytes", lambda: 1e9)
    with pytest.raises(GlmrError, match=r"4,999 columns needs about .* GB .* factor\(g\)"):
        lm("y ~ factor(g)", {"y": np.arange(10_000), "g": np.arange(10_000) // 2})


def test_a_long_formula_is_fine():
    table = pd.DataFrame(np.random.default_rng(0).normal(size=(5, 1500))).add_prefix("v")
    assert lm("v0 ~ .", table).rank == 5


def test_many_whole_numbers_stored_as_text_are_reported_unless_they_are_codes():
    y = np.arange(24.0)
    with pytest.warns(GlmrWarning, match="as.numeric"):
        lm("y ~ age", {"y": y, "age": [str(20 + i // 2) for i in range(24)]})
    assert lm("y ~ site", {"y": y, "site": [f"{i // 2:03}" for i in range(24)]}).rank == 12


@pytest.mark.parametrize("fitter", [glm, glmRob, bigglm])
def test_the_data_may_come_before_the_family(fitter):
    formula, bliss = "cbind(dead, alive) ~ conc", data("bliss")
    for m in (fitter(formula, bliss, family=binomial), fitter(formula, bliss, binomial)):
        assert str(m) == str(fitter(formula, binomial, bliss))


def test_a_sum_of_counts_is_shown_as_cbind():
    with pytest.raises(GlmrError, match=r"write cbind\(dead, alive\),"):
        glm("dead + alive ~ conc", binomial, data("bliss"))


@pytest.mark.parametrize(
    ("name", "hint"), [("coef", "coef(m)"), ("params", "coef(m)"), ("fittedvalues", "fitted(m)")]
)
def test_a_missing_attribute_gets_a_hint(name, hint):
    with pytest.raises(AttributeError) as caught:
        getattr(lm("dead ~ conc", data("bliss")), name)
    assert hint in str(caught.value)


def test_a_path_prints_by_the_name_of_its_variable(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    path = tmp_path / "bliss.csv"
    data("bliss").to_csv(path, index=False)
    by_variable, by_text = lm("dead ~ conc", path), lm("dead ~ conc", "bliss.csv")
    assert "data = path)" in str(by_variable) and 'data = "bliss.csv")' in str(by_text)
