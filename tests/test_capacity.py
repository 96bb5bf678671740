import gzip
import io
import math
import sys

import numpy as np
import pandas as pd
import pytest

from glmr import GlmrError, capacity, data, lm, read_table
from glmr.formulas.values import types as values


@pytest.fixture
def little_memory(monkeypatch):
    monkeypatch.setattr(capacity, "_ALWAYS_ALLOWED", 0)
    monkeypatch.setattr(capacity, "available_bytes", lambda: 1e6)


@pytest.mark.parametrize(
    "term",
    [
        "I(1:9e7)",
        "seq(9e7)",
        "seq(1, 9e7)",
        "seq(0, 1, length.out = 9e7)",
        "seq_len(9e7)",
        'seq(as.Date("2020-01-01"), by = "day", length.out = 9e7)',
        "rep(1, 9e7)",
        "rep(1:2, each = 4e7)",
        "rep(1:2, c(1, 9e7))",
        "rep(1:2, length.out = 9e7)",
        "gl(5e4, 1e3)",
    ],
)
def test_a_sequence_that_cannot_fit_is_refused(little_memory, term):
    with pytest.raises(GlmrError, match=r"values, needs about .* GB"):
        lm(f"dead ~ {term}", data("bliss"))


@pytest.mark.parametrize("name", ["a.csv", "a.csv.gz", "a.parquet", "folder", "a.arrow"])
def test_a_table_that_cannot_fit_is_refused(little_memory, tmp_path, name):
    frame = pd.DataFrame({"x": np.zeros(150_000, dtype=int), "y": 1})
    if name == "folder":
        frame.to_parquet(tmp_path / name, partition_cols=["y"])
    elif name == "a.parquet":
        frame.to_parquet(tmp_path / name)
    elif name == "a.arrow":
        frame.to_feather(tmp_path / name)
    else:
        frame.to_csv(tmp_path / name, index=False)
    with pytest.raises(GlmrError, match=r"needs about .*bigglm"):
        read_table(tmp_path / name)
    if "csv" in name:
        assert len(read_table(tmp_path / name, nrows=10)) == 10


def test_a_small_archive_of_many_bytes_is_refused(little_memory):
    with pytest.raises(GlmrError, match="needs about"):
        read_table(io.BytesIO(gzip.compress(b"PAR1" + bytes(2_000_000))))


@pytest.mark.parametrize(
    ("membership", "folder", "limit_file", "usage"),
    [("0::/a/b", "a", "memory.max", "anon"), ("4:memory:/a", "memory", "memory.limit_in_bytes", "total_rss")],
)
def test_a_containers_limit_counts(monkeypatch, tmp_path, membership, folder, limit_file, usage):
    monkeypatch.setattr(capacity, "_PROC", tmp_path)
    monkeypatch.setattr(capacity, "_CGROUPS", tmp_path)
    for name in ("self", folder):
        (tmp_path / name).mkdir()
    (tmp_path / "self/cgroup").write_text(membership + "\n")
    (tmp_path / folder / limit_file).write_text("5000\n")
    (tmp_path / folder / "memory.stat").write_text(f"file 2000\n{usage} 1000\n")
    assert capacity.available_bytes() == 4000


@pytest.mark.skipif(sys.platform == "win32", reason="Windows has no ulimit")
def test_a_limit_on_the_address_space_counts(monkeypatch, tmp_path):
    import resource

    limits = {resource.RLIMIT_AS: 5120, resource.RLIMIT_DATA: math.inf}
    monkeypatch.setattr(resource, "getrlimit", lambda kind: (limits[kind],) * 2)
    monkeypatch.setattr(capacity, "_PROC", tmp_path)
    (tmp_path / "self").mkdir()
    (tmp_path / "self/status").write_text("VmSize:\t 2 kB\n")
    assert capacity.available_bytes() == 3072


def test_a_long_factor_is_the_same_when_memory_is_short(monkeypatch):
    monkeypatch.setattr(values, "available_bytes", lambda: 0)
    factor = values.as_factor(np.tile([7.0, np.nan, 2.0, 7.0], 250_000), "x")
    assert factor.levels == ("2", "7")
    assert (factor.codes.reshape(-1, 4) == [1, -1, 0, 1]).all()
