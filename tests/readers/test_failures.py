"""Every format reports its failures alike."""

import warnings
from pathlib import Path

import pandas as pd
import pytest
from support.table_files import read, workbook

from glmr import GlmrError, GlmrWarning, capacity, read_table


@pytest.mark.parametrize("suffix", ["parquet", "feather"])
def test_a_table_that_is_too_large_is_named(suffix, tmp_path, monkeypatch):
    frame = pd.DataFrame({"x": [0] * 100_000})
    getattr(frame, f"to_{suffix}")(tmp_path / "zeros")
    monkeypatch.setattr(capacity, "_ALWAYS_ALLOWED", 0)
    monkeypatch.setattr(capacity, "available_bytes", lambda: 1e6)
    with pytest.raises(GlmrError, match="Reading zeros needs about 2 MB"):
        read_table(tmp_path / "zeros")


def test_a_warning_that_was_made_an_error_is_no_failure_to_read():
    with warnings.catch_warnings():
        warnings.simplefilter("error", GlmrWarning)
        with pytest.raises(GlmrWarning, match="has tables in the sheets"):
            read(workbook(a=[["x", "y"], [1, 2]], b=[["x", "y"], [3, 4]]))
        with pytest.raises(GlmrWarning, match="keeps its codes"):
            read_table(Path(__file__).parents[1] / "reference" / "files" / "coded.dta")
