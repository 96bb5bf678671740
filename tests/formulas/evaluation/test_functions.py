"""Everyday functions and dates give R's model matrix: in memory, on new data and in chunks."""

import numpy as np
import pandas as pd
import pytest
from support.sample_table import answers, with_level_numbers

from glmr import GlmrError, bigglm, coef, fitted, lm, model_matrix, nobs, predict
from glmr.formulas.evaluation.functions import FUNCTIONS

R = answers("values.json")
TABLE = pd.DataFrame(R["data"], index=range(1, 13)).assign(
    day=lambda d: pd.to_datetime(d.day),
    time=lambda d: pd.to_datetime(d.time).dt.tz_localize("America/New_York"),
    f=lambda d: pd.Categorical(d.f, list("tuvw")),
)
ENV = {"d": TABLE}
pytestmark = pytest.mark.filterwarnings("ignore:.*(rank-deficient|aliased|not estimable)")


def cases(*groups):
    chosen = [case for group in groups for case in R[group]]
    return pytest.mark.parametrize("case", chosen, ids=[case["right"] for case in chosen])


@cases("by_row", "dates", "whole")
def test_the_model_matrix_is_that_of_r(case):
    x = model_matrix(lm(f"y ~ {case['right']}", TABLE, env=ENV))
    assert list(x.columns) == with_level_numbers(case["columns"])
    assert list(x.index) == case["rows"]
    np.testing.assert_allclose(np.sin(np.arange(1, len(x) + 1)) @ x.to_numpy(), case["sums"], 1e-9, 1e-9)


@pytest.mark.slow
@cases("by_row", "dates")
def test_chunks_and_single_new_rows_agree_with_the_whole(case):
    m = lm(f"y ~ {case['right']}", TABLE, env=ENV)
    big = bigglm(f"y ~ {case['right']}", data=TABLE, chunksize=5, env=ENV)
    assert list(coef(big).index) == with_level_numbers(case["columns"])
    np.testing.assert_allclose(predict(big, TABLE.loc[case["rows"]]), fitted(m), atol=1e-7)
    for row in case["rows"][1::5]:
        assert predict(m, TABLE.loc[[row]]).item() == pytest.approx(fitted(m)[row], abs=1e-7)


@cases("whole")
def test_chunks_are_right_or_refuse(case):
    try:
        big = bigglm(f"y ~ {case['right']}", data=TABLE, chunksize=4, env=ENV)
    except GlmrError as error:
        assert "a chunk at a time" in str(error)
    else:
        np.testing.assert_allclose(coef(big), coef(lm(f"y ~ {case['right']}", TABLE, env=ENV)))


def test_positions_in_subset_and_repeats_in_weights():
    assert nobs(lm("y ~ x", TABLE, subset="-which(x > 7)")) == 10
    assert nobs(lm("y ~ x", TABLE, subset="-which.max(x)")) == 11
    assert nobs(lm("y ~ x", TABLE, subset="head(seq_along(x), 5)")) == 5
    assert coef(lm("x ~ 1", TABLE, weights="rep(1:0, c(2, 10))")).item() == pytest.approx(2)


@pytest.mark.parametrize(
    ("right", "message"),
    [
        ("rep(x, c(1, 2))", "one for each of the 12 values"),
        ("rep(x, 1e9)", "more than 100,000,000"),
        ("cut(as.character(day), 'month')", "dates stored as text"),
        ("ave(x, k, FUN = max)", "can only be mean"),
        ("gl(3)", "k is missing"),
        ("which(x)", "must be a condition"),
        ("row.names(x)", "a data frame"),
        ("c(x, , 1)", "empty argument"),
        ("paste(g, collapse = '')", "no argument 'collapse'"),
    ],
)
def test_mistakes_are_named(right, message):
    with pytest.raises(GlmrError, match=message):
        lm(f"y ~ {right}", TABLE)


def test_the_table_names_only_real_parameters():
    for function in FUNCTIONS.values():
        assert {*function.row_wise.split(), *function.digested.split()} <= set(function.parameters.split())
