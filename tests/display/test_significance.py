import numpy as np
import pandas as pd
import pytest
from support.display_cases import CASES, table

from glmr.display import anova_blocks, coefficient_blocks, render_text


@pytest.mark.parametrize("case", CASES["coefficients"])
def test_coefficients_match_r(case):
    assert render_text(coefficient_blocks(table(case), case["digits"])) == case["text"]


@pytest.mark.parametrize("case", CASES["anovas"])
def test_anova_tables_match_r(case):
    assert render_text(anova_blocks(table(case), case["digits"])) == case["text"]


def test_aliased_rows_read_na_and_undefined_errors_nan():
    columns = ["Estimate", "Std. Error", "t value", "Pr(>|t|)"]
    frame = pd.DataFrame([[2, np.nan, np.nan, np.nan], [np.nan] * 4], index=["a", "b"], columns=columns)
    rows = [line.split() for line in render_text(coefficient_blocks(frame)).splitlines()[1:]]
    assert rows == [["a", "2", "NaN", "NaN", "NaN"], ["b", "NA", "NA", "NA", "NA"]]
