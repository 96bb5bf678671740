import numpy as np
import pandas as pd
import pytest
from support.chunked_cases import assert_as_glm, awkward, slices

from glmr import GlmrError, bigglm

pytestmark = pytest.mark.slow


def levels_from(*lists, ordered=False):
    parts = [
        pd.DataFrame({"f": pd.Categorical(names, names, ordered), "y": np.arange(len(names))})
        for names in lists
    ]
    return [name[1:] for name in bigglm("y ~ f - 1", data=parts).coefficients.index]


@pytest.mark.parametrize(
    ("lists", "expected"),
    [
        ([["mid", "hi"], ["lo", "mid"]], ["lo", "mid", "hi"]),
        ([["b", "d"], ["c"], ["a", "d"]], ["a", "b", "c", "d"]),
        ([[10], [2, 30], [1]], ["1", "2", "10", "30"]),
        ([["z", "y"], ["y", "z", "x"]], ["z", "y", "x"]),
    ],
)
def test_order_of_categories(lists, expected):
    assert levels_from(*lists) == expected


@pytest.mark.parametrize(
    ("lists", "message"),
    [([["lo", "hi"], ["mid", "hi"]], "leave open"), ([["a", "b"], ["b", "a"]], "disagree")],
)
def test_an_order_is_not_guessed(lists, message):
    with pytest.raises(GlmrError, match=message):
        levels_from(*lists, ordered=True)


def test_chunks_that_list_only_their_own_categories():
    d = awkward().sort_values("o").assign(o=lambda d: d.o.cat.remove_unused_categories())
    parts = [part.assign(o=part.o.cat.remove_unused_categories()) for part in slices(d, 25)]
    assert_as_glm("y ~ o + I(x * (o >= 'hi')) + I(z * as.numeric(o))", d, parts)


@pytest.mark.parametrize("blank", [np.nan, None])
@pytest.mark.parametrize("start", [0, 60])
def test_a_chunk_of_missing_values_has_no_type(blank, start):
    d = awkward().astype({"flag": "boolean"})
    names = ["g", "c", "flag", "day", "z"]
    d.loc[start : start + 9, names] = None
    parts = slices(d, 10)
    parts[start // 10] = parts[start // 10].assign(**dict.fromkeys(names, blank))
    assert_as_glm("y ~ factor(g) + relevel(c, 'mid') + flag + I(day > '2020-02-29'):z", d, parts)


def test_a_change_of_type_names_the_chunk():
    parts = slices(awkward(), 40)
    parts[2] = parts[2].astype({"k": str})
    with pytest.raises(GlmrError, match="'k' holds numbers in chunk 1, but text in chunk 3"):
        bigglm("y ~ k", data=parts)
