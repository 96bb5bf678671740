import numpy as np
import pandas as pd
import pytest
from support.display_cases import CASES, numbers, table

from glmr.display import frame_blocks, matrix_blocks, render_text, text_grid, vector_blocks
from glmr.errors import GlmrError


@pytest.mark.parametrize("case", CASES["vectors"])
def test_vectors_match_r(case):
    blocks = vector_blocks(case["rows"], numbers(case["values"]), case["digits"], case["gap"])
    assert render_text(blocks) == case["text"]


@pytest.mark.parametrize("case", CASES["matrices"])
def test_matrices_match_r(case):
    blocks = matrix_blocks(case["rows"], case["columns"], table(case).to_numpy(), case["digits"])
    assert render_text(blocks) == case["text"]


@pytest.mark.parametrize("case", CASES["text_grids"])
def test_text_matches_r(case):
    assert render_text(text_grid(case["rows"], case["columns"], case["cells"], case["right"])) == case["text"]


@pytest.mark.parametrize("case", CASES["frames"])
def test_frames_match_r(case):
    columns = [
        pd.array(case["words"], dtype="string"),
        numbers(case["first"]),
        pd.array(case["counts"], dtype="Int64"),
        pd.array(case["flags"], dtype="boolean"),
        numbers(case["second"]),
    ]
    frame = pd.DataFrame(dict(zip(case["columns"], columns, strict=True)), index=case["rows"])
    assert render_text(frame_blocks(frame)) == case["text"]


@pytest.mark.parametrize(
    ("blocks", "text"),
    [
        (vector_blocks([], []), "named numeric(0)"),
        (matrix_blocks([], [], np.empty((0, 0))), "<0 x 0 matrix>"),
        (matrix_blocks([], ["a", "b"], np.empty((0, 2))), "     a b"),
        (matrix_blocks(["a", "b"], [], np.empty((2, 0))), " \na\nb"),
        (frame_blocks(pd.DataFrame(columns=["a", "bb"])), "[1] a  bb\n<0 rows> (or 0-length row.names)"),
        (frame_blocks(pd.DataFrame(index=[1])), "data frame with 0 columns and 1 row"),
    ],
)
def test_empty_results_match_r(blocks, text):
    assert render_text(blocks) == text


def test_labels_must_fit_the_values():
    with pytest.raises(GlmrError, match=r"shape \(1,\); got \(2,\)"):
        vector_blocks(["a"], [1.0, 2.0])
    with pytest.raises(GlmrError, match=r"shape \(1, 2\); got \(1, 1\)"):
        text_grid(["a"], ["x", "y"], [["1"]])
