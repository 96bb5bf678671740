"""Every format reports its failures alike."""

import pandas as pd
import pytest

from glmr import GlmrError, capacity, read_table


@pytest.mark.parametrize("suffix", ["parquet", "feather"])
def test_a_table_that_is_too_large_is_named(suffix, tmp_path, monkeypatch):
    frame = pd.DataFrame({"x": [0] * 100_000})
    getattr(frame, f"to_{suffix}")(tmp_path / "zeros")
    monkeypatch.setattr(capacity, "_ALWAYS_ALLOWED", 0)
    monkeypatch.setattr(capacity, "available_bytes", lambda: 1e6)
    with pytest.raises(GlmrError, match="Reading zeros needs about 2 MB"):
        read_table(tmp_path / "zeros")
