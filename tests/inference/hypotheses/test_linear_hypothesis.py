import numpy as np
import pandas as pd
import pytest
from support.report_cases import D, agrees_with_r, fit, kinds_with

from glmr import GlmrError, linearHypothesis, lm, tidy

TERMS = "x * f + poly(z, 2)"


@pytest.mark.parametrize("kind", kinds_with("linearHypothesis"))
def test_every_kind(kind):
    p = {"multinom": "g2:", "zeroinfl": "count_", "hurdle": "count_"}.get(kind, "")
    table = linearHypothesis(fit(kind), [f"{p}fb = {p}fc", f"2*{p}x + {p}z = 1"])
    agrees_with_r(table, f"linearHypothesis {kind}")


def test_names_as_they_are_printed():
    equations = ["2*x - 0.5 fb + 3 = 1 - x:fb", "-poly(z,2)1", "(Intercept) = 1.25"]
    agrees_with_r(linearHypothesis(fit("lm", TERMS), equations, white_adjust="hc1"), "names")


def test_a_matrix():
    matrix = [[0, 1 / 3, -1, 1, 0, 0, 0, 0], [0, -1, -2, 1, 2, -1, 1, 0]]
    agrees_with_r(linearHypothesis(fit("lm", TERMS), matrix, [1, 2]), "matrix")


def test_aliased_coefficients_need_consent():
    m = lm("size ~ x + I(2 * x) + z", D)
    agrees_with_r(linearHypothesis(m, "z = 0.1", singular_ok=True), "aliased")
    with pytest.raises(GlmrError, match="singular_ok"):
        linearHypothesis(m, "z")
    with pytest.raises(GlmrError, match="is aliased"):
        linearHypothesis(m, "I(2 * x)", singular_ok=True)


@pytest.mark.parametrize("given", ["(fb + fc) / 2 == log(1)", "`fb` = -1e0fc", pd.Series({"fc": 3, "fb": 3})])
def test_ways_to_write_one_restriction(given):
    expected = linearHypothesis(fit("lm"), [0, 0, 0, 1, 1]).loc[2, "F"]
    assert linearHypothesis(fit("lm"), given).loc[2, "F"] == pytest.approx(expected)


def test_awkward_names_each_give_their_own_t_test():
    levels = ["(0,5]", "10-19", "10", "a = b", "≥65", "x+y", "it's `b`"]
    d = D.assign(**{"g": np.resize(levels, len(D)), "my x": D.x})
    for m in (lm("size ~ `my x` * g", d), fit("polr")):
        for name, t in tidy(m)[["term", "statistic"]].to_numpy():
            assert linearHypothesis(m, f"{name} = 0").iloc[1, -2] == pytest.approx(t**2)


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ("poly(z, 3)1", r"Did you mean 'poly\(z, 2\)1'"),
        ("fb:x = 0", "Did you mean 'x:fb'"),
        ("f", "It is a term, with fb, fc"),
        ("x * fb", "not linear"),
        ("x > 0", "two-sided"),
        ("x = fb = fc", "one equation"),
        ("x = 0, fb = 0", "as a list"),
        ("x = 1/0", "not finite"),
        ("x - x", "no coefficient"),
        (["x", "2 x = 1"], "repeats or contradicts"),
        ([0, 1], "needs 8 columns"),
        ([], "must be equations"),
    ],
)
def test_mistakes(given, words):
    with pytest.raises(GlmrError, match=words):
        linearHypothesis(fit("lm", TERMS), given)
