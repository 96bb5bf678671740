import numpy as np
import pytest
from support.inference_cases import cases, check, model, sample

import glmr
from glmr import GlmrError, anova, augment, coeftest, data, fitted, lm, polr, sandwich, tidy, update


@cases("reports", "tidy")
def test_tidy_against_r(case):
    check(case, rtol=1e-5)  # the precision of R's profile limits


@cases("reports", "glance", "augment")
def test_against_r(case):
    check(case)


def test_tables_of_tests():
    m = lm("y ~ x", sample())
    assert list(tidy(anova(m))) == ["term", "df", "sumsq", "meansq", "statistic", "p_value"]
    assert tidy(anova(m, update(m, "~ . + a")))["term"].tolist() == ["y ~ x", "y ~ x + a"]
    np.testing.assert_allclose(tidy(coeftest(m, sandwich))["std_error"] ** 2, np.diag(sandwich(m)))


@pytest.mark.parametrize("name", ["offset_term", "lm_weights", "zero_weights"])
def test_data_keeps_its_columns_beside_the_right_rows(name):
    m, d = model(name), sample()
    table = augment(m, d.iloc[::-1], type_predict="response")
    assert table["_fitted"].equals(fitted(m).rename("_fitted"))
    assert table["firm"].equals(d["firm"][table.index])
    assert table.loc[(d["w0"] == 0)[table.index], "_hat"].isna().all() == (name == "zero_weights")


def test_new_data():
    m, rows = lm("log(amount) ~ x", sample()), sample().head(3)
    table = augment(m, newdata=rows, interval="confidence")
    assert list(table)[-4:] == ["_fitted", "_lower", "_upper", "_resid"]
    np.testing.assert_allclose(table["_fitted"] + table["_resid"], np.log(rows["amount"]))
    assert list(augment(m, newdata={"x": [1]})) == ["x", "_fitted"]


def test_mistakes():
    m = model("offset_term")
    with pytest.raises(GlmrError, match="conf_int=True"):
        tidy(m, conf_level=0.9)
    with pytest.raises(GlmrError, match="48 or 45 rows; it has 5"):
        augment(m, sample().head(5))


def test_a_comparison_of_ordinal_fits():
    m = polr("Sat ~ Infl + Type + Cont", data("housing"), weights="Freq")
    last = tidy(anova(m, update(m, "~ . + Infl:Type"))).iloc[-1]
    assert last.term == "Infl + Type + Cont + Infl:Type"
    assert last[["df_residual", "df", "statistic", "p_value"]].tolist() == pytest.approx(
        [1667, 6, 22.50935, 0.0009786], rel=1e-4
    )  # MASS's


def test_the_tables_of_other_tools_carry_their_names():
    d = data("bioChemists")
    m = glmr.glm("art ~ ment", "poisson", d)
    assert list(tidy(glmr.gof(m))) == ["term", "statistic", "df", "dispersion", "p_value"]
    assert list(tidy(glmr.vuong(m, glmr.hurdle("art ~ ment", d)))) == [
        "term",
        "statistic",
        "alternative",
        "p_value",
    ]
    assert list(tidy(glmr.deltaMethod(m, "exp(ment)"))) == [
        "term",
        "estimate",
        "std_error",
        "conf_low",
        "conf_high",
    ]
    ordinal = polr("Sat ~ Infl", data("housing"), weights="Freq")
    assert list(tidy(glmr.poTest(ordinal)))[-3:] == ["statistic", "df", "p_value"]


def test_terms_do_not_come_from_the_printed_heading():
    m = lm("y ~ x", sample())
    table = anova(m, update(m, "~ . + a"))
    table.heading = ()
    assert tidy(table)["term"].tolist() == ["y ~ x", "y ~ x + a"]
