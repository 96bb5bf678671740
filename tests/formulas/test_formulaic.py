"""formulaic's objects as arguments, and formulaic as an independent check of the model matrix."""

import itertools
import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from formulaic import Formula
from formulaic.transforms.contrasts import (
    CustomContrasts,
    DiffContrasts,
    HelmertContrasts,
    PolyContrasts,
    SASContrasts,
    SumContrasts,
    TreatmentContrasts,
)
from numpy.testing import assert_allclose

import glmr
from glmr import GlmrError, coef, glm, glm_fit, lm, model_matrix, predict, update


def make_table():
    rng = np.random.default_rng(3)
    n = 160
    columns = {
        "y": rng.normal(size=n),
        "count": rng.poisson(3, size=n) * (rng.random(n) > 0.3),
        "hit": rng.integers(2, size=n),
        "x": rng.uniform(1, 5, size=n),
        "z": rng.normal(size=n),
        "dose mg": rng.uniform(1, 2, size=n),
        "a": pd.Categorical(rng.choice(list("pqrs"), size=n)),
        "b": pd.Categorical(rng.choice(list("uvw"), size=n)),
        "k": rng.choice([1, 2, 10], size=n),
        "flag": rng.random(n) > 0.5,
        "site": np.arange(n) // 4,
    }
    return pd.DataFrame(columns, index=rng.permutation(n) + 10)


TABLE = make_table()


def formulaic_matrix(text, **context):
    return Formula(text).get_model_matrix(TABLE, context=context).to_numpy(float)


def span_the_same_space(one, other):
    ranks = {np.linalg.matrix_rank(x) for x in (one, other, np.hstack([one, other]))}
    return len(ranks) == 1


@pytest.mark.parametrize(
    "right",
    [
        "1",
        "x + z",
        "0 + x",
        "a",
        "0 + a + b",
        "a * b",
        "a * x",
        "a / x",
        "a / b",
        "x:a",
        "x:a + x:b",
        "(a + b + x) ** 2",
        "a * b * z - a:b:z",
        "flag * x",
        "C(k) + `dose mg` + log(`dose mg`)",
        "log(x) + log2(x) + log10(x) + exp(z) + I(-x ** 2 / (1 + z * z))",
        "scale(x) + poly(z, 3) + poly(x, degree=2):b",
        "bs(x, df=5) + bs(z, 4, degree=2)",
    ],
)
def test_the_model_matrix_is_formulaics_where_the_languages_agree(right):
    expected = formulaic_matrix(right)
    assert_allclose(model_matrix(f"~ {right}", TABLE), expected, atol=1e-10)
    assert_allclose(model_matrix(Formula(right), TABLE), expected, atol=1e-10)


@pytest.mark.parametrize("intercept", ["1", "0"])
def test_a_formula_is_refused_exactly_where_r_would_fit_another_model(intercept):
    outcomes = set()
    for terms in itertools.combinations(["a", "x", "flag", "a:x", "a:b", "b:x", "flag:x", "a:flag"], 2):
        right = " + ".join([intercept, *terms])
        same = span_the_same_space(model_matrix(f"~ {right}", TABLE).to_numpy(), formulaic_matrix(right))
        outcomes.add(same)
        if same:
            model_matrix(Formula(right), TABLE)
        else:
            with pytest.raises(GlmrError, match="different models"):
                model_matrix(Formula(right), TABLE)
    assert outcomes == {True, False}


def test_the_check_of_the_span_reaches_update_and_each_part():
    with pytest.raises(GlmrError, match="only R's columns take in the term x"):
        update(lm("y ~ z", TABLE), Formula("y ~ x:flag"))
    with pytest.raises(GlmrError, match="only formulaic's columns take in the term a"):
        glmr.hurdle(Formula("count ~ z | a:x + a:b"), TABLE)


@pytest.mark.parametrize(
    ("formula", "text"),
    [
        (Formula("y ~ x:z + z + x"), "y ~ z + x + x:z"),
        (Formula("y ~ x - 1"), "y ~ 0 + x"),
        (Formula(lhs="y", rhs="x"), "y ~ 0 + x"),
        (Formula(lhs="y", rhs=["1", "x"]), "y ~ x"),
        (Formula("y ~ 1"), "y ~ 1"),
        (Formula("log(x) ~ `dose mg` + offset(z)"), "log(x) ~ `dose mg` + offset(z)"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_formula_keeps_its_terms_their_order_and_its_intercept(formula, text):
    assert lm(formula, TABLE).formula == text


@pytest.mark.parametrize(
    ("formula", "reason"),
    [
        (Formula("y ~ {x + 1}"), "in braces"),
        (Formula("y ~ np.log(x)"), "np.log is an attribute"),
        (Formula("y ~ I(x * np.pi)"), "np.pi is an attribute"),
        (Formula("y ~ I(k ^ 2)"), "exclusive or"),
        (Formula("y ~ I(x // 2)"), "is Python code"),
        (Formula("y ~ I(x > 2)"), "missing values"),
        (Formula("y ~ I(x - x[1])"), "count positions"),
        (Formula("y ~ C(a, contr.treatment('q'))"), "contrasts="),
        (Formula("y ~ C(a, contr.sum)"), "contrasts="),
        (Formula("y ~ poly(x, 2, raw=True)"), "arguments of poly"),
        (Formula("y ~ scale(x, 1)"), "arguments of scale"),
        (Formula("y ~ 2:x"), "the number 2"),
        (Formula("y + z ~ x"), "cbind"),
        (Formula("y | z ~ x"), "left side"),
        (Formula("y ~ x | z"), "has parts"),
        (Formula("y ~ x + y"), "also a term"),
        (Formula("y ~ x:z + x", _ordering="none"), "reorder"),
        (Formula(lhs="y", rhs="x", weights="z"), "named parts"),
        (Formula("x + z"), "needs a response"),
        (Formula("y ~ print(x)"), "no function 'print'"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_r_would_read_otherwise_is_refused(formula, reason):
    with pytest.raises(GlmrError, match=reason):
        lm(formula, TABLE)


USES = {
    "glm": lambda f: glm(f("cbind(hit, k) ~ x + a"), "binomial", TABLE),
    "glm_nb": lambda f: glmr.glm_nb(f("count ~ x"), TABLE),
    "bigglm": lambda f: glmr.bigglm(f("count ~ x + a"), "poisson", TABLE),
    "multinom": lambda f: glmr.multinom(f("b ~ x"), TABLE),
    "zeroinfl": lambda f: glmr.zeroinfl(f("count ~ x | 0 + z"), TABLE),
    "geeglm": lambda f: glmr.geeglm(f("y ~ x"), "gaussian", TABLE, id=f("~ site")),
    "detect_separation": lambda f: glmr.detect_separation(f("hit ~ x"), data=TABLE),
    "boxcox": lambda f: glmr.boxcox(f("x ~ z"), data=TABLE, plotit=False),
    "xtabs": lambda f: glmr.xtabs(f("count ~ a + b"), TABLE),
    "update": lambda f: update(lm("y ~ x", TABLE), f("~ z + a")),
    "add1": lambda f: glmr.add1(lm("y ~ x", TABLE), f("~ x * z")),
    "drop1": lambda f: glmr.drop1(lm("y ~ x + z", TABLE), f("~ z")),
    "step": lambda f: glmr.step(lm("y ~ x", TABLE), {"upper": f("~ x + z")}, trace=False),
    "lrtest": lambda f: glmr.lrtest(lm("y ~ x + z", TABLE), f("y ~ x")),
    "emmeans": lambda f: glmr.emmeans(lm("y ~ a * b", TABLE), f("~ a | b")),
    "vcovCL": lambda f: glmr.vcovCL(lm("y ~ x", TABLE), cluster=f("~ site")),
    "modelsummary": lambda f: glmr.modelsummary([lm("y ~ x", TABLE)], vcov=f("~ site")),
}


@pytest.mark.parametrize("use", USES)
def test_a_formula_goes_wherever_a_string_does(use):
    assert str(USES[use](Formula)) == str(USES[use](str))


@pytest.mark.parametrize(
    ("contrast", "first_column"),
    [
        (TreatmentContrasts, "aq"),
        (TreatmentContrasts(base="r"), "ap"),
        (SASContrasts, "ap"),
        (SASContrasts(base="p"), "aq"),
        (SumContrasts, "a[S.p]"),
        (HelmertContrasts(), "a[H.q]"),
        (HelmertContrasts(reverse=False, scale=True), "a[H.p]"),
        (DiffContrasts, "a[D.q]"),
        (DiffContrasts(backward=False), "a[D.p]"),
        (PolyContrasts, "a.L"),
        (PolyContrasts(scores=[1, 2, 4, 8]), "a.L"),
        (CustomContrasts({"ends": [1, 0, 0, -1], "middle": [0, 1, -1, 0]}), "aends"),
        (CustomContrasts(np.eye(4)[:, 1:]), "a1"),
    ],
)
def test_a_contrast_gives_formulaics_own_columns(contrast, first_column):
    m = lm("y ~ a + x", TABLE, contrasts={"a": contrast})
    assert_allclose(model_matrix(m), formulaic_matrix("C(a, coding) + x", coding=contrast), atol=1e-12)
    assert coef(m).index[1] == first_column
    restored = pickle.loads(pickle.dumps(m))
    assert_allclose(predict(update(restored), TABLE.head(2)), glmr.fitted(m).head(2))


@pytest.mark.parametrize(
    ("factor", "base", "columns"),
    [("factor(k)", 2, ["1", "10"]), ("factor(k)", 10.0, ["1", "2"]), ("flag", True, ["FALSE"])],
)
def test_a_base_is_a_value_and_not_a_position(factor, base, columns):
    x = model_matrix(f"~ {factor}", TABLE, contrasts={factor: TreatmentContrasts(base=base)})
    assert list(x.columns[1:]) == [factor + column for column in columns]


def test_changing_a_contrast_later_does_not_change_the_fit():
    contrast = TreatmentContrasts(base="r")
    m = lm("y ~ a", TABLE, contrasts={"a": contrast})
    contrast.base = "s"
    assert list(coef(update(m)).index) == ["(Intercept)", "ap", "aq", "as"]


@pytest.mark.parametrize(
    "contrast",
    [TreatmentContrasts(base="t"), PolyContrasts(scores=[1, 2]), CustomContrasts(np.eye(3)), CustomContrasts],
)
def test_a_contrast_that_does_not_suit_the_factor_is_refused(contrast):
    with pytest.raises(GlmrError, match="contrasts for a, whose levels in the rows used are 'p', 'q'"):
        lm("y ~ a", TABLE, contrasts={"a": contrast})


def test_formulaics_matrices_can_be_fitted():
    table = TABLE.assign(x=TABLE["x"].mask(TABLE["z"] > 1.5))
    y, x = Formula("count ~ np.log(x) + C(a, contr.sum)").get_model_matrix(table)
    m = glm_fit(x, y, family="poisson")
    expected = glm("count ~ log(x) + C(a, sum)", "poisson", table)
    assert_allclose(coef(m), coef(expected))
    new = table.dropna().head(3)
    pd.testing.assert_series_equal(
        pd.Series(predict(m, x.model_spec.get_model_matrix(new))), pd.Series(predict(expected, new))
    )


@pytest.mark.slow
def test_an_ordinary_fit_does_not_import_formulaic():
    code = (
        "import sys; from glmr import *; "
        "m = glm('cbind(accept, reject) ~ dept + sex', binomial, data('admissions'), contrasts={'sex': [0, 1]}); "
        "drop1(update(m, '. ~ . - dept')); print('formulaic' in sys.modules)"
    )
    result = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert result.stdout.strip() == "False"
