from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.stats import chi2
from support.inference_cases import cases, check, model, sample

from glmr import (
    GlmrError,
    GlmrWarning,
    add1,
    anova,
    bigglm,
    binomial,
    data,
    drop1,
    glm,
    glm_nb,
    lm,
    poisson,
    quasipoisson,
    update,
)


@cases("tests", "anova", "anova_between")
def test_against_r(case):
    check(case)


def test_bliss_quadratic_by_both_forms():
    m = glm("cbind(dead, alive) ~ conc", binomial, data("bliss"))
    quadratic = update(m, "~ . + I(conc^2)")
    for table in (anova(m, quadratic, test="Chi"), anova(quadratic, test="Chi")):
        assert round(table["Deviance"].iloc[-1], 3) == 0.183
        assert round(table["Resid. Dev"].iloc[-1], 5) == 0.19549
        assert round(table["Pr(>Chi)"].iloc[-1], 2) == 0.67


def test_toxo_cubic_is_tested_on_three_degrees_of_freedom():
    cubic = glm("cbind(r, m - r) ~ poly(rain, 3)", binomial, data("toxo"))
    table = anova(update(cubic, "~ 1"), cubic)
    assert table["Resid. Dev"].round(2).tolist() == [74.21, 62.63]
    assert (table["Df"][2], round(table["Deviance"][2], 2)) == (3, 11.58)


def test_no_test():
    assert list(anova(model("cbind"), test=False)) == ["Df", "Deviance", "Resid. Df", "Resid. Dev"]


def test_scale_between_linear_models_is_the_error_variance():
    small = lm("y ~ x", sample())
    table = anova(small, update(small, "~ . + a"), scale=2)
    assert table["F"][2] == pytest.approx(table["Sum of Sq"][2] / 2 / 2)


def test_rows_may_be_labelled_or_ordered_otherwise():
    d = sample()
    small, expected = (
        glm("count ~ x", poisson, d),
        anova(glm("count ~ x + a", poisson, d))["Deviance"].iloc[-1],
    )
    for other in (d.reset_index(drop=True), d.iloc[::-1]):
        assert anova(small, glm("count ~ x + a", poisson, other))["Deviance"][2] == pytest.approx(expected)
    with pytest.raises(GlmrError, match="same order"):
        anova(small, glm("count ~ x + a", poisson, d.iloc[::-1]), test="Rao")


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"formula": "~ . + gappy"}, "different numbers of rows: 47, 44"),
        ({"subset": "-2"}, "different rows: only some use row 1"),
        ({"formula": "s ~ ."}, "different responses: count and s"),
        ({"data": sample().assign(count=lambda d: d["count"].to_numpy()[::-1])}, "two versions of count"),
        ({"family": quasipoisson}, "different families: poisson, quasipoisson"),
        ({"weights": "w"}, "different weights"),
    ],
)
def test_fits_that_do_not_compare(changes, words):
    m = glm("count ~ x", poisson, sample(), subset="-1")
    with pytest.raises(GlmrError, match=words):
        anova(m, update(m, **changes))


def test_doubtful_requests_warn():
    m = glm("count ~ x", poisson, sample())
    with pytest.warns(GlmrWarning, match="poisson family is known"):
        anova(m, test="F")
    with pytest.warns(GlmrWarning, match="not nested"):
        anova(m, update(m, "~ . + u", family=poisson("sqrt")))
    with pytest.warns(GlmrWarning, match="always has F tests"):
        anova(model("lm"), test="Chisq")
    with pytest.warns(GlmrWarning, match="without re-estimating theta"):
        anova(glm_nb("Species ~ log(Area)", data("gala")))


def test_mistaken_arguments():
    with pytest.raises(GlmrError, match="test='F'"):
        anova(model("lm"), "F")
    with pytest.raises(GlmrError, match="Chisq, LRT, F, Rao, Cp"):
        anova(model("cbind"), test="Wald")


@pytest.mark.parametrize("test", ["Chisq", "Rao"])
def test_a_stream_gives_the_same_table(test):
    d = sample()
    streamed = bigglm("count ~ x + a + gappy + offset(log(t))", poisson, d, chunksize=11)
    np.testing.assert_allclose(anova(streamed, test=test), anova(model("offset_term"), test=test), rtol=1e-7)


def test_f_tests_without_residuals_print_as_in_r():
    d = pd.DataFrame({"a": list("121212"), "b": list("112233"), "y": [3, 5, 2, 9, 4, 4.5]})
    m = lm("y ~ a * b", d)
    for table, last_lines in [
        (lambda: anova(m), ["a:b        2 11.5833  5.7917     NaN    NaN", "Residuals  0  0.0000     NaN"]),
        (lambda: anova(lm("y ~ a", d), m), ["1      4 14.167", "2      0  0.000  4    14.167 NaN    NaN"]),
        (
            lambda: drop1(m, test="F"),
            ["<none>               0.000 -Inf", "a:b     2    11.583 11.583   12     NaN    NaN"],
        ),
        (
            lambda: add1(lm("y ~ a + b", d), "~ . + a:b", test="F"),
            ["<none>              11.583   12", "a:b     2    11.583  0.000 -Inf     NaN    NaN"],
        ),
    ]:
        with pytest.warns(GlmrWarning, match="no residuals for an F test"):
            printed = str(table())
        assert [line.rstrip() for line in printed.splitlines()[-2:]] == last_lines


def test_degrees_of_freedom_need_not_be_whole():
    smaller = glm("count ~ x", poisson, sample())
    larger = glm("count ~ x + a", poisson, sample())
    # As a penalised fit would have them.
    vars(larger)["estimates"] = replace(larger.estimates, effective_df=2.75)
    last = anova(smaller, larger).iloc[-1]
    assert last[["Resid. Df", "Df"]].tolist() == [len(sample()) - 2.75, 0.75]
    assert last["Pr(>Chi)"] == pytest.approx(chi2.sf(smaller.deviance - larger.deviance, 0.75))
    assert drop1(larger).loc["a", "Df"] == 0.75
