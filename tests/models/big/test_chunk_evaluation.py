import warnings

import numpy as np
import pandas as pd
import pytest
from support.chunked_cases import assert_as_glm, assert_same_predictions, awkward, slices

from glmr import GlmrError, GlmrWarning, bigglm

pytestmark = pytest.mark.slow

ENV = {
    "cuts": pd.Series([0, 2, 4, 99]),
    "doses": [0.5, 1.0, 4.0],
    "soft": lambda x, at: np.log1p(np.exp(x - at)),
    "initial": lambda g: [str(level).lower() for level in g],
    "centred": lambda x: x - x.mean(),
    "running": np.cumsum,
    "lagged": lambda x: np.roll(x, 1),
    "share": lambda x: x / x.max(),
    "codes": lambda g: g.codes,
    "binned": lambda x: pd.cut(x, 3),
}


@pytest.mark.parametrize("chunksize", [1, 13])
@pytest.mark.parametrize(
    "right",
    [
        "g + c + flag",
        "o + factor(k) + I(o > 'lo'):z",
        "factor(day) + as.numeric(c) + as.integer(factor(g))",
        "relevel(factor(k), ref = '2') + relevel(c, 'hi') + C(factor(flag), sum)",
        "relevel(g, 3) + ordered(w) + factor(flag, labels = c('no', 'yes'))",
        "interaction(flag, g) + as.factor(c)",
        "factor(k, levels = c(2, 1, 10, -3)) + ifelse(z > 0, as.character(c), 'other')",
        "scale(x) + scale(gap, center = FALSE) + scale(cbind(z, t), scale = c(2, 3))",
        "poly(x, 5) + poly(gap, 2) + poly(k, 3)",
        "poly(x, z) + poly(t, degree = 2, raw = TRUE) + poly(gap, 2)[, 2]",
        "poly(x, z, degree = 2) + poly(1e9 + t, 2)",
        "I((x - mean(x)) / sd(x)) + I(gap / var(gap, na.rm = TRUE)) + I(t / sum(t, 10)) + I(z > min(x, t) - max(w, 1))",
        "poly(scale(log(x / mean(x[g == 'a']))), 2)",
        "cut(x, 3) + cut(t, cuts) + I(k %in% c(1, 2)) + doses[w + (w == 0)]",
        "ns(x, knots = c(2, mean(x))) + bs(z) + bs(t, knots = 2, Boundary.knots = c(1, 3))",
        "soft(x, mean(x)) + initial(g)",
    ],
)
def test_terms_are_those_of_the_whole_data(right, chunksize):
    d = awkward(60)
    big, m = assert_as_glm(
        f"y ~ {right}", d, lambda: slices(d, chunksize), chunksize=None, subset="t > 1.1", env=ENV
    )
    assert_same_predictions(big, m, d[d.t > 1.1].iloc[::5])


@pytest.mark.parametrize("chunksize", [1, 13])
@pytest.mark.parametrize(
    ("right", "message"),
    [
        ("ns(x, df = 3)", r"Give 2 inner knots instead, as in ns\(x, knots"),
        ("bs(x, 5)", "knots"),
        ("rank(x)", "store it as a column"),
        ("I(x - median(x))", "write the number"),
        ("cut(x, quantile(x))", "write the number"),
        ("I(x - x[1])", "place in the whole data"),
        ("I(x - mean(x[w + 1]))", "place in the whole data"),
        ("I(k %in% w)", "compared with all the others"),
        ("factor(g, levels = g)", "Write out the values of levels"),
        ("I(x * 1:13)", "13 values cannot be paired"),
        ("doses", "a value for each row"),
        *[(f"{f}(x)", "depends on the other rows") for f in ("centred", "running", "share", "binned")],
        ("codes(g)", "depends on the other rows"),
        ("poly(k, 4)", "more than 4 distinct values, and there are 4"),
        ("scale(0 * x + 0.1)", "is constant"),
        ("poly(x / 0, 2)", "infinite values"),
        ("I(o > 'top')", "'top' is not a level"),
    ],
)
def test_refusals(right, message, chunksize):
    with pytest.raises(GlmrError, match=message):
        bigglm(f"y ~ {right}", data=awkward(), chunksize=chunksize, env=ENV)


def test_a_lag_is_refused():
    with pytest.raises(GlmrError, match="depends on the other rows"):
        bigglm("y ~ lagged(x)", data=awkward(), chunksize=13, env=ENV)


def test_a_warning_comes_once():
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        bigglm("t ~ log(z)", "poisson", awkward(), chunksize=30)
    undefined, fractions = (str(warning.message) for warning in caught)
    assert "log(z) is not defined" in undefined
    assert "non-integer" in fractions
    assert undefined.endswith("That is in chunk 1 (rows 1-30), and likewise in 3 more.")


def test_numbers_spoilt_by_one_late_word_are_refused():
    d = awkward().assign(x=lambda d: d.x.astype(str))
    d.loc[100, "x"] = "n/a"
    with pytest.raises(GlmrError, match="nearly all numbers"):
        bigglm("y ~ x", data=d, chunksize=3)


def test_as_numeric_with_a_chunk_of_stray_words():
    d = awkward().astype({"k": str})
    d.loc[:9, "k"] = "n/a"
    with pytest.warns(GlmrWarning, match="'n/a' could not be read"):
        assert_as_glm("y ~ as.numeric(k)", d, chunksize=5)


def test_a_series_beside_a_stream_is_not_paired_by_label():
    d = awkward()
    parts = [part.reset_index(drop=True) for part in slices(d, 1)]
    with pytest.raises(GlmrError, match="120 values cannot be paired"):
        bigglm("y ~ I(x * v)", data=parts, env={"v": d.z})
