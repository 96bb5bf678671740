import numpy as np
import pandas as pd
import pytest

from glmr import GlmrError, attach, coef, data, detach, fitted, glm, lm, nobs, predict

BLISS = [-2.3237899, 1.1618949]
dead, alive = [2, 8, 15, 23, 27], (28, 22, 15, 7, 3)


def test_module_and_function_variables():
    conc = range(5)
    m = glm("cbind(dead,alive) ~ conc", family="binomial")
    np.testing.assert_allclose(coef(m), BLISS)
    assert list(fitted(m).index) == [1, 2, 3, 4, 5]


def test_a_comprehension_and_an_inner_function_see_the_enclosing_variables():
    conc = np.arange(5)

    def inner():
        return glm("cbind(dead,alive) ~ conc", family="binomial")

    for m in (inner(), *[glm(f"cbind(dead,alive) ~ {name}", family="binomial") for name in ["conc"]]):
        np.testing.assert_allclose(coef(m), BLISS)


def test_data_come_first_then_variables_then_attached_frames():
    y = [1, 2, 3]
    with attach({"y": [10, 20, 30], "data": [4, 5, 6]}):
        assert coef(lm("y ~ 1", {"y": [7, 7, 10]})).item() == pytest.approx(8)
        assert coef(lm("y ~ 1")).item() == pytest.approx(2)
        assert coef(lm("y ~ 1", env={})).item() == pytest.approx(20)
        assert coef(lm("data ~ 1")).item() == pytest.approx(5)  # the function of that name is skipped


def test_detach():
    gala = data("gala")
    attach(gala)
    assert fitted(lm("Species ~ Area")).index[0] == "Baltra"
    detach(gala)
    with pytest.raises(GlmrError, match="Species"):
        lm("Species ~ Area")
    with pytest.raises(GlmrError, match="Nothing is attached"):
        detach()


def test_dollar_and_subscripts():
    gala = data("gala")
    m = lm("gala$Species ~ log(gala$Area)")
    slope, intercept = np.polyfit(np.log(gala.Area), gala.Species, 1)
    np.testing.assert_allclose(coef(m), [intercept, slope])
    assert predict(m, {"Area": [1.0]}).item() == pytest.approx(intercept)
    assert nobs(lm("Species[-25] ~ Area[-25]", gala)) == 29


def test_own_functions_come_only_from_env():
    def double(x, by=2):
        return by * x

    table = {"x": [0, 1, 2, 3], "y": [0, 7, 11, 18]}
    with pytest.raises(GlmrError, match="env"):
        lm("y ~ double(x)", table)
    m = lm("y ~ 0 + double(x, by = 3)", table, env={"double": double})
    assert predict(m, {"x": [1]}).item() == pytest.approx(83 / 14)
    with pytest.raises(GlmrError, match="ZeroDivisionError"):
        lm("y ~ f(x)", table, env={"f": lambda x: 1 / 0})


def test_constants_are_kept_but_columns_must_be_in_newdata():
    x, y, shift, breaks = np.arange(4.0), [1, 2, 5, 8], 1, [-1, 0, 1, 9]
    m = lm("y ~ log(x + shift) + cut(x, breaks)")
    shift = 100
    assert predict(m, {"x": [3]}).item() == pytest.approx(8)
    with pytest.raises(GlmrError, match="'x' is not in newdata"):
        predict(m, {"z": [1, 2, 3, 4]})


def test_a_series_is_paired_by_label_or_refused():
    table = pd.DataFrame({"y": [1.0, 2, 6]}, index=list("abc"))
    weights = pd.Series([0, 0, 1, 5], index=list("cbaz"))
    assert coef(lm("y ~ 1", table, weights=weights)).item() == pytest.approx(1)
    with pytest.raises(GlmrError, match="to_numpy"):
        lm("y ~ 1", table, weights=pd.Series([1, 2, 3]))


@pytest.mark.parametrize(
    ("subset", "rows"),
    [
        ("-2", "acd"),
        ("2:3", "bc"),
        ("y > 1", "bd"),
        ("c(1, 1, 4)", "aad"),
        ([0, 3], "ad"),
        (["d", "a"], "da"),
    ],
)
def test_subset(subset, rows):
    table = pd.DataFrame({"y": [1, 2, np.nan if subset == "y > 1" else 3, 4]}, index=list("abcd"))
    assert "".join(fitted(lm("y ~ 1", table, subset=subset)).index) == rows


def test_the_call_names_what_the_caller_named():
    bliss, w = data("bliss"), np.ones(5)
    m = glm("dead~conc", "Poisson", bliss, weights=w, offset="log(alive)", maxit=30)
    assert str(m).split("\n")[1:3] == [
        "Call:  glm(formula = dead ~ conc, family = poisson, data = bliss, weights = w, ",
        "    offset = log(alive), maxit = 30)",
    ]
    assert "glm(formula = dead ~ conc, data = bliss)" in str(glm("dead ~ conc", bliss))


def test_a_class_body_sees_the_enclosing_function():
    dead, conc = [28, 22, 15, 7, 3], range(5)

    class Analysis:
        m = lm("dead ~ conc")

    np.testing.assert_allclose(coef(Analysis.m), [28, -6.5])


def test_a_matrix_in_a_dict_is_fitted_and_predicted_from():
    matrix = np.random.default_rng(1).normal(size=(9, 2))
    y, new = 1 + matrix @ [2, 3], {"matrix": np.array([[1, 1], [0, np.nan]])}
    for m in (lm("y ~ matrix"), lm("y ~ .", {"y": y, "matrix": matrix})):
        assert coef(m).to_dict() == pytest.approx({"(Intercept)": 1, "matrix1": 2, "matrix2": 3})
        np.testing.assert_allclose(predict(m, new), [6, np.nan])
        with pytest.raises(GlmrError, match="matrix"):
            predict(m, {"matrix": np.ones((2, 3))})


def test_a_column_written_as_an_attribute_gets_a_hint():
    bliss = data("bliss")
    with pytest.raises(GlmrError, match=r"bliss\$conc"):
        lm("dead ~ bliss.conc")
