"""The mechanism for special terms, tried with a kind that no model has."""

import numpy as np
import pandas as pd
import pytest

from glmr import GlmrError
from glmr.formulas.evaluation.evaluator import Evaluator
from glmr.formulas.model_frame import read_frame
from glmr.formulas.syntax.revision import revised
from glmr.formulas.syntax.specials import Special
from glmr.formulas.syntax.terms import parse_formula, terms_of
from glmr.formulas.syntax.tree import Call
from glmr.formulas.variables.scope import Scope
from glmr.models.mixed.bars import revised_with_bars

BLOCK = Special(
    "A block",
    "block(g)",
    matches=lambda node: isinstance(node, Call) and node.function == "block",
    variables=lambda node: node.children,
)


def terms_with_blocks(text):
    return terms_of(parse_formula(text), specials=(BLOCK,))


def test_special_terms_are_split_from_the_ordinary_ones():
    terms = terms_with_blocks("y ~ offset(w) + a * b + block(g, h)")
    assert terms.labels == ["a", "b", "a:b"]
    assert [node.text for node in terms.variables] == ["a", "b"]
    assert [special.node.text for special in terms.specials] == ["offset(w)", "block(g, h)"]
    assert [node.text for node in terms.offsets] == ["offset(w)"]


def test_a_term_is_special_only_for_a_model_that_takes_it():
    assert terms_of(parse_formula("y ~ a + block(g)")).labels == ["a", "block(g)"]


def test_a_special_term_cannot_be_crossed():
    with pytest.raises(GlmrError, match=r"A block cannot be part of an interaction.*block\(g\)"):
        terms_with_blocks("y ~ a * block(g)")


def test_its_variables_share_the_rows_of_the_model_frame():
    table = pd.DataFrame({"y": [1, 2, 3, 4], "a": [np.nan, 1, 2, 3], "g": [1, 1, np.nan, 2]})
    frame = read_frame(terms_with_blocks("y ~ a + block(g)"), Evaluator(Scope(table, None)), {})
    assert {key: list(value) for key, value in frame.values.items()} == {
        "y": [2, 4],
        "a": [1, 3],
        "g": [1, 2],
    }


@pytest.mark.parametrize(
    ("change", "expected"),
    [
        (". ~ . + c", "y ~ a + b + block(g) + c + offset(w) - 1"),
        (". ~ . - block(g)", "y ~ a + b + offset(w) - 1"),
        (". ~ .^2", "y ~ a + b + block(g) + a:b + offset(w) - 1"),
        (". ~ .^2 - offset(w) - block(g) + 1", "y ~ a + b + a:b"),
        (". ~ .:c", "y ~ block(g) + a:c + b:c + offset(w) - 1"),
        (". ~ c", "y ~ c"),
    ],
)
def test_special_terms_survive_an_update(change, expected):
    old = terms_with_blocks("y ~ 0 + offset(w) + a + b + block(g)")
    assert revised(old, parse_formula(change)).node.text == expected


@pytest.mark.parametrize(
    ("change", "expected"),
    [
        (". ~ . * c", "y ~ a + (1 | g) + (0 + a | g) + c + a:c"),
        (". ~ .:c", "y ~ (1 | g) + (0 + a | g) + a:c"),
        (". ~ . / c", "y ~ a + (1 | g) + (0 + a | g) + a:c"),
        (". ~ . - (0 + a | g)", "y ~ a + (1 | g)"),
    ],
)
def test_random_terms_survive_an_update(change, expected):
    old = parse_formula("y ~ a + (a || g)")
    assert revised_with_bars(old, parse_formula(change)).node.text == expected
