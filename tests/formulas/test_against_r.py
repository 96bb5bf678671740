import numpy as np
import pytest
from support.sample_table import answers, mixed_table, with_level_numbers

from glmr import fitted, lm, model_matrix, predict
from glmr.formulas.syntax.parser import parse
from glmr.formulas.syntax.revision import updated
from glmr.formulas.syntax.terms import parse_formula
from glmr.formulas.syntax.tree import deparse

R = answers("formulas.json")
TABLE = mixed_table()[["y", "x", "z", "k", "g", "h", "o", "s", "flag", "gap", "dose mg"]]
pytestmark = pytest.mark.filterwarnings("ignore::glmr.errors.GlmrWarning")


@pytest.mark.parametrize("case", R["matrices"], ids=lambda case: case["formula"])
def test_model_matrix_and_its_reuse_on_new_data(case):
    m = lm(case["formula"], TABLE)
    x = model_matrix(m)
    assert list(x.columns) == with_level_numbers(case["columns"])
    assert x.attrs["assign"] == case["assign"]
    sums = np.sin(np.arange(1, len(x) + 1)) @ x.to_numpy()
    np.testing.assert_allclose(sums, case["sums"], rtol=1e-7, atol=1e-7)

    # A few rows on their own, with factors as plain text, can only match if all that was learnt is reused.
    rows = [label for label in (9, 2, 31) if label in x.index]
    new = TABLE.loc[rows].astype({"g": str, "o": str}).drop(columns="y")
    np.testing.assert_allclose(predict(m, new), fitted(m).loc[rows], rtol=1e-7)


@pytest.mark.parametrize("case", R["updates"], ids=lambda case: f"{case['old']} | {case['change']}")
def test_update_simplifies_as_r_does(case):
    assert updated(parse_formula(case["old"]), parse_formula(case["change"])).node.text == case["new"]


@pytest.mark.parametrize("case", R["calls"], ids=lambda case: case["text"][:60])
def test_calls_break_where_r_breaks_them(case):
    assert deparse(parse(case["text"]), 60) == case["lines"]
