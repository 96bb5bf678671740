import pickle

import numpy as np
import pandas as pd
import pytest
from support.report_cases import GAPPY, R, agrees_with_r

from glmr import GlmrError, GlmrWarning, glm, prop_table, xtabs

TABLES = {
    "one": lambda: xtabs("~ f", GAPPY),
    "two": lambda: xtabs("count ~ f + grade", GAPPY),
    "three": lambda: xtabs("~ f + grade + hit", GAPPY),
    "sums": lambda: xtabs("z ~ f + I(x > 0)", GAPPY),
    "wide": lambda: xtabs("~ hit + subject", GAPPY),
    "bound": lambda: xtabs("cbind(count, hit) ~ f + grade", GAPPY),
    "missing": lambda: xtabs("~ I(z > 0) + f", GAPPY, addNA=True),
    "subset": lambda: xtabs("~ hit + subject", GAPPY, subset="subject < 4 & z > 0"),
    "all": lambda: prop_table(TABLES["one"]()),
    "rows": lambda: prop_table(TABLES["two"](), 1),
    "pairs": lambda: prop_table(TABLES["three"](), [1, "hit"]),
}


@pytest.mark.filterwarnings("ignore:z is missing in")
@pytest.mark.parametrize("name", TABLES)
def test_against_r(name):
    table = pickle.loads(pickle.dumps(TABLES[name]()))
    agrees_with_r(table, f"table {name}", table.as_data_frame()["Freq"])


def test_the_long_form_is_ready_for_a_log_linear_model():
    table = TABLES["three"]()
    for long in (table.as_data_frame(), table.reset_index()):
        m = glm("Freq ~ f * grade + hit", "poisson", long)
        assert m.deviance == pytest.approx(R["loglinear"]["values"][0][0]) and "hit1" in m.coefficients


def test_levels_keep_their_order_and_type():
    d = pd.DataFrame({"g": pd.Categorical(["lo", "hi", "lo"], ["lo", "mid", "hi"]), "n": [10, 2, 10]})
    table = xtabs(data=d)
    assert table.to_numpy().tolist() == [[0, 2], [0, 0], [1, 0]] and table.loc["lo", 10] == 2
    assert list(table.as_data_frame()["g"].cat.categories) == ["lo", "mid", "hi"]
    assert list(xtabs("~ g", d, drop_unused_levels=True).index) == ["lo", "hi"]
    table["total"] = table.sum(axis=1)
    assert "total" in repr(table)


def test_shares_of_other_tables():
    assert prop_table([[1, 3], [1, 1]], 2) == pytest.approx(np.array([[0.5, 0.75], [0.5, 0.25]]))
    expected = pd.crosstab(GAPPY.f, GAPPY.hit, normalize="index").to_numpy()
    for table in (pd.crosstab(GAPPY.f, GAPPY.hit), GAPPY.groupby(["f", "hit"]).size()):
        assert prop_table(table, "f").to_numpy() == pytest.approx(expected)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: xtabs("~ f * hit", GAPPY), "joined by"),
        (lambda: xtabs("f ~ hit", GAPPY), "f"),
        (lambda: xtabs("~ x + z + size + subject", GAPPY), "cells"),
        (lambda: prop_table(TABLES["two"](), 0), "1 for the rows"),
        (lambda: prop_table(GAPPY), "table of numbers"),
    ],
)
def test_mistakes(call, words):
    with pytest.raises(GlmrError, match=words):
        call()


def test_a_missing_amount_is_not_left_out_in_silence():
    with pytest.warns(GlmrWarning, match="n is missing in 1 of the rows"):
        table = xtabs("n ~ g", {"g": ["a", "a", "b", None], "n": [2, None, 5, None]})
    assert table.tolist() == [2, 5]
